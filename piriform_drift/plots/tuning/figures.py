"""Figures of populations with receptive fields, after Figs 4 to 6 and S2 of Qin et al. (2021)."""

from collections.abc import Iterator
from string import ascii_lowercase

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from piriform_drift.analysis.tuning_curves import Tuning, tunings
from piriform_drift.plots.drift_figure import rows_of_axes
from piriform_drift.plots.drift_panels import has
from piriform_drift.plots.plate import Plate
from piriform_drift.plots.style import PAGE_WIDTH, letter, literal
from piriform_drift.plots.tuning import field_panels as draw
from piriform_drift.plots.tuning import metric_panels
from piriform_drift.plots.tuning.metric_panels import plot_metrics

SPREAD = " Bands and error bars are SDs over animals."
_LENGTH = " L is the length of the track, ring or arena."


def lettered(*rows: list[float], height: float = 1.75) -> tuple[Figure, list[Axes]]:
    """Return a figure with rows of axes of these relative widths, lettered in reading order."""
    figure = Figure(figsize=(PAGE_WIDTH, height * len(rows)), layout="constrained")
    axes = [ax for row in rows_of_axes(figure, rows) for ax in row]
    for ax, name in zip(axes, ascii_lowercase, strict=False):
        letter(ax, name)
    return figure, axes


def tuning_plates(responses: xr.Dataset, metrics: xr.Dataset) -> Iterator[Plate]:
    """Draw the figures of receptive fields and their drift, for stimuli that have positions.

    Parameters
    ----------
    responses : xarray.Dataset
        Labelled responses, as `analysis.tuning.tuning_metrics` takes them. Panels of single units
        show the first animal.
    metrics : xarray.Dataset
        What `tuning_metrics` returned for these responses.

    Yields
    ------
    Plate
        ``fields``, and then ``field-drift`` if there are two or more days. Each has a ``name``, a
        ``caption`` and a matplotlib ``figure``, which is neither shown nor saved.

    Examples
    --------
    One day's responses give only the first figure.

    >>> import numpy as np
    >>> import xarray as xr
    >>> from piriform_drift.analysis.tuning import tuning_metrics
    >>> from piriform_drift.plots.tuning.figures import tuning_plates
    >>> responses = xr.Dataset({"response": (("stimulus", "unit"), np.eye(10))})
    >>> responses.coords["position"] = "stimulus", np.arange(10)
    >>> [plate.name for plate in tuning_plates(responses, tuning_metrics(responses))]
    ['fields']
    """
    tuning = next(tunings(responses))
    time = responses.attrs.get("time_unit", "day")
    yield _fields_plate(tuning, time)
    if len(tuning.days) > 1:
        yield _drift_plate(tuning, metrics, time)


def _fields_plate(tuning: Tuning, time: str) -> Plate:
    figure, (a, b, c, d, e, f, g, h) = lettered([1] * 4, [1] * 4)
    first, last = (literal(f"{time} {tuning.days[day]:g}") for day in (0, -1))
    if tuning.space.axes == 1:
        draw.plot_curves(tuning, a).set_title(first)
        for ax, day, order in ((b, 0, 0), (c, -1, 0), (d, -1, -1)):
            draw.plot_sorted_fields(tuning, day, order, ax)
            ax.set_title(
                (last if day else first) + (", same order" if day != order else ", sorted")
            )
        if d.images:
            draw.colour_bar(d.images[0], d, "response / peak")
        caption = (
            "(a) Tuning curves, five in colour. (b) Units with a field, sorted by their peak. (c) "
            "The same units at the end. (d) The units with a field at the end, sorted anew."
        )
    else:
        by_peak = np.argsort(-np.nan_to_num(tuning.peaks[0]))
        for ax, rank in zip((a, b, c), (0, len(by_peak) // 8, len(by_peak) // 4), strict=True):
            draw.plot_map(tuning, by_peak[rank], ax).set_title(
                f"peak {tuning.peaks[0, by_peak[rank]]:.2g}"
            )
        draw.plot_centroid_map(tuning, d).set_title(first)
        caption = (
            "(a-c) Three place fields, each scaled to its peak. (d) The centroids of all fields."
        )
    draw.plot_similarity(tuning, 0, e).set_title(first)
    draw.plot_similarity(tuning, -1, f).set_title(last)
    draw.colour_bar(f.images[0], f, "similarity")
    draw.plot_centroid_paths(tuning, g, time)
    draw.plot_intermittency(tuning, h, time)
    caption += (
        " (e, f) Similarity of the population's responses, relative to the diagonal of e. (g) "
        "Centroids of the most active units. (h) A typical unit's peak; silences are shaded. First "
        "animal."
    )
    return Plate("fields", caption + _LENGTH, figure)


def _drift_plate(tuning: Tuning, metrics: xr.Dataset, time: str) -> Plate:
    last_row = [[1.0, 1.0]] if tuning.space.axes == 1 else []
    figure, (a, b, c, d, e, f, g, h, *rest) = lettered([1] * 4, [1] * 4, *last_row)
    clock, lag = literal(time), literal(f"lag ({time}s)")
    plot_metrics(
        metrics,
        {"population_correlation": ""},
        a,
        xlabel=lag,
        ylabel="population correlation",
    )
    plot_metrics(
        metrics,
        {"similarity_correlation_by_time": ""},
        b,
        xlabel=clock,
        ylabel="correlation of similarity",
        ylim=(0, 1.05),
    )
    plot_metrics(
        metrics,
        {"active_fraction_by_time": ""},
        c,
        xlabel=clock,
        ylabel="active fraction",
        ylim=(0, 1.05),
    )
    metric_panels.plot_shift_density(metrics, d, time)
    plot_metrics(
        metrics, {"shift_by_lag": ""}, e, xlabel=lag, ylabel="mean shift (L)", ylim=(0, None)
    )
    if e.axison:
        e.axhline(random := float(metrics["shift_random"].mean()), color="black", linestyle="--")
        e.set_ylim(top=1.2 * max(random, float(metrics["shift_by_lag"].max())))
    draw.plot_amplitude(tuning, "activity", f, time)
    draw.plot_amplitude(tuning, "diffusion", g, time)
    draw.plot_silent_bouts(tuning, h, time)
    caption = (
        "(a) Population vectors at two times. (b) The similarity matrix against the first one. "
        "(c) Share of units with a field. (d, e) Shifts of centroids; dashed for unrelated fields. "
        "(f, g) Time active and diffusion constant of each unit, and (h) durations of silences, in "
        "the first animal."
    )
    if has(metrics, "tuning_kept") and rest:
        fates = {f"tuning_{fate}": fate for fate in ("kept", "switched", "lost")}
        plot_metrics(
            metrics, fates, rest[0], xlabel=lag, ylabel="share of tuned units", ylim=(0, 1)
        )
        plot_metrics(
            metrics,
            {"large_shift_fraction": ""},
            rest[1],
            xlabel=lag,
            ylabel="share of large shifts",
            ylim=(0, 1),
        )
        caption += " (i) What becomes of a unit's preferred trial type. (j) Peaks that move far."
    elif rest:
        gaps = {"gap_variability_by_time": "fields", "gap_variability_walkers_by_time": "walkers"}
        plot_metrics(metrics, gaps, rest[0], xlabel=clock, ylabel="CV² of gaps", ylim=(0, None))
        metric_panels.plot_shift_correlation(metrics, rest[1])
        caption += (
            " (i) Variability of the gaps between neighbouring centroids, and between "
            "independent walkers. (j) Correlation of two fields' shifts over "
            f"{float(metrics['shift_lag'].mean()):g} {time}s, beside independent nulls."
        )
    return Plate("field-drift", caption + SPREAD + _LENGTH, figure)
