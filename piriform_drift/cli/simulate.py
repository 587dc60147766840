"""Commands about models, protocols and runs."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from typing import Annotated, Any

import typer

import piriform_drift as api
from piriform_drift.cli.output import Full, emit, show_report
from piriform_drift.errors import InputError, counted
from piriform_drift.reports import tables

commands = typer.Typer()

Model = Annotated[str | None, typer.Option(metavar="NAME_OR_FILE", help="Use another model.")]
Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a setting that `show` prints."),
]
Sweep = Annotated[
    list[str] | None, typer.Option(metavar="KEY=V1,V2", help="Run each of these values.")
]


def _changes(assignments: list[str] | None, sweeps: list[str] | None) -> dict[str, Any]:
    from piriform_drift.definitions.overrides import parse_value, split_assignment, split_values

    settings = {key: parse_value(text) for key, text in map(split_assignment, assignments or [])}
    grid = {key: split_values(text) for key, text in map(split_assignment, sweeps or [])}
    if len(grid) < len(sweeps or []):
        raise InputError("A key is swept twice. Give all its values in one --sweep.")
    return {"settings": settings, "sweep": grid or None}


class _FinderWithoutDask(PathFinder):
    """Finds modules as Python does where dask is not installed."""

    @classmethod
    def find_spec(cls, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return None if name in ("dask", "distributed") else super().find_spec(name, path, target)


@contextmanager
def _without_dask(scheduler: str | None) -> Iterator[None]:
    """Hide dask unless it may be needed. xarray would import it, which takes half a second."""
    from piriform_drift.definitions import plugins

    needed = scheduler is not None or plugins.studies() or "dask" in sys.modules
    if needed or PathFinder not in sys.meta_path:
        yield
        return
    # None in sys.modules would hide it too, but xarray takes any entry there for the real dask.
    sys.meta_path[sys.meta_path.index(PathFinder)] = _FinderWithoutDask
    try:
        yield
    finally:
        sys.meta_path[sys.meta_path.index(_FinderWithoutDask)] = PathFinder


@commands.command("list")
def list_presets() -> None:
    """List the protocols, models and parts that ship with the package."""
    rows = [[p.name, p.folder.removeprefix("models/"), p.description] for p in api.presets()]
    emit(tables.table("Presets", ["name", "kind", "description"], rows, whole=2))


@commands.command()
def show(
    name: Annotated[str, typer.Argument(metavar="NAME_OR_FILE")],
    model: Model = None,
    assignments: Set = None,
    sweep: Sweep = None,
) -> None:
    """Print resolved settings with their units and sources. Runs nothing."""
    emit(api.show(name, model=model, **_changes(assignments, sweep)))


@commands.command()
def copy(name: str, directory: Annotated[Path, typer.Argument(metavar="DIR")]) -> None:
    """Copy a preset and its parts into a folder, to edit."""
    print(*api.copy(name, directory), sep="\n")


@commands.command()
def run(
    protocol: Annotated[str, typer.Argument(help="A preset's name, or a file.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The run folder; resumed if begun.")],
    model: Model = None,
    assignments: Set = None,
    sweep: Sweep = None,
    animals: Annotated[int | None, typer.Option(metavar="N", help="Animals per cohort.")] = None,
    seed: Annotated[int | None, typer.Option(metavar="S", help="Decides all randomness.")] = None,
    jobs: Annotated[int | None, typer.Option(metavar="J", help="Animals at once.")] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this dask scheduler.")
    ] = None,
    figures: Annotated[bool, typer.Option(help="Draw the figures.")] = True,
    full: Full = False,
) -> None:
    """Run a protocol, and compare it with the paper."""
    options = {"animals": animals, "seed": seed, "jobs": jobs, "scheduler": scheduler}
    try:
        changes = _changes(assignments, sweep)
        with _without_dask(scheduler):
            result = api.run(protocol, out, model=model, figures=figures, **options, **changes)
    except KeyboardInterrupt:
        print("Stopped. The same command resumes the run.", file=sys.stderr)
        raise typer.Exit(130) from None
    show_report(result, full=full)


@commands.command()
def figures(directory: Annotated[Path, typer.Argument(metavar="DIR")]) -> None:
    """Redraw a run's figures and report from its stored results."""
    drawn = counted(len({path.stem for path in api.figures(directory)}), "figure")
    print(f"Drew {drawn} into {directory / 'figures'}, as PNG and PDF.")
    print(f"The whole report is in {directory / 'report.html'}")


@commands.command()
def cache(
    clear: Annotated[bool, typer.Option("--clear", help="Remove the compiled networks.")] = False,
    clear_simulations: Annotated[
        bool, typer.Option("--clear-simulations", help="Remove the simulations that fits keep.")
    ] = False,
) -> None:
    """Inspect or clear the cache of compiled networks, and of the simulations of fits."""
    from piriform_drift.engine import cache as store
    from piriform_drift.fitting.simulation_cache import SimulationCache

    if clear_simulations:
        print(f"Removed {counted(SimulationCache.at().clear(), 'simulation')}.")
    if clear:
        print(f"Removed {store.trim(0)} builds.")
    builds = store.builds()
    rows = [
        [
            build.folder.name,
            build.builder,
            f"{build.size / 1e6:.1f}",
            f"{datetime.fromtimestamp(build.last_used):%Y-%m-%d %H:%M}",
        ]
        for build in builds
    ]
    if rows:
        emit(tables.table("Compiled networks", ["entry", "built by", "MB", "last used"], rows))
    used, limit = sum(build.size for build in builds) / 1e6, store.size_limit() / 1e6
    print(f"{store.directory()}: {len(builds)} builds, {used:.1f} of {limit:g} MB")
    if kept := SimulationCache.at().files():
        size = sum(file.stat().st_size for file in kept) / 1e6
        print(f"{SimulationCache.at().path}: {counted(len(kept), 'simulation')}, {size:.1f} MB")
