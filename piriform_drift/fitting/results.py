"""What `fit` and `power` return: an answer, tables, figures and a report."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from piriform_drift.analysis.summary import as_json
from piriform_drift.experiment.plan import written
from piriform_drift.fitting import answer as wording
from piriform_drift.fitting import rows
from piriform_drift.fitting.changes import CHANGES
from piriform_drift.fitting.correlations import Correlations
from piriform_drift.fitting.design import Design
from piriform_drift.fitting.fitted import FittedModel
from piriform_drift.fitting.ranking import ModelRanking
from piriform_drift.fitting.recovery import Recovery
from piriform_drift.fitting.remedies import Remedy
from piriform_drift.plots.plate import Plate
from piriform_drift.reports import tables
from piriform_drift.reports.report import Report
from piriform_drift.storage import files


@dataclass(repr=False, kw_only=True)
class _Answered(Report):
    """The part of a report that fits and plans of experiments share."""

    title: str
    design: Design
    recovery: Recovery
    #: What to read with care.
    notes: list[str] = field()
    seed: int
    folder: Path | None = None

    @property
    @abstractmethod
    def answer(self) -> list[str]:
        """The outcome in plain sentences."""

    def opening(self) -> list[str]:
        return self.answer

    def _summary(self) -> dict[str, Any]:
        design = {key: value for key, value in vars(self.design).items() if key != "intervals"}
        return {
            "answer": self.answer,
            "brightness": self.design.brightness,
            "design": design,
            "recovery": self.recovery.summary(),
        }

    def settings(self) -> list[tuple[str, str]]:
        return list(self._settings())

    def _settings(self) -> Iterator[tuple[str, str]]:
        yield "design", self.design.describe()
        yield "intervals (days)", tables.number(self.design.intervals.typical.tolist())
        yield "brightness", self.design.brightness
        yield "seed", str(self.seed)
        for candidate in self.recovery.candidates:
            for key, value in candidate.settings.items():
                yield f"{candidate.name}: {key}", written(value)
            for each in candidate.ranges:
                yield f"{candidate.name}: {each.key}", each.describe(each.low, each.high)


@dataclass(repr=False, kw_only=True)
class Fit(_Answered):
    """Models fitted to a recording. Print it for the answer.

    It has `verdict`, `supported`, `ruled_out`, `answer`, `notes`, `summary`, `plates` and `folder`.
    """

    comparison: ModelRanking
    without_baseline: ModelRanking | None
    models: dict[str, FittedModel]
    #: Tables that say what was read.
    read: Mapping[str, tables.Rows]
    simulated: bool = False
    #: Those of `analyze`, at the fit's intervals.
    correlations: Correlations | None = None
    remedies: list[Remedy] = field(default_factory=list)

    @property
    def verdict(self) -> str:
        """One of "supported", "cannot tell", "no drift" and "none fits"."""
        return self.comparison.verdict

    @property
    def supported(self) -> str | None:
        """The name of the model that the recording supports, if there is one."""
        return self.comparison.supported

    @property
    def ruled_out(self) -> list[str]:
        """The names of the models that do not fit, or have a probability below 1%."""
        return self.comparison.ruled_out

    @property
    def answer(self) -> list[str]:
        parts = self.comparison, self.without_baseline, self.models, self.recovery, self.design
        return list(wording.answer(*parts, self.simulated, self.remedies))

    def _summary(self) -> dict[str, Any]:
        found, observed, plain = self.comparison, self.comparison.observed, self.correlations
        models = {
            name: {"probability": found.probabilities[name], **each.summary()}
            for name, each in self.models.items()
        }
        without = None
        if other := self.without_baseline:
            each = {
                name: {"probability": share, "fits": other.posteriors[name].fits}
                for name, share in other.probabilities.items()
            }
            without = _verdict(other) | {"models": each}
        return (
            super()._summary()
            | _verdict(found)
            | {
                "models": models,
                "without_baseline": without,
                "changes": self._by_kind(observed.changes, observed.errors),
                "correlations": plain and self._by_kind(plain.values, plain.errors),
                "remedies": [asdict(each) for each in self.remedies],
            }
        )

    def _by_kind(self, values: np.ndarray, errors: np.ndarray) -> dict[str, Any]:
        return {"interval": self.design.intervals.typical.tolist()} | {
            kind: {"value": as_json(values[k]), "error": as_json(errors[k])}
            for k, kind in enumerate(CHANGES[: len(values)])
            if np.isfinite(values[k]).any()
        }

    def _write_data(self, folder: Path) -> None:
        for model in self.models.values():
            for path, content in model.files().items():
                files.write_atomically(folder / path, content)

    def opening_tables(self) -> dict[str, tables.Rows]:
        return {
            "Models": rows.models(self.comparison, self.without_baseline, self.models),
            "Parameters, if the model is true": rows.parameters(self.models),
        }

    def closing_tables(self) -> dict[str, tables.Rows]:
        return {
            **rows.confusion(self.recovery),
            **rows.precision(self.recovery),
            "Running the fitted models, from this folder": rows.commands(self.models),
            **self.read,
        }

    def _draw(self) -> Iterator[Plate]:
        from piriform_drift.fitting import plots

        yield plots.curves_plate(self.comparison, self.design)
        yield plots.posteriors_plate(self.models)
        yield plots.verdict_plate(self.comparison, self.without_baseline, self.recovery)
        if any(each.checks for each in self.models.values()):
            yield plots.check_plate(self.models)


def _verdict(found: ModelRanking) -> dict[str, Any]:
    return {
        "verdict": found.verdict,
        "supported": found.supported,
        "ruled_out": found.ruled_out,
        "frozen_probability": found.frozen_probability,
    }


@dataclass(repr=False, kw_only=True)
class Power(_Answered):
    """What an experiment could tell. Print it for the answer.

    It has `answer`, `notes`, `summary`, `plates` and `folder`.
    """

    @property
    def answer(self) -> list[str]:
        _, right, wrong = self.recovery.rates()
        false, true = self.recovery.ruling_out()
        sentences = [
            f"This experiment would support the true model in {right:.0%} of recordings, and a "
            f"wrong one in {wrong:.0%}.",
            f"It would rule out a false model in {false:.0%}, and the true one in {true:.0%}.",
            f"It has tests on days {tables.number(self.design.days)}, {self.design.describe()}.",
        ]
        found = self.recovery.summary()
        for candidate in self.recovery.candidates:
            own = found[candidate.name]
            text = f"{candidate.name} would be recognised in {own['supported'][candidate.name]:.0%}"
            for each in candidate.ranges:
                if each.is_time and each.logarithmic:
                    factor = own["parameters"][each.key]["error_factor"]
                    text += f", with {each.key} typically off by a factor of {factor:.2f}"
            sentences.append(f"{text}.")
        return [
            *sentences,
            wording.brightness(self.design),
            "This is a best case. One of the models is always true here, with parameters from "
            "anywhere in its ranges. All units come from one animal, no day has a state of its "
            "own, and no brightness wanders.",
        ]

    def opening_tables(self) -> dict[str, tables.Rows]:
        return rows.confusion(self.recovery) | rows.precision(self.recovery)

    def _draw(self) -> Iterator[Plate]:
        from piriform_drift.fitting import recovery_plots

        yield recovery_plots.confusion_plate(self.recovery)
        yield recovery_plots.precision_plate(self.recovery)
