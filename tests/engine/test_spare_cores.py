"""A call gives the same in a worker as here, and nothing that it has to say is lost."""

import logging
import os
import warnings

import numpy as np
import psutil
import pytest
import xarray as xr

import piriform_drift as drift
from piriform_drift.cli import early
from piriform_drift.engine import spare_cores
from piriform_drift.engine.spare_cores import Call, SpareCores, head_start


@pytest.fixture(autouse=True)
def one_worker(monkeypatch):
    """No call is taken back, so that the worker tries each. No process may be left behind."""
    monkeypatch.setattr(spare_cores, "worker_count", lambda: 1)
    monkeypatch.setattr(Call, "withdraw", lambda call: False)
    before = psutil.Process().children()
    yield
    assert set(psutil.Process().children()) <= set(before)


def test_a_call_that_warns_or_logs_is_made_again_here_and_the_worker_goes_on(caplog):
    with SpareCores() as cores:
        with pytest.warns(RuntimeWarning, match="careful"):
            cores.offer(warnings.warn, "careful", RuntimeWarning).result()
        cores.offer(logging.getLogger("piriform_drift").warning, "noted").result()
        assert caplog.messages == ["noted"]
        assert cores.offer(os.getpid).result() != os.getpid()


def test_an_error_is_raised_here_and_later_calls_are_still_made():
    with SpareCores() as cores:
        with pytest.raises(ValueError, match="seven"):
            cores.offer(int, "seven").result()
        assert cores.offer(int, "7").result() == 7


def test_a_head_start_serves_once_and_ends_even_if_it_is_never_used():
    with head_start("json"), SpareCores() as first, SpareCores() as second:
        assert first.had_head_start and not second.had_head_start
    with pytest.raises(KeyboardInterrupt), head_start("json"):
        raise KeyboardInterrupt
    with SpareCores() as later:
        assert not later.had_head_start


def test_a_worker_ends_when_its_pipes_close_as_they_do_if_the_command_is_killed():
    worker = spare_cores._Worker(())
    assert worker.answer(b"") == []
    worker.process.stdin.close()
    assert worker.process.wait(60) is not None
    worker.close()


def recordings(animals):
    rng = np.random.default_rng(animals)
    rates = rng.uniform(0, 9, (animals, 1, 3, 1, 20)) + rng.normal(size=(animals, 3, 3, 4, 20))
    dims = ("animal", "day", "stimulus", "trial", "unit")
    return drift.analyze(xr.DataArray(rates, {"day": [0, 2, 6]}, dims)).responses


@pytest.mark.parametrize("kind", ["one animal", "two animals", "run", "sweep"])
def test_findings_are_the_same_with_a_worker_that_shares_their_analysis(
    kind, tmp_path, monkeypatch
):
    answers, send = [], SpareCores._send

    def watched(*arguments):
        answers.append(send(*arguments))
        return answers[-1]

    def write(out, figures):
        if "animal" in kind:
            drift.analyze(recordings(1 if kind == "one animal" else 2), out=out, figures=figures)
        else:
            sweep = {"walkers": [10, 12]} if kind == "sweep" else None
            options = {"settings": {"presentations": 5}, "progress": False}
            drift.run("toy", out, sweep=sweep, figures=figures, **options)
        return [path.read_text() for path in [out / "summary.json", *out.glob("*.csv")]]

    monkeypatch.setattr(SpareCores, "_send", watched)
    monkeypatch.setattr("piriform_drift.experiment.findings.offer_plates", lambda *_: [])
    with early.worker_for_report():
        shared = write(tmp_path / "shared", figures=True)
    assert answers and all(answers)
    assert shared == write(tmp_path / "alone", figures=False)
