"""The fused loop: integration, refractoriness and threshold in one pass that vectorises.

It counts the refractory period in steps, set at each spike, and has no ``not_refractory``. That
equals Brian2 only for the cells in which `obstacles` finds nothing.
"""

import re
from collections.abc import Iterator

import brian2 as b2
import numpy as np

from piriform_drift.engine import brian2_internals as internals
from piriform_drift.engine.cell import REFRACTORY_VARIABLES, Cell
from piriform_drift.engine.names import assigned_in, names_in, substitute
from piriform_drift.engine.propagator import EXACT_METHODS, HELD, step_to
from piriform_drift.engine.scope import BUILT_IN, NAMESPACE, PER_STEP, RANDOM_FUNCTIONS

_METHODS = (None, *EXACT_METHODS, "euler", "exponential_euler", "rk2", "rk4")
_ONE_STAGE = ("euler", "exponential_euler")
_BOOKKEEPING = """
step_now : integer (shared)
step_free : integer  # the first step at which the cell integrates again
step_dt : second (shared)  # dt in the precision of the state
spike_count : integer
"""
_WHERE = b2.Function(np.where, arg_units=[1, 1, 1], return_unit=1)
_WHERE_IN_CPP = """
template <class T> static inline T engine_where(bool free, T x, T held) { return free ? x : held; }
"""
_WHERE.implementations.add_implementation("cpp", _WHERE_IN_CPP, name="engine_where")


def obstacles(cell: Cell) -> Iterator[str]:
    """Yield each reason why the fused loop is not known to equal Brian2 for `cell`."""
    equations = cell.all_equations
    each_step = names_in(cell.each_step)
    in_loop = equations.identifiers | names_in(cell.threshold) | each_step
    anywhere = in_loop | names_in(f"{cell.reset}\n{cell.initial}") | cell.read_by_synapses
    varying = {*equations.names, *BUILT_IN, *REFRACTORY_VARIABLES, *RANDOM_FUNCTIONS}
    varying -= {*cell.constants, "dt", "N"}

    if cell.refractory_is_condition:
        yield "refractoriness is a condition"
    elif names_in(cell.refractory) & varying:
        yield "the refractory period varies"
    for name in sorted(anywhere & REFRACTORY_VARIABLES.keys()):
        yield f"the text uses {name}"
    for name in sorted(cell.written_by_synapses.intersection(cell.held)):
        yield f"a synapse changes {name}, which is held while refractory"
    if equations.is_stochastic or in_loop & RANDOM_FUNCTIONS:
        yield "the text draws random numbers on every step"
    if any(PER_STEP in eq.flags for eq in equations.values()):
        yield "a subexpression is constant over dt"
    if assigned_in(cell.each_step) & cell.shared:
        yield "each_step changes a shared variable"
    if each_step & equations.subexpr_names:
        yield "each_step uses a subexpression"
    if cell.method not in _METHODS:
        yield f"the method is {cell.method}"
    elif cell.linear_system:
        for name in cell.linear_system.driven_by(cell.held):
            yield f"{name} is solved exactly and follows a variable that is held while refractory"
    elif cell.method in EXACT_METHODS and equations.diff_eq_names:
        yield "the exact solution is not the same for all cells at all times"


def fused_group(cell: Cell, size: int, clock: b2.Clock, name: str) -> tuple[b2.NeuronGroup, str]:
    """Return the group, and the statements that start its bookkeeping."""
    group = b2.NeuronGroup(
        size,
        _without_flag(cell.all_equations, "") + b2.Equations(_BOOKKEEPING),
        threshold="False",
        reset=f"{cell.reset}\nspike_count += 1\nstep_free = step_now + {_steps(cell.refractory)}",
        clock=clock,
        namespace=NAMESPACE | {"engine_where": _WHERE},
        name=name,
    )
    group.contained_objects.remove(group.state_updater)
    group.contained_objects.remove(group.thresholder["spike"])

    decays: dict[str, str] = {}
    if cell.linear_system:
        following = cell.linear_system.attach(group)
        decays = {x: following.pop(x).removesuffix(f"*{x}") for x in _only_decaying(cell)}
        integration = step_to(following)
    else:
        integration = _integration(cell, group)
    group.add_attribute("engine_decaying")
    group.engine_decaying = list(decays)

    lines = ["step_now = t_in_timesteps"]
    lines += [f"_held_{x} = {x}" for x in cell.held]
    lines.append(integration)
    lines += _each_step(cell)
    # Comparing with the 32-bit copy of the step keeps the loop's vectors full.
    lines.append("_cond = " + re.sub(r"^t_in_timesteps(?= == \w+$)", "step_now", cell.threshold))
    group.contained_objects.append(_FusedStep(group, "\n".join(lines), decays))
    group.run_regularly("step_dt = dt", when="prepare", name=f"{name}_prepare")
    return group, f"step_free = {_steps(f'({cell.refractory}) + {internals.NEVER_FIRED}')}"


def _only_decaying(cell: Cell) -> list[str]:
    """Return the variables that a step just multiplies, and whose new values it does not use."""
    assert cell.linear_system
    equations, used = cell.all_equations, names_in(f"{cell.threshold}\n{cell.each_step}")
    if used & equations.subexpr_names:
        used = used.union(*(equations[name].identifiers for name in equations.subexpr_names))
    return [x for x in cell.linear_system.undriven() if x not in used and x not in cell.held]


def _each_step(cell: Cell) -> list[str]:
    """Return ``each_step``, and put back the held variables of a cell that is refractory.

    Putting back is slow, so it waits until a value would reach a variable that is not held.
    """
    held, changed = set(cell.held), set(cell.held)
    lines: list[str] = []
    for statement in cell.each_step.split("\n"):
        if targets := assigned_in(statement) & held:
            changed |= targets
        else:
            lines += map(_put_back, sorted(changed & names_in(statement)))
            changed -= names_in(statement)
        lines.append(statement)
    return [*lines, *map(_put_back, sorted(changed))]


def _put_back(name: str) -> str:
    return f"{name} = engine_where(step_now >= step_free, {name}, _held_{name})"


def _steps(duration: str) -> str:
    """Round as Brian2's ``timestep`` does, within 32 bits."""
    return f"int(clip(({duration})/dt + 0.001, 0.0, 1e9))"


def _integration(cell: Cell, group: b2.NeuronGroup) -> str:
    """Return the statements of Brian2's method that advance the equations by one step."""
    if not cell.equations.diff_eq_names:
        return ""
    # Methods with several stages must hold a refractory variable in each. The others would
    # divide by the gate.
    staged = cell.method not in _ONE_STAGE
    gated = _without_flag(cell.all_equations, "integrating*" if staged else "")
    variables = group.resolve_all((gated.names | gated.identifiers | {"dt"}) - {"integrating"}, {})
    variables["integrating"] = internals.AuxiliaryVariable("integrating")
    step = cell.reader.integrate(gated, variables, cell.fitting_method())
    step = substitute(step, {"dt": "step_dt", "integrating": "_free"})
    return f"_free = engine_where(step_now >= step_free, 1.0, 0.0)\n{step}"


def _without_flag(equations: b2.Equations, gate: str) -> b2.Equations:
    """Drop the refractory flag, and put `gate` before the derivatives that had it."""
    rewritten = []
    for eq in equations.values():
        if HELD in eq.flags:
            expression = b2.Expression(f"{gate}({eq.expr.code})")
            eq = internals.SingleEquation(eq.type, eq.varname, eq.dim, expr=expression)
        rewritten.append(eq)
    return b2.Equations(rewritten)


class _FusedStep(internals.CodeRunner):
    def __init__(self, group: b2.NeuronGroup, code: str, decays: dict[str, str]) -> None:
        """`decays` names the factor of each variable that `code` leaves to its common scale."""
        self.variables = internals.Variables(self)
        self.variables.add_auxiliary_variable("_cond", dtype=bool)
        spikes = internals.spike_list(group)
        super().__init__(
            group,
            "threshold",
            code=code,
            user_code="",
            clock=group.clock,
            when="groups",
            name=f"{group.name}_step",
            check_units=False,
            needed_variables=[spikes.name, "step_free", *decays, *decays.values()],
            template_kwds={
                "eventspace_variable": spikes,
                "_uses_refractory": False,
                "decays": decays,
                "unless": f"step_now < _array_{group.name}_step_free[_idx]",
            },
        )
