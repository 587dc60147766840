"""Put runs and recordings side by side."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from piriform_drift.analysis.conditions import conditions_of
from piriform_drift.analysis.curves import (
    Curve,
    at_equal_drift,
    curves_of,
    field_turnover,
    measures_compared,
)
from piriform_drift.analysis.drift import drift_metrics
from piriform_drift.analysis.other_causes import other_causes
from piriform_drift.analysis.summary import as_json, summarize
from piriform_drift.analysis.tuning_curves import has_positions
from piriform_drift.analysis.tuning_drift import CURVE, RATE, WITHIN
from piriform_drift.analysis.uncertainty import confidence_intervals
from piriform_drift.errors import InputError
from piriform_drift.paths import user_path
from piriform_drift.plots.plate import Plate
from piriform_drift.readers.recordings import Source
from piriform_drift.recordings.analyze import SessionsTable, open_recordings
from piriform_drift.reports import tables, tuning_sentences
from piriform_drift.reports.drift_sentences import at_intervals, decay
from piriform_drift.reports.report import Report
from piriform_drift.reports.sentences import Metrics, listed, paragraphs
from piriform_drift.storage import files, report_folder

_MOST_SOURCES = 8
_POOLED = "Its cohorts are pooled here. `analyze` compares them."
_TUNING = (
    WITHIN,
    CURVE,
    RATE,
    "tuning_half_life",
    "tuning_step",
    "tuning_step_of_noise",
    "day_order_p",
    "day_order_smallest_p",
)
_DECAY = ("decorrelation_rate", "decorrelation_half_life")


class Comparison(Report):
    """The same measures of drift in several runs and recordings. Print it for the answer.

    Attributes
    ----------
    curves
        By source and measure: the mean and its 95% interval against the interval between days.
    decorrelation
        By source: its decorrelation rate and half-life, as the summary of an analysis has them.
    tuning
        By source: its measures of normalised tuning, in the same form, if it has them.
    notes
        What could not be measured, and what to read with care.
    """

    title = "Comparison"

    def __init__(
        self,
        curves: Mapping[str, Mapping[str, Curve]],
        notes: list[str],
        decorrelation: Mapping[str, Mapping[str, Any]] = {},
        tuning: Mapping[str, Metrics] = {},
        minor_notes: Collection[str] = (),
    ) -> None:
        self.tuning, self._minor_notes = dict(tuning), minor_notes
        self.curves, self.notes, self.decorrelation = curves, notes, dict(decorrelation)

    @cached_property
    def table(self) -> pd.DataFrame:
        """One row for each source, measure and interval."""
        return pd.concat(
            [
                pd.DataFrame({"source": source, "measure": measure, **vars(curve)})
                for source, curves in self.curves.items()
                for measure, curve in curves.items()
            ],
            ignore_index=True,
        )

    def _summary(self) -> dict[str, Any]:
        level, matched = at_equal_drift(self.curves)
        return {
            "sources": {
                source: {
                    measure: {
                        "metric": curve.metric,
                        "time_unit": curve.time_unit,
                        "interval": as_json(curve.interval),
                        "mean": as_json(curve.mean),
                        "ci95": as_json([curve.low, curve.high]),
                        "at_equal_drift": as_json(matched[source].get(measure, np.nan)),
                    }
                    for measure, curve in curves.items()
                }
                for source, curves in self.curves.items()
            },
            "tuning": self.tuning,
            "decorrelation": self.decorrelation,
            "equal_drift_correlation": as_json(level),
        }

    def opening(self) -> list[str]:
        times = list(dict.fromkeys(f"{self._time(source)}s" for source in self.curves))
        caution = f"Time is counted in {listed(times)}, so not all rates can be compared."
        each = map(self._in_words, self.curves)
        return paragraphs([self._heading()], *each, [caution] * (len(times) > 1))

    def _time(self, source: str) -> str:
        return self.curves[source]["correlation"].time_unit

    def _ends(self, source: str) -> list[str]:
        """Return a source's plain correlation at its shortest and its longest interval."""
        curve = self.curves[source]["correlation"]
        return at_intervals(curve.interval, curve.mean, curve.time_unit)

    def _heading(self) -> str:
        by_verdict: dict[str, list[str]] = {}
        for source, metrics in self.tuning.items():
            by_verdict.setdefault(tuning_sentences.verdict(metrics), []).append(source)
        parts = [
            f"in {listed(each)}, tuning {tuning_sentences.PREDICATES[found]}"
            for found, each in by_verdict.items()
        ]
        parts += [
            f"in {source}, responses correlate by {self._ends(source)[-1]}"
            for source in self.curves
            if source not in self.tuning
        ]
        return f"I{'; '.join(parts)[1:]}."

    def _in_words(self, source: str) -> list[str]:
        time = self._time(source)
        if metrics := self.tuning.get(source):
            values = tuning_sentences.correlations(metrics, time)
            found = tuning_sentences.tuning_in_words(metrics, time)
            return [f"In {source}, the correlation of tuning is {values}.", *found]
        values, intervals = (
            listed(self._ends(source)),
            len(self.curves[source]["correlation"].interval),
        )
        found = decay(self.decorrelation.get(source, {}), time, intervals)
        return [
            f"In {source}, the correlation between responses to a stimulus is {values}.",
            *found,
        ]

    def cautions(self) -> list[str]:
        return [note for note in self.notes if note not in self._minor_notes]

    def _draw(self) -> Iterator[Plate]:
        from piriform_drift.plots.comparison import comparison_plate, corrected_plate

        yield comparison_plate(self.curves)
        if self._corrected:
            leads = len(self.tuning) == len(self.curves) or len(self.tuning) > 1
            yield replace(corrected_plate(self.curves), role="main" if leads else "result")

    @property
    def _corrected(self) -> list[str]:
        """The sources that have noise-corrected correlations."""
        return [
            source
            for source, curves in self.curves.items()
            if curves.keys() & measures_compared(corrected=True)
        ]

    def _write_data(self, folder: Path) -> None:
        files.write_atomically(folder / "comparison.csv", files.to_csv(self.table))

    def opening_tables(self) -> dict[str, tables.Rows]:
        if not self.tuning:
            return self._other_tables()
        header = ["source", "tuning", "correlation", "p", "decay rate (95% interval)"]
        rows = [
            [
                source,
                tuning_sentences.verdict(metrics),
                tuning_sentences.correlations(metrics, self._time(source)),
                tables.number(metrics["day_order_p"]["mean"], 2),
                _estimate_cell(metrics[RATE]),
            ]
            for source, metrics in self.tuning.items()
        ]
        return {"Normalised tuning": (header, rows)}

    def closing_tables(self) -> dict[str, tables.Rows]:
        return self._other_tables() if self.tuning else {}

    def _other_tables(self) -> dict[str, tables.Rows]:
        header, (level, matched) = (
            ["source", "interval", *measures_compared(corrected=False).values()],
            at_equal_drift(self.curves),
        )
        longest, equal = [], []
        for source, curves in self.curves.items():
            last, unit = curves["correlation"].interval[-1], curves["correlation"].time_unit
            cells = [
                _cell(curves.get(measure), last) for measure in measures_compared(corrected=False)
            ]
            longest.append([source, f"{last:g} {unit}s", *cells])
            gap, *values = (
                tables.number(matched[source].get(k))
                for k in ("interval", *measures_compared(corrected=False))
            )
            equal.append([source, f"{gap} {unit}s" if matched[source] else gap, *values])
        found = {}
        if self._corrected:
            found["Decay of the signal correlation, with 95% intervals"] = (
                ["source", "decorrelation rate", "half-life"],
                list(map(self._decay_row, self._corrected)),
            )
            found["Corrected for noise, with 95% intervals"] = (
                ["source", "interval", *measures_compared(corrected=True).values()],
                list(map(self._corrected_row, self._corrected)),
            )
        found["At each source's longest interval, with 95% intervals"] = header, longest
        if sum(map(bool, matched.values())) > 1:
            found[f"At equal drift: where the correlation has fallen to {level:.3g}"] = (
                header,
                equal,
            )
        return found

    def _decay_row(self, source: str) -> list[str]:
        found = self.decorrelation.get(source, {})
        return [source, *(_estimate_cell(found.get(name)) for name in _DECAY)]

    def _corrected_row(self, source: str) -> list[str]:
        curves = self.curves[source]
        last, unit = curves["correlation"].interval[-1], curves["correlation"].time_unit
        return [
            source,
            f"{last:g} {unit}s",
            *(_cell(curves.get(each), last) for each in measures_compared(corrected=True)),
        ]


def _estimate_cell(metric: Mapping[str, Any] | None) -> str:
    mean, interval = tables.estimate_cells(metric) if metric else ("n/a", "n/a")
    unit = f" {metric['unit']}" if metric and mean != "n/a" else ""
    return mean + unit if interval == "n/a" else f"{mean} ({interval}){unit}"


def _cell(curve: Curve | None, interval: float) -> str:
    if curve is None or curve.interval[-1] != interval:
        return "n/a"
    mean, low, high = (tables.number(values[-1]) for values in (curve.mean, curve.low, curve.high))
    text = mean if np.isnan(curve.low[-1]) else f"{mean} ({low} to {high})"
    return f"{text}, uncorrected" if curve.uncorrected else text


def compare(
    *sources: Source | Report | SessionsTable,
    labels: Sequence[str] = (),
    out: str | Path | None = None,
    figures: bool = True,
    resamples: int | None = None,
    sessions: Any = (),
    **options: Any,
) -> Comparison:
    """Compare how runs and recordings drift.

    Parameters
    ----------
    sources
        Each is one experiment: a run or an analysis, the folder of either, or one recording.
    labels
        A name for each source. By default, that of its file or folder.
    sessions
        A table of sessions, or a list of them. Each is one more source, after the others.
    out, figures, resamples, options
        As for `analyze`.

    Returns
    -------
    Comparison
        Each source's measures against the interval between days, in its own unit of time, and
        its decorrelation rate. Print it for the answer, or ``in_full()`` for the tables.

    Examples
    --------
    >>> import numpy as np, xarray as xr, piriform_drift as drift
    >>> first, second = np.random.default_rng(0).normal(size=(2, 4, 500))
    >>> frozen, redrawn = (
    ...     xr.DataArray([first, later], {"day": [0, 7]}, ("day", "stimulus", "unit"))
    ...     for later in (first, second)
    ... )
    >>> both = drift.compare(frozen, redrawn, labels=["frozen", "redrawn"], resamples=0)
    >>> [round(curves["correlation"].mean.item()) for curves in both.curves.values()]
    [1, 0]
    """
    studies = sessions if isinstance(sessions, list | tuple) else [sessions]
    sources = (*sources, *map(SessionsTable, studies))
    if not 1 <= len(sources) <= _MOST_SOURCES:
        raise InputError(f"Compare from 1 to {_MOST_SOURCES} sources, not {len(sources)}.")
    if labels and not len(labels) == len(set(labels)) == len(sources):
        raise InputError(f"Give a different label to each of the {len(sources)} sources.")
    if out is not None:
        report_folder.check_free(user_path(out))
    analyses = [open_recordings([source], resamples=resamples, **options) for source in sources]
    names = list(labels) or _names(sources, [each.title for each in analyses])
    curves, decorrelation, tuning, notes, minor = {}, {}, {}, [], set()
    for name, responses in zip(names, (each.responses for each in analyses), strict=True):
        metrics = drift_metrics(responses, brief=True)
        if "turnover_by_interval" not in metrics and has_positions(responses):
            metrics["turnover_by_interval"] = field_turnover(responses)
            metrics.attrs["notes"] += (
                "\nTurnover counts responses above the fields' threshold instead."
            )
        intervals, how = confidence_intervals(responses, metrics, resamples)
        curves[name] = curves_of(metrics, intervals, responses.attrs.get("time_unit", "day"))
        decorrelation[name] = summarize(metrics[[k for k in metrics if str(k).startswith(_DECAY)]])
        said = [
            *responses.attrs.get("notes", "").splitlines(),
            *other_causes(responses),
            *metrics.attrs["notes"].splitlines(),
        ]
        if len({each.cohort for each in conditions_of(responses)}) > 1:
            said.append(_POOLED)
        if "correlation" not in curves[name]:
            raise InputError(f"{name} has no days that can be compared. {' '.join(said)}")
        if "decoding" in curves[name]:
            said.append(
                f"Its decoder's chance level is {metrics['decoding_chance'].mean().item():.3g}."
            )
        notes += [f"{name}: {note}" for note in [*said, how]]
        if CURVE in metrics:
            # The cohorts are pooled here, so their own measures are left out.
            own = [k for k in metrics if str(k).removesuffix("_pooled") in _TUNING]
            tuning[name] = summarize(metrics[own])
            major = set(metrics.attrs["notes"].splitlines()) - set(
                metrics.attrs["minor_notes"].splitlines()
            )
            major |= {*responses.attrs.get("notes", "").splitlines(), _POOLED}
            minor |= {f"{name}: {note}" for note in [*said, how] if note not in major}
    comparison = Comparison(curves, notes, decorrelation, tuning, minor)
    if out is not None:
        settings = names, resamples, options.get("alpha"), options.get("all_units", False)
        inputs = report_folder.fingerprint([each.responses for each in analyses], *settings)
        comparison.keep(user_path(out), inputs, figures)
    return comparison


def _names(sources: Sequence[object], titles: Sequence[str]) -> list[str]:
    """Return the shortest names that tell the sources apart."""
    pairs = list(zip(sources, titles, strict=True))
    short = [
        user_path(s).resolve().name if isinstance(s, str | Path) else title for s, title in pairs
    ]
    whole = [str(s) if isinstance(s, str | Path) else title for s, title in pairs]
    numbered = [f"{name} ({k})" for k, name in enumerate(short, 1)]
    return next(names for names in (short, whole, numbered) if len(set(names)) == len(names))
