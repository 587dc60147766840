"""The claims of several models side by side: a row for each claim, and a column for each model."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import pandas as pd
from rich import box
from rich.constrain import Constrain
from rich.table import Table
from rich.text import Text

from piriform_drift.reports import tables
from piriform_drift.reports.claims import AGREES, DEPARTS, INCONCLUSIVE, Claim

#: What a verdict says of a model that is held against an experiment.
WORDS = {AGREES: "met", DEPARTS: "missed", INCONCLUSIVE: "undecided"}
#: More models than this do not fit across a page.
MOST_COLUMNS = 7


@dataclass(frozen=True)
class VerdictGrid:
    #: Each model's claims, by its label.
    models: Mapping[str, Sequence[Claim]]

    def rows(self) -> list[tuple[Claim, list[Claim | None]]]:
        """Return each claim as its first model has it, with every model's own, if it has one."""
        by_key = [{claim.key: claim for claim in own} for own in self.models.values()]
        first = {key: claim for own in reversed(by_key) for key, claim in own.items()}
        longest = sorted(by_key, key=len, reverse=True)
        keys = dict.fromkeys(key for own in longest for key in own)
        return [(first[key], [own.get(key) for own in by_key]) for key in keys]

    def cells(self) -> list[tuple[dict[str, str], list[dict[str, str]]]]:
        """Return the `rows` as text. A model without a claim has an empty cell."""
        return [(_cells(claim), [*map(_cells, own)]) for claim, own in self.rows()]

    def frame(self) -> pd.DataFrame:
        """Return a line for each model and claim."""
        return pd.DataFrame(
            {"model": label, "key": c.key, "claim": c.name, "outcome": WORDS[c.verdict]}
            | dict(zip(("measured", "low", "high"), _numbers(c), strict=True))
            | {"unit": c.unit, "published": c.published, "rule": c.rule}
            for label, claims in self.models.items()
            for c in claims
        )

    def lines(self) -> Iterator[Any]:
        """Yield the grid for a terminal, with each claim's rule under its name."""
        grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=0, leading=1)
        grid.add_column("")
        for label in self.models:
            grid.add_column(Text(label.replace("-", "-\n", 1)), overflow="fold", min_width=13)
        for claim, own in self.cells():
            name = Text.assemble(claim["claim"], (f"\n{claim['published']}", "dim"))
            grid.add_row(name, *map(_in_terminal, own))
        yield Constrain(grid, tables.WIDTH)
        yield Text()


def _cells(claim: Claim | None) -> dict[str, str]:
    return tables.claim_cells(asdict(claim)) | {"outcome": WORDS[claim.verdict]} if claim else {}


def _numbers(claim: Claim) -> list[Any]:
    return [claim.measured, *(claim.interval or (None, None))]


def _in_terminal(cells: dict[str, str]) -> Text:
    if not cells:
        return Text()
    interval = cells["95% interval"].replace(" to ", "…").replace("n/a", "")
    outcome = cells["outcome"], tables.VERDICT_COLOURS[cells["verdict"]]
    return Text.assemble(outcome, f"\n{cells['measured']}\n", (interval, "dim"))
