"""Say what reading did to the recordings, in sentences for a methods paragraph."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import xarray as xr

from piriform_drift.errors import counted
from piriform_drift.readers.measurements import Measurements

RELATIVE = "Each response was divided by its trial's baseline, and 1 was subtracted."

Steps = list[dict[str, Any]]


def with_sentences(data: xr.Dataset, *sentences: str) -> xr.Dataset:
    """Add lines to the attribute ``preparation``."""
    lines = dict.fromkeys([*str(data.attrs.get("preparation", "")).splitlines(), *sentences])
    return data.assign_attrs(preparation="\n".join(lines)) if lines else data


def described(data: xr.Dataset, files: Sequence[Measurements], relative: bool) -> xr.Dataset:
    """Return the responses with the attributes ``preparation`` and ``stimulus_axis``."""
    steps = [file.steps for file in files]
    sentences = [line for each in steps for line in each.get("earlier", "").splitlines()]
    if tools := sorted({tool for each in steps for tool in each.get("tracking", ())}):
        means = " and ".join(tool or "a table of matches" for tool in tools)
        sentences.append(f"Cells were followed across sessions with {means}.")
    if placed := [each for each in steps if "range" in each]:
        sentences += _places(placed, data)
        if "arena" in placed[0]:
            data = data.assign_attrs(stimulus_axis="position bin (row by row)")
    if timed := [each for each in steps if "time_bins" in each]:
        lengths = _span(length for each in timed for length in each["bin_seconds"])
        sentences.append(
            f"Each presentation was cut into {timed[0]['time_bins']} bins of {lengths} s, which "
            "were treated as stimuli."
        )
        several = len({movie for each in timed for movie in each["movies"]}) > 1
        data = data.assign_attrs(stimulus_axis="time bin" + " (stimulus by stimulus)" * several)
    if relative:
        sentences.append(RELATIVE)
    return with_sentences(data, *sentences)


def _span(values: Iterable[float]) -> str:
    ordered = sorted(values)
    return " to ".join(dict.fromkeys(f"{end:.3g}" for end in (ordered[0], ordered[-1])))


def _places(steps: Steps, data: xr.Dataset) -> Iterator[str]:
    first = steps[0]
    shape = next(key for key in ("track", "loop", "arena") if key in first)
    bins = f"{first[shape]} by {first[shape]}" if shape == "arena" else first[shape]
    pairs = zip(first["range"][::2], first["range"][1::2], strict=True)
    extent = " and ".join(f"from {low:.4g} to {high:.4g}" for low, high in pairs)
    if len({each["range"] for each in steps}) > 1:
        extent = "over the range that each animal covered"
    directions = set(data["trial_type"].to_numpy()) if "trial_type" in data.coords else ()
    apart = ", separately for each direction" * (len(directions) > 1)
    yield f"Activity was averaged in {bins} equal bins of the {shape}, {extent}{apart}."
    if any(each["slowest"] for each in steps):
        why = ", a tenth of the session's running speed," if first["speed_was_chosen"] else ""
        slowest = _span(each["slowest"] for each in steps)
        yield f"Times with a speed below {slowest}{why} were left out."
    laps = _span(each["laps"] for each in steps)
    if all(each["laps_were_given"] for each in steps):
        yield f"The laps that came with the behaviour were the trials, {laps} in a session."
    elif shape == "arena":
        yield f"The trials of a session were {laps} blocks of equal running time."
    else:
        yield (
            f"A trial was a lap that covered at least half of the {shape}, without the times of "
            f"moving against its direction; a session had {laps} laps."
        )


def exclusion_sentence(count: int) -> str:
    """Return the sentence on the units that were excluded by name."""
    return f"We excluded {counted(count, 'unit')} on all days."


def regression_sentence(names: Sequence[str]) -> str:
    """Return the sentence on the covariates that were regressed out."""
    return (
        f"We regressed {' and '.join(names)} out of each unit's offset, gain and noise, and "
        "between days removed only the share of the fit that the trials within days bore out."
    )
