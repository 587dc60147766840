"""The five findings of Schoonover et al. (2021), in matched cohorts of one mechanism."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import product

import numpy as np
import xarray as xr

from piriform_drift.analysis.classifier import SUBSAMPLE
from piriform_drift.analysis.conditions import by_condition
from piriform_drift.analysis.population import during_stimulus
from piriform_drift.analysis.summary import metric, over_animals
from piriform_drift.errors import InputError
from piriform_drift.families.piriform.studies import mice, schedule
from piriform_drift.families.piriform.studies.base import OdorStudy
from piriform_drift.families.piriform.studies.schedule import OdorProtocol
from piriform_drift.families.piriform.studies.signal_levels import odors_with
from piriform_drift.plots.plate import Plate
from piriform_drift.reports.claims import AGREES, DEPARTS, INCONCLUSIVE, Claim, within
from piriform_drift.reports.headings import heading, mean_of, percent
from piriform_drift.reports.report import Report
from piriform_drift.reports.sentences import Metrics, listed

NAIVE, DAILY, HALTED, CONDITIONED = "naive", "daily", "halted", "conditioned"
SHOCK = "shock"
#: The least slowing that counts, in percent: half of the least that Morales et al. (2024) report.
MARGIN = 15
#: The keys of the claims that make up each finding.
FINDINGS = {
    1: ("drift_rate", "statistics_stay"),
    2: ("classifier_falls_to_chance",),
    3: ("daily_exposure_slows_drift",),
    4: ("drift_resumes_without_exposure",),
    5: ("conditioning_does_not_stabilise",),
}
_TRAINED = {DAILY: "odors met daily", HALTED: "odors no longer met", CONDITIONED: "shocked odors"}


class Scorecard(OdorStudy[OdorProtocol]):
    """Each animal of the cohorts daily, halted and conditioned has a twin in the cohort naive.

    A finding is judged if its cohort is there. A sweep over models puts mechanisms side by side.
    """

    paper_settings = {
        "43a7ef1d365d": (6,),  # conditioning
        "b0ca7b3ebbd6": (6, 20),  # scorecard, and then each of its points
        "82f7f6811fb4": (6, 20),
        "e898137ac790": (6, 20),
        "6e319af7a277": (6, 20),
        "92a882549f98": (6, 20),
        "5c012bc8c35a": (6, 20),
    }
    headline = (
        "naive_drift_rate",
        "naive_decoding",
        *(f"slowing_{cohort}" for cohort in _TRAINED),
        "naive_stable_units",
        "response_growth",
        "slowing_of_other_odors",
    )
    judges_sweeps = True

    def check(self) -> None:
        super().check()
        protocol = self.protocol
        if self.model.separate_odors:
            raise InputError("The scorecard needs a whole panel. Set model.separate_odors=false.")
        if NAIVE not in protocol.cohorts or not protocol.matched_cohorts:
            raise InputError(f"The scorecard needs matched_cohorts, and a cohort '{NAIVE}'.")
        if len(protocol.test_days) < 2:
            raise InputError("Mechanisms of drift are compared on two test days or more.")
        for cohort in self._trained_cohorts():
            if not all(each.any() for each in self._odors_of(cohort)):
                given = f"the signal '{SHOCK}'" if cohort == CONDITIONED else "exposures"
                raise InputError(
                    f"cohorts.{cohort} needs tested odors that have {given}, and others that "
                    "come on the test days only."
                )

    def _trained_cohorts(self) -> list[str]:
        return [cohort for cohort in _TRAINED if cohort in self.protocol.cohorts]

    def _odors_of(self, cohort: str) -> tuple[np.ndarray, np.ndarray]:
        """Return which tested odors a cohort is trained on, and which it meets only in tests."""
        protocol, calendar = self.protocol, self.calendars()[cohort]
        exposed = trained = [k for each in calendar if not each.is_test for k in each.odors]
        if cohort == CONDITIONED:
            shocks = product(protocol.signals.get(SHOCK, []), calendar)
            trained = [k for pulse, day in shocks for k in odors_with(pulse, protocol, cohort, day)]
        tested = np.arange(len(schedule.odors_of(protocol)))
        return np.isin(tested, trained), ~np.isin(tested, [*exposed, *trained])

    def measure(self, data: xr.Dataset) -> xr.Dataset:
        metrics = super().measure(data)
        during = data["response"].isel(window=during_stimulus(data)).mean("window")
        evoked = (during - data["baseline"]).mean(["day", "trial", "unit"])
        metrics["stimulus_evoked_rate"] = evoked.drop_attrs(deep=False)
        about = "Mean response of all cells less their baseline, by cohort and group"
        by_group = by_condition(metrics, "stimulus_evoked_rate")
        metrics["evoked_rate_by_condition"] = metric(by_group, "Hz", about)
        metrics.update(_of_naive(metrics))
        if "stimulus_drift_rate" in metrics:
            for cohort in self._trained_cohorts():
                metrics.update(_against_twins(metrics, cohort, *self._odors_of(cohort)))
        return metrics

    def claims(self, metrics: xr.Dataset) -> list[Claim]:
        if "stimulus_drift_rate" not in metrics:
            return []
        claims = [mice.drift_rate_claim(metrics["naive_drift_rate"], "1. Responses drift")]
        if (change := metrics.get("naive_change_of_statistics")) is not None:
            name = "1. The population's statistics stay"
            claims.append(mice.steady_claim(name, change, "statistics_stay"))
        if "naive_decoding" in metrics:
            name = "2. The first day's classifier fails"
            claims.append(mice.classifier_claim(name, metrics["naive_decoding"], metrics))
        stable = [
            mice.stable_claim(name, metrics[f"naive_{name}"])
            for name in mice.STABLE
            if f"naive_{name}" in metrics
        ]
        return [*claims, *_claims_on_slowing(metrics), *stable]

    def state_finding(self, metrics: Metrics) -> str:
        rate = mean_of(metrics, "naive_drift_rate")
        for cohort in (DAILY, CONDITIONED):
            if (slowing := mean_of(metrics, f"slowing_{cohort}")) is not None:
                sentence = "Responses drift by {} deg/day, and {} by {}% {} than unfamiliar ones."
                more = "less" if slowing >= 0 else "more"
                return heading(sentence, rate, _TRAINED[cohort], abs(slowing), more)
        return heading("Responses drift by {} deg/day.", rate)

    def describe_findings(self, metrics: Metrics) -> list[str]:
        stable = heading(
            "In this model, {}% of the responsive cells keep the same odors on every day, against "
            "{}% in the mice.",
            percent(metrics, "naive_stable_units"),
            mice.MICE["stable_units"][0],
        )
        growth, slowing = (
            mean_of(metrics, x) for x in ("response_growth", "slowing_of_other_odors")
        )
        if growth is None or slowing is None:
            return [stable]
        predictions = heading(
            "It predicts that daily exposure makes the responses to familiar odors {}% {}, and the "
            "drift of other odors {}% {}.",
            abs(growth),
            "larger" if growth >= 0 else "smaller",
            abs(slowing),
            "slower" if slowing >= 0 else "faster",
        )
        return [stable, predictions]

    def describe_sweep(self, points: Mapping[str, Report]) -> list[str]:
        found = {label: _findings(point.claims) for label, point in points.items()}
        met = {label: [*own.values()].count(AGREES) for label, own in found.items()}
        ranked = sorted((label for label in found if found[label]), key=lambda label: -met[label])
        if not ranked:
            return []
        best, *others = ranked
        undecided = [*found[best].values()].count(INCONCLUSIVE)
        first = f"Of {len(found[best])} findings in mice, {best} meets {met[best]}"
        first += f", and is undecided on {undecided}." if undecided else "."
        tally = listed([f"{label} meets {met[label]}" for label in others])
        own = self.describe_findings(points[best].summary["metrics"])
        return [first, *own, *([f"Of the others, {tally}."] if others else [])]

    def plates(self, data: xr.Dataset, metrics: xr.Dataset, details: xr.Dataset) -> Iterator[Plate]:
        return self.sweep_plates({"this model": metrics})

    def sweep_plates(self, points: Mapping[str, xr.Dataset]) -> Iterator[Plate]:
        from piriform_drift.families.piriform.plots.scorecard import scorecard_plate

        claims = {label: self.claims(metrics) for label, metrics in points.items()}
        yield scorecard_plate(points, claims, mice.MICE, MARGIN)


def _of_naive(metrics: xr.Dataset) -> dict[str, xr.DataArray]:
    """Return the figures that are known of the mice, for the naive animals alone."""
    is_naive, found = metrics["cohort"] == NAIVE, {}
    for name in ("drift_rate", *mice.STABLE):
        if name in metrics:
            found[name] = metrics[name], metrics[name].attrs["unit"], metrics[name].attrs["about"]
    # With few cells, there is no subsample but all of them.
    accuracy = metrics.get("decoding_by_day_subsampled", metrics.get("decoding_by_day"))
    if accuracy is not None:
        about = f"ccuracy of the first day's classifier, on up to {SUBSAMPLE} cells"
        found["decoding_by_day"] = accuracy, "", f"A{about}"
        found["decoding"] = accuracy.isel(day=-1, drop=True), "", f"Last a{about}"
    if changes := mice.furthest_days(metrics.where(is_naive)):
        worst = max(changes.values(), key=lambda each: abs(each.mean()).fillna(0).item())
        about = "Of five statistics and all days, the furthest from its mean"
        found["change_of_statistics"] = worst.drop_vars("day"), "%", about
    return {
        f"naive_{name}": metric(values.where(is_naive), unit, f"{about}, in the naive cohort")
        for name, (values, unit, about) in found.items()
    }


def _against_twins(
    metrics: xr.Dataset, cohort: str, trained: np.ndarray, others: np.ndarray
) -> dict[str, xr.DataArray]:
    """Compare a cohort with its naive twins, which takes out what each odor has of its own."""

    def means(name: str, of: str, odors: np.ndarray) -> np.ndarray:
        chosen = metrics[name].isel(animal=(metrics["cohort"] == of).to_numpy(), stimulus=odors)
        return chosen.mean("stimulus").to_numpy()

    def change(name: str, odors: np.ndarray) -> np.ndarray:
        return np.asarray(means(name, cohort, odors) - means(name, NAIVE, odors))

    def in_percent(values: np.ndarray, whole: np.ndarray, about: str) -> xr.DataArray:
        mean, _, half = over_animals(xr.DataArray(whole, dims="animal"))
        shares = xr.full_like(metrics["drift_rate"], np.nan)
        # A share of what cannot be told from zero means nothing.
        if mean > half.fillna(0):
            shares[(metrics["cohort"] == cohort).to_numpy()] = 100 * values / float(mean)
        return metric(shares, "%", about)

    rate, evoked = "stimulus_drift_rate", "stimulus_evoked_rate"
    found = {
        f"slowing_{cohort}": in_percent(
            change(rate, others) - change(rate, trained),
            means(rate, cohort, others),
            f"How much slower {_TRAINED[cohort]} drift than unfamiliar ones",
        )
    }
    if cohort == DAILY:
        found["slowing_of_other_odors"] = in_percent(
            -change(rate, others),
            means(rate, NAIVE, others),
            "How much slower the unfamiliar odors drift than in a naive animal",
        )
        found["response_growth"] = in_percent(
            change(evoked, trained),
            means(evoked, NAIVE, trained),
            "How much larger the responses to odors met daily are than in a naive animal",
        )
    return found


def _claims_on_slowing(metrics: xr.Dataset) -> Iterator[Claim]:
    def judged(finding: int, name: str, published: str, cohort: str, side: str) -> Claim:
        return within(
            f"{finding}. {name}",
            f"{published} (mice)",
            metrics[f"slowing_{cohort}"],
            above=MARGIN if side == "above" else -np.inf,
            below=MARGIN if side == "below" else np.inf,
            unit="% slower",
            key=FINDINGS[finding][0],
        )

    if f"slowing_{DAILY}" in metrics:
        yield (slows := judged(3, "Daily exposure slows drift", "slower", DAILY, "above"))
        if f"slowing_{HALTED}" in metrics:
            name = "Drift is fast again once exposure stops"
            resumes = judged(4, name, "fast again", HALTED, "below")
            # Drift that was never slow cannot be fast again.
            verdict = _weakest([slows.verdict, resumes.verdict])
            yield replace(resumes, verdict=verdict, rule=f"{resumes.rule}, and finding 3 is met")
    if f"slowing_{CONDITIONED}" in metrics:
        yield judged(5, "Fear conditioning does not stabilise", "not slower", CONDITIONED, "below")


def _weakest(verdicts: list[str]) -> str:
    return min(verdicts, key=[DEPARTS, INCONCLUSIVE, AGREES].index)


def _findings(claims: list[Claim]) -> dict[int, str]:
    """Return the verdict on each finding that was judged."""
    found = {k: [c.verdict for c in claims if c.key in keys] for k, keys in FINDINGS.items()}
    return {finding: _weakest(verdicts) for finding, verdicts in found.items() if verdicts}
