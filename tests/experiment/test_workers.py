"""Workers of other versions, empty clusters, the record of versions, and stopping a build."""

import json
import os
import shutil
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pytest

import piriform_drift as drift
from piriform_drift.engine import cache
from piriform_drift.experiment import versions, workers
from piriform_drift.experiment.plan import make_plan
from tests.experiment.test_resuming import children, command, has_ended, started, wait_for
from tests.small import QUIET, SMALL

ON_THIS_MACHINE = {"host": "127.0.0.1", "dashboard_address": None}


def run(out, animals=1, **options):
    return drift.run("schoonover", out, settings=SMALL, animals=animals, **QUIET, **options)


def animal_versions(folder):
    return json.loads((folder / "run.json").read_text())["animal_versions"]


@contextmanager
def empty_cluster():
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(n_workers=0, protocol="tcp", **ON_THIS_MACHINE) as cluster:
        yield cluster


def test_a_scheduler_without_workers_is_reported_and_waited_for(tmp_path, caplog):
    with empty_cluster() as cluster, ThreadPoolExecutor(1) as thread:
        running = thread.submit(run, tmp_path, scheduler=cluster.scheduler_address)
        try:
            wait_for(lambda: "has no workers" in caplog.text or running.done(), 60)
        finally:
            cluster.scale(1)
        assert running.result().responses.sizes["animal"] == 1
    assert caplog.text.count("has no workers") == 1
    assert animal_versions(tmp_path) == [{"animals": [0], **versions.installed()}]


def test_a_dask_worker_with_another_version_is_refused_before_anything_is_written(tmp_path):
    # Like an earlier release, it has nothing of what this one would send to it.
    (tmp_path / "piriform_drift").mkdir()
    (tmp_path / "piriform_drift" / "__init__.py").write_text('__version__ = "0.0.1"')
    with empty_cluster() as cluster:
        address = cluster.scheduler_address
        worker = [sys.executable, "-m", "dask", "worker", address, "--no-nanny", "--no-dashboard"]
        worker += ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
        with started(worker, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(tmp_path)}):
            wait_for(lambda: cluster.scheduler.workers, 60)
            with pytest.raises(drift.InputError, match=r"worker .* has piriform_drift 0\.0\.1"):
                run(tmp_path / "run", scheduler=address)
    assert not (tmp_path / "run").exists()


class Elsewhere(ThreadPoolExecutor):
    """An executor whose worker finds other versions installed."""

    def __init__(self, monkeypatch, **changes):
        super().__init__(1)
        here, there = versions.installed(), versions.installed() | changes
        client = threading.current_thread()
        monkeypatch.setattr(
            versions, "installed", lambda: here if threading.current_thread() is client else there
        )


@pytest.mark.parametrize(
    ("change", "words"), [({"brian2": "2.0"}, "has Brian2 2.0"), ({"source": "0"}, "other code")]
)
def test_any_worker_checks_its_versions_with_each_animal(tmp_path, monkeypatch, change, words):
    with Elsewhere(monkeypatch, **change) as pool, pytest.raises(drift.InputError, match=words):
        run(tmp_path, executor=pool)
    assert not list(tmp_path.rglob("*.nc"))


def test_the_record_keeps_the_versions_that_made_each_animal(tmp_path, monkeypatch):
    here = versions.installed()
    run(tmp_path)
    record = json.loads((tmp_path / "run.json").read_text())
    del record["animal_versions"]  # As an earlier release wrote it.
    record["versions"]["scipy"] = "1.0"
    (tmp_path / "run.json").write_text(json.dumps(record))
    with Elsewhere(monkeypatch, numpy="1.0") as pool:
        run(tmp_path, 2, executor=pool)
    monkeypatch.undo()
    run(tmp_path, 4, jobs=2)
    assert animal_versions(tmp_path) == [
        {"animals": [0], **record["versions"]},
        {"animals": [1], **here, "numpy": "1.0"},
        {"animals": [2, 3], **here},
    ]


@pytest.fixture
def endless_compiler(tmp_path):
    """A compiler that answers questions about itself, and never finishes a build."""
    path = tmp_path / "compiler"
    real = os.environ.get("CXX") or shutil.which("g++") or "c++"
    path.write_text(f'#!/bin/sh\ncase "$*" in *main.cpp*) sleep 600;; *) exec {real} "$@";; esac\n')
    path.chmod(0o755)
    return {"CXX": str(path), "PIRIFORM_DRIFT_CACHE": str(tmp_path / "cache")}


def test_ctrl_c_does_not_wait_for_the_compiler(tmp_path, endless_compiler):
    arguments = command(tmp_path / "run", "--jobs", 1)
    with started(arguments, env=os.environ | endless_compiler) as process:
        compilers = wait_for(lambda: children(process, "sleep"))
        os.killpg(process.pid, signal.SIGINT)
        assert process.wait(60) == 130
        wait_for(lambda: all(map(has_ended, compilers)), 20)
    assert not [path for path in tmp_path.glob("cache/*") if path.is_dir()]


def test_a_users_text_becomes_code_once(tmp_path, monkeypatch):
    monkeypatch.setenv("PIRIFORM_DRIFT_CACHE", str(tmp_path / "cache"))
    # Each process that turns text into code imports Brian2, and this notes it.
    log = tmp_path / "imports"
    (tmp_path / "sitecustomize.py").write_text(
        "import sys\n"
        "sys.addaudithook(lambda event, names: event == 'import' and names[0] == 'brian2'"
        f" and open({str(log)!r}, 'a').write('.'))"
    )
    monkeypatch.syspath_prepend(tmp_path)
    study = make_plan("toy", settings={"model.walker.on_odor": "x *= alpha"}).study
    workers.build_all([workers.Task(study, 0, Path())], 1)
    assert cache.holds(study.blueprints()[0])
    assert log.read_text() == "."
