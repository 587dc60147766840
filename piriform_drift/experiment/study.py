"""What a model family provides so that the commands can run it."""

import pkgutil
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from typing import Any, ClassVar, Generic, TypeVar

import xarray as xr

from piriform_drift.definitions import plugins
from piriform_drift.definitions.schema import Model, Protocol
from piriform_drift.engine import Blueprint
from piriform_drift.errors import InputError, suggest, warn_once
from piriform_drift.experiment.animal import Animal
from piriform_drift.experiment.fit_support import FitSupport
from piriform_drift.plots.plate import Plate
from piriform_drift.reports.claims import Claim
from piriform_drift.reports.report import Report
from piriform_drift.reports.sentences import Metrics, main_metrics

P = TypeVar("P", bound=Protocol)
M = TypeVar("M", bound=Model)


@dataclass(frozen=True)
class Footprint:
    """Estimated bytes for one animal: in memory while it is simulated, and of its results."""

    memory: float
    results: float
    #: The time that it takes on one core, or 0 if the study does not know.
    seconds: float = 0


@dataclass(frozen=True)
class Recording:
    """What one animal yields.

    `data` has the same shape for all animals, and is stacked into ``responses.nc``; its scalar
    coordinates become coordinates on ``animal``. `details`, such as spike times, may differ in
    shape and stays in a file of its own.
    """

    data: xr.Dataset
    details: xr.Dataset | None = None


@dataclass(frozen=True)
class UnusedSettings:
    """Tables of the model that have no effect, by their keys below ``model``."""

    tables: tuple[str, ...]
    why: str
    #: The model's key that turns them off, if it has one.
    switch: str = ""


class Study(ABC, Generic[P, M]):
    """A kind of experiment, with one protocol and one model.

    A study holds plain settings, so that it can be sent to workers. Its module must not import
    Brian2 or matplotlib: builders are named in blueprints, and `plates` imports its plots.
    """

    protocol_type: ClassVar[type[Protocol]]
    model_type: ClassVar[type[Model]]
    #: The ``family`` of the models that it takes.
    family: ClassVar[str]
    #: The report's main numbers, which a sweep plots. All are in the summary.
    headline: ClassVar[tuple[str, ...]] = ()
    #: Whether a sweep reports the claims of all its points.
    judges_sweeps: ClassVar[bool] = False
    #: The `Plan.digest` of each preset, and the numbers of animals with which the reasons for its
    #: departures were established. It is written here so that an edited preset cannot pass for it.
    paper_settings: ClassVar[Mapping[str, tuple[int, ...]]] = {}
    #: The key of each claim that had another name in an earlier release, by that name.
    former_claim_names: ClassVar[Mapping[str, str]] = {}
    #: How its family's models are simulated for a fit to recordings, if they can be.
    fit_support: ClassVar[type[FitSupport] | None] = None

    def __init__(self, protocol: P, model: M) -> None:
        self.protocol, self.model = protocol, model
        self.check()

    def check(self) -> None:
        """Raise `InputError` if the protocol and the model do not go together."""

    def animal_count(self) -> int:
        return self.protocol.animals

    def unused_settings(self) -> list[UnusedSettings]:
        """Return the model's settings that have no effect in this run."""
        return []

    def keeps_details(self, animal: int) -> bool:
        """Return whether `simulate` gives this animal's `Recording` its `details`."""
        return False

    def describe(self) -> list[str]:
        """Return the lines that ``show`` prints below the settings."""
        return []

    def describe_design(self) -> list[str]:
        """Return sentences for the report on what is done to each animal, from the settings."""
        return []

    def state_finding(self, metrics: Metrics) -> str:
        """Return the main finding in one sentence, as the report's heading.

        `metrics` are as for `describe_findings`. Without one, the heading counts the verdicts.
        """
        return ""

    def describe_findings(self, metrics: Metrics) -> list[str]:
        """Return sentences for the report on what was found. By default, the `headline` numbers.

        `metrics` are as in ``summary.json``, with None for what could not be computed.
        """
        return main_metrics(metrics, self.headline)

    def describe_sweep(self, points: Mapping[str, Report]) -> list[str]:
        """Return a heading and further sentences on a sweep's points, by their labels.

        Without any, the report counts each point's verdicts, and gives the `headline`'s ranges.
        """
        return []

    @abstractmethod
    def blueprints(self) -> list[Blueprint]:
        """Return every binary that `simulate` starts, to be built before any animal."""

    @abstractmethod
    def footprint(self) -> Footprint: ...

    @abstractmethod
    def simulate(self, animal: Animal) -> Recording:
        """Run one animal. Several run at once in threads, so it must change no shared state."""

    @abstractmethod
    def measure(self, data: xr.Dataset) -> xr.Dataset:
        """Return the metrics of the stacked data, made with `analysis.summary.metric`."""

    def claims(self, metrics: xr.Dataset) -> list[Claim]:
        """Compare with the paper, as far as these settings allow."""
        return []

    @abstractmethod
    def plates(self, data: xr.Dataset, metrics: xr.Dataset, details: xr.Dataset) -> Iterator[Plate]:
        """Draw the figures. `details` are those of the first animal."""

    def import_plots(self) -> None:
        """Import what `plates` will need. It is called before the figures are drawn."""

    def plates_of_details(self, details: xr.Dataset) -> Iterator[Plate]:
        """Draw further figures, which a family's studies share."""
        return iter(())

    def design_plates(self) -> Iterator[Plate]:
        """Draw the experiment itself, from the settings alone."""
        return iter(())

    def sweep_plates(self, points: Mapping[str, xr.Dataset]) -> Iterator[Plate]:
        """Draw a sweep from its points' metrics, by their labels, in place of the usual figure."""
        return iter(())

    def spikes(
        self,
        data: xr.Dataset,
        details: xr.Dataset,
        population: str | None,
        animal: int,
        day: float,
        chosen: dict[str, Any],
    ) -> xr.Dataset:
        """Return what `Result.spikes` does, from the responses and one animal's details."""
        raise InputError("Only runs of the piriform model keep spikes.")

    def weights(
        self, details: xr.Dataset, projection: str, animal: int, day: float, odor: int | None
    ) -> xr.Dataset:
        """Return what `Result.weights` does, from one animal's details."""
        raise InputError("Only runs of the piriform model keep their weights in this form.")


@cache
def own_studies() -> dict[str, str]:
    """Return ``module:Class`` for each study that this package's families list, by name."""
    families = import_module("piriform_drift.families")
    packages = [f"{families.__name__}.{m.name}" for m in pkgutil.iter_modules(families.__path__)]
    return {
        name: f"{package}.{place}"
        for package in packages
        for name, place in import_module(package).STUDIES.items()
    }


def find_study(name: Any) -> type[Study[Any, Any]]:
    """Return an installed study. `name` comes from a file, so it is only ever looked up."""
    own, added = own_studies(), plugins.studies()
    if not isinstance(name, str) or name not in {*own, *added}:
        raise InputError(
            f"There is no study '{name}'. {suggest(str(name), [*own, *added])} "
            "If another package adds it, install that package."
        )
    study: type[Study[Any, Any]]
    if name in own:
        if name in added:
            warn_once(f"{added[name].value} is left out: there is a study '{name}' already.")
        study = pkgutil.resolve_name(own[name])
        return study
    try:
        study = added[name].load()
    except Exception as error:
        raise InputError(
            f"The study '{name}' cannot be loaded from {added[name].value}: {error!r}"
        ) from error
    if not (isinstance(study, type) and issubclass(study, Study)):
        raise InputError(f"The study '{name}' is {added[name].value}, which is not a Study class.")
    return study
