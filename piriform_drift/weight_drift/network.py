"""A block of weights as a Brian2 group that follows a drift rule."""

import brian2 as b2

from piriform_drift.definitions.units import parse_quantity
from piriform_drift.engine.equations import PartReader, declare, dimensions_of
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
    group.run_regularly(reader.statements("update"), when="end", name="update")
    group.run_regularly(reader.initial_values(), when="demand", name="start")
    return b2.Network(group, name="drift")
