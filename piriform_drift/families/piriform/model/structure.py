"""What of a model is compiled, and which parts' parameters each population holds."""

from collections.abc import Sequence
from typing import Any

from piriform_drift.definitions.schema import Part
from piriform_drift.definitions.varying import Varying
from piriform_drift.engine import Blueprint
from piriform_drift.families.piriform.model.parts import STDP_PREFIX, SYNAPSE_PREFIX
from piriform_drift.families.piriform.model.settings import PiriformModel

#: The number of pyramidal cells whose input currents can be recorded.
WATCHED_CELLS = 20


def blueprint(
    model: PiriformModel,
    learns: bool,
    counts_mitral: bool = False,
    monitors: Sequence[tuple[str, str, list[int]]] = (),
    nights: bool = False,
) -> Blueprint:
    """Return the blueprint of `build_network` for a model. Without `learns`, it has no STDP.

    Without `nights`, its lasting variables get no code for the time between sessions.
    """
    sizes = model.sizes()
    structure = circuit_parts(model, learns) | {
        "dt": model.dt,
        "glomeruli": model.bulb.glomeruli,
        "sizes": sizes,
        "glomerulus": model.bulb.glomerulus,
        "watched": min(WATCHED_CELLS, sizes["pyramidal"]),
        "excitatory": model.excitatory(),
        "counts_mitral": counts_mitral,
        "monitors": list(monitors),
        "uneven_forcing": isinstance(model.pyramidal.spontaneous_rate, Varying),
        "added": list(model.populations),
        "nights": nights and model.has_lasting_variables(),
    }
    builder = "piriform_drift.families.piriform.model.network:build_network"
    return Blueprint(builder, structure, single_precision=model.single_precision)


def circuit_parts(model: PiriformModel, learns: bool) -> dict[str, Any]:
    """Return the arguments of `circuit.read_circuit`."""
    own: dict[str, dict[str, Any]] = {}
    for pathway in model.pathways():
        own[pathway.name] = {"unit": pathway.unit, "delayed": list(pathway.delays(learns))}
        if isinstance(pathway.delay, Varying):
            own[pathway.name]["delays_differ"] = True
        if "synapse" in pathway.own:
            own[pathway.name]["synapse"] = pathway.synapse
        if "stdp" in pathway.own and learns and pathway.stdp:
            own[pathway.name]["stdp"] = pathway.stdp
    return {
        "neurons": model.neurons(),
        "synapse": model.synapse,
        "stdp": model.stdp if learns and STDP_PREFIX in _rules(model) else None,
        "projections": {p.name: learns and bool(p.stdp) for p in model.pathways()},
        "own": own,
        "excitability": model.excitabilities(),
        "per_cell": {name: sorted(model.table_of(name).per_cell) for name in model.cell_parts()},
    }


def parts_of_cells(model: PiriformModel, population: str, learns: bool) -> dict[str, Part]:
    """Return the parts whose parameters a population's group holds, by their names' prefix."""
    parts = _rules(model) if learns else {}
    if population != "mitral":
        arriving = {p.synapse_prefix: p.synapse for p in model.pathways() if p.target == population}
        parts |= {"": model.neurons()[population], **(arriving or {SYNAPSE_PREFIX: model.synapse})}
    return parts


def own_parameters(model: PiriformModel, population: str) -> set[str]:
    """Return the parameters and constants of which each cell of a population has its own value."""
    rule = model.excitabilities().get(population)
    return {*model.table_of(population).per_cell, *([rule.parameter] if rule else [])}


def _rules(model: PiriformModel) -> dict[str, Part]:
    return {pathway.stdp_prefix: pathway.stdp for pathway in model.pathways() if pathway.stdp}
