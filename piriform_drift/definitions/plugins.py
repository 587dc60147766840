"""Find the studies and presets that other installed packages add through entry points."""

from functools import cache
from importlib import metadata, resources
from pathlib import Path

from piriform_drift.errors import warn_once


@cache
def studies() -> dict[str, metadata.EntryPoint]:
    """Return the added studies by name. None of them is imported yet."""
    return {entry.name: entry for entry in metadata.entry_points(group="piriform_drift.studies")}


@cache
def preset_roots() -> tuple[Path, ...]:
    """Return the folders of the packages that hold ``models/`` and ``protocols/`` of their own."""
    roots = []
    for entry in sorted(metadata.entry_points(group="piriform_drift.presets"), key=str):
        try:
            roots.append(Path(str(resources.files(entry.module))).resolve())
        except Exception as error:  # Another package's fault must not stop every command.
            warn_once(f"The presets of '{entry.name}' are left out: {error!r}.")
    return tuple(roots)
