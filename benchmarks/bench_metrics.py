"""What the noise-corrected metrics, their controls and the warnings add to `analyze`."""

import sys
import tempfile
from contextlib import ExitStack
from functools import wraps
from pathlib import Path
from time import process_time
from unittest.mock import patch

import numpy as np

import piriform_drift as drift
from benchmarks.timing import cpu_seconds
from piriform_drift.analysis import drift as metrics
from piriform_drift.analysis import resampling
from piriform_drift.experiment import drift_findings
from piriform_drift.plots import decorrelation
from tests.analysis.truths import recording

ADDED = [
    (metrics, "decorrelation_metrics"),
    (resampling, "without_drift"),
    (drift_findings, "other_causes"),
]
MOST_ADDED = 0.25


def share_added(path: Path, out: Path | None) -> tuple[float, float]:
    """Return the CPU time of `analyze`, and what the new parts add to that of the others."""
    spent = []

    def timed(function):
        @wraps(function)
        def call(*arguments):
            start = process_time()
            result = function(*arguments)
            spent.append(process_time() - start)
            return result

        return call

    with ExitStack() as stack:
        for module, name in ADDED:
            stack.enter_context(patch.object(module, name, timed(getattr(module, name))))
        total, found = cpu_seconds(lambda: drift.analyze(path, out=out))
        total += cpu_seconds(lambda: found.summary)[0]
    if out:
        from piriform_drift.plots.report import render_figures

        plates = decorrelation.decorrelation_plates(found.responses, found.metrics)
        spent.append(cpu_seconds(lambda: render_figures(list(plates)))[0])
    if abs(found.summary["metrics"]["decorrelation_rate"]["mean"] - 0.02) > 0.005:
        sys.exit("The decorrelation rate is not the true one.")
    return total, sum(spent) / (total - sum(spent))


def main() -> None:
    shares = []
    for animals, units in ((6, 150), (1, 3600), (1, 36_000)):
        with tempfile.TemporaryDirectory() as folder:
            data = recording(animals=animals, units=units, missing=0.1).astype(np.float32)
            data.to_netcdf(path := Path(folder, "responses.nc"), engine="h5netcdf")
            for out in (None, Path(folder, "report")):
                total, share = share_added(path, out)
                shares.append(share)
                print(
                    f"{animals} x {units:>6} units, {data['response'].size:>10,} rows, "
                    f"{'with' if out else 'no'} report: {total:5.1f} CPU-s; they add {share:.0%}"
                )
    sys.exit(max(shares) > MOST_ADDED)


if __name__ == "__main__":
    main()
