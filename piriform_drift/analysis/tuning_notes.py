"""Say where the measures of tuning are missing, or rest on few data."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from piriform_drift.analysis.day_order import SIGNIFICANCE, joint_p, smallest_joint_p
from piriform_drift.analysis.decay import FREE_AMPLITUDE
from piriform_drift.analysis.population import FEWEST_SHARED, unit_labels
from piriform_drift.analysis.tuning_estimates import AnimalTuning

#: A unit carries the estimate if it has this share of it, and this many times an equal share.
_LARGE_SHARE, _TIMES_EQUAL = 0.2, 4
# Leaving out each of more animals than this takes long, and no one of them matters.
_MOST_ANIMALS_LEFT_OUT = 20


def tuning_notes(data: xr.Dataset, animals: list[AnimalTuning]) -> Iterator[str]:
    """Yield what to read with care in the measures of these `animals`."""
    by_name = dict(zip(map(str, data["animal"].to_numpy()), animals, strict=True))
    several = len(animals) > 1

    def about(chosen: list[bool], note: str) -> Iterator[str]:
        names = [name for name, applies in zip(by_name, chosen, strict=True) if applies]
        if names:
            yield note if all(chosen) else f"Animal {', '.join(names)}: {note}"

    yield from about(
        [not each.matrix.is_comparable for each in animals],
        f"No two days share {FEWEST_SHARED} units that vary over repeated trials of two stimuli, "
        "so there is no tuning correlation.",
    )
    yield from about(
        [each.matrix.is_comparable and not each.counts for each in animals],
        "Tuning is too faint to tell from trial-to-trial noise, and does not count.",
    )
    if not any(each.counts for each in animals):
        return
    intervals = [np.isfinite(each.curve[0]).sum() for each in animals]
    yield from about(
        [
            n >= FREE_AMPLITUDE and np.isnan(a.rate[0])
            for n, a in zip(intervals, animals, strict=True)
        ],
        "There is no rate of tuning's decay, since almost no correlation is left at the shortest "
        "interval, or it follows no exponential.",
    )
    if max(intervals) >= FREE_AMPLITUDE:
        yield from about(
            [0 < count < FREE_AMPLITUDE for count in intervals],
            f"With fewer than {FREE_AMPLITUDE} distinct intervals, there is no rate.",
        )
    if any(a.has_replicates and np.isfinite(a.rate[0]) and len(a.days) < 4 for a in animals):
        yield "With three days, the rate's interval cannot allow for how much days differ."
    if data.attrs.get("separate_stimuli"):
        yield "Each stimulus had its own copy of the animal, so tuning is taken across the copies."
    for (name, animal), labels in zip(by_name.items(), unit_labels(data), strict=True):
        if animal.counts:
            yield from _on_carrying_unit(animal, labels, f"{name}:" * several)
    yield from _on_carrying_animal({name: each for name, each in by_name.items() if each.counts})


def _on_carrying_unit(animal: AnimalTuning, labels: np.ndarray, prefix: str) -> Iterator[str]:
    signal = animal.matrix.signal
    share, label = np.nanmax(signal) / np.nansum(signal), f"{prefix}{labels[np.nanargmax(signal)]}"
    if share > max(_LARGE_SHARE, _TIMES_EQUAL / np.isfinite(signal).sum()):
        yield (
            f"Unit {label} carries {share:.0%} of its animal's tuning correlation. To see the "
            f"result without it, give --exclude {label}."
        )


def _on_carrying_animal(animals: dict[str, AnimalTuning]) -> Iterator[str]:
    """Name the one animal without which the test or the rate would come out otherwise."""
    tests = {name: each.order for name, each in animals.items() if each.order}
    if not 1 < len(tests) <= _MOST_ANIMALS_LEFT_OUT or joint_p([*tests.values()]) >= SIGNIFICANCE:
        return
    others = {name: [test for key, test in tests.items() if key != name] for name in tests}
    lost = {
        name: p
        for name, rest in others.items()
        if smallest_joint_p(rest) < SIGNIFICANCE and (p := joint_p(rest)) >= SIGNIFICANCE
    }
    if len(lost) == 1:
        ((name, p),) = lost.items()
        yield f"Animal {name} carries the evidence of drift: without it, p is {p:.2g}."
    rates = {name: each.rate[0] for name, each in animals.items() if np.isfinite(each.rate[0])}
    if len(rates) > 2:
        fastest = max(rates, key=rates.__getitem__)
        rest = np.mean([rate for name, rate in rates.items() if name != fastest])
        if rest < 0.5 * np.mean(list(rates.values())) > 0:
            yield f"Animal {fastest} carries the rate: without it, the mean is {rest:.2g}."
