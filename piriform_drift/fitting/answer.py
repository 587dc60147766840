"""A fit's verdict in plain sentences."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from piriform_drift.analysis.other_causes import step_causes
from piriform_drift.errors import counted
from piriform_drift.fitting.changes import FIXED
from piriform_drift.fitting.correlations import TUNING
from piriform_drift.fitting.design import Design
from piriform_drift.fitting.fitted import FittedModel
from piriform_drift.fitting.ranking import (
    NO_DRIFT,
    NO_STEP,
    NONE_FITS,
    RULED_OUT,
    SUPPORTED,
    ModelRanking,
)
from piriform_drift.fitting.recovery import Recovery
from piriform_drift.fitting.remedies import Remedy
from piriform_drift.reports.sentences import listed

CAVEAT = (
    "A fit weighs the mechanisms that were tried, within their ranges, in a model of piriform "
    "cortex. It proves none."
)
_FROZEN = "a frozen code"
_NAMES = (
    "loss of tuning",
    "change of rates",
    "change of baselines",
    "change that rates and baselines share",
)
_OF_STEPS = "mismatched cells or a state that differs from day to day"


def percent(share: float) -> str:
    """Write a probability in percent, but never as 0% or 100%, since no fit is that certain.

    >>> percent(0.9999), percent(0.42), percent(1e-9)
    ('over 99%', '42%', 'under 1%')
    """
    if share > 0.99:
        return "over 99%"
    return "under 1%" if share < 0.01 else f"{share:.0%}"


def answer(
    found: ModelRanking,
    without_baseline: ModelRanking | None,
    fitted: Mapping[str, FittedModel],
    recovery: Recovery,
    design: Design,
    simulated: bool = False,
    remedies: Sequence[Remedy] = (),
) -> Iterator[str]:
    """Yield the verdict's paragraphs. The cells of a `simulated` recording are surely matched."""
    causes = f"{step_causes(simulated)} would do this."
    yield _what_remains(found)
    if found.verdict == SUPPORTED:
        yield from _supported(found, fitted[found.ranking[0]], causes)
    elif found.verdict == NO_DRIFT:
        yield from _no_drift(found, causes)
    elif found.verdict == NONE_FITS:
        yield _none_fits(found)
    else:
        yield " ".join(_cannot_tell(found, causes))
        yield from _what_would_settle_it(found, design, remedies)
    if found.bad_tracking_probability >= RULED_OUT and not found.may_be_bad_tracking:
        yield (
            "Nothing is ruled out, since a single large step with no further fall keeps a "
            f"probability of {percent(found.bad_tracking_probability)}. {causes}"
        )
    if without_baseline:
        yield from _without_baseline(found, without_baseline)
    yield brightness(design)
    yield CAVEAT


def brightness(design: Design) -> str:
    """Say which assumption was made."""
    if design.brightness == FIXED:
        return (
            "The fit takes each cell's brightness to be fixed, as it is in spike counts. If it may "
            "wander between days, as fluorescence does, give --brightness unknown."
        )
    return (
        "The fit allows each cell's brightness to wander between days. If it cannot, as in spike "
        "counts, --brightness fixed usually tells more."
    )


def _what_remains(found: ModelRanking) -> str:
    out = found.ruled_out + [_FROZEN] * found.rules_out_frozen
    left = found.remaining + [_FROZEN] * (not found.rules_out_frozen)
    subject = "The recording shows no drift. It" if found.verdict == NO_DRIFT else "The recording"
    if not out:
        return f"{subject} rules out none of the models."
    if not left:
        return f"{subject} rules out all of these models, and a frozen code."
    return f"{subject} rules out {listed(out)}. That leaves {listed(left)}."


def _supported(found: ModelRanking, best: FittedModel, causes: str) -> Iterator[str]:
    if len(found.posteriors) > 1:
        probability = percent(found.probabilities[best.name])
        yield f"It supports {best.name}, with a probability of {probability}."
    else:
        yield f"It drifts, and {best.name} fits it. No other mechanism was tried."
    if best.emulator_agrees is False:
        yield "Fresh simulations do not bear out the emulator, so do not rely on this yet."
    if known := [each for each in best.estimates if each.constrained]:
        yield " ".join(
            f"{each.range.key} is {each.range.describe(each.median)} "
            f"(90% interval {each.range.describe(each.low, each.high)})."
            for each in known
        )
    if (amplitude := best.posterior.amplitude) < NO_STEP:
        yield f"All tuning correlations are {amplitude:.2f} times the model's. {causes}"


def _no_drift(found: ModelRanking, causes: str) -> Iterator[str]:
    observed = found.observed
    kind = int(observed.known.any(axis=1).argmax())
    column = np.flatnonzero(observed.known[kind])[-1]
    yield (
        f"A frozen code fits it, with a probability of {percent(found.frozen_probability)}. After "
        f"{counted(found.lags[column], 'day')} the {_NAMES[kind]} is "
        f"{observed.changes[kind, column]:.3f} ± {2 * observed.errors[kind, column]:.3f} (two "
        "standard errors). Slower drift would not show without more cells or longer intervals."
    )
    if found.frozen.amplitude < NO_STEP:
        yield (
            f"The tuning correlation steps down to {found.frozen.amplitude:.2f} between any two "
            f"days, and no further fall can be seen. {causes}"
        )
    if found.needs_explaining(found.frozen.other_changes[0]):
        also = "" if found.brightness == FIXED else "wandering brightness, "
        yield f"Rates or baselines do change, which the fit puts down to {also}{_OF_STEPS}."


def _none_fits(found: ModelRanking) -> str:
    name, observed = found.ranking[0], found.observed
    expected = found.posteriors[name].mean_curves
    misses = abs(observed.changes - expected) / np.maximum(observed.errors, 1e-9)
    kind, column = np.unravel_index(np.nanargmax(misses), expected.shape)
    return (
        f"None of them fits. The nearest is {name}. It misses most in the {_NAMES[kind]} after "
        f"{counted(found.lags[column], 'day')}, where it gives {expected[kind, column]:.2g} and "
        f"the recording {observed.changes[kind, column]:.2g}. Wider ranges (--vary) or a "
        "combination of mechanisms may do better. The probabilities only rank wrong models."
    )


def _cannot_tell(found: ModelRanking, causes: str) -> Iterator[str]:
    whether = "" if found.rules_out_frozen else "whether there is drift, or "
    yield f"The fit cannot tell {whether}which mechanism is at work."
    if found.has_only_rates:
        yield "Without tuning or baselines, the change of rates has nothing to be measured against."
    elif found.may_be_bad_tracking:
        step = f"of the tuning correlation down to {found.bad_tracking.amplitude:.2f}"
        if not found.observed.known[TUNING].any():
            step = "of rates and baselines"
        elif found.bad_tracking.amplitude < 0:
            causes = "Check that the stimuli have the same labels on all days."
        yield (
            f"A single step {step} between any two days, with no further fall, would explain it "
            f"too. {causes}"
        )
    else:
        shares = {name: found.probabilities[name] for name in found.remaining}
        shares |= {} if found.rules_out_frozen else {_FROZEN: found.frozen_probability}
        each = [f"{percent(share)} for {name}" for name, share in shares.items()]
        yield f"The probability is {listed(each)}."
        if found.may_be_brightness:
            yield (
                "The loss of tuning does not clearly grow with the interval, and brightness could "
                "give the other changes, so no mechanism can be supported."
            )
    if found.frozen_probability > 0.5 and found.clear_falls.any():
        kind, column = np.argwhere(found.clear_falls)[0]
        yield (
            f"A frozen code does not explain the {_NAMES[kind]} after "
            f"{counted(found.lags[column], 'day')}, of {found.observed.changes[kind, column]:.2f}."
        )


def _what_would_settle_it(
    found: ModelRanking, design: Design, remedies: Sequence[Remedy]
) -> Iterator[str]:
    if found.has_only_rates:
        yield "A second stimulus, or a baseline before each trial, would give the fit a measure."
    elif found.may_be_bad_tracking:
        yield (
            f"Two sessions much closer than {counted(found.lags[0], 'day')} would tell such a step "
            "from fast drift. More cells would not."
        )
    if not remedies:
        return
    phrases = []
    for each in remedies:
        more = [f"{each.units:,} units in place of {design.units:,}"] * (each.units > design.units)
        if each.further_days:
            more.append(f"further sessions on days {listed([f'{d:g}' for d in each.further_days])}")
        what = "both" if len(more) > 1 else more[0]
        phrases.append(f"{_roughly(each.settles)} with {what}")
    text = f"The chance that a larger experiment settles it is at best {'; '.join(phrases)}."
    if max(each.settles for each in remedies) < 0.5:
        lacking = ["baselines"] * (not design.has_baseline)
        lacking += ["a fixed brightness"] * (design.brightness != FIXED)
        text += f" It would gain from {listed(lacking)}." if lacking else ""
    yield text


def _roughly(share: float) -> str:
    """Round to what a few dozen surrogate recordings can tell."""
    tenths = round(10 * share)
    return "under 10%" if tenths == 0 else f"about {10 * min(tenths, 9)}%"


def _without_baseline(found: ModelRanking, other: ModelRanking) -> Iterator[str]:
    if (other.ruled_out, other.supported) != (found.ruled_out, found.supported):
        out, supported = listed(other.ruled_out) or "no model", other.supported or "none"
        yield (
            f"Without its baselines the recording rules out {out}, and supports {supported}. "
            "Baselines can change for reasons of their own, so weigh both results."
        )
