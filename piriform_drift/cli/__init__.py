"""The command line: a thin layer over the public functions."""

import atexit
import gc
import logging
import sys

import typer

from piriform_drift import __version__
from piriform_drift.cli import data, fitting, simulate
from piriform_drift.errors import InputError, RunError

app = typer.Typer(
    help="Models and analyses of representational drift.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.add_typer(simulate.commands)
app.add_typer(data.commands)
app.add_typer(fitting.commands)


def _print_version(asked: bool) -> None:
    if asked:
        print(__version__)
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(
        False, "--version", callback=_print_version, is_eager=True, help="Print the version."
    ),
) -> None:
    """Take the options that come before a command."""


def main() -> None:
    """Exit with 0 on success, 2 for bad input and 1 for a failed run."""
    # By default a sixth of the time for imports and figures goes into looking for garbage.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)  # Nor need Python look for any as it ends.
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("Warning: %(message)s"))
    logging.getLogger("piriform_drift").addHandler(handler)
    try:
        app(prog_name="piriform-drift")
    except (InputError, RunError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except MemoryError:
        print(
            "Error: There is not enough memory. Use less data, or a larger machine.",
            file=sys.stderr,
        )
        sys.exit(1)
