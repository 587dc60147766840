"""The progress bar: live in a terminal or a notebook, and a line now and then in a log."""

import threading
import time
from collections.abc import Callable
from datetime import timedelta
from typing import Self

from rich.console import Console
from rich.progress import (
    BarColumn,
    Progress,
    TaskProgressColumn,
    TextColumn,
    TimeElapsedColumn,
    TimeRemainingColumn,
)

from piriform_drift.errors import counted


def duration(seconds: float) -> str:
    """Write a duration in whole seconds, minutes or hours.

    >>> duration(12), duration(200), duration(20_000)
    ('12 seconds', '3 minutes', '6 hours')
    """
    for unit, size in (("hour", 3600), ("minute", 60)):
        if seconds >= 2 * size:
            return counted(round(seconds / size), unit)
    return counted(max(1, round(seconds)), "second")


class Display:
    """Shows the present stage of a run on standard error."""

    def __init__(self, visible: bool) -> None:
        self._console = Console(stderr=True, quiet=not visible)
        self._live = visible and self._console.is_interactive and not self._console.is_jupyter
        self._bar = Progress(
            TextColumn("{task.description}"),
            BarColumn(),
            TaskProgressColumn(),
            TimeElapsedColumn(),
            TextColumn("remaining"),
            TimeRemainingColumn(),
            console=self._console,
            disable=not self._live,
            transient=True,
        )
        self._task = self._bar.add_task("Checking", total=None)
        self._cell = None
        if visible and self._console.is_jupyter:
            from IPython.display import display

            self._cell = display({"text/plain": ""}, raw=True, display_id=True)

    def __enter__(self) -> Self:
        if self._live:
            self._bar.start()
        return self

    def __exit__(self, *exception: object) -> None:
        if self._live:
            self._bar.stop()
        if self._cell:
            self._write("")

    def stage(self, name: str, total: int | None = None) -> None:
        self._bar.remove_task(self._task)
        self._task = self._bar.add_task(name, total=total)
        self._write(f"{name} ...")

    def say(self, text: str) -> None:
        """Print a line that stays when the stage changes."""
        self._console.print(text, markup=False, highlight=False, emoji=False, soft_wrap=True)

    def count(self, name: str, tasks: int) -> Callable[[int, float], None]:
        """Start a stage of `tasks` equal tasks. Return the function to which each reports."""
        self.stage(name, tasks)
        shares, lock, start = [0.0] * tasks, threading.Lock(), time.monotonic()
        updates = 100 if self._cell else 10
        done, shown = 0.0, 0

        def report(task: int, share: float) -> None:
            nonlocal done, shown
            with lock:
                done += share - shares[task]
                shares[task] = share
                self._bar.update(self._task, completed=done)
                if int(done / tasks * updates) > shown:
                    shown = int(done / tasks * updates)
                    left = timedelta(seconds=round((time.monotonic() - start) * (tasks / done - 1)))
                    bar = "#" * round(20 * done / tasks)
                    self._write(f"{name} [{bar:-<20}] {done / tasks:4.0%}, {left} remaining")

        return report

    def _write(self, text: str) -> None:
        if self._cell:
            self._cell.update({"text/plain": text}, raw=True)
        elif not self._live:
            self._console.print(text, markup=False, highlight=False)
