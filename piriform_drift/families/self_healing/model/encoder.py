"""A drifting code of a ring: fixed features, wandering weights and homeostasis (Eqs. 1-5, 16)."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import circulant

from piriform_drift.errors import RunError
from piriform_drift.families.self_healing.model.layer import Layer, Shape, running
from piriform_drift.families.self_healing.model.settings import Encoding, RingModel

_WRAPS = np.arange(-3, 4)[:, None]
_BISECTIONS = 40


def ring_features(bins: int, width: float) -> np.ndarray:
    """Return (bin, feature), such that standard normal weights give a Gaussian process.

    Its covariance is a Gaussian of SD `width` bins, wrapped round the ring, with unit variance.
    """
    kernel = np.exp(-0.5 * ((np.arange(bins) + bins * _WRAPS) / width) ** 2).sum(axis=0)
    spectrum = np.fft.fft(kernel / kernel[0]).real
    return np.asarray(circulant(np.fft.ifft(np.sqrt(spectrum.clip(0))).real))


def set_point(activations: np.ndarray, mean: float, sd: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the gains and biases that give ``exp(g a + b)`` this mean and SD over bins."""
    peak = activations.max(axis=0)
    scale = np.ptp(activations, axis=0)
    below = (activations - peak) / scale
    low, high = np.full_like(peak, -10.0), np.full_like(peak, 10.0)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        rates = np.exp(np.exp(middle) * below)
        ratio = len(rates) * np.einsum("ij,ij->j", rates, rates) / rates.sum(axis=0) ** 2
        flat = ratio < 1 + (sd / mean) ** 2
        low, high = np.where(flat, middle, low), np.where(flat, high, middle)
    if not np.allclose(rates.std(axis=0) / rates.mean(axis=0), sd / mean, rtol=1e-6):
        raise RunError(f"No gain gives the encoding cells a mean of {mean:g} and an SD of {sd:g}.")
    gain = np.exp(middle) / scale
    return gain, np.log(mean / rates.mean(axis=0)) - gain * peak


def renew(layer: Layer, alpha: ArrayLike) -> None:
    """Replace the share `alpha` of the variance of each cell's weights; 1 draws them afresh."""
    layer.simulation["cells.alpha"] = alpha
    layer.simulation.execute("drift")


def shape_of(model: RingModel) -> Shape:
    return Shape(model.bins, model.encoder.size, model.bins)


class Code:
    """A running encoder."""

    def __init__(self, layer: Layer, settings: Encoding, features: np.ndarray) -> None:
        self.layer, self.settings, self.features = layer, settings, features
        self._redrawn = 0

    def step(self) -> None:
        """Drift for a day, or redraw the next few cells."""
        if self.settings.redraw:
            self.redraw(self.settings.redraw)
        else:
            renew(self.layer, self.settings.alpha)
            self.regulate(self.settings.iterations)

    def redraw(self, count: int) -> None:
        cells = np.arange(self.settings.size)
        renew(self.layer, (cells - self._redrawn) % len(cells) < count)
        self._redrawn += count
        self.regulate(self.settings.iterations)

    def regulate(self, sweeps: int) -> None:
        if self.settings.regulation == "dynamic":
            self.layer.adapt(sweeps)

    def activations(self) -> np.ndarray:
        """Return (bin, cell): the samples of the Gaussian process."""
        return np.asarray(self.features @ self.layer.weights)

    def rates(self) -> np.ndarray:
        """Return (bin, cell)."""
        settings, simulation = self.settings, self.layer.simulation
        if settings.regulation == "set-point":
            assert settings.mean and settings.sd
            solved = set_point(self.layer.respond("u"), settings.mean, settings.sd)
            simulation["cells.g"], simulation["cells.b"] = solved
        elif settings.regulation == "unit-range":
            activations = self.layer.respond("u")
            simulation["cells.g"] = gain = 1 / np.ptp(activations, axis=0)
            simulation["cells.b"] = -gain * activations.min(axis=0) - 0.5
        return self.layer.respond()


@contextmanager
def encoding(model: RingModel, seed: int) -> Iterator[Code]:
    """Draw a code and let it settle."""
    settings = model.encoder
    features = ring_features(model.bins, settings.width)
    # Otherwise each change of gain would also shift a cell's rate, and the two loops would fight.
    offset = features.mean(axis=0) if settings.regulation == "dynamic" else 0
    with running(settings.cells, shape_of(model), "the encoder") as layer:
        simulation = layer.simulation
        simulation.seed(seed)
        simulation["cells.g"], simulation["cells.b"] = settings.gain, settings.bias
        simulation["cells.set_mean"] = settings.mean or 0
        simulation["cells.set_sd"] = settings.sd or 0
        layer.show(features - offset)
        renew(layer, 1)
        code = Code(layer, settings, features)
        code.regulate(settings.settling)
        yield code
