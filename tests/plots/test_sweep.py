"""A sweep's figure leaves out only what does not vary."""

import numpy as np
import xarray as xr

from piriform_drift.plots.sweep import sweep_plates


def test_a_metric_that_only_some_points_have_is_not_called_constant():
    values = {"varies": [1.0, 2.0], "chance": [0.5, 0.5], "kept": [np.nan, 35.0]}
    variables = {name: (("animal", "trials"), [each]) for name, each in values.items()}
    (plate,) = sweep_plates(xr.Dataset(variables, {"trials": [2, 7]}), ["trials"], [])
    assert [ax.get_title() for ax in plate.figure.axes] == ["varies", "kept"]
    assert plate.caption.endswith("the same throughout: chance.")
