"""Interrupt real processes, and check that nothing is lost and nothing is left running."""

import os
import resource
import shutil
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing import get_context

import psutil
import pytest
import xarray as xr

import piriform_drift as drift
from tests.small import QUIET, SMALL, flags

# With STDP, a resumed animal is only right if its learned weights were saved too.
LONG = {"stdp": True, "test_days": list(range(8)), "trial.baseline": "20 s", "primary_cells": False}


def command(out, *extra):
    run = [
        "run",
        "schoonover",
        "--out",
        out,
        "--animals",
        3,
        "--no-figures",
        *flags(**LONG),
        *extra,
    ]
    return [sys.executable, "-m", "piriform_drift", *map(str, run)]


def wait_for(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (outcome := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)
    return outcome


@contextmanager
def started(arguments, **options):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with psutil.Popen(arguments, start_new_session=True, **quiet | options) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def children(process, name):
    with suppress(psutil.Error):
        return [child for child in process.children(recursive=True) if child.name() == name]
    return []


@pytest.fixture(scope="module")
def unbroken():
    return drift.run("schoonover", settings=SMALL | LONG, animals=3, **QUIET).responses


def resumes(out, unbroken):
    assert not (out / "responses.nc").exists()
    result = drift.run("schoonover", out, settings=SMALL | LONG, animals=3, **QUIET)
    xr.testing.assert_equal(result.responses, unbroken)
    assert not list(out.rglob("*unfinished*"))


@pytest.mark.parametrize("how", ["ctrl-c", "kill -9"])
def test_an_interrupted_run_resumes_exactly(tmp_path, unbroken, how):
    with started(command(tmp_path, "--jobs", 1)) as process:
        wait_for(lambda: len(list(tmp_path.glob("animals/0001-unfinished/*.npz"))) >= 2)
        process.suspend()
        with pytest.raises(drift.InputError, match="Another run is writing"):
            drift.run("schoonover", tmp_path, settings=SMALL | LONG, animals=3, **QUIET)
        simulations = process.children(recursive=True)
        assert simulations
        if how == "ctrl-c":
            os.killpg(process.pid, signal.SIGINT)
            process.resume()
        else:
            process.kill()
        assert process.wait() == (130 if how == "ctrl-c" else -9)
        wait_for(lambda: all(map(has_ended, simulations)), 20)
    finished = (tmp_path / "animals" / "0000.nc").stat().st_mtime_ns
    resumes(tmp_path, unbroken)
    assert (tmp_path / "animals" / "0000.nc").stat().st_mtime_ns == finished


def test_a_killed_simulation_fails_the_run(tmp_path, unbroken):
    def kill_until_it_ends():
        # An animal's simulation may finish just before it is killed. Then the next one is.
        for simulation in children(process, "network"):
            with suppress(psutil.NoSuchProcess):
                simulation.kill()
        return has_ended(process)

    with started(command(tmp_path, "--jobs", 1), stderr=subprocess.PIPE, text=True) as process:
        wait_for(lambda: any(tmp_path.rglob("*.npz")))
        wait_for(kill_until_it_ends)
        assert "cut short" in process.communicate()[1]
        assert process.returncode == 1
    resumes(tmp_path, unbroken)


@pytest.mark.skipif(sys.platform != "linux", reason="sets a limit on a running process")
def test_a_full_disk_loses_nothing(tmp_path, unbroken):
    with started(command(tmp_path, "--jobs", 1), stderr=subprocess.PIPE, text=True) as process:
        wait_for(lambda: any(tmp_path.rglob("*.npz")))
        process.rlimit(resource.RLIMIT_FSIZE, (1000, 1000))  # Writes now fail halfway.
        message = process.communicate()[1]
    assert process.returncode == 1
    assert "Cannot write" in message
    assert "Traceback" not in message
    assert any(tmp_path.rglob("*.npz"))
    assert not any(tmp_path.rglob("*.partial"))
    resumes(tmp_path, unbroken)


@pytest.mark.parametrize("child", ["network", "cc1plus"])
def test_a_busy_child_ends_with_its_run(tmp_path, unbroken, child):
    endless = command(
        tmp_path / "run",
        "--set",
        "trial.baseline=1e6 s",
        "--set",
        "trials=1",
        "--set",
        "odors=1",
        "--set",
        "test_days=[0]",
        "--set",
        "model.pyramidal.spontaneous_rate=0",
    )
    cold = {}
    if child == "cc1plus":
        cold = {"PIRIFORM_DRIFT_CACHE": str(tmp_path / "cache"), "CXX": "g++"}
    if cold and not (sys.platform == "linux" and shutil.which("g++")):
        pytest.skip("the compiler's process has another name here")
    with started(endless, env=os.environ | cold) as process:
        busy = wait_for(lambda: [c for c in children(process, child) if c.cpu_times().user > 0.3])
        process.kill()
        wait_for(lambda: all(map(has_ended, busy)), 20)
    assert not any(tmp_path.glob("cache/*/network"))


def test_any_executor_gives_the_local_result(unbroken):
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        result = drift.run("schoonover", settings=SMALL | LONG, animals=1, executor=pool, **QUIET)
    xr.testing.assert_equal(result.responses, unbroken.isel(animal=[0]))


def test_a_dask_cluster_gives_the_local_result_though_a_worker_dies(tmp_path, unbroken):
    distributed = pytest.importorskip("distributed")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    address, dask = f"tcp://127.0.0.1:{port}", [sys.executable, "-m", "dask"]
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack:
        stack.enter_context(started([*dask, "scheduler", *local, "--port", str(port)]))
        workers = []
        for home in (tmp_path / "first", tmp_path / "second"):
            home.mkdir()
            own = {"cwd": home, "env": os.environ | {"PIRIFORM_DRIFT_CACHE": str(home / "cache")}}
            arguments = [*dask, "worker", address, *local, "--nthreads", "1", "--no-nanny"]
            workers.append(stack.enter_context(started(arguments, **own)))
        with distributed.Client(address, timeout=120) as client:
            client.wait_for_workers(2, timeout=120)
        # The client has no compiler: only the workers build.
        environment = os.environ | {"CXX": "no-such-compiler"}
        run = stack.enter_context(
            started(command(tmp_path / "run", "--scheduler", address), env=environment)
        )
        wait_for(lambda: children(workers[0], "network"))
        workers[0].kill()
        assert run.wait() == 0
    xr.testing.assert_equal(drift.load(tmp_path / "run").responses, unbroken)
    assert len(list(tmp_path.glob("second/cache/build-*/network"))) == 2
