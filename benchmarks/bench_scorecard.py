"""The default scorecard with its figures, from an empty build cache."""

import tempfile
from pathlib import Path

from benchmarks.bench_commands import ROOT, Version


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        cost = Version(ROOT, Path(scratch)).into_new_folder("run scorecard")
    print(f"run scorecard: {cost.wall:.0f} s, {cost.cpu:.0f} CPU s, {cost.memory / 1e9:.2f} GB")


if __name__ == "__main__":
    main()
