"""Linear networks that learn the principal subspace of Gaussian stimuli."""

from collections.abc import Sequence
from typing import Annotated, TypeVar

import numpy as np
from pydantic import AfterValidator

from piriform_drift.definitions.schema import Positive
from piriform_drift.errors import InputError, RunError
from piriform_drift.experiment.animal import Animal
from piriform_drift.families.similarity_matching.model.learner import Learner
from piriform_drift.families.similarity_matching.model.settings import SimilarityModel
from piriform_drift.families.similarity_matching.studies.base import (
    Draw,
    LearningProtocol,
    SimilarityStudy,
)
from piriform_drift.families.similarity_matching.studies.fields import Several

Spectrum = Annotated[list[Positive], AfterValidator(lambda values: sorted(values, reverse=True))]


class SubspaceProtocol(LearningProtocol):
    #: Of the stimuli's covariance. Its eigenvectors are the input axes, as the rules are isotropic.
    eigenvalues: Spectrum
    probes: Several


P = TypeVar("P", bound=SubspaceProtocol)


class SubspaceStudy(SimilarityStudy[P]):
    def check(self) -> None:
        super().check()
        self.check_spectrum(self.protocol.eigenvalues, "eigenvalues")

    def check_spectrum(self, eigenvalues: Sequence[float], key: str) -> None:
        size = self.model.size
        if not 1 < size < len(eigenvalues):
            raise InputError(f"model.size should be at least 2, and below the number of {key}.")
        if eigenvalues[size - 1] == eigenvalues[size]:
            raise InputError(
                f"The largest {size} {key} should exceed the rest, to define a subspace."
            )

    def probes(self, animal: Animal) -> np.ndarray:
        return _gaussian(self.protocol.eigenvalues, animal.rng("probes"))(self.protocol.probes)

    def settle_in(
        self,
        learner: Learner,
        model: SimilarityModel,
        eigenvalues: Sequence[float],
        rng: np.random.Generator,
    ) -> Draw:
        """Start `model` afresh, burn it in, and return the source of further stimuli."""
        learner.start(rng, np.sqrt(sum(eigenvalues)), model)
        self.burn_in(learner, draw := _gaussian(eigenvalues, rng))
        stimuli = draw(20)
        rates, linear = learner.respond(stimuli), stimuli @ learner.weights.filters().T
        if np.linalg.norm(rates - linear) > 0.2 * np.linalg.norm(linear):
            raise RunError(
                "The rates are not inv(M) W x. This protocol needs a linear model.cell, and a "
                "model.presentation that is long enough for it to settle."
            )
        return draw


def _gaussian(eigenvalues: Sequence[float], rng: np.random.Generator) -> Draw:
    return lambda count: rng.standard_normal((count, len(eigenvalues))) * np.sqrt(eigenvalues)
