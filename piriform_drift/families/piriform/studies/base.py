"""What all experiments on the piriform network share: checks, simulation and metrics."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, ClassVar, TypeVar

import xarray as xr

from piriform_drift.analysis.drift import drift_metrics, stack_animals
from piriform_drift.analysis.population import ALPHA
from piriform_drift.analysis.summary import metric
from piriform_drift.definitions.schema import Protocol
from piriform_drift.engine import Blueprint
from piriform_drift.errors import warn_once
from piriform_drift.experiment.animal import Animal
from piriform_drift.experiment.study import Footprint, Recording, Study, UnusedSettings
from piriform_drift.families.piriform.model import between_days
from piriform_drift.families.piriform.model.cell_values import check_varying
from piriform_drift.families.piriform.model.changes import with_changes, with_signals
from piriform_drift.families.piriform.model.projections import RULES
from piriform_drift.families.piriform.model.settings import FAMILY, PiriformModel
from piriform_drift.families.piriform.studies import schedule
from piriform_drift.families.piriform.studies.checks import check_protocol
from piriform_drift.families.piriform.studies.cost import seconds_of_animal
from piriform_drift.families.piriform.studies.design import describe_calendar, design_in_words
from piriform_drift.families.piriform.studies.kept_data import kept_spikes, kept_weights
from piriform_drift.families.piriform.studies.recorder import (
    CURRENTS,
    WEIGHT_STATISTICS,
    ResponseRecorder,
    run_calendar,
)
from piriform_drift.families.piriform.studies.recruitment import recruitment_metrics
from piriform_drift.families.piriform.studies.schedule import OdorProtocol, OdorSession
from piriform_drift.families.piriform.studies.signals import as_inputs
from piriform_drift.families.piriform.studies.simulation import cortex_blueprint, start_animal
from piriform_drift.plots.plate import Plate
from piriform_drift.reports.claims import VOID
from piriform_drift.reports.drift_sentences import (
    clearest_difference,
    drift_heading,
    drift_in_words,
    published_rates,
)
from piriform_drift.reports.sentences import Metrics
from piriform_drift.reports.tuning_sentences import has_tuning

P = TypeVar("P", bound=OdorProtocol)


class OdorStudy(Study[P, PiriformModel]):
    """Animals of one or more cohorts are given groups of odors on a calendar.

    With C cohorts, animal k belongs to cohort k mod C, so that more animals only add to the end.
    """

    protocol_type: ClassVar[type[Protocol]] = OdorProtocol
    model_type = PiriformModel
    family = FAMILY

    def __init__(self, protocol: P, model: PiriformModel) -> None:
        if protocol.signals:
            model = with_signals(model, as_inputs(protocol.signals))
        for changed in _versions(protocol, model):
            check_varying(changed)
            if changed is not model and (doubt := changed.doubt_about_single()):
                model = model.model_copy()
                model._doubt = doubt
        super().__init__(protocol, model)

    def check(self) -> None:
        check_protocol(self.protocol, self.model)

    def model_of(self, cohort: str) -> PiriformModel:
        """Return the model with which the animals of a cohort are born."""
        changes = schedule.cohorts_of(self.protocol)[cohort].model
        return with_changes(self.model, changes, from_birth=True)

    def cohort_of(self, animal: Animal) -> tuple[str, Animal]:
        """Return an animal's cohort, and the animal whose random numbers it has."""
        cohorts = list(schedule.cohorts_of(self.protocol))
        number, place = divmod(animal.index, len(cohorts))
        seeded = replace(animal, index=number) if self.protocol.matched_cohorts else animal
        return cohorts[place], seeded

    def _kept_days(self, animal: int) -> list[float]:
        if not ((keep := self.protocol.keep) and keep.has_animal(animal)):
            return []
        calendar = self.calendars()[self.cohort_of(Animal(animal, 0))[0]]
        asked = {round(day, 9) for day in keep.days_among(self.protocol.test_days)}
        return [
            session.day for session in calendar if session.odors and round(session.day, 9) in asked
        ]

    def calendars(self) -> dict[str, list[OdorSession]]:
        cohorts = schedule.cohorts_of(self.protocol)
        return {name: schedule.sessions(self.protocol, each) for name, each in cohorts.items()}

    @property
    def learns(self) -> bool:
        return any(session.stdp for days in self.calendars().values() for session in days)

    def animal_count(self) -> int:
        return self.protocol.animals * len(schedule.cohorts_of(self.protocol))

    def unused_settings(self) -> list[UnusedSettings]:
        model, unused = self.model, []
        for name in model.cortical().keys() - model.sizes().keys():
            key = model.key_of(name)
            ending = [
                f"projections.{each}" for each in model.projections if name in each.split("_")
            ]
            unused.append(UnusedSettings((key, *ending), f"model.{key}.size is 0", f"{key}.size"))
        for name, given in model.projections.items():
            key = f"projections.{name}"
            if given.matrix or given.in_degree is not None:
                wiring = "matrix" if given.matrix else "in_degree"
                others = (f"{key}.probability", f"{key}.in_degree")
                unused.append(UnusedSettings(others, f"its {wiring} is set", f"{key}.{wiring}"))
        for rule in RULES:
            if all(
                rule in p.own or not model.projections[p.name].plastic for p in model.pathways()
            ):
                unused.append(UnusedSettings((rule,), "no plastic projection follows that rule"))
        if not self.learns:
            why = "stdp is off on every day"
            unused.append(UnusedSettings(("stdp",), why))
            if any(pathway.stdp_variables for pathway in model.pathways()):
                warn_once(
                    f"A rule between days reads what the STDP rule learns, but {why}. "
                    "Set stdp=true for it to have an effect."
                )
            # Unlike the model's rule, a projection's own is there to be used.
            for name in (p.name for p in model.pathways() if p.stdp and "stdp" in p.own):
                warn_once(f"model.projections.{name}.stdp has no effect: {why}.")
        return unused

    def keeps_details(self, animal: int) -> bool:
        protocol = self.protocol
        return animal == 0 or bool(
            protocol.save_spikes or protocol.record or self._kept_days(animal)
        )

    def spikes(
        self,
        data: xr.Dataset,
        details: xr.Dataset,
        population: str | None,
        animal: int,
        day: float,
        chosen: dict[str, Any],
    ) -> xr.Dataset:
        stimuli = data["stimulus"].to_numpy()
        return kept_spikes(self.protocol, details, stimuli, population, animal, day, chosen)

    def weights(
        self, details: xr.Dataset, projection: str, animal: int, day: float, odor: int | None
    ) -> xr.Dataset:
        return kept_weights(self.model, details, projection, animal, day, odor)

    def describe(self) -> list[str]:
        cells = ", ".join(f"{size} {name}" for name, size in self.model.sizes().items())
        network = f"Network: {cells} cells; about {self.model.synapse_count():,.0f} synapses."
        return [network, *describe_calendar(self.protocol, self.model)]

    def describe_design(self) -> list[str]:
        return design_in_words(self.model, self.protocol)

    def state_finding(self, metrics: Metrics) -> str:
        if not self._asks_about_drift:
            return ""
        return clearest_difference(metrics, "drift_rate") or drift_heading(metrics, stimulus="odor")

    def describe_findings(self, metrics: Metrics) -> list[str]:
        drift = drift_in_words(metrics, stimulus="odor")
        if has_tuning(metrics):
            # The paper compares its conditions by its own rate, so that leads where there are any.
            by_condition = "drift_rate_difference" in metrics
            drift = [*([] if by_condition else drift), *published_rates(metrics)]
        own = super().describe_findings(metrics)
        return (drift or own) if self._asks_about_drift else (own or drift)

    @property
    def _asks_about_drift(self) -> bool:
        return bool({"drift_rate", "drift_rate_by_condition"} & set(self.headline))

    def blueprints(self) -> list[Blueprint]:
        models = map(self.model_of, schedule.cohorts_of(self.protocol))
        cortices = [cortex_blueprint(self.protocol, model, self.learns) for model in models]
        distinct = {each.structure(): each for each in cortices}
        return [*distinct.values(), *between_days.blueprints(self.model)]

    def footprint(self) -> Footprint:
        protocol, sizes = self.protocol, self.model.sizes()
        odors = len(schedule.odors_of(protocol))
        trials = odors * protocol.trials * (len(protocol.test_days) + 2 * protocol.primary_cells)
        results = (
            4 * trials * (1 + protocol.trial.windows) * sum(sizes[x] for x in protocol.recorded)
        )
        recorded = sum(
            each.values_per_step(protocol.test_days) for each in protocol.record.values()
        )
        results += 8 * recorded * round(protocol.trial.duration / self.model.dt)
        # Spikes are kept for one odor of one animal, or for all; a cell fires about twice a second.
        spikes = 20 * 2 * sizes[protocol.responses_of] * protocol.trial.duration * trials
        spikes *= 3 if protocol.save_spikes else 3 / odors * min(1, 5 / len(protocol.test_days))
        network = 90 * self.model.synapse_count() + 200 * sum(sizes.values())
        kept = 0.0
        if protocol.keep:
            cells = sum(sizes[name] for name in protocol.spiking_on(math.nan, is_kept=True))
            copies = odors if self.model.separate_odors else 1
            kept = 20 * 2 * cells * odors * protocol.trials * protocol.trial.duration
            kept += copies * network / 3
            kept *= len(protocol.keep.days_among(protocol.test_days))
        return Footprint(
            network + 3 * (results + kept) + spikes,
            results + (spikes * protocol.save_spikes + kept) / 10,
            seconds_of_animal(protocol, self.model),
        )

    def simulate(self, animal: Animal) -> Recording:
        cohort, seeded = self.cohort_of(animal)
        model = self.model_of(cohort)
        with start_animal(self.protocol, model, seeded, self.learns, cohort) as simulated:
            recorder = ResponseRecorder(simulated, animal.index == 0, self._kept_days(animal.index))
            run_calendar(simulated, self.calendars()[cohort], recorder)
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

    def plates_of_details(self, details: xr.Dataset) -> Iterator[Plate]:
        if self.protocol.record:
            from piriform_drift.families.piriform.plots.records import record_plate

            yield record_plate(details, list(self.protocol.record))

    def design_plates(self) -> Iterator[Plate]:
        from piriform_drift.families.piriform.plots.design import design_plate

        yield design_plate(self.model, self.protocol)


def _versions(protocol: OdorProtocol, model: PiriformModel) -> Iterator[PiriformModel]:
    """Yield the model as each cohort has it: at birth, and after each intervention that sets it."""
    for name, cohort in schedule.cohorts_of(protocol).items():
        yield (own := with_changes(model, cohort.model, f"cohorts.{name}.", from_birth=True))
        for change in sorted(protocol.interventions + cohort.interventions, key=lambda x: x.day):
            if change.model:
                yield (
                    own := with_changes(own, change.model, f"interventions, day {change.day:g}: ")
                )


def _only_noise(metrics: xr.Dataset) -> bool:
    """Return whether nothing responds: by the rank-sum test, or else by halves of the trials."""
    responsive = metrics["responsive_fraction"].mean()
    if responsive.notnull():
        return bool(responsive < 2 * ALPHA)
    return bool(metrics["within_day_correlation"].mean() < 0.05)


def _of_network(data: xr.Dataset) -> Iterator[tuple[str, xr.DataArray, str, str]]:
    """Yield what a simulation shows and a recording does not: name, values, unit and meaning."""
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
