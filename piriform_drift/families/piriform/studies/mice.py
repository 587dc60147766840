"""What is known of the mice of Schoonover et al. (2021), and the rules that judge a model by it."""

import xarray as xr

from piriform_drift.reports.claims import Claim, matches_interval, within

#: Their mean and SD, as Morales et al. (2024) quote them: in deg/day, and in percent.
MICE = {"drift_rate": (1.3, 1.2), "stable_units": (2.5, 0.5), "stable_pairs": (6.6, 0.9)}
#: The statistics of the population that stay while its cells drift, by the keys of their claims.
STEADY = {
    "responsive_fraction_is_stable": "Responsive fraction",
    "population_sparseness_is_stable": "Population sparseness",
    "lifetime_sparseness_is_stable": "Lifetime sparseness",
    "within_day_correlation_is_stable": "Within-day correlation",
    "participation_ratio_is_stable": "Participation ratio",
}
_ONE_ODOR = "Stable for one odor, of"
#: The claims on the shares of stable cells, by their metrics: the name, the key and the figure.
#: The 6.6% has no stated denominator, so it is judged under both readings.
STABLE = {
    "stable_units": (
        "Cells that respond to the same odors on every day",
        "cells_stable_for_all_odors",
        "stable_units",
    ),
    "stable_pairs": (
        f"{_ONE_ODOR} all responsive cells",
        "stable_share_of_responsive_cells",
        "stable_pairs",
    ),
    "stable_pairs_of_responsive": (
        f"{_ONE_ODOR} its first day's responders",
        "stable_share_of_first_responders",
        "stable_pairs",
    ),
}


def drift_rate_claim(rates: xr.DataArray, name: str = "Drift rate") -> Claim:
    return _like_mice(name, "drift_rate", rates, "deg/day", "drift_rate")


def stable_claim(metric: str, shares: xr.DataArray, reason: str = "") -> Claim:
    name, key, figure = STABLE[metric]
    return _like_mice(name, figure, 100 * shares, "%", key, reason)


def _like_mice(
    name: str, figure: str, values: xr.DataArray, unit: str, key: str, reason: str = ""
) -> Claim:
    mean, sd = MICE[figure]
    published, interval = f"{mean} ± {sd} (mice)", (mean - sd, mean + sd)
    return matches_interval(name, published, values, interval, unit=unit, reason=reason, key=key)


def classifier_claim(
    name: str, accuracy: xr.DataArray, metrics: xr.Dataset, reason: str = ""
) -> Claim:
    twice_chance = 2 * float(metrics["decoding_chance"].mean())
    return within(
        name,
        "near chance (mice)",
        accuracy,
        below=twice_chance,
        rule=f"below twice chance, {twice_chance:.3g}",
        reason=reason,
        key="classifier_falls_to_chance",
    )


def furthest_days(metrics: xr.Dataset) -> dict[str, xr.DataArray]:
    """Return how far each of the `STEADY` statistics is from its mean on its worst day, in %."""
    found = {}
    for key in STEADY:
        if (daily := metrics.get(key.replace("is_stable", "by_day"))) is not None:
            deviations = 100 * (daily / daily.mean("day") - 1)
            worst = int(abs(deviations.mean("animal")).fillna(0).to_numpy().argmax())
            found[key] = deviations.isel(day=worst)
    return found


def steady_claim(name: str, deviations: xr.DataArray, key: str) -> Claim:
    return within(name, "stable", deviations, above=-10, below=10, unit="%", key=key)
