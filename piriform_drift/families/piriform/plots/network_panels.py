"""Panels on the network's spikes, currents and weights, from the details of a run."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from piriform_drift.analysis.population import Population
from piriform_drift.families.piriform.plots.colours import population_colours
from piriform_drift.families.piriform.plots.units import in_usual_unit
from piriform_drift.plots.style import (
    BLACK,
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    VERMILION,
    brian2tools,
    sequence,
)

_NAMES = {"mitral": "mitral", "pyramidal": "pyr.", "ffin": "FFIN", "fbin": "FBIN"}


def _recorded(details: xr.Dataset) -> str:
    """Return the population that gave the responses."""
    return str(details.attrs.get("responses_of", "pyramidal"))


def spikes_of(details: xr.Dataset, population: str, day: float) -> tuple[np.ndarray, ...]:
    """Return the trials, cells and times (s since onset) of a day's spikes to the first odor."""
    code = details["population"].to_numpy().tolist().index(population)
    column = {
        name: details[f"spike_{name}"].to_numpy()
        for name in ("population", "day", "stimulus", "trial", "cell", "step")
    }
    mine = (column["population"] == code) & (column["day"] == day) & (column["stimulus"] == 0)
    return column["trial"][mine], column["cell"][mine], column["step"][mine] * details.attrs["dt"]


def _raster(rows: np.ndarray, times: np.ndarray, colour: object, ax: Axes, **style: object) -> None:
    tools = brian2tools()
    from brian2 import second

    if rows.size:
        tools.plot_raster(
            rows, times * second, second, axes=ax, color=colour, rasterized=True, **style
        )


def _mark_odor(details: xr.Dataset, ax: Axes) -> None:
    ax.axvspan(0, details.attrs["odor"], color=GREY, alpha=0.15, linewidth=0)
    ax.set_xlim(-details.attrs["baseline"], details.attrs["odor"] + details.attrs["after"])
    ax.set_xlabel("time from odor onset (s)")


def plot_network_raster(details: xr.Dataset, day: float, ax: Axes) -> Axes:
    """Draw the spikes of at most every tenth cell of each population in the day's first trial."""
    offset, ticks = 0, {}
    colours = population_colours(details["population"].to_numpy().tolist())
    for name, size in details["population_size"].to_series().items():
        colour = colours[str(name)]
        trials, cells, times = spikes_of(details, str(name), day)
        stride = max(10, size // 250)
        shown = (trials == 0) & (cells % stride == 0)
        # Small populations get more room than their share, so that their labels fit.
        stretch = max(1, 40 * stride / size)
        rows = offset + cells[shown] // stride * stretch
        _raster(rows, times[shown], colour, ax, markersize=1, markeredgewidth=0)
        ticks[offset + size / stride * stretch / 2] = _NAMES.get(str(name), str(name))
        offset += size / stride * stretch + 4
    _mark_odor(details, ax)
    ax.set(ylabel="", ylim=(0, offset), title=f"day {day:g}")
    ax.set_yticks(list(ticks), list(ticks.values()))
    return ax


def _rate(
    times: np.ndarray,
    count: int,
    details: xr.Dataset,
    width: float,
    colour: object,
    ax: Axes,
    **style: object,
) -> None:
    tools = brian2tools()
    from brian2 import Hz, second

    start, end = -details.attrs["baseline"], details.attrs["odor"] + details.attrs["after"]
    counts, edges = np.histogram(times, max(2, round((end - start) / width)), (start, end))
    rate = counts / count / np.diff(edges) * Hz
    tools.plot_rate(
        (edges[1:] + edges[:-1]) / 2 * second, rate, second, Hz, axes=ax, color=colour, **style
    )
    ax.set_ylabel("rate (Hz)")
    ax.update_datalim([(0, 0)])
    ax.autoscale_view()


def plot_population_rate(details: xr.Dataset, day: float, ax: Axes) -> Axes:
    """Draw the mean rate of the pyramidal cells during the day's first trial."""
    trials, _, times = spikes_of(details, "pyramidal", day)
    size = int(details["population_size"].sel(population="pyramidal"))
    _rate(times[trials == 0], size, details, 0.02, BLACK, ax, linewidth=0.6)
    _mark_odor(details, ax)
    return ax


def example_units(animal: Population) -> dict[str, int]:
    """Return the units with the clearest gained, lost and stable response to the first odor."""
    rates = np.nan_to_num(animal.rates(animal.mean)[:, 0])
    scores = {"gains": rates[-1] - 3 * rates[0].clip(0), "loses": rates[0] - 3 * rates[-1].clip(0)}
    scores["stable"] = rates.min(axis=0) - np.ptp(rates, axis=0)
    return {kind: int(animal.units[score.argmax()]) for kind, score in scores.items()}


def _example_days(details: xr.Dataset) -> np.ndarray:
    days = np.unique(details["spike_day"])
    days = np.intersect1d(days, details.attrs.get("test_days", days))  # Exposures can be kept too.
    return days[np.unique(np.linspace(0, len(days) - 1, 5).round().astype(int))]


def plot_unit_rates(details: xr.Dataset, unit: int, ax: Axes) -> Axes:
    """Draw one cell's trial-averaged rate around the first odor, on each day."""
    days = _example_days(details)
    for day, colour in zip(days, sequence(len(days)), strict=True):
        trials, cells, times = spikes_of(details, _recorded(details), day)
        repeats = trials.max(initial=0) + 1
        _rate(times[cells == unit], repeats, details, 0.5, colour, ax, label=f"day {day:g}")
    _mark_odor(details, ax)
    return ax


def plot_unit_raster(details: xr.Dataset, unit: int, ax: Axes) -> Axes:
    """Draw one cell's spikes in each trial of the first odor, with the days from top to bottom."""
    days, repeats = _example_days(details), int(details["spike_trial"].max()) + 1
    for k, (day, colour) in enumerate(zip(days, sequence(len(days)), strict=True)):
        trials, cells, times = spikes_of(details, _recorded(details), day)
        mine = cells == unit
        _raster(
            k * repeats + trials[mine], times[mine], colour, ax, markersize=1.5, markeredgewidth=0
        )
    _mark_odor(details, ax)
    ax.set(ylabel="day", ylim=(len(days) * repeats, -1))
    ax.set_yticks((np.arange(len(days)) + 0.5) * repeats, [f"{day:g}" for day in days])
    return ax


def plot_balance(details: xr.Dataset, ax: Axes) -> Axes:
    """Draw the mean input of some pyramidal cells in the second around the first odor's onset."""
    shown = details[["excitation", "inhibition"]].sel(time=slice(-0.25, 0.75))
    _, unit = in_usual_unit(shown["excitation"])
    shown = shown.map(lambda current: in_usual_unit(current)[0])
    ax.plot(shown["time"], shown["excitation"], color=BLUE, label="excitation")
    ax.plot(shown["time"], -shown["inhibition"], color=ORANGE, label="inhibition")
    ax.plot(
        shown["time"],
        shown["excitation"] - shown["inhibition"],
        color=BLACK,
        linewidth=0.5,
        label="sum",
    )
    ax.set(xlabel="time from odor onset (s)", ylabel=f"input ({unit})")
    ax.legend(ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1), borderaxespad=0, borderpad=0.2)
    return ax


def plot_weight_traces(details: xr.Dataset, ax: Axes) -> Axes:
    traces, unit = in_usual_unit(details["weight_trace"])
    ax.plot(traces["trace_day"], traces, color=GREY, linewidth=0.3, alpha=0.6)
    for trace, colour in zip(traces.T, (BLUE, VERMILION, GREEN), strict=False):
        ax.plot(traces["trace_day"], trace, color=colour)
    ax.set(xlabel="day", ylabel=f"weight ({unit})")
    return ax


def plot_weight_spread(details: xr.Dataset, ax: Axes) -> Axes:
    """Draw how the drift rule reshapes a Gaussian distribution of weights."""
    samples, unit = in_usual_unit(details["weight_sample"])
    edges = np.linspace(min(0, float(samples.min())), float(samples.quantile(0.999)) * 1.05, 50)
    for sample, colour in zip(samples, sequence(len(samples)), strict=True):
        density, _ = np.histogram(sample, edges, density=True)
        ax.plot(
            (edges[1:] + edges[:-1]) / 2,
            density,
            color=colour,
            label=f"day {int(sample['sample_day'])}",
        )
    ax.set(xlabel=f"weight ({unit})", ylabel=f"probability density (1/{unit})")
    ax.legend()
    return ax


def plot_weight_distribution(details: xr.Dataset, projection: str, ax: Axes) -> Axes:
    """Draw the first test day's weights on a logarithmic axis, with the lognormal that fits."""
    by_day, unit = in_usual_unit(details[f"{projection}_weight"])
    weights = by_day.to_numpy()[0]
    logs = np.log10(weights[weights > 0])
    ax.set(xlabel=f"log₁₀ weight ({unit})", ylabel="density", title=projection.replace("_", " → "))
    if logs.size > 1 and logs.std() > 1e-9:
        _, edges, _ = ax.hist(logs, 35, density=True, color=BLUE, alpha=0.7)
        z = (edges - logs.mean()) / logs.std()
        ax.plot(
            edges, np.exp(-(z**2) / 2) / logs.std() / np.sqrt(2 * np.pi), color=BLACK, linewidth=0.7
        )
    return ax


def plot_weight_changes(details: xr.Dataset, projection: str, ax: Axes) -> Axes:
    """Show which synapses in a corner of a projection grew or shrank from first to last test."""
    sources, targets = (details[f"{projection}_{end}"].to_numpy() for end in ("source", "target"))
    first, last = details[f"{projection}_weight"].to_numpy()[[0, -1]]
    grew, shrank = last > 1.5 * first, first > 1.5 * last
    # A replaced synapse's last weight is that of its successor.
    replaced = np.asarray(details.get(f"{projection}_replaced", np.zeros(len(first))), bool)
    kinds = {
        "grew": (grew & ~replaced, BLUE),
        "shrank": (shrank & ~replaced, VERMILION),
        "neither": (~grew & ~shrank & ~replaced, GREY),
        "replaced": (replaced, BLACK),
    }
    for label, (chosen, colour) in kinds.items():
        if (shown := chosen & (sources < 80) & (targets < 150)).any():
            style = {"marker": "s", "s": 3, "color": colour, "label": label}
            brian2tools().plot_synapses(sources[shown], targets[shown], axes=ax, **style)
    source, target = projection.split("_")
    ax.set(xlabel=f"{source} cell", ylabel=f"{target} cell")
    ax.locator_params(nbins=5)
    if ax.collections:
        ax.legend(
            ncols=2 if replaced.any() else 3,
            loc="lower center",
            bbox_to_anchor=(0.5, 0.98),
            handletextpad=0,
            columnspacing=0.5,
        )
    return ax
