"""Get animals simulated, for runs and fits alike: check, compile, and hand them to the workers."""

import logging
from collections.abc import Sequence
from concurrent.futures import Executor
from pathlib import Path

from piriform_drift.engine import cache
from piriform_drift.errors import CutShort, RunError, counted
from piriform_drift.experiment import preflight, workers
from piriform_drift.experiment.inspection import users_blueprints
from piriform_drift.experiment.plan import Plan
from piriform_drift.experiment.study import Footprint
from piriform_drift.reports.progress import Display, duration

_LOG = logging.getLogger(__name__)
_WORTH_AN_ESTIMATE = 120  # In seconds.


def estimate(tasks: Sequence[workers.Task], where: Executor | int) -> str:
    """Say how long `tasks` will take, or nothing if that is unknown or short."""
    seconds = sum(each.seconds for each in _footprints(tasks))
    work, cores = f"{counted(len(tasks), 'animal')} to simulate", 1
    if isinstance(where, int):
        cores = max(1, min(where, workers.core_count(), len(tasks)))
    if seconds / cores < _WORTH_AN_ESTIMATE:
        return ""
    shared = f"on {counted(cores, 'core')}" if isinstance(where, int) else "shared by the workers"
    return (
        f"{work}: about {duration(seconds / cores)} {shared}. A run that is stopped goes on from "
        "its folder."
    )


def _footprints(tasks: Sequence[workers.Task]) -> list[Footprint]:
    of_study = {study: study.footprint() for study in {task.study for task in tasks}}
    return [of_study[task.study] for task in tasks]


def prepare(
    plans: Sequence[Plan],
    tasks: Sequence[workers.Task],
    folder: Path,
    where: Executor | int,
    display: Display,
) -> Executor | int:
    """Refuse `tasks` that cannot run or be kept in `folder`, and compile their `plans`.

    `where` is an executor, or the number of jobs here. It is returned, lowered to fit the memory.
    """
    footprints = _footprints(tasks)
    preflight.check_disk(sum(each.results for each in footprints), folder)
    if isinstance(where, int):
        where = preflight.jobs_that_fit(max((each.memory for each in footprints), default=0), where)
    if not tasks:
        return where
    for caution in dict.fromkeys(each for plan in plans for each in plan.model.cautions()):
        _LOG.warning(caution)
    if isinstance(where, int):
        display.stage("Compiling")
        workers.build_all(tasks, where)
        return where
    # Workers compile for themselves, but a mistake must not wait for them.
    for blueprint in {b.structure(): b for each in plans for b in users_blueprints(each)}.values():
        display.stage("Checking the equations")
        cache.check(blueprint)
    return where


def simulate(
    tasks: Sequence[workers.Task],
    where: Executor | int,
    display: Display,
    title: str,
    keep_failure: workers.Failed | None = None,
) -> None:
    """Run prepared `tasks`. If a model fails, the others go on only if there is `keep_failure`."""

    def failed(task: workers.Task, error: RunError) -> None:
        # A fault of the machine, or of a remote worker's compiler, says nothing about the model.
        if not keep_failure or isinstance(error, CutShort):
            raise error
        keep_failure(task, error)

    report = display.count(title, len(tasks))
    if isinstance(where, int):
        workers.run_here(tasks, where, report, failed)
    else:
        workers.run_on(where, tasks, report, failed)
