"""Figs 2-5 of Rule et al. (2020), with one column for each target."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from string import ascii_lowercase

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from piriform_drift.families.decoding.plots import panels
from piriform_drift.plots.plate import Plate
from piriform_drift.plots.style import PAGE_WIDTH, letter, literal

Panel = Callable[[Axes, xr.Dataset], Axes]
_ROW_HEIGHT = 1.65
_SPREAD = "Error bars and grey bands are SDs over animals, and grey lines are single animals."


def decoding_plates(found: xr.Dataset, label: str) -> Iterator[Plate]:
    """Draw Figs 2-5 of Rule et al. (2020) from the results of `families.decoding.survey.survey`.

    Parameters
    ----------
    found : xarray.Dataset
        One animal's survey, or several joined along ``animal``.
    label : str
        Where the activity came from. It heads every figure and every caption.

    Yields
    ------
    Plate
        Four figures, each drawn when it is asked for. A plate has a ``name``, a ``caption`` and a
        matplotlib ``figure``, which is neither shown nor saved.

    Examples
    --------
    >>> import numpy as np
    >>> import xarray as xr
    >>> from piriform_drift.families.decoding.plots.figures import decoding_plates
    >>> from piriform_drift.families.decoding.survey import Decoders, survey
    >>> day, trial, x = np.indices((2, 4, 5)).reshape(3, -1)
    >>> columns = {"day": day, "trial": trial, "x": x, "time": np.arange(40)}
    >>> traces = xr.Dataset({name: ("sample", values) for name, values in columns.items()})
    >>> traces["activity"] = ("sample", "unit"), np.column_stack([x, x**2])
    >>> quick = Decoders(folds=2, shuffles=1, constrained_repeats=1, scaling_draws=1)
    >>> plate = next(decoding_plates(survey(traces, quick, targets=["x"]), "Mouse 4"))
    >>> plate.name, plate.figure.get_suptitle()
    ('fig2-daily-decoders', 'Mouse 4')
    """
    first = found["target"].values[0]

    def plate(name: str, caption: str, rows: Sequence[Panel], last: Sequence[Panel] = ()) -> Plate:
        figure = _arrange(found, rows, last)
        figure.suptitle(literal(label), fontsize=8, fontweight="bold")
        return Plate(name, f"{label}. {caption} {_SPREAD}", figure)

    yield plate(
        "fig2-daily-decoders",
        "A linear decoder is fitted to each day, as in Fig. 2 of Rule et al. (2020). (a) The "
        "actual and decoded target in held-out trials of one animal. (b) The cross-validated mean "
        "absolute error (MAE). (c) The error of random sets of cells on the first day, with a "
        "qualitative extrapolation and its SD. (d) The error of the best cells, which are chosen "
        "one by one on each day. (e) The share of cells that are among the best on every day.",
        [
            panels.plot_example,
            panels.plot_daily_error,
            panels.plot_random_subsets,
            panels.plot_best_subsets,
            panels.plot_ranking_stability,
        ],
    )
    yield plate(
        "fig3-fixed-decoders",
        "Fixed weights are used across days, as in Fig. 3 of Rule et al. (2020). (a) The error of "
        "one day's decoder on other days. (b) The error of one concatenated decoder for all "
        "days, compared with daily decoders and with a control in which each day's cells are "
        "shuffled. (c) The rise of the error in (a), in per cent. (d) The concatenated decoder of "
        f"{first}, compared with the null model of random drift. (e) The R² to which the null "
        "model was matched, and the R² that it achieved.",
        [panels.plot_decay, panels.plot_decoders],
        [panels.plot_relative_decay, panels.plot_null, panels.plot_null_calibration],
    )
    yield plate(
        "fig4-constrained-decoders",
        "Weight changes are penalised and the direction of drift is measured, as in Fig. 4 of "
        "Rule et al. (2020) and its supplement. (a) The held-out error against the weight change, "
        "as the penalty on change falls. (b, c) The alignment of one day's drift with the "
        "directions of noise and of coding. Beside it are the 95th percentile for random drift, "
        "and the value between two halves of one day, in which nothing drifts. (d) The null model "
        f"of {first}, with drift confined to a subspace.",
        [panels.plot_constrained],
        [
            partial(panels.plot_alignment, direction="noise"),
            partial(panels.plot_alignment, direction="coding"),
            panels.plot_null_ranks,
        ],
    )
    yield plate(
        "fig5-online-learning",
        "A decoder learns online by the least-mean-squares (LMS) rule, as in Fig. 5 of Rule et "
        "al. (2020) and its supplements. (a) The actual and decoded target of one animal on the "
        "last day. (b) The errors of the first day's fixed decoder, the concatenated decoder and "
        "LMS. (c) The error after the first day against the weight change, for learning rates "
        "from zero upward. (d, e) The error and the weight change against the learning rate. (f) "
        f"The weight change that LMS needs to decode {first} as well as the concatenated decoder "
        "does from a quarter of the cells. Cases in which no rate achieves that are left out.",
        [panels.plot_readout_example, panels.plot_readouts, panels.plot_tradeoff],
        [panels.plot_lms_error, panels.plot_lms_change, panels.plot_scaling],
    )


def _arrange(found: xr.Dataset, rows: Sequence[Panel], last: Sequence[Panel]) -> Figure:
    """Repeat each of `rows` for every target, above one row that takes the whole survey."""
    targets, count = found["target"].values, len(rows) + bool(last)
    figure = Figure(figsize=(PAGE_WIDTH, _ROW_HEIGHT * count + 0.4), layout="constrained")
    grid = figure.add_gridspec(count, max(len(targets), len(last)))
    letters = iter(ascii_lowercase)
    for row, panel in enumerate(rows):
        for column, target in enumerate(targets):
            ax = panel(figure.add_subplot(grid[row, column]), found.sel(target=target))
            if not column:
                letter(ax, next(letters))
            if not row:
                ax.set_title(literal(target), pad=14 if ax.get_legend() else 6)
    for column, panel in enumerate(last):
        letter(panel(figure.add_subplot(grid[-1, column]), found), next(letters))
    return figure
