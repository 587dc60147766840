"""Rival mechanisms of drift side by side, with the three figures that are known of the mice."""

from collections.abc import Iterable, Mapping
from itertools import cycle
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from piriform_drift.analysis.summary import estimate_of, over_animals
from piriform_drift.plots.drift_panels import has
from piriform_drift.plots.plate import Plate
from piriform_drift.plots.style import BLACK, GREY, PALETTE, literal, panels, unavailable

_CAPTION = (
    "Rival mechanisms on the same animals. (a-c) Noise-corrected correlations between days: of "
    "each cell's tuning, of its mean response, and of its baseline. (d) Accuracy of the first "
    "day's classifier on 60 cells, and on all cells (dotted); the grey line is chance. (e) Cells "
    "that have responded to the same odors on every test day so far. (f) The paper's drift rate "
    "over the first 32 days. Stars are the mice of Schoonover et al. (2021): near chance in (d), "
    "and mean and SD in (e) and (f). Bands and bars of the models are 95% intervals. The "
    "parameters of turnover and excitability in the presets are chosen, not measured."
)
MICE_STYLE: dict[str, Any] = {"color": BLACK, "marker": "*", "markersize": 7, "linestyle": "none"}
_MARKERS = "os^Dv"


def rivals_plate(
    points: Mapping[str, xr.Dataset], mice: Mapping[str, tuple[float, float]]
) -> Plate:
    """Draw each model's metrics in `points` beside `mice`, which holds a mean and SD by metric."""
    figure, axes = panels("abc;def", 4.3)
    styles = styles_of(points)
    for label, metrics in points.items():
        style = styles[label]
        for panel, kind in zip("abc", ("tuning", "rate", "baseline"), strict=True):
            plot_curve(metrics, f"{kind}_correlation_by_interval", axes[panel], style)
        few = "decoding_by_day_subsampled"
        plot_curve(metrics, few if few in metrics else "decoding_by_day", axes["d"], style)
        dotted = {"color": style["color"], "linestyle": ":"}
        plot_curve(metrics, "decoding_by_day", axes["d"], dotted, band=False)
        plot_curve(metrics, "stable_units_by_day", axes["e"], style, factor=100)
    for panel, kind in zip("abc", ("tuning", "rate", "baseline"), strict=True):
        _finish(axes[panel], "interval (days)", f"{kind} correlation")
        axes[panel].set_ylim(min(0, axes[panel].get_ylim()[0]), 1.03)

    first = next(iter(points.values()))
    if has(first, "decoding_chance"):
        chance = float(first["decoding_chance"].mean())
        axes["d"].axhline(chance, color=GREY, linewidth=0.5, zorder=0)
        axes["d"].plot(32, chance, **MICE_STYLE)
    _finish(axes["d"], "days since the first test", "classifier accuracy")
    axes["d"].set_ylim(0, 1.03)
    if "decoding_by_day_subsampled" in first:
        lines = [Line2D([], [], color=GREY, linestyle=style) for style in ("-", ":")]
        place: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 0.96)}
        axes["d"].legend(lines, ["few cells", "all cells"], ncols=2, **place)
    if axes["e"].lines:
        axes["e"].errorbar(32, *mice["stable_units"], elinewidth=0.7, zorder=3, **MICE_STYLE)
    _finish(axes["e"], "days since the first test", "stable cells (%)")
    # The share soon becomes small, and may reach zero.
    axes["e"].set_yscale("symlog", linthresh=1)
    axes["e"].set_yticks([0, 1, 3, 10, 30, 100], ["0", "1", "3", "10", "30", "100"])
    axes["e"].set_ylim(0, 100)
    _plot_rates(points, styles, mice["drift_rate"], axes["f"])
    add_legend(figure, styles)
    return Plate("rivals", _CAPTION, figure)


def styles_of(labels: Iterable[str]) -> dict[str, dict[str, Any]]:
    """Give each model a colour and a marker. Black and grey are left to the mice and the guides."""
    colours = cycle(colour for colour in PALETTE if colour not in (BLACK, GREY))
    return {
        label: {"color": colour, "marker": marker, "markersize": 2.5}
        for label, colour, marker in zip(labels, colours, cycle(_MARKERS))
    }


def add_legend(figure: Figure, styles: Mapping[str, Mapping[str, Any]]) -> None:
    handles = [Line2D([], [], label=literal(label), **style) for label, style in styles.items()]
    handles.append(Line2D([], [], label="mice", **MICE_STYLE))
    figure.legend(handles=handles, loc="outside upper center", ncols=min(len(handles), 6))


def plot_curve(
    metrics: xr.Dataset,
    name: str,
    ax: Axes,
    style: Mapping[str, Any],
    factor: float = 1,
    band: bool = True,
) -> None:
    if not has(metrics, name):
        return
    mean, low, high = (factor * each for each in estimate_of(metrics, name))
    (dimension,) = mean.dims
    days = mean[dimension] - (mean[dimension][0] if dimension == "day" else 0)
    ax.plot(days, mean, **style)
    if band:
        ax.fill_between(days, low, high, color=style["color"], alpha=0.2, linewidth=0)


def _finish(ax: Axes, xlabel: str, ylabel: str) -> None:
    if not ax.lines:
        unavailable(ax, f"no {ylabel}:\nsee the notes")
    ax.set(xlabel=xlabel, ylabel=ylabel, xlim=(0, None))


def _plot_rates(
    points: Mapping[str, xr.Dataset],
    styles: Mapping[str, Mapping[str, Any]],
    mice: tuple[float, float],
    ax: Axes,
) -> None:
    name = "drift_rate_32_days"
    if not any(has(metrics, name) for metrics in points.values()):
        unavailable(ax, "needs tests on days\n0, 8, 16, 24 and 32")
        return
    for place, (label, metrics) in enumerate(points.items()):
        if has(metrics, name):
            mean, _, half = over_animals(metrics[name])
            style = {**styles[label], "markersize": 4}
            ax.errorbar(place, mean, np.nan_to_num(half), elinewidth=0.7, **style)
    ax.errorbar(len(points), *mice, elinewidth=0.7, **MICE_STYLE)
    ax.set(xticks=[], xlim=(-0.6, len(points) + 0.6), ylabel="drift rate (deg/day)")
    ax.set_ylim(min(0, ax.get_ylim()[0]), None)
