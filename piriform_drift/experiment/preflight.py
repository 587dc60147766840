"""Decide, before anything is built, whether a run fits this machine and its folder."""

import json
import shutil
from pathlib import Path
from typing import Any

import psutil

from piriform_drift.definitions import plugins
from piriform_drift.errors import InputError
from piriform_drift.experiment.plan import Plan
from piriform_drift.experiment.versions import installed
from piriform_drift.storage.run_folder import RunFolder

# The stacked responses, the copy that is compressed, and the analysis's working arrays.
_COPIES_IN_MEMORY = 3
# Each animal's own file, and the stacked one.
_COPIES_ON_DISK = 2


def describe_run(plan: Plan) -> dict[str, Any]:
    """Return what ``run.json`` says of `plan`."""
    versions = {name: version for name, version in installed().items() if name != "source"}
    if (added := plugins.studies().get(plan.protocol.study)) and added.dist:
        versions[added.dist.name] = added.dist.version
    record = {"name": plan.name, "seed": plan.protocol.seed, "versions": versions}
    if plan.sweep:
        record |= {"sweep": plan.sweep, "points": len(plan.points)}
    return record | {"settings": plan.identity()}


def check_folder(folder: RunFolder, plan: Plan) -> None:
    """Refuse a folder unless it is empty, or holds part or all of this same run."""
    if folder.is_empty():
        return
    elsewhere = "Choose another folder, or delete this one."
    stored, wanted = folder.record(), describe_run(plan)
    if stored is None:
        raise InputError(f"{folder.path} holds files that are not a run's. {elsewhere}")
    if not folder.holds_results():
        return
    for package in sorted(wanted["versions"].keys() - {"python", "numpy", "scipy"}, reverse=True):
        if (version := stored["versions"].get(package)) != wanted["versions"][package]:
            raise InputError(
                f"{folder.path} holds results of {package} {version}, which this version would "
                f"not repeat exactly. `analyze` still reads its finished animals. "
                f"{elsewhere}"
            )
    old, new = stored["settings"], wanted["settings"]
    if differing := plan.differing(dict.fromkeys(new) | old):
        key = differing[0]
        raise InputError(
            f"{folder.path} holds results of other settings: {key} is {_brief(old.get(key))} "
            f"there and {_brief(new.get(key))} here. {elsewhere}"
        )
    if stored.get("finished_animals", 0) > plan.protocol.animals:
        raise InputError(
            f"{folder.path} holds {stored['finished_animals']} animals, more than the "
            f"{plan.protocol.animals} asked for. {elsewhere}"
        )


def check_resources(points: list[tuple[Plan, RunFolder]], folder: Path, jobs: int) -> int:
    """Refuse a run that cannot fit, and return how many of `jobs` animals fit at once.

    With no `jobs`, the animals run on other machines and only their results have to fit here.
    """
    each = results = saved = 0.0
    for plan, store in points:
        footprint = plan.study.footprint()
        each = max(each, footprint.memory if jobs else 0)
        results += footprint.results * plan.study.animal_count()
        saved += footprint.results * store.animals_saved()
    memory = memory_limit()
    if (needed := max(each, results * _COPIES_IN_MEMORY)) > memory:
        what = "One animal" if needed == each else "Analysing the results"
        raise InputError(
            f"{what} needs about {size(needed)} of memory, and this machine has {size(memory)}. "
            "Make the model or the protocol smaller."
        )
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    free = shutil.disk_usage(existing).free
    if (needed := (results - saved) * _COPIES_ON_DISK) > free:
        raise InputError(
            f"The results need up to {size(needed)} on disk, and {existing} has {size(free)} free."
        )
    return min(jobs, max(1, int(0.8 * memory / max(each, 1))))


def memory_limit() -> float:
    """This machine's memory, or less where a container or a cluster job limits it."""
    limits = [float(psutil.virtual_memory().total)]
    membership = Path("/proc/self/cgroup")
    groups = membership.read_text().splitlines() if membership.exists() else []
    for group in (Path(line.split(":", 2)[2].lstrip("/")) for line in groups):
        for level in (group, *group.parents):
            for name in (f"{level}/memory.max", f"memory/{level}/memory.limit_in_bytes"):
                path = Path("/sys/fs/cgroup", name)
                if path.exists() and (text := path.read_text().strip()).isdigit():
                    limits.append(float(text))
    return min(limits)


def size(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:.1f} MB"


def _brief(value: Any) -> str:
    text = "not set" if value is None else json.dumps(value)
    return text if len(text) <= 60 else text[:57] + "..."
