"""One model fitted to a recording: its estimates, the check of its emulator, and its file."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from piriform_drift.definitions import saving
from piriform_drift.experiment.plan import make_plan
from piriform_drift.fitting.correlations import Correlations
from piriform_drift.fitting.emulated import EmulatedModel
from piriform_drift.fitting.emulator import Prediction
from piriform_drift.fitting.posterior import LEAST_P, Posterior, agreement
from piriform_drift.fitting.ranges import Range

# The prior's own 90% interval fills 0.9 of the range.
_UNCONSTRAINED = 0.7
# A parameter is at an edge if this outermost share of its range holds this much of the posterior.
_EDGE, _AT_EDGE = 0.05, 0.2


@dataclass(frozen=True)
class ParameterEstimate:
    """A parameter's posterior, with values in SI units."""

    range: Range
    low: float
    median: float
    high: float
    constrained: bool
    #: "low", "high" or None.
    edge: str | None

    @classmethod
    def of(cls, prior: Range, posterior: Posterior, dimension: int) -> "ParameterEstimate":
        quantiles = posterior.interval(dimension)
        positions = posterior.prediction.points[:, dimension]
        outermost = {"low": positions < _EDGE, "high": positions > 1 - _EDGE}
        shares = {side: posterior.weights[near].sum() for side, near in outermost.items()}
        side = max(shares, key=lambda side: shares[side])
        low, median, high = prior.value_at(quantiles).tolist()
        constrained = bool(quantiles[2] - quantiles[0] < _UNCONSTRAINED)
        return cls(prior, low, median, high, constrained, side if shares[side] > _AT_EDGE else None)

    @property
    def caution(self) -> str:
        if self.edge:
            return f"at the {self.edge} edge of its range"
        return "" if self.constrained else "not constrained by these data"

    def summary(self) -> dict[str, Any]:
        return {
            "median": self.median,
            "ci90": [self.low, self.high],
            "unit": self.range.si_unit,
            "range": [self.range.low, self.range.high],
            "constrained": self.constrained,
            "edge": self.edge,
        }


@dataclass(frozen=True)
class FittedModel:
    model: EmulatedModel
    posterior: Posterior
    #: Fresh simulations at the fitted point: 1 less their changes, or why they failed.
    checks: Sequence[Correlations | str]

    @property
    def name(self) -> str:
        return self.model.name

    @cached_property
    def estimates(self) -> list[ParameterEstimate]:
        ranges = self.model.candidate.ranges
        return [ParameterEstimate.of(each, self.posterior, k) for k, each in enumerate(ranges)]

    @cached_property
    def prediction(self) -> Prediction:
        """What the emulator expects of a simulation at the fitted point."""
        return self.model.predict(self.posterior.medians[None])

    @cached_property
    def check_p_values(self) -> list[float]:
        """A simulation that failed where the emulator expected a result has a p-value of 0."""
        return [
            0.0 if isinstance(each, str) else agreement(each, self.prediction)
            for each in self.checks
        ]

    @property
    def emulator_agrees(self) -> bool | None:
        """None without fresh simulations."""
        if not self.checks:
            return None
        return min(self.check_p_values) >= LEAST_P / len(self.checks)

    @property
    def largest_check_error(self) -> float | None:
        expected = self.prediction.values[0]
        errors = [
            abs(each.values.ravel() - expected) for each in self.checks if not isinstance(each, str)
        ]
        return float(np.nanmax(errors)) if errors else None

    @property
    def file(self) -> str:
        return f"models/{self.name}.toml"

    def files(self) -> dict[str, bytes]:
        """Return the fitted model as self-contained files, by path within the fit's folder."""
        candidate = self.model.candidate
        fitted = {
            key: {"value": value, "source": "fitted", "note": "at the posterior medians"}
            for key, value in candidate.settings_at(self.posterior.medians).items()
        }
        fixed = {k: value for k, value in candidate.support.fixed.items() if k.startswith("model.")}
        settings = candidate.settings | fixed | fitted
        settings["model.description"] = f"{self.name}, fitted to a recording"
        tree = make_plan(candidate.support.protocol, candidate.model, settings).model_tree
        inputs = {f"models/{path}": content for path, content in saving.data_files(tree).items()}
        return inputs | {self.file: saving.to_toml(tree).encode()}

    @cached_property
    def burn_in(self) -> float:
        """The days in which the fitted model's weights settle."""
        candidate = self.model.candidate
        plan = candidate.plan_at(self.posterior.medians)
        return float(getattr(plan.protocol, candidate.support.burn_in_key))

    def summary(self) -> dict[str, Any]:
        describe = self.model.candidate.describe
        return {
            "fits": self.posterior.fits,
            "p_value": self.posterior.p_value,
            "parameters": {each.range.key: each.summary() for each in self.estimates},
            "amplitude": self.posterior.amplitude,
            "file": self.file,
            "burn_in": self.burn_in,
            "simulations": self.model.simulated,
            "impossible_points": [
                {"point": describe(point), "reason": why} for point, why in self.model.failures
            ],
            "emulator_check": {
                "agrees": self.emulator_agrees,
                "p_values": self.check_p_values,
                "largest_error": self.largest_check_error,
            },
        }

    def notes(self) -> Iterator[str]:
        if self.emulator_agrees is False:
            failed = [each for each in self.checks if isinstance(each, str)]
            what = f"failed ({failed[0]})" if failed else "differs from what the emulator expected"
            yield (
                f"A fresh simulation of {self.name} at its fit {what}. Its probability and its "
                "intervals cannot be trusted: ask for more --simulations, or narrow its ranges."
            )
