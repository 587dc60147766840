"""The tagged model against its closed forms, and the scorecard's rules on known numbers."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import piriform_drift as drift
from piriform_drift.experiment import dispatch, workers
from piriform_drift.experiment.plan import make_plan
from piriform_drift.families.piriform.studies.scorecard import _against_twins
from tests.small import QUIET, SMALL

BRIEF = {"trial.baseline": "1 s", "trial.odor": "1 s", "burn_in": 0, "test_days": [0, 8]}
SMALL_TAGGED = """
extends = "piriform-small"
separate_odors = false
drift.rule = "none"
stdp.rule = "tagging"
turnover.rule = "unless-tagged"
turnover.lifetime = "2 day"
turnover.threshold = 10
"""


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    """The small network with the tag, and with none under a name that is markup."""
    folder = tmp_path_factory.mktemp("scorecard")
    models = [folder / "tagged.toml", folder / "<b>$none$.toml"]
    models[0].write_text(SMALL_TAGGED)
    models[1].write_text(SMALL_TAGGED + "stdp.tagging = 0")
    settings = BRIEF | {
        "test_days": [0, 2],
        "cohorts.daily.exposures.familiar": [{"from": -2}],
        "cohorts.halted.exposures.familiar": [-2, -1],
        "keep": {"days": [-1, 0], "animals": [3], "spikes": ["mitral", "pyramidal"]},
    }
    sweep = {"model": list(map(str, models))}
    drift.run(
        "scorecard", folder / "out", settings=settings, sweep=sweep, animals=2, progress=False
    )
    return drift.load(folder / "out")


def tags_from_spikes(result, synapses):
    """Add up the source's trace at each spike of the target, while an odor is on."""
    pre, post = (result.spikes(name, day=-1, animal=3) for name in ("mitral", "pyramidal"))
    tags = np.zeros((300, 100))
    for odor, trial in np.ndindex(4, 7):
        a, b = (
            x.isel(spike=((x.stimulus == odor) & (x.trial == trial)).values) for x in (pre, post)
        )
        lag = b.time.values - a.time.values[:, None]
        traces = np.exp(-abs(lag) / 0.017) * (lag > 1e-6) * (b.time.values >= 0)
        np.add.at(tags, (a.cell.values[:, None], b.cell.values), traces * (10 if odor < 2 else 1))
    return tags[synapses.source.values, synapses.target.values]


@pytest.fixture(scope="module")
def conditioned(swept):
    """The synapses from the bulb before conditioning, their tags after it, and next morning's."""
    result = swept.points[0]
    before, after = (result.weights("mitral_pyramidal", day=day, animal=3) for day in (-1, 0))
    return before, tags_from_spikes(result, before), after


def test_the_tag_counts_pairs_of_spikes_tenfold_under_shock_and_fades_at_night(conditioned):
    before, tags, after = conditioned
    lived, night = (after.weight == before.weight).values, 1 - 28 * 1.5 / 86400
    assert lived.sum() > 300 and tags.max() > 50 and not before.tag.any()
    assert after.tag.values[lived] == pytest.approx(
        tags[lived] * np.exp(-night), rel=1e-3, abs=1e-4
    )
    assert not after.tag.values[~lived].any()


def test_a_synapse_dies_at_the_rate_that_its_unfaded_tag_gives(conditioned):
    before, tags, after = conditioned
    died, chance = (after.weight != before.weight).values, 1 - np.exp(-0.5 / (1 + (tags / 10) ** 2))
    for chosen in (tags < 10, tags >= 10):
        p = chance[chosen]
        assert abs(died[chosen].sum() - p.sum()) < 4 * np.sqrt((p * (1 - p)).sum())
    assert died[tags >= 10].mean() < died[tags < 10].mean() / 2


def test_an_exposure_has_its_own_baseline(swept):
    first = [swept.points[0].spikes("mitral", day=day, animal=3).time.min() for day in (-1, 0)]
    assert first == pytest.approx([-0.5, -1], abs=0.002)


def test_without_tagging_twins_do_not_differ(swept):
    tagged, untagged = (point.responses["response"] for point in swept.points)
    for twin in (1, 2, 3):
        assert np.array_equal(untagged.sel(animal=0), untagged.sel(animal=twin))
        assert not np.array_equal(tagged.sel(animal=0), tagged.sel(animal=twin))


def test_the_findings_stand_side_by_side_in_the_terminal_the_page_and_a_table(swept):
    table = pd.read_csv(swept.folder / "verdicts.csv").set_index(["model", "key"])
    claim = swept.claims["tagged/drift_rate"]
    row = table.loc["tagged", "drift_rate"]
    assert [row.measured, row.low, row.high] == pytest.approx([claim.measured, *claim.interval])
    assert len(table) == 18 and set(table.outcome) <= {"met", "missed", "undecided"}
    printed, page = str(swept), (swept.folder / "report.html").read_text()
    assert printed.startswith("Of 5 findings in mice,")
    assert printed.count("3. Daily exposure") == page.count("3. Daily exposure") == 1
    assert "<b>$none$" in printed and "<th>&lt;b&gt;$none$</th>" in page
    assert (swept.folder / "figures" / "scorecard.pdf").is_file()


def test_a_boost_is_the_same_as_a_larger_parameter_and_leaves_the_cells_alone():
    def responses(**settings):
        settings = SMALL | {"stdp": True, "primary_cells": False, "trials": 2} | settings
        return drift.run("schoonover", settings=settings, animals=1, **QUIET).responses["response"]

    boosted = responses(signals={"shock": {"level": 15, "boosts": ["a_plus"]}})
    assert np.array_equal(boosted, responses(**{"model.stdp.a_plus": 0.008}))
    assert not np.array_equal(boosted, responses())
    uneven = {"model.excitability.rule": "resting-potential"}
    idle = {"shock": {"level": 0, "boosts": ["a_plus"]}}
    assert np.array_equal(responses(signals=idle, **uneven), responses(**uneven))


def verdicts(daily, halted, conditioned, scatter=0.01, rate=2.0):
    """Judge six sets of twins whose trained odors drift slower by these shares."""
    study, rng = make_plan("scorecard", "piriform").study, np.random.default_rng(0)
    cohorts = {"naive": 0, "daily": daily, "halted": halted, "conditioned": conditioned}
    # Odors and animals differ far more than the cohorts do.
    rates = np.repeat(rate * rng.lognormal(0, 0.3, (6, 1, 8)), 4, axis=1)
    rates[:, 1] *= 0.8  # Daily exposure slows all odors.
    for place, (slowing, trained) in enumerate(zip(cohorts.values(), (0, 4, 4, 2), strict=True)):
        rates[:, place, :trained] *= 1 - slowing
    rates += rng.normal(0, scatter, rates.shape)
    coords = {"animal": range(24), "cohort": ("animal", [*cohorts] * 6)}
    rates = xr.DataArray(rates.reshape(24, 8), coords, ("animal", "stimulus"))
    metrics = xr.Dataset({"stimulus_drift_rate": rates, "stimulus_evoked_rate": rates})
    metrics["drift_rate"] = metrics["naive_drift_rate"] = rates.mean("stimulus")
    for cohort in list(cohorts)[1:]:
        metrics.update(_against_twins(metrics, cohort, *study._odors_of(cohort)))
    return study.claims(metrics)[1:]


@pytest.mark.parametrize(
    ("slowing", "expected"),
    [
        ((0.35, 0, 0), "agrees agrees agrees"),
        ((0.35, 0.3, 0.3), "agrees departs departs"),
        ((0, 0, 0), "departs departs agrees"),
        ((0.35, 0, 0, 2), "inconclusive inconclusive inconclusive"),
        ((0, 0, 0, 0.01, 0), "inconclusive inconclusive inconclusive"),
    ],
)
def test_the_rules_of_findings_3_to_5(slowing, expected):
    assert [claim.verdict for claim in verdicts(*slowing)] == expected.split()


def test_the_slowing_is_that_against_unfamiliar_odors():
    assert [c.measured for c in verdicts(0.35, 0.1, -0.2)] == pytest.approx([35, 10, -20], abs=4)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"matched_cohorts": False, "matched_drift": False}, "needs matched_cohorts"),
        ({"cohorts.daily.exposures.unfamiliar": [-1]}, "cohorts.daily needs tested odors"),
        ({"signals.shock.cohorts": ["halted"]}, "have the signal 'shock'"),
        ({"signals.shock.level": "1 mV"}, "plain number"),
        ({"signals.shock.from": "-1 s"}, "on day -1, goes from -1 s"),
        ({"trial.exposure_baseline": "0.1 ms"}, "trial.exposure_baseline lasts"),
    ],
)
def test_a_design_that_cannot_be_judged_is_refused(settings, words):
    with pytest.raises(drift.InputError, match=words):
        make_plan("scorecard", "piriform", settings)


@pytest.mark.parametrize(
    ("protocol", "model", "settings", "words"),
    [
        ("schoonover", "piriform-tagged", {}, "Set stdp=true"),
        ("scorecard", "piriform", {"model.stdp.rule": "triplet"}, "boosts has no effect"),
        ("scorecard", "piriform", {"model.excitability.rule": "homeostasis"}, "exposure_baseline"),
    ],
)
def test_a_setting_that_would_mislead_is_warned_of(warnings, protocol, model, settings, words):
    make_plan(protocol, model, settings)
    assert words in warnings.text


def test_the_presets_give_no_warning_and_an_estimate_of_what_is_left(warnings):
    plan = make_plan("scorecard")
    assert not warnings.text and make_plan("conditioning").is_preset() and plan.is_preset()
    tasks = [workers.Task(point.study, k, None) for point in plan.points for k in range(24)]
    assert "120 animals to simulate: about" in dispatch.estimate(tasks, 1)
    assert dispatch.estimate(tasks[:1], 1) == ""


def test_the_control_differs_from_the_tagged_model_only_in_the_tag():
    tagged, control = (drift.show(f"piriform-{name}").model for name in ("tagged", "untagged"))
    assert control.turnover.values == {"lifetime": tagged.turnover.values["lifetime"], "share": 1}
    assert [key for key, value in tagged if value != getattr(control, key)] == [
        "description",
        "stdp",
        "turnover",
    ]
