"""Every drift metric that a set of labelled responses allows."""

import logging
from collections.abc import Callable

import numpy as np
import xarray as xr

from piriform_drift.analysis import classifier, geometry, selectivity, similarity
from piriform_drift.analysis.conditions import (
    condition_metrics,
    conditions_of,
    distances_within_groups,
)
from piriform_drift.analysis.decorrelation import decorrelation_metrics
from piriform_drift.analysis.measured import BY_INTERVAL, Labelled, Measured
from piriform_drift.analysis.pairs import pooled
from piriform_drift.analysis.population import (
    ALPHA,
    Population,
    complete,
    populations,
    shared_counts,
)
from piriform_drift.analysis.skipped import TOO_FEW_TRIALS, skipped_in
from piriform_drift.analysis.summary import metric, quiet
from piriform_drift.errors import InputError

logger = logging.getLogger(__name__)

Analyses = tuple[Callable[[Population, str], dict[str, xr.DataArray]], ...]

_OF_EACH_STIMULUS: Analyses = (
    similarity.angle_metrics,
    similarity.correlation_metrics,
    similarity.distance_metrics,
    selectivity.turnover_metrics,
)
_OF_THE_PANEL: Analyses = (
    similarity.other_stimulus_metrics,
    selectivity.sparseness_metrics,
    geometry.geometry_metrics,
    geometry.dimension_metrics,
    classifier.classifier_metrics,
)
_BRIEF: tuple[Analyses, Analyses] = (
    (similarity.correlation_metrics, selectivity.turnover_metrics),
    (geometry.geometry_metrics, classifier.brief_classifier_metrics),
)
#: These describe each day by itself, with all its units. The others use the tracked units only.
OF_SINGLE_DAYS: Analyses = (
    selectivity.responsiveness_metrics,
    selectivity.sparseness_metrics,
    geometry.dimension_metrics,
)


def drift_metrics(
    responses: xr.Dataset | xr.DataArray, alpha: float | None = None, *, brief: bool = False
) -> xr.Dataset:
    """Measure drift in each animal.

    Parameters
    ----------
    responses
        ``response`` over (animal, day, stimulus, trial, window, unit), and optionally ``baseline``
        over the same without window. Dimensions may be missing. NaN means "not recorded".
        The attribute ``time_unit`` names the unit of ``day``, if that is not days.
    alpha
        The threshold of the rank-sum test for responsiveness. By default the attribute
        ``alpha`` of `responses`, or else 0.005.
    brief
        Measure only what `compare` shows: correlations, turnover, geometry and decoding.

    Returns
    -------
    xarray.Dataset
        The metrics over ``animal``, each with the attributes ``unit`` and ``about``: angles in
        degrees, ``drift_rate`` in degrees a day, ``decorrelation_rate`` in 1/day. With the
        coordinates ``cohort`` or ``group``, it has them by condition too. Its attribute ``notes``
        says what was skipped and why.

    Examples
    --------
    >>> rates = xr.DataArray([[1.0, 0], [1, 1]], {"day": [0, 9]}, ("day", "unit"))
    >>> drift_metrics(rates)["drift_rate_uncorrected"].round(6).item()  # 45 degrees in 9 days
    5.0
    """
    data = complete(responses)
    if "during_stimulus" in data.coords and not data["during_stimulus"].any():
        raise InputError("during_stimulus is 0 for every window. Mark those with the stimulus.")
    time, alpha = data.attrs.get("time_unit", "day"), alpha or data.attrs.get("alpha", ALPHA)
    # Stimuli that each had their own copy of the animal form no panel.
    of_each, of_panel = _BRIEF if brief else (_OF_EACH_STIMULUS, _OF_THE_PANEL)
    analyses = of_each + (() if data.attrs.get("separate_stimuli") else of_panel)
    animals = []
    notes: dict[str, list[str]] = {}
    for index, population in enumerate(populations(data, alpha)):
        with quiet():
            found = selectivity.responsiveness_metrics(population, time)
            for analysis in analyses if population.evoked.size else ():
                units = population if analysis in OF_SINGLE_DAYS else population.tracked
                found |= analysis(units, time)
            found |= _shared_units(population, time)
        animals.append(xr.Dataset(found))
        for note in skipped_in(population, data.isel(animal=index), alpha):
            notes.setdefault(note, []).append(str(data["animal"].to_numpy()[index]))
    if (warning := TOO_FEW_TRIALS.format(alpha=alpha)) in notes:
        logger.warning(warning)
    corrected = decorrelation_metrics(data)
    metrics = stack_animals(animals, data).merge(corrected, compat="override", join="outer")
    for name, skipped in _always_reported(time).items():
        if name not in metrics:
            metrics[name] = skipped.expand_dims(animal=data["animal"].to_numpy())
    lines = [
        note if len(which) == len(animals) else f"Animal {', '.join(which)}: {note}"
        for note, which in notes.items()
    ]
    if len({tuple(each["interval"].values) for each in animals if each.sizes.get("interval")}) > 1:
        lines.append(
            "The animals have different intervals, and each is a mean over those that have it. "
            "For recordings, --round-days pools similar calendars."
        )
    if conditions_of(data) and "stimulus_correlation" in metrics and not brief:
        if "group" in data.coords:
            metrics["stimulus_distance"] = distances_within_groups(data)
        metrics.update(condition_metrics(metrics))
    lines += corrected.attrs["notes"].splitlines()
    return metrics.assign_attrs(notes="\n".join(lines))


@Labelled
def _shared_units(population: Population, time: str) -> dict[str, Measured]:
    days, present = population.days, population.present
    if len(days) < 2:
        return {}
    if present is None:
        present = np.ones((len(days), len(population.kept)), bool)
    counts = {"shared_units": (present, "Units recorded on both days")}
    if population.responsive is not None:
        about = "Those of them that ever respond, on which the papers' metrics rest"
        counts["shared_kept_units"] = present[:, population.kept], about
    return {
        f"{name}_by_interval": Measured(pooled(days, shared_counts(units)), "", about, BY_INTERVAL)
        for name, (units, about) in counts.items()
    }


def stack_animals(animals: list[xr.Dataset], data: xr.Dataset) -> xr.Dataset:
    """Join the animals' metrics, with the labels that `data` has on animals and stimuli."""
    # Animals may lack days, intervals or whole metrics that others have.
    animals = list(xr.align(*animals, join="outer", copy=False))
    owners = {name: each for each in animals for name in each}
    whole = [
        each.assign(
            {
                name: xr.full_like(owner[name], np.nan, float)
                for name, owner in owners.items()
                if name not in each
            }
        )
        for each in animals
    ]
    stacked = xr.concat(
        whole, "animal", data_vars="all", coords="minimal", compat="override", join="exact"
    )
    stacked = stacked.assign_coords(animal=np.arange(len(animals)))
    labels = {
        name: coordinate.variable
        for name, coordinate in data.coords.items()
        if coordinate.dims in (("animal",), ("stimulus",)) and coordinate.dims[0] in stacked.dims
    }
    return stacked.assign_coords(labels)


def _always_reported(time: str) -> dict[str, xr.DataArray]:
    """Scripts rely on these names, so they stand as NaN where the data do not allow them."""
    units = {"drift_rate": f"deg/{time}", "drift_rate_matched": f"deg/{time}"}
    units |= {"decorrelation_rate": f"1/{time}", "decorrelation_half_life": time}
    units |= {"responsive_fraction": "", "within_day_correlation": ""}
    return {name: metric(np.nan, unit, "Skipped: see the notes") for name, unit in units.items()}
