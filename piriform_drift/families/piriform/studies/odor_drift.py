"""Odors on test days while the weights drift (Morales et al. 2024, Figs 1-3 and S1)."""

from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np
import xarray as xr

from piriform_drift.families.piriform.studies import mice
from piriform_drift.families.piriform.studies.base import OdorStudy
from piriform_drift.families.piriform.studies.fit_support import OdorFitSupport
from piriform_drift.families.piriform.studies.schedule import OdorProtocol
from piriform_drift.plots.plate import Plate
from piriform_drift.reports.claims import Claim, matches_interval, within

#: The numbers in the paper's text. Lists hold (who, mean, SD); shares are in percent.
PUBLISHED: dict[str, Any] = {
    "r_squared": {0: 0.94, 8: 0.70, 16: 0.56, 24: 0.46, 32: 0.35},
    "drift_rate": [("paper's model", 1.3, 0.4), ("mice", *mice.MICE["drift_rate"])],
    "stable_units": [("paper's model", 1.92, 0.35), ("mice", *mice.MICE["stable_units"])],
    "stable_pairs": [("paper's model", 7.3, 0.9), ("mice", *mice.MICE["stable_pairs"])],
}


class OdorDrift(OdorStudy[OdorProtocol]):
    fit_support = OdorFitSupport
    paper_settings = {
        "1a0a36386a5d": (2,),  # drift-sweep
        "04ce4ccae853": (6,),  # schoonover
    }
    headline = (
        "tuning_decay_rate",
        "drift_rate",
        "drift_rate_matched",
        "decorrelation_rate",
        "responsive_fraction",
        "within_day_correlation",
        "correlation_by_interval",
        "decoding_by_day_subsampled",
        "drift_rate_by_condition",
    )
    former_claim_names = {
        **{f"{name}: least, most": key for key, name in mice.STEADY.items()},
        # This name listed the intervals that the run had.
        **{
            f"R² after {', '.join(['0', *gaps])} days": "variance_explained_across_days"
            for count in range(5)
            for gaps in combinations(["8", "16", "24", "32"], count)
        },
        "Units with a stable response to the panel": "cells_stable_for_all_odors",
        "Stable responses to one odor": "cells_stable_for_one_odor",
        "Correlation between days": "correlation_falls",
        "Corrected angle": "angle_rises",
        "Change of geometry": "geometry_changes",
        "Angle to the same odor later; to other odors": "odors_stay_distinct",
        "Primary; secondary responses that last": "primary_cells_last_longer",
        "First day's classifier on the last day": "classifier_falls_to_chance",
    }

    def claims(self, metrics: xr.Dataset) -> list[Claim]:
        if len(self.protocol.test_days) < 2 or "r_squared_by_interval" not in metrics:
            return []
        return [*_numbers(metrics), *_trends(metrics), *_invariants(metrics)]

    def plates(self, data: xr.Dataset, metrics: xr.Dataset, details: xr.Dataset) -> Iterator[Plate]:
        from piriform_drift.families.piriform.plots import figures
        from piriform_drift.plots.conditions import cohort_plates
        from piriform_drift.plots.tuning_drift import tuning_drift_plates

        yield from tuning_drift_plates(data, metrics)
        yield from figures.main_plates(data, metrics, details, PUBLISHED)
        if "drift_rate_by_condition" in metrics:
            yield from cohort_plates(data, metrics, {})


def _published_interval(key: str) -> tuple[float, tuple[float, float]]:
    _, mean, sd = PUBLISHED[key][0]
    return mean, (mean - sd, mean + sd)


def _numbers(metrics: xr.Dataset) -> Iterator[Claim]:
    if "stimulus_drift_rate" in metrics:
        rate, interval = _published_interval("drift_rate")
        yield matches_interval(
            "Drift rate", rate, metrics["drift_rate"], interval, unit="deg/day", key="drift_rate"
        )
        within_day = metrics["within_day_r_squared"].expand_dims(interval=[0])
        measured = xr.concat([within_day, metrics["r_squared_by_interval"]], "interval")
        gaps = [gap for gap in PUBLISHED["r_squared"] if gap in measured["interval"]]
        published = np.array([PUBLISHED["r_squared"][gap] for gap in gaps])
        yield within(
            f"R² between responses {', '.join(map(str, gaps))} days apart",
            published.tolist(),
            measured.sel(interval=gaps),
            above=published - 0.05,
            below=published + 0.05,
            rule="within 0.05 of each published value",
            reason="R² falls with the interval, as published, but every value is lower. It is "
            "already lower within a day, so this network has more trial-to-trial noise than the "
            "paper's. The paper does not say how much current a spike adds.",
            key="variance_explained_across_days",
        )
    if "stable_units" in metrics:
        share, interval = _published_interval("stable_units")
        name = "Cells that respond to the same odors on every day"
        yield matches_interval(
            name,
            share,
            100 * metrics["stable_units"],
            interval,
            unit="%",
            key="cells_stable_for_all_odors",
        )
        share, interval = _published_interval("stable_pairs")
        yield matches_interval(
            "Cells that respond to a given odor on every day",
            share,
            100 * metrics["stable_pairs"],
            interval,
            unit="%",
            reason="The paper does not say what this is a share of. Here it is a share of all "
            "cells that ever respond. The metric stable_pairs_of_responsive counts only those "
            "that respond to that odor on the first day, and is far above the published value.",
            key="cells_stable_for_one_odor",
        )
        for name in ("stable_pairs", "stable_pairs_of_responsive"):
            yield mice.stable_claim(name, metrics[name])


def _trends(metrics: xr.Dataset) -> Iterator[Claim]:
    # With a margin, the scatter of a frozen network cannot pass for a trend.
    for key, curve, name, sign, margin, unit in (
        ("correlation_falls", "correlation", "Fall of the correlation between days", -1, 0.05, ""),
        ("angle_rises", "angle", "Rise of the corrected angle", 1, 2, "deg"),
        ("geometry_changes", "geometry_change", "Rise of the change in geometry", 1, 0.05, ""),
    ):
        values = metrics.get(f"{curve}_by_interval")
        if values is not None and metrics.sizes["interval"] > 1:
            shortest, longest = (values.isel(interval=k, drop=True) for k in (0, -1))
            yield within(
                f"{name}, from the shortest interval to the longest",
                "rises" if sign > 0 else "falls",
                sign * (longest - shortest),
                above=margin,
                unit=unit,
                key=key,
            )
    if "angle_by_interval" in metrics:
        same = metrics["angle_by_interval"].isel(interval=-1)
        name = "Angle between different odors, less that of one odor over the longest interval"
        difference = metrics["between_stimulus_angle"] - same
        yield within(name, "positive", difference, above=0, unit="deg", key="odors_stay_distinct")
    if "retention_by_class" in metrics:
        primary, secondary = metrics["retention_by_class"].transpose("cell_class", "animal")
        name = "Share of responses that last: primary cells less secondary cells"
        yield within(
            name, "positive", primary - secondary, above=0, key="primary_cells_last_longer"
        )
    if "decoding_by_day" in metrics:
        yield mice.classifier_claim(
            "Accuracy of the first day's classifier on the last day",
            metrics["decoding_by_day"].isel(day=-1),
            metrics,
            reason="The model's odors stay easy to tell apart. The classifier here reads hundreds "
            "of cells, and Schoonover et al. (2021) followed about 60 in each mouse. The metric "
            "decoding_by_day_subsampled uses that many.",
        )


def _invariants(metrics: xr.Dataset) -> Iterator[Claim]:
    for key, deviations in mice.furthest_days(metrics).items():
        name = f"{mice.STEADY[key]}: the day furthest from the mean of all days"
        yield mice.steady_claim(name, deviations, key)
