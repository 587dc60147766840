"""Turn one session and the animal's path into a response for each bin, lap and unit."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from piriform_drift.analysis.pairs import evenly_chosen
from piriform_drift.errors import InputError, counted
from piriform_drift.readers.behaviour.averages import mean_by_group, mean_traces, spike_rates
from piriform_drift.readers.behaviour.laps import Laps, find_laps
from piriform_drift.readers.behaviour.motion import (
    Clock,
    Motion,
    aligned,
    extent,
    motion_of,
    running_speed,
)
from piriform_drift.readers.behaviour.table import Behaviour
from piriform_drift.readers.measurements import Covariates, Measurements
from piriform_drift.readers.options import MOST_ROWS, ReadOptions, check_limit
from piriform_drift.readers.parse_values import folded
from piriform_drift.readers.sessions.session import RawSession, chosen_units, label_session
from piriform_drift.readers.sessions.signals import Traces, overlaps

BINS = 20
#: Without --min-speed, a frame is slow below this share of the session's running speed.
SLOW = 0.1
_DRAWN_POINTS = 1200


@dataclass(frozen=True)
class _Moments:
    """What is binned: the frames of traces or, for spikes, the samples of the behaviour."""

    times: np.ndarray
    #: (moment, start or stop)
    spans: np.ndarray
    #: The nearest sample of the path, or -1.
    sample: np.ndarray
    is_recorded: np.ndarray
    #: (moment, axis), within one turn of a loop.
    position: np.ndarray

    @property
    def seconds(self) -> np.ndarray:
        return np.asarray(self.spans[:, 1] - self.spans[:, 0])


def cut_places(session: RawSession, layout: ReadOptions) -> Measurements:
    """Return the mean of a trace, or the rate of spikes, in each bin of each lap."""
    if layout.windows or layout.baseline_window or layout.relative:
        raise InputError(
            f"{session.name} is binned by position, and has no onsets. Leave out --window, "
            "--baseline-window and --relative, or give --events."
        )
    behaviour: Behaviour = layout.behaviour[0]
    notes = [*session.notes, *behaviour.notes]
    ends, bins = np.reshape(layout.position_range or (), (-1, 2)), layout.bins or BINS
    clock = aligned(behaviour, session.name, session.signal)
    motion = motion_of(behaviour, clock, layout.period, notes)
    slowest = SLOW * running_speed(motion.speed) if layout.min_speed is None else layout.min_speed
    is_running = np.nan_to_num(motion.speed) >= slowest
    laps = find_laps(behaviour, motion, ends, layout.period, is_running)
    moments = _moments(session, motion, ends, layout.period)
    place = _bin_of(moments.position, ends, bins)
    tests = {
        "without a position": moments.sample >= 0,
        "marked invalid": ~overlaps(moments.spans, session.invalid),
        f"slower than {slowest:.3g}": is_running[moments.sample],
        "outside the range": place >= 0,
        "in no lap": laps.lap[moments.sample] >= 0,
        "against the lap's direction": laps.is_onward[moments.sample],
    }
    used = _passing(tests, moments, session, motion, layout, notes)
    directions, direction, trial = _trials(laps, moments.sample[used])
    shape = len(directions), bins ** len(ends), int(trial.max()) + 1
    units, rejected = chosen_units(session, layout, notes)
    count = int(np.prod(shape))
    check_limit(session.name, len(units) * count, MOST_ROWS, "values", "Give fewer --bins.")
    groups = np.full(len(used), -1)
    groups[used] = np.ravel_multi_index((direction, place[used], trial), shape)
    if isinstance(session.signal, Traces):
        values = mean_traces(session.signal, units, groups, count)
    else:
        values = spike_rates(session.signal, units, moments.spans, groups, count)
    seconds = np.bincount(groups[used], moments.seconds[used], count).reshape(shape)
    made = seconds.sum(axis=1) > 0
    if empty := int(((seconds == 0) & made[:, None]).sum()):
        notes.append(
            f"{session.name}: {empty} of the {made.sum() * shape[1]} bins of all trials were not "
            "visited, and count as not recorded."
        )

    ids = [session.roster.ids[k] for k in units]
    found = _measurements(session.name, values, directions, ids, ends, bins, behaviour.is_scaled)
    label_session(found, session, units, layout)
    found.covariates = _covariates(behaviour, clock, motion, moments, groups, count, len(units))
    found.notes = notes
    found.steps = {
        "arena" if len(ends) > 1 else "loop" if layout.period else "track": bins,
        "range": layout.position_range,
        "slowest": slowest,
        "speed_was_chosen": layout.min_speed is None,
        "laps": int(made.sum()),
        "laps_were_given": behaviour.lap is not None,
    }
    trials = np.full(len(used), -1)
    trials[used] = trial * len(directions) + direction
    found.record = {
        "source": session.name,
        "format": session.format,
        "found": session.found or len(session.roster.ids),
        "rejected": rejected,
        "units": session.units,
        "trajectory": _trajectory(moments, trials, directions, ends, seconds.sum(axis=2)),
    }
    return found.without_untracked()


def _moments(
    session: RawSession, motion: Motion, ends: np.ndarray, period: float | None
) -> _Moments:
    signal = session.signal
    if isinstance(signal, Traces):
        times, sample = signal.times, motion.clock.nearest(signal.times)
        spans = times[:, None] + [0, signal.resolution]
        position = np.column_stack([motion.clock.at(axis, times) for axis in motion.position.T])
        is_recorded = np.ones(len(times), bool)
    else:
        times, spans, position = motion.clock.times, motion.clock.spans(), motion.position
        sample = np.arange(len(times))
        is_recorded = (times >= signal.span[0]) & (times <= signal.span[1] + signal.slack)
    if period:
        position = (position - ends[0, 0]) % period + ends[0, 0]
    return _Moments(times, spans, sample, is_recorded, position)


def _bin_of(position: np.ndarray, ends: np.ndarray, bins: int) -> np.ndarray:
    """Return each position's bin, row by row in an arena, or -1 outside the range."""
    shares = (position - ends[:, 0]) / (ends[:, 1] - ends[:, 0])
    inside = ((shares >= 0) & (shares <= 1)).all(axis=1)
    steps = np.clip(np.nan_to_num(shares) * bins + 1e-9, 0, bins - 1).astype(int)
    return np.where(inside, steps @ bins ** np.arange(len(ends)), -1)


def _passing(
    tests: dict[str, np.ndarray],
    moments: _Moments,
    session: RawSession,
    motion: Motion,
    layout: ReadOptions,
    notes: list[str],
) -> np.ndarray:
    """Return which moments pass all tests, and note how much time each test cost."""
    name, used, losses = layout.behaviour[0].name, moments.is_recorded.copy(), []
    for reason, passes in tests.items():
        if (lost := used & ~passes).any():
            losses.append(f"{moments.seconds[lost].sum():.4g} s {reason}")
        used &= passes
    if not used.any():
        positions = layout.behaviour[0].position[motion.rows]
        spans = " and ".join("from {:g} to {:g}".format(*extent(axis)) for axis in positions.T)
        raise InputError(
            f"{session.name}: no lap is left ({', '.join(losses)}). In {name} the position runs "
            f"{spans}, at a speed of about {running_speed(motion.speed):.3g}. A lap covers half "
            "of the range or more. Check --position-range, --period and --min-speed."
        )
    if losses:
        kept = moments.seconds[used].sum()
        notes.append(f"{session.name}: {kept:.0f} s are used. Left out: {', '.join(losses)}.")
    (first, last), times = session.signal.span, motion.clock.times
    if (beyond := max(first - times[0], 0) + max(times[-1] - last, 0)) > 1 + session.signal.slack:
        notes.append(f"{name}: {beyond:.0f} s lie outside the recording, and are left out.")
    if gaps := int(motion.clock.stretch[-1]):
        notes.append(f"{name} has {counted(gaps, 'gap')}, in which no position is assumed.")
    return used


def _trials(laps: Laps, samples: np.ndarray) -> tuple[list[str], np.ndarray, np.ndarray]:
    """Return the directions, and each sample's direction and lap within that direction."""
    names, direction = np.unique(laps.direction[samples], return_inverse=True)
    lap, trial = laps.lap[samples], np.empty(len(samples), int)
    for k in range(len(names)):
        trial[direction == k] = np.unique(lap[direction == k], return_inverse=True)[1]
    return names.tolist(), direction, trial


def _measurements(
    name: str,
    values: np.ndarray,
    directions: list[str],
    ids: list[str],
    ends: np.ndarray,
    bins: int,
    is_scaled: bool,
) -> Measurements:
    """Label (group, unit) values. Unvisited bins stay as NaN, so laps keep their numbers."""
    shares = (np.arange(bins) + 0.5) / bins
    centres = [shares if is_scaled else low + shares * (high - low) for low, high in ends]
    if len(ends) > 1:
        stimuli = [f"y{row + 1} x{column + 1}" for row, column in np.ndindex(bins, bins)]
        places = {"position_x": np.tile(centres[0], bins), "position_y": centres[1].repeat(bins)}
    else:
        stimuli = [f"{direction} {k + 1}" for direction in directions for k in range(bins)]
        places = {"position": np.tile(centres[0], len(directions))}
    response = values.reshape(len(stimuli), -1, len(ids))
    labels = {"stimulus": stimuli, "trial": list(map(str, range(response.shape[1]))), "unit": ids}
    found = Measurements.of_array(name, labels, response, None)
    found.set_label("window", "0")
    for key, each in places.items():
        found.properties[key] = dict(zip(map(folded, stimuli), each, strict=True))
    if len(ends) == 1:
        types = [direction for direction in directions for _ in range(bins)]
        found.set_category("trial_type", "the laps", types, "stimulus", False)
    return found


def _covariates(
    behaviour: Behaviour,
    clock: Clock,
    motion: Motion,
    moments: _Moments,
    groups: np.ndarray,
    count: int,
    units: int,
) -> Covariates:
    series = {key: clock.at(values, moments.times) for key, values in behaviour.covariates.items()}
    series["speed"] = motion.clock.at(motion.speed, moments.times)
    means = {
        key: mean_by_group(each, moments.seconds, groups, count) for key, each in series.items()
    }
    return Covariates(means, np.arange(count, dtype=np.int32).repeat(units))


def _trajectory(
    moments: _Moments,
    trials: np.ndarray,
    directions: list[str],
    ends: np.ndarray,
    occupancy: np.ndarray,
) -> dict[str, Any]:
    """Return the data for the figure of the behaviour; see `SessionRead.trajectory`."""
    recorded = np.flatnonzero(moments.is_recorded)
    some = recorded[evenly_chosen(len(recorded), _DRAWN_POINTS)]
    position = moments.position[some].T.tolist()
    return {
        "times": moments.times[some].round(2).tolist(),
        "position": [[None if x != x else float(f"{x:.4g}") for x in axis] for axis in position],
        "trials": trials[some].tolist(),
        "directions": directions,
        "range": ends.tolist(),
        "occupancy": occupancy.round(2).tolist(),
    }
