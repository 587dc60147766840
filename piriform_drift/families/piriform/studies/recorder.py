"""Run an animal's calendar, and label the responses of its test days."""

from collections.abc import Collection
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from piriform_drift.analysis.pairs import correlations
from piriform_drift.errors import RunError
from piriform_drift.experiment.study import Recording
from piriform_drift.families.piriform.model.between_days import Drifting
from piriform_drift.families.piriform.studies import record, schedule
from piriform_drift.families.piriform.studies.details import (
    current_details,
    current_unit,
    spike_details,
    weight_details,
)
from piriform_drift.families.piriform.studies.keep import Snapshot, snapshot_details
from piriform_drift.families.piriform.studies.schedule import OdorSession
from piriform_drift.families.piriform.studies.simulation import (
    LEFT_BEHIND,
    AnimalSimulation,
    Arrays,
    Monitors,
    weights_after,
)

CURRENTS = ("excitation", "inhibition")
WEIGHT_STATISTICS = {
    "weight_mean": "Mean plastic weight over its projection's nominal mean",
    "weight_cv": "SD of the plastic weights over their mean",
    "weight_correlation": "Correlation of the plastic weights with those of the first test day",
}
_PERIODS = ["baseline", "odor"]
_EXAMPLE_DAYS = 5


def run_calendar(
    simulated: AnimalSimulation, calendar: list[OdorSession], recorder: "ResponseRecorder"
) -> None:
    """Run every session. If odors are kept apart, each has its own copy of the animal."""
    odors = range(len(simulated.odors.latencies))
    every = set(range(len(schedule.all_odors(simulated.protocol))))
    copies = [{odor} for odor in odors] if simulated.model.separate_odors else [every]
    weights = [simulated.first_weights] * len(copies)
    work = np.cumsum([len(each.odors) * (1 + recorder.reruns(each)) for each in calendar])

    for number, session in enumerate(calendar):
        if number:
            last = calendar[number - 1]
            weights = [
                simulated.drift(each, session.day - last.day, copy, session.day, drifts=last.drifts)
                for copy, each in enumerate(weights)
            ]
        simulated.use_settings(session.settings)
        if session.day in recorder.kept_days:
            snapshots = [simulated.snapshot(session, each, k) for k, each in enumerate(weights)]
            recorder.snapshots[session.day] = snapshots
        simulated.progress.done, simulated.progress.total = (
            work[number - 1] if number else 0,
            work[-1],
        )
        results = simulated.animal.step(
            f"day{session.day:+}",
            partial(_run_copies, simulated, session, copies, weights, recorder),
        )
        by_copy: list[Arrays] = [{} for _ in copies]
        for key, values in results.items():
            copy, name = key.split(":")
            by_copy[int(copy)][name] = values
        if spikes := [each["spikes"] for each in by_copy if "spikes" in each]:
            recorder.spikes[session.day] = np.concatenate(spikes)
        if session.is_test:
            recorder.add_test_day(by_copy, weights[0])
        weights = [weights_after(w, recorded) for w, recorded in zip(weights, by_copy, strict=True)]


def _run_copies(
    simulated: AnimalSimulation,
    session: OdorSession,
    copies: list[set[int]],
    weights: list[Drifting],
    recorder: "ResponseRecorder",
) -> Arrays:
    results: Arrays = {}
    matters = schedule.simulated_sessions([session], simulated.model)
    for copy, own in enumerate(copies):
        own_session = replace(session, odors=tuple(odor for odor in session.odors if odor in own))
        if not (own_session.odors and (matters or session.day in recorder.kept_days)):
            continue
        recorded = simulated.run_session(
            own_session, weights[copy], copy, recorder.monitors(own_session)
        )
        if recorder.reruns(own_session):
            # The same weights and the same seed; what this copy learns is thrown away.
            cut = replace(own_session, gains=own_session.gains | {"pyramidal_pyramidal": 0.0})
            recorded["rerun"] = simulated.run_session(cut, weights[copy], copy, Monitors())["rates"]
        if not own_session.is_test:
            recorded = {k: v for k, v in recorded.items() if k.startswith(("spikes", *LEFT_BEHIND))}
        results |= {f"{copy}:{name}": values for name, values in recorded.items()}
    return results


class ResponseRecorder:
    """Collects one animal's test days. `with_examples` also keeps what the figures show of it.

    On the `kept_days`, it keeps what the protocol's ``keep`` asks for.
    """

    def __init__(
        self, simulated: AnimalSimulation, with_examples: bool, kept_days: Collection[float] = ()
    ) -> None:
        self.kept_days = kept_days
        self.snapshots: dict[float, list[Snapshot]] = {}
        self.spikes: dict[float, np.ndarray] = {}
        self.simulated, self.with_examples = simulated, with_examples
        self.days = simulated.protocol.test_days
        self._ends = sorted({self.days[0], self.days[-1]})
        chosen = np.linspace(0, len(self.days) - 1, _EXAMPLE_DAYS).round().astype(int)
        self._example_days = {self.days[k] for k in chosen if with_examples}
        self._entries: list[Arrays] = []
        self._weights: dict[float, Drifting] = {}

    def reruns(self, session: OdorSession) -> bool:
        return self.simulated.protocol.primary_cells and session.day in self._ends

    def monitors(self, session: OdorSession) -> Monitors:
        protocol = self.simulated.protocol
        examples = (0,) if session.day in self._example_days else ()
        trials = {(t, odor) for t in range(protocol.trials) for odor in examples}
        populations = protocol.spiking_on(session.day, session.day in self.kept_days)
        in_detail = session.day in (self._ends if self.with_examples else self._ends[:1])
        due = (
            name for name, r in protocol.record.items() if session.day in r.days_among(self.days)
        )
        return Monitors(
            frozenset(trials),
            frozenset({(0, 0)} if in_detail else ()),
            records=frozenset(due),
            populations=tuple(populations),
        )

    def add_test_day(self, by_copy: list[Arrays], weights: Drifting) -> None:
        """Add a test day. `weights` are those that the first copy began it with."""
        day, weights = self.days[len(self._entries)], self.simulated.of_projections(weights)
        entry = {
            name: np.concatenate([recorded[name] for recorded in by_copy if name in recorded])
            for name in by_copy[0]
            if name.partition("/")[0] in ("rates", "rerun", "currents")
        }
        for name in ("mean_rates", "driven_spikes"):
            entry[name] = np.mean([recorded[name] for recorded in by_copy], axis=0)
        entry |= {k: v for own in by_copy for k, v in own.items() if k.startswith("record/")}
        if day in self._ends:
            self._weights[day] = weights
        statistics = []
        for name, each in weights.items():
            now, first = each.values, self._weights[self.days[0]][name].values
            mean, nominal = now.mean() if now.size else np.nan, each.variables["mu"][:1].sum()
            usable = mean > 0 and nominal > 0
            statistics.append(
                [mean / nominal, now.std() / mean, correlations(now[None], first[None]).item()]
                if usable
                else [np.nan] * 3
            )
        self._entries.append(entry | {"weights": np.reshape(statistics, (-1, 3))})

    def finish(self) -> Recording:
        if not any(entry["driven_spikes"] for entry in self._entries):
            raise RunError(
                "The network is silent: no pyramidal cell reached threshold on any test day. "
                "Check the neuron's threshold and the weights from the bulb."
            )
        self.simulated.use_settings({})  # The figures show the drift rule as the model has it.
        details = None
        if self.with_examples or self.simulated.protocol.save_spikes or self.snapshots:
            details = spike_details(self.simulated, self.spikes)
        if details is not None and self.snapshots:
            details.update(snapshot_details(self.snapshots))
            details.attrs["test_days"] = self.days
        if details is not None and self.with_examples:
            details.update(current_details(self.simulated, self._entries[0]["currents"][0]))
            details.update(weight_details(self.simulated, self._weights))
        if self.simulated.protocol.record:
            details = (xr.Dataset() if details is None else details).assign(self._records())
        return Recording(self._label(), details)

    def _records(self) -> dict[str, xr.DataArray]:
        protocol, simulation = self.simulated.protocol, self.simulated.cortex.simulation
        by_day, records = dict(zip(self.days, self._entries, strict=True)), {}
        for number, (name, each) in enumerate(protocol.record.items()):
            unit = simulation.unit(simulation.record_of(f"record_{number}"))
            records[record.PREFIX + name] = record.labelled(
                name, each, by_day, unit, protocol.trial, self.simulated.model.dt
            )
        return records

    def _stacked(self, name: str) -> np.ndarray:
        return np.stack([entry[name] for entry in self._entries if name in entry])

    def _label(self) -> xr.Dataset:
        simulated, trial = self.simulated, self.simulated.protocol.trial
        data = xr.Dataset(coords=self._coordinates(), attrs={"time_unit": "day"})
        data.attrs["separate_stimuli"] = int(simulated.model.separate_odors)
        hertz = {"units": "Hz"}
        blocks = {"": ("day", "rates")}
        if simulated.protocol.primary_cells:
            data.coords["rerun_day"] = self._ends
            blocks["rerun_"] = ("rerun_day", "rerun")
        for prefix, (day, name) in blocks.items():
            rates, dims = self._stacked(name), (day, "stimulus", "trial")
            data[f"{prefix}response"] = (*dims, "window", "unit"), rates[:, :, :, 1:], hertz
            data[f"{prefix}baseline"] = (*dims, "unit"), rates[:, :, :, 0], hertz
        units = {simulated.protocol.responses_of: "unit"}
        for name in simulated.protocol.recorded[1:]:
            units[name] = unit = f"unit_of_{name}"
            rates, dims = self._stacked(f"rates/{name}"), ("day", "stimulus", "trial")
            data.coords[unit] = np.arange(simulated.cortex.sizes[name])
            data[f"{name}_response"] = (*dims, "window", unit), rates[:, :, :, 1:], hertz
            data[f"{name}_baseline"] = (*dims, unit), rates[:, :, :, 0], hertz
            data.attrs["responses_of"] = simulated.protocol.responses_of
        if simulated.protocol.signals:
            cohort = schedule.cohorts_of(simulated.protocol)[simulated.cohort]
            tests = [x for x in schedule.sessions(simulated.protocol, cohort) if x.is_test]
            data.coords.update(simulated.signals.coordinates(tests, units))
        data["population_rate"] = (
            ("day", "population", "period"),
            self._stacked("mean_rates"),
            hertz,
        )
        data["latency"] = ("stimulus", "glomerulus"), simulated.odors.latencies, {"units": "s"}

        onset, length = (round(t / simulated.model.dt) for t in (trial.baseline, trial.odor))
        traces = self._entries[0]["currents"][0]
        means = [traces[:, :onset].mean(axis=1), traces[:, onset : onset + length].mean(axis=1)]
        data["input_current"] = ("period", "current"), np.array(means), current_unit(simulated)
        if plastic := simulated.of_projections(simulated.first_weights):
            data.coords["projection"] = list(plastic)
            for column, name in enumerate(WEIGHT_STATISTICS):
                data[name] = ("projection", "day"), self._stacked("weights")[..., column].T
        return data

    def _coordinates(self) -> dict[str, object]:
        simulated, protocol = self.simulated, self.simulated.protocol
        odors, windows = schedule.odors_of(protocol), np.arange(protocol.trial.windows)
        coordinates: dict[str, object] = {
            "day": self.days,
            "stimulus": simulated.odors.names or np.arange(len(odors)),
            "trial": np.arange(protocol.trials),
            "window": windows,
            "unit": np.arange(simulated.cortex.sizes[protocol.responses_of]),
            "window_start": ("window", windows * protocol.trial.window, {"units": "s"}),
            "during_stimulus": ("window", protocol.trial.during_odor.astype(np.int8)),
            "population": simulated.cortex.populations,
            "period": _PERIODS,
            "current": list(CURRENTS),
        }
        if protocol.groups or protocol.cohorts:
            familiar = {
                g: int(schedule.is_familiar(protocol, g)) for g in schedule.groups_of(protocol)
            }
            coordinates["group"] = "stimulus", [odor.group for odor in odors]
            coordinates["familiar"] = "stimulus", [familiar[odor.group] for odor in odors]
        return coordinates
