"""Emulators, posteriors and verdicts, on models whose curves are formulas."""

from functools import cache

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import gamma, multivariate_normal, norm

from piriform_drift.fitting.correlations import Correlations
from piriform_drift.fitting.emulator import Emulator
from piriform_drift.fitting.fitted import ParameterEstimate
from piriform_drift.fitting.grid import spread_points
from piriform_drift.fitting.posterior import Posterior, agreement
from piriform_drift.fitting.ranges import Range
from piriform_drift.fitting.ranking import ModelRanking
from piriform_drift.fitting.recording import observe
from tests.fitting.truths import changes, recording, wandering

NONE_FAILED = np.empty((0, 2))
GRID = spread_points(1024, 2) + 0.5 / 1024
#: In one model the tuning drifts fast, and in the other the baseline.
MODELS = {
    "tuning": lambda x, y: (10 * 10**x, 50 * 4**y, 300),
    "baseline": lambda x, y: (300, 50 * 4**y, 10 * 10**x),
}


def alike(taus):
    return 1 - changes(taus)


def simulated(name, points, seed=0, noise=0.02):
    """The error is proportional to what has been lost, as in a finite network."""
    exact = np.array([alike(MODELS[name](*point)) for point in points])
    return exact + (1.01 - exact) * np.random.default_rng(seed).normal(0, noise, exact.shape)


@cache
def emulator(name):
    points = spread_points(32, 2)
    return Emulator.fit(points, simulated(name, points), NONE_FAILED)


@cache
def predictions():
    return {name: emulator(name).predict(GRID) for name in MODELS}


def exactly(values, error=0.01):
    return Correlations(values, error**2 * np.eye(values.size))


def compared(observed, brightness="fixed"):
    return ModelRanking.of(observed, predictions(), brightness)


def test_the_emulator_predicts_new_simulations_within_its_own_error():
    points = np.random.default_rng(1).random((200, 2))
    found, new = emulator("tuning").predict(points), simulated("tuning", points, seed=2)
    errors = new.reshape(200, -1) - found.values
    assert np.std(errors) < 0.015
    assert np.std(errors / found.scales) == pytest.approx(1, 0.25)


def test_an_emulator_without_a_point_does_not_know_what_only_that_point_shows():
    points = spread_points(32, 2)
    values = simulated("tuning", points) - 0.3 * (np.arange(32) == 5)[:, None, None]
    knowing = Emulator.fit(points, values, NONE_FAILED)
    seen, unseen = (each.predict(points[5:6]).values[0] for each in (knowing, knowing.without(5)))
    assert (values[5].ravel() + 0.2 < unseen).all() and (seen < unseen).all()


def test_the_emulator_goes_between_and_beyond_its_intervals():
    own, lags = 2.0 ** np.arange(8), np.array([0.1, 1.5, 11, 100, 1000])
    points = spread_points(24, 1)
    exact = np.array([1 - (0.1 + x) * changes([32] * 3, own) for (x,) in points])
    found = Emulator.fit(points, exact, np.empty((0, 1))).predict(np.array([[0.3]]))
    between = 1 - found.interpolated(own, lags[None]).values.reshape(4, -1)
    assert between == pytest.approx(0.4 * changes([32] * 3, lags), rel=0.03)


def t_without_narrow_parts(residuals, covariance):
    precisions = (np.arange(200) + 0.5) / 200
    stretched = np.sqrt(precisions)[:, None, None] * np.atleast_2d(residuals)
    gaussians = multivariate_normal(cov=covariance).pdf(stretched).reshape(200, -1).T
    return gaussians * precisions**2 @ gamma(4, scale=1 / 4).pdf(precisions)


def test_the_evidence_is_the_mean_of_mixtures_of_gaussians_over_the_priors():
    rng, few = np.random.default_rng(0), emulator("tuning").predict(GRID[:6])
    root = rng.normal(0, 0.01, (16, 16))
    sampling = (root @ root.T).reshape(4, 4, 4, 4)
    sizes = np.exp(np.arange(-9, 8, 0.7))
    prior = norm(np.log(0.02), 2.7).pdf(np.log(sizes))

    def densities(observed):
        for values, scales in zip(few.values.reshape(-1, 4, 4), few.scales, strict=True):
            tuning, rate = (
                sampling[k, :, k] + least**2 * np.eye(4) + np.outer(sds, sds) * few.errors[0, k]
                for k, least, sds in ((0, 0.002, scales[:4]), (1, 0.0005, scales[4:8]))
            )
            residuals = observed[0] - np.linspace(0.7, 1, 61)[:, None] * values[0]
            *below, at_one = t_without_narrow_parts(residuals, tuning)
            rate = rate + 0.3**2 * np.outer(1 - values[1], 1 - values[1])
            excess = values[1] - observed[1]
            steps = [t_without_narrow_parts(excess - h, rate + (0.35 * h) ** 2)[0] for h in sizes]
            of_rate = t_without_narrow_parts(excess, rate)[0] + np.average(steps, weights=prior)
            yield (np.mean(below) + at_one) * of_rate

    offsets = []
    for observed in (0.9 * alike((30, 90, 300)), alike((12, 60, 300))):
        found = Posterior.of(Correlations(observed, root @ root.T).without_baseline(), few)
        expected = np.array(list(densities(observed)))
        assert found.weights == pytest.approx(expected / expected.sum(), abs=1e-3)
        offsets.append(found.log_evidence - np.log(expected.mean()))
    assert offsets[0] == pytest.approx(offsets[1], abs=1e-3)


@settings(max_examples=10)
@given(seed=st.integers(0, 1000), brightness=st.sampled_from(["fixed", "unknown"]))
def test_offsets_and_scales_that_are_fixed_in_a_cell_change_no_probability(seed, brightness):
    rng = np.random.default_rng(seed)
    # So little drift keeps the probabilities off 0 and 1, where a change would not show.
    data = recording(seed, (200, 150, 200), days=(0, 1, 2, 3, 4), units=40, noise=1.2)
    lags = np.arange(1.0, 5)
    faint = {n: p.interpolated(8 * lags, lags[None]) for n, p in predictions().items()}
    spoiled = (data + rng.lognormal(0, 2, 40)) * rng.lognormal(0, 2, 40)
    first, second = (
        ModelRanking.of(observe(each, brightness).statistics, faint, brightness)
        for each in (data, spoiled)
    )
    assert min(first.probabilities.values()) > 1e-6
    assert second.probabilities == pytest.approx(first.probabilities, rel=1e-3)
    assert (second.verdict, second.ruled_out) == (first.verdict, first.ruled_out)


def test_wandering_brightness_rules_out_a_frozen_code_only_if_it_is_taken_to_be_fixed():
    rng, data = np.random.default_rng(0), recording(0, [np.inf] * 3, units=400, noise=0.5)
    gain = np.exp(0.25 * wandering(rng, np.arange(5), 4, [400]))
    data = (data + 3) * xr.DataArray(gain, dims=("day", "unit"))
    fixed, unknown = (compared(observe(data, b).statistics, b) for b in ("fixed", "unknown"))
    assert fixed.rules_out_frozen
    assert unknown.supported is None and not unknown.rules_out_frozen


def test_with_unknown_brightness_support_needs_a_loss_of_tuning_that_grows():
    observed = exactly(alike((300, 90, 30)), error=0.03)
    assert compared(observed).supported == "baseline"
    unknown = compared(observed, "unknown")
    assert unknown.probabilities["baseline"] > 0.9 and unknown.verdict == "cannot tell"
    assert compared(exactly(alike((300, 90, 30))), "unknown").supported == "baseline"


def test_recordings_give_their_mechanism_and_intervals_that_cover():
    rng, right, covered, widths = np.random.default_rng(0), [], [], []
    for seed, name in enumerate([*MODELS] * 20):
        truth = rng.random(2)
        found = compared(observe(recording(seed, MODELS[name](*truth))).statistics)
        low, _, high = np.transpose([found.posteriors[name].interval(k) for k in (0, 1)])
        right.append(found.supported == name)
        covered.append((low <= truth) & (truth <= high))
        widths.append(high[0] - low[0])
    assert np.mean(right) >= 0.9 and np.mean(covered) >= 0.8
    assert np.median(widths) < 0.45  # The prior's is 0.9.


def test_wrongly_matched_cells_go_into_the_amplitude_and_not_the_timescale():
    found = compared(exactly(0.8 * alike(MODELS["tuning"](0.6, 0.3)))).posteriors["tuning"]
    assert found.weights @ found.other_changes[:, 2, 0] == pytest.approx(0.2, abs=0.03)
    assert found.amplitude == pytest.approx(0.8, abs=0.01)
    assert found.medians[0] == pytest.approx(0.6, abs=0.05)


@pytest.mark.parametrize(
    ("observed", "verdict"),
    [
        (exactly(alike((30, 90, 300))), "supported"),
        (exactly(alike((30, 90, 300)), error=1), "cannot tell"),
        (
            exactly(alike((30, 90, 300))).only(np.array([[False], [True], [False], [False]])),
            "cannot tell",
        ),
        (exactly(alike((30, 90, 300))[:, ::-1]), "none fits"),
        (exactly(alike((12, 90, 12))), "none fits"),
        (exactly(np.ones((4, 4))), "no drift"),
        (exactly(np.ones((4, 4)), error=0), "no drift"),
        (exactly(np.full((4, 4), 0.85)), "no drift"),
        (exactly(np.full((4, 4), 0.85)).only(np.arange(4) == 3), "cannot tell"),
        (exactly(np.full((4, 4), 0.3)), "cannot tell"),
        # The labels of eight stimuli are shifted on each day.
        (exactly(np.repeat([[-1 / 7], [1], [1], [1]], 4, axis=1)), "cannot tell"),
        # The frozen code wins and is not rejected, although one correlation has halved.
        (exactly(np.where(np.eye(4) * [1, 0, 0, 0], 0.5, 1), error=0.15), "cannot tell"),
    ],
)
def test_verdicts(observed, verdict):
    found = compared(observed)
    assert found.verdict == verdict
    assert found.supported == ("tuning" if verdict == "supported" else None)
    ruled_out = {"supported": ["baseline"], "cannot tell": []}.get(verdict, list(MODELS))
    if observed.known.any(axis=0).sum() == 1:
        ruled_out = ["tuning"]  # The case with a single interval.
    assert found.ruled_out == ruled_out


@pytest.mark.parametrize("stimuli", [1, 4])
def test_a_frozen_code_with_baselines_gives_no_drift_even_without_tuning(stimuli):
    data = recording(0, [np.inf] * 3, units=2000, stimuli=stimuli, trials=10, noise=0.5)
    assert compared(observe(data).statistics).verdict == "no drift"


def test_a_step_without_a_further_fall_supports_no_model_however_well_one_fits():
    points = spread_points(32, 2)
    flat = np.broadcast_to(0.1 + 0.5 * points[:, :1, None], (32, 4, 4))
    noisy = flat + np.random.default_rng(0).normal(0, 0.02, flat.shape)
    fast = Emulator.fit(points, noisy, NONE_FAILED).predict(GRID)
    found = ModelRanking.of(exactly(np.full((4, 4), 0.3), error=0.03), {"fast": fast})
    assert found.posteriors["fast"].fits and found.probabilities["fast"] > 0.99
    assert (found.verdict, found.may_be_bad_tracking) == ("cannot tell", True)
    assert found.ruled_out == [] and not found.rules_out_frozen


def test_the_surroundings_of_failed_points_are_impossible_and_cost_evidence():
    points = spread_points(32, 2)
    ran = points[:, 0] < 0.5
    partial = Emulator.fit(points[ran], simulated("tuning", points[ran]), points[~ran])
    vague = exactly(alike((30, 90, 300)), error=30)
    found, whole = (
        Posterior.of(vague, p) for p in (partial.predict(GRID), predictions()["tuning"])
    )
    assert found.weights[GRID[:, 0] > 0.6].sum() == 0
    assert np.exp(found.log_evidence - whole.log_evidence) == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize(
    ("taus", "error", "caution"),
    [
        ((30, 90, 300), 0.01, ""),
        ((30, 90, 300), 3, "not constrained by these data"),
        ((8, 90, 300), 0.01, "at the low edge of its range"),
        ((130, 90, 300), 0.01, "at the high edge of its range"),
    ],
)
def test_a_parameter_is_flagged(taus, error, caution):
    posterior = compared(exactly(alike(taus), error)).posteriors["tuning"]
    estimate = ParameterEstimate.of(Range.parse("tau", "10 day, 100 day"), posterior, 0)
    assert estimate.caution == caution
    if not caution:
        assert estimate.low < 30 * 86400 < estimate.high < 1.3 * estimate.low


def test_a_fresh_simulation_that_the_emulator_misses_fails_the_check():
    point = np.array([[0.4, 0.6]])
    prediction, (fresh,) = emulator("tuning").predict(point), simulated("tuning", point, seed=3)
    assert agreement(exactly(fresh, 0), prediction) > 0.05
    assert agreement(exactly(fresh - 0.05, 0), prediction) < 0.001
