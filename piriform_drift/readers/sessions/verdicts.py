"""Decide which cells are accepted: by the curator's verdict, or else by the tool's."""

from collections.abc import Mapping

import numpy as np

from piriform_drift.readers.options import ReadOptions
from piriform_drift.readers.parse_values import MISSING

_UNJUDGED = [*MISSING, "unsorted"]
_OF_PHY = [*_UNJUDGED, "good", "mua", "noise"]


def cluster_labels(
    name: str, by_hand: np.ndarray | None, by_tool: np.ndarray | None, notes: list[str]
) -> np.ndarray | None:
    """Return each cluster's label. phy saves only the labels that were set by hand."""
    if by_hand is None or by_tool is None:
        return by_tool if by_hand is None else by_hand
    unjudged = np.isin(np.char.lower(by_hand), _UNJUDGED)
    if count := int((unjudged & (np.char.lower(by_tool) == "good")).sum()):
        notes.append(
            f"{name}: Kilosort's label counts for the clusters that have none from a curator, and "
            f"calls {count} of them good."
        )
    return np.where(unjudged, by_tool, by_hand)


def accepted_clusters(labels: np.ndarray, column: str, layout: ReadOptions) -> np.ndarray:
    """Return which clusters are read. `column` is what ``--where`` calls these labels."""
    labels = np.char.lower(labels)
    if layout.keep_rejected or column in layout.where:
        return np.ones(len(labels), bool)
    if "KSLabel" in layout.where:
        return np.asarray(labels != "noise")
    return np.asarray(labels == "good")


def is_from_phy(labels: np.ndarray) -> bool:
    """Return whether a column holds phy's verdicts, and not grades of a lab's own."""
    labels = np.char.lower(labels)
    return bool(np.isin(labels, _OF_PHY).all() and not np.isin(labels, _UNJUDGED).all())


def caiman_verdicts(flags: Mapping[str, np.ndarray], count: int) -> np.ndarray:
    """Return which components count, given those of ``accepted``, ``rejected`` and ``keep``.

    The first two are set in CaImAn's GUI, and are false throughout if it was not used. ``keep`` is
    CaImAn's own verdict.
    """
    if "accepted" in flags and flags["accepted"].any():
        return flags["accepted"]
    kept = flags.get("keep", np.ones(count, bool))
    return np.asarray(kept & ~flags.get("rejected", np.zeros(count, bool)))
