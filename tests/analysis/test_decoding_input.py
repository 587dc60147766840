"""What the decoders make of labelled arrays, and of awkward or unusable data."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from piriform_drift import InputError
from piriform_drift.analysis import decoding
from piriform_drift.analysis.decoding import Session
from tests.analysis.test_decoding import design, noisy_days

ANALYSES = {
    "daily": lambda days: decoding.fit_daily(days),
    "cross-validation": lambda days: decoding.cross_validate(days[0])["mse"],
    "subsets": lambda days: decoding.random_subsets(days[0], [1, 4], draws=3)["mse"],
    "greedy": lambda days: decoding.greedy_ranking(days[0], ridge=0)["mse"],
    "cross-day": lambda days: decoding.cross_day_errors(days)["mse"],
    "concatenated": lambda days: decoding.concatenated_errors(days)["mse"],
    "growing": lambda days: decoding.growing_concatenation(days)["r2"],
    "shuffle": lambda days: decoding.shuffle_control(days, 2)["mse"],
    "constrained": lambda days: decoding.constrained_sweep(days, repeats=2)["mse"],
    "null": lambda days: decoding.null_model(days[0], 0.8, 0.7, 3)["r2"],
    "alignment": lambda days: decoding.drift_alignment(days, 3, draws=5)["rho"],
    "lms": lambda days: decoding.online_lms(days)["mse"],
    "scaling": lambda days: decoding.population_scaling(days, [4], 1, mse=1e9)["rate"],
}
every_analysis = pytest.mark.parametrize("analysis", ANALYSES.values(), ids=ANALYSES)


def with_columns(days, extra):
    return [
        Session(d.day, np.column_stack([d.activity, extra(d)]), d.target, d.trial) for d in days
    ]


@every_analysis
def test_nan_is_named_and_prepare_removes_it(analysis):
    days = noisy_days([60, 70])
    days[0].activity[5, 3] = np.nan
    with pytest.raises(InputError, match=r"Day 0: the activity holds NaN.*prepare"):
        analysis(days)
    assert np.isfinite(analysis(decoding.prepare(days))).all()


@every_analysis
def test_constant_and_repeated_cells_give_finite_results(analysis):
    days = with_columns(noisy_days([60, 70], 3), lambda d: d.activity * [1, 0, 0] + [0, 0, 0.1])
    assert np.isfinite(analysis(days)).all()


@every_analysis
def test_more_cells_than_samples_on_unequal_days_give_finite_results(analysis):
    assert np.isfinite(analysis(noisy_days([40, 55, 47], cells=60))).all()


def test_prepare_drops_samples_before_cells(caplog):
    days = noisy_days([30, 30], cells=4)
    days[0].activity[2], days[0].target[7], days[1].activity[9, 1] = np.nan, np.inf, np.nan
    first, second = decoding.prepare(days)
    assert (first.activity.shape, second.activity.shape) == ((28, 3), (30, 3))
    assert first.cells.tolist() == [0, 2, 3]
    assert "dropped 2 samples" in caplog.text and "Dropped 1 of 4 cells" in caplog.text
    assert set(decoding.greedy_ranking(first)["cell"].values) == {0, 2, 3}


def test_prepare_normalises_each_trial():
    activity = [[1, 0.1], [3, 0.1], [2, 0.1], [0, 5], [8, 7], *[[9, 9]] * 4]
    session = Session(0, activity, np.arange(9), list("bbbaacccc"))
    (centred,) = decoding.prepare([session], centre=True, longest=3)
    assert_allclose(centred.activity, [[-1, 0], [1, 0], [0, 0], [-4, -1], [4, 1]])
    assert_allclose(centred.target, np.arange(5))
    (scored,) = decoding.prepare([session], zscore=True, centre_target=True, longest=3)
    assert_allclose(scored.activity.T, [[-(1.5**0.5), 1.5**0.5, 0, -1, 1], [0, 0, 0, -1, 1]])
    assert_allclose(scored.target, [-1, 0, 1, -0.5, 0.5])
    assert decoding.fit_daily(decoding.prepare([session], constant=False))[0, -1] == 0


@pytest.mark.parametrize("penalty", [0, 1, np.inf])
def test_a_constant_cell_changes_no_prediction_of_a_single_fit(penalty):
    (day,) = noisy_days([50], cells=3)
    weights = decoding.fit_constrained(with_columns([day], lambda d: np.full(50, 0.7)), penalty)
    assert_allclose(weights, np.insert(decoding.fit_daily([day]), 3, 0, axis=1), atol=1e-10)


@given(st.integers(2, 30), st.integers(1, 30), st.integers(0, 99))
def test_weights_have_the_least_norm_and_the_constant_does_not_count(samples, cells, seed):
    (day,) = noisy_days([samples], cells, seed)
    centred = day.activity - day.activity.mean(axis=0)
    expected = np.linalg.pinv(centred, 1e-10) @ day.target
    (weights,) = decoding.fit_daily([day])
    assert_allclose(weights[:-1], expected, atol=1e-6 * np.abs(expected).max())
    assert (design(day) @ weights).mean() == pytest.approx(day.target.mean())


def test_cells_may_differ_widely_in_scale():
    (day,) = noisy_days([100], cells=3)
    scaled = replace(day, activity=day.activity * [1e-9, 1, 1e9])
    assert_allclose(decoding.cross_validate(scaled)["mse"], decoding.cross_validate(day)["mse"])


def test_a_constant_target_has_no_r2():
    (day,) = noisy_days([50])
    found = decoding.cross_validate(replace(day, target=np.full(50, 0.3)))
    assert found["mae"] < 1e-9 and np.isnan(found["r2"])


def test_lms_warns_near_divergence_and_names_the_limit_beyond_it(caplog):
    rng = np.random.default_rng(0)
    days = [Session(d, rng.normal(size=(2000, 19)), rng.normal(size=2000)) for d in (1, 2)]
    decoding.online_lms(days, 0.01)
    assert not caplog.text
    decoding.online_lms(days, 0.06)
    assert "close to divergence" in caplog.text
    for rate in (0.12, 1e6):
        with pytest.raises(InputError, match=r"diverged on day 1 .* 2 / tr C = 0\.(099|1)"):
            decoding.online_lms(days, rate)
    assert decoding.lms_tradeoff(days, [0.01, 0.12])["mse"].isnull().values.tolist() == [
        False,
        True,
    ]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: Session(0, np.ones(5), np.ones(5)), r"\(sample, cell\)"),
        (lambda d: Session(0, np.ones((5, 2)), np.ones(4)), "5 samples .* target has the shape"),
        (lambda d: Session("Monday", np.ones((5, 2)), np.ones(5)), "are numbers"),
        (lambda d: decoding.fit_daily([]), "no sessions"),
        (lambda d: decoding.fit_daily(d[0]), "list of sessions"),
        (lambda d: decoding.fit_daily([d[0], d[0]]), "Two sessions have the day 0"),
        (
            lambda d: decoding.fit_daily([d[0], d[1].with_cells([0, 1])]),
            r"different cells \(20 and 2",
        ),
        (lambda d: decoding.fit_daily([d[0].with_samples([0])]), "at least two samples"),
        (lambda d: decoding.fit_daily(d, ridge=-1), "ridge"),
        (lambda d: decoding.prepare(d, longest=2), "longer than 2"),
        (lambda d: decoding.cross_validate(d[0], folds=0), "folds"),
        (lambda d: decoding.random_subsets(d[0], [21]), "from 1 to 20 cells"),
        (lambda d: decoding.extrapolate([5], [1], [9]), "two or more sizes"),
        (lambda d: decoding.constrained_sweep(d[:1]), "at least 2 days"),
        (lambda d: decoding.constrained_sweep(d, [1.5]), "lambdas"),
        (lambda d: decoding.fit_constrained(d, np.nan), "penalty"),
        (lambda d: decoding.null_model(d[0], 0.5, 0.6, 3), "between <= within"),
        (lambda d: decoding.null_model(d[0], 0.8, 0.6, 3, rank=1), "rank"),
        (lambda d: decoding.drift_alignment(d, gap=7), "two sessions 7 day"),
        (lambda d: decoding.online_lms(d, -1), "learning rate"),
        (lambda d: decoding.online_lms(d, initial=[0]), "21 finite numbers"),
    ],
)
def test_unusable_input_is_explained(call, message):
    with pytest.raises(InputError, match=message):
        call(noisy_days([50, 50]))


def test_null_model_says_when_no_subspace_holds_the_steps():
    shared = np.random.default_rng(0).normal(size=(50, 1))
    with pytest.raises(InputError, match="can hold steps this large"):
        decoding.null_model(Session(0, np.tile(shared, 40), shared[:, 0]), 0.9, 0.1, 3, rank=2)


class TestFromResponses:
    @staticmethod
    def responses(trials=3):
        """Unit 0 reports the position; unit 1 the trial."""
        position = xr.DataArray([0.4, 0.1, 0.3, 0.2], dims="stimulus")
        trial = xr.DataArray(np.arange(trials, dtype=float), dims="trial")
        units = xr.concat(xr.broadcast(position, trial), "unit")
        response = units.expand_dims(animal=2, day=[5, 0]).copy()
        return response.assign_coords(position=position, side=("stimulus", list("LLRR")))

    def test_trials_sweep_through_the_positions(self):
        sessions = decoding.from_responses(self.responses())
        assert [session.day for session in sessions] == [0, 5]
        assert_allclose(sessions[0].target, [0.1, 0.2, 0.3, 0.4] * 3)
        assert_allclose(sessions[0].activity.T, [sessions[0].target, sessions[0].trial])
        assert decoding.cross_day_errors(sessions)["mae"].max() < 1e-9

    def test_conditions_have_trials_of_their_own(self):
        session = decoding.from_responses(self.responses(2), condition="side")[0]
        assert_allclose(session.target, [0.1, 0.4, 0.2, 0.3] * 2)
        assert "".join(session.condition) == "LLRRLLRR"
        assert session.trial.tolist() == [0, 0, 1, 1, 2, 2, 3, 3]

    def test_without_repeats_each_stimulus_is_a_trial(self):
        session = decoding.from_responses(self.responses(1).isel(trial=0))[0]
        assert len(session.trials()) == 4

    def test_only_windows_with_the_stimulus_count(self):
        data = xr.concat([self.responses(), self.responses() + 9], "window")
        session = decoding.from_responses(data.assign_coords(during_stimulus=("window", [1, 0])))[0]
        assert_allclose(session.activity[:, 0], session.target)

    def test_what_was_not_recorded_is_left_out(self):
        data = self.responses()
        data[{"animal": 1, "day": 0}] = data[{"animal": 1, "trial": 2}] = np.nan
        (session,) = decoding.from_responses(data, animal=1)
        assert (session.day, len(session.target)) == (0, 8)

    @pytest.mark.parametrize(
        ("options", "message"),
        [
            ({"target": "positon"}, "mean 'position'"),
            ({"target": "side"}, "numbers"),
            ({"animal": 2}, "0 to 1"),
        ],
    )
    def test_mistakes_are_explained(self, options, message):
        with pytest.raises(InputError, match=message):
            decoding.from_responses(self.responses(), **options)


def test_band_pass_keeps_the_band_without_delay():
    time = np.arange(4000) / 5.3
    slow, kept, fast = (np.sin(2 * np.pi * hertz * time) for hertz in (0.002, 0.1, 2))
    activity = np.column_stack([slow + kept + fast + 4, np.full(4000, 0.3)])
    coords = {"time": ("sample", time), "day": ("sample", np.zeros(4000))}
    traces = xr.Dataset({"activity": (("sample", "unit"), activity)}, coords)
    filtered = decoding.band_pass(traces)["activity"].values
    assert_allclose(filtered[300:-300, 0], np.sqrt(2) * kept[300:-300], atol=0.02)
    assert not filtered[:, 1].any()
    with pytest.raises(InputError, match="does not fit"):
        decoding.band_pass(traces, high=3)
