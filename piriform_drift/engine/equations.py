"""Turn the text of a part into checked Brian2 code, blaming the line that is wrong.

Brian2 finds the same mistakes, but late, and without saying where they were written.
"""

from collections.abc import Collection, Mapping
from typing import Any

import brian2 as b2

from piriform_drift.definitions.units import multiply_units, parse_quantity
from piriform_drift.engine import brian2_internals as internals
from piriform_drift.engine import syntax
from piriform_drift.engine.names import code_name, is_taken, names_in
from piriform_drift.engine.propagator import EXACT_METHODS, integrate_exactly
from piriform_drift.engine.scope import (
    LASTING,
    NAMESPACE,
    NOISE,
    PER_STEP,
    RANDOM_FUNCTIONS,
    brief,
    dimensions_of,
    input_equation,
    unit_name,
    with_units,
)
from piriform_drift.engine.statements import StatementReader
from piriform_drift.engine.sums import Sum, is_sum
from piriform_drift.errors import suggest

_FLAGS = {
    internals.PARAMETER: ("constant", "shared"),
    internals.SUBEXPRESSION: ("shared", PER_STEP),
}


def in_unit(unit: str) -> b2.Quantity:
    """Return 1 in the SI unit that has the dimensions of `unit`."""
    return b2.Quantity(1.0, dim=dimensions_of(parse_quantity(unit)))


def declare(names: Mapping[str, Any], *flags: str) -> b2.Equations:
    """Declare variables with the units of the quantities in `names`."""
    return b2.Equations(
        [
            internals.SingleEquation(internals.PARAMETER, k, b2.get_dimensions(v), flags=[*flags])
            for k, v in names.items()
        ]
    )


class PartReader(StatementReader):
    """Reads the fields of one part, and checks each against the names known so far.

    The code that it returns has the names of `names.code_name`, which no other part can touch.

    Parameters
    ----------
    part
        Its parameters are known from the start; the variables of its equations once read.
    supplied
        The names that the network provides, each with its unit (1 if it has none).
    prefix
        Put before the part's parameters in all code returned, so that two parts can share a group.
    """

    def require_use(self, equations: b2.Equations, name: str, code: str = "") -> None:
        """Refuse a part if its `equations` and other `code` ignore `name`, which is its input."""
        inputs = {self.rename(each) for each in self._supplied | self._equations.keys()}
        inputs -= {self.rename(own) for own in self._own}
        with self.blame("equations", "equations ="):
            if not (equations.identifiers | names_in(code)) & inputs:
                raise ValueError(f"the equations never use '{name}', so no input would reach them")

    def declarations(self, per_cell: Collection[str] = ()) -> b2.Equations:
        """Declare the parameters as variables, which `Simulation.set_parameters` then fills.

        They are shared, but for those whose names in the code are in `per_cell`.
        """
        names = {self.renamed[name]: unit for name, unit in with_units(self.part).items()}
        own = {name: names.pop(name) for name in per_cell}
        return declare(names, "shared", "constant") + declare(own, "constant")

    def input_declarations(self) -> b2.Equations:
        return b2.Equations(list(map(input_equation, self.inputs.values())))

    def equations(
        self,
        field: str = "equations",
        defines: Mapping[str, Any] = {},
        may_define: Mapping[str, Any] = {},
        prefixed: bool = False,
        flags: tuple[str, ...] = (),
        taken: Collection[str] = (),
        with_sums: bool = False,
    ) -> b2.Equations:
        """Read equations, which must define the variables in `defines` with those units.

        The supplied names in `may_define` can be given an equation. With `prefixed`, the
        variables are renamed like the parameters; otherwise only those whose names another part
        has `taken`. Differential equations may carry `flags`, and other variables too if it is
        ``lasting``. `with_sums` leaves the summed variables to `sums`.
        """
        units = {**defines, **may_define}
        parsed = []
        for line in syntax.split_equations(getattr(self.part, field)):
            if with_sums and is_sum(line):
                continue
            with self.blame(field, line):
                equation = self._parse(line, units, flags)
            name = equation.varname
            self._define(name, equation)
            self._own[name] = field, line
            self._offered.discard(name)
            if LASTING in equation.flags:
                self.lasting.add(name)
            if name not in units:
                clashes = prefixed or name in taken or is_taken(self.part, name)
                self.renamed[name] = code_name(self.part, name, self._prefix if clashes else "")
            parsed.append((line, equation))
        with self.blame(field, f"{field} ="):
            for name in defines.keys() - {equation.varname for _, equation in parsed}:
                raise ValueError(f"the equations must define '{name}' ({unit_name(defines[name])})")
        checked = []
        for line, equation in parsed:
            with self.blame(field, line):
                checked.append(self._checked(equation))
        with self.blame(field, f"{field} ="):
            b2.Equations([equation for _, equation in parsed])  # Cycles, and noise used twice.
            return b2.Equations(checked)

    def sums(self, field: str, targets: Collection[str] | None = None) -> list[Sum]:
        """Read the summed variables among the equations of `field`.

        Each names one of `targets`, which are variables of cells. Without those, it declares one.
        """
        sums: list[Sum] = []
        for line in filter(is_sum, syntax.split_equations(getattr(self.part, field))):
            with self.blame(field, line):
                equation = _parse_line(line)
                name = equation.varname
                bare, _, end = name.rpartition("_")
                if end not in ("pre", "post") or equation.type != internals.SUBEXPRESSION:
                    raise ValueError("a summed variable is written as in 'g_post = s : 1 (summed)'")
                if any(each.written == name for each in sums):
                    raise ValueError(f"'{name}' is defined already, by an earlier line")
                code = self._with_unit(syntax.one_line(equation.expr.code), equation.dim)
                if targets is None:
                    self.supply({name: b2.Quantity(1.0, dim=equation.dim)})
                    self.renamed[name] = f"sum_{end}_{bare}_total_{end}"
                else:
                    self._check_sum(name, equation, targets)
            variable = self.rename(name).removesuffix(f"_{end}")
            sums.append(Sum(name, variable, f"_{end}", code, equation.dim))
        return sums

    def _check_sum(self, name: str, summed: Any, targets: Collection[str]) -> None:
        bare = name.rpartition("_")[0]
        target = self._equations.get(name) if name in targets else None
        declared = f"{bare} : {'1' if summed.dim.is_dimensionless else unit_name(summed.dim)}"
        is_plain = target and target.type == internals.PARAMETER and not target.flags
        if not (target and is_plain and target.dim == summed.dim):
            raise ValueError(
                f"this sum needs the line '{declared}' among the part's cell equations"
            )

    def condition(self, field: str) -> str:
        """Read a condition such as a threshold."""
        if not self.is_condition(field):
            with self.blame(field, getattr(self.part, field)):
                raise ValueError("expected a condition such as 'v > v_th'")
        return self.rename(self._code(syntax.one_line(getattr(self.part, field))))

    def is_condition(self, field: str) -> bool:
        text = getattr(self.part, field)
        with self.blame(field, text):
            code = syntax.one_line(text)
            known = self._resolve(code)
            internals.parse_expression_dimensions(code, known)
            return bool(internals.is_boolean_expression(code, known))

    def expression(self, field: str, unit: Any) -> str:
        """Read an expression that must have `unit`."""
        text = getattr(self.part, field)
        with self.blame(field, text):
            return self._with_unit(syntax.one_line(text), b2.get_dimensions(unit))

    def integrate(self, equations: b2.Equations, variables: Mapping[str, Any], method: Any) -> str:
        """Return Brian2's code for one step of `equations`, or say why `method` does not fit."""
        with self.blame("method", f'method = "{method}"', "method =", "equations ="):
            methods = [m for m in internals.StateUpdateMethod.stateupdaters if "gsl" not in m]
            if isinstance(method, str) and method.lower().startswith("gsl"):
                raise ValueError("GSL methods are not supported; try 'rk4' and a shorter step")
            if isinstance(method, str) and method.lower() not in methods:
                raise ValueError(f"unknown method '{method}'. {suggest(method, methods)}")
            try:
                code = internals.StateUpdateMethod.apply_stateupdater(equations, variables, method)
            except Exception as error:
                fitting = "'euler' or 'heun'" if equations.is_stochastic else "'rk4'"
                raise ValueError(
                    f"the method {method!r} does not fit these equations; try {fitting}. "
                    f"Brian2 says: {brief(error)}"
                ) from None
            internals.analyse_identifiers(code, variables)
            return str(code)

    def check_method(self, group: b2.Group, method: Any) -> None:
        """Refuse a `method` that cannot integrate the equations of `group`."""
        if (equations := group.equations).diff_eq_names:
            names = equations.names | equations.identifiers | {"dt"}
            self.integrate(equations, group.resolve_all(names, {}), method)

    def group(
        self,
        size: int,
        equations: b2.Equations,
        method: Any,
        clock: b2.Clock,
        name: str,
        events: Mapping[str, str] = {},
    ) -> b2.NeuronGroup:
        """Return a group of `equations` and the part's parameters, having checked `method`."""
        group = b2.NeuronGroup(
            size,
            equations + self.declarations(),
            method=method,
            events=dict(events),
            clock=clock,
            namespace=NAMESPACE,
            name=name,
        )
        if not (method in EXACT_METHODS and integrate_exactly(group)):
            self.check_method(group, method)
        return group

    def _parse(self, line: str, units: Mapping[str, Any], flags: tuple[str, ...]) -> Any:
        equation = _parse_line(line)
        name = equation.varname
        allowed = _FLAGS.get(equation.type, flags)
        if LASTING in flags and equation.type == internals.PARAMETER:
            allowed += (LASTING,)
        for flag in set(equation.flags) - set(allowed):
            if flag == "linked":
                raise ValueError("linked variables are not supported")
            if flag == "summed":
                raise ValueError("only the equations of each synapse can have a summed variable")
            hint = suggest(flag, allowed) if allowed else "Remove it."
            raise ValueError(f"the flag '{flag}' is not allowed here. {hint}")
        b2.Equations.check_identifier(name)
        if name in self._own:
            definer = "a parameter" if name in self.part.parameters else "an earlier line"
            raise ValueError(f"'{name}' is defined already, by {definer}")
        if name in self._variables.keys() - self._offered - units.keys():
            raise ValueError(f"'{name}' is defined already, by the network")
        if name in units and equation.dim != b2.get_dimensions(units[name]):
            raise ValueError(f"'{name}' must be in {unit_name(units[name])}")
        return equation

    def _checked(self, old: Any) -> Any:
        """Return an equation in the names of the code, if Brian2 will accept it."""
        expression = None
        if old.expr is not None:
            code, is_rate = old.expr.code, old.type == internals.DIFFERENTIAL_EQUATION
            known = self._resolve(code, noise=is_rate)
            if self._prefix:
                # Noises of one name are one noise, which two parts must not share by chance.
                noises = filter(NOISE.fullmatch, known)
                self.renamed |= {name: f"xi_{self._prefix}{name}" for name in noises}
            unit = old.dim / b2.second.dim if is_rate else old.dim
            expression = b2.Expression(self._with_unit(code, unit, is_rate))
            self._check_shared(old.varname, known)
            if known.keys() & RANDOM_FUNCTIONS:
                if not is_rate and PER_STEP not in old.flags:
                    raise ValueError(f"a random subexpression needs the flag ({PER_STEP})")
                internals.str_to_sympy(code, known)  # Refuses rand() - rand().
        name = self.rename(old.varname)
        flags = [flag for flag in old.flags if flag != LASTING]
        return internals.SingleEquation(old.type, name, old.dim, old.var_type, expression, flags)


def _parse_line(line: str) -> Any:
    try:
        (equation,) = internals.parse_string_equations(multiply_units(line)).values()
    except Exception as error:
        raise ValueError(_unreadable(line, error)) from None
    return equation


def _unreadable(line: str, error: Exception) -> str:
    if ":" not in line:
        return "an equation ends with its unit, as in 'dv/dt = -v / tau : volt'"
    if "Parsing failed" in str(error):
        return "cannot read this as an equation such as 'dv/dt = -v / tau : volt'"
    return brief(error)
