"""Cohorts of animals and groups of stimuli, each with a drift of its own."""

import json

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import piriform_drift as drift
from piriform_drift.analysis import drift_metrics
from piriform_drift.analysis.conditions import (
    comparisons,
    condition_metrics,
    conditions_of,
    distances_within_groups,
    paired_differences,
)
from piriform_drift.analysis.population import complete
from tests.analysis.test_metrics import labelled, responding
from tests.analysis.truths import recording

GROUPS = ("stimulus", ["familiar", "novel"] * 4)
TRUTH = {
    "control familiar": 0,
    "control novel": 0.02,
    "lesion familiar": 0.04,
    "lesion novel": 0.06,
}


@pytest.fixture(scope="module")
def data():
    control = recording(1, animals=3, units=400, rate=[0, 0.02] * 4)
    lesion = recording(2, animals=4, units=400, rate=[0.04, 0.06] * 4)
    cohort = ("animal", ["control"] * 3 + ["lesion"] * 4)
    both = xr.concat([control, lesion], "animal").assign_coords(cohort=cohort, group=GROUPS)
    # Baselines are averaged over all stimuli, so a group alone has the same only if all do.
    both["baseline"][:] = both["baseline"][:, :, :1].values
    return both.isel(animal=[0, 3, 4, 1, 5, 2, 6])


@pytest.fixture(scope="module")
def metrics(data):
    return drift_metrics(data)


def test_each_condition_gets_its_own_rate(metrics):
    rates = metrics["decorrelation_rate_by_condition_pooled"].sel(statistic="estimate")
    assert rates.to_series().to_dict() == pytest.approx(TRUTH, abs=0.008)
    differences = metrics["decorrelation_rate_difference"].to_series()
    assert len(differences) == 4
    for name, value in differences.items():
        first, second = name.split(" less ")
        assert value == pytest.approx(rates.sel(condition=first) - rates.sel(condition=second))


def test_a_condition_is_measured_as_if_it_were_alone(data, metrics):
    own = data.isel(animal=data["cohort"].values == "lesion", stimulus=[1, 3, 5, 7])
    alone = drift_metrics(own.drop_vars(["cohort", "group"]))
    condition = metrics.sel(condition="lesion novel")
    assert condition["decorrelation_rate_by_condition_pooled"].values == pytest.approx(
        alone["decorrelation_rate_pooled"].values
    )
    for name, whole in {
        "responsive_fraction": "responsive_fraction",
        "distance": "distance_by_day",
        "signal_correlation": "signal_correlation_by_interval",
    }.items():
        values = condition[f"{name}_by_condition"].dropna("animal").values
        assert values == pytest.approx(alone[whole].values), name


def test_groups_are_paired_and_cohorts_are_not(metrics):
    rates, lesion = metrics["stimulus_drift_rate"].values, metrics["cohort"].values == "lesion"
    familiar, novel = rates[:, ::2].mean(axis=1), rates[:, 1::2].mean(axis=1)
    tests = {
        "lesion familiar less lesion novel": stats.ttest_rel(familiar[lesion], novel[lesion]),
        "control novel less lesion novel": stats.ttest_ind(
            novel[~lesion], novel[lesion], equal_var=False
        ),
    }
    for name, test in tests.items():
        _, *interval = metrics["drift_rate_difference_pooled"].sel(comparison=name).values
        assert interval == pytest.approx(list(test.confidence_interval()))


def test_many_cohorts_are_compared_with_the_first_only():
    def names(count):
        labels = {"cohort": ("animal", list("abcde"[:count])), "stimulus": [0]}
        return list(comparisons(conditions_of(xr.Dataset(coords=labels))))

    assert len(names(4)) == 6
    assert names(5) == ["a less b", "a less c", "a less d", "a less e"]


def test_one_animal_s_groups_have_intervals_over_its_units():
    data = recording(units=300, days=(0, 8), rate=[0, 0.05] * 4).assign_coords(group=GROUPS)
    metrics = drift.analyze(data, resamples=50).summary["metrics"]
    for name in ("decorrelation_rate", "drift_rate_matched"):
        (low,), (high,) = metrics[f"{name}_difference"]["ci95"]
        assert low < metrics[f"{name}_difference"]["mean"][0] < high < 0


def test_a_table_with_genotypes_gives_the_tables_and_the_figures(tmp_path, cli):
    data = recording(animals=3, days=(0, 8, 20), stimuli=2, units=30)
    data["response"][0, 2] = np.nan
    table = data.to_dataframe().dropna().reset_index()
    table["genotype"] = table["animal"].map({0: "wt", 1: "wt", 2: "$<b>"})
    table.to_csv(tmp_path / "mice.csv", index=False)
    printed = cli("analyze", "mice.csv", "--out", "out", "--full", cwd=tmp_path).stdout
    assert "for $<b>" in " ".join(printed[: printed.index("Main numbers")].split())
    assert "pool all the cohorts" in printed and "A cohort of one animal has no interval" in printed
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["metrics"]["decorrelation_rate_difference"]["ci95"] == [[None], [None]]
    figures = {path.stem for path in tmp_path.glob("out/figures/*.png")}
    assert figures >= {"decorrelation", "rates-by-condition", "curves-by-condition"}


def test_data_without_labels_have_no_conditions():
    assert conditions_of(xr.Dataset(coords={"animal": [0], "stimulus": [0]})) == []


def test_means_and_differences_of_conditions_by_hand():
    # Both animals of the first cohort have 1 more for the novel stimuli than for the familiar.
    shares = [[0, 2, 2, 2], [2, 4, 4, 4], [5, 0, 5, 0], [7, 0, 7, 0]]
    labels = {"cohort": ("animal", list("aabb")), "group": ("stimulus", GROUPS[1][:4])}
    metrics = xr.Dataset(
        {
            "drift_rate": ("animal", np.zeros(4), {"unit": "deg/day"}),
            "responsive_fraction_by_stimulus": (("animal", "stimulus"), np.array(shares, float)),
        },
        labels,
    )
    found = condition_metrics(metrics)
    means = found["responsive_fraction_by_condition"]
    np.testing.assert_array_equal(means.sel(condition="a familiar"), [1, 3, np.nan, np.nan])
    differences = found["responsive_fraction_difference_pooled"]
    assert differences.sel(comparison="a familiar less a novel").values.tolist() == [-1, -1, -1]
    # Each mean has a standard error of 1, and Student's t is 4.303 with 2 degrees of freedom.
    assert differences.sel(comparison="a familiar less b familiar").values == pytest.approx(
        -4 + 4.303 * np.sqrt(2) * np.array([0, -1, 1]), abs=1e-3
    )


def test_distances_within_groups_by_hand():
    # Each stimulus drives one of two units by 9 Hz. In the first of three groups, that doubles.
    response, baseline = responding([[[1, 0], [0, 1]] * 3] * 2)
    response[1, :2] = 2 * response[1, :2] - 1
    data = labelled(response, [0, 1], baseline).assign_coords(group=("stimulus", list("aabbcc")))
    found = distances_within_groups(complete(data).assign_attrs(separate_stimuli=1))
    moved = 9 / np.sqrt(2) / np.mean([9, 18])
    assert found.values[0, 1] == pytest.approx([moved, moved, 0, 0, 0, 0])


def test_paired_differences_without_cohorts_by_hand():
    values = xr.DataArray([[1, 4], [7, 5]], {"condition": ["x", "y"]}, ("animal", "condition"))
    xr.testing.assert_equal(
        paired_differences(values, "x", "y"), xr.DataArray([-3, 2], dims="animal")
    )
