"""An animal's network as a plain Brian2 ``Network``."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from piriform_drift.errors import InputError
from piriform_drift.experiment.animal import Animal
from piriform_drift.experiment.plan import Reference, make_plan
from piriform_drift.families.piriform.studies.simulation import draw_animal


def network(
    model: Reference = "piriform",
    *,
    settings: Mapping[str, Any] | None = None,
    seed: int = 0,
    odor: int | None = None,
    stdp: bool = False,
) -> Any:
    """Return the piriform network as ordinary Brian2 objects, to extend and run yourself.

    Given the same mitral spikes, it fires as the compiled network does in double precision.

    Parameters
    ----------
    model, settings
        As for `run`.
    seed
        The network has the wiring that the first animal of a run with this seed has before any
        drift. Its spikes are drawn from Brian2's own generator, which ``brian2.seed`` seeds.
    odor
        The number of an odor to present on every breath. To change it later, set
        ``network["glomeruli"].latency``, in seconds; a negative one keeps a glomerulus silent.
    stdp
        Whether the plastic synapses learn, at all times.

    Returns
    -------
    brian2.Network
        Its groups are ``glomeruli``, ``mitral``, ``pyramidal``, ``ffin`` and ``fbin``. Its
        synapses are named like ``mitral_pyramidal``, and have the weight ``J`` in volt.

    Examples
    --------
    >>> import brian2 as b2
    >>> import piriform_drift as drift
    >>> b2.prefs.codegen.target = "numpy"  # spares a short run Cython's compiling
    >>> net = drift.network("piriform-small", odor=0)
    >>> voltage = b2.StateMonitor(net["pyramidal"], "v", record=[0, 1])
    >>> net.add(voltage)
    >>> net.run(10 * b2.ms, namespace={})
    >>> voltage.v.shape
    (2, 20)
    """
    from piriform_drift.families.piriform.model.plain_network import plain_network

    plan = make_plan("schoonover", model, {"stdp": stdp, **(settings or {}), "seed": seed})
    wiring, odors = draw_animal(plan.protocol, plan.model, Animal(0, seed))
    if odor is not None and odor not in range(len(odors.latencies)):
        raise InputError(f"odor should be from 0 to {len(odors.latencies) - 1}, not {odor}.")
    latencies = (
        np.full(plan.model.bulb.glomeruli, np.inf) if odor is None else odors.latencies[odor]
    )
    return plain_network(plan.model, wiring, plan.model.bulb.onsets(latencies), stdp)
