"""Added populations, a projection's own wiring and parts, and what a protocol records."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import piriform_drift as drift
from piriform_drift.experiment.animal import Animal
from piriform_drift.experiment.plan import make_plan
from piriform_drift.families.piriform.studies.simulation import draw_animal
from tests.small import QUIET, SMALL

CASES = Path(__file__).parents[2] / "data" / "equations" / "open-circuit"
KEY = "model.projections.pyramidal_fbin"


def wiring_of(settings, name="pyramidal_fbin"):
    plan = make_plan("schoonover", settings=SMALL | settings)
    return draw_animal(plan.protocol, plan.model, Animal(0, 0))[0][name]


@pytest.mark.parametrize(("scale", "inputs", "weight"), [(1, 60, 5), (3, 60, 5), (0.31, 30, 10)])
def test_a_fixed_in_degree_is_kept_at_any_scale(scale, inputs, weight):
    name = "pyramidal_pyramidal"
    settings = {f"model.projections.{name}.in_degree": 60, "model.scale": scale}
    drawn = wiring_of(settings | {"model.weight_spread": 0}, name)
    assert set(np.bincount(drawn.targets)) == {inputs}
    assert len(set(zip(drawn.sources, drawn.targets, strict=True))) == len(drawn.sources)
    assert not (drawn.sources == drawn.targets).any()
    assert drawn.weights == pytest.approx(weight * 1e-3)


MATRIX = np.random.default_rng(0).integers(0, 4, (100, 20)) / 2
NAMED = pd.DataFrame(MATRIX).add_prefix("to ").add_prefix("from ", axis=0)
WRITERS = {
    "plain.csv": lambda path: np.savetxt(path, MATRIX, delimiter=","),
    "spaces.txt": lambda path: np.savetxt(path, MATRIX),
    "numbered.csv": lambda path: pd.DataFrame(MATRIX).to_csv(path),
    "header.csv": lambda path: pd.DataFrame(MATRIX).to_csv(path, index=False),
    "german.csv": lambda path: NAMED.to_csv(path, sep=";", decimal=",", encoding="utf-16"),
    "named.xlsx": NAMED.to_excel,
    "array.npy": lambda path: np.save(path, MATRIX),
    "array.mat": lambda path: savemat(path, {"W": MATRIX}),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_matrix_gives_the_weights_however_it_was_saved(name, tmp_path):
    WRITERS[name](tmp_path / name)
    drawn = wiring_of({f"{KEY}.matrix": tmp_path / name})
    dense = np.zeros_like(MATRIX)
    dense[drawn.sources, drawn.targets] = drawn.weights
    assert dense == pytest.approx(MATRIX * 20e-3)
    assert drawn.weights.all()


@pytest.mark.parametrize(
    ("matrix", "words"),
    [
        (MATRIX.T, "holds 20 by 100 numbers. It needs 100 rows.*Transpose it"),
        (np.vstack([MATRIX, MATRIX[:1]]), "holds 101 by 20"),
        (-MATRIX, "is negative"),
        (np.where(MATRIX == 1.5, np.nan, MATRIX), "is missing. Write 0"),
    ],
)
def test_a_matrix_that_does_not_fit_is_refused(matrix, words, tmp_path):
    np.savetxt(tmp_path / "w.csv", matrix, delimiter=",")
    with pytest.raises(drift.InputError, match=f"w.csv.*{words}"):
        wiring_of({f"{KEY}.matrix": tmp_path / "w.csv"})


SOM = {
    "model.populations.som": {"size": 200, "neuron": "lif", "inhibitory": True},
    "model.projections.mitral_som": {"in_degree": 30, "weight": "12 mV"},
    "model.projections.som_pyramidal": {"probability": 1, "weight": "0.05 mV", "delay": "2 ms"},
    "model.projections.som_pyramidal.stdp.rule": "inhibitory",
    "model.stdp.rule": "none",
    "stdp": True,
    "primary_cells": False,
    "record.voltage": {"population": "som", "variable": "v", "cells": [1, 7], "odors": [0]},
    "record.inhibition": {"variable": "I_inh", "trials": [1], "days": [0]},
}


def test_an_added_population_is_recorded_saved_and_drawn(tmp_path):
    np.save(tmp_path / "w.npy", MATRIX)
    settings = SMALL | SOM | {"responses_of": "som", f"{KEY}.matrix": tmp_path / "w.npy"}
    drift.run("schoonover", tmp_path / "run", settings=settings, animals=2, progress=False)
    (tmp_path / "w.npy").unlink()
    result = drift.load(tmp_path / "run")
    assert result.responses.sizes["unit"] == 200
    assert result.metrics["responsive_fraction"].min() > 0.2
    baseline = result.responses["population_rate"].sel(population="som", period="baseline")
    assert result.responses["baseline"].mean().item() == pytest.approx(
        baseline.mean().item(), rel=1e-4
    )
    assert (tmp_path / "run" / "figures" / "records.png").exists()

    voltage = result.details(1)["record_voltage"]
    assert voltage.shape == (2, 1, 1, 2, 4000)
    assert voltage.attrs["units"] == "V"
    # Each spike shows as a fall to the reset potential, one step later.
    falls = np.diff(voltage[-1, 0, 0, :, 2000:], axis=1) < -0.005
    counts = result.responses["response"].sel(animal=1, day=8, stimulus=0, trial=0, unit=[1, 7])
    assert falls.sum(axis=1) == pytest.approx(counts.mean("window").to_numpy(), abs=1)
    assert falls.sum() > 5


@pytest.mark.verify
@pytest.mark.parametrize("target", [2, 6])
def test_inhibitory_plasticity_holds_the_target_rate(target):
    settings = SMALL | SOM | {"odors": 1, "trials": 150, "test_days": [0], "burn_in": 0}
    # Only this inhibition acts, on cells that the bulb drives far above either target. The
    # target is that of uncorrelated spikes, so the inhibitory synapses are many and weak.
    settings |= {
        "model.pyramidal.spontaneous_rate": 0,
        "model.bulb.glomerulus.rate_rest": "10 Hz",
        "model.bulb.glomerulus.rate_peak": "10 Hz",
        "model.projections.mitral_pyramidal": {"in_degree": 100, "weight": "1.2 mV"},
        "model.projections.pyramidal_pyramidal.weight": 0,
        "model.projections.fbin_pyramidal.weight": 0,
        "model.projections.mitral_som": {"in_degree": 10, "weight": "8 mV"},
        "model.projections.som_pyramidal.stdp.target": f"{target} Hz",
    }

    def last_rates(**changes):
        result = drift.run("schoonover", settings=settings | changes, animals=1, **QUIET)
        return result.responses["baseline"].isel(trial=slice(-50, None)).mean("trial").to_numpy()

    rates = last_rates()
    assert rates.mean() == pytest.approx(target, rel=0.2)
    assert rates.std() < 0.2 * target
    assert last_rates(**{"model.projections.som_pyramidal.stdp.eta": 0}).mean() > 2 * target


def test_the_responses_of_mitral_cells_do_not_drift():
    settings = SMALL | {"responses_of": "mitral", "primary_cells": False, "test_days": [0, 32]}
    result = drift.run("schoonover", settings=settings, animals=1, **QUIET)
    assert result.responses.sizes["unit"] == 300
    assert result.responses["baseline"].mean().item() == pytest.approx(1.5, rel=0.05)
    assert result.metrics["signal_correlation_by_interval"].item() == pytest.approx(1, abs=0.03)


def test_a_setting_that_another_wiring_replaces_is_pointed_out(caplog):
    wiring_of({f"{KEY}.in_degree": 3, f"{KEY}.probability": 0.9})
    assert f"{KEY}.probability has no effect: its in_degree is set" in caplog.text


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"model.populations.pv_a": SOM["model.populations.som"]}, "no underscore"),
        ({"model.populations.ffin": SOM["model.populations.som"]}, "already, as model.ffin"),
        ({"model.populations.step": SOM["model.populations.som"]}, "uses the name 'step'"),
        ({"model.populations.som": {"size": 3, "neuron": "lif"}}, "inhibitory' is missing"),
        ({"model.projections.som_fbin": {"weight": "1 mV"}}, "Unknown key .*som_fbin"),
        ({"model.projections.fbin_mitral": {"weight": "1 mV"}}, "take no input"),
        ({"model.projections.mitral_fbin": {"weight": "1 mV"}}, "needs a 'probability'"),
        ({f"{KEY}.in_degree": 101}, "can have only 100 inputs"),
        ({f"{KEY}.delay": "0.2 ms"}, "not a whole number of steps"),
        ({f"{KEY}.weight": 3}, "needs a unit"),
        ({f"{KEY}.weight": "3 ms"}, "wrong unit"),
        ({f"{KEY}.weight": "3 nS"}, "its synapse takes weights in volt"),
        ({f"{KEY}.drift.sigma": "1e-4 /sqrt(s)"}, f"First set '{KEY}.drift.rule'"),
        ({f"{KEY}.stdp.continuous": True}, "has no text"),
        ({"model.synapse": CASES / "nmda.toml"}, "'on_inhibitory' is missing"),
        ({"responses_of": "ffin"}, "there are no 'ffin' cells"),
        ({"record.v": {"variable": "v", "cells": [100]}}, "they go from 0 to 99"),
        ({"record.v": {"variable": "v", "days": [3]}}, "day 3 is not among the test days"),
    ],
)
def test_a_circuit_that_cannot_be_built_is_refused(settings, words):
    with pytest.raises(drift.InputError, match=words):
        make_plan("schoonover", settings=SMALL | settings)


NMDA = {f"{KEY}.synapse": CASES / "nmda.toml", f"{KEY}.weight": "1 nS"}
IN_AMP = {"equations": "I_inh : amp", "on_inhibitory": ""}
RULE = 'extends = "multiplicative"\n'


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (NMDA, "nmda.toml, line 4: .*'I_exc' must be in volt|exponential.toml.*must be in amp"),
        (
            NMDA | {"model.projections.fbin_fbin.synapse": IN_AMP},
            "(?s)lif.toml.*units do not match.*synapses give I_exc and I_inh in amp",
        ),
        ({"model.stdp.rule": RULE + 'on_pre = "J += v_pre"'}, "'v', which the mitral cells lack"),
        ({"model.stdp.rule": RULE + 'on_pre = "v_post = J"'}, "'v_post' cannot be changed"),
        ({"model.stdp.rule": RULE + 'on_spike = "v += mV"'}, "'v' cannot be changed"),
        ({"model.stdp.rule": RULE + 'per_synapse = "x : 1"'}, "already, as a trace"),
        ({"model.stdp.rule": RULE + 'per_synapse = "J = mu : volt"'}, "set it in 'each_step'"),
        ({"model.stdp.rule": RULE + 'per_synapse = "x_post = 1 : 1 (summed)"'}, "line 'x : 1'"),
        ({"model.stdp.rule": RULE + 'initial = {J = "mu"}'}, "are the projection's"),
    ],
)
def test_text_that_does_not_fit_the_circuit_is_refused(settings, words):
    with pytest.raises(drift.InputError, match=words):
        drift.network("piriform-small", settings=settings, stdp=True)


def test_a_variable_that_the_cells_lack_is_refused_before_compiling(tmp_path):
    with pytest.raises(drift.InputError, match=r"no variable 'vm'. Did you mean 'v'"):
        drift.run("schoonover", tmp_path / "run", settings=SMALL | {"record.a.variable": "vm"})
    assert not (tmp_path / "run").exists()
