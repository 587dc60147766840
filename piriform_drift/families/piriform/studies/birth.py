"""Draw what an animal is born with: its synapses, and the odors that it will meet."""

from dataclasses import astuple

import numpy as np

from piriform_drift.experiment.animal import Animal
from piriform_drift.families.piriform.model.odors import Odors, odor_panel, random_odor
from piriform_drift.families.piriform.model.settings import PiriformModel
from piriform_drift.families.piriform.model.wiring import Wiring, draw_wiring
from piriform_drift.families.piriform.studies.schedule import (
    OdorProtocol,
    all_odors,
    lasting_odors,
    odors_of,
)


def draw_animal(
    protocol: OdorProtocol, model: PiriformModel, animal: Animal
) -> tuple[dict[str, Wiring], Odors]:
    """Draw an animal's synapses and its odors."""
    wiring = {p.name: draw_wiring(model, p, animal.rng("wiring", p.name)) for p in model.pathways()}
    panel, tested = _panel(protocol, model, animal), len(odors_of(protocol))
    return wiring, Odors(panel.latencies[:tested], panel.names and panel.names[:tested])


def _panel(protocol: OdorProtocol, model: PiriformModel, animal: Animal) -> Odors:
    places = lasting_odors(protocol)

    def rng_for(odor: int | str) -> np.random.Generator:
        # Seeded by group and number, an odor stays the same when others are added.
        labels = [odor] if isinstance(odor, str) else astuple(places[odor])
        return animal.rng("odor", *labels)

    return odor_panel(protocol.panel, model.bulb, len(places), rng_for)


def odors_on(
    protocol: OdorProtocol, model: PiriformModel, animal: Animal, day: float
) -> np.ndarray:
    """Return the latencies of all odors on a day, on which the redrawn ones are new."""
    latencies, panel = list(_panel(protocol, model, animal).latencies), protocol.panel
    common = random_odor(model.bulb, animal.rng("odor", "common")) if panel.similarity else None
    for odor in all_odors(protocol)[len(latencies) :]:
        rng = animal.rng("odor", *astuple(odor), "day", day)
        drawn = random_odor(model.bulb, rng, common, np.sqrt(panel.similarity))
        latencies.append(drawn / panel.concentration)
    return np.array(latencies)
