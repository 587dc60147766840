"""Signals, settings by cohort and day, untested odors, and what a run keeps."""

import brian2 as b2
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import sparse

import piriform_drift as drift
from piriform_drift.experiment.animal import Animal
from piriform_drift.experiment.plan import make_plan
from piriform_drift.families.piriform.model.cell_values import spontaneous_rates
from piriform_drift.families.piriform.plots.calendar import plot_calendar, plot_trial
from piriform_drift.families.piriform.studies.birth import draw_animal, odors_on
from piriform_drift.plots.style import brian2tools
from tests.small import QUIET, SMALL

SHORT = SMALL | {"trials": 4, "primary_cells": False, "burn_in": 0}
KEY = "model.projections.mitral_pyramidal"
RATES = np.linspace(0, 40, 100)


@pytest.fixture(scope="module")
def lit(tmp_path_factory):
    """Light drives half of the cells of one cohort, and the bulb's resting rate drifts."""
    settings = SHORT | {
        "cohorts": {"dark": {}, "lit": {}},
        "signals.light": {"share": 0.5, "odors": [1], "trials": [0, 2], "cohorts": ["lit"]},
        "signals.light.from": "0.5 s",
        "responses_of": ["pyramidal", "mitral"],
        "model.pyramidal.spontaneous_rate": "i / (N - 1) * 40 Hz + 100 Hz * light",
        f"{KEY}.weight": 0,
        "model.projections.pyramidal_pyramidal.weight": 0,
        "model.pyramidal.per_cell.v_th": np.where(np.arange(100) < 99, 0, -66) * b2.mV,
        "model.projections.fbin_pyramidal.weight": 0,
        "model.bulb.per_cell.rate_rest": "5 Hz + 20 Hz * (i % 2)",
        "model.bulb.excitability": {
            "parameter": "rate_rest",
            "update": "x = 2 * rate",
            "step": "8 day",
        },
        "model.bulb.glomerulus.on_onset": "",
        "model.drift.rule": "none",
        "model.runaway_rate": "1000 Hz",
    }
    folder = tmp_path_factory.mktemp("lit")
    drift.run("schoonover", folder, settings=settings, animals=1, **QUIET)
    return drift.load(folder)


def test_a_signal_acts_where_and_when_its_labels_say(lit):
    data = lit.responses.isel(unit=slice(99))
    expected = np.zeros((2, 2, 3, 4))
    expected[1, :, 1, [0, 2]] = 1
    assert data["light"].dims == ("animal", "day", "stimulus", "trial")
    assert np.array_equal(data["light"], expected)
    assert lit.responses["light_cells"].sum("unit").values.tolist() == [50, 50]
    added = data["response"] - RATES[:99]
    on = (data["light"] == 1) & (data["light_cells"] == 1) & (data["window"] == 1)
    assert added.where(on).mean() == pytest.approx(100, abs=4 * np.sqrt(120 / (196 * 0.5)))
    assert added.where(~on).mean() == pytest.approx(0, abs=4 * np.sqrt(20 / (9000 * 0.5)))


def test_each_cell_has_its_own_rate_and_threshold(lit):
    baseline = lit.responses["baseline"].mean(["animal", "day", "stimulus", "trial"]).values
    assert (abs(baseline - RATES)[:99] <= 4.5 * np.sqrt(RATES[:99] / 48)).all()
    assert baseline[99] > 500  # Its threshold is below its rest.


def test_the_bulb_has_values_of_each_glomerulus_and_its_rule_sees_their_rates(lit):
    rates = lit.responses_of("mitral")["baseline"].mean(["animal", "stimulus", "trial"]).values
    by_kind = rates.reshape(2, 30, 2, 5).mean(axis=(1, 3))
    assert by_kind == pytest.approx(np.array([[5, 25], [10, 50]]), rel=0.04)


def test_an_analysis_can_choose_by_signal_and_by_population(lit):
    file = lit.folder / "responses.nc"
    chosen = drift.read_recordings(file, where={"light": 1, "light_cells": 1})["response"]
    assert chosen.count() == 2 * 2 * 2 * 50
    mitral = drift.read_recordings(file, where={"population": "mitral"})["response"]
    assert np.array_equal(mitral, lit.responses["mitral_response"])
    with pytest.raises(drift.InputError, match="no responses of 'fbin'"):
        lit.responses_of("fbin")


def test_the_design_shows_a_signal(lit):
    model, protocol = lit.plan.model, lit.plan.protocol
    lines = plot_calendar(model, protocol, Figure().subplots()).lines
    (light,) = (line.get_xydata() for line in lines if line.get_label() == "light")
    assert light.round().tolist() == [[0, 1], [8, 1]]
    bar = plot_trial(model, protocol, Figure().subplots()).collections[-1]
    assert bar.get_paths()[0].get_extents().intervalx.tolist() == [0.5, 1]


def responses(settings):
    return drift.run("schoonover", settings=SHORT | settings, animals=1, **QUIET).responses


def test_a_cohorts_settings_give_what_the_models_own_would():
    changes = {
        "model.pyramidal.neuron.tau_m": "20 ms",
        "model.drift.sigma": 0,
        f"{KEY}.weight": "25 mV",
    }
    of_cohort = {f"cohorts.changed.{key}": value for key, value in changes.items()}
    both = responses({"matched_cohorts": True, "cohorts.usual": {}} | of_cohort)["response"]
    assert np.array_equal(both[0], responses({})["response"][0])
    assert np.array_equal(both[1], responses(changes)["response"][0])
    assert not np.array_equal(both[0], both[1])


def test_an_intervention_sets_parameters_from_its_day_on():
    still = {"drift": {"sigma": 0, "omega": 0}, "pyramidal.spontaneous_rate": "30 Hz"}
    settings = {"test_days": [0, 4, 8], "interventions": [{"day": 4, "model": still}]}
    settings["keep.days"] = [0, 4, 8]
    result = drift.run("schoonover", settings=SHORT | settings, animals=1, **QUIET)
    first, second, third = (result.weights("mitral_pyramidal", day=x).weight for x in (0, 4, 8))
    assert not np.allclose(first, second, atol=0)
    assert third.values == pytest.approx(second.values)
    baseline = result.responses["baseline"].mean(["animal", "stimulus", "trial", "unit"]).values
    assert baseline[0] < 5 < 29 < baseline[1:].min()


BACKGROUND = {
    "stdp": True,
    "test_days": [0, 2],
    "matched_cohorts": True,
    "matched_drift": True,
    "groups.novel": {"odors": 2, "redrawn": True},
    "groups.home": {"odors": 1, "tested": False},
    "groups.probe": {"odors": 3},
    "cohorts.enriched.exposures": {"novel": [1, 2], "home": [1]},
    "cohorts.quiet": {},
}


def test_turnover_reads_the_rate_of_each_new_source():
    """Half of the glomeruli are silent, and a synapse from one of them dies within a day."""
    settings = SHORT | {
        "model.drift.rule": "none",
        "model.bulb.per_cell.rate_rest": "30 Hz * (i % 2)",
        "model.bulb.glomerulus.on_onset": "",
        "model.runaway_rate": "1000 Hz",
        f"{KEY}.turnover": {"dies": "rate_pre < 1*Hz", "step": "1 day"},
        "keep.days": [0, 8],
    }
    result = drift.run("schoonover", settings=settings, animals=1, **QUIET)
    first, last = (result.weights("mitral_pyramidal", day=day).source for day in (0, 8))
    assert np.mean(first // 5 % 2 == 0) > 0.4
    assert np.mean(last // 5 % 2 == 0) < 0.02  # Eight halvings leave 0.002, and one leaves 0.25.


def test_untested_odors_teach_but_are_not_recorded():
    data = responses(BACKGROUND)
    assert data["group"].values.tolist() == ["probe"] * 3
    enriched, quiet = data["response"].values
    assert np.array_equal(enriched[0], quiet[0])
    assert not np.array_equal(enriched[1], quiet[1])
    plan = make_plan("schoonover", settings=SHORT | BACKGROUND)
    first, second = (odors_on(plan.protocol, plan.model, Animal(0, 0), day) for day in (1, 2))
    assert (first == second).all(axis=1).tolist() == [True] * 4 + [False] * 2
    assert np.array_equal(first[:3], data["latency"][0])


@pytest.mark.parametrize(
    ("protocol", "settings", "warns"),
    [
        ("schoonover", BACKGROUND, True),
        ("schoonover", BACKGROUND | {"groups.novel": {}, "groups.home": {}}, True),
        ("schoonover", BACKGROUND | {"model.separate_odors": False}, False),
        ("cohorts", {}, False),
        ("exposure-interval", {}, False),
    ],
)
def test_separate_odors_warn_of_a_background_without_effect(warnings, protocol, settings, warns):
    make_plan(protocol, "piriform-small", settings)
    assert ("cannot affect any other odor" in warnings.text) == warns


def test_a_parameter_of_zero_stands_in_for_a_signal(warnings):
    rule = {"model.stdp.on_post": "J += (1 + shock) * a_plus * mu * x_pre"}
    rule["model.stdp.parameters.shock"] = 0
    assert not make_plan("cohorts", settings=rule).model.stdp.inputs
    stdp = make_plan(
        "cohorts", settings=rule | {"signals.shock": {}, "signals.tone": {}}
    ).model.stdp
    assert "shock" in stdp.inputs.keys() - stdp.parameters.keys()
    assert "reads the signal 'tone'" in warnings.text
    assert "reads the signal 'shock'" not in warnings.text


@pytest.fixture(scope="module")
def kept(tmp_path_factory):
    settings = SHORT | {"model.drift.rule": "none", "model.turnover.rule": "random"}
    settings |= {f"{KEY}.probability": 0.4, f"{KEY}.weight": "2 mV", "groups.all.exposures": [3]}
    settings["keep"] = {"days": [3, 8], "animals": [1], "spikes": ["pyramidal", "fbin"]}
    folder = tmp_path_factory.mktemp("kept")
    drift.run("schoonover", folder, settings=settings, animals=2, **QUIET)
    return drift.load(folder)


def test_kept_spikes_add_up_to_the_responses(kept):
    spikes = kept.spikes(day=8, animal=1)
    counts, late = np.zeros((3, 4, 100)), spikes.isel(spike=(spikes.time >= 0.5).values)
    np.add.at(counts, (late.stimulus, late.trial, late.cell), 1)
    assert np.array_equal(counts / 0.5, kept.responses["response"].sel(animal=1, day=8, window=1))
    one = kept.spikes("fbin", day=3, animal=1, stimulus=2, trial=1)
    assert (set(one.stimulus.values), set(one.trial.values)) == ({2}, {1})
    assert -1 <= one.time.min() < 0 < one.time.max() < 1
    ax = brian2tools().plot_raster(
        one.cell.values, one.time.values * b2.second, axes=Figure().subplots()
    )
    assert len(ax.lines[0].get_xdata()) == one.sizes["spike"]


def test_kept_weights_are_whole_and_have_their_days_sources(kept):
    wiring = draw_animal(kept.plan.protocol, kept.plan.model, Animal(1, 0))[0]["mitral_pyramidal"]
    weights = kept.weights("mitral_pyramidal", day=8, animal=1)
    assert weights.sizes["synapse"] == wiring.sources.size > 8192
    assert weights.weight.attrs["units"] == "V"
    survived = weights.weight.values == wiring.weights
    assert survived.mean() == pytest.approx(np.exp(-8 / 45), abs=0.02)
    assert (weights.source.values == wiring.sources)[survived].all()
    assert (weights.source.values == wiring.sources)[~survived].mean() < 0.02
    synapses = drift.network(kept.folder, day=8, animal=1)["mitral_pyramidal"]
    assert np.array_equal(synapses.i[:], weights.source)
    assert np.array_equal(synapses.J_[:], weights.weight)
    assert "first 8,192 of" in kept.details(0)["mitral_pyramidal_weight"].attrs["about"]


def test_keeping_changes_no_result(kept):
    plan = make_plan(kept.plan, settings={"keep.animals": [0], "keep.days": [0]})
    assert drift.run(plan, **QUIET).responses["response"].equals(kept.responses["response"])


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda run: run.spikes(day=8), r"animal 0 on no day.*keep.animals=\[0\]"),
        (lambda run: run.weights("fbin_fbin", day=0, animal=1), "only on these days: 3, 8"),
        (lambda run: run.spikes("mitral", day=8, animal=1), "did not keep the spikes of 'mitral'"),
        (lambda run: run.spikes(day=8, animal=1, trial=4), "no trial 4"),
        (lambda run: run.weights("mitral_pyr", day=8, animal=1), "mean 'mitral_pyramidal'"),
        (lambda run: run.weights("fbin_fbin", day=8, animal=2), "no animal 2"),
        (lambda run: drift.network(run), "takes the run and a `day`"),
    ],
)
def test_what_was_not_kept_is_refused(kept, ask, words):
    with pytest.raises(drift.InputError, match=words):
        ask(kept)


def test_arrays_and_equations_are_settings_and_are_saved(tmp_path):
    rng = np.random.default_rng(0)
    matrix, latencies = sparse.random(300, 100, 0.1, random_state=0), rng.uniform(1, 400, (3, 60))
    degrees, delays = np.arange(100) % 7, rng.integers(9, size=(300, 100))
    equations = b2.Equations(
        "dv/dt = (v_rest - v + I_exc)/tau : volt (unless refractory)", tau=9 * b2.ms
    )
    equations += b2.Equations("g : siemens/meter**2 (constant)\nodd : boolean")
    settings = {
        "model.pyramidal.neuron": equations,
        f"{KEY}.matrix": matrix,
        f"{KEY}.delay": delays * b2.ms,
        "model.projections.fbin_pyramidal.in_degree": degrees,
        "model.pyramidal.spontaneous_rate": RATES * b2.Hz,
        "panel": {"table": latencies, "measure": "latency_ms"},
    }
    plan = make_plan("schoonover", settings=SMALL | settings)
    wiring, odors = draw_animal(plan.protocol, plan.model, Animal(0, 0))
    drawn = wiring["mitral_pyramidal"]
    assert drawn.weights == pytest.approx(0.03 * matrix.toarray()[drawn.sources, drawn.targets])
    assert np.array_equal(np.bincount(wiring["fbin_pyramidal"].targets), degrees)
    assert odors.latencies == pytest.approx(latencies / 1000)
    network = drift.network(plan)
    assert network["mitral_pyramidal"].transmit.delay_[:] == pytest.approx(
        delays[drawn.sources, drawn.targets] / 1000
    )
    assert network["pyramidal"].spontaneous_rate_[:] == pytest.approx(RATES)
    assert network["pyramidal"].g.dim == (b2.siemens / b2.meter**2).dim
    for name, content in plan.files().items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(content)
    assert make_plan(tmp_path / "protocol.toml").identity() == plan.identity()


@pytest.mark.parametrize(
    "text", ["{}", "rate (Hz)\n{}", "\ufeffrate\r\n{}\r\n", "Mouse 3\n\nrate\n(kHz)\n{}"]
)
@pytest.mark.parametrize("between", ["\n", "\r\n"])
def test_a_column_of_values_is_read_from_a_file(tmp_path, text, between):
    (tmp_path / "rates.csv").write_text(text.format(between.join(map(str, RATES))), "utf-8")
    given = {"values": tmp_path / "rates.csv", "unit": "kHz"}
    plan = make_plan("schoonover", settings=SMALL | {"model.pyramidal.spontaneous_rate": given})
    assert spontaneous_rates(plan.model, 0) == pytest.approx(1000 * RATES)


@pytest.mark.parametrize("protocol", ["schoonover", "rivals", "ring", "drift-sweep"])
def test_a_plan_stands_for_its_protocol(protocol):
    plan = make_plan(protocol)
    assert make_plan(plan).identity() == plan.identity()
    changed = make_plan(plan, settings={"seed": 5})
    assert changed.identity() == make_plan(protocol, settings={"seed": 5}).identity()


def at(day, **model):
    return {"interventions": [{"day": day, "model": model}]}


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"signals.rate": {}}, "means something else"),
        ({"signals.tau_m": {}}, r"lif.toml, line \d+: 'tau_m' is also a signal"),
        ({"signals.y": {}}, "multiplicative.toml defines 'y' itself"),
        ({"signals.light.to": "2 s"}, "goes from -1 s to 1 s"),
        ({"signals.light.from": "0.1 ms"}, "not a whole number of steps"),
        ({"signals.light.cells": [100]}, "cells: there is no 100"),
        ({"signals.light.population": "pyramid"}, "Did you mean 'pyramidal'"),
        ({"signals.light.groups": ["A"]}, "groups: there is no 'A'"),
        ({"signals.light.trails": [0]}, "Did you mean 'trials'"),
        ({"signals.light": [{}, {"level": "1 mV"}]}, "need the same unit"),
        (at(1, stdp={"a_plsu": 0}), "day 1: model.stdp.a_plsu: .*Did you mean 'a_plus'"),
        (at(1, stdp={"tau_plus": 20}), "should be in a unit like s"),
        (at(1, stdp={"tau_plus": "-1 ms"}), "tau_plus must"),
        (at(1, turnover={"lifetime": "1 day"}), "no such turnover"),
        (at(1, projections={"fbin_fbin": {"weight": "1 mV"}}), "'projection' and 'scale'"),
        (
            at(1, pyramidal={"neuron": {"v_rest": "-60 mV"}})
            | {"model.excitability.rule": "resting-potential"},
            "its own value",
        ),
        ({"cohorts.A.model.pyramidal.size": 3}, "cohorts.A.model.pyramidal.size: only the parts'"),
        ({f"cohorts.A.{KEY}.probability": 2}, "less than or equal to 1"),
        ({f"cohorts.A.{KEY}.weight": "1 nS"}, "should be in volt"),
        ({f"cohorts.A.{KEY}.weight": "1 Hz"}, "has the wrong unit"),
        ({"groups.a": {"redrawn": True, "tested": True}}, "cannot be tested"),
        ({"groups.a.tested": False}, "at least one group"),
        ({"responses_of": ["pyramidal", "ffin"]}, "no 'ffin' cells"),
        ({"keep.days": [3]}, "day 3 has neither"),
        ({"keep.animals": [6]}, "there is no 6"),
        ({"model.pyramidal.spontaneous_rate": "randn()*Hz"}, r"is -.* where i = \d+.*clip"),
        ({"model.pyramidal.spontaneous_rate": "rand()"}, "is in 1, but should be in s"),
        ({"model.pyramidal.spontaneous_rate": np.ones(99) * b2.Hz}, "99 numbers. It needs 100"),
        ({f"{KEY}.in_degree": "4 * j"}, "from 0 to 300"),
        ({f"{KEY}.delay": "k * ms"}, "delay: unknown name 'k'"),
        ({f"{KEY}.matrix": np.ones((300, 100)) * b2.mV}, "Divide it by its unit"),
        ({f"{KEY}.matrix": [[1, 2], [3]]}, "rows of one length"),
        ({"model.fbin.per_cell.tau_m": "tau_m * (i - 1)"}, "in a cell, but must"),
        ({"model.fbin.per_cell.tau": "i * ms"}, "Did you mean 'tau_m'"),
        ({"model.fbin.neuron.tau_m": np.ones(9000) * b2.ms}, "table per_cell"),
        ({"model.fbin.neuron": np.ones((300, 100))}, "expected a name or a file"),
        ({"trials": np.ones((300, 100))}, "should be a valid integer"),
        ({"model.drift.sigma": "x " * 9000}, "cannot read"),
        (
            {
                "model.turnover.rule": "random",
                "interventions": [{"day": 0, "model": {"turnover.share": 0}}],
            },
            r"only \[initial\] reads it",
        ),
        (
            {
                "model.stdp.pre_delay": "lag",
                "model.stdp.parameters.lag": "1 ms",
                "interventions": [{"day": 0, "model": {"stdp.lag": "20 ms"}}],
            },
            "fixed at birth",
        ),
    ],
)
def test_a_setting_that_cannot_work_is_refused_in_a_few_lines(settings, words):
    with pytest.raises(drift.InputError, match=words) as refusal:
        make_plan("schoonover", settings=SMALL | settings)
    assert len(str(refusal.value)) < 1000
