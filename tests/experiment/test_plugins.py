"""Another package adds a family: the one that the manual builds, installed with pip."""

import json
import os
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import numpy as np
import pytest

import piriform_drift as drift
from tests.test_docs import ROOT, blocks, commands

PAGE = ROOT / "docs" / "extending.md"


def install(files, folder):
    """Pack the files as a wheel, since a build backend would have to be downloaded."""
    project = tomllib.loads(files["pyproject.toml"])["project"]
    groups = [
        f"[{group}]\n" + "".join(f"{name} = {value}\n" for name, value in entries.items())
        for group, entries in project["entry-points"].items()
    ]
    about = {
        "METADATA": "Metadata-Version: 2.1\nName: my-lab\nVersion: 1.0\n",
        "WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
        "RECORD": "",
        "entry_points.txt": "".join(groups),
    }
    wheel = folder / "my_lab-1.0-py3-none-any.whl"
    with zipfile.ZipFile(wheel, "w") as archive:
        for name, text in files.items():
            archive.writestr(name, text)
        for name, text in about.items():
            archive.writestr(f"my_lab-1.0.dist-info/{name}", text)
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-index", "--no-deps"]
    subprocess.run([*pip, "--target", folder / "site", wheel], check=True)
    path = [str(folder / "site"), *filter(None, [os.environ.get("PYTHONPATH")])]
    return {"cwd": folder, "env": os.environ | {"PYTHONPATH": os.pathsep.join(path)}}


@pytest.fixture
def files():
    return {name.removeprefix("my-lab/"): text for _, text, name in blocks(PAGE) if name}


def test_a_family_of_another_package_is_listed_shown_run_and_reopened(files, tmp_path, cli):
    installed = install(files, tmp_path)
    (script,) = (text for language, text, _ in blocks(PAGE) if language == "sh")
    listed, shown, ran = (cli(*words, **installed).stdout for words in commands(script))
    assert "random-walk" in listed and "schoonover" in listed
    assert "model.response.tau" in shown
    assert "agrees" in ran and "not the paper's" not in ran

    folder = tmp_path / "runs" / "wandering"
    summary = json.loads(cli("analyze", folder, "--json", **installed).stdout)
    # 6000 cells give a standard error of 0.011.
    assert summary["metrics"]["correlation_by_interval"]["mean"] == pytest.approx(
        [np.exp(-1)], abs=0.04
    )
    assert json.loads((folder / "run.json").read_text())["versions"]["my-lab"] == "1.0"
    assert "random-walk.toml" in cli("copy", "wandering", "mine", **installed).stdout
    with pytest.raises(drift.InputError, match=r"no study 'wandering'.*install that package"):
        drift.load(folder)


def test_a_faulty_package_is_named_and_replaces_nothing(files, tmp_path, cli):
    files["my_lab/study.py"] = "import a_package_that_is_missing"
    files["my_lab/protocols/toy.toml"] = 'study = "wandering"'
    installed = install(files, tmp_path)
    failed = cli("show", "wandering", expect=2, **installed)
    assert "my_lab.study:Wandering" in failed.stderr and "a_package_that" in failed.stderr
    done = cli("show", "toy", **installed)
    assert "walkers" in done.stdout and "there is a preset 'toy' already" in done.stderr


@pytest.mark.parametrize("name", ["planted", "planted:Study", "planted.Study"])
def test_a_run_folder_cannot_name_a_module_to_import(name, tmp_path, monkeypatch):
    folder = shutil.copytree(Path(__file__).parents[1] / "data" / "format-1", tmp_path / "run")
    (folder / "planted.py").write_text("Study = None")
    monkeypatch.syspath_prepend(folder)
    protocol = folder / "protocol.toml"
    protocol.write_text(protocol.read_text().replace('"odor-drift"', f'"{name}"'))
    with pytest.raises(drift.InputError, match="There is no study"):
        drift.load(folder)
    assert "planted" not in sys.modules
