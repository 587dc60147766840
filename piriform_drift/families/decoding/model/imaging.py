"""Image one simulated mouse over days."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import xarray as xr

from piriform_drift.definitions.units import DAY
from piriform_drift.engine import Blueprint, Simulation
from piriform_drift.families.decoding.model.behaviour import run_trials
from piriform_drift.families.decoding.model.settings import (
    BEHAVIOUR,
    BLOCK,
    STEPS_PER_FRAME,
    MazeModel,
)

#: The variables to decode, with their attributes.
TARGETS: dict[str, dict[str, str | float]] = {
    "position": {"units": "m"},
    "speed": {"units": "m/s"},
    "heading": {"units": "deg", "period": 360.0},
}


def blueprint(model: MazeModel) -> Blueprint:
    builder = "piriform_drift.families.decoding.model.network:build_network"
    return Blueprint(builder, {"cell": model.cell, "size": model.cells})


def image(
    model: MazeModel, days: Sequence[float], trials: int, seed_for: Callable[..., int]
) -> Iterator[xr.Dataset]:
    """Yield each day's traces, as `analysis.decoding.from_traces` takes them once concatenated.

    `seed_for` gives the seed for a purpose, as `Animal.seed_for` does.
    """
    with Simulation(blueprint(model)) as simulation:
        simulation.set_parameters("cells", model.cell)
        simulation["cells.maze_length"] = model.mouse.maze_length
        simulation["steps.dt"] = 1 / model.frame_rate / STEPS_PER_FRAME
        simulation["frames.dt"] = 1 / model.frame_rate
        simulation.seed(seed_for("cells"))
        simulation.execute("start")
        for number, day in enumerate(days):
            simulation.seed(seed_for("activity", day))
            if number:
                simulation["cells.gap"] = (day - days[number - 1]) * DAY
                simulation.execute("between_days")
            behaviour = run_trials(model, trials, np.random.default_rng(seed_for("runs", day)))
            yield _traces(_record(simulation, behaviour), behaviour, day, model)


def _record(simulation: Simulation, behaviour: dict[str, np.ndarray]) -> np.ndarray:
    table = np.column_stack([behaviour[name] for name in BEHAVIOUR])
    simulation.clear("camera")
    simulation.rewind()
    for start in range(0, len(table), BLOCK):
        block = table[start : start + BLOCK]
        simulation.set_table("behaviour", np.resize(block, (BLOCK, len(BEHAVIOUR))))
        simulation.run(len(block) * STEPS_PER_FRAME * simulation.dt)
    advice = f"Check model.cell: a step is 1/{STEPS_PER_FRAME} of a frame, and its time constants "
    return simulation.finite("camera.dff", advice + "must be longer than that.")


def _traces(
    activity: np.ndarray, behaviour: dict[str, np.ndarray], day: float, model: MazeModel
) -> xr.Dataset:
    labels = {
        "day": np.full(len(activity), float(day)),
        "time": np.arange(len(activity)) / model.frame_rate,
        "trial": behaviour["trial"].astype(np.int32),
        "condition": behaviour["turn"].astype(np.int8),
    }
    traces = xr.Dataset(
        {name: ("sample", behaviour[name], attributes) for name, attributes in TARGETS.items()},
        {name: ("sample", values) for name, values in labels.items()},
    )
    traces["activity"] = (("sample", "unit"), activity.astype(np.float32), {"units": "dF/F"})
    return traces.assign_coords(unit=np.arange(model.cells))
