"""A block of weights as a Brian2 group that follows a drift rule."""

import brian2 as b2

from piriform_drift.definitions.units import parse_quantity
from piriform_drift.engine.equations import PartReader, declare, dimensions_of
from piriform_drift.engine.names import assigned_in, names_in
from piriform_drift.engine.scope import RANDOM_FUNCTIONS
from piriform_drift.weight_drift.rule import Drift


def build_network(rule: Drift, unit: str, size: int) -> b2.Network:
    weight = b2.Quantity(1.0, dim=dimensions_of(parse_quantity(unit)))
    reader = PartReader(rule, {"J": weight, "mu": weight})
    # The clock restarts at each session, and the weights pass through in blocks.
    for name in ("t", "t_in_timesteps", "i", "N"):
        reader.forget(name)
    equations = reader.equations(may_define={"J": weight})
    undeclared = {name: weight for name in ("J", "mu") if name not in equations.names}
    method = rule.method or ["euler", "heun"]
    clock = b2.Clock(1 * b2.second, name="clock_of_drift")
    group = reader.group(size, equations + declare(undeclared), method, clock, "weights")
    update, initial = reader.statements("update", "mu"), reader.initial_values(fixed=["mu"])
    _refuse_shared_changes(reader, update, initial)
    group.run_regularly(update, when="end", name="update")
    group.run_regularly(initial, when="demand", name="start")
    return b2.Network(group, name="drift")


def _refuse_shared_changes(reader: PartReader, update: str, initial: str) -> None:
    """Each block of weights would change a shared variable, or draw it, once more."""
    drawn = [line for line in initial.split("\n") if names_in(line) & RANDOM_FUNCTIONS]
    changed = assigned_in("\n".join([update, *drawn]))
    for name, equation in reader.variables().items():
        if "shared" in equation.flags and (
            reader.rename(name) in changed or equation.identifiers & RANDOM_FUNCTIONS
        ):
            reader.refuse(
                name, "a drift rule cannot have a shared variable that changes or is random"
            )
