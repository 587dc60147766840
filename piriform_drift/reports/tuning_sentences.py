"""The answer in words: whether tuning drifts, steps or holds, by how much, and how fast."""

from collections.abc import Iterator, Mapping
from typing import Any

from piriform_drift.analysis.day_order import SIGNIFICANCE
from piriform_drift.analysis.decay import FREE_AMPLITUDE
from piriform_drift.analysis.tuning_drift import CURVE, RATE, WITHIN
from piriform_drift.errors import counted
from piriform_drift.reports.sentences import Metrics, estimate, is_number, listed, which_differ
from piriform_drift.reports.tables import number

DRIFTS, STEPS, CHANGES, HOLDS, UNDECIDED = "drifts", "steps", "changes", "holds", "undecided"
#: A step counts if it exceeds that of noise by this much. Tuning holds if it cannot be thrice that.
LEAST_STEP = 0.05
#: Each verdict as the predicate of "tuning".
PREDICATES = {
    DRIFTS: "drifts with time",
    STEPS: "steps between sessions, but is not shown to drift further with time",
    CHANGES: "changes between sessions, but these days cannot tell drift from a single step",
    HOLDS: "holds",
    UNDECIDED: "may drift, step or hold",
}


def has_tuning(metrics: Metrics) -> bool:
    """Return whether any two days have a normalised tuning correlation."""
    return CURVE in metrics and bool(_known(metrics[CURVE]))


def _known(curve: Mapping[str, Any]) -> list[tuple[float, float]]:
    return [(x, y) for x, y in zip(curve["interval"], curve["mean"], strict=True) if y is not None]


def _is_below(metrics: Metrics, name: str, limit: float) -> bool:
    return is_number(metrics, name) and metrics[name]["mean"] < limit


def verdict(metrics: Metrics) -> str:
    """Return one of `PREDICATES`. Only the test of the order of days can show drift."""
    if _is_below(metrics, "day_order_p", SIGNIFICANCE):
        return DRIFTS
    step, (low, high) = metrics["tuning_step"]["mean"], metrics["tuning_step"]["ci95"]
    of_noise = metrics["tuning_step_of_noise"]["mean"]
    if low is None or high is None:
        return UNDECIDED
    if low > 0 and step > of_noise + LEAST_STEP:
        return STEPS if _is_below(metrics, "day_order_smallest_p", SIGNIFICANCE) else CHANGES
    return HOLDS if high < of_noise + 3 * LEAST_STEP else UNDECIDED


def correlations(metrics: Metrics, time: str) -> str:
    """List the correlation within a session, at the shortest interval and at the longest."""
    known = _known(metrics[CURVE])
    parts = [f"{y:.2f} after {counted(round(x, 4), time)}" for x, y in known[:1] + known[1:][-1:]]
    if is_number(metrics, WITHIN):
        parts.insert(0, f"{metrics[WITHIN]['mean']:.2f} within a session")
    return listed(parts)


def tuning_heading(metrics: Metrics, time: str = "day") -> str:
    """State the verdict and the correlations."""
    return (
        f"Tuning {PREDICATES[verdict(metrics)]}: its correlation is {correlations(metrics, time)}."
    )


def tuning_in_words(metrics: Metrics, time: str = "day") -> list[str]:
    """State the test of the order of days, the rate if there is one, and how conditions differ."""
    highest = max(metrics[WITHIN]["mean"] or 0, *(value for _, value in _known(metrics[CURVE])))
    return [
        *["Corrected for noise, a correlation can exceed 1 by chance."] * (highest > 1.02),
        _test(metrics),
        *_rate(metrics, time),
        *_differences(metrics, time),
        *_covariates(metrics),
    ]


def _test(metrics: Metrics) -> str:
    p, smallest = (metrics[name]["mean"] for name in ("day_order_p", "day_order_smallest_p"))
    if p is None:
        return "Drift is tested by the order of the days, which takes more days than these."
    if smallest >= SIGNIFICANCE:
        return (
            "The calendar is too short to test for drift by the order of its days: p is "
            f"{p:.2g}, and could not be below {smallest:.2g}."
        )
    value = "p < 0.001" if p < 0.001 else f"p = {p:.2g}"
    if p < SIGNIFICANCE:
        return f"It falls with the interval more than when the days are shuffled ({value})."
    return f"Shuffled days give as steep a fall with the interval too often ({value})."


def _rate(metrics: Metrics, time: str) -> Iterator[str]:
    known, found = _known(metrics[CURVE]), verdict(metrics)
    if not is_number(metrics, RATE):
        if len(known) < FREE_AMPLITUDE and found != HOLDS:
            yield f"A rate needs {FREE_AMPLITUDE} distinct intervals in an animal."
        return
    span = f"Over intervals of {known[0][0]:g} to {counted(round(known[-1][0], 4), time)}"
    low, high = metrics[RATE]["ci95"]
    if found in (DRIFTS, CHANGES) and is_number(metrics, "tuning_half_life"):
        half_life = number(metrics["tuning_half_life"]["mean"], 2)
        rate = estimate(metrics[RATE], f"per {time}", digits=2)
        yield f"{span}, it decays by {rate}, a half-life of {half_life} {time}s."
    elif low is not None and high is not None and high > 0:
        yield f"{span}, any decay is slower than {number(high, 2)} per {time}."


def _differences(metrics: Metrics, time: str) -> Iterator[str]:
    """Give the rate of each condition and kind, or else its last correlation, and what differs."""
    for by, prefix in (("condition", ""), ("kind", "kind_")):
        rates = metrics.get(f"{RATE}_by_{by}", {}).get("mean", [])
        stem = (
            RATE if any(each is not None for each in rates) else CURVE.removesuffix("_by_interval")
        )
        if not (differences := metrics.get(f"{stem}_{prefix}difference")):
            continue
        each = metrics[f"{stem}_by_{by}"]
        columns = [each["mean"], *differences["ci95"]]
        what = f"decay rate per {time}"
        if stem != RATE:
            what = f"correlation after {counted(each['interval'][-1], time)}"
            columns = [[curve[-1] for curve in column] for column in columns]
        means, lows, highs = columns
        values = [
            f"{number(y, 2)} for {x}" for x, y in zip(each[by], means, strict=True) if y is not None
        ]
        if len(values) > 1:
            yield f"The {what} is {listed(values, 4)}."
            yield from which_differ(differences[f"{prefix}comparison"], lows, highs)


def _covariates(metrics: Metrics) -> Iterator[str]:
    """Say how much of the loss at the longest interval goes with the covariates."""
    adjusted = metrics.get("tuning_correlation_without_covariates")
    (lag, before), found = _known(metrics[CURVE])[-1], verdict(metrics)
    if found == HOLDS or not adjusted or (after := dict(_known(adjusted)).get(lag)) is None:
        return
    names = listed([str(name) for name in metrics["covariate_change"]["covariate"]], 4)
    text = (
        f"With {names} regressed out, the last correlation is {after:.2f} in place of {before:.2f}"
    )
    # Two values that print alike can differ by nearly 0.01.
    moved = abs(after - before) >= 0.01
    if not moved:
        text = f"Regressing out {names} leaves the last correlation as it is"
    start = metrics[WITHIN]["mean"] or 1
    if start - before > LEAST_STEP and moved and after > before:
        share = min(1, (after - before) / (start - before))
        text += f", so about {share:.0%} of its fall goes with behaviour"
    p = metrics["day_order_p_without_covariates"]["mean"]
    if found == DRIFTS and p is not None and p >= SIGNIFICANCE:
        text += f", and the order of days no longer shows drift (p = {p:.2g})"
    yield f"{text}."
