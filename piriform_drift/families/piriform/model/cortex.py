"""One animal's bulb and cortex in a running binary: present odors, count spikes."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from piriform_drift.engine import Simulation
from piriform_drift.engine.names import code_name
from piriform_drift.errors import RunError
from piriform_drift.families.piriform.model.cell_values import own_values, spontaneous_rates
from piriform_drift.families.piriform.model.parts import STDP_PREFIX, Plasticity
from piriform_drift.families.piriform.model.settings import PiriformModel
from piriform_drift.families.piriform.model.structure import parts_of_cells
from piriform_drift.families.piriform.model.wiring import DELAY, Wiring

Arrays = dict[str, np.ndarray]
# Other cells may fire this many times faster than pyramidal cells before it is a runaway.
_FAST_SPIKING = 3
_ADVICE = "Check the equations and their parameters, or shorten model.dt."


class Cortex:
    """Gives `simulation`, built from `blueprint`, one animal's wiring and parameters.

    `seed` decides the initial values of cells and synapses, which are the same on every day.
    The values of a projection's synapses are given and returned in the order of its `wiring`.
    """

    def __init__(
        self,
        simulation: Simulation,
        model: PiriformModel,
        wiring: Mapping[str, Wiring],
        seed: int = 0,
        counts_mitral: bool = False,
    ) -> None:
        self.simulation, self.model, self._seed = simulation, model, seed
        self.sizes, self.populations = model.sizes(), list(model.neurons())
        self._counted = self.populations + (["mitral"] if counts_mitral else [])
        self._excitabilities = model.excitabilities()
        self._counts: Arrays = {}
        self._counted_at = [0]
        self._wiring, self._pathways = wiring, {p.name: p for p in model.pathways()}
        self._rules = {
            name: pathway.stdp
            for name, pathway in self._pathways.items()
            if pathway.stdp and simulation.has_runner(f"{name}_learn_pre")
        }
        #: For a projection whose sources have changed, the order of its synapses in the binary.
        self._order: Arrays = {}
        self._cell_state = [
            f"{name}.{variable}"
            for name in ["glomeruli", *self.populations]
            for variable in simulation.variables(name)
        ]
        self._synapse_state = {
            name: [x for x in simulation.variables(name) if x not in ("J", "delay")]
            for name in self._pathways
        }

        self._own_values = {name: own_values(model, name, seed) for name in model.cell_parts()}
        #: The present levels of the signals that the pyramidal cells see.
        self._signals: dict[str, Any] = {}
        self.set_parameters(model)
        for name in self.sizes:
            simulation.activate(f"{name}_spikes", False)
        simulation.activate("currents", False)
        for name, pathway in self._pathways.items():
            simulation.connect(name, wiring[name].sources, wiring[name].targets)
            simulation[f"{name}.J"] = wiring[name].weights
            simulation[f"{name}.mu"] = pathway.weight
            for delayed, delay in pathway.delays(name in self._rules).items():
                simulation[f"{name}.engine_delay_{delayed}"] = round(delay / model.dt)
        rng = np.random.default_rng(seed)
        self._first_state = {
            name: self.initial_state(name, wiring[name].weights, None, int(rng.integers(2**63)))
            for name in self._pathways
        }

    def set_parameters(self, model: PiriformModel) -> None:
        """Take the parts' parameters from another version of the same model, between days."""
        simulation, self.model = self.simulation, model
        simulation.set_parameters("glomeruli", model.bulb.glomerulus)
        simulation["spontaneous.rate"] = spontaneous_rates(model, self._seed, self._signals)
        for name in self.sizes:
            for prefix, part in parts_of_cells(model, name, bool(self._rules)).items():
                simulation.set_parameters(name, part, prefix)

    def set_stdp_parameters(self, model: PiriformModel) -> None:
        """Take those of the STDP rules alone. Unlike the others, they can be set within a day."""
        for name in self.sizes:
            for prefix, part in parts_of_cells(model, name, bool(self._rules)).items():
                if isinstance(part, Plasticity):
                    self.simulation.set_parameters(name, part, prefix)

    def initial_state(
        self, name: str, weights: np.ndarray, sources: np.ndarray | None, seed: int, time: float = 0
    ) -> Arrays:
        """Return the variables that a projection's synapses would have if all were new at `time`.

        Call it between days. Without `sources`, they are those of the last day.
        """
        simulation, own = self.simulation, self._synapse_state[name]
        delays = {} if (wired := self._wiring[name].delays) is None else {DELAY: wired}
        if not simulation.has_runner(f"{name}_start"):
            return {x: np.zeros(len(weights)) for x in own if x.startswith(STDP_PREFIX)} | delays
        self._rest_cells({}, time)
        self._reset_synapses(name, sources, {"J": weights})
        simulation[f"{name}.gain"] = 1
        simulation.seed(seed)
        simulation.execute(f"{name}_start")
        return {x: self._as_given(name, simulation[f"{name}.{x}"]) for x in own} | delays

    def cell_values(self, population: str, name: str) -> np.ndarray:
        """Return each cell's first value of a neuron's parameter or constant, between days."""
        neuron = self.model.cell_parts()[population]
        if name in self._own_values[population]:
            return self._own_values[population][name]
        if name in neuron.parameters:
            return np.full(self.model.cell_counts()[population], neuron.values[name])
        self._rest_cells({})
        return self.simulation[f"{population}.{code_name(neuron, name)}"].astype(float)

    def first_cell_state(self, population: str, drifted: Mapping[str, np.ndarray] = {}) -> Arrays:
        """Return the first values of a population's lasting variables, between days."""
        self._rest_cells(drifted)
        return self.cell_state(population)

    def cell_state(self, population: str) -> Arrays:
        """Return the present values of a population's lasting variables."""
        lasting = self.simulation.lasting(population)
        return {x: self.simulation.valid(f"{population}.{x}", _ADVICE) for x in lasting}

    def cells_after_night(
        self,
        population: str,
        state: Arrays,
        duration: float,
        drifted: Mapping[str, np.ndarray],
        seed: int,
    ) -> Arrays:
        """Return a population's lasting variables `duration` seconds after they were `state`."""
        self._rest_cells(drifted)
        self._set({f"{population}.{x}": values for x, values in state.items()})
        parts = parts_of_cells(self.model, population, bool(self._rules)).values()
        steps = [step for part in parts if (step := getattr(part, "night_step", None))]
        self.simulation.seed(seed)
        self.simulation.pass_night(population, duration, min(steps, default=None))
        return self.cell_state(population)

    def synapses_after_night(
        self, name: str, state: Arrays, duration: float, sources: np.ndarray | None, seed: int
    ) -> Arrays:
        """Return a projection's STDP variables `duration` seconds after `state`, which has J."""
        self._reset_synapses(name, sources, state)
        self.simulation.seed(seed)
        self.simulation.pass_night(name, duration, self._rules[name].night_step)
        return self._stdp_state(name)

    def start_day(
        self,
        seed: int,
        weights: Mapping[str, np.ndarray],
        gains: Mapping[str, float],
        sources: Mapping[str, np.ndarray] = {},
        state: Mapping[str, Arrays] = {},
        cells: Mapping[str, np.ndarray] = {},
        time: float = 0,
    ) -> None:
        """Start a day from rest. Projections that are not named keep their weights, at gain 1.

        A projection may also be given new `sources`. It or a population may be given a `state` in
        place of its first. `cells` holds, by population, the values of the parameter that its
        excitability rule changes. `time` is in seconds since the first session began.
        """
        simulation = self.simulation
        self._rest_cells(cells, time)
        for name in self.sizes.keys() & state.keys():
            self._set({f"{name}.{x}": values for x, values in state[name].items()})
        simulation.seed(seed)
        simulation.execute("glomeruli_restart")
        simulation.execute("spontaneous_restart")
        for name in self._pathways:
            simulation[f"{name}.gain"] = gains.get(name, 1.0)
            values = state.get(name, self._first_state[name])
            values = values | ({"J": weights[name]} if name in weights else {})
            self._reset_synapses(name, sources.get(name), values)
        self._counts = {name: np.zeros(self.sizes[name], int) for name in self._counted}
        self._counted_at = [0]
        self.set_stdp(False)

    def _set(self, values: Arrays) -> None:
        for name, each in values.items():
            self.simulation[name] = each

    def _rest_cells(self, drifted: Mapping[str, np.ndarray], time: float = 0) -> None:
        parts, rules = self.model.cell_parts(), self._excitabilities
        values: Arrays = {}
        for name, own in self._own_values.items():
            own = own | ({rules[name].parameter: drifted[name]} if name in drifted else {})
            values |= {f"{name}.{code_name(parts[name], x)}": each for x, each in own.items()}
        # Initial values may rest on a parameter, and they overwrite a constant.
        self._set(values)
        self._start_cells(time)
        self._set(values)

    def set_everywhere(self, variable: str, value: float) -> None:
        """Set a variable in every group of cells that has it."""
        for name in ("glomeruli", *self.sizes):
            if f"{name}.{variable}" in self.simulation:
                self.simulation[f"{name}.{variable}"] = value

    def _start_cells(self, time: float = 0) -> None:
        self.set_everywhere("engine_morning", time)
        self.simulation.rewind()
        self.simulation.seed(self._seed)
        for name in ["glomeruli", *self.populations, "mitral"]:
            if self.simulation.has_runner(f"{name}_start"):
                self.simulation.execute(f"{name}_start")

    def _reset_synapses(self, name: str, sources: np.ndarray | None, values: Arrays) -> None:
        """Rewire to any new `sources`, and set `values`. Zero all else but the weights."""
        if sources is not None:
            # Transmission is fastest where each cell's synapses lie together.
            order = self._order[name] = np.argsort(sources, kind="stable")
            self.simulation.connect(name, sources[order], self._wiring[name].targets[order])
        for variable in self._synapse_state[name]:
            self.simulation[f"{name}.{variable}"] = 0
        in_binary = self._order.get(name, slice(None))
        self._set({f"{name}.{variable}": each[in_binary] for variable, each in values.items()})

    def as_held(self, name: str, weights: np.ndarray) -> np.ndarray:
        """Return a projection's weights as the binary is to hold them.

        One below zero transmits nothing. Only synapses that learn see to that themselves.
        """
        return weights if name in self._rules else np.maximum(weights, 0)

    def _as_given(self, name: str, values: np.ndarray) -> np.ndarray:
        given = np.empty_like(values)
        given[self._order.get(name, slice(None))] = values
        return given

    def set_stdp(self, active: bool, odor: bool = True) -> None:
        """Switch learning on or off. Without an `odor`, only continuous rules learn."""
        simulation = self.simulation
        for name, rule in self._rules.items():
            learns = active and (odor or rule.continuous)
            runners = [
                "learn_pre",
                "learn_post",
                *(["learn_step"] if rule.each_step.strip() else []),
            ]
            if f"{name}.engine_learning" in simulation:
                simulation[f"{name}.engine_learning"] = learns
            elif rule.is_clock_driven and simulation.has_runner(f"{name}_stateupdater"):
                runners.append("stateupdater")
            for runner in runners:
                simulation.activate(f"{name}_{runner}", learns)

    def set_odor(self, latencies: np.ndarray | None) -> None:
        """Present the odor with these glomerular latencies from the next breath on, or none."""
        onsets = -1.0 if latencies is None else self.model.bulb.onsets(latencies)
        self.simulation["glomeruli.latency"] = onsets

    def set_signal(self, name: str, population: str | None, level: Any) -> None:
        """Set a signal for each cell of a `population`, or without one for the whole network."""
        variable = self.model.signals[name].in_code
        if population is None:
            self.set_everywhere(variable, level)
        elif f"{population}.{variable}" in self.simulation:
            self.simulation[f"{population}.{variable}"] = level
        if population in (None, "pyramidal"):
            self._signals[name] = level
            rates = spontaneous_rates(self.model, self._seed, self._signals)
            self.simulation["spontaneous.rate"] = rates

    def start_breath(self) -> None:
        self.simulation.execute("breath")

    def end_period(self) -> None:
        """Count the spikes since the last call, without waiting for the simulation."""
        for name in self._counted:
            self.simulation.keep(f"{name}.spike_count")
        self._counted_at.append(self.simulation.steps)

    def rates_by_period(self) -> Arrays:
        """Return each population's rates in Hz, as (period, cell), for the periods not yet read."""
        durations = np.diff(self._counted_at)[:, None] * self.simulation.dt
        totals = self.simulation.collect(*(f"{name}.spike_count" for name in self._counted))
        rates = {}
        for name, total in zip(self._counted, totals, strict=True):
            rates[name] = np.diff(total, axis=0, prepend=self._counts[name][None]) / durations
            self._counts[name] = total[-1]
        self._counted_at = self._counted_at[-1:]
        self._check_runaway(rates)
        return rates

    def rates(self) -> Arrays:
        """Return each cell's firing rate in Hz since the last count, by population."""
        self.end_period()
        return {name: each[-1] for name, each in self.rates_by_period().items()}

    def _check_runaway(self, rates: Arrays) -> None:
        names = list(rates)
        means = np.transpose([each.mean(axis=1) for each in rates.values()])
        limits = self.model.runaway_rate * np.array(
            [1 if name == "pyramidal" else _FAST_SPIKING for name in names]
        )
        for period, which in np.argwhere(means > limits):
            self.check_finite()
            raise RunError(
                f"Runaway firing: the {names[which]} cells average {means[period, which]:.0f} Hz, "
                f"above {limits[which]:g} Hz. Weaken excitation, check the threshold and the "
                "reset, or raise model.runaway_rate."
            )

    def driven_spikes(self) -> int:
        """Count the pyramidal spikes of this day that were not forced."""
        forced = self.simulation["spontaneous.emitted"][0]
        return int(self.simulation["pyramidal.spike_count"].sum() - forced)

    def check_finite(self) -> None:
        of_synapses = [f"{name}.{x}" for name, own in self._synapse_state.items() for x in own]
        for variable in (*self._cell_state, *of_synapses):
            self.simulation.valid(variable, _ADVICE)

    def weights(self, name: str) -> np.ndarray:
        values = self.simulation.finite(f"{name}.J", "Check the STDP rule.")
        return self._as_given(name, values).astype(float)

    def learned_state(self, name: str) -> Arrays:
        """Return the variables that a projection's STDP rule keeps for each synapse."""
        if self.simulation.has_runner(evening := f"engine_{name}_evening"):
            self.simulation.execute(evening)
        return self._stdp_state(name)

    def _stdp_state(self, name: str) -> Arrays:
        own = [x for x in self._synapse_state[name] if x.startswith(STDP_PREFIX)]
        return {x: self._as_given(name, self.simulation.valid(f"{name}.{x}", _ADVICE)) for x in own}

    def session_rates(self, population: str) -> np.ndarray:
        """Return each cell's mean rate in Hz since the day began."""
        if population == "glomeruli":
            return np.asarray(
                self.session_rates("mitral").reshape(self.model.bulb.glomeruli, -1).mean(axis=1)
            )
        counts = self.simulation[f"{population}.spike_count"]
        return np.asarray(counts / (self.simulation.steps * self.simulation.dt))

    def variables(self) -> Arrays:
        """Return every variable of the cells and the synapses, by ``group.variable``."""
        simulation = self.simulation
        found: Arrays = {}
        for name, size in self.model.cell_counts().items():
            own = [*simulation.variables(name, shared=True), "engine_morning"]
            keys = [f"{name}.{x}" for x in own if f"{name}.{x}" in simulation]
            found |= {key: np.broadcast_to(simulation[key], size) for key in keys}
        for name, own in self._synapse_state.items():
            found |= {f"{name}.{x}": self._as_given(name, simulation[f"{name}.{x}"]) for x in own}
        return found

    @contextmanager
    def recording(self, monitors: list[str]) -> Iterator[None]:
        """Switch monitors on, emptied, for the length of the block."""
        for monitor in monitors:
            self.simulation.clear(monitor)
            self.simulation.activate(monitor)
        yield
        for monitor in monitors:
            self.simulation.activate(monitor, False)
