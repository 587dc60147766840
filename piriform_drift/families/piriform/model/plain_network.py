"""The same equations as ordinary Brian2 objects, for users who add objects of their own."""

from collections.abc import Mapping
from dataclasses import replace

import brian2 as b2
import numpy as np

from piriform_drift.definitions.schema import Part
from piriform_drift.engine.cell import Cell
from piriform_drift.engine.names import code_name
from piriform_drift.engine.spiking import standard_group
from piriform_drift.families.piriform.model.cell_values import own_values, spontaneous_rates
from piriform_drift.families.piriform.model.circuit import parameters_of_each, read_circuit
from piriform_drift.families.piriform.model.network import connect, initial_values
from piriform_drift.families.piriform.model.settings import PiriformModel
from piriform_drift.families.piriform.model.step_order import order_as_declared
from piriform_drift.families.piriform.model.structure import (
    circuit_parts,
    own_parameters,
    parts_of_cells,
)
from piriform_drift.families.piriform.model.text import read_glomerulus
from piriform_drift.families.piriform.model.wiring import Wiring

# A forced spike ends refractoriness, in which Brian2 would not let a cell fire.
_FORCE = """
engine_forced = rand() < spontaneous_rate*dt
not_refractory = not_refractory or engine_forced
"""


def plain_network(
    model: PiriformModel,
    wiring: Mapping[str, Wiring],
    latencies: np.ndarray,
    learns: bool,
    seed: int = 0,
) -> b2.Network:
    """Build the network on the caller's Brian2 device. A negative latency silences a glomerulus.

    `seed` decides the settings that differ between cells, as in `Cortex`.
    """
    clock, sizes = b2.Clock(model.dt * b2.second), model.sizes()
    circuit = read_circuit(**circuit_parts(model, learns))
    cells = dict(circuit.cells)

    driven = b2.Equations("rate : Hz (linked)") + cells["mitral"].equations
    cells["mitral"] = replace(cells["mitral"], equations=driven, threshold="rand() < rate*dt")
    pyramidal = cells["pyramidal"]
    rates = spontaneous_rates(model, seed)
    flag = "" if np.ndim(rates) else "(shared)"
    forcing = b2.Equations(f"spontaneous_rate : Hz {flag}\nengine_forced : boolean")
    cells["pyramidal"] = replace(
        pyramidal,
        equations=pyramidal.equations + forcing,
        threshold=f"({pyramidal.threshold}) or engine_forced",
    )
    groups = {
        name: _group(cell, model, seed, clock, name, parts_of_cells(model, name, learns))
        for name, cell in cells.items()
    }
    bulb = _glomeruli(model, latencies, clock, seed)
    glomerulus_of = np.arange(sizes["mitral"]) // (sizes["mitral"] // model.bulb.glomeruli)
    groups["mitral"].rate = b2.linked_var(bulb, "rate", index=glomerulus_of)
    groups["pyramidal"].spontaneous_rate = rates * b2.Hz
    groups["pyramidal"].run_regularly(_FORCE, when="before_thresholds", name="pyramidal_forcing")

    network = b2.Network(bulb, *groups.values())
    for pathway in model.pathways():
        if (drawn := wiring[pathway.name]).sources.size:
            text, rule = circuit.synapses[pathway.name], circuit.rules.get(pathway.name)
            synapses = connect(pathway.name, groups, text, rule, False, model.excitatory())
            synapses.connect(i=drawn.sources, j=drawn.targets)
            synapses.J_, synapses.mu_, synapses.gain = drawn.weights, pathway.weight, 1
            own = 0 if drawn.delays is None else drawn.delays * model.dt
            for name, delay in pathway.delays(learns).items():
                getattr(synapses, name).delay = (own + delay) * b2.second
            _initialise(synapses, initial_values(text, rule))
            network.add(synapses)
    order_as_declared(network, list(model.populations))
    return network


def _glomeruli(
    model: PiriformModel, latencies: np.ndarray, clock: b2.Clock, seed: int
) -> b2.NeuronGroup:
    part = model.bulb.glomerulus
    cell, on_breath = read_glomerulus(
        part, parameters_of_each(part, own_parameters(model, "glomeruli"), None)
    )
    # An event on the group's own clock, whose steps the onsets are counted in.
    events = {"breath": "t_in_timesteps % steps_per_breath == 0"}
    bulb = _group(cell, model, seed, clock, "glomeruli", {"": part}, events)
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
    model: PiriformModel,
    seed: int,
    clock: b2.Clock,
    name: str,
    parts: Mapping[str, Part],
    events: Mapping[str, str] = {},
) -> b2.NeuronGroup:
    """Build and initialise a group. `parts` give the parameters' values, by their prefix."""
    group = standard_group(cell, model.cell_counts()[name], clock, name, events, resident=False)
    for prefix, part in parts.items():
        for parameter, value in part.values.items():
            group.variables[code_name(part, parameter, prefix)].set_value(value)
    own = {} if name == "mitral" else own_values(model, name, seed)
    # Initial values may rest on a parameter, and they overwrite a constant.
    for statements in (cell.initial, ""):
        for parameter, values in own.items():
            group.variables[code_name(parts[""], parameter)].set_value(values)
        _initialise(group, statements)
    return group


def _initialise(group: b2.Group, statements: str) -> None:
    for line in filter(None, statements.split("\n")):
        variable, _, expression = line.partition(" = ")
        group.state(variable).set_item(slice(None), expression, namespace={})
