"""Single precision only where it is known to be safe or asked for, and as a saved run had it."""

import re
from pathlib import Path

import pytest

import piriform_drift as drift
from piriform_drift.definitions import presets
from piriform_drift.experiment.plan import make_plan

DATA = Path(__file__).parents[1] / "data"
SLOW = DATA / "equations" / "float32-slow" / "neuron.toml"
OWN_RULE = {"model.learning.feedforward": "w += eta * (y * x - 2 * w)"}


def is_single(plan):
    return plan.study.blueprints()[0].single_precision


@pytest.mark.parametrize("protocol", presets.in_folder("protocols"))
def test_no_preset_protocol_loses_single_precision(protocol):
    assert getattr(make_plan(protocol, sweep={}).model, "single_precision", True)


@pytest.mark.parametrize(
    ("protocol", "settings", "single", "why"),
    [
        ("schoonover", {"model.pyramidal.neuron": "adex"}, True, "known to be safe"),
        ("schoonover", {"model.drift.update": "J = mu"}, True, "known to be safe"),
        ("schoonover", {"model.ffin.neuron": SLOW}, False, "model.ffin.neuron is not the package"),
        ("schoonover", {"model.synapse.on_inhibitory": "I_inh += 2*J"}, False, "model.synapse"),
        ("schoonover", {"model.synapse.tau_inh": "1 hour"}, False, "model.synapse.tau_inh"),
        ("schoonover", {"model.stdp.a_plus": 1e-7}, False, "model.stdp.a_plus"),
        ("schoonover", {"model.precision": "double"}, False, "as model.precision asks"),
        ("schoonover", {"model.ffin.neuron": SLOW, "model.precision": "single"}, True, "freeze"),
        ("ring", OWN_RULE, False, "model.learning is not the package"),
        ("ring", {"model.learning.eta": 1e-7}, False, "model.learning.eta"),
    ],
)
def test_the_choice_and_its_reason(protocol, settings, single, why):
    plan = make_plan(protocol, settings=settings)
    assert is_single(plan) == single
    assert why in " ".join(plan.model.engine_notes())


def test_it_goes_by_the_text_and_not_by_the_file(tmp_path, monkeypatch):
    protocol = drift.copy("schoonover", tmp_path)[0]
    assert is_single(make_plan(protocol))
    cell = tmp_path / "models" / "neurons" / "lif.toml"
    cell.write_text(cell.read_text().replace("I_exc - I_inh", "I_exc - 2*I_inh"))
    # The copy stands in for a checkout whose preset has been edited.
    monkeypatch.setattr("piriform_drift.definitions.presets.ROOT", tmp_path)
    assert not is_single(make_plan(protocol))


def saved(plan, folder):
    for name, content in plan.files().items():
        (folder / name).write_bytes(content)
    return folder / "protocol.toml"


def test_saved_runs_keep_their_precision(tmp_path):
    assert is_single(make_plan(DATA / "format-1" / "protocol.toml"))
    for settings in ({}, {"model.ffin.neuron": SLOW}):
        plan = make_plan("schoonover", settings=settings)
        assert plan.identity()["model.precision"] == ("double" if settings else "single")
        assert make_plan(saved(plan, tmp_path)).identity() == plan.identity()


def test_a_similarity_run_from_before_the_setting_stays_single(tmp_path):
    protocol = saved(make_plan("ring", settings=OWN_RULE), tmp_path)
    assert not is_single(make_plan(protocol))
    model = tmp_path / "model.toml"
    model.write_text(re.sub(r"precision = .*\n", "", model.read_text()))
    assert is_single(make_plan(protocol))
    assert "model.precision" not in make_plan(protocol).identity()
