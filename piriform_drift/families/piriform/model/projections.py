"""A projection's settings, and the pathway that they give in a network of a certain size."""

from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import BeforeValidator, Field, InstanceOf, PrivateAttr, model_validator

from piriform_drift.between_days.rule import Drift, Normalisation, Turnover
from piriform_drift.definitions.schema import (
    DataFile,
    Definition,
    Fraction,
    Natural,
    NonNegative,
    Seconds,
)
from piriform_drift.definitions.units import Quantity, parse_quantity
from piriform_drift.definitions.varying import Varying, or_varying
from piriform_drift.engine.inputs import Input
from piriform_drift.engine.names import code_name
from piriform_drift.errors import InputError
from piriform_drift.families.piriform.model.parts import (
    STDP_PREFIX,
    SYNAPSE_PREFIX,
    Plasticity,
    Synapse,
)
from piriform_drift.families.piriform.model.varying_values import in_degrees

#: The units that a weight may have, with their symbols.
WEIGHT_UNITS = {
    "volt": "V",
    "siemens": "S",
    "amp": "A",
    "siemens/meter**2": "S/m^2",
    "amp/meter**2": "A/m^2",
}
#: The rules that a projection may have of its own, and that the model gives the plastic ones.
RULES = ("stdp", "drift", "turnover", "normalisation")


def _as_weight(given: Any) -> tuple[float, str | None]:
    """Return a weight's value and its unit. A bare zero has none."""
    weight = parse_quantity(given)
    for unit in WEIGHT_UNITS:
        if weight.dimensions == parse_quantity(unit).dimensions:
            return weight.value, unit
    if weight == Quantity(0.0):
        return 0.0, None
    problem = "has the wrong unit" if any(weight.dimensions) else "needs a unit"
    raise InputError(f"{given!r} {problem}, as in '4 mV', '0.5 nS' or '20 pA'")


Weight = Annotated[float, BeforeValidator(lambda given: _as_weight(given)[0]), Field(ge=0)]


class Projection(Definition):
    added: ClassVar[tuple[str, ...]] = (
        *("in_degree", "matrix", "weight_spread", "delay", "synapse"),
        *RULES,
    )

    probability: Fraction | None = None
    #: The number of inputs of each target cell. It takes the place of `probability`.
    in_degree: Annotated[int | Varying | None, or_varying(Natural)] = None
    #: Factors on `weight`, by source and target. It takes the place of both.
    matrix: InstanceOf[DataFile] | None = None
    weight: Weight
    weight_spread: NonNegative | None = None
    delay: Annotated[float | Varying | None, or_varying(Seconds)] = None
    #: Whether it follows the model's rules, where it has none of its own.
    plastic: bool = False
    synapse: Synapse | None = None
    stdp: Plasticity | None = None
    drift: Drift | None = None
    turnover: Turnover | None = None
    normalisation: Normalisation | None = None

    _unit: str | None = PrivateAttr(default=None)

    @model_validator(mode="wrap")
    @classmethod
    def _keep_the_unit(cls, given: Any, validate: Any) -> Self:
        projection: Self = validate(given)
        if isinstance(given, dict):
            projection._unit = _as_weight(given["weight"])[1]
        return projection

    @property
    def unit(self) -> str | None:
        """The weight's unit, unless it is a bare zero."""
        return self._unit

    def compared(self) -> dict[str, Any]:
        unit = {} if self.unit in ("volt", None) else {"weight_unit": self.unit}
        return super().compared() | unit


@dataclass(frozen=True)
class Pathway:
    """A projection of the network as built: after scaling, between populations that exist."""

    name: str
    source: str
    target: str
    #: The share of the pairs of cells that connect.
    probability: float
    #: The mean weight, in `unit`.
    weight: float
    #: Whether any rule may change it.
    plastic: bool
    unit: str = "volt"
    #: SD over mean of the lognormal factors on the first weights.
    spread: float = 0
    in_degree: int | Varying | None = None
    #: (source, target): the weights over their mean, and 0 where there is no synapse.
    matrix: np.ndarray | None = field(default=None, compare=False, repr=False)
    delay: float | Varying = 0
    #: The parts that it has of its own, by their keys.
    own: tuple[str, ...] = ()
    #: The parts that act on it, its own or the model's.
    synapse: Synapse = field(default_factory=Synapse.model_construct, repr=False)
    stdp: Plasticity | None = None
    drift: Drift = field(default_factory=Drift)
    turnover: Turnover | None = None
    normalisation: Normalisation | None = None

    @property
    def synapse_prefix(self) -> str:
        return own_prefix(SYNAPSE_PREFIX, self.name) if "synapse" in self.own else SYNAPSE_PREFIX

    @property
    def stdp_prefix(self) -> str:
        return own_prefix(STDP_PREFIX, self.name) if "stdp" in self.own else STDP_PREFIX

    @property
    def inputs(self) -> dict[str, Input]:
        """What its rules between days read of the sessions."""
        rules = (self.drift, self.turnover, self.normalisation)
        return {name: given for rule in rules if rule for name, given in rule.inputs.items()}

    @property
    def stdp_variables(self) -> dict[str, str]:
        """The STDP rule's variables among the `inputs`, with their names in the spiking network."""
        if not self.stdp:
            return {}
        read = self.stdp.stored.keys() & self.inputs.keys()
        return {name: code_name(self.stdp, name, self.stdp_prefix) for name in read}

    @property
    def new_spread(self) -> float:
        """SD over mean of the first weights, a matrix's included, which new synapses get too."""
        if self.matrix is None or not self.matrix.any():
            return self.spread
        given = np.mean(self.matrix[self.matrix > 0] ** 2)
        return float(np.sqrt(max(given * (1 + self.spread**2) - 1, 0)))

    def delays(self, learns: bool) -> dict[str, float]:
        """Return the delay in seconds of each of Brian2's pathways that has one, by its name.

        Where `delay` differs between the synapses, this is what comes on top of it.
        """
        common = 0 if isinstance(self.delay, Varying) else self.delay
        delays = {"transmit": common}
        if learns and self.stdp:
            delays["learn_pre"] = common + self.stdp.extra_delay()
        return {name: delay for name, delay in delays.items() if delay or self.delay}


def own_prefix(prefix: str, projection: str) -> str:
    """Return the prefix of the names of a part that only `projection` has."""
    return f"{prefix}{projection}_"


def scaled_wiring(
    name: str, given: Projection, sizes: dict[str, int], unscaled: dict[str, int]
) -> dict[str, Any]:
    """Return the fields of a `Pathway` that say how it is wired, keeping each cell's inputs.

    Where a shrunken population has too few cells for that, all of them connect, and the weight
    rises to keep the mean input.
    """
    key, (source, target) = f"model.projections.{name}", name.split("_")
    if given.matrix:
        # Readers load pandas and xarray, which would delay every build by a second.
        from piriform_drift.readers.matrix import read_matrix

        matrix = read_matrix(given.matrix, (sizes[source], sizes[target]))
        mean = float(matrix[matrix > 0].mean()) if matrix.any() else 1.0
        share = int(np.count_nonzero(matrix)) / matrix.size
        return {"probability": share, "weight": given.weight * mean, "matrix": matrix / mean}
    if isinstance(given.in_degree, Varying):
        typical = in_degrees(name, given.in_degree, sizes, np.random.default_rng(0)).mean()
        share = float(typical) / sizes[source]
        return {"probability": share, "weight": given.weight, "in_degree": given.in_degree}
    if given.in_degree is not None:
        most, available = (cells[source] - (source == target) for cells in (unscaled, sizes))
        if given.in_degree > most:
            raise InputError(
                f"{key}.in_degree is {given.in_degree}, but a cell can have only {most} inputs."
            )
        inputs = min(given.in_degree, available)
        weight = given.weight * given.in_degree / inputs if inputs else given.weight
        return {"probability": inputs / sizes[source], "weight": weight, "in_degree": inputs}
    if given.probability is None:
        raise InputError(f"{key} needs a 'probability', an 'in_degree' or a 'matrix'.")
    share = given.probability * unscaled[source] / sizes[source]
    return {"probability": min(share, 1), "weight": given.weight * max(share, 1)}
