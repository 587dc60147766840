"""Spontaneous change of weights between days, under any drift rule."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from piriform_drift.between_days.rule import (
    HAS_RATES,
    TURNOVER_PREFIX,
    Drift,
    Turnover,
    reads_rates,
)
from piriform_drift.engine import Blueprint, Simulation

# Weights pass through the binary in blocks, so that one binary serves any number of them.
_BLOCK = 2048
_REPLACED = "engine_replaced"


@dataclass(frozen=True)
class DriftingWeights:
    """Drifting weights: ``J``, their means ``mu``, and any variables that the rule keeps."""

    variables: dict[str, np.ndarray]
    #: Under turnover, each synapse's present source. A new synapse takes the dead one's place.
    sources: np.ndarray | None = None
    #: The variables that the synapses or cells have in the spiking network, each morning.
    state: dict[str, np.ndarray] = field(default_factory=dict)
    #: The variables of the normalisation rule.
    normalised: dict[str, np.ndarray] = field(default_factory=dict)
    #: Each cell's rate and signals, as means over the latest session, by the rules' names for them.
    activity: dict[str, np.ndarray] = field(default_factory=dict)
    #: Seconds since the first session began: now, and at the end of the latest that moved `state`.
    time: float = 0
    evening: float = 0

    @property
    def values(self) -> np.ndarray:
        return self.variables["J"]

    def with_values(self, values: np.ndarray) -> "DriftingWeights":
        return replace(self, variables=self.variables | {"J": values})

    def with_replaced(self, replaced: np.ndarray) -> "DriftingWeights":
        if _REPLACED not in self.variables:
            return self
        return replace(self, variables=self.variables | {_REPLACED: replaced})

    @property
    def replaced(self) -> np.ndarray:
        """Which synapses died in the last `DriftSimulation.advance`, once or more."""
        return self.variables.get(_REPLACED, np.zeros(len(self.values), bool))


def drift_blueprints(
    rule: Drift, unit: str = "volt", turnover: Turnover | None = None
) -> list[Blueprint]:
    """Return the blueprint that `rule` needs for weights in `unit`, or none if they are fixed."""
    # The step is set at run time, so it stays out of the binary's structure.
    structure = {"rule": rule.model_copy(update={"step": 1.0}), "unit": unit, "size": _BLOCK}
    if turnover:
        structure["turnover"] = turnover.model_copy(update={"step": 1.0})
    builder = "piriform_drift.between_days.network:build_network"
    return [] if rule.frozen and not turnover else [Blueprint(builder, structure)]


def step_count(duration: float, longest: float) -> int:
    """Return the fewest equal steps that fill `duration`."""
    return max(1, math.ceil(duration / longest - 1e-9))


class DriftSimulation:
    """Applies a drift rule in Brian2. Use it in a ``with`` block. Weights are in SI units.

    With `turnover`, synapses also die. A new one has a lognormal weight, whose SD over its mean
    is `spread`.
    """

    def __init__(
        self, rule: Drift, unit: str = "volt", turnover: Turnover | None = None, spread: float = 0
    ) -> None:
        self.rule, self._turnover = rule, turnover
        rules = [each for each in (rule, turnover) if each and not each.frozen]
        #: The longest step, or 0 if nothing changes.
        self.step = min([each.step for each in rules] or [0])
        self._inputs = {given.in_code for each in rules for given in each.inputs.values()}
        self._advice = f"Check the {rule.folder}{' and the turnover' if turnover else ''} rule."
        self._simulation = next(map(Simulation, drift_blueprints(rule, unit, turnover)), None)
        self.set_parameters(rule, turnover)
        if self._simulation and turnover:
            self._simulation["weights.engine_log_sd"] = math.sqrt(math.log1p(spread**2))

    def set_parameters(self, rule: Drift, turnover: Turnover | None = None) -> None:
        """Take the values of the parameters from other versions of the same rules."""
        if self._simulation:
            self._simulation.set_parameters("weights", rule)
        if self._simulation and turnover:
            self._simulation.set_parameters("weights", turnover, TURNOVER_PREFIX)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._simulation:
            self._simulation.__exit__()

    def start(
        self, values: np.ndarray, means: ArrayLike, seed: int, inputs: Mapping[str, np.ndarray] = {}
    ) -> DriftingWeights:
        """Return weights with the rule's own variables at their initial values."""
        variables = {"J": np.asarray(values, float), "mu": np.broadcast_to(means, len(values))}
        if not self._simulation:
            return DriftingWeights(variables)
        for name in sorted(
            set(self._simulation.variables("weights")) - {*variables, *self._inputs}
        ):
            variables[name] = np.zeros(len(values), self._simulation[f"weights.{name}"].dtype)
        return self._apply(DriftingWeights(variables), 0, seed, inputs)

    def advance(
        self,
        weights: DriftingWeights,
        duration: float,
        seed: int,
        inputs: Mapping[str, np.ndarray] = {},
    ) -> DriftingWeights:
        """Return the weights `duration` seconds later.

        `inputs` go by their names in the code, and one that is left out is zero. But a rule that
        reads a rate stands still while the weights have no `activity`.
        """
        weights = weights.with_replaced(np.zeros(len(weights.values), bool))
        if not self._simulation or duration == 0:
            return weights
        steps = step_count(duration, self.step)
        self._simulation["clock_of_drift.dt"] = duration / steps
        self._await_rates(bool(weights.activity))
        return self._apply(weights, steps, seed, inputs)

    def _await_rates(self, has_rates: bool) -> None:
        simulation = self._simulation
        assert simulation
        runners = ["update"] if reads_rates(self.rule) else []
        if reads_rates(self._turnover):
            runners += ["update_of_turnover", "weights_death_resetter"]
        for runner in filter(simulation.has_runner, runners):
            simulation.activate(runner, has_rates)
        if f"weights.{HAS_RATES}" in simulation:
            simulation[f"weights.{HAS_RATES}"] = has_rates

    def _apply(
        self, weights: DriftingWeights, steps: int, seed: int, inputs: Mapping[str, np.ndarray]
    ) -> DriftingWeights:
        simulation, count = self._simulation, len(weights.values)
        assert simulation
        simulation.seed(seed)
        changed = {name: old.copy() for name, old in weights.variables.items() if name != "mu"}
        given = {name: np.broadcast_to(inputs.get(name, 0), count) for name in self._inputs}
        for start in range(0, count, _BLOCK):
            block = slice(start, start + _BLOCK)
            for name, values in (weights.variables | given).items():
                simulation[f"weights.{name}"] = np.resize(values[block], _BLOCK)
            simulation.rewind()
            if steps:
                simulation.run(steps * simulation.dt)
            else:
                simulation.execute("start")
            for name, values in changed.items():
                read = simulation.finite if name == "J" else simulation.valid
                result = read(f"weights.{name}", self._advice)
                values[block] = result[: len(values[block])]
        return replace(weights, variables=weights.variables | changed)
