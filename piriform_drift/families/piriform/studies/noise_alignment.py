"""Alignment of drift with trial-to-trial noise (Morales et al. 2024, Fig. S4)."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from piriform_drift.analysis.alignment import trial_alignment
from piriform_drift.analysis.conditions import by_condition, contrast
from piriform_drift.analysis.population import populations
from piriform_drift.analysis.summary import metric, over_animals
from piriform_drift.errors import InputError
from piriform_drift.experiment.claims import Claim, holds
from piriform_drift.families.piriform.studies.base import OdorStudy
from piriform_drift.families.piriform.studies.schedule import OdorProtocol
from piriform_drift.plots.plate import Plate

_FAMILIAR = "drifting familiar"


class NoiseAlignment(OdorStudy[OdorProtocol]):
    headline = ("noise_alignment_by_condition", "drift_rate_matched_by_condition")

    def check(self) -> None:
        super().check()
        protocol = self.protocol
        if not protocol.groups or len(protocol.test_days) < 2 or protocol.trials < 3:
            raise InputError("Alignment needs a group of odors, two test days and three trials.")

    def measure(self, data: xr.Dataset) -> xr.Dataset:
        metrics = super().measure(data)
        values = [
            [trial_alignment(trials) for trials in animal.vectors.swapaxes(0, 1)]
            for animal in populations(data)
        ]
        labels = {name: data[name] for name in ("animal", "stimulus")}
        metrics["stimulus_alignment"] = xr.DataArray(np.array(values), labels)
        metrics["noise_alignment_by_condition"] = metric(
            by_condition(metrics, "stimulus_alignment"),
            "",
            "Alignment of single trials' change with the first day's noise (Eq. 43); chance is 0",
        )
        return metrics

    def claims(self, metrics: xr.Dataset) -> list[Claim]:
        values = metrics["noise_alignment_by_condition"]
        if not {_FAMILIAR, "drifting unfamiliar", "frozen familiar"} <= set(
            values["condition"].to_numpy()
        ):
            return []
        mean, _, half = map(float, over_animals(values.sel(condition=_FAMILIAR)))
        comparisons = {
            "Alignment for familiar odors": ((mean, half), ""),
            "The same, less that for unfamiliar odors": (
                contrast(values, _FAMILIAR, "drifting unfamiliar"),
                "Unfamiliar odors are about as aligned, since sampling error dominates both.",
            ),
            "The same, less that with frozen weights": (
                contrast(values, _FAMILIAR, "frozen familiar"),
                "A trial's change between days holds that trial's own noise, so it is aligned with "
                "the noise even when nothing drifts. The alignment is no evidence of learning.",
            ),
        }
        return [
            holds(
                f"{name}: mean, 95% interval",
                "above 0" if "frozen" not in name else "due to learning",
                [mean, mean - half, mean + half],
                mean - half > 0,
                "interval above 0",
                reason=reason,
            )
            for name, ((mean, half), reason) in comparisons.items()
        ]

    def plates(self, data: xr.Dataset, metrics: xr.Dataset, details: xr.Dataset) -> Iterator[Plate]:
        from piriform_drift.families.piriform.plots.learning import alignment_plate

        yield alignment_plate(metrics)
