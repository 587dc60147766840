"""The two ways of flattening the energy: at the idealized bumps, and round by round at minima."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from piriform_drift.families.attractor.model.correction import flatten
from piriform_drift.families.attractor.model.descent import solver_for
from piriform_drift.families.attractor.model.rings import Rings, energy
from piriform_drift.families.attractor.model.settings import AttractorModel


@dataclass(frozen=True)
class Flattened:
    weights: np.ndarray
    #: (state, cell): the constrained minima under `weights`.
    minima: np.ndarray
    #: (1 + round, state): their energies before the first round, and after each.
    landscapes: np.ndarray


def idealized_scheme(
    rings: Rings, ridge: float = 0.0, tick: Callable[[], None] = lambda: None
) -> np.ndarray:
    """Return the weights under which all idealized bumps have the same energy."""
    rates = rings.rates(rings.states)
    return rings.weights + flatten(rates, energy(rates, rings.weights, rings.drive), ridge, tick)


def constrained_minima(
    rings: Rings,
    weights: np.ndarray,
    model: AttractorModel,
    rates: np.ndarray | None = None,
    tick: Callable[[], None] = lambda: None,
) -> np.ndarray:
    """Return the minimum at every place of every map, from `rates` or the idealized bumps."""
    start = rings.rates(rings.states) if rates is None else rates
    solver = solver_for(weights, rings.drive, model.descent)
    return solver.minimise(start, rings.levers(rings.states, model.reach), tick)


def iterated_scheme(
    rings: Rings, model: AttractorModel, progress: Callable[[float], None] = lambda done: None
) -> Flattened:
    """Find the constrained minima and even out their energies, in turn, for several rounds."""
    settings = model.correction
    landscapes: list[np.ndarray] = []

    def tick() -> None:
        progress(len(landscapes) / (settings.rounds + 1))

    weights = rings.weights
    if settings.warm_start:
        weights = idealized_scheme(rings, settings.ridge, tick)
    minima = None
    while True:
        minima = constrained_minima(rings, weights, model, minima, tick)
        landscapes.append(energy(minima, weights, rings.drive))
        if len(landscapes) > settings.rounds:
            return Flattened(weights, minima, np.array(landscapes))
        weights = weights + flatten(minima, landscapes[-1], settings.ridge, tick)
