"""Models and analyses of representational drift, in Brian2.

>>> import piriform_drift as drift
>>> result = drift.run("schoonover", out="runs/schoonover")  # doctest: +SKIP
>>> print(result)  # doctest: +SKIP
"""

from importlib import import_module
from typing import Any

from piriform_drift import _moved

__version__ = "0.3.0"

_moved.install()

# Each name is imported on first use, so that the command line starts at once.
_HOME = {
    "InputError": "errors",
    "RunError": "errors",
    "presets": "experiment.catalogue",
    "copy": "experiment.catalogue",
    "show": "experiment.inspection",
    "Plan": "experiment.plan",
    "run": "experiment.runner",
    "Result": "experiment.result",
    "load": "experiment.result",
    "figures": "experiment.result",
    "analyze": "recordings.analyze",
    "read_recordings": "readers.recordings",
    "example": "recordings.example",
    "compare": "recordings.compare",
    "export": "recordings.export",
    "read_out": "families.self_healing.read_out",
    "fit": "fitting.fit",
    "power": "fitting.power",
    "network": "families.piriform.brian2_network",
}
__all__ = sorted(_HOME)


def __getattr__(name: str) -> Any:
    if name not in _HOME:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOME[name]}"), name)


def __dir__() -> list[str]:
    return __all__
