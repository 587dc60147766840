"""A projection as Brian2 synapses whose one time step sums their weights and then updates them."""

import brian2 as b2

from piriform_drift.between_days.rule import Normalisation
from piriform_drift.engine.equations import PartReader, declare, in_unit
from piriform_drift.engine.methods import integrate_in_turn, long_step
from piriform_drift.engine.scope import NAMESPACE


def build_network(rule: Normalisation, unit: str, cells: int) -> b2.Network:
    weight = in_unit(unit)
    supplied = {"mu": weight, "j": 1, "N_incoming": 1, "N_outgoing": 1}
    reader = PartReader(rule, supplied | {"J": weight})
    for name in ("t", "t_in_timesteps", "N"):
        reader.forget(name)
    sums = reader.sums("equations")
    equations = reader.equations(with_sums=True) + reader.declarations()
    equations += reader.input_declarations()
    equations += declare({"J": weight}) + declare({"mu": weight}, "shared", "constant")
    equations += b2.Equations([each.in_synapse(each.variable) for each in sums])

    clock = b2.Clock(1 * b2.second, name="clock_of_nights")
    sources, targets = (
        b2.NeuronGroup(
            cells,
            b2.Equations([each.in_cell(each.variable) for each in sums if each.end == end]),
            clock=clock,
            name=name,
        )
        for name, end in (("sources", "_pre"), ("targets", "_post"))
    )
    synapses = b2.Synapses(
        sources, targets, equations, clock=clock, namespace=NAMESPACE, name="weights"
    )
    if synapses.state_updater:
        step = long_step(synapses, synapses.equations, reader, None, "propagator")
        integrate_in_turn(synapses, [step])
    synapses.connect(i=[0], j=[0])  # A stand-in: each animal brings its own wiring.
    fixed = [*supplied, *(each.written for each in sums)]
    synapses.run_regularly(reader.statements("update", fixed), when="end", name="update")
    return b2.Network(sources, targets, synapses, name="normalisation")
