"""Tuning-curve analyses on populations whose fields are known."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation
from scipy.stats import levy_stable

from piriform_drift.analysis import coordination, walks
from piriform_drift.analysis.tuning import silent_bouts, tuning_metrics
from piriform_drift.analysis.tuning_curves import tunings
from piriform_drift.errors import InputError
from piriform_drift.plots.tuning.figures import tuning_plates

PLACES = (np.arange(100) + 0.5) / 100


def bumps(centres, period=None, days=None):
    """Fields at `centres` (day, unit) in [0, 1]. NaN is a silent unit."""
    apart = PLACES[:, None] - centres[:, None]
    apart = apart - np.round(apart) * bool(period)
    rates = np.nan_to_num(np.maximum(1 - (apart / 0.05) ** 2, 0))
    position = ("stimulus", PLACES * (period or 1), {"period": period} if period else {})
    coords = {"position": position, "day": np.arange(len(centres)) if days is None else days}
    return xr.Dataset({"response": (("day", "stimulus", "unit"), rates)}, coords)


def measured(responses):
    return tuning_metrics(responses).isel(animal=0)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@given(st.floats(0, 1), st.floats(-0.45, 0.45), st.sampled_from([1.0, 2 * np.pi, 360.0]))
def test_shifts_go_the_short_way_round_a_circle_of_any_period(start, step, period):
    found = measured(bumps(np.array([[start], [start + step]]), period))
    assert found["shift_by_lag"].item() == pytest.approx(abs(step), abs=2e-3)


def test_independent_walkers_match_their_nulls_and_a_rigid_lattice_does_not(rng):
    steps = rng.normal(0, 0.03, (200, 40))
    free = measured(bumps(rng.random(40) + steps.cumsum(axis=0), 1.0))
    assert free["field_diffusion"] == pytest.approx(0.03**2 / 2, rel=0.05)
    assert free["shift_random"] == pytest.approx(0.25, abs=0.01)
    assert free["gap_variability"] / free["gap_variability_walkers"] == pytest.approx(1, abs=0.15)
    assert free["similarity_fluctuation"] > 0.85 * free["similarity_fluctuation_surrogate"]
    assert abs(free["shift_correlation"][:5]).max() < 0.1

    rigid = measured(bumps(np.arange(40) / 40 + steps[:, :1].cumsum(axis=0), 1.0))
    assert rigid["gap_variability"] < 0.01
    assert rigid["similarity_correlation"] > 0.99
    assert rigid["similarity_fluctuation"] < 0.1 * rigid["similarity_fluctuation_surrogate"]
    assert rigid["shift_correlation"][:5].min() > 0.99
    assert abs(rigid["shift_correlation_surrogate"][:5]).max() < 0.2


def test_a_bounded_track_correlates_the_shifts_of_unrelated_fields(rng):
    before, after = rng.random((2, 40, 100))
    raw = coordination.shift_correlation(before, after)
    assert raw[0] > 0.4
    assert raw[-1] < -0.5
    assert abs(coordination.shift_correlation(before, after, detrended=True)).max() < 0.06


def test_population_correlation_pools_uneven_days_by_lag(rng):
    responses = bumps(rng.random((4, 300)), days=[0, 1, 3, 4])
    rates = responses["response"].to_numpy()
    expected = [
        np.corrcoef(rates[a, s], rates[b, s])[0, 1] for a, b in ((0, 2), (1, 3)) for s in range(100)
    ]
    found = measured(responses)["population_correlation"]
    assert found["lag"].values.tolist() == [1, 2, 3, 4]
    assert found.sel(lag=3) == pytest.approx(np.mean(expected))


def test_an_unrecorded_unit_is_not_a_silent_one():
    on, off = 0.5, np.nan
    responses = bumps(np.array([[off, on, off, off, on, off], [on] * 6]).T)
    responses["response"][2, :, 1] = np.nan
    assert_allclose(measured(responses)["active_fraction_by_time"], [0.5, 1, 0, 0.5, 1, 0.5])
    assert silent_bouts(next(tunings(responses))).tolist() == [2]


def test_trials_are_averaged_and_the_baseline_is_subtracted(rng):
    plain = bumps(rng.uniform(0.1, 0.9, (3, 20)))
    trials = plain["response"] + xr.DataArray([4.0, 6.0], dims="trial")
    noisy = xr.Dataset({"response": trials, "baseline": xr.full_like(trials, 5)})
    assert_allclose(measured(noisy)["shift_by_lag"], measured(plain)["shift_by_lag"])


def maze():
    left = np.array([[0.2, 0.4, 0.6, 0.8], [0.2, 0.9, np.nan, np.nan]])
    right = np.array([[np.nan] * 4, [np.nan, np.nan, 0.6, np.nan]])
    sides = xr.concat([bumps(left), bumps(right)], "stimulus")
    return sides.assign_coords(trial_type=("stimulus", np.repeat(["left", "right"], 100)))


def arena():
    x, y = np.indices((20, 20)).reshape(2, -1) * 5.0
    rates = [np.exp(-((x - cx) ** 2 + (y - cy) ** 2) / 100) for cx, cy in ((30, 30), (60, 70))]
    coords = {"position_x": ("stimulus", x), "position_y": ("stimulus", y)}
    return xr.Dataset({"response": (("day", "stimulus"), rates)}, coords)


def test_tuning_to_a_trial_type_is_kept_switched_or_lost():
    found = measured(maze())
    fates = [found[f"tuning_{fate}"].item() for fate in ("kept", "switched", "lost")]
    assert fates == [0.5, 0.25, 0.25]
    assert found["large_shift_fraction"].item() == pytest.approx(1 / 3)
    assert found["tuned_fraction"] == 7 / 16


def test_a_field_in_an_arena_moves_in_side_lengths():
    found = measured(arena())
    assert found["shift_by_lag"].item() == pytest.approx(0.5, abs=1e-3)
    assert found["field_diffusion"] == pytest.approx(0.25 / 4, abs=1e-3)


@pytest.mark.parametrize(
    ("responses", "names"),
    [
        (maze(), ["fields", "field-drift"]),
        (arena(), ["fields", "field-drift"]),
        (bumps(np.full((3, 2), np.nan)), ["fields", "field-drift"]),
        (bumps(np.array([[0.5]])), ["fields"]),
    ],
    ids=["maze", "arena", "silent", "one day"],
)
def test_figures_cope_with_small_data(responses, names):
    assert [plate.name for plate in tuning_plates(responses, tuning_metrics(responses))] == names


@pytest.mark.parametrize(
    ("position", "message"),
    [(None, "need the coordinate"), ([np.nan] * 100, "finite number"), ([1] * 100, "two or more")],
)
def test_unusable_positions_are_refused(position, message):
    responses = bumps(np.array([[0.5]])).drop_vars("position")
    with pytest.raises(InputError, match=message):
        tuning_metrics(
            responses.assign_coords(position=("stimulus", position)) if position else responses
        )


def test_rotational_diffusion_is_recovered_despite_stretching(rng):
    frames = [np.eye(3)]
    for turn in Rotation.from_rotvec(rng.normal(0, 0.01, (5000, 3))).as_matrix():
        frames.append(turn @ frames[-1])
    lags = np.arange(1, 11)
    path = walks.rotation_path(np.array(frames) * [1, 2, 3])
    slope = walks.slope_through_origin(lags, walks.mean_squared_displacement(path, lags))
    assert slope == pytest.approx(3e-4, rel=0.1)


@pytest.mark.parametrize("stability", [0.5, 0.7675, 1, 1.5, 2])
def test_levy_steps_and_reflected_shifts_follow_their_closed_forms(stability, rng):
    null, sizes = walks.LevyWalk(stability, 0.1), np.array([0.02, 0.1, 0.3, 0.8])
    assert_allclose(
        null.step_below(sizes), 2 * levy_stable.cdf(sizes / 0.1, stability, 0) - 1, atol=2e-3
    )
    shifts = np.abs(np.diff(walks.walk(null.steps((10, 4000), rng), False, rng), axis=0))
    assert_allclose(
        null.shift_below(sizes), (shifts.reshape(-1, 1) < sizes).mean(axis=0), atol=0.01
    )
