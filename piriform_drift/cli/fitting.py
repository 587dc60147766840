"""Commands that set models against recordings."""

import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

import piriform_drift as api
from piriform_drift.cli.data import Figures, Json, Out, Paths, Sessions
from piriform_drift.cli.output import Full, show_report
from piriform_drift.cli.reading import GroupedOptions, with_reading_options
from piriform_drift.cli.simulate import Set
from piriform_drift.errors import InputError

commands = typer.Typer()

Models = Annotated[
    list[str] | None,
    typer.Option(
        "--model",
        metavar="NAME_OR_FILE",
        help="A model to compare; repeatable. By default piriform, piriform-turnover and "
        "piriform-excitability.",
    ),
]
Vary = Annotated[
    list[str] | None,
    typer.Option(metavar="KEY=LOW,HIGH", help="Another range, or a further key; repeatable."),
]
Simulations = Annotated[
    int | None, typer.Option(metavar="N", help="Of each model; 24 for each key but its timescale.")
]
Brightness = Annotated[
    str | None,
    typer.Option(
        metavar="fixed|unknown",
        help="Whether each cell has one scale on all days, as spike counts do, or it may wander. "
        "By default fixed for runs and for spikes that were read as such, and else unknown.",
    ),
]
Seed = Annotated[int, typer.Option(metavar="S", help="Decides all randomness.")]
Store = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Keep the simulations here, not in the cache.")
]
Jobs = Annotated[int | None, typer.Option(metavar="J", help="Simulations at once.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Simulate on this dask scheduler.")
]


def _models(
    models: list[str] | None, vary: list[str] | None, assignments: list[str] | None
) -> dict[str, Any]:
    from piriform_drift.definitions.overrides import parse_value, split_assignment

    ranges = dict(map(split_assignment, vary or []))
    if len(ranges) < len(vary or []):
        raise InputError("A key is varied twice. Give it one range.")
    settings = {key: parse_value(text) for key, text in map(split_assignment, assignments or [])}
    return {"models": models, "vary": ranges, "settings": settings}


def _run(work: Callable[[], Any], as_json: bool, full: bool) -> None:
    try:
        result = work()
    except KeyboardInterrupt:
        print("Stopped. The same command resumes the simulations.", file=sys.stderr)
        raise typer.Exit(130) from None
    show_report(result, as_json, full)


@commands.command(cls=GroupedOptions)
@with_reading_options
def fit(
    paths: Paths = None,
    sessions: Sessions = None,
    out: Out = None,
    brightness: Brightness = None,
    models: Models = None,
    vary: Vary = None,
    assignments: Set = None,
    simulations: Simulations = None,
    checks: Annotated[int, typer.Option(metavar="N", help="Fresh simulations at each fit.")] = 2,
    seed: Seed = 0,
    store: Store = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
    full: Full = False,
    figures: Figures = True,
    **options: Any,
) -> None:
    """Fit models to a recording, and say which mechanisms of drift it rules out."""
    options |= _models(models, vary, assignments) | {"brightness": brightness}
    options |= {"simulations": simulations, "checks": checks, "seed": seed, "store": store}
    options |= {"jobs": jobs, "scheduler": scheduler, "out": out, "figures": figures}
    _run(partial(api.fit, *paths or (), sessions=sessions, **options), as_json, full)


@commands.command()
def power(
    days: Annotated[str, typer.Option(metavar="D1,D2", help="The days of the tests.")],
    units: Annotated[int, typer.Option(metavar="N", help="Tracked, in all animals together.")],
    trials: Annotated[int, typer.Option(metavar="N", help="Of each stimulus on each day.")],
    trial_correlation: Annotated[
        float, typer.Option(metavar="R", help="The noise: how two single trials correlate.")
    ],
    stimuli: Annotated[int, typer.Option(metavar="N", help="How many there are.")] = 8,
    baseline: Annotated[bool, typer.Option(help="Whether trials have a baseline.")] = True,
    mismatched: Annotated[
        float, typer.Option(metavar="SHARE", help="Of units, wrongly matched on each day.")
    ] = 0.0,
    brightness: Brightness = None,
    out: Out = None,
    models: Models = None,
    vary: Vary = None,
    assignments: Set = None,
    simulations: Simulations = None,
    seed: Seed = 0,
    store: Store = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
    full: Full = False,
    figures: Figures = True,
) -> None:
    """Say how often a planned experiment would recognise each mechanism of drift."""
    options = _models(models, vary, assignments) | {"brightness": brightness}
    options |= {"stimuli": stimuli, "baseline": baseline, "mismatched": mismatched}
    options |= {"simulations": simulations, "seed": seed, "store": store}
    options |= {"jobs": jobs, "scheduler": scheduler, "out": out, "figures": figures}
    _run(
        partial(api.power, days.split(","), units, trials, trial_correlation, **options),
        as_json,
        full,
    )
