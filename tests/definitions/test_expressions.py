"""Expressions for each cell, against Python's own arithmetic on Brian2's quantities."""

from contextlib import suppress

import brian2 as b2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from piriform_drift.definitions.expressions import evaluate_for_each
from piriform_drift.definitions.units import Quantity, parse_quantity
from piriform_drift.errors import InputError

INDEX = np.arange(5.0)


def evaluate(text):
    return evaluate_for_each(text, {"i": Quantity(INDEX)}, 5, np.random.default_rng(0))


def combined(inner):
    forms = ["({} + {})", "({} - {})", "({} * {})", "({} / (1 + abs({})))", "({} % 3 + {} // 2)"]
    forms += ["clip({}, 0, 1 + abs({}))", "(tanh({}) - {}**2)", "(1.0 * ({} > {}))"]
    return st.builds(str.format, st.sampled_from(forms), inner, inner)


NUMBERS = st.recursive(st.sampled_from(["i", "2", "0.5", "-1.5", "pi"]), combined, max_leaves=8)


@given(st.integers(1, 200))
def test_a_whole_quotient_is_exact(count):
    assert evaluate(f"i * {count} / {count}").value.tolist() == INDEX.tolist()


@given(NUMBERS, NUMBERS)
def test_an_expression_has_the_values_that_brian2s_quantities_give(first, second):
    text = f"{first} * ms + {second} * mV / (2 * volt / second)"
    expected = eval(text, vars(b2) | {"i": INDEX, "abs": abs})
    found = evaluate(text)
    assert found.dimensions == parse_quantity("s").dimensions
    assert found.value == pytest.approx(np.broadcast_to(np.asarray(expected), 5), abs=1e-15)


@given(
    st.lists(
        st.sampled_from([*"i()+-*/%<,.09^[ ", "**", "ms", "rand", "exp", "clip", "not "]),
        max_size=9,
    )
)
def test_any_text_gives_values_or_a_refusal(tokens):
    with suppress(InputError):
        assert evaluate("".join(tokens)).value.shape == (5,)


def test_each_call_draws_anew_for_each_cell():
    assert len(set(evaluate("rand() - rand() + randn()").value)) == 5


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1 ms + i", "units do not match"),
        ("exp(i * ms)", "has a unit"),
        ("i^2", r"x\*\*2"),
        ("rnd()", "Did you mean 'rand'"),
        ("__import__('os')", "cannot work out"),
        ("i.real", "cannot work out"),
    ],
)
def test_a_mistake_is_named(text, words):
    with pytest.raises(InputError, match=words):
        evaluate(text)
