"""Familiar and unfamiliar odors in two cohorts (Morales et al. 2024, Figs 4 and S2)."""

from collections.abc import Iterator

import xarray as xr

from piriform_drift.analysis.conditions import contrast
from piriform_drift.experiment.claims import Claim, holds, near
from piriform_drift.families.piriform.studies.base import OdorStudy
from piriform_drift.families.piriform.studies.schedule import OdorProtocol
from piriform_drift.plots.plate import Plate

#: Drift rates in the paper's text, in deg/day: the mean and the ends of its 95% interval.
PUBLISHED = {"A familiar": (0.58, 0.53, 0.64), "A unfamiliar": (1.1, 0.9, 1.3)}


class Cohorts(OdorStudy[OdorProtocol]):
    headline = ("drift_rate_by_condition", "drift_rate_matched_by_condition", "responsive_fraction")

    def claims(self, metrics: xr.Dataset) -> list[Claim]:
        if "drift_rate_by_condition" not in metrics or not metrics.sizes["interval"]:
            return []
        rates = metrics["drift_rate_by_condition"]
        present = set(rates["condition"].to_numpy())
        claims = [
            near(
                f"Drift rate, cohort {name}",
                mean,
                rates.sel(condition=name).mean(),
                round(high - low, 2),
                "deg/day",
                "The network as printed does not respond to odors, so its mitral weight had to be "
                "chosen here; the rates depend on that choice.",
                "the width of the published 95% interval",
            )
            for name, (mean, low, high) in PUBLISHED.items()
            if name in present
        ]
        for cohort, published in (("A", "slower"), ("B", "no difference")):
            if {f"{cohort} familiar", f"{cohort} unfamiliar"} <= present:
                mean, half = contrast(rates, f"{cohort} familiar", f"{cohort} unfamiliar")
                slower = cohort == "A"
                claims.append(
                    holds(
                        f"Familiar less unfamiliar, cohort {cohort}: mean, 95% interval",
                        published,
                        [mean, mean - half, mean + half],
                        mean + half < 0 if slower else abs(mean) < half,
                        "interval below 0" if slower else "interval includes 0",
                        "deg/day",
                        ""
                        if slower
                        else "What was learned in familiarisation goes on slowing "
                        "drift here, even with exposures on test days only.",
                    )
                )
        if set(PUBLISHED) <= present:
            for key, name, published, sign in (
                ("correlation", "Correlation at the longest interval", "higher", 1),
                ("distance", "Distance on the last day", "smaller", -1),
            ):
                mean, half = contrast(metrics[f"{key}_by_condition"][..., -1], *PUBLISHED)
                claims.append(
                    holds(
                        f"{name}, cohort A: familiar less unfamiliar, 95% interval",
                        published,
                        [mean, mean - half, mean + half],
                        sign * mean > half,
                        f"interval {'above' if sign > 0 else 'below'} 0",
                        reason="The difference has the published sign, but five animals cannot "
                        "tell it from zero." * (sign * mean > 0),
                    )
                )
        return claims

    def plates(self, data: xr.Dataset, metrics: xr.Dataset, details: xr.Dataset) -> Iterator[Plate]:
        from piriform_drift.families.piriform.plots.learning import cohort_plates
        from piriform_drift.plots.drift_figure import drift_plates

        if "drift_rate_by_condition" in metrics:
            return cohort_plates(data, metrics, PUBLISHED)
        return drift_plates(data, metrics)
