"""Names that the rest of a model or a protocol gives a part, such as a rate or a signal."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

from pydantic import PrivateAttr

from piriform_drift.definitions.schema import Part
from piriform_drift.engine.names import names_in
from piriform_drift.engine.syntax import one_line

_NO_CODE = ("method", "parameter", "parameters")
_DEFINED = re.compile(r"(?m)(?:^|;)\s*(?:d(\w+)\s*/\s*dt\s*=|(\w+)\s*(?::|=(?!=)))")


class Input(NamedTuple):
    """A value that Python sets, and that the part can only read."""

    in_code: str
    #: As an equation would give it, such as ``volt``, ``1`` or ``boolean``.
    unit: str
    #: Whether all cells or synapses see one value.
    shared: bool = False


class PartWithInputs(Part):
    """A part that is compiled with the inputs that its text reads, and with no others."""

    _inputs: dict[str, Input] = PrivateAttr(default={})

    @property
    def inputs(self) -> dict[str, Input]:
        return self._inputs

    def with_inputs(self, offered: Mapping[str, Input]) -> Self:
        """Return the part with those of the `offered` names that it uses and does not define."""
        read = {name: offered[name] for name in sorted(self.foreign_names() & offered.keys())}
        if not read:
            return self
        part = self.model_copy()
        part._inputs = self._inputs | read
        return part

    def used_names(self) -> set[str]:
        return names_in(one_line(self._code()))

    def foreign_names(self) -> set[str]:
        """Return the names that the text uses, and that are not the part's own."""
        defined = {first or second for first, second in _DEFINED.findall(self._code())}
        return self.used_names() - defined - self.parameters.keys()

    def _code(self) -> str:
        lines: list[str] = []
        for key, text in super().structure().items():
            if key not in _NO_CODE and isinstance(text, str | dict):
                lines += text.values() if isinstance(text, dict) else [text]
        return "\n".join(lines)

    def structure(self) -> dict[str, Any]:
        inputs = [[name, *each] for name, each in self._inputs.items()]
        return super().structure() | ({"inputs": inputs} if inputs else {})
