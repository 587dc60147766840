"""Count CPU time and memory, child processes included."""

import os
import resource
import signal
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import IO, TypeVar

import psutil

T = TypeVar("T")


def cpu_seconds(work: Callable[[], T]) -> tuple[float, T]:
    """Return the CPU time of `work` and of the processes that it waited for, and its result."""

    def used() -> float:
        usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
        return sum(usage.ru_utime + usage.ru_stime for usage in usages)

    start = used()
    result = work()
    return used() - start, result


@dataclass(frozen=True)
class Cost:
    cpu: float
    wall: float
    #: The largest sum over the process and its children, in bytes.
    memory: float


def cost_of(command: Sequence[object]) -> Cost:
    """Run a command to its end, and show its output only if it fails."""

    def watch(log: IO[str]) -> float:
        peak = 0
        with psutil.Popen(list(map(str, command)), stdout=log, stderr=log) as process:
            while process.poll() is None:
                with suppress(psutil.Error):
                    family = [process, *process.children(recursive=True)]
                    peak = max(peak, sum(member.memory_info().rss for member in family))
                time.sleep(0.05)
        if process.returncode:
            log.seek(0)
            print(log.read())
            raise subprocess.CalledProcessError(process.returncode, process.args)
        return peak

    start, before = time.perf_counter(), resource.getrusage(resource.RUSAGE_CHILDREN)
    with tempfile.TemporaryFile("w+") as log:
        memory = watch(log)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    cpu = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return Cost(cpu, time.perf_counter() - start, memory)


@contextmanager
def _on_one_core() -> Iterator[None]:
    """Keep this process, and those that it starts, on one core. macOS offers no way to."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


@_on_one_core()
def side_by_side(commands: Mapping[T, str]) -> dict[T, float]:
    """Return the CPU time of each shell command, when all take turns of milliseconds on one core.

    A machine's changes of speed then touch those of one length alike. Each command starts anew
    until the slowest has ended, and the mean of its whole runs counts.
    """
    seconds: dict[T, list[float]] = {name: [] for name in commands}
    running: dict[int, tuple[T, subprocess.Popen[bytes]]] = {}

    def start(name: T) -> None:
        quiet = subprocess.DEVNULL
        process = subprocess.Popen(
            commands[name], shell=True, stdout=quiet, stderr=quiet, start_new_session=True
        )
        running[process.pid] = name, process

    try:
        for name in commands:
            start(name)
        while not all(seconds.values()):
            pid, status, usage = os.wait4(-1, 0)
            name, process = running.pop(pid)
            process.returncode = os.waitstatus_to_exitcode(status)
            if process.returncode:
                raise subprocess.CalledProcessError(process.returncode, commands[name])
            seconds[name].append(usage.ru_utime + usage.ru_stime)
            start(name)
    finally:
        for pid, (_, process) in running.items():
            os.killpg(pid, signal.SIGKILL)
            process.wait()
    return {name: statistics.mean(each) for name, each in seconds.items()}
