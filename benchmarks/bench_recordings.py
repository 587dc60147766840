"""Read and analyse long tables, and read ten large imaging sessions, by events and by place.

The tables have one and ten million rows, and get intervals, shuffles and the report. The sessions
need 16 GB of free space in the temporary folder. Name ``tables``, ``sessions`` or ``places`` to run
only those.
"""

import json
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.timing import Cost, cost_of

DAYS, ODORS, TRIALS = 5, 20, 10
#: The correlation of a unit's tuning from one test day to the next.
MEMORY = 0.8
SESSIONS, CELLS, FRAMES, FRAME_RATE, FRAMES_PER_TRIAL = 10, 2000, 100_000, 30, 300
PLACE_CELLS, PLACE_FRAMES, SECONDS_PER_RUN = 1000, 50_000, 20

_READ_PLACES = """
import sys, pathlib, numpy as np, piriform_drift as drift
folder = pathlib.Path(sys.argv[1])
data = drift.read_recordings(sessions=folder / "sessions.csv", frame_rate=float(sys.argv[2]))
means = data["response"][0, :2, :, :, 0].mean("trial").to_numpy()
np.save(folder / "correlation.npy", np.corrcoef(means.reshape(2, -1))[0, 1])
"""
_READ_SESSIONS = """
import sys, pathlib, numpy as np, piriform_drift as drift
folder = pathlib.Path(sys.argv[1])
planes = sorted(folder.glob("day*"))
data = drift.read_recordings(
    *planes, days=range(len(planes)), events=[plane / "events.csv" for plane in planes],
    frame_rate=float(sys.argv[2]), windows=[(0, 2)], baseline_window=(-2, 0),
    match=folder / "match.npy",
)
means = data["response"][0, :2, :, :, 0].mean("trial").to_numpy()
np.save(folder / "correlation.npy", np.corrcoef(means.reshape(2, -1))[0, 1])
"""
_LOAD_SESSIONS = """
import sys, pathlib, numpy as np
for path in pathlib.Path(sys.argv[1]).glob("day*/F*.npy"):
    np.load(path).mean(axis=1, dtype=float)
"""


def write_table(path: Path, units: int) -> None:
    rng = np.random.default_rng(0)
    labels = [[f"odor {k}" for k in range(ODORS)], range(TRIALS), range(units)]
    index = pd.MultiIndex.from_product(labels, names=["odor", "trial", "unit"])
    tuning = rng.normal(0, 10, (ODORS, 1, units))
    for day in range(DAYS):
        tuning = MEMORY * tuning + np.sqrt(1 - MEMORY**2) * rng.normal(0, 10, tuning.shape)
        response, baseline = rng.normal(50, 1, (2, ODORS, TRIALS, units))
        values = {"response": (response + tuning).ravel(), "baseline": baseline.ravel()}
        table = pd.DataFrame({"day": 8 * day, **values}, index).round(2)
        table.to_csv(path, mode="a", header=not day)


def analyse(rows: int) -> tuple[Cost, Cost, float]:
    """The cost of the command and of pandas reading the file, and the correlation found."""
    with tempfile.TemporaryDirectory() as folder:
        table, out = Path(folder, "table.csv"), Path(folder, "out")
        write_table(table, rows // (DAYS * ODORS * TRIALS))
        cost = cost_of([sys.executable, "-m", "piriform_drift", "analyze", table, "--out", out])
        floor = cost_of([sys.executable, "-c", f"import pandas; pandas.read_csv({str(table)!r})"])
        metrics = json.loads((out / "summary.json").read_text())["metrics"]
    return cost, floor, metrics["correlation_by_interval"]["mean"][0]


def write_sessions(folder: Path, frames: int) -> None:
    """suite2p planes in which the same cells stand in another order on each day."""
    rng = np.random.default_rng(0)
    tuning, match = rng.normal(0, 10, (CELLS, ODORS)), []
    starts = np.arange(100, frames - FRAMES_PER_TRIAL, FRAMES_PER_TRIAL)
    odors = np.arange(len(starts)) % ODORS
    for day in range(SESSIONS):
        (plane := folder / f"day{day}").mkdir()
        tuning = MEMORY * tuning + np.sqrt(1 - MEMORY**2) * rng.normal(0, 10, tuning.shape)
        order = rng.permutation(CELLS)
        match.append(np.argsort(order))
        traces = rng.random((CELLS, frames), np.float32)
        np.save(plane / "Fneu.npy", traces)
        traces += 100
        for start, odor in zip(starts, odors, strict=True):
            traces[:, start : start + 2 * FRAME_RATE] += tuning[order, odor, None]
        np.save(plane / "F.npy", traces)
        np.save(plane / "iscell.npy", np.ones((CELLS, 2)))
        pd.DataFrame({"odor": odors, "onset_frame": starts}).to_csv(plane / "events.csv")
    np.save(folder / "match.npy", np.transpose(match))


def read_sessions(frames: int) -> tuple[Cost, Cost, float]:
    """The cost of reading, and of NumPy loading and averaging, and the correlation found."""
    with tempfile.TemporaryDirectory() as folder:
        write_sessions(Path(folder), frames)
        cost = cost_of([sys.executable, "-c", _READ_SESSIONS, folder, FRAME_RATE])
        floor = cost_of([sys.executable, "-c", _LOAD_SESSIONS, folder])
        return cost, floor, float(np.load(Path(folder, "correlation.npy")))


def time_sessions() -> None:
    needed = 2 * 4 * SESSIONS * CELLS * FRAMES
    if shutil.disk_usage(tempfile.gettempdir()).free < 1.2 * needed:
        sys.exit(f"The sessions need {needed / 1e9:.0f} GB in {tempfile.gettempdir()}.")
    costs = []
    for frames in (FRAMES // 10, FRAMES):
        cost, floor, correlation = read_sessions(frames)
        costs.append(cost)
        print(
            f"{SESSIONS} sessions of {CELLS} cells by {frames:>7,} frames: {cost.cpu:5.1f} CPU-s, "
            f"{cost.memory / 1e9:.2f} GB; {cost.cpu / floor.cpu:.1f} times the time of loading "
            "and averaging them with NumPy"
        )
        if abs(correlation - MEMORY) > 0.02:
            sys.exit(f"The correlation between days is {correlation:.3f}, not {MEMORY}.")
    print(
        f"Ten times the frames take {costs[1].cpu / costs[0].cpu:.1f} times the time (target 10)."
    )
    print(f"They take {costs[1].memory / 2e9:.2f} of the 2 GB allowed.")


def write_places(folder: Path, frames: int) -> None:
    """Planes with a camera's table each. The cells have a rate for each of 20 bins, each way."""
    rng = np.random.default_rng(0)
    tuning, match, rows = rng.normal(0, 10, (PLACE_CELLS, 40)).astype(np.float32), [], []
    camera = np.arange(0, frames / FRAME_RATE, 1 / 50)
    path = pd.DataFrame({"time": camera, "position": 1 - abs(camera / SECONDS_PER_RUN % 2 - 1)})
    bins = (np.arange(frames) / FRAME_RATE / SECONDS_PER_RUN % 2 * 20).astype(int)
    for day in range(SESSIONS):
        (plane := folder / f"day{day}").mkdir()
        tuning[:] = MEMORY * tuning + np.sqrt(1 - MEMORY**2) * rng.normal(0, 10, tuning.shape)
        order = rng.permutation(PLACE_CELLS)
        match.append(np.argsort(order))
        traces = rng.random((PLACE_CELLS, frames), np.float32)
        np.save(plane / "Fneu.npy", traces)
        traces += tuning[order][:, bins]
        np.save(plane / "F.npy", traces)
        np.save(plane / "iscell.npy", np.ones((PLACE_CELLS, 2)))
        path.assign(pupil=rng.random(len(path))).round(4).to_csv(plane / "path.csv", index=False)
        rows.append((plane.name, day, f"{plane.name}/path.csv", "match.npy"))
    np.save(folder / "match.npy", np.transpose(match))
    table = pd.DataFrame(rows, columns=["path", "day", "behaviour", "match"])
    table.to_csv(folder / "sessions.csv", index=False)


def time_places() -> None:
    costs = []
    for frames in (PLACE_FRAMES // 5, PLACE_FRAMES):
        with tempfile.TemporaryDirectory() as folder:
            write_places(Path(folder), frames)
            costs.append(cost := cost_of([sys.executable, "-c", _READ_PLACES, folder, FRAME_RATE]))
            floor = cost_of([sys.executable, "-c", _LOAD_SESSIONS, folder])
            correlation = float(np.load(Path(folder, "correlation.npy")))
            analyze = [sys.executable, "-m", "piriform_drift", "analyze", "--out", f"{folder}/out"]
            whole = cost_of(
                [*analyze, "--sessions", f"{folder}/sessions.csv", "--frame-rate", FRAME_RATE]
            )
        print(
            f"{SESSIONS} sessions of {PLACE_CELLS} place cells by {frames:,} frames: "
            f"{cost.cpu:5.1f} CPU-s, {cost.memory / 1e9:.2f} GB; {cost.cpu / floor.cpu:.1f} times "
            "the time of loading and averaging them with NumPy"
        )
        print(f"  The whole analyze --out: {whole.wall:.0f} s, {whole.memory / 1e9:.2f} GB")
        if abs(correlation - MEMORY) > 0.02:
            sys.exit(f"The correlation between days is {correlation:.3f}, not {MEMORY}.")
    print(f"Five times the frames take {costs[1].cpu / costs[0].cpu:.1f} times as long (target 5).")
    print(f"They take {costs[1].memory / 2e9:.2f} of the 2 GB allowed.")


def time_tables() -> None:
    costs = []
    for rows in (10**6, 10**7):
        cost, floor, correlation = analyse(rows)
        costs.append(cost)
        print(
            f"{rows:>10,} rows: {cost.cpu:5.1f} CPU-s, {cost.memory / 1e9:.2f} GB; "
            f"{cost.cpu / floor.cpu:.1f} times the time of pandas.read_csv alone"
        )
        if abs(correlation - MEMORY) > 0.02:
            sys.exit(f"The correlation between days is {correlation:.3f}, not {MEMORY}.")
    print(f"Ten times the rows take {costs[1].cpu / costs[0].cpu:.1f} times the time (target 10).")
    print(f"They take {costs[1].memory / 3e9:.2f} of the 3 GB allowed.")


def main() -> None:
    parts = {"tables": time_tables, "sessions": time_sessions, "places": time_places}
    for name in [name for name in sys.argv[1:] if name in parts] or parts:
        parts[name]()


if __name__ == "__main__":
    main()
