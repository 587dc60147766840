"""The text of the rules that act between days, which users can replace."""

import re
from typing import ClassVar, Self

from pydantic import model_validator

from piriform_drift.definitions.schema import Code, PositiveSeconds
from piriform_drift.engine.inputs import PartWithInputs

#: A turnover rule shares a group with the drift rule, and keeps its names apart behind this.
TURNOVER_PREFIX = "turnover_"
#: The inputs that have no value until there has been a session.
RATES = ("rate", "rate_pre", "rate_post")
#: The switch of the equations that wait for them.
HAS_RATES = "engine_has_rates"


def reads_rates(rule: PartWithInputs | None) -> bool:
    return bool(rule and rule.inputs.keys() & set(RATES))


def _sets(variable: str, text: str) -> bool:
    pattern = rf"(?m)(^|;)\s*(d{variable}\s*/\s*dt|{variable})\s*[-+*/%]{{0,2}}="
    return bool(re.search(pattern, text))


class Drift(PartWithInputs):
    """Spontaneous change of the weight ``J`` around its mean ``mu``, over days."""

    folder: ClassVar[str] = "drift"
    chosen_by_rule: ClassVar[bool] = True
    taken_names: ClassVar[str] = rf"{TURNOVER_PREFIX}\w*"
    #: What the text calls the drifting value, and what that is in words.
    variable: ClassVar[str] = "J"
    noun: ClassVar[str] = "weight"
    example: ClassVar[str] = "gmr"

    #: Differential equations, and any variables that the rule keeps for each weight.
    equations: str = ""
    #: Statements that advance the weight by ``dt``.
    update: str = ""
    method: str | None = None
    initial: dict[str, Code] = {}
    #: The longest ``dt``. It is shortened so that whole steps fill the time between two days.
    step: PositiveSeconds = "6 hour"  # type: ignore[assignment]

    @model_validator(mode="after")
    def _changes_the_value(self) -> Self:
        text = f"{self.equations}\n{self.update}"
        if (self.parameters or not self.frozen) and not _sets(self.variable, text):
            raise ValueError(
                f"{self.written_in()}: this {self.folder} rule never changes the {self.noun} "
                f"{self.variable}. Give it an 'update' or 'equations' that do, or let it extend a "
                f"rule such as {self.example}."
            )
        return self

    @property
    def frozen(self) -> bool:
        return not (self.equations.strip() or self.update.strip())


class Excitability(Drift):
    """Change of one parameter ``x`` of each cell around its given value ``mu``, over days."""

    folder: ClassVar[str] = "excitability"
    taken_names: ClassVar[str] = "J"
    variable: ClassVar[str] = "x"
    noun: ClassVar[str] = "value"
    example: ClassVar[str] = "resting-potential"

    #: One of the neuron's parameters, or a variable that its equations mark ``(constant)``.
    parameter: str = ""

    @model_validator(mode="after")
    def _names_a_parameter(self) -> Self:
        if self.frozen and self.parameter:
            raise ValueError(
                f"{self.written_in()}: nothing says how '{self.parameter}' drifts. Choose a rule "
                f"such as {self.example}."
            )
        if not (self.frozen or self.parameter):
            raise ValueError(f"{self.written_in()}: name the neuron's 'parameter' that drifts.")
        return self


class Turnover(PartWithInputs):
    """When a synapse of weight ``J`` dies, so that its target gains one from another source."""

    folder: ClassVar[str] = "turnover"
    chosen_by_rule: ClassVar[bool] = True
    added: ClassVar[tuple[str, ...]] = ("update",)

    #: Variables of each synapse. The synapse that replaces it inherits them.
    equations: str = ""
    #: Statements that advance those variables by ``dt``.
    update: str = ""
    #: The condition for dying within a step of ``dt``.
    dies: str = ""
    #: Statements that run once the new synapse has its weight.
    on_birth: str = ""
    initial: dict[str, Code] = {}
    #: As for `Drift`. With both rules, the shorter step counts.
    step: PositiveSeconds = "6 hour"  # type: ignore[assignment]

    @model_validator(mode="after")
    def _says_when(self) -> Self:
        if self.frozen and (
            self.parameters or (self.equations + self.update + self.on_birth).strip()
        ):
            raise ValueError(
                f"{self.written_in()}: under this turnover rule no synapse ever dies. Give it the "
                "condition 'dies', or let it extend a rule such as random."
            )
        return self

    @property
    def frozen(self) -> bool:
        return not self.dies.strip()


class Normalisation(PartWithInputs):
    """A change of each weight ``J`` that depends on sums over a cell's synapses."""

    folder: ClassVar[str] = "normalisation"
    chosen_by_rule: ClassVar[bool] = True
    taken_names: ClassVar[str] = r"sum_\w*"

    #: Summed variables, such as ``total_post = J / mu : 1 (summed)``, and those of each synapse.
    equations: str = ""
    update: str = ""
    #: The longest time between two updates.
    step: PositiveSeconds = "1 day"  # type: ignore[assignment]

    @model_validator(mode="after")
    def _changes_the_weight(self) -> Self:
        if (self.parameters or not self.frozen) and not _sets("J", self.update):
            raise ValueError(
                f"{self.written_in()}: this normalisation rule never changes the weight J. Give it "
                "an 'update' that does, or let it extend a rule such as total-input."
            )
        return self

    @property
    def frozen(self) -> bool:
        return not (self.equations.strip() or self.update.strip())
