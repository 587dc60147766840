"""Analyse users' recordings, or a run folder again. Needs neither Brian2 nor a compiler."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import xarray as xr

from piriform_drift.analysis.drift import drift_metrics
from piriform_drift.errors import InputError, counted
from piriform_drift.experiment.claims import Claim
from piriform_drift.experiment.drift_findings import DriftFindings
from piriform_drift.experiment.findings import Findings
from piriform_drift.experiment.result import Result, SweepResult, load
from piriform_drift.experiment.sentences import counted_range
from piriform_drift.plots.plate import Plate
from piriform_drift.plots.tables import Rows, number
from piriform_drift.storage import files, report_folder
from piriform_drift.storage.csv_writer import metrics_csv
from piriform_drift.storage.formats import folder_kind, unknown_folder
from piriform_drift.storage.overview import SessionRead, sessions_read
from piriform_drift.storage.recordings import Source, is_labelled, read_recordings

_MOST_RESAMPLES = 100_000
_MOST_LISTED = 60


class Analysis(DriftFindings):
    """The findings on a user's recordings, which open with what was read."""

    @cached_property
    def sessions(self) -> list[SessionRead]:
        """The counts of cells and trials of each animal on each day."""
        return sessions_read(self.responses)

    @cached_property
    def summary(self) -> dict[str, Any]:
        sessions = [
            asdict(each) | {"repeats": list(each.repeats), "peak": each.peak}
            for each in self.sessions
        ]
        return super().summary | {"sessions": sessions}

    def describe_data(self) -> str:
        sessions, time = self.sessions, self.responses.attrs.get("time_unit", "day")
        days = sorted({each.day for each in sessions})
        first, last = (f"{time} {day:g}" for day in (days[0], days[-1]))
        when = f"from {first} to {last}" if len(days) > 1 else f"on {first}"
        units = counted_range([each.used for each in sessions], "unit")
        stimuli = counted_range([each.stimuli for each in sessions], "stimulus", "stimuli")
        trials = counted_range([count for each in sessions for count in each.repeats], "trial")
        return (
            f"The data hold {counted(len(sessions), 'session')}, {when}. A session has "
            f"{units} and {stimuli}, with {trials} of each stimulus."
        )

    def read_tables(self) -> dict[str, Rows]:
        """Return the table of what was read, by its title."""
        return {"What was read": _session_rows(self.sessions)}

    def opening_tables(self) -> dict[str, Rows]:
        return self.read_tables() | super().opening_tables()

    def _draw(self) -> Iterator[Plate]:
        from piriform_drift.plots.overview import overview_plate

        overview = overview_plate(self.sessions, self.responses.attrs.get("time_unit", "day"))
        yield replace(overview, role="design")
        yield from super()._draw()


def _session_rows(sessions: Sequence[SessionRead]) -> Rows:
    """A column that says nothing of any session is left out."""
    several = len({each.animal for each in sessions}) > 1
    tracks = len(sessions) > len({each.animal for each in sessions})
    rows = [
        {
            "animal": each.animal if several else None,
            "cohort": each.cohort,
            "day": f"{each.day:g}",
            "source": source,
            "read as": each.format,
            "cells found": each.found,
            "rejected": each.rejected,
            "used": each.used,
            "tracked": each.tracked if tracks else None,
            "on all days": each.tracked_throughout if tracks else None,
            "stimuli": each.stimuli,
            "trials": each.trials,
            "not recorded": each.trials_outside or None,
            "peak (s)": each.peak,
        }
        for each, source in zip(sessions[:_MOST_LISTED], _short_names(sessions), strict=False)
    ]
    header = [key for key in rows[0] if any(row[key] is not None for row in rows)]
    cells = [["" if row[key] is None else number(row[key]) for key in header] for row in rows]
    if more := len(sessions) - len(rows):
        cells.append([f"{more} more", *[""] * (len(header) - 1)])
    return [
        "cells" if key == "used" and "cells found" not in header else key for key in header
    ], cells


def _short_names(sessions: Sequence[SessionRead]) -> list[str | None]:
    """The sources without the folders that all of them share, which would only widen the table."""
    paths = [Path(each.source or "").parts for each in sessions]
    shared = 0
    while len(set(paths)) > 1 and len({parts[: shared + 1] for parts in paths}) == 1:
        shared += 1
    return [str(Path(*parts[shared:])) if parts else None for parts in paths]


class Reanalysis(Findings):
    """A run's own metrics and claims, with only the figures that need no Brian2."""

    def __init__(self, result: Result) -> None:
        self.result = result
        self.title, self.responses, self.headline = result.title, result.responses, result.headline
        self.changed_settings = result.changed_settings

    @property
    def notes(self) -> list[str]:
        return self.result.notes

    def settings(self) -> list[tuple[str, str]]:
        return self.result.settings()

    def opening(self) -> list[str]:
        return self.result.opening()

    def _write_data(self, folder: Path) -> None:
        files.write_atomically(folder / "metrics.csv", metrics_csv(self.metrics))

    def renderables(self) -> Iterator[Any]:
        if not isinstance(self.result, SweepResult):
            return super().renderables()
        return self.result.renderables()

    def _measure(self) -> xr.Dataset:
        return self.result.metrics

    def _judge(self) -> list[Claim]:
        return self.result.claims

    def _draw(self) -> Iterator[Plate]:
        from piriform_drift.plots.drift_figure import drift_plates

        if isinstance(self.result, SweepResult):
            yield from self.result.plates()
        elif has_stimuli(self.responses):
            generic = "correlation_matrix" in self.metrics
            metrics = self.metrics if generic else drift_metrics(self.responses)
            yield from drift_plates(self.responses, metrics)
            yield from self.result.plan.study.design_plates()


def has_stimuli(responses: xr.Dataset) -> bool:
    return "response" in responses and "stimulus" in responses["response"].dims


def is_run(source: object) -> bool:
    """Any folder is taken for a run's, unless an analysis, suite2p or Kilosort wrote it."""
    if not isinstance(source, str | Path):
        return False
    path = Path(source)
    return path.is_dir() and not (path / report_folder.RECORD).exists() and not folder_kind(path)


def _refuse_unknown_folders(sources: Sequence[object]) -> None:
    for folder in (Path(str(each)) for each in sources if is_run(each)):
        if not any((folder / name).exists() for name in ("run.json", "protocol.toml", "animals")):
            raise unknown_folder(folder)


def check_options(sources: Sequence[Source | Findings], reading: Mapping[str, Any]) -> None:
    """Refuse the options of `read_recordings` that stored responses have no use for."""
    _refuse_unknown_folders(sources)
    unfit = reading.keys() - {"where", "cohorts", "relative", "match", "match_base", "match_counts"}
    if unfit and any(is_run(each) or is_labelled(each) for each in sources):
        raise InputError(f"Stored responses are labelled already, and take no '{min(unfit)}'.")


def examine(
    sources: Sequence[Source | Findings],
    alpha: float | None = None,
    all_units: bool = False,
    resamples: int | None = None,
    **reading: Any,
) -> Analysis:
    """Read one experiment's responses, wherever they are, for the analyses that all share."""
    if alpha is not None and not 0 < alpha < 1:
        raise InputError(f"--alpha lies between 0 and 1, and is {alpha}.")
    if resamples is not None and not (resamples == 0 or 20 <= resamples <= _MOST_RESAMPLES):
        raise InputError(f"--resamples is 0, or from 20 to {_MOST_RESAMPLES:,}, not {resamples}.")
    _refuse_unknown_folders(sources)
    if len(sources) > 1 and any(map(is_run, sources)):
        raise InputError("A folder is analysed by itself. `compare` puts several side by side.")
    opened = [load(each) if is_run(each) else each for each in sources]  # type: ignore[arg-type]
    names, readable = zip(*map(_named, opened), strict=True) if opened else ((), ())
    responses = read_recordings(*readable, **reading)
    chosen = {"alpha": alpha, "all_units": int(all_units), "read_with": _described(reading)}
    responses = responses.assign_attrs({key: value for key, value in chosen.items() if value})
    title = ", ".join(names[:3])
    if len(names) > 3:
        title += f" and {len(names) - 3} more"
    return Analysis(title, responses, resamples)


def _described(reading: dict[str, Any]) -> str:
    """The options as text, with tables and arrays named and not spelt out."""

    def brief(value: Any) -> Any:
        if isinstance(value, list | tuple):
            return [brief(each) for each in value[:100]]
        if hasattr(value, "shape") and len(value.shape) > 1:
            return f"{type(value).__name__} of shape {value.shape}"
        return str(value) if isinstance(value, Path) else value

    return repr({key: brief(value) for key, value in reading.items()}) if reading else ""


def _named(source: Source | Findings) -> tuple[str, Source]:
    if isinstance(source, SweepResult):
        raise InputError(f"{source.title} is a sweep. Give one of the folders under its points/.")
    if isinstance(source, Findings):
        if not has_stimuli(source.responses):
            raise InputError(f"{source.title} has no responses to stimuli.")
        return source.title, source.responses
    if not isinstance(source, str | Path):
        return "recordings", source
    path = Path(source)
    if path.is_dir() and folder_kind(path):
        return str(path), path  # Every suite2p folder is called plane0.
    return path.resolve().name, path / "responses.nc" if path.is_dir() else path


def analyze(
    *sources: Source,
    out: str | Path | None = None,
    figures: bool = True,
    alpha: float | None = None,
    all_units: bool = False,
    resamples: int | None = None,
    **reading: Any,
) -> Findings:
    """Measure drift in one experiment's recordings, or in a run folder.

    Parameters
    ----------
    sources
        What `read_recordings` takes, or one run folder. A run gives its own metrics and claims,
        unless `alpha`, `all_units` or `resamples` asks for it to be treated as a recording.
    out
        A folder for the report: new, empty, or holding this same analysis.
    figures
        Whether the report has figures.
    alpha
        The threshold of the rank-sum test for responsiveness; 0.005 by default.
    all_units
        Keep the units that never respond.
    resamples
        The draws of units for one animal's intervals. 0 skips all intervals and the shuffles.
    reading
        The options of `read_recordings`. Windows are in seconds, and ``frame_rate`` is in Hz.

    Returns
    -------
    Findings
        Print it for the main numbers. It has ``responses``, ``metrics`` (for each animal, with
        the unit of each in its attributes), ``notes``, ``summary`` and ``plates()``. For
        recordings it also has ``intervals``, and ``sessions``, which says what was read.

    Examples
    --------
    A code of 20 units that is the same on both days:

    >>> import numpy as np
    >>> tuning = np.random.default_rng(0).uniform(0, 10, (4, 20))
    >>> found = analyze(np.stack([tuning, tuning]), axes="day,odor,unit", days=[0, 8], resamples=0)
    >>> round(found.metrics["correlation_by_interval"].item(), 6)
    1.0
    >>> [(session.day, session.tracked) for session in found.sessions]
    [(0.0, 20), (8.0, 20)]
    """
    if out is not None:
        report_folder.check_free(Path(out))
    check_options(sources, reading)
    findings: Findings
    as_stored = alpha is None and resamples is None and not all_units and not reading
    if len(sources) == 1 and is_run(sources[0]) and as_stored:
        findings = Reanalysis(load(sources[0], partial=True))  # type: ignore[arg-type]
    else:
        findings = examine(sources, alpha, all_units, resamples, **reading)
    if out is not None:
        inputs = report_folder.fingerprint([findings.responses], alpha, all_units, resamples)
        with report_folder.claimed(Path(out), inputs):
            findings.write(Path(out), figures)
        findings.folder = Path(out)
    _ = findings.metrics  # Warnings belong to this call, not to the first look at its result.
    return findings
