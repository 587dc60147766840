"""Simulate one animal: drift between days, and trials within them."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import astuple, dataclass, field, replace

import numpy as np

from piriform_drift.definitions.units import DAY
from piriform_drift.engine import Simulation
from piriform_drift.experiment.animal import Animal, Label
from piriform_drift.families.piriform.model.cortex import Cortex, blueprint
from piriform_drift.families.piriform.model.odors import Odors, odor_panel
from piriform_drift.families.piriform.model.settings import PiriformModel
from piriform_drift.families.piriform.model.trial import Sampler, present
from piriform_drift.families.piriform.model.wiring import Wiring, draw_wiring
from piriform_drift.families.piriform.studies.schedule import OdorProtocol, OdorSession, odors_of
from piriform_drift.weight_drift.simulation import DriftSimulation, Weights

Arrays = dict[str, np.ndarray]
PlasticWeights = dict[str, Weights]


@dataclass(frozen=True)
class Monitors:
    """What to record in a session beside the rates, as (trial, odor) pairs."""

    pyramidal_spikes: frozenset[tuple[int, int]] = frozenset()
    #: The spikes of every population, and the currents of a few cells.
    all_populations: frozenset[tuple[int, int]] = frozenset()
    sampler: Sampler | None = None


@dataclass
class Progress:
    """Progress, counted in odors presented for a session's worth of trials."""

    done: float = 0
    total: float = 1


@dataclass(frozen=True)
class AnimalSimulation:
    """An animal with its network running."""

    protocol: OdorProtocol
    model: PiriformModel
    animal: Animal
    cortex: Cortex
    weight_drift: DriftSimulation
    wiring: dict[str, Wiring]
    odors: Odors
    #: The plastic weights after the burn-in.
    first_weights: PlasticWeights
    progress: Progress = field(default_factory=Progress)

    def drift(self, weights: PlasticWeights, days: float, *labels: Label) -> PlasticWeights:
        """Return the weights `days` later. `labels` name this stretch of time."""
        return {
            name: self.weight_drift.advance(
                each, days * DAY, self.animal.seed_for("drift", name, *labels)
            )
            for name, each in weights.items()
        }

    def run_session(
        self, session: OdorSession, weights: PlasticWeights, copy: Label, monitors: Monitors
    ) -> Arrays:
        """Run a session's trials, and return what was recorded.

        ``rates`` are (odor, trial, baseline then windows, pyramidal cell); ``mean_rates`` are
        (population, baseline or odor). With STDP, ``change/<projection>`` is what was learned.
        """
        cortex, trial = self.cortex, self.protocol.trial
        # Additive drift can carry a weight below zero, where it transmits nothing.
        given = {name: np.maximum(each.values, 0) for name, each in weights.items()}
        cortex.start_day(self.animal.seed_for("spikes", copy, session.day), given, session.gains)
        before = {name: cortex.weights(name) for name in given if session.stdp}
        shape = (len(session.odors), self.protocol.trials, 1 + trial.windows)
        rates = np.empty((*shape, cortex.sizes["pyramidal"]), np.float32)
        means = np.empty((len(cortex.populations), *shape))
        monitored: dict[str, list[np.ndarray]] = {}
        for repeat in range(self.protocol.trials):
            for place, odor in enumerate(session.odors):
                with self._recording(monitors, repeat, odor, monitored):
                    counted = present(
                        cortex, self.odors.latencies[odor], trial, session.stdp, monitors.sampler
                    )
                rates[place, repeat] = [period["pyramidal"] for period in counted]
                for row, name in enumerate(cortex.populations):
                    means[row, place, repeat] = [period[name].mean() for period in counted]
                self.progress.done += 1 / self.protocol.trials
                self.animal.progress(min(self.progress.done / self.progress.total, 1))
            cortex.check_finite()
        odor_means = means[..., 1:][..., trial.during_odor].mean(axis=(1, 2, 3))
        return {
            "rates": rates,
            "mean_rates": np.stack([means[..., 0].mean(axis=(1, 2)), odor_means], axis=1),
            "driven_spikes": np.array(cortex.driven_spikes()),
            **{name: np.concatenate(pieces) for name, pieces in monitored.items()},
            **{f"change/{name}": cortex.weights(name) - old for name, old in before.items()},
        }

    @contextmanager
    def _recording(
        self, monitors: Monitors, repeat: int, odor: int, into: dict[str, list[np.ndarray]]
    ) -> Iterator[None]:
        """Spikes are rows of (odor, trial, population, cell, step since the odor's onset)."""
        simulation, names = self.cortex.simulation, list(self.cortex.sizes)
        all_populations = (repeat, odor) in monitors.all_populations
        chosen = ["pyramidal"] if (repeat, odor) in monitors.pyramidal_spikes else []
        if all_populations:
            chosen = names
        active = [f"{name}_spikes" for name in chosen] + (["currents"] if all_populations else [])
        onset = simulation.steps + round(self.protocol.trial.baseline / simulation.dt)
        with self.cortex.recording(active):
            yield
        for name in chosen:
            cells = simulation[f"{name}_spikes.i"]
            steps = np.round(simulation[f"{name}_spikes.t"] / simulation.dt) - onset
            columns = np.broadcast_arrays(odor, repeat, names.index(name), cells, steps)
            into.setdefault("spikes", []).append(np.stack(columns, axis=1).astype(np.int32))
        if all_populations:
            currents = [simulation[f"currents.{name}"].mean(axis=1) for name in ("I_exc", "I_inh")]
            into.setdefault("currents", []).append(np.array([currents]))


def weights_after(weights: PlasticWeights, recorded: Arrays) -> PlasticWeights:
    """Return the weights after the session in which `recorded` was recorded."""
    return {
        name: each.with_values(each.values + recorded.get(f"change/{name}", 0))
        for name, each in weights.items()
    }


def draw_animal(
    protocol: OdorProtocol, model: PiriformModel, animal: Animal
) -> tuple[dict[str, Wiring], Odors]:
    """Draw an animal's synapses and its odors."""
    wiring = {p.name: draw_wiring(model, p, animal.rng("wiring", p.name)) for p in model.pathways()}
    places = odors_of(protocol)

    def rng_for(odor: int | str) -> np.random.Generator:
        # Seeded by group and number, an odor stays the same when others are added.
        labels = [odor] if isinstance(odor, str) else astuple(places[odor])
        return animal.rng("odor", *labels)

    return wiring, odor_panel(protocol.panel, model.bulb, len(places), rng_for)


@contextmanager
def start_animal(
    protocol: OdorProtocol, model: PiriformModel, animal: Animal, learns: bool
) -> Iterator[AnimalSimulation]:
    """Wire an animal, draw its odors and let its weights settle."""
    wiring, odors = draw_animal(protocol, model, animal)
    with (
        Simulation(blueprint(model, learns)) as simulation,
        DriftSimulation(model.drift) as weight_drift,
    ):
        weights = {
            p.name: weight_drift.start(
                wiring[p.name].weights, p.weight, animal.seed_for("start", p.name)
            )
            for p in model.pathways()
            if p.plastic
        }
        cortex = Cortex(simulation, model, wiring, animal.seed_for("cells"))
        simulated = AnimalSimulation(
            protocol, model, animal, cortex, weight_drift, wiring, odors, weights
        )
        yield replace(
            simulated, first_weights=simulated.drift(weights, protocol.burn_in, "burn-in")
        )
