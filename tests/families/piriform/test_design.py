"""The drawing of an experiment, and its words, follow its settings."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.patches import Circle

import piriform_drift as drift
from piriform_drift.families.piriform.plots.calendar import plot_calendar, plot_trial
from piriform_drift.families.piriform.plots.circuit import plot_circuit
from piriform_drift.plots.style import paper_style
from tests.plots.overlaps import collisions

SYNAPSES = {"probability": 0.1, "weight": "1 mV"}
OWN = {
    "test_days": [0, 4, 8],
    "burn_in": 3,
    "stdp": True,
    "trial": {"odor": "1.1 s", "after": "1.9 s", "windows": 3},
    "groups": {"daily": {"odors": 2, "exposures": [-2, -1]}, "new": {}},
    "cohorts": {
        "sham": {"exposures": {"daily": [2, 6]}, "interventions": [{"day": 5, "stdp": False}]},
        "$x^$": {
            "interventions": [
                {"day": 2, "drift": False},
                {"day": 6, "drift": True, "projection": "som_pyramidal", "scale": 0},
                {"day": 9, "stdp": False},
            ]
        },
    },
    "model": {
        "ffin": {"size": 0},
        "excitability": {"rule": "resting-potential"},
        "populations": {"som": {"size": 60, "neuron": "lif", "inhibitory": True}},
        "projections": {
            "fbin_fbin": {"probability": 0},
            "pyramidal_pyramidal": {"drift": {"rule": "none"}, "turnover": {"rule": "random"}},
            "pyramidal_som": SYNAPSES,
            "som_pyramidal": SYNAPSES | {"stdp": {"rule": "inhibitory"}},
        },
    },
}


@pytest.fixture(scope="module")
def own():
    return drift.show(OWN)


def drawn(plot, plan):
    ax = Figure().subplots()
    assert plot(plan.model, plan.protocol, ax) is ax
    return ax


def texts(holder):
    return [text.get_text() for text in holder.texts]


def arrows(ax):
    return {patch.get_gid(): patch for patch in ax.patches if patch.get_gid()}


def test_the_circuit_has_the_populations_and_projections_that_exist(own):
    ax = drawn(plot_circuit, own)
    cells = {text.get_text(): np.array(text.get_position()) for text in ax.texts}
    assert "som\n60" in cells and not any("FFIN" in text for text in cells)
    assert set(arrows(ax)) == {
        *("mitral_pyramidal", "pyramidal_pyramidal", "pyramidal_fbin", "fbin_pyramidal"),
        *("pyramidal_som", "som_pyramidal"),
    }
    heads = {name: type(each.get_arrowstyle()).__name__ for name, each in arrows(ax).items()}
    assert {name for name in heads if heads[name] == "BarAB"} == {"fbin_pyramidal", "som_pyramidal"}
    start = arrows(ax)["som_pyramidal"].get_path().vertices[0]
    assert np.hypot(*start - cells["som\n60"]) < np.hypot(*start - cells["pyramidal\n1,000"])
    assert {text for text in cells if text.isupper() and text.isalpha()} == {"DS", "ST", "S", "E"}


def test_only_rules_that_act_are_marked():
    paper = drift.show("schoonover")
    ax = drawn(plot_circuit, paper)
    assert len(arrows(ax)) == 8 and texts(ax).count("D") == 2
    assert "S: STDP" not in texts(ax.get_legend())

    frozen = drift.show("schoonover", settings={"model.drift.rule": "none"})
    assert texts(drawn(plot_circuit, frozen).get_legend()) == ["excitatory", "inhibitory"]
    assert texts(drawn(plot_calendar, frozen).get_legend()) == ["test"]
    assert "All weights are frozen." in frozen.study.describe_design()
    assert paper.study.describe_design()[-1].endswith("synapses are subject to drift.")


def test_the_calendar_has_each_cohorts_own_days(own):
    ax = drawn(plot_calendar, own)
    marks = {line.get_label(): set(map(tuple, line.get_xydata().round())) for line in ax.lines}
    assert marks.pop("test with STDP") == {
        *((day, row) for day in (0, 4) for row in range(4)),
        *((8, 2), (8, 3)),
    }
    assert marks == {
        "test": {(8, 0), (8, 1)},
        "exposure with STDP": {(2, 0), (-2, 2), (-1, 2)},
        "exposure without effect": {(6, 0)},
        "STDP off": {(5, 0)},
        "drift off": {(2, 2)},
        "drift on, som → pyramidal cut": {(6, 2)},
    }
    assert spans(ax) == {"burn-in, 3 days": [(-3, 0), (-5, -2)], "drift": [(0, 8), (-2, 2), (6, 8)]}
    assert [label.get_text() for label in ax.get_yticklabels()][:2] == [
        "sham: 2 daily",
        "sham: 8 new",
    ]


def spans(ax):
    return {
        bars.get_label(): [
            tuple(path.get_extents().intervalx.round(6)) for path in bars.get_paths()
        ]
        for bars in ax.collections
    }


def test_the_trial_has_its_periods_and_its_last_breath_ends_with_the_odor(own):
    assert spans(drawn(plot_trial, own)) == {
        "odor": [(0, 1.1)],
        "inhalations": [(0, 0.2), (0.5, 0.7), (1, 1.1)],
        "baseline": [(-4, 0)],
        "response\nwindows": [(0, 1), (1, 2), (2, 3)],
    }


def test_the_words_follow_the_design(own):
    text = " ".join(own.study.describe_design())
    for part in (
        "1,000 pyramidal, 125 FBIN and 60 som cells",
        "10 odors, in 7 trials each, on 3 days, from day 0 to day 8",
        "pyramidal → pyramidal synapses are subject to STDP and turnover",
        "excitability of the pyramidal cells drifts",
        "further days with the daily odors",
        "STDP off from day 5 in cohort sham",
    ):
        assert part in text
    assert "day 9" not in text


@pytest.mark.parametrize("added", [3, 10])
def test_a_circuit_of_many_populations_stays_legible(added):
    names = [f"area{k}" for k in range(added)]
    pairs = [name for each in names for name in (f"pyramidal_{each}", f"{each}_pyramidal")]
    model = {
        "populations": {name: {"size": 60, "neuron": "lif", "inhibitory": True} for name in names},
        "projections": dict.fromkeys(pairs, SYNAPSES),
    }
    with paper_style():
        (plate,) = drift.show({"model": model}).study.design_plates()
        assert collisions(plate.figure) == []
    ax = plate.figure.axes[0]
    assert min(text.get_fontsize() for text in ax.texts) == 6
    discs = [patch for patch in ax.patches if isinstance(patch, Circle)]
    assert len(discs) == 4 + added
    for name, arrow in arrows(ax).items():
        for disc in discs:
            distances = np.linalg.norm(arrow.get_path().vertices - disc.center, axis=1)
            assert distances.min() >= 0.95 * disc.radius, name


def test_no_labels_collide_in_a_crowded_design(own):
    many = {f"a cohort with a long name {k}": {} for k in range(40)}
    for plan in (own, drift.show({"cohorts": many, "test_days": [0]})):
        with paper_style():
            (plate,) = plan.study.design_plates()
            assert collisions(plate.figure) == []
