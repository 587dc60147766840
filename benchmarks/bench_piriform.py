"""One more animal of the main protocol: the package against a release and three references.

``python -m benchmarks.bench_piriform race`` times only the release, the C++ loop and STDP.
"""

import os
import statistics
import sys
import tempfile
from collections.abc import Mapping, Sequence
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
VARIANTS = {
    "turnover": "--model piriform-turnover",
    "excitability": "--model piriform-excitability",
    # The same model, written so that it takes the paths that a user's text does.
    "own text, fused": "--set model.synapse.on_inhibitory=I_inh+=1.0*J",
    "own text, not fused": "--set model.synapse.on_inhibitory=I_inh+=J*int(lastspike<1e9*second)",
}


def product(animals: int, **settings: Any) -> tuple[float, Any]:
    """CPU time of a whole run: wiring, drift, spikes, saving and analysis."""
    settings = {"primary_cells": False} | settings
    options = {"animals": animals, "jobs": 1, "figures": False, "progress": False}
    with tempfile.TemporaryDirectory() as out:
        return cpu_seconds(lambda: drift.run("schoonover", out, settings=settings, **options))


def one_more_animal() -> float:
    return (product(3)[0] - product(1)[0]) / 2


def race(
    contenders: Mapping[str, tuple[Version, str]], rounds: int = 1, loops: Sequence[str] = ()
) -> None:
    """Print the cost of one more animal for each version with its options, all run at once."""
    commands = {("loop", k): command for k, command in enumerate(loops)}
    for name, (version, options) in contenders.items():
        words = f"{ONE_AFTER_ANOTHER} {options}"
        version.into_new_folder(f"{words} {SHORT}")  # Compiling is not part of an animal.
        commands |= {(name, n): version.in_shell(f"{words} --animals {n}") for n in (1, 3)}

    took = [side_by_side(commands) for _ in range(rounds)]
    seconds = {name: [(t[name, 3] - t[name, 1]) / 2 for t in took] for name in contenders}
    if loops:
        seconds["hand-written C++"] = [min(t["loop", k] for k in range(len(loops))) for t in took]
    for name, each in seconds.items():
        ratios = np.divide(each, seconds["piriform_drift"])
        spread = f"({ratios.min():.2f} to {ratios.max():.2f})" if np.ptp(ratios) else ""
        print(f"  {name:20} {np.median(each):7.2f} {np.median(ratios):6.2f} {spread}", flush=True)


def races(circuit: Circuit, scratch: Path, variants: Mapping[str, str]) -> None:
    now = Version(ROOT, scratch / "now")
    release = Version(unpack_release(scratch / "tree"), scratch / "release")
    default = {"piriform_drift": (now, "")}
    print(f"CPU seconds for one more animal ({TRIALS} trials), and the ratio to the package")
    # Only whole runs count, and those of different lengths cover different parts of a race.
    # A change of the machine's speed then shows, so each race is kept short.
    race(default | {RELEASE: (release, "")}, 5, hand_written.commands(circuit, TRIALS, scratch))
    race(default | {"STDP": (now, "--set stdp=true")}, 3)
    for name, options in variants.items():
        race(default | {name: (now, options)})


def agrees(name: str, rates: np.ndarray, **settings: Any) -> bool:
    """Compare with the package on the same wiring, weights and odors."""
    frozen = {"model.drift.rule": "none", "test_days": [0]}
    expected = product(1, **frozen, **settings)[1].responses["population_rate"].to_numpy()[0, 0]
    close = np.allclose(rates, expected, rtol=0.05, atol=0.05)
    pairs = ", ".join(f"{a:.2f}/{b:.2f}" for a, b in zip(rates.flat, expected.flat, strict=True))
    print(f"  {name:20} {pairs}  {'agree' if close else 'DISAGREE'}")
    return close


def main() -> None:
    race_only = sys.argv[1:] == ["race"]
    plan = drift.show("schoonover")
    wiring, odors = draw_animal(plan.protocol, plan.model, Animal(0, plan.protocol.seed))
    synapses = {tuple(k.split("_")): (w.sources, w.targets, w.weights) for k, w in wiring.items()}
    circuit = Circuit(synapses, odors.latencies)

    with tempfile.TemporaryDirectory() as scratch:
        races(circuit, Path(scratch), {} if race_only else VARIANTS)
    if race_only:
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

        print("The same in turns, which is less exact, and the ratio to the package")
        print(f"  {'piriform_drift':20} {ours:7.2f}")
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
