"""Analyse users' recordings, or a run folder again. Needs neither Brian2 nor a compiler."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from piriform_drift.analysis.drift import drift_metrics
from piriform_drift.errors import InputError
from piriform_drift.experiment.claims import Claim
from piriform_drift.experiment.drift_findings import DriftFindings
from piriform_drift.experiment.findings import Findings
from piriform_drift.experiment.result import Result, SweepResult, load
from piriform_drift.plots.plate import Plate
from piriform_drift.storage import files, report_folder
from piriform_drift.storage.csv_writer import metrics_csv
from piriform_drift.storage.recordings import Source, is_labelled, read_recordings

_MOST_RESAMPLES = 100_000


class Analysis(DriftFindings):
    """The findings on a user's recordings."""


class Reanalysis(Findings):
    """A run's own metrics and claims, with only the figures that need no Brian2."""

    def __init__(self, result: Result) -> None:
        self.result = result
        self.title, self.responses, self.headline = result.title, result.responses, result.headline

    @property
    def notes(self) -> list[str]:
        return self.result.notes

    def settings(self) -> list[tuple[str, str]]:
        return self.result.settings()

    def write(self, folder: Path, figures: bool = True) -> list[Path]:
        files.write_atomically(folder / "metrics.csv", metrics_csv(self.metrics))
        return super().write(folder, figures)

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


def has_stimuli(responses: xr.Dataset) -> bool:
    return "response" in responses and "stimulus" in responses["response"].dims


def is_run(source: object) -> bool:
    """Any folder is taken for a run's, unless it is the output of an analysis."""
    if not isinstance(source, str | Path):
        return False
    return Path(source).is_dir() and not Path(source, report_folder.RECORD).exists()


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
    if len(sources) > 1 and any(map(is_run, sources)):
        raise InputError("A folder is analysed by itself. `compare` puts several side by side.")
    opened = [load(each) if is_run(each) else each for each in sources]  # type: ignore[arg-type]
    names, readable = zip(*map(_named, opened), strict=True) if opened else ((), ())
    responses = read_recordings(*readable, **reading)
    chosen = {"alpha": alpha, "all_units": int(all_units), "read_with": reading and repr(reading)}
    responses = responses.assign_attrs({key: value for key, value in chosen.items() if value})
    title = ", ".join(names[:3])
    if len(names) > 3:
        title += f" and {len(names) - 3} more"
    return Analysis(title, responses, resamples)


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
        The number of bootstrap draws. 0 skips the intervals and the shuffles.
    reading
        The options of `read_recordings`.
    """
    if out is not None:
        report_folder.check_free(Path(out))
    unfit = reading.keys() - {"where", "cohorts"}
    if unfit and any(is_run(each) or is_labelled(each) for each in sources):
        raise InputError(f"Stored responses are labelled already, and take no '{min(unfit)}'.")
    findings: Findings
    as_stored = alpha is None and resamples is None and not all_units and not reading
    if len(sources) == 1 and is_run(sources[0]) and as_stored:
        findings = Reanalysis(load(sources[0]))  # type: ignore[arg-type]
    else:
        findings = examine(sources, alpha, all_units, resamples, **reading)
    if out is not None:
        inputs = report_folder.fingerprint([findings.responses], alpha, all_units, resamples)
        with report_folder.claimed(Path(out), inputs):
            findings.write(Path(out), figures)
        findings.folder = Path(out)
    _ = findings.metrics  # Warnings belong to this call, not to the first look at its result.
    return findings
