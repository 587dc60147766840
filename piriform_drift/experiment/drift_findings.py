"""The drift metrics of any labelled responses, with their intervals, controls and figures."""

from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from piriform_drift.analysis.drift import drift_metrics
from piriform_drift.analysis.intervals import Intervals, bootstrap
from piriform_drift.analysis.other_causes import other_causes
from piriform_drift.analysis.population import tracked_only
from piriform_drift.analysis.resampling import shuffle_controls
from piriform_drift.analysis.summary import as_json
from piriform_drift.analysis.tuning import has_positions, tuning_metrics
from piriform_drift.engine.spare_cores import SpareCores
from piriform_drift.errors import InputError, counted
from piriform_drift.experiment.drift_sentences import drift_in_words
from piriform_drift.experiment.findings import Findings
from piriform_drift.experiment.sentences import ONE_ANIMAL, paragraphs
from piriform_drift.plots import tables
from piriform_drift.plots.plate import Plate
from piriform_drift.plots.rendering import SAVING_MODULE
from piriform_drift.storage import files
from piriform_drift.storage.csv_writer import metrics_csv

_LONGEST_PRINTED = 12
_HEADLINE = (
    "decorrelation_rate",
    "decorrelation_half_life",
    "signal_correlation_by_interval",
    "tuning_correlation_by_interval",
    "rate_correlation_by_interval",
    "baseline_correlation_by_interval",
    "shared_units_by_interval",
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
    "turnover_by_interval_no_drift",
    "stable_units",
    "stable_units_no_drift",
    "decoding_by_day",
    "decoding_chance",
)
_BY_CONDITION = ("decorrelation_rate", "drift_rate_matched", "responsive_fraction")


class DriftFindings(Findings):
    """The drift metrics of any labelled responses, with intervals and shuffle controls.

    It has `responses`, `metrics`, `intervals`, `notes`, `summary` and `plates`.
    """

    def __init__(self, title: str, responses: xr.Dataset, resamples: int | None = None) -> None:
        self.title, self.responses, self._resamples = title, responses, resamples

    @cached_property
    def _bootstrap(self) -> tuple[Intervals, str]:
        with threadpool_limits(1):  # As for the metrics.
            return bootstrap(self.responses, self.metrics, self._resamples)

    @property
    def intervals(self) -> Intervals:
        """For each metric, the two ends of the 95% interval of its mean."""
        return self._bootstrap[0]

    @property
    def notes(self) -> list[str]:
        read = str(self.responses.attrs.get("notes", "")).splitlines()
        return [*read, *self._other_causes, *super().notes, *self._on_cohorts(), self._bootstrap[1]]

    @cached_property
    def _other_causes(self) -> list[str]:
        return other_causes(self.responses)

    def _on_cohorts(self) -> Iterator[str]:
        if "cohort" not in self.metrics.coords:
            return
        sizes = Counter(self.metrics["cohort"].to_numpy().tolist())
        if len(sizes) > 1:
            yield "Metrics whose names do not end in _by_condition pool all the cohorts."
            if min(sizes.values()) < 2:
                yield "A cohort of one animal has no interval, nor has its difference from others."

    def describe_data(self) -> str:
        """Return the size of the data in words."""
        return ""

    def opening(self) -> list[str]:
        animals, time = self.metrics.sizes["animal"], self.responses.attrs.get("time_unit", "day")
        found = drift_in_words(self.summary["metrics"], time, compared="decorrelation_rate")
        cautions = [ONE_ANIMAL] if found and animals == 1 else []
        if found and self._other_causes:
            cautions.append("The notes name things other than drift that may change these numbers.")
        return paragraphs(
            [f"Drift was analysed in the responses of {counted(animals, 'animal')}."],
            [self.describe_data()],
            found or ["These data give no measure of drift. The notes say why."],
            cautions,
        )

    def opening_tables(self) -> dict[str, tables.Rows]:
        rows = [
            [name, label, *tables.estimate_cells(entry, place), entry["unit"]]
            for name in _BY_CONDITION
            for key, along in (
                (f"{name}_by_condition", "condition"),
                (f"{name}_difference", "comparison"),
            )
            if (entry := self.summary["metrics"].get(key))
            for place, label in enumerate(entry[along])
        ]
        header = ["metric", "condition", "mean", "95% interval", "unit"]
        return {"By cohort and group": (header, rows)} if rows else {}

    @cached_property
    def summary(self) -> dict[str, Any]:
        summary = super().summary
        for name, entry in summary["metrics"].items():
            shape = (2, *np.shape(entry["mean"]))
            entry["ci95"] = as_json(self.intervals.get(name, np.full(shape, np.nan)))
        method = "student" if self.metrics.sizes["animal"] > 1 else "jackknife"
        return summary | {"interval_method": method, "sizes": dict(self.responses.sizes)}

    @property
    def headline(self) -> tuple[str, ...]:  # type: ignore[override]
        found = {name: self.metrics[name] for name in _HEADLINE if name in self.metrics}
        return tuple(
            name
            for name, values in found.items()
            if values.notnull().any()
            and values.size <= _LONGEST_PRINTED * self.metrics.sizes["animal"]
        )

    def settings(self) -> list[tuple[str, str]]:
        sizes = [(f"size of '{d}'", str(n)) for d, n in self.responses["response"].sizes.items()]
        chosen = {key: self.responses.attrs.get(key) for key in ("alpha", "all_units", "read_with")}
        return sizes + [(key, str(value)) for key, value in chosen.items() if value]

    def _write_data(self, folder: Path) -> None:
        files.write_dataset(folder / "responses.nc", self.responses)
        files.write_atomically(folder / "metrics.csv", metrics_csv(self.metrics))

    def _measure(self) -> xr.Dataset:
        metrics = self._without_controls()
        if self._resamples != 0:
            metrics.update(shuffle_controls(self.responses))
        return metrics

    def _measure_on(self, cores: SpareCores) -> None:
        if self._resamples == 0:
            return
        controls = cores.offer(shuffle_controls, self.responses)
        metrics = self._without_controls()
        if metrics.sizes["animal"] == 1:
            # One animal's controls get no intervals, so its draws of units need not wait for them.
            self._bootstrap = bootstrap(self.responses, metrics, self._resamples)
        import_module(SAVING_MODULE)  # Matplotlib loads while the worker shuffles.
        metrics.update(controls.result())
        self.metrics = metrics

    def _without_controls(self) -> xr.Dataset:
        metrics = drift_metrics(self.responses)
        if has_positions(self.responses):
            try:
                metrics.update(tuning_metrics(tracked_only(self.responses)))
            except InputError as error:
                notes = [metrics.attrs["notes"], f"Receptive fields are skipped. {error}"]
                metrics.attrs["notes"] = "\n".join(filter(None, notes))
        return metrics

    def _draw(self) -> Iterator[Plate]:
        from piriform_drift.plots.conditions import cohort_plates
        from piriform_drift.plots.controls import control_plates
        from piriform_drift.plots.decorrelation import decorrelation_plates
        from piriform_drift.plots.drift_figure import drift_plates
        from piriform_drift.plots.tuning.figures import tuning_plates

        yield from decorrelation_plates(self.responses, self.metrics)
        yield from cohort_plates(self.responses, self.metrics, {}, self.intervals)
        yield from drift_plates(self.responses, self.metrics)
        yield from control_plates(self.responses, self.metrics, self.intervals)
        if "active_fraction" in self.metrics:
            yield from tuning_plates(tracked_only(self.responses), self.metrics)
