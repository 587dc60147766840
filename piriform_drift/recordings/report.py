"""The drift metrics of any labelled responses, with their intervals, controls and figures."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict, replace
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from piriform_drift.analysis.drift import drift_metrics
from piriform_drift.analysis.metrics import declared
from piriform_drift.analysis.other_causes import other_causes
from piriform_drift.analysis.population import complete, tracked_only
from piriform_drift.analysis.resampling import shuffle_controls
from piriform_drift.analysis.summary import as_json
from piriform_drift.analysis.tuning import tuning_metrics
from piriform_drift.analysis.tuning_curves import has_positions
from piriform_drift.analysis.tuning_drift import CURVE, RATE, WITHIN
from piriform_drift.analysis.uncertainty import ConfidenceIntervals, confidence_intervals
from piriform_drift.errors import InputError, counted
from piriform_drift.plots.plate import Plate
from piriform_drift.readers.overview import SessionRead, sessions_read
from piriform_drift.recordings.methods import methods
from piriform_drift.recordings.session_table import session_rows
from piriform_drift.reports import tables
from piriform_drift.reports.drift_sentences import at_intervals, drift_heading, drift_in_words
from piriform_drift.reports.report import Report
from piriform_drift.reports.sentences import ONE_ANIMAL, counted_range, paragraphs
from piriform_drift.reports.tuning_sentences import has_tuning
from piriform_drift.storage import files
from piriform_drift.storage.csv_writer import metrics_csv

_MOST_ANIMALS = 60
_OF_THE_VERDICT = ("tuning_step", RATE)
_WITHOUT_TUNING = (
    "These data allow no measure of normalised tuning, so the numbers also depend on the cells' "
    "resting rates and brightness, and on each day's state."
)
# What a day's baselines and gain do to the other metrics, the measures of tuning ignore.
_HARMLESS_TO_TUNING = ("The baselines change", "The overall gain changes")


class RecordingReport(Report):
    """The drift metrics of any labelled responses, with intervals and shuffle controls.

    It has `responses`, `sessions`, `metrics`, `intervals`, `notes`, `summary` and `plates`.
    """

    def __init__(self, title: str, responses: xr.Dataset, resamples: int | None = None) -> None:
        self.title, self.responses, self._resamples = title, responses, resamples

    @cached_property
    def _uncertainty(self) -> tuple[ConfidenceIntervals, str]:
        with threadpool_limits(1):  # As for the metrics.
            return confidence_intervals(self.responses, self.metrics, self._resamples)

    @property
    def intervals(self) -> ConfidenceIntervals:
        """For each metric, the two ends of the 95% interval of its mean."""
        return self._uncertainty[0]

    @cached_property
    def notes(self) -> list[str]:
        read = str(self.responses.attrs.get("notes", "")).splitlines()
        return [
            *read,
            *super().notes,
            *self.other_causes,
            *self._on_cohorts(),
            self._uncertainty[1],
        ]

    def cautions(self) -> list[str]:
        """Return the notes that bear on the finding, with one for all that are alike."""
        read = str(self.responses.attrs.get("notes", "")).splitlines()
        notes = [note for note in super().cautions() if note not in (*read, self._uncertainty[1])]
        if CURVE in self.metrics:
            notes = [each for each in notes if not any(k in each for k in _HARMLESS_TO_TUNING)]
        alike: dict[str, list[str]] = {}
        for note in read:
            # A reader's note may begin with its file, and differ from another's only in counts.
            alike.setdefault(re.sub(r"^\S*[./\\]\S*|[\d.]+", "", note), []).append(note)
        return notes + [
            f"{first} ({len(others)} more like this)" if others else first
            for first, *others in alike.values()
        ]

    def methods(self) -> list[str]:
        """Return a methods paragraph on what was done, and the works that it cites."""
        return methods(complete(self.responses), self.metrics, self.sessions)

    @cached_property
    def other_causes(self) -> list[str]:
        """The signs that what reads as drift has another cause."""
        return other_causes(self.responses)

    def _on_cohorts(self) -> Iterator[str]:
        if "cohort" not in self.metrics.coords:
            return
        sizes = Counter(self.metrics["cohort"].to_numpy().tolist())
        if len(sizes) > 1:
            yield "Metrics whose names do not end in _by_condition pool all the cohorts."
            if min(sizes.values()) < 2:
                yield "A cohort of one animal has no interval, nor has its difference from others."

    @cached_property
    def sessions(self) -> list[SessionRead]:
        """The counts of cells and trials of each animal on each day."""
        return sessions_read(complete(self.responses))

    def describe_data(self) -> str:
        """Return the size of the data in words."""
        sessions, time = self.sessions, self.responses.attrs.get("time_unit", "day")
        days = sorted({each.day for each in sessions})
        first, last = (f"{time} {day:g}" for day in (days[0], days[-1]))
        when = f"from {first} to {last}" if len(days) > 1 else f"on {first}"
        units = counted_range([each.used for each in sessions], "unit")
        stimuli = counted_range([each.stimuli for each in sessions], "stimulus", "stimuli")
        trials = counted_range([count for each in sessions for count in each.repeats], "trial")
        animals = counted(self.metrics.sizes["animal"], "animal")
        return (
            f"The data hold {counted(len(sessions), 'session')} of {animals}, {when}. "
            f"A session has {units} and {stimuli}, with {trials} of each stimulus."
        )

    def read_tables(self) -> dict[str, tables.Rows]:
        """Return the table of what was read, by its title."""
        return {"What was read": session_rows(self.sessions)}

    def opening(self) -> list[str]:
        metrics, time = self.summary["metrics"], self.responses.attrs.get("time_unit", "day")
        heading = drift_heading(metrics, time)
        found = drift_in_words(metrics, time, compared="decorrelation_rate")
        if heading and self.metrics.sizes["animal"] == 1:
            found.append(ONE_ANIMAL)
        if heading and not has_tuning(metrics):
            found.append(_WITHOUT_TUNING)
        heading = heading or "These data give no measure of drift. The notes say why."
        return paragraphs([heading], found, [self.describe_data()])

    def opening_tables(self) -> dict[str, tables.Rows]:
        metrics, found = self.summary["metrics"], {}
        if has_tuning(metrics) and self.metrics.sizes["animal"] > 1:
            found["By animal"] = _animal_rows(
                self.metrics, self.responses.attrs.get("time_unit", "day")
            )
        for title, endings in (
            ("By cohort and group", ("by_condition", "difference")),
            ("By kind of cell", ("by_kind", "kind_difference")),
        ):
            names = [f"{name}_{ending}" for name in self.headline for ending in endings]
            header, rows = tables.main_rows({k: metrics[k] for k in names if k in metrics})
            if rows:
                found[title] = header, rows
        return found

    def closing_tables(self) -> dict[str, tables.Rows]:
        return self.read_tables()

    def _summary(self) -> dict[str, Any]:
        summary = super()._summary()
        for name, entry in summary["metrics"].items():
            shape = (2, *np.shape(entry["mean"]))
            # The verdict rests on the intervals of tuning, which take no draws.
            if self._resamples != 0 or name not in _OF_THE_VERDICT:
                entry["ci95"] = as_json(self.intervals.get(name, np.full(shape, np.nan)))
        method = "student" if self.metrics.sizes["animal"] > 1 else "jackknife"
        sessions = [
            {key: value for key, value in asdict(each).items() if key != "trajectory"}
            | {"repeats": list(each.repeats), "peak": each.peak}
            for each in self.sessions
        ]
        sizes = dict(self.responses.sizes)
        return summary | {"interval_method": method, "sizes": sizes, "sessions": sessions}

    @property
    def headline(self) -> tuple[str, ...]:  # type: ignore[override]
        levels = (True,) if CURVE in self.metrics else (True, "fallback")
        return tuple(
            name
            for each in declared().values()
            if each.headline in levels
            for name in (each.name, *(f"{each.name}_{control}" for control in each.controls))
            if name in self.metrics
        )

    def settings(self) -> list[tuple[str, str]]:
        sizes = [(f"size of '{d}'", str(n)) for d, n in self.responses["response"].sizes.items()]
        chosen = {key: self.responses.attrs.get(key) for key in ("alpha", "all_units", "read_with")}
        return sizes + [(key, str(value)) for key, value in chosen.items() if value]

    def _write_data(self, folder: Path) -> None:
        files.write_dataset(folder / "responses.nc", self.responses)
        files.write_atomically(folder / "metrics.csv", metrics_csv(self.metrics))

    def _measure(self) -> xr.Dataset:
        metrics = drift_metrics(self.responses)
        if has_positions(self.responses):
            try:
                metrics.update(tuning_metrics(tracked_only(self.responses)))
            except InputError as error:
                notes = [metrics.attrs["notes"], f"Receptive fields are skipped. {error}"]
                metrics.attrs["notes"] = "\n".join(filter(None, notes))
        if self._resamples != 0:
            metrics.update(shuffle_controls(self.responses))
        return metrics

    def _draw(self) -> Iterator[Plate]:
        from piriform_drift.plots.behaviour import behaviour_plates
        from piriform_drift.plots.conditions import cohort_plates
        from piriform_drift.plots.controls import control_plates
        from piriform_drift.plots.covariates import covariate_plates
        from piriform_drift.plots.decorrelation import decorrelation_plates
        from piriform_drift.plots.drift_figure import drift_plates
        from piriform_drift.plots.overview import overview_plate
        from piriform_drift.plots.single_cells import single_cell_plates
        from piriform_drift.plots.tuning.figures import tuning_plates
        from piriform_drift.plots.tuning_drift import tuning_drift_plates

        data, metrics = self.responses, self.metrics
        leads = CURVE in metrics
        yield from tuning_drift_plates(data, metrics)
        yield from single_cell_plates(data, metrics)
        yield from behaviour_plates(self.sessions, data.attrs.get("time_unit", "day"))
        yield from covariate_plates(data, metrics)
        # Only a session's own course in time can show a wrong clock, so that is worth a look.
        timed = any(each.course for each in self.sessions)
        overview = overview_plate(self.sessions, data.attrs.get("time_unit", "day"))
        yield replace(overview, role="design" if not leads else "result" if timed else "supplement")
        others = chain(
            decorrelation_plates(data, metrics),
            cohort_plates(
                data, metrics, {}, self.intervals, ("rates-by-condition", "curves-by-condition")
            ),
            drift_plates(data, metrics),
            control_plates(data, metrics, self.intervals),
            tuning_plates(tracked_only(data), metrics) if "active_fraction" in metrics else (),
        )
        yield from (replace(each, role="supplement") if leads else each for each in others)


def _animal_rows(metrics: xr.Dataset, time: str) -> tables.Rows:
    header = [
        "animal",
        "within a session",
        "shortest interval",
        "longest interval",
        f"rate (1/{time})",
        "p of the order of days",
    ]
    rows = []
    for k, name in enumerate(metrics["animal"].to_numpy()[:_MOST_ANIMALS]):
        curve = metrics[CURVE][k].dropna("interval")
        ends = at_intervals(curve["interval"].values.tolist(), curve.values, time) or ["n/a"]
        within, rate, p = (
            tables.number(metrics[each][k].item(), 2) for each in (WITHIN, RATE, "day_order_p")
        )
        rows.append([str(name), within, ends[0], ends[-1], rate, p])
    return header, rows
