"""The Brian2 network that is compiled. Wiring, weights and parameters arrive at run time."""

from dataclasses import replace

import brian2 as b2
import numpy as np

from piriform_drift.definitions.schema import Part
from piriform_drift.engine import brian2_internals as internals
from piriform_drift.engine.equations import NAMESPACE, PartReader
from piriform_drift.engine.propagator import integrate_exactly
from piriform_drift.engine.spiking import Cell, PoissonSpikes, spiking_group
from piriform_drift.families.piriform.model.parts import Glomerulus, Neuron, Plasticity, Synapse
from piriform_drift.families.piriform.model.settings import EXCITATORY
from piriform_drift.families.piriform.model.text import (
    PlasticityText,
    SynapseText,
    read_glomerulus,
    read_neuron,
)

_SYNAPSE_VARIABLES = """
J : volt
mu : volt (shared, constant)
gain : 1 (shared, constant)
"""


def build_network(
    dt: float,
    glomeruli: int,
    sizes: dict[str, int],
    projections: dict[str, bool],
    glomerulus: Glomerulus,
    neurons: dict[str, Neuron],
    synapse: Synapse,
    stdp: Plasticity | None,
    watched: int,
) -> b2.Network:
    """`projections` tells for each whether it learns; `watched` cells have their currents kept."""
    clock = b2.Clock(dt * b2.second, name="clock_of_spikes")
    transmission = SynapseText.read(synapse, neurons.values())
    rule = PlasticityText.read(stdp) if stdp else None
    cells = read_cells(neurons, transmission, rule, projections)
    groups = {}
    if not rule:
        del cells["mitral"]  # Without traces, there is nothing to integrate.
        groups["mitral"] = b2.NeuronGroup(
            sizes["mitral"], "", threshold="False", clock=clock, name="mitral"
        )
        groups["mitral"].thresholder["spike"].active = False
    groups |= {name: spiking_group(cell, sizes[name], clock, name) for name, cell in cells.items()}

    pool, on_breath = read_glomerulus(glomerulus)
    bulb = spiking_group(pool, glomeruli, clock, "glomeruli")
    # The rate jumps before spikes are drawn from it.
    bulb.resetter["spike"].when, bulb.resetter["spike"].order = "thresholds", 1
    bulb.run_regularly(on_breath, when="demand", name="breath")
    spontaneous = b2.NeuronGroup(1, "rate : Hz", clock=clock, name="spontaneous")

    network = b2.Network(bulb, spontaneous, *groups.values(), name="olfactory")
    network.add(PoissonSpikes(bulb, groups["mitral"], adds_to_spikes=False))
    network.add(PoissonSpikes(spontaneous, groups["pyramidal"], adds_to_spikes=True))
    for name, learns in projections.items():
        synapses = connect(name, groups, transmission, rule if learns else None)
        synapses.connect(i=[0], j=[0])  # A stand-in: each animal brings its own wiring.
        network.add(synapses)
    for name, group in groups.items():
        # At the end of the step, so that the Poisson spikes are in.
        network.add(b2.SpikeMonitor(group, when="end", name=f"{name}_spikes"))
    currents = ["I_exc", "I_inh"]
    network.add(b2.StateMonitor(groups["pyramidal"], currents, np.arange(watched), name="currents"))
    return network


def read_cells(
    neurons: dict[str, Neuron],
    text: SynapseText,
    rule: PlasticityText | None,
    projections: dict[str, bool],
) -> dict[str, Cell]:
    """Return each population's whole text: neuron, synaptic currents and STDP traces."""
    cells = {"mitral": Cell(PartReader(Part()), b2.Equations(""), threshold="False", reset="")}
    for name, neuron in neurons.items():
        cell = read_neuron(neuron, text)
        cells[name] = replace(cell, equations=cell.equations + text.parameters)
    if rule:
        cells = {name: _with_traces(cell, name, rule, projections) for name, cell in cells.items()}
    return cells


def connect(
    name: str,
    groups: dict[str, b2.NeuronGroup],
    text: SynapseText,
    rule: PlasticityText | None,
    resident: bool = True,
) -> b2.Synapses:
    """Return the ``Synapses`` of the projection `name`, with no synapses yet.

    Unless they are for a `resident` binary, they run on any of Brian2's devices.
    """
    source, target = name.split("_")
    on_pre = {"transmit": text.on_excitatory if source in EXCITATORY else text.on_inhibitory}
    on_post = {}
    if rule:
        on_pre["learn_pre"], on_post["learn_post"] = rule.on_pre, rule.on_post
    with text.reader.blame("per_synapse", "per_synapse ="):
        synapses = b2.Synapses(
            groups[source],
            groups[target],
            b2.Equations(_SYNAPSE_VARIABLES) + text.per_synapse,
            on_pre=on_pre,
            on_post=on_post or None,
            clock=groups[target].clock,
            namespace=NAMESPACE,
            name=name,
        )
        if synapses.state_updater:
            integrate_exactly(synapses, resident)
        internals.solve_equations(synapses)
    synapses.transmit.order = -2  # A spike carries the weight that it found, then changes it.
    # A cut projection transmits nothing, even through a synapse that ignores its weight.
    synapses.transmit.add_attribute("silent_at_zero")
    synapses.transmit.silent_at_zero = "gain"
    return synapses


def _with_traces(cell: Cell, name: str, rule: PlasticityText, projections: dict[str, bool]) -> Cell:
    learning = [projection.split("_") for projection, learns in projections.items() if learns]
    ends = {"_pre" for source, _ in learning if source == name}
    ends |= {"_post" for _, target in learning if target == name}
    traces, jumps = rule.for_cells(ends)
    # Traces jump in the reset, after the synapses have acted: spikes of one step do not pair.
    return replace(
        cell,
        equations=cell.equations + traces + rule.parameters,
        reset=f"{cell.reset}\n{jumps}",
        read_by_synapses=cell.read_by_synapses | rule.reads(ends),
    )
