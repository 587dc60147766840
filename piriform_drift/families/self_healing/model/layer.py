"""Drive one layer of rate cells: show it stimuli, let it adapt, and read its output."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from piriform_drift.engine import Blueprint, Simulation
from piriform_drift.errors import RunError
from piriform_drift.families.self_healing.model.settings import Cells, Rule

# No rate comes near this, and its square is still far from overflowing.
_RUNAWAY = 1e30


class Diverged(RunError):
    """A layer's output has run away."""


class Shape(NamedTuple):
    """What a layer is compiled for. It also takes fewer inputs and fewer stimuli."""

    inputs: int
    size: int
    stimuli: int


def blueprint(part: Cells, shape: Shape) -> Blueprint:
    if isinstance(part, Rule):
        # Both are done outside the binary.
        part = part.model_copy(update={"link": "log", "filter": False})
    builder = "piriform_drift.families.self_healing.model.network:build_network"
    return Blueprint(builder, {"part": part, **shape._asdict()})


class Layer:
    """Arrays are (stimulus, input) or (stimulus, cell), and weights are (input, cell)."""

    def __init__(self, simulation: Simulation, part: Cells, shape: Shape, name: str) -> None:
        self.simulation, self.part, self.shape, self.name = simulation, part, shape, name
        self._stimuli = self._inputs = 0
        self._updates = ["summarise"]
        if _code(part.cell_update):
            self._updates.append("cell_update")
        if _code(part.weight_update):
            self._updates.append("forward_weight_update")
        self._learns_online = bool(_code(part.each_stimulus))
        self._adapts = self._learns_online or len(self._updates) > 1
        self.is_recurrent = "recurrent.w" in simulation
        widths = {"forward": (shape.inputs, shape.size), "recurrent": (shape.size, shape.size)}
        for synapses, width in (widths | {"pooling": (shape.size, 1)}).items():
            if f"{synapses}.N" in simulation:
                simulation.connect(synapses, *np.indices(width).reshape(2, -1))
        simulation.set_parameters("cells", part)
        simulation["cells.g"] = 1

    @property
    def weights(self) -> np.ndarray:
        return self.simulation["forward.w"].reshape(-1, self.shape.size)[: self._inputs]

    @weights.setter
    def weights(self, values: np.ndarray) -> None:
        self.simulation["forward.w"] = _padded(values, self.shape.inputs, self.shape.size)

    def show(self, inputs: np.ndarray, targets: np.ndarray | None = None) -> None:
        """Set the stimuli of the sweeps to come, and what a teacher would answer."""
        simulation, shape = self.simulation, self.shape
        simulation.set_table("stimuli", _padded(inputs, shape.stimuli, shape.inputs))
        if targets is not None and "targets_values" in simulation:
            simulation.set_table("targets", _padded(targets, shape.stimuli, shape.size))
        if inputs.shape != (self._stimuli, self._inputs):
            self._stimuli, self._inputs = inputs.shape
            simulation["cells.L"] = self._stimuli
            simulation["cells.K"] = simulation["inputs.K"] = self._inputs

    def respond(self, variable: str = "y") -> np.ndarray:
        """Return the output, or the summed input ``u``, over one sweep in which nothing adapts."""
        self._switch(learning=False)
        self.simulation.clear("probe")
        self._sweep(["summarise"])
        values = self.simulation[f"probe.{variable}"]
        if not (np.abs(values) < _RUNAWAY).all():
            raise Diverged(
                f"The output of {self.name} has diverged. Lower its learning rates, and check its "
                "equations if they are your own."
            )
        return values

    def keep_set_points(self) -> None:
        """Make the statistics of the last sweep those that homeostasis restores."""
        self.simulation["cells.set_mean"] = self.simulation["cells.y_mean"]
        self.simulation["cells.set_sd"] = self.simulation["cells.y_sd"]

    def adapt(self, sweeps: int) -> None:
        self._switch(learning=True)
        for _ in range(sweeps if self._adapts else 0):
            self._sweep(self._updates)

    def _switch(self, learning: bool) -> None:
        self.simulation.activate("probe", not learning)
        if self._learns_online:
            self.simulation.activate("forward_each_stimulus", learning)

    def _sweep(self, updates: list[str]) -> None:
        self.simulation.rewind()
        self.simulation.run(self._stimuli * self.simulation.dt)
        for runner in updates:
            self.simulation.execute(runner)


@contextmanager
def running(part: Cells, shape: Shape, name: str) -> Iterator[Layer]:
    """Start a layer whose weights are zero. Errors call it `name`."""
    with Simulation(blueprint(part, shape)) as simulation:
        yield Layer(simulation, part, shape, name)


def _code(text: str) -> str:
    return "".join(line.partition("#")[0].strip(" \t;") for line in text.splitlines())


def _padded(values: np.ndarray, rows: int, columns: int) -> np.ndarray:
    padded = np.zeros((rows, columns))
    padded[: len(values), : values.shape[1]] = values
    return padded
