"""The networks that have closed forms, after Figs 2, 3, S1 and S3 of Qin et al. (2021)."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from piriform_drift.analysis.tuning_curves import tunings
from piriform_drift.analysis.walks import slope_through_origin
from piriform_drift.plots.plate import Plate
from piriform_drift.plots.style import (
    BLACK,
    BLUE,
    GREY,
    PALETTE,
    VERMILION,
    plot_mean,
    sequence,
    unavailable,
)
from piriform_drift.plots.tuning.field_panels import colour_bar, plot_centroid_paths
from piriform_drift.plots.tuning.figures import SPREAD, lettered
from piriform_drift.plots.tuning.metric_panels import plot_band

_DIFFUSION = "D (rad²/step)"
_NETWORKS = {"degenerate": "all-to-all M", "triangular": "triangular M", "sanger": "Sanger's rule"}


def plot_against_theory(measured: xr.DataArray, theory: xr.DataArray, rates: str, ax: Axes) -> Axes:
    """Draw diffusion against the noise: a series for each learning rate along `rates`."""
    for rate, colour, marker in zip(measured[rates].to_numpy(), PALETTE, "os^vDP*X", strict=False):
        plot_mean(
            ax,
            measured.sel({rates: rate}),
            color=colour,
            marker=marker,
            linestyle="",
            label=f"η = {rate:g}",
        )
        line = theory.sel({rates: rate})
        ax.plot(line["sigma"], line.where(line > 0), color=colour)
    ax.set(xlabel="noise σ", ylabel=_DIFFUSION, yscale="log")
    ax.legend()
    return ax


def plot_components(rates: xr.DataArray, ax: Axes) -> Axes:
    """Draw each cell's response (day, unit) to one stimulus."""
    ax.plot(rates["day"], rates, linewidth=0.6)
    ax.set(xlabel="step", ylabel="response of each cell")
    ax.locator_params(axis="x", nbins=2)
    return ax


def plot_squared_angle(angles: xr.DataArray, ax: Axes) -> Axes:
    lags = angles["lag"].to_numpy()
    ax.plot(lags, angles.transpose("lag", "animal"), color=GREY, linewidth=0.5)
    slope = slope_through_origin(lags, angles.mean("animal").to_numpy())
    ax.plot([0, lags[-1]], [0, slope * lags[-1]], "--", color=BLACK)
    ax.set(xlabel="lag (steps)", ylabel="squared angle (rad²)")
    return ax


def plot_spectra(metrics: xr.Dataset, ax: Axes) -> Axes:
    if not (metrics["spectra_theory"] > 0).any():
        return unavailable(ax, "needs spectra and noise")
    measured = metrics["spectra_diffusion"].assign_coords(
        spectrum=metrics["spectra_theory"].to_numpy()
    )
    plot_mean(ax, measured, color=BLUE, linestyle="")
    ax.plot(*[[0, 1.05 * float(metrics["spectra_theory"].max())]] * 2, color=BLUE)
    ax.set(xlabel="Eq. 5 (rad²/step)", ylabel=_DIFFUSION, xlim=(0, None), ylim=(0, None))
    return ax


def subspace_plate(data: xr.Dataset, metrics: xr.Dataset) -> Plate:
    figure, (a, b, c, d, e, f, g, h, i, j) = lettered([1] * 3, [1] * 4, [1] * 3)
    rates = data["response"].isel(animal=0, trial=0, window=0)
    plot_band(a, data["example_error"], color=BLUE, linewidth=0.5)
    a.set(xlabel="step", ylabel="subspace error", ylim=(0, None))
    plot_components(rates.isel(stimulus=0), b)
    plot_band(c, metrics["similarity_change_by_time"], color=BLUE, linewidth=0.5)
    c.set(xlabel="step", ylabel="change of similarity", ylim=(0, None))
    for ax in (a, c):
        ax.locator_params(axis="x", nbins=2)
    ends = rates[[0, -1]].to_numpy()
    matrices = ends @ ends.swapaxes(1, 2)
    limit = np.abs(matrices).max()
    for ax, matrix, cloud, colour, day in zip(
        (d, e), matrices, ends, (BLUE, VERMILION), rates["day"][[0, -1]].to_numpy(), strict=True
    ):
        image = ax.imshow(matrix, cmap="RdBu_r", vmin=-limit, vmax=limit, aspect="auto")
        ax.set(xlabel="stimulus", ylabel="stimulus", title=f"step {day}")
        g.scatter(cloud[:, 0], cloud[:, 1], s=6, color=colour, linewidths=0)
    colour_bar(image, e, "similarity")
    path = rates.isel(stimulus=0).to_numpy()
    f.scatter(path[:, 0], path[:, 1], c=rates["day"], s=2, cmap="viridis", linewidths=0)
    turn = np.linspace(0, 2 * np.pi, 100)
    radius = np.median(np.linalg.norm(path, axis=1))
    f.plot(radius * np.cos(turn), radius * np.sin(turn), color=GREY, linewidth=0.5)
    for ax in (f, g):
        ax.set(xlabel="cell 1", ylabel="cell 2")
        ax.set_aspect("equal", "datalim")
    plot_squared_angle(metrics["squared_angle"], h)
    plot_against_theory(metrics["diffusion_grid"], metrics["theory"], "eta", i)
    plot_spectra(metrics, j)
    caption = (
        "(a) The error of the learned projection onto the principal subspace. (b) Each cell's "
        "response to one stimulus. (c) The relative change of the similarity matrix. (d, e) That "
        "matrix at the start and the end. (f) The response in (b) moves at random on a sphere, "
        "with time running from dark to light. (g) The responses to all probe stimuli at the "
        "start (blue) and the end (orange). (h) The squared angle by which the code rotates in "
        "each animal, with a fitted line. (i) The rotational diffusion constant against the "
        "noise. (j) The same constant for inputs with other eigenvalue spectra, at the slow "
        "learning rate. Lines in (i) and (j) are Eq. 5 of Qin et al. (2021)."
    )
    return Plate("subspace", caption + SPREAD, figure)


def controls_plate(data: xr.Dataset) -> Plate:
    figure, axes = lettered([1] * 3, [1] * 3)
    for (network, title), upper, lower in zip(_NETWORKS.items(), axes, axes[3:], strict=False):
        own = data.sel(network=network).isel(animal=0)
        plot_components(own["example"], upper).set_title(title)
        plot_components(abs(own["cosine"]), lower).set(ylabel="alignment, |cosine|", ylim=(0, 1.05))
    caption = (
        "(a-c) Each cell's response to one stimulus, in three networks with the same noise. The "
        "first network has many equally good solutions, and the other two have only one. (d-f) "
        "The alignment of each cell's filter with its eigenvector. All panels show the first "
        "animal."
    )
    return Plate("controls", caption, figure)


def single_field_plate(data: xr.Dataset, metrics: xr.Dataset) -> Plate:
    figure, (a, b, c, d) = lettered([1] * 4, height=1.9)
    tuning = next(tunings(data))
    for day, colour in zip(
        np.linspace(0, len(tuning.days) - 1, 3).astype(int), sequence(3), strict=True
    ):
        a.plot(data["position"] / (2 * np.pi), tuning.curves[day, :, 0], color=colour)
    a.set(xlabel="position (L)", ylabel="response")
    plot_centroid_paths(next(tunings(data.isel(day=slice(101)))), b, "step")
    plot_mean(c, metrics["diffusion_by_eta"], color=BLUE, linestyle="")
    c.plot(metrics["eta"], metrics["theory_by_eta"], color=BLUE)
    c.set(xlabel="learning rate η", ylabel=_DIFFUSION, xscale="log", yscale="log")
    plot_against_theory(metrics["diffusion_by_sigma"], metrics["theory_by_sigma"], "noise_eta", d)
    caption = (
        "(a) The field at the start, middle and end of a run, from dark to light. (b) The field's "
        "centroid, where L is the ring's circumference. (c) Its diffusion constant against the "
        "learning rate, without noise. (d) Its diffusion constant against the noise. Lines are "
        "Eq. 9 of Qin et al. (2021)."
    )
    return Plate("single-field", caption + SPREAD, figure)
