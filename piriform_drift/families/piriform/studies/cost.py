"""Estimate how long an animal takes on one core."""

from piriform_drift.definitions.units import DAY
from piriform_drift.families.piriform.model.settings import PiriformModel
from piriform_drift.families.piriform.studies import schedule
from piriform_drift.families.piriform.studies.schedule import OdorProtocol

# Rough costs in seconds: of a cell's time step, and of a weight's step between days.
_CELL_STEP, _WEIGHT_STEP = 2.5e-10, 6e-9
# How much longer a trial takes while synapses learn.
_LEARNING = 1.5


def seconds_of_animal(protocol: OdorProtocol, model: PiriformModel) -> float:
    """Return the mean over the cohorts, without compiling."""
    cohorts = schedule.cohorts_of(protocol).values()
    sessions = [each for cohort in cohorts for each in schedule.sessions(protocol, cohort)]
    learning = _LEARNING if any(pathway.stdp for pathway in model.pathways()) else 1
    simulated = sum(
        protocol.seconds_of(each) * (learning if each.stdp else 1)
        for each in schedule.simulated_sessions(sessions, model)
    )
    seconds = _CELL_STEP * simulated / len(cohorts) / model.dt * sum(model.sizes().values())
    if not model.drift.frozen:
        days = protocol.burn_in + protocol.test_days[-1] - protocol.test_days[0]
        seconds += _WEIGHT_STEP * days * DAY / model.drift.step * model.synapse_count()
    return float(seconds)
