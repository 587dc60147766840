"""Compile and run ``loop.cpp``."""

import subprocess
import tempfile
from itertools import accumulate
from pathlib import Path

import numpy as np
from scipy import sparse

from benchmarks.references.circuit import CORTICAL, SIZES, Circuit, Outcome
from benchmarks.timing import cpu_seconds
from piriform_drift.engine import toolchain


def flag_choices() -> list[list[str]]:
    """Where the package asks for wide vectors, the loop counts with the better of both widths."""
    flags = ["-std=c++17", "-O3", "-march=native", "-ffast-math"]
    wide = toolchain.widest_vectors(toolchain.identity())
    return [flags, [*flags, *wide]] if wide else [flags]


def run(circuit: Circuit, trials: int) -> Outcome:
    start = dict(zip(SIZES, accumulate(SIZES.values(), initial=0), strict=False))
    pieces = [(i + start[s], j + start[t], w) for (s, t), (i, j, w) in circuit.synapses.items()]
    sources, targets, weights = map(np.concatenate, zip(*pieces, strict=True))
    rows = sparse.csr_array((weights, (sources, targets)), (sum(SIZES.values()), start["mitral"]))
    arrays = {np.int32: rows.indptr, np.uint16: rows.indices, np.float32: rows.data}
    given = b"".join(a.astype(t).tobytes() for t, a in {**arrays, float: circuit.latencies}.items())

    with tempfile.TemporaryDirectory() as folder:
        binary, source = Path(folder, "loop"), Path(__file__).with_name("loop.cpp")
        command = [binary, str(trials), str(len(circuit.latencies))]
        runs = []
        for flags in flag_choices():
            subprocess.run([*toolchain.compiler(), *flags, source, "-o", binary], check=True)
            runs.append(cpu_seconds(lambda: subprocess.check_output(command, input=given)))
    seconds, output = min(runs)
    counts = np.array(output.split(), float).reshape(3, 2)
    return Outcome(seconds / trials, counts / [[SIZES[name]] for name in CORTICAL] / (4 * trials))
