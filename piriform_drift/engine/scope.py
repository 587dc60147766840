"""The names that a part's text may use, and errors that say where the text was written."""

import ast
import copy
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Self

import brian2 as b2

from piriform_drift.definitions.schema import Part
from piriform_drift.definitions.text import Origin
from piriform_drift.definitions.units import BASE_UNITS, UNITS, Quantity, parse_quantity
from piriform_drift.engine import brian2_internals as internals
from piriform_drift.engine.inputs import Input
from piriform_drift.engine.names import code_name, names_in, substitute
from piriform_drift.errors import InputError, suggest

#: What the code calls ``awake``. The code of a night has 0 in its place.
AWAKE = "engine_awake"
#: The time at which the session began, counted from the animal's first.
MORNING = "engine_morning"
TIMES = ("t", "lastspike", "lastspike_pre", "lastspike_post")
LASTING = "lasting"
#: Units of time that Brian2 lacks, and `AWAKE`. Every group takes this as its namespace.
NAMESPACE = {name: UNITS[name].value * b2.second for name in ("minute", "hour", "day")}
NAMESPACE[AWAKE] = 1.0
BUILT_IN = {"t": b2.second, "dt": b2.second, "i": 1, "N": 1, "t_in_timesteps": 1}
RANDOM_FUNCTIONS = {"rand", "randn", "poisson"}
PER_STEP = "constant over dt"
NOISE = re.compile(r"xi(_\w+)?")
_INTEGERS = re.compile(r"i|j|N|N_(pre|post|incoming|outgoing)|t_in_timesteps")
_THE_SAME_FOR_ALL = ("t", "dt", "N", "t_in_timesteps")
_BASE_UNIT_NAMES = ("metre", "kilogram", "second", "amp", "kelvin", "mole")


def dimensions_of(quantity: Quantity) -> Any:
    exponents = zip(BASE_UNITS, quantity.dimensions, strict=True)
    powers = {unit: int(power) if power == int(power) else power for unit, power in exponents}
    return internals.get_or_create_dimension(**powers)


def input_equation(given: Input) -> internals.SingleEquation:
    """Return the declaration of an input, under its name in the code."""
    is_number = given.unit not in ("boolean", "integer")
    return internals.SingleEquation(
        internals.PARAMETER,
        given.in_code,
        dimensions_of(parse_quantity(given.unit if is_number else 1)),
        internals.BOOLEAN if given.unit == "boolean" else "float",
        flags=["constant", "shared"] if given.shared else ["constant"],
    )


def with_units(part: Part) -> dict[str, b2.Quantity]:
    """Return the parameters of `part` as Brian2 quantities, for use as a namespace."""
    return {k: b2.Quantity(q.value, dim=dimensions_of(q)) for k, q in part.parameters.items()}


class Scope:
    """The names known to one part so far: its own, and those that the network supplies.

    Attributes
    ----------
    renamed
        What the code calls each name, where that may differ from how the part writes it.
    lasting
        The variables that keep their values from one session to the next, as they were written.
    summed
        The names that stand for sums over synapses, which no statement may change.
    """

    def __init__(self, part: Part, supplied: Mapping[str, Any] = {}, prefix: str = "") -> None:
        self.part = part
        self.renamed = {name: code_name(part, name, prefix) for name in part.parameters}
        self._prefix = prefix
        self._variables: dict[str, Any] = {}
        #: The equations behind the known variables, as they were written.
        self._equations: dict[str, internals.SingleEquation] = {}
        #: For each name that the part itself gave, the field and the line that did.
        self._own: dict[str, tuple[str, str]] = {}
        self._offered: set[str] = set()
        for name, quantity in with_units(part).items():
            self._own[name] = f"parameters.{name}", f"{name} ="
            with self.blame(*self._own[name]):
                b2.Equations.check_identifier(name)
            dimensions = b2.get_dimensions(quantity)
            self._variables[name] = internals.Constant(name, float(quantity), dimensions)
        self._supplied = set(supplied)
        self.supply({**BUILT_IN, **supplied})
        self.lasting: set[str] = set()
        self.summed: set[str] = set()
        self.inputs: dict[str, Input] = getattr(part, "inputs", {})
        for name, given in self.inputs.items():
            self._define(name, input_equation(given))
            self.renamed[name] = given.in_code

    @property
    def keeps_time(self) -> bool:
        return "t" in self.renamed

    def keep_time(self) -> None:
        """Let the part's time go on through the nights, so that it may store a time for later."""
        for name in TIMES:
            self.renamed.setdefault(name, f"({name} + {MORNING})")
        self.forget("t_in_timesteps")  # It would overflow within two weeks.
        self.offer({"awake": 1})
        self.renamed.setdefault("awake", AWAKE)

    def supply(self, names: Mapping[str, Any], shared: bool = False) -> None:
        """Make more names known, each with its unit. The part may not have names like them."""
        for name, unit in names.items():
            if name in self._own:
                self.refuse(name, f"'{name}' is supplied by the network: choose another name")
            dtype: type = float
            if _INTEGERS.fullmatch(name):
                dtype = int
            elif isinstance(unit, bool):
                dtype = bool
            scalar = shared or name in _THE_SAME_FOR_ALL
            self._variables[name] = internals.Variable(
                name, b2.get_dimensions(unit), dtype=dtype, scalar=scalar
            )

    def offer(self, names: Mapping[str, Any]) -> None:
        """Supply names to which the part may also give a meaning of its own."""
        free = {name: unit for name, unit in names.items() if name not in self._variables}
        self.supply(free)
        self._offered |= free.keys()

    def offer_variable(self, name: str, equation: internals.SingleEquation, in_code: str) -> None:
        """Offer the variable of an `equation` that stands elsewhere, under `name`."""
        if name not in self._own:
            self._define(name, equation)
            self.renamed[name] = in_code
            if name not in self._supplied:
                self._offered.add(name)

    def copy(self) -> Self:
        """Return the scope as it is now, whatever this one learns or forgets later."""
        other = copy.copy(self)
        vars(other).update(
            {k: v.copy() for k, v in vars(self).items() if isinstance(v, dict | set)}
        )
        return other

    def forget(self, name: str) -> None:
        del self._variables[name]
        self._own.pop(name, None)
        self._offered.discard(name)
        self.renamed.pop(name, None)

    def variables(self) -> dict[str, internals.SingleEquation]:
        """Return the equations that the part itself has given so far, as they were written."""
        return {name: eq for name, eq in self._equations.items() if name in self._own}

    def in_code(self) -> dict[str, tuple[internals.SingleEquation, str]]:
        """Return the `variables`, each with the name that the code gives it."""
        return {name: (eq, self.rename(name)) for name, eq in self.variables().items()}

    def rename(self, code: str) -> str:
        return substitute(code, self.renamed)

    def refuse(self, name: str, reason: str) -> None:
        """Raise `InputError` about the line that gave the part its own `name`."""
        with self.blame(*self._own[name]):
            raise ValueError(reason)

    @contextmanager
    def blame(self, field: str, *fragments: str) -> Iterator[None]:
        """Report any error as one in `field`, at the first line that holds one of `fragments`."""
        try:
            yield
        except InputError:
            raise
        except Exception as error:
            origin = self.part.origins.get(field) or self.part.origins.get("equations")
            first_lines = [fragment.strip().split("\n")[0] for fragment in fragments]
            where = (origin or Origin(self.part.folder)).locate(*first_lines)
            message = f"{where}: {_reason(error)}"
            if not fragments[0].endswith("="):
                message += f"\n    {fragments[0].strip()}"
            raise InputError(message) from None

    def _define(self, name: str, equation: internals.SingleEquation) -> None:
        dtype = {internals.BOOLEAN: bool, internals.INTEGER: int}.get(equation.var_type, float)
        self._equations[name] = equation
        self._variables[name] = internals.Variable(
            name, equation.dim, dtype=dtype, scalar="shared" in equation.flags
        )

    def _resolve(
        self, expression: str, temporary: Mapping[str, Any] = {}, noise: bool = False
    ) -> dict[str, Any]:
        """Return what each name in `expression` stands for. Only derivatives may have `noise`."""
        ast.parse(expression.strip(), mode="eval")
        known = {**internals.DEFAULT_FUNCTIONS, **internals.DEFAULT_CONSTANTS}
        known |= {**self._variables, **temporary}
        resolved = {}
        for name in sorted(names_in(expression)):
            if name in known:
                resolved[name] = known[name]
            elif NOISE.fullmatch(name):
                if not noise:
                    raise ValueError(f"'{name}' belongs in a differential equation; use randn()")
                resolved[name] = internals.AuxiliaryVariable(name, b2.second.dim**-0.5)
            elif (unit := NAMESPACE.get(name, internals.DEFAULT_UNITS.get(name))) is not None:
                resolved[name] = internals.Constant(name, float(unit), unit.dim)
            elif name == "t_in_timesteps" and "t" in known:
                raise ValueError("t_in_timesteps restarts with each session: use t")
            else:
                nearest = suggest(name, self._variables.keys() - BUILT_IN.keys())
                raise ValueError(f"unknown name '{name}'. {nearest}")
        return resolved

    def _check_unit(self, expression: str, wanted: Any, is_rate: bool = False) -> None:
        known = self._resolve(expression, noise=is_rate)
        found = internals.parse_expression_dimensions(expression, known)
        if found != wanted and not is_zero(expression):
            side = "the right side" if is_rate else "the expression"
            raise ValueError(
                f"units do not match: {side} is in {unit_name(found)}, "
                f"but should be in {unit_name(wanted)}"
            )

    def _with_unit(self, expression: str, unit: Any, is_rate: bool = False) -> str:
        self._check_unit(expression, unit, is_rate)
        if is_zero(expression) and not unit.is_dimensionless:
            return f"0*{si_unit(unit)}"
        return self.rename(self._code(expression))

    def _check_shared(self, name: str, sources: Mapping[str, Any]) -> None:
        if self._variables[name].scalar:
            for source in (k for k, v in sources.items() if not getattr(v, "scalar", True)):
                raise ValueError(f"'{name}' is shared, and cannot depend on '{source}'")

    def _code(self, expression: str, temporary: Mapping[str, Any] = {}) -> str:
        """Return a checked expression as Brian2 is to see it, but for its names."""
        if "**" not in expression:
            return expression
        powers = _PowersOfNumbers(self._resolve(expression, temporary, noise=True))
        tree = powers.visit(ast.parse(expression.strip(), mode="eval"))
        return ast.unparse(tree) if powers.changed else expression


class _PowersOfNumbers(ast.NodeTransformer):
    """Take the unit out of ``Ca**n``: Brian2 cannot check it if ``n`` is set at run time.

    The unit is a product of SI base units, which is the number 1, so no value changes.
    """

    def __init__(self, known: Mapping[str, Any]) -> None:
        self.known = {**known, **_base_units()}
        self.changed = False

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        exponent = ast.unparse(node.right)
        if not (isinstance(node.op, ast.Pow) and names_in(exponent)):
            return node
        base = ast.unparse(node.left)
        before, after = (
            internals.parse_expression_dimensions(code, self.known)
            for code in (base, ast.unparse(node))
        )
        if before.is_dimensionless:
            return node
        self.changed = True
        code = f"(({base}) / {si_unit(before)}) ** ({exponent}) * {si_unit(after)}"
        return ast.parse(code, mode="eval").body


def _base_units() -> dict[str, Any]:
    units = {name: internals.DEFAULT_UNITS[name] for name in _BASE_UNIT_NAMES}
    return {name: internals.Constant(name, 1.0, unit.dim) for name, unit in units.items()}


def si_unit(dimensions: Any) -> str:
    """Return Brian2 code for the unit of these dimensions whose value is 1."""
    powers = zip(_BASE_UNIT_NAMES, map(dimensions.get_dimension, BASE_UNITS), strict=True)
    factors = [f"{name}**{float(power)!r}" for name, power in powers if power]
    return f"({' * '.join(factors) or 1})"


def is_zero(expression: str) -> bool:
    """Return whether `expression` is a bare zero, which fits any unit."""
    return expression.strip() in ("0", "0.0")


def unit_name(unit: Any) -> str:
    dimensions = unit if isinstance(unit, type(b2.second.dim)) else b2.get_dimensions(unit)
    if dimensions.is_dimensionless:
        return "no unit"
    per_second = internals.get_unit(dimensions * b2.second.dim)
    return "volt/second" if per_second.dim == b2.volt.dim else repr(internals.get_unit(dimensions))


def brief(error: BaseException) -> str:
    return " ".join(str(error).split()) or type(error).__name__


def _reason(error: Exception) -> str:
    reason = brief(error)
    if isinstance(error, b2.DimensionMismatchError):
        reason = f"units do not match. {reason}"
    elif "BitXor" in reason:
        reason = "write a power as x**2, not x^2"
    elif isinstance(error, SyntaxError) and error.lineno:
        reason = f"cannot read this ({error.msg})"
    return reason if reason.endswith("?") else reason.rstrip(".") + "."
