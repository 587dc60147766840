"""Write a tree of settings as one self-contained TOML file."""

from typing import Any

import tomli_w

from piriform_drift.definitions.schema import DataFile
from piriform_drift.definitions.tree import FORMAT_VERSION, Entry, Node, Tree


def to_toml(tree: Tree) -> str:
    """Return TOML that reads back as `tree`, beside the files of `data_files`."""
    table = {"format_version": FORMAT_VERSION} | _written(tree)
    return tomli_w.dumps(table, multiline_strings=True)


def data_files(tree: Tree) -> dict[str, bytes]:
    """Return the users' data files in `tree`, under the paths that `to_toml` gives them."""
    files = [entry.value for _, entry in tree.entries() if isinstance(entry.value, DataFile)]
    return {_path(file): file.content for file in files}


def _path(file: DataFile) -> str:
    return f"inputs/{file.digest[:8]}/{file.name}"


def _written(node: Node) -> Any:
    if isinstance(node, Tree):
        table = {
            key: _written(child)
            for key, child in node.items()
            if not (isinstance(child, Entry) and child.value is None)
        }
        initial = table.get("initial", {}) if node.part else {}
        if any(isinstance(value, dict) for value in initial.values()):
            # TOML puts tables after plain values, and the order decides the random numbers.
            table["initial"] = {
                name: value if isinstance(value, dict) else {"value": value}
                for name, value in initial.items()
            }
        return table
    value = _path(node.value) if isinstance(node.value, DataFile) else node.value
    cited = {key: text for key, text in (("source", node.source), ("note", node.note)) if text}
    return {"value": value, **cited} if cited else value
