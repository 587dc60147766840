"""Run a protocol: check, compile, simulate the missing animals, then analyse and report."""

import logging
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from piriform_drift.errors import InputError, RunError, counted
from piriform_drift.experiment import dispatch, preflight, workers
from piriform_drift.experiment.plan import Plan, Reference, make_plan
from piriform_drift.experiment.result import Result, SweepResult, stack_saved
from piriform_drift.paths import user_path
from piriform_drift.reports.progress import Display
from piriform_drift.storage import files
from piriform_drift.storage.run_folder import RunFolder

_LOG = logging.getLogger(__name__)


def run(
    protocol: Reference | Plan,
    out: str | Path | None = None,
    *,
    model: Reference | Plan | None = None,
    settings: Mapping[str, Any] | None = None,
    sweep: Mapping[str, Sequence[Any]] | None = None,
    animals: int | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    executor: Any = None,
    figures: bool = True,
    progress: bool = True,
) -> Result:
    """Run a protocol and return its `Result`.

    Parameters
    ----------
    protocol
        The name of a preset, a file, the same settings as a dict, or the `Plan` that `show` gave.
    out
        The run folder. If it holds part of the same run, only the rest is computed. Without
        one, the result is kept in memory only.
    model
        Another model than the protocol names: a preset, a file or a dict.
    settings
        Changes by the keys that `show` prints, such as ``{"model.drift.rule": "none"}``. A part
        may be a preset, a file, a dict or TOML text; Brian2's ``Equations``, or a bare string of
        them, replace only the part's equations. A quantity is text with its unit, such as
        ``"15 ms"``, or a Brian2 quantity; days are plain numbers. An array can stand for a file.
    sweep
        Lists of values by key. Every combination is run, with the same seeds.
    animals, seed
        Replace the protocol's own. An animal's result depends on the seed and its number alone.
    jobs
        How many animals run at once. By default one on each core, or a few more where that
        keeps all cores busy to the end.
    scheduler, executor
        Run the animals elsewhere: on the dask scheduler at this address, or on a dask ``Client``
        or any ``concurrent.futures.Executor``.
    figures
        Whether to draw the figures into the run folder.
    progress
        Whether to show a progress bar.

    Returns
    -------
    Result
        The responses, labelled by animal, day, stimulus, trial and unit, and in Hz for spiking
        models; their metrics; and the verdicts on the paper's claims. After a sweep, the arrays
        have one more dimension for each swept key.

    Raises
    ------
    InputError
        If a file, a setting or the folder cannot be used. Nothing has been written then.
    RunError
        If the simulation fails. What had finished stays saved, and a sweep first finishes its
        other points.

    Examples
    --------
    One animal of the small network, with three odors on two days:

    >>> import piriform_drift as drift
    >>> short = {"odors": 3, "test_days": [0, 8], "trial.baseline": "1 s", "trial.odor": "1 s"}
    >>> result = drift.run(
    ...     "schoonover", model="piriform-small", settings=short, animals=1, progress=False
    ... )
    >>> rates = result.responses["response"]
    >>> rates.sizes["stimulus"], rates.sizes["unit"], rates.attrs["units"]
    (3, 100, 'Hz')
    """
    if jobs is not None and jobs < 1:
        raise InputError(f"jobs should be at least 1, not {jobs}.")
    given = {
        key: value for key, value in {"animals": animals, "seed": seed}.items() if value is not None
    }
    plan = make_plan(protocol, model, {**(settings or {}), **given}, sweep)
    with (
        _folder(out) as folder,
        workers.connect(executor, scheduler) as remote,
        Display(progress) as display,
    ):
        preflight.check_folder(folder, plan)
        preflight.warn_of_other_release(plan)
        plans = plan.points or [plan]
        preflight.check_memory(plans, here=not remote)
        tasks = _pending(_points(plan, folder))
        where = remote or jobs or workers.default_jobs(len(tasks))
        if estimate := dispatch.estimate(tasks, where):
            display.say(estimate)
        where = dispatch.prepare(plans, tasks, folder.path, where, display)
        with folder.locked():
            result = _simulate(plan, folder, where, display)
            display.stage("Analysing and drawing" if figures and out else "Analysing")
            result.write(folder.path, figures and out is not None)
        if out is None:
            result.detach()
        elif not figures and (folder.path / "figures").is_dir():
            _LOG.warning("The figures in %s were not redrawn; `figures` redraws them.", out)
    if isinstance(result, SweepResult) and result.failures:
        kept = f"The other points are in {out}." if out else "Give `out` to keep the other points."
        raise RunError("\n".join([*result.failures, kept]))
    return result


@contextmanager
def _folder(out: str | Path | None) -> Iterator[RunFolder]:
    if out is not None:
        yield RunFolder(user_path(out))
        return
    with tempfile.TemporaryDirectory(prefix="piriform-drift-") as scratch:
        yield RunFolder(Path(scratch))


def _points(plan: Plan, folder: RunFolder) -> list[tuple[Plan, RunFolder]]:
    return [(point, folder.point(k)) for k, point in enumerate(plan.points)] or [(plan, folder)]


def _simulate(plan: Plan, folder: RunFolder, where: Executor | int, display: Display) -> Result:
    preflight.check_folder(folder, plan)  # Another run may have come and gone while compiling.
    points = _points(plan, folder)
    for each, store in [(plan, folder), *(points if plan.sweep else [])]:
        if not (store.record() and store.holds_results()):
            _write_settings(each, store, finished=False)

    for point, store in points:
        if (record := store.record()) and "animal_versions" not in record:
            # An earlier release kept one set of versions for all of its animals.
            saved = [k for k in range(point.study.animal_count()) if store.has_animal(k)]
            groups = [{"animals": saved, **record["versions"]}] if saved else []
            store.write_record(record | {"animal_versions": groups})

    tasks = _pending(points)
    failures: dict[Path, list[tuple[int, str]]] = {}

    def keep_failure(task: workers.Task, error: RunError) -> None:
        failures.setdefault(task.folder.path, []).append((task.index, str(error)))

    # One corner of a grid that runs away must not cost the rest.
    title = f"Simulating {counted(len(tasks), 'animal')}"
    dispatch.simulate(tasks, where, display, title, keep_failure if plan.sweep else None)

    display.stage("Saving")
    results: list[Result | str] = []
    for point, store in points:
        if store.path in failures:
            results.append("animal {}: {}".format(*min(failures[store.path])))
            store.write_record(_record(point, store) | {"failure": results[-1]})
        else:
            results.append(_gather(point, store))
    if isinstance(results[0], Result) and not plan.sweep:
        return results[0]
    swept = SweepResult(plan, results, folder.path)
    files.write_dataset(folder.responses, swept.responses)
    _write_settings(plan, folder, finished=True)
    return swept


def _pending(points: list[tuple[Plan, RunFolder]]) -> list[workers.Task]:
    return [
        workers.Task(plan.study, index, store)
        for plan, store in points
        for index in range(plan.study.animal_count())
        if not store.has_animal(index)
    ]


def _gather(plan: Plan, store: RunFolder) -> Result:
    responses = stack_saved(store, range(plan.study.animal_count()))
    files.write_dataset(store.responses, responses)
    _write_settings(plan, store, finished=True)
    return Result(plan, responses, store.path)


def _record(plan: Plan, store: RunFolder) -> dict[str, Any]:
    """Describe the run anew, keeping what ``run.json`` says of each animal's versions."""
    record = preflight.describe_run(plan)
    if store.holds_results() and (groups := (store.record() or {}).get("animal_versions")):
        record["animal_versions"] = groups
    return record


def _write_settings(plan: Plan, store: RunFolder, finished: bool) -> None:
    record = _record(plan, store)
    if not finished:
        store.write_record(record)  # First, for it is what marks the folder as a run's.
    for name, content in plan.files().items():
        files.write_atomically(store.path / name, content)
    if finished:
        store.write_record(record | {"finished_animals": plan.protocol.animals})
