"""What lasts from one session to the next, against closed forms; and what is refused."""

import brian2 as b2
import numpy as np
import pytest

import piriform_drift as drift
from piriform_drift.between_days.simulation import DriftSimulation
from piriform_drift.experiment.plan import make_plan
from piriform_drift.families.piriform.model.circuit import read_circuit
from piriform_drift.families.piriform.model.structure import circuit_parts
from piriform_drift.families.piriform.studies.keep import read_snapshot
from tests.small import QUIET, SMALL

DAY = 86400


def tonic(drive, refractory, more=""):
    return {
        "equations": f"dv/dt = (-65*mV + ({drive})*mV - v + I_exc - I_inh) / (20*ms) : volt "
        f"(unless refractory)\n{more}",
        "threshold": "v > -50*mV",
        "reset": "v = -65*mV",
        "refractory": refractory,
        "method": "euler",
        "initial": {"v": "-65*mV"},
    }


def from_all(weight, **parts):
    return {"probability": 1, "weight": weight, "weight_spread": 0, **parts}


SLOPED = tonic("13.1 + 0.93*i", "3 ms", "slope = 1 / (1 + abs((v + 50*mV) / mV))**2 : 1")
BY_SLOPE = {
    "per_synapse": "dz/dt = -z/(10*ms) : 1 (clock-driven)\n"
    "dJ/dt = mu*z*(slope_post - 0.1)/(100*ms) : volt (clock-driven)",
    "on_pre": "z += 1",
    "method": "euler",
    "continuous": True,
}
# A timestamp and a trace that say the same. Only their difference changes the weight.
TIMESTAMP = {
    "per_synapse": "t_arrival : second\ndx/dt = -x/(20*ms) : 1 (event-driven)\npaired : 1",
    "on_pre": "t_arrival = t\nx = 1",
    "on_post": "paired += x\nJ += mu*(exp((t_arrival - t)/(20*ms)) - x)",
    "initial": {"t_arrival": "-1e4*second"},
    "continuous": True,
}
MODEL = {
    "extends": "piriform-small",
    "drift": {"rule": "none"},
    "stdp": {"rule": "none"},
    "populations": {
        "src": {"size": 4, "inhibitory": False, "neuron": tonic("17 + 1.37*i", "2 ms")},
        "aaa": {"size": 3, "inhibitory": False, "neuron": SLOPED},
        "zzz": {"size": 3, "inhibitory": False, "neuron": SLOPED},
        "out": {"size": 3, "inhibitory": False, "neuron": "lif"},
    },
    "projections": {
        "src_aaa": from_all("1 mV", stdp=BY_SLOPE),
        "src_zzz": from_all("1 mV", stdp=BY_SLOPE),
        "src_fbin": from_all("1 mV", stdp={"on_pre": "J += 0.03*(-mu - J)", "continuous": True}),
        "src_out": from_all(
            "60 mV",
            synapse={
                "equations": "I_exc : volt",
                "per_synapse": "ds/dt = -s/(2*ms) : 1 (clock-driven)\n"
                "I_exc_post = J*s : volt (summed)",
                "on_excitatory": "s += 1",
            },
            stdp={
                "per_synapse": "dc/dt = -awake*c*c/second : 1 (clock-driven)",
                "on_pre": "c += 1",
                "continuous": True,
            },
        ),
        "mitral_pyramidal": {"stdp": TIMESTAMP},
        "pyramidal_pyramidal": {
            "probability": 1,
            "weight": "0.1 mV",
            "delay": "(1 + 3*rand())*ms",
            "stdp": {
                "per_synapse": "dtag/dt = -tag/day : 1 (event-driven)",
                "initial": {"tag": 4},
            },
            "turnover": {
                "equations": "age : second",
                "update": "age += dt",
                "dies": "age > 0*day and rand() < 1 - exp(-dt / (day * (1 + tag**2)))",
                "step": "1 day",
            },
        },
    },
}
PROTOCOL = {
    "odors": 1,
    "trials": 2,
    "burn_in": 0,
    "primary_cells": False,
    "trial": {"baseline": "0.5 s", "odor": "0.5 s", "windows": 1},
    "test_days": [0, 1, 3],
    "stdp": True,
    "responses_of": ["pyramidal", "out"],
    "keep": {"days": [0, 1, 3], "spikes": ["src"]},
}


@pytest.fixture(scope="module")
def result():
    """One network holds all these cases, since compiling is the cost."""
    return drift.run(PROTOCOL, model=MODEL, animals=1, **QUIET)


def test_a_timestamp_ages_through_the_night_as_a_trace_does(result):
    first, last = (result.weights("mitral_pyramidal", day=day) for day in (0, 3))
    assert last.paired.mean() > 0.1
    assert last.weight.values == pytest.approx(first.weight.values, rel=1e-6)
    assert DAY < last.t_arrival.max() < DAY + 2


def test_synapses_see_their_cells_after_the_step_whatever_their_names(result):
    """Plain Brian2 gives 1.3242 with its own names, and 1.2580 if the synapses come first."""
    for name in ("src_aaa", "src_zzz"):
        assert result.weights(name, day=1).weight.mean() == pytest.approx(1.3242e-3, abs=5e-8)


def test_a_nonlinear_rule_leaves_the_synapse_exact(result):
    """Plain Brian2 gives 34 Hz without the rule, and 30 Hz with Euler's method."""
    assert result.responses_of("out")["response"].sel(day=0).mean() == pytest.approx(34)


def test_a_weight_keeps_its_value_below_zero(result):
    cells = np.concatenate([result.spikes("src", day=day).cell for day in (0, 1)])
    weights = result.weights("src_fbin", day=3)
    expected = -1 + 2 * 0.97 ** np.bincount(cells)[weights.source]
    assert expected.max() < 0
    assert weights.weight.values == pytest.approx(1e-3 * expected)


def test_turnover_reads_a_tag_that_fades_between_its_steps(result):
    first, last = (result.weights("pyramidal_pyramidal", day=day) for day in (0, 3))
    survived = (first.weight == last.weight).values
    expected = np.exp(-sum(1 / (1 + (4 * np.exp(-day)) ** 2) for day in range(3)))
    error = 4 * np.sqrt(expected * (1 - expected) / survived.size)
    assert survived.mean() == pytest.approx(expected, abs=error)
    # A tag that did not fade within the two days between the last sessions would spare more.
    unfaded = np.exp(-1 / 17 - 2 / (1 + (4 / np.e) ** 2))
    assert unfaded - expected > 2 * error
    ages = -np.log(last.tag.values / 4)
    assert ages[survived] == pytest.approx(3)
    assert set(ages[~survived].round(6)) == {0, 1, 2}
    # A new synapse has a source and a delay of its own.
    for name in ("source", "delay"):
        same = (first[name] == last[name]).values
        assert same[survived].all()
        assert same[~survived].mean() < 0.3


def test_linear_equations_between_days_are_exact_beside_other_equations():
    rule = {
        "equations": """
            dJ/dt = -J/tau : volt
            dnoisy/dt = -noisy/tau + sqrt(2/tau)*xi : 1
            dlogistic/dt = logistic*(1 - logistic)/day : 1
            """,
        "parameters": {"tau": "12 hour"},
    }
    turnover = {"equations": "dwear/dt = -wear**2/day : 1", "dies": "wear > 1"}
    settings = {"model.drift.rule": rule, "model.turnover.rule": turnover}
    model = make_plan("schoonover", settings=settings).model
    with DriftSimulation(model.drift, "volt", model.turnover) as simulation:
        later = simulation.advance(simulation.start(np.ones(50_000), 1.0, 0), DAY, 1)
    assert later.values == pytest.approx(np.exp(-2))
    # Euler's method would give 1.33.
    assert later.variables["noisy"].var() == pytest.approx(1 - np.exp(-4), rel=4 / np.sqrt(25_000))


def test_homeostasis_brings_each_cell_to_its_target():
    def rates(changes):
        settings = SMALL | {"model.drift.rule": "none", "test_days": [0, 40], "odors": 2}
        settings |= {"groups.daily.exposures": [{"from": 1}], "primary_cells": False}
        settings |= {"model.excitability.rule": "homeostasis", "trials": 10} | changes
        data = drift.run("schoonover", settings=settings, animals=1, **QUIET).responses
        both = (data["response"].mean("window") + data["baseline"]) / 2
        return both.mean(["animal", "stimulus", "trial"]).values

    control = rates({"model.excitability.gain": 0})
    first, last = rates({"model.excitability.target": "2 Hz"})
    # With no rate to go by, the rule stands still in the burn-in.
    assert np.array_equal(first, control[0])
    assert np.median(last) == pytest.approx(2, rel=0.1)
    assert np.median(control[1]) != pytest.approx(2, rel=0.1)
    assert np.median(abs(last - 2)) < 0.5 * np.median(abs(control[1] - 2))


def test_homeostasis_corrects_once_for_each_session_however_the_gap_is_divided():
    def thresholds(changes):
        settings = SMALL | {"model.drift.rule": "none", "model.excitability.rule": "homeostasis"}
        settings |= {"keep.days": [8], "odors": 1, "primary_cells": False} | changes
        result = drift.run("schoonover", settings=settings, animals=1, **QUIET)
        return read_snapshot(result.details(), 0, 8, None)["pyramidal.v_th"][0]

    whole = thresholds({})
    assert whole.std() > 1e-4
    idle = [{"day": k, "model": {"pyramidal.neuron.v_min": f"{-75 - k} mV"}} for k in (0.5, 3)]
    assert thresholds({"interventions": idle}) == pytest.approx(whole, abs=1e-7)


def cortex_of(settings):
    return make_plan("cohorts", settings=settings).study.blueprints()[0].build()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('per_synapse = "dw/dt = x_pre/ms - w/second : 1"', "line 2: 'w' lasts.*reads 'x_pre'"),
        ('per_synapse = "dw/dt = sin(t/hour)/second : 1"', "line 2: 'w' lasts.*reads 't'"),
        ('per_synapse = "dw/dt = -w**2/second : 1"', "line 2: 'w' lasts.*'night_step'"),
        ('per_synapse = "w : 1"\non_pre = "w = t_in_timesteps"', "line 3: t_in_timesteps restarts"),
    ],
)
def test_an_equation_with_no_meaning_at_night_is_refused(tmp_path, text, words):
    (tmp_path / "my.toml").write_text(f'extends = "multiplicative"\n{text}')
    with pytest.raises(drift.InputError, match=f"my.toml, {words}"):
        cortex_of({"model.stdp.rule": tmp_path / "my.toml"})


def test_a_neurons_lasting_variable_cannot_follow_its_potential_at_night():
    equations = "dv/dt = (v_rest - v + I_exc)/tau_m : volt\ndu/dt = (v - u)/hour : volt (lasting)"
    with pytest.raises(drift.InputError, match=r"'u' lasts.*reads 'v'.*'awake'"):
        cortex_of({"model.fbin.neuron": equations})


def test_two_parts_cannot_share_a_time_that_they_count_differently():
    equations = "dv/dt = (v_rest - v + I_exc)/tau_m : volt\nfired : second"
    settings = {"model.pyramidal.neuron": {"equations": equations, "reset": "fired = t"}}
    rule = {"per_synapse": "since : second", "on_pre": "since = t - fired_post"}
    with pytest.raises(drift.InputError, match="reads the time 'fired'"):
        cortex_of(settings | {"model.stdp.rule": rule})


def test_a_session_cannot_outlast_the_gap_to_the_next():
    settings = {"model.stdp.rule": "inhibitory", "test_days": [0, 0.001]}
    with pytest.raises(drift.InputError, match=r"lasts 448 s, but the next begins after 86\.4 s"):
        make_plan("schoonover", settings=settings)


@pytest.mark.parametrize(
    ("key", "text", "words"),
    [
        ("model.synapse.on_inhibitory", "I_inh += 0*mV", "'I_inh' is a sum"),
        ("model.synapse.on_inhibitory", "I_inh_post = 0*mV", "'I_inh_post' is a sum"),
        ("model.fbin.neuron.reset", "v = v_reset; I_inh *= 0.5", "'I_inh' is a sum"),
    ],
)
def test_nothing_may_change_a_sum(key, text, words):
    synapse = {
        "equations": "I_exc : volt\nI_inh : volt",
        "per_synapse": "I_inh_post = 0.01*J : volt (summed)",
        "on_inhibitory": "",
    }
    with pytest.raises(drift.InputError, match=words):
        drift.network("piriform-small", settings={"model.synapse": synapse, key: text})


def test_noise_in_a_rules_traces_leaves_the_neuron_exact():
    traces = "dx/dt = -x/tau_plus + xi/sqrt(tau_plus) : 1\ndy/dt = -y/tau_minus : 1"
    model = make_plan("cohorts", settings={"model.stdp.traces": traces}).model
    cell = read_circuit(**circuit_parts(model, learns=True)).cells["pyramidal"]
    assert cell.linear_system.names == ["I_exc", "I_inh", "v"]
    assert cell.apart[0][1].diff_eq_names == {"stdp_x", "stdp_y"}


def test_the_order_of_a_step_follows_the_model_file_and_not_the_names():
    def order(first, second):
        cells = {"size": 2, "inhibitory": False, "neuron": "lif"}
        model = {"extends": "piriform-small", "populations": {first: cells, second: cells}}
        model["projections"] = {f"{x}_fbin": from_all("1 mV") for x in (first, second)}
        runners = [x for x in drift.network(model).sorted_objects if not isinstance(x, b2.Synapses)]
        names = [x.name for x in runners if not isinstance(x, b2.NeuronGroup)]
        return [name.replace(first, "1").replace(second, "2") for name in names]

    assert order("aaa", "zzz") == order("zzz", "aaa")
