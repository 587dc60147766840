"""The changes that a fit compares, against known truths and direct sums."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import piriform_drift as drift
from piriform_drift.analysis import tuning_drift_metrics
from piriform_drift.fitting.changes import AnimalRates, changes_of, measure_changes
from piriform_drift.fitting.correlations import LagBins
from piriform_drift.fitting.recording import observe, usual_brightness
from piriform_drift.fitting.surrogates import SimulatedCells, Surrogate
from tests.fitting.truths import DAYS, changes, recording

INTERVALS = LagBins.pooling(np.array(DAYS[1:], float))


def rates(data):
    return AnimalRates(data["day"].values, data["response"].values, data["baseline"].values)


def with_gaps(data, seed=0):
    """Lose a fifth of the units on each day, and a tenth of the trials."""
    rng = np.random.default_rng(seed)
    for dims, share in ((("day", "unit"), 0.8), (("day", "stimulus", "trial"), 0.9)):
        data = data.where(
            xr.DataArray(rng.random([data.sizes[d] for d in dims]) < share, dims=dims)
        )
    return data


def test_the_changes_are_the_sums_that_the_manual_describes():
    data = recording(0, days=[0, 8], units=60, trials=200, noise=3)
    response, baseline = data["response"].values, data["baseline"].values
    sd = np.sqrt(response.var(axis=2, ddof=1).mean(axis=(0, 1)))
    rounds = (response - baseline).mean(axis=1) / sd, baseline.mean(axis=1) / sd
    tuning = (response - response.mean(axis=1, keepdims=True)) / sd
    # The variance of the tuning is the covariance of two different trials, over the units.
    products = [np.cov(trials)[np.triu_indices(200, 1)].mean() for day in tuning for trials in day]
    variance = np.sqrt(np.prod(np.reshape(products, (2, 4)).sum(axis=1))) / 3
    found = observe(data).statistics.changes[:, 0]
    for kind, values in enumerate(rounds, 1):
        noise = values.var(axis=1, ddof=1).sum(axis=0) / 200
        change = np.mean(np.diff(values.mean(axis=1), axis=0) ** 2 - noise) / 2
        assert found[kind] == pytest.approx(change / variance, rel=1e-3)
    rate, resting = (np.diff(each.mean(axis=1), axis=0)[0] for each in rounds)
    first, second = (each - each.mean(axis=1, keepdims=True) for each in rounds)
    product = np.mean(rate * resting - (first * second).sum(axis=(0, 1)) / 199 / 200) / 2
    assert found[3] == pytest.approx(product / variance, abs=1e-4)


def test_rates_that_follow_the_baselines_share_their_change():
    data, resting = (
        recording(0, units=3000, noise=0.3),
        recording(0, units=3000, noise=0)["baseline"],
    )
    for slope in (0.5, -0.5):
        found = observe(data.assign(response=data["response"] + slope * resting)).statistics
        assert found.changes[3] == pytest.approx(slope * changes()[2], abs=0.03)


@pytest.mark.parametrize("brightness", ["fixed", "unknown"])
def test_few_noisy_trials_give_a_frozen_code_no_change(brightness):
    """Without the allowance for the error of the SDs, tuning would seem to lose a tenth or more."""
    data = recording(0, [np.inf] * 3, days=[0, 8], units=50_000, stimuli=5, trials=3, noise=2)
    assert abs(observe(data, brightness).statistics.changes).max() < 0.04


@pytest.mark.parametrize("brightness", ["fixed", "unknown"])
def test_untidy_cells_give_their_true_changes(brightness):
    data, rng = recording(0, units=4000, trials=12), np.random.default_rng(1)
    data = with_gaps((data + rng.lognormal(1, 1, 4000)) * rng.lognormal(0, 1, 4000))
    assert observe(data, brightness).statistics.changes == pytest.approx(changes(), abs=0.05)


@given(
    seed=st.integers(0, 1000),
    stimuli=st.sampled_from([1, 2, 5]),
    baseline=st.booleans(),
    brightness=st.sampled_from(["fixed", "unknown"]),
)
def test_fixed_offsets_and_scales_change_nothing(seed, stimuli, baseline, brightness):
    rng = np.random.default_rng(seed)
    data = with_gaps(recording(seed, units=80, stimuli=stimuli, trials=6, noise=0.5), seed)
    data = data if baseline else data.drop_vars("baseline")
    spoiled = (data + rng.normal(0, 50, 80)) * rng.lognormal(0, 3, 80)
    first, second = (observe(each, brightness) for each in (data, spoiled))
    assert second.statistics.values == pytest.approx(first.statistics.values, nan_ok=True, abs=1e-7)
    assert second.statistics.covariance == pytest.approx(first.statistics.covariance, abs=1e-7)
    if stimuli > 1 or baseline:
        assert second.design.trial_correlation == pytest.approx(first.design.trial_correlation)


def test_with_unknown_brightness_the_tuning_is_that_of_analyze_and_ignores_each_days_scale():
    data = recording(0, trials=6)
    gain = xr.DataArray(np.random.default_rng(0).lognormal(0, 0.3, (5, 200)), dims=("day", "unit"))
    fixed, unknown = (
        [observe(each, brightness).statistics.values[0] for each in (data, data * gain)]
        for brightness in ("fixed", "unknown")
    )
    assert unknown[1] == pytest.approx(unknown[0], abs=0.002) and fixed[1][0] < fixed[0][0] - 0.03
    metrics = tuning_drift_metrics(data).isel(animal=0)
    # The fit also corrects for the errors of the SDs, by the same factor at all intervals.
    factors = unknown[0] / metrics["normalised_tuning_correlation_by_interval"].values
    assert factors.min() > 1 and factors.max() < 1.1 and np.ptp(factors) < 0.005


@pytest.mark.parametrize("stimuli", [2, 30])
def test_a_simulation_gives_the_changes_of_any_number_of_stimuli(stimuli):
    taus = (5, 200, 20)
    found = changes_of(rates(recording(0, taus, units=5000)), INTERVALS, "fixed", stimuli)
    assert 1 - found == pytest.approx(changes(taus, stimuli=stimuli), abs=0.04)
    assert abs(changes(taus, stimuli=stimuli) - changes(taus)).max() > 0.2


def test_one_stimulus_is_measured_against_its_response_in_simulations_and_recordings():
    simulated = changes_of(rates(recording(0, units=5000, trials=12)), INTERVALS, "fixed", 1)
    recorded = observe(recording(1, units=5000, stimuli=1, trials=12)).statistics
    # The evoked variance is twice the tuning's.
    for found in (1 - simulated, recorded.changes):
        assert found[1:] == pytest.approx(changes(stimuli=1)[1:] / 2, abs=0.04)


def scores(made, expected):
    found = [measure_changes([rates(made(seed))], INTERVALS, "fixed") for seed in range(60)]
    return np.array([(each.changes - expected) / each.errors for each in found])


def test_the_errors_are_those_of_repeated_experiments():
    # Sixty experiments give an SD to within 10%. Chance differences of days can only add to it.
    sds = scores(recording, changes()).std(axis=0)
    assert sds.min() > 0.65 and sds.max() < 1.25


def test_days_with_a_state_of_their_own_widen_the_errors():
    def made(seed):
        rng, data = np.random.default_rng(seed), recording(seed, [np.inf] * 3, units=400)
        state = np.outer(rng.normal(0, 0.5, 5), rng.normal(size=400))
        return data + xr.DataArray(state, dims=("day", "unit"))

    # The state adds its variance to the change of the baselines. Units alone would give about 12.
    assert np.median(abs(scores(made, 0.25)[:, 2])) < 1.5


def test_data_without_noise_can_be_fitted():
    for brightness in ("fixed", "unknown"):
        found = observe(recording(0, [np.inf] * 3, noise=0), brightness).statistics
        assert found.known.all() and abs(found.changes).max() < 1e-9


def test_a_surrogate_has_the_changes_the_noise_and_the_errors_of_a_real_recording():
    real = observe(recording(0, units=3000, stimuli=3, trials=9, noise=2))
    assert real.design.trial_correlation == pytest.approx(1 / (1 + 4), rel=0.1)
    assert real.design.baseline_noise == pytest.approx(1, rel=0.05)
    gaps = abs(np.subtract.outer(DAYS, DAYS))
    wanted = changes(intervals=gaps.ravel(), stimuli=3).reshape(4, 5, 5)
    alike, rng = SimulatedCells(np.ones(1), np.ones(4)), np.random.default_rng(0)
    made = [Surrogate.draw(wanted, alike, real.design, rng).with_units(3000) for _ in range(10)]
    assert np.mean([e.changes for e in made], 0) == pytest.approx(changes(stimuli=3), abs=0.03)
    errors = np.median([each.errors for each in made], axis=0)
    assert errors == pytest.approx(real.statistics.errors, rel=0.4)


def test_a_shared_change_cannot_give_a_surrogate_more_than_its_change_of_rates():
    design = observe(recording(0, units=1000, stimuli=3, trials=9, noise=1)).design
    gaps = abs(np.subtract.outer(DAYS, DAYS))
    wanted = changes(intervals=gaps.ravel(), stimuli=3).reshape(4, 5, 5)
    wanted[1:] = 0.1 * wanted[1], 1e-5 * (gaps > 0), 2e-3 * (gaps > 0)
    alike = SimulatedCells(np.ones(1), np.ones(4))
    made = Surrogate.draw(wanted, alike, design, np.random.default_rng(0))
    assert made.measured.values[1] == pytest.approx(made.truth[1], abs=0.05)


def test_brightness_is_fixed_only_for_runs_and_for_spikes_that_were_counted(tmp_path):
    assert usual_brightness(recording(0)) == "unknown"
    assert usual_brightness(recording(0).assign_attrs(simulated=1)) == "fixed"
    np.save(tmp_path / "spike_times.npy", np.arange(1, 4000) * 100)
    np.save(tmp_path / "spike_clusters.npy", np.arange(1, 4000) % 3)
    (tmp_path / "params.py").write_text("sample_rate = 30000.")
    (tmp_path / "events.csv").write_text("odor,onset\nlime,3\nlime,8\n")
    cut = {"events": tmp_path / "events.csv", "windows": [(0, 1)], "baseline_window": (-1, 0)}
    assert usual_brightness(drift.read_recordings(tmp_path, **cut)) == "fixed"
    assert usual_brightness(drift.read_recordings(tmp_path, relative=True, **cut)) == "unknown"
    traces = drift.read_recordings(np.ones((2, 100)), frame_rate=10, **cut)
    assert usual_brightness(traces) == "unknown"
