"""What all experiments on the piriform network share: checks, simulation and metrics."""

from collections.abc import Iterator
from dataclasses import replace
from typing import ClassVar, TypeVar

import xarray as xr

from piriform_drift.analysis.drift import drift_metrics, stack_animals
from piriform_drift.analysis.population import ALPHA
from piriform_drift.analysis.summary import metric
from piriform_drift.definitions.schema import Protocol
from piriform_drift.engine import Blueprint
from piriform_drift.errors import InputError, suggest, warn_once
from piriform_drift.experiment.animal import Animal
from piriform_drift.experiment.claims import VOID
from piriform_drift.experiment.study import Footprint, Recording, Study, UnusedSettings
from piriform_drift.families.piriform.model import cortex
from piriform_drift.families.piriform.model.settings import (
    CORTICAL,
    FAMILY,
    PROJECTIONS,
    PiriformModel,
)
from piriform_drift.families.piriform.studies import schedule
from piriform_drift.families.piriform.studies.recorder import (
    CURRENTS,
    WEIGHT_STATISTICS,
    ResponseRecorder,
    run_calendar,
)
from piriform_drift.families.piriform.studies.recruitment import recruitment_metrics
from piriform_drift.families.piriform.studies.schedule import OdorProtocol, OdorSession
from piriform_drift.families.piriform.studies.simulation import start_animal
from piriform_drift.weight_drift.simulation import drift_blueprints

P = TypeVar("P", bound=OdorProtocol)


class OdorStudy(Study[P, PiriformModel]):
    """Animals of one or more cohorts are given groups of odors on a calendar.

    With C cohorts, animal k belongs to cohort k mod C, so that more animals only add to the end.
    """

    protocol_type: ClassVar[type[Protocol]] = OdorProtocol
    model_type = PiriformModel
    family = FAMILY

    def check(self) -> None:
        self.protocol.trial.check(self.model)
        self.protocol.panel.check(self.model.bulb, len(schedule.odors_of(self.protocol)))
        projections = [pathway.name for pathway in self.model.pathways()]
        for cohort in schedule.cohorts_of(self.protocol).values():
            changes = self.protocol.interventions + cohort.interventions
            for name in {c.projection for c in changes if c.projection} - set(projections):
                raise InputError(
                    f"interventions: the model has no projection '{name}'. "
                    + suggest(name, projections)
                )

    def calendars(self) -> dict[str, list[OdorSession]]:
        cohorts = schedule.cohorts_of(self.protocol)
        return {name: schedule.sessions(self.protocol, each) for name, each in cohorts.items()}

    @property
    def learns(self) -> bool:
        return any(session.stdp for days in self.calendars().values() for session in days)

    def animal_count(self) -> int:
        return self.protocol.animals * len(schedule.cohorts_of(self.protocol))

    def unused_settings(self) -> list[UnusedSettings]:
        unused = [
            UnusedSettings(
                (name, *(f"projections.{each}" for each in PROJECTIONS if name in each.split("_"))),
                f"model.{name}.size is 0",
                switch=f"{name}.size",
            )
            for name in CORTICAL
            if name not in self.model.sizes()
        ]
        if not self.learns:
            unused.append(UnusedSettings(("stdp",), "stdp is off on every day"))
        return unused

    def keeps_details(self, animal: int) -> bool:
        return animal == 0 or self.protocol.save_spikes

    def describe(self) -> list[str]:
        cells = ", ".join(f"{size} {name}" for name, size in self.model.sizes().items())
        network = f"Network: {cells} cells; about {self.model.synapse_count():,.0f} synapses."
        return [network, *schedule.describe(self.protocol)]

    def blueprints(self) -> list[Blueprint]:
        return [cortex.blueprint(self.model, self.learns), *drift_blueprints(self.model.drift)]

    def footprint(self) -> Footprint:
        protocol, sizes = self.protocol, self.model.sizes()
        odors = sum(g.odors or protocol.odors for g in schedule.groups_of(protocol).values())
        trials = odors * protocol.trials * (len(protocol.test_days) + 2 * protocol.primary_cells)
        results = 4 * trials * (1 + protocol.trial.windows) * sizes["pyramidal"]
        # Spikes are kept for one odor of one animal, or for all; a cell fires about twice a second.
        spikes = 20 * 2 * sizes["pyramidal"] * protocol.trial.duration * trials
        spikes *= 3 if protocol.save_spikes else 3 / odors * min(1, 5 / len(protocol.test_days))
        network = 90 * self.model.synapse_count() + 200 * sum(sizes.values())
        return Footprint(
            network + 3 * results + spikes, results + spikes * protocol.save_spikes / 10
        )

    def simulate(self, animal: Animal) -> Recording:
        calendars = self.calendars()
        number, place = divmod(animal.index, len(calendars))
        cohort = list(calendars)[place]
        seeded = replace(animal, index=number) if self.protocol.matched_cohorts else animal
        with start_animal(self.protocol, self.model, seeded, self.learns) as simulated:
            recorder = ResponseRecorder(simulated, with_examples=animal.index == 0)
            run_calendar(simulated, calendars[cohort], recorder)
            recording = recorder.finish()
        if cohort:
            recording = replace(recording, data=recording.data.assign_coords(cohort=cohort))
        return recording

    def measure(self, data: xr.Dataset) -> xr.Dataset:
        metrics = drift_metrics(data)
        for name, values, unit, about in _of_network(data):
            metrics[name] = metric(values, unit, about)
        if "rerun_response" in data:
            animals = [
                recruitment_metrics(data.isel(animal=k)) for k in range(data.sizes["animal"])
            ]
            if animals[0]:
                metrics.update(stack_animals(animals, data))
        if _only_noise(metrics):
            metrics.attrs[VOID] = (
                "The cells respond to odors no more than by chance, so these metrics describe "
                "noise, and no claim is judged. Check the weights from the bulb and the neuron."
            )
            warn_once(metrics.attrs[VOID])
        return metrics


def _only_noise(metrics: xr.Dataset) -> bool:
    """Where trials are too few for the rank-sum test, their halves should still be alike."""
    responsive = metrics["responsive_fraction"].mean()
    if responsive.notnull():
        return bool(responsive < 2 * ALPHA)
    return bool(metrics["within_day_correlation"].mean() < 0.05)


def _of_network(data: xr.Dataset) -> Iterator[tuple[str, xr.DataArray, str, str]]:
    """What a simulation shows and a recording does not: name, values, unit and meaning."""
    rates = data["population_rate"].mean("day")
    for period in ("baseline", "odor"):
        about = f"Mean firing rate of each population, {period} period"
        yield f"{period}_rate", rates.sel(period=period, drop=True), "Hz", about
    excitation, inhibition = (data["input_current"].sel(current=c, drop=True) for c in CURRENTS)
    about = "Mean inhibitory over mean excitatory input of pyramidal cells"
    yield "inhibition_ratio", inhibition / excitation, "", about
    for name, about in WEIGHT_STATISTICS.items():
        if name in data:
            yield name, data[name], "", about
