"""The table that says what was read of each session."""

from collections.abc import Sequence
from pathlib import Path

from piriform_drift.readers.overview import SessionRead
from piriform_drift.reports.tables import Rows, number

_MOST_LISTED = 60


def session_rows(sessions: Sequence[SessionRead]) -> Rows:
    """Return a row for each session, without the columns that tell nothing about any session."""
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
    """Return the sources without the folders that all share, which would only widen the table."""
    paths = [Path(each.source or "").parts for each in sessions]
    shared = 0
    while len(set(paths)) > 1 and len({parts[: shared + 1] for parts in paths}) == 1:
        shared += 1
    return [str(Path(*parts[shared:])) if parts else None for parts in paths]
