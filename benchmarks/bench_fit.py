"""The first fit beside an earlier release's, fits of other calendars, and many simulations."""

import tempfile
from pathlib import Path

import numpy as np

import piriform_drift as drift
from benchmarks.bench_commands import RELEASE, ROOT, Version, unpack_release
from benchmarks.timing import Cost

SMALL = [
    *("--model", "piriform-small", "--set", "odors=3"),
    *("--set", "trial.baseline=1 s", "--set", "trial.odor=1 s"),
]
DESIGN = "--units 150 --trials 7 --trial-correlation 0.25"


def write_recording(path: Path, days: list[int], noise: float) -> Path:
    """Write 379 cells of an animal whose synapses turn over, as the manual's tutorial does."""
    settings = {"test_days": days, "primary_cells": False}
    run = drift.run(
        "schoonover", model="piriform-turnover", settings=settings, animals=1, progress=False
    )
    data = run.responses[["response", "baseline"]].mean(["animal", "window"])
    data, rng = data.isel(unit=slice(379)).reset_coords(drop=True), np.random.default_rng(0)
    data.map(lambda rates: rates + rng.normal(0, noise, rates.shape)).to_dataframe().to_csv(path)
    return path


def show(name: str, cost: Cost, beside: Cost) -> None:
    wall, cpu = cost.wall / beside.wall, cost.cpu / beside.cpu
    print(f"  {name:34} {cost.wall:6.1f} ({wall:.2f}); {cost.cpu:6.1f} ({cpu:.2f})", flush=True)


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        release = Version(unpack_release(folder / "tree"), folder / "release")
        now = Version(ROOT, folder / "now")
        usual = write_recording(folder / "usual.csv", [0, 8, 16, 24, 32], 2)
        # So much noise leaves the verdict open, and the fit then tries larger experiments too.
        other = write_recording(folder / "other.csv", [0, 1, 3, 10, 128], 6)
        print(f"Wall time; CPU time, in seconds and as a share of the first fit of {RELEASE}")
        then = release.into_new_folder("fit", usual)
        show(f"First fit, {RELEASE}", then, then)
        first = now.into_new_folder("fit", usual)
        show("First fit", first, then)
        print("And as a share of that first fit")
        show("A fit of days 0, 1, 3, 10 and 128", now.into_new_folder("fit", other), first)
        show(
            "power for days 0, 7, 14 and 60",
            now.into_new_folder(f"power --days 0,7,14,60 {DESIGN}"),
            first,
        )

        print("power with all simulations of a small network kept, as a multiple of the first row")
        command, costs = f"power --days 0,8 {DESIGN} --simulations", []
        now.command(command, 480, *SMALL)
        for count in (24, 120, 480):
            costs.append(now.command(command, count, *SMALL))
            show(f"{count} simulations", costs[-1], costs[0])


if __name__ == "__main__":
    main()
