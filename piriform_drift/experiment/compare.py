"""Put runs and recordings side by side."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from piriform_drift.analysis.curves import (
    MEASURES,
    Curve,
    at_equal_drift,
    curves_of,
    field_turnover,
)
from piriform_drift.analysis.drift import drift_metrics
from piriform_drift.analysis.resampling import bootstrap
from piriform_drift.analysis.summary import as_json
from piriform_drift.analysis.tuning import has_positions
from piriform_drift.errors import InputError
from piriform_drift.experiment.analyze import examine
from piriform_drift.experiment.findings import Findings
from piriform_drift.plots import tables
from piriform_drift.plots.plate import Plate
from piriform_drift.storage import files, report_folder
from piriform_drift.storage.recordings import Source

_MOST_SOURCES = 8


class Comparison(tables.Printable):
    """The same measures of drift in several runs and recordings. Print it for the table.

    Attributes
    ----------
    curves
        By source and measure: the mean and its 95% interval against the interval between days.
    notes
        What could not be measured, and what to read with care.
    """

    def __init__(self, curves: Mapping[str, Mapping[str, Curve]], notes: list[str]) -> None:
        self.curves, self.notes = curves, notes
        self.folder: Path | None = None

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

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The content of ``summary.json``."""
        level, matched = at_equal_drift(self.curves)

        return {
            "format_version": files.FORMAT_VERSION,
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
            "equal_drift_correlation": as_json(level),
            "notes": self.notes,
        }

    def plates(self) -> list[Plate]:
        """Draw the figure."""
        from piriform_drift.plots.comparison import comparison_plate
        from piriform_drift.plots.style import paper_style

        with paper_style():
            return [comparison_plate(self.curves)]

    def write(self, folder: Path, figures: bool = True) -> None:
        """Write the summary, the table, the figure and the report into `folder`."""
        from piriform_drift.plots.report import render_figures, render_report

        files.write_json(folder / "summary.json", self.summary)
        files.write_atomically(folder / "comparison.csv", files.to_csv(self.table))
        plates = self.plates() if figures else []
        images = render_figures(plates) if plates else {}
        for name, image in images.items():
            files.write_atomically(folder / "figures" / name, image)
        summary = {"claims": [], "metrics": {}, "notes": self.notes}
        page = render_report("Comparison", summary, plates, images, [], self._tables())
        files.write_atomically(folder / "report.html", page)

    def renderables(self) -> Iterator[Any]:
        for title, rows in self._tables().items():
            yield tables.table(title, *rows)
        yield from map(tables.line, self.notes)
        if self.folder:
            yield tables.line(f"Results are in {self.folder}")

    def _tables(self) -> dict[str, tables.Rows]:
        header, (level, matched) = (
            ["source", "interval", *MEASURES.values()],
            at_equal_drift(self.curves),
        )
        longest, equal = [], []
        for source, curves in self.curves.items():
            last, unit = curves["correlation"].interval[-1], curves["correlation"].time_unit
            cells = [_cell(curves.get(measure), last) for measure in MEASURES]
            longest.append([source, f"{last:g} {unit}s", *cells])
            gap, *values = (tables.number(matched[source].get(k)) for k in ("interval", *MEASURES))
            equal.append([source, f"{gap} {unit}s" if matched[source] else gap, *values])
        found = {"At each source's longest interval, with 95% intervals": (header, longest)}
        if sum(map(bool, matched.values())) > 1:
            found[f"At equal drift: where the correlation has fallen to {level:.3g}"] = (
                header,
                equal,
            )
        return found


def _cell(curve: Curve | None, interval: float) -> str:
    if curve is None or curve.interval[-1] != interval:
        return "n/a"
    mean, low, high = (tables.number(values[-1]) for values in (curve.mean, curve.low, curve.high))
    text = mean if np.isnan(curve.low[-1]) else f"{mean} ({low} to {high})"
    return f"{text}, uncorrected" if curve.uncorrected else text


def compare(
    *sources: Source | Findings,
    labels: Sequence[str] = (),
    out: str | Path | None = None,
    figures: bool = True,
    resamples: int | None = None,
    **options: Any,
) -> Comparison:
    """Compare how runs and recordings drift.

    Parameters
    ----------
    sources
        Each is one experiment: a run or an analysis, the folder of either, or one recording.
    labels
        A name for each source. By default, that of its file or folder.
    out, figures, resamples, options
        As for `analyze`.
    """
    if not 1 <= len(sources) <= _MOST_SOURCES:
        raise InputError(f"Compare from 1 to {_MOST_SOURCES} sources, not {len(sources)}.")
    if labels and not len(labels) == len(set(labels)) == len(sources):
        raise InputError(f"Give a different label to each of the {len(sources)} sources.")
    if out is not None:
        report_folder.check_free(Path(out))
    analyses = [examine([source], resamples=resamples, **options) for source in sources]
    names = list(labels) or _names(sources, [each.title for each in analyses])
    curves, notes = {}, []
    for name, responses in zip(names, (each.responses for each in analyses), strict=True):
        metrics = drift_metrics(responses, brief=True)
        if "turnover_by_interval" not in metrics and has_positions(responses):
            metrics["turnover_by_interval"] = field_turnover(responses)
            metrics.attrs["notes"] += (
                "\nTurnover counts responses above the fields' threshold instead."
            )
        intervals, how = bootstrap(responses, metrics, resamples)
        curves[name] = curves_of(metrics, intervals, responses.attrs.get("time_unit", "day"))
        said = [
            *responses.attrs.get("notes", "").splitlines(),
            *metrics.attrs["notes"].splitlines(),
        ]
        if "correlation" not in curves[name]:
            raise InputError(f"{name} has no days that can be compared. {' '.join(said)}")
        if "decoding" in curves[name]:
            said.append(
                f"Its decoder's chance level is {metrics['decoding_chance'].mean().item():.3g}."
            )
        notes += [f"{name}: {note}" for note in [*said, how]]
    comparison = Comparison(curves, notes)
    if out is not None:
        settings = names, resamples, options.get("alpha"), options.get("all_units", False)
        inputs = report_folder.fingerprint([each.responses for each in analyses], *settings)
        with report_folder.claimed(Path(out), inputs):
            comparison.write(Path(out), figures)
        comparison.folder = Path(out)
    return comparison


def _names(sources: Sequence[object], titles: Sequence[str]) -> list[str]:
    """The shortest names that tell the sources apart."""
    pairs = list(zip(sources, titles, strict=True))
    short = [Path(s).resolve().name if isinstance(s, str | Path) else title for s, title in pairs]
    whole = [str(s) if isinstance(s, str | Path) else title for s, title in pairs]
    numbered = [f"{name} ({k})" for k, name in enumerate(short, 1)]
    return next(names for names in (short, whole, numbered) if len(set(names)) == len(names))
