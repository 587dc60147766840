"""Scores of stability, and the self-healing protocols at small sizes."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import piriform_drift as drift
from piriform_drift.experiment.plan import make_plan
from piriform_drift.families.self_healing import metrics as scores

SMALL = {"model.bins": 64, "model.encoder.size": 24, "model.readout.size": 8}
# The Hebbian rule holds only with enough drive, so the 24 inputs get the summed variance of 120.
DRIVEN = {"model.encoder.mean": 4 * 5**0.5, "model.encoder.sd": 5 * 5**0.5}
CONDITIONS = ["fixed", "homeostasis", "hebbian", "normalised", "recurrent"]


def run(protocol, out=None, **settings):
    settings = SMALL | (DRIVEN if protocol == "self-healing" else {}) | settings
    return drift.run(protocol, out, settings=settings, jobs=1, figures=False, progress=False)


@given(st.integers(0, 2**32), st.integers(3, 9), st.integers(1, 4))
def test_stability_is_the_mean_correlation_at_no_shift_or_the_best(seed, bins, cells):
    first, last = outputs = np.random.default_rng(seed).normal(size=(2, bins, cells))
    by_shift = [
        np.mean([np.corrcoef(first[:, k], np.roll(last[:, k], shift))[0, 1] for k in range(cells)])
        for shift in range(bins)
    ]
    assert scores.stability(outputs) == pytest.approx([1, by_shift[0]])
    assert scores.rotated_stability(outputs) == pytest.approx([1, max(by_shift)])


def test_a_fading_cell_is_stable_a_flat_one_scores_zero_and_nan_is_refused():
    tuning = np.array([[0.0], [1.0], [3.0]])
    outputs = np.array([tuning, 1e-20 * tuning, 0 * tuning + 0.1, 0 * tuning])
    assert scores.stability(outputs) == pytest.approx([1, 1, 0, 0])
    assert scores.amplitude(outputs) == pytest.approx([1, 0, 0, 0])
    with pytest.raises(drift.InputError, match="not finite"):
        scores.stability(outputs * np.nan)


def test_amplitude_lifetime_and_accuracy_by_hand():
    first = np.array([[0.0] * 3, [1.0] * 3])
    outputs = np.array([first, first * [1, 1, 5]])
    assert scores.amplitude(outputs)[1] == 1
    assert scores.amplitude(outputs, linear=True)[1] == pytest.approx(3)
    curves = np.array([[1, 0.7, 0.9], [1, 0.9, 0.75]])
    assert scores.lifetime(np.array([0, 5, 10]), curves).tolist() == [5, 10]
    assert scores.accuracy(np.array([[1, 0], [1, 0], [2, 2]]), np.array([0, 1, 1])) == 0.5


def test_a_run_reports_every_condition_and_redraws_from_its_folder(tmp_path):
    result = run("self-healing", tmp_path, animals=2, days=22, report_day=12)
    first, later = result.responses["response"].sel(day=[0, 10], readout="hebbian", animal=1).values
    expected = np.mean([np.corrcoef(first[:, k], later[:, k])[0, 1] for k in range(8)])
    assert result.metrics["stability_hebbian"][1] == pytest.approx(expected, abs=1e-5)
    assert result.metrics["stability_hebbian"][0] != result.metrics["stability_hebbian"][1]
    for name in CONDITIONS:
        assert result.summary["metrics"][f"stability_{name}"]["about"].endswith("at day 10")
        assert result.metrics[f"switch_stability_{name}"].max() < 0.99
    assert not result.claims  # The code has hardly changed in 20 days.
    assert [plate.name for plate in drift.load(tmp_path).plates()] == ["stability", "tuning"]


def test_without_drift_every_readout_keeps_its_tuning():
    still = {"model.encoder.tau": 1e12, "switch.share": 0}
    metrics = run("self-healing", animals=1, days=10, **still).metrics
    assert metrics["stability_by_time"].min() > 0.9999
    assert abs(metrics["amplitude_by_time"] - 1).max() < 0.02


def test_a_readout_does_not_depend_on_which_others_run():
    common = {"animals": 1, "days": 1}
    alone = run("self-healing-preprint", **common, **{"model.readout.use": ["hebbian"]})
    together = run("self-healing-preprint", **common)
    assert alone.responses.equals(together.responses.sel(readout=["hebbian"]))
    assert len(alone.plates()) == 2


def test_the_encoder_copes_with_a_single_day():
    small = {"model.bins": 64, "model.encoder.size": 24, "days": 1}
    result = drift.run("drifting-encoder", settings=small, animals=1, progress=False)
    assert result.metrics["peak_moves"].sum() == pytest.approx(1)
    assert result.metrics["final_stability"] > 0.8
    assert len(result.plates()) == 1


@pytest.mark.parametrize(
    ("protocol", "settings", "message"),
    [
        ("self-healing", {"model.encoder.tau": 1}, "tau should be greater than or equal to 2"),
        ("self-healing", {"days": 3}, "first adapt after 5"),
        ("self-healing", {"model.readout.use": ["hebian"]}, "Did you mean 'hebbian'"),
        ("self-healing", {"model.readout.width": 1e12}, "a target is flat"),
        ("self-healing", {"model.readout.rules.fixed.response": "g = u"}, "must set the output"),
        ("self-healing-preprint", {"model.encoder.redraw": 61}, "cannot redraw 61 of 60"),
        ("self-healing-preprint", {"model.encoder.redraw": 0}, "either 'tau' or 'redraw'"),
        ("self-healing-preprint", {"model.encoder.regulation": "dynamic"}, "needs a 'mean'"),
        ("self-healing-linear", {"model.readout.rules.x": "fixed-weights"}, "has the log link"),
        ("self-healing-redundancy", {"sizes": [3, 10]}, "must exceed the 3 dimensions"),
        ("odor-readout", {"readout.units": 2000}, "only 1000 units"),
        ("odor-readout", {"odors": 1}, "at least two stimuli"),
        ("odor-readout", {"model.separate_odors": True}, "must meet every odor"),
        ("stored-readout", {"animals": 3}, "those of the responses"),
    ],
)
def test_bad_settings_are_refused_before_compiling(protocol, settings, message):
    with pytest.raises(drift.InputError, match=message):
        make_plan(protocol, settings=settings)
