"""The figures of the three attractor protocols."""

import xarray as xr

from piriform_drift.analysis.pairs import evenly_chosen
from piriform_drift.errors import counted
from piriform_drift.families.attractor.plots import panels as draw
from piriform_drift.plots.plate import Plate
from piriform_drift.plots.style import BLUE, PAGE_WIDTH, panels, unavailable

_BARS = "Error bars are 95% intervals over animals."


def sliding(data: xr.Dataset, metrics: xr.Dataset) -> Plate:
    figure, ax = panels("abc;def", 4.2)
    for name, stage in zip("abc", data["stage"].to_numpy(), strict=True):
        draw.plot_trajectories(data["shift"].isel(animal=0).sel(stage=stage), stage, ax[name])
    for name in "bc":
        ax[name].sharey(ax["a"])
    draw.mark_stable(draw.plot_stages(metrics, "bump_drift", ax["d"]))
    draw.plot_settling(metrics, "bump_speed", ax["e"]).legend()
    draw.plot_settling(metrics, "rate_speed", ax["f"])
    caption = (
        "Bumps slide along their rings until the weights are corrected. (a-c) The position of "
        "every bump of the first animal under the uncorrected weights, after one correction at "
        "the idealized bumps, and after the iterated correction. (d) The mean distance that a "
        "bump slides in one trial. Dots are animals, and bumps below the dotted line count as "
        "stable. (e) The speed of the bump and (f) the mean squared change of the rates during a "
        f"trial (Agmon and Burak 2023, Supplementary Fig. 1). {_BARS}"
    )
    return Plate("sliding", caption, figure)


def landscapes(data: xr.Dataset, metrics: xr.Dataset, warm_start: bool) -> Plate:
    figure, ax = panels("abb;cdd;efg", 5.8)
    first = data.isel(animal=0)
    energies = {"uncorrected": first["energy_before"]}
    if warm_start:
        energies["warm start"] = first["energy"][0]
    early = len(energies)
    energies |= {f"round {k}": first["energy"][k] for k in range(1, data.sizes["round"])}
    labels = list(energies)
    for one, every, skip in (("a", "b", 0), ("c", "d", early), ("e", "f", len(labels) - 1)):
        shown = {label: energies[label] for label in labels[skip:]}
        if not shown:
            unavailable(ax[one], "no rounds of correction")
            unavailable(ax[every], "no rounds of correction")
            continue
        draw.plot_landscapes({k: e[:1] for k, e in shown.items()}, skip, len(labels), ax[one])
        draw.plot_landscapes(shown, skip, len(labels), ax[every])
    draw.plot_roughness(metrics, ax["g"])
    lines = ax["a"].get_legend_handles_labels()
    figure.legend(*lines, loc="outside upper center", ncols=min(len(labels), 8))
    caption = (
        "Each round of correction makes the energy flatter (Agmon and Burak 2023, Supplementary "
        "Fig. 3). The curves show the least energy of a bump that is held at each place, in the "
        "first animal. (a) The first map, and (b) all maps end to end. (c, d) The same curves "
        "from round 1 on. (e, f) The last round alone. (g) The SD of the energy over all places "
        "and maps. Grey lines are animals, and round 0 is the start of the iteration."
    )
    return Plate("landscapes", caption, figure)


def descent(data: xr.Dataset) -> Plate:
    figure, ax = panels("ab", 2.2, PAGE_WIDTH * 0.7)
    first = data.isel(animal=0)
    draw.plot_descent(first["descent_shift"], ax["a"])
    draw.plot_sections(first["energy_section"], ax["b"])
    caption = (
        "Constrained descent finds a minimum of the energy without moving the bump (Agmon and "
        "Burak 2023, Supplementary Fig. 2). (a) The same bumps descend the uncorrected energy "
        "twice, once with their centre held in place and once free to move. (b) The corrected "
        "energy around one minimum, along the ring and in random directions that do not move the "
        "centre. A slight slope remains along the ring, because the energies are made equal only "
        "at the cells' own places."
    )
    return Plate("descent", caption, figure)


def load(metrics: xr.Dataset) -> Plate:
    figure, ax = panels("ab;cd", 4.4, PAGE_WIDTH * 0.8)
    draw.plot_two_readouts(metrics, ax["a"])
    figure.legend(*ax["a"].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    for name, measure in zip("bcd", ("bump_score", "stable_fraction", "rate_change"), strict=True):
        draw.plot_against_maps(metrics, measure, ax[name])
    caption = (
        "As more maps are stored, bumps first slide further and then lose their shape. (a) The "
        "distance that a bump slides, with its place read from the bump score or from the phase "
        "of the population vector (Agmon and Burak 2023, Supplementary Fig. 4). Below the dotted "
        "line, bumps count as stable and the axis is linear. (b) The bump score at the end of a "
        "trial. (c) The share of stable bumps. (d) The squared change of the rates over a trial, "
        f"summed over cells. {_BARS}"
    )
    return Plate("load", caption, figure)


def settling(metrics: xr.Dataset, loads: list[int]) -> Plate:
    shown = [loads[k] for k in evenly_chosen(len(loads), 4)]
    top, bottom = "abcd"[: len(shown)], "abcdefgh"[len(shown) : 2 * len(shown)]
    figure, ax = panels(f"{top};{bottom}", 3.6, PAGE_WIDTH * max(len(shown), 1.5) / 4)
    for upper, lower, maps in zip(top, bottom, shown, strict=True):
        draw.plot_settling(metrics.sel(maps=maps), "bump_speed", ax[upper])
        draw.plot_settling(metrics.sel(maps=maps), "rate_speed", ax[lower])
        ax[upper].set_title(counted(maps, "map"))
    ax["a"].legend()
    caption = (
        "Activity settles within seconds (Agmon and Burak 2023, Supplementary Fig. 1). The top "
        "row shows the speed of the bump. The bottom row shows the mean squared change of the "
        f"rates between successive samples. {_BARS}"
    )
    return Plate("settling", caption, figure)


def days(metrics: xr.Dataset) -> Plate:
    figure, ax = panels("ab;cd", 4.2, PAGE_WIDTH * 0.8)
    measures = ("bump_drift", "stable_fraction", "roughness", "bump_score")
    for name, measure in zip("abcd", measures, strict=True):
        draw.plot_against_days(metrics, measure, ax[name])
    uncorrected = float(metrics["bump_drift_uncorrected"].mean())
    ax["a"].axhline(uncorrected, color=BLUE, linestyle="--", label="never corrected")
    draw.mark_stable(ax["a"]).legend(loc="best")
    caption = (
        "The weights are corrected once, and then fluctuate by the drift rule. (a) The distance "
        "that a bump slides within one trial. Bumps below the dotted line count as stable. (b) "
        "The share of stable bumps. (c) The SD of the energy of the states that were minima on "
        f"day 0. (d) The bump score at the end of a trial. {_BARS}"
    )
    return Plate("days", caption, figure)
