"""Work out an expression in Brian2's notation for many cells at once, without Brian2."""

import ast
import operator
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np

from piriform_drift.definitions.units import UNITS, Quantity, multiply_units, si_text
from piriform_drift.errors import InputError, brief_repr, suggest

_OF_NUMBERS: dict[str, Callable[[Any], Any]] = {
    **{name: getattr(np, name) for name in ("exp", "log", "sin", "cos", "tanh", "floor", "ceil")},
    "int": np.trunc,
}
FUNCTIONS = (*_OF_NUMBERS, "abs", "sqrt", "clip", "rand", "randn")
_KEEP_THE_UNIT = {ast.Add: operator.add, ast.Sub: operator.sub, ast.Mod: operator.mod}
_DROP_THE_UNIT = {
    ast.FloorDiv: operator.floordiv,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}
_CONSTANTS = {"pi": Quantity(np.pi), "inf": Quantity(np.inf)}


def parse(text: str) -> ast.expr | None:
    try:
        return ast.parse(multiply_units(text).strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return None


def evaluate_for_each(
    text: str, names: Mapping[str, Quantity], count: int, rng: np.random.Generator
) -> Quantity:
    """Return `count` values of an expression. Those of `names` may be arrays of that length.

    >>> index = {"i": Quantity(np.arange(3.0))}
    >>> evaluate_for_each("1 ms + 2 ms * (i > 0)", index, 3, np.random.default_rng()).value
    array([0.001, 0.003, 0.003])
    """
    if (tree := parse(text)) is None:
        raise InputError(f"cannot read {brief_repr(text)} as an expression")
    try:
        with np.errstate(all="ignore"):
            result = _Evaluator(names, count, rng).value(tree)
    except RecursionError:
        raise InputError("the expression is nested too deeply") from None
    return _like(result, np.broadcast_to(result.value, count))


def _like(quantity: Quantity, value: Any) -> Quantity:
    """Return `value` in the unit of `quantity`. As an array, it overflows without raising."""
    values: Any = np.asarray(value, float)
    return Quantity(values, quantity.dimensions)


def _number(value: Any) -> Quantity:
    return _like(Quantity(1.0), value)


def _alike(*terms: Quantity) -> Quantity:
    """Return a term with the unit that all have. Zero and infinity fit any."""
    with_unit = [x for x in terms if any(x.dimensions) or not np.isin(x.value, [0, np.inf]).all()]
    if len({each.dimensions for each in with_unit}) > 1:
        raise InputError(f"units do not match: {' and '.join(map(si_text, with_unit))}")
    return (with_unit or terms)[0]


class _Evaluator:
    def __init__(self, names: Mapping[str, Quantity], count: int, rng: np.random.Generator) -> None:
        self._own, self._count, self._rng = names, count, rng

    def value(self, node: ast.expr) -> Quantity:
        match node:
            case ast.Constant(value=int() | float() as number) if abs(number) < 1e300:
                return _number(number)
            case ast.Name(id=name):
                if (
                    known := self._own.get(name) or _CONSTANTS.get(name) or UNITS.get(name)
                ) is None:
                    raise InputError(f"unknown name '{name}'. {suggest(name, self._own)}")
                return _like(known, known.value)
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                return _number(-1 if isinstance(sign, ast.USub) else 1) * self.value(operand)
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return _number(self.value(operand).value == 0)
            case ast.BoolOp(op=word, values=operands):
                join = np.logical_and if isinstance(word, ast.And) else np.logical_or
                return _number(reduce(join, [self.value(each).value for each in operands]))
            case ast.BinOp(left=left, op=sign, right=right):
                return self._of_two(type(sign), self.value(left), self.value(right))
            case ast.Compare(left=left, ops=[sign], comparators=[right]):
                return self._of_two(type(sign), self.value(left), self.value(right))
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                return self._call(name, [self.value(each) for each in arguments])
        raise InputError(f"cannot work out {brief_repr(ast.unparse(node))}")

    def _of_two(self, sign: Any, left: Quantity, right: Quantity) -> Quantity:
        if sign is ast.Mult:
            return left * right
        if sign is ast.Div:
            # Multiplying by the inverse would round 49 / 49 to just below 1.
            return _like(left * right**-1.0, left.value / right.value)
        if sign is ast.Pow and not any(right.dimensions):
            if not any(left.dimensions):
                return _number(left.value**right.value)
            if np.ndim(right.value) == 0:
                return left ** float(right.value)
        if sign in _KEEP_THE_UNIT:
            return _like(_alike(left, right), _KEEP_THE_UNIT[sign](left.value, right.value))
        if sign in _DROP_THE_UNIT:
            _alike(left, right)
            return _number(_DROP_THE_UNIT[sign](left.value, right.value))
        raise InputError("write a power as x**2, with a plain number as its exponent")

    def _call(self, name: str, arguments: list[Quantity]) -> Quantity:
        match name, arguments:
            case "rand", []:
                return _number(self._rng.random(self._count))
            case "randn", []:
                return _number(self._rng.standard_normal(self._count))
            case "clip", [x, low, high]:
                return _like(_alike(x, low, high), np.clip(x.value, low.value, high.value))
            case "abs", [x]:
                return _like(x, np.abs(x.value))
            case "sqrt", [x]:
                return x**0.5
            case _, [x] if name in _OF_NUMBERS:
                if any(x.dimensions):
                    raise InputError(f"the argument of {name} has a unit")
                return _number(_OF_NUMBERS[name](x.value))
        if name in FUNCTIONS:
            raise InputError(f"{name} has the wrong number of arguments")
        raise InputError(f"unknown function '{name}'. {suggest(name, FUNCTIONS)}")
