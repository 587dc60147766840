"""One more animal of the main protocol: the package against a release and three references.

``python -m benchmarks.bench_piriform race`` times only the package, the release and the C++ loop.
"""

import os
import statistics
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

import piriform_drift as drift
from benchmarks.bench_commands import RELEASE, ROOT, SHORT, Version, unpack_release
from benchmarks.references import hand_written, nest_network, plain_brian2
from benchmarks.references.circuit import Circuit
from benchmarks.timing import cpu_seconds, side_by_side
from piriform_drift.engine import cache
from piriform_drift.experiment.animal import Animal
from piriform_drift.families.piriform.studies.simulation import draw_animal

TRIALS = 280
#: The slow references run this many, and their time is scaled up.
FEW_TRIALS = 16
ONE_AFTER_ANOTHER = "run schoonover --no-figures --jobs 1 --set primary_cells=false"
RIVALS = {name: {"model": f"piriform-{name}"} for name in ("turnover", "excitability")}
#: The same model, written so that it takes the paths that a user's text does.
OTHER_PATHS = {
    "own text, fused": {"model.synapse.on_inhibitory": "I_inh += 1.0 * J"},
    "own text, not fused": {
        "model.synapse.on_inhibitory": "I_inh += J * int(lastspike < 1e9*second)"
    },
}


def product(animals: int, **settings: Any) -> tuple[float, Any]:
    """CPU time of a whole run: wiring, drift, spikes, saving and analysis."""
    settings = {"primary_cells": False} | settings
    options = {"animals": animals, "jobs": 1, "figures": False, "progress": False}
    with tempfile.TemporaryDirectory() as out:
        return cpu_seconds(lambda: drift.run("schoonover", out, settings=settings, **options))


def one_more_animal() -> float:
    return (product(3)[0] - product(1)[0]) / 2


def race(circuit: Circuit, scratch: Path) -> None:
    """Print the cost of one more animal, with all contenders at once."""
    release = Version(unpack_release(scratch / "tree"), scratch / "release")
    versions = {"piriform_drift": Version(ROOT, scratch / "now"), RELEASE: release}
    commands: dict[tuple[str, int], str] = {}
    names = []
    for name, version in versions.items():
        for label, stdp in ((name, "false"), (f"{name}, STDP", "true")):
            words = f"{ONE_AFTER_ANOTHER} --set stdp={stdp}"
            version.into_new_folder(f"{words} {SHORT}")  # Compiling is not part of an animal.
            commands |= {(label, n): version.in_shell(f"{words} --animals {n}") for n in (1, 3)}
            names.append(label)
    loops = dict(enumerate(hand_written.commands(circuit, TRIALS, scratch)))
    took = side_by_side(commands | {("loop", k): command for k, command in loops.items()})

    seconds = {name: (took[name, 3] - took[name, 1]) / 2 for name in names}
    seconds["hand-written C++"] = min(took["loop", k] for k in loops)
    print(f"CPU seconds for one more animal ({TRIALS} trials); over the package; over {RELEASE}")
    for name, each in seconds.items():
        ratios = f"{each / seconds['piriform_drift']:6.2f} {each / seconds[RELEASE]:6.2f}"
        print(f"  {name:20} {each:7.2f} {ratios}", flush=True)


def extra_for_one_animal(**settings: Any) -> float:
    """CPU time that `settings` add to the default. The two take turns."""
    return statistics.median(product(1, **settings)[0] - product(1)[0] for _ in range(5))


def agrees(name: str, rates: np.ndarray, **settings: Any) -> bool:
    """Compare with the package on the same wiring, weights and odors."""
    frozen = {"model.drift.rule": "none", "test_days": [0]}
    expected = product(1, **frozen, **settings)[1].responses["population_rate"].to_numpy()[0, 0]
    close = np.allclose(rates, expected, rtol=0.05, atol=0.05)
    pairs = ", ".join(f"{a:.2f}/{b:.2f}" for a, b in zip(rates.flat, expected.flat, strict=True))
    print(f"  {name:20} {pairs}  {'agree' if close else 'DISAGREE'}")
    return close


def main() -> None:
    plan = drift.show("schoonover")
    wiring, odors = draw_animal(plan.protocol, plan.model, Animal(0, plan.protocol.seed))
    synapses = {tuple(k.split("_")): (w.sources, w.targets, w.weights) for k, w in wiring.items()}
    circuit = Circuit(synapses, odors.latencies)

    with tempfile.TemporaryDirectory() as scratch:
        race(circuit, Path(scratch))
    if sys.argv[1:] == ["race"]:
        return

    with tempfile.TemporaryDirectory() as os.environ["PIRIFORM_DRIFT_CACHE"]:
        cold, _ = cpu_seconds(lambda: [cache.ensure(b) for b in plan.study.blueprints()])
        product(1, test_days=[0])  # Imports and compiling are not part of an animal.
        ours = statistics.median(one_more_animal() for _ in range(3))
        loop = hand_written.run(circuit, TRIALS)
        plain, plain_build = plain_brian2.run(circuit, FEW_TRIALS)
        references = {"hand-written C++": loop, "plain Brian2": plain}
        if find_spec("nest"):
            references["NEST"] = nest_network.run(circuit, FEW_TRIALS)

        other_paths = {}
        for name, settings in (RIVALS | OTHER_PATHS).items():
            product(1, test_days=[0], **settings)
            other_paths[name] = ours + extra_for_one_animal(**settings)

        print("The same in turns, which is less exact, and the ratio to the package")
        print(f"  {'piriform_drift':20} {ours:7.2f}")
        for name, seconds in other_paths.items():
            print(f"  {name:20} {seconds:7.2f} {seconds / ours:6.2f}")
        for name, outcome in references.items():
            seconds = outcome.cpu_per_trial * TRIALS
            print(f"  {name:20} {seconds:7.2f} {seconds / ours:6.2f}")
        print(f"Cold build, CPU seconds: {cold:.1f}, against {plain_build:.1f} for plain Brian2.")

        print("Rates in Hz, reference/package: pyramidal, FFIN, FBIN; each baseline, then odor")
        bare = {f"model.{name}.neuron.v_min": "-10 volt" for name in ("pyramidal", "ffin", "fbin")}
        bare["model.pyramidal.spontaneous_rate"] = "0 Hz"
        verdicts = [
            agrees(k, v.rates, **(bare if k == "NEST" else {})) for k, v in references.items()
        ]
    if "NEST" not in references:
        print("NEST is not installed (pip install nest-simulator), so it was left out.")
    sys.exit(not all(verdicts))


if __name__ == "__main__":
    main()
