"""The Brian2 network that is compiled. Wiring, weights and parameters arrive at run time."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import brian2 as b2
import numpy as np

from piriform_drift.between_days.rule import Excitability
from piriform_drift.engine import brian2_internals as internals
from piriform_drift.engine.equations import declare, in_unit
from piriform_drift.engine.methods import BRIAN2_METHODS, integrate_in_turn, only, short_step
from piriform_drift.engine.night import add_evening, add_night, while_awake
from piriform_drift.engine.pathways import DelayedSpikes, DelayedSynapses, hold_unless
from piriform_drift.engine.propagator import EXACT_METHODS, integrate_exactly
from piriform_drift.engine.scope import NAMESPACE
from piriform_drift.engine.spiking import PoissonSpikes, spiking_group
from piriform_drift.errors import InputError, suggest
from piriform_drift.families.piriform.model.circuit import Circuit, parameters_of_each, read_circuit
from piriform_drift.families.piriform.model.parts import Glomerulus, Neuron, Plasticity, Synapse
from piriform_drift.families.piriform.model.plasticity_text import PlasticityText
from piriform_drift.families.piriform.model.settings import EXCITATORY
from piriform_drift.families.piriform.model.step_order import order_as_declared
from piriform_drift.families.piriform.model.synapse_text import SynapseText
from piriform_drift.families.piriform.model.text import read_glomerulus
from piriform_drift.families.piriform.model.wiring import DELAY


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
    excitatory: Collection[str] = EXCITATORY,
    own: Mapping[str, Mapping[str, Any]] = {},
    excitability: Mapping[str, Excitability] = {},
    counts_mitral: bool = False,
    monitors: Collection[tuple[str, str, list[int]]] = (),
    added: Sequence[str] = (),
    nights: bool = False,
    per_cell: Mapping[str, Collection[str]] = {},
    uneven_forcing: bool = False,
) -> b2.Network:
    """Return the network, with one stand-in synapse in each projection.

    Parameters
    ----------
    projections
        Whether each learns.
    watched
        How many pyramidal cells have their currents kept.
    own
        By projection, what it has of its own: a ``synapse``, an ``stdp`` rule, a ``unit`` of the
        weights, the names of its pathways that are ``delayed``, and whether its ``delays_differ``.
    excitability
        By population, the rule that gives each cell its own value of a parameter.
    monitors
        The population, the variable and the cells of each state monitor ``record_<number>``.
    added
        The populations that the model adds, in its order.
    nights
        Whether lasting variables have to get from one session to another.
    per_cell
        By population, further parameters of which each cell has its own value.
    uneven_forcing
        Whether each pyramidal cell has its own rate of forced spikes.
    """
    clock = b2.Clock(dt * b2.second, name="clock_of_spikes")
    circuit = read_circuit(neurons, synapse, stdp, projections, own, excitability, per_cell)
    cells, groups = dict(circuit.cells), {}
    if not (circuit.rules or counts_mitral or circuit.cells["mitral"].equations):
        del cells["mitral"]  # Without traces, there is nothing to integrate.
        groups["mitral"] = b2.NeuronGroup(
            sizes["mitral"], "", threshold="False", clock=clock, name="mitral"
        )
        groups["mitral"].thresholder["spike"].active = False
    groups |= {name: spiking_group(cell, sizes[name], clock, name) for name, cell in cells.items()}
    for name, cell in cells.items() if nights else ():
        add_night(groups[name], cell.session_equations, [cell.reader, *cell.guests])

    pool, on_breath = read_glomerulus(
        glomerulus,
        parameters_of_each(
            glomerulus, per_cell.get("glomeruli", ()), excitability.get("glomeruli")
        ),
    )
    bulb = spiking_group(pool, glomeruli, clock, "glomeruli")
    # The rate jumps before spikes are drawn from it.
    bulb.resetter["spike"].when, bulb.resetter["spike"].order = "thresholds", 1
    bulb.run_regularly(on_breath, when="demand", name="breath")
    pools = sizes["pyramidal"] if uneven_forcing else 1
    spontaneous = b2.NeuronGroup(pools, "rate : Hz", clock=clock, name="spontaneous")

    network = b2.Network(bulb, spontaneous, *groups.values(), name="olfactory")
    network.add(PoissonSpikes(bulb, groups["mitral"], adds_to_spikes=False))
    network.add(PoissonSpikes(spontaneous, groups["pyramidal"], adds_to_spikes=True))
    for name, text in circuit.synapses.items():
        rule = circuit.rules.get(name)
        delays_differ = own.get(name, {}).get("delays_differ", False)
        synapses = connect(name, groups, text, rule, True, excitatory, delays_differ)
        synapses.connect(i=[0], j=[0])  # A stand-in: each animal brings its own wiring.
        if initial := initial_values(text, rule):
            synapses.run_regularly(initial, when="demand", name=f"{name}_start")
        if rule and nights:
            add_night(synapses, rule.per_synapse, [rule.reader])
        if rule and any("event-driven" in x.flags for x in while_awake(rule.per_synapse).values()):
            add_evening(synapses)
        network.add(synapses)
        for pathway in own.get(name, {}).get("delayed", ()):
            if delays_differ:
                network.add(DelayedSynapses(synapses, pathway, DELAY))
            else:
                network.add(DelayedSpikes(synapses, pathway))
    for name, group in groups.items():
        # At the end of the step, so that the Poisson spikes are in.
        network.add(b2.SpikeMonitor(group, when="end", name=f"{name}_spikes"))
    currents = ["I_exc", "I_inh"]
    network.add(b2.StateMonitor(groups["pyramidal"], currents, np.arange(watched), name="currents"))
    for number, (name, variable, chosen) in enumerate(monitors):
        in_code = _recordable(circuit, name, variable)
        network.add(b2.StateMonitor(groups[name], in_code, chosen, name=f"record_{number}"))
    order_as_declared(network, added)
    return network


def connect(
    name: str,
    groups: dict[str, b2.NeuronGroup],
    text: SynapseText,
    rule: PlasticityText | None,
    resident: bool = True,
    excitatory: Collection[str] = EXCITATORY,
    delays_differ: bool = False,
) -> b2.Synapses:
    """Return the ``Synapses`` of the projection `name`, with no synapses yet.

    Unless they are for a `resident` binary, they run on any of Brian2's devices.
    """
    source, target = name.split("_")
    if rule:
        text = text.without_negative_weights()
    on_pre = {"transmit": text.on_excitatory if source in excitatory else text.on_inhibitory}
    on_post, equations, sums = {}, text.per_synapse, text.sums
    if rule:
        on_pre["learn_pre"], on_post["learn_post"] = rule.on_pre, rule.on_post
        equations, sums = equations + while_awake(rule.per_synapse), sums + rule.sums
    weight = in_unit(text.unit)
    shared = {"mu": weight, "gain": 1}
    # One updater integrates the synapse and the rule, so it cannot be halted for the rule alone.
    learned = _integrated(while_awake(rule.per_synapse)) if rule else []
    if must_hold := resident and learned and _integrated(text.per_synapse):
        shared["engine_learning"] = 1
    equations += declare({} if "J" in equations else {"J": weight})
    equations += b2.Equations(f"{DELAY} : integer" if delays_differ else "")
    equations += declare(shared, "shared", "constant")
    equations += b2.Equations([each.in_synapse(each.share_of(name)) for each in sums])

    # With equations in both parts, a failure to solve them is likelier to be the rule's.
    reader = rule.reader if rule and rule.per_synapse else text.reader
    with reader.blame("per_synapse", "per_synapse ="):
        synapses = b2.Synapses(
            groups[source],
            groups[target],
            equations,
            on_pre=on_pre,
            on_post=on_post or None,
            method=BRIAN2_METHODS,
            clock=groups[target].clock,
            namespace=NAMESPACE,
            name=name,
        )
        if synapses.state_updater:
            _integrate(synapses, [each for each in (text, rule) if each], resident)
            # As under Brian2's own names, synapses see the cells after their step.
            synapses.state_updater.order = 2
        if must_hold:
            hold_unless(synapses, learned, "engine_learning")
        internals.solve_equations(synapses)
    for updater in synapses.summed_updaters.values():
        updater.order = -2  # Before any traces that follow a sum.
    if rule and rule.each_step:
        synapses.run_regularly(rule.each_step, when="after_groups", name=f"{name}_learn_step")
    synapses.transmit.order = -2  # A spike carries the weight that it found, then changes it.
    # A cut projection transmits nothing, even through a synapse that ignores its weight.
    synapses.transmit.add_attribute("silent_at_zero")
    synapses.transmit.silent_at_zero = "gain"
    return synapses


def _integrate(
    synapses: b2.Synapses, texts: list[SynapseText | PlasticityText], resident: bool
) -> None:
    """Integrate the synapse's equations and then the rule's, each by its own part's method."""
    parts = [
        (text.reader, getattr(text.reader.part, "method", None), names)
        for text in texts
        if (names := _integrated(while_awake(text.per_synapse)))
    ]
    prefer_exact = all(method in (None, *EXACT_METHODS) for _, method, _ in parts)
    if prefer_exact and integrate_exactly(synapses, resident):
        return
    steps = []
    for number, (reader, method, names) in enumerate(parts):
        equations, propagator = only(synapses.equations, names), f"propagator_synaptic{number}"
        steps.append(
            short_step(synapses, equations, reader, method, BRIAN2_METHODS, propagator, resident)
        )
    integrate_in_turn(synapses, steps)


def initial_values(text: SynapseText, rule: PlasticityText | None) -> str:
    """Return the statements that give a new synapse's variables their first values."""
    return f"{text.initial}\n{rule.initial if rule else ''}".strip()


def _integrated(equations: b2.Equations) -> list[str]:
    """Return the variables of a synapse that change on every step."""
    return sorted(x for x in equations.diff_eq_names if "event-driven" not in equations[x].flags)


def _recordable(circuit: Circuit, population: str, variable: str) -> str:
    known = {name: in_code for name, (_, in_code) in circuit.variables[population].items()}
    # Names that several parts have are told apart by their prefixes.
    for name in circuit.cells[population].equations.names:
        known.setdefault(name, name)
    if variable not in known:
        choices = [name for name in known if not name.startswith("engine_")]
        raise InputError(
            f"record: the {population} cells have no variable '{variable}'. "
            + suggest(variable, choices)
        )
    return known[variable]
