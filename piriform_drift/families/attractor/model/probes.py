"""Look inside the descent: where a bump goes, and the shape of the energy where it ends."""

import numpy as np

from piriform_drift.families.attractor.model.bumps import population_phase, ring_offset
from piriform_drift.families.attractor.model.descent import solver_for
from piriform_drift.families.attractor.model.rings import Rings, energy
from piriform_drift.families.attractor.model.settings import AttractorModel


def descent_paths(
    rings: Rings, model: AttractorModel, states: np.ndarray, steps: int
) -> np.ndarray:
    """Follow idealized bumps down the uncorrected energy, held and free (Supplementary Fig. 2a).

    Returns
    -------
    The bump's distance from its start in cells, (held or free, 1 + step, state). Its position is
    the population vector of the cells within the window, which moves with the bump.
    """
    solver = solver_for(rings.weights, rings.drive, model.descent)
    levers = rings.levers(states, model.reach)
    shifts = np.zeros((2, 1 + steps, len(states)))
    for shift, holding in zip(shifts, (levers, np.zeros_like(levers)), strict=True):
        path = solver.trace(rings.rates(states), holding, steps)
        for column, (own, centre) in enumerate(zip(*np.divmod(states, rings.size), strict=True)):
            ring, position = rings.places[own], centre
            for step, rates in enumerate(path[:, column]):
                near = np.abs(ring_offset(ring, np.rint(position), rings.size)) <= model.reach
                position = population_phase(rates * near, ring)
                shift[step, column] = ring_offset(position, centre, rings.size)
    return shifts


def energy_sections(
    minimum: np.ndarray,
    lever: np.ndarray,
    weights: np.ndarray,
    drive: float,
    distances: np.ndarray,
    directions: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Cut the energy through a constrained minimum (Supplementary Fig. 2b).

    Returns
    -------
    The energy above the minimum's in Hz³, (1 + direction, distance), at `distances` in Hz. The
    first row follows the softest direction, in which the bump slides. The others are random
    changes of the active cells' rates that keep the centre of mass.
    """
    active = minimum > 0
    hessian = np.diag(2 * minimum[active]) - weights[np.ix_(active, active)]
    sliding = np.zeros_like(minimum)
    sliding[active] = np.linalg.eigh(hessian)[1][:, 0]
    # Changes in proportion to the rates leave no rate negative.
    keeping = minimum * rng.standard_normal((directions, len(minimum)))
    keeping -= np.outer(keeping @ lever / (minimum @ lever**2), minimum * lever)
    units = np.array([way / np.linalg.norm(way) for way in (sliding, *keeping)])
    moved = np.maximum(minimum + units[:, None] * distances[:, None], 0)
    return energy(moved, weights, drive) - energy(minimum, weights, drive)
