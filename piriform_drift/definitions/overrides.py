"""Change settings by dotted key, as ``--set`` does."""

import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from piriform_drift.definitions.schema import Part
from piriform_drift.definitions.text import Origin
from piriform_drift.definitions.tree import (
    DECLARATIONS,
    Entry,
    Node,
    Tree,
    child_type,
    expand,
    grow,
    is_a,
)
from piriform_drift.definitions.units import BASE_UNITS, Quantity, si_text
from piriform_drift.errors import InputError


def split_assignment(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"Expected KEY=VALUE, not {text!r}.")
    return key.strip(), value.strip()


def parse_value(text: str) -> Any:
    """Read a value from the command line: TOML if it is that, and otherwise a string.

    >>> parse_value("[0, 8]"), parse_value("20 ms"), parse_value("True")
    ([0, 8], '20 ms', True)
    """
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text


def split_values(text: str) -> list[Any]:
    """Read a comma-separated list, whose items may hold commas within brackets or quotes.

    >>> split_values("[0,8],[0,16]"), split_values("10 ms, 20 ms")
    ([[0, 8], [0, 16]], ['10 ms', '20 ms'])
    """
    items, depth = [""], 0
    for token in re.findall(r"\"[^\"]*\"|'[^']*'|.", text, flags=re.DOTALL):
        depth += (token in "[{(") - (token in "]})")
        if token == "," and depth == 0:
            items.append("")
        else:
            items[-1] += token
    return [parse_value(item.strip()) for item in items if item.strip()]


def override(tree: Tree, kind: type, settings: Mapping[str, Any], prefix: str = "") -> Tree:
    """Return `tree` with `settings` applied. Parts are swapped before their parameters are set."""

    def depth(key: str) -> int:
        return key.removesuffix(".rule").count(".")

    for key in sorted(settings, key=depth):
        path = key.split(".")
        node = grow(plain_value(settings[key]), Origin(f"setting {prefix}{key}"))
        if _is_bare_equations(node) and is_a(_type_at(kind, path), Part):
            path.append("equations")
        for name in reversed(path):
            node = Tree({name: node})
        changed = expand(node, kind, tree)
        assert isinstance(changed, Tree)
        tree = changed
    return tree


def _type_at(kind: Any, path: list[str]) -> Any:
    for key in path:
        kind = child_type(kind, key)
    return kind


def _is_bare_equations(node: Node) -> bool:
    """Return whether `node` is Brian2 equations: a unit after a colon, and no quotes as in TOML."""
    text = node.value if isinstance(node, Entry) else None
    return (
        isinstance(text, str)
        and bool(re.search(r"=.*:", text, re.S))
        and not (re.search(r"=\s*[\"']", text))
    )


def plain_value(value: Any) -> Any:
    """Turn NumPy's, SciPy's and Brian2's objects, and paths, into what a TOML file would hold."""
    if hasattr(value, "dim") and isinstance(value, np.ndarray | np.generic):
        unit = si_text(Quantity(1.0, tuple(map(value.dim.get_dimension, BASE_UNITS))))  # type: ignore[union-attr]
        if np.ndim(value) == 0:
            return f"{float(value)!r}*{unit}".removesuffix("*1")
        return {"values": np.asarray(value).tolist(), "unit": unit}
    if hasattr(value, "diff_eq_names"):
        return "\n".join(map(_equation_as_text, value.values()))
    if hasattr(value, "toarray"):
        value = value.toarray()
    match value:
        case np.ndarray() | np.generic():
            return value.tolist()
        case Path():
            return str(value)
        case Mapping():
            return {key: plain_value(item) for key, item in value.items()}
        case list() | tuple() | range():
            return [plain_value(item) for item in value]
    return value


def _equation_as_text(equation: Any) -> str:
    """Write one of Brian2's ``Equations``. Brian2's own text has units that it cannot read."""
    import brian2  # Whoever has the equations has imported it.

    left = f"d{equation.varname}/dt" if equation.type.startswith("diff") else equation.varname
    right = f" = {equation.expr.code}" if equation.expr else ""
    unit = "1" if equation.dim.is_dimensionless else repr(brian2.get_unit(equation.dim))
    # Brian2 would take brackets in a unit for flags.
    unit = re.sub(r"\((\w+ \*\* \S+)\)", r"\1", unit)
    if "(" in unit:
        powers = zip(
            ("metre", "kilogram", "second", "amp", "kelvin", "mole"), BASE_UNITS, strict=True
        )
        unit = "*".join(
            f"{x}**{p:g}" for x, base in powers if (p := equation.dim.get_dimension(base))
        )
    flags = f" ({', '.join(equation.flags)})" if equation.flags else ""
    return f"{left}{right} : {unit if equation.var_type == 'float' else equation.var_type}{flags}"


def settable(tree: Tree, prefix: str = "") -> Iterator[tuple[str, Entry]]:
    """Yield every setting under the key by which it is shown and set."""
    if tree.part:
        key = prefix + "rule" if tree.part.chosen_by_rule else prefix.rstrip(".")
        source = tree.get("source")
        cited = str(source.value) if isinstance(source, Entry) else ""
        yield key, Entry(tree.name or "(given in place)", Origin(""), cited)
    for name, node in tree.items():
        if tree.part and name in ("description", "source", *DECLARATIONS):
            continue
        if isinstance(node, Entry):
            yield prefix + name, node
        elif tree.part and name == "parameters":
            for parameter, entry in node.entries():
                hidden = parameter in tree.part.model_fields or parameter == "rule"
                yield prefix + (f"parameters.{parameter}" if hidden else parameter), entry
        else:
            yield from settable(node, f"{prefix}{name}.")
