"""Drive a compiled network from Python."""

import json
import math
import struct
import subprocess
from collections.abc import Iterable
from contextlib import suppress
from enum import IntEnum
from typing import NamedTuple, NoReturn, Self

import numpy as np
from numpy.typing import ArrayLike

from piriform_drift.definitions.schema import Part
from piriform_drift.engine import cache
from piriform_drift.engine.blueprint import Blueprint
from piriform_drift.engine.names import code_name
from piriform_drift.errors import CutShort, InputError, RunError, suggest

# Refractory periods and Brian2's TimedArray count steps in 32 bits.
_MOST_STEPS = 2**31 - 2**20
# A night's steps start at dt, and double after this many, so that fast decays are followed.
_STEPS_OF_EACH_LENGTH = 16


class _Command(IntEnum):
    """In the order of the enumeration in ``templates/runtime.h``."""

    SET = 0
    GET = 1
    RUN = 2
    EXECUTE = 3
    ACTIVATE = 4
    SEED = 5
    REWIND = 6
    KEEP = 7
    COLLECT = 8


class _Array(NamedTuple):
    number: int
    dtype: np.dtype
    size: int
    kind: str
    shared: bool
    #: ``integrated`` by a differential equation, other ``state``, ``parameter`` or ``internal``.
    role: str
    unit: str
    lasting: bool


class Simulation:
    """A running binary. Use it in a ``with`` block, which ends the process.

    Variables are addressed as ``"group.variable"`` and hold plain numbers in SI units.
    Commands are queued, and only reading a variable waits for them.

    Attributes
    ----------
    dt
        The shortest step of the network's clocks, in seconds.
    steps
        The number of steps run since the start or the last `rewind`.
    """

    def __init__(self, blueprint: Blueprint) -> None:
        with cache.checkout(blueprint) as folder:
            manifest = json.loads((folder / cache.MANIFEST).read_text())
            self._process = subprocess.Popen(
                [folder / cache.BINARY], cwd=folder, stdin=subprocess.PIPE, stdout=subprocess.PIPE
            )
            assert self._process.stdin and self._process.stdout
            self._commands, self._replies = self._process.stdin, self._process.stdout
            self._receive(1)  # The binary has loaded its files, so the entry may be evicted.
        self.dt: float = manifest["dt"]
        self.steps = 0
        self._runners = {name: number for number, name in enumerate(manifest["runners"])}
        self._arrays: dict[str, _Array] = {}
        for number, (name, dtype, *shape) in enumerate(manifest["arrays"]):
            self._arrays.setdefault(name, _Array(number, np.dtype(dtype), *shape))
        self._synapse_counts: dict[str, int] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._process.kill()
        with suppress(OSError):
            self._commands.close()
        self._replies.close()
        self._process.wait()

    def __contains__(self, name: str) -> bool:
        return name in self._arrays

    def __getitem__(self, name: str) -> np.ndarray:
        """Return a copy of a variable. A state monitor's variable is (time, cell)."""
        return self.read(name)[0]

    def read(self, *names: str) -> list[np.ndarray]:
        """Return copies of a few variables, waiting for the binary only once."""
        return self._fetch(_Command.GET, names)

    def keep(self, name: str) -> None:
        """Have the binary put aside a copy of a variable of a group of cells, for `collect`."""
        array = self._array(name)
        if array.kind != "fixed":
            raise ValueError(f"{name} can change in size, so it must be read at once")
        self._send(_Command.KEEP, array.number)

    def collect(self, *names: str) -> list[np.ndarray]:
        """Return the copies of each variable that were kept since the last call, one to a row."""
        return self._fetch(_Command.COLLECT, names)

    def _fetch(self, command: _Command, names: Iterable[str]) -> list[np.ndarray]:
        arrays = [self._array(name) for name in names]
        for array in arrays:
            self._send(command, array.number)
        try:
            self._commands.flush()
        except OSError:
            self._died()
        copies = []
        for array in arrays:
            (length,) = struct.unpack("q", self._receive(8))
            values = np.frombuffer(self._receive(length), array.dtype)
            in_rows = array.kind == "table" or command == _Command.COLLECT
            copies.append(values.reshape(-1, array.size) if in_rows else values)
        return copies

    def __setitem__(self, name: str, values: ArrayLike) -> None:
        """Set a variable to one number, or to as many as it holds, flattened in C order."""
        array = self._array(name)
        size = array.size
        if array.kind != "fixed":
            owner = name.partition(".")[0]
            if owner not in self._synapse_counts:
                self._synapse_counts[owner] = int(self[f"{owner}.N"][0])
            size = self._synapse_counts[owner]
        if np.size(values) not in (1, size):
            raise ValueError(f"{name} holds {size} values, not {np.size(values)}")
        self._write(array, np.broadcast_to(np.ravel(values), size) if size else ())

    def set_parameters(self, group: str, part: Part, prefix: str = "") -> None:
        """Give `group` the values of the parameters of `part`."""
        for name, value in part.values.items():
            self[f"{group}.{code_name(part, name, prefix)}"] = value

    def connect(self, synapses: str, sources: ArrayLike, targets: ArrayLike) -> None:
        """Replace all synapses of a ``Synapses`` object. Their variables start at zero.

        Transmission is fastest if `sources` is sorted.
        """
        count = np.size(sources)
        for end, cells, counter in (("pre", sources, "outgoing"), ("post", targets, "incoming")):
            size = self._array(f"{synapses}.N_{counter}").size or len(
                self[f"{synapses}.N_{counter}"]
            )
            degrees = np.bincount(np.asarray(cells, np.int64), minlength=size)
            if np.size(cells) != count or len(degrees) > size:
                raise ValueError(f"The {end}synaptic indices of {synapses} do not fit")
            self._write(self._array(f"{synapses}._synaptic_{end}"), cells)
            self._write(self._array(f"{synapses}.N_{counter}"), degrees)
        for name, array in self._owned_by(synapses):
            if array.kind == "dynamic" and not name.startswith(("_synaptic_", "N_")):
                self._write(array, np.zeros(count, array.dtype))
        self[f"{synapses}.N"] = self._synapse_counts[synapses] = count

    def set_table(self, name: str, values: ArrayLike) -> None:
        """Replace the values of the ``TimedArray`` called `name` with as many others."""
        self[f"{name}_values"] = values

    def seed(self, seed: int) -> None:
        """Restart the generator behind ``rand()``, ``randn()`` and ``xi``."""
        self._send(_Command.SEED, seed % 2**63)

    def run(self, duration: float) -> None:
        """Advance by `duration` seconds, a whole number of steps."""
        steps = round(duration / self.dt)
        if steps < 0 or abs(steps - duration / self.dt) > 1e-6 * max(steps, 1) ** 0.5:
            raise InputError(f"{duration:g} s is not a whole number of steps of {self.dt:g} s.")
        if self.steps + steps > _MOST_STEPS:
            raise InputError("More than 2**31 steps in a row: shorten the run or raise its step.")
        self.steps += steps
        self._send(_Command.RUN, steps)

    def rewind(self) -> None:
        """Set every clock back to zero. Other variables keep their values."""
        self.steps = 0
        self._send(_Command.REWIND)

    def has_night(self, group: str) -> bool:
        """Return whether any variable of `group` changes between sessions."""
        return f"{group}.engine_night_{group}" in self

    def pass_night(self, group: str, duration: float, longest_step: float | None) -> None:
        """Advance the lasting variables of `group` by `duration` seconds, as `night` wrote it."""
        linear, rest = (f"engine_{group}_night_{job}" for job in ("linear", "rest"))
        lengths = [(duration, 1)]
        if longest_step and self.has_runner(rest):
            lengths = _growing_steps(duration, self.dt, longest_step)
        runners = list(filter(self.has_runner, [linear, rest, linear]))
        for length, count in lengths:
            self[f"{group}.engine_night_{group}"] = length
            if self.has_runner(propagator := f"{group}_propagator_night_{group}"):
                self.execute(propagator)
            for runner in runners * count:
                self.execute(runner)

    def lasting(self, group: str) -> list[str]:
        """Return the variables of `group` that keep their values from one session to the next."""
        return [name for name, array in self._owned_by(group) if array.lasting]

    def has_runner(self, runner: str) -> bool:
        """Return whether any code was scheduled under this name."""
        return runner in self._runners

    def record_of(self, monitor: str) -> str:
        """Return the name of a state monitor's first variable."""
        tables = (name for name, array in self._owned_by(monitor) if array.kind == "table")
        return f"{monitor}.{next(tables)}"

    def unit(self, name: str) -> str:
        """Return the symbol of the SI unit of a variable."""
        return self._array(name).unit

    def execute(self, runner: str) -> None:
        """Run once the code that was scheduled under the name `runner`."""
        self._send(_Command.EXECUTE, self._runners[runner])

    def activate(self, runner: str, active: bool = True) -> None:
        """Switch a monitor, a synaptic pathway or other scheduled code on or off."""
        self._send(_Command.ACTIVATE, self._runners[runner], int(active))

    def clear(self, monitor: str) -> None:
        """Empty a spike monitor or a state monitor."""
        for name, array in self._owned_by(monitor):
            if array.kind != "fixed":
                self._write(array, ())
            elif name in ("N", "count"):
                self[f"{monitor}.{name}"] = 0

    def finite(self, name: str, advice: str) -> np.ndarray:
        """Return a variable, or raise `RunError` with `advice` if it holds NaN or infinity."""
        values = self[name]
        if not np.isfinite(values).all():
            raise RunError(f"{name} is no longer finite (NaN or infinity). {advice}")
        return values

    def valid(self, name: str, advice: str) -> np.ndarray:
        """Read a variable, refusing NaN. Only one that is not integrated may be infinite."""
        # Infinity can stand for "never".
        if self._array(name).role == "integrated":
            return self.finite(name, advice)
        values = self[name]
        if np.isnan(values).any():
            raise RunError(f"{name} is no longer finite (NaN). {advice}")
        return values

    def variables(self, group: str, shared: bool = False) -> list[str]:
        """Return the state variables, of any type, that each element of `group` has.

        With `shared`, also those that the group has once. Parameters are not state.
        """
        return [
            name
            for name, array in self._owned_by(group)
            if array.role in ("integrated", "state") and (shared or not array.shared)
        ]

    def _owned_by(self, owner: str) -> Iterable[tuple[str, _Array]]:
        for name, array in self._arrays.items():
            if name.startswith(f"{owner}."):
                yield name.removeprefix(f"{owner}."), array

    def _array(self, name: str) -> _Array:
        if name not in self._arrays:
            raise KeyError(f"The network has no variable '{name}'. {suggest(name, self._arrays)}")
        return self._arrays[name]

    def _write(self, array: _Array, values: ArrayLike) -> None:
        payload = np.asarray(values, array.dtype).tobytes()
        self._send(_Command.SET, array.number, len(payload), payload)

    def _send(self, command: _Command, first: int = 0, second: int = 0, data: bytes = b"") -> None:
        try:
            self._commands.write(struct.pack("3q", command, first, second))
            self._commands.write(data)
        except OSError:
            self._died()

    def _receive(self, length: int) -> bytearray:
        reply = bytearray(length)
        if self._replies.readinto(reply) != length:  # type: ignore[attr-defined]
            self._died()
        return reply

    def _died(self) -> NoReturn:
        code = self._process.wait()
        how = f"by signal {-code}" if code < 0 else f"with exit code {code}"
        raise CutShort(f"The simulation was cut short: its process ended {how}.") from None


def _growing_steps(duration: float, shortest: float, longest: float) -> list[tuple[float, int]]:
    """Return the lengths of steps that fill `duration`, each with its count."""
    steps, length = [], shortest
    while length < longest and duration > 2 * _STEPS_OF_EACH_LENGTH * length:
        steps.append((length, _STEPS_OF_EACH_LENGTH))
        duration -= _STEPS_OF_EACH_LENGTH * length
        length *= 2
    count = math.ceil(duration / min(length, longest))
    return [*steps, (duration / count, count)]
