"""Run three days in the engine, and live through them and their short nights in plain Brian2.

The oracle has one clock that never restarts. It takes from the run only what is drawn at random:
the first wiring and the mitral spikes. A part's names are all different, so none is renamed.
"""

import gc
import random
import re
from contextlib import contextmanager
from itertools import pairwise

import brian2 as b2
import numpy as np
import pytest

import piriform_drift as drift
from tests.small import QUIET

DT, CELLS, MITRAL = 0.5e-3, 23, 60
#: Two trials of 150 ms, and then nights of 0.564 s and 0.996 s.
DAYS, TRIAL, BASELINE, SESSION, STEP = [0, 1e-5, 2.5e-5], 0.15, 0.05, 0.3, 0.216
MU = 7 * b2.mV
PROJECTION, JUNCTION = "mitral_pyramidal", "pyramidal_pyramidal"
LIT = [1, 2, 3, 20]
SIGNALS = {
    "reward": [
        {"trials": [1], "from": "20 ms", "to": "90 ms", "days": DAYS[1:]},
        {"level": 0.5, "from": "-30 ms", "to": "40 ms"},
    ],
    "light": {"level": "-4 mV", "cells": LIT, "trials": [0]},
}

NEURONS = {
    "a threshold that recovers": {
        "equations": "dtheta/dt = -theta/(700*ms) : volt (lasting)",
        "reset": "theta += 0.3*mV",
        "shift": "theta",
    },
    "the time of the last spike": {
        "equations": "fired : second (lasting)",
        "reset": "fired = t",
        "shift": "2*mV*exp((fired - t)/second)",
        "initial": {"fired": "-1*second"},
    },
    "a mean that is taken while awake": {
        "equations": "dusual/dt = (awake*(v + 65*mV) - usual)/(2*second) : volt (lasting)",
        "shift": "usual",
    },
    "a time constant of each cell": {
        "equations": "dworn/dt = (0.2*mV - worn)/own : volt (lasting)\nown : second (constant)",
        "reset": "worn += 0.2*mV",
        "shift": "worn",
        "initial": {"own": "(0.3 + 0.05*i)*second"},
    },
    "a count that starts anew": {
        "equations": "today : 1",
        "reset": "today += 1",
        "shift": "0.1*mV*today",
    },
}
RULES = {
    "an event-driven tag": {
        "per_synapse": "dtag/dt = -tag/fading : 1 (event-driven)",
        "on_post": "tag += trace_pre\nJ += 0.002*mu*tag",
    },
    "a tag that fades only at night": {
        "per_synapse": "dtag/dt = -(1 - awake)*tag/fading : 1 (clock-driven)",
        "on_post": "tag += trace_pre\nJ += 0.002*mu*tag",
    },
    "a tag that feeds another": {
        "per_synapse": "dtag/dt = -tag/fading : 1 (clock-driven)\n"
        "dlate/dt = (tag - late)/(400*ms) : 1 (clock-driven)",
        "on_post": "tag += trace_pre\nJ += 0.01*mu*late",
    },
    "a tag that traces drive": {
        "per_synapse": "dtag/dt = awake*trace_pre*trace_post/(20*ms) - tag/fading : 1 "
        "(clock-driven)",
        "on_post": "J += 0.002*mu*tag",
    },
    "a bistable tag": {
        "per_synapse": "dfast/dt = -fast/(20*ms) : 1 (clock-driven)\n"
        "dtag/dt = (tag*(1 - tag)*(tag - 0.4) + fast)/fading : 1 (clock-driven)",
        "on_post": "fast += trace_pre\nJ += 0.002*mu*tag",
        "initial": {"tag": "0.1*(i % 9)"},
        "method": "rk4",
        "night_step": "1 ms",
    },
}
EXTRAS = {
    "a timestamp": {
        "per_synapse": "arrival : second",
        "on_pre": "J += 0.003*mu*exp((arrival - t)/second)\narrival = t",
        "initial": {"arrival": "-2*second"},
    },
    "a reward": {"on_pre": "J += 0.01*mu*reward*tag"},
    "light on the target": {"on_pre": "J += 0.002*mu*light_post/mV"},
    "weights below zero": {"on_pre": "J -= 0.4*mu*int(i % 5 == 0)"},
    "a trace that lasts": {
        "traces": "dbusy/dt = -busy/second : 1 (lasting)",
        "on_spike": "busy += 1",
        "on_post": "J += 0.0003*mu*(busy_pre - busy_post)",
    },
}
DRIFTS = [
    {"equations": "dJ/dt = (mu - J)/(0.9*second) : volt"},
    {"equations": "dJ/dt = (goal - J)/second : volt\ndgoal/dt = (mu*tag - goal)/second : volt"},
    {"equations": "dJ/dt = -J*(rate_post - 0.5*rate_pre)/200 : volt"},
    {"update": "J += 0.1*mu*(tag + reward)*dt/second"},
]
NORMALISATIONS = [
    # Without the brackets, plain Brian2 checks the units of `J * 1 + 0.002*nights`.
    {"equations": "nights : 1", "update": "nights += 1\nJ *= (1 + 0.002*nights)"},
    {
        "equations": "dseen/dt = (rate_post - seen)/(300*ms) : Hz",
        "update": "J *= exp((20*Hz - seen)*dt/100)",
    },
]
EXCITABILITIES = [
    {"equations": "dx/dt = (mu - x + mV*(15 - rate/Hz)/10)/(500*ms) : volt"},
    {"update": "x += (light + 0.3*mV)*dt/second"},
]


def joined(features):
    table = {"initial": {}}
    for feature in features:
        for key, text in feature.items():
            if key == "initial":
                table[key] |= text
            else:
                table[key] = (
                    (table[key] + (" + " if key == "shift" else "\n") + text)
                    if key in table
                    else text
                )
    return table


def parts(cell_features, rule_features, **slow):
    base = {
        "equations": "dv/dt = (rest - v + I_exc - I_inh + light)/(15*ms) : volt "
        "(unless refractory)",
        "reset": "v = -65*mV",
        "initial": {"v": "-65*mV + 0.2*mV*i"},
    }
    neuron = joined([base, *cell_features])
    neuron |= {"threshold": f"v > -50*mV + {neuron.pop('shift')}", "refractory": "2*ms"}
    traces = {"traces": "dtrace/dt = -trace/(17*ms) : 1", "on_spike": "trace += 1"}
    return {"neuron": neuron, "stdp": joined([traces, *rule_features]), **slow}


def draw(seed):
    """Return the tables of a generated model."""
    rng = random.Random(f"days {seed}")
    return parts(
        rng.sample(list(NEURONS.values()), rng.choice([1, 2, 3])),
        [
            rng.choice(list(RULES.values())),
            *rng.sample(list(EXTRAS.values()), rng.choice([1, 2, 3])),
        ],
        drift=rng.choice([None, *DRIFTS]),
        normalisation=rng.choice([None, *NORMALISATIONS]),
        excitability=rng.choice([None, *EXCITABILITIES]),
    )


def run(tables):
    """Run the model. Its tag fades faster from the second day, and its delays differ."""
    junction = {
        "equations": "I_exc : volt",
        "per_synapse": "I_exc_post = J*(v_pre - v_post)/mV : volt (summed)",
    }
    slow = {
        name: {"rule": tables[name] | {"step": f"{STEP} s"} if tables[name] else "none"}
        for name in ("drift", "normalisation", "excitability")
    }
    if tables["excitability"]:
        slow["excitability"]["parameter"] = "rest"
    model = {
        "extends": "piriform-small",
        "separate_odors": False,
        "runaway_rate": "2000 Hz",
        "bulb": {"glomeruli": 12, "glomerulus": {"rate_rest": "20 Hz"}},
        "fbin": {"size": 0},
        "pyramidal": {
            "size": CELLS,
            "spontaneous_rate": 0,
            "neuron": tables["neuron"] | {"parameters": {"rest": "-65 mV"}},
            "per_cell": {"rest": np.linspace(-66, -63, CELLS) * b2.mV},
        },
        "stdp": {"rule": tables["stdp"] | {"continuous": True, "parameters": {"fading": "0.8 s"}}},
        **slow,
        "projections": {
            PROJECTION: {"probability": 0.2, "weight": MU, "delay": "0.5*ms*((i + 2*j) % 7)"},
            JUNCTION: {
                "weight": "0.05 mV",
                "plastic": False,
                "synapse": junction | {"parameters": {}},
            },
        },
    }
    protocol = {
        **{"odors": 1, "trials": 2, "test_days": DAYS, "burn_in": 0, "primary_cells": False},
        "stdp": True,
        "trial": {"baseline": f"{BASELINE} s", "odor": "0.1 s", "windows": 1},
        "signals": SIGNALS,
        "interventions": [{"day": DAYS[1], "model": {"stdp": {"fading": "0.4 s"}}}],
        "keep": {"days": DAYS, "spikes": ["mitral", "pyramidal"]},
    }
    return drift.run(protocol, model=model, animals=1, **QUIET)


def steps_of(result, population):
    """Return each spike's step on the clock that never restarts, and its cell."""
    found = set()
    for day in DAYS:
        spikes = result.spikes(population, day=day)
        times = day * 86400 + spikes.trial.values * TRIAL + BASELINE + spikes.time.values
        found |= set(
            zip(np.round(times / DT).astype(int).tolist(), spikes.cell.values.tolist(), strict=True)
        )
    return found


def timetable(mitral):
    """Return the mitral spikes, the signals and the waking hours as Brian2's tables."""
    steps = round((DAYS[-1] * 86400 + SESSION) / DT) + 1
    fires, light = np.zeros((steps, MITRAL)), np.zeros((steps, CELLS))
    reward = np.zeros(steps)
    fires[tuple(np.transpose(list(mitral)))] = 1
    for day in DAYS:
        first, second = (round((day * 86400 + k * TRIAL + BASELINE) / DT) for k in (0, 1))
        light[first : first + 200, LIT] = -4e-3
        reward[second + 40 : second + 180] += day > 0
        for onset in (first, second):
            reward[onset - 60 : onset + 80] += 0.5
    tables = {"fires": fires, "lights": light * b2.volt, "rewards": reward}
    return {name: b2.TimedArray(values, dt=DT * b2.second) for name, values in tables.items()}


class Oracle:
    """The cells and synapses of `run`, as someone would write them who knows only Brian2."""

    def __init__(self, tables, first, junctions, mitral):
        self.neuron, self.rule = neuron, rule = tables["neuron"], tables["stdp"]
        self.names = {"mu": MU, "fading": 0.8 * b2.second, "awake": 1.0, **timetable(mitral)}
        self.clock = b2.Clock(DT * b2.second)
        traces = rule["traces"].replace(" (lasting)", "")
        self.mitral = self.group(MITRAL, traces, "fires(t, i) > 0", rule["on_spike"])
        equations = f"""
            {neuron["equations"].replace(" (lasting)", "")}
            {traces}
            dfed/dt = -fed/(20*ms) : volt
            I_exc = fed + coupled : volt
            I_inh = 0*mV : volt
            coupled : volt
            rest : volt
            light : volt
            """
        reset = f"{neuron['reset']}\n{rule['on_spike']}"
        self.cells = self.group(CELLS, equations, neuron["threshold"], reset, 2 * b2.ms)
        self.cells.rest = np.linspace(-66, -63, CELLS) * b2.mV
        self.cells.run_regularly("light = lights(t, i)")
        self.synapses = self.connect(
            self.mitral,
            first,
            f"J : volt\nreward = rewards(t) : 1\n{rule['per_synapse']}",
            on_pre={
                "arrive": "fed += J*int(J > 0*mV)",
                "learn": rule.get("on_pre", ""),
            },
            on_post=rule["on_post"],
            method="rk4",
        )
        self.synapses.arrive.order = -2
        for pathway in (self.synapses.arrive, self.synapses.learn):
            pathway.delay = "0.5*ms*((i + 2*j) % 7)"
        coupling = "J : volt\ncoupled_post = J*(v_pre - v_post)/mV : volt (summed)"
        self.junctions = self.connect(self.cells, junctions, coupling)
        self.spikes = b2.SpikeMonitor(self.cells)
        self.network = b2.Network(
            self.mitral, self.cells, self.synapses, self.junctions, self.spikes
        )
        self.cells.set_states(neuron["initial"])
        self.synapses.set_states(rule["initial"])
        self.lasting = re.findall(r"(?m)^d?(\w+?)(?:/dt.*| :.*)\(lasting\)", neuron["equations"])
        self.lasting += re.findall(r"(?m)^d(\w+)/dt.*\(lasting\)", rule["traces"])

    def group(self, size, equations, threshold, reset, refractory=False):
        options = {"method": "rk4", "clock": self.clock, "namespace": self.names}
        return b2.NeuronGroup(
            size, equations, threshold=threshold, reset=reset, refractory=refractory, **options
        )

    def connect(self, source, wiring, equations, **options):
        synapses = b2.Synapses(
            source, self.cells, equations, clock=self.clock, namespace=self.names, **options
        )
        synapses.connect(i=wiring.source.values, j=wiring.target.values)
        synapses.J = wiring.weight.values * b2.volt
        return synapses

    def live_until(self, time, awake):
        self.names["awake"] = float(awake)
        self.cells.thresholder["spike"].active = self.cells.resetter["spike"].active = awake
        self.synapses.post.active = self.spikes.active = awake
        steps = round(time / DT) - round(self.network.t_ / DT)
        if steps <= 0:
            return
        self.network.run(steps * DT * b2.second, namespace={})
        # Spikes that are still on their way when a session ends never arrive.
        for pathway in (self.synapses.arrive, self.synapses.learn):
            pathway.queue._restore_from_full_state(None)

    def wake(self):
        for group in (self.mitral, self.cells):
            for name in set(group.equations.diff_eq_names | {"today"}) - set(self.lasting):
                if name in group.variables:
                    setattr(group, name, self.neuron["initial"].get(name, 0))

    def tag(self):
        """Return the tag as it is now, which an event-driven one is only at its events."""
        if "event-driven" not in self.rule["per_synapse"]:
            return self.synapses.tag[:]
        return self.synapses.tag[:] * np.exp(
            (self.synapses.lastupdate[:] - self.network.t) / self.names["fading"]
        )

    def set_fading(self, fading):
        if "event-driven" in self.rule["per_synapse"]:
            self.synapses.tag, self.synapses.lastupdate = self.tag(), self.network.t
        self.names["fading"] = fading


class SlowRule:
    """A rule between days, whose equations Brian2 integrates in many short steps."""

    INPUTS = "mu : volt\ntag : 1\nreward : 1\nlight : volt\nrate : Hz\nfrom_rate : Hz\nto_rate : Hz"

    def __init__(self, table, variable, size):
        equations, update = (
            table.get(key, "").replace("rate_pre", "from_rate").replace("rate_post", "to_rate")
            for key in ("equations", "update")
        )
        declared = "" if f"d{variable}/dt" in equations else f"{variable} : volt"
        self.variable, clock = variable, b2.Clock(STEP / 50 * b2.second)
        self.group = b2.NeuronGroup(
            size, f"{equations}\n{declared}\n{self.INPUTS}", method="rk4", clock=clock
        )
        self.update = self.group.run_regularly(re.sub(r"\bdt\b", f"({STEP}*second)", update))
        self.network = b2.Network(self.group)

    def step(self, values, **inputs):
        self.group.set_states({self.variable: values, **inputs})
        for updates, duration in ((False, STEP), (True, STEP / 50)):
            self.update.active, self.group.state_updater.active = updates, not updates
            self.network.run(duration * b2.second, namespace={})
        return getattr(self.group, self.variable)[:]


@contextmanager
def quick_runs():
    """Brian2 collects garbage before each run, and need not search all of pytest's for it."""
    b2.prefs.codegen.target = "numpy"
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()


@quick_runs()
def check(tables, result):
    """Assert that the run has the oracle's spikes, and on each morning its weights and tags."""
    first, mitral = result.weights(PROJECTION, day=0), steps_of(result, "mitral")
    oracle = Oracle(tables, first, result.weights(JUNCTION, day=0), mitral)
    cells, synapses, resting = oracle.cells, oracle.synapses, oracle.cells.rest[:].copy()
    of_weights = [
        SlowRule(tables[key], "J", len(synapses))
        for key in ("drift", "normalisation")
        if tables[key]
    ]
    of_cells = tables["excitability"] and SlowRule(tables["excitability"], "x", CELLS)
    for day, following in pairwise([*DAYS, None]):
        morning, found = day * 86400, result.weights(PROJECTION, day=day)
        assert found.weight.values == pytest.approx(synapses.J_[:], rel=1e-5, abs=1e-8), day
        assert found.tag.values == pytest.approx(oracle.tag(), rel=1e-4, abs=1e-5), day
        oracle.set_fading((0.4 if day else 0.8) * b2.second)
        oracle.wake()
        before = oracle.spikes.count[:].copy()
        oracle.live_until(morning + SESSION, awake=True)
        session = slice(round(morning / DT), round((morning + SESSION) / DT))
        rates = (oracle.spikes.count[:] - before) / SESSION * b2.Hz
        inputs = {
            "from_rate": oracle.names["fires"].values[session].sum(axis=0)[synapses.i[:]]
            / SESSION
            * b2.Hz,
            "to_rate": rates[synapses.j[:]],
            "reward": oracle.names["rewards"].values[session].mean(),
        }
        light = oracle.names["lights"].values[session].mean(axis=0) * b2.volt
        for step in range(round((following - day) * 86400 / STEP) if following else 0):
            for rule in of_weights:
                synapses.J = rule.step(synapses.J[:], mu=MU, tag=oracle.tag(), **inputs)
            if of_cells:
                cells.rest = of_cells.step(cells.rest[:], mu=resting, rate=rates, light=light)
            oracle.live_until(morning + (step + 1) * STEP, awake=False)
    steps = np.round(oracle.spikes.t_[:] / DT).astype(int)
    assert steps.max() > DAYS[-1] * 86400 / DT, "the last day is silent, so it shows nothing"
    assert steps_of(result, "pyramidal") == set(
        zip(steps.tolist(), oracle.spikes.i[:].tolist(), strict=True)
    )
    assert np.ptp(found.tag.values) > 0.01
