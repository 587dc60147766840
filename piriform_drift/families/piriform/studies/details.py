"""Label what is kept of an animal beside its responses: spikes, currents and weights."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from piriform_drift.definitions.units import DAY
from piriform_drift.families.piriform.model.between_days import Drifting
from piriform_drift.families.piriform.model.projections import WEIGHT_UNITS
from piriform_drift.families.piriform.studies.simulation import AnimalSimulation

_SAMPLE = 8192
_TRACED = 100
_DEMONSTRATION_DAYS = 32
# In seconds. With shorter steps, those days would take longer than most runs.
_SHORTEST_DEMONSTRATED_STEP = 10


def spike_details(simulated: AnimalSimulation, spikes: Mapping[float, np.ndarray]) -> xr.Dataset:
    """Return an entry for each recorded spike, from each day's rows of `run_session`."""
    rows = np.concatenate([np.empty((0, 5), np.int32), *spikes.values()])
    days = np.repeat(list(spikes), [len(each) for each in spikes.values()])
    names = ("stimulus", "trial", "population", "cell", "step")
    details = xr.Dataset({f"spike_{name}": ("spike", rows[:, k]) for k, name in enumerate(names)})
    details["spike_day"] = "spike", days
    details["spike_step"].attrs["about"] = "time steps of dt seconds since the odor's onset"
    details["spike_population"].attrs["about"] = "position on the coordinate 'population'"
    details["population_size"] = xr.DataArray(
        list(simulated.cortex.sizes.values()), {"population": list(simulated.cortex.sizes)}
    )
    trial = simulated.protocol.trial
    if (recorded := simulated.protocol.responses_of) != "pyramidal":
        details.attrs["responses_of"] = recorded
    return details.assign_attrs(
        dt=simulated.model.dt, baseline=trial.baseline, odor=trial.odor, after=trial.after
    )


def current_unit(simulated: AnimalSimulation) -> dict[str, str]:
    return {"units": simulated.cortex.simulation.unit("currents.I_exc")}


def current_details(simulated: AnimalSimulation, traces: np.ndarray) -> xr.Dataset:
    """Return the mean input of a few pyramidal cells over the first trial."""
    time = np.arange(traces.shape[1]) * simulated.model.dt - simulated.protocol.trial.baseline
    variables = {
        name: ("time", trace, current_unit(simulated))
        for name, trace in zip(("excitation", "inhibition"), traces, strict=True)
    }
    return xr.Dataset(variables, {"time": ("time", time, {"units": "s"})})


def weight_details(simulated: AnimalSimulation, weights: Mapping[float, Drifting]) -> xr.Dataset:
    """Return the first synapses of each plastic projection on the first and last test days.

    They serve the figures. `Result.weights` gives all synapses of the days that a protocol keeps.
    """
    details = xr.Dataset(coords={"weight_day": list(weights)})
    plastic = [pathway for pathway in simulated.model.pathways() if pathway.plastic]
    for pathway in plastic:
        name, unit = pathway.name, {"units": WEIGHT_UNITS[pathway.unit]}
        synapse, wiring = f"{name}_synapse", simulated.wiring[name]
        sources = next(iter(weights.values()))[name].sources
        values = np.array([each[name].values[:_SAMPLE] for each in weights.values()])
        count = len(wiring.targets)
        about = f"the first {min(count, _SAMPLE):,} of {count:,} synapses; result.weights() has all"
        details[f"{name}_weight"] = ("weight_day", synapse), values, unit | {"about": about}
        details[f"{name}_source"] = (
            synapse,
            (wiring.sources if sources is None else sources)[:_SAMPLE],
            {"about": "on the first weight_day"},
        )
        details[f"{name}_target"] = synapse, wiring.targets[:_SAMPLE]
        if sources is not None:
            last = list(weights.values())[-1][name].sources
            assert last is not None
            details[f"{name}_last_source"] = (
                synapse,
                last[:_SAMPLE],
                {"about": "on the last weight_day"},
            )
            replaced = np.asarray(last != sources, np.int8)[:_SAMPLE]
            details[f"{name}_replaced"] = synapse, replaced, {"about": "1 if its source changed"}
    too_costly = bool(plastic) and 0 < simulated.weight_drift.step < _SHORTEST_DEMONSTRATED_STEP
    if plastic and not too_costly and (mean := plastic[0].weight) > 0:
        animal, unit = simulated.animal, {"units": WEIGHT_UNITS[plastic[0].unit]}
        start = np.abs(animal.rng("gaussian").normal(mean, mean / 5, _SAMPLE))
        path = [simulated.weight_drift.start(start, mean, animal.seed_for("gaussian start"))]
        for quarter in range(4 * _DEMONSTRATION_DAYS):
            path.append(
                simulated.weight_drift.advance(
                    path[-1], DAY / 4, animal.seed_for("gaussian", quarter)
                )
            )
        values = np.array([each.values for each in path], np.float32)
        kept = [0, 1, 4, 16, _DEMONSTRATION_DAYS]
        details.coords.update({"trace_day": np.arange(len(path)) / 4, "sample_day": kept})
        details["weight_trace"] = ("trace_day", "traced_weight"), values[:, :_TRACED], unit
        details["weight_sample"] = (
            ("sample_day", "sampled_weight"),
            values[4 * np.array(kept)],
            unit,
        )
    return details
