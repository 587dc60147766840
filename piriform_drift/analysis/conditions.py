"""Compare groups of stimuli and cohorts of animals."""

import numpy as np
import xarray as xr

from piriform_drift.analysis.population import populations
from piriform_drift.analysis.similarity import distance_metrics
from piriform_drift.analysis.summary import metric, over_animals

_BY_CONDITION = {
    "drift_rate": ("stimulus_drift_rate", "Drift rate"),
    "drift_rate_matched": ("stimulus_drift_rate_matched", "Matched drift rate"),
    "angle": ("stimulus_angle", "Corrected angle"),
    "correlation": ("stimulus_correlation", "Correlation between days"),
    "distance": ("stimulus_distance", "Distance from the first day"),
}


def conditions(metrics: xr.Dataset) -> dict[str, xr.DataArray]:
    """Return which (animal, stimulus) pairs belong to each condition, named "cohort group"."""
    group = metrics["group"]
    cohort = (
        metrics["cohort"]
        if "cohort" in metrics.coords
        else xr.full_like(metrics["animal"], "", object)
    )
    return {
        f"{c} {g}".strip(): ((cohort == c) & (group == g)).reset_coords(drop=True)
        for c in dict.fromkeys(cohort.to_numpy().tolist())
        for g in dict.fromkeys(group.to_numpy().tolist())
    }


def by_condition(metrics: xr.Dataset, name: str) -> xr.DataArray:
    """Average each animal's stimuli by condition. An animal is NaN in other cohorts' conditions."""
    members = conditions(metrics)
    mask = xr.concat(list(members.values()), "condition")
    means = metrics[name].where(mask.assign_coords(condition=list(members))).mean("stimulus")
    return means.transpose("animal", "condition", ...)


def condition_metrics(metrics: xr.Dataset) -> dict[str, xr.DataArray]:
    rate = metrics["drift_rate"].attrs["unit"]
    units = {"drift_rate": rate, "drift_rate_matched": rate, "angle": "deg"}
    return {
        f"{name}_by_condition": metric(
            by_condition(metrics, source), units.get(name, ""), f"{about}, by cohort and group"
        )
        for name, (source, about) in _BY_CONDITION.items()
    }


def distances_within_groups(data: xr.Dataset) -> xr.DataArray:
    """Each stimulus's distance from the first day, over that between the stimuli of its group.

    Learning enlarges the responses to one group, so a common scale would make them look unstable.
    """
    coords = {name: data[name].to_numpy() for name in ("animal", "day", "stimulus")}
    distances = xr.DataArray(np.full([len(c) for c in coords.values()], np.nan), coords)
    for group in set(data["group"].to_numpy()):
        chosen = data["group"].to_numpy() == group
        # The stimuli of a group must share their units for the distance between them.
        own = data.isel(stimulus=chosen).assign_attrs(separate_stimuli=0)
        for animal, population in enumerate(populations(own)):
            if population.evoked.size:
                distances[animal, :, chosen] = distance_metrics(population, "")[
                    "stimulus_distance"
                ].to_numpy()
    return distances


def contrast(values: xr.DataArray, first: str, second: str) -> tuple[float, float]:
    """Return the mean of `paired_differences`, and half the width of its 95% interval."""
    mean, _, half = over_animals(paired_differences(values, first, second))
    return float(mean), float(half)


def paired_differences(values: xr.DataArray, first: str, second: str) -> xr.DataArray:
    """Return one condition less another, for each animal of a simulation.

    The k-th animal of one is paired with the k-th of the other: they are the same animal within a
    cohort, and twins between matched cohorts. Between other cohorts, any pairing is valid.
    """
    a, b = (values.sel(condition=name, drop=True) for name in (first, second))
    cohort = values["cohort"].to_numpy() if "cohort" in values.coords else np.zeros(len(a))
    # By cohort, not by dropping NaN, so that one animal without a value shifts no pairs.
    a, b = (x[cohort == cohort[int(x.notnull().to_numpy().argmax())]] for x in (a, b))
    return a - b.to_numpy()
