"""Draw one animal's synapses and their first weights, and the sources of new synapses."""

from dataclasses import dataclass

import numpy as np

from piriform_drift.definitions.varying import Varying
from piriform_drift.families.piriform.model.projections import Pathway
from piriform_drift.families.piriform.model.settings import PiriformModel
from piriform_drift.families.piriform.model.varying_values import delay_steps, in_degrees

#: The variable of the synapses that holds their `Wiring.delays`.
DELAY = "engine_delay"
# Rounds of drawing blindly, before the few sources that are still free are listed.
_ROUNDS = 20


@dataclass(frozen=True)
class Wiring:
    """The synapses of one projection, sorted by source. Weights are in SI units."""

    sources: np.ndarray
    targets: np.ndarray
    weights: np.ndarray
    #: In steps, where they differ between the synapses.
    delays: np.ndarray | None = None


def draw_wiring(model: PiriformModel, pathway: Pathway, rng: np.random.Generator) -> Wiring:
    """Connect as the pathway says, with lognormal weights. Only a matrix joins a cell to itself."""
    sizes, recurrent = model.sizes(), pathway.source == pathway.target
    source_count, target_count = sizes[pathway.source], sizes[pathway.target]
    if pathway.matrix is not None:
        sources, targets = np.nonzero(pathway.matrix)
    elif pathway.in_degree is not None:
        given = pathway.in_degree
        inputs = (
            in_degrees(pathway.name, given, sizes, rng) if isinstance(given, Varying) else given
        )
        targets = np.repeat(np.arange(target_count), inputs)
        every = np.ones(targets.size, bool)
        sources = new_sources(np.zeros_like(targets), targets, every, source_count, recurrent, rng)
        sources, targets = np.divmod(np.sort(sources * target_count + targets), target_count)
    else:
        pairs = _successes(source_count * target_count, pathway.probability, rng)
        sources, targets = np.divmod(pairs, target_count)
        if recurrent:
            sources, targets = sources[sources != targets], targets[sources != targets]
    log_variance = np.log1p(pathway.spread**2)
    factors = rng.lognormal(-log_variance / 2, np.sqrt(log_variance), sources.size)
    if pathway.matrix is not None:
        factors *= pathway.matrix[sources, targets]
    ends = sources.astype(np.int32), targets.astype(np.int32)
    return Wiring(*ends, pathway.weight * factors, draw_delays(model, pathway, *ends, rng))


def draw_delays(
    model: PiriformModel,
    pathway: Pathway,
    sources: np.ndarray,
    targets: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray | None:
    """Return these synapses' delays in steps, unless the projection has one for all."""
    if not isinstance(pathway.delay, Varying):
        return None
    return delay_steps(pathway.name, pathway.delay, model.sizes(), model.dt, sources, targets, rng)


def new_sources(
    sources: np.ndarray,
    targets: np.ndarray,
    new: np.ndarray,
    source_count: int,
    recurrent: bool,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return `sources`, with one drawn for each synapse that is `new`.

    Each is drawn evenly among the cells that do not yet reach that target, other than itself.
    """
    sources, rows = sources.copy(), targets.astype(np.int64) * source_count
    taken = np.sort((rows + sources)[~new])
    waiting = np.flatnonzero(new)
    for _ in range(_ROUNDS):
        drawn = rng.integers(source_count, size=waiting.size)
        pairs, first = np.unique(rows[waiting] + drawn, return_index=True)
        free = np.searchsorted(taken, pairs) == np.searchsorted(taken, pairs, "right")
        if recurrent:
            free &= drawn[first] != targets[waiting[first]]
        sources[waiting[first[free]]] = drawn[first[free]]
        taken = np.insert(taken, np.searchsorted(taken, pairs[free]), pairs[free])
        if not (waiting := np.delete(waiting, first[free])).size:
            return sources
    for target in np.unique(targets[waiting]):
        own, row = waiting[targets[waiting] == target], int(target) * source_count
        start, end = np.searchsorted(taken, [row, row + source_count])
        left = rng.permutation(np.setdiff1d(np.arange(source_count), taken[start:end] - row))
        # The cell itself comes last: only a full column of a matrix needs it.
        sources[own] = left[np.argsort(recurrent & (left == target), kind="stable")][: own.size]
    return sources


def _successes(trials: int, probability: float, rng: np.random.Generator) -> np.ndarray:
    """Draw which Bernoulli trials succeed. Drawing the gaps keeps the cost linear in successes."""
    found = np.array([-1])
    while probability > 0 and found[-1] < trials:
        gaps = np.minimum(rng.geometric(probability, int(trials * probability) + 100), trials + 1)
        found = np.concatenate([found, found[-1] + np.cumsum(gaps)])
    return found[1:][found[1:] < trials]
