"""Weigh the models, and a frozen code, against one recording, and reach a verdict."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import compress
from typing import Self

import numpy as np
from scipy.special import softmax

from piriform_drift.fitting.changes import FIXED
from piriform_drift.fitting.correlations import RATE, TUNING, Correlations
from piriform_drift.fitting.emulator import Prediction
from piriform_drift.fitting.likelihood import Wandering
from piriform_drift.fitting.posterior import Posterior, frozen_code

SUPPORTED, CANNOT_TELL, NO_DRIFT, NONE_FITS = "supported", "cannot tell", "no drift", "none fits"
#: A model is supported from this probability on, and ruled out below this one.
SURE, RULED_OUT = 0.9, 0.01
#: An amplitude below this is a step in the correlations that needs explaining.
NO_STEP = 0.95
#: The test of fit is lenient, so a fall this large rules out "no drift" even if a frozen code fits.
CLEAR_FALL = 0.2


@dataclass(frozen=True)
class ModelRanking:
    """Each model and the frozen code are equally probable before the recording is seen."""

    observed: Correlations
    posteriors: dict[str, Posterior]
    frozen: Posterior
    brightness: str
    #: The intervals, in days.
    lags: np.ndarray

    @classmethod
    def of(
        cls,
        observed: Correlations,
        predictions: Mapping[str, Prediction],
        brightness: str = FIXED,
        lags: np.ndarray | None = None,
    ) -> Self:
        """Weigh the models. Without `lags`, the intervals are taken to be evenly spaced."""
        lags = np.arange(1.0, observed.values.shape[1] + 1) if lags is None else lags
        weigh = partial(Posterior.of, observed, wandering=Wandering.under(brightness, lags))
        posteriors = {name: weigh(each) for name, each in predictions.items()}
        frozen = weigh(frozen_code(observed.values.size, len(observed.values)))
        return cls(observed, posteriors, frozen, brightness, lags)

    @cached_property
    def probabilities(self) -> dict[str, float]:
        """What they leave of 1 is `frozen_probability`."""
        evidence = [each.log_evidence for each in (*self.posteriors.values(), self.frozen)]
        return dict(zip(self.posteriors, softmax(evidence).tolist(), strict=False))

    @property
    def frozen_probability(self) -> float:
        return max(0.0, 1 - sum(self.probabilities.values()))

    @property
    def ranking(self) -> list[str]:
        """The models, the most probable first."""
        return sorted(self.posteriors, key=lambda name: -self.posteriors[name].log_evidence)

    @cached_property
    def bad_tracking(self) -> Posterior:
        """Correlations that are equally low at all intervals, which the fastest drift gives too."""
        # Mismatched cells give rates and baselines steps of any size, depending on their offsets.
        steps = Wandering.under(FIXED, self.lags).at_no_cost()
        wandering = Wandering.under(self.brightness, self.lags)
        each = (Posterior.of_bad_tracking(self.observed, way) for way in (steps, wandering))
        return max(each, key=lambda posterior: posterior.log_evidence)

    def needs_explaining(self, changes: np.ndarray) -> bool:
        """Whether any change is beyond both two standard errors and the smallest step."""
        return bool((abs(changes) > np.fmax(2 * self.observed.errors, 1 - NO_STEP)).any())

    @property
    def bad_tracking_probability(self) -> float:
        """Its probability as one more rival, or 0 if it does not fit or has nothing to explain."""
        observed = self.observed
        if not (observed.known[TUNING].any() or self.needs_explaining(observed.changes)):
            return 0.0  # Without tuning its low amplitude costs nothing, so it would always win.
        rivals = (self.bad_tracking, self.frozen, *self.posteriors.values())
        return self.bad_tracking.fits * float(softmax([each.log_evidence for each in rivals])[0])

    @property
    def may_be_bad_tracking(self) -> bool:
        """Whether bad tracking is so probable that no model can be supported."""
        return self.bad_tracking_probability > 1 - SURE

    @property
    def clear_falls(self) -> np.ndarray:
        """(kind, interval): beyond a frozen code's by `CLEAR_FALL` and two standard errors."""
        fall = abs(self.observed.changes) - abs(self.frozen.mean_curves)
        return np.asarray(fall > np.maximum(CLEAR_FALL, 2 * self.observed.errors))

    @property
    def has_only_rates(self) -> bool:
        """Whether there is neither tuning nor a baseline to measure the change of rates against."""
        return bool(np.flatnonzero(self.observed.known.any(axis=1)).tolist() == [RATE])

    @cached_property
    def tuning_keeps_changing(self) -> bool:
        """Whether the loss of tuning grows with the interval, by two standard errors."""
        known = self.observed.known[TUNING]
        if known.sum() < 2:
            return False
        line = np.vander(np.log(self.lags[known]), 2)
        covariance = self.observed.covariance_of(TUNING) + 1e-12 * np.eye(known.sum())
        weighted = np.linalg.solve(covariance, line).T
        errors = np.linalg.inv(weighted @ line)
        slope = (errors @ weighted @ self.observed.changes[TUNING, known])[0]
        return bool(slope > 2 * np.sqrt(errors[0, 0]))

    @property
    def may_be_brightness(self) -> bool:
        """Whether brightness could give all that changes with time."""
        return self.brightness != FIXED and not self.tuning_keeps_changing

    @cached_property
    def _excluded(self) -> list[bool]:
        """For each model and then the frozen code: it does not fit, or is very improbable."""
        rivals = [*self.posteriors.values(), self.frozen]
        if self.has_only_rates or self.bad_tracking_probability >= RULED_OUT:
            return [False] * len(rivals)  # Any of the models could lie behind such a recording.
        fitting = [each.log_evidence for each in rivals if each.fits]
        least = np.log(RULED_OUT) + np.logaddexp.reduce(fitting, initial=-np.inf)
        return [not each.fits or each.log_evidence < least for each in rivals]

    @property
    def ruled_out(self) -> list[str]:
        return list(compress(self.posteriors, self._excluded))

    @property
    def rules_out_frozen(self) -> bool:
        return bool(self._excluded[-1]) and not (self.may_be_brightness and self.frozen.fits)

    @property
    def remaining(self) -> list[str]:
        """The models that are not ruled out, the most probable first."""
        return [name for name in self.ranking if name not in self.ruled_out]

    @property
    def verdict(self) -> str:
        best, falls = self.ranking[0], self.may_be_bad_tracking or self.clear_falls.any()
        if self.frozen_probability > 0.5 and self.frozen.fits and not falls:
            # At a single interval, drift and wrongly matched cells look the same.
            intervals = self.observed.known.any(axis=0).sum()
            return NO_DRIFT if intervals > 1 or self.frozen.amplitude >= NO_STEP else CANNOT_TELL
        if self.has_only_rates or self.may_be_bad_tracking:
            return CANNOT_TELL
        if not self.remaining and self.rules_out_frozen:
            return NONE_FITS
        if self.probabilities[best] >= SURE and self.posteriors[best].fits:
            return CANNOT_TELL if self.may_be_brightness else SUPPORTED
        return CANNOT_TELL

    @property
    def supported(self) -> str | None:
        return self.ranking[0] if self.verdict == SUPPORTED else None
