"""Check a tree of settings against its schema, and word what is wrong."""

from typing import Any, TypeVar, get_args, get_origin

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from piriform_drift.definitions import presets
from piriform_drift.definitions.overrides import settable
from piriform_drift.definitions.schema import Definition, Protocol
from piriform_drift.definitions.text import Origin
from piriform_drift.definitions.tree import Entry, Node, Tree, child_type, is_a, unwrap
from piriform_drift.errors import InputError, brief_repr, suggest

D = TypeVar("D", bound=Definition)


def validate(tree: Tree, kind: type[D], prefix: str = "") -> D:
    """Return the checked settings, or raise one `InputError` about the likeliest cause."""
    try:
        return kind.model_validate(_plain(tree))
    except ValidationError as failure:
        # A misspelt key also leaves the right one missing: report the cause, not the effect.
        error = min(failure.errors(), key=lambda each: each["type"] != "extra_forbidden")
        unknown = {
            prefix + ".".join(map(str, each["loc"]))
            for each in failure.errors()
            if each["type"] == "extra_forbidden"
        }
        raise InputError(_explain(error, tree, kind, prefix, unknown)) from None


def _plain(node: Node) -> Any:
    if isinstance(node, Entry):
        return node.value
    table = {key: _plain(child) for key, child in node.items()}
    if node.part:
        table["origins"] = {key: entry.origin for key, entry in node.entries()}
    return table


def _explain(error: ErrorDetails, tree: Tree, kind: Any, prefix: str, unknown: set[str]) -> str:
    path = list(error["loc"])
    nodes: list[Node] = [tree]
    for step in path:
        if isinstance(nodes[-1], Tree) and step in nodes[-1]:
            nodes.append(nodes[-1][str(step)])
    key = prefix + "".join(f"[{s}]" if isinstance(s, int) else f".{s}" for s in path).lstrip(".")
    name = str(path[-1]) if path else ""
    where = _origin(nodes[-1]).locate(f"{name}=", f"[{name}", f"{name}]")

    if error["type"] == "extra_forbidden":
        hint = suggest(name, _keys_at(kind, path[:-1], nodes[-2]))
        if isinstance(table := nodes[-2], Tree) and table.part and _is_unchosen(table):
            place = key.rpartition(".")[0] + (".rule" if table.part.chosen_by_rule else "")
            known = ", ".join(presets.in_folder(f"models/{table.part.folder}"))
            hint = f"First set '{place}' to a file, or to one of: {known}."
        elif not hint.startswith("Did") and isinstance(nodes[-1], Entry):
            # The right name in the wrong table.
            elsewhere = [
                k
                for k, _ in settable(tree, prefix)
                if k.endswith(f".{name}")
                and not any(f"{k}.".startswith(f"{wrong}.") for wrong in unknown)
            ]
            hint = f"Did you mean '{elsewhere[0]}'?" if elsewhere else hint
        return f"{where}: unknown key '{key}'. {hint}"
    if error["type"] == "missing":
        return f"{_origin(nodes[-1]).name}: '{key}' is missing."
    if error["type"] == "value_error":
        reason = str(error["ctx"]["error"])
        return f"{where}: {key}: {reason}" if isinstance(nodes[-1], Entry) else reason
    reason = (
        error["msg"]
        .replace("Input should", "should")
        .replace("a valid list", "a list, as in [0,8]")
    )
    given = nodes[-1].value if isinstance(nodes[-1], Entry) else error["input"]
    return f"{where}: {key} {reason[0].lower()}{reason[1:]}, but is {brief_repr(given)}."


def _is_unchosen(part: Tree) -> bool:
    """Return whether settings were given for an optional part, but not the part itself."""
    assert part.part
    given = [key for key, entry in part.entries() if entry.origin.name != "default"]
    return not any(key.partition(".")[0] in part.part.model_fields for key in given)


def _origin(node: Node) -> Origin:
    entries = [node] if isinstance(node, Entry) else [entry for _, entry in node.entries()]
    written = [entry.origin for entry in entries if entry.origin.name != "default"]
    return written[0] if written else Origin("settings")


def _keys_at(kind: Any, path: list[str | int], table: Node) -> list[str]:
    for step in path:
        in_list = get_origin(kind) in (list, tuple)
        kind = unwrap(get_args(kind)[0]) if in_list else child_type(kind, str(step))
    keys = [key for key in kind.model_fields if key != "origins"] if is_a(kind, Definition) else []
    if not path:
        keys += ["extends", "model", "sweep"] if is_a(kind, Protocol) else ["extends"]
    if isinstance(table, Tree) and table.part:
        keys += list(table.branch("parameters"))
        if table.part.chosen_by_rule:
            keys.append("rule")
    return keys
