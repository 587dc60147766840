"""A setting that may have a value for each cell or synapse: an expression, or an array."""

import io
from typing import Any, Self

import numpy as np
from pydantic import InstanceOf, PlainValidator, TypeAdapter, model_validator

from piriform_drift.definitions import expressions
from piriform_drift.definitions.formulas import is_quantity
from piriform_drift.definitions.schema import Code, DataFile, Definition
from piriform_drift.definitions.units import parse_quantity
from piriform_drift.errors import InputError


class Varying(Definition):
    """An `expression`, or else a file of `values` that are in `unit`."""

    expression: Code | None = None
    values: InstanceOf[DataFile] | None = None
    unit: Code = "1"

    @model_validator(mode="before")
    @classmethod
    def _from_text(cls, given: Any) -> Any:
        return given if isinstance(given, dict | cls) else {"expression": given}

    @model_validator(mode="after")
    def _one_of_both(self) -> Self:
        if (self.expression is None) == (self.values is None):
            raise ValueError("give an expression, or a table of 'values' and their 'unit'.")
        parse_quantity(self.unit)
        return self


def or_varying(single: Any) -> PlainValidator:
    """Read a setting as the type `single` if it is one value, and else as `Varying`."""
    adapter = TypeAdapter(single)

    def read(given: Any) -> Any:
        is_text = isinstance(given, str) and not is_quantity(given)
        if isinstance(given, dict | Varying) or (is_text and expressions.parse(given)):
            return Varying.model_validate(given)
        return None if given is None else adapter.validate_python(given)

    return PlainValidator(read)


def array_file(rows: list[Any]) -> DataFile:
    """Return numbers that were given in place as a file, which is saved with the run."""
    try:
        array = np.array(rows, float)
    except (TypeError, ValueError):
        raise InputError("expected plain numbers, in rows of one length") from None
    content = io.BytesIO()
    np.save(content, array)
    return DataFile("array.npy", content.getvalue())
