"""The multi-ring network: active against summed transmission, and the memory of a correction."""

import sys
import tempfile
from functools import partial

import numpy as np

import piriform_drift as drift
from benchmarks.timing import cost_of, cpu_seconds
from piriform_drift.engine import cache
from piriform_drift.families.attractor.model.dynamics import Dynamics, blueprint
from piriform_drift.families.attractor.model.rings import Rings, idealized_bump
from piriform_drift.families.attractor.model.settings import AttractorModel

MAPS, STARTS, DURATION = 10, 4, 3.0


def final_rates(model: AttractorModel, rings: Rings) -> np.ndarray:
    with Dynamics(model) as dynamics:
        dynamics.load(rings.weights, rings.drive)
        starts = rings.currents(rings.spread(STARTS))
        return np.array([dynamics.run(start, DURATION)[-1] for start in starts])


def main() -> int:
    models = [
        drift.show("attractor", settings={"model.transmission": form}).model
        for form in ("active", "summed")
    ]
    for model in models:
        cache.ensure(blueprint(model))
    with Dynamics(models[0]) as dynamics:
        bump = idealized_bump(models[0], dynamics)
    rings = Rings.draw(models[0], bump, MAPS, np.random.default_rng(0))
    (active, fast), (summed, slow) = (cpu_seconds(partial(final_rates, m, rings)) for m in models)
    difference = np.abs(fast - slow).max()
    print(f"{STARTS} starts of {DURATION:g} s in one build, {rings.size} cells, {MAPS} maps")
    print(
        f"  active {active:.2f} CPU-s, summed {summed:.2f} CPU-s: {summed / active:.0f} times less"
    )
    print(f"  largest difference of rates: {difference:.1e} Hz")

    # Further rounds and starts take longer, but no more memory.
    settings = ["--set", "model.correction.rounds=1", "--set", "trials.starts_per_map=1"]
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "piriform_drift", "run", "attractor", "--out", folder]
        peak = cost_of([*command, *settings, "--animals", 1, "--no-figures"]).memory
    constraints = 8 * rings.places.size * rings.size * (rings.size - 1) / 2
    estimate = drift.show("attractor").study.footprint().memory
    print(
        f"One animal with {MAPS} maps: peak {peak / 1e9:.2f} GB, estimated {estimate / 1e9:.2f} GB"
    )
    print(f"  the constraint matrix alone would take {constraints / peak:.0f} times as much")
    return int(not difference < 1e-8)


if __name__ == "__main__":
    sys.exit(main())
