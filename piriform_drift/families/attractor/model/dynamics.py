"""Run the rate network in Brian2, from any number of starts and under any weights."""

from typing import Self

import numpy as np

from piriform_drift.engine import Blueprint, Simulation
from piriform_drift.families.attractor.model.settings import AttractorModel

_ADVICE = "Check model.cell, or shorten model.dt."


def blueprint(model: AttractorModel) -> Blueprint:
    structure = {"cell": model.cell, "size": model.size, "transmission": model.transmission}
    return Blueprint("piriform_drift.families.attractor.model.network:build_network", structure)


class Dynamics:
    """The running network. Use it in a ``with`` block."""

    def __init__(self, model: AttractorModel) -> None:
        self._dt = model.dt
        self._simulation = simulation = Simulation(blueprint(model))
        simulation.connect("recurrent", *np.divmod(np.arange(model.size**2), model.size))
        simulation.set_parameters("cells", model.cell)
        simulation["clock.dt"] = model.dt

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._simulation.__exit__()

    def load(self, weights: np.ndarray, drive: float) -> None:
        """Set the weights (target, source) in Hz, and the uniform drive in Hz²."""
        self._simulation["recurrent.w"] = weights.T
        self._simulation["cells.h"] = drive

    def run(self, currents: np.ndarray, duration: float, samples: int = 1) -> np.ndarray:
        """Start from `currents` (cell,) in Hz², and run for `duration` seconds.

        Returns
        -------
        The rates in Hz, (1 + samples, cell): at the start, and then at equal intervals.
        """
        simulation = self._simulation
        simulation.rewind()
        for name in simulation.variables("cells"):
            simulation[f"cells.{name}"] = currents if name == "I" else 0
        rates = []
        for step in np.rint(np.linspace(0, duration / self._dt, samples + 1)):
            # The binary counts in the step that it was compiled with.
            simulation.run((step - simulation.steps) * simulation.dt)
            simulation.execute("update_rates")
            rates.append(simulation.finite("cells.r", _ADVICE))
        return np.array(rates)

    @property
    def currents(self) -> np.ndarray:
        """The currents at the end of the last run, in Hz²."""
        return self._simulation.finite("cells.I", _ADVICE)
