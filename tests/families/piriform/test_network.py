"""The compiled network against closed forms, and against an independent integrator."""

from contextlib import contextmanager

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import solve_ivp

import piriform_drift as drift
from piriform_drift.engine import Simulation
from piriform_drift.experiment.animal import Animal
from piriform_drift.experiment.plan import make_plan
from piriform_drift.families.piriform.model import cortex
from piriform_drift.families.piriform.model.trial import present
from piriform_drift.families.piriform.studies.simulation import draw_animal
from tests.small import QUIET, SMALL

DT = 0.5e-3
STEADY = {"model.synapse.tau_exc": "1e9 s", "model.synapse.tau_inh": "1e9 s"}


@contextmanager
def isolated(settings=None, learns=False):
    """The small network with every projection cut and no forced spikes."""
    # Steady currents would otherwise get double precision, and a binary of their own.
    quiet = {"model.pyramidal.spontaneous_rate": 0, "model.precision": "single"}
    settings = quiet | (settings or {})
    plan = make_plan("schoonover", "piriform-small", settings)
    wiring, _ = draw_animal(plan.protocol, plan.model, Animal(0, 0))
    with Simulation(cortex.blueprint(plan.model, learns)) as simulation:
        network = cortex.Cortex(simulation, plan.model, wiring)
        network.start_day(1, {}, dict.fromkeys(wiring, 0))
        yield network, simulation


def fire(simulation, cell):
    """Make one pyramidal cell spike in the next step."""
    potentials = simulation["pyramidal.v"]
    potentials[cell] = 0
    simulation["pyramidal.v"] = potentials


def wire_pair(simulation, weight):
    simulation.connect("pyramidal_pyramidal", [0], [1])
    simulation["pyramidal_pyramidal.J"] = weight


def test_a_cells_rate_under_constant_input():
    currents = np.linspace(10e-3, 60e-3, 100)
    with isolated(STEADY) as (network, simulation):
        simulation["pyramidal.I_exc"] = currents
        simulation.run(20)
        rates = network.rates()["pyramidal"]
    above = currents > 15e-3
    rise = 15e-3 * np.log(currents[above] / (currents[above] - 15e-3))
    # The rise takes whole steps, and the step of the spike counts as refractory.
    assert rates[above] == pytest.approx(1 / (np.ceil(rise / DT) * DT + 1e-3 - DT), abs=0.051)
    assert not rates[~above].any()


def test_inhibition_stops_at_the_floor():
    with isolated(STEADY) as (_, simulation):
        simulation["pyramidal.I_inh"] = 0.05
        simulation.run(0.2)
        assert simulation["pyramidal.v"] == pytest.approx(-0.075)


@pytest.mark.parametrize("tau_m", [0.015, 0.02])
def test_the_postsynaptic_potential_also_at_equal_time_constants(tau_m):
    with isolated({"model.pyramidal.neuron.tau_m": f"{tau_m} s"}) as (_, simulation):
        wire_pair(simulation, 4e-3)
        simulation["pyramidal_pyramidal.gain"] = 1
        fire(simulation, 0)
        trace = []
        for _ in range(200):
            simulation.run(DT)
            trace.append(simulation["pyramidal.v"][1] + 0.065)
    t = np.arange(200) * DT
    if tau_m == 0.02:
        shape = t / 0.02 * np.exp(-t / 0.02)
    else:
        shape = 0.02 / (0.02 - tau_m) * (np.exp(-t / 0.02) - np.exp(-t / tau_m))
    assert trace == pytest.approx(4e-3 * shape, abs=1e-6)


def test_mitral_rates_over_a_breath():
    latencies, breaths = np.repeat([0.05, 0.15, 0.3], 20), 200
    with isolated() as (network, simulation), network.recording(["mitral_spikes"]):
        network.set_odor(latencies)
        for _ in range(breaths):
            network.start_breath()
            simulation.run(0.5)
        cells, steps = simulation["mitral_spikes.i"], np.round(simulation["mitral_spikes.t"] / DT)
    edges = np.arange(0, 1001, 50)
    for third, latency in enumerate([0.05, 0.15, np.inf]):
        counts, _ = np.histogram(steps[cells // 100 == third] % 1000, edges)
        burst = 98.5 * 0.05 * -np.expm1(-np.maximum(edges * DT - latency, 0) / 0.05)
        expected = np.diff(1.5 * edges * DT + burst) * 100 * breaths
        # Four Poisson SDs, and the half step by which a sampled decay runs high.
        assert np.all(np.abs(counts - expected) < 4 * np.sqrt(expected) + DT / 0.1 * expected)


@pytest.mark.parametrize("chance", [0.05, 0.5, 0.95, 1.5])
def test_mitral_cells_fire_independently_and_once_a_step_at_most(chance):
    rate = {"model.bulb.glomerulus.rate_rest": f"{chance / DT} Hz"}
    with isolated(rate) as (network, simulation), network.recording(["mitral_spikes"]):
        simulation.run(1000 * DT)
        cells, steps = simulation["mitral_spikes.i"], np.round(simulation["mitral_spikes.t"] / DT)
    assert np.all(np.diff(steps * 300 + cells) > 0)
    # Each of the 60 glomeruli has 5 cells.
    counts = np.bincount((steps * 60 + cells // 5).astype(int), minlength=60_000)
    expected = stats.binom(5, min(chance, 1)).pmf(range(6)) * counts.size
    assert np.all(np.abs(np.bincount(counts, minlength=6) - expected) <= 4 * np.sqrt(expected) + 1)


def test_the_floor_waits_while_the_potential_is_held():
    settings = {
        "model.pyramidal.neuron.v_reset": "-80 mV",
        "model.pyramidal.neuron.tau_ref": "5 ms",
    }
    with isolated(settings) as (_, simulation):
        fire(simulation, 0)
        simulation.run(10 * DT)
        assert simulation["pyramidal.v"][0] == pytest.approx(-0.08)
        simulation.run(DT)
        assert simulation["pyramidal.v"][0] == pytest.approx(-0.075)


def test_forced_spikes_are_poisson_and_real():
    with isolated({"model.pyramidal.spontaneous_rate": "2 Hz"} | STEADY) as (network, simulation):
        wire_pair(simulation, 1e-6)
        simulation["pyramidal_pyramidal.gain"] = 1
        with network.recording(["pyramidal_spikes"]):
            simulation.run(200)
        counts = simulation["pyramidal.spike_count"]
        assert np.array_equal(np.bincount(simulation["pyramidal_spikes.i"]), counts)
        assert simulation["pyramidal.I_exc"][1] == pytest.approx(counts[0] * 1e-6, rel=1e-3)
        assert network.driven_spikes() == 0
    assert counts.mean() == pytest.approx(400, abs=4 * 2)
    assert counts.var() == pytest.approx(400, rel=4 * np.sqrt(2 / 100))


def weight_change(rule, spikes, weight=2e-3):
    """The change of a synapse from cell 0 to cell 1, for spikes given as (ms, cell)."""
    with isolated(rule, learns=True) as (network, simulation):
        wire_pair(simulation, weight)
        network.set_stdp(True)
        for time, cell in sorted(spikes):
            simulation.run(time * 1e-3 - simulation.steps * DT)
            fire(simulation, cell)
        simulation.run(0.01)
        return network.weights("pyramidal_pyramidal")[0] - np.float32(weight)


@pytest.mark.parametrize("lag", [-40, -10, 0, 10, 40])
def test_the_stdp_window(lag):
    potentiation = 0.0005 * 5e-3 * np.exp(-lag / 17)
    depression = -0.00025 * 2e-3 * np.exp(lag / 34)
    expected = potentiation if lag > 0 else depression if lag < 0 else 0
    assert weight_change({}, [(50, 0), (50 + lag, 1)]) == pytest.approx(expected, abs=3e-10)


def test_stdp_settles_at_the_mean_weight():
    settings = {"model.pyramidal.spontaneous_rate": "20 Hz", "model.stdp.a_plus": 0.01}
    with isolated(settings, learns=True) as (network, simulation):
        simulation["pyramidal_pyramidal.J"] = 15e-3
        network.set_stdp(True)
        simulation.run(150)
        settled = network.weights("pyramidal_pyramidal").mean()
    # The window's areas are sums over steps, without the step in which both cells fire.
    ratio = np.expm1(DT / 0.034) / np.expm1(DT / 0.017) * 34 / 17
    assert settled == pytest.approx(5e-3 * ratio, rel=0.01)


def responds(settings):
    """Whether more pairs respond than a test at p < 0.005 could pass by chance, tenfold."""
    result = drift.run(
        "schoonover",
        settings=SMALL
        | {"primary_cells": False, "trial.odor": "4 s", "trial.baseline": "4 s"}
        | settings,
        animals=1,
        **QUIET,
    )
    return result.summary["metrics"]["responsive_fraction"]["mean"] > 0.05


def test_the_small_network_as_printed_does_not_respond():
    assert responds({})
    assert not responds({"model.projections.mitral_pyramidal.weight": "3 mV"})


def test_additive_stdp_ignores_the_weight_until_its_bound():
    rule, pair = {"model.stdp.rule": "additive"}, [(10, 1), (20, 0)]
    for weight in (1e-3, 4e-3):
        expected = -1.05 * 0.0005 * 5e-3 * np.exp(-0.5)
        assert weight_change(rule, pair, weight) == pytest.approx(expected, rel=1e-3)
    assert weight_change(rule, pair, 1e-7) == pytest.approx(-1e-7)
    assert weight_change(rule, [(10, 0), (20, 1)], 25e-3) == pytest.approx(0, abs=5e-9)
    assert responds(rule | {"stdp": True})


def test_triplet_stdp_potentiates_only_after_an_earlier_postsynaptic_spike():
    rule = {"model.stdp.rule": "triplet", "model.stdp.speed": 1}
    assert weight_change(rule, [(20, 0), (25, 1)]) == pytest.approx(0, abs=1e-9)
    sliding = (0.5 * np.exp(-10 / 2000) / 10) ** 2
    expected = 9.3e-3 * np.exp(-5 / 16.8 - 15 / 125) - 7e-3 * sliding * np.exp(-10 / 33.7)
    assert weight_change(rule, [(10, 1), (20, 0), (25, 1)]) == pytest.approx(
        5e-3 * expected, rel=2e-3
    )
    assert responds({"model.stdp.rule": "triplet", "stdp": True})


def adex(v, w, drive):
    return [
        (-70.6 - v + 2 * np.exp(min((v + 50.4) / 2, 9)) + drive - w / 30) * 30 / 281,
        (4 * (v + 70.6) - w) / 144,
    ]


def izhikevich(v, u, drive):
    return [0.04 * v**2 + 5 * v + 140 - u + drive * 4 / 15, 0.02 * (0.2 * v - u)]


@pytest.mark.parametrize(
    ("name", "slope", "start", "peak", "reset", "jump"),
    [
        ("adex", adex, [-70.6, 0], -40.4, -70.6, 80.5),
        ("izhikevich", izhikevich, [-70, -14], 30, -65, 8),
    ],
)
def test_adapting_cells_follow_an_exact_integrator(name, slope, start, peak, reset, jump):
    def spikes(_, state):
        return state[0] - peak

    spikes.terminal, times, state = True, [0.0], start
    while (
        path := solve_ivp(
            lambda _, y: slope(*y, 35), (times[-1], 1000), state, events=spikes, rtol=1e-7
        )
    ).status:
        times.append(path.t[-1])
        state = [reset, path.y[1, -1] + jump]
    swap = {"model.pyramidal.neuron": name}
    with isolated(swap | STEADY) as (network, simulation), network.recording(["pyramidal_spikes"]):
        simulation["pyramidal.I_exc"] = np.eye(100)[0] * 0.035
        simulation.run(1)
        intervals = np.diff(simulation["pyramidal_spikes.t"]) * 1e3
    # Euler steps of 0.5 ms delay each spike by a few of them.
    assert intervals[-1] == pytest.approx(np.diff(times)[-1], abs=2)
    assert intervals[-1] > 1.5 * intervals[0]
    assert responds(swap)


def test_conductances_saturate_at_their_reversal_potential():
    swap, inputs = {"model.pyramidal.neuron": "conductance-lif"}, np.linspace(0, 0.3, 100)
    with isolated(swap | STEADY) as (_, simulation):
        simulation["pyramidal.I_inh"] = inputs
        simulation.run(0.5)
        g = inputs / 22.5e-3
        assert simulation["pyramidal.v"] == pytest.approx((-0.065 - 0.08 * g) / (1 + g), abs=1e-6)
    assert responds(swap)


def test_a_depressing_synapse_transmits_less_the_second_time():
    swap = {"model.synapse": "depressing"}
    with isolated(swap | STEADY) as (_, simulation):
        wire_pair(simulation, 1e-3)
        simulation["pyramidal_pyramidal.gain"] = 1
        for _ in range(2):
            fire(simulation, 0)
            simulation.run(0.05)
        expected = 1e-3 * (2 - 0.1 * np.exp(-50 / 200))
        assert simulation["pyramidal.I_exc"][1] == pytest.approx(expected, rel=1e-4)
    assert responds(swap)


def test_the_plain_network_fires_as_the_compiled_one_and_takes_other_objects():
    import brian2 as b2

    b2.prefs.codegen.target = "numpy"
    b2.seed(0)
    network = drift.network("piriform-small", odor=0, stdp=True)
    monitor = b2.SpikeMonitor(network["pyramidal"])
    network.add(monitor)
    before = np.array(network["mitral_pyramidal"].J)
    network.run(4 * b2.second, namespace={})
    assert not np.array_equal(network["mitral_pyramidal"].J, before)

    plan = make_plan("schoonover", "piriform-small")
    wiring, odors = draw_animal(plan.protocol, plan.model, Animal(0, 0))
    with Simulation(cortex.blueprint(plan.model, learns=True)) as simulation:
        compiled = cortex.Cortex(simulation, plan.model, wiring)
        compiled.start_day(0, {}, {})
        trials = [
            present(compiled, odors.latencies[0], plan.protocol.trial, False) for _ in range(30)
        ]
    rates = np.array(
        [(first["pyramidal"] + second["pyramidal"]) / 2 for _, first, second in trials]
    )
    plain = np.array(monitor.count) / 4
    assert plain.mean() == pytest.approx(rates.mean(), abs=4 * rates.mean(axis=1).std())
    # One trial is noisy, so the bound comes from the compiled network's own single trials.
    own = [np.corrcoef(trial, rates.sum(axis=0) - trial)[0, 1] for trial in rates]
    assert np.corrcoef(plain, rates.mean(axis=0))[0, 1] > np.mean(own) - 4 * np.std(own) > 0.5
