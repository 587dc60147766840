"""Find a bump of activity on the rings that a population holds (Agmon and Burak 2023).

A ring has as many places as there are cells, and ``places[l, i]`` is the place of cell i on ring l.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import circulant


class Bump(NamedTuple):
    """The best match to an idealized bump. All three are NaN for a silent population."""

    score: np.ndarray
    map: np.ndarray
    location: np.ndarray


def ring_offset(position: ArrayLike, origin: ArrayLike, size: int) -> np.ndarray:
    """Return the signed, shortest way from `origin` to `position` on a ring of `size` places.

    >>> ring_offset([1, 9], 9, size=10).tolist()
    [2.0, 0.0]
    """
    return (np.subtract(position, origin) + size / 2) % size - size / 2


def find_bump(rates: np.ndarray, places: np.ndarray, profile: np.ndarray) -> Bump:
    """Return the bump score, the winning map and the location in it (Eqs S6 and S7).

    Parameters
    ----------
    rates
        (..., cell), in any unit.
    places
        (map, cell). Pass one row to read the location in that map, whichever map wins.
    profile
        (place,): the rates of an idealized bump that is centred on place 0.
    """
    templates = circulant(profile / profile.max())
    peak = rates.max(axis=-1, keepdims=True)
    scaled = rates / np.where(peak > 0, peak, np.nan)
    overlaps = np.concatenate([scaled @ templates[ring] for ring in places], axis=-1)
    score = overlaps.max(axis=-1)
    winner, location = np.divmod(overlaps.argmax(axis=-1), len(profile))
    silent = np.isnan(score)
    return Bump(score, np.where(silent, np.nan, winner), np.where(silent, np.nan, location))


def population_phase(rates: np.ndarray, ring: np.ndarray) -> np.ndarray:
    """Return the place that the population vector points to, or NaN for a silent population.

    `rates` is (..., cell), and `ring` (cell,) holds the cells' places in one map.
    """
    size = len(ring)
    vector = rates @ np.exp(2j * np.pi * ring / size)
    return np.where(rates.any(axis=-1), np.angle(vector) * size / (2 * np.pi) % size, np.nan)
