"""The metrics that only the piriform studies have, on cases worked by hand."""

import numpy as np
import pytest
import xarray as xr

from piriform_drift.families.piriform.studies.recruitment import recruitment_metrics
from piriform_drift.families.piriform.studies.weight_path import Components, relative_distance
from tests.analysis.test_metrics import responding


def test_primary_and_secondary_cells():
    intact = responding([[[1, 1, 1, 0]], [[1, 1, 0, 1]]])
    alone = responding([[[1, 1, 0, 0]], [[1, 0, 0, 0]]])
    data = xr.Dataset(
        coords={"day": [0, 8], "rerun_day": [0, 8], "during_stimulus": ("window", [1])}
    )
    for prefix, (response, baseline) in {"": intact, "rerun_": alone}.items():
        dims = (f"{prefix}day", "stimulus", "trial")
        data[f"{prefix}response"] = (*dims, "window", "unit"), response[:, :, :, None]
        data[f"{prefix}baseline"] = (*dims, "unit"), baseline
    found = recruitment_metrics(data)
    assert found["primary_fraction"].to_numpy() == pytest.approx([2 / 3, 1 / 3])
    assert found["retention_by_class"].to_numpy().tolist() == [1, 0]
    assert found["class_origins"].to_numpy().tolist() == [[0, 1, 0], [0.5, 0.5, 0]]


def test_components_and_the_distance_of_eq_2():
    path = np.outer([0, 1, 3, 2], [3.0, 0, 4])
    components = Components.of(path, 2)
    assert components.axes == pytest.approx(np.array([[0.6, 0, 0.8], [0, 0, 0]]))
    assert components.explained == pytest.approx([1, 0])
    assert relative_distance(path @ components.axes.T) == pytest.approx([0, 0.5, 1.5, 1])
