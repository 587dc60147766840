"""`make verify` keeps a result through edits that cannot change it, and through no others."""

import shutil
import subprocess
import sys

import pytest

from piriform_drift.definitions import presets
from piriform_drift.experiment.plan import make_plan
from tests.verify import kept, passes
from tests.verify.source import Source

pytestmark = pytest.mark.verify
PROTOCOLS = {"toy", "schoonover", "odor-readout"}
ODORS = PROTOCOLS - {"toy"}


def edited(path, old, new):
    files = kept.checkout().files
    assert old.encode() in files[path]
    return Source({**files, path: files[path].replace(old.encode(), new.encode(), 1)})


@pytest.fixture(scope="module")
def plans():
    return {name: make_plan(name) for name in PROTOCOLS}


@pytest.mark.parametrize(
    ("path", "old", "new", "rerun"),
    [
        ("reports/claims.py", '"agrees"', '"holds"', set()),
        ("families/toy/plots.py", "def toy_plate(", "def toy_plate(extra, ", set()),
        ("families/toy/study.py", "bounded < free / 2", "bounded < free", set()),
        ("families/piriform/studies/base.py", "drift_metrics(data)", "None", set()),
        ("engine/simulation.py", '"""', '# A comment.\n"""Reworded. ', set()),
        ("families/toy/study.py", "/ protocol.walkers", "/ 2", {"toy"}),
        ("families/toy/model/network.py", "def build_network(", "def build_network(x, ", {"toy"}),
        ("families/piriform/model/wiring.py", "import numpy as np", "import jax as np", ODORS),
        ("families/piriform/studies/base.py", "any(session.stdp", "all(session.stdp", ODORS),
        ("families/self_healing/studies/attachment.py", "= 64", "= 32", {"odor-readout"}),
        ("experiment/animal.py", "digest[:16]", "digest[:8]", PROTOCOLS),
        ("engine/fused.py", "\n\n\n", "\nEDITED = True\n", PROTOCOLS),
        ("engine/templates/runtime.h", "\n", "\n\n", PROTOCOLS),
    ],
)
def test_an_edit_reruns_only_what_it_can_change(plans, path, old, new, rerun):
    source = edited(f"piriform_drift/{path}", old, new)
    assert {k for k, p in plans.items() if kept.key_of(p, source) != kept.key_of(p)} == rerun


def test_a_function_that_a_decorator_may_register_is_reached_without_being_named():
    code = b"TABLE = []\n@TABLE.append\ndef entered(): pass\ndef unused(): pass\n"
    reached = str(Source({"tests/table.py": code}).reach(["tests.table.TABLE"]))
    assert "entered" in reached and "unused" not in reached


def test_equations_seed_and_animals_are_in_the_key(plans, tmp_path, monkeypatch):
    before = {name: kept.key_of(plan) for name, plan in plans.items()}
    for change in ({"seed": 1}, {"animals": 1}):
        assert kept.key_of(make_plan("toy", settings=change)) != before["toy"]
    for folder in ("models", "protocols"):
        shutil.copytree(presets.ROOT / folder, tmp_path / folder)
    monkeypatch.setattr(presets, "ROOT", tmp_path)
    assert kept.key_of(make_plan("schoonover")) == before["schoonover"]
    rule = tmp_path / "models" / "drift" / "gmr.toml"
    rule.write_text(rule.read_text().replace("randn()", "rand()"))
    assert kept.key_of(make_plan("schoonover")) != before["schoonover"]
    assert kept.key_of(make_plan("toy")) == before["toy"]


@pytest.mark.parametrize(
    ("path", "rerun"),
    [
        ("docs/api.md", {"site"}),
        ("models/drift/gmr.toml", {"site", "equations"}),
        ("tests/engine/oracle.py", {"site", "equations"}),
        ("piriform_drift/families/piriform/brian2_network.py", {"site", "equations"}),
        # The equations reach the metrics through `network`, which also takes a result.
        ("piriform_drift/analysis/decorrelation.py", {"site", "equations", "known_truths"}),
    ],
)
def test_a_pass_lasts_until_something_that_the_test_reaches_is_edited(path, rerun):
    files = kept.checkout().files
    sources = kept.checkout(), Source({**files, path: files[path] + b"print()\n"})
    keys = {
        name: {passes.key_of(f"tests.verify.test_{name}", source) for source in sources}
        for name in ("site", "equations", "known_truths")
    }
    assert {name for name, both in keys.items() if len(both) == 2} == rerun


def test_a_folder_is_emptied_unless_it_has_the_same_key(tmp_path, monkeypatch):
    monkeypatch.setattr(kept, "RUNS", tmp_path)
    monkeypatch.setattr(kept, "tools", lambda: "these")
    result = tmp_path / "run" / "result"

    def survives(key):
        result.parent.mkdir(exist_ok=True)
        result.touch()
        assert kept.folder("run", key) == result.parent
        return result.exists()

    assert [survives(key) for key in "aabb"] == [False, True, False, True]
    monkeypatch.setattr(kept, "tools", lambda: "others")
    assert not survives("b")


OUTCOMES = """
import pytest
from pathlib import Path
from tests.verify import kept

kept.RUNS = Path("runs")
pytestmark = pytest.mark.verify

@pytest.fixture
def broken():
    yield
    raise OSError

def test_passes(): pass
def test_fails(): assert False
def test_skips(): pytest.skip()
def test_breaks_afterwards(broken): pass
@pytest.mark.xfail(strict=True)
def test_misses_as_known(): assert False
@pytest.mark.xfail(strict=True)
def test_no_longer_misses(): pass
"""


def test_only_passes_and_known_misses_are_kept(tmp_path, monkeypatch):
    (tmp_path / "test_outcomes.py").write_text(OUTCOMES)
    monkeypatch.setenv("PYTHONPATH", str(kept.ROOT))
    command = [sys.executable, "-m", "pytest", "-v", "-p", "tests.verify.passes"]
    first, second = (
        subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout for _ in "12"
    )
    assert "KEPT" not in first
    assert [line.split()[0] for line in second.splitlines() if " KEPT " in line] == [
        "test_outcomes.py::test_passes",
        "test_outcomes.py::test_misses_as_known",
    ]
