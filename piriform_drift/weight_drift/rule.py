"""The text of a drift rule, which users can replace."""

import re
from typing import ClassVar, Self

from pydantic import model_validator

from piriform_drift.definitions.schema import Code, Part, PositiveSeconds

_SETS_WEIGHT = r"(?m)(^|;)\s*(dJ\s*/\s*dt|J)\s*[-+*/%]{0,2}="


class Drift(Part):
    """Spontaneous change of the weight ``J`` around its mean ``mu``, over days."""

    folder: ClassVar[str] = "drift"
    chosen_by_rule: ClassVar[bool] = True

    #: Differential equations, and any variables that the rule keeps for each weight.
    equations: str = ""
    #: Statements that advance the weight by ``dt``.
    update: str = ""
    method: str | None = None
    initial: dict[str, Code] = {}
    #: The longest ``dt``. It is shortened so that whole steps fill the time between two days.
    step: PositiveSeconds = "6 hour"  # type: ignore[assignment]

    @model_validator(mode="after")
    def _changes_the_weight(self) -> Self:
        text = f"{self.equations}\n{self.update}"
        if (self.parameters or not self.frozen) and not re.search(_SETS_WEIGHT, text):
            raise ValueError(
                f"{self.written_in()}: this drift rule never changes the weight J. Give it an "
                "'update' or 'equations' that do, or let it extend a rule such as gmr."
            )
        return self

    @property
    def frozen(self) -> bool:
        return not (self.equations.strip() or self.update.strip())
