"""The figures of fits to surrogate recordings, and the axes that all figures of fits share."""

from collections.abc import Iterable, Sequence
from itertools import cycle
from string import ascii_lowercase

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from piriform_drift.fitting.candidates import Candidate
from piriform_drift.fitting.ranges import Range
from piriform_drift.fitting.recovery import UNDECIDED, Recovery
from piriform_drift.plots.plate import Plate
from piriform_drift.plots.style import BLACK, GREY, PAGE_WIDTH, PALETTE, letter, literal

CONFUSION = (
    "The verdicts on surrogate recordings of this size and noise, with parameters from anywhere "
    "in the true model's ranges. They follow the emulators, and so are a best case."
)


def colours(names: Iterable[str]) -> dict[str, str]:
    """Give each model a colour other than the recording's black and the frozen code's grey."""
    return dict(zip(names, cycle(each for each in PALETTE if each not in (BLACK, GREY))))


def parameter_grid(
    candidates: Sequence[Candidate], height: float
) -> tuple[Figure, list[list[Axes]]]:
    """Make a column of axes for each model and a row for each range, `height` inches high."""
    rows, columns = max(len(each.ranges) for each in candidates), len(candidates)
    size = PAGE_WIDTH / 3 * columns, height * rows
    figure, letters = Figure(figsize=size, layout="constrained"), cycle(ascii_lowercase)
    grid = [
        [
            figure.add_subplot(rows, columns, row * columns + column + 1)
            for row in range(len(candidate.ranges))
        ]
        for column, candidate in enumerate(candidates)
    ]
    for ax in (ax for column in grid for ax in column):
        letter(ax, next(letters))
    return figure, grid


def parameter_axis(ax: Axes, which: str, prior: Range, label: str = "") -> None:
    """Make the axis "x" or "y" span a range, in the range's own unit."""
    ends = np.array([prior.low, prior.high]) / prior.unit.size
    unit = f" ({prior.unit.text})" if prior.unit.text else ""
    scale = "log" if prior.logarithmic else "linear"
    text = literal((label or prior.key.removeprefix("model.")) + unit)
    ax.set(**{f"{which}scale": scale, f"{which}lim": ends, f"{which}label": text})
    if prior.logarithmic:
        axis, span = getattr(ax, f"{which}axis"), prior.high / prior.low
        steps = ticker.LogLocator(subs=(1, 2, 5) if span < 300 else (1,))
        axis.set_major_locator(steps if span > 4 else ticker.MaxNLocator(4))
        axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        axis.set_minor_formatter(ticker.NullFormatter())


def plot_confusion(ax: Axes, recovery: Recovery) -> Axes:
    names = [literal(name) for name in recovery.attempts]
    shares = np.array([recovery.shares(name) for name in recovery.attempts])
    ax.imshow(shares, cmap="Blues", vmin=0, vmax=1, aspect="auto")
    for (row, column), share in np.ndenumerate(shares):
        colour = "white" if share > 0.55 else BLACK
        ax.text(column, row, f"{share:.0%}", ha="center", va="center", color=colour, size=6)
    ax.axvline(len(names) - 0.5, color=GREY, linewidth=0.6)
    ax.set_xticks(range(shares.shape[1]), [*names, *UNDECIDED], rotation=30, ha="right")
    ax.set_yticks(range(len(names)), names)
    ax.set(xlabel="Verdict", ylabel="True model")
    return ax


def confusion_plate(recovery: Recovery) -> Plate:
    size = 0.65 * PAGE_WIDTH, 1.2 + 0.35 * len(recovery.attempts)
    figure = Figure(figsize=size, layout="constrained")
    plot_confusion(figure.subplots(), recovery)
    return Plate("confusion", CONFUSION, figure)


def precision_plate(recovery: Recovery) -> Plate:
    figure, grid = parameter_grid(recovery.candidates, 2.1)
    by_name = colours(recovery.attempts)
    for candidate, axes in zip(recovery.candidates, grid, strict=True):
        for dimension, (ax, prior) in enumerate(zip(axes, candidate.ranges, strict=True)):
            truth, low, median, high = recovery.estimates(candidate, dimension) / prior.unit.size
            colour = by_name[candidate.name]
            ends = np.array([prior.low, prior.high]) / prior.unit.size
            ax.plot(ends, ends, color=GREY, linewidth=0.6)
            ax.vlines(truth, low, high, color=colour, alpha=0.35, linewidth=0.7)
            ax.plot(truth, median, "o", color=colour, markersize=2, clip_on=False)
            parameter_axis(ax, "x", prior, f"True {prior.key.removeprefix('model.')}")
            parameter_axis(ax, "y", prior, "Fitted")
            ax.set_title(literal(candidate.name))
    caption = (
        "The fitted against the true parameters of those recordings, when the true model is "
        "fitted. Dots are medians, and bars are 90% intervals."
    )
    return Plate("precision", caption, figure)
