"""A suite2p plane, from its folder or its ``Fall.mat``. Its pickles are never opened."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import IO

import numpy as np

from piriform_drift.errors import InputError, counted, suggest
from piriform_drift.readers.limits import check_traces
from piriform_drift.readers.measurements import Roster
from piriform_drift.readers.options import ReadOptions
from piriform_drift.readers.sessions.session import RawSession, frame_times
from piriform_drift.readers.sessions.signals import Traces
from piriform_drift.readers.variables import Variable, Variables, open_variables

#: suite2p's own default share of the neuropil to subtract.
NEUROPIL = 0.7
_SIGNALS = ("F", "Fneu", "spks", "F_chan2", "Fneu_chan2")
_FLAGS = ("iscell", "redcell")
_RATES = ("ops.fs",)
_SHARES = ("ops.neucoeff", "ops.extraction.neuropil_coefficient")


def suite2p_planes(folder: Path) -> list[Path]:
    """Return the plane that `folder` is, or else those in it or in its folder ``suite2p``."""
    below = [*sorted(folder.glob("plane*")), *sorted(folder.glob("suite2p/plane*"))]
    planes = [
        plane
        for plane in (folder, *below)
        if (plane / "F.npy").is_file() or (plane / "Fall.mat").is_file()
    ]
    return [folder] if folder in planes else planes


def is_suite2p(path: Path) -> bool:
    """Return whether `path` is a folder of suite2p's, or one of its main files."""
    if path.is_dir():
        return bool(suite2p_planes(path))
    has_verdicts = path.with_name("iscell.npy").is_file()
    return path.name == "Fall.mat" or (path.name in ("F.npy", "spks.npy") and has_verdicts)


def has_frame_rate(path: Path) -> bool:
    """Return whether a plane has a ``Fall.mat``. The other file with its rate is a pickle."""
    folders = suite2p_planes(path) if path.is_dir() else [path.parent]
    return any((folder / "Fall.mat").is_file() for folder in folders)


@contextmanager
def open_suite2p(path: Path, layout: ReadOptions) -> Iterator[RawSession]:
    """Open a plane as a session, with the latest verdicts and the settings that were saved."""
    plane = _plane(path)
    if path.name == "spks.npy":
        layout = replace(layout, signal=layout.signal or "spks")
    with ExitStack() as stack:

        def opened(file: Path) -> Variables:
            return stack.enter_context(
                open_variables(stack.enter_context(file.open("rb")), str(file))
            )

        folder = plane.parent if plane.is_file() else plane
        saved: Variables = {}
        if plane.is_file():
            saved = opened(plane)
        elif (folder / "Fall.mat").is_file():
            with suppress(InputError), (folder / "Fall.mat").open("rb") as file:
                saved = _settings_and_verdicts(file)
        keys = _FLAGS if plane.is_file() else (*_SIGNALS, *_FLAGS)
        files = (folder / f"{key}.npy" for key in keys)
        beside = {file.stem: opened(file)["response"] for file in files if file.is_file()}
        notes: list[str] = []
        if plane.is_file():
            variables = {**saved, **_still_fitting(beside, saved, str(path), notes)}
        else:
            variables = {**{k: v for k, v in saved.items() if k != "iscell"}, **beside}
        session = suite2p_session(variables, str(path), layout)
        earlier = _earlier_verdicts(saved, session.roster.accepted)
        if earlier is not None and plane.is_file():
            changed = int((earlier != session.roster.accepted).sum())
            notes.append(
                f"{path} is older than the iscell.npy beside it, which is used: suite2p's GUI "
                f"changed the verdict on {counted(changed, 'ROI')}."
            )
        session.roster = replace(
            session.roster, accepted_earlier=earlier, plane=folder.resolve().name
        )
        session.notes += notes
        yield session


def _settings_and_verdicts(file: IO[bytes]) -> Variables:
    """Load only the settings and the cells' verdicts from a plane's ``Fall.mat``."""
    with open_variables(file, file.name) as saved:
        keys = [key for key in ("iscell", *_RATES, *_SHARES) if key in saved]
        return {key: Variable.of(file.name, saved[key]()) for key in keys}


def _still_fitting(beside: Variables, saved: Variables, name: str, notes: list[str]) -> Variables:
    """Return the flags beside a ``Fall.mat`` that fit its ROIs. The GUI changes only those."""
    rois = saved["F"].shape[:1] if "F" in saved else None
    for key in (key for key, flags in beside.items() if flags.shape[:1] != rois):
        notes.append(
            f"The {key}.npy beside {name} is about other ROIs, and is not used. If cells were "
            "added or merged since, give the plane's folder."
        )
    return {key: flags for key, flags in beside.items() if flags.shape[:1] == rois}


def _earlier_verdicts(saved: Variables, accepted: np.ndarray) -> np.ndarray | None:
    """Return the verdicts in ``Fall.mat``, if they are about the same ROIs and differ."""
    if "iscell" not in saved:
        return None
    earlier = first_column(saved["iscell"](), len(accepted)) > 0
    return earlier if len(earlier) == len(accepted) and (earlier != accepted).any() else None


def _setting(variables: Variables, keys: tuple[str, ...]) -> float | None:
    """Return the number that suite2p saved under one of these names."""
    return next((float(variables[key]().item()) for key in keys if key in variables), None)


def _plane(path: Path) -> Path:
    """Return the folder with the npy files, or else the MATLAB file."""
    if path.is_file():
        return path if path.suffix == ".mat" else path.parent
    plane, *others = suite2p_planes(path)
    if others:
        raise InputError(
            f"{path} has several planes. Give one, such as {plane}, or suite2p's folder 'combined'."
        )
    return plane if (plane / "F.npy").is_file() else plane / "Fall.mat"


def suite2p_session(variables: Variables, name: str, layout: ReadOptions) -> RawSession:
    """Return the session that suite2p's variables describe."""
    if "unit" in layout.columns:
        raise InputError(f"{name}: suite2p has no column that names the cells. Give --match.")
    signal, notes = layout.signal or "F", []
    if signal not in variables or len(variables[signal].shape) != 2:
        hint = suggest(signal, [key for key in _SIGNALS if key in variables])
        raise InputError(f"{name} has no traces '{signal}' (--signal). {hint}")
    variables[signal].check_size()
    rois, frames = variables[signal].shape
    check_traces(name, rois, frames)
    neuropil = variables.get("Fneu" + signal[1:]) if signal in ("F", "F_chan2") else None
    share = _setting(variables, _SHARES)
    if neuropil is not None and layout.neuropil is None and share not in (None, NEUROPIL):
        layout = replace(layout, neuropil=share)
        notes.append(f"{name}: the share of the neuropil is suite2p's setting, {share:g}.")
    terms, about = without_neuropil(variables[signal], neuropil, signal, layout)
    if signal == "F" and neuropil is None and layout.neuropil is None:
        notes.append(f"{name} has no Fneu, so no neuropil is subtracted.")

    flags = {key: first_column(variables[key](), rois) for key in ("iscell",) if key in variables}
    by_colour = layout.columns.get("kind") == "redcell" and "redcell" in variables
    if by_colour or ("redcell" in layout.where and "redcell" in variables):
        flags["redcell"] = first_column(variables["redcell"](), rois)
    for key in (key for key, values in flags.items() if len(values) != rois):
        raise InputError(f"{name}: {key} has {len(flags[key])} rows, and {signal} {rois} ROIs.")
    if "iscell" not in flags:
        notes.append(f"{name} has no iscell, so all its ROIs are taken for cells.")
    accepted = flags.get("iscell", np.ones(rois)) > 0
    if not layout.frame_rate and (rate := _setting(variables, _RATES)):
        layout = replace(layout, frame_rate=rate)
        notes.append(
            f"{name}: the frame rate is suite2p's setting, {layout.frame_rate[0]:g} Hz. If that "
            "is not the true one, give --frame-rate."
        )
    if not (layout.events or layout.behaviour or layout.frame_rate):
        raise InputError(
            f"{name} is a suite2p plane. Give --events TABLE, with the stimulus and onset of each "
            "trial, --frame-rate HZ and --window START,STOP."
        )
    return RawSession(
        name,
        f"suite2p, {about}",
        Traces(terms, frame_times(name, frames, layout)),
        Roster(list(map(str, range(rois))), accepted),
        by_position=True,
        names=[key for key in _FLAGS if key in variables],
        columns={key: values for key, values in flags.items() if key in layout.where},
        kinds=("redcell", np.where(flags["redcell"] > 0, "red", "not red")) if by_colour else None,
        notes=notes,
    )


def without_neuropil(
    traces: Variable, neuropil: Variable | None, called: str, layout: ReadOptions
) -> tuple[list[tuple[float, Variable]], str]:
    """Return the terms of the signal, and how to write it."""
    share = NEUROPIL if layout.neuropil is None else layout.neuropil
    if neuropil is None and layout.neuropil:
        raise InputError(f"{traces.file}: --neuropil needs the signal F, and Fneu beside it.")
    if neuropil is None or not share:
        return [(1.0, traces)], called
    if neuropil.shape != traces.shape:
        raise InputError(
            f"{neuropil.file}: the neuropil has shape {neuropil.shape}, and the traces "
            f"{traces.shape}. They are not of the same run of suite2p."
        )
    return [(1.0, traces), (-share, neuropil)], f"{called} - {share:g} neuropil"


def first_column(flags: np.ndarray, count: int) -> np.ndarray:
    """Return the verdicts alone, which suite2p keeps beside their probabilities."""
    return flags.ravel() if flags.size == count or flags.ndim < 2 else flags[:, 0]
