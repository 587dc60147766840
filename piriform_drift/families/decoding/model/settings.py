"""The settings of the simulated mouse and of its cells."""

from typing import Annotated, ClassVar

from pydantic import Field

from piriform_drift.definitions.schema import (
    Count,
    Definition,
    Hertz,
    Model,
    NonNegative,
    Part,
    PositiveSeconds,
    Seconds,
    like,
)

FAMILY = "maze"
#: Steps of integration in each imaging frame.
STEPS_PER_FRAME = 4
#: Behaviour reaches the binary in blocks of this many frames, so one binary serves any session.
BLOCK = 512
#: What the network supplies at each frame, in the order of the table's columns.
BEHAVIOUR = ("position", "speed", "heading", "turn", "running")


class MazeCell(Part):
    """A rate cell whose ``dff`` is imaged.

    The network supplies ``position`` (metre), ``speed`` (metre/second), ``heading`` (degrees, as
    a plain number), ``turn`` (-1 or 1), ``running`` (0 between trials, otherwise 1),
    ``maze_length``, and for `between_days` the time ``gap`` since the last session.
    """

    folder: ClassVar[str] = "maze-cells"
    taken_names: ClassVar[str] = "behaviour"

    equations: str
    method: str = "euler"
    each_step: str = ""
    #: Statements that make the cell drift, run once before each session but the first.
    between_days: str = ""
    initial: dict[str, str | float] = {}


class Mouse(Definition):
    maze_length: Annotated[float, like("4.5 m"), Field(gt=0)]
    speed: Annotated[float, like("1 m/s"), Field(gt=0)]
    speed_spread: Annotated[NonNegative, Field(le=1)]
    turn: NonNegative
    heading_spread: NonNegative
    steadiness: PositiveSeconds
    pause: Seconds


class MazeModel(Model):
    cells: Count
    frame_rate: Annotated[Hertz, Field(gt=0)]
    cell: MazeCell
    mouse: Mouse

    @property
    def frames_per_run(self) -> float:
        """About how many frames one passage of the maze takes."""
        return 1.3 * self.mouse.maze_length / self.mouse.speed * self.frame_rate
