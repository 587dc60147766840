"""Fit models to a recording."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from piriform_drift.analysis.population import SIMULATED
from piriform_drift.errors import warn_once
from piriform_drift.experiment.plan import Reference
from piriform_drift.fitting import preparation
from piriform_drift.fitting.candidates import make_candidates
from piriform_drift.fitting.changes import measure_changes
from piriform_drift.fitting.correlations import BASELINE, Correlations
from piriform_drift.fitting.design import Design
from piriform_drift.fitting.emulated import TOO_FAINT, EmulatedModel, simulated_rates
from piriform_drift.fitting.fitted import FittedModel
from piriform_drift.fitting.ranking import NO_DRIFT, ModelRanking
from piriform_drift.fitting.recording import observe, usual_brightness
from piriform_drift.fitting.recovery import recover
from piriform_drift.fitting.remedies import remedies
from piriform_drift.fitting.results import Fit
from piriform_drift.fitting.simulations import FIRST_ANIMAL, SimulatedPoint, Simulator
from piriform_drift.paths import user_path
from piriform_drift.readers.recordings import Source
from piriform_drift.recordings import analyze
from piriform_drift.recordings.report import RecordingReport
from piriform_drift.reports.report import Report
from piriform_drift.reports.sentences import listed
from piriform_drift.storage import report_folder


def fit(
    *sources: Source | Report,
    out: str | Path | None = None,
    brightness: str | None = None,
    models: Sequence[Reference] | Reference | None = None,
    vary: Mapping[str, Any] | None = None,
    settings: Mapping[str, Any] | None = None,
    simulations: int | None = None,
    checks: int = 2,
    seed: int = 0,
    store: str | Path | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    executor: Any = None,
    figures: bool = True,
    progress: bool = True,
    **options: Any,
) -> Fit:
    """Fit models of piriform cortex to a recording, and say which mechanisms it rules out.

    The models are compared with the recording by how much tuning, rates and baselines change
    between days. No cell's fixed offset or scale has any effect on that. The simulations are
    kept, and serve later fits of any calendar.

    Parameters
    ----------
    sources
        What `analyze` takes, or the `Result` of a run. It needs two days and repeated trials.
    out
        A folder for the report and the fitted models: new, empty, or holding this same fit.
    brightness
        "fixed" if each cell has the same scale on all days, as spike counts do, or "unknown" if
        it may wander, as fluorescence does. The default is "fixed" for a run and for spikes from
        Kilosort, NWB or pynapple, and "unknown" for all else.
    models
        Presets, files or dicts. By default ``piriform``, ``piriform-turnover`` and
        ``piriform-excitability``. Each varies what its parts' ``[ranges]`` declare.
    vary
        Other ranges, or further keys, such as ``{"model.turnover.lifetime": ("2 day", "1000
        day")}``. Each goes to the models that have the key. A model varies up to four keys.
    settings
        Changes as for `run`, for the models that have the key. A key that is set is not varied.
    simulations
        How many points of each model are simulated. By default 24 for each key that needs a grid.
    checks
        How many fresh simulations at each model's fit check its emulator.
    seed
        Decides all randomness.
    store
        The folder that keeps the simulations. By default it is in the build cache.
    jobs, scheduler, executor
        Where the simulations run, as for `run`.
    figures
        Whether the report has figures.
    progress
        Whether to show the estimate of the time, and a progress bar.
    options
        The options of `analyze`, such as ``sessions``. A fit uses all tracked units and has its
        own resampling, so ``alpha``, ``all_units`` and ``resamples`` change nothing.

    Returns
    -------
    Fit
        Print it for the answer. Its ``verdict`` is "supported", "cannot tell", "no drift" or "none
        fits". ``ruled_out`` lists models, and ``supported`` names one or is None. ``summary``
        holds each model's probability and parameters, in SI units. It also has ``answer``,
        ``notes`` and ``plates()``.

    Raises
    ------
    InputError
        If the recording, a model, a range or the folder cannot be used. Nothing has run then.
    RunError
        If too few of a model's simulations succeed. Those that finished stay kept.

    Examples
    --------
    A code that does not change, against a small network with short trials:

    >>> import numpy as np
    >>> import piriform_drift as drift
    >>> rng = np.random.default_rng(0)
    >>> counts = rng.poisson(rng.gamma(1, 10, (3, 1, 200)), (2, 3, 6, 200))
    >>> short = {"odors": 3, "trial.baseline": "1 s", "trial.odor": "1 s"}
    >>> found = drift.fit(
    ...     counts, axes="day,odor,trial,unit", days=[0, 8], models="piriform-small",
    ...     settings=short, simulations=8, checks=0, progress=False,
    ... )
    >>> found.verdict, found.supported
    ('no drift', None)
    """
    preparation.check_options(simulations, seed, jobs, brightness)
    preparation.check_count("checks", checks, 0, 100)
    if out is not None:
        report_folder.check_free(user_path(out))
    analysis = _read(sources, **options)
    recording = observe(analysis.responses, brightness or usual_brightness(analysis.responses))
    candidates = make_candidates(models, vary, settings)
    decisive = (
        preparation.identity(candidates),
        simulations,
        checks,
        seed,
        recording.design.brightness,
    )
    inputs = report_folder.fingerprint([analysis.responses], "fit", decisive)
    design = recording.design
    with (
        preparation.simulator_for(
            design, seed, store, jobs, scheduler, executor, progress
        ) as simulator,
        preparation.reserved(out, inputs) as folder,
    ):
        wanted, later = recording.statistics.known, checks * len(candidates)
        emulated, used, notes = preparation.simulate_and_emulate(
            simulator, candidates, simulations, design, wanted, later
        )
        observed = recording.statistics.only(used)
        predictions = {model.name: model.over_prior() for model in emulated}
        assumed = design.brightness, design.intervals.typical
        found = ModelRanking.of(observed, predictions, *assumed)
        without_baseline = None
        if used[BASELINE].any() and observed.without_baseline().known.any():
            without_baseline = ModelRanking.of(observed.without_baseline(), predictions, *assumed)
        fitted = _checked(emulated, found, simulator, design, used, checks)
        design = replace(design, mismatched=_mismatched(found))
        result = Fit(
            title=f"Fit of {analysis.title}",
            design=design,
            recovery=recover(emulated, design, used, seed, simulator.display),
            notes=[*_warnings(analysis), *recording.notes, *notes, *_notes(found, fitted)],
            seed=seed,
            comparison=found,
            without_baseline=without_baseline,
            models=fitted,
            read=analysis.read_tables(),
            simulated=bool(analysis.responses.attrs.get(SIMULATED)),
            correlations=recording.correlations,
            remedies=remedies(found, emulated, design, seed),
        )
    preparation.write(result, folder, inputs, figures, simulator.display)
    return result


def _read(
    sources: Sequence[Source | Report],
    alpha: float | None = None,
    all_units: bool = False,
    resamples: int | None = None,
    **reading: Any,
) -> RecordingReport:
    analyze.check_options(sources, reading)
    if alpha is not None or resamples is not None:
        warn_once("--alpha and --resamples change nothing in a fit, which uses all tracked units.")
    return analyze.open_recordings(sources, alpha, all_units, 0, **reading)


def _warnings(analysis: RecordingReport) -> list[str]:
    """Return what `analyze` warns of. A change of gain or baselines is harmless there, not here."""
    return list(dict.fromkeys([*analysis.cautions(), *analysis.other_causes]))


def _checked(
    models: Sequence[EmulatedModel],
    found: ModelRanking,
    simulator: Simulator,
    design: Design,
    used: np.ndarray,
    checks: int,
) -> dict[str, FittedModel]:
    """Simulate new animals at each model's fit."""
    fresh = {
        model.name: simulator.prepare(
            model.candidate,
            np.tile(found.posteriors[model.name].medians, (checks, 1)),
            first=2 * FIRST_ANIMAL,
        )
        for model in models
    }
    simulator.run([each for own in fresh.values() for each in own], "Checking the emulators")

    def compared(simulation: SimulatedPoint) -> Correlations | str:
        if isinstance(animal := simulated_rates(simulation, design), str):
            return animal
        found = measure_changes([animal], simulation.intervals, design.brightness, design.stimuli)
        return found.only(used) if found.known[used].any() else TOO_FAINT

    return {
        model.name: FittedModel(
            model,
            found.posteriors[model.name],
            [compared(each) for each in fresh[model.name]],
        )
        for model in models
    }


def _mismatched(found: ModelRanking) -> float:
    """Return the share of units that, mismatched on each of two days, explains the amplitude."""
    best = found.frozen if found.verdict == NO_DRIFT else found.posteriors[found.ranking[0]]
    return round(1 - float(np.sqrt(best.amplitude)), 2)


def _notes(found: ModelRanking, fitted: Mapping[str, FittedModel]) -> list[str]:
    notes = [note for model in fitted.values() for note in model.notes()]
    if found.verdict == NO_DRIFT:
        notes.append("With no drift, the parameters only say which values would drift so little.")
        return notes
    # The flags of a model that the recording speaks against would only distract.
    likely = [name for name in found.remaining if found.probabilities[name] >= 0.1]
    estimates = [each for name in likely for each in fitted[name].estimates]
    if vague := [each.range.key for each in estimates if not (each.constrained or each.edge)]:
        notes.append(f"These data do not constrain {listed(list(dict.fromkeys(vague)))}.")
    if edges := [f"{each.range.key} is {each.caution}" for each in estimates if each.edge]:
        notes.append(
            f"The best value may lie beyond a range, which --vary widens: {listed(edges)}."
        )
    return notes
