"""What happens to one animal between sessions: its slow rules act, and what lasts goes on."""

import re
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from typing import Self

import numpy as np

from piriform_drift.between_days.normalisation import (
    NormalisationSimulation,
    normalisation_blueprint,
)
from piriform_drift.between_days.rule import reads_rates
from piriform_drift.between_days.simulation import (
    DriftingWeights,
    DriftSimulation,
    drift_blueprints,
    step_count,
)
from piriform_drift.engine import Blueprint
from piriform_drift.engine.names import names_in
from piriform_drift.errors import RunError
from piriform_drift.experiment.animal import Animal, Label
from piriform_drift.families.piriform.model.cell_values import broken_limit
from piriform_drift.families.piriform.model.cortex import Cortex
from piriform_drift.families.piriform.model.populations import drifting_unit
from piriform_drift.families.piriform.model.projections import Pathway
from piriform_drift.families.piriform.model.settings import PiriformModel
from piriform_drift.families.piriform.model.wiring import DELAY, Wiring, draw_delays, new_sources

#: All that changes between days: the weights of each plastic projection and, under a
#: population's name, its cells' drifting parameter and lasting variables.
Drifting = dict[str, DriftingWeights]
Labels = tuple[Label, ...]


def drifted_values(populations: Drifting) -> dict[str, np.ndarray]:
    """Return the cells' drifting parameter, for each of these populations that has one."""
    return {name: each.values for name, each in populations.items() if each.variables}


def blueprints(model: PiriformModel) -> list[Blueprint]:
    """Return the blueprints of the binaries that `BetweenDays` starts."""
    needed, cells = [], max(model.sizes().values())
    for pathway in model.pathways():
        needed += drift_blueprints(pathway.drift, pathway.unit, pathway.turnover)
        if pathway.normalisation:
            needed.append(normalisation_blueprint(pathway.normalisation, pathway.unit, cells))
    for name, rule in model.excitabilities().items():
        needed += drift_blueprints(rule, drifting_unit(rule, model.cell_parts()[name]))
    return list({each.structure(): each for each in needed}.values())


class BetweenDays:
    """Runs the model's rules in Brian2. Use it in a ``with`` block.

    Attributes
    ----------
    drift
        The simulation of each plastic projection, and of each population that drifts.
    """

    def __init__(self, cortex: Cortex, wiring: Mapping[str, Wiring], animal: Animal) -> None:
        self._cortex, self._wiring, self._animal = cortex, wiring, animal
        self._model = model = cortex.model
        self._plastic = {pathway.name: pathway for pathway in model.pathways() if pathway.plastic}
        self.drift: dict[str, DriftSimulation] = {}
        self._normalisations: dict[str, NormalisationSimulation] = {}
        with ExitStack() as stack:
            for name, p in self._plastic.items():
                drift = DriftSimulation(p.drift, p.unit, p.turnover, p.new_spread)
                self.drift[name] = stack.enter_context(drift)
                if p.normalisation:
                    cells = max(cortex.sizes.values())
                    normalisation = NormalisationSimulation(p.normalisation, p.unit, cells)
                    self._normalisations[name] = stack.enter_context(normalisation)
            for name, rule in model.excitabilities().items():
                drift = DriftSimulation(rule, drifting_unit(rule, model.cell_parts()[name]))
                self.drift[name] = stack.enter_context(drift)
            self._running = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._running.close()

    def set_parameters(self, model: PiriformModel) -> None:
        """Take the values of the rules' parameters from another version of the same model."""
        self._model = model
        for pathway in (pathway for pathway in model.pathways() if pathway.plastic):
            self.drift[pathway.name].set_parameters(pathway.drift, pathway.turnover)
            if pathway.normalisation:
                self._normalisations[pathway.name].set_parameters(pathway.normalisation)
        for name, rule in model.excitabilities().items():
            self.drift[name].set_parameters(rule)

    def start(self, time: float = 0) -> Drifting:
        """Return the animal as it was wired, with every rule's variables at their first values.

        `time` is in seconds since the first session, and so negative before a burn-in.
        """
        first, seed_for = {}, self._animal.seed_for
        for name, pathway in self._plastic.items():
            wiring = self._wiring[name]
            sources = wiring.sources if pathway.turnover else None
            wired = DriftingWeights({"J": wiring.weights}, sources, time=time)
            # The rules' initial values may read the STDP rule's, which in turn may read J.
            inputs = self._inputs(name, self._as_new(name, wired, "start"))
            seed = seed_for("start", name)
            started = self.drift[name].start(wiring.weights, pathway.weight, seed, inputs)
            first[name] = self._as_new(name, replace(wired, variables=started.variables), "start")
        for name, rule in self._model.excitabilities().items():
            given = self._cortex.cell_values(name, rule.parameter)
            started = self.drift[name].start(given, given, seed_for("start", name))
            first[name] = replace(started, time=time)
            self._check_limits(name, started.values)
        for name in filter(self._cortex.simulation.lasting, self._cortex.sizes):
            cells = first.get(name, DriftingWeights({}, time=time))
            state = self._cortex.first_cell_state(name, drifted_values({name: cells}))
            first[name] = replace(cells, state=state)
        return first

    def activity(self, mean: Callable[[str, str], np.ndarray]) -> dict[str, dict[str, np.ndarray]]:
        """Return what the rules of each projection and population read of a session.

        `mean` gives the session's mean of ``rate`` or of a signal, for each cell of a population.
        """
        found = {
            population: {name: mean(name, population) for name in rule.inputs}
            for population, rule in self._model.excitabilities().items()
        }
        for pathway in self._plastic.values():
            found[pathway.name] = {}
            for name in pathway.inputs.keys() - pathway.stdp_variables.keys():
                end = pathway.source if name.endswith("_pre") else pathway.target
                found[pathway.name][name] = mean(re.sub("_(pre|post)$", "", name), end)
        return found

    def advance(self, now: Drifting, duration: float, drifts: bool, *labels: Label) -> Drifting:
        """Return the animal `duration` seconds later. `labels` name this stretch of time.

        Unless it `drifts`, normalisation is the only rule that acts.
        """
        return {
            name: (self._with_normalisation if name in self._normalisations else self._in_steps)(
                name, values, duration, drifts, labels
            )
            for name, values in now.items()
        }

    def _in_steps(
        self, name: str, now: DriftingWeights, duration: float, drifts: bool, labels: Labels
    ) -> DriftingWeights:
        """Take the rules' steps one by one, if they and the lasting variables interact."""
        if not (drifts and duration and self._is_coupled(name)):
            return self._step(name, now, duration, drifts, labels)
        steps = step_count(duration, self.drift[name].step)
        replaced = np.zeros(len(now.values), bool)
        for step in range(steps):
            now = self._step(name, now, duration / steps, drifts, (*labels, "step", step))
            replaced |= now.replaced
        return now.with_replaced(replaced)

    def _is_coupled(self, name: str) -> bool:
        if not (name in self.drift and self.drift[name].step):
            return False
        has_night = self._cortex.simulation.has_night(name)
        pathway = self._plastic.get(name)
        if pathway and pathway.turnover and any(x.endswith("_pre") for x in pathway.inputs):
            return True  # The next step has to read the new synapse's source.
        if pathway is None or pathway.stdp is None:
            return has_night
        # A new synapse has to start its variables at the time of its birth.
        is_dated = has_night or "t" in names_in(" ".join(pathway.stdp.initial.values()))
        follows_weight = has_night and "J" in names_in(pathway.stdp.per_synapse)
        return bool(pathway.stdp_variables or follows_weight or (pathway.turnover and is_dated))

    def _step(
        self, name: str, now: DriftingWeights, duration: float, drifts: bool, labels: Labels
    ) -> DriftingWeights:
        """Advance the rules and the lasting variables. Each sees the other as it is `now`."""
        later = replace(now, time=now.time + duration)
        night = later.time - max(now.time, now.evening)
        if night > 0 and self._cortex.simulation.has_night(name):
            later = replace(later, state=now.state | self._after_night(name, now, night, labels))
        if not (drifts and name in self.drift):
            return later
        seed = self._animal.seed_for("drift", name, *labels)
        later = self.drift[name].advance(later, duration, seed, self._inputs(name, now))
        if name not in self._plastic:
            self._check_limits(name, later.values)
        elif later.replaced.any():
            later = self._rewired(self._plastic[name], later, labels)
        return later

    def _after_night(
        self, name: str, now: DriftingWeights, duration: float, labels: Labels
    ) -> dict[str, np.ndarray]:
        cortex, seed = self._cortex, self._animal.seed_for("night", name, *labels)
        if name in self._plastic:
            state = now.state | {"J": now.values}
            return cortex.synapses_after_night(name, state, duration, now.sources, seed)
        return cortex.cells_after_night(
            name, now.state, duration, drifted_values({name: now}), seed
        )

    def _inputs(self, name: str, now: DriftingWeights) -> dict[str, np.ndarray]:
        """Return what the rules read, for each synapse or cell, by its name in their code."""
        if (pathway := self._plastic.get(name)) is None:
            inputs = self._model.excitabilities()[name].inputs
            return {inputs[x].in_code: values for x, values in now.activity.items()}
        wiring = self._wiring[name]
        sources = wiring.sources if now.sources is None else now.sources
        values = {x: now.state[in_network] for x, in_network in pathway.stdp_variables.items()}
        for x, of_cells in now.activity.items():
            values[x] = of_cells[sources if x.endswith("_pre") else wiring.targets]
        return {pathway.inputs[x].in_code: each for x, each in values.items()}

    def _rewired(
        self, pathway: Pathway, weights: DriftingWeights, labels: Labels
    ) -> DriftingWeights:
        """Give the new synapses their sources, and their variables in the spiking network."""
        assert weights.sources is not None
        name, new = pathway.name, weights.replaced
        sources = new_sources(
            weights.sources,
            self._wiring[name].targets,
            new,
            self._cortex.sizes[pathway.source],
            pathway.source == pathway.target,
            self._animal.rng("sources", name, *labels),
        )
        weights = replace(weights, sources=sources)
        fresh = self._as_new(name, weights, *labels).state
        if DELAY in fresh:
            ends, rng = (
                (sources, self._wiring[name].targets),
                self._animal.rng("delays", name, *labels),
            )
            fresh[DELAY] = np.asarray(draw_delays(self._model, pathway, *ends, rng))
        return replace(
            weights,
            state={x: np.where(new, fresh[x], weights.state[x]) for x in fresh},
            normalised={
                x: np.where(new, 0, old) if old.shape == new.shape else old
                for x, old in weights.normalised.items()
            },
        )

    def _as_new(self, name: str, weights: DriftingWeights, *labels: Label) -> DriftingWeights:
        """Return the weights with the `state` that their synapses would have if all were new."""
        seed = self._animal.seed_for("synapses", name, *labels)
        given = weights.values, weights.sources, seed, weights.time
        return replace(weights, state=self._cortex.initial_state(name, *given))

    def _with_normalisation(
        self, name: str, weights: DriftingWeights, duration: float, drifts: bool, labels: Labels
    ) -> DriftingWeights:
        """Normalise night by night, so that the days of the sessions make no difference."""
        pathway, wiring = self._plastic[name], self._wiring[name]
        rule, simulation = pathway.normalisation, self._normalisations[name]
        assert rule
        nights = step_count(duration, rule.step) if duration else 0
        for night in range(nights):
            weights = self._in_steps(name, weights, duration / nights, drifts, (*labels, night))
            if pathway.weight > 0 and (weights.activity or not reads_rates(rule)):
                read = {given.in_code for given in rule.inputs.values()}
                inputs = {x: each for x, each in self._inputs(name, weights).items() if x in read}
                values = simulation.apply(
                    wiring.sources if weights.sources is None else weights.sources,
                    wiring.targets,
                    weights.values,
                    pathway.weight,
                    duration / nights,
                    self._animal.seed_for("normalisation", name, *labels, night),
                    weights.normalised | inputs,
                )
                weights = replace(weights.with_values(values), normalised=simulation.variables())
        return weights

    def _check_limits(self, population: str, values: np.ndarray) -> None:
        name = self._model.excitabilities()[population].parameter
        if broken := broken_limit(self._model.cell_parts()[population], name, values):
            cell = "glomerulus" if population == "glomeruli" else f"{population} cell"
            raise RunError(
                f"{name} has drifted to {broken[0]:.3g} in a {cell}, but must {broken[1]}. "
                "Choose an excitability rule that keeps it so."
            )
