"""The steps that `fit` and `power` share: check the options, simulate, emulate and write."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from piriform_drift.engine.cores import core_count
from piriform_drift.errors import InputError, counted
from piriform_drift.experiment import workers
from piriform_drift.fitting.candidates import Candidate
from piriform_drift.fitting.changes import BRIGHTNESSES, CHANGES
from piriform_drift.fitting.design import Design
from piriform_drift.fitting.emulated import EmulatedModel, emulate
from piriform_drift.fitting.grid import Grid
from piriform_drift.fitting.results import Fit, Power
from piriform_drift.fitting.simulation_cache import SimulationCache
from piriform_drift.fitting.simulations import Simulator
from piriform_drift.paths import user_path
from piriform_drift.reports.progress import Display
from piriform_drift.storage import report_folder
from piriform_drift.storage.run_folder import RunFolder

_FEWEST_SIMULATIONS, _MOST_SIMULATIONS = 8, 1000


def check_count(name: str, value: Any, fewest: int, most: float = np.inf) -> None:
    whole = isinstance(value, int | np.integer) and not isinstance(value, bool)
    if not (whole and fewest <= value <= most):
        bounds = f"of at least {fewest}" if most == np.inf else f"from {fewest} to {most:,}"
        raise InputError(f"--{name} is a whole number {bounds}, not {value!r:.30}.")


def check_options(
    simulations: int | None, seed: int, jobs: int | None, brightness: str | None = None
) -> None:
    if brightness not in (None, *BRIGHTNESSES):
        raise InputError(f"--brightness is {' or '.join(BRIGHTNESSES)}, not {brightness!r:.30}.")
    if simulations is not None:
        check_count("simulations", simulations, _FEWEST_SIMULATIONS, _MOST_SIMULATIONS)
    if jobs is not None:
        check_count("jobs", jobs, 1)
    check_count("seed", seed, 0)


def identity(candidates: Sequence[Candidate]) -> list[Any]:
    """Return everything about the models that decides a result, wherever their files are."""
    return [
        (each.name, each.ranges, each.plan_at(np.full(len(each.ranges), 0.5)).digest())
        for each in candidates
    ]


@contextmanager
def reserved(out: str | Path | None, inputs: str) -> Iterator[Path | None]:
    """Hold the folder while the simulations run, so that it cannot fail only after them."""
    if out is None:
        yield None
        return
    folder = user_path(out)
    report_folder.check_free(folder, inputs)
    with RunFolder(folder).locked():
        yield folder


def write(
    result: Fit | Power, folder: Path | None, inputs: str, figures: bool, display: Display
) -> None:
    if folder is not None:
        display.stage("Drawing" if figures else "Saving")
        result.keep(folder, inputs, figures)


@contextmanager
def simulator_for(
    design: Design,
    seed: int,
    store: str | Path | None,
    jobs: int | None,
    scheduler: str | None,
    executor: Any,
    progress: bool,
) -> Iterator[Simulator]:
    # The matrices are small, and with one thread the result does not depend on the machine's cores.
    with (
        workers.connect(executor, scheduler) as remote,
        Display(progress) as display,
        threadpool_limits(1),
    ):
        cores = jobs or core_count()
        yield Simulator(
            design.intervals.days, int(seed), SimulationCache.at(store), cores, remote, display
        )


def simulate_and_emulate(
    simulator: Simulator,
    candidates: Sequence[Candidate],
    count: int | None,
    design: Design,
    wanted: np.ndarray,
    later: int = 0,
) -> tuple[list[EmulatedModel], np.ndarray, list[str]]:
    """Return the models, those of the `wanted` changes that they give, and notes on both.

    The estimate of the time includes `later` simulations.
    """
    simulator.display.stage("Planning the simulations")
    grids = [Grid.of(candidate, design.intervals) for candidate in candidates]
    each_model = [
        simulator.prepare(grid.candidate, grid.points(count), intervals=grid.intervals)
        for grid in grids
    ]
    # A fault that all of a model's points share then shows early, whichever model has it.
    simulations = sorted((each for own in each_model for each in own), key=lambda s: s.animal)
    simulator.display.say(simulator.estimate(simulations, later, len(candidates)))
    simulator.run(simulations, f"Simulating {counted(len(candidates), 'model')}")
    simulator.display.stage("Emulating")
    models, used = emulate(candidates, each_model, design, wanted)
    notes = [note for model in models for note in model.notes()]
    for kind, dropped in zip(CHANGES, wanted & ~used, strict=True):
        if dropped.any():
            notes.append(f"A model's {kind} change is too faint to measure, and is left out.")
    return models, used, notes
