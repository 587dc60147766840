"""List the presets, and copy one with its parts for editing."""

import os
import re
from pathlib import Path
from typing import NamedTuple

from piriform_drift.definitions import presets as shipped
from piriform_drift.definitions.text import Origin
from piriform_drift.errors import InputError, suggest
from piriform_drift.paths import user_path
from piriform_drift.storage.files import write_atomically


class Preset(NamedTuple):
    #: ``protocols``, ``models``, or a kind of part such as ``models/neurons``.
    folder: str
    name: str
    description: str
    path: Path


def presets() -> list[Preset]:
    """List the protocols, models and parts of this package, and those that others add.

    Returns
    -------
    list of Preset
        Each has its ``folder``, ``name``, ``description`` and ``path``.

    Examples
    --------
    >>> import piriform_drift as drift
    >>> [preset.name for preset in drift.presets() if preset.folder == "models/synapses"]
    ['depressing', 'exponential']
    """
    return [_described(*each) for each in _files()]


def _files() -> list[tuple[str, str, Path]]:
    return [
        (folder, name, path)
        for folder in shipped.folders()
        for name, path in shipped.in_folder(folder).items()
    ]


def _described(folder: str, name: str, path: Path) -> Preset:
    return Preset(folder, name, Origin.read(path).parse().get("description", ""), path)


def find_preset(name: str) -> Preset:
    """Return the preset called `name` or ``folder/name``. Protocols come before models."""
    for folder, known, path in _files():
        if f"/{folder}/{known}".endswith(f"/{name}"):
            return _described(folder, known, path)
    raise InputError(f"There is no preset '{name}'. {suggest(name, [p.name for p in presets()])}")


def copy(name: str, directory: str | Path) -> list[Path]:
    """Copy a preset, and all the files that it names, for editing.

    Parameters
    ----------
    name
        A protocol, a model or a part, as `presets` lists it.
    directory
        Where the copies go. They name each other, so editing any of them takes effect. No file
        is overwritten.

    Returns
    -------
    list of pathlib.Path
        The copies, the preset's own first.

    Examples
    --------
    >>> import piriform_drift as drift
    >>> [path.name for path in drift.copy("plane", "my-model")]
    ['plane.toml', 'pulled.toml']
    """
    top, directory = find_preset(name), user_path(directory)
    texts: dict[Path, str] = {}

    def place(preset: Preset) -> Path:
        below = os.path.relpath(preset.folder, top.folder).removeprefix("../")
        return Path(directory, below, preset.path.name)

    def visit(preset: Preset) -> None:
        def copied(key: str, name: str) -> str:
            if (target := _target(preset, key, name)) is None:
                return name
            visit(target)
            return Path(os.path.relpath(place(target), place(preset).parent)).as_posix()

        def redirect(line: re.Match[str]) -> str:
            return re.sub(r'"([\w-]+)"', lambda name: f'"{copied(line["key"], name[1])}"', line[0])

        if place(preset) not in texts:
            texts[place(preset)] = ""
            reference = r'(?m)^(?=(?P<key>\w+))(\w+ = "[\w-]+"|model = \[.*\])$'
            texts[place(preset)] = text = re.sub(reference, redirect, Origin.read(preset.path).text)
            for table in re.findall(r'= "([\w-]+\.csv)"', text):
                texts[place(preset).with_name(table)] = preset.path.with_name(table).read_text()

    visit(top)
    for path, text in texts.items():
        if path.exists() and not (path.is_file() and path.read_bytes() == text.encode()):
            raise InputError(f"{path} exists already and differs. Nothing was copied.")
    for parent in Path(directory), *Path(directory).parents:
        if parent.is_file():
            raise InputError(f"{parent} is a file, not a folder.")
    for path, text in texts.items():
        write_atomically(path, text)
    return list(texts)


def _target(preset: Preset, key: str, name: str) -> Preset | None:
    """Return the preset that the line ``key = "name"`` of `preset` refers to, if any."""
    if key in ("study", "family", "method", "description", "kind", "parameter"):
        return None
    folder = {"extends": preset.folder, "model": "models"}.get(key)
    candidates = [p for p in presets() if p.name == name]
    if folder:
        return next((p for p in candidates if p.folder == folder), None)
    parts = [p for p in candidates if p.folder.startswith("models/")]
    # Every kind of rule has its `none`. That name stays as it is, since there is nothing to edit.
    return parts[0] if len(parts) == 1 else None
