"""Find all that is wrong with the rows of a table of sessions, before any recording is read."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from piriform_drift.errors import InputError, ListOfProblems, counted
from piriform_drift.readers.formats import format_of
from piriform_drift.readers.options import ReadOptions
from piriform_drift.readers.parse_values import clean, folded
from piriform_drift.readers.recording_list import ListedRecording
from piriform_drift.readers.sessions.events import Events, count_labels, given_labels
from piriform_drift.readers.sessions.suite2p import has_frame_rate
from piriform_drift.readers.sources import behaviour_of, events_of
from piriform_drift.readers.tracking.tables import read_match_table

_MOST_LISTED = 100
_FOLDERS = ("suite2p", "Kilosort")


@dataclass
class Problems:
    """What is wrong with a table."""

    name: str
    rows: dict[str, list[int]] = field(default_factory=dict)
    #: The (row, column) of the cells that cannot be used. Nothing is inferred from those.
    cells: set[tuple[int, str]] = field(default_factory=set)

    def add(self, row: int, message: str, column: str = "") -> None:
        if row not in (rows := self.rows.setdefault(message, [])):
            rows.append(row)
        self.cells.add((row, column))

    def refuse(self) -> None:
        """Raise one error that lists every problem by row, if there is any."""
        lines = [
            f"  row{'s' * (len(rows) > 1)} {', '.join(map(str, sorted(rows)))}: {message}"
            for message, rows in sorted(self.rows.items(), key=lambda each: min(each[1]))
        ]
        if len(lines) > _MOST_LISTED:
            lines[_MOST_LISTED:] = [f"  and {len(lines) - _MOST_LISTED} more."]
        if lines:
            heading = f"{self.name} has {counted(len(self.rows), 'problem')}:"
            raise ListOfProblems("\n".join([heading, *lines]))


@dataclass(frozen=True)
class _Row:
    """A recording, with what its format and its events show."""

    number: int
    recording: ListedRecording
    #: Empty if the path is wrong.
    format: str
    #: Its animal, field and day, where the table or the options give them.
    labels: dict[str, object]
    #: Which of the animal and the day only the table can give.
    needs: set[str]

    @property
    def is_session(self) -> bool:
        options = self.recording.options
        return bool(options.events or options.behaviour) or self.format in (*_FOLDERS, "NWB")

    def key(self, *roles: str) -> tuple[str, ...]:
        return tuple(folded(clean(self.labels.get(role, ""))) for role in roles)


def check_rows(
    recordings: Mapping[int, ListedRecording], layout: ReadOptions, problems: Problems
) -> None:
    """Add what is wrong with each row, and with the rows of each animal and field."""
    known: dict[object, Events | InputError] = {}
    rows = [_check_row(number, each, known, problems) for number, each in recordings.items()]
    if any("animal" in row.labels for row in rows):
        for row in (row for row in rows if "animal" in row.needs):
            problems.add(row.number, "the animal is empty, and other rows have one.")
        rows = [row for row in rows if "animal" in row.labels]
    else:
        # Files that name their animals may be of different ones.
        rows = [row for row in rows if "animal" in row.needs]
    for own in _grouped(rows, "animal"):
        has_cohorts = any(each.options.cohorts for each in recordings.values())
        _check_animal(own, has_cohorts, problems)
    for own in _grouped(rows, "animal", "field"):
        _check_days(own, problems)
        _check_match(own, rows, layout, problems)


def _grouped(rows: list[_Row], *roles: str) -> Iterator[list[_Row]]:
    groups = defaultdict(list)
    for row in rows:
        groups[row.key(*roles)].append(row)
    return iter(groups.values())


def _check_row(
    number: int,
    recording: ListedRecording,
    known: dict[object, Events | InputError],
    problems: Problems,
) -> _Row:
    """Check one row by itself. `known` keeps the events, which many rows may share."""
    options, labels = recording.options, given_labels(recording.options)
    kind = "" if (number, "path") in problems.cells else format_of(recording.source).name
    if kind in _FOLDERS and not (options.events or options.behaviour):
        problems.add(number, f"a {kind} folder needs events or behaviour.")
    if kind in ("Kilosort", "NWB") and options.frame_rate:
        problems.add(number, f"{kind} has its own clock, so leave the frame rate empty.")
    if kind == "Kilosort" and options.signal:
        problems.add(number, "Kilosort holds only spikes, so leave the signal empty.")
    lacks_rate = not options.frame_rate and (number, "frame_rate") not in problems.cells
    if kind == "suite2p" and lacks_rate and not has_frame_rate(recording.source):
        problems.add(number, "a suite2p folder needs a frame rate.")
    needs: set[str] = set()
    if kind != "NWB" and (kind in _FOLDERS or options.events or options.behaviour):
        needs = {"animal", "day"} - labels.keys()
    if options.events and (number, "events") not in problems.cells:
        try:
            events = _shared_events(recording, known)
            if (number, "day") not in problems.cells:
                events = events.of_recording(recording.name, labels)
        except InputError as error:
            problems.add(number, str(error))
        else:
            # An array that is cut into trials may hold several animals.
            if events.onsets is None and events.frames is None and kind not in _FOLDERS:
                needs = set()
            elif kind == "arrays" and lacks_rate and recording.source.suffix == ".npy":
                problems.add(number, "the traces in an npy file need a frame rate.")
            elif "animal" in needs and count_labels(events.owners.get("animal", [])) > 1:
                problems.add(number, f"the animal is empty, and {events.name} has several.")
            needs -= events.owners.keys()
    if options.behaviour and {(number, "behaviour"), (number, "day")}.isdisjoint(problems.cells):
        try:
            behaviour = behaviour_of(recording.name, options)
        except InputError as error:
            problems.add(number, str(error))
        else:
            if behaviour.position is None and not options.events and kind != "NWB":
                problems.add(number, f"{behaviour.name} has no position, so events are needed.")
            elif kind == "arrays" and lacks_rate and recording.source.suffix == ".npy":
                problems.add(number, "the traces in an npy file need a frame rate.")
    return _Row(number, recording, kind, labels, needs)


def _shared_events(recording: ListedRecording, known: dict[object, Events | InputError]) -> Events:
    source = recording.options.events[0]
    key = source if isinstance(source, str | Path) else id(source), bool(recording.options.fields)
    if key not in known:
        try:
            known[key] = events_of(recording.name, recording.options)
        except InputError as error:
            known[key] = error
    if isinstance(found := known[key], InputError):
        raise found
    return found


def _check_animal(rows: list[_Row], has_cohorts: bool, problems: Problems) -> None:
    """Check that an animal has one cohort, and a field in all of its rows or in none."""
    cohorts = {row.number: row.recording.options.cohorts for row in rows}
    labels = {folded(clean(each[0])): each[0] for each in cohorts.values() if len(each) == 1}
    for row in rows:
        if len(labels) > 1:
            problems.add(
                row.number, f"one animal has the cohorts {', '.join(map(str, labels.values()))}."
            )
        if has_cohorts and not any(cohorts.values()) and row.format in _FOLDERS:
            problems.add(row.number, "the cohort is empty, and other animals have one.")
        if "field" not in row.labels and any("field" in other.labels for other in rows):
            problems.add(row.number, "the field is empty, and other rows of this animal have one.")


def _check_days(rows: list[_Row], problems: Problems) -> None:
    """Check that the rows of one animal and field are different sessions."""
    first: dict[object, int] = {}
    for row in (row for row in rows if (row.number, "day") not in problems.cells):
        if "day" in row.needs and len(rows) > 1:
            problems.add(row.number, "the day is empty.")
        elif row.recording.source is not None:
            # Tables of responses may each hold a part of one day.
            is_whole_day = row.is_session and "day" in row.labels
            key = (
                row.key("day"),
                None
                if is_whole_day
                else (row.recording.source, *map(str, row.recording.options.events)),
            )
            if first.setdefault(key, row.number) != row.number:
                problems.add(
                    row.number,
                    f"it has the same animal, day and field as row {first[key]}. If it holds other "
                    "cells, give each row a 'field'.",
                )


def _check_match(
    own: list[_Row], rows: list[_Row], layout: ReadOptions, problems: Problems
) -> None:
    """Check that the sessions of one animal and field can be joined."""
    tables = {row.recording.match for row in own}
    if tables == {None}:
        is_told = layout.match is not None or layout.same_units or "unit" in layout.columns
        is_numbered_afresh = any(row.format in (*_FOLDERS, "NWB") for row in own)
        if is_numbered_afresh and not is_told and len({row.recording.name for row in own}) > 1:
            for row in own:
                problems.add(
                    row.number,
                    "the sessions need a 'match', or --same-units if equal ids are the same cell.",
                )
        return
    # Which sessions a table for a pair is about may take their responses to decide.
    sharing = [row for row in rows if row.recording.match in tables]
    is_sound = all(
        {(row.number, "match"), (row.number, "path")}.isdisjoint(problems.cells) for row in own
    )
    if (
        len(tables) == 1
        and len(sharing) == len(own)
        and is_sound
        and all(row.is_session for row in own)
    ):
        days = [day for row in own for day in row.recording.options.days]
        try:
            read_match_table(
                tables.pop(), [row.recording.name for row in own], replace(layout, days=days)
            )
        except InputError as error:
            for row in own:
                problems.add(row.number, str(error))
