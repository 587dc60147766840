"""The settings of a piriform model file, and the network sizes that follow from them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import model_validator

from piriform_drift.definitions.precision import SMALLEST_STEP, ModelWithPrecision
from piriform_drift.definitions.schema import (
    Count,
    Definition,
    Fraction,
    Hertz,
    Natural,
    NonNegative,
    Part,
    Positive,
    PositiveSeconds,
    Volts,
)
from piriform_drift.definitions.shipped import is_shipped
from piriform_drift.errors import suggest
from piriform_drift.families.piriform.model.parts import Glomerulus, Neuron, Plasticity, Synapse
from piriform_drift.weight_drift.rule import Drift

FAMILY = "olfactory"
CORTICAL = ("pyramidal", "ffin", "fbin")
EXCITATORY = ("mitral", "pyramidal")
#: Every projection that a model may have, named source_target.
PROJECTIONS = [f"{source}_{target}" for source in ("mitral", *CORTICAL) for target in CORTICAL]


class Bulb(Definition):
    glomeruli: Count
    mitral_per_glomerulus: Count
    breath: PositiveSeconds
    inhalation: PositiveSeconds
    responsive_fraction: Positive
    fewest_responsive: Natural
    glomerulus: Glomerulus

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.inhalation > self.breath:
            raise ValueError("model.bulb.inhalation cannot be longer than model.bulb.breath.")
        return self

    def onsets(self, latencies: np.ndarray) -> np.ndarray:
        """Mark the glomeruli that an odor would reach after the inhalation with a negative time."""
        return np.where(latencies < self.inhalation, latencies, -1.0)


class Interneurons(Definition):
    size: Natural
    neuron: Neuron


class Pyramidal(Definition):
    size: Count
    neuron: Neuron
    spontaneous_rate: Hertz


class Projection(Definition):
    probability: Fraction
    weight: Volts
    #: Whether its weights drift between days and follow STDP.
    plastic: bool = False


@dataclass(frozen=True)
class Pathway:
    """A projection of the network as built: after scaling, between populations that exist."""

    name: str
    source: str
    target: str
    probability: float
    weight: float
    plastic: bool


class PiriformModel(ModelWithPrecision):
    scale: Positive = 1
    dt: PositiveSeconds
    weight_spread: NonNegative
    separate_odors: bool = False
    runaway_rate: Hertz
    bulb: Bulb
    pyramidal: Pyramidal
    ffin: Interneurons
    fbin: Interneurons
    synapse: Synapse
    projections: dict[str, Projection]
    drift: Drift
    stdp: Plasticity

    @model_validator(mode="after")
    def _known_projections(self) -> Self:
        for name in self.projections.keys() - set(PROJECTIONS):
            raise ValueError(
                f"Unknown key 'model.projections.{name}'. {suggest(name, PROJECTIONS)}"
            )
        return self

    def simulated_parts(self) -> dict[str, Part]:
        parts: dict[str, Part] = {
            f"model.{name}.neuron": getattr(self, name).neuron
            for name in CORTICAL
            if name in self.sizes()
        }
        return parts | {
            "model.synapse": self.synapse,
            "model.stdp": self.stdp,
            "model.bulb.glomerulus": self.bulb.glomerulus,
        }

    def small_steps(self, part: Part) -> Iterator[str]:
        # Only the package's own parts come here, so their names are known.
        values = part.values
        steps = {k: self.dt / v for k, v in values.items() if k.startswith("tau") and v}
        if "g_L" in values and values["C"]:
            steps["C"] = self.dt * values["g_L"] / values["C"]
        if "coupling" in values:
            steps["a"] = self.dt * values["a"]
        if "a_plus" in values:
            steps["a_plus"] = values["a_plus"]
        if "speed" in values:
            steps["speed"] = values["speed"] * max(values["A2_minus"], values["A3_plus"])
        return (name for name, step in steps.items() if 0 < abs(step) < SMALLEST_STEP)

    def engine_notes(self) -> list[str]:
        notes = super().engine_notes()
        if all(map(is_shipped, self.simulated_parts().values())):
            # Other text has to be read by Brian2 before its path is known.
            notes.append("Path: the fused loop, which equals Brian2 for the package's own text.")
        return notes

    def sizes(self, scaled: bool = True) -> dict[str, int]:
        """The number of cells in each population that has any."""

        def count(cells: int) -> int:
            return max(1, round(cells * self.scale)) if scaled and cells else cells

        sizes = {"mitral": self.bulb.glomeruli * count(self.bulb.mitral_per_glomerulus)}
        sizes |= {name: count(getattr(self, name).size) for name in CORTICAL}
        return {name: size for name, size in sizes.items() if size}

    def pathways(self) -> list[Pathway]:
        """The projections, with the probabilities that keep each cell's number of inputs.

        Where a shrunken population has too few cells for that, all of them connect, and the
        weight rises to keep the mean input.
        """
        sizes, unscaled = self.sizes(), self.sizes(scaled=False)
        pathways = []
        for name in PROJECTIONS:
            source, target = name.split("_")
            if (given := self.projections.get(name)) and source in sizes and target in sizes:
                share = given.probability * unscaled[source] / sizes[source]
                weight = given.weight * max(share, 1)
                pathways.append(Pathway(name, source, target, min(share, 1), weight, given.plastic))
        return pathways

    def synapse_count(self) -> float:
        sizes = self.sizes()
        return sum(p.probability * sizes[p.source] * sizes[p.target] for p in self.pathways())
