"""An animal's network as a plain Brian2 ``Network``."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from piriform_drift.errors import InputError
from piriform_drift.experiment.animal import Animal
from piriform_drift.experiment.plan import Plan, Reference, make_plan
from piriform_drift.experiment.result import Result, load
from piriform_drift.families.piriform.model.changes import with_changes
from piriform_drift.families.piriform.model.settings import PiriformModel
from piriform_drift.families.piriform.model.wiring import DELAY, Wiring
from piriform_drift.families.piriform.studies.base import OdorStudy
from piriform_drift.families.piriform.studies.birth import draw_animal
from piriform_drift.families.piriform.studies.keep import read_snapshot


def network(
    model: Reference | Plan | Result = "piriform",
    *,
    settings: Mapping[str, Any] | None = None,
    seed: int = 0,
    odor: int | None = None,
    stdp: bool = False,
    day: float | None = None,
    animal: int = 0,
) -> Any:
    """Return the piriform network as ordinary Brian2 objects, to extend and run yourself.

    Given the same mitral spikes, it fires as the compiled network does in double precision.

    Parameters
    ----------
    model, settings
        As for `run`. With a `day`, `model` is the result of a run, or its folder.
    seed
        The network has the wiring that the animal of a run with this seed has before any drift.
        Its spikes are drawn from Brian2's own generator, which ``brian2.seed`` seeds.
    odor
        The number of an odor to present on every breath. To change it later, set
        ``network["glomeruli"].latency``, in seconds; a negative one keeps a glomerulus silent.
    stdp
        Whether the plastic synapses learn, at all times.
    day
        A day that the run's protocol kept. The network is the animal as it began that session:
        its synapses, its cells' values and lasting variables, and the interventions in force.
    animal
        The animal's number.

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

    if isinstance(model, Result) or day is not None:
        if day is None or not isinstance(model, Result | str | Path) or settings or seed:
            raise InputError(
                "An animal of a run takes the run and a `day`, and no settings or seed."
            )
        return _on_day(model if isinstance(model, Result) else load(model), animal, day, odor, stdp)
    changes = {"stdp": stdp, **(settings or {}), "seed": seed}
    if isinstance(model, Plan):
        plan = make_plan(model, None, changes | ({} if seed else {"seed": model.protocol.seed}), {})
    else:
        plan = make_plan("schoonover", model, changes)
    if not isinstance(plan.study, OdorStudy):
        raise InputError("Only the piriform model comes as a plain network.")
    cohort, seeded = plan.study.cohort_of(Animal(animal, plan.protocol.seed))
    own = plan.study.model_of(cohort)
    wiring, odors = draw_animal(plan.protocol, own, seeded)
    onsets = _onsets(own, odors.latencies, odor)
    return plain_network(own, wiring, onsets, stdp, seeded.seed_for("cells"))


def _onsets(model: PiriformModel, latencies: np.ndarray, odor: int | None) -> np.ndarray:
    if odor is not None and odor not in range(len(latencies)):
        raise InputError(f"odor should be from 0 to {len(latencies) - 1}, not {odor}.")
    return model.bulb.onsets(
        np.full(latencies.shape[1], np.inf) if odor is None else latencies[odor]
    )


def _on_day(result: Result, animal: int, day: float, odor: int | None, stdp: bool) -> Any:
    from piriform_drift.families.piriform.model.plain_network import plain_network

    details, study = result.kept_details(animal), result.plan.study
    if not isinstance(study, OdorStudy):
        raise InputError("Only the piriform model comes as a plain network.")
    kept = {key: values for key, (values, _) in read_snapshot(details, animal, day, odor).items()}
    cohort, seeded = study.cohort_of(Animal(animal, study.protocol.seed))
    (session,) = (each for each in study.calendars()[cohort] if each.day == day)
    model, wiring = with_changes(study.model_of(cohort), session.settings), {}
    for pathway in model.pathways():
        sources, targets, weights = (kept.pop(f"{pathway.name}.{x}") for x in ("i", "j", "J"))
        weights = weights if stdp and pathway.stdp else np.maximum(weights, 0)
        delays = kept.pop(f"{pathway.name}.{DELAY}", None)
        wiring[pathway.name] = Wiring(sources, targets, weights, delays)
    onsets = _onsets(model, result.responses["latency"].sel(animal=animal).to_numpy(), odor)
    built = plain_network(model, wiring, onsets, stdp, seeded.seed_for("cells"))
    del kept["glomeruli.latency"]
    kept |= {f"{name}.gain": np.array([gain]) for name, gain in session.gains.items()}
    groups = {each.name: each for each in built.objects}
    for key, values in kept.items():
        name, variable = key.split(".")
        # The binary also has variables for its own bookkeeping.
        if name in groups and (own := groups[name].variables.get(variable)) is not None:
            own.set_value(values[0] if own.scalar else values)
    return built
