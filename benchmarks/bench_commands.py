"""Whole commands, beside an earlier release that git unpacks into a temporary folder.

``python -m benchmarks.bench_commands NAME...`` times only the commands that are named.
"""

import os
import shlex
import shutil
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from unittest.mock import patch

from benchmarks.bench_recordings import write_table
from benchmarks.timing import Cost, cost_of

RELEASE = "ba4f974"
ROOT = Path(__file__).resolve().parents[1]
#: The installed command, as users call it. PYTHONPATH chooses the tree that it imports.
PROGRAM = Path(sys.executable).with_name("piriform-drift")
SHORT = "--animals 1 --no-figures --set odors=2 --set trials=2 --set test_days=[0,8]"
SMALLEST = f"run schoonover --model piriform-small {SHORT} --set primary_cells=false"


@dataclass(frozen=True)
class Version:
    """A tree of the package, with a folder for its build cache and its results."""

    tree: Path
    folder: Path

    def command(self, words: str, *more: object) -> Cost:
        cache = self.folder / "cache"
        places = {"PYTHONPATH": str(self.tree), "PIRIFORM_DRIFT_CACHE": str(cache)}
        with patch.dict(os.environ, places):
            # An installed package has its bytecode, and does not compile it for each command.
            os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
            return cost_of([PROGRAM, *words.split(), *more])

    def in_shell(self, words: str) -> str:
        """Return a shell command that runs the program into a new folder."""
        tree, folder, program = map(shlex.quote, map(str, (self.tree, self.folder, PROGRAM)))
        places = f"PYTHONPATH={tree} PIRIFORM_DRIFT_CACHE={folder}/cache PYTHONDONTWRITEBYTECODE="
        return f"{places} {program} {shlex.join(words.split())} --out {folder}/out-$$"

    def into_new_folder(self, words: str, *more: object) -> Cost:
        shutil.rmtree(self.folder / "out", ignore_errors=True)
        return self.command(words, *more, "--out", self.folder / "out")

    def compiled(self, words: str, shorter: str = SHORT) -> Cost:
        self.into_new_folder(f"{words} {shorter}")
        return self.into_new_folder(words)


def figures(version: Version) -> Cost:
    if not (run := version.folder / "schoonover").exists():
        version.command("run schoonover --no-figures --out", run)
    return version.command("figures", run)


def analyze(version: Version) -> Cost:
    if not (table := version.folder.parent / "table.csv").exists():
        write_table(table, units=1000)
    return version.into_new_folder("analyze", table)


def edited_equation(version: Version) -> Cost:
    version.into_new_folder(SMALLEST)
    # Each count of builds gives another text, which is not in the cache yet.
    zeros = "0" * len(list((version.folder / "cache").glob("build-*")))
    equation = f"dv/dt = (v_rest - v + 1.{zeros} * I_exc - I_inh) / tau_m"
    change = f"model.pyramidal.neuron.equations={equation} : volt (unless refractory)"
    return version.into_new_folder(SMALLEST, "--set", change)


#: What to time, and how often. The median counts.
COMMANDS: dict[str, tuple[Callable[[Version], Cost], int]] = {
    "schoonover": (lambda version: version.compiled("run schoonover"), 3),
    "figures": (figures, 3),
    "analyze": (analyze, 3),
    "smallest": (lambda version: version.compiled(SMALLEST, ""), 3),
    "edited": (edited_equation, 3),
    # These two take minutes. Each of the two cohorts gets one animal.
    "attractor": (lambda version: version.into_new_folder("run attractor"), 1),
    "cohorts": (lambda version: version.compiled("run cohorts --model piriform --animals 1"), 1),
}


def unpack_release(folder: Path) -> Path:
    folder.mkdir()
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return folder


def main() -> None:
    if unknown := set(sys.argv[1:]) - COMMANDS.keys():
        sys.exit(f"There is no command '{min(unknown)}'. Choose from: {', '.join(COMMANDS)}.")
    with tempfile.TemporaryDirectory() as scratch:
        release = Version(unpack_release(Path(scratch, "tree")), Path(scratch, "release"))
        versions = release, Version(ROOT, Path(scratch, "now"))
        print(f"Seconds with {RELEASE}, and now: wall time; CPU time; peak memory now")
        for name in sys.argv[1:] or COMMANDS:
            measure, repeats = COMMANDS[name]
            # In turns, so that a change in the machine's load touches both alike.
            rounds = [[measure(version) for version in versions] for _ in range(repeats)]
            line = f"  {name:11}"
            for kind in ("wall", "cpu"):
                then, now = (statistics.median(getattr(r[k], kind) for r in rounds) for k in (0, 1))
                line += f" {then:7.1f} {now:7.1f} ({now / then:.2f});"
            print(f"{line} {max(now.memory for _, now in rounds) / 1e9:.2f} GB", flush=True)


if __name__ == "__main__":
    main()
