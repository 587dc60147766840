"""`fit` and `power` from end to end, with a small network in Brian2."""

import json
import shlex
import shutil
import tomllib
from concurrent.futures import ThreadPoolExecutor
from contextlib import chdir
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
from typer.testing import CliRunner

import piriform_drift as drift
from piriform_drift.cli import app
from piriform_drift.engine import toolchain
from piriform_drift.errors import CutShort
from piriform_drift.experiment import versions, workers
from piriform_drift.fitting.simulation_cache import SimulationCache
from tests.fitting import truths
from tests.small import QUIET, SMALL, as_flags

DAY = 86400
SHORT = {key: SMALL[key] for key in ("odors", "trial.baseline", "trial.odor")} | {"trials": 6}
#: Fast, strong drift, which a hundred cells can show.
VARY = {"model.drift.timescale": "2 day, 200 day", "model.drift.cv": "0.5, 0.9"}
OPTIONS = {"models": "piriform-small", "settings": SHORT, "vary": VARY, "simulations": 12}
TRUE = {"model.drift.omega": "0.25 / day", "model.drift.sigma": f"{np.sqrt(0.2)} / sqrt(day)"}


@pytest.fixture(scope="module")
def recording():
    """A timescale of 4 days and a CV of 0.82."""
    # One interval, or one animal's hundred cells, could not tell drift from wrongly matched cells.
    settings = SMALL | TRUE | {"test_days": [0, 1, 8]}
    return drift.run("schoonover", settings=settings, animals=6, **QUIET).responses


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return tmp_path_factory.mktemp("store")


@pytest.fixture(scope="module")
def found(recording, store, tmp_path_factory):
    out = tmp_path_factory.mktemp("fit")
    return drift.fit(recording, out=out, store=store, progress=False, **OPTIONS)


@pytest.fixture
def simulated(monkeypatch):
    """The counts of the simulations that are run from now on, call by call."""
    counts, run_here = [], workers.run_here

    def counting(tasks, *others):
        counts.append(len(tasks))
        run_here(tasks, *others)

    monkeypatch.setattr(workers, "run_here", counting)
    return counts


def test_a_fit_finds_the_true_timescale(found):
    summary = json.loads((found.folder / "summary.json").read_text())
    model = summary["models"]["piriform-small"]
    timescale = model["parameters"]["model.drift.timescale"]
    assert summary["format_version"] == 1 and summary["verdict"] == "supported"
    assert model["fits"] and model["probability"] > 0.9 and model["emulator_check"]["agrees"]
    assert timescale["ci90"][0] < 4 * DAY < timescale["ci90"][1] < 60 * DAY
    assert timescale["unit"] == "s"
    assert found.answer[0] == "The recording rules out a frozen code. That leaves piriform-small."
    assert "No other mechanism was tried" in repr(found) and "It proves none" in found.answer[-1]


def test_the_report_opens_with_the_answer_and_has_its_figures(found):
    page = (found.folder / "report.html").read_text()
    names = ["curves", "posteriors", "verdict", "emulator-check"]
    places = [page.index(found.answer[0]), *(page.index(f'alt="{name}"') for name in names)]
    assert places == sorted(places)
    assert {path.stem for path in (found.folder / "figures").glob("*.pdf")} == set(names)


def test_the_fitted_file_holds_the_medians_and_runs_as_the_report_says(found):
    model = found.summary["models"]["piriform-small"]
    (command,) = found.closing_tables()["Running the fitted models, from this folder"][1]
    small = as_flags({key: value for key, value in SMALL.items() if key != "model"})
    arguments = [*shlex.split(command[1])[1:], *small, "--animals", "1", "--no-figures"]
    with chdir(found.folder):
        assert CliRunner().invoke(app, arguments, catch_exceptions=False).exit_code == 0
    plan = drift.load(found.folder / "runs" / "piriform-small").plan
    timescale = model["parameters"]["model.drift.timescale"]["median"]
    assert plan.model.drift.values["omega"] == pytest.approx(1 / timescale, rel=1e-4)
    assert plan.protocol.burn_in * DAY >= 3.99 * timescale
    written = tomllib.loads((found.folder / model["file"]).read_text())
    assert written["drift"]["parameters"]["omega"]["source"] == "fitted"


def test_a_recording_of_another_calendar_simulates_nothing(found, store, simulated):
    frozen = truths.recording(0, taus=[np.inf] * 3, days=[3, 6, 40, 131], stimuli=5)
    other = drift.fit(frozen, store=store, checks=0, **OPTIONS, **QUIET)
    assert (found.summary["brightness"], other.summary["brightness"]) == ("fixed", "unknown")
    assert "allows each cell's brightness to wander" in " ".join(other.answer)
    assert simulated == []
    assert (other.verdict, other.supported) == ("no drift", None)
    assert "no drift" in other.answer[0]


def test_an_open_verdict_says_what_remains_what_would_settle_it_and_what_analyze_warns_of(
    found, recording, store
):
    silent = recording.where((recording["day"] > 0) | (recording["unit"] > 0), 0)
    data = silent[["response", "baseline"]].drop_attrs()
    twins = {"models": [{"extends": "piriform-small"}] * 2, "brightness": "fixed", "checks": 0}
    vague = drift.fit(data, store=store, **OPTIONS | twins, **QUIET)
    assert vague.verdict == "cannot tell" and vague.summary["ruled_out"] == vague.ruled_out == []
    assert "rules out" in vague.answer[0] and "cannot tell" in vague.answer[1]
    tried = [(each["units"], each["further_days"]) for each in vague.summary["remedies"]]
    assert tried == [(2400, []), (600, [16, 32]), (2400, [16, 32])]
    # No experiment can tell a model from its twin.
    assert "under 10% with 2,400 units in place of 600" in vague.answer[2]
    (warning,) = [note for note in drift.analyze(data, resamples=0).notes if "exactly 0" in note]
    assert warning in vague.notes
    assert sum("constrain" in text for text in vague.answer + vague.notes) == 1


def test_the_simulations_depend_on_the_source_that_made_them(tmp_path):
    package = shutil.copytree(Path(drift.__file__).parent, tmp_path / "piriform_drift")

    def digest_after_editing(name):
        with (package / name).open("a") as file:
            file.write("\n")
        with patch.object(drift, "__file__", str(package / "__init__.py")):
            return versions.simulating_source.__wrapped__(type(drift.show("schoonover").study))

    first = digest_after_editing("reports/report.py")
    assert digest_after_editing("families/piriform/plots/figures.py") == first
    simulating = (
        "engine/templates/runtime.h",
        "families/piriform/model/odors.py",
        "readers/matrix.py",
    )
    assert len({first, *map(digest_after_editing, [*simulating, "fitting/simulations.py"])}) == 5


def test_other_source_finds_no_kept_simulation(found, monkeypatch):
    kept = found.models["piriform-small"].model.simulations[0]
    assert replace(kept).file.exists()
    monkeypatch.setattr(versions, "simulating_source", lambda study: "edited")
    assert not replace(kept).file.exists()


def test_a_worker_that_cannot_build_leaves_nothing_behind(recording, tmp_path, monkeypatch):
    """The compiler answers the first question, and then finds its disk full."""
    compiler = tmp_path / "compiler"
    real = shlex.join(toolchain.compiler())
    compiler.write_text(
        f'#!/bin/sh\ncase "$*" in *-dM*) exec {real} "$@";; esac\n'
        'echo "error: No space left on device" >&2; exit 1\n'
    )
    compiler.chmod(0o755)
    monkeypatch.setenv("CXX", str(compiler))
    monkeypatch.setenv("PIRIFORM_DRIFT_CACHE", str(tmp_path / "cache"))
    with ThreadPoolExecutor(1) as worker, pytest.raises(CutShort, match="No space left"):
        drift.fit(recording, store=tmp_path / "store", executor=worker, **OPTIONS, **QUIET)
    assert SimulationCache(tmp_path / "store").files() == []


def test_a_fit_resumes_and_does_not_depend_on_where_it_ran(found, recording, store, tmp_path):
    shutil.copytree(store, tmp_path / "store")
    for file in SimulationCache(tmp_path / "store").files()[::4]:
        file.unlink()
    submitted = []

    class Counting(ThreadPoolExecutor):
        def submit(self, *arguments):
            submitted.append(arguments)
            return super().submit(*arguments)

    with Counting(2) as executor:
        again = drift.fit(
            recording, store=tmp_path / "store", executor=executor, **OPTIONS, **QUIET
        )
    assert len(submitted) == 4
    assert again.summary == found.summary


def test_a_fault_of_the_machine_is_not_kept_as_a_failed_point(recording, tmp_path, monkeypatch):
    def killed(self, animal):
        raise CutShort("killed")

    monkeypatch.setattr(type(drift.show("schoonover").study), "simulate", killed)
    with pytest.raises(drift.RunError, match="killed"):
        drift.fit(recording, store=tmp_path, **OPTIONS, **QUIET)
    assert SimulationCache(tmp_path).files() == []


def test_points_that_run_away_are_impossible_and_reported(recording, store):
    settings = SHORT | TRUE | {"trials": 4}
    options = {"models": "piriform-small", "settings": settings, "simulations": 12, "checks": 0}
    vary = {"model.runaway_rate": "1 Hz, 1000 Hz"}
    found = drift.fit(recording, store=store, vary=vary, **options, **QUIET)
    model = found.summary["models"]["piriform-small"]
    assert model["impossible_points"][0]["point"] == "model.runaway_rate = 1 Hz"
    assert model["parameters"]["model.runaway_rate"]["ci90"][0] > 2
    assert any("count as impossible" in note and "Runaway" in note for note in found.notes)
    with pytest.raises(drift.RunError, match=r"Only 0 of the 12 simulations.*Runaway"):
        drift.fit(recording, store=store, vary={"model.runaway_rate": "0.01 Hz, 0.1 Hz"}, **options)


def test_a_check_that_fails_is_said_in_the_answer(found):
    model = found.models["piriform-small"]
    for checks in (
        [replace(model.checks[0], values=model.checks[0].values - 3)],
        ["Runaway firing."],
    ):
        failed = replace(model, checks=checks)
        assert "do not rely on this" in " ".join(replace(found, models={model.name: failed}).answer)
        assert "cannot be trusted" in next(failed.notes())


def test_a_folder_with_other_results_is_left_alone(found, recording, store, tmp_path, simulated):
    (tmp_path / "notes.txt").write_text("mine")
    for out, seed in ((tmp_path, 0), (found.folder, 1)):
        with pytest.raises(drift.InputError, match="Choose another folder"):
            drift.fit(recording, out=out, store=store, seed=seed, **OPTIONS, **QUIET)
    assert simulated == []


def test_a_damaged_simulation_is_named(found, recording, store, tmp_path):
    shutil.copytree(store, tmp_path / "store")
    file = found.models["piriform-small"].model.simulations[0].file
    (tmp_path / "store" / file.name).write_bytes(b"half a file")
    with pytest.raises(drift.InputError, match=f"{file.name} is damaged"):
        drift.fit(recording, store=tmp_path / "store", **OPTIONS, **QUIET)


def test_the_command_takes_a_table_and_keeps_names_as_text(found, recording, store, tmp_path):
    name = "<b>$x^$"
    for file in (name, "twin"):
        (tmp_path / f"{file}.toml").write_text('extends = "piriform-small"')
    table = recording[["response", "baseline"]].mean("window").reset_coords(drop=True)
    table.rename(response="rate").to_dataframe().to_csv(tmp_path / "table.csv")
    flags = [*as_flags(SHORT), *(f"--vary={key}={span}" for key, span in VARY.items())]
    flags += ["--model", f"{name}.toml", "--model", "twin.toml", "--simulations", "12"]
    flags += ["--column", "response=rate", "--store", str(store), "--checks", "0"]
    with chdir(tmp_path):
        arguments = ["fit", "table.csv", "--out", "out", "--json", *flags]
        done = CliRunner().invoke(app, arguments, catch_exceptions=False)
    summary = json.loads(done.stdout)
    assert "All 24 simulations are kept" in done.stderr
    # No recording can tell a model from its twin.
    assert (summary["verdict"], summary["supported"]) == ("cannot tell", None)
    assert summary["models"][name]["probability"] == pytest.approx(0.5, abs=0.05)
    assert "<b>$x" not in (tmp_path / "out" / "report.html").read_text()


def test_power_uses_the_same_simulations_and_falls_with_noise(found, store, simulated, tmp_path):
    def interval(correlation, **more):
        design = [0, 2, 9], 100, 6, correlation
        planned = drift.power(*design, stimuli=3, store=store, **OPTIONS | more)
        parameters = planned.summary["recovery"]["piriform-small"]["parameters"]
        return parameters["model.drift.timescale"]["interval_factor"]

    # The prior's own 90% interval spans a factor of 63.
    assert interval(0.9, out=tmp_path) < 40 < interval(0.02, progress=False) < 70
    assert simulated == []
    assert {path.stem for path in tmp_path.glob("figures/*.png")} == {"confusion", "precision"}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"days": [3]}, "2 to 1000 days"),
        ({"days": [0, "soon"]}, "takes numbers"),
        ({"days": [0, 8, 8]}, "twice"),
        ({"days": [0, np.nan]}, "finite"),
        ({"trials": 1}, "one trial a day"),
        ({"units": 3}, "--units"),
        ({"trial_correlation": 0}, "--trial-correlation"),
        ({"mismatched": 10}, "--mismatched"),
        ({"simulations": 2}, "--simulations"),
        ({"jobs": 0}, "--jobs"),
        ({"brightness": "dim"}, "--brightness is fixed or unknown"),
    ],
)
def test_a_design_that_cannot_be_is_refused(changes, message):
    design = {"days": [0, 8], "units": 100, "trials": 5, "trial_correlation": 0.3}
    with pytest.raises(drift.InputError, match=message):
        drift.power(**design | changes)


def test_clearing_the_simulations_removes_nothing_else(found, store, tmp_path, monkeypatch):
    shutil.copytree(store, tmp_path / "simulations")
    (tmp_path / "simulations" / "mine.npz").touch()
    monkeypatch.setenv("PIRIFORM_DRIFT_CACHE", str(tmp_path))
    count = len(SimulationCache(store).files())
    assert f"{count} simulations" in CliRunner().invoke(app, ["cache", "--clear"]).output
    CliRunner().invoke(app, ["cache", "--clear-simulations"])
    assert [path.name for path in tmp_path.rglob("*.npz")] == ["mine.npz"]
