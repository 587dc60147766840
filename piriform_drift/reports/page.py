"""The report: one self-contained page with the findings, the figures and the tables."""

import base64
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from piriform_drift import __version__
from piriform_drift.plots.plate import Plate
from piriform_drift.reports import tables
from piriform_drift.reports.verdict_grid import VerdictGrid

_MOST_LISTED = 12


def render_report(
    title: str,
    summary: Mapping[str, Any],
    plates: Sequence[Plate],
    images: Mapping[str, bytes],
    settings: Sequence[tuple[str, str]],
    extra: Mapping[str, tables.Rows] = {},
    answer: Sequence[str] = (),
    closing: Mapping[str, tables.Rows] = {},
    cautions: Sequence[str] | None = None,
    methods: Sequence[str] = (),
    grid: VerdictGrid | None = None,
) -> str:
    """Return the page. It opens with the paragraphs of `answer`, the first of which is its heading.

    The tables of `extra` are shown. Those of `closing` are folded away, and so are the notes that
    are not among the `cautions`. With `methods`, the settings are left out. A `grid` takes the
    place of the list of claims.
    """
    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    page = jinja2.Environment(loader=loader, autoescape=True).get_template("page.html")
    notes = [note for note in summary["notes"] if note not in answer]
    shown = notes if cautions is None else [note for note in cautions if note not in answer]
    metrics = {k: each for k, each in summary.get("metrics", {}).items() if _is_listed(each)}
    figures = [
        (plate, base64.b64encode(images[f"{plate.name}.png"]).decode(), number)
        for number, plate in enumerate(_in_reading_order(plates), 1)
    ]
    metric_header, metric_rows = tables.metric_rows(metrics)
    meanings = [metric.get("about", "") for metric in metrics.values()]
    return page.render(
        title=title,
        answer=answer,
        extra=extra,
        closing=closing,
        version=__version__,
        notes=shown,
        further_notes=[note for note in notes if note not in shown],
        methods=methods,
        claims_title=tables.claims_title(summary.get("changed_settings", False)),
        claims=[tables.claim_cells(claim) for claim in summary.get("claims", [])],
        grid=grid,
        metrics=([*metric_header, "meaning"], _extended(metric_rows, meanings)),
        figures=[each for each in figures if each[0].role != "supplement"],
        supplements=[each for each in figures if each[0].role == "supplement"],
        settings=(["key", "value"], [] if methods else settings),
    )


def _is_listed(metric: Mapping[str, Any]) -> bool:
    """Return whether a metric has values, and few enough to be read in a row."""
    values = np.ravel(np.array(metric["mean"], float))
    return bool(np.isfinite(values).any() and values.size <= _MOST_LISTED)


def _in_reading_order(plates: Sequence[Plate]) -> list[Plate]:
    """Put the main figure first, then the design, and then the other results."""
    main = [p for role in ("main", "result") for p in plates if p.role == role][:1]
    others = [plate for plate in plates if not any(plate is each for each in main)]
    return main + sorted(others, key=lambda plate: plate.role != "design")


def _extended(rows: list[list[str]], column: list[str]) -> list[list[str]]:
    return [[*row, cell] for row, cell in zip(rows, column, strict=True)]
