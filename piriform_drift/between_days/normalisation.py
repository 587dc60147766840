"""Apply a normalisation rule to the weights of a projection."""

from collections.abc import Mapping
from typing import Self

import numpy as np

from piriform_drift.between_days.rule import Normalisation
from piriform_drift.engine import Blueprint, Simulation

_ADVICE = "Check the normalisation rule."


def normalisation_blueprint(rule: Normalisation, unit: str, cells: int) -> Blueprint:
    """Return the blueprint for weights in `unit`, between populations of at most `cells` cells."""
    structure = {"rule": rule.model_copy(update={"step": 1.0}), "unit": unit, "cells": cells}
    return Blueprint("piriform_drift.between_days.normalisation_network:build_network", structure)


class NormalisationSimulation:
    """Runs the rule in Brian2. Use it in a ``with`` block. Weights are in SI units."""

    def __init__(self, rule: Normalisation, unit: str, cells: int) -> None:
        self._simulation = Simulation(normalisation_blueprint(rule, unit, cells))
        self.set_parameters(rule)
        inputs = {each.in_code for each in rule.inputs.values()}
        variables = self._simulation.variables("weights", shared=True)
        self._own = sorted(set(variables) - inputs - {"J"})

    def set_parameters(self, rule: Normalisation) -> None:
        self._simulation.set_parameters("weights", rule)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._simulation.__exit__()

    def apply(
        self,
        sources: np.ndarray,
        targets: np.ndarray,
        weights: np.ndarray,
        mean: float,
        elapsed: float,
        seed: int,
        variables: Mapping[str, np.ndarray] = {},
    ) -> np.ndarray:
        """Return the weights after one update, which comes `elapsed` seconds after the last.

        The rule's own variables and its inputs have the values in `variables`, or else zero.
        """
        simulation = self._simulation
        simulation.connect("weights", sources, targets)
        simulation["weights.J"], simulation["weights.mu"] = weights, mean
        for name, values in (dict.fromkeys(self._own, 0) | dict(variables)).items():
            simulation[f"weights.{name}"] = values
        simulation["clock_of_nights.dt"] = elapsed
        simulation.seed(seed)
        simulation.rewind()
        simulation.run(simulation.dt)
        return simulation.finite("weights.J", _ADVICE)

    def variables(self) -> dict[str, np.ndarray]:
        """Return the rule's own variables after the last update."""
        return {name: self._simulation.valid(f"weights.{name}", _ADVICE) for name in self._own}
