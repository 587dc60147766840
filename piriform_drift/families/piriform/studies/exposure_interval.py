"""Drift rate against the interval between exposures (Morales et al. 2024, Fig. S2f)."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from piriform_drift.analysis.summary import metric, over_animals
from piriform_drift.errors import InputError
from piriform_drift.experiment.claims import Claim, holds
from piriform_drift.families.piriform.studies import schedule
from piriform_drift.families.piriform.studies.base import OdorStudy
from piriform_drift.plots.plate import Plate


class ExposureInterval(OdorStudy[schedule.OdorProtocol]):
    """Each cohort meets the one group of odors at its own interval."""

    headline = ("drift_rate_by_exposure_interval", "slowing")

    def check(self) -> None:
        super().check()
        if len(self.protocol.groups) != 1 or len(set(self.intervals())) < max(
            2, len(self.protocol.cohorts)
        ):
            raise InputError(
                "This study needs one group of odors, and two or more cohorts whose calendars end "
                "with spans of different 'every'."
            )

    def intervals(self) -> list[float]:
        calendars = [
            spans for c in self.protocol.cohorts.values() for spans in c.exposures.values()
        ]
        return [spans[-1].every for spans in calendars if spans]

    def measure(self, data: xr.Dataset) -> xr.Dataset:
        metrics, intervals = super().measure(data), self.intervals()
        # Row k holds the k-th animal of every cohort; it is stored under the first cohort's animal.
        rates = xr.DataArray(
            metrics["drift_rate"].to_numpy().reshape(-1, len(intervals)),
            {
                "animal": data["animal"].to_numpy()[:: len(intervals)],
                "exposure_interval": intervals,
            },
        ).sortby("exposure_interval")
        about = "Drift rate by the days between exposures; tests are exposures too"
        metrics["drift_rate_by_exposure_interval"] = metric(rates, "deg/day", about)
        slowing = (rates[:, -1] - rates[:, 0]) / rates[:, -1].mean()
        about = "Share by which the shortest interval slows drift, against the longest"
        metrics["slowing"] = metric(slowing.reset_coords(drop=True), "", about)
        return metrics

    def claims(self, metrics: xr.Dataset) -> list[Claim]:
        rates = metrics["drift_rate_by_exposure_interval"].mean("animal")
        trend = float(xr.corr(rates, rates["exposure_interval"]))
        mean, _, half = map(float, over_animals(metrics["slowing"]))
        return [
            holds(
                "Drift rate against the interval: correlation",
                "rises",
                trend,
                trend > 0.5,
                "above 0.5",
            ),
            holds(
                "Slowing by daily exposure: mean, 95% interval",
                "30 to 40",
                100 * np.array([mean, mean - half, mean + half]),
                mean - half > 0 and mean + half >= 0.3 and mean - half <= 0.4,
                "interval above 0, and meets the published range",
                "%",
                "Familiar odors that come on test days only already drift slowly here, which "
                "leaves less for daily exposure to add.",
            ),
        ]

    def plates(self, data: xr.Dataset, metrics: xr.Dataset, details: xr.Dataset) -> Iterator[Plate]:
        from piriform_drift.families.piriform.plots.learning import interval_plate

        yield interval_plate(metrics)
