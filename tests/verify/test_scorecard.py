"""The scorecard at full size, and what more animals settle.

The expected values are not published ones. They are means of three animals in a separate C++
simulation of the same network and rule, which is not in this repository. The tolerances are those
of the other mechanisms.
"""

import numpy as np
import pytest

from piriform_drift.analysis.conditions import contrast
from piriform_drift.analysis.summary import estimate_of

pytestmark = pytest.mark.verify
TAGGED, UNTAGGED = "piriform-tagged", "piriform-untagged"
MORE_ANIMALS = 20
CONDITIONS = ["daily familiar", "daily unfamiliar", "halted familiar", "halted unfamiliar"]
#: The naive drift rate, accuracy and stable share of first responders; the rates of `CONDITIONS`.
EXPECTED = {
    UNTAGGED: (2.31, 0.20, 0.066, [2.31, 2.28, 2.24, 2.23]),
    TAGGED: (2.19, 0.24, 0.097, [1.12, 1.71, 2.06, 2.18]),
}


def point(paper_run, model, animals=None):
    options = {"variant": f"{animals}-animals", "animals": animals} if animals else {}
    swept = paper_run("scorecard", **options)
    return swept.points[swept.plan.sweep["model"].index(model)]


@pytest.fixture
def settled(paper_run):
    return point(paper_run, TAGGED, MORE_ANIMALS)


@pytest.mark.parametrize("model", EXPECTED)
def test_the_model_comes_near_the_separate_simulation(paper_run, model):
    rate, accuracy, stable, rates = EXPECTED[model]
    means = point(paper_run, model).metrics.mean("animal")
    assert means["naive_drift_rate"].item() == pytest.approx(rate, rel=0.15)
    assert means["naive_decoding"].item() == pytest.approx(accuracy, abs=0.12)
    assert means["naive_stable_pairs_of_responsive"].item() == pytest.approx(stable, rel=0.3)
    by_condition = means["drift_rate_by_condition"].sel(condition=CONDITIONS)
    assert by_condition.values == pytest.approx(rates, rel=0.15)


@pytest.mark.parametrize(
    "key",
    [
        "drift_rate",
        "statistics_stay",
        pytest.param(
            "classifier_falls_to_chance",
            marks=pytest.mark.xfail(
                strict=True,
                raises=AssertionError,
                reason="The accuracy is 0.26 (0.243 to 0.277), and the threshold 0.25.",
            ),
        ),
        "daily_exposure_slows_drift",
        "drift_resumes_without_exposure",
        "conditioning_does_not_stabilise",
    ],
)
def test_the_tagged_model_meets_the_findings(settled, key):
    assert settled.claims[key].verdict == "agrees"


@pytest.mark.parametrize(
    ("model", "finding"),
    [
        ("piriform", "classifier_falls_to_chance"),
        ("piriform-turnover", "classifier_falls_to_chance"),
        ("piriform-turnover", "daily_exposure_slows_drift"),
        ("piriform-excitability", "classifier_falls_to_chance"),
        ("piriform-excitability", "drift_resumes_without_exposure"),
        (UNTAGGED, "daily_exposure_slows_drift"),
    ],
)
def test_every_other_mechanism_misses_a_finding(paper_run, model, finding):
    assert point(paper_run, model, MORE_ANIMALS).claims[finding].verdict == "departs"


def test_the_slowing_is_there_in_the_unbiased_rate_too(settled):
    rates = settled.metrics["drift_rate_matched_by_condition"]
    assert sum(contrast(rates, "daily familiar", "daily unfamiliar")) < -0.2


def test_the_tagged_model_has_too_few_stable_cells(settled):
    claim = settled.claims["cells_stable_for_all_odors"]
    assert claim.verdict == "departs" and claim.measured < 2.5


@pytest.mark.parametrize("name", ["response_growth", "slowing_of_other_odors"])
def test_the_predictions_need_the_tag(paper_run, settled, name):
    assert estimate_of(settled.metrics, name)[1] > 10
    assert abs(estimate_of(point(paper_run, UNTAGGED).metrics, name)[0]) < 5


def conditioning(paper_run, variant="", **options):
    return paper_run("conditioning", variant, **options).claims["conditioning_does_not_stabilise"]


@pytest.fixture
def with_lasting_tag(paper_run):
    return conditioning(paper_run, "lasting", settings={"model.stdp.tau_tag": "30 day"})


def test_conditioning_slows_drift_only_if_the_tag_lasts(paper_run, with_lasting_tag):
    assert conditioning(paper_run).verdict == "agrees"
    assert with_lasting_tag.verdict != "agrees"
    assert with_lasting_tag.interval[0] > max(0, conditioning(paper_run).interval[1])


@pytest.mark.xfail(
    strict=True,
    raises=AssertionError,
    reason="The slowing is 15% (3 to 28), and counts from 15%. The tests tag the other odors too.",
)
def test_a_lasting_tag_misses_the_finding_on_conditioning(with_lasting_tag):
    assert with_lasting_tag.verdict == "departs"


@pytest.mark.parametrize("model", ["piriform", TAGGED])
def test_the_short_baseline_stays_within_the_spread_between_animals(paper_run, model):
    settings = {
        "stdp": True,
        "primary_cells": False,
        "groups.familiar": {"odors": 4, "exposures": [{"from": -16}]},
        "groups.unfamiliar.odors": 4,
    }
    # These are the scorecard's first animals of the cohort daily, with the whole baseline.
    whole = paper_run("schoonover", f"daily-{model}", model=model, settings=settings, animals=4)
    short = point(paper_run, model).metrics
    short = short.isel(animal=(short["cohort"] == "daily").values).sel(condition=CONDITIONS[:2])
    for name in ("drift_rate_by_condition", "responsive_fraction_by_condition"):
        values = short[name].values
        difference = whole.metrics[name].values.mean(axis=0) - values[:4].mean(axis=0)
        assert (abs(difference) < np.std(values, axis=0, ddof=1)).all()
