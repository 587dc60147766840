"""Measure drift by normalised tuning: its correlation, its decay and the test of its fall."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from operator import attrgetter
from typing import Any

import numpy as np
import xarray as xr

from piriform_drift.analysis import day_order
from piriform_drift.analysis.conditions import Condition, comparisons, conditions_of
from piriform_drift.analysis.decorrelation import half_life
from piriform_drift.analysis.estimates import Estimate
from piriform_drift.analysis.measured import BY_INTERVAL
from piriform_drift.analysis.metrics import (
    CORRELATION,
    SHARE,
    Metric,
    declared,
    measures_experiment,
)
from piriform_drift.analysis.noise_correction import recorded_days
from piriform_drift.analysis.normalised_tuning import tuning_curves
from piriform_drift.analysis.pairs import intervals_of
from piriform_drift.analysis.population import complete, unit_labels
from piriform_drift.analysis.summary import quiet, with_pooled
from piriform_drift.analysis.tuning_estimates import AnimalTuning, difference, estimate
from piriform_drift.analysis.tuning_notes import tuning_notes

CURVE = "normalised_tuning_correlation_by_interval"
MATRIX = "normalised_tuning_correlation_matrix"
WITHIN = "within_session_tuning_correlation"
RATE = "tuning_decay_rate"
# With more kinds of cells than this, each is compared with the first only.
_MOST_KINDS_COMPARED = 4

#: Each animal's measures, or None for an animal that has no part in a condition.
Animals = list[AnimalTuning | None]


@measures_experiment(
    Metric(
        WITHIN,
        "Normalised tuning correlation between a day's early and late trials",
        limits=CORRELATION,
        headline=True,
    ),
    Metric(
        CURVE,
        "Correlation of tuning between days, whatever each cell's offset and scale, without noise",
        dims=BY_INTERVAL,
        limits=CORRELATION,
        curve="normalised tuning",
        headline=True,
    ),
    Metric(
        MATRIX,
        "The same for each pair of days; the diagonal is within the session",
        dims=("day", "other_day"),
        limits=CORRELATION,
    ),
    Metric(
        "day_order_p",
        "One-sided p of its fall with the interval, against other orders of the days",
        limits=SHARE,
        headline=True,
    ),
    Metric("day_order_smallest_p", "The smallest p that this calendar could give", limits=SHARE),
    Metric(
        RATE,
        "k in A exp(-k interval), fitted to the normalised tuning correlation",
        "1/{time}",
        headline=True,
    ),
    Metric("tuning_decay_amplitude", "A in that fit"),
    Metric(
        "tuning_half_life",
        "Time in which that correlation halves; none unless it falls",
        "{time}",
        headline=True,
    ),
    Metric(
        "tuning_step", "Correlation within a session, or else 1, less the mean of all pairs of days"
    ),
    Metric(
        "tuning_step_of_noise", "About the step that errors in each day's SDs give a frozen code"
    ),
    Metric("cell_share", dims=("cell",)),
)
def tuning_drift_metrics(responses: xr.Dataset | xr.DataArray) -> xr.Dataset:
    """Measure drift in a way that does not depend on any cell's resting rate or brightness.

    Parameters
    ----------
    responses
        As for `drift_metrics`, which includes these metrics. They need two days that share ten
        units, and repeated trials of two stimuli or more. Windows stand in for a lone stimulus.

    Returns
    -------
    xarray.Dataset
        The normalised tuning correlation within a session, by interval and for each pair of days,
        ``day_order_p``, ``tuning_decay_rate`` in 1/day and ``tuning_half_life`` in days. Each is
        over ``animal``, and ``<name>_pooled`` holds the estimate from all animals with its 95%
        interval. The attribute ``notes`` says what to read with care, or why there are no values.

    Examples
    --------
    The tuning of these units has a half-life of 10 days. Their offsets and scales do not matter.

    >>> rng = np.random.default_rng(0)
    >>> tuning = [rng.normal(size=(8, 1, 2000))]
    >>> for _ in range(4):
    ...     tuning.append(0.5**0.5 * (tuning[-1] + rng.normal(size=(8, 1, 2000))))
    >>> rates = (np.array(tuning) + rng.normal(size=(5, 8, 6, 2000))) * rng.lognormal(size=2000)
    >>> data = xr.DataArray(rates, {"day": range(0, 25, 5)}, ("day", "stimulus", "trial", "unit"))
    >>> round(tuning_drift_metrics(data + 100)["tuning_half_life"].item())
    10
    """
    data = complete(responses)
    if data.sizes["day"] < 2 or data.sizes["trial"] < 2:
        return xr.Dataset(attrs={"notes": ""})
    if data.sizes["stimulus"] == data.sizes["window"] == 1:
        return xr.Dataset(attrs={"notes": _NO_TUNING})
    experiment = _Experiment.of(data)
    notes = "\n".join(tuning_notes(data, experiment.animals))
    if not experiment.counting:
        return xr.Dataset(attrs={"notes": notes})
    found = experiment.metrics() | experiment.by_condition() | experiment.by_kind()
    return xr.Dataset(found, attrs={"notes": notes})


_NO_TUNING = (
    "With one stimulus and one window there is no tuning. The measures given here also depend on "
    "the cells' resting rates and brightness, and count a state that differs by day as drift."
)


@dataclass(frozen=True)
class _Experiment:
    data: xr.Dataset
    animals: list[AnimalTuning]

    @classmethod
    def of(cls, data: xr.Dataset) -> "_Experiment":
        count = data.sizes["animal"]
        calendars = [recorded_days(data.isel(animal=k))["day"].to_numpy() for k in range(count)]
        lags = np.unique(np.concatenate([intervals_of(days) for days in calendars]))

        def measure(alone: bool) -> list[AnimalTuning]:
            curves = (tuning_curves(recorded_days(data.isel(animal=k))) for k in range(count))
            pairs = zip(calendars, curves, strict=True)
            return [AnimalTuning.of(days, rates, lags, alone) for days, rates in pairs]

        # Animals are the sample. Only if a single one counts are its units and its days.
        animals = measure(alone=count == 1)
        if count > 1 and sum(each.counts for each in animals) == 1:
            animals = measure(alone=True)
        return cls(data, animals)

    @property
    def counting(self) -> list[AnimalTuning]:
        return [each for each in self.animals if each.counts]

    @cached_property
    def _coords(self) -> dict[str, Any]:
        days = np.unique(np.concatenate([each.days for each in self.animals]))
        labels = {"animal": self.data["animal"].to_numpy(), "interval": self.animals[0].lags}
        return labels | {"day": days, "other_day": days, "cell": np.arange(self.data.sizes["unit"])}

    def _label(self, name: str, values: Any) -> xr.DataArray:
        own, time = declared()[name], self.data.attrs.get("time_unit", "day")
        return own.label(values, time, {d: self._coords[d] for d in ("animal", *own.dims)})

    def _values(self, animals: Sequence[AnimalTuning | None], measure: str) -> list[np.ndarray]:
        """Return each animal's measure with its replicates, or NaN if the animal does not count."""
        of: Callable[[AnimalTuning], np.ndarray] = attrgetter(measure)
        missing = np.full_like(of(self.counting[0]), np.nan)
        return [of(each) if each and each.counts else missing for each in animals]

    def metrics(self) -> dict[str, xr.DataArray]:
        """Return the measures of each animal, and of all together."""
        found: dict[str, xr.DataArray] = {}

        def add(name: str, each: Any, value: Any, interval: Any = (np.nan, np.nan)) -> None:
            found.update(with_pooled(name, self._label(name, each), value, interval))

        measures = {WITHIN: "within", CURVE: "curve", RATE: "rate", "tuning_step": "step"}
        for name, measure in (measures | {"tuning_decay_amplitude": "decay.amplitude"}).items():
            values = self._values(self.animals, measure)
            pooled = estimate(values)
            add(name, [each[0] for each in values], pooled.value, pooled.interval)
        noise = [1 / each.matrix.freedom if each.counts else np.nan for each in self.animals]
        add("tuning_step_of_noise", noise, np.nanmean(noise))
        orders = [each.order for each in self.animals]
        tests = [each for each in orders if each]
        p = day_order.joint_p(tests)
        add("day_order_p", [each.p if each else np.nan for each in orders], p)
        smallest = [each.smallest_p if each else np.nan for each in orders]
        add("day_order_smallest_p", smallest, day_order.smallest_joint_p(tests))
        rate, low, high = found[f"{RATE}_pooled"].to_numpy()
        # The rate of a flat curve is near zero, and its inverse is no time of anything.
        falls = p < day_order.SIGNIFICANCE or low > 0
        ends = half_life(np.array([rate, high, low])) if falls else np.full(3, np.nan)
        add("tuning_half_life", half_life(found[RATE].to_numpy()), ends[0], ends[1:])
        found[MATRIX] = self._label(MATRIX, [self._matrix(each) for each in self.animals])
        with quiet():
            shares = [each.matrix.signal / np.nansum(each.matrix.signal) for each in self.animals]
        counts = [[each.counts] for each in self.animals]
        return found | {"cell_share": self._label("cell_share", np.where(counts, shares, np.nan))}

    def _matrix(self, animal: AnimalTuning) -> np.ndarray:
        days, own = self._coords["day"], animal.matrix.between[0].copy()
        np.fill_diagonal(own, animal.matrix.within[0])
        matrix, places = np.full((len(days),) * 2, np.nan), np.searchsorted(days, animal.days)
        matrix[np.ix_(places, places)] = own
        return matrix

    def _part(
        self, index: int, stimuli: Any = slice(None), units: Any = slice(None)
    ) -> AnimalTuning:
        """Measure one animal on some of its stimuli or units."""
        whole, animal = self.animals[index], recorded_days(self.data.isel(animal=index))
        rates = tuning_curves(animal.isel(stimulus=stimuli, unit=units))
        return AnimalTuning.of(whole.days, rates, whole.lags, whole.has_replicates)

    def by_condition(self) -> dict[str, xr.DataArray]:
        """Compare the cohorts, and the groups of stimuli."""
        if not (conditions := conditions_of(self.data)):
            return {}

        def of_condition(index: int, condition: Condition) -> AnimalTuning | None:
            if not condition.animals[index]:
                return None
            if condition.stimuli.all():
                return self.animals[index]
            # The windows of a lone stimulus are no match for another group's stimuli.
            return self._part(index, condition.stimuli) if condition.stimuli.sum() > 1 else None

        indices = range(len(self.animals))
        parts = {each.name: [of_condition(k, each) for k in indices] for each in conditions}
        pairs = {name: (a.name, b.name) for name, (a, b) in comparisons(conditions).items()}
        return dict(self._compared(parts, pairs, "condition", "", "cohort and group"))

    def by_kind(self) -> dict[str, xr.DataArray]:
        """Compare the kinds of cells."""
        if "kind" not in self.data.coords:
            return {}
        kinds = np.broadcast_to(self.data["kind"], unit_labels(self.data).shape).astype(str)
        parts: dict[str, Animals] = {
            kind: [
                self._part(k, units=own == kind) if kind in own else None
                for k, own in enumerate(kinds)
            ]
            for kind in sorted(set(kinds.ravel().tolist()) - {""})
        }
        every = list(combinations(parts, 2))
        chosen = every if len(parts) <= _MOST_KINDS_COMPARED else every[: len(parts) - 1]
        pairs = {f"{a} less {b}": (a, b) for a, b in chosen}
        return dict(self._compared(parts, pairs, "kind", "kind_", "kind of cell")) if pairs else {}

    def _compared(
        self,
        parts: Mapping[str, Animals],
        pairs: Mapping[str, tuple[str, str]],
        by: str,
        prefix: str,
        words: str,
    ) -> Iterator[tuple[str, xr.DataArray]]:
        """Yield the curve and the rate of each part, and their differences."""
        time = self.data.attrs.get("time_unit", "day")
        for name, measure in ((CURVE, "curve"), (RATE, "rate")):
            own, stem = declared()[name], name.removesuffix("_by_interval")
            curve = {d: self._coords[d] for d in own.dims}
            values = {part: self._values(animals, measure) for part, animals in parts.items()}
            pooled = Estimate.stack([estimate(each) for each in values.values()])
            each = np.array(list(values.values()))[:, :, 0].swapaxes(0, 1)
            labelled = own.label(
                each, time, {"animal": self._coords["animal"], by: [*parts]} | curve
            )
            labelled.attrs["about"] = f"{stem}, by {words}"
            yield from with_pooled(
                f"{stem}_by_{by}", labelled, pooled.value, pooled.interval
            ).items()
            if pairs:
                pooled = Estimate.stack(
                    [difference(values[a], values[b]) for a, b in pairs.values()]
                )
                labelled = own.label(pooled.value, time, {f"{prefix}comparison": [*pairs]} | curve)
                labelled.attrs = {
                    "unit": labelled.attrs["unit"],
                    "about": f"{stem}: one {by} less another",
                }
                name = f"{stem}_{prefix}difference"
                yield from with_pooled(name, labelled, pooled.value, pooled.interval).items()
