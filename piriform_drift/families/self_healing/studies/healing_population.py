"""A nonlinear readout population in five conditions (Rule and O'Leary 2021, Fig. 4)."""

from collections.abc import Iterator

import xarray as xr

from piriform_drift.experiment.claims import Claim, holds
from piriform_drift.families.self_healing.metrics import LOST
from piriform_drift.families.self_healing.studies.base import HealingStudy

_CONDITIONS = ("fixed", "homeostasis", "hebbian", "normalised", "recurrent")


class HealingPopulation(HealingStudy):
    headline = tuple(
        f"{score}_{name}" for score in ("stability", "rotated_stability") for name in _CONDITIONS
    )

    def claims(self, metrics: xr.Dataset) -> list[Claim]:
        # The paper's statements are about codes that have been replaced several times over.
        if not (self.lasts(4) and set(_CONDITIONS) <= self.model.readout.chosen.keys()):
            return []
        return list(self._claims(metrics.median("animal")))

    def _claims(self, median: xr.Dataset) -> Iterator[Claim]:
        shape = {name: float(median[f"rotated_stability_{name}"]) for name in _CONDITIONS}
        unit = f"{self.model.encoder.time_unit}s"
        yield holds(
            "Final stability with fixed weights, rotation forgiven",
            "unstable",
            shape["fixed"],
            shape["fixed"] < LOST,
            f"median below {LOST}",
        )
        fixed, kept = float(median["amplitude_fixed"]), float(median["amplitude_homeostasis"])
        yield holds(
            "Final amplitude: fixed; homeostasis",
            "homeostasis makes up for lost drive",
            [fixed, kept],
            abs(kept - 1) < min(0.25, abs(fixed - 1)),
            "second median within 0.25 of 1, and nearer than the first",
        )
        learned = float(median["amplitude_by_time"].sel(readout="hebbian").min())
        yield holds(
            "Lowest amplitude with Hebbian homeostasis",
            "restored",
            learned,
            abs(learned - 1) < 0.25,
            "median within 0.25 of 1",
            "",
            "Five days of drift weaken the output so far that decay outweighs Hebbian growth, and "
            "the cells fall silent for most of the first 250 days. They do not if they adapt daily "
            "(model.readout.every=1).",
        )
        life = {name: float(median[f"lifetime_{name}"]) for name in _CONDITIONS}
        fixed, longer = life["fixed"], life["homeostasis"]
        yield holds(
            "Lifetime: fixed; homeostasis",
            "homeostasis gives short-term stability",
            [fixed, longer],
            longer > fixed,
            "second median above the first",
            unit,
            "A gain restores the size of a tuning curve, not its place, and it magnifies the "
            "drift along with the signal.",
        )
        scaled, learned = life["homeostasis"], life["hebbian"]
        yield holds(
            "Lifetime: homeostasis; Hebbian",
            "Hebbian homeostasis preserves tuning better",
            [scaled, learned],
            learned > 1.2 * scaled,
            "second median a fifth above the first",
            unit,
        )
        yield holds(
            "Final stability with Hebbian homeostasis, rotation forgiven",
            "the population code still degrades",
            shape["hebbian"],
            shape["hebbian"] < LOST,
            f"median below {LOST}",
        )
        yield holds(
            "Final stability, rotation forgiven: Hebbian; normalised",
            "normalisation helps substantially",
            [shape["hebbian"], shape["normalised"]],
            shape["normalised"] > shape["hebbian"] + 0.2,
            "second median 0.2 above the first",
        )
        yield holds(
            "Final stability, rotation forgiven: normalised; recurrent",
            "with recurrence the code can only rotate",
            [shape["normalised"], shape["recurrent"]],
            shape["recurrent"] > max(0.95, shape["normalised"]),
            "second median above 0.95 and above the first",
        )
