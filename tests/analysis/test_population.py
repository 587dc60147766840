"""How one animal's responses are prepared, on cases worked by hand."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

from piriform_drift.analysis import populations
from piriform_drift.analysis.population import rank_sum_test, responsiveness, tracked_only
from tests.analysis.test_metrics import labelled, responding

NAN = np.nan


def prepared(*arguments):
    return next(populations(labelled(*arguments)))


@pytest.mark.parametrize(("days", "units"), [([0, 2], [0, 1, 2]), ([0, 1, 2], [0, 2])])
def test_days_and_units_with_nothing_recorded_are_dropped(days, units):
    rates = np.full((3, 2, 2, 3), NAN)
    rates[np.ix_(days, [0], [0], units)] = 1
    population = prepared(rates, [0, 1, 2])
    assert (population.days.tolist(), population.units.tolist()) == (days, units)


def test_halves_alternate_over_the_trials_that_took_place():
    rates = np.full((2, 2, 4, 1), NAN)
    rates[0, 0, :, 0] = [1, NAN, 10, 3]
    population = prepared(rates, [0, 1])
    assert [half[0, 0].item() for half in population.halves] == [2, 10]
    assert population.has_repeats
    assert population.presented.tolist() == [0]


def test_the_rank_sum_test_skips_gaps_and_ties_equal_counts():
    first, second = np.array([3, NAN, 5, 0.1 + 0.2, -np.inf]), np.array([1, 0.3, 2, NAN, 0.301])
    expected = stats.ranksums([3, 5, 0.3], [1, 0.3, 2, 0.301]).pvalue
    p, smallest = rank_sum_test(first, second)
    assert p == pytest.approx(expected)
    assert smallest == pytest.approx(stats.ranksums([7, 8, 9], [1, 2, 3, 4]).pvalue)


@pytest.mark.parametrize("kind", [np.float32, np.float64])
def test_values_tie_if_they_agree_in_twenty_binary_digits(kind):
    rng = np.random.default_rng(0)
    steps = rng.integers(-40, 40, (2, 300, 6)) / 2**23
    first, second = ((1 + steps) * rng.choice([-8, 0.5, 3], (300, 1))).astype(kind)
    kept = first.copy()
    mantissas, exponents = np.frexp([first, second])
    expected = stats.ranksums(*np.ldexp(np.round(mantissas * 2**20), exponents), axis=1).pvalue
    assert rank_sum_test(first, second)[0] == pytest.approx(expected)
    assert np.array_equal(first, kept)


@pytest.mark.parametrize("trials", [100, 101, 200])
def test_the_rank_sum_test_is_the_same_for_many_trials(trials):
    first, second = np.random.default_rng(0).poisson([[4], [5]], (2, trials)).astype(float)
    first[:3], first[3], second[:5], second[5] = NAN, 99, NAN, -1
    expected = stats.ranksums(first[3:], second[5:]).pvalue
    assert rank_sum_test(first, second)[0] == pytest.approx(expected)


@pytest.mark.parametrize(("trials", "verdict"), [(5, NAN), (6, 1)])
def test_a_pair_with_too_few_trials_is_neither_responsive_nor_unresponsive(trials, verdict):
    response, baseline = (each[:, :, :trials] for each in responding([[[1]]]))
    np.testing.assert_array_equal(responsiveness(response, baseline), [[[verdict]]])


def test_a_draw_of_units_takes_the_kept_ones_among_them():
    response, baseline = responding([[[1, 0, 1, 1]]])
    drawn = prepared(response + np.array([0, 0, 1, 2]), [0], baseline).redrawn(
        np.array([3, 1, 0, 3])
    )
    assert drawn.units.tolist() == [3, 0, 3]
    assert drawn.mean.tolist() == [[[11, 9, 11]]]
    assert drawn.responsive.tolist() == [[[1, 0, 1, 1]]]


@pytest.mark.parametrize(("shared", "tracked"), [(9, 13), (10, 10)])
def test_units_of_one_day_are_dropped_if_any_two_days_can_be_compared(shared, tracked):
    rates = np.ones((3, 1, 1, shared + 4))
    rates[1:, ..., -4:-1] = rates[:2, ..., -1] = rates[2, ..., :-1] = NAN
    assert len(prepared(rates, [0, 1, 2]).tracked.units) == tracked


def test_tracked_only_keeps_an_animal_that_has_no_tracked_unit():
    days_of_unit = {"animal 0": [[0, 1], [0], [0, 1, 2], []], "animal 1": [[0], [], [1], [2]]}
    rates = np.full((2, 3, 2, 4), NAN)
    for animal, units in enumerate(days_of_unit.values()):
        for unit, days in enumerate(units):
            rates[animal, days, 0, unit] = 1
    data = xr.Dataset({"response": (("animal", "day", "trial", "unit"), rates)})
    tracked = tracked_only(data)["response"]
    assert tracked["unit"].values.tolist() == [0, 2, 3]
    assert tracked.count(["day", "stimulus", "trial", "window"]).values.tolist() == [
        [2, 3, 0],
        [1, 1, 1],
    ]


def test_rates_that_differ_by_the_rounding_of_single_precision_tie():
    assert rank_sum_test(np.full(7, 0.3), np.full(7, float(np.float32(0.3))))[0] == 1


def test_units_can_be_drawn_without_a_test_of_responsiveness():
    drawn = prepared([[[[4, 5, 6]]]], [0]).redrawn(np.array([2, 0]))
    assert (drawn.mean.tolist(), drawn.responsive) == ([[[6, 4]]], None)
