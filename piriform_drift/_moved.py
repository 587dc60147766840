"""Keep the import paths and names of earlier releases working.

To move or rename anything that has been released, add a line to `MOVED`. Nothing else is needed.
"""

import pkgutil
import sys
from functools import cache, partial
from importlib import import_module, util
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from operator import attrgetter
from types import ModuleType
from typing import Any

_PACKAGE = "piriform_drift."

#: Old to new, for a package, a module, a name in a module, or a member of a class. What a moved
#: thing holds moves with it, and a new name may have moved again. A leading dot gives a new name
#: in the same place.
MOVED = {
    # Names of release 0.1.
    "analysis.bump_metrics": "families.attractor.metrics",
    "analysis.bumps": "families.attractor.model.bumps",
    "analysis.recruitment": "families.piriform.studies.recruitment",
    "analysis.stability": "families.self_healing.metrics",
    "analysis.weights": "families.piriform.studies.weight_path",
    "experiment.admission": "experiment.preflight",
    "experiment.attractor": "families.attractor.studies",
    "experiment.attractor.study": "families.attractor.studies.base",
    "experiment.decoding": "families.decoding",
    "experiment.healing": "families.self_healing.studies",
    "experiment.healing.read_out": "families.self_healing.read_out",
    "experiment.healing.study": "families.self_healing.studies.base",
    "experiment.odors": "families.piriform.studies",
    "experiment.odors.examples": "families.piriform.studies.details",
    "experiment.odors.handover": "families.piriform.brian2_network",
    "experiment.odors.life": "families.piriform.studies.simulation",
    "experiment.odors.life.Life": ".AnimalSimulation",
    "experiment.odors.life.Life.drifter": ".weight_drift",
    "experiment.odors.life.Life.hold": ".run_session",
    "experiment.odors.life.Life.tally": ".progress",
    "experiment.odors.life.Tally": ".Progress",
    "experiment.odors.life.Watch": ".Monitors",
    "experiment.odors.life.learned": ".weights_after",
    "experiment.odors.life.live": ".start_animal",
    "experiment.odors.logbook": "families.piriform.studies.recorder",
    "experiment.odors.logbook.Logbook": ".ResponseRecorder",
    "experiment.odors.logbook.Logbook.close": ".finish",
    "experiment.odors.logbook.Logbook.enter": ".add_test_day",
    "experiment.odors.logbook.Logbook.watch": ".monitors",
    "experiment.odors.logbook.follow": ".run_calendar",
    "experiment.odors.schedule.Session": ".OdorSession",
    "experiment.odors.study": "families.piriform.studies.base",
    "experiment.similarity": "families.similarity_matching.studies",
    "experiment.similarity.study": "families.similarity_matching.studies.base",
    "experiment.studies": "families",
    "experiment.studies.arena_fields": "families.similarity_matching.studies.arena_fields",
    "experiment.studies.arena_fields.STUDY": ".ArenaFields",
    "experiment.studies.arena_scaling": "families.similarity_matching.studies.arena_scaling",
    "experiment.studies.arena_scaling.STUDY": ".ArenaScaling",
    "experiment.studies.attractor": "families.attractor.studies.attractor",
    "experiment.studies.attractor.STUDY": ".Attractor",
    "experiment.studies.attractor_days": "families.attractor.studies.attractor_days",
    "experiment.studies.attractor_days.STUDY": ".AttractorDays",
    "experiment.studies.attractor_load": "families.attractor.studies.attractor_load",
    "experiment.studies.attractor_load.STUDY": ".AttractorLoad",
    "experiment.studies.cohorts": "families.piriform.studies.cohorts",
    "experiment.studies.cohorts.STUDY": ".Cohorts",
    "experiment.studies.decoding": "families.decoding.study",
    "experiment.studies.decoding.STUDY": ".Decoding",
    "experiment.studies.drifting_encoder": "families.self_healing.studies.drifting_encoder",
    "experiment.studies.drifting_encoder.STUDY": ".DriftingEncoder",
    "experiment.studies.exposure_interval": "families.piriform.studies.exposure_interval",
    "experiment.studies.exposure_interval.STUDY": ".ExposureInterval",
    "experiment.studies.healing_cell": "families.self_healing.studies.healing_cell",
    "experiment.studies.healing_cell.STUDY": ".HealingCell",
    "experiment.studies.healing_linear": "families.self_healing.studies.healing_linear",
    "experiment.studies.healing_linear.STUDY": ".HealingLinear",
    "experiment.studies.healing_population": "families.self_healing.studies.healing_population",
    "experiment.studies.healing_population.STUDY": ".HealingPopulation",
    "experiment.studies.healing_redundancy": "families.self_healing.studies.healing_redundancy",
    "experiment.studies.healing_redundancy.STUDY": ".HealingRedundancy",
    "experiment.studies.maze_fields": "families.similarity_matching.studies.maze_fields",
    "experiment.studies.maze_fields.STUDY": ".MazeFields",
    "experiment.studies.mechanism": "families.piriform.studies.mechanism",
    "experiment.studies.mechanism.STUDY": ".Mechanism",
    "experiment.studies.noise_alignment": "families.piriform.studies.noise_alignment",
    "experiment.studies.noise_alignment.STUDY": ".NoiseAlignment",
    "experiment.studies.odor_drift": "families.piriform.studies.odor_drift",
    "experiment.studies.odor_drift.STUDY": ".OdorDrift",
    "experiment.studies.odor_readout": "families.self_healing.studies.odor_readout",
    "experiment.studies.odor_readout.STUDY": ".OdorReadout",
    "experiment.studies.own_stimuli": "families.similarity_matching.studies.own_stimuli",
    "experiment.studies.own_stimuli.STUDY": ".OwnStimuli",
    "experiment.studies.ring_fields": "families.similarity_matching.studies.ring_fields",
    "experiment.studies.ring_fields.STUDY": ".RingFields",
    "experiment.studies.ring_scaling": "families.similarity_matching.studies.ring_scaling",
    "experiment.studies.ring_scaling.STUDY": ".RingScaling",
    "experiment.studies.single_field": "families.similarity_matching.studies.single_field",
    "experiment.studies.single_field.STUDY": ".SingleFieldStudy",
    "experiment.studies.spine_mapping": "families.piriform.studies.spine_mapping",
    "experiment.studies.spine_mapping.STUDY": ".SpineMapping",
    "experiment.studies.stored_readout": "families.self_healing.studies.stored_readout",
    "experiment.studies.stored_readout.STUDY": ".StoredReadout",
    "experiment.studies.subspace_controls": (
        "families.similarity_matching.studies.subspace_controls"
    ),
    "experiment.studies.subspace_controls.STUDY": ".SubspaceControls",
    "experiment.studies.subspace_drift": "families.similarity_matching.studies.subspace_drift",
    "experiment.studies.subspace_drift.STUDY": ".SubspaceDrift",
    "experiment.studies.toy": "families.toy.study",
    "experiment.studies.toy.STUDY": ".Toy",
    "experiment.studies.track_fields": "families.similarity_matching.studies.track_fields",
    "experiment.studies.track_fields.STUDY": ".TrackFields",
    "olfactory": "families.piriform.model",
    "olfactory.cortex.WATCHED_CELLS": "families.piriform.model.structure.WATCHED_CELLS",
    "olfactory.cortex.Cortex.breathe": ".start_breath",
    "olfactory.cortex.Cortex.learn": ".set_stdp",
    "olfactory.cortex.Cortex.smell": ".set_odor",
    "olfactory.cortex.Cortex.wake": ".start_day",
    "olfactory.drift": "weight_drift.simulation",
    "olfactory.drift.Drifter": ".DriftSimulation",
    "olfactory.drift.blueprints": ".drift_blueprints",
    "olfactory.drift_network": "weight_drift.network",
    "olfactory.loewenstein": "weight_drift.loewenstein",
    "olfactory.model": "families.piriform.model.settings",
    "olfactory.model.OlfactoryModel": ".PiriformModel",
    "olfactory.network.read_cells": "families.piriform.model.circuit.read_cells",
    "olfactory.parts.Drift": "weight_drift.rule.Drift",
    "olfactory.plain": "families.piriform.model.plain_network",
    "plots.attractor": "families.attractor.plots",
    "plots.decoding": "families.decoding.plots",
    "plots.decoding.decoding_plates": "families.decoding.plots.figures.decoding_plates",
    "plots.healing": "families.self_healing.plots",
    "plots.olfactory": "families.piriform.plots",
    "plots.olfactory.learning.cohort_plates": "plots.conditions.cohort_plates",
    "plots.olfactory.theory": "families.piriform.plots.spine_mapping",
    "plots.olfactory.theory.toy_plate": "families.toy.plots.toy_plate",
    "plots.similarity": "plots.tuning",
    "plots.similarity.fields": "plots.tuning.figures",
    "plots.similarity.fields.scaling_plate": (
        "families.similarity_matching.plots.fields.scaling_plate"
    ),
    "plots.similarity.fields.track_plate": "families.similarity_matching.plots.fields.track_plate",
    "plots.similarity.fields.unplaced_plate": (
        "families.similarity_matching.plots.fields.unplaced_plate"
    ),
    "plots.similarity.metric_panels.plot_levy_walk": (
        "families.similarity_matching.plots.fields.plot_levy_walk"
    ),
    "plots.similarity.theory": "families.similarity_matching.plots.theory",
    "plots.similarity.tuning_panels": "plots.tuning.field_panels",
    "rate": "families",
    "rate.attractor": "families.attractor.model",
    "rate.attractor.model": "families.attractor.model.settings",
    "rate.attractor.release": "families.attractor.model.bump_trials",
    "rate.attractor.release.release": ".run_bump_trials",
    "rate.healing": "families.self_healing.model",
    "rate.healing.model": "families.self_healing.model.settings",
    "rate.healing.readout.Session": ".DailyInputs",
    "rate.healing.readout.Training.meet": ".adapt_to",
    "rate.maze": "families.decoding.model",
    "rate.maze.model": "families.decoding.model.settings",
    "rate.similarity": "families.similarity_matching.model",
    "rate.similarity.model": "families.similarity_matching.model.settings",
    "storage.cells": "storage.parse_values",
    # Names of release 0.2.
    "analysis.intervals": "analysis.uncertainty",
    "analysis.intervals.Intervals": ".ConfidenceIntervals",
    "analysis.intervals.bootstrap": ".confidence_intervals",
    "analysis.noise_correction.Trials": ".TrialMeans",
    "analysis.tuning.has_positions": "analysis.tuning_curves.has_positions",
    "analysis.resampling.Intervals": "analysis.uncertainty.ConfidenceIntervals",
    "analysis.resampling.bootstrap": "analysis.uncertainty.confidence_intervals",
    "cli.data.show_findings": "cli.output.show_report",
    "experiment.analyze": "recordings.analyze",
    "experiment.analyze.Analysis": "recordings.report.RecordingReport",
    "experiment.analyze.examine": ".open_recordings",
    "experiment.claims": "reports.claims",
    "experiment.compare": "recordings.compare",
    "experiment.drift_findings": "recordings.report",
    "experiment.drift_findings.DriftFindings": ".RecordingReport",
    "experiment.drift_sentences": "reports.drift_sentences",
    "experiment.example": "recordings.example",
    "experiment.export": "recordings.export",
    "experiment.findings": "reports.report",
    "experiment.findings.Findings": ".Report",
    "experiment.preflight.check_resources": "_retired.check_resources",
    "experiment.sentences": "reports.sentences",
    "families.attractor.model.bump_trials.Trials": ".BumpTrials",
    "families.piriform.model.cortex.blueprint": "families.piriform.model.structure.blueprint",
    "families.piriform.studies.schedule.Span": "families.piriform.studies.spans.Span",
    "families.piriform.studies.schedule.describe": (
        "families.piriform.studies.design.describe_calendar"
    ),
    "families.piriform.model.populations.Population": ".AddedPopulation",
    "families.piriform.model.text.PlasticityText": (
        "families.piriform.model.plasticity_text.PlasticityText"
    ),
    "families.piriform.studies.simulation.PlasticWeights": ".Drifting",
    "families.self_healing.model.fitting.Fit": ".FittedWeights",
    "families.self_healing.read_out.ReadoutFindings": ".ReadoutReport",
    "families.self_healing.studies.attachment.Trials": ".ReadoutTrials",
    "families.similarity_matching.model.learner.Weights": ".LearnedWeights",
    "families.similarity_matching.model.settings.Cell": ".OutputCell",
    "families.toy.model.PlaneModel": "families.toy.model.settings.PlaneModel",
    "families.toy.model.Walker": "families.toy.model.settings.Walker",
    "families.toy.model.expected_displacement": "families.toy.model.settings.expected_displacement",
    "families.toy.model.walk": "families.toy.model.settings.walk",
    "families.toy.network": "families.toy.model.network",
    "fitting.comparison": "fitting.ranking",
    "fitting.comparison.Comparison": ".ModelRanking",
    "fitting.correlations.Intervals": ".LagBins",
    "fitting.correlations.correlations_of": "_retired.correlations_of",
    "fitting.correlations.simulated_animal": "_retired.simulated_animal",
    "fitting.design.as_recorded": "_retired.as_recorded",
    "fitting.design.simulated_days": "_retired.simulated_days",
    "fitting.fitted.Estimate": ".ParameterEstimate",
    "fitting.settling": "families.piriform.studies.fit_support",
    "fitting.simulations.Simulation": ".SimulatedPoint",
    "fitting.simulations.spread_points": "fitting.grid.spread_points",
    "fitting.store": "fitting.simulation_cache",
    "fitting.store.Store": ".SimulationCache",
    "plots.progress": "reports.progress",
    "plots.report": "reports.page",
    "plots.report.render_figures": "reports.figure_pool.render_figures",
    "plots.tables": "reports.tables",
    "storage.arrays": "readers.arrays",
    "storage.arrays.open_variables": "readers.variables.open_variables",
    "storage.cohorts": "readers.cohorts",
    "storage.driscoll": "readers.driscoll",
    "storage.formats": "readers.formats",
    "storage.formats.no_table": "readers.unreadable.no_table",
    "storage.formats.refuse_by_content": "readers.unreadable.refuse_by_content",
    "storage.formats.refuse_by_name": "readers.unreadable.refuse_by_name",
    "storage.formats.suite2p_planes": "readers.sessions.suite2p.suite2p_planes",
    "storage.labelled": "readers.labelled",
    "storage.layout": "readers.options",
    "storage.layout.Layout": ".ReadOptions",
    "storage.limits": "readers.limits",
    "storage.long_table": "readers.long_table",
    "storage.matrix": "readers.matrix",
    "storage.measurements": "readers.measurements",
    "storage.measurements.assemble": "readers.assembly.assemble",
    "storage.measurements.check_cells": "readers.limits.check_cells",
    "storage.measurements.check_extent": "readers.limits.check_extent",
    "storage.nwb_reader": "readers.nwb",
    "storage.nwb_reader.read_matches": "_retired.read_matches",
    "storage.nwb_reader.read_nwb": "_retired.read_nwb",
    "storage.nwb_reader.require_identity": "readers.tracking.identity.require_identity",
    "storage.odor_table": "readers.odor_table",
    "storage.overview": "readers.overview",
    "storage.parse_values": "readers.parse_values",
    "storage.recordings": "readers.recordings",
    "storage.relative": "readers.relative",
    "storage.selection": "readers.selection",
    "storage.sessions": "readers.sessions",
    "storage.sessions.session.Session": ".RawSession",
    "storage.sheets": "readers.sheets",
    "storage.sources": "readers.sources",
    "storage.tracking": "readers.tracking",
    "storage.tracking.likeness.Tuning": ".MeanResponses",
    "storage.variables": "readers.variables",
    "weight_drift": "between_days",
    "weight_drift.simulation.Weights": ".DriftingWeights",
}


def new_name(old: str) -> str:
    """Return the full dotted name by which `old` goes today.

    >>> new_name("piriform_drift.olfactory.cortex.Cortex.wake")
    'piriform_drift.families.piriform.model.cortex.Cortex.start_day'
    """
    start = old
    while "." in start:
        parent = start.rpartition(".")[0]
        if moved := MOVED.get(start.removeprefix(_PACKAGE)):
            new = parent + moved if moved.startswith(".") else _PACKAGE + moved
            return new_name(new + old.removeprefix(start))
        start = parent
    return old


@cache
def _old_names() -> dict[str, dict[str, str]]:
    """Return the old names that each of today's modules and classes offers, and their new ones."""
    names: dict[str, dict[str, str]] = {}
    for old in (_PACKAGE + key for key in MOVED):
        owner, _, member = old.rpartition(".")
        names.setdefault(new_name(owner), {})[member] = new_name(old)
    return names


def _old_attribute(module: ModuleType, name: str) -> Any:
    """Look up an old name only when it is asked for, since that may import further modules."""
    if "__path__" in vars(module):
        # Several old packages may have become one, so each goes by its own name.
        old = f"{module.__name__}.{name}"
        names = {name: new_name(old)} if new_name(old) != old else {}
    else:
        names = _old_names()[module.__name__]
        if name == "__all__":
            return [each for each in (*vars(module), *names) if not each.startswith("_")]
    if name not in names or name.startswith("__"):
        raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")
    return pkgutil.resolve_name(names[name])


class _WithOldNames(SourceFileLoader):
    """Loads a module of today, and gives it and its classes their old names."""

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        vars(module)["__getattr__"] = partial(_old_attribute, module)
        for name, value in vars(module).items():
            if isinstance(value, type):
                for old, new in _old_names().get(f"{module.__name__}.{name}", {}).items():
                    setattr(value, old, property(attrgetter(new.rpartition(".")[2])))


class _OldModules(MetaPathFinder, Loader):
    """Answers the import of an old module with the new one."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if not name.startswith(_PACKAGE):
            return None
        if new_name(name) == name:
            spec = PathFinder.find_spec(name, path) if name in _old_names() else None
            if spec and spec.origin:
                spec.loader = _WithOldNames(name, spec.origin)
            return spec
        try:
            new = util.find_spec(new_name(name))
        except ModuleNotFoundError:
            return None
        is_package = bool(new and new.submodule_search_locations)
        return new and ModuleSpec(name, self, origin=new.origin, is_package=is_package)

    def exec_module(self, module: ModuleType) -> None:
        if "__path__" in vars(module):
            # An old package stays empty, so that its modules pass through here as well.
            vars(module)["__getattr__"] = partial(_old_attribute, module)
        else:
            sys.modules[module.__name__] = import_module(new_name(module.__name__))


def install() -> None:
    # First, since a folder of stale bytecode would otherwise pass for an old package.
    sys.meta_path.insert(0, _OldModules())
