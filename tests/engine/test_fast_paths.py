"""Packed synapses, common scales and the search for spikes, against a plain loop in NumPy."""

import re
from contextlib import contextmanager

import numpy as np
import pytest

from piriform_drift.engine import Blueprint, Simulation, cache
from tests.engine.fast_paths import AMOUNTS, DT, SOURCES, TARGETS

BLUEPRINT = Blueprint("tests.engine.fast_paths:build")


class Pair:
    """The binary and the loop, which are given the same changes."""

    def __init__(self, simulation, due, tau):
        self.simulation, self.rng = simulation, np.random.default_rng(0)
        self.due, self.tau, self.step = due.copy(), tau, 0
        self.gain, self.learns = 1, True
        self.values = {name: np.zeros(TARGETS) for name in AMOUNTS}
        simulation.rewind()
        simulation.execute("sources_start")
        simulation.execute("targets_start")
        simulation["sources.due"], simulation["sources.level"] = due, 1
        simulation["targets.tau"], simulation["squared.gain"] = tau, 1
        self.rewire()

    def rewire(self):
        """Draw unsorted rows of any length, some of which reach a target twice."""
        self.sources = self.rng.permutation(
            np.repeat(np.arange(SOURCES), self.rng.geometric(0.1, SOURCES) - 1)
        )
        self.targets = self.rng.integers(TARGETS, size=self.sources.size)
        for name in AMOUNTS:
            self.simulation.connect(name, self.sources, self.targets)
        self.draw_weights()

    def draw_weights(self):
        self.weights = {name: self.rng.normal(1, 1, self.sources.size) for name in AMOUNTS}
        for name, weights in self.weights.items():
            self.simulation[f"{name}.w"] = weights

    def run(self, steps):
        self.simulation.run(steps * DT)
        for _ in range(steps):
            self._step()
        for name, expected in self.values.items():
            found = self.simulation[f"targets.{name}"]
            assert found == pytest.approx(expected, rel=1e-9, abs=1e-300), name

    def _step(self):
        for values in self.values.values():
            values *= np.exp(-DT / self.tau)
        fired = self.due == self.step
        self.due[fired] += 7
        reached, time, w = fired[self.sources], self.step * DT, self.weights
        amounts = {
            "plain": w["plain"],
            "squared": self.gain * w["squared"] ** 2 + self.sources,
            "learning": w["learning"],
            "timed": w["timed"] * time,
            "of_source": w["of_source"] * np.exp(-(time + DT) / 0.05),
        }
        for name, amount in amounts.items():
            np.add.at(self.values[name], self.targets[reached], amount[reached])
        room = 1 - self.values["saturating"]
        np.multiply.at(room, self.targets[reached], 1 - w["saturating"][reached] / 5000)
        self.values["saturating"] = 1 - room
        w["learning"] += 0.01 * self.learns
        self.step += 1


@contextmanager
def pair(due=None, tau=0.02):
    with Simulation(BLUEPRINT) as simulation:
        yield Pair(simulation, np.arange(SOURCES) % 7 if due is None else due, tau)


def test_each_short_cut_is_taken_where_it_is_safe_and_only_there():
    with cache.checkout(BLUEPRINT) as folder:
        code = (folder / "resident.h").read_text()
    assert set(re.findall(r"Packets _packets_(\w+)_pre", code)) == {"plain", "squared", "learning"}
    assert set(re.findall(r"decaying<_array_\w+?_(\w+)>", code)) == {*AMOUNTS, "level"}


def test_spikes_carry_the_present_amounts_after_each_kind_of_change():
    with pair() as both:
        simulation = both.simulation
        both.run(10)
        both.draw_weights()
        both.run(10)
        simulation["squared.gain"] = both.gain = 3
        both.run(10)
        simulation.execute("double")
        both.weights["plain"] *= 2
        both.run(10)
        for learns in (False, True, False):
            simulation.activate("learn", learns)
            both.learns = learns
            both.run(10)
        both.rewire()
        both.run(10)
        simulation["targets.plain"] = both.values["plain"] = np.arange(TARGETS) * 1.0
        both.run(10)


def test_all_cells_may_fire_in_one_step_and_are_listed_in_order():
    with pair(due=np.zeros(SOURCES, int)) as both:
        both.run(8)
        assert both.simulation["spikes.i"].tolist() == 2 * list(range(SOURCES))


@pytest.mark.parametrize("tau", [1e-7, 1e-3, -5e-3, np.inf])
def test_a_variable_may_vanish_in_one_step_or_grow_or_stay(tau):
    with pair(tau=tau) as both:
        both.run(100)


def test_a_threshold_sees_the_new_value_of_a_variable_that_decays():
    with pair() as both:
        both.simulation["targets.watched"] = np.exp(np.arange(TARGETS) * DT / both.tau) * 0.501
        both.run(10)
        fired = both.simulation["targets.spike_count"]
    assert fired.tolist() == [1] * 10 + [0] * (TARGETS - 10)


def test_neither_reading_nor_pausing_nor_an_earlier_run_changes_a_digit():
    results = []
    with Simulation(BLUEPRINT) as simulation:
        for pieces in ([500], [1, 13, 286, 200]):
            Pair(simulation, np.arange(SOURCES) % 7, 0.02)
            for steps in pieces:
                simulation.run(steps * DT)
                simulation.keep("targets.plain")
                last = simulation["targets.plain"]
            assert np.array_equal(simulation.collect("targets.plain")[0][-1], last)
            results.append(last)
    assert results[0].all()
    assert np.array_equal(*results)
