"""The recipes run as they are written, and each has the effect that it promises."""

import numpy as np
import pytest

import piriform_drift as drift
from piriform_drift.experiment.plan import make_plan
from tests.test_docs import ROOT, blocks, follow

RECIPES = {name: text for _, text, name in blocks(ROOT / "docs" / "recipes.md") if name}


@pytest.mark.parametrize("name", RECIPES)
def test_a_recipe_is_short_and_its_settings_fit(name, tmp_path):
    assert len(RECIPES[name].splitlines()) <= 20
    (tmp_path / name).write_text(RECIPES[name])
    assert not make_plan(tmp_path / name).is_preset()


@pytest.fixture(scope="module")
def runs(tmp_path_factory, cli):
    folder = tmp_path_factory.mktemp("recipes")
    follow("recipes", folder, cli)
    return folder


def control(runs, name, settings):
    options = {"animals": 2, "figures": False, "progress": False}
    return drift.run(runs / f"{name}.toml", settings=settings, **options)


@pytest.mark.verify
def test_homeostasis_narrows_the_rates_around_the_target(runs):
    data = drift.load(runs / "runs/homeostasis").responses
    rates = ((data["response"].mean("window") + data["baseline"]) / 2).mean(["stimulus", "trial"])
    first, last = (abs(rates.sel(day=day) - 2).median() for day in (0, 32))
    assert rates.sel(day=32).median() == pytest.approx(2, rel=0.1)
    assert last < first / 2


@pytest.mark.verify
def test_reward_enlarges_the_responses_to_its_odors(runs):
    def growth(result):
        data = result.responses
        evoked = (data["response"] - data["baseline"]).mean(["trial", "window", "unit"])
        by_group = evoked.groupby("group").mean().mean("animal")
        return by_group.sel(day=4) / by_group.sel(day=0)

    rewarded = growth(drift.load(runs / "runs/reward"))
    unrewarded = growth(control(runs, "reward", {"signals.reward.level": 0}))
    assert rewarded.sel(group="rewarded") > 1.2 * rewarded.sel(group="neutral")
    assert rewarded.sel(group="rewarded") > 1.2 * unrewarded.sel(group="rewarded")


@pytest.mark.verify
def test_light_silences_its_cells_in_its_trials(runs):
    data = drift.load(runs / "runs/light").responses
    lit, cells = data["light"] == 1, data["light_cells"] == 1
    assert data["response"].where(lit & cells).mean() < 0.01
    assert data["response"].where(~lit & cells).mean() > 1
    assert data["response"].where(lit & ~cells).mean() > 1


@pytest.mark.verify
def test_only_the_enrichment_sets_the_cohorts_apart(runs):
    enriched, standard = drift.load(runs / "runs/enriched").responses["response"].values[:2]
    assert np.array_equal(enriched[0], standard[0])
    assert not np.array_equal(enriched[-1], standard[-1])


@pytest.mark.verify
def test_the_cells_are_uneven(runs):
    result = drift.load(runs / "runs/uneven")
    degrees = np.bincount(result.weights("mitral_pyramidal", day=8).target)
    assert (degrees.min(), degrees.max()) == (30, 70)
    recurrent = result.weights("pyramidal_pyramidal", day=8)
    delays = 1e-3 + 4e-6 * abs(recurrent.source - recurrent.target)
    assert abs(recurrent.delay - delays).max() <= 0.25e-3 + 1e-12
    assert drift.network(result, day=8)["pyramidal"].v_th_[:].std() == pytest.approx(2e-3, rel=0.1)


@pytest.mark.verify
def test_the_bulbs_drift_reaches_the_cortex(runs):
    moving, still = (
        drift.load(runs / "runs/bulb"),
        control(runs, "bulb", {"model.bulb.excitability.sd": 0}),
    )
    for result, drifts in ((moving, True), (still, False)):
        correlation = result.metrics["signal_correlation_by_interval"].sel(interval=32).mean()
        assert (correlation < 0.95) == drifts
