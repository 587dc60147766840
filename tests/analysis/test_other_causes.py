"""Each warning appears with its cause, and only then."""

import numpy as np
import pytest
import xarray as xr

import piriform_drift as drift
from piriform_drift.analysis import drift_metrics
from piriform_drift.analysis.other_causes import other_causes
from piriform_drift.analysis.resampling import shuffle_controls
from tests.analysis.truths import recording


@pytest.mark.parametrize(
    ("design", "words"),
    [
        ({}, None),
        ({"rate": 0, "missing": 0.3, "noise": [0, 1, 2, 3, 4]}, None),
        ({"trials": 1}, None),
        ({"rate": 0, "baseline_change": 0.5}, "The baselines change"),
        ({"rate": 0, "gain": [1, 1, 1, 0.5, 1]}, "The overall gain changes: on day"),
        ({"rate": 0, "mismatched": 1}, "no more alike than unmatched ones (day 0 and day 8; "),
        ({"rate": 0, "mismatched": 1, "trials": 1}, "no more alike than unmatched"),
    ],
)
def test_a_cause_is_named(design, words):
    warnings = other_causes(recording(units=300, **design))
    assert len(warnings) == bool(words)
    assert all(words in warning for warning in warnings)


def test_the_sizes_in_the_warnings():
    # The evoked responses have a mean square of 40 on day 0 and of 160 later, so their RMS is 10.
    evoked = np.multiply.outer([1, 2], np.tile([4.0, 8], (1, 2, 50)))
    resting = np.broadcast_to(np.reshape([1.0, 5], (2, 1, 1, 1)), evoked.shape)
    dims = ("day", "stimulus", "trial", "unit")
    data = xr.Dataset(
        {"response": (dims, resting + evoked), "baseline": (dims, resting)}, {"day": [0, 8]}
    )
    baselines, gain = other_causes(data)
    assert "from day 0 to day 8, by 40% of" in baselines
    assert "on day 8 the responses are 2 times as large as on day 0" in gain


def test_absent_cells_that_are_filled_with_zeros_are_pointed_out():
    data = recording(rate=0, animals=3, days=(0, 7))[["response"]]
    data["response"][1:, 1, ..., :12] = 0
    (note,) = [note for note in drift.analyze(data, resamples=0).notes if "exactly 0" in note]
    assert note.startswith("Animal 1:") and note.endswith("Other animals that show it: 2.")
    assert "exactly 0 for 12 units" in note and "NaN" in note
    assert not other_causes(data.where(data["response"].any(["stimulus", "trial"])))


def test_turnover_stands_beside_that_of_no_drift_at_each_day_s_noise():
    def excess(**design):
        data = recording(units=600, **design)
        turnover, controls = drift_metrics(data)["turnover_by_interval"], shuffle_controls(data)
        return [
            (turnover - controls[f"turnover_by_interval_{kind}"]).sel(interval=32).item()
            for kind in ("no_drift", "shuffled_days")
        ]

    own_noise, mixed_noise = excess(rate=0, noise=[0, 1, 2, 3, 4])
    assert abs(own_noise) < 0.05 and mixed_noise > 0.2
    assert excess(rate=0.02)[0] > 0.2
