"""Loewenstein's process beside the GMR that Morales et al. (2024) map it to."""

import numpy as np
import xarray as xr

from piriform_drift.plots.plate import Plate
from piriform_drift.plots.style import BLUE, ORANGE, panels, plot_mean


def mapping_plate(data: xr.Dataset) -> Plate:
    figure, axes = panels("ab", 2.2, 5.4)
    low, high = data["log_size"].quantile([0.0005, 0.9995]).to_numpy()
    edges = np.linspace(low, high, 50).tolist()
    for name, colour in zip(data["process"].to_numpy(), (BLUE, ORANGE), strict=True):
        process = data.sel(process=name)
        logs = process["log_size"].to_numpy().ravel()
        axes["a"].hist(logs, edges, density=True, histtype="step", color=colour)
        plot_mean(axes["b"], process["correlation"], color=colour, label=name)
    axes["a"].set(xlabel="ln of size", ylabel="probability density")
    axes["b"].set(xlabel="interval (days)", ylabel="correlation of ln size", ylim=(0, 1.05))
    axes["b"].legend()
    caption = (
        "Loewenstein's process on one timescale, and the GMR process with the parameters of "
        "Eqs. 33-35. (a) Stationary distributions. (b) Correlation over time."
    )
    return Plate("spine-mapping", caption, figure)
