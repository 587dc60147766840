"""A block of weights as a Brian2 group that follows a drift rule, and perhaps turns over."""

import brian2 as b2

from piriform_drift.between_days.rule import HAS_RATES, RATES, TURNOVER_PREFIX, Drift, Turnover
from piriform_drift.engine import brian2_internals as internals
from piriform_drift.engine.equations import PartReader, declare, in_unit
from piriform_drift.engine.methods import integrate_in_turn, long_step, only
from piriform_drift.engine.names import assigned_in, names_in
from piriform_drift.engine.pathways import hold_unless
from piriform_drift.engine.scope import NAMESPACE, RANDOM_FUNCTIONS, si_unit

_OF_TURNOVER = """
engine_replaced : boolean
engine_log_sd : 1 (shared, constant)
"""
_NEW_SYNAPSE = """
engine_replaced = True
J = mu * exp(engine_log_sd * randn() - engine_log_sd**2 / 2)
"""


def build_network(
    rule: Drift, unit: str, size: int, turnover: Turnover | None = None
) -> b2.Network:
    weight = in_unit(unit)
    reader = _timeless(PartReader(rule, {rule.variable: weight, "mu": weight}))
    reader.renamed[rule.variable] = "J"
    equations = reader.equations(may_define={rule.variable: weight})
    equations += declare({name: weight for name in ("J", "mu") if name not in equations.names})
    update, initial = reader.statements("update", "mu"), reader.initial_values(fixed=["mu"])
    _refuse_shared_changes(reader, update, initial)

    equations += reader.declarations() + reader.input_declarations()
    # Each rule's reader, method and integrated variables. Turnover reads J, and so comes first.
    rules = [(reader, rule.method, equations.diff_eq_names)]

    events, on_death, own_update = {}, "", ""
    if turnover:
        own = _timeless(PartReader(turnover, {"J": weight, "mu": weight}, TURNOVER_PREFIX))
        own_equations = own.equations(prefixed=True)
        rules.insert(0, (own, None, own_equations.diff_eq_names))
        inputs = [
            each for each in own.input_declarations().values() if each.varname not in equations
        ]
        equations += own_equations + own.declarations() + b2.Equations(inputs)
        equations += b2.Equations(_OF_TURNOVER)
        events["death"] = own.condition("dies")
        own_update = own.statements("update", ["J", "mu"])
        on_birth = own.statements("on_birth", "mu", per_event=True)
        on_death = "\n".join([_NEW_SYNAPSE, *_start_anew(reader, initial), on_birth])
        own_initial = own.initial_values(fixed=["J", "mu"])
        _refuse_shared_changes(own, own_update, own_initial)
        initial = _shared_first(f"{initial}\n{own_initial}", equations)

    waiting = [
        name for each, _, names in rules if each.inputs.keys() & set(RATES) for name in names
    ]
    if waiting:
        equations += declare({HAS_RATES: 1}, "shared", "constant")
    clock = b2.Clock(1 * b2.second, name="clock_of_drift")
    group = b2.NeuronGroup(
        size, equations, events=events, clock=clock, namespace=NAMESPACE, name="weights"
    )
    steps = [
        long_step(group, only(group.equations, names), each, method, f"propagator{number}")
        for number, (each, method, names) in enumerate(rules)
    ]
    integrate_in_turn(group, steps)
    if waiting:
        hold_unless(group, sorted(waiting), HAS_RATES)
    group.run_regularly(update, when="end", name="update")
    group.run_regularly(initial, when="demand", name="start")
    if own_update:
        group.run_regularly(own_update, when="end", order=-1, name="update_of_turnover")
    if turnover:
        group.set_event_schedule("death", when="after_end")
        group.run_on_event("death", on_death, when="after_end", order=1)
    return b2.Network(group, name="drift")


def _timeless(reader: PartReader) -> PartReader:
    """Hide the time, the index and the group's size from a rule."""
    # The clock restarts at each session, and the weights pass through in blocks.
    for name in ("t", "t_in_timesteps", "i", "N"):
        reader.forget(name)
    return reader


def _start_anew(reader: PartReader, initial: str) -> list[str]:
    """Return the statements that initialise the drift rule's variables in a new synapse."""
    own = {reader.rename(name): equation for name, equation in reader.variables().items()}
    shared = {name for name, equation in own.items() if "shared" in equation.flags}
    lines = []
    for name, equation in own.items():
        if name == "J" or name in shared or equation.type == internals.SUBEXPRESSION:
            continue
        zero = "0" if equation.dim.is_dimensionless else f"0*{si_unit(equation.dim)}"
        lines.append(f"{name} = {False if equation.var_type == internals.BOOLEAN else zero}")
    return lines + [line for line in initial.split("\n") if not assigned_in(line) & shared]


def _shared_first(statements: str, equations: b2.Equations) -> str:
    """Move changes of shared variables to the top of the block, where Brian2 requires them."""
    shared = {eq.varname for eq in equations.values() if "shared" in eq.flags}
    return "\n".join(sorted(statements.split("\n"), key=lambda x: not assigned_in(x) & shared))


def _refuse_shared_changes(reader: PartReader, update: str, initial: str) -> None:
    """Refuse shared variables that change or are random: each block would update them again."""
    drawn = [line for line in initial.split("\n") if names_in(line) & RANDOM_FUNCTIONS]
    changed = assigned_in("\n".join([update, *drawn]))
    for name, equation in reader.variables().items():
        if "shared" in equation.flags and (
            reader.rename(name) in changed or equation.identifiers & RANDOM_FUNCTIONS
        ):
            reader.refuse(
                name, "a rule between days cannot have a shared variable that changes or is random"
            )
