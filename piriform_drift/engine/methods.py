"""Integrate each part of a group by its own method, and linear equations exactly over any step."""

from collections.abc import Collection, Sequence
from typing import Any

import brian2 as b2

from piriform_drift.engine import brian2_internals as internals
from piriform_drift.engine.equations import PartReader, declare
from piriform_drift.engine.names import names_in, substitute
from piriform_drift.engine.propagator import EXACT_METHODS, LinearSystem, step_to
from piriform_drift.engine.scope import NOISE, RANDOM_FUNCTIONS
from piriform_drift.errors import InputError

BRIAN2_METHODS = ("exact", "euler", "heun")


def only(equations: b2.Equations, names: Collection[str]) -> b2.Equations:
    """Return `equations`, in which the variables other than `names` have no derivative."""
    return b2.Equations(
        [
            internals.SingleEquation(internals.PARAMETER, eq.varname, eq.dim)
            if eq.type == internals.DIFFERENTIAL_EQUATION and eq.varname not in names
            else eq
            for eq in equations.values()
        ]
    )


def integrate_in_turn(group: b2.Group, steps: Sequence[str]) -> None:
    """Let the state updater run these statements. A part comes before those that it reads."""
    internals.set_method(group, lambda *unused: "\n".join(steps))


def short_step(
    group: b2.Group,
    equations: b2.Equations,
    reader: PartReader,
    method: str | None,
    otherwise: Any,
    name: str,
    resident: bool = True,
) -> str:
    """Return the statements that advance one part's `equations` within a session.

    Without a `method`, they are exact if all are linear, and else those of the method `otherwise`.
    The group gains a propagator called `name`.
    """
    may_attach = resident or internals.runs_in_python()
    if method in (None, *EXACT_METHODS) and may_attach and (linear := _system(group, equations)):
        system, drives = linear
        return f"{drives}\n{step_to(system.attach(group, name, resident))}"
    return by_method(group, equations, reader, method or otherwise)


def long_step(
    group: b2.Group, equations: b2.Equations, reader: PartReader, method: str | None, name: str
) -> str:
    """Return the statements that advance one part's `equations` between days.

    A step is then hours long, so each linear equation is exact even beside others that are not.
    """
    if method not in (None, *EXACT_METHODS):
        return by_method(group, equations, reader, method)
    exact, rest = solve_linear(group, equations, name)
    if not rest:
        return exact
    try:
        # Brian2 can also solve coupled equations whose coefficients differ between elements.
        return by_method(group, equations, reader, "exact")
    except InputError:
        if method:
            raise
    return f"{by_method(group, only(equations, rest), reader, ['euler', 'heun'])}\n{exact}"


def by_method(group: b2.Group, equations: b2.Equations, reader: PartReader, method: Any) -> str:
    if not equations.diff_eq_names:
        return ""
    variables = group.resolve_all(equations.names | equations.identifiers | {"dt"}, {})
    return reader.integrate(equations, variables, method)


def solve_linear(
    group: b2.Group, equations: b2.Equations, name: str, step: str = "dt", when: str = "prepare"
) -> tuple[str, set[str]]:
    """Return statements that advance the linear equations by `step`, and the other variables.

    An equation counts if it follows only linear ones. One that stands alone may also have
    additive noise, and coefficients that differ between cells or synapses.
    """
    rates = dict(equations.get_substituted_expressions())
    coupled, alone = set[str](), {}
    for variable in sorted(rates):
        followed = _followed(variable, rates)
        if _system(group, only(equations, followed)):
            coupled |= followed
        elif followed == {variable} and (code := _closed_form(variable, rates, step)):
            alone[variable] = code
    statements = list(alone.values())
    if linear := _system(group, only(equations, coupled)):
        system, drives = linear
        statements += [drives, step_to(system.attach(group, name, step=step, when=when))]
    return "\n".join(statements), rates.keys() - coupled - alone.keys()


def _followed(variable: str, rates: dict[str, b2.Expression]) -> set[str]:
    """Return `variable` and the integrated variables on which it depends, however indirectly."""
    found, waiting = set(), {variable}
    while waiting:
        found.add(name := waiting.pop())
        waiting |= (rates[name].identifiers & rates.keys()) - found
    return found


def _system(group: b2.Group, equations: b2.Equations) -> tuple[LinearSystem, str] | None:
    """Return ``dx/dt = A x + b`` if ``A`` is shared, and the statements that work out ``b``.

    ``b`` may be any function of other variables, which are taken as constant throughout a step.
    """
    if equations.is_stochastic:
        return None
    variables = list(map(internals.str_to_sympy, equations.diff_eq_names))
    driven, drives = [], {}
    for name, rate in equations.get_substituted_expressions():
        if rate.identifiers & {"t", "t_in_timesteps", *RANDOM_FUNCTIONS}:
            return None
        whole = internals.str_to_sympy(rate.code).expand()
        drive, own = whole.as_independent(*variables, as_Add=True)
        code = internals.sympy_to_str(own)
        if drive != 0:
            drives[f"_drive_{name}"] = internals.sympy_to_str(drive)
            code += f" + _drive_{name}"
        driven.append(_derivative(name, b2.Expression(code)))
    constants = [name for name, each in group.variables.items() if each.scalar and each.constant]
    linear = b2.Equations(driven) + declare(dict.fromkeys(drives, 1))
    system = LinearSystem.from_equations(linear, constants, list(drives))
    statements = "\n".join(f"{name} = {code}" for name, code in drives.items())
    return (system, statements) if system else None


def _derivative(variable: str, rate: b2.Expression) -> internals.SingleEquation:
    kind = internals.DIFFERENTIAL_EQUATION
    return internals.SingleEquation(kind, variable, b2.get_dimensions(1), expr=rate)


def _closed_form(variable: str, rates: dict[str, b2.Expression], step: str) -> str:
    """Solve ``dx/dt = a x + b + g xi`` over one step. Return nothing for any other equation."""
    rate = rates[variable]
    others = {name for other in rates.keys() - {variable} for name in rates[other].identifiers}
    if rate.identifiers & {"t", *RANDOM_FUNCTIONS, *filter(NOISE.fullmatch, others)}:
        return ""
    try:
        drift, noises = rate.split_stochastic()
        equations = b2.Equations([_derivative(variable, drift)])
        terms = internals.get_conditionally_linear_system(equations)[variable]
    except (ValueError, AssertionError):
        return ""
    a, b = (f"({internals.sympy_to_str(term) if term != 0 else 0.0})" for term in terms)
    variance = " + ".join(f"({each.code})**2" for each in (noises or {}).values())
    if variable in names_in(f"{a} {b} {variance}"):
        return ""
    code = f"{variable} = {variable}*exp({a}*_step) + {b}*_step*exprel({a}*_step)"
    if variance:
        code += f" + sqrt(({variance})*_step*exprel(2*{a}*_step))*randn()"
    return substitute(code, {"_step": f"({step})"})
