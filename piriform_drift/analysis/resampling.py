"""Shuffles and surrogates that show what no drift and complete drift look like."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import xarray as xr

from piriform_drift.analysis.draws import MeasuredByName, mean_of_draws
from piriform_drift.analysis.drift import stack_animals
from piriform_drift.analysis.measured import label
from piriform_drift.analysis.metrics import animal_analyses
from piriform_drift.analysis.noise_correction import TrialMeans
from piriform_drift.analysis.pairs import evenly_chosen
from piriform_drift.analysis.population import (
    Population,
    complete,
    mean_over,
    populations,
    responsiveness,
)
from piriform_drift.analysis.summary import quiet

SHUFFLES = 10
# A budget for all shuffles, in numbers handled.
_ALL_SHUFFLES = 2e7
# Stability and turnover are shares, which this many units give to a hundredth.
_MOST_UNITS_FROZEN = 5000


def shuffle_days(population: Population, rng: np.random.Generator) -> Population:
    """Deal each stimulus's trials out among the days anew. Every gap stays where it was."""
    whole = population.evoked
    if population.baseline is not None:
        whole = np.concatenate([whole, population.baseline[..., None, :]], axis=3)
    days, stimuli, trials, windows, units = whole.shape
    dealt = np.moveaxis(whole, (0, 2), (3, 4)).copy()
    for by_feature in dealt.reshape(stimuli, windows * units, days * trials):
        # One order for all units, so that a trial stays whole.
        mixed = by_feature[:, rng.permutation(days * trials)]
        by_feature[np.isfinite(by_feature)] = mixed[np.isfinite(mixed)]
    whole = np.moveaxis(dealt, (3, 4), (0, 2))
    evoked = np.ascontiguousarray(whole[..., : len(population.during), :])
    shuffled = replace(population, evoked=evoked, kept=np.ones(units, bool))
    if population.baseline is None:
        return shuffled
    baseline = whole[..., -1, :]
    tested = responsiveness(shuffled.rates(shuffled.vectors), baseline, population.alpha)
    return replace(shuffled, baseline=baseline, responsive=tested)


def shuffle_units(population: Population, rng: np.random.Generator) -> Population:
    """Permute the units' identities on each day."""
    evoked = population.evoked.copy()
    tests = None if population.responsive is None else population.responsive[..., population.kept]
    for day, today in enumerate(evoked):
        present = np.flatnonzero(np.isfinite(today).any(axis=(0, 1, 2)))
        order = np.arange(today.shape[-1])
        order[present] = rng.permutation(present)
        evoked[day] = today[..., order]
        if tests is not None:
            tests[day] = tests[day][:, order]
    return replace(
        population, evoked=evoked, responsive=tests, kept=np.ones(evoked.shape[-1], bool)
    )


def _with_units(population: Population, chosen: np.ndarray) -> Population:
    """Keep the kept units at these positions, for `without_drift` to test anew."""
    assert population.baseline is not None
    if len(chosen) == len(population.units):
        return population
    evoked, baseline = (each.take(chosen, -1) for each in (population.evoked, population.baseline))
    return replace(population, units=population.units[chosen], evoked=evoked, baseline=baseline)


def _mean_pattern(population: Population) -> np.ndarray:
    """Return the (stimulus, unit) evoked response, as a mean over the days that have it."""
    assert population.baseline is not None
    return mean_over(
        TrialMeans.of(population.rates(population.vectors) - population.baseline).mean, 0
    )


def without_drift(
    population: Population, rng: np.random.Generator, pattern: np.ndarray | None = None
) -> Population:
    """Give every day the same responses, at that day's own gain and with that day's own noise.

    Shuffling days would spread one day's noise over all of them. The responses are the (stimulus,
    unit) `pattern`, or else the mean of these days.
    """
    assert population.baseline is not None
    rates = population.rates(population.vectors)
    evoked = TrialMeans.of(rates - population.baseline)
    noise = evoked.variance
    if pattern is None:
        pattern = mean_over(evoked.mean, 0)
    common = np.where(np.isfinite(evoked.mean), pattern, np.nan)
    power = np.maximum(mean_over(evoked.mean**2 - noise, (1, 2)), 0)
    with quiet():
        common *= np.sqrt(power / mean_over(common**2, (1, 2)))[:, None, None]

    def fresh_noise(trials: np.ndarray) -> np.ndarray:
        count = np.isfinite(trials).sum(axis=2, keepdims=True)
        with quiet():
            residuals = trials - mean_over(trials, 2)[:, :, None]
            residuals *= np.sqrt(count / (count - 1))
        residuals *= rng.choice(np.array([-1, 1], np.int8), trials.shape)
        return np.asarray(residuals)

    frozen, baseline = common[:, :, None] + fresh_noise(rates), fresh_noise(population.baseline)
    tested = responsiveness(frozen, baseline, population.alpha)
    return replace(population, responsive=tested, kept=np.ones(len(population.units), bool))


def shuffle_controls(responses: xr.Dataset, seed: int = 0) -> xr.Dataset:
    """Return the main metrics under each control, as means over several draws.

    ``*_shuffled_days`` is what these data would give without any drift, and needs repeated
    trials. ``*_no_drift`` is the same for stability and turnover, at each day's own noise.
    ``*_shuffled_units`` is what the data would give if no unit kept its responses. If the units
    differ between days, each pair of days has its own controls, on the units that it shares.
    """
    data, rng = complete(responses), np.random.default_rng(seed)
    return stack_animals(
        [xr.Dataset(dict(_controls(each.tracked, data, rng))) for each in populations(data)], data
    )


def _controls(
    population: Population, data: xr.Dataset, rng: np.random.Generator
) -> Iterator[tuple[str, xr.DataArray]]:
    if len(population.days) < 2 or not population.evoked.size:
        return
    time = str(data.attrs.get("time_unit", "day"))
    count = int(np.clip(_ALL_SHUFFLES / data.sizes["animal"] / population.evoked.size, 1, SHUFFLES))
    separate = data.attrs.get("separate_stimuli")
    analyses = [each for each in animal_analyses() if not (each.of_panel and separate)]

    def measure(drawn: Population, control: str) -> MeasuredByName:
        found: MeasuredByName = {}
        for analysis in analyses:
            if wanted := [k for k, each in analysis.metrics.items() if control in each.controls]:
                measured = analysis.brief.plain(drawn, time)
                found |= {name: measured[name] for name in wanted if name in measured}
        return found

    def with_days_shuffled(some: Population, _: np.ndarray) -> MeasuredByName:
        return measure(shuffle_days(some, rng), "shuffled_days")

    def with_units_shuffled(some: Population, _: np.ndarray) -> MeasuredByName:
        return measure(shuffle_units(some, rng), "shuffled_units")

    def frozen(some: Population, units: np.ndarray) -> MeasuredByName:
        chosen = evenly_chosen(len(some.units), _MOST_UNITS_FROZEN)
        drawn = without_drift(_with_units(some, chosen), rng, pattern[:, units][:, chosen])
        return measure(drawn, "no_drift")

    controls = {}
    with quiet():
        if population.has_repeats:
            found = mean_of_draws(population, with_days_shuffled, count)
            controls["shuffled_days", "with the days shuffled"] = found
        found = mean_of_draws(population, with_units_shuffled, count)
        controls["shuffled_units", "with the units shuffled"] = found
        if population.responsive is not None:
            # All days that have a unit tell its responses, as two days alone would be noisier.
            pattern = _mean_pattern(population)
            found = mean_of_draws(population, frozen, math.ceil(count / 2))
            controls["no_drift", "without drift at each day's noise"] = found
    for (suffix, words), found in controls.items():
        for name, measured in found.items():
            control = measured._replace(about=f"{measured.about}, {words}")
            yield f"{name}_{suffix}", label(control, population)
