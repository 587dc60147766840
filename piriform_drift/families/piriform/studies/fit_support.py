"""How a fit simulates the piriform network: on which protocol, how settled, and at what cost."""

import math
from typing import Any

from piriform_drift.between_days.rule import Drift, Normalisation, Turnover
from piriform_drift.definitions.schema import Model, Part
from piriform_drift.definitions.shipped import is_shipped, parts_in
from piriform_drift.definitions.units import DAY, parse_quantity
from piriform_drift.experiment.fit_support import FitSupport, SimulationSize

# The burn-in in units of the slowest timescale, and the steps in a rule's fastest.
_BURN_IN, _STEPS = 4, 16
_LONGEST_BURN_IN = 4000
# The package's own rules of these kinds are stationary from the start.
_STATIONARY = ("turnover", "excitability")


class OdorFitSupport(FitSupport):
    protocol = "schoonover"
    default_models = ("piriform", "piriform-turnover", "piriform-excitability")
    # The statistics are corrected for noise, so a few trials of one window are enough.
    defaults = {"trials": 4, "trial.windows": 1}
    # Tuning needs all odors in one copy of the animal.
    fixed = {"primary_cells": False, "model.separate_odors": False}
    reserved = ("cohorts", "groups")
    calendar_key, burn_in_key = "test_days", "burn_in"

    def size(self) -> SimulationSize:
        protocol, model = self.study.protocol, self.study.model
        units, seconds = model.sizes()[protocol.responses_of], self.study.footprint().seconds
        return SimulationSize(units, protocol.odors, protocol.trials, seconds)

    def settling(self) -> dict[str, Any]:
        return settling(self.study.model)

    def slow_parts(self) -> dict[str, Part]:
        return {
            key: part
            for key, part in parts_in(self.study.model)
            if isinstance(part, Drift | Turnover | Normalisation) and not part.frozen
        }

    def depends_on_calendar(self) -> bool:
        protocol, remembers = self.study.protocol, self.study.model.remembers_sessions()
        return bool(self.study.learns or remembers or protocol.interventions or protocol.signals)


def settling(model: Model) -> dict[str, Any]:
    """Return the burn-in and a cheap step, if a rule that has to settle has a timescale."""
    settings: dict[str, Any] = {}
    for key, part in parts_in(model):
        settles = part.folder == "drift" or (part.folder in _STATIONARY and not is_shipped(part))
        if not settles or not (times := _timescales(part)):
            continue
        days = math.ceil(min(_BURN_IN * max(times) / DAY, _LONGEST_BURN_IN))
        settings["burn_in"] = max(days, settings.get("burn_in", 0))
        # Only of the package's own rules is it known that a longer step stays accurate.
        hours = int(min(times) / _STEPS / 3600)
        if is_shipped(part) and hours * 3600 > dict(part)["step"]:
            settings[f"{key}.step"] = f"{hours} hour"
    return settings


def _timescales(part: Part) -> list[float]:
    """Return the part's times, and the inverses of its rates, in seconds."""
    powers = {parse_quantity("1 s").dimensions: 1, parse_quantity("1 Hz").dimensions: -1}
    return [
        quantity.value ** powers[quantity.dimensions]
        for quantity in part.parameters.values()
        if quantity.value > 0 and quantity.dimensions in powers
    ]
