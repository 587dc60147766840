"""Released functions that the package no longer calls. Only the table in `_moved` leads here."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from piriform_drift.analysis.noise_correction import Responses, TrialMeans
from piriform_drift.experiment import preflight
from piriform_drift.experiment.plan import Plan
from piriform_drift.fitting.correlations import LagBins, measure, without_baselines
from piriform_drift.fitting.design import Design, variances
from piriform_drift.readers.measurements import Measurements
from piriform_drift.readers.nwb import open_nwb
from piriform_drift.readers.options import ReadOptions
from piriform_drift.readers.sessions.session import cut_trials
from piriform_drift.readers.tracking.identity import relabel_units
from piriform_drift.readers.tracking.tables import read_match_table
from piriform_drift.storage.run_folder import RunFolder


def read_nwb(
    path: Path, layout: ReadOptions, cells: Mapping[str, str] | None = None
) -> Measurements:
    """Return each unit's response in each window. With `cells`, only those units are kept."""
    with open_nwb(path, layout) as session:
        found = cut_trials(session, None, layout)
    return found if cells is None else relabel_units(found, cells)


def read_matches(paths: Sequence[Path], layout: ReadOptions) -> Mapping[Path, Mapping[str, str]]:
    """Return, for each file, the cell that each of its unit ids is in the match table."""
    table = read_match_table(layout.match, list(map(str, paths)), layout)
    return dict(zip(paths, table.columns, strict=True))


def check_resources(points: list[tuple[Plan, RunFolder]], folder: Path, jobs: int) -> int:
    """Refuse a run that cannot fit, and return how many of `jobs` animals fit at once."""
    preflight.check_memory([plan for plan, _ in points], here=jobs > 0)
    left = [(p.study.footprint(), p.study.animal_count() - s.animals_saved()) for p, s in points]
    preflight.check_disk(sum(each.results * count for each, count in left), folder)
    return jobs and preflight.jobs_that_fit(max(each.memory for each, _ in left), jobs)


def simulated_animal(
    days: Sequence[float], response: np.ndarray, baseline: np.ndarray
) -> Responses:
    """Take (day, stimulus, trial, unit) rates as a recording's are taken."""
    resting = TrialMeans.of(baseline.astype(float)).over_stimuli()
    return Responses(np.array(days), TrialMeans.of(response.astype(float)).less(resting), resting)


def correlations_of(
    animal: Responses, intervals: LagBins, as_stimuli: float | None = None
) -> np.ndarray:
    """Return one animal's (kind, interval) correlations, without their errors."""
    return measure([animal], intervals, as_stimuli).values


def simulated_days(calendars: Sequence[np.ndarray], intervals: LagBins) -> list[float]:
    """Return the simulated days that stand for these calendars: all, if intervals are pooled."""
    own = np.unique(np.concatenate([np.round(days - days[0], 9) for days in calendars]))
    exact = np.isin(own, intervals.days).all() and not intervals.pooled
    return own.tolist() if exact else intervals.days


def as_recorded(
    response: np.ndarray, baseline: np.ndarray, design: Design, rng: np.random.Generator
) -> Responses:
    """Cut a simulated animal's (day, odor, trial, cell) rates down to `design`, and add noise.

    Nothing is made up: the animal keeps at most its own cells and odors, and at least its noise.
    """
    kept = simulated_days([np.array(design.days)], design.intervals)
    days = np.flatnonzero(np.isin(design.intervals.days, kept))
    odors = np.arange(min(max(design.stimuli, 2), response.shape[1]))
    cells = rng.permutation(response.shape[-1])[: design.units]
    matched = np.array([_mismatched(cells, design.mismatched, rng) for _ in days])
    response, baseline = (
        np.take_along_axis(each[np.ix_(days, odors)], matched[:, None, None], axis=-1)
        for each in (response, baseline)
    )
    animal = simulated_animal(kept, response, baseline)
    if not design.has_baseline:
        animal = without_baselines(animal)
    evoked, resting = animal.evoked, animal.baseline
    if resting is not None:
        if design.baseline_correlation is None:
            # Of the evoked noise, one part is from the baselines and `stimuli` parts are its own.
            added = _missing_noise(evoked, design.trial_correlation, design) / (design.stimuli + 1)
        else:
            added = _missing_noise(resting, design.baseline_correlation, design)
        noise = _noise(resting, added, design, rng)
        evoked = _with_noise(evoked, TrialMeans(-noise.mean, -noise.residuals))
        resting = _with_noise(resting, noise)
    added = _missing_noise(evoked, design.trial_correlation, design)
    return Responses(animal.days, _with_noise(evoked, _noise(evoked, added, design, rng)), resting)


def _mismatched(cells: np.ndarray, share: float, rng: np.random.Generator) -> np.ndarray:
    wrong, matched = rng.permutation(len(cells))[: round(share * len(cells))], cells.copy()
    matched[wrong] = cells[np.roll(wrong, 1)]
    return matched


def _missing_noise(present: TrialMeans, correlation: float, design: Design) -> float:
    """Return the variance to add to the means, for single trials to have this `correlation`."""
    signal, noise = variances(present)
    return max(0, signal * (1 - correlation) / correlation / design.trials - noise)


def _noise(
    like: TrialMeans, variance: float, design: Design, rng: np.random.Generator
) -> TrialMeans:
    days, stimuli, units = like.mean.shape
    # The count of trials only decides how well the noise is known, and 30 know it well.
    trials = min(design.trials, 30)
    return TrialMeans.of(rng.normal(0, np.sqrt(variance * trials), (days, stimuli, trials, units)))


def _with_noise(signal: TrialMeans, noise: TrialMeans) -> TrialMeans:
    """Add `noise` to `signal`. That of a round's baseline is the same for all of its stimuli."""
    shape = (*signal.residuals.shape[:2], *noise.residuals.shape[2:])
    residuals = np.concatenate([signal.residuals, np.broadcast_to(noise.residuals, shape)], axis=2)
    return TrialMeans(signal.mean + noise.mean, residuals)
