"""The ways in which the package fails or warns, and help with wording them."""

import logging
from collections.abc import Iterable
from difflib import get_close_matches
from functools import cache

_LONGEST_LINE = 800


class InputError(ValueError):
    """A file, setting or folder cannot be used as given. The command line exits with 2."""

    _most_lines = 12

    def __str__(self) -> str:
        # A message may quote what was given, and that can be of any length.
        lines = [_shortened(line, _LONGEST_LINE) for line in super().__str__().split("\n")]
        if len(lines) > self._most_lines:
            lines[self._most_lines - 2 : -1] = ["..."]
        return "\n".join(lines)


class ListOfProblems(InputError):
    """Several mistakes in one file, a line for each, so that all can be mended in one go."""

    _most_lines = 100


class RunError(RuntimeError):
    """A run started and could not give a trustworthy result. The command line exits with 1."""


class CutShort(RunError):
    """The machine failed, not the model, so the same command may well succeed."""


@cache
def warn_once(message: str) -> None:
    """Log a warning once, since each point of a sweep checks the same settings again."""
    logging.getLogger("piriform_drift").warning(message)


def suggest(name: str, choices: Iterable[str]) -> str:
    """Return a sentence that offers the nearest choice, or lists them if none is near.

    >>> suggest("trails", ["odors", "trials"])
    "Did you mean 'trials'?"
    """
    by_lower = {choice.lower(): choice for choice in sorted(choices)}
    if nearest := get_close_matches(name.lower(), by_lower, n=1):
        return f"Did you mean '{by_lower[nearest[0]]}'?"
    names = list(by_lower.values())
    if len(names) > 20:
        names[20:] = ["..."]
    return f"Choose from: {', '.join(names) or 'nothing'}."


def brief_repr(value: object) -> str:
    """Return `value` as a message may quote it: on one line, and short.

    >>> brief_repr(list(range(1000)))
    '[0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 1 ... 992, 993, 994, 995, 996, 997, 998, 999]'
    """
    return _shortened(repr(value).replace("\n", " "), 80)


def _shortened(text: str, most: int) -> str:
    return (
        text if len(text) <= most + 5 else f"{text[: most // 2]} ... {text[-most // 2 :].lstrip()}"
    )


def counted(count: float, noun: str, plural: str = "") -> str:
    """Return a count with its noun.

    >>> counted(1, "day"), counted(0.5, "day"), counted(2000, "stimulus", "stimuli")
    ('1 day', '0.5 days', '2,000 stimuli')
    """
    return f"{count:,.10g} {noun if count == 1 else plural or noun + 's'}"
