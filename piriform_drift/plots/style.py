"""The look that all figures share, and the few helpers that every one of them needs."""

import logging
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from piriform_drift.analysis.summary import over_animals

# The palette of Okabe and Ito, which stays distinct under colour blindness.
BLUE, VERMILION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
PURPLE, SKY, BLACK, GREY = "#CC79A7", "#56B4E9", "#000000", "#999999"
PALETTE = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, BLACK, GREY)

#: Two columns of a journal page, in inches.
PAGE_WIDTH = 7.2

_STYLE = {
    "font.size": 7,
    "axes.titlesize": 7,
    "legend.fontsize": 6,
    "xtick.labelsize": 6,
    "ytick.labelsize": 6,
    "axes.linewidth": 0.6,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "xtick.major.size": 2.5,
    "ytick.major.size": 2.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": cycler(color=PALETTE),
    "lines.linewidth": 1.0,
    "lines.markersize": 3,
    "errorbar.capsize": 1.5,
    "legend.frameon": False,
    "legend.handlelength": 1.4,
    "image.cmap": "cividis",
    "image.interpolation": "nearest",
    "figure.dpi": 110,
    "savefig.dpi": 200,
    # TrueType keeps the PDF's text editable.
    "pdf.fonttype": 42,
    "text.usetex": False,
}


@contextmanager
def paper_style() -> Iterator[None]:
    """Give the figures that are made in a ``with`` block the look of the package's own.

    The style has 7-point text, thin lines, colours that suit colour-blind readers, and editable
    text in PDF files. Save a figure inside the block too, since some settings apply on saving.

    Yields
    ------
    None
        Matplotlib's earlier settings return when the block ends.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from piriform_drift.plots.style import paper_style
    >>> with paper_style():
    ...     ax = Figure().subplots()
    >>> ax.xaxis.label.get_fontsize(), ax.spines["top"].get_visible()
    (7.0, False)
    """
    with mpl.rc_context(_STYLE):  # type: ignore[arg-type]
        yield


def panels(
    layout: str, height: float, width: float = PAGE_WIDTH, **options: Any
) -> tuple[Figure, dict[str, Axes]]:
    """Return a figure and its axes, from a mosaic such as ``"aab;cde"``. Sizes are in inches.

    Panels named by a lower-case letter carry that letter; other names mark a panel's further axes.
    """
    figure = Figure(figsize=(width, height), layout="constrained")
    axes = figure.subplot_mosaic(layout, **options)
    for name, ax in axes.items():
        if name.islower():
            letter(ax, name)
    return figure, axes


def letter(ax: Axes, name: str, left: float = 24) -> None:
    place = {"xycoords": "axes fraction", "xytext": (-left, 5), "textcoords": "offset points"}
    ax.annotate(name, (0, 1), fontsize=9, fontweight="bold", **place)  # type: ignore[arg-type]


def plot_mean(ax: Axes, values: xr.DataArray, spread: str = "sd", **style: Any) -> Axes:
    """Draw a metric's mean over animals against its one coordinate, with error bars.

    Parameters
    ----------
    ax : matplotlib.axes.Axes
        The axes to draw on, which are returned.
    values : xarray.DataArray
        The metric in any unit, over ``animal`` and one other dimension. With one animal, or
        without that dimension, there are no error bars.
    spread : {"sd", "ci95"}
        Whether the error bars show the SD over animals or the 95% interval of the mean.
    **style
        Passed to `matplotlib.axes.Axes.errorbar`, such as ``color`` and ``label``.

    Examples
    --------
    >>> import xarray as xr
    >>> from matplotlib.figure import Figure
    >>> from piriform_drift.plots.style import plot_mean
    >>> angles = xr.DataArray([[4, 9], [6, 11]], {"animal": [0, 1], "day": [8, 16]})
    >>> plot_mean(Figure().subplots(), angles, color="red").lines[0].get_xydata().tolist()
    [[8.0, 5.0], [16.0, 10.0]]
    """
    statistics = over_animals(values)
    (dimension,) = statistics.mean.dims
    errors = statistics.sd if spread == "sd" else statistics.ci95
    style = {"marker": "o", "color": BLACK, "elinewidth": 0.7, **style}
    bars = errors if np.isfinite(errors).any() else None
    ax.errorbar(statistics.mean[dimension], statistics.mean, bars, **style)
    return ax


def sequence(count: int) -> Sequence[Any]:
    """Return colours for `count` ordered things, such as days."""
    return list(mpl.colormaps["viridis"](np.linspace(0, 0.88, count)))


def literal(text: object) -> str:
    """Keep a user's text from being read as mathematics, or hidden from a legend."""
    escaped = str(text).replace("$", r"\$")
    return "\u200a" + escaped if escaped.startswith("_") else escaped


def shortened(text: str, most: int) -> str:
    """Return a user's text as `literal` does, in at most `most` characters.

    The end is kept, since long names often differ only in a number there.

    >>> shortened("somatostatin12", 8)
    'somat…12'
    """
    return literal(text if len(text) <= most else f"{text[: most - 3]}…{text[-2:]}")


def unavailable(ax: Axes, why: str) -> Axes:
    """Fill a panel that these data cannot support with the reason."""
    ax.set_axis_off()
    ax.text(0.5, 0.5, why, ha="center", va="center", color=GREY, transform=ax.transAxes, wrap=True)
    return ax


def brian2tools() -> Any:
    """Import brian2tools, which is slow and noisy, at the moment of use."""
    root = logging.getLogger()
    hook, level, handlers = sys.excepthook, root.level, list(root.handlers)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import brian2tools

    # The import takes over error reports and turns on every library's logging.
    sys.excepthook, root.handlers = hook, handlers
    root.setLevel(level)
    return brian2tools
