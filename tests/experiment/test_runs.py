"""Whole runs, through the command line and the Python API."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import piriform_drift as drift
from piriform_drift.engine import cache
from piriform_drift.errors import warn_once
from piriform_drift.experiment.plan import make_plan
from tests.small import QUIET, SMALL, flags

FIXTURE = Path(__file__).parents[1] / "data" / "format-1"


def run(out=None, protocol="schoonover", animals=1, settings=None, **options):
    return drift.run(
        protocol, out, settings=SMALL | (settings or {}), animals=animals, **QUIET | options
    )


@pytest.fixture(scope="module")
def folder(tmp_path_factory, cli):
    out = tmp_path_factory.mktemp("runs") / "a run, café"
    done = cli("run", "schoonover", "--out", out, "--animals", 2, "--jobs", 2, *flags())
    assert "published claims" in done.stdout and "report.html" in done.stdout
    assert "remaining" in done.stderr
    return out


def test_the_run_folder(folder):
    data = xr.load_dataset(folder / "responses.nc")
    sizes = {"animal": 2, "day": 2, "stimulus": 3, "trial": 7, "window": 2, "unit": 100}
    assert list(data["response"].sizes.items()) == list(sizes.items())
    assert data["baseline"].dims == ("animal", "day", "stimulus", "trial", "unit")
    assert data.attrs["format_version"] == 1
    assert not np.array_equal(*data["response"])

    summary = json.loads((folder / "summary.json").read_text())
    assert summary["metrics"]["correlation_by_interval"]["interval"] == [8]
    assert summary["metrics"]["drift_rate"]["unit"] == "deg/day"
    assert "inconclusive" in {claim["verdict"] for claim in summary["claims"]}
    assert not any(claim["reason"] for claim in summary["claims"])
    assert any("not the paper's" in note for note in summary["notes"])

    names = {"design", "fig1-weights", "fig2-drift", "fig3-geometry", "figS1-network"}
    names.add("tuning-drift")
    for kind in ("png", "pdf"):
        assert {path.stem for path in folder.glob(f"figures/*.{kind}")} == names
    assert b"/FontFile2" in (folder / "figures" / "fig2-drift.pdf").read_bytes()
    assert (folder / "report.html").read_text().count("data:image/png;base64,") == len(names)


def test_analyze_repeats_the_summary_without_brian2_or_a_compiler(folder):
    script = (
        "import atexit, os, sys; from piriform_drift.cli import main;"
        "atexit.register(lambda: 'brian2' in sys.modules and os._exit(9)); main()"
    )
    command = [sys.executable, "-c", script, "analyze", folder, "--json"]
    output = subprocess.check_output(command, env=os.environ | {"CXX": "no-such-compiler"})
    stored = json.loads((folder / "summary.json").read_text())
    assert (
        json.loads(output)["metrics"]["drift_rate"]["mean"]
        == stored["metrics"]["drift_rate"]["mean"]
    )
    assert json.loads(output)["claims"] == stored["claims"]


def test_the_command_does_not_wait_for_dask_without_a_scheduler(tmp_path, cli):
    pytest.importorskip("dask")
    arguments = ["run", "schoonover", "--out", tmp_path, "--animals", 1, "--no-figures", *flags()]
    imported = cli(*arguments, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}).stderr
    assert "xarray.core" in imported
    assert "dask.config" not in imported


def test_hidden_dask_looks_as_if_it_were_not_installed():
    """xarray asks for it in both of these ways, depending on its version."""
    pytest.importorskip("dask")
    script = """
import sys
from importlib.util import find_spec
from piriform_drift.cli.simulate import _without_dask
with _without_dask(None):
    assert find_spec("dask") is None and "dask" not in sys.modules
import dask
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_an_animal_depends_on_the_seed_alone(folder):
    stored = drift.load(folder).responses
    xr.testing.assert_equal(run(animals=3, jobs=1).responses.isel(animal=[0, 1]), stored)
    assert not run(seed=1).responses["response"][0].equals(stored["response"][0])


def test_the_saved_settings_repeat_the_run(folder):
    again = drift.run(folder / "protocol.toml", **QUIET)
    xr.testing.assert_equal(again.responses, drift.load(folder).responses)


def test_reruns_and_recording_leave_the_animal_alone():
    plain = run(settings={"stdp": True, "primary_cells": False})
    watched = run(settings={"stdp": True, "save_spikes": True})
    xr.testing.assert_equal(plain.responses["response"], watched.responses["response"])
    spikes = watched.details()
    pyramidal = spikes["spike_population"] == list(spikes["population"]).index("pyramidal")
    in_odor = int((pyramidal & (spikes["spike_step"] >= 0)).sum())
    assert in_odor == round(float(watched.responses["response"].sum()) * 0.5)


def test_numbers_do_not_recompile():
    def binaries(**changes):
        return [b.key() for b in make_plan("schoonover", settings=changes).study.blueprints()]

    numbers = {"seed": 3, "odors": 2, "test_days": [0, 1], "model.drift.sigma": 0}
    numbers |= {"model.drift.step": "1 hour", "model.pyramidal.neuron.tau_m": "9 ms"}
    numbers |= {"model.projections.fbin_fbin.probability": 0.5, "model.bulb.breath": "1 s"}
    assert binaries(**numbers) == binaries()
    assert binaries(**{"model.fbin.neuron.reset": "v = v_rest"}) != binaries()


def test_more_animals_only_adds_and_other_settings_are_refused(folder, tmp_path, cli):
    out = shutil.copytree(folder, tmp_path / "copy")
    first = (out / "animals" / "0000.nc").stat().st_mtime_ns
    assert run(out, animals=3).responses.sizes["animal"] == 3
    assert (out / "animals" / "0000.nc").stat().st_mtime_ns == first

    before = {path: path.read_bytes() for path in out.rglob("*") if path.is_file()}
    message = cli("run", "schoonover", "--out", out, *flags(trials=6), expect=2).stderr
    assert "trials is 7 there and 6 here" in message
    with pytest.raises(drift.InputError, match="holds 3 animals"):
        run(out, animals=2)
    with pytest.raises(drift.InputError, match="not a run's"):
        run(out / "figures")
    assert {path: path.read_bytes() for path in out.rglob("*") if path.is_file()} == before


@pytest.mark.parametrize("name", ["responses.nc", "animals/0001.nc", "run.json"])
def test_a_damaged_file_is_named(folder, tmp_path, name):
    out = shutil.copytree(folder, tmp_path / "copy")
    content = (out / name).read_bytes()
    (out / name).write_bytes(content[: len(content) // 2])
    with pytest.raises(drift.InputError, match=f"{name} is damaged"):
        drift.load(out) if name == "responses.nc" else run(out, animals=2)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"model.synapse.tau_exc": "1e-60 s"}, "pyramidal.* is no longer finite"),
        ({"model.drift.update": "J = J * 1e200"}, "no longer finite"),
        ({"model.projections.pyramidal_pyramidal.weight": "500 mV"}, "Runaway firing"),
        ({"model.pyramidal.neuron.v_th": "10 volt"}, "silent"),
    ],
)
def test_a_broken_network_is_never_a_result(tmp_path, settings, words):
    with pytest.raises(drift.RunError, match=words):
        run(tmp_path, settings=settings)
    assert not list(tmp_path.rglob("*.nc"))
    with pytest.raises(drift.InputError, match="has not finished"):
        drift.load(tmp_path)


def test_what_cannot_run_is_refused_before_anything_is_written(tmp_path, cli, monkeypatch):
    with pytest.raises(drift.InputError, match=r"needs about [\d,.]+ GB of memory"):
        run(tmp_path / "run", settings={"model.scale": 1e6})
    with monkeypatch.context() as patch:
        patch.setattr(shutil, "disk_usage", lambda _: type("Usage", (), {"free": 1000}))
        with pytest.raises(drift.InputError, match=r"need up to .* on disk"):
            run(tmp_path / "run")
    bare = {key: value for key, value in os.environ.items() if key != "CXX"} | {"PATH": ""}
    done = cli("run", "schoonover", "--out", tmp_path / "run", expect=2, env=bare)
    assert "A C++ compiler was not found" in done.stderr
    assert not (tmp_path / "run").exists()


def test_interventions_hold_from_their_day():
    cut = {"day": 4, "projection": "mitral_pyramidal", "scale": 0}
    cohorts = {
        "intact": {},
        "cut": {"interventions": [cut]},
        "still": {"interventions": [{"day": 0, "drift": False}]},
    }
    data = run(settings={"cohorts": cohorts, "matched_cohorts": True}).responses
    assert data["cohort"].to_numpy().tolist() == list(cohorts)
    assert (data["response"].sel(day=0) == data["response"].sel(day=0, animal=0)).all()
    rates = data["population_rate"].sel(day=8, population="pyramidal")
    evoked = (rates.sel(period="odor") - rates.sel(period="baseline")).to_numpy()
    assert abs(evoked[1]) < 0.2 < evoked[0]
    assert (data["weight_correlation"].sel(day=8)[:, 0] > 0.999).to_numpy().tolist() == [
        False,
        False,
        True,
    ]


def test_cohorts_are_labelled_and_their_names_stay_text(tmp_path):
    settings = {"odors": 2, "model.separate_odors": True, "groups.familiar.exposures": [-1]}
    settings["cohorts"] = {"A": {"exposures": {"familiar": [-1, 4]}}, "$<b>": {}}
    result = run(tmp_path, "cohorts", settings=settings, figures=True)
    assert result.responses["familiar"].to_numpy().tolist() == [1, 1, 0, 0]
    assert result.responses["cohort"].to_numpy().tolist() == ["A", "B", "$<b>"]
    assert (tmp_path / "figures" / "fig4-cohorts.pdf").exists()
    assert "$&lt;b&gt; familiar" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("protocol", "settings", "metric"),
    [
        ("mechanism", {"odors": 1, "test_days": [0, 2]}, "exposure_direction"),
        ("noise-alignment", {"odors": 1, "test_days": [0, 1]}, "noise_alignment_by_condition"),
        ("exposure-interval", {"odors": 1, "test_days": [0, 2]}, "slowing"),
        ("schoonover", {"odors": 1, "trials": 1, "test_days": [0]}, "baseline_rate"),
    ],
)
def test_each_study_measures_and_draws_at_a_small_size(protocol, settings, metric):
    result = run(protocol=protocol, settings=settings)
    assert np.isfinite(np.array(result.summary["metrics"][metric]["mean"], float)).all()
    assert result.plates()


def test_a_sweep_is_one_dataset_a_table_and_a_figure(tmp_path, cli, folder):
    sweeps = ["--sweep", "model.drift.sigma=0,4.5e-4", "--sweep", "trials=7,6"]
    cli("run", "schoonover", "--out", tmp_path, "--animals", 2, *sweeps, *flags())
    data = xr.load_dataset(tmp_path / "responses.nc")
    assert data["model.drift.sigma"].to_numpy().tolist() == [0, 4.5e-4]
    point = data["response"].sel({"model.drift.sigma": 4.5e-4, "trials": 7})
    assert np.array_equal(point, drift.load(folder).responses["response"])
    assert data["response"].sel(trials=6, trial=6).isnull().all()
    table = pd.read_csv(tmp_path / "sweep.csv")
    assert len(table) == 4
    assert table["drift_rate_matched"][2:].min() > table["drift_rate_matched"][:2].max()
    assert {path.stem for path in tmp_path.glob("figures/*.png")} == {"sweep", "design"}
    page = (tmp_path / "report.html").read_text()
    assert "decoding_chance" in page.partition("the same throughout: ")[2].partition(".")[0]
    pd.testing.assert_frame_equal(drift.load(tmp_path).table, table, check_dtype=False)
    cli("run", "schoonover", "--out", tmp_path, "--sweep", "trials=7,5", *flags(), expect=2)


def test_a_run_of_format_version_1_opens_whole(tmp_path, cli):
    out = shutil.copytree(FIXTURE, tmp_path / "old")
    stored = json.loads((out / "summary.json").read_text())["metrics"]
    result = drift.load(out)
    for name in ("drift_rate", "responsive_fraction", "correlation_by_interval"):
        assert result.summary["metrics"][name]["mean"] == pytest.approx(stored[name]["mean"])
    assert result.plan.model.pyramidal.neuron.values["tau_m"] == 0.015
    assert result.details().sizes["spike"] > 0
    assert "report.html" in cli("figures", out).stdout
    assert (out / "figures" / "fig2-drift.png").is_file()


def test_the_cache_is_shared_repaired_limited_and_cleared(tmp_path, cli, monkeypatch):
    monkeypatch.setenv("PIRIFORM_DRIFT_CACHE", str(tmp_path / "a cache, é"))
    toy = [
        sys.executable,
        "-m",
        "piriform_drift",
        "run",
        "toy",
        "--set",
        "presentations=3",
        "--no-figures",
        "--out",
    ]
    racers = [subprocess.Popen([*toy, tmp_path / name], stdout=subprocess.DEVNULL) for name in "ab"]
    assert [racer.wait() for racer in racers] == [0, 0]
    (build,) = cache.builds()
    (build.folder / cache.BINARY).write_bytes(b"damaged")
    repaired = drift.run("toy", settings={"presentations": 3}, **QUIET)
    xr.testing.assert_equal(repaired.responses, drift.load(tmp_path / "a").responses)

    older = shutil.copytree(build.folder, build.folder.with_name("build-" + "0" * 24))
    os.utime(older, (0, 0))
    assert cache.trim(int(1.5 * build.size)) == 1
    assert [each.folder for each in cache.builds()] == [build.folder]
    assert "1 builds" in cli("cache").stdout
    assert "0 builds" in cli("cache", "--clear").stdout


def test_a_failing_point_is_named_and_the_rest_of_the_sweep_is_kept(tmp_path):
    sweep = {"model.pyramidal.neuron.v_th": ["10 volt", "-50 mV"]}
    with pytest.raises(drift.RunError, match=r"v_th=10 volt failed in animal 0: .* silent"):
        run(tmp_path, sweep=sweep, figures=True)
    stored = drift.load(tmp_path)
    assert stored.table["responsive_fraction"].isna().tolist() == [True, False]
    assert stored.responses["response"][0].isnull().all()
    assert [p.model.pyramidal.neuron.values["v_th"] for p in stored.plan.points] == [10, -0.05]
    assert "v_th=10 volt failed" in json.loads((tmp_path / "summary.json").read_text())["notes"][0]


def test_cells_that_ignore_odors_support_no_claim():
    result = run(
        settings={
            "model.projections.mitral_pyramidal.weight": "3 mV",
            "model.pyramidal.spontaneous_rate": "3 Hz",
        }
    )
    assert not result.claims
    assert "no more than by chance" in result.notes[0]


def test_random_properties_of_cells_last_from_day_to_day():
    neuron = {"extends": "lif", "initial": {"bias": "5*mV*randn()"}}
    neuron["equations"] = """
    dv/dt = (v_rest + bias - v + I_exc - I_inh) / tau_m : volt (unless refractory)
    bias : volt (constant)
    """
    result = run(settings={"model.pyramidal.neuron": neuron, "model.drift.rule": "none"})
    first, last = result.responses["baseline"][0].mean(["stimulus", "trial"])
    assert first.std() > 0.5
    assert xr.corr(first, last) > 0.9


def test_an_idle_intervention_leaves_a_matched_twin_the_same():
    idle = [{"day": -30, "stdp": False}, {"day": 4, "projection": "fbin_fbin", "scale": 1}]
    cohorts = {"control": {}, "twin": {"interventions": idle}}
    control, twin = run(settings={"cohorts": cohorts, "matched_cohorts": True}).responses[
        "response"
    ]
    np.testing.assert_array_equal(control, twin)


def test_edited_settings_do_not_pass_for_those_that_were_run(folder, tmp_path):
    model = shutil.copytree(folder, tmp_path / "run") / "model.toml"
    model.write_text(model.read_text().replace("4.5e-4", "9e-4"))
    with pytest.raises(drift.InputError, match=r"edited since the run: model\.drift\.sigma"):
        drift.figures(tmp_path / "run")


def test_a_deleted_details_file_is_named_and_costs_no_figure(folder, tmp_path, cli):
    out = shutil.copytree(folder, tmp_path / "run")
    (out / "animals" / "0000-details.nc").unlink()
    before = {path: path.read_bytes() for path in out.glob("figures/*")}
    assert "0000-details.nc is missing" in cli("figures", out, expect=2).stderr
    assert {path: path.read_bytes() for path in out.glob("figures/*")} == before
    assert not drift.load(out).details(1).variables


@pytest.mark.parametrize(
    ("settings", "warned"),
    [
        ({}, []),
        ({"model.fbin.neuron": "adex", "model.ffin.size": 0}, []),
        ({"model.ffin.neuron": "adex"}, ["model.ffin.neuron has no effect: model.ffin.size is 0."]),
        (
            {"model.projections": {"mitral_ffin": {"weight": "1 mV"}}},
            ["model.projections.mitral_ffin.weight has no effect: model.ffin.size is 0."],
        ),
        (
            {"model": {"extends": "piriform-small", "ffin": {"neuron": "izhikevich"}}},
            ["model.ffin.neuron has no effect: model.ffin.size is 0."],
        ),
        ({"model.ffin.neuron": "adex", "model.ffin.size": 5}, []),
        (
            {"model.stdp.a_plus": 0.001},
            ["model.stdp.a_plus has no effect: stdp is off on every day."],
        ),
    ],
)
def test_settings_without_effect_are_named(settings, warned, caplog):
    warn_once.cache_clear()
    make_plan("schoonover", settings=SMALL | settings)
    assert caplog.messages == warned


def unfinish(folder, *animals):
    """Make a run look as if an older release had been stopped before these animals."""
    record = json.loads((folder / "run.json").read_text())
    del record["finished_animals"]
    record["versions"]["piriform_drift"] = "0.0.1"
    (folder / "run.json").write_text(json.dumps(record))
    for path in [folder / "responses.nc", *(folder / f"animals/{k:04d}.nc" for k in animals)]:
        path.unlink()


def test_an_unfinished_run_of_another_version_is_analysed_as_partial(folder, tmp_path, cli):
    out = shutil.copytree(folder, tmp_path / "run")
    unfinish(out, 0)
    with pytest.raises(drift.InputError, match=r"0\.0\.1.*`analyze` still reads"):
        run(out, animals=2)
    with pytest.raises(drift.InputError, match="has not finished"):
        drift.load(out)
    summary = json.loads(cli("analyze", out, "--json").stdout)
    assert "partial: it holds 1 of the run's 2 animals" in summary["notes"][0]
    second = drift.load(folder).metrics["drift_rate"].sel(animal=1)
    assert summary["metrics"]["drift_rate"]["mean"] == pytest.approx(second)


def test_a_partial_run_keeps_its_cohorts_balanced(tmp_path):
    run(tmp_path, animals=2, settings={"cohorts": {"A": {}, "B": {}}, "primary_cells": False})
    unfinish(tmp_path, 1)
    assert drift.load(tmp_path, partial=True).responses["animal"].to_numpy().tolist() == [2, 3]


def test_a_partial_sweep_has_the_points_that_finished(tmp_path):
    drift.run("toy", tmp_path, settings={"presentations": 3}, sweep={"walkers": [5, 6]}, **QUIET)
    unfinish(tmp_path)
    unfinish(tmp_path / "points" / "001", 0, 1, 2, 3)
    result = drift.load(tmp_path, partial=True)
    assert result.table["displacement_with_learning"].isna().tolist() == [False, True]
    assert result.notes == ["This result is partial: the sweep has not finished."]
