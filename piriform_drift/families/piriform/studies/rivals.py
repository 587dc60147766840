"""Rival mechanisms of drift on the same animals, beside what is known of the mice."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np
import xarray as xr

from piriform_drift.analysis import classifier, selectivity, similarity
from piriform_drift.analysis.population import Population, populations
from piriform_drift.analysis.summary import metric, quiet
from piriform_drift.errors import InputError
from piriform_drift.families.piriform.studies.base import OdorStudy
from piriform_drift.families.piriform.studies.mice import (
    MICE,
    classifier_claim,
    drift_rate_claim,
    stable_claim,
)
from piriform_drift.families.piriform.studies.schedule import OdorProtocol
from piriform_drift.plots.plate import Plate
from piriform_drift.reports.claims import Claim
from piriform_drift.reports.drift_sentences import drift_heading
from piriform_drift.reports.headings import heading, mean_of, percent
from piriform_drift.reports.sentences import Metrics

#: The days after the first on which the mice were recorded.
DAYS_OF_MICE = (0, 8, 16, 24, 32)


class Rivals(OdorStudy[OdorProtocol]):
    """One mechanism over a long time. A sweep over models puts several side by side."""

    paper_settings = {
        "9e19d5e5d77d": (6,),  # rivals, and then each of its points
        "cd31f7e80d6a": (6,),
        "d6f9b373ca4b": (6,),
        "a0123c9ed04b": (6,),
    }
    headline = ("drift_rate_32_days", "stable_units_32_days", "decoding_32_days")
    judges_sweeps = True

    def check(self) -> None:
        super().check()
        if self.model.separate_odors or self.protocol.cohorts:
            raise InputError(
                "Mechanisms are compared on a whole panel of odors, in one cohort. Set "
                "model.separate_odors=false, and leave out the cohorts."
            )
        if len(self.protocol.test_days) < 2:
            raise InputError("Mechanisms of drift are compared on two test days or more.")

    def measure(self, data: xr.Dataset) -> xr.Dataset:
        metrics, days = super().measure(data), data["day"].to_numpy()
        animals = {"animal": data["animal"].to_numpy()}
        stable = [_of_each(data.sel(day=slice(None, day)), "stable_units") for day in days]
        metrics["stable_units_by_day"] = metric(
            np.transpose(stable),
            "",
            "Share of the cells that have responded, whose odors are the same on all days so far",
            coords=animals | {"day": days},
        )
        # These figures depend on the calendar, so they are given for the mice's alone.
        if set(like_mice := days[0] + DAYS_OF_MICE) <= set(days):
            early = data.sel(day=like_mice)
            for name, key, unit, about in (
                ("drift_rate", "drift_rate", "deg/day", "Drift rate, as published"),
                ("stable_units", "stable_units", "", "Share of cells that keep their odors"),
                (
                    "decoding",
                    "decoding_by_day_subsampled",
                    "",
                    f"Last accuracy of the first day's classifier, on {classifier.SUBSAMPLE} cells",
                ),
            ):
                about += ", on the five days of the mice"
                metrics[f"{name}_32_days"] = metric(
                    _of_each(early, key), unit, about, coords=animals
                )
        return metrics

    def state_finding(self, metrics: Metrics) -> str:
        return heading(
            "Over the 32 days of the mice, the drift rate is {} deg/day, and {}% of cells respond "
            "to the same odors on every day.",
            mean_of(metrics, "drift_rate_32_days"),
            percent(metrics, "stable_units_32_days"),
        ) or drift_heading(metrics, stimulus="odor")

    def claims(self, metrics: xr.Dataset) -> list[Claim]:
        if "drift_rate_32_days" not in metrics:
            return []
        name = f"Accuracy on day 32 of the first day's classifier of {classifier.SUBSAMPLE} cells"
        return [
            drift_rate_claim(metrics["drift_rate_32_days"]),
            stable_claim("stable_units", metrics["stable_units_32_days"]),
            classifier_claim(name, metrics["decoding_32_days"], metrics),
        ]

    def plates(self, data: xr.Dataset, metrics: xr.Dataset, details: xr.Dataset) -> Iterator[Plate]:
        return self.sweep_plates({"this model": metrics})

    def sweep_plates(self, points: Mapping[str, xr.Dataset]) -> Iterator[Plate]:
        from piriform_drift.families.piriform.plots.rivals import rivals_plate

        yield rivals_plate(points, MICE)


def _of_each(data: xr.Dataset, name: str) -> np.ndarray:
    """Return one metric of each animal, on the last day if it has days, or NaN without data."""
    analyses: dict[str, Callable[[Population, str], dict[str, xr.DataArray]]] = {
        "drift_rate": similarity.angle_metrics,
        "stable_units": selectivity.turnover_metrics,
        "decoding_by_day_subsampled": classifier.classifier_metrics,
    }
    with quiet():
        found = [
            analyses[name](each, "day") if each.evoked.size else {} for each in populations(data)
        ]
    # With few cells, there is no subsample but all of them.
    values = [each.get(name, each.get(name.removesuffix("_subsampled"), np.nan)) for each in found]
    return np.array([np.ravel(each)[-1] for each in values])
