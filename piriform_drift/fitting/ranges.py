"""The range in which a fit looks for one parameter."""

import math
import re
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from piriform_drift.definitions.overrides import plain_value, split_values
from piriform_drift.definitions.units import BASE_UNITS, Quantity, in_units_of, parse_quantity
from piriform_drift.errors import InputError

_LEADING_NUMBER = re.compile(r"\s*[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?\s*\*?\s*")


@dataclass(frozen=True)
class Unit:
    """A unit as it is written, such as ``day``, and its size in SI units."""

    text: str
    size: float

    @classmethod
    def of(cls, written: Any, quantity: Quantity) -> Self:
        """Return the unit in which `quantity` was `written`, or the SI unit if that is unclear."""
        if number := _LEADING_NUMBER.match(str(written)):
            text = str(written)[number.end() :].strip()
            if re.fullmatch(r"/?\s*[^\W\d][\w*/^() .]*", text):
                try:
                    one = parse_quantity(f"1 {text}")
                except InputError:
                    return cls(si_unit(quantity), 1.0)
                if one.dimensions == quantity.dimensions:
                    return cls(text, one.value)
        return cls(si_unit(quantity), 1.0)

    def write(self, value: float, digits: int = 6) -> str | float:
        """Return an SI `value` as a setting in this unit."""
        number = float(f"{value / self.size:.{digits}g}")
        return f"{number:g} {self.text}" if self.text else number


def si_unit(quantity: Quantity) -> str:
    """Name the SI unit of a quantity, in a form that settings can be written in.

    >>> [si_unit(parse_quantity(text)) for text in ("3 day", "4 mV", "2 Hz", "0.5")]
    ['s', 'V', 's**-1', '']
    """
    named = si_powers(quantity).items()
    return "*".join(name if power == 1 else f"{name}**{power:g}" for name, power in named if power)


def si_powers(quantity: Quantity) -> dict[str, float]:
    """Return the power of each SI unit in a quantity, by the unit's symbol."""
    powers = dict(zip(BASE_UNITS, quantity.dimensions, strict=True))
    # Settings know no kilogram, so its power is carried by the volt.
    volts = powers.pop("kg")
    for name, power in {"m": 2, "s": -3, "A": -1}.items():
        powers[name] -= power * volts
    return {"V": volts, **powers}


@dataclass(frozen=True)
class Range:
    """The prior of a parameter: uniform in its logarithm, or in itself unless it is positive."""

    key: str
    #: In SI units.
    low: float
    high: float
    unit: Unit
    dimensions: tuple[float, ...]
    whole_numbers: bool = False

    @classmethod
    def parse(cls, key: str, given: Any, example: Any = None, whole_numbers: bool = False) -> Self:
        """Read ``"LOW, HIGH"`` or a pair. Both need the kind of unit of `example`, if given.

        >>> lifetime = Range.parse("lifetime", "1 day, 100 day")
        >>> lifetime.describe(lifetime.value_at(0.5))
        '10 day'
        """
        ends = split_values(given) if isinstance(given, str) else plain_value(given)
        if not isinstance(ends, list) or len(ends) != 2:
            raise InputError(f"expected LOW,HIGH, as in '5 day,300 day', not {given!r}")
        if example is None:
            example = ends[1]
        low, high = (in_units_of(example, end) for end in ends)
        if low.value >= high.value:
            raise InputError(f"{ends[0]} is not below {ends[1]}")
        unit = Unit.of(ends[1], high)
        return cls(key, low.value, high.value, unit, high.dimensions, whole_numbers)

    @property
    def logarithmic(self) -> bool:
        return self.low > 0

    @property
    def si_unit(self) -> str:
        return si_unit(Quantity(1.0, self.dimensions))

    @property
    def is_time(self) -> bool:
        return self.si_unit == "s"

    def value_at(self, position: ArrayLike) -> np.ndarray:
        """Return the values, in SI units, at positions between 0 (`low`) and 1 (`high`)."""
        position = np.asarray(position, float)
        if self.logarithmic:
            return np.asarray(self.low * (self.high / self.low) ** position)
        return np.asarray(self.low + (self.high - self.low) * position)

    def setting_at(self, position: float) -> str | float:
        value = float(self.value_at(position))
        return round(value) if self.whole_numbers else self.unit.write(value)

    def describe(self, *values: Any) -> str:
        """Write one SI value, or two as a span, in the range's own unit."""
        numbers = [_rounded(float(value) / self.unit.size) for value in values]
        return f"{' to '.join(numbers)} {self.unit.text}".strip()


def _rounded(number: float) -> str:
    return f"{number:.0f}" if 1000 <= math.fabs(number) < 1e6 else f"{number:.3g}"
