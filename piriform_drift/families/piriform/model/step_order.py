"""Settle the order of a step's operations, where Brian2 would go by the alphabet."""

from collections.abc import Iterable, Sequence
from typing import Any

import brian2 as b2

_PLACES = 10_000


def order_as_declared(network: b2.Network, added: Sequence[str]) -> None:
    """Let the `added` populations, and their projections, follow the paper's in the given order."""
    if not added:
        return
    places = {name: f"~{place:04d}" for place, name in enumerate(added)}

    def without_names(runner: Any) -> str:
        return "_".join(places.get(word, word) for word in runner.name.split("_"))

    for place, runner in enumerate(sorted(_runners(network.objects), key=without_names)):
        runner.order = runner.order * _PLACES + place


def _runners(objects: Iterable[Any]) -> list[Any]:
    found = []
    for each in objects:
        found += _runners(each.contained_objects) if isinstance(each, b2.Group) else []
        if not isinstance(each, b2.NeuronGroup | b2.Synapses):
            found.append(each)
    return found
