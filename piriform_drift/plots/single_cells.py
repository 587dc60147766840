"""What drift papers show of single cells: sorted maps, example cells, and their measures."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from piriform_drift.analysis.noise_correction import recorded_days
from piriform_drift.analysis.normalised_tuning import tuning_curves
from piriform_drift.analysis.pairs import evenly_chosen
from piriform_drift.analysis.population import FEWEST_SHARED, complete, mean_over, unit_labels
from piriform_drift.analysis.shuffle_test import is_tuned
from piriform_drift.analysis.summary import quiet
from piriform_drift.plots.drift_figure import rows_of_axes
from piriform_drift.plots.drift_panels import has, plot_course
from piriform_drift.plots.plate import Plate
from piriform_drift.plots.style import BLUE, GREY, PAGE_WIDTH, letter, literal, shortened

_MOST_ANIMALS, _MOST_DAYS, _MOST_ROWS, _MOST_DOTS = 2, 8, 1000, 2000
_EXAMPLES = (0.05, 0.23, 0.41, 0.59, 0.77, 0.95)
_MAPS = (
    "Tuning on each day, with the cells sorted by their best stimulus on the first. The cells were "
    "chosen and sorted on that day's odd trials, and only even trials are shown, so a diagonal is "
    "not made by the sorting. A panel holds those of the cells that were recorded on its day. Each "
    "row runs from its least response (dark) to its greatest."
)
_CELLS = (
    "(a) Mean responses of six cells, each on its own scale for all days; white is not recorded. "
    "Of the reliable cells that were followed longest, they span the drift index from its 5th "
    "percentile to its 95th. (b) Each cell's tuning correlation between halves of the trials, "
    "within a day and between days. (c) The tuning-curve and ensemble rate correlations of Geva "
    "et al. (2023). (d) The drift index of Marks and Goard (2021), and the share of tuned cells "
    "that later fail the shuffle test. None of these is corrected for noise. Error bars are SDs "
    "over animals."
)


def _stimulus_label(data: xr.Dataset) -> str:
    if data.sizes["stimulus"] == 1:
        return "window"
    return str(data.attrs.get("stimulus_axis", "stimulus"))


def sorted_maps(rates: np.ndarray) -> np.ndarray:
    """Return (day, cell, stimulus): even trials, in the order of the first day's odd trials.

    `rates` are (day, stimulus, trial, unit). If enough cells are tuned, only those are given.
    """
    is_odd = (np.cumsum(np.isfinite(rates).any(axis=3), axis=2) % 2 == 1)[..., None]
    held_out = np.where(is_odd[0], rates[0], np.nan)
    curves = mean_over(held_out, 1)
    cells = np.flatnonzero(is_tuned(held_out) == 1)
    if len(cells) < FEWEST_SHARED:
        cells = np.flatnonzero(np.isfinite(curves).any(axis=0))
    cells = cells[evenly_chosen(len(cells), _MOST_ROWS)]
    cells = cells[np.argsort(np.nanargmax(curves[:, cells], axis=0), kind="stable")]
    return mean_over(rates[..., cells], 2, ~is_odd).swapaxes(1, 2)


def _plot_map(curves: np.ndarray, ax: Axes) -> None:
    curves = curves[np.isfinite(curves).any(axis=1)]
    if not curves.size:
        ax.set_axis_off()
        return
    above = curves - np.nanmin(curves, axis=1, keepdims=True)
    scaled = above / np.maximum(np.nanmax(above, axis=1, keepdims=True), np.finfo(float).tiny)
    ax.imshow(
        scaled,
        aspect="auto",
        vmin=0,
        vmax=1,
        interpolation="antialiased",
        extent=(0.5, curves.shape[1] + 0.5, len(curves), 0),
    )
    ax.set_yticks([len(curves)])
    ax.xaxis.set_major_locator(MaxNLocator(2, integer=True))


def _maps_plate(data: xr.Dataset, animals: np.ndarray, time: str) -> Plate:
    shown = [recorded_days(data.isel(animal=k)) for k in animals[:_MOST_ANIMALS]]
    days = [
        np.unique(np.linspace(0, each.sizes["day"] - 1, _MOST_DAYS).round().astype(int))
        for each in shown
    ]
    width = min(PAGE_WIDTH, 0.6 + 1.3 * max(map(len, days)))
    figure = Figure(figsize=(width, 1.75 * len(shown)), layout="constrained")
    rows = rows_of_axes(figure, [[1] * len(each) for each in days])
    for animal, chosen, axes in zip(shown, days, rows, strict=True):
        some = animal.isel(day=chosen)
        for day, curves, ax in zip(
            some["day"].values, sorted_maps(tuning_curves(some)), axes, strict=True
        ):
            _plot_map(curves, ax)
            ax.set_title(literal(f"{time} {day:g}"))
        axes[0].set_ylabel(f"cells of {shortened(f'animal {animal.animal.item()}', 20)}")
        axes[0].figure.supxlabel(literal(_stimulus_label(data)), fontsize="medium")
    more = f" The first {len(shown)} animals are shown." * (len(animals) > len(shown))
    return Plate("tuning-maps", _MAPS + more, figure)


def example_cells(data: xr.Dataset, metrics: xr.Dataset) -> list[tuple[int, int]]:
    """Return the (animal, unit) positions of cells that span the drift index. No eye picks them."""
    index, reliability = (metrics[f"cell_{k}"].to_numpy() for k in ("drift_index", "reliability"))
    seen = np.isfinite(data["response"].to_numpy()).any(axis=(2, 3, 4)).sum(axis=1)
    cells = np.flatnonzero(np.isfinite(index + reliability))
    for values, share in ((seen, 0.5), (reliability, 0.75)):
        own = values.ravel()[cells]
        cells = cells[own >= np.quantile(own, share)] if len(cells) > 4 * len(_EXAMPLES) else cells
    ordered = cells[np.argsort(index.ravel()[cells], kind="stable")]
    chosen = dict.fromkeys(ordered[(np.array(_EXAMPLES) * len(ordered)).astype(int)].tolist())
    return [divmod(cell, index.shape[1]) for cell in chosen]


def _plot_example(data: xr.Dataset, animal: int, unit: int, ax: Axes) -> None:
    own = recorded_days(data.isel(animal=animal))
    curves, days = mean_over(tuning_curves(own.isel(unit=[unit]))[..., 0], 2), own["day"].to_numpy()
    ax.imshow(curves, aspect="auto", extent=(0.5, curves.shape[1] + 0.5, len(days) - 0.5, -0.5))
    ticks = evenly_chosen(len(days), _MOST_DAYS)
    ax.set_yticks(ticks, [f"{day:.4g}" for day in days[ticks]])
    ax.xaxis.set_major_locator(MaxNLocator(3, integer=True))
    prefix = f"{own['animal'].item()}:" * (data.sizes["animal"] > 1)
    ax.set_title(shortened(f"{prefix}{unit_labels(data)[animal, unit]}", 18))


def _cells_plate(data: xr.Dataset, metrics: xr.Dataset, time: str) -> Plate:
    figure = Figure(figsize=(PAGE_WIDTH, 3.5), layout="constrained")
    cells = example_cells(data, metrics)
    examples, (scatter, geva, others) = rows_of_axes(figure, [[1] * len(cells), [1] * 3])
    for cell, ax in zip(cells, examples, strict=True):
        _plot_example(data, *cell, ax)
    examples[0].set_ylabel(literal(time))
    examples[0].figure.supxlabel(literal(_stimulus_label(data)), fontsize="medium")
    within, between = (metrics[f"cell_{k}_days"].to_numpy().ravel() for k in ("within", "between"))
    some = np.flatnonzero(np.isfinite(within + between))
    some = some[evenly_chosen(len(some), _MOST_DOTS)]
    scatter.scatter(within[some], between[some], s=3, color=BLUE, alpha=0.5, linewidths=0)
    scatter.axline((0, 0), slope=1, color=GREY, linestyle="--", linewidth=0.6)
    scatter.set(xlabel=literal(f"correlation within a {time}"), ylabel=literal(f"between {time}s"))
    for ax, label, curves in (
        (
            geva,
            "correlation",
            {
                "tuning_curve_correlation": "tuning curves",
                "ensemble_rate_correlation": "ensemble rates",
            },
        ),
        (others, "index or share", {"drift_index": "drift index", "tuned_turnover": "turnover"}),
    ):
        plot_course(metrics, {f"{k}_by_interval": v for k, v in curves.items()}, label, ax, time)
        ax.set_ylim(min(0, ax.get_ylim()[0]), 1.05)
    for ax, name in zip([examples[0], scatter, geva, others], "abcd", strict=True):
        letter(ax, name)
    return Plate("single-cells", _CELLS, figure)


def single_cell_plates(responses: xr.Dataset, metrics: xr.Dataset) -> Iterator[Plate]:
    """Draw the sorted maps and the example cells, if any cell can be followed across days."""
    if not has(metrics, "cell_drift_index"):
        return
    data, time = complete(responses), responses.attrs.get("time_unit", "day")
    with quiet():
        animals = np.flatnonzero(metrics["cell_drift_index"].notnull().any("cell"))
        plates = [_maps_plate(data, animals, time), _cells_plate(data, metrics, time)]
    yield from plates
