"""Hand calls to Python processes on the other cores, and make here those that none has begun.

Matplotlib and much of the analysis hold the interpreter's lock, so threads would gain little. The
workers are plain subprocesses, since a pool would run the user's script again, or outlive the call.
"""

import multiprocessing
import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from queue import SimpleQueue
from typing import Any, Generic, Self, TypeVar

from piriform_drift.engine.cores import core_count

T = TypeVar("T")

# Figures are made one after another, which keeps no more processes than this busy.
_MOST_WORKERS = 3
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_started_early: list["_Worker"] = []


def worker_count() -> int:
    """Inside a pool of the user's own, the other cores are taken."""
    return 0 if multiprocessing.parent_process() else min(core_count() - 1, _MOST_WORKERS)


@contextmanager
def head_start(*modules: str) -> Iterator[None]:
    """Have a worker import `modules` now, for the next `SpareCores` within the block."""
    with suppress(OSError):
        _started_early.extend(_Worker(modules) for _ in range(min(worker_count(), 1)))
    try:
        yield
    finally:
        while _started_early:
            _started_early.pop().close()


@dataclass(frozen=True)
class Call(Generic[T]):
    """A call that was offered to the workers."""

    _here: Callable[[], T]
    #: Gives a list with the result, or an empty one.
    _elsewhere: Future[list[T]]

    def withdraw(self) -> bool:
        """Take the call back, and return whether no worker had begun it."""
        return self._elsewhere.cancel()

    def result(self) -> T:
        """A call that failed or warned in a worker is made again here, where the user sees it."""
        answer = [] if self.withdraw() else self._elsewhere.result()
        return answer[0] if answer else self._here()


class SpareCores:
    """Use it in a ``with`` block. Its workers import `modules` at once, so enter it early.

    Attributes
    ----------
    had_head_start
        Whether one of the workers comes from `head_start`.
    """

    def __init__(self, *modules: str) -> None:
        self._workers = [_started_early.pop()] if _started_early else []
        self.had_head_start = bool(self._workers)
        with suppress(OSError):  # Without them, this process makes every call itself.
            while len(self._workers) < worker_count():
                self._workers.append(_Worker(modules))
        self._idle: SimpleQueue[_Worker] = SimpleQueue()
        # A call can be taken back as long as it waits for one of these threads.
        self._senders = ThreadPoolExecutor(max(len(self._workers), 1))
        for worker in self._workers:
            self._senders.submit(self._wait_until_ready, worker)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        for worker in self._workers:
            worker.process.kill()
        self._senders.shutdown(cancel_futures=True)
        for worker in self._workers:
            worker.close()

    def offer(self, function: Callable[..., T], *arguments: Any) -> Call[T]:
        """Offer a call whose only effect is its result. Its arguments must not change meanwhile."""
        call = partial(function, *arguments)
        return Call(call, self._senders.submit(self._send, call))

    def _wait_until_ready(self, worker: "_Worker") -> None:
        try:
            worker.answer(b"")
        finally:
            self._idle.put(worker)

    def _send(self, call: Callable[[], T]) -> list[T]:
        if not self._workers:
            return []
        worker = self._idle.get()
        try:
            return worker.answer(pickle.dumps(call))
        except Exception:
            return []
        finally:
            self._idle.put(worker)


class _Worker:
    def __init__(self, modules: tuple[str, ...]) -> None:
        # In a session of its own it gets no Ctrl-C. It ends when its pipes close.
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "piriform_drift.engine.spare_worker", *modules],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | _ONE_THREAD | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
            start_new_session=True,
        )

    def answer(self, request: bytes) -> list[Any]:
        assert self.process.stdin and self.process.stdout
        self.process.stdin.write(request)
        self.process.stdin.flush()
        return list(pickle.load(self.process.stdout))

    def close(self) -> None:
        self.process.kill()
        # Closing the input fails if the worker died before it had read all of it.
        with suppress(OSError), self.process:
            pass
        self.process.wait()
