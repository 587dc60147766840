"""The building blocks from which each model family declares its settings."""

import hashlib
import io
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, ClassVar, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    InstanceOf,
    PlainValidator,
    PrivateAttr,
    model_validator,
)

from piriform_drift.definitions import formulas
from piriform_drift.definitions.limits import assumed_limits, broken_limits
from piriform_drift.definitions.text import Origin
from piriform_drift.definitions.units import Quantity, in_units_of, parse_quantity


def like(example: str) -> BeforeValidator:
    """Read a setting as a quantity of the same kind as `example`, and keep it as an SI float."""
    return BeforeValidator(lambda given: in_units_of(example, given).value)


Seconds = Annotated[float, like("15 ms"), Field(ge=0)]
PositiveSeconds = Annotated[Seconds, Field(gt=0)]
Hertz = Annotated[float, like("1 Hz"), Field(ge=0)]
Volts = Annotated[float, like("4 mV"), Field(ge=0)]
Number = Annotated[float, like("1")]
NonNegative = Annotated[Number, Field(ge=0)]
Positive = Annotated[Number, Field(gt=0)]
Fraction = Annotated[Number, Field(ge=0, le=1)]
Count = Annotated[int, Field(gt=0, strict=True)]
Natural = Annotated[int, Field(ge=0, strict=True)]
MOST_DAYS = 100_000
Day = Annotated[float, Field(strict=True, ge=-MOST_DAYS, le=MOST_DAYS)]
#: Brian2 code. A bare number, such as an initial value of 0, is code too.
Code = Annotated[str, BeforeValidator(lambda v: str(v) if type(v) in (int, float) else v)]


class Definition(BaseModel):
    """An immutable table of settings. Unknown keys are errors."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", validate_default=True, allow_inf_nan=False
    )

    #: Settings that are newer than saved runs. At their defaults they are left out of every
    #: comparison, so that those runs and their digests stay the same.
    added: ClassVar[tuple[str, ...]] = ()

    def compared(self) -> dict[str, Any]:
        """Return the settings that decide the results."""
        fields = type(self).model_fields
        unused = [name for name in self.added if getattr(self, name) == fields[name].default]
        return {name: value for name, value in self if name not in ("description", *unused)}


class Model(Definition):
    """The top table of a model file."""

    description: str = ""
    #: The protocols' studies accept one family each, and check it by this name.
    family: str
    #: What runs did that were saved before these settings existed.
    saved_defaults: ClassVar[dict[str, Any]] = {}

    @classmethod
    def place_for(cls, folder: str, keys: Collection[str]) -> str | None:
        """Return the key at which ``show`` tries a part with these `keys`, if not the presets'."""
        return None

    def engine_notes(self) -> list[str]:
        """Return sentences for ``show`` on how the model will be simulated."""
        return []

    def cautions(self) -> list[str]:
        """Return sentences on settings that are allowed, but may give a wrong result."""
        return []


class Protocol(Definition):
    """The settings that every protocol file has."""

    description: str = ""
    study: str
    animals: Count = 1
    seed: Natural = 0


class Part(Definition):
    """Brian2 text with its parameters, which users can replace with a file or a string.

    A subclass adds one field for each piece of text and names its folder under ``models/``.
    """

    folder: ClassVar[str]
    #: If true, the part is chosen by its key ``rule``, as in ``model.drift.rule``.
    chosen_by_rule: ClassVar[bool] = False
    #: A regular expression for the names that the network keeps in the part's group and in its
    #: synapses. The part may use them too: its own are then renamed in the code.
    taken_names: ClassVar[str] = ""
    #: Optional keys that a table needs, like the required ones, to be a whole part and not a
    #: list of changes to another.
    whole_with: ClassVar[tuple[str, ...]] = ()

    #: The part's `folder`, by which ``show`` knows what a file is.
    kind: str = ""
    description: str = ""
    source: str = ""
    parameters: dict[str, Annotated[Quantity, PlainValidator(parse_quantity)]] = {}
    #: For some of the parameters, bounds such as ``"> 0"``.
    limits: dict[str, str] = {}
    #: For some of the parameters, the range in which a fit looks for them, as ``"2 day, 200 day"``.
    ranges: dict[str, str] = {}
    #: Formulas for parameters, where `ranges` names other quantities in their place.
    from_ranges: dict[str, str] = {}
    #: The one of `ranges` that only stretches time, so that a fit need not simulate its values.
    fit_timescale: str = ""
    #: Where each piece of text was written, for error messages.
    origins: dict[str, InstanceOf[Origin]] = Field(default={}, repr=False)

    _formulas: dict[str, str] = PrivateAttr(default={})

    @model_validator(mode="wrap")
    @classmethod
    def _with_derived_parameters(cls, given: Any, validate: Any) -> Any:
        written = given.get("parameters") if isinstance(given, dict) else None
        if not isinstance(written, dict):
            return validate(given)
        origins = given.get("origins", {})
        derived, values = formulas.derive(written, lambda name: _place(origins, cls.folder, name))
        part = validate(given | {"parameters": values})
        part._formulas = derived
        return part

    @model_validator(mode="after")
    def _as_declared(self) -> Self:
        if self.kind and self.kind != self.folder:
            where = self.locate("kind")
            raise ValueError(f"{where}: the kind is '{self.kind}', but '{self.folder}' is needed.")
        for name in self.limits.keys() - self.parameters.keys():
            raise ValueError(f"{self.locate(f'limits.{name}')}: '{name}' is not a parameter.")
        for name in self.from_ranges.keys() - self.parameters.keys():
            raise ValueError(f"{self.locate(f'from_ranges.{name}')}: '{name}' is not a parameter.")
        if self.fit_timescale and self.fit_timescale not in self.ranges:
            where = self.locate("fit_timescale")
            raise ValueError(f"{where}: '{self.fit_timescale}' is not among the [ranges].")
        for name, quantity in self.parameters.items():
            limits = self.limits.get(name) or assumed_limits(name, quantity)
            try:
                broken = list(broken_limits(quantity, limits))
            except ValueError as error:
                where = self.locate(f"limits.{name}", f'{name}="{limits}"')
                raise ValueError(f"{where}: the limits of {name}: {error}.") from None
            if broken:
                raise ValueError(f"{self.locate(f'parameters.{name}')}: {name} must {broken[0]}.")
        return self

    @classmethod
    def defining_keys(cls) -> set[str]:
        required = {key for key, field in cls.model_fields.items() if field.is_required()}
        return required.union(cls.whole_with)

    def locate(self, key: str, *fragments: str) -> str:
        """Return the file and the line, or the setting, that gave the part this `key`."""
        origin = self.origins.get(key, Origin(self.folder))
        return origin.locate(*fragments, key.rpartition(".")[2] + "=")

    def written_in(self) -> str:
        """Return the file or setting that last gave the part anything."""
        written = [
            origin.name
            for key, origin in self.origins.items()
            if origin.name != "default"
            and not key.startswith(("limits.", "ranges.", "from_ranges.", "fit_timescale"))
        ]
        return written[-1] if written else self.folder

    @property
    def values(self) -> dict[str, float]:
        """The parameters in SI units."""
        return {name: quantity.value for name, quantity in self.parameters.items()}

    def with_values(self, **values: float) -> Self:
        """Return the part with other values, in SI units, for some of its parameters."""
        changed = {k: replace(self.parameters[k], value=float(v)) for k, v in values.items()}
        parameters = self.parameters | changed
        part = self.model_copy(update={"parameters": parameters})
        part._formulas = {k: text for k, text in self._formulas.items() if k not in values}
        for name in formulas.in_order(part._formulas):
            parameters[name] = formulas.evaluate(part._formulas[name], parameters)
        return part

    def derived_from(self, name: str) -> list[str]:
        """Return the parameters whose formulas use the parameter `name`."""
        return [k for k, text in self._formulas.items() if formulas.names_used(text, [name])]

    def structure(self) -> dict[str, Any]:
        """Return all that the compiled code depends on: the text and the parameters' units."""
        text = {
            name: value for name, value in self.compared().items() if name not in Part.model_fields
        }
        return text | {"parameters": {k: q.dimensions for k, q in self.parameters.items()}}


def _place(origins: Mapping[str, Origin], folder: str, parameter: str) -> str:
    return origins.get(f"parameters.{parameter}", Origin(folder)).locate(f"{parameter}=")


@dataclass(frozen=True)
class DataFile:
    """A user's data file, read whole so that it reaches workers and is saved with the run."""

    name: str
    content: bytes = field(repr=False)

    @property
    def digest(self) -> str:
        return hashlib.sha256(self.content).hexdigest()

    def open(self) -> io.BytesIO:
        return io.BytesIO(self.content)


def comparable(value: Any) -> Any:
    """Return checked settings as plain data that is equal whenever the results would be."""
    match value:
        case Part():
            return comparable(value.structure()) | {"values": value.values}
        case Definition():
            return {name: comparable(item) for name, item in value.compared().items()}
        case DataFile():
            return value.digest
        case dict():
            return {name: comparable(item) for name, item in value.items()}
        case list() | tuple():
            return [comparable(item) for item in value]
    return value
