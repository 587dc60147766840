"""Send the same text and the same mitral spikes through the engine and through plain Brian2."""

import re
from dataclasses import dataclass

import brian2 as b2
import numpy as np
import pytest

import piriform_drift as drift
from piriform_drift.engine import Simulation
from piriform_drift.experiment.animal import Animal
from piriform_drift.experiment.plan import make_plan
from piriform_drift.families.piriform.model import cortex
from piriform_drift.families.piriform.studies.simulation import draw_animal
from tests.engine import oracle

DT, STEPS = 0.5e-3, 600
# None fills its last block of 32 cells.
SIZES = {"pyramidal": 45, "ffin": 37, "fbin": 41}
#: The weight in mV, and whether it is plastic.
PROJECTIONS = {
    "mitral_pyramidal": (7, True),
    "mitral_ffin": (6, False),
    "mitral_fbin": (12, False),
    "pyramidal_pyramidal": (0.5, True),
    "ffin_pyramidal": (1, False),
}
GAINS = {"mitral_fbin": 0.5}
EXPONENTIAL = {
    "equations": "dI_exc/dt = -I_exc/tau_exc : volt\ndI_inh/dt = -I_inh/tau_inh : volt",
    "on_excitatory": "I_exc += J",
    "on_inhibitory": "I_inh += J",
    "parameters": {"tau_exc": "20*ms", "tau_inh": "20*ms"},
}


@dataclass
class Outcome:
    #: (step, cell) by population.
    fires: dict
    potentials: dict
    weights: dict


def is_noisy(table):
    return bool(re.search(r"\b(xi|randn?)\b", str(table)))


def raster(cells, times, size):
    fires = np.zeros((STEPS, size), int)
    np.add.at(fires, (np.round(np.asarray(times) / DT).astype(int), np.asarray(cells)), 1)
    return fires


def check(neurons, synapse=EXPONENTIAL, stdp=None):
    """Assert that the binary and `drift.network` both do what plain Brian2 does.

    `neurons` has a table for each cortical population. Cells with noise are cut off from the
    others, so that each is an independent sample and the rest can still agree spike for spike.
    """
    noisy = {name for name in SIZES if is_noisy([neurons[name], synapse])}
    settings = settings_for(neurons, synapse, stdp, noisy)
    plan = make_plan("schoonover", "piriform-small", settings | {"seed": 0, "stdp": bool(stdp)})
    wiring, _ = draw_animal(plan.protocol, plan.model, Animal(0, 0))
    compiled = run_compiled(plan.model, wiring, learns=bool(stdp))
    mitral = compiled.fires["mitral"]

    b2.prefs.codegen.target = "numpy"
    b2.seed(0)
    projections = {}
    for pathway in plan.model.pathways():
        drawn, plastic = wiring[pathway.name], bool(stdp) and pathway.plastic
        weights = drawn.weights * GAINS.get(pathway.name, 1)
        projections[pathway.name] = drawn.sources, drawn.targets, weights, pathway.weight, plastic
    sizes = plan.model.sizes()
    expected = run(oracle.cortex(neurons, synapse, stdp, sizes, projections, mitral, DT), wiring)

    network = drift.network("piriform-small", settings=settings, stdp=bool(stdp))
    network["mitral"].events["spike"] = "replay(t, i) > 0"
    network["mitral"].namespace["replay"] = b2.TimedArray(mitral * 1.0, dt=DT * b2.second)
    for name, gain in GAINS.items():
        network[name].gain = gain
    assert_agree(compiled, expected, noisy, "the binary")
    assert_agree(run(network, wiring), expected, noisy, "drift.network")


def settings_for(neurons, synapse, stdp, noisy):
    settings = {
        "model.bulb.glomeruli": 12,
        "model.bulb.glomerulus.rate_rest": "20 Hz",
        "model.pyramidal.spontaneous_rate": 0,
        "model.synapse": {"parameters": {}} | synapse,
        "model.projections": {},
    }
    if stdp:
        settings["model.stdp.rule"] = stdp
    for name, size in SIZES.items():
        settings[f"model.{name}.size"] = size
        settings[f"model.{name}.neuron"] = {"parameters": {}} | neurons[name]
    for name, (weight, plastic) in PROJECTIONS.items():
        if name.split("_")[0] not in noisy:
            projection = {"probability": 0.2, "weight": f"{weight} mV", "plastic": plastic}
            settings[f"model.projections.{name}"] = projection
    return settings


def run_compiled(model, wiring, learns):
    """Return the second of two days, so that anything that outlasts the night shows."""
    sizes = model.sizes()
    weights = {name: drawn.weights for name, drawn in wiring.items()}
    with Simulation(cortex.blueprint(model, learns)) as simulation:
        network = cortex.Cortex(simulation, model, wiring)
        for day in range(2):
            network.start_day(day, weights, GAINS)
            network.set_stdp(learns)
            with network.recording([f"{name}_spikes" for name in sizes]):
                simulation.run(STEPS * DT)
            network.check_finite()
        fires = {
            name: raster(*simulation.read(f"{name}_spikes.i", f"{name}_spikes.t"), size)
            for name, size in sizes.items()
        }
        for name in SIZES:
            assert np.array_equal(simulation[f"{name}.spike_count"], fires[name].sum(axis=0))
        potentials = {name: simulation[f"{name}.v"] for name in SIZES}
        return Outcome(fires, potentials, {name: network.weights(name) for name in wiring})


def run(network, projections):
    monitors = {name: b2.SpikeMonitor(network[name]) for name in SIZES}
    network.add(*monitors.values())
    network.run(STEPS * DT * b2.second, namespace={})
    return Outcome(
        {name: raster(m.i[:], m.t_[:], SIZES[name]) for name, m in monitors.items()},
        {name: np.array(network[name].v_[:]) for name in SIZES},
        {name: np.array(network[name].J_[:]) for name in projections},
    )


def assert_agree(found, expected, noisy, what):
    for name in SIZES:
        label = f"{what}, {name}"
        assert expected.fires[name].any(), f"{name} is silent, so the comparison shows nothing"
        if name in noisy:
            differences = found.fires[name].sum(axis=0) - expected.fires[name].sum(axis=0)
            error = differences.std(ddof=1) / np.sqrt(differences.size)
            assert abs(differences.mean()) <= 4.5 * error, label
            continue
        assert np.array_equal(found.fires[name], expected.fires[name]), label
        potentials = expected.potentials[name]
        assert found.potentials[name] == pytest.approx(potentials, rel=1e-5, abs=1e-7), label
        for projection in expected.weights.keys() - GAINS.keys():
            if projection.endswith(f"_{name}"):
                weights = expected.weights[projection]
                assert found.weights[projection] == pytest.approx(weights, rel=1e-5), label
