"""A finished run, fresh or read back from its folder."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import xarray as xr

from piriform_drift.analysis.population import SIMULATED
from piriform_drift.analysis.summary import summarize
from piriform_drift.errors import InputError, RunError
from piriform_drift.experiment import run_opening, sweeps
from piriform_drift.experiment.plan import Plan, make_plan, written
from piriform_drift.paths import user_path
from piriform_drift.plots.plate import Plate
from piriform_drift.readers.selection import of_population
from piriform_drift.reports import tables
from piriform_drift.reports.claims import DEPARTS, VOID, Claim, Claims, judge
from piriform_drift.reports.report import Report
from piriform_drift.reports.verdict_grid import MOST_COLUMNS, VerdictGrid
from piriform_drift.storage import files
from piriform_drift.storage.run_folder import RunFolder

_UNFINISHED = "No animal has finished."
#: The attribute of a coordinate that may differ between animals, and so gains their dimension.
OF_EACH_ANIMAL = "of_each_animal"


class Result(Report):
    """A finished run. Print it for the finding, and the verdict on each published claim.

    It has `responses` and `metrics` (labelled arrays), `summary`, `claims`, `plates`, the
    resolved `plan`, and its `folder` unless the run was not kept.
    """

    def __init__(self, plan: Plan, responses: xr.Dataset, folder: Path) -> None:
        self.plan, self.folder = plan, folder
        self.responses = responses.assign_attrs({SIMULATED: 1})
        self.title, self.headline = plan.name, plan.study.headline
        self._details: dict[int, xr.Dataset] = {}

    def details(self, animal: int = 0) -> xr.Dataset:
        """Return what was recorded beside an animal's responses, such as spike times."""
        if self.folder is None:
            return self._details.get(animal, xr.Dataset())
        details = RunFolder(self.folder).load_details(animal)
        if not details.variables and self.plan.study.keeps_details(animal):
            stem = self.folder / "animals" / f"{animal:04d}"
            raise InputError(
                f"{stem}-details.nc is missing. Put it back, or delete {stem.name}.nc beside it "
                "and repeat the run, which computes only that animal."
            )
        return details

    def responses_of(self, population: str) -> xr.Dataset:
        """Return `responses` for another of the populations that the protocol recorded."""
        return of_population(self.responses, population)

    def spikes(
        self,
        population: str | None = None,
        *,
        day: float,
        animal: int = 0,
        stimulus: Any = None,
        trial: int | None = None,
    ) -> xr.Dataset:
        """Return the spikes of a day that the protocol's ``keep`` or ``save_spikes`` has kept.

        Each has its ``time`` in seconds since the odor's onset, and its ``cell``, ``stimulus`` and
        ``trial``. They are by default those of the cells that give the responses, in all trials.
        """
        chosen = {"stimulus": stimulus, "trial": trial}
        details = self.kept_details(animal)
        return self.plan.study.spikes(self.responses, details, population, animal, day, chosen)

    def weights(
        self, projection: str, *, day: float, animal: int = 0, odor: int | None = None
    ) -> xr.Dataset:
        """Return every synapse of a projection on the morning of a day that ``keep`` has kept.

        Each has its ``source``, its ``target``, its ``weight`` in SI units, and the variables of
        its STDP rule. Where each odor has its own copy of the animal, `odor` chooses the copy.
        """
        return self.plan.study.weights(self.kept_details(animal), projection, animal, day, odor)

    def kept_details(self, animal: int) -> xr.Dataset:
        """Return `details`, having checked that this is one run which has the animal."""
        if self.plan.sweep:
            raise InputError("This is a sweep: ask one of its `points`.")
        if animal not in (animals := self.responses["animal"].to_numpy().tolist()):
            raise InputError(f"There is no animal {animal!r}; they go from 0 to {animals[-1]}.")
        return self.details(animal)

    def detach(self) -> None:
        """Read all that is still on disk, so that the folder can go."""
        self._details = {k: self.details(k) for k in range(self.plan.study.animal_count())}
        self.folder = None

    def settings(self) -> list[tuple[str, str]]:
        return [(key, written(entry.value)) for key, entry in self.plan.settings()]

    def opening(self) -> list[str]:
        return run_opening.of_run(self.plan, self)

    @cached_property
    def claims(self) -> Claims:
        return Claims(self._judge(), self.plan.study.former_claim_names)

    @property
    def changed_settings(self) -> bool:  # type: ignore[override]
        return bool(self.claims and self.plan.study.paper_settings) and not self.plan.is_preset()

    @cached_property
    def notes(self) -> list[str]:
        notes = [self.metrics.attrs[VOID]] if VOID in self.metrics.attrs else []
        if self.is_partial:
            notes.append(
                f"This result is partial: it holds {self.responses.sizes['animal']} of the run's "
                f"{self.plan.study.animal_count()} animals."
            )
        notes += super().notes
        if self.changed_settings:
            notes.append(
                "These settings are not the paper's. The claims are judged all the same, but no "
                "reason is given for a departure."
            )
        departs = any(claim.verdict == DEPARTS for claim in self.claims)
        if departs and self._animals_of_reasons and not self._has_reasons:
            notes.append(
                "No reason is given for a departure, since the reasons were established with "
                f"{' and with '.join(map(str, self._animals_of_reasons))} animals."
            )
        return notes

    @property
    def is_partial(self) -> bool:
        """Whether some of the run's animals had not finished."""
        return self.responses.sizes["animal"] < self.plan.study.animal_count()

    @property
    def _animals_of_reasons(self) -> tuple[int, ...]:
        return self.plan.study.paper_settings.get(self.plan.digest(), ())

    @property
    def _has_reasons(self) -> bool:
        return self.plan.protocol.animals in self._animals_of_reasons and not self.is_partial

    def _measure(self) -> xr.Dataset:
        return self.plan.study.measure(self.responses)

    def _judge(self) -> list[Claim]:
        if VOID in self.metrics.attrs:
            return []
        claims = judge(self.plan.study.claims, self.metrics)
        return claims if self._has_reasons else [replace(claim, reason="") for claim in claims]

    def _draw(self) -> Iterator[Plate]:
        self.plan.study.import_plots()
        details = self.details()
        yield from self.plan.study.plates(self.responses, self.metrics, details)
        yield from self.plan.study.plates_of_details(details)
        yield from self.plan.study.design_plates()


class FailedPoint(str):
    """A point of a sweep that has no result. Its text says why."""


class SweepResult(Result):
    """Runs over a grid of settings. `responses` and `metrics` have a dimension for each key.

    `points` holds each run's own `Result`, or a `FailedPoint`, whose values are NaN. `table`
    holds the metrics that are single numbers.
    """

    def __init__(self, plan: Plan, points: list[Result | str], folder: Path) -> None:
        self.points = [p if isinstance(p, Result) else FailedPoint(p) for p in points]
        self._labels = sweeps.labels(plan)
        #: The points that have a result, by their position in the grid.
        self._results = {k: p for k, p in enumerate(points) if isinstance(p, Result)}
        self.failures = [
            f"The point {label} failed in {points[k]}"
            for k, label in enumerate(self._labels)
            if k not in self._results and points[k] != _UNFINISHED
        ]
        if not self._results:
            raise RunError(f"Every point failed. {self.failures[0]}")
        super().__init__(plan, sweeps.stack(plan, self._each(lambda p: p.responses)), folder)

    def _each(self, read: Callable[[Result], xr.Dataset]) -> list[xr.Dataset]:
        found = {k: read(result) for k, result in self._results.items()}
        some = next(iter(found.values()))
        return [found[k] if k in found else some.where(False) for k in range(len(self.points))]

    @property
    def is_partial(self) -> bool:
        return _UNFINISHED in self.points or any(p.is_partial for p in self._results.values())

    @cached_property
    def notes(self) -> list[str]:
        partial = ["This result is partial: the sweep has not finished."] if self.is_partial else []
        void = [
            f"{self._labels[k]}: {result.metrics.attrs[VOID]}"
            for k, result in self._results.items()
            if VOID in result.metrics.attrs
        ]
        return partial + self.failures + void

    def opening(self) -> list[str]:
        return run_opening.of_sweep(
            self.plan, self, self._named(), len(self.failures), self.is_partial
        )

    @property
    def table(self) -> Any:
        """A pandas table with one row for each point: each metric's mean and SD over animals."""
        return sweeps.table(self.plan, list(map(summarize, self._each(lambda p: p.metrics))))

    def detach(self) -> None:
        for result in self._results.values():
            result.detach()
        self.folder = None

    def _write_data(self, folder: Path) -> None:
        files.write_atomically(folder / "sweep.csv", files.to_csv(self.table))
        if self.claims:
            files.write_atomically(folder / "verdicts.csv", files.to_csv(self._grid().frame()))

    def _grid(self) -> VerdictGrid:
        return VerdictGrid({label: result.claims for label, result in self._named().items()})

    def verdict_grid(self) -> VerdictGrid | None:
        return self._grid() if self.claims and len(self._results) <= MOST_COLUMNS else None

    def opening_tables(self) -> dict[str, tables.Rows]:
        table = self.table
        shown = [*self.plan.sweep, *[name for name in self.headline if name in table][:4]]
        rows = [[tables.number(value) for value in row] for row in table[shown].to_numpy(object)]
        return {"Means over animals; sweep.csv has every metric": (shown, rows)}

    def _measure(self) -> xr.Dataset:
        return sweeps.stack(self.plan, self._each(lambda p: sweeps.summarised(p.metrics)))

    def _named(self) -> dict[str, Result]:
        """Return the points that have a result, by their labels or their models' names."""
        labels = self._labels
        if list(self.plan.sweep) == ["model"]:
            names = [Path(written(value)).stem for value in self.plan.sweep["model"]]
            labels = names if len(set(names)) == len(names) else labels
        return {labels[k]: result for k, result in self._results.items()}

    def _judge(self) -> list[Claim]:
        points = self._named() if self.plan.study.judges_sweeps else {}
        return [
            replace(claim, name=f"{label}: {claim.name}", key=f"{label}/{claim.key}")
            for label, result in points.items()
            for claim in result.claims
        ]

    def _draw(self) -> Iterator[Plate]:
        from piriform_drift.plots.sweep import sweep_plates

        points = {label: result.metrics for label, result in self._named().items()}
        own = list(self.plan.study.sweep_plates(points))
        yield from own or sweep_plates(self.metrics, list(self.plan.sweep), self.headline)
        label, first = next(iter(self._named().items()))
        for plate in first.plan.study.design_plates():
            yield replace(plate, caption=f"The sweep's point {label}. {plate.caption}")


def load(folder: str | Path, *, partial: bool = False) -> Result:
    """Open a run folder. Needs neither Brian2 nor a compiler.

    Parameters
    ----------
    folder
        The folder that `run` wrote.
    partial
        Open a run that has not finished, with the animals that it has. The result's notes and
        its ``is_partial`` then say so.

    Returns
    -------
    Result
        The stored responses, in Hz for spiking models, with their metrics and claims.

    Raises
    ------
    InputError
        If the folder holds no finished run, or its settings were edited after the run.

    Examples
    --------
    >>> import piriform_drift as drift
    >>> quick = {"walkers": 10, "presentations": 5}
    >>> _ = drift.run("toy", "runs/toy", settings=quick, figures=False, progress=False)
    >>> drift.load("runs/toy").responses.sizes["presentation"]
    5
    """
    store = RunFolder(user_path(folder))
    record = store.record() if store.path.is_dir() else None
    if record is None:
        problem = "holds no run.json" if store.path.exists() else "does not exist"
        raise InputError(f"{folder} is not a run folder: it {problem}.")
    if "failure" in record:
        raise InputError(f"The run in {folder} failed in {record['failure']}")
    finished = bool(record.get("finished_animals"))
    unfinished = InputError(
        f"The run in {folder} has not finished. Repeat its command to resume it."
    )
    if not (finished or (partial and store.holds_results())):
        raise unfinished
    plan = _stored_plan(store, record)
    if sweep := record.get("sweep"):
        # Each point holds its own parts, so the files that the sweep named need not exist.
        stores = [store.point(number) for number in range(record["points"])]
        plans, points = zip(*(_load_point(each, partial) for each in stores), strict=True)
        if all(isinstance(point, str) for point in points):
            raise unfinished
        return SweepResult(replace(plan, sweep=sweep, points=list(plans)), [*points], store.path)
    if finished:
        return Result(plan, store.load_responses(), store.path)
    if not (animals := _finished_animals(plan, store)):
        raise unfinished
    return Result(plan, stack_saved(store, animals), store.path)


def _stored_plan(store: RunFolder, record: dict[str, Any]) -> Plan:
    plan = replace(make_plan(store.protocol, sweep={}), name=record["name"])
    known = plan.identity()
    if edited := [key for key in plan.differing(record["settings"]) if key in known]:
        raise InputError(
            f"The settings in {store.path} have been edited since the run: {edited[0]} was "
            f"{record['settings'][edited[0]]!r}. Undo that, and edit a copy instead."
        )
    return plan


def _load_point(store: RunFolder, partial: bool) -> tuple[Plan, Result | str]:
    record = store.record() or {}
    if "failure" in record:
        return _stored_plan(store, record), record["failure"]
    if partial and record and not record.get("finished_animals"):
        plan = _stored_plan(store, record)
        if not _finished_animals(plan, store):
            return plan, _UNFINISHED
    result = load(store.path, partial=partial)
    return result.plan, result


def _finished_animals(plan: Plan, store: RunFolder) -> list[int]:
    """Return the saved animals, in whole sets of one from each cohort, which are compared so."""
    count = plan.study.animal_count()
    saved = [index for index in range(count) if store.has_animal(index)]
    if not saved or "cohort" not in store.load_animal(saved[0]).coords:
        return saved
    cohorts = count // plan.protocol.animals
    sets = Counter(index // cohorts for index in saved)
    return [index for index in saved if sets[index // cohorts] == cohorts]


def stack_saved(store: RunFolder, indices: Iterable[int]) -> xr.Dataset:
    """Join these animals' files. Their scalar coordinates become coordinates on ``animal``."""
    animals = []
    for index in indices:
        data = store.load_animal(index)
        labels: dict[Any, Any] = {
            name: ("animal", [c.item()]) for name, c in data.coords.items() if c.ndim == 0
        }
        for name, own in data.coords.items():
            if own.attrs.pop(OF_EACH_ANIMAL, False):
                labels[name] = own.variable.set_dims(["animal", *own.dims])
        animals.append(data.drop_vars(labels).expand_dims(animal=[index]).assign_coords(labels))
    return xr.concat(
        animals, "animal", data_vars="all", coords="minimal", compat="override", join="outer"
    ).assign_attrs({SIMULATED: 1})


def figures(folder: str | Path) -> list[Path]:
    """Redraw a run's figures and report from its stored results.

    Parameters
    ----------
    folder
        The folder of a finished run. Its summary, figures and report are replaced.

    Returns
    -------
    list of pathlib.Path
        Each figure as PNG and as PDF.

    Examples
    --------
    >>> import piriform_drift as drift
    >>> quick = {"walkers": 10, "presentations": 5}
    >>> _ = drift.run("toy", "runs/toy", settings=quick, figures=False, progress=False)
    >>> [path.name for path in drift.figures("runs/toy")]
    ['figS3-toy.png', 'figS3-toy.pdf']
    """
    result = load(folder)
    with RunFolder(user_path(folder)).locked():
        return result.write(folder)
