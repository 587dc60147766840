"""Commands about stored responses: run folders and users' recordings."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

import piriform_drift as api
from piriform_drift.cli.early import worker_for_report
from piriform_drift.cli.output import emit
from piriform_drift.cli.reading import with_reading_options

commands = typer.Typer()

Paths = Annotated[list[Path], typer.Argument(metavar="PATH...")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Write a report here.")]
Json = Annotated[bool, typer.Option("--json", help="Print the summary alone.")]
Figures = Annotated[bool, typer.Option(help="Draw the report's figures.")]


def show_findings(findings: Any, as_json: bool) -> None:
    if as_json:
        print(json.dumps(findings.summary, indent=1))
    else:
        emit(findings)


@commands.command()
@with_reading_options
def analyze(
    paths: Paths, out: Out = None, as_json: Json = False, figures: Figures = True, **options: Any
) -> None:
    """Measure drift in a run folder, or in recordings: tables, arrays, NWB, suite2p, Kilosort."""
    with worker_for_report(figures and out is not None):
        findings = api.analyze(*paths, out=out, figures=figures, **options)
    show_findings(findings, as_json)


@commands.command()
def example(folder: Annotated[Path, typer.Argument(metavar="DIR")]) -> None:
    """Write made-up imaging sessions with a known drift, to try `analyze` without data."""
    api.example(folder)
    print((folder / "README.txt").read_text("utf-8"), end="")


@commands.command()
@with_reading_options
def compare(
    paths: Paths,
    out: Out = None,
    as_json: Json = False,
    figures: Figures = True,
    label: Annotated[list[str] | None, typer.Option(metavar="NAME", help="One per PATH.")] = None,
    **options: Any,
) -> None:
    """Put runs and recordings side by side, one for each PATH."""
    show_findings(
        api.compare(*paths, labels=label or (), out=out, figures=figures, **options), as_json
    )


@commands.command()
@with_reading_options
def export(
    paths: Paths,
    out: Annotated[Path, typer.Option(metavar="DIR", help="No file in it is replaced.")],
    nwb: Annotated[bool, typer.Option("--nwb", help="Write a run's spikes as NWB.")] = False,
    **options: Any,
) -> None:
    """Write responses and metrics as CSV, or a run's spikes as NWB."""
    print(*api.export(*paths, out=out, nwb=nwb, **options), sep="\n")
