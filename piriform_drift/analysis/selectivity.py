"""Which units respond, how sparsely, and how that set turns over."""

import numpy as np

from piriform_drift.analysis.measured import BY_DAY, BY_INTERVAL, BY_STIMULUS, Labelled, Measured
from piriform_drift.analysis.pairs import pooled
from piriform_drift.analysis.population import FEWEST_SHARED, Population, mean_over
from piriform_drift.analysis.summary import quiet


def sparseness(rates: np.ndarray, axis: int) -> np.ndarray:
    """Sparseness along `axis`: 0 if all respond alike, 1 if only one responds.

    Eqs. 24 and 25 of Morales et al. (2024), with the prefactor n/(n-1) that gives this range.

    >>> sparseness(np.array([[2.0, 2, 2], [0, 5, 0]]), axis=1).round(9)
    array([0., 1.])
    """
    count = np.isfinite(rates).sum(axis)
    with quiet():
        evenness = mean_over(rates, axis) ** 2 / mean_over(rates**2, axis)
        return np.where(count > 1, (1 - evenness) * count / (count - 1), np.nan)


@Labelled
def sparseness_metrics(population: Population, time: str) -> dict[str, Measured]:
    rates = population.rates(population.mean)
    found = {}
    for name, axis, about in (
        ("population_sparseness", 2, "How few of the kept units a stimulus drives"),
        ("lifetime_sparseness", 1, "How few of the stimuli drive a kept unit"),
    ):
        daily = mean_over(sparseness(rates, axis), 1)
        found[name] = Measured(mean_over(daily, 0), "", about)
        found[f"{name}_by_day"] = Measured(daily, "", about, BY_DAY)
    return found


@Labelled
def responsiveness_metrics(population: Population, time: str) -> dict[str, Measured]:
    responsive = population.responsive
    if responsive is None:
        return {}
    about = "Share of stimulus-unit pairs that pass the rank-sum test"
    tested = np.isfinite(responsive).any(axis=1)
    breadth = np.bincount(
        (responsive == 1).sum(axis=1)[tested], minlength=len(population.stimuli) + 1
    )
    return {
        "responsive_fraction": Measured(mean_over(responsive, (0, 1, 2)), "", about),
        "responsive_fraction_by_day": Measured(mean_over(responsive, (1, 2)), "", about, BY_DAY),
        "responsive_fraction_by_stimulus": Measured(
            mean_over(responsive, (0, 2)), "", about, BY_STIMULUS
        ),
        "tuning_breadth": Measured(
            breadth / breadth.sum(),
            "",
            "Share of units that respond to exactly this many stimuli",
            ("stimulus_count",),
        ),
        "kept_units": Measured(
            (responsive == 1).any(axis=(0, 1)).sum(), "", "Units that ever respond"
        ),
    }


def lost_share(responds: np.ndarray, tested: np.ndarray) -> np.ndarray:
    """(day, later day): the share of the (day, ...) responses that are tested later, and gone."""
    yes, known = (x.reshape(len(x), -1).astype(float) for x in (responds, tested))
    with quiet():
        lost = 1 - yes @ yes.T / (yes @ known.T)
    lost[np.tril_indices(len(lost))] = np.nan
    return np.asarray(lost)


@Labelled
def turnover_metrics(population: Population, time: str) -> dict[str, Measured]:
    """Stable, gained and lost responses, among the pairs that were tested on the days compared."""
    if population.responsive is None or len(population.days) < 2:
        return {}
    responsive = population.responsive[..., population.kept]
    yes, no = responsive == 1, responsive == 0
    followed = (yes | no).all(axis=0)
    unchanged = (yes.all(axis=0) | no.all(axis=0) | ~followed).all(axis=0)
    with quiet():
        at_first = (yes[0] & (yes | no)).sum(axis=(1, 2))
        gained, lost = (
            population.comparable_to_first(pairs.sum(axis=(1, 2)) / at_first)
            for pairs in (no[0] & yes, yes[0] & no)
        )
        stable = yes.all(axis=0).sum()
        shares = {
            "stable_units": (
                unchanged[(yes & followed).any(axis=(0, 1))].mean(),
                "Share of kept units that respond to the same stimuli on every day",
            ),
            "stable_pairs": (
                stable / followed.sum(),
                "Share of kept stimulus-unit pairs that respond on every day",
            ),
            "stable_pairs_of_responsive": (
                stable / (yes[0] & followed).sum(),
                "Share of the first day's responsive pairs that respond on every day",
            ),
        }
    if population.too_few is not None:
        throughout = followed.any(axis=0).sum()
        if population.too_few.any() or throughout < min(FEWEST_SHARED, followed.shape[1]):
            shares = {name: (np.nan, about) for name, (_, about) in shares.items()}
    relative = "since the first day, over that day's responsive pairs"
    return {name: Measured(share, "", about) for name, (share, about) in shares.items()} | {
        "gained_by_day": Measured(gained, "", f"Responses gained {relative}", BY_DAY),
        "lost_by_day": Measured(lost, "", f"Responses lost {relative}", BY_DAY),
        "turnover_by_interval": Measured(
            pooled(population.days, population.comparable(lost_share(yes, yes | no))),
            "",
            "Share of responsive pairs that no longer respond this much later",
            BY_INTERVAL,
        ),
    }
