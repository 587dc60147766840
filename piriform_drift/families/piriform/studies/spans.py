"""Days as a protocol lists them: one by one, or in spans."""

import math
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from piriform_drift.definitions.schema import MOST_DAYS, Day, Definition
from piriform_drift.errors import InputError


class Span(Definition):
    """The days ``from``, ``from + every``, ... up to ``to``, by default the last test day."""

    first: Day = Field(alias="from")
    to: Day | None = None
    every: Annotated[Day, Field(ge=0.01)] = 1

    @model_validator(mode="after")
    def _forwards(self) -> Self:
        if self.to is not None and self.to < self.first:
            raise ValueError(f"the days from {self.first:g} to {self.to:g} run backwards.")
        return self

    def days(self, last: float) -> list[float]:
        end = last if self.to is None else min(self.to, last)
        count = math.floor((end - self.first) / self.every + 1e-9) + 1
        if count > MOST_DAYS:
            raise InputError(f"A calendar has {count:,} days; the limit is {MOST_DAYS:,}.")
        return [round(self.first + k * self.every, 9) for k in range(count)]


def _spans(given: Any) -> Any:
    items = given if isinstance(given, list) else [given]
    return [item if isinstance(item, dict) else {"from": item, "to": item} for item in items]


#: A list of days and spans.
Calendar = Annotated[list[Span], BeforeValidator(_spans)]


def days_of(calendar: list[Span], last: float) -> list[float]:
    """Return the days of `calendar` up to `last`, in order and each once."""
    return sorted({day for span in calendar for day in span.days(last)})
