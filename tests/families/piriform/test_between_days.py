"""Turnover, excitability and normalisation against closed forms, and within whole runs."""

from contextlib import contextmanager

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import piriform_drift as drift
from piriform_drift.between_days.simulation import DriftSimulation
from piriform_drift.errors import CutShort
from piriform_drift.experiment.animal import Animal
from piriform_drift.experiment.plan import make_plan
from piriform_drift.families.piriform.model.wiring import new_sources
from piriform_drift.families.piriform.plots.network_panels import plot_weight_changes
from piriform_drift.families.piriform.studies.simulation import (
    Monitors,
    start_animal,
    weights_after,
)
from piriform_drift.storage.run_folder import Checkpoints
from tests.small import QUIET, SMALL

DAY = 86400
TURNOVER = {"model.drift.rule": "none", "model.turnover.rule": "random"}
EXCITABILITY = {"model.drift.rule": "none", "model.excitability.rule": "resting-potential"}
RECURRENT = "pyramidal_pyramidal"


@contextmanager
def animal(settings):
    """The small network with dense projections, so that there are enough synapses to count."""
    dense = {f"model.projections.{x}_pyramidal.probability": 0.3 for x in ("mitral", "pyramidal")}
    plan = make_plan("schoonover", settings=SMALL | dense | {"burn_in": 0} | settings)
    with start_animal(plan.protocol, plan.model, Animal(0, 0), learns=False) as simulated:
        yield simulated


def binomial_error(share, count):
    return 4 * np.sqrt(share * (1 - share) / count)


def test_the_figure_of_weights_shows_replaced_synapses_as_such():
    settings = SMALL | TURNOVER | {"model.turnover.lifetime": "10 day", "primary_cells": False}
    details = drift.run("schoonover", settings=settings, animals=1, **QUIET).details()
    ax = plot_weight_changes(details, "mitral_pyramidal", Figure().subplots())
    shown = {each.get_label(): len(each.get_offsets()) for each in ax.collections}
    count, survival = sum(shown.values()), np.exp(-8 / 10)
    # Without a drift rule, a weight changes only if its successor has the same one of 300 sources.
    assert shown.get("grew", 0) + shown.get("shrank", 0) < 0.02 * count
    assert shown["neither"] / count == pytest.approx(survival, abs=binomial_error(survival, count))


@pytest.mark.parametrize("share", [1, 0.4])
def test_synapses_survive_as_their_lifetime_says(share):
    settings = TURNOVER | {"model.turnover.share": share, "model.turnover.lifetime": "20 day"}
    with animal(settings) as simulated:
        first = now = simulated.first_weights
        day = 0
        for gap in (0.3, 9.7, 10, 100):
            now, day = simulated.drift(now, gap, day), day + gap
            kept = now["mitral_pyramidal"].values == first["mitral_pyramidal"].values
            expected = 1 - share + share * np.exp(-day / 20)
            assert kept.mean() == pytest.approx(expected, abs=binomial_error(expected, kept.size))
            same = now["mitral_pyramidal"].sources == first["mitral_pyramidal"].sources
            assert same[kept].all()
        assert same[~kept].mean() < 0.02


def test_new_synapses_keep_the_in_degree_and_the_law_of_the_weights():
    with animal(TURNOVER | {"model.turnover.lifetime": "5 day"}) as simulated:
        weights = simulated.drift(simulated.first_weights, 100, "long")
        session = make_plan("schoonover", settings=SMALL).study.calendars()[""][0]
        simulated._start_day(session, weights, 0)
        in_binary = simulated.cortex.simulation.read(
            *(f"{RECURRENT}.{name}" for name in ("_synaptic_pre", "_synaptic_post", "J"))
        )
    first, last = simulated.wiring[RECURRENT], weights[RECURRENT]
    sources, targets, values = in_binary
    assert np.array_equal(np.bincount(targets), np.bincount(first.targets))
    assert not (sources == targets).any()
    synapses = dict(zip(zip(sources, targets, strict=True), values, strict=True))
    assert len(synapses) == len(first.targets)
    in_places = [synapses[pair] for pair in zip(last.sources, first.targets, strict=True)]
    assert in_places == pytest.approx(last.values)
    # Of the pairs that were connected, as many are again as chance gives.
    again = np.mean([pair in synapses for pair in zip(first.sources, first.targets, strict=True)])
    assert again == pytest.approx(0.3, abs=binomial_error(0.3, len(sources)))
    sd = np.sqrt(np.log(1.25))
    law = stats.lognorm(sd, scale=30e-3 * np.exp(-(sd**2) / 2))
    assert stats.kstest(weights["mitral_pyramidal"].values, law.cdf).pvalue > 1e-3


@pytest.mark.parametrize("inputs", [1, 5, 28, 29])
def test_new_sources_are_drawn_evenly_however_few_are_free(inputs):
    rng, targets = np.random.default_rng(0), np.repeat(np.arange(30), inputs)
    sources = (targets + 1 + np.tile(np.arange(inputs), 30)) % 30
    counts = np.zeros((30, 30))
    for _ in range(200):
        new = rng.random(targets.size) < 0.7
        drawn = new_sources(sources, targets, new, 30, True, rng)
        assert np.array_equal(drawn[~new], sources[~new])
        assert len(set(zip(drawn, targets, strict=True))) == targets.size
        sources = drawn
        np.add.at(counts, (sources, targets), 1)
    assert not counts.diagonal().any()
    assert counts.sum(axis=1) / 200 == pytest.approx(inputs, rel=0.4)
    assert counts[~np.eye(30, dtype=bool)].mean() == pytest.approx(200 * inputs / 29)


def test_a_new_synapse_starts_its_drift_anew_and_a_rule_may_prune_by_weight():
    growing = 'equations = "age : second"\nupdate = "age += dt; J = J"'
    pruning = 'equations = "births : integer"\ndies = "J < mu"\non_birth = "births += 1"'
    settings = {"model.drift.rule": growing, "model.turnover.rule": pruning}
    model = make_plan("schoonover", settings=settings).model
    with DriftSimulation(model.drift, "volt", model.turnover, spread=0.5) as simulation:
        first = simulation.start(np.tile([0.5, 2.0], 10_000), 1.0, seed=0)
        last = simulation.advance(first, 20 * DAY, seed=1)
    age, births = last.variables["age"] / DAY, last.variables["turnover_births"]
    assert np.array_equal(last.replaced, first.values < 1)
    assert last.values.min() >= 1
    assert age == pytest.approx(20 - births / 4)
    # A weak synapse is drawn again until it is above the mean.
    above = stats.norm.sf(np.sqrt(np.log(1.25)) / 2)
    assert births[::2].mean() == pytest.approx(1 / above, rel=0.03)


def test_the_resting_potential_is_stationary_from_the_start_with_its_autocorrelation():
    rule = make_plan("schoonover", "piriform-excitability").model.excitability
    with DriftSimulation(rule) as simulation:
        path = [simulation.start(np.full(50_000, -0.065), -0.065, seed=0)]
        for seed, days in enumerate((1, 22, 100), start=1):
            path.append(simulation.advance(path[-1], days * DAY, seed))
    for day, each in zip((0, 1, 23, 123), path, strict=True):
        assert each.values.mean() == pytest.approx(-0.065, abs=4 * 0.004 / np.sqrt(50_000))
        assert each.values.std() == pytest.approx(0.004, rel=4 / np.sqrt(100_000))
        correlation = np.corrcoef(path[0].values, each.values)[0, 1]
        assert correlation == pytest.approx(np.exp(-day / 23), abs=4 / np.sqrt(50_000))


def test_a_cell_rests_at_its_own_potential():
    cut = {"model.pyramidal.spontaneous_rate": 0, "model.excitability.sd": "2 mV"}
    with animal(EXCITABILITY | cut) as simulated:
        cortex, values = simulated.cortex, simulated.first_weights["pyramidal"].values
        cortex.start_day(0, {}, dict.fromkeys(simulated.wiring, 0), cells={"pyramidal": values})
        cortex.simulation["pyramidal.v"] = -0.07
        cortex.simulation.run(0.015)
        relaxed = values + (-0.07 - values) / np.e
        assert cortex.simulation["pyramidal.v"] == pytest.approx(relaxed, abs=1e-6)
    assert values.std() > 1e-3


def test_a_parameter_that_drifts_past_its_limits_stops_the_run():
    settings = {"model.pyramidal.neuron.limits.v_rest": "< -64 mV"}
    with pytest.raises(drift.RunError, match=r"v_rest has drifted to .* must be below -64 mV"):
        drift.run("schoonover", settings=SMALL | EXCITABILITY | settings, animals=1, **QUIET)


def mean_input(simulated, weights, name):
    targets = simulated.wiring[name].targets
    return np.bincount(targets, weights[name].values) / np.bincount(targets)


def test_normalisation_holds_each_cells_input_while_its_weights_drift():
    with animal({"model.normalisation.rule": "total-input"}) as simulated:
        first = simulated.first_weights
        later = simulated.drift(first, 16, "days")
        frozen = simulated.drift(first, 1, "night", drifts=False)
    assert mean_input(simulated, first, RECURRENT).std() > 3e-4
    assert mean_input(simulated, later, RECURRENT) == pytest.approx(5e-3)
    assert mean_input(simulated, later, "mitral_pyramidal") == pytest.approx(30e-3)
    correlation = np.corrcoef(*(each["mitral_pyramidal"].values for each in (first, later)))[0, 1]
    assert correlation == pytest.approx(np.exp(-5e-7 * 16 * DAY), abs=0.04)
    factors = 5e-3 / mean_input(simulated, first, RECURRENT)[simulated.wiring[RECURRENT].targets]
    assert frozen[RECURRENT].values == pytest.approx(first[RECURRENT].values * factors)


@pytest.mark.parametrize(
    ("mechanism", "kind"),
    [(TURNOVER, "signal"), (EXCITABILITY | {"model.excitability.sd": "12 mV"}, "baseline")],
)
def test_each_mechanism_moves_the_responses_until_an_intervention_stops_it(mechanism, kind):
    settings = SMALL | mechanism | {"test_days": [0, 32, 80], "trials": 14, "primary_cells": False}
    settings["interventions"] = [{"day": 32, "drift": False}]
    metrics = drift.run("schoonover", settings=settings, animals=2, **QUIET).metrics
    correlation = metrics[f"{kind}_correlation_by_interval"].mean("animal")
    assert correlation.sel(interval=48).item() == pytest.approx(1, abs=0.1)
    assert correlation.sel(interval=32) < 0.7


COUNTING = {
    "per_synapse": "spikes : integer\nbirthmark : 1\ndwell/dt = 1/second : 1 (clock-driven)",
    "on_pre": "spikes += 1\nJ *= 1.00001",
    "initial": {"birthmark": "rand()", "spikes": 1000},
}
EVERYTHING = SMALL | {
    "model.turnover.rule": "random",
    "model.turnover.lifetime": "10 day",
    "model.excitability.rule": "resting-potential",
    "model.normalisation.rule": "total-input",
    "model.projections.mitral_pyramidal.stdp": COUNTING,
    "model.projections.mitral_pyramidal.synapse": {
        "extends": "exponential",
        "per_synapse": "dclock/dt = 1/second : 1 (clock-driven)",
    },
    "stdp": True,
    "trials": 2,
    "test_days": [0, 2, 4],
    "burn_in": 1,
    "primary_cells": False,
}


def test_a_rules_state_stays_with_its_synapse_and_starts_anew_with_a_new_one():
    plan, name = make_plan("schoonover", settings=EVERYTHING), "mitral_pyramidal"
    prefix, session = f"stdp_{name}_", plan.study.calendars()[""][0]
    with start_animal(plan.protocol, plan.model, Animal(0, 0), learns=True) as simulated:
        first = simulated.first_weights
        learned = weights_after(first, simulated.run_session(session, first, 0, Monitors()))
        fired = simulated.cortex.simulation["mitral.spike_count"]
        of_synapse = simulated.cortex.simulation[f"{name}.synapse_{name}_clock"]
        later = simulated.drift(learned, 1, "night")
        again = weights_after(later, simulated.run_session(session, later, 0, Monitors()))
    counted = learned[name].state[f"{prefix}spikes"] - 1000
    by_source = dict(zip(first[name].sources, counted, strict=True))
    assert np.array_equal(counted, [by_source[source] for source in first[name].sources])
    in_baselines = fired[first[name].sources] - counted
    assert in_baselines.min() >= 0
    assert in_baselines.mean() == pytest.approx(1.5 * 6, rel=0.1)
    # The rule runs during the 6 s of odor, and the synapse during all 12 s.
    assert learned[name].state[f"{prefix}well"] == pytest.approx(6)
    assert of_synapse == pytest.approx(12)
    new = later[name].replaced
    assert 0.03 < new.mean() < 0.2
    # The night is what the session leaves of the day. A new synapse has it from its birth on.
    night = again[name].state[f"{prefix}well"] - np.where(new, 6, 12)
    assert night[~new] == pytest.approx(DAY - 12)
    assert set((night[new] / 3600).round(6)) == {0, 6, 12, 18}
    marks = [each[name].state[f"{prefix}birthmark"] for each in (first, again)]
    assert np.array_equal(marks[0] != marks[1], new)


def test_a_run_with_every_mechanism_resumes_to_the_same_result(tmp_path, monkeypatch):
    whole = drift.run("schoonover", settings=EVERYTHING, animals=1, **QUIET)
    save = Checkpoints.save

    def fail_on_the_last_day(self, name, arrays):
        if name.startswith("day+4"):
            raise CutShort("The power failed.")
        save(self, name, arrays)

    with monkeypatch.context() as patch:
        patch.setattr(Checkpoints, "save", fail_on_the_last_day)
        with pytest.raises(CutShort):
            drift.run("schoonover", tmp_path, settings=EVERYTHING, animals=1, **QUIET)
    resumed = drift.run(tmp_path / "protocol.toml", tmp_path, **QUIET)
    assert resumed.responses.identical(whole.responses)
    assert drift.load(tmp_path).plan.identity() == whole.plan.identity()


def test_matched_cohorts_drift_alike_on_different_calendars_only_if_asked():
    calendars = {"cohorts.A.exposures.familiar": [1, 2], "cohorts.B.exposures.familiar": [3]}
    settings = SMALL | calendars | {"odors": 1, "stdp": False, "matched_cohorts": True}
    for matched in (True, False):
        settings["matched_drift"] = matched
        rates = drift.run("cohorts", settings=settings, animals=1, **QUIET).responses["response"]
        assert np.array_equal(rates[0, -1], rates[1, -1]) == matched


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"model.turnover.lifetime": "9 day"}, "First set 'model.turnover.rule' .* none, random"),
        (TURNOVER | {"model.turnover.share": 1.5}, "share must be at most 1"),
        ({"model.turnover.rule": 'equations = "x : 1"'}, "no synapse ever dies"),
        ({"model.excitability.parameter": "v_th"}, "nothing says how 'v_th' drifts"),
        (EXCITABILITY | {"model.excitability.parameter": "v_rst"}, "Did you mean 'v_rest'"),
        (EXCITABILITY | {"model.pyramidal.neuron.v_th": "v_rest + 15 mV"}, "'v_th' is derived"),
        (EXCITABILITY | {"model.excitability.parameter": "tau_m"}, r"toml, line \d+: units do not"),
        ({"model.normalisation.rule": 'equations = "a_post = J : volt (summed)"'}, "never changes"),
        ({"matched_drift": True}, "needs matched_cohorts"),
    ],
)
def test_a_mechanism_that_cannot_work_is_refused(settings, words):
    with pytest.raises(drift.InputError, match=words):
        drift.show("schoonover", settings=SMALL | settings)


def test_the_rivals_are_swept_unless_one_model_is_named():
    assert [bool(p.model.turnover) for p in make_plan("rivals").points] == [False, True, False]
    assert not make_plan("rivals", "piriform-turnover").points
    assert [p.model.scale for p in make_plan("rivals", {"scale": 2}).points] == [2, 2, 2]


def test_editing_a_copy_of_the_rivals_takes_effect(tmp_path):
    drift.copy("rivals", tmp_path)
    rule = tmp_path / "models" / "turnover" / "random.toml"
    rule.write_text(rule.read_text().replace("45 day", "9 day"))
    assert (
        make_plan(tmp_path / "rivals.toml").points[1].model.turnover.values["lifetime"] == 9 * DAY
    )
