"""What runs, sweeps and analyses of recordings have in common: a summary, a table, a report."""

from abc import abstractmethod
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from typing import Any

import xarray as xr
from threadpoolctl import threadpool_limits

from piriform_drift.analysis.summary import summarize
from piriform_drift.engine.spare_cores import SpareCores
from piriform_drift.experiment.claims import Claim
from piriform_drift.plots import tables
from piriform_drift.plots.plate import Plate
from piriform_drift.plots.rendering import SAVING_MODULE, collect_images, offer_plates
from piriform_drift.storage import files

# A worker needs as much memory again for the responses that it measures.
_MOST_BYTES_SHARED = 100e6


class Findings(tables.Printable):
    """Labelled responses and what was measured on them. Print it for the main numbers.

    Attributes
    ----------
    responses
        The labelled responses, as in ``responses.nc``.
    folder
        Where the findings are stored, if anywhere.
    """

    title: str
    responses: xr.Dataset
    folder: Path | None = None
    #: The metrics to print. If empty, all that are single numbers.
    headline: tuple[str, ...] = ()
    #: Whether the claims are judged on other settings than the paper's.
    changed_settings = False

    @abstractmethod
    def _measure(self) -> xr.Dataset: ...

    @abstractmethod
    def _draw(self) -> Iterator[Plate]: ...

    def _judge(self) -> list[Claim]:
        return []

    def _measure_on(self, cores: SpareCores) -> None:
        """Get the `metrics` sooner, if a part of the work can be left to another core."""

    def _write_data(self, folder: Path) -> None:
        """Write any files beside the summary, the figures and the report."""

    def settings(self) -> list[tuple[str, str]]:
        """Return the settings that the report lists."""
        return []

    def opening(self) -> list[str]:
        """Return the paragraphs that open the report: what was done, and what was found."""
        return []

    def opening_tables(self) -> dict[str, tables.Rows]:
        """Return the tables, by title, that stand before the metrics."""
        return {}

    @cached_property
    def metrics(self) -> xr.Dataset:
        """Every metric, for every animal."""
        # With one thread, BLAS sums in the same order on any number of cores.
        with threadpool_limits(1):
            return self._measure()

    @cached_property
    def claims(self) -> list[Claim]:
        """The paper's claims beside the measured values."""
        return self._judge()

    @property
    def notes(self) -> list[str]:
        """What could not be computed, and what to read with care."""
        return str(self.metrics.attrs.get("notes", "")).splitlines()

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The content of ``summary.json``."""
        return {
            "format_version": files.FORMAT_VERSION,
            "metrics": summarize(self.metrics),
            "claims": [asdict(claim) for claim in self.claims],
            "changed_settings": self.changed_settings,
            "notes": self.notes,
        }

    def plates(self) -> list[Plate]:
        """Draw the figures, each with its ``name``, ``caption`` and matplotlib ``figure``."""
        from piriform_drift.plots.style import paper_style

        with paper_style():
            return list(self._draw())

    def write(self, folder: Path, figures: bool = True) -> list[Path]:
        """Write the summary, the figures and the report into `folder`; return the figures."""
        from piriform_drift.plots.report import render_report

        # On matrices this small, BLAS's further threads only spin on the cores that save figures.
        with threadpool_limits(1), SpareCores(SAVING_MODULE) if figures else nullcontext() as cores:
            # A worker that has only just started would hold up the analysis with its imports.
            if cores and cores.had_head_start and self.responses.nbytes < _MOST_BYTES_SHARED:
                self._measure_on(cores)
            _ = self.metrics
            # Each figure is saved as soon as it is drawn, unless a subclass chooses its own.
            draw = self._draw if type(self).plates is Findings.plates else self.plates
            try:
                offered = offer_plates(cores, draw) if cores else []
            except Exception:
                # The numbers outlast a figure that cannot be drawn. Ctrl-C does not wait for them.
                self._write_numbers(folder)
                raise
            self._write_numbers(folder)  # Meanwhile the other cores save the figures.
            plates, images = [plate for plate, _ in offered], collect_images(offered)
        for name, image in images.items():
            files.write_atomically(folder / "figures" / name, image)
        page = render_report(
            self.title,
            self.summary,
            plates,
            images,
            self.settings(),
            self.opening_tables(),
            self.opening(),
        )
        files.write_atomically(folder / "report.html", page)
        return [folder / "figures" / name for name in images]

    def _write_numbers(self, folder: Path) -> None:
        self._write_data(folder)
        files.write_json(folder / "summary.json", self.summary)

    def renderables(self) -> Iterator[Any]:
        metrics = self.summary["metrics"]
        shown = {name: metrics[name] for name in self.headline if name in metrics}
        scalars = {
            k: metric for k, metric in metrics.items() if not isinstance(metric["mean"], list)
        }
        for title, rows in self.opening_tables().items():
            yield tables.table(title, *rows)
        yield tables.table(self.title, *tables.metric_rows(shown or scalars), whole=1)
        if self.claims:
            title = tables.claims_title(self.changed_settings)
            yield tables.table(title, *tables.claim_rows(self.summary["claims"]))
        reasons = [f"{claim.name}: {claim.reason}" for claim in self.claims if claim.reason]
        yield from map(tables.line, reasons + self.notes)
        if self.folder:
            yield tables.line(f"Results are in {self.folder}")
