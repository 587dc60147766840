"""Compile and run ``loop.cpp``."""

import shlex
import subprocess
import tempfile
from functools import partial
from itertools import accumulate
from pathlib import Path

import numpy as np
from scipy import sparse

from benchmarks.references.circuit import CORTICAL, SIZES, Circuit, Outcome
from benchmarks.timing import cpu_seconds
from piriform_drift.engine import toolchain


def flag_choices() -> list[list[str]]:
    """Where the processor has AVX-512, the loop counts with the better of both widths."""
    flags = ["-std=c++17", "-O3", "-march=native", "-ffast-math"]
    return [flags, [*flags, "-mno-avx512f"]] if "__AVX512F__" in toolchain.identity() else [flags]


def commands(circuit: Circuit, trials: int, folder: Path) -> list[str]:
    """Compile into `folder`, and return the shell command that runs each choice of flags."""
    start = dict(zip(SIZES, accumulate(SIZES.values(), initial=0), strict=False))
    pieces = [(i + start[s], j + start[t], w) for (s, t), (i, j, w) in circuit.synapses.items()]
    sources, targets, weights = map(np.concatenate, zip(*pieces, strict=True))
    rows = sparse.csr_array((weights, (sources, targets)), (sum(SIZES.values()), start["mitral"]))
    arrays = {np.int32: rows.indptr, np.uint16: rows.indices, np.float32: rows.data}
    given = b"".join(a.astype(t).tobytes() for t, a in {**arrays, float: circuit.latencies}.items())
    (folder / "circuit").write_bytes(given)

    found, source = [], Path(__file__).with_name("loop.cpp")
    for number, flags in enumerate(flag_choices()):
        binary = folder / f"loop{number}"
        subprocess.run([*toolchain.compiler(), *flags, source, "-o", binary], check=True)
        words = shlex.join([str(binary), str(trials), str(len(circuit.latencies))])
        found.append(f"{words} < {shlex.quote(str(folder / 'circuit'))}")
    return found


def run(circuit: Circuit, trials: int) -> Outcome:
    with tempfile.TemporaryDirectory() as folder:
        seconds, output = min(
            cpu_seconds(partial(subprocess.check_output, command, shell=True))
            for command in commands(circuit, trials, Path(folder))
        )
    counts = np.array(output.split(), float).reshape(3, 2)
    return Outcome(seconds / trials, counts / [[SIZES[name]] for name in CORTICAL] / (4 * trials))
