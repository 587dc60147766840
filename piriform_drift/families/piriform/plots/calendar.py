"""The days and the trial of a protocol (after Figs 1c and 4a of Morales et al. 2024).

Both panels take these parameters, and return their `ax`:

model : PiriformModel
    The ``model`` of a plan, such as `show` returns and a result holds.
protocol : OdorProtocol
    The plan's ``protocol``.
ax : matplotlib.axes.Axes
    The axes to draw on.

Examples
--------
>>> from matplotlib.figure import Figure
>>> import piriform_drift as drift
>>> from piriform_drift.families.piriform.plots.calendar import plot_calendar
>>> plan = drift.show("schoonover", settings={"test_days": [0, 3]})
>>> (tests,) = plot_calendar(plan.model, plan.protocol, Figure().subplots()).lines
>>> tests.get_label(), tests.get_xydata().tolist()
('test', [[0.0, 0.0], [3.0, 0.0]])
"""

import textwrap
from collections import defaultdict
from itertools import cycle, pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.ticker import MaxNLocator

from piriform_drift.errors import counted
from piriform_drift.families.piriform.model.settings import PiriformModel
from piriform_drift.families.piriform.studies import schedule
from piriform_drift.families.piriform.studies.design import active_rules, interventions_of
from piriform_drift.families.piriform.studies.schedule import OdorProtocol
from piriform_drift.families.piriform.studies.signal_levels import odors_with
from piriform_drift.plots.style import (
    BLACK,
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    SKY,
    VERMILION,
    shortened,
)

#: Further rows would be too thin to read.
MOST_ROWS = 32
_SESSIONS: dict[str, dict[str, Any]] = {
    "test": {"marker": "o", "markersize": 4, "color": BLACK},
    "test with STDP": {"marker": "s", "markersize": 4, "color": VERMILION},
    "exposure with STDP": {"marker": "|", "markersize": 6, "color": VERMILION},
    "exposure": {"marker": "|", "markersize": 6, "color": BLACK},
    "exposure without effect": {"marker": "|", "markersize": 4, "color": GREY},
}
_INTERVENTIONS = (BLUE, GREEN, PURPLE, ORANGE, SKY, BLACK)
_SIGNALS = (ORANGE, PURPLE, VERMILION, BLACK)
_BURN_IN, _DRIFT = "#EEEEEE", "#DCEBF5"

Points = dict[str, list[tuple[float, float]]]


def plot_calendar(model: PiriformModel, protocol: OdorProtocol, ax: Axes) -> Axes:
    """Draw the tests, exposures, signals and interventions of each cohort and group of odors.

    The days of drift are shaded, unless the model has nothing that drifts. A long burn-in runs off
    the left edge. At most 32 rows are shown. Days are on the x axis, the rows are numbered from 0
    at the top, and the legend stands to the right of the axes.
    """
    rules = {rule for each in active_rules(model, protocol).values() for rule in each}
    groups, odors = schedule.groups_of(protocol), schedule.all_odors(protocol)
    sessions: Points = defaultdict(list)
    changes: Points = defaultdict(list)
    remembers = model.remembers_sessions()
    signals: Points = defaultdict(list)
    burn_in, drift, first = [], [], protocol.test_days[0]
    for number, (name, cohort) in enumerate(schedule.cohorts_of(protocol).items()):
        if (top := number * len(groups)) >= MOST_ROWS:
            break
        calendar, rows = schedule.sessions(protocol, cohort), (top - 0.4, top + len(groups) - 0.6)
        for session in calendar:
            present = {odors[k].group for k in session.odors}
            for row, (group, settings) in enumerate(groups.items(), top):
                if group in present:
                    is_test = session.is_test and settings.is_tested
                    kind = _kind(is_test, session.stdp and "STDP" in rules, remembers)
                    sessions[kind].append((session.day, row))
            for signal, pulses in protocol.signals.items():
                given = {
                    odors[k].group for p in pulses for k in odors_with(p, protocol, name, session)
                }
                signals[signal] += [
                    (session.day, top + k) for k, g in enumerate(groups) if g in given
                ]
        for day, words in interventions_of(protocol, cohort).items():
            changes[words].append((day, rows[0]))
            first = min(first, day)
        first = min(first, calendar[0].day)
        burn_in.append(_box(calendar[0].day - protocol.burn_in, calendar[0].day, *rows))
        drift += [_box(start, end, *rows) for start, end in _drifting(calendar)]

    drifts = bool(rules & {"drift", "turnover"} or model.excitabilities())
    if drifts:
        if protocol.burn_in:
            _shade(burn_in, _BURN_IN, f"burn-in, {counted(protocol.burn_in, 'day')}", ax)
        if drift:
            _shade(drift, _DRIFT, "drift", ax)
    for kind, style in _SESSIONS.items():
        _dots(sessions[kind], kind, ax, **style)
    for place, ((signal, points), colour) in enumerate(zip(signals.items(), cycle(_SIGNALS))):
        below = [(day, row + 0.27 + 0.1 * (place % 2)) for day, row in points]
        style = {"marker": "_", "markersize": 5, "markeredgewidth": 1.5, "color": colour}
        _dots(below, shortened(signal, 20), ax, **style)
    if len(changes) > len(_INTERVENTIONS):
        changes = {"intervention": [point for points in changes.values() for point in points]}
    for (words, points), colour in zip(changes.items(), _INTERVENTIONS, strict=False):
        _dots(
            points,
            textwrap.shorten(words, 38, placeholder=" …"),
            ax,
            marker="v",
            markersize=4.5,
            color=colour,
        )
    _label_rows(protocol, ax)
    _label_days(protocol.test_days, first, protocol.burn_in if drifts else 0, ax)
    ax.legend(loc="upper left", bbox_to_anchor=(1.01, 1), borderaxespad=0)
    return ax


def _kind(is_test: bool, learns: bool, remembers: bool) -> str:
    if is_test:
        return "test with STDP" if learns else "test"
    if learns:
        return "exposure with STDP"
    return "exposure" if remembers else "exposure without effect"


def _drifting(calendar: list[schedule.OdorSession]) -> list[list[float]]:
    """Return the first and last day of each unbroken stretch of drift."""
    stretches: list[list[float]] = []
    for session, following in pairwise(calendar):
        if session.drifts and stretches and stretches[-1][1] == session.day:
            stretches[-1][1] = following.day
        elif session.drifts:
            stretches.append([session.day, following.day])
    return stretches


def _box(left: float, right: float, top: float, bottom: float) -> np.ndarray:
    return np.array([(left, top), (right, top), (right, bottom), (left, bottom)])


def _shade(boxes: list[np.ndarray], colour: str, label: str, ax: Axes) -> None:
    ax.add_collection(PolyCollection(boxes, facecolors=colour, linewidths=0, label=label))


def _dots(points: list[tuple[float, float]], label: str, ax: Axes, **style: Any) -> None:
    if points:
        ax.plot(*np.transpose(points), linestyle="none", label=label, **style)


def _label_rows(protocol: OdorProtocol, ax: Axes) -> None:
    labels = []
    for cohort in schedule.cohorts_of(protocol):
        for name, group in schedule.groups_of(protocol).items():
            count = group.odors or protocol.odors
            odors = f"{count} {shortened(name, 12)}" if protocol.groups else counted(count, "odor")
            odors += ", redrawn" * group.redrawn
            labels.append(f"{shortened(cohort, 12)}: {odors}" if cohort else odors)
    if len(labels) > MOST_ROWS:
        ax.set_title(f"the first {MOST_ROWS} of {len(labels)} rows")
    shown = labels[:MOST_ROWS]
    ax.set_yticks(range(len(shown)), shown)
    ax.set_ylim(len(shown) - 0.45, -0.7)
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)


def _label_days(days: list[float], first: float, burn_in: float, ax: Axes) -> None:
    span = days[-1] - first or 1
    ax.set_xlim(first - max(min(burn_in, span / 6), span / 40), days[-1] + span / 40)
    ticks = sorted({first, *days})
    if np.diff(ticks).min(initial=span) >= span / 16:
        ax.set_xticks(ticks)
    else:
        ax.xaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 4, 5, 10]))
    ax.set_xlabel("day")


def plot_trial(model: PiriformModel, protocol: OdorProtocol, ax: Axes) -> Axes:
    """Draw one trial: the odor, the inhalations, the windows that count spikes, and the signals.

    The model's bulb sets the breaths. The x axis is in seconds since the odor's onset.
    """
    trial, bulb = protocol.trial, model.bulb
    breaths = np.arange(0, trial.odor * (1 - 1e-9), bulb.breath)
    rows = {
        "odor": ([(0.0, trial.odor)], GREY),
        "inhalations": ([(t, min(bulb.inhalation, trial.odor - t)) for t in breaths], GREEN),
        "baseline": ([(-trial.baseline, trial.baseline)], SKY),
        "response\nwindows": (
            [(k * trial.window, trial.window) for k in range(trial.windows)],
            BLUE,
        ),
    }
    for (signal, pulses), colour in zip(protocol.signals.items(), cycle(_SIGNALS)):
        times = [pulse.times(trial) for pulse in pulses]
        of_cells = f"\n({shortened(pulses[0].target, 10)})" if pulses[0].target else ""
        rows[shortened(signal, 12) + of_cells] = [(a, b - a) for a, b in times], colour
    for row, (label, (spans, colour)) in enumerate(rows.items()):
        # A white edge parts windows that touch, but would wipe out very many.
        edge = 0.8 if label.startswith("response") and len(spans) <= 20 else 0
        ax.broken_barh(spans, (row - 0.3, 0.6), fc=colour, ec="white", lw=edge, label=label)
    ax.set_yticks(range(len(rows)), list(rows))
    ax.set(
        xlim=(-trial.baseline, trial.odor + trial.after),
        ylim=(len(rows) - 0.4, -0.6),
        xlabel="time from odor onset (s)",
        title=f"{counted(protocol.trials, 'trial')} of each odor in a session",
    )
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    return ax
