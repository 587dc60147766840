"""What a fit takes from a recording, against known truths."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import piriform_drift as drift
from piriform_drift.analysis import decorrelation_metrics
from piriform_drift.fitting.correlations import (
    KINDS,
    LagBins,
    correlations_of,
    measure,
    simulated_animal,
    without_baselines,
)
from piriform_drift.fitting.design import as_recorded
from piriform_drift.fitting.recording import observe
from tests.fitting.truths import DAYS, curves, recording

INTERVALS = LagBins.pooling(np.array(DAYS[1:], float))


def arrays(data):
    return data["response"].to_numpy(), data["baseline"].to_numpy()


def animal(seed, **options):
    return simulated_animal(DAYS, *arrays(recording(seed, **options)))


def test_the_correlations_are_those_of_analyze():
    data = xr.concat([recording(seed, units=60) for seed in range(3)], "animal")
    seen = np.random.default_rng(0).random((3, 5, 60)) < 0.8
    data = data.where(xr.DataArray(seen, dims=("animal", "day", "unit")))
    observed, metrics = observe(data), decorrelation_metrics(data)
    for kind, values in zip(KINDS, observed.correlations.values, strict=True):
        assert values == pytest.approx(metrics[f"{kind}_correlation_by_interval_pooled"][0].values)
    assert observed.design.units == pytest.approx(3 * 60 * 0.8**2, rel=0.15)


def test_the_covariance_is_that_of_repeated_experiments():
    found = [measure([animal(seed)], INTERVALS) for seed in range(60)]
    errors = [(each.values - curves()).ravel() for each in found]
    misfits = [e @ np.linalg.solve(f.covariance, e) for e, f in zip(errors, found, strict=True)]
    # Chi-square has the mean 12, which 60 experiments give with a standard error of 0.63.
    assert np.mean(misfits) == pytest.approx(12, abs=2)


def test_animals_that_differ_widen_the_errors_and_equal_ones_hardly_do():
    def error(taus):
        animals = [animal(seed, taus=(tau, 60, 20)) for seed, tau in enumerate(taus)]
        return measure(animals, INTERVALS).errors[0, -1]

    taus = np.array([10, 15, 25, 40, 80, 200])
    assert error(taus) == pytest.approx(np.exp(-32 / taus).std(ddof=1) / np.sqrt(6), rel=0.2)
    one = measure([animal(0, units=1200)], INTERVALS).errors[0, -1]
    assert 0.8 * one < error([30] * 6) < 1.6 * one


@pytest.mark.parametrize("stimuli", [1, 2, 30])
def test_a_simulation_gives_the_rate_correlation_of_any_number_of_stimuli(stimuli):
    taus = (5, 200, 20)
    found = correlations_of(animal(0, taus=taus, units=5000), INTERVALS, as_stimuli=stimuli)
    assert found == pytest.approx(curves(taus, stimuli=stimuli), abs=0.04)
    assert abs(curves(taus, stimuli=stimuli) - curves(taus)).max() > 0.1


def test_a_simulation_without_its_baselines_is_a_recording_without_them():
    observed = observe(recording(0).drop_vars("baseline"))
    found = correlations_of(without_baselines(animal(0)), INTERVALS)
    assert found == pytest.approx(observed.correlations.values, nan_ok=True)
    assert not observed.design.has_baseline and "no baselines" in observed.notes[0]


def test_daily_tests_are_pooled_into_few_intervals_with_little_bias():
    observed = observe(recording(0, days=range(30), units=1500, stimuli=2, trials=2, noise=0.3))
    typical = observed.design.intervals.typical
    assert len(typical) == 6 and observed.design.days == list(range(30))
    assert observed.correlations.values == pytest.approx(
        curves(intervals=typical, stimuli=2), abs=0.04
    )


def test_the_intervals_are_counted_from_the_first_day():
    first, second = (observe(recording(0, days=days)).design for days in ([0, 7, 21], [3, 17, 24]))
    assert first.intervals.days == second.intervals.days == [0, 7, 14, 21]
    assert (first.days, second.days) == ([0, 7, 21], [0, 14, 21])


def test_one_stimulus_and_separate_copies_have_no_tuning():
    for data in (recording(0, stimuli=1), recording(0).assign_attrs(separate_stimuli=1)):
        observed = observe(data)
        assert observed.correlations.known.all(axis=1).tolist() == [False, True, True]
        assert observed.design.stimuli == 1


def test_in_the_retired_cut_of_a_simulation_mismatched_units_scale_every_correlation():
    simulation = recording(0, taus=[np.inf] * 3, units=3000, noise=0.1)
    design = replace(observe(simulation).design, mismatched=0.1)
    made = as_recorded(*arrays(simulation), design, np.random.default_rng(0))
    assert correlations_of(made, INTERVALS) == pytest.approx(np.full((3, 4), 0.81), abs=0.03)


def test_the_retired_cut_keeps_every_simulated_day_where_intervals_are_pooled():
    design = observe(recording(0, days=range(30), units=100, stimuli=2, trials=2)).design
    simulation = recording(1, days=design.intervals.days, units=100)
    made = as_recorded(*arrays(simulation), design, np.random.default_rng(0))
    assert made.days.tolist() == design.intervals.days
    assert len(made.evoked.mean) == len(made.days)


def untracked():
    own_units = np.arange(200) % 5 == np.arange(5)[:, None]
    return recording(0).where(xr.DataArray(own_units, dims=("day", "unit")))


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (recording(0, days=[0]), "at least two days"),
        (recording(0, trials=1), "one trial a day"),
        (recording(0, noise=100), "too faint"),
        (recording(0).assign_attrs(time_unit="step"), "in steps"),
        (untracked(), "No two days share"),
    ],
)
def test_what_cannot_be_fitted_is_refused_before_anything_is_written(data, reason, tmp_path):
    with pytest.raises(drift.InputError, match=reason):
        drift.fit(data, out=tmp_path / "fit", store=tmp_path / "store", models="piriform-small")
    assert not list(tmp_path.iterdir())
