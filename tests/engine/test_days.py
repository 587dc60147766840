"""Several days and their nights, against plain Brian2."""

import brian2 as b2
import numpy as np
import pytest

import piriform_drift as drift
from tests.engine import days


@pytest.fixture(scope="module")
def tables():
    return days.parts(
        days.NEURONS.values(),
        [days.RULES["an event-driven tag"], *days.EXTRAS.values()],
        drift=days.DRIFTS[1],
        normalisation=days.NORMALISATIONS[1],
        excitability=days.EXCITABILITIES[0],
    )


@pytest.fixture(scope="module")
def result(tables):
    return days.run(tables)


def test_three_days_with_signals_lasting_variables_and_slow_rules(tables, result):
    days.check(tables, result)
    assert result.weights(days.PROJECTION, day=days.DAYS[-1]).weight.min() < 0


@days.quick_runs()
def test_the_plain_network_of_a_kept_day_fires_as_that_day_did(result):
    day = days.DAYS[-1]
    network, morning = drift.network(result, day=day, stdp=True), round(day * 86400 / days.DT)
    table = days.timetable(days.steps_of(result, "mitral"))
    network["mitral"].events["spike"] = "fires(t + engine_morning, i) > 0"
    network["mitral"].namespace.update(table)
    spikes = b2.SpikeMonitor(network["pyramidal"])
    network.add(spikes)
    # Here the signals are set by hand, at the times at which the protocol set them.
    network.run(20 * b2.ms, namespace={})
    for signal, level, duration in (
        ("reward", 0.5, 30),
        ("light", -4 * b2.mV * np.isin(range(days.CELLS), days.LIT), 40),
    ):
        setattr(network["pyramidal"], f"engine_signal_{signal}", level)
        network.run(duration * b2.ms, namespace={})
    steps = morning + np.round(spikes.t_[:] / days.DT).astype(int)
    expected = {each for each in days.steps_of(result, "pyramidal") if 0 <= each[0] - morning < 180}
    assert len(expected) > 20
    assert set(zip(steps.tolist(), spikes.i[:].tolist(), strict=True)) == expected
