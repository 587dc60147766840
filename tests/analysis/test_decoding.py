"""The decoders against closed forms and against direct computations on the samples."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from piriform_drift.analysis import decoding
from piriform_drift.analysis.decoding import Session


def white(samples, cells, rng):
    """Centred activity whose covariance is exactly the identity."""
    columns = np.column_stack([np.ones(samples), rng.normal(size=(samples, cells))])
    return np.linalg.qr(columns)[0][:, 1:] * np.sqrt(samples)


def white_days(weights, samples=200, seed=0):
    rng = np.random.default_rng(seed)
    activity = [white(samples, len(m), rng) for m in weights]
    return [Session(d, z, z @ m) for d, (z, m) in enumerate(zip(activity, weights, strict=True))]


def noisy_days(lengths, cells=20, seed=0):
    """Correlated cells with offsets, a drifting readout, and trials of ten samples."""
    rng = np.random.default_rng(seed)
    mixing, weights = np.eye(cells) + 0.2 * rng.normal(size=(cells, cells)), rng.normal(size=cells)
    sessions = []
    for day, length in enumerate(lengths):
        z = rng.normal(size=(length, cells)) @ mixing + 1
        weights = weights + 0.3 * rng.normal(size=cells)
        x = z @ weights + 3 + rng.normal(size=length)
        sessions.append(Session(day, z, x, np.arange(length) // 10))
    return sessions


def design(session):
    return np.column_stack([session.activity, np.ones(len(session.target))])


def least_squares(inputs, target):
    return np.linalg.lstsq(inputs, target, rcond=None)[0]


def held_out(session, cells, folds, ridge=0.0):
    """Cross-validated predictions, with every fold refitted from its samples."""
    inputs, predicted = design(session)[:, [*cells, -1]], np.empty(len(session.target))
    for fold in range(folds):
        test = session.trial % folds == fold
        penalty = np.sqrt(ridge * (~test).sum()) * np.eye(len(cells), len(cells) + 1)
        target = np.append(session.target[~test], np.zeros(len(cells)))
        predicted[test] = inputs[test] @ least_squares(np.vstack([inputs[~test], penalty]), target)
    return predicted


class TestOneDay:
    @pytest.mark.parametrize("ridge", [0, 0.5])
    def test_whole_trials_are_held_out_and_the_constant_is_free(self, ridge):
        (session,) = noisy_days([235])
        expected = held_out(session, range(20), 10, ridge)
        found = decoding.cross_validate(session, ridge=ridge)
        assert_allclose(found["prediction"], expected, atol=1e-9)
        assert_allclose(found["mae"], np.abs(expected - session.target).mean())
        assert_allclose(
            found["r2"], 1 - np.mean((expected - session.target) ** 2) / session.target.var()
        )

    def test_errors_of_angles_take_the_short_way(self):
        flat = np.ones((4, 1))
        angles = [170, -170, 170, -170]
        days = [Session(0, flat, [175] * 4, period=360), Session(1, flat, angles, period=360)]
        assert decoding.cross_day_errors(days)["mae"][0, 1] == pytest.approx((5 + 15) / 2)

    def test_greedy_order_on_white_activity(self):
        (session,) = white_days([[1, 5, 3, 2, 4]], 1000)
        ranking = decoding.greedy_ranking(session, folds=1, ridge=0)
        assert ranking["cell"].values.tolist() == [1, 4, 2, 3, 0]
        assert_allclose(ranking["mse"], [30, 14, 5, 1, 0], atol=1e-9)

    @pytest.mark.parametrize("ridge", [0, 0.1])
    def test_greedy_equals_refitting_every_candidate(self, ridge):
        (session,) = noisy_days([127], cells=8)
        order, errors = [], []
        while len(order) < 8:
            error, cell = min(
                (np.mean((held_out(session, [*order, c], 5, ridge) - session.target) ** 2), c)
                for c in set(range(8)) - set(order)
            )
            order.append(cell)
            errors.append(error)
        ranking = decoding.greedy_ranking(session, folds=5, ridge=ridge)
        assert ranking["cell"].values.tolist() == order
        assert_allclose(ranking["mse"], errors, rtol=1e-9)

    def test_greedy_ties_go_to_the_first_cell(self):
        (session,) = white_days([[2, 2, 3, 2]])
        ranking = decoding.greedy_ranking(session, folds=1, ridge=0)
        assert ranking["cell"].values.tolist() == [2, 0, 1, 3]

    @pytest.mark.parametrize("size", [1, 2, 3, 4, 5])
    def test_error_of_subsets(self, size):
        (session,) = white_days([[1, 5, 3, 2, 4]], 1000)
        every = [
            decoding.cross_validate(session.with_cells(list(cells)), folds=1)["mse"].item()
            for cells in combinations(range(5), size)
        ]
        assert np.mean(every) == pytest.approx(55 * (1 - size / 5), abs=1e-9)
        drawn = decoding.random_subsets(session, [size], draws=100, folds=1)["mse"]
        assert set(drawn.values.ravel().round(6)) == set(np.round(every, 6))

    def test_ranking_stability(self):
        weights = np.arange(1.0, 26)
        days = white_days([weights, weights, weights[::-1]])
        rankings = [decoding.greedy_ranking(day, folds=1) for day in days]
        stable = decoding.ranking_stability(rankings[:2])
        assert stable["stable"].values.tolist() == [2 / 25, 12 / 25]
        assert_allclose(stable["chance"], [(2 / 25) ** 2, (12 / 25) ** 2])
        assert decoding.ranking_stability(rankings)["stable"].values.tolist() == [0, 0]

    def test_extrapolation_follows_the_data_and_forgets_them_far_away(self):
        sizes = np.arange(50, 400, 50)
        found = decoding.extrapolate(sizes, 400 / np.sqrt(sizes), [225, 400, 1e7])
        assert_allclose(found["mean"], [400 / 15, 20, 0], atol=0.5)
        assert (np.diff(found["sd"]) > 0).all()


class TestAcrossDays:
    weights = np.random.default_rng(1).normal(size=(4, 6))

    def test_cross_day_error_is_the_distance_between_the_weights(self):
        found = decoding.cross_day_errors(white_days(self.weights))
        distances = ((self.weights[:, None] - self.weights) ** 2).sum(axis=-1)
        assert_allclose(found["mse"], distances, atol=1e-9)

    def test_increase_is_relative_to_the_test_day(self):
        days = noisy_days([100, 170])
        found = decoding.cross_day_errors(days)
        own = decoding.cross_validate(days[1])["mae"]
        assert_allclose(found["increase"][0, 1], 100 * (found["mae"][0, 1] - own) / own)
        assert found["gap"].values.tolist() == [[0, 1], [1, 0]]

    def test_concatenated_weights_are_the_mean_on_white_days(self):
        found = decoding.fit_concatenated(white_days(self.weights))
        assert_allclose(found, [*self.weights.mean(axis=0), 0], atol=1e-9)

    def test_concatenation_of_unequal_days_equals_joining_the_samples(self):
        days = noisy_days([100, 300, 200])
        arrays = [
            np.concatenate([getattr(d, k) for d in days]) for k in ("activity", "target", "trial")
        ]
        joined = Session(0, *arrays)
        weights = least_squares(design(joined), joined.target)
        assert_allclose(decoding.fit_concatenated(days), weights, atol=1e-9)
        errors = np.split(np.abs(held_out(joined, range(20), 10) - joined.target), [100, 400])
        assert_allclose(decoding.concatenated_errors(days)["mae"], [e.mean() for e in errors])
        r2 = 1 - np.var(joined.target - design(joined) @ weights) / joined.target.var()
        assert_allclose(decoding.growing_concatenation(days)["r2"][-1], r2)

    def test_shuffling_hurts_only_across_days(self):
        days = white_days([self.weights[0]] * 3)
        assert_allclose(decoding.shuffle_control(days[:1], 3)["r2"], 1)
        assert decoding.shuffle_control(days, 10)["r2"].mean() < 0.8

    def test_weight_change(self):
        weights = [[1, -1, 50], [2, -3, 0], [2, -3, 9]]
        assert decoding.weight_change(weights) == pytest.approx(100 * 0.75 / 2)
        assert decoding.weight_change(weights, [0, 3, 4]) == pytest.approx(100 * 0.25 / 2)
        assert np.isnan(decoding.weight_change(weights[:1]))


class TestConstrained:
    @staticmethod
    def moments(days):
        grams = [design(day).T @ design(day) / len(day.target) for day in days]
        return grams, [day.target @ design(day) / len(day.target) for day in days]

    def test_no_penalty_gives_the_daily_decoders(self):
        days = noisy_days([500] * 5)
        expected = [least_squares(design(day), day.target) for day in days]
        assert_allclose(decoding.fit_constrained(days, 0), expected, atol=1e-10)
        assert_allclose(decoding.fit_daily(days), expected, atol=1e-10)

    @pytest.mark.parametrize("penalty", [1e8, np.inf])
    @pytest.mark.parametrize("lengths", [[500] * 5, [200, 400, 600, 800, 1000]])
    def test_a_large_penalty_gives_one_decoder_that_weights_days_equally(self, lengths, penalty):
        rng = np.random.default_rng(0)
        activity = [rng.normal(size=(length, 20)) for length in lengths]
        days = [Session(d, z, z @ rng.normal(size=20)) for d, z in enumerate(activity)]
        grams, crosses = self.moments(days)
        limit = np.linalg.solve(sum(grams), sum(crosses))
        assert_allclose(decoding.fit_constrained(days, penalty), [limit] * 5, atol=1e-6)
        concatenated = np.allclose(decoding.fit_concatenated(days), limit, atol=1e-6)
        assert concatenated == (len(set(lengths)) == 1)

    @pytest.mark.parametrize("penalty", [0.01, 1, 30])
    def test_two_white_days(self, penalty):
        weights = np.random.default_rng(0).normal(size=(2, 6))
        found = decoding.fit_constrained(white_days(weights), penalty)[:, :-1]
        assert_allclose(
            np.diff(found, axis=0), np.diff(weights, axis=0) / (1 + 2 * penalty), atol=1e-12, rtol=0
        )

    def test_by_hand(self):
        z = np.array([[1.0], [-1.0]])
        days = [Session(d, z, c * z[:, 0], constant=False) for d, c in enumerate([0, 0, 4])]
        assert_allclose(
            decoding.fit_constrained(days, 1), [[0.5, 0], [1, 0], [2.5, 0]], atol=1e-12, rtol=0
        )

    def dense(self, days, penalty):
        grams, crosses = self.moments(days)
        size, difference = len(grams[0]), np.diff(np.eye(len(days)), axis=0)
        system = penalty * np.kron(difference.T @ difference, np.eye(size))
        system += sum(
            np.kron(np.diag(row), g) for row, g in zip(np.eye(len(days)), grams, strict=True)
        )
        return np.linalg.solve(system, np.concatenate(crosses)).reshape(-1, size)

    @given(st.lists(st.integers(8, 40), min_size=2, max_size=5), st.floats(-3, 3))
    def test_equals_the_dense_system(self, lengths, exponent):
        days = noisy_days(lengths, cells=10)  # Single days may have more cells than samples.
        expected = self.dense(days, 10**exponent)
        assert_allclose(decoding.fit_constrained(days, 10**exponent), expected, atol=1e-7)

    def test_sweep_trades_error_for_change(self):
        days = noisy_days([200, 300, 250, 200])
        sweep = decoding.constrained_sweep(days, held_out=0)
        assert sweep.sizes["lam"] == 20
        assert (np.diff(sweep["mse"].sum("day")) > 0).all()
        assert (np.diff(sweep["squared_change"]) < 0).all()
        assert sweep["squared_change"][-1] == 0

    def test_sweep_scales_the_penalty(self):
        days = noisy_days([200] * 3)

        def error(weights):
            return sum(
                np.mean((d.target - design(d) @ w) ** 2) for d, w in zip(days, weights, strict=True)
            )

        daily = self.dense(days, 0)
        scale = (error(self.dense(days, 1e9)) - error(daily)) / np.sum(np.diff(daily, axis=0) ** 2)
        found = decoding.constrained_sweep(days, [0.25], held_out=0)["mse"].sum()
        assert found == pytest.approx(error(self.dense(days, scale / 3)), rel=1e-6)

    def test_sweep_tests_on_trials_that_it_did_not_fit(self):
        days = noisy_days([40] * 2, cells=50)
        assert decoding.constrained_sweep(days, [0], held_out=0)["mse"].max() < 1e-12
        assert decoding.constrained_sweep(days, [0], repeats=3)["mse"].min() > 1

    def test_identical_days_leave_nothing_to_trade(self):
        sweep = decoding.constrained_sweep(white_days([[1, 2, 3]] * 3), repeats=2)
        assert_allclose(sweep["mse"], 0, atol=1e-12)
        assert_allclose(sweep["weight_change"], 0, atol=1e-9)


@pytest.mark.parametrize("rank", [None, 20])
def test_null_steps_keep_the_norm_and_cost_the_stated_r2(rank):
    within, between = 0.8255, 0.7248
    null = decoding.null_model(white_days([np.ones(100)], 300)[0], within, between, 30, rank, 2)
    for weights in null["weights"].values:
        signal, steps = np.sum(weights**2, axis=1), np.diff(weights, axis=0)
        assert_allclose(signal, signal[0], rtol=1e-10)
        mse = signal[1:] * (1 - within) / within + np.sum(steps**2, axis=1)
        assert_allclose(1 - mse / (signal[1:] / within), between, rtol=1e-10)
        assert np.linalg.matrix_rank(steps, 1e-9) == (rank or 29)
    assert_allclose(null["achieved_between"], between, rtol=1e-10)


class TestAlignment:
    @staticmethod
    def days(drift, course=(0, 0, 0, 0), later=1):
        """Trials of three points whose noise has the covariance diag(4, 1, 1, 0), up to scale."""
        noise = np.vstack([np.diag([2.0, 1, 1, 0]), -np.diag([2.0, 1, 1, 0])])
        activity = (noise[:, None] + np.outer([0, 1, 2], course)).reshape(24, 4)
        labels = np.tile([0, 1, 2], 8), np.repeat(np.arange(8), 3)
        return [Session(0, activity, *labels), Session(later, activity + drift, *labels)]

    @pytest.mark.parametrize(("axis", "rho"), [(0, 1), (1, -0.289898), (3, -1.579796)])
    def test_noise_by_hand(self, axis, rho):
        found = decoding.drift_alignment(self.days(np.eye(4)[axis]), points=5, draws=20)
        assert_allclose(found["rho"].sel(direction="noise"), rho, atol=1e-6)

    @pytest.mark.parametrize(("axis", "rho"), [(3, 1), (0, -1)])
    def test_coding_is_the_direction_in_which_trials_advance(self, axis, rho):
        days = self.days(np.eye(4)[axis], course=(0, 0, 0, 3), later=2)
        found = decoding.drift_alignment(days, points=5, gap=2, draws=20)
        assert_allclose(found["rho"].sel(direction="coding"), rho, atol=1e-6)

    def test_no_drift_has_no_direction(self):
        assert decoding.drift_alignment(self.days(0), draws=20)["rho"].isnull().all()

    def test_pooling_joins_cells_of_matching_trials(self):
        def animal(conditions, length):
            condition = np.repeat(conditions, length)
            ramp = np.tile(np.linspace(0, 1, length), len(conditions))
            trial = np.arange(len(ramp)) // length
            return [Session(d, (condition + ramp)[:, None], ramp, trial, condition) for d in (3, 9)]

        pooled = decoding.pool([animal([2, 2, 2, 5], 4), animal([5, 2, 5, 2], 7)], 2, points=3)
        assert [session.day for session in pooled] == [0, 1]
        assert_allclose(pooled[0].activity.T, [[2, 2.5, 3, 5, 5.5, 6, 2, 2.5, 3]] * 2)
        assert_allclose(pooled[0].target, [-1, 0, 1] * 3)


class TestLms:
    def test_by_hand(self):
        session = Session(0, [[1, 0], [1, 1], [0, 2]], [1, 2, 0], constant=False)
        found = decoding.online_lms([session], 0.5, initial=[0, 0, 0])
        assert_allclose(found["error"], [1, 1.5, -1.5], atol=1e-12, rtol=0)
        assert_allclose(found["weights"], [[1.25, -0.75, 0]], atol=1e-12, rtol=0)

    @pytest.mark.parametrize("pretraining", [None, 5])
    def test_equals_a_loop_over_samples(self, pretraining):
        first, _, third, fourth = noisy_days([150, 10, 333, 64])
        days, start = [first, third, fourth], slice(pretraining and 10 * pretraining)
        weights, errors, ends = least_squares(design(first)[start], first.target[start]), [], []
        for day in days:
            for z, x in zip(design(day), day.target, strict=True):
                errors.append(x - weights @ z)
                weights = weights + 0.004 * errors[-1] * z
            ends.append(weights)
        found = decoding.online_lms(days, 0.004, pretraining)
        assert_allclose(found["error"], errors, atol=1e-9)
        assert_allclose(found["weights"], ends, atol=1e-9)
        cells = np.array(ends)[:, :-1]
        change = np.abs(np.diff(cells, axis=0) / [[2], [1]]).mean() / np.abs(cells).mean()
        assert found["weight_change"] == pytest.approx(100 * change)
        tradeoff = decoding.lms_tradeoff(days, [0.004], pretraining)
        assert_allclose(tradeoff["mse"], np.mean(np.square(errors[150:])))

    def test_relative_performance_runs_from_fixed_to_concatenated(self):
        days = noisy_days([300] * 4)
        found = decoding.lms_tradeoff(days, [0, 0.002])
        best = decoding.concatenated_errors(days, folds=1)["mse"][1:].mean()
        fixed, learning = found["mse"].values
        expected = [0, 100 * (fixed - learning) / (fixed - best)]
        assert_allclose(found["relative_performance"], expected, atol=1e-9)

    def test_scaling_finds_the_slowest_rate_that_suffices(self):
        days = noisy_days([300] * 4)
        found = decoding.population_scaling(days, [20], draws=2).isel(cells=0, draw=1)
        around = decoding.lms_tradeoff(days, found["rate"].item() * np.array([0.95, 1]))
        assert around["relative_performance"][0] < 99 <= around["relative_performance"][1]
        assert around["weight_change"][1] == pytest.approx(found["weight_change"].item())

    @pytest.mark.parametrize(("goal", "expected"), [(1e6, 0), (1e-6, np.nan)])
    def test_scaling_when_no_learning_is_needed_or_none_helps(self, goal, expected):
        found = decoding.population_scaling(noisy_days([100] * 2), draws=1, mse=goal)
        assert found["cells"].values.tolist() == [5, 6, 8, 10, 13, 16, 20]
        assert_allclose(found.to_dataarray(), expected)
