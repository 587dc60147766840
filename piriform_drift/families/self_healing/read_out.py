"""Attach readouts to responses from Python."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import xarray as xr

from piriform_drift.experiment.analyze import examine
from piriform_drift.experiment.animal import Animal
from piriform_drift.experiment.findings import Findings
from piriform_drift.experiment.plan import Plan, Reference, make_plan, written
from piriform_drift.families.self_healing.studies.attachment import (
    Trials,
    attach,
    attachment_metrics,
)
from piriform_drift.plots.plate import Plate
from piriform_drift.storage.recordings import Source


class ReadoutFindings(Findings):
    """`responses` holds each readout's scores over (animal, readout, day)."""

    def __init__(self, plan: Plan, responses: xr.Dataset) -> None:
        self.plan, self.responses = plan, responses
        self.title, self.headline = "Attached readouts", plan.study.headline

    def settings(self) -> list[tuple[str, str]]:
        return [(key, written(entry.value)) for key, entry in self.plan.settings()]

    def _measure(self) -> xr.Dataset:
        return attachment_metrics(self.responses)

    def _draw(self) -> Iterator[Plate]:
        return self.plan.study.plates(self.responses, self.metrics, xr.Dataset())


def read_out(
    responses: Source | Findings,
    readouts: str | Sequence[str] = (),
    *,
    model: Reference | None = None,
    settings: Mapping[str, Any] | None = None,
    seed: int = 0,
) -> Findings:
    """Train readouts to name the stimulus on the first day, and follow them through the rest.

    The readouts run in Brian2. They adapt to every other trial of a day and are tested on the
    remaining ones. Only ``lms`` is told the stimulus after the first day.

    Parameters
    ----------
    responses
        A run or an analysis, the folder of either, or one recording. If that needs options to be
        read, pass what `read_recordings` returns.
    readouts
        Some of ``fixed``, ``lms``, ``homeostasis``, ``hebbian``, ``normalised`` and
        ``recurrent``. By default, all.
    model, settings
        As for `run` with the protocol ``stored-readout``, such as
        ``settings={"model.readout.units": 50}``.
    seed
        Decides which units are drawn, if not all are used.

    Returns
    -------
    Findings
        Its `metrics` include ``accuracy_by_day`` over (animal, readout, day). Print it for the
        main numbers; ``write(folder)`` saves the summary, the figure and the report.
    """
    changes = {**(settings or {}), "seed": seed}
    if readouts:
        changes["model.readout.use"] = [readouts] if isinstance(readouts, str) else list(readouts)
    plan = make_plan("stored-readout", model, changes)
    data = examine([responses]).responses
    animals = list(Trials.of_each_animal(data))
    for trials in animals:
        trials.shape(plan.model.readout)  # Refuses what cannot run, before anything compiles.
    scored = [attach(each, plan.model.readout, Animal(k, seed)) for k, each in enumerate(animals)]
    stacked = xr.concat(scored, "animal", data_vars="all")
    labels = data["animal"].to_numpy()
    return ReadoutFindings(plan, stacked.assign_coords(animal=labels))
