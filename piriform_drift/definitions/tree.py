"""Settings as they were written: a tree of entries that remember their source and their file.

Files are read into a tree, `expand` pulls in the parts that they name, overrides edit the tree,
and only then is it checked against a schema.
"""

import types
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, TypeAlias, TypeGuard, Union, get_args, get_origin

from piriform_drift.definitions import presets
from piriform_drift.definitions.formulas import is_quantity
from piriform_drift.definitions.schema import DataFile, Definition, Part
from piriform_drift.definitions.text import Origin, read_bytes
from piriform_drift.definitions.units import with_unit_of
from piriform_drift.definitions.varying import Varying, array_file
from piriform_drift.errors import InputError, brief_repr, suggest

FORMAT_VERSION = 1
#: The keys by which a part describes itself. They change no result.
DECLARATIONS = ("kind", "limits", "ranges", "from_ranges", "fit_timescale")
_LARGEST_DATA_FILE = 2**28


@dataclass(frozen=True)
class Entry:
    """One setting as written, with the publication it comes from and the file it stood in."""

    value: Any
    origin: Origin
    source: str = ""
    note: str = ""


class Tree(dict[str, "Node"]):
    """A table of settings. The table of a part knows its name and its schema."""

    name: str = ""
    part: type[Part] | None = None
    #: Whether it was read from a file that a run saved.
    saved: bool = False

    def entries(self, prefix: str = "") -> Iterator[tuple[str, Entry]]:
        """Yield every entry with its dotted key."""
        for key, node in self.items():
            if isinstance(node, Tree):
                yield from node.entries(f"{prefix}{key}.")
            else:
                yield prefix + key, node

    def branch(self, key: str) -> "Tree":
        """Return the table at `key`, or an empty one."""
        node = self.get(key)
        return node if isinstance(node, Tree) else Tree()

    def updated(self, changes: Mapping[str, "Node"]) -> "Tree":
        tree = Tree({**self, **changes})
        tree.name, tree.part, tree.saved = self.name, self.part, self.saved
        return tree


Node: TypeAlias = Entry | Tree


def grow(value: Any, origin: Origin) -> Node:
    """Turn parsed TOML into nodes. A table with the key ``value`` is one entry."""
    if not isinstance(value, Mapping):
        return Entry(value, origin)
    if "value" not in value:
        return Tree({str(key): grow(item, origin) for key, item in value.items()})
    for key in sorted(value.keys() - {"value", "source", "note"}):
        hint = suggest(key, ["source", "note"])
        raise InputError(f"{origin.locate(key)}: unknown key '{key}' beside a value. {hint}")
    return Entry(value["value"], origin, str(value.get("source", "")), str(value.get("note", "")))


def read(origin: Origin) -> Tree:
    """Read one file or string, without following the names in it."""
    table = origin.parse()
    saved = "format_version" in table
    version = table.pop("format_version", FORMAT_VERSION)
    if version != FORMAT_VERSION:
        raise InputError(
            f"{origin.name} has format version {version!r}, and this release reads version "
            f"{FORMAT_VERSION}. Upgrade piriform-drift."
        )
    tree = Tree({key: grow(value, origin) for key, value in table.items()})
    tree.saved = saved
    return tree


def follow(entry: Entry, folder: str) -> Tree:
    """Read what an entry refers to: a preset, a file, or TOML given as a string."""
    reference = entry.value
    if not isinstance(reference, str | Path):
        raise InputError(
            f"{entry.origin.name}: expected a name or a file, not {brief_repr(reference)}."
        )
    if isinstance(reference, str) and is_toml_text(reference):
        return read(Origin(f"the text given for {entry.origin.name}", reference))
    try:
        path = presets.find(str(reference), folder, entry.origin.path)
    except InputError as error:
        raise InputError(f"{entry.origin.locate(str(reference))}: {error}") from None
    tree = read(Origin.read(path))
    tree.name = str(reference)
    return tree


def lineage(node: Node, folder: str, keys: tuple[str, ...] = ("extends",)) -> list[Tree]:
    """Return the tables that `node` builds on through ``extends``, oldest first, itself last."""
    tables = [follow(node, folder) if isinstance(node, Entry) else node.updated({})]
    while key := next((key for key in keys if key in tables[0]), None):
        parent = tables[0].pop(key)
        if isinstance(parent, Entry):
            if len(tables) > 20:
                raise InputError(
                    f"{parent.origin.name} extends itself, directly or through others."
                )
            tables.insert(0, follow(parent, folder))
        elif key == "extends":
            raise InputError("'extends' takes the name of a preset or a file, not a table.")
        else:
            tables.insert(0, parent.updated({}))
    return tables


def unwrap(annotation: Any) -> Any:
    """Strip constraints and ``| None`` from a field's type."""
    if get_origin(annotation) is Annotated:
        return unwrap(get_args(annotation)[0])
    if get_origin(annotation) in (Union, types.UnionType):
        options = [option for option in get_args(annotation) if option is not type(None)]
        if Varying in map(unwrap, options):
            return Varying  # Only as that can it be a table.
        return unwrap(options[0]) if len(options) == 1 else annotation
    return annotation


def is_a(kind: Any, base: type) -> TypeGuard[type[Any]]:
    return isinstance(kind, type) and get_origin(kind) is None and issubclass(kind, base)


def child_type(kind: Any, key: str) -> Any:
    """Return the type of the setting `key` within a table of type `kind`, if it has one."""
    if is_a(kind, Definition) and key in kind.model_fields:
        return unwrap(kind.model_fields[key].annotation)
    return unwrap(get_args(kind)[1]) if get_origin(kind) is dict else None


def expand(node: Node, kind: Any, base: Node | None = None) -> Node:
    """Lay `node` over `base`, reading the parts and data files that it names.

    Tables merge key by key. Naming another part replaces the earlier one whole.
    """
    if is_a(kind, Part):
        return _expand_part(node, kind, base)
    if kind is DataFile and isinstance(node, Tree) and "unit" in node:
        where = next(node.entries())[1].origin.name
        raise InputError(f"{where}: this array takes plain numbers. Divide it by its unit.")
    if kind is Varying and isinstance(node, Entry) and isinstance(node.value, list):
        node = Tree({"values": node})
    if kind is Varying and isinstance(node, Tree) and "values" in node:
        base = None  # The unit of earlier values is not theirs.
    if isinstance(node, Entry):
        if kind is DataFile and isinstance(node.value, list):
            try:
                return replace(node, value=array_file(node.value))
            except InputError as error:
                raise InputError(f"{node.origin.name}: {error}.") from None
        if kind is DataFile and isinstance(node.value, str | Path):
            path = presets.resolve_path(str(node.value), node.origin.path)
            return replace(node, value=DataFile(path.name, read_bytes(path, _LARGEST_DATA_FILE)))
        return node
    # An empty table clears one whose keys are the user's own, such as the cohorts.
    cleared = not node and get_origin(kind) is dict
    tree = base if isinstance(base, Tree) and not cleared else _defaults(kind)
    return tree.updated(
        {key: expand(child, child_type(kind, key), tree.get(key)) for key, child in node.items()}
    )


def _defaults(kind: Any) -> Tree:
    """Return the schema's defaults as a tree, so that they can be shown and set like any other."""
    tree = Tree()
    for key, field in kind.model_fields.items() if is_a(kind, Definition) else ():
        inner = unwrap(field.annotation)
        if field.is_required() or field.default is None or key == "origins":
            continue
        if is_a(kind, Part) and key in DECLARATIONS:
            continue
        default = {} if isinstance(field.default, Definition) else field.default
        tree[key] = expand(grow(default, Origin("default")), inner)
    return tree


def _expand_part(node: Node, kind: type[Part], base: Node | None) -> Tree:
    tables = lineage(node, f"models/{kind.folder}", ("extends", "rule"))
    amends = isinstance(node, Tree) and len(tables) == 1 and not _is_whole(node, kind)
    part = base if amends and isinstance(base, Tree) else _defaults(kind)
    for table in tables:
        part = _amend_part(part, table, kind)
        part.name = table.name or part.name
    part.part = kind
    return part


def _is_whole(table: Tree, kind: type[Part]) -> bool:
    required = kind.defining_keys()
    return "parameters" in table and bool(required) and required <= table.keys()


def _amend_part(part: Tree, table: Tree, kind: type[Part]) -> Tree:
    """Lay `table` over `part`. A parameter may be set by name, without the table ``parameters``."""
    for key, child in table.items():
        known = part.branch("parameters")
        # Files older than the keys of `DECLARATIONS` may have parameters of those names.
        is_value = isinstance(child, Entry) and child.value != kind.folder
        if key in known and (key not in kind.model_fields or (key in DECLARATIONS and is_value)):
            key, child = "parameters", Tree({key: child})
        if key == "parameters" and isinstance(child, Tree):
            child = Tree({k: _same_unit(k, new, known.get(k)) for k, new in child.items()})
        part = part.updated({key: expand(child, child_type(kind, key), part.get(key))})
    return part


def _same_unit(name: str, new: Node, old: Node | None) -> Node:
    if not (isinstance(new, Entry) and isinstance(old, Entry)):
        return new
    if not (is_quantity(new.value) and is_quantity(old.value)):
        return new  # Perhaps a formula, whose unit the equations will check.
    try:
        return replace(new, value=with_unit_of(old.value, new.value))
    except InputError as error:
        raise InputError(f"{new.origin.locate(name + '=')}: {name}: {error}") from None


def is_toml_text(reference: object) -> bool:
    """Return whether `reference` holds the settings themselves, and is no name of a file.

    >>> is_toml_text("tau = 20"), is_toml_text("tau=20.toml")
    (True, False)
    """
    return isinstance(reference, str) and "=" in reference and not reference.endswith(".toml")
