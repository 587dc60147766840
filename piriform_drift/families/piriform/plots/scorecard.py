"""Mechanisms of drift against each finding of Schoonover et al. (2021)."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from piriform_drift.analysis.summary import over_animals
from piriform_drift.families.piriform.plots.rivals import (
    MICE_STYLE,
    add_legend,
    plot_curve,
    styles_of,
)
from piriform_drift.plots.drift_panels import has
from piriform_drift.plots.plate import Plate
from piriform_drift.plots.style import (
    BLACK,
    BLUE,
    GREY,
    PAGE_WIDTH,
    VERMILION,
    letter,
    literal,
    unavailable,
)
from piriform_drift.reports.claims import AGREES, DEPARTS, INCONCLUSIVE, Claim
from piriform_drift.reports.verdict_grid import WORDS, VerdictGrid

_CAPTION = (
    "Mechanisms of drift against the findings of Schoonover et al. (2021), on the same animals. "
    "(a) The paper's drift rate. (b) Accuracy of the first day's classifier on 60 cells; the grey "
    "line is chance. (c) How much slower trained odors drift than unfamiliar ones: under daily "
    "exposure, after it has stopped, and after fear conditioning. (d) Stable cells: for all odors, "
    "and for one odor under both readings of the published share. (e) Two predictions for daily "
    "exposure, against naive twins. (f) The verdicts. Stars are the mice, with their SD. Dashed "
    "lines are our thresholds. Bands and bars of the models are 95% intervals. The parameters of "
    "turnover, tagging, excitability and conditioning are chosen, not measured."
)
_SLOWING = {
    "slowing_daily": "daily\nexposure",
    "slowing_halted": "exposure\nstopped",
    "slowing_conditioned": "fear\nconditioning",
}
_STABLE = {
    "naive_stable_units": "all odors",
    "naive_stable_pairs": "one odor,\nof all cells",
    "naive_stable_pairs_of_responsive": "one odor, of\nfirst responders",
}
_PREDICTED = {
    "response_growth": "familiar\nresponses\nlarger",
    "slowing_of_other_odors": "other\nodors\nslower",
}
_THRESHOLD: dict[str, Any] = {"color": GREY, "linestyle": "--", "linewidth": 0.6, "zorder": 0}
_VERDICTS: dict[str, dict[str, Any]] = {
    AGREES: {"marker": "o", "color": BLUE},
    INCONCLUSIVE: {"marker": "o", "color": GREY, "markerfacecolor": "white"},
    DEPARTS: {"marker": "x", "color": VERMILION},
}
# The share of a place on the x axis over which the models are spread.
_SPREAD = 0.6


def scorecard_plate(
    points: Mapping[str, xr.Dataset],
    claims: Mapping[str, Sequence[Claim]],
    mice: Mapping[str, tuple[float, float]],
    margin: float,
) -> Plate:
    """Draw each model's metrics and claims. `margin` is the least slowing that counts."""
    figure = Figure(figsize=(PAGE_WIDTH, 4.8), layout="constrained")
    rows = figure.add_gridspec(2, 1, height_ratios=[1, 1.2])
    top, bottom = figure.add_subfigure(rows[0]), figure.add_subfigure(rows[1])
    axes = top.subplot_mosaic("abc", width_ratios=[0.8, 1.4, 1.8])
    axes |= bottom.subplot_mosaic("def", width_ratios=[2, 1.15, 1.05])
    for name in "abcde":
        letter(axes[name], name)
    letter(axes["f"], "f", left=140)  # Beyond the names of the findings.
    styles = styles_of(points)

    _plot_means(points, {"naive_drift_rate": ""}, "drift rate (deg/day)", axes["a"])
    axes["a"].errorbar(_SPREAD * 0.75, *mice["drift_rate"], elinewidth=0.7, **MICE_STYLE)
    axes["a"].set(xlim=(-0.45, 0.6), ylim=(min(0, axes["a"].get_ylim()[0]), None), xticks=[])

    for label, metrics in points.items():
        plot_curve(metrics, "naive_decoding_by_day", axes["b"], styles[label])
    if has(first := next(iter(points.values())), "decoding_chance"):
        chance = float(first["decoding_chance"].mean())
        axes["b"].axhline(chance, color=GREY, linewidth=0.5, zorder=0)
        axes["b"].axhline(2 * chance, **_THRESHOLD)
        axes["b"].plot(32, chance, **MICE_STYLE)
        axes["b"].set_xticks(first["day"] - first["day"][0])
    axes["b"].set(xlabel="days since the first test", ylabel="classifier accuracy", ylim=(0, 1.03))

    _plot_means(points, _SLOWING, "slowing of drift (%)", axes["c"], zero=True)
    if axes["c"].axison:
        axes["c"].axhline(margin, **_THRESHOLD)

    shown = _plot_means(points, _STABLE, "stable cells (%)", axes["d"], factor=100)
    for place, name in enumerate(shown):
        published = mice["stable_units" if name.endswith("units") else "stable_pairs"]
        axes["d"].errorbar(place + _SPREAD * 0.72, *published, elinewidth=0.7, **MICE_STYLE)
    # The shares span three orders of magnitude, and may be zero.
    axes["d"].set_yscale("symlog", linthresh=1, linscale=0.5)
    axes["d"].set_yticks([0, 1, 3, 10, 30, 100], ["0", "1", "3", "10", "30", "100"])
    axes["d"].set_ylim(-0.1, 100)

    _plot_means(points, _PREDICTED, "against naive twins (%)", axes["e"], zero=True)
    _plot_verdicts(VerdictGrid(claims), axes["f"])
    add_legend(figure, styles)
    return Plate("scorecard", _CAPTION, figure)


def _plot_means(
    points: Mapping[str, xr.Dataset],
    labels: Mapping[str, str],
    ylabel: str,
    ax: Axes,
    factor: float = 1,
    zero: bool = False,
) -> list[str]:
    """Draw each model's mean of these metrics side by side, and return those that any has."""
    names = [name for name in labels if any(has(each, name) for each in points.values())]
    if not names:
        unavailable(ax, "needs other cohorts,\nor more trials")
        return []
    offsets = _SPREAD * (np.arange(len(points)) - (len(points) - 1) / 2) / len(points)
    for (label, style), offset in zip(styles_of(points).items(), offsets, strict=True):
        for place, name in enumerate(names):
            if has(points[label], name):
                mean, _, half = (factor * each for each in over_animals(points[label][name]))
                own: dict[str, Any] = style | {"markersize": 3.5, "elinewidth": 0.7}
                ax.errorbar(place + offset, mean, np.nan_to_num(half), **own)
    if zero:
        ax.axhline(0, color=BLACK, linewidth=0.5, zorder=0)
    ax.set_xticks(range(len(names)), [labels[name] for name in names])
    ax.set(xlim=(-0.5, len(names) - 0.45), ylabel=ylabel)
    ax.tick_params(axis="x", length=0)
    return names


def _plot_verdicts(grid: VerdictGrid, ax: Axes) -> None:
    if not (rows := grid.rows()):
        unavailable(ax, "no finding\nis judged")
        return
    for verdict, style in _VERDICTS.items():
        places = [
            (column, row)
            for row, (_, own) in enumerate(rows)
            for column, claim in enumerate(own)
            if claim and claim.verdict == verdict
        ]
        x, y = np.reshape(places, (-1, 2)).T
        ax.plot(x, y, linestyle="none", markersize=4.5, label=WORDS[verdict], **style)
    ax.set_yticks(range(len(rows)), [claim.name for claim, _ in rows])
    labels = map(literal, grid.models)
    ax.set_xticks(range(len(grid.models)), labels, rotation=35, ha="right", rotation_mode="anchor")
    ax.set(xlim=(-0.6, len(grid.models) - 0.4), ylim=(len(rows) - 0.4, -0.6))
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    tight = {"columnspacing": 0.8, "handletextpad": 0.2, "borderpad": 0}
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, **tight)
