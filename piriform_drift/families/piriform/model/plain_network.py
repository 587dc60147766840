"""The same equations as ordinary Brian2 objects, for users who add objects of their own."""

from collections.abc import Mapping
from dataclasses import replace

import brian2 as b2
import numpy as np

from piriform_drift.definitions.schema import Part
from piriform_drift.engine.names import code_name
from piriform_drift.engine.spiking import Cell, standard_group
from piriform_drift.families.piriform.model.network import connect, read_cells
from piriform_drift.families.piriform.model.parts import STDP_PREFIX, SYNAPSE_PREFIX
from piriform_drift.families.piriform.model.settings import CORTICAL, PiriformModel
from piriform_drift.families.piriform.model.text import PlasticityText, SynapseText, read_glomerulus
from piriform_drift.families.piriform.model.wiring import Wiring

# A forced spike ends refractoriness, in which Brian2 would not let a cell fire.
_FORCE = """
engine_forced = rand() < spontaneous_rate*dt
not_refractory = not_refractory or engine_forced
"""


def plain_network(
    model: PiriformModel, wiring: Mapping[str, Wiring], latencies: np.ndarray, learns: bool
) -> b2.Network:
    """Build on the caller's own Brian2 device. A negative latency keeps a glomerulus silent."""
    clock, sizes = b2.Clock(model.dt * b2.second), model.sizes()
    neurons = {name: getattr(model, name).neuron for name in CORTICAL if name in sizes}
    transmission = SynapseText.read(model.synapse, neurons.values())
    rule = PlasticityText.read(model.stdp) if learns else None
    learning = {pathway.name: learns and pathway.plastic for pathway in model.pathways()}
    cells = read_cells(neurons, transmission, rule, learning)

    driven = b2.Equations("rate : Hz (linked)") + cells["mitral"].equations
    cells["mitral"] = replace(cells["mitral"], equations=driven, threshold="rand() < rate*dt")
    pyramidal = cells["pyramidal"]
    forcing = b2.Equations("spontaneous_rate : Hz (shared)\nengine_forced : boolean")
    cells["pyramidal"] = replace(
        pyramidal,
        equations=pyramidal.equations + forcing,
        threshold=f"({pyramidal.threshold}) or engine_forced",
    )
    groups = {}
    for name, cell in cells.items():
        parts: dict[str, Part] = {STDP_PREFIX: model.stdp} if learns else {}
        if name in neurons:
            parts |= {"": neurons[name], SYNAPSE_PREFIX: model.synapse}
        groups[name] = _group(cell, sizes[name], clock, name, parts)
    bulb = _glomeruli(model, latencies, clock)
    glomerulus_of = np.arange(sizes["mitral"]) // (sizes["mitral"] // model.bulb.glomeruli)
    groups["mitral"].rate = b2.linked_var(bulb, "rate", index=glomerulus_of)
    groups["pyramidal"].spontaneous_rate = model.pyramidal.spontaneous_rate * b2.Hz
    groups["pyramidal"].run_regularly(_FORCE, when="before_thresholds", name="pyramidal_forcing")

    network = b2.Network(bulb, *groups.values())
    for pathway in model.pathways():
        if (drawn := wiring[pathway.name]).sources.size:
            own_rule = rule if learning[pathway.name] else None
            synapses = connect(pathway.name, groups, transmission, own_rule, resident=False)
            synapses.connect(i=drawn.sources, j=drawn.targets)
            synapses.J = drawn.weights * b2.volt
            synapses.mu = pathway.weight * b2.volt
            synapses.gain = 1
            network.add(synapses)
    return network


def _glomeruli(model: PiriformModel, latencies: np.ndarray, clock: b2.Clock) -> b2.NeuronGroup:
    part = model.bulb.glomerulus
    cell, on_breath = read_glomerulus(part)
    # An event on the group's own clock, whose steps the onsets are counted in.
    events = {"breath": "t_in_timesteps % steps_per_breath == 0"}
    bulb = _group(cell, model.bulb.glomeruli, clock, "glomeruli", {"": part}, events)
    bulb.namespace["steps_per_breath"] = round(model.bulb.breath / model.dt)
    bulb.latency = latencies * b2.second
    bulb.set_event_schedule("breath", when="before_start", order=-2)
    bulb.run_on_event("breath", on_breath, when="before_start", order=-1)
    # The rate jumps before spikes are drawn from it.
    bulb.set_event_schedule("spike", when="after_groups")
    bulb.resetter["spike"].when = "before_thresholds"
    return bulb


def _group(
    cell: Cell,
    size: int,
    clock: b2.Clock,
    name: str,
    parts: Mapping[str, Part],
    events: Mapping[str, str] = {},
) -> b2.NeuronGroup:
    """`parts` give the values of the parameters, by the prefix of their names."""
    group = standard_group(cell, size, clock, name, events, resident=False)
    for prefix, part in parts.items():
        for parameter, value in part.values.items():
            group.variables[code_name(part, parameter, prefix)].set_value(value)
    for line in filter(None, cell.initial.split("\n")):
        variable, _, expression = line.partition(" = ")
        group.state(variable).set_item(slice(None), expression, namespace={})
    return group
