"""The process that makes calls for `spare_cores`, which starts it; nothing imports it."""

import gc
import logging
import os
import pickle
import sys
import warnings
from importlib import import_module
from logging.handlers import BufferingHandler
from typing import Any


def main() -> None:
    """Answer each pickled call on standard input. Any error, or the input's end, ends it."""
    gc.set_threshold(50_000)
    with os.fdopen(os.dup(sys.stdout.fileno()), "wb") as replies:
        os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # Nothing else may write to them.
        for module in sys.argv[1:]:
            import_module(module)
        logged = BufferingHandler(sys.maxsize)
        logging.getLogger().addHandler(logged)
        answer: list[Any] = []  # The first says that the modules are loaded.
        while True:
            pickle.dump(answer, replies)
            replies.flush()
            call = pickle.load(sys.stdin.buffer)
            with warnings.catch_warnings(record=True) as warned:
                result = call()
            # Nobody would see a warning here, so such a call is left to the user's process.
            answer = [] if warned or logged.buffer else [result]
            logged.flush()


if __name__ == "__main__":
    main()
