"""Odors on test days while the weights drift (Morales et al. 2024, Figs 1-3 and S1)."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from piriform_drift.experiment.claims import Claim, holds, near
from piriform_drift.families.piriform.studies.base import OdorStudy
from piriform_drift.families.piriform.studies.schedule import OdorProtocol
from piriform_drift.plots.plate import Plate

#: The numbers in the paper's text. Lists hold (who, mean, SD); shares are in percent.
PUBLISHED: dict[str, Any] = {
    "r_squared": {0: 0.94, 8: 0.70, 16: 0.56, 24: 0.46, 32: 0.35},
    "drift_rate": [("paper's model", 1.3, 0.4), ("mice", 1.3, 1.2)],
    "stable_units": [("paper's model", 1.92, 0.35), ("mice", 2.5, 0.5)],
    "stable_pairs": [("paper's model", 7.3, 0.9), ("mice", 6.6, 0.9)],
}
_STEADY = (
    "responsive_fraction",
    "population_sparseness",
    "lifetime_sparseness",
    "within_day_correlation",
    "participation_ratio",
)


class OdorDrift(OdorStudy[OdorProtocol]):
    headline = (
        "drift_rate",
        "drift_rate_matched",
        "responsive_fraction",
        "within_day_correlation",
        "correlation_by_interval",
        "decoding_by_day_subsampled",
        "drift_rate_by_condition",
    )

    def claims(self, metrics: xr.Dataset) -> list[Claim]:
        mean = metrics.mean("animal")
        if len(self.protocol.test_days) < 2 or "r_squared_by_interval" not in mean:
            return []
        return [*_numbers(mean), *_trends(mean), *_invariants(mean)]

    def plates(self, data: xr.Dataset, metrics: xr.Dataset, details: xr.Dataset) -> Iterator[Plate]:
        from piriform_drift.families.piriform.plots import figures, learning

        yield from figures.main_plates(data, metrics, details, PUBLISHED)
        if "drift_rate_by_condition" in metrics:
            yield from learning.cohort_plates(data, metrics, {})


def _numbers(mean: xr.Dataset) -> Iterator[Claim]:
    _, rate, sd = PUBLISHED["drift_rate"][0]
    if "stimulus_drift_rate" in mean:
        yield near("Drift rate", rate, mean["drift_rate"], sd, "deg/day", why="the published SD")
        measured = {0: float(mean["within_day_r_squared"])}
        measured |= mean["r_squared_by_interval"].to_series().to_dict()
        gaps = [gap for gap in PUBLISHED["r_squared"] if gap in measured]
        yield near(
            f"R² after {', '.join(map(str, gaps))} days",
            [PUBLISHED["r_squared"][gap] for gap in gaps],
            [measured[gap] for gap in gaps],
            0.05,
            reason="R² falls as published, but lies lower throughout. It is already lower within "
            "a day, so this network has more trial-to-trial noise; the paper leaves open how a "
            "spike scales the current.",
        )
    if "stable_units" in mean:
        for key, name, reason in (
            ("stable_units", "Units with a stable response to the panel", ""),
            (
                "stable_pairs",
                "Stable responses to one odor",
                "The paper states no denominator. This is the share of all kept odor-unit pairs; "
                "stable_pairs_of_responsive gives the share of those that respond at first.",
            ),
        ):
            _, share, sd = PUBLISHED[key][0]
            yield near(name, share, 100 * mean[key], 2 * sd, "%", reason, "two published SDs")


def _trends(mean: xr.Dataset) -> Iterator[Claim]:
    for key, name, sign, unit in (
        ("correlation_by_interval", "Correlation between days", -1, ""),
        ("angle_by_interval", "Corrected angle", 1, "deg"),
        ("geometry_change_by_interval", "Change of geometry", 1, ""),
    ):
        if key in mean and mean[key].size > 1:
            values, word = mean[key].to_numpy(), "rises" if sign > 0 else "falls"
            # A margin, so that the scatter of a frozen network does not pass for a trend.
            margin = 2.0 if unit else 0.05
            moves = sign * (values[-1] - values[0]) > margin
            rule = f"by more than {margin:g} from the shortest interval to the longest"
            yield holds(name, word, values[[0, -1]], moves, rule, unit)
    if "angle_by_interval" in mean:
        same, other = mean["angle_by_interval"][-1], mean["between_stimulus_angle"]
        name = "Angle to the same odor later; to other odors"
        yield holds(name, "smaller", [same, other], same < other, "first below second", "deg")
    if "retention_by_class" in mean:
        primary, secondary = kept = mean["retention_by_class"].to_numpy()
        name = "Primary; secondary responses that last"
        yield holds(name, "more primary", kept, primary > secondary, "first above second")
    if "decoding_by_day" in mean:
        last = float(mean["decoding_by_day"][-1])
        yield holds(
            "First day's classifier on the last day",
            "near chance (mice)",
            last,
            last < 2 * mean["decoding_chance"],
            "below twice chance",
            reason="The model's odors stay separable. The mice of Schoonover et al. (2021) had "
            "about 60 units each: see decoding_by_day_subsampled.",
        )


def _invariants(mean: xr.Dataset) -> Iterator[Claim]:
    for key in _STEADY:
        if f"{key}_by_day" in mean:
            daily = mean[f"{key}_by_day"].to_numpy()
            steady = np.abs(daily - daily.mean()) <= 0.1 * abs(daily.mean())
            name = key.replace("_day", "-day").replace("_", " ").capitalize() + ": least, most"
            extremes = [daily.min(), daily.max()]
            yield holds(name, "stable", extremes, steady, "every day within 10% of the mean")
