"""The drift metrics of any labelled responses, with their intervals, controls and figures."""

from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from piriform_drift.analysis.drift import drift_metrics
from piriform_drift.analysis.resampling import Intervals, bootstrap, shuffle_controls
from piriform_drift.analysis.summary import as_json
from piriform_drift.analysis.tuning import has_positions, tuning_metrics
from piriform_drift.errors import InputError
from piriform_drift.experiment.findings import Findings
from piriform_drift.plots.plate import Plate
from piriform_drift.storage import files
from piriform_drift.storage.csv_writer import metrics_csv

_LONGEST_PRINTED = 12
_HEADLINE = (
    "responsive_fraction",
    "within_day_correlation",
    "between_stimulus_correlation",
    "correlation_by_interval",
    "between_stimulus_correlation_by_interval",
    "correlation_by_interval_shuffled_days",
    "correlation_by_interval_shuffled_units",
    "angle_by_interval_uncorrected",
    "drift_rate_uncorrected",
    "drift_rate",
    "drift_rate_matched",
    "drift_rate_matched_shuffled_days",
    "geometry_change_by_interval",
    "similarity_stability_by_interval",
    "turnover_by_interval",
    "turnover_by_interval_shuffled_days",
    "decoding_by_day",
    "decoding_chance",
)


class DriftFindings(Findings):
    """The drift metrics of any labelled responses, with intervals and shuffle controls.

    It has `responses`, `metrics`, `intervals`, `notes`, `summary` and `plates`.
    """

    def __init__(self, title: str, responses: xr.Dataset, resamples: int | None = None) -> None:
        self.title, self.responses, self._resamples = title, responses, resamples

    @cached_property
    def _bootstrap(self) -> tuple[Intervals, str]:
        return bootstrap(self.responses, self.metrics, self._resamples)

    @property
    def intervals(self) -> Intervals:
        """For each metric, the two ends of the 95% bootstrap interval of its mean."""
        return self._bootstrap[0]

    @property
    def notes(self) -> list[str]:
        read = str(self.responses.attrs.get("notes", "")).splitlines()
        return [*read, *super().notes, self._bootstrap[1]]

    @cached_property
    def summary(self) -> dict[str, Any]:
        summary = super().summary
        for name, entry in summary["metrics"].items():
            shape = (2, *np.shape(entry["mean"]))
            entry["ci95"] = as_json(self.intervals.get(name, np.full(shape, np.nan)))
        return summary | {"interval_method": "bootstrap", "sizes": dict(self.responses.sizes)}

    @property
    def headline(self) -> tuple[str, ...]:  # type: ignore[override]
        found = {name: self.metrics[name] for name in _HEADLINE if name in self.metrics}
        return tuple(
            name
            for name, values in found.items()
            if values.notnull().any() and values[0].size <= _LONGEST_PRINTED
        )

    def settings(self) -> list[tuple[str, str]]:
        sizes = [(f"size of '{d}'", str(n)) for d, n in self.responses["response"].sizes.items()]
        chosen = {key: self.responses.attrs.get(key) for key in ("alpha", "all_units", "read_with")}
        return sizes + [(key, str(value)) for key, value in chosen.items() if value]

    def write(self, folder: Path, figures: bool = True) -> list[Path]:
        files.write_dataset(folder / "responses.nc", self.responses)
        files.write_atomically(folder / "metrics.csv", metrics_csv(self.metrics))
        return super().write(folder, figures)

    def _measure(self) -> xr.Dataset:
        metrics = drift_metrics(self.responses)
        if has_positions(self.responses):
            try:
                metrics.update(tuning_metrics(self.responses))
            except InputError as error:
                notes = [metrics.attrs["notes"], f"Receptive fields are skipped. {error}"]
                metrics.attrs["notes"] = "\n".join(filter(None, notes))
        if self._resamples != 0:
            metrics.update(shuffle_controls(self.responses))
        return metrics

    def _draw(self) -> Iterator[Plate]:
        from piriform_drift.plots.controls import control_plates
        from piriform_drift.plots.drift_figure import drift_plates
        from piriform_drift.plots.tuning.figures import tuning_plates

        yield from drift_plates(self.responses, self.metrics)
        yield from control_plates(self.responses, self.metrics, self.intervals)
        if "active_fraction" in self.metrics:
            yield from tuning_plates(self.responses, self.metrics)
