"""The rival mechanisms at full size.

The expected values are not published ones. They are means of three animals in a separate
simulation, which drove the same compiled network but changed its synapses and cells in NumPy, and
is not in this repository. The tolerances were set before these models first ran.
"""

import pytest

from piriform_drift.analysis.conditions import contrast

pytestmark = pytest.mark.verify
TURNOVER = {"model.drift.rule": "none", "model.turnover.rule": "random"}
EXCITABILITY = {"model.drift.rule": "none", "model.excitability.rule": "resting-potential"}
#: Further models, on the five days of the mice.
FURTHER = {
    "turnover-15-days": TURNOVER | {"model.turnover.lifetime": "15 day"},
    "gmr-and-turnover": {"model.turnover.rule": "random", "model.turnover.lifetime": "60 day"},
    "frozen": TURNOVER | {"model.turnover.share": 0},
}
RIVALS = {"turnover": TURNOVER, "excitability": EXCITABILITY}
#: Drift rate; tuning, rate and baseline correlation over 32 days; accuracy on 60 cells.
EXPECTED = {
    "piriform": (1.03, 0.64, 0.77, 0.66, 0.79),
    "piriform-turnover": (1.18, 0.47, 0.71, 0.81, 0.58),
    "piriform-excitability": (2.44, 0.81, 0.63, 0.22, 0.69),
    "turnover-15-days": (2.29, 0.13, 0.50, 0.67, 0.22),
    "gmr-and-turnover": (1.65, 0.38, 0.62, 0.62, 0.49),
}


def result_of(paper_run, name):
    if name in FURTHER:
        settings = FURTHER[name] | {"test_days": [0, 8, 16, 24, 32], "model": "piriform"}
        return paper_run("rivals", name, settings=settings, animals=3 if name == "frozen" else 6)
    swept = paper_run("rivals")
    return swept.points[swept.plan.sweep["model"].index(name)]


def correlations(result, interval):
    means = result.metrics.mean("animal").sel(interval=interval)
    return [means[f"{k}_correlation_by_interval"].item() for k in ("tuning", "rate", "baseline")]


@pytest.mark.parametrize("name", EXPECTED)
def test_each_mechanism_has_its_signature(paper_run, name):
    result, (rate, *expected, accuracy) = result_of(paper_run, name), EXPECTED[name]
    assert result.metrics["drift_rate_32_days"].mean().item() == pytest.approx(rate, rel=0.15)
    assert correlations(result, 32) == pytest.approx(expected, abs=0.08)
    assert result.metrics["decoding_32_days"].mean().item() == pytest.approx(accuracy, abs=0.12)


def test_only_turnover_goes_on_changing_the_tuning(paper_run):
    gmr, turnover, excitability = (correlations(p, 128)[0] for p in paper_run("rivals").points)
    assert turnover < 0.2
    assert min(gmr, excitability) > 0.45


def test_without_mortal_synapses_nothing_drifts(paper_run):
    assert correlations(result_of(paper_run, "frozen"), 32) == pytest.approx([1, 1, 1], abs=0.03)


@pytest.mark.parametrize(
    ("name", "stable_cells", "classifier"),
    [
        ("piriform", "inconclusive", "departs"),
        ("piriform-turnover", "inconclusive", "departs"),
        ("piriform-excitability", "inconclusive", "departs"),
        ("turnover-15-days", "departs", "agrees"),
        ("gmr-and-turnover", "departs", "departs"),
    ],
)
def test_each_mechanism_misses_a_figure_of_the_mice(paper_run, name, stable_cells, classifier):
    assert {claim.key: claim.verdict for claim in result_of(paper_run, name).claims} == {
        "drift_rate": "agrees",
        "cells_stable_for_all_odors": stable_cells,
        "classifier_falls_to_chance": classifier,
    }


@pytest.mark.parametrize("name", RIVALS)
def test_daily_exposure_does_not_slow_either_rival(paper_run, name):
    result = paper_run("cohorts", name, settings=RIVALS[name], animals=8)
    rates = result.metrics["drift_rate_matched_by_condition"]
    difference, half_interval = contrast(rates, "A familiar", "A unfamiliar")
    # The margin of the cohorts' claims. Under GMR the difference is about -0.3 deg/day.
    assert difference - half_interval > -0.2
