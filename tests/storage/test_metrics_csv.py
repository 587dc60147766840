"""The long table of metrics keeps each label as it was given."""

import numpy as np
import pytest
import xarray as xr

from piriform_drift.storage.csv_writer import metrics_csv


@pytest.mark.parametrize(
    ("animal", "written"),
    [(7, "7"), ("m1", "m1"), (np.datetime64("2020-01-01", "ns"), "2020-01-01")],
)
def test_each_value_has_a_row_with_its_own_labels(animal, written):
    about = {"about": "", "unit": "deg"}
    variables = {
        "angle": (("animal", "interval"), [[1.5, np.nan, 4.0]], about),
        "pooled": ((), 2.0, about),
        "not_a_metric": ("animal", [3.0]),
    }
    metrics = xr.Dataset(variables, {"animal": np.array([animal]), "interval": [8, 16, 24]})
    assert metrics_csv(metrics).splitlines() == [
        "metric,animal,interval,value,measured_in",
        f"angle,{written},8,1.5,deg",
        f"angle,{written},24,4.0,deg",
        "pooled,,,2.0,deg",
    ]
