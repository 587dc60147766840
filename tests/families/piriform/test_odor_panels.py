"""Measured odors, concentration, mixtures and similarity."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import loadmat

import piriform_drift as drift
from piriform_drift.errors import InputError
from piriform_drift.families.piriform.model.odors import amplitude_latencies, odor_panel

INF = np.inf
TABLE = 'odor,g1,g2,g3\n"2,3-butanedione",10,,150\nNA,,40.5,300\n=1+1,20,30,\n'
LATENCIES = np.array([[10, INF, 150], [INF, 40.5, 300], [20, 30, INF]]) / 1000


def panel(odors, glomeruli=90, **keys):
    """Resolve the settings as a run does, and draw one animal's odors."""
    settings = {f"panel.{key}": value for key, value in keys.items()}
    settings |= {"odors": odors, "model.bulb.glomeruli": glomeruli}
    study = drift.show("schoonover", settings=settings).study

    def rng_for(label):
        return np.random.default_rng(list(str(label).encode()))

    return odor_panel(study.protocol.panel, study.model.bulb, odors, rng_for)


@pytest.fixture
def measured(tmp_path):
    def call(text=TABLE, odors=3, glomeruli=3, **keys):
        (tmp_path / "odors.csv").write_text(text)
        keys = {"measure": "latency_ms", **keys}
        return panel(odors, glomeruli, table=tmp_path / "odors.csv", **keys)

    return call


@pytest.mark.parametrize(
    "text",
    [
        TABLE,
        TABLE.replace("odor,g1,g2,g3", "Mouse 7\n\n,1,2,3"),
        TABLE.partition("\n")[2],
        ',g1,g2,g3,Odor name,note\n0,10,,150,"2,3-butanedione",x\n1,,40.5,300,NA,\n2,20,30,,=1+1,',
        "Odor;0;1;2\n2,3-butanedione ;10;;150\n;;;\nNA;n/a;40,5;300\n=1+1;20;30;Inf\n",
        'glomerulus,"2,3-butanedione",NA,=1+1\n1,10,,20\n2,,40.5,30\n3,150,300,\n',
    ],
)
def test_a_table_of_latencies_however_it_is_laid_out(measured, text):
    odors = measured(text)
    assert odors.names == ["2,3-butanedione", "NA", "=1+1"]
    np.testing.assert_array_equal(odors.latencies, LATENCIES)


def test_tables_in_other_formats(tmp_path):
    pd.DataFrame(LATENCIES, list("abc")).replace(INF, None).to_excel(tmp_path / "odors.xlsx")
    np.savez(tmp_path / "odors.npz", latency=LATENCIES, odors=list("abc"))
    np.savetxt(tmp_path / "bare.csv", LATENCIES, delimiter=",")
    for name, names in {"odors.xlsx": "abc", "odors.npz": "abc", "bare.csv": "012"}.items():
        odors = panel(3, 3, table=tmp_path / name, measure="latency_s")
        assert odors.names == list(names)
        np.testing.assert_array_equal(odors.latencies, LATENCIES)


def test_concentration_and_mixtures_by_hand(measured):
    stimuli = [
        {"odors": "na", "concentration": 2},
        [0, "NA"],
        {"odors": [0, 2], "concentration": [0.25, 1], "name": "blend"},
    ]
    odors = measured(stimuli=stimuli)
    assert odors.names == ["NA ×2", "2,3-butanedione + NA", "blend"]
    np.testing.assert_allclose(
        1000 * odors.latencies, [[INF, 20.25, 150], [10, 40.5, 150], [20, 30, 600]]
    )
    np.testing.assert_allclose(measured(concentration=4).latencies, LATENCIES / 4)


def test_only_silent_glomeruli_are_added_or_dropped(measured):
    wider = measured(glomeruli=5).latencies
    np.testing.assert_array_equal(wider, np.c_[LATENCIES, np.full((3, 2), INF)])
    assert measured(odors=1, glomeruli=2).latencies.tolist() == [[0.01, 0.15]]
    with pytest.raises(InputError, match=r"reach 3 glomeruli.*model.bulb.glomeruli=3"):
        measured(glomeruli=2)


@given(st.lists(st.integers(-3, 9), min_size=1), st.integers(0, 3))
def test_stronger_means_earlier_whatever_the_unit(values, threshold):
    amplitudes = np.array(values, float)
    latencies = amplitude_latencies(amplitudes, threshold, 0.2)
    responds = amplitudes > threshold
    assert ((latencies > 0) & (latencies < 0.2)).tolist() == responds.tolist()
    order = np.sign(np.subtract.outer(latencies[responds], latencies[responds]))
    assert (order == -np.sign(np.subtract.outer(amplitudes[responds], amplitudes[responds]))).all()
    np.testing.assert_array_equal(
        amplitude_latencies(amplitudes * 1e4, threshold * 1e4, 0.2), latencies
    )


def test_random_odors_by_default_and_in_mixtures():
    plain = panel(3)
    assert plain.names is None
    np.testing.assert_array_equal(plain.latencies[1], np.random.default_rng([49]).uniform(0, 2, 90))
    mixed = panel(2, stimuli=[0, [0, 1]])
    assert mixed.names == ["0", "0 + 1"]
    np.testing.assert_array_equal(mixed.latencies[1], plain.latencies[:2].min(axis=0))


@pytest.mark.parametrize("similarity", [0, 0.3, 0.8, 1])
def test_similarity_is_the_correlation_and_keeps_odors_as_strong(similarity):
    latencies = panel(8, glomeruli=5000, similarity=similarity).latencies
    pairs = np.corrcoef(latencies)[np.triu_indices(8, 1)]
    assert pairs.mean() == pytest.approx(similarity, abs=0.02)
    assert (latencies < 0.2).mean() == pytest.approx(0.1, abs=0.015)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"text": TABLE.replace("40.5", "fast")}, "row 3, column 3: 'fast' is not a number"),
        ({"text": TABLE.replace("40.5", "-1")}, "odor 'NA', glomerulus 2"),
        ({"text": TABLE.replace('"', "")}, "row 2 has more cells"),
        ({"text": TABLE + "na,1,2,3"}, "row 5: the odor 'na' occurs twice"),
        ({"text": "odor,glomerulus,latency\na,1,20"}, "a row for each odor"),
        ({"text": TABLE + "Total,1,2,3"}, "row 5 is a summary"),
        ({"measure": "latency_s"}, "none of these odors reaches"),
        ({"odors": 4}, "only 3 odors"),
        ({"stimuli": ["NA"]}, "lists 1 stimuli"),
        ({"stimuli": [0, 1, "2,3-butandione"]}, "Did you mean '2,3-butanedione'"),
        ({"stimuli": [0, 1, "NA"]}, "Two stimuli"),
        ({"similarity": 0.5}, "for random odors"),
    ],
)
def test_panels_that_cannot_work_are_refused_before_compiling(measured, keys, message):
    with pytest.raises(InputError, match=message):
        measured(**keys)


@pytest.mark.parametrize(
    ("animal", "side", "glomeruli", "share"),
    [
        *[(1, "left", 99, 0.148), (1, "right", 116, 0.219), (2, "left", 102, 0.135)],
        *[(2, "right", 84, 0.158), (3, "left", 65, 0.289), (3, "right", 66, 0.307)],
    ],
)
def test_chae_2019(public_data, animal, side, glomeruli, share):
    table = public_data / f"chae_2019/animal_{animal}/{side}_hemibulb_ROI_responses.mat"
    odors = panel(57, glomeruli, table=table, measure="negative_amplitude", threshold=0.00045)
    assert (odors.latencies < 0.2).mean() == pytest.approx(share, abs=5e-4)
    assert odors.latencies.argmin() == loadmat(table)[table.stem].argmin()


def test_burton_2022(public_data, caplog):
    table = public_data / "burton_2022/odormappingdata_simple_05_2022.mat"
    keys = {"table": table, "measure": "amplitude", "rows": "glomeruli", "names": "odornameslist"}
    sizes = [115, 131, 103, 119, 121, 134, 142, 139]
    bulbs = [f"respmatrix_omp{mouse}{side}_dF" for mouse in range(111, 115) for side in "LR"]
    panels = [panel(185, n, variable=bulb, **keys) for bulb, n in zip(bulbs, sizes, strict=True)]
    assert panels[0].names[0] == "C7 propionic acid"
    reached = [odors.latencies < 0.2 for odors in panels]
    shares = [round(100 * each.mean(), 1) for each in reached]
    silent = [(~each.any(axis=1)).sum() for each in reached]
    assert (min(shares), max(shares), min(silent), max(silent)) == (1.6, 1.9, 13, 44)
    assert {np.median(each.sum(axis=1)) for each in reached} == {1, 2}
    assert "No glomerulus responds to" in caplog.text


@pytest.mark.parametrize(
    "text",
    [
        "10,,\n,40,\n20,30,150\n",
        "a,10,,\nb,,40,\nc,20,30,150\n",
        "a;10;;\nb;;40\nc;20;30;150\n",
        "Odors,3,7,12\na,10,,\nb,,40,\nc,20,30,150\n",
    ],
)
def test_no_sparse_first_odor_is_lost_and_no_header_becomes_one(measured, text):
    expected = [[10, INF, INF], [INF, 40, INF], [20, 30, 150]]
    np.testing.assert_allclose(1000 * measured(text).latencies, expected)


def test_a_mistyped_lone_response_is_not_taken_for_a_remark(measured):
    with pytest.raises(InputError, match="row 3, column 3: '4O'"):
        measured("odor,g1,g2,g3\na,10,,150\nb,,4O,\nc,5,,\n")
