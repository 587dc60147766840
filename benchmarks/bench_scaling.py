"""How time and memory grow with cells, days and animals."""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.timing import Cost, cost_of

ONE_ANIMAL = ("--animals", "1", "--jobs", "1", "--no-figures", "--set", "primary_cells=false")


def run(protocol: str, *options: str) -> tuple[Cost, dict]:
    with tempfile.TemporaryDirectory() as out:
        cost = cost_of(
            [sys.executable, "-m", "piriform_drift", "run", protocol, "--out", out, *options]
        )
        return cost, json.loads(Path(out, "summary.json").read_text())["metrics"]


def main() -> None:
    larger = {
        "cells": ("--set", "model.scale=10"),
        "days": ("--set", f"test_days={list(range(0, 400, 8))}"),
        "animals": ("--animals", "10"),
    }
    for options in ((), larger["cells"]):  # Compile first.
        run("schoonover", *ONE_ANIMAL, *options, "--set", "test_days=[0]", "--set", "odors=1")
    base, metrics = run("schoonover", *ONE_ANIMAL)
    print(f"One animal, start-up included: {base.cpu:.1f} CPU s, {base.memory / 1e6:.0f} MB")
    change = 0.0
    for name, options in larger.items():
        cost, scaled = run("schoonover", *ONE_ANIMAL, *options)
        print(
            f"  ten times the {name:8} {cost.cpu / base.cpu:5.1f} times the CPU time, "
            f"{cost.memory / base.memory:4.1f} times the memory ({cost.memory / 1e6:.0f} MB)"
        )
        if name == "cells":
            rates = [
                [m[k]["mean"] for k in ("baseline_rate", "odor_rate")] for m in (scaled, metrics)
            ]
            change = np.abs(np.divide(*rates) - 1).max()
            print(f"    its firing rates differ by at most {change:.0%}")
    sys.exit(int(change > 0.15))


if __name__ == "__main__":
    main()
