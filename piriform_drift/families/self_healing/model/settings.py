"""The settings of drifting encoders and of readouts, and the Brian2 text that they name."""

import re
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, field_validator, model_validator

from piriform_drift.definitions.schema import (
    Count,
    Definition,
    Model,
    NonNegative,
    Number,
    Part,
    Positive,
)
from piriform_drift.errors import suggest

FAMILY = "self-healing"

#: In days. Below 2, a day's noise would have to exceed the weights' whole variance.
TimeConstant = Annotated[Number, Field(ge=2)]


class Cells(Part):
    """Rate cells behind all-to-all weights ``w``, which see one stimulus on each time step.

    The network supplies the summed input ``u``, the output ``y``, a gain ``g`` and a bias ``b``;
    the numbers of inputs ``K`` and of stimuli ``L``; and after each sweep through the stimuli,
    ``y_mean`` and ``y_sd``, which began as ``set_mean`` and ``set_sd``. A synapse sees its input
    as ``x_pre`` and its cell's variables as ``y_post`` and so on.
    """

    taken_names: ClassVar[str] = r"x|sweep_sum|sweep_squares|stimuli|targets|pool(_\d+)?"

    #: Further variables of each cell and of each synapse. They start at zero.
    per_cell: str = ""
    per_synapse: str = ""
    #: Statements from ``u`` to ``y``. Of ``y`` as the lines above left it, ``pool`` is the mean
    #: over cells and ``v`` the input through the recurrent weights, whose bias is ``c``.
    response: str
    #: What ``y_mean`` and ``y_sd`` are taken of.
    watched: str = "y"
    #: Statements of each synapse after every stimulus. A teacher's output is ``target_post``.
    each_stimulus: str = ""
    #: Statements after every sweep, in this order.
    cell_update: str = ""
    weight_update: str = ""

    @field_validator("response")
    @classmethod
    def _sets_output(cls, response: str) -> str:
        if not re.search(r"(?m)(^|;)\s*y\s*=", response):
            raise ValueError("it must set the output, as in 'y = exp(u + b)'.")
        return response


class Encoder(Cells):
    folder: ClassVar[str] = "encoders"

    #: Statements of each synapse that renew the share ``alpha_post`` of its variance.
    drift: str


class Rule(Cells):
    folder: ClassVar[str] = "readouts"

    #: How the first weights are fitted: to ``y = exp(u + b)``, or to ``y = u``.
    link: Literal["log", "identity"] = "log"
    #: Whether the weights are projected onto each day's code before any sweep (Eq. 22).
    filter: bool = False


class Encoding(Definition):
    """A population whose tuning curves are drifting samples of a Gaussian process on a ring."""

    cells: Encoder
    size: Count
    #: The SD of the covariance kernel, in bins.
    width: Positive
    #: What sets each cell's gain and bias: its own updates, their exact fixed point, a rescaling
    #: of its activation to [-1/2, 1/2], or nothing.
    regulation: Literal["dynamic", "set-point", "unit-range", "none"]
    #: Where they start, and stay without regulation.
    gain: Number = 1
    bias: Number = 0
    #: The set points of each cell's rate over the ring.
    mean: Positive | None = None
    sd: Positive | None = None
    #: Sweeps of dynamic regulation on each day, and before the first.
    iterations: Count = 5
    settling: Count = 500
    tau: TimeConstant | None = None
    #: If above 0, each step redraws this many cells in turn, and `tau` is not used.
    redraw: Annotated[int, Field(ge=0, strict=True)] = 0

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if not self.redraw and self.tau is None:
            raise ValueError("model.encoder needs either 'tau' or 'redraw'.")
        if self.redraw > self.size:
            raise ValueError(f"model.encoder cannot redraw {self.redraw} of {self.size} cells.")
        if self.regulation in ("dynamic", "set-point") and None in (self.mean, self.sd):
            raise ValueError(f"The regulation '{self.regulation}' needs a 'mean' and an 'sd'.")
        return self

    @property
    def alpha(self) -> float:
        """The share of the code's variance that one step renews."""
        return 2 / self.tau if self.tau and not self.redraw else self.redraw / self.size

    @property
    def time_unit(self) -> str:
        return "event" if self.redraw else "day"


class Readouts(Definition):
    """Readouts of one code that start alike and differ in their rules."""

    rules: Annotated[dict[str, Rule], Field(min_length=1)]
    #: The rules to run; all if empty.
    use: list[str] = []
    #: Sweeps through the stimuli each time that the readouts adapt.
    iterations: Count
    #: Subtract from each input its mean over the stimuli.
    centre: bool = True
    #: For rules with the log link: the targets' peak, and the weight penalties of the first fits.
    height: Positive | None = None
    penalty: Positive | None = None
    recurrent_penalty: Positive | None = None
    #: For rules with the identity link. On a model's own code, `ridge` defaults to the variance
    #: that a step of drift adds to an input.
    ridge: Positive | None = None
    recurrent_ridge: Positive = 1

    @model_validator(mode="after")
    def _complete(self) -> Self:
        for name in self.use:
            if name not in self.rules:
                raise ValueError(f"There is no readout '{name}'. {suggest(name, self.rules)}")
        for name, rule in self.chosen.items():
            if rule.link == "log" and None in (self.height, self.penalty, self.recurrent_penalty):
                raise ValueError(
                    f"The readout '{name}' has the log link, which needs the settings 'height', "
                    "'penalty' and 'recurrent_penalty' of its table 'readout'."
                )
        return self

    @property
    def chosen(self) -> dict[str, Rule]:
        return {name: self.rules[name] for name in self.use or self.rules}


class RingReadouts(Readouts):
    """Their cells are trained to bumps that tile the ring."""

    size: Count
    #: The SD of a bump, in bins.
    width: Positive
    #: The steps of drift between two times that the readouts adapt.
    every: Count = 1


class Attachment(Readouts):
    """Readouts of stored responses, with one cell for each stimulus."""

    ridge: Positive
    #: The summed variance of the inputs, to which each day's responses are scaled.
    drive: Positive
    #: The SD of a cell's target over stimuli that lie on a ring; 0 for unrelated stimuli.
    width: NonNegative = 0
    #: How many units the readouts see, drawn at random; all if 0.
    units: Annotated[int, Field(ge=0, strict=True)] = 0
    #: How often they are drawn. Results are means over the draws.
    draws: Count = 1


class RingModel(Model):
    bins: Annotated[Count, Field(ge=3)]
    encoder: Encoding


class HealingModel(RingModel):
    readout: RingReadouts


class RedundancyModel(Model):
    """A linear code of a Gaussian variable, in populations of any size."""

    dimensions: Count
    cells: Encoder
    tau: TimeConstant
    #: The variance that the whole population devotes to each dimension.
    drive: Positive
    readout: Readouts


class AttachmentModel(Model):
    readout: Attachment
