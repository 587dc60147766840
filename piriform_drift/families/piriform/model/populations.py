"""The settings of the bulb and of the populations of cortical cells."""

from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import model_validator

from piriform_drift.between_days.rule import Excitability
from piriform_drift.definitions.schema import (
    Count,
    Definition,
    Hertz,
    Natural,
    Positive,
    PositiveSeconds,
)
from piriform_drift.definitions.units import parse_quantity, si_text
from piriform_drift.definitions.varying import Varying, or_varying
from piriform_drift.engine.syntax import constant_units
from piriform_drift.errors import InputError, suggest
from piriform_drift.families.piriform.model.parts import Glomerulus, Neuron


class Bulb(Definition):
    added: ClassVar[tuple[str, ...]] = ("excitability", "per_cell")

    glomeruli: Count
    mitral_per_glomerulus: Count
    breath: PositiveSeconds
    inhalation: PositiveSeconds
    responsive_fraction: Positive
    fewest_responsive: Natural
    glomerulus: Glomerulus
    #: As for a population, whose cells are here the glomeruli.
    excitability: Excitability | None = None
    per_cell: dict[str, Varying] = {}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.inhalation > self.breath:
            raise ValueError("model.bulb.inhalation cannot be longer than model.bulb.breath.")
        return self

    def onsets(self, latencies: np.ndarray) -> np.ndarray:
        """Mark the glomeruli that an odor would reach after the inhalation with a negative time."""
        return np.where(latencies < self.inhalation, latencies, -1.0)


class Interneurons(Definition):
    added: ClassVar[tuple[str, ...]] = ("excitability", "per_cell")

    size: Natural
    neuron: Neuron
    excitability: Excitability | None = None
    #: Each cell's own value of some of the neuron's parameters or constants.
    per_cell: dict[str, Varying] = {}


class AddedPopulation(Interneurons):
    """A population that a model adds to the paper's."""

    inhibitory: bool


class Pyramidal(Definition):
    added: ClassVar[tuple[str, ...]] = ("per_cell",)

    size: Count
    neuron: Neuron
    spontaneous_rate: Annotated[float | Varying, or_varying(Hertz)]
    per_cell: dict[str, Varying] = {}


def drifting_unit(rule: Excitability, neuron: Neuron | Glomerulus) -> str:
    """Return the unit of the neuron's parameter that `rule` changes, if it can be changed."""
    return unit_of_parameter(rule.parameter, neuron, rule.locate("parameter"))


def unit_of_parameter(name: str, part: Neuron | Glomerulus, where: str) -> str:
    """Return the unit of a parameter or constant, if each cell can have its own value of it."""
    constants, kind = constant_units(part.equations), type(part).__name__.lower()
    if derived := part.derived_from(name):
        raise InputError(
            f"{where}: '{derived[0]}' is derived from '{name}', and would not follow each cell's "
            f"value. Write it as a subexpression in the {kind}'s equations."
        )
    if name in part.parameters:
        return si_text(part.parameters[name])
    if name in constants:
        return si_text(parse_quantity(constants[name]))
    raise InputError(
        f"{where}: the {kind} of {part.written_in()} has no parameter '{name}'. "
        + suggest(name, [*part.parameters, *constants])
    )
