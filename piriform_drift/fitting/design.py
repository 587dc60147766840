"""The size and the noise of an experiment."""

from dataclasses import dataclass

import numpy as np

from piriform_drift.analysis.noise_correction import TrialMeans
from piriform_drift.analysis.population import mean_over
from piriform_drift.analysis.summary import quiet
from piriform_drift.fitting.changes import FIXED
from piriform_drift.fitting.correlations import LagBins


@dataclass(frozen=True)
class Design:
    """What decides how much an experiment can tell."""

    intervals: LagBins
    #: Counted from the first. Of several animals, those of the one that has most.
    days: list[float]
    #: Tracked across days, in all animals together.
    units: int
    stimuli: int
    trials: int
    #: The correlation between two trials of one day, without each unit's offset and scale.
    trial_correlation: float
    has_baseline: bool
    #: That of the baselines of two rounds, as they were recorded.
    baseline_correlation: float | None = None
    #: The share of units that are taken for another one, on each day.
    mismatched: float = 0.0
    brightness: str = FIXED
    #: The trial-to-trial SD of the baselines over that of the responses.
    baseline_noise: float = 1.0

    def describe(self) -> str:
        baselines = "with" if self.has_baseline else "without"
        text = (
            f"{self.units} units, {self.stimuli} stimuli and {self.trials} trials, {baselines} "
            f"baselines, with a correlation of {self.trial_correlation:.2g} between two trials"
        )
        if self.mismatched >= 0.005:
            text += f" and {self.mismatched:.0%} of the units mismatched on each day"
        return text


def variances(trials: TrialMeans) -> tuple[float, float]:
    """Return the variance over units without noise, and the noise variance of a day's mean."""
    with quiet():
        known = np.isfinite(trials.mean)
        squares = (trials.mean - mean_over(trials.mean, -1)[..., None]) ** 2
        noise = trials.noise()
        known &= np.isfinite(noise)
        return float(np.mean((squares - noise)[known])), float(np.mean(noise[known]))


def trial_correlation(each_animal: list[TrialMeans], trials: int) -> float:
    """Return the share of one trial's variance over units that is not noise."""
    signal, noise = np.sum([variances(each) for each in each_animal], axis=0)
    return float(np.clip(signal / (signal + trials * noise), 1e-4, 1)) if signal > 0 else 1e-4
