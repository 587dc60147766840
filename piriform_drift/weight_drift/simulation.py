"""Spontaneous change of weights between days, under any drift rule."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from piriform_drift.engine import Blueprint, Simulation
from piriform_drift.weight_drift.rule import Drift

# Weights pass through the binary in blocks, so that one binary serves any number of them.
_BLOCK = 2048


@dataclass(frozen=True)
class Weights:
    """Drifting weights: ``J``, their means ``mu``, and any variables that the rule keeps."""

    variables: dict[str, np.ndarray]

    @property
    def values(self) -> np.ndarray:
        return self.variables["J"]

    def with_values(self, values: np.ndarray) -> "Weights":
        return Weights(self.variables | {"J": values})


def drift_blueprints(rule: Drift, unit: str = "volt") -> list[Blueprint]:
    """The binary that `rule` needs for weights in `unit`; none if it freezes them."""
    # The step is set at run time, so it stays out of the binary's structure.
    structure = {"rule": rule.model_copy(update={"step": 1.0}), "unit": unit, "size": _BLOCK}
    builder = "piriform_drift.weight_drift.network:build_network"
    return [] if rule.frozen else [Blueprint(builder, structure)]


class DriftSimulation:
    """Applies a drift rule in Brian2. Use it in a ``with`` block. Weights are in SI units."""

    def __init__(self, rule: Drift, unit: str = "volt") -> None:
        self.rule = rule
        self._simulation = next(map(Simulation, drift_blueprints(rule, unit)), None)
        if self._simulation:
            self._simulation.set_parameters("weights", rule)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._simulation:
            self._simulation.__exit__()

    def start(self, values: np.ndarray, means: ArrayLike, seed: int) -> Weights:
        """Return weights with the rule's own variables at their initial values."""
        variables = {"J": np.asarray(values, float), "mu": np.broadcast_to(means, len(values))}
        if not self._simulation:
            return Weights(variables)
        for name in sorted(set(self._simulation.variables("weights")) - set(variables)):
            variables[name] = np.zeros(len(values), self._simulation[f"weights.{name}"].dtype)
        return self._apply(Weights(variables), 0, seed)

    def advance(self, weights: Weights, duration: float, seed: int) -> Weights:
        """Return the weights `duration` seconds later."""
        if not self._simulation or duration == 0:
            return weights
        steps = max(1, math.ceil(duration / self.rule.step - 1e-9))
        self._simulation["clock_of_drift.dt"] = duration / steps
        return self._apply(weights, steps, seed)

    def _apply(self, weights: Weights, steps: int, seed: int) -> Weights:
        simulation = self._simulation
        assert simulation
        simulation.seed(seed)
        changed = {name: old.copy() for name, old in weights.variables.items() if name != "mu"}
        for start in range(0, len(weights.values), _BLOCK):
            block = slice(start, start + _BLOCK)
            for name, values in weights.variables.items():
                simulation[f"weights.{name}"] = np.resize(values[block], _BLOCK)
            simulation.rewind()
            if steps:
                simulation.run(steps * simulation.dt)
            else:
                simulation.execute("start")
            for name, values in changed.items():
                read = simulation.finite if name == "J" else simulation.valid
                result = read(f"weights.{name}", "Check the rule in model.drift.")
                values[block] = result[: len(values[block])]
        return Weights(weights.variables | changed)
