"""Fig. S3 of Morales et al. (2024)."""

from typing import Any

import numpy as np
import xarray as xr

from piriform_drift.plots.plate import Plate
from piriform_drift.plots.style import BLACK, BLUE, GREEN, GREY, ORANGE, panels, plot_mean


def toy_plate(data: xr.Dataset, metrics: xr.Dataset) -> Plate:
    figure, axes = panels("abc", 2.3)
    starts = data["x_start"].to_numpy()[[0, -1]]
    for x, colour in zip(starts, (BLUE, ORANGE), strict=True):
        for learns, alpha in ((0, 0.3), (1, 1)):
            path = data["example"].isel(animal=0).sel(x_start=x, learning=learns)
            style: dict[str, Any] = {"color": colour, "alpha": alpha, "linewidth": 0.4}
            axes["a"].plot(*path.T, **style)
            axes["a"].plot(
                *path[0],
                "s",
                *path[-1],
                "*",
                color=colour,
                markeredgecolor=BLACK,
                markeredgewidth=0.4,
                markersize=6,
                zorder=3,
            )
            label = f"start {x:g}, {'learning' if learns else 'none'}"
            axes["b"].plot(path["presentation"], abs(path[:, 0]), label=label, **style)
    axes["a"].axvline(0, color=GREEN, linestyle="--")
    axes["a"].set(xlabel="x", ylabel="y")
    axes["b"].set(xlabel="presentations", ylabel="distance from x = 0")
    axes["b"].set_ylim(0, 1.45 * axes["b"].get_ylim()[1])
    for line in axes["b"].legend(loc="upper left").get_lines():
        line.set_linewidth(1.2)

    marks = np.unique(np.geomspace(2, data.sizes["presentation"], 14).astype(int))
    for learns, colour, label in ((0, GREY, "no learning"), (1, GREEN, "learning")):
        chosen = {"x_start": starts[-1], "learning": learns}
        moved = data["squared_displacement"].sel(axis="x", presentation=marks).sel(chosen)
        plot_mean(axes["c"], moved, color=colour, linestyle="none", label=label)
        if "eq_41" in metrics:
            theory = metrics["eq_41"].sel(chosen)[1:]
            axes["c"].plot(
                theory["presentation"],
                theory,
                color=BLACK,
                linewidth=0.6,
                label="Eq. 41" if learns else None,
            )
    axes["c"].set(
        xscale="log", yscale="log", xlabel="presentations", ylabel="squared displacement along x"
    )
    axes["c"].legend()
    caption = (
        "(a) One random walk from each starting point, with learning (dark) and without it "
        "(pale), under the same noise. Squares mark the starts and stars the ends. Learning pulls "
        "towards the dashed line. (b) The distance of these walks from that line. (c) The "
        f"squared displacement, averaged over all walks from x = {starts[-1]:g} and compared with "
        "Eq. 41 of Morales et al. (2024). Error bars are SDs over batches of walks."
    )
    return Plate("figS3-toy", caption, figure)
