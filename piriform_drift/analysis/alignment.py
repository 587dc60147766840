"""Whether drift runs along the directions in which activity varies anyway (Rule et al. 2020)."""

import numpy as np

from piriform_drift.analysis.summary import quiet


def alignment(drifts: np.ndarray, factor: np.ndarray, root: bool = True) -> np.ndarray:
    """Measure how far each drift lies along the main axes of the matrix S = factor' factor.

    Parameters
    ----------
    drifts : numpy.ndarray, shape (..., feature)
        Changes of the population's response. Only their directions matter.
    factor : numpy.ndarray, shape (row, feature)
        A factor of S, such as `noise_factor` gives. Its scale does not matter. Many features cost
        little, because S is not formed if the factor has fewer rows than features.
    root : bool
        If true, compare standard deviations, as Rule et al. (2020) do. If false, compare
        variances, as Eqs. 42-43 of Morales et al. (2024) do.

    Returns
    -------
    numpy.ndarray, shape (...)
        The alignment, without a unit. It is 1 along the top eigenvector of S, about 0 for a random
        direction, and negative along directions that vary less than the average one. It is NaN
        for a drift of zero, and if S has no preferred direction.

    Examples
    --------
    Drift along the noisiest feature scores 1, and drift along a quieter one scores below 0.

    >>> import numpy as np
    >>> from piriform_drift.analysis.alignment import alignment
    >>> alignment(np.eye(4)[:2], np.diag([2.0, 1, 1, 0])).round(4).tolist()
    [1.0, -0.2899]
    """
    if not factor.size or not np.isfinite(factor).all():
        return np.full(drifts.shape[:-1], np.nan)
    gram = factor @ factor.T if len(factor) < factor.shape[1] else factor.T @ factor
    top, power = np.linalg.eigvalsh(gram)[-1], 0.5 if root else 1
    with quiet():
        overlap = (((drifts @ factor.T) ** 2).sum(-1) / (drifts**2).sum(-1) / top) ** power
        chance = (np.trace(gram) / factor.shape[1] / top) ** power
        return np.asarray((overlap - chance) / (1 - chance if chance < 1 - 1e-9 else np.nan))


def noise_factor(trials: np.ndarray) -> np.ndarray:
    """Return a factor F of the covariance across trials, such that the covariance is F' F.

    Parameters
    ----------
    trials : numpy.ndarray, shape (trial, feature)
        The responses to one stimulus on one day.

    Returns
    -------
    numpy.ndarray, shape (trial, feature)
        The factor, in the unit of the responses, for `alignment`.

    Examples
    --------
    >>> import numpy as np
    >>> from piriform_drift.analysis.alignment import noise_factor
    >>> trials = np.random.default_rng(0).normal(size=(10, 3))
    >>> factor = noise_factor(trials)
    >>> np.allclose(factor.T @ factor, np.cov(trials.T))
    True
    """
    return np.asarray((trials - trials.mean(axis=0)) / np.sqrt(max(len(trials) - 1, 1)))


def chance_alignment(
    factor: np.ndarray, rng: np.random.Generator, draws: int = 1000, root: bool = True
) -> float:
    """Return the `alignment` that drift in a random direction exceeds only 5% of the time.

    Parameters
    ----------
    factor : numpy.ndarray, shape (row, feature)
        A factor of the covariance, such as `noise_factor` gives.
    rng : numpy.random.Generator
        The source of the random directions.
    draws : int
        How many directions are drawn.
    root : bool
        Whether to compare standard deviations rather than variances, as in `alignment`.

    Returns
    -------
    float
        The 95th percentile of the alignment, without a unit.

    Examples
    --------
    With one axis of noise, a random direction often lies close to it among 2 features, but not
    among 100.

    >>> import numpy as np
    >>> from piriform_drift.analysis.alignment import chance_alignment
    >>> rng = np.random.default_rng(0)
    >>> [round(chance_alignment(np.eye(1, features), rng), 1) for features in (2, 100)]
    [1.0, 0.1]
    """
    directions = rng.standard_normal((draws, factor.shape[1]))
    return float(np.percentile(alignment(directions, factor, root), 95))


def trial_alignment(trials: np.ndarray) -> float:
    """Measure the alignment of drift with noise by Eqs. 42-43 of Morales et al. (2024).

    Each trial's change between two days is compared with the noise of the first recorded day.

    Parameters
    ----------
    trials : numpy.ndarray, shape (day, trial, feature)
        The responses to one stimulus, in any unit. Features that have a NaN are left out.

    Returns
    -------
    float
        The mean `alignment` of variances over all trials and pairs of days, without a unit.

    Examples
    --------
    Only the first of two cells varies between trials. Drift of that cell scores 1, and drift of
    the other scores -1.

    >>> import numpy as np
    >>> from piriform_drift.analysis.alignment import trial_alignment
    >>> day = np.array([[1.0, 0.0], [3.0, 0.0]])
    >>> [round(trial_alignment(np.array([day, day + drift])), 6) for drift in ([5, 0], [0, 5])]
    [1.0, -1.0]
    """
    trials = trials[..., np.isfinite(trials).all(axis=(0, 1))]
    earlier, later = np.triu_indices(len(trials), 1)
    values = alignment(trials[later] - trials[earlier], noise_factor(trials[0]), root=False)
    with quiet():
        return float(np.nanmean(values))
