"""The paragraphs that open the report of a run or a sweep: what was found, and what was run."""

from collections.abc import Iterator, Mapping

import numpy as np

from piriform_drift.analysis.summary import estimate_of, is_summarised
from piriform_drift.errors import counted
from piriform_drift.experiment.plan import Plan
from piriform_drift.reports.claims import AGREES, VOID
from piriform_drift.reports.report import Report
from piriform_drift.reports.sentences import (
    ONE_ANIMAL,
    counted_range,
    listed,
    paragraphs,
    verdicts,
)
from piriform_drift.reports.tables import number

_MOST_SENTENCES = 4


def of_run(plan: Plan, run: Report) -> list[str]:
    """Return the heading and the paragraphs of one run."""
    study, animals = plan.study, run.responses.sizes["animal"]
    done = [f"The study {plan.protocol.study} was run on {counted(animals, 'animal')}."]
    if animals < (planned := study.animal_count()):
        done.append(f"The run is unfinished: {planned} were planned.")
    done += study.describe_design() or _purpose(plan)
    if VOID in run.metrics.attrs:
        return paragraphs([run.metrics.attrs[VOID]], done)
    metrics = run.summary["metrics"]
    found, tally = study.describe_findings(metrics), verdicts(run.claims, run.changed_settings)
    if heading := study.state_finding(metrics):
        found = [heading, *found]
    elif run.claims:
        found, tally = [tally[0], *found], tally[1:]
    if found and animals == 1:
        found = [*found, ONE_ANIMAL]
    return paragraphs(found[:1], found[1:], done, tally)


def of_sweep(
    plan: Plan, sweep: Report, points: Mapping[str, Report], failed: int, is_partial: bool
) -> list[str]:
    """Return the same for a sweep. `points` are those that have a result, by their labels."""
    keys = [f"{counted(len(values), 'value')} of {key}" for key, values in plan.sweep.items()]
    animals = [point.responses.sizes["animal"] for point in points.values()]
    usable = {label: point for label, point in points.items() if VOID not in point.metrics.attrs}
    total = len(plan.points)
    state = [
        f"There are results for {len(points)} of {counted(total, 'point')}, with "
        f"{counted_range(animals, 'animal')} at each."
    ]
    if failed:
        state.append(f"{counted(failed, 'point')} failed.")
    if is_partial:
        state.append("The sweep is unfinished.")
    if void := len(points) - len(usable):
        state.append(f"What follows leaves out {counted(void, 'point')} without usable metrics.")
    generic = [*_tallies(usable if sweep.claims else {}), *_ranges(plan, usable)]
    found = plan.study.describe_sweep(usable) or generic[:_MOST_SENTENCES]
    return paragraphs(
        found[:1],
        found[1:],
        [
            f"The study {plan.protocol.study} was swept over {listed(keys)}.",
            *_purpose(plan),
            *state,
        ],
        verdicts(sweep.claims, sweep.changed_settings) if sweep.claims else [],
    )


def _tallies(points: Mapping[str, Report]) -> Iterator[str]:
    """Say with how many of its claims each point agrees."""
    tallies = [
        f"{[c.verdict for c in point.claims].count(AGREES)} of {len(point.claims)} for {label}"
        for label, point in points.items()
    ]
    if tallies:
        yield f"The published claims that hold are {listed(tallies)}."


def _purpose(plan: Plan) -> list[str]:
    """Quote a preset's description. Other settings inherit it, and it may be untrue of them."""
    description = plan.protocol.description
    return [f"Its protocol is “{description}”."] if description and plan.is_preset() else []


def _ranges(plan: Plan, points: Mapping[str, Report]) -> Iterator[str]:
    """Name the lowest and the highest point of each metric that is a single number."""
    names = plan.study.headline or [str(k) for point in points.values() for k in point.metrics]
    last = None
    for name in dict.fromkeys(names):
        means, unit = {}, ""
        for label, point in points.items():
            values = point.metrics.get(name)
            if values is None or set(values.dims) - {"animal"} or not is_summarised(values):
                continue
            if np.isfinite(mean := float(estimate_of(point.metrics, name)[0])):
                means[label], unit = mean, f" {values.attrs['unit']}".rstrip()
        if not means:
            continue
        lowest, highest = (pick(means, key=means.__getitem__) for pick in (min, max))
        low, high = (number(means[label]) + unit for label in (lowest, highest))
        if low == high:
            yield f"The metric {name} is {low} at {counted(len(means), 'point')}."
        elif last == (lowest, highest):
            yield f"Between the same two points, {name} ranges from {low} to {high}."
        else:
            yield f"The metric {name} ranges from {low} ({lowest}) to {high} ({highest})."
        last = None if low == high else (lowest, highest)
