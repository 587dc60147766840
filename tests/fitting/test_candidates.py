"""Which keys a fit varies in which model, and the settings at a point."""

import numpy as np
import pytest

import piriform_drift as drift
from piriform_drift.experiment.fit_support import FitSupport
from piriform_drift.fitting.candidates import make_candidates
from piriform_drift.fitting.correlations import LagBins
from piriform_drift.fitting.families import support_for
from piriform_drift.fitting.grid import Grid

DAY = 86400
MIDDLE = np.full(2, 0.5)
RULE = """
update = "J = mu + (J - mu) * exp(-dt / tau) + size * mu * sqrt(1 - exp(-2 * dt / tau)) * randn()"
step = "2 day"
[parameters]
tau = "10 day"
size = 0.3
"""


def ranges_of(candidate):
    return {each.key.removeprefix("model."): (each.low, each.high) for each in candidate.ranges}


def one(model="piriform", vary=None, settings=None):
    (candidate,) = make_candidates(model, vary, settings)
    return candidate


def own_rule(folder, ranges):
    (folder / "rule.toml").write_text(f"{RULE}\n{ranges}")
    return {"model.drift.rule": str(folder / "rule.toml")}


def test_by_default_three_mechanisms_vary_what_their_files_declare():
    found = {each.name: list(ranges_of(each)) for each in make_candidates(None, None, None)}
    assert found == {
        "piriform": ["drift.timescale", "drift.cv"],
        "piriform-turnover": ["turnover.lifetime", "turnover.share"],
        "piriform-excitability": ["excitability.tau", "excitability.sd"],
    }


def test_a_point_of_gmr_has_its_timescale_and_spread_and_has_settled():
    plan = one().plan_at(MIDDLE)
    omega, sigma = (plan.model.drift.values[name] for name in ("omega", "sigma"))
    assert 1 / omega == pytest.approx(np.sqrt(4 * 200) * DAY, rel=1e-4)
    assert sigma**2 / (2 * omega - sigma**2) == pytest.approx(0.15 * 0.9, rel=1e-4)
    assert plan.protocol.burn_in * DAY * omega >= 4
    assert 1 / 20 < plan.model.drift.step * omega <= 1 / 16


def test_keys_go_to_the_models_that_have_them():
    vary = {"model.turnover.lifetime": "2 day, 20 day", "model.weight_spread": (0, 0.8)}
    gmr, turnover, _ = make_candidates(None, vary, {"model.turnover.share": 0.5})
    assert ranges_of(turnover) == {
        "turnover.lifetime": (2 * DAY, 20 * DAY),
        "weight_spread": (0, 0.8),
    }
    assert list(ranges_of(gmr)) == ["drift.timescale", "drift.cv", "weight_spread"]
    model = turnover.plan_at(MIDDLE).model
    assert (model.turnover.values["share"], model.weight_spread) == (0.5, 0.4)


def test_mechanisms_combine_with_the_ranges_of_both():
    both = one(settings={"model.turnover.rule": "random"})
    assert len(both.ranges) == 4
    model = both.plan_at(np.ones(4)).model
    assert model.turnover.values["lifetime"] == 300 * DAY
    assert 1 / model.drift.values["omega"] == pytest.approx(200 * DAY, rel=1e-4)


def test_a_parameter_replaces_the_quantities_that_it_follows_from():
    direct = one(vary={"model.drift.sigma": "1e-4, 5e-4"})
    assert ranges_of(direct) == {"drift.sigma": (1e-4, 5e-4)}
    assert direct.plan_at(np.ones(1)).model.drift.values == {"omega": 5e-7, "sigma": 5e-4}
    held = one(settings={"model.drift.timescale": "10 day"})
    assert list(ranges_of(held)) == ["drift.cv"]
    assert held.plan_at(np.ones(1)).model.drift.values["omega"] == pytest.approx(0.1 / DAY, 1e-4)


def test_counts_stay_whole_and_negative_ranges_are_linear():
    vary = {"model.fbin.size": "50, 201", "model.pyramidal.neuron.v_th": "-54 mV, -46 mV"}
    model = one(vary=vary).plan_at(np.full(4, 0.5)).model
    assert (model.fbin.size, model.pyramidal.neuron.values["v_th"]) == (100, -0.05)


def test_a_users_rule_declares_its_ranges_and_keeps_its_step(tmp_path):
    candidate = one(settings=own_rule(tmp_path, '[ranges]\ntau = "240 hour, 100 day"'))
    plan = candidate.plan_at(np.ones(1))
    assert ranges_of(candidate) == {"drift.tau": (10 * DAY, 100 * DAY)}
    assert (plan.protocol.burn_in, plan.model.drift.step) == (400, 2 * DAY)


@pytest.mark.parametrize(
    ("ranges", "message"),
    [
        ('[ranges]\ntau = "5 day"', r"rule.toml, line 9: the range of tau: expected LOW,HIGH"),
        ('[ranges]\ntau = "9 day, 2 day"', "rule.toml, line 9.*not below"),
        ('[ranges]\ntau = "1 mV, 2 mV"', "rule.toml, line 9.*another unit"),
        ('[ranges]\ntaux = "1 day, 2 day"', "rule.toml, line 9.*Did you mean 'tau'"),
        ('[ranges]\nk = "1, 2"\n[from_ranges]\ntau = "1 / k"', "rule.toml, line 11.*another unit"),
        ("", "nothing to fit"),
    ],
)
def test_a_mistake_in_a_files_ranges_names_its_line(ranges, message, tmp_path):
    with pytest.raises(drift.InputError, match=message):
        one(settings=own_rule(tmp_path, ranges))


THREE_MORE = {f"model.{key}": "1, 2" for key in ("weight_spread", "scale", "fbin.size")}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"vary": {"model.drift.timescal": "1 day, 2 day"}},
            "Did you mean 'model.drift.timescale'",
        ),
        ({"vary": {"model.drift.timescale": "1, 2"}}, "needs a unit"),
        ({"vary": {"model.drift.rule": "1, 2"}}, "not a number"),
        ({"vary": {"trials": "2, 5"}}, "belongs to the protocol"),
        ({"vary": {"model.weight_spread": "-1, 1"}}, "cannot take .*weight_spread = -1"),
        ({"vary": THREE_MORE}, "would vary 5 keys"),
        ({"vary": {"model.drift.cv": "0.1, 1", "model.drift.omega": "1e-7, 1e-6"}}, "follows from"),
        ({"vary": {"model.scale": "1, 2"}, "settings": {"model.scale": 1}}, "varied and set"),
        ({"settings": {"test_days": [0, 1]}}, "the fit sets it"),
        ({"settings": {"model.drift.cv": "3 mV"}}, "model.drift.cv.*wrong unit"),
        ({"settings": {"model.scal": 2}}, "Did you mean"),
        ({"settings": {"trials": 1}}, "at least 2 trials"),
        ({"model": "multi-ring"}, "^multi-ring is a model of the family 'attractor', and only"),
        ({"model": ["piriform", "piriform"]}, "Two models"),
    ],
)
def test_bad_options_are_explained(options, message):
    with pytest.raises(drift.InputError, match=message):
        one(**options)


def test_another_family_is_fitted_as_its_study_says(monkeypatch):
    own = type("OwnSupport", (FitSupport,), {})
    monkeypatch.setattr(type(drift.show("toy").study), "fit_support", own)
    assert support_for("plane", "plane") is own
    assert support_for("piriform", "piriform") is not own


def grid(candidate, *intervals):
    return Grid.of(candidate, LagBins.pooling(np.array(intervals or [8.0, 16])))


def digests(grid):
    days = [0.0, *grid.intervals.longest.tolist()]
    return [grid.candidate.plan_at(each, test_days=days).digest() for each in grid.points(2)]


def test_a_declared_timescale_needs_one_grid_for_any_calendar_and_any_range():
    for candidate in make_candidates(None, None, None):
        assert len(grid(candidate).points()) == 24
        assert digests(grid(candidate)) == digests(grid(candidate, 0.1, 3, 900))
    wider = one(vary={"model.drift.timescale": "100 day, 2000 day"})
    assert digests(grid(wider)) == digests(grid(one()))
    assert grid(wider).simulated_lags(np.zeros((1, 2)), np.array([50.0])) == pytest.approx(16)


def test_any_other_rule_needs_one_grid_for_the_intervals_from_1_to_128_days(tmp_path):
    candidate = one(settings=own_rule(tmp_path, '[ranges]\ntau = "2 day, 100 day"'))
    assert grid(candidate).timescale is None and len(grid(candidate).points()) == 48
    assert digests(grid(candidate, 1, 128)) == digests(grid(candidate, 7, 30))
    assert grid(candidate, 0.4, 200).intervals.longest[[0, -1]].tolist() == [0.25, 256]


@pytest.mark.parametrize(
    ("changes", "is_used"),
    [
        ("", True),
        ('parameters.grace = "2 day"', False),
        ('dies = "mortal and rand() < dt / (lifetime + 3*day)"', False),
    ],
)
def test_an_inherited_timescale_is_used_only_if_it_is_the_only_time(changes, is_used):
    rule = {"model.turnover.rule": f'extends = "random"\n{changes}\n'}
    assert (grid(one("piriform-turnover", settings=rule)).timescale == 0) == is_used


def test_two_mechanisms_have_no_one_timescale_and_learning_needs_the_real_intervals():
    assert grid(one(settings={"model.turnover.rule": "random"})).timescale is None
    learning = grid(one(settings={"stdp": True}), 3, 7)
    assert learning.timescale is None and learning.intervals.longest.tolist() == [3, 7]


def test_a_declared_timescale_must_have_a_range():
    with pytest.raises(drift.InputError, match="'life' is not among the"):
        one(settings={"model.turnover.rule": 'extends = "random"\nfit_timescale = "life"'})
