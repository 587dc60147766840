"""One trial: a baseline, an odor, and the windows in which spikes are counted."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from piriform_drift.definitions.schema import Count, Definition, PositiveSeconds, Seconds
from piriform_drift.errors import InputError
from piriform_drift.families.piriform.model.cortex import Cortex
from piriform_drift.families.piriform.model.settings import PiriformModel


class Trial(Definition):
    added = ("exposure_baseline",)

    baseline: PositiveSeconds
    #: The baseline on days without a test, which nothing records. By default the same.
    exposure_baseline: PositiveSeconds | None = None
    odor: PositiveSeconds
    #: Time after the odor that still counts as its response.
    after: Seconds = 0
    #: The number of equal windows from the odor's onset to the trial's end.
    windows: Count

    @property
    def duration(self) -> float:
        return self.baseline + self.odor + self.after

    @property
    def window(self) -> float:
        return (self.odor + self.after) / self.windows

    @property
    def during_odor(self) -> np.ndarray:
        """For each window, whether the odor is on when it opens."""
        return np.arange(self.windows) * self.window < self.odor * (1 - 1e-9)

    def in_session(self, is_test: bool) -> "Trial":
        """Return the trial of a test, or that of an exposure."""
        if is_test or self.exposure_baseline is None:
            return self
        return self.model_copy(update={"baseline": self.exposure_baseline})

    def check(self, model: PiriformModel) -> None:
        """Refuse durations that the clock would have to round."""
        durations = {
            "trial.baseline": self.baseline,
            "trial.exposure_baseline": self.exposure_baseline or self.baseline,
            "trial.odor": self.odor,
            "Each of the trial.windows": self.window,
            "model.bulb.breath": model.bulb.breath,
        }
        for name, duration in durations.items():
            if not np.isclose(duration / model.dt, max(1, round(duration / model.dt)), rtol=1e-9):
                raise InputError(
                    f"{name} lasts {duration:g} s, which is not a whole number of steps of "
                    f"model.dt ({model.dt * 1e3:g} ms)."
                )


@dataclass(frozen=True)
class Sampler:
    """Calls `take` at the odor's onset and then every `interval` seconds while it lasts."""

    interval: float
    take: Callable[[], None]


def present(
    cortex: Cortex, odor: np.ndarray, trial: Trial, learn: bool, sampler: Sampler | None = None
) -> list[dict[str, np.ndarray]]:
    """Run one trial, and return the cells' rates in the baseline and then in each window."""
    queue_trial(cortex, odor, trial, learn, sampler)
    rates = cortex.rates_by_period()
    return [{name: each[k] for name, each in rates.items()} for k in range(1 + trial.windows)]


def queue_trial(
    cortex: Cortex,
    odor: np.ndarray,
    trial: Trial,
    learn: bool,
    sampler: Sampler | None = None,
    switches: Sequence[tuple[int, Callable[[], None]]] = (),
) -> None:
    """Send one trial to the simulation, without waiting. `Cortex.rates_by_period` has its rates.

    Each of the `switches` is called at its step, which counts from the odor's onset.
    """
    simulation = cortex.simulation

    def steps(duration: float) -> int:
        return round(duration / simulation.dt)

    offset, window = steps(trial.odor), steps(trial.window)
    breaths = set(range(0, offset, steps(cortex.model.bulb.breath)))
    window_ends = set(range(window, window * trial.windows + 1, window))
    samples = set(range(0, offset + 1, max(1, steps(sampler.interval)))) if sampler else set()

    cortex.set_stdp(learn, odor=False)
    now = -steps(trial.baseline)
    for step in sorted(breaths | window_ends | samples | {0, offset} | {k for k, _ in switches}):
        simulation.run((step - now) * simulation.dt)
        now = step
        for switch in (switch for due, switch in switches if due == step):
            switch()
        if step == 0:
            cortex.end_period()
            cortex.set_odor(odor)
            cortex.set_stdp(learn)
        if step in window_ends:
            cortex.end_period()
        if sampler and step in samples:
            sampler.take()
        if step == offset:
            cortex.set_odor(None)
            cortex.set_stdp(learn, odor=False)
        if step in breaths or step == offset:
            cortex.start_breath()
