"""Exact integration of linear equations whose parameters are set at run time.

Brian2's ``exact`` method solves symbolically: with parameters as variables it evaluates
exponentials on every step, and divides by zero where two time constants are equal. Here the
matrix exponential is computed numerically, once at the start of each run.
"""

import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, Self

import brian2 as b2
import numpy as np

from piriform_drift.engine import brian2_internals as internals
from piriform_drift.engine.names import names_in
from piriform_drift.engine.scope import NAMESPACE, RANDOM_FUNCTIONS

HELD = "unless refractory"
EXACT_METHODS = ("exact", "linear")
_GATE = re.compile(r"\bint\(\s*not_refractory\s*\)")
_NUMBERS = {**internals.DEFAULT_UNITS, **NAMESPACE}
#: The names that mean the same everywhere and always.
UNCHANGING = {*_NUMBERS, *internals.DEFAULT_CONSTANTS, *internals.DEFAULT_FUNCTIONS, "dt", "N"}
UNCHANGING -= RANDOM_FUNCTIONS


@dataclass(frozen=True)
class LinearSystem:
    """``dx/dt = A x + b``, with ``b`` as a last column of `coefficients`."""

    names: list[str]
    coefficients: dict[tuple[int, int], str]
    #: Those of `names` that stay the same throughout a step, and so have no derivative.
    inputs: Collection[str] = ()

    @classmethod
    def of(
        cls, group: b2.Group, refractory: bool = False, inputs: Collection[str] = ()
    ) -> Self | None:
        """Return the group's system, if it is linear and the same for all cells at all times.

        It is that of cells which are `refractory`, or else of those which are not.
        """
        constants = [
            name for name, each in group.variables.items() if each.scalar and each.constant
        ]
        gate = "0" if refractory else "1"
        return cls.from_equations(_with_gate(group.equations, gate), constants, inputs)

    @classmethod
    def from_equations(
        cls, equations: b2.Equations, constants: Collection[str], inputs: Collection[str] = ()
    ) -> Self | None:
        """Return the system of `equations` as `of` does, or None if they do not qualify.

        Only the variables in `constants` are the same everywhere and always. The `inputs` differ
        between cells or steps, and may stand in ``b`` but not in ``A``.
        """
        if equations.is_stochastic or not equations.diff_eq_names:
            return None
        equations = _with_zero_derivatives(equations, inputs)
        derivatives = " ".join(code.code for _, code in equations.get_substituted_expressions())
        if names_in(derivatives) - UNCHANGING - equations.diff_eq_names - set(constants):
            return None
        try:
            names, matrix, offsets = internals.get_linear_system(equations, {})
        except (internals.UnsupportedEquationsException, TypeError, AttributeError):
            return None
        entries = matrix.row_join(offsets).todok()
        coefficients = {place: internals.sympy_to_str(entry) for place, entry in entries.items()}
        if names_in(" ".join(coefficients.values())) & set(names):
            return None
        return cls(names, coefficients, inputs)

    def driven_by(self, sources: Collection[str]) -> list[str]:
        """Return the other variables whose derivatives depend on any of `sources`."""
        columns = {self.names.index(name) for name in sources}
        rows = {row for row, column in self.coefficients if column in columns}
        return [self.names[row] for row in sorted(rows - columns)]

    def undriven(self) -> list[str]:
        """Return the variables whose derivatives are multiples of themselves."""
        driven = {row for row, column in self.coefficients if row != column}
        return [x for k, x in enumerate(self.names) if k not in driven and x not in self.inputs]

    def without(self, names: Collection[str]) -> dict[tuple[int, int], str]:
        """Return the coefficients of the derivatives of all variables but `names`."""
        return {
            at: code for at, code in self.coefficients.items() if self.names[at[0]] not in names
        }

    def attach(
        self,
        group: b2.Group,
        name: str = "propagator",
        resident: bool = True,
        step: str = "dt",
        when: str = "prepare",
    ) -> dict[str, str]:
        """Give `group` the propagator, and return each variable's value after one step.

        Unless the group is for a `resident` binary, Python computes it before each run. A binary
        computes it in the slot `when`, for a `step` that may be any shared expression.
        """
        size = len(self.names) + 1
        reaches = np.eye(size, dtype=bool)
        for place in self.coefficients:
            reaches[place] = True
        reaches = np.linalg.matrix_power(reaches, size)
        entries = {(r, c): f"{name}_{r}_{c}" for r, c in np.argwhere(reaches[:-1]).tolist()}
        for entry in entries.values():
            group.variables.add_array(entry, size=1, scalar=True)
        given = group, self, entries, f"{group.name}_{name}"
        exponentiator = (
            _Exponentiator(*given, step, when) if resident else _PythonExponentiator(*given)
        )
        group.contained_objects.append(exponentiator)
        factors = [f"*{variable}" for variable in self.names] + [""]
        return {
            variable: " + ".join(entry + factors[c] for (r, c), entry in entries.items() if r == k)
            for k, variable in enumerate(self.names)
            if variable not in self.inputs
        }


def integrate_exactly(group: b2.Group, resident: bool = True, with_inputs: bool = False) -> bool:
    """Make the state updater of cells or synapses use a propagator. Return whether it can.

    `with_inputs` also solves equations that add variables which have no derivative.
    """
    inputs = _inputs(group.equations) if with_inputs else []
    free = LinearSystem.of(group, inputs=inputs)
    gated = any("not_refractory" in eq.identifiers for eq in group.equations.values())
    paused = LinearSystem.of(group, True, inputs) if free and gated else free
    if free is None or paused is None:
        return False
    if not (resident or internals.runs_in_python()):
        # A user's standalone device hides the parameters from Python until it has run.
        internals.set_method(group, "rk4")
        return True
    # Synapses see the variables of their cells, those of the cells' propagator among them.
    own = "propagator_synaptic" if isinstance(group, b2.Synapses) else "propagator"
    following = free.attach(group, own, resident)
    # Brian2 itself keeps the held variables as they are. Others may need a second propagator.
    held = [eq.varname for eq in group.equations.values() if HELD in eq.flags]
    if free.driven_by(held) or free.without(held) != paused.without(held):
        gate = "int(not_refractory)"
        for name, value in paused.attach(group, "propagator_refractory", resident).items():
            following[name] = f"{gate}*({following[name]}) + (1 - {gate})*({value})"
    internals.set_method(group, lambda *unused: step_to(following))
    return True


def step_to(following: dict[str, str]) -> str:
    """Return statements that give all variables their `following` values at once."""
    lines = [f"_next_{name} = {value}" for name, value in following.items()]
    return "\n".join(lines + [f"{name} = _next_{name}" for name in following])


def _inputs(equations: b2.Equations) -> list[str]:
    derivatives = " ".join(code.code for _, code in equations.get_substituted_expressions())
    used = names_in(derivatives) & equations.parameter_names
    return sorted(name for name in used if not {"shared", "constant"} <= set(equations[name].flags))


def _with_zero_derivatives(equations: b2.Equations, names: Collection[str]) -> b2.Equations:
    rewritten = []
    for eq in equations.values():
        if eq.varname in names:
            kind, zero = internals.DIFFERENTIAL_EQUATION, b2.Expression("0")
            eq = internals.SingleEquation(kind, eq.varname, eq.dim, expr=zero)
        rewritten.append(eq)
    return b2.Equations(rewritten) if names else equations


def _with_gate(equations: b2.Equations, gate: str) -> b2.Equations:
    rewritten = []
    for eq in equations.values():
        expression = eq.expr and b2.Expression(_GATE.sub(gate, eq.expr.code))
        rewritten.append(
            internals.SingleEquation(eq.type, eq.varname, eq.dim, eq.var_type, expression, eq.flags)
        )
    return b2.Equations(rewritten)


class _Exponentiator(internals.CodeRunner):
    def __init__(
        self,
        group: Any,
        system: LinearSystem,
        entries: dict[Any, str],
        name: str,
        step: str,
        when: str,
    ):
        self.variables = internals.Variables(self)
        lines = []
        for (row, column), coefficient in system.coefficients.items():
            target = f"_coefficient_{row}_{column}"
            self.variables.add_auxiliary_variable(target, dtype=np.float64, scalar=True)
            lines.append(f"{target} = ({step})*({coefficient})")
        layout = {"size": len(system.names) + 1, "coefficients": system.coefficients}
        super().__init__(
            group,
            "propagator",
            code="\n".join(lines),
            clock=group.clock,
            when=when,
            name=name,
            check_units=False,
            needed_variables=list(entries.values()),
            template_kwds=layout | {"entries": entries},
        )


class _PythonExponentiator(b2.BrianObject):
    """Reads the parameters anew before each run, since users may have changed them."""

    def __init__(self, group: Any, system: LinearSystem, entries: dict[Any, str], name: str):
        super().__init__(clock=group.clock, name=name)
        self._variables, self._system, self._entries = group.variables, system, entries

    def before_run(self, run_namespace: Any) -> None:
        from scipy.linalg import expm  # Slow to import, and no build needs it.

        size = len(self._system.names) + 1
        matrix = np.zeros((size, size))
        for place, code in self._system.coefficients.items():
            values = {name: self._value(name) for name in names_in(code)}
            matrix[place] = eval(code, {"__builtins__": {}}, values) * float(self.clock.dt_)
        propagator = expm(matrix)
        for place, name in self._entries.items():
            self._variables[name].set_value(propagator[place])

    def _value(self, name: str) -> Any:
        if name in self._variables:
            return np.ravel(self._variables[name].get_value())[0]
        if name in internals.DEFAULT_FUNCTIONS:
            return internals.DEFAULT_FUNCTIONS[name].pyfunc
        if name in internals.DEFAULT_CONSTANTS:
            return internals.DEFAULT_CONSTANTS[name].value
        return float(_NUMBERS[name])
