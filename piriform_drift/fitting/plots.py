"""The figures of a fit."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from piriform_drift.fitting.changes import CHANGES
from piriform_drift.fitting.design import Design
from piriform_drift.fitting.fitted import FittedModel, ParameterEstimate
from piriform_drift.fitting.posterior import Posterior
from piriform_drift.fitting.ranking import SURE, ModelRanking
from piriform_drift.fitting.recovery import Recovery
from piriform_drift.fitting.recovery_plots import (
    CONFUSION,
    colours,
    parameter_axis,
    parameter_grid,
    plot_confusion,
)
from piriform_drift.fitting.rows import FROZEN
from piriform_drift.plots.plate import Plate
from piriform_drift.plots.style import BLACK, GREY, PAGE_WIDTH, letter, literal, panels

_DRAWS = 1000
_MARKERS = "os^D"
_LABELS = ("Loss of tuning", "Change of rates", "Change of baselines", "Change that both share")


def curves_plate(found: ModelRanking, design: Design) -> Plate:
    observed, lags = found.observed, design.intervals.typical
    kinds = np.flatnonzero(observed.known.any(axis=1))
    width = PAGE_WIDTH * min(len(kinds) + 1, 4) / 4
    figure, axes = panels("abcd"[: len(kinds)], 2.3, width)
    bands = {name: _band(each) for name, each in found.posteriors.items()}
    for ax, kind in zip(axes.values(), kinds, strict=True):
        known = observed.known[kind]
        for name, colour in colours(found.posteriors).items():
            low, middle, high = bands[name][:, kind, known]
            style = "--" if name in found.ruled_out else "-"
            marker = "_" if known.sum() == 1 else ""
            label = literal(name) + " (ruled out)" * (name in found.ruled_out)
            ax.plot(lags[known], middle, style, color=colour, marker=marker, ms=12, label=label)
            ax.fill_between(lags[known], low, high, color=colour, alpha=0.18, linewidth=0)
            if known.sum() == 1:
                ax.vlines(lags[known], low, high, color=colour, alpha=0.18, linewidth=12)
        errors = 1.96 * observed.errors[kind]
        ax.errorbar(lags, observed.changes[kind], errors, fmt="o", color=BLACK, label="recording")
        ax.axhline(0, color=GREY, linewidth=0.5)
        ax.set(xlabel="Interval (days)", ylabel=_LABELS[kind])
        ax.set_xlim(0, 1.06 * lags[-1])
    handles, labels = axes["a"].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=min(len(kinds) + 1, 4))
    caption = (
        "How much the recording changes between days, with 95% intervals, in units of the variance "
        "of its tuning. Each model's curves have bands that hold 90% of its posterior. They "
        "include what the fit puts down to mismatched cells, the days' states and brightness. A "
        "model's curves but those of tuning may each be off by a factor with an SD of 0.3, which "
        "is not drawn. Dashed lines mark models that are ruled out."
    )
    return Plate("curves", caption, figure)


def _band(posterior: Posterior) -> np.ndarray:
    """Return the 5%, 50% and 95% quantiles of the fitted changes, as (3, kind, interval)."""
    curves = posterior.curves[posterior.draw(_DRAWS)]
    return np.asarray(np.quantile(curves, [0.05, 0.5, 0.95], axis=0))


def posteriors_plate(models: Mapping[str, FittedModel]) -> Plate:
    figure, grid = parameter_grid([each.model.candidate for each in models.values()], 1.7)
    for (name, colour), axes in zip(colours(models).items(), grid, strict=True):
        model = models[name]
        for dimension, (ax, estimate) in enumerate(zip(axes, model.estimates, strict=True)):
            _plot_posterior(ax, model, dimension, estimate, colour)
            ax.set_title(literal(name) + ("" if model.posterior.fits else " (does not fit)"))
    caption = (
        "Each parameter's posterior over its whole range, if that model is true. The dot and the "
        "bar are the median and the 90% interval, and the dotted line is the prior. Crosses mark "
        "simulations that failed, if there are any."
    )
    return Plate("posteriors", caption, figure)


def _plot_posterior(
    ax: Axes, model: FittedModel, dimension: int, estimate: ParameterEstimate, colour: str
) -> None:
    prior, posterior = estimate.range, model.posterior
    positions = posterior.prediction.points[:, dimension]
    density, edges = np.histogram(positions, 64, (0, 1), density=True, weights=posterior.weights)
    size, top = prior.unit.size, density.max()
    ax.stairs(density, prior.value_at(edges) / size, fill=True, color=colour, alpha=0.6)
    ax.axhline(1, color=GREY, linestyle=":", linewidth=0.7)
    ax.plot(np.array([estimate.low, estimate.high]) / size, [1.1 * top] * 2, color=BLACK)
    ax.plot(estimate.median / size, 1.1 * top, "o", color=BLACK)
    if failed := [point[dimension] for point, _ in model.model.failures]:
        ax.plot(prior.value_at(failed) / size, [0] * len(failed), "x", color=BLACK, clip_on=False)
    ax.text(0.5, 0.98, estimate.caution, ha="center", va="top", transform=ax.transAxes, size=6)
    ax.set(ylim=(0, 1.4 * top), yticks=[], ylabel="Density")
    parameter_axis(ax, "x", prior)


def verdict_plate(
    found: ModelRanking, without_baseline: ModelRanking | None, recovery: Recovery
) -> Plate:
    names = [*found.posteriors, FROZEN]
    figure, axes = panels("ab", 1.3 + 0.3 * len(names), width_ratios=[1, 1.5])
    ax, fills = axes["a"], [*colours(found.posteriors).values(), GREY]
    shown = [found, without_baseline] if without_baseline else [found]
    height = 0.8 / len(shown)
    for number, each in enumerate(shown):
        shares = [*each.probabilities.values(), each.frozen_probability]
        places = np.arange(len(names)) + height * (number - (len(shown) - 1) / 2)
        bars = ax.barh(places, shares, height, color=fills, alpha=0.4 if number else 1)
        ax.bar_label(bars, [f"{share:.2f}" for share in shares], padding=2, size=6)
    ax.axvline(SURE, color=GREY, linestyle=":", linewidth=0.7, zorder=0)
    ax.set_yticks(range(len(names)), [literal(name) for name in names])
    ax.set(xlim=(0, 1.18), xticks=[0, 0.5, 1], xlabel="Probability")
    ax.invert_yaxis()
    plot_confusion(axes["b"], recovery)
    pale = " Pale bars are without the baselines." if without_baseline else ""
    caption = (
        f"a, The probability of each model and of a frozen code.{pale} A model is supported if it "
        f"passes the dotted line and fits, and ruled out below 0.01. b, {CONFUSION}"
    )
    return Plate("verdict", caption, figure)


def check_plate(models: Mapping[str, FittedModel]) -> Plate:
    columns = min(len(models), 3)
    rows = -(-len(models) // columns)
    figure = Figure(figsize=(PAGE_WIDTH * columns / 3, 2.2 * rows), layout="constrained")
    for number, (name, colour) in enumerate(colours(models).items()):
        ax, model = figure.add_subplot(rows, columns, number + 1), models[name]
        letter(ax, chr(ord("a") + number))
        prediction = model.prediction
        expected = 1 - prediction.values.reshape(len(CHANGES), -1)
        fresh = [each for each in model.checks if not isinstance(each, str)]
        for kind in np.flatnonzero(fresh[0].known.any(axis=1)) if fresh else ():
            x = np.where(fresh[0].known[kind], expected[kind], np.nan)
            sds = np.hypot(prediction.scales.reshape(expected.shape), fresh[0].errors)
            ax.errorbar(x, 0 * x, 2 * sds[kind], fmt="none", color=GREY, elinewidth=0.7)
            errors = np.concatenate([each.changes[kind] - x for each in fresh])
            ax.plot(
                np.tile(x, len(fresh)), errors, _MARKERS[kind], color=colour, label=CHANGES[kind]
            )
        ax.axhline(0, color=GREY, linewidth=0.5)
        ax.set(xlabel="Emulated change", ylabel="Simulated less emulated")
        ax.set_title(f"{literal(name)}: {'passed' if model.emulator_agrees else 'failed'}")
        if fresh:
            ax.margins(y=0.4)
            ax.legend(loc="upper center", ncols=2, columnspacing=0.5, handletextpad=0)
    caption = (
        "Fresh simulations at each model's fit, against what its emulator expected. Grey bars are "
        "two standard deviations of the error that the fit allows for."
    )
    return Plate("emulator-check", caption, figure)
