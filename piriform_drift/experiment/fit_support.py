"""What a study provides so that its family's models can be fitted to recordings."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from piriform_drift.definitions.schema import Part


@dataclass(frozen=True)
class SimulationSize:
    """What one animal yields on a test day, and about how long all its days take on one core."""

    units: int
    stimuli: int
    trials: int
    seconds: float


class FitSupport(ABC):
    """A study, as a fit sees it. Its animals must yield ``response`` and ``baseline``."""

    #: The preset on which the models are simulated.
    protocol: ClassVar[str]
    #: The models that are compared if the user names none.
    default_models: ClassVar[tuple[str, ...]] = ()
    #: Changes to the preset that the user's settings may replace, and those that they may not.
    defaults: ClassVar[Mapping[str, Any]] = {}
    fixed: ClassVar[Mapping[str, Any]] = {}
    #: Further keys, or tables of keys, that the user may not set.
    reserved: ClassVar[tuple[str, ...]] = ()
    #: The protocol's keys for the days of the tests, and for the days before them.
    calendar_key: ClassVar[str]
    burn_in_key: ClassVar[str]

    def __init__(self, study: Any) -> None:
        self.study = study

    @abstractmethod
    def size(self) -> SimulationSize: ...

    @abstractmethod
    def settling(self) -> dict[str, Any]:
        """Return the settings under which the model is stationary by the first test."""

    @abstractmethod
    def slow_parts(self) -> dict[str, Part]:
        """Return the parts that change the animal between days, by their keys."""

    @abstractmethod
    def depends_on_calendar(self) -> bool:
        """Return whether two days' difference rests on more than the interval between them."""
