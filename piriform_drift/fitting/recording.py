"""Reduce a recording to its changes and its design, or say why it cannot be fitted."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from piriform_drift.analysis.noise_correction import Responses, recorded_days
from piriform_drift.analysis.population import (
    FEWEST_SHARED,
    SIMULATED,
    complete,
    mean_over,
    shared_counts,
)
from piriform_drift.definitions.schema import MOST_DAYS
from piriform_drift.errors import InputError
from piriform_drift.fitting.changes import (
    CHANGES,
    FIXED,
    SHARED,
    UNKNOWN,
    AnimalRates,
    measure_changes,
)
from piriform_drift.fitting.correlations import (
    BASELINE,
    TUNING,
    Correlations,
    LagBins,
    measure,
    without_baselines,
)
from piriform_drift.fitting.design import Design, trial_correlation
from piriform_drift.readers.overview import sessions_read
from piriform_drift.readers.preparation import RELATIVE

# The formats whose readers count spikes.
_SPIKES = ("Kilosort, spikes", "NWB, spikes", "pynapple, spikes")


@dataclass(frozen=True)
class Observed:
    #: Those of `analyze`, which depend on each cell's offset and scale. They are only reported.
    correlations: Correlations
    design: Design
    #: What the reader should know of how the recording was used.
    notes: list[str]
    #: 1 less the changes that the models are fitted to.
    statistics: Correlations


def usual_brightness(responses: xr.Dataset) -> str:
    """Return "fixed" for a run of this package and for spikes that a reader counted."""
    spikes = all(each.format in _SPIKES for each in sessions_read(complete(responses)))
    # Dividing by a baseline gives each day a scale of its own.
    divided = RELATIVE in responses.attrs.get("preparation", "")
    return FIXED if (spikes or responses.attrs.get(SIMULATED)) and not divided else UNKNOWN


def observe(responses: xr.Dataset, brightness: str = FIXED) -> Observed:
    data = complete(responses)
    _check(data)
    both = [(each, Responses.of(each)) for each in _animals(data)]
    both = [(labelled, animal) for labelled, animal in both if _pairs(animal).any()]
    animals = [animal for _, animal in both]
    if not animals:
        raise InputError(
            f"No two days share repeated trials of at least {FEWEST_SHARED} units, so there is "
            "nothing to fit. If cells were tracked across days, name the table with --match."
        )
    has_baseline = all(each.baseline is not None for each in animals)
    if not has_baseline:
        animals = [without_baselines(each) for each in animals]
    gaps = [np.subtract.outer(each.days, each.days).T[_pairs(each)] for each in animals]
    intervals = LagBins.pooling(np.concatenate(gaps))
    if intervals.typical[-1] > MOST_DAYS:
        raise InputError(f"The recording spans over {MOST_DAYS:,} days. Are its times in days?")
    rates = [AnimalRates.of(labelled, has_baseline) for labelled, _ in both]
    statistics = measure_changes(rates, intervals, brightness)
    if not statistics.without_baseline().known.any():
        raise InputError(
            "The differences between units are too faint to tell from trial-to-trial noise, so "
            "there is no change between days to fit."
        )
    design = _design(data, animals, rates, intervals, brightness)
    notes = list(_notes(data, animals, statistics, design))
    return Observed(measure(animals, intervals), design, notes, statistics)


def _check(data: xr.Dataset) -> None:
    if (unit := data.attrs.get("time_unit", "day")) != "day":
        raise InputError(f"The models drift over days, and the time of these data is in {unit}s.")
    recorded = data["response"].notnull().any(["window", "unit"])
    if recorded.any(["stimulus", "trial"]).sum("day").max() < 2:
        raise InputError(
            "A fit needs at least two days of one animal: drift is a change between days, and "
            "these data have one."
        )
    if recorded.sum("trial").max() < 2:
        raise InputError(
            "A fit needs at least two trials of a stimulus on a day. With one trial a day, noise "
            "cannot be told from drift."
        )


def _animals(data: xr.Dataset) -> Iterator[xr.Dataset]:
    for index in range(data.sizes["animal"]):
        animal = recorded_days(data.isel(animal=index))
        if animal.sizes["day"] < 2:
            continue
        if data.attrs.get("separate_stimuli"):
            # Each stimulus had a copy of the animal, which is an animal with one stimulus.
            yield from (animal.isel(stimulus=[k]) for k in range(animal.sizes["stimulus"]))
        else:
            yield animal


def _shared(animal: Responses, over: int) -> np.ndarray:
    """Count the units (`over` = 1) or stimuli (2) with repeats on both days, as (day, day)."""
    return shared_counts(np.isfinite(animal.evoked.mean).any(axis=over))


def _pairs(animal: Responses) -> np.ndarray:
    """Return whether two days can be compared, as (day, later day)."""
    return np.triu((_shared(animal, 1) >= FEWEST_SHARED) & (_shared(animal, 2) > 0), 1)


def _design(
    data: xr.Dataset,
    animals: list[Responses],
    rates: list[AnimalRates],
    intervals: LagBins,
    brightness: str,
) -> Design:
    units = sum(np.median(_shared(each, 1)[_pairs(each)]) for each in animals)
    stimuli = np.median(np.concatenate([_shared(each, 2)[_pairs(each)] for each in animals]))
    counts = data["response"].notnull().any(["window", "unit"]).sum("trial").to_numpy()
    trials = round(np.median(counts[counts > 1]))
    baselines = [each.baseline for each in animals if each.baseline is not None]
    signals, baseline_noises = [], []
    for evoked, resting in (each.normalised() for each in rates):
        signals.append(evoked.less(evoked.over_stimuli()) if stimuli > 1 else evoked)
        if resting is not None:
            baseline_noises.append(
                mean_over(resting.variance, (0, 1, 2), np.isfinite(resting.mean))
            )
    days = max((each.days for each in animals), key=len)
    return Design(
        intervals,
        np.round(days - days[0], 9).astype(float).tolist(),
        round(units),
        round(stimuli),
        trials,
        trial_correlation(signals, trials),
        bool(baselines),
        trial_correlation(baselines, trials) if baselines else None,
        brightness=brightness,
        baseline_noise=float(np.sqrt(np.mean(baseline_noises) * stimuli * trials))
        if baselines
        else 1,
    )


def _notes(
    data: xr.Dataset, animals: list[Responses], correlations: Correlations, design: Design
) -> Iterator[str]:
    if not design.has_baseline:
        yield (
            "Not every animal has baselines, so none are used. "
            if "baseline" in data and data["baseline"].notnull().any()
            else "The recording has no baselines. "
        ) + "They are often what tells the mechanisms apart."
    if design.stimuli < 2:
        yield "With one stimulus there is no tuning, so only rates and baselines are compared."
    absent = dict.fromkeys([BASELINE, SHARED], not design.has_baseline) | {
        TUNING: design.stimuli < 2
    }
    for kind, known in enumerate(correlations.known):
        if not known.all() and not absent.get(kind):
            where = " at some intervals" if known.any() else ""
            yield f"The {CHANGES[kind]} change is too faint to measure{where}, and is left out."
    intervals = design.intervals
    if intervals.pooled:
        typical = ", ".join(f"{each:g}" for each in intervals.typical)
        yield f"Similar intervals were pooled, around {typical} days."
    if 1 < len(animals) < 4:
        yield "So few animals show little of how animals differ, so intervals may be too narrow."
    if "cohort" in data.coords and len(np.unique(data["cohort"])) > 1:
        yield "The cohorts were pooled. To fit one of them, add --where cohort=NAME."
