"""Turn labelled arrays into sessions: continuous traces, or responses to stimuli at positions."""

from itertools import pairwise

import numpy as np
import xarray as xr

from piriform_drift.analysis.decoding.sessions import Session, prepare, standardised
from piriform_drift.analysis.population import complete, mean_over
from piriform_drift.errors import InputError, suggest


def from_traces(
    traces: xr.Dataset, target: str, correct_only: bool = True, by_previous: bool = False
) -> list[Session]:
    """Return one session for each day of continuous traces, without the time between trials.

    Parameters
    ----------
    traces : xarray.Dataset
        ``activity`` over (sample, unit), and over sample the `target`, ``day``, ``trial``
        (negative between trials) and optionally ``condition`` and ``correct``.
    target : str
        The name of the variable to decode. If it is an angle, it needs the attribute ``period``.
    correct_only : bool
        Drop the trials that are not ``correct``.
    by_previous : bool
        Let a trial's condition be the pair of the previous trial's and its own, as in ``"2>3"``.

    Returns
    -------
    list of Session
        The sessions in order of day, in the units of `traces`. As in `prepare`, samples and cells
        that were not recorded are dropped.

    Examples
    --------
    The third sample lies between two trials, and is left out.

    >>> import numpy as np
    >>> import xarray as xr
    >>> from piriform_drift.analysis import decoding
    >>> columns = {"day": [0] * 5, "trial": [0, 0, -1, 1, 1], "speed": [1, 2, 0, 3, 4]}
    >>> traces = xr.Dataset({name: ("sample", values) for name, values in columns.items()})
    >>> traces["activity"] = ("sample", "unit"), np.eye(5)
    >>> decoding.from_traces(traces, "speed")[0].target.tolist()
    [1.0, 2.0, 3.0, 4.0]
    """
    _require(traces, "activity", "day", "trial", target)
    activity = traces["activity"].transpose("sample", "unit").to_numpy()
    values, days, trials = (traces[name].to_numpy() for name in (target, "day", "trial"))
    conditions = traces["condition"].to_numpy() if "condition" in traces else np.zeros_like(trials)
    wanted = np.ones(len(days), bool)
    if correct_only and "correct" in traces:
        wanted = traces["correct"].to_numpy().astype(bool)
    cells, period = traces["unit"].to_numpy(), traces[target].attrs.get("period")
    sessions = []
    for day in np.unique(days):
        rows = np.flatnonzero((days == day) & (trials >= 0))
        condition = conditions[rows]
        if by_previous:
            _, first, number = np.unique(trials[rows], return_index=True, return_inverse=True)
            own = list(condition[first])
            condition = np.array([f"{a}>{b}" for a, b in pairwise(["", *own])])[number]
        condition, rows = condition[wanted[rows]], rows[wanted[rows]]
        if not len(rows):
            raise InputError(f"Day {day} has no {'correct trial' if correct_only else 'trial'}.")
        sessions.append(
            Session(day, activity[rows], values[rows], trials[rows], condition, cells, period)
        )
    return prepare(sessions)


def band_pass(traces: xr.Dataset, low: float = 0.03, high: float = 0.3) -> xr.Dataset:
    """Band-pass filter each cell's activity, and z-score it within each day.

    The filter is a second-order Butterworth filter. It runs forward and back, so it adds no delay.

    Parameters
    ----------
    traces : xarray.Dataset
        ``activity`` over (sample, unit), and ``day`` and ``time`` over sample. The time is in
        seconds, and is evenly spaced within each day.
    low, high : float
        The edges of the band, in Hz. Both must be below half the sampling rate.

    Returns
    -------
    xarray.Dataset
        A copy of `traces` whose ``activity`` over (sample, unit) is in standard deviations. A cell
        that has a NaN on some day is NaN throughout that day.

    Examples
    --------
    A wave of 0.1 Hz passes, while an offset and a wave of 2 Hz are removed.

    >>> import numpy as np
    >>> import xarray as xr
    >>> from piriform_drift.analysis import decoding
    >>> time = np.arange(0, 600, 0.1)
    >>> slow, fast = np.sin(2 * np.pi * 0.1 * time), np.sin(2 * np.pi * 2 * time)
    >>> traces = xr.Dataset({"time": ("sample", time), "day": ("sample", 0 * time)})
    >>> traces["activity"] = ("sample", "unit"), (5 + slow + fast)[:, None]
    >>> filtered = decoding.band_pass(traces)["activity"].values[:, 0]
    >>> round(float(np.corrcoef(filtered, slow)[0, 1]), 2)
    1.0
    """
    from scipy.signal import butter, sosfiltfilt  # Slow to import.

    _require(traces, "activity", "day", "time")
    activity = traces["activity"].transpose("sample", "unit").to_numpy().astype(float)
    days, times = traces["day"].to_numpy(), traces["time"].to_numpy()
    for day in np.unique(days):
        rows = np.flatnonzero(days == day)
        step = np.median(np.diff(times[rows])) if len(rows) > 1 else np.nan
        if not (step > 0 and 0 < low < high < 0.5 / step):
            raise InputError(
                f"Day {day}: a band from {low:g} to {high:g} Hz does not fit samples that are "
                f"{step:g} s apart."
            )
        sections = butter(2, (low, high), "bandpass", fs=1 / step, output="sos")
        padding = min(len(rows) - 1, round(1 / (low * step)))
        centred = standardised(activity[rows], scale=False)
        activity[rows] = standardised(sosfiltfilt(sections, centred, axis=0, padlen=padding))
    return traces.assign(activity=(("sample", "unit"), activity))


def from_responses(
    responses: xr.Dataset | xr.DataArray,
    target: str = "position",
    animal: int = 0,
    condition: str | None = None,
) -> list[Session]:
    """Return one animal's labelled responses as sessions, to decode a number that stimuli have.

    A sample is one presentation of one stimulus: the mean over the windows in which it is on,
    with nothing subtracted. The k-th presentations of all stimuli of one `condition` form a
    trial, in order of the target. Without repeats each sample is a trial of its own, so that
    cross-validation interpolates between stimuli. What was not recorded is dropped.

    Parameters
    ----------
    responses : xarray.Dataset or xarray.DataArray
        ``response`` over (animal, day, stimulus, trial, window, unit). Dimensions may be missing.
    target : str
        The coordinate on ``stimulus`` to decode. A linear decoder cannot follow an angle where it
        wraps around, so for a ring assign its cosine or sine as a coordinate and decode that.
    animal : int
        The animal's index along that dimension, counted from 0.
    condition : str, optional
        A coordinate on ``stimulus`` that tells kinds of trial apart.

    Returns
    -------
    list of Session
        One for each recorded day, with activity of shape (presentation, unit) in the unit of the
        responses.

    Examples
    --------
    Three positions, each shown twice, give two trials of three samples.

    >>> import numpy as np
    >>> import xarray as xr
    >>> from piriform_drift.analysis import decoding
    >>> responses = xr.DataArray(np.ones((3, 2, 5)), dims=("stimulus", "trial", "unit"))
    >>> responses.coords["position"] = "stimulus", [30, 10, 20]
    >>> (session,) = decoding.from_responses(responses)
    >>> session.target.tolist(), session.trial.tolist()
    ([10.0, 20.0, 30.0, 10.0, 20.0, 30.0], [0, 0, 0, 1, 1, 1])
    """
    data = complete(responses)
    on_stimulus = [name for name, c in data.coords.items() if c.dims == ("stimulus",)]
    for name in filter(None, (target, condition)):
        if name not in on_stimulus:
            hint = suggest(name, map(str, on_stimulus))
            raise InputError(f"The stimuli have no coordinate '{name}'. {hint}")
    if data[target].dtype.kind not in "fiub":
        raise InputError(f"The stimuli's '{target}' should hold numbers to be decoded.")
    if not 0 <= animal < data.sizes["animal"]:
        raise InputError(f"The animals are 0 to {data.sizes['animal'] - 1}, not {animal}.")
    data = data.isel(animal=animal).sortby([condition, target] if condition else target)
    if "during_stimulus" in data.coords:
        data = data.isel(window=data["during_stimulus"].to_numpy().astype(bool))
    stimuli, repeats = data.sizes["stimulus"], data.sizes["trial"]
    labels = data[condition].to_numpy() if condition else np.zeros(stimuli, int)
    kinds, kind = np.unique(labels, return_inverse=True)
    trial = (np.arange(repeats)[:, None] * len(kinds) + kind).ravel()
    values, labels = np.tile(data[target].to_numpy(), repeats), np.tile(labels, repeats)
    cells, period = data["unit"].to_numpy(), data[target].attrs.get("period")
    sessions = []
    for day, response in zip(data["day"].to_numpy(), data["response"].to_numpy(), strict=True):
        activity = mean_over(response, axis=2).swapaxes(0, 1).reshape(len(trial), -1)
        recorded = np.isfinite(activity).any(axis=1)
        if recorded.any():
            repeated = np.ptp(trial[recorded] // len(kinds)) > 0
            numbers = trial if repeated else np.arange(len(trial))
            whole = Session(day, activity, values, numbers, labels, cells, period)
            sessions.append(whole.with_samples(recorded))
    return prepare(sessions)


def _require(traces: xr.Dataset, *names: str) -> None:
    for name in names:
        if name not in traces.variables:
            hint = suggest(name, map(str, traces.variables))
            raise InputError(f"The traces have no '{name}'. {hint}")
        dims = ("sample", "unit") if name == "activity" else ("sample",)
        if set(traces[name].dims) != set(dims):
            raise InputError(f"'{name}' should be over {dims}, not {traces[name].dims}.")
