"""Figs 4, S2 and S4 of Morales et al. (2024): conditions side by side."""

from collections.abc import Iterator, Mapping
from itertools import cycle
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from piriform_drift.analysis.conditions import conditions
from piriform_drift.analysis.population import populations
from piriform_drift.analysis.summary import over_animals
from piriform_drift.plots.drift_figure import rows_of_axes
from piriform_drift.plots.drift_panels import has, plot_cumulative, plot_rate_pairs, time_axis
from piriform_drift.plots.plate import Plate
from piriform_drift.plots.style import (
    BLACK,
    GREY,
    PAGE_WIDTH,
    PALETTE,
    letter,
    literal,
    panels,
    plot_mean,
)

_INTERVALS = "Error bars are 95% intervals of the mean over animals."


def condition_styles(metrics: xr.Dataset) -> dict[str, dict[str, Any]]:
    """A colour for each group of odors, and a line and a marker for each cohort."""
    names = list(conditions(metrics))
    groups = len(set(metrics["group"].to_numpy()))
    looks = cycle(zip(("-", "--", ":", "-."), "os^D", strict=True))
    styles = {}
    for start, (line, marker) in zip(range(0, len(names), groups), looks, strict=False):
        for k, name in enumerate(names[start : start + groups]):
            colour = PALETTE[(k if groups > 1 else start) % len(PALETTE)]
            styles[name] = {"color": colour, "linestyle": line, "marker": marker}
    return styles


def plot_conditions(
    values: xr.DataArray, styles: Mapping[str, Mapping[str, Any]], label: str, ax: Axes
) -> Axes:
    """Each condition's mean with its 95% interval, beside the single animals."""
    mean, _, half = over_animals(values)
    for place, (name, style) in enumerate(styles.items()):
        animals = values.sel(condition=name).dropna("animal")
        ax.plot(
            np.full(animals.size, place - 0.15),
            animals,
            ".",
            color=style["color"],
            alpha=0.4,
            markeredgewidth=0,
            markersize=5,
        )
        ax.errorbar(
            place,
            mean[place],
            half[place].fillna(0),
            color=style["color"],
            marker=style["marker"],
            markersize=4,
        )
    ax.set_xticks(range(len(styles)), [literal(name).replace(" ", "\n", 1) for name in styles])
    if len(styles) > 5:
        ax.tick_params(axis="x", rotation=90)
    ax.set(ylabel=label, xlim=(-0.6, len(styles) - 0.4))
    ax.set_ylim(bottom=min(0, ax.get_ylim()[0]))
    return ax


def cohort_plates(
    data: xr.Dataset, metrics: xr.Dataset, published: Mapping[str, tuple[float, float, float]]
) -> Iterator[Plate]:
    """`published` holds the paper's mean and interval, by condition."""
    if not has(metrics, "drift_rate_by_condition"):
        return
    styles, members = condition_styles(metrics), conditions(metrics)
    figure, axes = panels("bc", 2.4, 6)
    for name, style in styles.items():
        rates = metrics["stimulus_drift_rate"].where(members[name]).to_numpy()
        plot_cumulative(
            rates,
            axes["b"],
            color=style["color"],
            linestyle=style["linestyle"],
            label=literal(name),
        )
    axes["b"].set_xlabel("drift rate (deg/day)")
    axes["b"].legend(loc="lower right")
    plot_conditions(metrics["drift_rate_by_condition"], styles, "drift rate (deg/day)", axes["c"])
    marked = [name for name in published if name in styles]
    for name in marked:
        mean, low, high = published[name]
        label = "paper's model" if name == marked[0] else None
        axes["c"].errorbar(
            list(styles).index(name) + 0.2,
            mean,
            [[mean - low], [high - mean]],
            color=GREY,
            marker="D",
            linestyle="none",
            label=label,
        )
    if marked:
        axes["c"].legend(loc="lower right")
    caption = f"(b) Drift rates of single odors. (c) Their means; dots are animals. {_INTERVALS}"
    yield Plate("fig4-cohorts", caption, figure)

    caption = (
        "(b) Responses of 100 odor-unit pairs for each group of the first cohort, on the first "
        "test day and on later ones. (c) Correlation and (d) corrected angle between days. "
        f"(e) Distance from the first day's trials, relative to that between its group's "
        f"odors. {_INTERVALS}"
    )
    yield Plate("figS2-learning", caption, _supplement(data, metrics, styles))


def _supplement(data: xr.Dataset, metrics: xr.Dataset, styles: dict[str, dict[str, Any]]) -> Figure:
    figure = Figure(figsize=(PAGE_WIDTH, 3.9), layout="constrained")
    later = np.unique(np.linspace(0, data.sizes["day"] - 1, 5).round().astype(int))[1:]
    scatters, curves = rows_of_axes(figure, [[1] * len(later), [1] * 3])
    for name, ax in zip("bcde", [scatters[0], *curves], strict=True):
        letter(ax, name)
    groups = len(set(data["group"].to_numpy()))
    for name, member in list(conditions(metrics).items())[:groups]:
        chosen = member.transpose("animal", "stimulus").to_numpy()
        animals = populations(data.isel(animal=chosen.any(axis=1)))
        rates = np.concatenate(
            [each.rates(each.mean)[:, chosen.any(axis=0)] for each in animals], axis=2
        )
        for day, ax in zip(later, scatters, strict=True):
            plot_rate_pairs(rates[0], rates[day], ax, most=100, colour=styles[name]["color"])
            first, last = (f"day {float(data['day'][k]):g} (Hz)" for k in (0, day))
            ax.set(xlabel=first, ylabel=last)
    labels = {
        "correlation": "correlation",
        "angle": "corrected angle (deg)",
        "distance": "relative distance",
    }
    for ax, (key, label) in zip(curves, labels.items(), strict=True):
        values = metrics[f"{key}_by_condition"]
        for name, style in styles.items():
            plot_mean(ax, values.sel(condition=name), "ci95", label=literal(name), **style)
        time_axis(ax, values, "day")
        ax.set_ylabel(label)
    entries = curves[0].get_legend_handles_labels()
    figure.legend(*entries, loc="outside lower center", ncols=min(len(styles), 6), handlelength=3)
    return figure


def interval_plate(metrics: xr.Dataset) -> Plate:
    figure, axes = panels("f", 2.3, 3.4)
    rates = metrics["drift_rate_by_exposure_interval"].dropna("animal", how="all")
    axes["f"].plot(rates["exposure_interval"], rates.T, color=GREY, linewidth=0.4)
    plot_mean(axes["f"], rates, "ci95", color=BLACK)
    axes["f"].set(xlabel="days between exposures", ylabel="drift rate (deg/day)")
    axes["f"].set_ylim(bottom=min(0, axes["f"].get_ylim()[0]))
    caption = (
        "Drift of familiar odors. Test days come on top of the exposures. Grey lines are single "
        f"networks. {_INTERVALS}"
    )
    return Plate("figS2f-interval", caption, figure)


def alignment_plate(metrics: xr.Dataset) -> Plate:
    figure, axes = panels("b", 2.4, 3.6)
    values = metrics["noise_alignment_by_condition"]
    plot_conditions(values, condition_styles(metrics), "alignment with noise, ρ", axes["b"])
    axes["b"].axhline(0, color=BLACK, linestyle=":", linewidth=0.7, label="random direction")
    axes["b"].set_ylim(bottom=axes["b"].get_ylim()[0] - 0.01)
    axes["b"].legend(loc="lower right", borderaxespad=1.2)
    caption = (
        "Alignment of each trial's change between days with the first day's noise (Eq. 43). In the "
        f"frozen cohort no weight changes after day 0. Dots are animals. {_INTERVALS}"
    )
    return Plate("figS4-alignment", caption, figure)
