"""The piriform model at the paper's size.

The claims carry the paper's numbers. The bounds on GMR's weights and on the spine mapping are
closed forms. The other bounds guard against regressions and are not published values: they were
set before this model was written, around the means of 6 to 10 animals in a hand-written simulation
of the same equations that is not in this repository.
"""

import numpy as np
import pytest
from scipy.special import digamma

from piriform_drift.analysis.conditions import contrast

pytestmark = pytest.mark.verify
NO_RERUNS = {"primary_cells": False}


def means(result):
    return {name: values.to_numpy() for name, values in result.metrics.mean("animal").items()}


def verdict(result, key):
    return result.claims[key].verdict


@pytest.fixture(scope="module")
def main(paper_run):
    return means(paper_run("schoonover"))


def test_firing_rates(main):
    assert 1.3 < main["baseline_rate"][0] < 1.6
    assert 1.8 < main["odor_rate"][0] < 2.2
    assert main["baseline_rate"][1:] == pytest.approx([0.35, 5.1], rel=0.3)
    assert main["odor_rate"][1:] == pytest.approx([2.1, 11.3], rel=0.3)


def test_population_statistics_hold_still(main):
    assert 0.09 < main["responsive_fraction"] < 0.13
    assert np.ptp(main["responsive_fraction_by_day"]) < 0.015
    assert main["population_sparseness"] == pytest.approx(0.88, abs=0.03)
    assert main["lifetime_sparseness"] == pytest.approx(0.87, abs=0.03)


def test_responses_drift(main):
    r_squared = [main["within_day_r_squared"], *main["r_squared_by_interval"]]
    assert (np.diff(r_squared) < 0).all()
    assert r_squared == pytest.approx([0.89, 0.64, 0.47, 0.36, 0.31], abs=0.08)
    correlation = [main["within_day_correlation"], *main["correlation_by_interval"]]
    assert correlation == pytest.approx([0.88, 0.77, 0.65, 0.57, 0.52], abs=0.06)
    angles = [*main["angle_by_interval"], main["between_stimulus_angle"]]
    assert angles == pytest.approx([10.4, 19.2, 24.6, 27.7, 49], abs=3.5)
    assert 0.95 < main["drift_rate"] < 1.3
    assert 1.15 < main["drift_rate_matched"] < 1.5
    assert 0.01 < main["stable_units"] < 0.04
    assert main["geometry_change_by_interval"][-1] > main["geometry_change_by_interval"][0]


def test_the_noise_corrected_correlations_see_the_drift(paper_run):
    _, low, _ = paper_run("schoonover").metrics["decorrelation_rate_pooled"]
    assert low > 0.005


def test_the_weights_follow_gmr(main):
    assert main["weight_mean"][:, -1] == pytest.approx(1, abs=0.02)
    assert main["weight_cv"][:, -1] == pytest.approx(0.505, abs=0.02)
    assert main["weight_correlation"][:, 1] == pytest.approx(0.71, abs=0.02)


def test_frozen_weights_do_not_drift(paper_run):
    settings = {"model.drift.rule": "none"} | NO_RERUNS
    frozen = paper_run("schoonover", "frozen", settings=settings)
    assert means(frozen)["drift_rate"] < -0.2
    assert abs(means(frozen)["drift_rate_matched"]) < 0.1
    for key in ("drift_rate", "correlation_falls", "angle_rises", "geometry_changes"):
        assert verdict(paper_run("schoonover"), key) == "agrees"
        assert verdict(frozen, key) == "departs"
    assert verdict(frozen, "cells_stable_for_all_odors") == "departs"
    assert means(frozen)["signal_correlation_by_interval"] == pytest.approx(1, abs=0.02)
    assert frozen.changed_settings and not any(claim.reason for claim in frozen.claims)


@pytest.mark.parametrize("change", [{"model.scale": 10}, {"model.precision": "double"}], ids=str)
def test_size_and_precision_leave_the_rates_alone(paper_run, main, change):
    settings = change | {"test_days": [0], "odors": 28, "trials": 2} | NO_RERUNS
    changed = means(paper_run("schoonover", next(iter(change)), settings=settings, animals=2))
    for name in ("baseline_rate", "odor_rate"):
        assert changed[name] == pytest.approx(main[name], rel=0.15)


def test_the_drift_sweep_rises_with_sigma(paper_run):
    rates = paper_run("drift-sweep").metrics["drift_rate_matched"].mean("animal")
    assert (rates.diff("model.drift.sigma") > 0).all()


def test_daily_exposure_slows_drift(paper_run):
    result = paper_run("cohorts")
    daily, unfamiliar_a, rarely, unfamiliar_b = means(result)["drift_rate_by_condition"]
    unfamiliar = (unfamiliar_a + unfamiliar_b) / 2
    assert 0.40 < daily < 0.72
    assert rarely > daily
    assert 0.72 < unfamiliar < 1.2
    assert daily < 0.8 * unfamiliar
    assert verdict(result, "familiar_odors_drift_less") == "agrees"


def test_forty_animals_settle_cohort_b_and_the_distance(paper_run):
    result = paper_run("cohorts", "40-animals", animals=40)
    for key in (
        "no_slowing_without_daily_exposure",
        "familiar_odors_move_less_far",
        "drift_rate_of_familiar_odors",
    ):
        assert verdict(result, key) == "agrees"


def test_without_stdp_familiarity_makes_no_difference(paper_run):
    control = paper_run("cohorts", "no-stdp", settings={"stdp": False})
    assert verdict(control, "drift_rate_of_familiar_odors") == "departs"
    for key in (
        "familiar_odors_drift_less",
        "familiar_odors_stay_more_correlated",
        "familiar_odors_move_less_far",
    ):
        assert verdict(control, key) != "agrees"
    rates = control.metrics["drift_rate_by_condition"]
    for cohort in "AB":
        difference, half_interval = contrast(rates, f"{cohort} familiar", f"{cohort} unfamiliar")
        assert abs(difference) < half_interval
    familiar, unfamiliar = rates.mean("animal").to_numpy().reshape(2, 2).mean(axis=0)
    assert familiar > 0.8 * unfamiliar
    assert 0.72 < unfamiliar < 1.2


def test_daily_exposure_slows_the_large_network_too(paper_run):
    result = paper_run("cohorts", "large", model="piriform")
    assert verdict(result, "familiar_odors_drift_less") == "agrees"


@pytest.mark.parametrize("rule", ["additive", "triplet"])
def test_other_stdp_rules_last_through_the_cohort_protocol(paper_run, rule):
    result = paper_run("cohorts", rule, settings={"model.stdp.rule": rule, "odors": 2}, animals=1)
    assert means(result)["responsive_fraction"] > 0.05


def test_the_papers_five_animals_drift_less_with_daily_exposure(paper_run):
    # Five animals know the slope only to about its own size, so the next tests settle it.
    assert means(paper_run("exposure-interval"))["slowing"] > 0.1


def test_many_animals_settle_the_slowing_by_daily_exposure(paper_run):
    result = paper_run("exposure-contrast")
    assert verdict(result, "rarer_exposure_gives_faster_drift") == "agrees"
    # Exposure slows drift, but by less than the published 30 to 40%: by 27.1% (25.1 to 29.1).
    slowing = result.claims["slowing_by_frequent_exposure"]
    assert slowing.verdict == "departs"
    assert 0 < slowing.interval[0] < slowing.interval[1] < 30


def test_without_stdp_the_exposure_interval_makes_no_difference(paper_run):
    control = paper_run("exposure-contrast", "no-stdp", settings={"stdp": False}, animals=20)
    assert verdict(control, "rarer_exposure_gives_faster_drift") == "departs"
    assert verdict(control, "slowing_by_frequent_exposure") == "departs"


def test_exposures_move_the_weights_one_way_through_stdp(paper_run):
    control = paper_run("mechanism", "no-stdp", settings={"stdp": False})
    assert verdict(control, "variance_in_first_components") == "departs"
    # An exposure then moves no weight, so its change has no direction.
    assert control.metrics["exposure_direction"].isnull().all()
    assert verdict(paper_run("mechanism"), "variance_in_first_components") == "agrees"
    assert means(paper_run("mechanism"))["exposure_direction"] > 0.7


@pytest.mark.xfail(
    strict=True,
    raises=AssertionError,
    reason="With ten animals the cosine's interval is 0.678 to 0.857, which reaches below 0.7.",
)
def test_ten_animals_settle_that_exposures_act_along_one_direction(paper_run):
    assert verdict(paper_run("mechanism"), "exposures_act_along_one_direction") == "agrees"


def test_alignment_with_noise_needs_no_drift(paper_run):
    result = paper_run("noise-alignment")
    drifting, _, frozen, _ = means(result)["noise_alignment_by_condition"]
    assert frozen > drifting > 0.1
    assert np.abs(means(result)["drift_rate_matched_by_condition"][2:]).max() < 0.15


def test_the_toy(paper_run):
    assert {claim.key: claim.verdict for claim in paper_run("toy").claims} == {
        "learning_bounds_displacement": "agrees",
        "simulation_matches_theory": "agrees",
        "limit_matches_printed_value": "departs",
    }


def test_the_spine_mapping(paper_run):
    mapping = means(paper_run("spine-mapping"))
    assert mapping["log_sd"][0] == pytest.approx(0.4104, rel=0.01)
    assert mapping["timescale"][0] == pytest.approx(19.25, rel=0.03)
    # The mapped process is inverse gamma, whose geometric mean follows from its shape alone.
    shape = 1 / 0.4104**2
    expected = (shape - 1) * np.exp(-digamma(shape)) / (1 - 0.4104**2)
    assert mapping["geometric_mean"] == pytest.approx([1, expected], abs=0.01)
