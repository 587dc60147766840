"""Shorten the wait while a command imports the package."""

import sys
from contextlib import AbstractContextManager, nullcontext

from piriform_drift.definitions import plugins


def hide_unused_dask(arguments: list[str]) -> None:
    """Wherever dask is installed xarray imports it, which takes up to a second.

    Only a scheduler needs it, and perhaps the study of another package.
    """
    has_scheduler = any(each.startswith("--scheduler") for each in arguments)
    if not has_scheduler and not plugins.studies():
        sys.modules.setdefault("dask", None)  # type: ignore[arg-type]


def worker_for_report(has_figures: bool = True) -> AbstractContextManager[None]:
    """Start the process that will share the analysis and the figures of a report."""
    if not has_figures:
        return nullcontext()
    from piriform_drift.engine.spare_cores import head_start
    from piriform_drift.plots.rendering import SAVING_MODULE

    return head_start("piriform_drift.analysis.resampling", SAVING_MODULE)
