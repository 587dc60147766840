"""Weights sampled within exposures and between them (Morales et al. 2024, Fig. 5b-d)."""

import math
from collections.abc import Iterator

import numpy as np
import xarray as xr

from piriform_drift.analysis.summary import metric, quiet
from piriform_drift.definitions.schema import Count, PositiveSeconds
from piriform_drift.definitions.units import DAY
from piriform_drift.errors import InputError, suggest
from piriform_drift.experiment.animal import Animal
from piriform_drift.experiment.study import Footprint, Recording
from piriform_drift.families.piriform.model.projections import WEIGHT_UNITS
from piriform_drift.families.piriform.model.trial import Sampler
from piriform_drift.families.piriform.studies.base import OdorStudy
from piriform_drift.families.piriform.studies.schedule import OdorProtocol, OdorSession, odors_of
from piriform_drift.families.piriform.studies.simulation import (
    AnimalSimulation,
    Monitors,
    start_animal,
    weights_after,
)
from piriform_drift.families.piriform.studies.weight_path import Components, relative_distance
from piriform_drift.plots.plate import Plate
from piriform_drift.reports.claims import Claim, within
from piriform_drift.reports.headings import heading, percent
from piriform_drift.reports.sentences import Metrics

_TRACED = 6
_STILL_LEARNING = (
    "After 16 days of familiarisation the weights have not finished learning, so an exposure "
    "tends to move them further from where they were on day 0. After 128 days of it, about twice "
    "as many exposures move them back."
)


class MechanismProtocol(OdorProtocol):
    projection: str
    sample_within: PositiveSeconds
    sample_between: PositiveSeconds
    components: Count


class Mechanism(OdorStudy[MechanismProtocol]):
    paper_settings = {"84faf6a3b830": (10,)}
    protocol_type = MechanismProtocol
    headline = ("change_within_exposures", "change_between_exposures", "explained_variance")
    former_claim_names = {
        "Exposures act along one component: cosine": "exposures_act_along_one_direction",
        "Variance in the first components": "variance_in_first_components",
        "Change of the distance in an exposure: mean, 95% interval": "exposures_pull_weights_back",
        "Share of exposures that lower the distance": "share_of_exposures_that_pull_back",
    }

    def check(self) -> None:
        super().check()
        protocol = self.protocol
        plastic = [pathway.name for pathway in self.model.pathways() if pathway.plastic]
        if protocol.projection not in plastic:
            hint = suggest(protocol.projection, plastic)
            raise InputError(f"projection: '{protocol.projection}' is not plastic. {hint}")
        if protocol.record or protocol.keep or protocol.recorded != ["pyramidal"]:
            raise InputError(
                "This study records only weights: leave out record, keep and responses_of."
            )
        if len(odors_of(protocol)) > 1 or protocol.cohorts or len(protocol.test_days) < 2:
            raise InputError("This study follows one odor, in one cohort, between two test days.")

    def keeps_details(self, animal: int) -> bool:
        return False

    def footprint(self) -> Footprint:
        protocol = self.protocol
        span = protocol.test_days[-1] - protocol.test_days[0]
        each = protocol.trials * (protocol.trial.odor / protocol.sample_within + 1)
        samples = each * (span + 1) + span * DAY / protocol.sample_between
        held = (
            24 * max(each, DAY / protocol.sample_between) * self.model.synapse_count()
            + 24 * each**2
        )
        return Footprint(
            super().footprint().memory + held, 8 * samples * (protocol.components + _TRACED + 2)
        )

    def simulate(self, animal: Animal) -> Recording:
        (calendar,) = self.calendars().values()
        days, exposures, paths, traces = [], [], [], []
        with start_animal(self.protocol, self.model, animal, self.learns) as simulated:
            for number, (times, exposure, weights) in enumerate(
                self._stretches(simulated, calendar)
            ):
                if number == 0:
                    components, origin = (
                        Components.of(weights, self.protocol.components),
                        weights[0],
                    )
                    traced = np.argsort(-np.abs(weights[-1] - origin), kind="stable")[:_TRACED]
                days.append(times)
                exposures.append(np.full(len(times), exposure))
                paths.append((weights - origin) @ components.axes.T)
                traces.append(weights[:, traced])
        pathway = next(p for p in self.model.pathways() if p.name == self.protocol.projection)
        unit = {"units": WEIGHT_UNITS[pathway.unit]}
        data = xr.Dataset(
            {
                "weight_path": (("sample", "component"), np.concatenate(paths), unit),
                "weight_trace": (("sample", "traced_weight"), np.concatenate(traces), unit),
                "explained": ("component", components.explained),
            },
            {
                "sample_day": ("sample", np.concatenate(days)),
                "exposure": (
                    "sample",
                    np.concatenate(exposures),
                    {"about": "-1 between exposures"},
                ),
            },
        )
        return Recording(data)

    def _stretches(
        self, simulated: AnimalSimulation, calendar: list[OdorSession]
    ) -> Iterator[tuple[np.ndarray, int, np.ndarray]]:
        """Yield days, the exposure's number (-1 between) and weights, from the first test on."""
        protocol, name = self.protocol, self.protocol.projection
        weights, exposure = simulated.first_weights, 0
        simulated.progress.total = sum(len(session.odors) for session in calendar)
        samples: list[np.ndarray] = []
        sampler = Sampler(
            protocol.sample_within, lambda: samples.append(simulated.cortex.weights(name))
        )
        for session, following in zip(calendar, [*calendar[1:], None], strict=True):
            simulated.use_settings(session.settings)
            sampled = session.day >= protocol.test_days[0]
            if session.odors:
                recorded = simulated.run_session(
                    session, weights, 0, Monitors(sampler=sampler if sampled else None)
                )
                weights = weights_after(weights, recorded)
                if sampled:
                    length = protocol.trials * protocol.trial.duration / DAY
                    yield (
                        session.day + np.linspace(0, length, len(samples)),
                        exposure,
                        np.array(samples),
                    )
                    samples.clear()
                    exposure += 1
            if following and not session.drifts:
                gap = following.day - session.day
                weights = simulated.drift(weights, gap, following.day, drifts=False)
            elif following:
                gap = following.day - session.day
                pieces = math.ceil(gap * DAY / protocol.sample_between) if sampled else 1
                for piece in range(pieces):
                    weights = simulated.drift(weights, gap / pieces, following.day, piece)
                    if sampled:
                        day = session.day + gap * (piece + 1) / pieces
                        yield np.array([day]), -1, weights[name].values[None]

    def measure(self, data: xr.Dataset) -> xr.Dataset:
        distance = relative_distance(data["weight_path"].to_numpy())
        exposure = data["exposure"].to_numpy()
        spans = np.array(
            [np.flatnonzero(exposure == k)[[0, -1]] for k in range(exposure.max() + 1)]
        )
        before, after = distance[:, spans[:, 0]], distance[:, spans[:, 1]]
        # The first exposure starts at distance zero, and can only move away.
        inside, between = (after - before)[:, 1:], before[:, 1:] - after[:, :-1]
        path = data["weight_path"].to_numpy()
        steps = path[:, spans[1:, 1]] - path[:, spans[1:, 0]]
        with quiet():
            cosine = steps[..., 0] / np.linalg.norm(steps, axis=-1)
        values = {
            "change_within_exposures": (inside.mean(axis=1), "Mean change of Eq. 2 in an exposure"),
            "change_between_exposures": (between.mean(axis=1), "Mean change of Eq. 2 between two"),
            "exposures_that_pull_back": (
                (inside < 0).mean(axis=1),
                "Share that lower the distance",
            ),
            "exposure_direction": (
                cosine.mean(axis=1),
                "Cosine between a later exposure's change and the first component",
            ),
            "explained_variance": (
                data["explained"].sum("component").to_numpy(),
                "Share of the first exposure's variance in the components",
            ),
        }
        animals = {"animal": data["animal"].to_numpy()}
        metrics = xr.Dataset(
            {k: metric(v, "", about, coords=animals) for k, (v, about) in values.items()}
        )
        return metrics.assign(distance=(("animal", "sample"), distance))

    def state_finding(self, metrics: Metrics) -> str:
        return heading(
            "Of the exposures after the first test, {}% bring the weights closer to where they "
            "were before that test.",
            percent(metrics, "exposures_that_pull_back"),
        )

    def claims(self, metrics: xr.Dataset) -> list[Claim]:
        return [
            within(
                "Cosine between an exposure's change of weights and the first principal component",
                "exposures act along one direction",
                metrics["exposure_direction"],
                above=0.7,
                key="exposures_act_along_one_direction",
            ),
            within(
                "Share of the weights' variance in the first principal components",
                0.99,
                metrics["explained_variance"],
                above=0.97,
                key="variance_in_first_components",
            ),
            within(
                "Change, during an exposure, of the weights' distance from day 0",
                "negative",
                metrics["change_within_exposures"],
                below=0,
                key="exposures_pull_weights_back",
            ),
            within(
                "Share of exposures that bring the weights closer to day 0",
                "all",
                metrics["exposures_that_pull_back"],
                above=0.9,
                reason=_STILL_LEARNING,
                key="share_of_exposures_that_pull_back",
            ),
        ]

    def plates(self, data: xr.Dataset, metrics: xr.Dataset, details: xr.Dataset) -> Iterator[Plate]:
        from piriform_drift.families.piriform.plots.mechanism import mechanism_plate

        yield mechanism_plate(data, metrics)
