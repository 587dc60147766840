"""One animal's bulb and cortex in a running binary: present odors, count spikes."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np

from piriform_drift.engine import Blueprint, Simulation
from piriform_drift.errors import RunError
from piriform_drift.families.piriform.model.parts import STDP_PREFIX, SYNAPSE_PREFIX
from piriform_drift.families.piriform.model.settings import CORTICAL, PiriformModel
from piriform_drift.families.piriform.model.wiring import Wiring

#: The number of pyramidal cells whose input currents can be recorded.
WATCHED_CELLS = 20
# Interneurons may fire this many times faster than pyramidal cells before it is a runaway.
_FAST_SPIKING = 3
_ADVICE = "Check the equations and their parameters, or shorten model.dt."


def blueprint(model: PiriformModel, learns: bool) -> Blueprint:
    """Without `learns`, the binary holds no trace of STDP."""
    sizes = model.sizes()
    structure = {
        "dt": model.dt,
        "glomeruli": model.bulb.glomeruli,
        "sizes": sizes,
        "projections": {pathway.name: learns and pathway.plastic for pathway in model.pathways()},
        "glomerulus": model.bulb.glomerulus,
        "neurons": {name: getattr(model, name).neuron for name in CORTICAL if name in sizes},
        "synapse": model.synapse,
        "stdp": model.stdp if learns else None,
        "watched": min(WATCHED_CELLS, sizes["pyramidal"]),
    }
    builder = "piriform_drift.families.piriform.model.network:build_network"
    return Blueprint(builder, structure, single_precision=model.single_precision)


class Cortex:
    """Gives `simulation`, built from `blueprint`, one animal's wiring and parameters.

    `seed` decides the cells' initial values, which are the same on every day.
    """

    def __init__(
        self,
        simulation: Simulation,
        model: PiriformModel,
        wiring: Mapping[str, Wiring],
        seed: int = 0,
    ) -> None:
        self.simulation, self.model, self._seed = simulation, model, seed
        self.sizes = model.sizes()
        self.populations = [name for name in CORTICAL if name in self.sizes]
        self._learns = "mitral.spike_count" in simulation
        self._counts: dict[str, np.ndarray] = {}
        self._counted_at = 0
        self._plastic = [p.name for p in model.pathways() if self._learns and p.plastic]
        self._cell_state = [
            f"{name}.{variable}"
            for name in ["glomeruli", *self.populations]
            for variable in simulation.variables(name)
        ]
        self._synapse_state = [
            f"{pathway.name}.{variable}"
            for pathway in model.pathways()
            for variable in simulation.variables(pathway.name)
            if variable not in ("J", "delay")
        ]

        simulation.set_parameters("glomeruli", model.bulb.glomerulus)
        simulation["spontaneous.rate"] = model.pyramidal.spontaneous_rate
        for name in self.populations:
            simulation.set_parameters(name, getattr(model, name).neuron)
            simulation.set_parameters(name, model.synapse, SYNAPSE_PREFIX)
        for name in self.sizes:
            simulation.activate(f"{name}_spikes", False)
            if self._learns:
                simulation.set_parameters(name, model.stdp, STDP_PREFIX)
        simulation.activate("currents", False)
        for pathway in model.pathways():
            synapses = wiring[pathway.name]
            simulation.connect(pathway.name, synapses.sources, synapses.targets)
            simulation[f"{pathway.name}.J"] = synapses.weights
            simulation[f"{pathway.name}.mu"] = pathway.weight

    def start_day(
        self, seed: int, weights: Mapping[str, np.ndarray], gains: Mapping[str, float]
    ) -> None:
        """Start a day from rest. Projections that are not named keep their weights, at gain 1."""
        simulation = self.simulation
        simulation.rewind()
        simulation.seed(self._seed)
        with_traces = ["mitral"] if self._learns else []
        for name in ["glomeruli", *self.populations, *with_traces]:
            simulation.execute(f"{name}_start")
        simulation.seed(seed)
        simulation.execute("glomeruli_restart")
        simulation.execute("spontaneous_restart")
        for variable in self._synapse_state:
            simulation[variable] = 0
        for pathway in self.model.pathways():
            simulation[f"{pathway.name}.gain"] = gains.get(pathway.name, 1.0)
        for name, values in weights.items():
            simulation[f"{name}.J"] = values
        self._counts = {name: np.zeros(self.sizes[name], int) for name in self.populations}
        self._counted_at = 0
        self.set_stdp(False)

    def set_stdp(self, active: bool) -> None:
        for name in self._plastic:
            self.simulation.activate(f"{name}_learn_pre", active)
            self.simulation.activate(f"{name}_learn_post", active)

    def set_odor(self, latencies: np.ndarray | None) -> None:
        """Present the odor with these glomerular latencies from the next breath on, or none."""
        onsets = -1.0 if latencies is None else self.model.bulb.onsets(latencies)
        self.simulation["glomeruli.latency"] = onsets

    def start_breath(self) -> None:
        self.simulation.execute("breath")

    def rates(self) -> dict[str, np.ndarray]:
        """Return each cell's firing rate in Hz since the last call, by population."""
        duration = (self.simulation.steps - self._counted_at) * self.simulation.dt
        totals = self.simulation.read(*(f"{name}.spike_count" for name in self.populations))
        counts = dict(zip(self.populations, totals, strict=True))
        rates = {name: (counts[name] - self._counts[name]) / duration for name in counts}
        self._counts, self._counted_at = counts, self.simulation.steps
        for name, rate in rates.items():
            limit = self.model.runaway_rate * (1 if name == "pyramidal" else _FAST_SPIKING)
            if rate.mean() > limit:
                self.check_finite()
                raise RunError(
                    f"Runaway firing: the {name} cells average {rate.mean():.0f} Hz, above "
                    f"{limit:g} Hz. Weaken excitation, check the threshold and the reset, or raise "
                    "model.runaway_rate."
                )
        return rates

    def driven_spikes(self) -> int:
        """The pyramidal spikes of this day that were not forced."""
        forced = self.simulation["spontaneous.emitted"][0]
        return int(self.simulation["pyramidal.spike_count"].sum() - forced)

    def check_finite(self) -> None:
        for variable in (*self._cell_state, *self._synapse_state):
            self.simulation.valid(variable, _ADVICE)

    def weights(self, name: str) -> np.ndarray:
        return self.simulation.finite(f"{name}.J", "Check the rule in model.stdp.").astype(float)

    @contextmanager
    def recording(self, monitors: list[str]) -> Iterator[None]:
        """Switch monitors on, emptied, for the length of the block."""
        for monitor in monitors:
            self.simulation.clear(monitor)
            self.simulation.activate(monitor)
        yield
        for monitor in monitors:
            self.simulation.activate(monitor, False)
