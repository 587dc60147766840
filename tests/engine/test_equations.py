"""Mistakes in a user's Brian2 text are reported with the file and the line."""

from pathlib import Path

import brian2 as b2
import pytest

import piriform_drift as drift
from piriform_drift.experiment.plan import make_plan
from piriform_drift.families.piriform.model.plasticity_text import PlasticityText
from piriform_drift.families.piriform.model.synapse_text import SynapseText
from piriform_drift.families.piriform.model.text import read_neuron

CASES = Path(__file__).parents[1] / "data" / "equations"
NEURON = '''equations = """
dv/dt = (v_rest - v - u + I_exc - I_inh) / tau_m : volt
du/dt = -u / (100 ms) : volt
"""
threshold = "v > -50mV"
reset = """
v = v_rest
u += 1*mV
"""
refractory = "1 ms"
[parameters]
tau_m = "15 ms"
v_rest = "-65 mV"
[initial]
v = "v_rest"
'''


def model_with(key, path, text):
    path.write_text(text)
    return make_plan("schoonover", settings={key: path}).model


@pytest.mark.parametrize(
    ("right", "wrong", "words"),
    [
        ("/ tau_m :", "/ tau_n :", "line 2: unknown name 'tau_n'. Did you mean 'tau_m'"),
        ("-u / (100 ms)", "-u / 100", "line 3: units do not match.*volt/second"),
        ("v_rest - v - u", "v_rest - v - 3", "line 2: units do not match"),
        ("(100 ms) : volt", "(100 ms)", "line 3: an equation ends with its unit"),
        ("(100 ms) : volt", "(100 ms : volt", "line 3: "),
        ("v > -50mV", "w > -50mV", "line 5: unknown name 'w'"),
        ("v > -50mV", "v + 50mV", "line 5: expected a condition"),
        ("u += 1*mV", "u += 1", "line 8: units do not match"),
        ("\nv = v_rest", "\nV_m = v_rest", "line 7: unknown name 'V_m'"),
        ("u += 1*mV", "tau_m = 1*ms", "line 8: 'tau_m' is a parameter"),
        ('"1 ms"', '"1 mV"', "line 10: units do not match"),
        ('v = "v_rest"', 'x = "v_rest"', "line 15: unknown name 'x'"),
        (" + I_exc - I_inh", "", "line 1: the equations never use 'I_exc'"),
        ("tau_m : volt", "tau_m : volt (unless refactory)", "line 2: .*'unless refractory'"),
        ("-u / (100 ms)", "-u^2 / (100 ms)", "line 3: write a power as"),
        ("du/dt = -u", "dI_exc/dt = -u", "line 3: 'I_exc' is defined already"),
        ("v > -50mV", "v > -50mV + mV*sqrt(ms)*xi", "line 5: 'xi' belongs in a differential"),
        ("du/dt = -u / (100 ms)", "u = mV*randn()", "line 3: .*needs the flag .constant over dt"),
        ("du/dt = -u / (100 ms)", "u = v/10", "line 8: 'u' is given by its equation"),
        ("du/dt = -u / (100 ms) : volt", "u : volt (shared)", "line 8: 'u' is shared"),
        ("du/dt = -u / (100 ms) : volt", "u = v : volt (shared)", "line 3: .*cannot depend on 'v'"),
        ("du/dt = -u / (100 ms) : volt", "u : volt (linked)", "line 3: linked .* not supported"),
        ("u += 1*mV", "u = (rand() - rand())*mV", "line 8: .*more than one call of rand"),
        ("u += 1*mV", "u >>= 1", "line 8: expected an assignment"),
    ],
)
def test_a_mistake_in_a_neuron(tmp_path, right, wrong, words):
    model = model_with("model.fbin.neuron", tmp_path / "my.toml", NEURON.replace(right, wrong))
    with pytest.raises(drift.InputError, match=f"my.toml, {words}"):
        read_neuron(model.fbin.neuron, SynapseText.read(model.synapse))


def test_a_synapse_must_define_both_currents(tmp_path):
    text = 'extends = "exponential"\nequations = "dI_exc/dt = -I_exc / tau_exc : volt"'
    model = model_with("model.synapse", tmp_path / "my.toml", text)
    with pytest.raises(drift.InputError, match=r"my.toml, line 2: .*must define 'I_inh'"):
        SynapseText.read(model.synapse)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ('per_synapse = "delay : second"', "no delays of their own"),
        ('per_synapse = "g_post = J : volt (summed)"', "needs the line 'g : volt'"),
        ('per_synapse = "dx/dt = -x**2/ms : 1 (event-driven)"', "Cannot solve .* as event-driven"),
        ('on_excitatory = "I_exc += v_pre"', "mitral cells of mitral_pyramidal have no 'v'"),
        ('on_inhibitory = "v_pre += J"', "'v_pre' cannot be changed here"),
        ('on_inhibitory = "J *= 2"', "'J' cannot be changed here"),
    ],
)
def test_what_a_synapse_cannot_do(tmp_path, line, words):
    (tmp_path / "my.toml").write_text(f'extends = "exponential"\n{line}')
    with pytest.raises(drift.InputError, match=f"my.toml, line 2: .*{words}"):
        drift.network("piriform-small", settings={"model.synapse": tmp_path / "my.toml"})


def test_a_synapse_cannot_change_a_potential_that_the_neuron_lacks():
    settings = {
        "model.synapse": CASES / "refractory-write" / "synapse.toml",
        "model.fbin.neuron": CASES / "temporary-overwrites" / "neuron.toml",
    }
    with pytest.raises(drift.InputError, match=r"synapse.toml, line 4: .*not define 'v' in volt"):
        drift.network("piriform-small", settings=settings)


def test_gsl_methods_are_refused():
    settings = {"model.pyramidal.neuron": CASES / "gsl" / "neuron.toml"}
    with pytest.raises(drift.InputError, match="toml, line 5: GSL methods are not supported"):
        drift.network("piriform-small", settings=settings)


def test_initial_values_come_after_those_that_they_use(tmp_path):
    text = NEURON.replace('v = "v_rest"', 'v = "v_rest + u"\nu = "i*mV"')
    (tmp_path / "my.toml").write_text(text)
    b2.prefs.codegen.target = "numpy"
    network = drift.network("piriform-small", settings={"model.fbin.neuron": tmp_path / "my.toml"})
    assert network["fbin"].v_[:3] == pytest.approx([-0.065, -0.064, -0.063])


def test_a_weight_can_be_multiplied_by_a_sum(tmp_path):
    text = 'extends = "multiplicative"\non_post = "J *= 1 + x_pre"'
    model = model_with("model.stdp.rule", tmp_path / "my.toml", text)
    assert PlasticityText.read(model.stdp).on_post == "J *= (1 + stdp_x_pre)"


def test_a_trace_needs_its_side(tmp_path):
    text = 'extends = "multiplicative"\non_post = "J += mu * x"'
    model = model_with("model.stdp.rule", tmp_path / "my.toml", text)
    with pytest.raises(drift.InputError, match=r"my.toml, line 2: unknown name 'x'"):
        PlasticityText.read(model.stdp)


def test_a_method_that_does_not_fit_is_refused_before_compiling(tmp_path, cli):
    nonlinear = NEURON.replace("-u / (100 ms)", "-u * v / mV / (100 ms)")
    (tmp_path / "my.toml").write_text('method = "exact"\n' + nonlinear)
    arguments = ["--out", tmp_path / "run", "--set", f"model.ffin.neuron={tmp_path / 'my.toml'}"]
    message = cli("run", "schoonover", *arguments, expect=2).stderr
    assert "my.toml, line 1: the method 'exact' does not fit these equations; try 'rk4'" in message
    assert not (tmp_path / "run").exists()


def test_show_checks_a_drift_rule_without_a_compiler(tmp_path, monkeypatch):
    monkeypatch.setenv("CXX", "no-such-compiler")
    (tmp_path / "my.toml").write_text('extends = "gmr"\nupdate = "J += sigma * randn()"')
    with pytest.raises(drift.InputError, match=r"my.toml, line 2: units do not match"):
        drift.show(tmp_path / "my.toml")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('equations = "dw/dt = -w / tau : volt"\n[parameters]\ntau = "1 day"', "never changes"),
        ('[parameters]\nsigma = "4e-4 /sqrt(s)"', "never changes"),
        ('update = "J = mu * sin(t / day)"', "line 1: unknown name 't'"),
        ('update = "J = mu; mu *= 2"', "line 1: 'mu' cannot be changed"),
        ('update = "x += 1; J = mu * x"\nequations = "x : 1 (shared)"', "line 2: .*shared"),
    ],
)
def test_a_drift_rule_that_would_mislead_is_refused(tmp_path, text, words):
    (tmp_path / "my.toml").write_text(text)
    with pytest.raises(drift.InputError, match=f"my.toml.*{words}"):
        drift.show("schoonover", settings={"model.drift.rule": tmp_path / "my.toml"})


def test_show_reads_a_file_of_stdp_and_one_of_bare_drift(tmp_path):
    (tmp_path / "stdp.toml").write_text('extends = "multiplicative"\non_post = "J += mu * x"')
    with pytest.raises(drift.InputError, match="line 2: unknown name 'x'"):
        drift.show(tmp_path / "stdp.toml")
    text = 'equations = "dJ/dt = (mu - J) / tau : volt"\n[parameters]\ntau = "9 day"'
    (tmp_path / "drift.toml").write_text(text)
    assert "model.drift.tau" in str(drift.show(tmp_path / "drift.toml"))
