"""Figs S2f and S4 of Morales et al. (2024)."""

import xarray as xr

from piriform_drift.plots.conditions import INTERVALS, condition_styles, plot_conditions
from piriform_drift.plots.plate import Plate
from piriform_drift.plots.style import (
    BLACK,
    GREY,
    panels,
    plot_mean,
)


def interval_plate(metrics: xr.Dataset) -> Plate:
    figure, axes = panels("f", 2.3, 3.4)
    rates = metrics["drift_rate_by_exposure_interval"].dropna("animal", how="all")
    axes["f"].plot(rates["exposure_interval"], rates.T, color=GREY, linewidth=0.4)
    plot_mean(axes["f"], rates, "ci95", color=BLACK)
    axes["f"].set(xlabel="days between exposures", ylabel="drift rate (deg/day)")
    axes["f"].set_ylim(bottom=min(0, axes["f"].get_ylim()[0]))
    caption = (
        "Drift of familiar odors. Test days come on top of the exposures. Grey lines are single "
        f"networks. {INTERVALS}"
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
        f"frozen cohort no weight changes after day 0. Dots are animals. {INTERVALS}"
    )
    return Plate("figS4-alignment", caption, figure)
