"""Text that the engine once got wrong, and a sample of generated text, against plain Brian2."""

import tomllib
from pathlib import Path

import pytest

from tests.engine import combinations
from tests.engine.differential import EXPONENTIAL, SIZES, check

CASES = Path(__file__).parents[1] / "data" / "equations"


def case(name):
    table = tomllib.loads((CASES / f"{name}.toml").read_text())
    return (EXPONENTIAL if table.pop("extends", None) else {}) | table


# Compiling is the cost, so each network holds three neurons, a synapse and perhaps a rule.
NETWORKS = [
    (["refractory-write", "refractory-dynamic", "lastspike"], "refractory-write/synapse", None),
    (
        ["temporary-overwrites", "constant-over-dt", "refractory-at-start"],
        "lesion-ignored/named",
        "temporary-overwrites/stdp",
    ),
    (
        ["parameter-mu", "not-refractory", "refractory-random"],
        "post-suffix/synapse",
        "parameter-tau-pre/stdp",
    ),
    (["modulo-assign", "shared-initial", "wrapped-line"], "clock-driven-equal-tau/synapse", None),
    (["hill-exponent", "minus-inf", "padding-sigfpe"], "synapse-integer-kept/counting", None),
]


@pytest.mark.parametrize(
    ("neurons", "synapse", "stdp"), NETWORKS, ids=["+".join(each[0]) for each in NETWORKS]
)
def test_the_cases(neurons, synapse, stdp):
    tables = {name: case(f"{folder}/neuron") for name, folder in zip(SIZES, neurons, strict=True)}
    check(tables, case(synapse), case(stdp) if stdp else None)


def test_each_step_sees_a_held_variable_as_it_is_held_on_the_fused_loop():
    neuron = {
        "equations": case("refractory-write/neuron")["equations"] + "\nseen : volt",
        "threshold": "v > -50*mV + seen",
        "reset": "v = -68*mV",
        "refractory": "5*ms",
        "each_step": "rise = v + 65*mV\nv = clip(v, -64*mV, 0*mV)\nseen += (rise - v - 65*mV)/90",
        "initial": {"v": "-65*mV"},
    }
    methods = dict(zip(SIZES, ["exact", "rk2", "euler"], strict=True))
    check({name: neuron | {"method": method} for name, method in methods.items()})


@pytest.mark.parametrize("seed", range(1))
def test_generated_combinations(seed):
    check(*combinations.draw(seed))
