"""Folders that releases wrote open whole. They are never made anew."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import piriform_drift as drift
from piriform_drift.families.piriform.model.cell_values import own_values

DATA = Path(__file__).parent / "data"
SAVED = DATA / "release-0.2"


def test_a_run_with_its_own_circuit_and_every_mechanism(tmp_path):
    result = drift.load(shutil.copytree(SAVED / "run", tmp_path / "run"))
    stored = json.loads((SAVED / "run" / "summary.json").read_text())["metrics"]
    for name in ("drift_rate", "signal_correlation_by_interval", "odor_rate", "weight_cv"):
        assert np.allclose(result.summary["metrics"][name]["mean"], stored[name]["mean"])
    pathways = {each.name: each for each in result.plan.model.pathways()}
    assert pathways["som_pyramidal"].stdp.values["target"] == 1.5
    assert pathways["mitral_pyramidal"].turnover.values["lifetime"] == 45 * 86400
    assert pathways["mitral_pyramidal"].normalisation
    assert result.plan.model.excitabilities()["pyramidal"].values["sd"] == 0.004
    assert result.plan.model.projections["som_pyramidal"].matrix.content.count(b"\n") == 5
    assert -0.076 < result.details()["record_voltage"].mean() < -0.05


def test_a_run_with_signals_tags_uneven_cells_and_a_kept_day(tmp_path):
    result = drift.load(shutil.copytree(DATA / "release-0.3" / "run", tmp_path / "run"))
    stored = json.loads((DATA / "release-0.3" / "run" / "summary.json").read_text())["metrics"]
    for name in ("drift_rate", "odor_rate"):
        assert np.allclose(result.summary["metrics"][name]["mean"], stored[name]["mean"])
    assert result.responses["shock"].sum(["animal", "trial"]).values.tolist() == [
        [36, 0, 0],
        [0] * 3,
    ]
    assert result.responses_of("fbin").sizes["unit"] == 20
    assert result.plan.protocol.groups["others"].redrawn
    assert result.weights("mitral_pyramidal", day=8).tag.max() > 0
    assert len(result.spikes("pyramidal", day=8).time) > 100
    assert own_values(result.plan.model, "pyramidal", 0)["tau_m"] == pytest.approx(
        np.linspace(0.012, 0.018, 30)
    )


@pytest.mark.parametrize("release", ["0.2", "0.3"])
def test_a_fitted_model(release):
    folder = DATA / f"release-{release}" / "fit"
    (fitted,) = json.loads((folder / "summary.json").read_text())["models"].values()
    timescale = fitted["parameters"]["model.drift.timescale"]["median"]
    model = drift.show(folder / fitted["file"]).model
    assert model.drift.values["omega"] == pytest.approx(1 / timescale, rel=1e-4)
