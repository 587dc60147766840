"""Draw one animal's synapses and their first weights."""

from dataclasses import dataclass

import numpy as np

from piriform_drift.families.piriform.model.settings import Pathway, PiriformModel


@dataclass(frozen=True)
class Wiring:
    """The synapses of one projection, sorted by source. Weights are in volt."""

    sources: np.ndarray
    targets: np.ndarray
    weights: np.ndarray


def draw_wiring(model: PiriformModel, pathway: Pathway, rng: np.random.Generator) -> Wiring:
    """Connect each pair independently, no cell to itself, with lognormal weights."""
    sizes = model.sizes()
    pairs = _successes(sizes[pathway.source] * sizes[pathway.target], pathway.probability, rng)
    sources, targets = np.divmod(pairs, sizes[pathway.target])
    if pathway.source == pathway.target:
        sources, targets = sources[sources != targets], targets[sources != targets]
    log_variance = np.log1p(model.weight_spread**2)
    factors = rng.lognormal(-log_variance / 2, np.sqrt(log_variance), sources.size)
    return Wiring(sources.astype(np.int32), targets.astype(np.int32), pathway.weight * factors)


def _successes(trials: int, probability: float, rng: np.random.Generator) -> np.ndarray:
    """The successes among Bernoulli trials. Drawing the gaps keeps the cost linear in them."""
    found = np.array([-1])
    while probability > 0 and found[-1] < trials:
        gaps = np.minimum(rng.geometric(probability, int(trials * probability) + 100), trials + 1)
        found = np.concatenate([found, found[-1] + np.cumsum(gaps)])
    return found[1:][found[1:] < trials]
