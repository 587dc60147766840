"""What an experiment could tell about the mechanism of drift, before it is done."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from piriform_drift.analysis.population import FEWEST_SHARED
from piriform_drift.definitions.schema import MOST_DAYS
from piriform_drift.errors import InputError
from piriform_drift.experiment.plan import Reference
from piriform_drift.fitting import preparation
from piriform_drift.fitting.candidates import make_candidates
from piriform_drift.fitting.changes import UNKNOWN
from piriform_drift.fitting.correlations import LagBins
from piriform_drift.fitting.design import Design
from piriform_drift.fitting.recovery import recover
from piriform_drift.fitting.results import Power
from piriform_drift.storage import report_folder

_MOST_TEST_DAYS, _MOST_UNITS, _MOST_TRIALS, _MOST_STIMULI = 1000, 10_000_000, 100_000, 100_000


def power(
    days: Sequence[float],
    units: int,
    trials: int,
    trial_correlation: float,
    *,
    stimuli: int = 8,
    baseline: bool = True,
    mismatched: float = 0.0,
    brightness: str | None = None,
    out: str | Path | None = None,
    models: Sequence[Reference] | Reference | None = None,
    vary: Mapping[str, Any] | None = None,
    settings: Mapping[str, Any] | None = None,
    simulations: int | None = None,
    seed: int = 0,
    store: str | Path | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    executor: Any = None,
    figures: bool = True,
    progress: bool = True,
) -> Power:
    """Say how often an experiment would recognise each mechanism, and how well its parameters.

    Surrogate recordings of the experiment's days, size and noise are drawn from each model's
    emulator, and fitted as `fit` would fit them. The simulations are those that `fit` keeps.

    Parameters
    ----------
    days
        The days of the tests.
    units
        How many units are tracked across the days, in all animals together.
    trials
        Of each stimulus on each day.
    trial_correlation
        The noise, as the correlation over units between two single trials of one stimulus on one
        day, once each unit has lost its mean over stimuli and is divided by its trial-to-trial SD.
        The summary of a fit gives that of a pilot recording, under ``design``.
    stimuli
        How many stimuli there are.
    baseline
        Whether each trial has a baseline. It gets the same noise as the response.
    mismatched
        The share of units that are taken for another one on each day, from 0 to 0.15.
    brightness
        What the fit will assume: "fixed", as for spike counts, or by default "unknown".
    out
        A folder for the report: new, empty, or holding this same result.
    models, vary, settings, simulations, seed, store, jobs, scheduler, executor, figures, progress
        As for `fit`.

    Returns
    -------
    Power
        Print it for the answer. ``summary["recovery"]`` holds, for each true model, the share of
        each verdict and the typical error of each parameter. It also has ``answer``, ``notes``
        and ``plates()``.

    Raises
    ------
    InputError
        If the design, a model, a range or the folder cannot be used. Nothing has run then.
    RunError
        If too few of a model's simulations succeed. Those that finished stay kept.

    Examples
    --------
    >>> import piriform_drift as drift
    >>> short = {"odors": 3, "trial.baseline": "1 s", "trial.odor": "1 s"}
    >>> planned = drift.power(
    ...     [0, 8], units=100, trials=6, trial_correlation=0.5, stimuli=3,
    ...     models="piriform-small", settings=short, simulations=8, progress=False,
    ... )
    >>> list(planned.summary["recovery"]["piriform-small"]["parameters"])
    ['model.drift.timescale', 'model.drift.cv']
    """
    preparation.check_options(simulations, seed, jobs, brightness)
    design = _design(days, units, trials, trial_correlation, stimuli, baseline, mismatched)
    design = replace(design, brightness=brightness or UNKNOWN)
    candidates = make_candidates(models, vary, settings)
    decisive = design, preparation.identity(candidates), simulations, seed
    inputs = report_folder.fingerprint([], "power", decisive)
    wanted = np.outer(
        [stimuli > 1, True, baseline, baseline], np.ones(len(design.intervals.typical), bool)
    )
    with (
        preparation.simulator_for(
            design, seed, store, jobs, scheduler, executor, progress
        ) as simulator,
        preparation.reserved(out, inputs) as folder,
    ):
        emulated, used, notes = preparation.simulate_and_emulate(
            simulator, candidates, simulations, design, wanted
        )
        result = Power(
            title="What this experiment could tell",
            design=design,
            recovery=recover(emulated, design, used, seed, simulator.display),
            notes=notes,
            seed=seed,
        )
    preparation.write(result, folder, inputs, figures, simulator.display)
    return result


def _design(
    days: Sequence[float],
    units: int,
    trials: int,
    trial_correlation: float,
    stimuli: int,
    baseline: bool,
    mismatched: float,
) -> Design:
    try:
        calendar = np.sort(np.array(days, float, ndmin=1))
    except (TypeError, ValueError):
        raise InputError(f"--days takes numbers, as in 0,8,16, not {days!r}.") from None
    if not 2 <= len(calendar) <= _MOST_TEST_DAYS:
        raise InputError(
            f"--days takes 2 to {_MOST_TEST_DAYS} days, since drift is a change between days."
        )
    if not calendar[-1] - calendar[0] <= MOST_DAYS:
        raise InputError(f"--days must be finite, and span at most {MOST_DAYS:,} days.")
    if np.diff(calendar).min() < 1e-6:
        raise InputError("--days lists a day twice.")
    if trials == 1:
        raise InputError("With one trial a day, noise cannot be told from drift. Plan two or more.")
    preparation.check_count("units", units, FEWEST_SHARED, _MOST_UNITS)
    preparation.check_count("trials", trials, 2, _MOST_TRIALS)
    preparation.check_count("stimuli", stimuli, 1, _MOST_STIMULI)
    if not 0 < trial_correlation <= 1:
        raise InputError(f"--trial-correlation is above 0 and at most 1, not {trial_correlation}.")
    # More would take the amplitude, (1 - mismatched)**2, out of the range that a fit allows.
    if not 0 <= mismatched <= 0.15:
        raise InputError(f"--mismatched is a share from 0 to 0.15, not {mismatched}.")
    gaps = np.subtract.outer(calendar, calendar)
    intervals = LagBins.pooling(gaps[gaps > 0])
    return Design(
        intervals,
        np.round(calendar - calendar[0], 9).tolist(),
        int(units),
        int(stimuli),
        int(trials),
        float(trial_correlation),
        bool(baseline),
        mismatched=float(mismatched),
    )
