"""What the studies of Hebbian/anti-Hebbian networks share (Qin et al. 2021)."""

import logging
from abc import abstractmethod
from collections.abc import Callable
from typing import Annotated, TypeVar

import numpy as np
import xarray as xr
from pydantic import AfterValidator

from piriform_drift.analysis.drift import drift_metrics
from piriform_drift.analysis.pairs import evenly_chosen
from piriform_drift.analysis.summary import metric
from piriform_drift.definitions.schema import Count, Natural, NonNegative, Positive, Protocol
from piriform_drift.errors import InputError
from piriform_drift.experiment.animal import Animal
from piriform_drift.experiment.study import Study
from piriform_drift.families.similarity_matching.model.learner import (
    SETTLING_ADVICE,
    UNSETTLED_WARNING,
    Learner,
)
from piriform_drift.families.similarity_matching.model.settings import SimilarityModel

logger = logging.getLogger(__name__)

#: Draws so many stimuli: (count, input).
Draw = Callable[[int], np.ndarray]
_MOST_AT_ONCE = 2000


def _ascending(values: list[float]) -> list[float]:
    return sorted(set(values))


Rates = Annotated[list[Positive], AfterValidator(_ascending)]
Levels = Annotated[list[NonNegative], AfterValidator(_ascending)]
Sizes = Annotated[list[Count], AfterValidator(_ascending)]


class LearningProtocol(Protocol):
    """Time is counted in steps of one stimulus each."""

    burn_in: Natural
    steps: Count
    snapshot_every: Count

    @property
    def snapshots(self) -> np.ndarray:
        return np.arange(0, self.steps + 1, self.snapshot_every)


P = TypeVar("P", bound=LearningProtocol)


class SimilarityStudy(Study[P, SimilarityModel]):
    model_type = SimilarityModel
    family = "similarity-matching"

    def check(self) -> None:
        if self.protocol.steps % self.protocol.snapshot_every:
            raise InputError(
                f"steps ({self.protocol.steps}) should be a multiple of snapshot_every "
                f"({self.protocol.snapshot_every})."
            )

    def ticker(self, animal: Animal, runs: int = 1) -> Callable[[int], None]:
        """Return a function that turns the steps of so many `runs` into the animal's progress."""
        total, done = runs * (self.protocol.burn_in + self.protocol.steps), 0

        def tick(steps: int) -> None:
            nonlocal done
            done += steps
            animal.progress(min(done / total, 1))

        return tick

    def burn_in(self, learner: Learner, draw: Draw) -> None:
        _learn(learner, draw, self.protocol.burn_in, judged=False)

    def follow(self, learner: Learner, draw: Draw, probes: np.ndarray) -> np.ndarray:
        """Learn on, and return the rates (snapshot, probe, cell) at each snapshot."""
        shape = (len(self.protocol.snapshots), len(probes), learner.model.size)
        rates = np.empty(shape, np.float32)
        for number, snapshot in enumerate(rates):
            _learn(learner, draw, self.protocol.snapshot_every * (number > 0), judged=True)
            snapshot[:] = learner.respond(probes)
        return rates

    def labelled(self, rates: np.ndarray, unsettled: float) -> xr.Dataset:
        """Return rates (snapshot, probe, cell) as ordinary responses, with snapshots as days."""
        dims = ("day", "stimulus", "trial", "window", "unit")
        response = rates[:, :, None, None].astype(np.float32, copy=False)
        coords = {name: np.arange(size) for name, size in zip(dims, response.shape, strict=True)}
        return xr.Dataset(
            {"response": (dims, response), "unsettled": unsettled},
            coords | {"day": self.protocol.snapshots},
            {"time_unit": "step"},
        )

    @abstractmethod
    def own_metrics(self, data: xr.Dataset) -> xr.Dataset: ...

    def measure(self, data: xr.Dataset) -> xr.Dataset:
        metrics, notes = self.own_metrics(data), []
        if "response" in data:
            days = slice(None, None, -(-data.sizes["day"] // 21))
            some = data[["response"]].isel(
                day=days, stimulus=evenly_chosen(data.sizes["stimulus"], 20)
            )
            generic = drift_metrics(some).drop_dims("stimulus", errors="ignore")
            # One noiseless trial leaves the metrics that need repeats undefined.
            metrics = metrics.assign({k: v for k, v in generic.items() if v.notnull().any()})
        about = "Relative change that a second presentation would bring, at the final speed"
        metrics["unsettled"] = metric(data["unsettled"], "", about)
        if (worst := float(data["unsettled"].max())) > UNSETTLED_WARNING:
            notes.append(
                f"The rates had not settled: they could be off by {worst:.0%}. {SETTLING_ADVICE}"
            )
            logger.warning(notes[-1])
        return metrics.drop_attrs(deep=False).assign_attrs(notes="\n".join(notes))


def _learn(learner: Learner, draw: Draw, steps: int, judged: bool) -> None:
    for done in range(0, steps, _MOST_AT_ONCE):
        learner.learn(draw(min(_MOST_AT_ONCE, steps - done)), judged)
