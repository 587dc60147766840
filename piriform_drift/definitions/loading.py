"""Resolve a model or a protocol: files, the parts they name, overrides and checks in one go."""

from collections.abc import Mapping
from typing import Any

from piriform_drift.definitions.overrides import override
from piriform_drift.definitions.schema import Model
from piriform_drift.definitions.text import Origin
from piriform_drift.definitions.tree import Entry, Node, Tree, expand, grow, lineage
from piriform_drift.definitions.validation import D, validate
from piriform_drift.errors import InputError


def resolve(
    tables: list[Tree], kind: type[D], settings: Mapping[str, Any], prefix: str = ""
) -> tuple[D, Tree]:
    """Merge `tables`, later over earlier, apply `settings`, and check the outcome."""
    tree: Node | None = None
    for table in tables:
        tree = expand(table, kind, tree)
    assert isinstance(tree, Tree)
    tree = override(tree, kind, settings, prefix)
    tree.name = next((table.name for table in reversed(tables) if table.name), "")
    return validate(tree, kind, prefix), tree


def resolve_model(
    references: list[Node], kind: type[D], family: str, settings: Mapping[str, Any]
) -> tuple[D, Tree]:
    """Read a model. The last reference to a whole model counts; those that list changes all do.

    The keys of `settings` may start with ``model.``.
    """
    tables: list[Tree] = []
    changes: list[Tree] = []
    for reference in references:
        added = lineage(reference, "models")
        if last_value(added, "family"):
            tables = added
        else:
            changes += added
    tables += changes
    found = last_value(tables, "family")
    if found != family:
        name = tables[-1].name or "The model"
        actual = f"is of the family '{found}'" if found else "names no family and extends no model"
        raise InputError(f"{name} {actual}, but a model of the family '{family}' is needed here.")
    if issubclass(kind, Model) and any(table.saved for table in tables):
        earlier = {
            key: grow(value, Origin("default")) for key, value in kind.saved_defaults.items()
        }
        tables.insert(0, Tree(earlier))
    own = {key.removeprefix("model."): value for key, value in settings.items()}
    return resolve(tables, kind, own, "model.")


def last_value(tables: list[Tree], key: str) -> Any:
    """Return the value that the latest of `tables` gives to `key`, or None."""
    entries = [table[key] for table in tables if key in table]
    return entries[-1].value if entries and isinstance(entries[-1], Entry) else None
