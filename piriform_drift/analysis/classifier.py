"""Name the stimulus of single trials with a linear classifier that was trained on another day."""

import numpy as np
import xarray as xr

from piriform_drift.analysis.measured import BY_INTERVAL, Labelled, Measured
from piriform_drift.analysis.pairs import by_interval, distances, evenly_chosen, pooled
from piriform_drift.analysis.population import Population, mean_over
from piriform_drift.analysis.summary import metric, quiet

#: About as many units as Schoonover et al. (2021) followed in one mouse.
SUBSAMPLE = 60
#: More stimuli than this are thinned.
MOST_STIMULI = 64
_DRAWS = 20
_MOST_TRAINING_DAYS = 8


def cross_day_accuracy(vectors: np.ndarray) -> np.ndarray:
    """The share of trials that the nearest centroid classifies correctly: (training day, test day).

    `vectors` are (day, stimulus, trial, feature). On the training day, each trial is left out of
    its own centroid. In a long series only a few days train, and the other rows are NaN.
    """
    days, stimuli, trials, features = vectors.shape
    training = evenly_chosen(days, _MOST_TRAINING_DAYS)
    centroids = mean_over(vectors[training], axis=2).reshape(len(training) * stimuli, features)
    own = np.arange(stimuli)
    # With a single centroid there is nothing to tell apart.
    trained = np.isfinite(centroids).any(axis=1).reshape(len(training), stimuli).sum(axis=1) > 1
    accuracy = np.full((days, days), np.nan)
    for day, today in enumerate(vectors):
        apart = distances(today.reshape(stimuli * trials, features), centroids)
        apart = apart.reshape(stimuli, trials, len(training), stimuli)
        if day in training:
            # Without the trial, its centroid lies n/(n-1) times as far from it.
            n = np.isfinite(today).sum(axis=1, keepdims=True)
            with quiet():
                away = (today - mean_over(today, 1)[:, None]) * n / (n - 1)
            apart[own, :, list(training).index(day), own] = np.sqrt(mean_over(away**2, -1))
        to_own = apart[own, :, :, own][..., None]
        # A tie for the nearest centroid is a guess among those that tie.
        with quiet():
            right = ~(apart < to_own).any(axis=-1) / (apart == to_own).sum(axis=-1)
        accuracy[training, day] = mean_over(right, (0, 1), trained)
    return accuracy


def _panel(population: Population) -> np.ndarray:
    presented = population.presented
    return population.evoked[:, presented[evenly_chosen(len(presented), MOST_STIMULI)]]


@Labelled
def brief_classifier_metrics(population: Population, time: str) -> dict[str, Measured]:
    """Without the subsamples, which take most of the time."""
    if len(population.presented) < 2:
        return {}
    evoked = _panel(population)
    matrix = cross_day_accuracy(evoked.reshape(*evoked.shape[:3], -1))
    accuracy = pooled(population.days, population.comparable(matrix))
    return {
        "decoding_chance": Measured(1 / evoked.shape[1], "", "Accuracy of guessing"),
        "decoding_by_interval": Measured(accuracy, "", "Accuracy on another day", BY_INTERVAL),
    }


def classifier_metrics(population: Population, time: str) -> dict[str, xr.DataArray]:
    if len(population.presented) < 2:
        return {}
    evoked = _panel(population)
    units, rng = evoked.shape[-1], np.random.default_rng(0)

    def accuracy(chosen: np.ndarray | slice) -> np.ndarray:
        vectors = evoked[..., chosen].reshape(*evoked.shape[:3], -1)
        return population.comparable(cross_day_accuracy(vectors))

    matrices = {("", "all kept units"): accuracy(slice(None))}
    if units > SUBSAMPLE:
        draws = [accuracy(rng.choice(units, SUBSAMPLE, replace=False)) for _ in range(_DRAWS)]
        matrices["_subsampled", f"{SUBSAMPLE} kept units"] = mean_over(np.array(draws), 0)
    found = {"decoding_chance": metric(1 / evoked.shape[1], "", "Accuracy of guessing")}
    for (suffix, which), matrix in matrices.items():
        found[f"decoding_by_day{suffix}"] = metric(
            matrix[0],
            "",
            f"Accuracy of the first day's classifier, on {which}",
            coords={"day": population.days},
        )
        found[f"decoding_by_interval{suffix}"] = metric(
            by_interval(population.days, matrix), "", f"Accuracy on another day, on {which}"
        )
    return found
