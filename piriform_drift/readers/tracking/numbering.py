"""Work out how a match table numbers the units: from 0 or 1, and which of them it counts."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from piriform_drift.errors import InputError
from piriform_drift.readers.measurements import Roster
from piriform_drift.readers.options import ReadOptions
from piriform_drift.readers.parse_values import folded
from piriform_drift.readers.tracking.likeness import Likeness, MeanResponses, likeness
from piriform_drift.readers.tracking.tables import MatchTable

#: For each session, the cell that each of its units is.
Cells = list[dict[str, str]]


@dataclass(frozen=True)
class Numbering:
    base: int
    #: ``ids`` if entries are the units' own labels. Otherwise they are positions among ``all``
    #: units, the ``accepted`` ones, or those accepted ``earlier``, before the last curation.
    counts: str

    def __str__(self) -> str:
        if self.counts == "ids":
            return "the units' ids" if self.base == 0 else "the units' ids plus 1"
        cells = (
            "the cells accepted before curation"
            if self.counts == "earlier"
            else f"{self.counts} cells"
        )
        return f"positions among {cells}, counted from {self.base}"

    def units(self, roster: Roster) -> dict[str, str]:
        """Return the unit that each possible entry stands for."""
        if self.counts == "ids" and self.base == 0:
            return {folded(label): label for label in roster.ids}
        if self.counts == "ids":
            return {str(int(label) + 1): label for label in roster.ids if label.isdecimal()}
        counted = roster.accepted | (self.counts == "all")
        if self.counts == "earlier" and roster.accepted_earlier is not None:
            counted = roster.accepted_earlier
        rows = np.flatnonzero(counted).tolist()
        return {str(k + self.base): roster.ids[row] for k, row in enumerate(rows)}


def apply(
    numbering: Numbering, table: MatchTable, rosters: Sequence[Roster], names: Sequence[str]
) -> Cells:
    """Return the cells under this numbering, or say why the table cannot be using it."""
    found = []
    for k, (column, roster, name) in enumerate(zip(table.entries, rosters, names, strict=True)):
        units, short = numbering.units(roster), Path(name).name if Path(name).is_file() else name
        if table.sizes and table.sizes[k] != len(units):
            raise InputError(
                f"{table.name} has {table.sizes[k]} ROIs for {short}, which has "
                f"{len(roster.ids)}, of which {roster.accepted.sum()} are accepted. If cells were "
                "accepted or rejected since it was made, undo that or match them again."
            )
        # In 'combined', only the ROIs of the first plane keep their numbers.
        plane = "plane0" if roster.plane == "combined" else roster.plane
        if table.plane and re.fullmatch(r"plane\d+", plane) and plane != table.plane:
            raise InputError(
                f"{table.name} counts the ROIs of {table.plane} alone. Give that plane's own "
                f"folder in place of {name}."
            )
        cells, seen = {}, set()
        for entry, row in column:
            if numbering.base == 1 and entry == "0":
                continue
            where = (
                table.name if table.tool in ("ROICaT", "UnitMatch") else f"{table.name}, row {row}"
            )
            if folded(entry) not in units:
                raise InputError(f"{where}: it lists a unit '{entry}' that {name} does not have.")
            if folded(entry) in seen:
                raise InputError(f"{where}: unit {entry} of {short} is listed twice.")
            seen.add(folded(entry))
            cells[units[folded(entry)]] = str(row)
        if not cells:
            raise InputError(f"{table.name} lists no unit of {short}.")
        found.append(cells)
    return found


def choose(
    table: MatchTable,
    rosters: Sequence[Roster],
    names: Sequence[str],
    tunings: Sequence[MeanResponses],
    layout: ReadOptions,
) -> tuple[Numbering, Cells, bool]:
    """Return the numbering, its cells, and whether it took the responses to decide."""
    fitting: dict[Numbering, Cells] = {}
    errors: dict[int, InputError] = {}
    for numbering in _possible(table, rosters, layout):
        try:
            cells = apply(numbering, table, rosters, names)
        except InputError as error:
            errors.setdefault(numbering.base, error)
            continue
        if cells not in fitting.values():
            fitting[numbering] = cells
    if not fitting:
        first, *others = dict.fromkeys(map(str, errors.values()))
        raise InputError(f"{first} Nor can it count from 1: {others[0]}" if others else first)
    if len(fitting) == 1:
        return *next(iter(fitting.items())), False

    scores = {numbering: overall(tunings, cells) for numbering, cells in fitting.items()}
    best, second, *_ = sorted(scores, key=lambda numbering: -scores[numbering].z)
    evident = _evident(table, fitting, rosters)
    if evident and not scores[best].is_far_above(scores[evident]):
        return evident, fitting[evident], False
    if scores[best].is_far_above(scores[second]):
        return best, fitting[best], True
    flags = []
    if len({numbering.base for numbering in fitting}) > 1:
        flags.append("--match-base 0 or 1")
    kinds = {numbering.counts for numbering in fitting}
    if len(kinds) > 1:
        choices = "all, accepted or earlier" if "earlier" in kinds else "all or accepted"
        flags.append(f"--match-counts {choices}")
    raise InputError(
        f"The entries of {table.name} may be {', or '.join(map(str, fitting))}, and the responses "
        f"do not show which. Give {' and '.join(flags)}."
    )


def overall(tunings: Sequence[MeanResponses], cells: Cells) -> Likeness:
    """Return the likeness of the matched cells, summed over successive sessions."""
    pairs = zip(pairwise(tunings), pairwise(cells), strict=True)
    return sum((likeness(*sessions, own) for sessions, own in pairs), Likeness())


def _possible(table: MatchTable, rosters: Sequence[Roster], layout: ReadOptions) -> list[Numbering]:
    base = table.base if layout.match_base is None else layout.match_base
    counts = layout.match_counts or table.counts
    # Where gaps mark the cells that were not found, 0 does not, and so it is an index.
    if base is None and table.has_gaps and _has_zero(table):
        base = 0
    kinds = [counts] if counts else ["ids", "all", "accepted"]
    if table.tool and not counts:
        kinds = ["all", "accepted"]
    # A table of responses may hold only some ROIs, under the numbers that they had in suite2p.
    if table.tool == "track2p" and not layout.match_counts and not all(map(_counts_up, rosters)):
        kinds = ["ids", "all"]
    is_recurated = any(roster.accepted_earlier is not None for roster in rosters)
    if is_recurated and "accepted" in kinds and not layout.match_counts:
        # ROIMatchPub reads Fall.mat, whatever the GUI has changed since.
        kinds = ["earlier", *kinds] if table.tool == "ROIMatchPub" else [*kinds, "earlier"]
    # If it counted as many cells as there are ROIs, all were accepted when it ran.
    if table.tool == "ROIMatchPub" and table.sizes and not layout.match_counts:
        kinds.append("all")
    return [Numbering(b, kind) for b in ((0, 1) if base is None else (base,)) for kind in kinds]


def _has_zero(table: MatchTable) -> bool:
    return any(entry == "0" for column in table.entries for entry, _ in column)


def _counts_up(roster: Roster) -> bool:
    return roster.ids == [str(k) for k in range(len(roster.ids))]


def _evident(
    table: MatchTable, fitting: dict[Numbering, Cells], rosters: Sequence[Roster]
) -> Numbering | None:
    """Return the numbering that the table's entries show by themselves, if any."""
    if table.tool == "ROIMatchPub":
        return next(iter(fitting))
    evident = [n for n in fitting if _is_evident(n, table, fitting[n], rosters)]
    # A curator may have accepted as many cells as they rejected.
    if {"accepted", "earlier"} <= {numbering.counts for numbering in evident}:
        return None
    return next(iter(evident), None)


def _is_evident(
    numbering: Numbering, table: MatchTable, cells: Cells, rosters: Sequence[Roster]
) -> bool:
    """Return whether the table's entries show this numbering, without the responses."""
    pairs = list(zip(cells, rosters, strict=True))
    if all(len(own) == len(numbering.units(roster)) for own, roster in pairs):
        return True  # It lists every unit once, as CellReg and CaImAn do.
    accepted = [{r.ids[k] for k in np.flatnonzero(r.accepted)} for r in rosters]
    if numbering.counts in ("accepted", "earlier") or any(
        own.keys() - good for own, good in zip(cells, accepted, strict=True)
    ):
        return False
    if table.base is not None:
        return True
    own_labels = numbering.counts == "ids" and not all(map(_counts_up, rosters))
    return numbering.base == 0 and (own_labels or _has_zero(table))
