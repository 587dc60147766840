"""Quantities written as text, such as ``15 ms`` or ``4.5e-4 /sqrt(s)``.

Brian2 has a unit system, but stored runs must open without importing it.
"""

import ast
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from piriform_drift.errors import InputError, brief_repr, suggest

#: Exponents of the SI base units, in this order.
BASE_UNITS = ("m", "kg", "s", "A", "K", "mol")
Dimensions = tuple[float, ...]
DAY = 86400.0


@dataclass(frozen=True)
class Quantity:
    """A value in SI units, with its exponents of `BASE_UNITS`."""

    value: float
    dimensions: Dimensions = (0.0,) * len(BASE_UNITS)

    def __mul__(self, other: "Quantity") -> "Quantity":
        exponents = zip(self.dimensions, other.dimensions, strict=True)
        return Quantity(self.value * other.value, tuple(a + b for a, b in exponents))

    def __pow__(self, power: float) -> "Quantity":
        # Adding zero turns -0.0 into 0.0, so that equal units also print alike.
        return Quantity(self.value**power, tuple(a * power + 0.0 for a in self.dimensions))


def _unit(value: float = 1.0, **exponents: float) -> Quantity:
    return Quantity(value, tuple(float(exponents.get(base, 0)) for base in BASE_UNITS))


_PREFIXES = {"p": 1e-12, "n": 1e-9, "u": 1e-6, "m": 1e-3, "c": 1e-2, "k": 1e3, "M": 1e6, "G": 1e9}
_PREFIXABLE = {
    ("s", "sec", "second", "seconds"): _unit(s=1),
    ("Hz", "hertz"): _unit(s=-1),
    ("V", "volt"): _unit(m=2, kg=1, s=-3, A=-1),
    ("A", "amp", "ampere"): _unit(A=1),
    ("S", "siemens"): _unit(m=-2, kg=-1, s=3, A=2),
    ("F", "farad"): _unit(m=-2, kg=-1, s=4, A=2),
    ("ohm", "Ohm"): _unit(m=2, kg=1, s=-3, A=-2),
    ("coulomb",): _unit(s=1, A=1),
    ("m", "metre", "meter"): _unit(m=1),
    ("M", "molar"): _unit(1e3, m=-3, mol=1),
    ("mol", "mole"): _unit(mol=1),
    ("K", "kelvin"): _unit(K=1),
}
UNITS = {
    prefix + name: Quantity(factor) * unit
    for names, unit in _PREFIXABLE.items()
    for name in names
    for prefix, factor in {"": 1.0, **_PREFIXES}.items()
} | {
    name: _unit(seconds, s=1)
    for seconds, names in {
        60.0: "min minute minutes",
        3600.0: "h hour hours",
        DAY: "day days",
    }.items()
    for name in names.split()
}

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_TYPOGRAPHY = str.maketrans({"−": "-", "\xa0": " ", "\u202f": " ", "µ": "u", "\u03bc": "u"})
_JUXTAPOSED = re.compile(rf"(?<![\w.])((?>{_NUMBER}))[ \t]*([A-Za-z]+)\b((?:\*\*-?{_NUMBER})?)")


def multiply_units(text: str) -> str:
    """Write the product that is implied between a number and a unit.

    >>> multiply_units("v > -50 mV and t > 15ms")
    'v > -(50*mV) and t > (15*ms)'
    """

    def product(match: re.Match[str]) -> str:
        number, name, power = match.groups()
        return f"({number}*{name}{power})" if name in UNITS else match[0]

    return _JUXTAPOSED.sub(product, text.translate(_TYPOGRAPHY))


def parse_quantity(text: object, names: Mapping[str, Quantity] = {}) -> Quantity:
    """Read a number with an optional unit, or arithmetic on such numbers and on `names`.

    >>> parse_quantity("15 ms") == parse_quantity("15*ms") == parse_quantity("15ms")
    True
    """
    if isinstance(text, Quantity):
        return text
    if isinstance(text, bool) or not isinstance(text, str | int | float | np.number):
        advice = ""
        if isinstance(text, list) or (isinstance(text, dict) and "values" in text):
            advice = ". Values that differ between cells go into their population's table per_cell"
        raise InputError(f"expected a quantity such as '15 ms', not {brief_repr(text)}{advice}")
    expression = str(text).translate(_TYPOGRAPHY).replace("^", "**").strip()
    expression = re.sub(rf"^([-+]?(?>{_NUMBER}))\s*(?=[A-Za-z])", r"\1*", expression)
    try:
        quantity = _evaluate(ast.parse(multiply_units(expression), mode="eval").body, names)
    except InputError:
        raise
    except (SyntaxError, ArithmeticError, ValueError, RecursionError, MemoryError):
        hint = " Write decimals with a point." if "," in expression else ""
        raise InputError(
            f"cannot read {brief_repr(text)} as a quantity such as '15 ms'.{hint}"
        ) from None
    if not isinstance(quantity.value, float) or not math.isfinite(quantity.value):
        raise InputError(f"{text!r} is not a finite number")
    # Rounding makes 0.015 s and 15 ms the same number.
    return Quantity(float(f"{quantity.value:.15g}"), quantity.dimensions)


def _evaluate(node: ast.expr, names: Mapping[str, Quantity]) -> Quantity:
    def value(inner: ast.expr) -> Quantity:
        return _evaluate(inner, names)

    match node:
        case ast.Name(id=name) if name in names:
            return names[name]
        case ast.Constant(value=int() | float() as number):
            return Quantity(float(number))
        case ast.Name(id="pi"):
            return Quantity(math.pi)
        case ast.Name(id=name) if name in UNITS:
            return UNITS[name]
        case ast.Name(id="nan" | "inf" as name):
            return Quantity(float(name))
        case ast.Name(id=name):
            common = ("ms", "second", "day", "mV", "volt", "Hz", "nS", "pA", "pF", "Mohm")
            choices = [*common, *(each.removeprefix("_") for each in names)]
            what = "a unit or a parameter" if names else "a unit"
            raise InputError(f"'{name}' is not {what}. {suggest(name, choices)}")
        case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
            return Quantity(-1.0 if isinstance(sign, ast.USub) else 1.0) * value(operand)
        case ast.BinOp(op=ast.Mult(), left=left, right=right):
            return value(left) * value(right)
        case ast.BinOp(op=ast.Div(), left=left, right=right):
            return value(left) * value(right) ** -1
        case ast.BinOp(op=ast.Pow(), left=left, right=right):
            return value(left) ** value(right).value
        case ast.BinOp(op=ast.Add() | ast.Sub() as sign, left=left, right=right) if names:
            first, second = value(left), value(right)
            if first.dimensions != second.dimensions:
                raise InputError("the terms of a sum have different units")
            change = second.value if isinstance(sign, ast.Add) else -second.value
            return Quantity(first.value + change, first.dimensions)
        case ast.Call(func=ast.Name(id="exp" | "log" as name), args=[argument]) if names:
            if any(value(argument).dimensions):
                raise InputError(f"the argument of {name} has a unit")
            return Quantity(getattr(math, name)(value(argument).value))
        case ast.Call(func=ast.Name(id="sqrt"), args=[argument]):
            return value(argument) ** 0.5
    raise SyntaxError


def si_text(quantity: Quantity) -> str:
    """Write the SI unit of `quantity`, as `parse_quantity` reads it.

    >>> si_text(parse_quantity("3 mV/ms")), si_text(parse_quantity(2))
    ('V*s**-1', '1')
    """
    powers = dict(zip(BASE_UNITS, quantity.dimensions, strict=True))
    # The kilogram is no unit of the parser, so its power is carried by the volt.
    volts = powers.pop("kg")
    for unit, power in {"m": 2, "s": -3, "A": -1}.items():
        powers[unit] -= power * volts
    units = [u if p == 1 else f"{u}**{p:g}" for u, p in {"V": volts, **powers}.items() if p]
    return "*".join(units) or "1"


def unit_symbol(quantity: Quantity) -> str:
    """Return the SI unit of `quantity` as a label, which is empty for a plain number."""
    symbols = [
        name for name in ("V", "A", "S", "Hz") if UNITS[name].dimensions == quantity.dimensions
    ]
    return symbols[0] if symbols else si_text(quantity) if any(quantity.dimensions) else ""


def in_units_of(example: object, given: object) -> Quantity:
    """Read `given` as a quantity of the same kind as `example`.

    A bare number is accepted where it cannot be misread: if it is zero, or if `example` is
    itself written in SI units.

    >>> in_units_of("1.5 Hz", 3).value
    3.0
    """
    wanted, quantity = parse_quantity(example), parse_quantity(given)
    if quantity.dimensions == wanted.dimensions:
        return quantity
    if not any(quantity.dimensions):
        written = re.match(rf"\s*([-+]?{_NUMBER})", str(example))
        if quantity.value == 0 or (written and float(written[1]) == wanted.value != 0):
            return Quantity(quantity.value, wanted.dimensions)
        raise InputError(f"{given!r} needs a unit, as in {example!r}")
    if not any(wanted.dimensions):
        raise InputError(f"{given!r} has the wrong unit: expected a plain number")
    raise InputError(f"{given!r} has the wrong unit: expected one like that of {example!r}")


def with_unit_of(example: object, given: object) -> object:
    """Check `given` as `in_units_of` does, and write the unit after a bare number."""
    if in_units_of(example, given).dimensions == parse_quantity(given).dimensions:
        return given
    return re.sub(rf"^\s*[-+]?{_NUMBER}", str(given), str(example))
