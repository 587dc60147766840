"""The same equations as ordinary Brian2 objects, for users who add objects of their own."""

from collections.abc import Mapping
from dataclasses import replace

import brian2 as b2
import numpy as np

from piriform_drift.definitions.schema import Part
from piriform_drift.engine.equations import NAMESPACE, with_units
from piriform_drift.engine.spiking import Cell
from piriform_drift.families.piriform.model.network import connect, read_cells
from piriform_drift.families.piriform.model.parts import STDP_PREFIX, SYNAPSE_PREFIX
from piriform_drift.families.piriform.model.settings import CORTICAL, PiriformModel
from piriform_drift.families.piriform.model.text import PlasticityText, SynapseText, read_glomerulus
from piriform_drift.families.piriform.model.wiring import Wiring


def plain_network(
    model: PiriformModel, wiring: Mapping[str, Wiring], latencies: np.ndarray, learns: bool
) -> b2.Network:
    """Build on the caller's own Brian2 device. A negative latency keeps a glomerulus silent."""
    clock, sizes = b2.Clock(model.dt * b2.second), model.sizes()
    transmission = SynapseText.read(model.synapse)
    rule = PlasticityText.read(model.stdp) if learns else None
    neurons = {name: getattr(model, name).neuron for name in CORTICAL if name in sizes}
    learning = {pathway.name: learns and pathway.plastic for pathway in model.pathways()}
    cells = read_cells(neurons, transmission, rule, learning)

    pool, on_breath = read_glomerulus(model.bulb.glomerulus)
    bulb = _group(pool, model.bulb.glomeruli, clock, "glomeruli", {"": model.bulb.glomerulus})
    bulb.latency = latencies * b2.second
    breath = round(model.bulb.breath / model.dt)
    # On the group's own clock, whose steps the onsets are counted in.
    bulb.run_on_event("breath", on_breath, when="before_groups")
    bulb.set_event_schedule("breath", when="start")
    bulb.namespace["steps_per_breath"] = breath

    driven = b2.Equations("rate : Hz (linked)") + cells["mitral"].equations
    cells["mitral"] = replace(cells["mitral"], equations=driven, threshold="rand() < rate*dt")
    pyramidal = cells["pyramidal"]
    cells["pyramidal"] = replace(
        pyramidal,
        equations=pyramidal.equations + b2.Equations("spontaneous_rate : Hz (shared)"),
        threshold=f"({pyramidal.threshold}) or rand() < spontaneous_rate*dt",
    )
    groups = {}
    for name, cell in cells.items():
        parts: dict[str, Part] = {STDP_PREFIX: model.stdp} if learns else {}
        if name in neurons:
            parts |= {"": neurons[name], SYNAPSE_PREFIX: model.synapse}
        groups[name] = _group(cell, sizes[name], clock, name, parts)
    glomerulus_of = np.arange(sizes["mitral"]) // (sizes["mitral"] // model.bulb.glomeruli)
    groups["mitral"].rate = b2.linked_var(bulb, "rate", index=glomerulus_of)
    groups["pyramidal"].spontaneous_rate = model.pyramidal.spontaneous_rate * b2.Hz

    network = b2.Network(bulb, *groups.values())
    for pathway in model.pathways():
        if (drawn := wiring[pathway.name]).sources.size:
            synapses = connect(
                pathway.name, groups, transmission, rule if learning[pathway.name] else None
            )
            synapses.connect(i=drawn.sources, j=drawn.targets)
            synapses.J, synapses.mu, synapses.gain = (
                drawn.weights * b2.volt,
                pathway.weight * b2.volt,
                1,
            )
            network.add(synapses)
    return network


def _group(
    cell: Cell, size: int, clock: b2.Clock, name: str, parts: Mapping[str, Part]
) -> b2.NeuronGroup:
    """`parts` give the values of the parameters, by the prefix of their names."""
    # Brian2's exact method divides by zero where two time constants are equal.
    method = "rk4" if cell.method in ("exact", "linear") else cell.fitting_method()
    group = b2.NeuronGroup(
        size,
        cell.equations + cell.reader.declarations(),
        threshold=cell.threshold,
        reset=cell.reset,
        refractory=cell.refractory,
        method=method,
        events={"breath": "t_in_timesteps % steps_per_breath == 0"} if name == "glomeruli" else {},
        clock=clock,
        namespace=dict(NAMESPACE),
        name=name,
    )
    for prefix, part in parts.items():
        for parameter, value in with_units(part).items():
            setattr(group, prefix + parameter, value)
    for line in filter(None, cell.initial.split("\n")):
        variable, _, expression = line.partition(" = ")
        group.state(variable).set_item(slice(None), expression, namespace={})
    if cell.each_step:
        group.run_regularly(cell.each_step, when="after_groups")
    return group
