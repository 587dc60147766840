"""The software that makes an animal's result, here or on a worker."""

import hashlib
import platform
import re
import sys
from collections.abc import Mapping
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import piriform_drift

#: With another one of these, the same seed gives other numbers.
DECISIVE = {"piriform_drift": "piriform_drift", "brian2": "Brian2"}
# The code that only fits, words or draws. `fitting/simulations.py` stores what a fit keeps.
_ONLY_REPORTS = re.compile(r"^(cli|recordings|reports|fitting(?!/simulations\.py))/|plots")


@cache
def installed() -> dict[str, str]:
    """Return the versions in this process. ``source`` tells apart two checkouts of one version."""
    package = Path(piriform_drift.__file__).parent
    digest = hashlib.sha256()
    for path in sorted([*package.rglob("*.py"), *package.glob("engine/templates/*.*")]):
        digest.update(path.read_bytes())
    return {
        "piriform_drift": piriform_drift.__version__,
        "source": digest.hexdigest()[:12],
        "python": platform.python_version(),
        **{name: metadata.version(name) for name in ("brian2", "numpy", "scipy")},
    }


@cache
def simulating_source(study: type) -> str:
    """Digest all code that could change what `study` simulates, that of its own package too."""
    digest = hashlib.sha256()
    for name in sorted({each.__module__.partition(".")[0] for each in study.__mro__}):
        file = getattr(sys.modules.get(name), "__file__", None)
        if file is None or name in sys.stdlib_module_names:
            continue
        root = Path(file).parent
        sources = [*root.rglob("*.py"), *root.glob("engine/templates/*.*")]
        for path in sorted(sources) if Path(file).stem == "__init__" else [Path(file)]:
            inner = path.relative_to(root).as_posix()
            if name != "piriform_drift" or not _ONLY_REPORTS.search(inner):
                digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


def mismatch(worker: str, there: Mapping[str, str], here: Mapping[str, str]) -> str:
    """Say why the results of `worker` cannot be used, or nothing if they can."""
    remedy = "It would give other numbers. Install the same versions on every worker."
    for key, name in DECISIVE.items():
        if there[key] != here[key]:
            return f"{worker} has {name} {there[key]}, and this machine {here[key]}. {remedy}"
    if there.get("source") != here["source"]:
        return f"{worker} has other code than this machine, under the same version. {remedy}"
    return ""


def with_animal(
    groups: list[dict[str, Any]], index: int, versions: Mapping[str, str]
) -> list[dict[str, Any]]:
    """Return the ``animal_versions`` of ``run.json``, with animal `index` made by `versions`.

    >>> with_animal([{"animals": [0], "numpy": "2.3"}], 1, {"numpy": "2.3"})
    [{'animals': [0, 1], 'numpy': '2.3'}]
    """
    changed = [g | {"animals": [k for k in g["animals"] if k != index]} for g in groups]
    for group in changed:
        if {key: value for key, value in group.items() if key != "animals"} == versions:
            group["animals"] = sorted([*group["animals"], index])
            break
    else:
        changed.append({"animals": [index], **versions})
    return [group for group in changed if group["animals"]]
