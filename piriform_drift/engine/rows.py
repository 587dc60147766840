"""How the binary walks the rows of synapses of each pathway: see ``templates/rows.h``.

Most pathways only add an amount to a variable of their targets. The binary computes those amounts
beforehand and packs them beside the targets, and again after anything that they rest on has
changed. While code that may change them runs on every step, as STDP does, it takes the synapses one
by one, as it does for all other pathways.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import brian2 as b2

from piriform_drift.engine import brian2_internals as internals
from piriform_drift.engine.names import assigned_in, names_in

# The most cells that 16 bits can tell apart, as in a packet.
_MOST_SHORT_INDICES = 2**16


@dataclass(frozen=True, eq=False)
class RowWalk:
    """A pathway that takes the synapses of each cell that has fired."""

    pathway: Any
    events: internals.ArrayVariable
    #: The arrays that its code uses, other than `adds_to`.
    inputs: list[internals.ArrayVariable]
    #: The target's variable, if the pathway can be packed.
    adds_to: internals.ArrayVariable | None

    @classmethod
    def of(
        cls,
        pathway: Any,
        events: internals.ArrayVariable,
        code: str,
        variables: Mapping[str, Any],
        indices: Mapping[str, str],
    ) -> "RowWalk":
        adds_to = _only_added_to(pathway, code, variables, indices)
        inputs = [each for each in arrays_in(variables) if each is not adds_to]
        return cls(pathway, events, inputs, adds_to)

    @property
    def rows(self) -> str:
        return rows_of(self.pathway.synapses, self.pathway.prepost)

    @property
    def of_synapses(self) -> list[internals.ArrayVariable]:
        """The inputs of which each synapse has a value, other than its cells."""
        own = [each for each in self.inputs if each.owner.name == self.pathway.synapses.name]
        own = [each for each in own if not (each.scalar or each.read_only)]
        return sorted(own, key=lambda each: each.name)


def rows_of(synapses: b2.Synapses, end: str) -> str:
    """Return the C++ name of the index of the synapses by their cells at one `end`."""
    other, partners = ("post", synapses.target) if end == "pre" else ("pre", synapses.source)
    cells, others = (
        b2.get_device().get_array_name(synapses.variables[f"_synaptic_{each}"], access_data=False)
        for each in (end, other)
    )
    index = "uint16_t" if partners.stop <= _MOST_SHORT_INDICES else "int32_t"
    return f"runtime::rows<{cells}, {others}, {index}>"


def _only_added_to(
    pathway: Any, code: str, variables: Mapping[str, Any], indices: Mapping[str, str]
) -> internals.ArrayVariable | None:
    """Return the target's variable, if all that `code` does is add an amount that can be packed."""
    statement = re.fullmatch(r"\s*(\w+)\s*[-+]=([^\n]+)\s*", code)
    if not statement or pathway.prepost != "pre":
        return None
    name, amount = statement.groups()
    target = variables.get(name)
    fits = (
        indices[name] == "_postsynaptic_idx"
        and isinstance(target, internals.ArrayVariable)
        and target.dtype == b2.prefs.core.default_float_dtype
        and target.conditional_write is None
        and pathway.synapses.target.stop <= _MOST_SHORT_INDICES
    )
    return target if fits and _is_steady(amount, variables, indices) else None


def _is_steady(code: str, variables: Mapping[str, Any], indices: Mapping[str, str]) -> bool:
    """Return whether an expression reads only constants and the synapse's own variables."""
    for name in names_in(code):
        variable = variables[name]
        if isinstance(variable, b2.Function):
            steady = variable.stateless
        elif isinstance(variable, internals.Subexpression):
            steady = _is_steady(variable.expr, variables, indices)
        else:
            steady = variable.constant or indices[name] == "_idx"
        if not steady or isinstance(variable, b2.TimedArray):  # Python may replace its values.
            return False
    return True


def arrays_in(variables: Mapping[str, Any]) -> list[internals.ArrayVariable]:
    return [each for each in variables.values() if isinstance(each, internals.ArrayVariable)]


def written_by(code: str, variables: Mapping[str, Any]) -> set[Any]:
    """Return the variables that statements assign to."""
    return {variables[name] for name in assigned_in(code) & variables.keys()}


def schedule(
    runners: Sequence[Any], walks: Mapping[str, RowWalk], written: Mapping[str, set[Any]]
) -> dict[str, Any]:
    """Return what the loop over the steps has to do for the `walks`, which go by pathway.

    `written` holds the variables that each code object assigns to.
    """

    def changes(runner: Any, walk: RowWalk) -> bool:
        code_objects = internals.code_objects_of(runner)
        return any(written[each.name].intersection(walk.inputs) for each in code_objects)

    scheduled = {runner: walks[runner.name] for runner in runners if runner.name in walks}
    packed = {runner: walk for runner, walk in scheduled.items() if walk.adds_to is not None}
    writers = {walk: [x for x in runners if changes(x, walk)] for walk in packed.values()}
    learning = {
        walk: ticking
        for walk, each in writers.items()
        if (ticking := [runner for runner in each if runner.when != "demand"])
    }
    prefetched: dict[str, tuple[Any, RowWalk]] = {}
    for runner, walk in scheduled.items():
        if runner not in packed or walk in learning:
            prefetched.setdefault(walk.rows, (runner, walk))
    return {
        # Each with the code that makes its packets stale.
        "packed": writers,
        # Those of them that cannot use their packets unless this code is paused.
        "learning": learning,
        # Other code may read what these have queued.
        "last_to_send": [
            a for a, b in pairwise([*runners, None]) if a in packed and b not in packed
        ],
        "first_walk": next(iter(scheduled), None),
        "prefetched": list(prefetched.values()),
    }
