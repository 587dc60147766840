"""Label what is kept of an animal beside its responses: spikes, currents and weights."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from piriform_drift.definitions.units import DAY
from piriform_drift.families.piriform.studies.simulation import AnimalSimulation, PlasticWeights

_SAMPLE = 8192
_TRACED = 100
_DEMONSTRATION_DAYS = 32


def spike_details(simulated: AnimalSimulation, spikes: Mapping[float, np.ndarray]) -> xr.Dataset:
    """One entry for each recorded spike. `spikes` holds each day's rows from `run_session`."""
    rows = np.concatenate(list(spikes.values()))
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
    return details.assign_attrs(
        dt=simulated.model.dt, baseline=trial.baseline, odor=trial.odor, after=trial.after
    )


def current_details(simulated: AnimalSimulation, traces: np.ndarray) -> xr.Dataset:
    """The mean input of a few pyramidal cells over the first trial."""
    time = np.arange(traces.shape[1]) * simulated.model.dt - simulated.protocol.trial.baseline
    variables = {
        name: ("time", trace, {"units": "V"})
        for name, trace in zip(("excitation", "inhibition"), traces, strict=True)
    }
    return xr.Dataset(variables, {"time": ("time", time, {"units": "s"})})


def weight_details(
    simulated: AnimalSimulation, weights: Mapping[float, PlasticWeights]
) -> xr.Dataset:
    """The first synapses of each plastic projection on the first and last test days.

    Also shows the drift rule alone, as Fig. 1d-e does: weights that start out Gaussian.
    """
    details = xr.Dataset(coords={"weight_day": list(weights)})
    volt = {"units": "V"}
    for name in simulated.first_weights:
        synapse, wiring = f"{name}_synapse", simulated.wiring[name]
        values = np.array([each[name].values[:_SAMPLE] for each in weights.values()])
        details[f"{name}_weight"] = ("weight_day", synapse), values, volt
        details[f"{name}_source"] = synapse, wiring.sources[:_SAMPLE]
        details[f"{name}_target"] = synapse, wiring.targets[:_SAMPLE]
    mean = next((p.weight for p in simulated.model.pathways() if p.plastic), 0)
    if mean > 0:
        animal = simulated.animal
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
        details["weight_trace"] = ("trace_day", "traced_weight"), values[:, :_TRACED], volt
        details["weight_sample"] = (
            ("sample_day", "sampled_weight"),
            values[4 * np.array(kept)],
            volt,
        )
    return details
