"""The options that every command on recordings shares."""

import inspect
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from piriform_drift.errors import InputError


def _option(kind: Any, flag: str, metavar: str | None, about: str) -> Any:
    return Annotated[kind, typer.Option(flag, metavar=metavar, help=about, show_default=False)]


def _pairs(assignments: list[str]) -> dict[str, str]:
    from piriform_drift.definitions.overrides import split_assignment

    return dict(map(split_assignment, assignments))


def _conditions(assignments: list[str]) -> dict[str, str | list[str]]:
    """A column that is named several times may have any of those values."""
    values: dict[str, list[str]] = {}
    for assignment in assignments:
        for key, value in _pairs([assignment]).items():
            values.setdefault(key, []).append(value)
    return {key: each[0] if len(each) == 1 else each for key, each in values.items()}


def _items(text: str) -> list[str]:
    return text.split(",")


def _span(text: str) -> tuple[float, float]:
    try:
        start, stop = map(float, text.split(","))
    except ValueError:
        raise InputError(f"Expected START,STOP in seconds, as in -2,0, not {text!r}.") from None
    return start, stop


def _rates(text: str) -> list[float]:
    try:
        return [float(each) for each in text.split(",")]
    except ValueError:
        raise InputError(f"--frame-rate is in Hz, as in 7.5, not {text!r}.") from None


_Text, _Texts, _Paths = str | None, list[str] | None, list[Path] | None
_OPTIONS = {
    "alpha": _option(float | None, "--alpha", "P", "Threshold of the rank-sum test; 0.005."),
    "all_units": _option(bool, "--all-units", None, "Keep the units that never respond."),
    "resamples": _option(int | None, "--resamples", "N", "Draws of units; 0 also skips shuffles."),
    "columns": _option(_Texts, "--column", "ROLE=NAME", "Your name of a column or variable."),
    "days": _option(_Text, "--days", "D1,D2", "The day or date of each file."),
    "animals": _option(_Text, "--animals", "A1,A2", "The animal of each file."),
    "cohorts": _option(_Text, "--cohorts", "C1,C2", "The cohort of each file."),
    "round_days": _option(float | None, "--round-days", "STEP", "Pool calendars that differ."),
    "period": _option(float | None, "--period", "LENGTH", "Of a circular stimulus position."),
    "sheet": _option(_Text, "--sheet", "NAME", "Tables: the sheet of a workbook."),
    "encoding": _option(_Text, "--encoding", "NAME", "Tables: the encoding, if not Unicode."),
    "decimal": _option(_Text, "--decimal", "MARK", "Tables: the decimal mark, if ambiguous."),
    "dates": _option(_Text, "--dates", "ORDER", "Tables: dmy, mdy or ymd, if ambiguous."),
    "axes": _option(_Text, "--axes", "A1,A2", "Arrays: as day,stimulus,trial,unit or unit,frame."),
    "events": _option(_Paths, "--events", "TABLE", "Stimuli and onsets; once for each session."),
    "frame_rate": _option(_Text, "--frame-rate", "HZ", "Traces: one, or one for each session."),
    "signal": _option(_Text, "--signal", "NAME", "Traces: which to read, such as spks."),
    "neuropil": _option(float | None, "--neuropil", "SHARE", "suite2p: to subtract; 0.7."),
    "keep_rejected": _option(bool, "--keep-rejected", None, "Also read the rejected cells."),
    "intervals": _option(_Text, "--intervals", "NAME", "NWB: the table of trials."),
    "onset": _option(_Text, "--onset", "COLUMN", "The column of stimulus onsets."),
    "onset_in_trial": _option(bool, "--onset-in-trial", None, "NWB: onsets count from start_time."),
    "windows": _option(_Texts, "--window", "START,STOP", "Seconds from the onset; repeatable."),
    "baseline_window": _option(_Text, "--baseline-window", "START,STOP", "As in -2,0."),
    "relative": _option(bool, "--relative", None, "Each response over its baseline, less 1."),
    "where": _option(_Texts, "--where", "COLUMN=VALUE", "Keep only these; repeatable."),
    "match": _option(_Paths, "--match", "TABLE", "Tracked cells; one, or one for each animal."),
    "match_base": _option(int | None, "--match-base", "0|1", "The match table's first index."),
    "match_counts": _option(_Text, "--match-counts", "all|accepted", "The cells that it counts."),
    "same_units": _option(bool, "--same-units", None, "Equal ids are the same cell."),
}
_PARSERS: dict[str, Callable[[Any], Any]] = {
    "columns": _pairs,
    "where": _conditions,
    "cohorts": _items,
    "frame_rate": _rates,
    "match": lambda paths: paths[0] if len(paths) == 1 else paths,
    "days": _items,
    "animals": _items,
    "windows": lambda texts: [_span(text) for text in texts],
    "baseline_window": _span,
}


def with_reading_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the shared options to a command, which receives those given as ``**options``."""

    @wraps(command)
    def extended(**arguments: Any) -> None:
        for key in _OPTIONS:
            value = arguments.pop(key)
            if value is not None and value is not False:
                arguments[key] = _PARSERS[key](value) if key in _PARSERS else value
        command(**arguments)

    *own, _ = inspect.signature(command).parameters.values()
    shared = [
        inspect.Parameter(
            key,
            inspect.Parameter.KEYWORD_ONLY,
            default=False if option.__origin__ is bool else None,
            annotation=option,
        )
        for key, option in _OPTIONS.items()
    ]
    extended.__signature__ = inspect.Signature([*own, *shared])  # type: ignore[attr-defined]
    extended.__annotations__ = {each.name: each.annotation for each in [*own, *shared]}
    return extended
