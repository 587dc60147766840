"""How well a readout keeps its first tuning.

Outputs are (time, stimulus, cell), and each time is compared with the first.
"""

import numpy as np

from piriform_drift.errors import InputError

#: A readout whose stability is below this has lost its tuning.
LOST = 0.75


def _directions(outputs: np.ndarray) -> np.ndarray:
    """Centre each tuning curve and give it unit length. A flat one becomes zero."""
    if not np.isfinite(outputs).all():
        raise InputError("A readout's output is not finite, so it cannot be scored.")
    centred = outputs - outputs.mean(axis=1, keepdims=True)
    length = np.linalg.norm(centred, axis=1, keepdims=True)
    varies = length > 1e-12 * np.abs(outputs).max(axis=1, keepdims=True)
    return np.asarray(centred / np.where(varies & (length > 0), length, np.inf))


def stability(outputs: np.ndarray) -> np.ndarray:
    """Return (time,): each cell's correlation with its first tuning, averaged over cells.

    >>> stability(np.array([[[0.0], [1.0]], [[5.0], [7.0]], [[1.0], [0.0]]])).round(9).tolist()
    [1.0, 1.0, -1.0]
    """
    directions = _directions(outputs)
    return np.asarray((directions * directions[0]).sum(axis=1).mean(axis=1))


def rotated_stability(outputs: np.ndarray) -> np.ndarray:
    """Return (time,): the stability after the best rotation of all cells round the ring."""
    spectra = np.fft.rfft(_directions(outputs), axis=1)
    shared = (spectra * spectra[0].conj()).mean(axis=2)
    return np.asarray(np.fft.irfft(shared, outputs.shape[1], axis=1).max(axis=1))


def amplitude(outputs: np.ndarray, linear: bool = False) -> np.ndarray:
    """Return (time,): the SD over stimuli as a share of the first, which `stability` ignores.

    It is the root mean square over `linear` cells, and otherwise the median, as one exponential
    cell can outgrow all others. Cells that were flat at first are left out.
    """
    spread = outputs.std(axis=1)
    tuned = spread[0] > 0
    if not tuned.any():
        return np.full(len(outputs), np.nan)
    ratio = spread[:, tuned] / spread[0, tuned]
    return np.asarray(np.sqrt((ratio**2).mean(axis=1)) if linear else np.median(ratio, axis=1))


def lifetime(times: np.ndarray, stabilities: np.ndarray) -> np.ndarray:
    """Return the first time with a stability below `LOST`, along the last axis; else the last."""
    lost = stabilities < LOST
    return np.where(lost.any(axis=-1), times[lost.argmax(axis=-1)], times[-1])


def accuracy(outputs: np.ndarray, stimuli: np.ndarray) -> float:
    """Return the share of (sample, cell) outputs that peak in their stimulus's own cell.

    A tie is a guess among the cells that tie.
    """
    winners = outputs == outputs.max(axis=1, keepdims=True)
    return float(np.mean(winners[np.arange(len(stimuli)), stimuli] / winners.sum(axis=1)))
