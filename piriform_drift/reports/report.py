"""What runs, analyses, comparisons and fits have in common: an answer, a summary and a page."""

from abc import abstractmethod
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

from piriform_drift.analysis.single_cells import unit_table
from piriform_drift.analysis.summary import summarize
from piriform_drift.paths import user_path
from piriform_drift.plots.plate import Plate
from piriform_drift.reports import tables, terminal
from piriform_drift.reports.claims import Claim, Claims
from piriform_drift.reports.figure_pool import FigurePool
from piriform_drift.reports.verdict_grid import VerdictGrid
from piriform_drift.storage import files, report_folder

PAGE = "report.html"


class Report(tables.Printable):
    """What was found, with its numbers and figures. Print it for the answer.

    Attributes
    ----------
    responses
        The labelled responses, as in ``responses.nc``. Comparisons and fits have none.
    folder
        Where the report is stored, if anywhere.
    """

    title: str
    responses: xr.Dataset
    folder: Path | None = None
    #: The metrics in the table of main numbers. If empty, all that are single numbers.
    headline: tuple[str, ...] = ()
    #: Whether the claims are judged on other settings than the paper's.
    changed_settings = False

    @abstractmethod
    def _draw(self) -> Iterator[Plate]: ...

    def _measure(self) -> xr.Dataset:
        return xr.Dataset()

    def _judge(self) -> list[Claim]:
        return []

    def _write_data(self, folder: Path) -> None:
        """Write any files beside the summary, the figures and the page."""

    def opening(self) -> list[str]:
        """Return the paragraphs that open the report. The first is its heading: the finding."""
        return []

    def opening_tables(self) -> dict[str, tables.Rows]:
        """Return the tables, by title, that follow the claims."""
        return {}

    def verdict_grid(self) -> VerdictGrid | None:
        """Return the claims of several models side by side, to stand in place of their list."""
        return None

    def closing_tables(self) -> dict[str, tables.Rows]:
        """Return the tables, by title, that are folded away after the figures."""
        return {}

    def methods(self) -> list[str]:
        """Return paragraphs on the methods. On the page they take the place of the settings."""
        return []

    def cautions(self) -> list[str]:
        """Return those of the `notes` that bear on the finding. The page folds the others away."""
        minor = set(str(self.metrics.attrs.get("minor_notes", "")).splitlines())
        return [note for note in self.notes if note not in minor]

    def settings(self) -> list[tuple[str, str]]:
        """Return the settings that the report lists."""
        return []

    @cached_property
    def metrics(self) -> xr.Dataset:
        """Every metric, for every animal."""
        # With one thread, BLAS sums in the same order on any number of cores.
        with threadpool_limits(1):
            return self._measure()

    @cached_property
    def claims(self) -> Claims:
        """The paper's claims beside the measured values. Index it by a claim's key or name."""
        return Claims(self._judge())

    @cached_property
    def notes(self) -> list[str]:
        """What could not be computed, and what to read with care."""
        return str(self.metrics.attrs.get("notes", "")).splitlines()

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The content of ``summary.json``."""
        return {"format_version": files.FORMAT_VERSION, **self._summary(), "notes": self.notes}

    @cached_property
    def units(self) -> pd.DataFrame:
        """A row for each cell, as in ``units.csv``. It needs repeated trials of several stimuli."""
        return unit_table(getattr(self, "responses", xr.Dataset()), self.metrics)

    def _summary(self) -> dict[str, Any]:
        return {
            "metrics": summarize(self.metrics),
            "claims": [asdict(claim) for claim in self.claims],
            "changed_settings": self.changed_settings,
        }

    def _main_numbers(self) -> dict[str, tables.Rows]:
        metrics = self.summary.get("metrics", {})
        shown = {name: metrics[name] for name in self.headline if name in metrics} or {
            name: metric for name, metric in metrics.items() if not isinstance(metric["mean"], list)
        }
        header, rows = tables.main_rows(shown)
        return {"Main numbers": (header, rows)} if rows else {}

    def plates(self) -> list[Plate]:
        """Draw the figures, each with its ``name``, ``caption`` and matplotlib ``figure``."""
        from piriform_drift.plots.style import paper_style

        with paper_style():
            return list(self._draw())

    def write(self, folder: str | Path, figures: bool = True) -> list[Path]:
        """Write the summary, the figures and the page into `folder`, and return the figures."""
        from piriform_drift.reports.page import render_report

        folder, pool = user_path(folder), FigurePool()
        # On matrices this small, BLAS's further threads only spin on the cores that save figures.
        with threadpool_limits(1), pool if figures else nullcontext():
            _ = self.metrics
            try:
                if figures:
                    # Each figure is saved as soon as it is drawn, unless a subclass has its own.
                    pool.add(self._draw if type(self).plates is Report.plates else self.plates)
            except Exception:
                # The numbers outlast a figure that cannot be drawn. Ctrl-C does not wait for them.
                self._write_numbers(folder)
                raise
            self._write_numbers(folder)  # Meanwhile the other cores save the figures.
            images = pool.images()
        for name, image in images.items():
            files.write_atomically(folder / "figures" / name, image)
        page = render_report(
            self.title,
            self.summary,
            pool.plates,
            images,
            self.settings(),
            self.opening_tables() | self._main_numbers(),
            self.opening(),
            self.closing_tables(),
            self.cautions(),
            self.methods(),
            self.verdict_grid(),
        )
        files.write_atomically(folder / PAGE, page)
        return [folder / "figures" / name for name in images]

    def _write_numbers(self, folder: Path) -> None:
        self._write_data(folder)
        if "cell_reliability" in self.metrics:
            files.write_atomically(folder / "units.csv", files.to_csv(self.units))
        files.write_json(folder / "summary.json", self.summary)

    def keep(self, folder: Path, inputs: str, figures: bool) -> None:
        """Write into a `folder` that is empty or holds a report on the same `inputs`."""
        with report_folder.claimed(folder, inputs):
            self.write(folder, figures)
        self.folder = folder

    def renderables(self) -> Iterator[Any]:
        """Yield what ``print`` shows: the finding, a line for each claim, and where to look."""
        opening = self.opening() or [self.title]
        yield from terminal.paragraphs(opening)
        grid = self.verdict_grid()
        yield from grid.lines() if grid else terminal.claim_lines(self.claims)
        yield from terminal.note_lines([note for note in self.cautions() if note not in opening])
        yield from terminal.where_to_look(self._page())

    def in_full(self) -> tables.Printable:
        """Return the answer with all its tables, reasons and notes, to print."""
        parts: list[Any] = list(terminal.paragraphs(self.opening() or [self.title]))
        titled = self.opening_tables() | self._main_numbers() | self.closing_tables()
        if self.claims:
            rows = tables.claim_rows(self.summary["claims"])
            titled[tables.claims_title(self.changed_settings)] = rows
        for title, (header, cells) in titled.items():
            if header[-1] == "meaning":  # A terminal has no room for it.
                header, cells = header[:-1], [row[:-1] for row in cells]
            parts.append(tables.table(title, header, cells, whole=int(header[0] == "metric")))
        reasons = [f"{claim.name}: {claim.reason}" for claim in self.claims if claim.reason]
        parts += map(tables.line, reasons + self.notes + self.methods())
        if page := self._page():
            parts += terminal.where_to_look(page)
        return tables.Printout(parts)

    def _page(self) -> Path | None:
        """Return the stored page, if there is one."""
        return self.folder / PAGE if self.folder and (self.folder / PAGE).is_file() else None
