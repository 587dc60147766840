"""Shorten the wait while a command imports the package."""

from contextlib import AbstractContextManager, nullcontext


def worker_for_report(has_figures: bool = True) -> AbstractContextManager[None]:
    """Start the process that will share the analysis and the figures of a report."""
    if not has_figures:
        return nullcontext()
    from piriform_drift.engine.spare_cores import head_start
    from piriform_drift.plots.rendering import SAVING_MODULE

    return head_start("piriform_drift.analysis.resampling", SAVING_MODULE)
