"""The tables of a fit, for the terminal and the report."""

import shlex
from collections.abc import Mapping

from piriform_drift.fitting.answer import percent
from piriform_drift.fitting.fitted import FittedModel
from piriform_drift.fitting.posterior import Posterior
from piriform_drift.fitting.ranking import ModelRanking
from piriform_drift.fitting.recovery import UNDECIDED, Recovery
from piriform_drift.reports.tables import Rows

FROZEN = "frozen code"


def models(
    found: ModelRanking, without_baseline: ModelRanking | None, fitted: Mapping[str, FittedModel]
) -> Rows:
    def column(comparison: ModelRanking) -> list[str]:
        shares = [comparison.probabilities[name] for name in found.ranking]
        return [percent(share) for share in (*shares, comparison.frozen_probability)]

    posteriors = [*(found.posteriors[name] for name in found.ranking), found.frozen]
    columns = {"model": [*found.ranking, FROZEN], "probability": column(found)}
    if without_baseline:
        columns["without baseline"] = column(without_baseline)
    out = [*(name in found.ruled_out for name in found.ranking), found.rules_out_frozen]
    columns["ruled out"] = ["yes" if each else "no" for each in out]
    columns["fits"] = [_fits(each) for each in posteriors]
    columns["amplitude"] = [f"{each.amplitude:.2f}" for each in posteriors]
    columns["emulator check"] = [*(_check(fitted[name]) for name in found.ranking), ""]
    return list(columns), [list(row) for row in zip(*columns.values(), strict=True)]


def _fits(posterior: Posterior) -> str:
    p_value = "< 0.001" if posterior.p_value < 0.001 else f"= {posterior.p_value:.2g}"
    return f"{'yes' if posterior.fits else 'no'} (p {p_value})"


def _check(model: FittedModel) -> str:
    if model.emulator_agrees is None:
        return "not run"
    outcome = "passed" if model.emulator_agrees else "failed"
    error = model.largest_check_error
    return outcome if error is None else f"{outcome} (off by up to {error:.3f})"


def parameters(fitted: Mapping[str, FittedModel]) -> Rows:
    return ["model", "key", "median", "90% interval", "range", "caution"], [
        [
            name,
            each.range.key,
            each.range.describe(each.median),
            each.range.describe(each.low, each.high),
            each.range.describe(each.range.low, each.range.high),
            each.caution,
        ]
        for name, model in fitted.items()
        for each in model.estimates
    ]


def confusion(recovery: Recovery) -> dict[str, Rows]:
    header = ["true model", *recovery.attempts, *UNDECIDED, "a rival ruled out", "itself ruled out"]
    rows = [
        [name, *(f"{share:.0%}" for share in (*recovery.shares(name), *recovery.ruling_out(name)))]
        for name in recovery.attempts
    ]
    return {"Verdicts on surrogate recordings of this size and noise": (header, rows)}


def precision(recovery: Recovery) -> dict[str, Rows]:
    header = ["true model", "key", "typically off by", "90% interval spans", "it covers the truth"]
    summary, rows = recovery.summary(), []
    for candidate in recovery.candidates:
        for each in candidate.ranges:
            found = summary[candidate.name]["parameters"][each.key]
            if each.logarithmic:
                cells = [f"a factor of {found[k]:.2f}" for k in ("error_factor", "interval_factor")]
            else:
                cells = [each.describe(found[k]) for k in ("error", "interval_width")]
            rows.append([candidate.name, each.key, *cells, f"{found['coverage']:.0%}"])
    return {"Parameters recovered from those recordings": (header, rows)}


def commands(fitted: Mapping[str, FittedModel]) -> Rows:
    """Return the command that runs each model, with the burn-in that its file cannot hold."""
    rows = []
    for name, model in fitted.items():
        support = model.model.candidate.support
        words = ["piriform-drift", "run", support.protocol, "--model", model.file]
        words += ["--set", f"{support.burn_in_key}={model.burn_in:g}", "--out", f"runs/{name}"]
        rows.append([name, shlex.join(words)])
    return ["model", "command"], rows
