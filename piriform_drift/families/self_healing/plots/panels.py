"""Panels of tuning on a ring, and of readouts' scores over time."""

from itertools import cycle
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from piriform_drift.analysis.summary import over_animals, quiet
from piriform_drift.plots import style

_KNOWN = {
    "fixed": ("fixed weights", style.BLACK),
    "homeostasis": ("gain homeostasis", style.ORANGE),
    "hebbian": ("Hebbian", style.BLUE),
    "normalised": ("normalised", style.GREEN),
    "recurrent": ("recurrent", style.VERMILION),
    "filter": ("filter", style.SKY),
    "filter_gain": ("filter with gain", style.PURPLE),
    "lms": ("LMS (supervised)", style.PURPLE),
    "refitted": ("refitted daily (supervised)", style.GREY),
}
# Filtering has the same stability with and without gain, so one line would hide the other.
_DASHED = ("filter_gain", "lms", "refitted")
_ANGLES = (0, 180, 360)


def looks(values: xr.DataArray) -> dict[str, dict[str, Any]]:
    """Return the label, colour and line style of each readout in `values`."""
    spare = cycle(style.PALETTE[::-1])
    found = {}
    for name in map(str, values["readout"].to_numpy()):
        label, colour = _KNOWN.get(name) or (style.literal(name), next(spare))
        line = "--" if name in _DASHED else "-" if name in _KNOWN else ":"
        found[name] = {"label": label, "color": colour, "linestyle": line}
    return found


def plot_scores(values: xr.DataArray, ax: Axes, spread: str = "quartiles") -> Axes:
    """Draw (animal, readout, time): medians with `quartiles`, or means with the ``sd``."""
    for name, look in looks(values).items():
        own = values.sel(readout=name)
        if spread == "sd":
            middle, sd, _ = over_animals(own)
            low, high = middle - sd, middle + sd
        else:
            with quiet():
                low, middle, high = own.quantile([0.25, 0.5, 0.75], "animal")
        times, known = middle[middle.dims[0]].to_numpy(), middle.notnull().to_numpy()
        ax.plot(times[known], middle[known], marker="o" if len(times) < 8 else "", **look)
        ax.fill_between(
            times[known], low[known], high[known], color=look["color"], alpha=0.15, lw=0
        )
    return ax


def plot_tuning_history(tuning: xr.DataArray, ax: Axes, **scale: float) -> Axes:
    """Draw one cell's (time, stimulus) rates, with time running down."""
    times = tuning[tuning.dims[0]].to_numpy()
    half = (times[1] - times[0]) / 2
    extent = (0, 360, times[-1] + half, times[0] - half)
    ax.imshow(tuning, aspect="auto", extent=extent, **scale)  # type: ignore[arg-type]
    ax.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    return _ring_axis(ax)


def plot_population(rates: np.ndarray, ax: Axes) -> Axes:
    """Draw (stimulus, cell) rates, each cell scaled to its own range."""
    with quiet():
        scaled = (rates - rates.min(axis=0)) / np.ptp(rates, axis=0)
    ax.imshow(scaled.T, aspect="auto", extent=(0, 360, rates.shape[1], 0), vmin=0, vmax=1)
    ax.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    return _ring_axis(ax)


def plot_peaks(tuning: xr.DataArray, ax: Axes) -> Axes:
    """Draw where each cell of (time, stimulus, unit) fires most, with time running down."""
    peaks = (tuning.to_numpy().argmax(axis=1) + 0.5) * 360 / tuning.sizes["stimulus"]
    times = tuning["time"].to_numpy()
    for places, colour in zip(peaks.T, cycle(style.PALETTE)):
        ax.plot(places, times, ".", color=colour, markersize=2, markeredgewidth=0)
    ax.set_ylim(times[-1], times[0])
    ax.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    return _ring_axis(ax)


def plot_curves(before: np.ndarray, after: np.ndarray, ax: Axes) -> Axes:
    """Draw (stimulus, cell) tuning `after` over that `before`, in units of the earlier peak."""
    angles = (np.arange(len(before)) + 0.5) * 360 / len(before)
    peak = np.abs(before).max() or 1
    for old, new, colour in zip(before.T / peak, after.T / peak, cycle(style.PALETTE)):
        ax.plot(angles, old, ":", color=colour, linewidth=0.7)
        ax.plot(angles, new, color=colour)
    if ax.get_ylim()[1] > 3:
        ax.set_ylim(max(-3, ax.dataLim.y0 - 0.1), 3)
    return _ring_axis(ax)


def _ring_axis(ax: Axes) -> Axes:
    ax.set(xlim=(0, 360), xticks=_ANGLES, xlabel="θ (deg)")
    return ax
