"""Which text gets the fused loop, and what plain Brian2 cannot show about the other path."""

import ast
import itertools
from contextlib import contextmanager
from pathlib import Path

import brian2 as b2
import numpy as np
import pytest

import piriform_drift as drift
from piriform_drift.definitions import presets
from piriform_drift.engine import Simulation
from piriform_drift.engine.fused import obstacles
from piriform_drift.experiment.animal import Animal
from piriform_drift.experiment.plan import make_plan
from piriform_drift.families.piriform.model import cortex
from piriform_drift.families.piriform.model.circuit import read_circuit
from piriform_drift.families.piriform.model.text import read_glomerulus
from piriform_drift.families.piriform.studies.simulation import draw_animal

CASES = Path(__file__).parents[1] / "data" / "equations"
DT = 0.5e-3


def reasons(settings):
    model = make_plan("schoonover", settings=settings).model
    neurons, projections = {"pyramidal": model.pyramidal.neuron}, {"mitral_pyramidal": True}
    cells = dict(read_circuit(neurons, model.synapse, model.stdp, projections).cells)
    cells["glomeruli"], _ = read_glomerulus(model.bulb.glomerulus)
    return [reason for cell in cells.values() for reason in obstacles(cell)]


def test_every_mixture_of_presets_is_fused():
    keys = {"model.pyramidal.neuron": "neurons", "model.synapse": "synapses"}
    keys |= {"model.stdp.rule": "plasticity", "model.bulb.glomerulus": "glomeruli"}
    for names in itertools.product(*(presets.in_folder(f"models/{f}") for f in keys.values())):
        assert reasons(dict(zip(keys, names, strict=True))) == [], names


def test_show_gives_each_populations_path_with_the_reason():
    assert "Path: the fused loop" in str(drift.show("schoonover"))
    notes = drift.show(CASES / "refractory-dynamic" / "neuron.toml").notes
    assert "Precision: double, since model.pyramidal.neuron is not the package's own text." in notes
    assert "Path of pyramidal: Brian2's own code, since the refractory period varies." in notes
    assert "Path of fbin: the fused loop, which equals Brian2 for this text." in notes


UNUSUAL = {
    "model.ffin.size": 20,
    "model.pyramidal.neuron": {
        "extends": str(CASES / "float32-homeostasis" / "neuron.toml"),
        "refractory": "(t - lastspike) < 100*ms",
    },
    "model.ffin.neuron": CASES / "float32-slow" / "neuron.toml",
    "model.fbin.neuron": CASES / "float32-time" / "neuron.toml",
    "model.synapse": {
        "extends": str(CASES / "synapse-integer-kept" / "counting.toml"),
        "on_inhibitory": "I_inh += 1*mV",
    },
    "model.bulb.glomerulus": {
        "equations": "rate = wait * (1 + i % latency) : Hz\nlatency : integer\nwait : Hz",
        "on_onset": "wait = 2/dt",
        "initial": {"latency": 2, "wait": "1*Hz"},
        "parameters": {},
    },
}


@contextmanager
def unusual(gains=None):
    """Text of the user's own in every place, and no word on precision."""
    plan = make_plan("schoonover", "piriform-small", UNUSUAL)
    wiring, _ = draw_animal(plan.protocol, plan.model, Animal(0, 0))
    with Simulation(cortex.blueprint(plan.model, learns=False)) as simulation:
        network = cortex.Cortex(simulation, plan.model, wiring)
        network.start_day(0, {}, dict.fromkeys(wiring, 0) if gains is None else gains)
        yield network, simulation


def test_slow_variables_and_stored_times_are_right_by_default():
    with unusual() as (_, simulation):
        simulation.run(100)
        slow = -0.055 + 0.005 * np.exp(-100 / 3600)
        assert simulation["ffin.theta"] == pytest.approx(slow, abs=1e-10)
        homeostatic = -0.05 + 1e-6 * (simulation["pyramidal.spike_count"] - 5 * 100)
        assert simulation["pyramidal.theta"] == pytest.approx(homeostatic, abs=1e-10)
        assert simulation["fbin.err"].max() < 1e-9


def test_a_forced_spike_makes_a_cell_refractory_and_comes_to_one_that_is():
    with unusual() as (network, simulation), network.recording(["pyramidal_spikes"]):
        simulation.run(20)
        cells, times = simulation.read("pyramidal_spikes.i", "pyramidal_spikes.t")
        last = [times[cells == cell].max() for cell in range(100)]
        assert np.array_equal(simulation["pyramidal.lastspike"], last)
        free = simulation["pyramidal.not_refractory"]
    assert np.array_equal(free, 20 - DT - np.array(last) >= 0.1)
    intervals = np.concatenate([np.diff(times[cells == cell]) for cell in range(100)])
    assert np.mean(intervals < 0.1) == pytest.approx(1 - np.exp(-0.1), abs=0.03)


@pytest.mark.parametrize("precision", ["single", "double"])
def test_the_fused_loop_holds_a_cell_through_forced_spikes_pauses_and_a_new_day(precision):
    stopwatch = {
        "equations": "dv/dt = 1*mV/ms + 0*(I_exc - I_inh)/ms : volt (unless refractory)",
        "threshold": "v > 1e3*volt",
        "reset": "v += 0*mV",
        "refractory": "50*ms",
        "parameters": {},
    }
    settings = {"model.pyramidal.neuron": stopwatch, "model.precision": precision}
    assert reasons(settings) == []
    settings["model.pyramidal.spontaneous_rate"] = "20 Hz"
    plan = make_plan("schoonover", "piriform-small", settings)
    wiring, _ = draw_animal(plan.protocol, plan.model, Animal(0, 0))
    with Simulation(cortex.blueprint(plan.model, learns=False)) as simulation:
        network = cortex.Cortex(simulation, plan.model, wiring)
        for day, pieces in enumerate([[1000], [1, 1, 30, 968]]):
            network.start_day(day, {}, {})
            with network.recording(["pyramidal_spikes"]):
                for steps in pieces:
                    simulation.run(steps * DT)
                cells, times = simulation.read("pyramidal_spikes.i", "pyramidal_spikes.t")
            held = np.zeros((100, 1000), bool)
            for cell, step in zip(cells, np.round(times / DT).astype(int), strict=True):
                held[cell, step + 1 : step + 100] = True
            assert 0.4 < held.mean() < 0.8
            assert simulation["pyramidal.v"] / DT == pytest.approx((~held).sum(axis=1), abs=0.1)


def test_a_cut_silences_even_a_synapse_that_ignores_its_weight():
    for gains, inhibited in (({}, True), ({"fbin_pyramidal": 0}, False)):
        with unusual(gains) as (_, simulation):
            simulation.run(1)
            assert simulation["pyramidal.I_inh"].any() == inhibited


def test_variables_of_synapses_start_each_day_at_zero_whatever_their_type():
    with unusual({}) as (network, simulation):
        simulation.run(1)
        assert simulation["mitral_pyramidal.uses"].any()
        network.start_day(1, {}, {})
        assert not simulation["mitral_pyramidal.uses"].any()


def test_the_plain_network_has_the_onsets_and_the_forced_spikes_of_the_binary():
    latencies = np.where(np.arange(60) < 2, [0.002, 0.005] * 30, -1)
    with unusual() as (network, simulation), network.recording(["mitral_spikes"]):
        network.set_odor(latencies)
        network.start_breath()
        simulation.run(0.01)
        compiled = simulation.read("mitral_spikes.i", "mitral_spikes.t")

    b2.prefs.codegen.target = "numpy"
    b2.seed(0)
    plain = drift.network("piriform-small", settings=UNUSUAL)
    plain["glomeruli"].latency = latencies * b2.second
    plain["pyramidal"].spontaneous_rate = 1 / (DT * b2.second)
    mitral, pyramidal = b2.SpikeMonitor(plain["mitral"]), b2.SpikeMonitor(plain["pyramidal"])
    plain.add(mitral, pyramidal)
    plain.run(0.01 * b2.second, namespace={})
    # From its onset on, a glomerulus makes its five cells fire on every step.
    for cells, times in (compiled, (mitral.i[:], mitral.t_[:])):
        steps = np.round(times / DT)
        assert [steps[cells == cell].min() for cell in (0, 5)] == [4, 10]
        assert np.sum(cells < 10) == 5 * (16 + 10)
    assert np.all(pyramidal.count[:] == 20)


def test_only_one_module_uses_what_brian2_keeps_private():
    found = []
    for path in Path(drift.__file__).parent.rglob("*.py"):
        text = path.read_text()
        if path.name == "brian2_internals.py" or "brian2" not in text:
            continue
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("brian2."):
                found.append(f"{path.name}: {node.module}")
            if isinstance(node, ast.Attribute) and "import brian2" in text:
                private = node.attr.startswith("_") and not node.attr.endswith("__")
                if private and ast.unparse(node.value) != "self":
                    found.append(f"{path.name}: {ast.unparse(node)}")
    assert found == []
