"""What the report on recordings says, on small files whose older headline was wrong."""

import re
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import piriform_drift as drift
from piriform_drift.plots.single_cells import sorted_maps
from piriform_drift.plots.style import paper_style
from piriform_drift.reports.tuning_sentences import tuning_in_words
from tests.analysis.truths import recording, untidy
from tests.plots.overlaps import collisions

CASES = Path(__file__).parents[1] / "data" / "measures"


def analysed(name):
    found = drift.analyze(CASES / name, resamples=0)
    return found.summary["metrics"], " ".join(found.opening())


def test_fixed_resting_rates_do_not_change_the_rate():
    rates = [
        analysed(f"fixed-rates-halve-the-rate/{name}.npz")[0]["tuning_decay_rate"]
        for name in ("with", "without")
    ]
    assert rates[0] == rates[1] and 0.01 < rates[0]["ci95"][0] < 0.02 < rates[0]["ci95"][1]


def test_a_daily_state_in_one_animal_is_no_drift():
    metrics, text = analysed("day-state-one-animal/responses.npz")
    assert metrics["tuning_decay_rate"]["ci95"][0] < 0 < metrics["tuning_decay_rate"]["ci95"][1]
    assert "drifts" not in text and "half-life" not in text


def test_one_wild_cell_changes_nothing():
    metrics, text = analysed("one-wild-cell/responses.npz")
    assert min(metrics["normalised_tuning_correlation_by_interval"]["mean"]) > 0.95
    assert text.startswith("Tuning holds")


def test_slow_trials_give_no_half_life_and_show_within_the_session():
    metrics, text = analysed("slow-trials-give-a-half-life/responses.npz")
    assert metrics["tuning_half_life"]["mean"] is None and "hal" not in text
    assert metrics["within_session_tuning_correlation"]["mean"] < 0.98


def test_kinds_of_cells_get_their_own_rates():
    metrics = drift.analyze(CASES / "cell-groups" / "responses.csv").summary["metrics"]
    rates, difference = (metrics[f"tuning_decay_rate_{k}"] for k in ("by_kind", "kind_difference"))
    assert rates["kind"] == ["L23", "L5"] and difference["kind_comparison"] == ["L23 less L5"]
    low, high = np.array(rates["ci95"])
    assert (low < [0.05, 0]).all() and (high > [0.05, 0]).all()
    assert difference["mean"] == pytest.approx([rates["mean"][0] - rates["mean"][1]])


@pytest.mark.parametrize(
    ("design", "heading", "has_rate"),
    [
        ({}, "Tuning drifts with time", True),
        ({"rate": 0}, "Tuning holds", False),
        ({"rate": 0, "mismatched": 0.2}, "Tuning steps between sessions", False),
        (
            {"days": (0, 28, 56), "rate": 1, "lasting": 0.7},
            "Tuning changes between sessions",
            False,
        ),
        ({"stimuli": 1}, "The correlation between responses", False),
    ],
)
def test_the_heading_gives_the_verdict_and_a_rate_only_where_there_is_one(
    design, heading, has_rate
):
    right = 0
    for seed in range(4):
        first, found, _ = drift.analyze(untidy(seed, units=100, **design), resamples=0).opening()
        right += first.startswith(heading) and ("half-life" in found) == has_rate
        assert ("resting rates and brightness" in found) == ("stimuli" in design)
    # The test of the order of days is wrong in up to one experiment of twenty.
    assert right >= 3


def test_the_sorting_makes_no_diagonal_of_noise():
    noise = np.random.default_rng(0).normal(size=(2, 20, 6, 300))
    tuned = noise + 4 * (np.arange(20)[:, None, None] == np.arange(300) % 20)
    for rates, is_sorted in ((noise, False), (tuned, True)):
        for day in sorted_maps(rates):
            assert (np.corrcoef(day.argmax(axis=1), range(len(day)))[0, 1] > 0.6) == is_sorted


def test_a_report_of_six_mice_can_be_read_in_a_minute(tmp_path):
    data = recording(animals=6, missing=0.3, units=60, stimuli=5, spread=0.5)
    data = data.assign_coords(cohort=("animal", list("aaabbb")), unit=[f"=c{k}" for k in range(60)])
    found = drift.analyze(data, out=tmp_path, exclude="0:=c3")
    assert found.opening()[0].startswith("Tuning drifts") and len(repr(found).split()) < 200

    page = (tmp_path / "report.html").read_text().partition("<body>")[2]
    shown = re.sub(r"<details>.*?</details>", "", page, flags=re.S)
    assert re.findall(r'alt="([^"]+)"', shown) == ["tuning-drift", "tuning-maps", "single-cells"]
    assert len(re.sub(r"<[^>]+>", " ", shown).split()) < 1500
    assert "fig4" not in page and "figS2" not in page and "Settings" not in page
    methods = shown.partition("Methods</h2>")[2]
    for fact in ("30 sessions of 6 animals", "8 to 32 days", drift.__version__, "Goard (2021)"):
        assert fact in methods
    for name, entry in found.summary["metrics"].items():
        ends = np.array(entry["ci95"], float)
        if re.search("^(decoding|turnover|stable|responsive|tuned)(?!.*difference)", name):
            assert not ((ends < 0) | (ends > 1)).any(), name
        assert "shared_units" not in name or not (ends < 0).any()

    table = pd.read_csv(tmp_path / "units.csv")
    assert len(table) == len(found.units) and table["unit"].str.startswith("'=c").all()
    assert set(table[table["unit"] == "'=c3"]["animal"]) == {1, 2, 3, 4, 5}
    assert table.groupby("animal")["share"].sum().values == pytest.approx(1)
    with paper_style():
        first_plates = list(islice(found._draw(), 3))
        assert [collisions(plate.figure) for plate in first_plates] == [[], [], []]


def test_compare_is_led_by_tuning():
    single = xr.DataArray(np.eye(3)[None].repeat(2, 0), dims=("day", "stimulus", "unit"))
    both = drift.compare(untidy(), untidy(rate=0), single, labels="abc", resamples=0)
    assert both.opening()[0] == (
        "In a, tuning drifts with time; in b, tuning holds; in c, responses correlate by 1.00 "
        "after 1 day."
    )
    assert both.summary["tuning"]["a"]["tuning_decay_rate"]["mean"] == pytest.approx(0.02, abs=0.01)


@pytest.mark.parametrize(
    ("after", "words"), [(0.274, "leaves the last correlation as it is"), (0.4, "0.40 in place of")]
)
def test_a_covariate_is_credited_only_with_a_change_that_shows(after, words):
    metrics = drift.analyze(untidy(0, units=100), resamples=0).summary["metrics"]
    curve = metrics["normalised_tuning_correlation_by_interval"]
    curve["mean"][-1] = 0.266
    metrics |= {
        "tuning_correlation_without_covariates": curve | {"mean": [*curve["mean"][:-1], after]},
        "covariate_change": {"covariate": ["speed"]},
        "day_order_p_without_covariates": {"mean": 0.01},
    }
    assert words in tuning_in_words(metrics)[-1]
