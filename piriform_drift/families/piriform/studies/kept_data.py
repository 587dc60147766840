"""Give a run's kept spikes and weights their labels and units."""

from typing import Any

import numpy as np
import xarray as xr

from piriform_drift.engine.names import code_name
from piriform_drift.errors import InputError, suggest
from piriform_drift.families.piriform.model.settings import PiriformModel
from piriform_drift.families.piriform.model.wiring import DELAY
from piriform_drift.families.piriform.studies.keep import not_kept, read_snapshot
from piriform_drift.families.piriform.studies.schedule import OdorProtocol


def kept_spikes(
    protocol: OdorProtocol,
    details: xr.Dataset,
    stimuli: np.ndarray,
    population: str | None,
    animal: int,
    day: float,
    chosen: dict[str, Any],
) -> xr.Dataset:
    """Return a day's spikes. `chosen` may name a ``stimulus`` among `stimuli`, and a ``trial``."""
    population = population or protocol.responses_of
    kept = details["kept_day"].to_numpy().tolist() if "kept_day" in details.coords else []
    days = sorted({*kept, *(protocol.test_days if protocol.save_spikes else ())})
    if day not in days:
        raise not_kept("spikes", animal, day, days)
    populations = protocol.spiking_on(day, day in kept)
    if population not in populations:
        raise InputError(
            f"The run did not keep the spikes of '{population}'. keep.spikes lists the "
            f"populations. {suggest(population, populations)}"
        )
    code = details["population"].to_numpy().tolist().index(population)
    rows = ((details["spike_day"] == day) & (details["spike_population"] == code)).to_numpy()
    stimulus, trial, cell, step = (
        details[f"spike_{name}"].to_numpy()[rows] for name in ("stimulus", "trial", "cell", "step")
    )
    time = "spike", step * details.attrs["dt"], {"units": "s", "about": "since the odor's onset"}
    columns = {"cell": cell, "stimulus": stimuli[stimulus], "trial": trial}
    spikes = xr.Dataset(
        {"time": time, **{name: ("spike", values) for name, values in columns.items()}},
        {"animal": animal, "day": day, "population": population},
    )
    for name, known in (("stimulus", stimuli.tolist()), ("trial", range(protocol.trials))):
        if (wanted := chosen.get(name)) is not None:
            if wanted not in known:
                hint = suggest(str(wanted), map(str, known))
                raise InputError(f"There is no {name} {wanted!r}. {hint}")
            spikes = spikes.isel(spike=(spikes[name] == wanted).to_numpy())
    return spikes


def kept_weights(
    model: PiriformModel,
    details: xr.Dataset,
    projection: str,
    animal: int,
    day: float,
    odor: int | None,
) -> xr.Dataset:
    """Return every synapse of a projection, as it was when the day's session began."""
    pathways = {pathway.name: pathway for pathway in model.pathways()}
    if projection not in pathways:
        raise InputError(f"There is no projection '{projection}'. {suggest(projection, pathways)}")
    snapshot, pathway = read_snapshot(details, animal, day, odor), pathways[projection]
    rule = pathway.stdp
    names = {x: code_name(rule, x, pathway.stdp_prefix) for x in rule.stored} if rule else {}
    names |= {"source": "i", "target": "j", "weight": "J", "delay": DELAY}
    weights = xr.Dataset(coords={"animal": animal, "day": day, "projection": projection})
    for name, in_code in names.items():
        if kept := snapshot.get(f"{projection}.{in_code}"):
            values, unit = (kept[0] * model.dt, "s") if in_code == DELAY else kept
            weights[name] = "synapse", values, {"units": unit} if unit else {}
    return weights
