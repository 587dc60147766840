"""The pieces of text in the piriform model that users can replace."""

from typing import ClassVar, Self

from pydantic import model_validator

from piriform_drift.definitions.schema import Code, Part
from piriform_drift.errors import warn_once

#: Parts that share a group with the neuron keep their names apart behind these.
SYNAPSE_PREFIX = "synapse_"
STDP_PREFIX = "stdp_"
_OF_SPIKING_GROUPS = r"spike_count|step_now|step_free|step_dt|integrating"
_OF_THE_CORTEX = rf"{_OF_SPIKING_GROUPS}|J|mu|gain|spontaneous_rate|(synapse|stdp)_\w*"


class Neuron(Part):
    """A spiking cell. The network supplies ``I_exc`` and ``I_inh``, both positive and in volt."""

    folder: ClassVar[str] = "neurons"
    taken_names: ClassVar[str] = _OF_THE_CORTEX

    equations: str
    threshold: str
    reset: str = ""
    #: A duration, or a condition that keeps the cell refractory.
    refractory: Code = "0 ms"
    #: Statements run after every step of integration, such as a floor on the potential.
    each_step: str = ""
    method: str | None = None
    initial: dict[str, Code] = {}

    @model_validator(mode="after")
    def _recovers(self) -> Self:
        if not self.reset.strip() and self.refractory == "0 ms":
            warn_once(
                f"{self.written_in()}: without a reset or a refractory condition, a cell fires on "
                "every step that it spends above threshold."
            )
        return self


class Synapse(Part):
    """How a spike through a synapse of weight ``J`` becomes ``I_exc`` or ``I_inh``."""

    folder: ClassVar[str] = "synapses"
    taken_names: ClassVar[str] = f"{_OF_THE_CORTEX}|rate"

    #: Variables of the receiving cell.
    equations: str
    #: Variables of each synapse, which start every day at zero.
    per_synapse: str = ""
    on_excitatory: str
    on_inhibitory: str


class Glomerulus(Part):
    """The ``rate`` at which the mitral cells of one glomerulus fire."""

    folder: ClassVar[str] = "glomeruli"
    taken_names: ClassVar[str] = (
        f"{_OF_SPIKING_GROUPS}|latency|onset_step|steps_per_breath|wait|emitted"
    )

    equations: str
    on_onset: str
    on_breath: str = ""
    initial: dict[str, Code] = {}


class Plasticity(Part):
    """Spike-timing-dependent change of the weight ``J``, whose projection has the mean ``mu``."""

    folder: ClassVar[str] = "plasticity"
    chosen_by_rule: ClassVar[bool] = True

    #: Variables of each cell. A synapse sees a trace ``x`` as ``x_pre`` and ``x_post``.
    traces: str
    on_spike: str
    on_pre: str
    on_post: str
