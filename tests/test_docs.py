"""The manual's examples run as written, and its pages hang together."""

import doctest
import re
import shlex
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import nbformat
import pytest
from typer.main import get_command

import piriform_drift as drift
from docs.notebook import TOUR, executed_tour
from piriform_drift.cli import app
from tests.small import QUIET, SMALL, as_flags

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
WITH_EXAMPLES = [
    path.relative_to(ROOT)
    for path in sorted((ROOT / "piriform_drift").rglob("*.py"))
    if ">>>" in path.read_text()
]
_HEALING = {"model.bins": 64, "model.encoder.size": 24, "model.readout.size": 8, "days": 5}
TENTH = {key: value for key, value in SMALL.items() if key != "model"} | {"model.scale": 0.1}
QUICK = {
    "schoonover": SMALL,
    "som-protocol.toml": TENTH,
    "mine/two.toml": TENTH,
    "ring": {"model.size": 12, "burn_in": 1000, "steps": 1000},
    "self-healing": _HEALING | {"switch.share": 0, "model.readout.use": ["fixed"]},
    "self-healing-linear": _HEALING | {"model.readout.use": ["fixed", "oja"]},
    "stored-readout": {"model.readout.use": ["fixed"]},
    "attractor": {"model": "multi-ring-small", "maps": 2, "trials.starts_per_map": 2},
    "decoding": {"model.cells": 24, "trials": 24, "test_days": [0, 1, 8]},
}
BLOCK = re.compile(r"(?:`([\w./-]+)`:\n\n)?^( *)```(\w+)\n(.*?)^\2```", re.DOTALL | re.MULTILINE)


def blocks(page):
    """Yield each block's language, its text, and the file that it is to be saved as."""
    for name, indent, language, text in BLOCK.findall(page.read_text()):
        yield language, re.sub(f"(?m)^{indent}", "", text), name


def commands(text):
    lines = text.replace("\\\n", " ").splitlines()
    return [
        shlex.split(line, comments=True)[1:] for line in lines if line.startswith("piriform-drift")
    ]


def follow(page, folder, cli, shrink=lambda arguments: arguments):
    """Save a page's files, run its commands, and then its Python."""
    script = ""
    for language, text, name in blocks(ROOT / "docs" / f"{page}.md"):
        if name:
            (folder / name).write_text(text)
        for arguments in commands(text) if language == "sh" else []:
            assert cli(*shrink(arguments), cwd=folder).stdout
        script += text * (language == "python")
    subprocess.run([sys.executable, "-c", script], cwd=folder, check=True)
    for promised in re.findall(r"Open `(\S+)`", (ROOT / "docs" / f"{page}.md").read_text()):
        assert (folder / promised).is_file()


def in_verify(*pages):
    """Mark pages that compile several networks, for which `make test` has no time."""
    return [pytest.param(page, marks=pytest.mark.verify) for page in pages]


@pytest.mark.parametrize(
    "page", ["getting-started", "protocols", "api", *in_verify("equations", "large-runs")]
)
def test_the_steps_of_a_guide(page, tmp_path, cli):
    follow(page, tmp_path, cli)


def test_the_metric_and_the_format_of_the_page_on_extending(tmp_path):
    script = "".join(t for kind, t, _ in blocks(ROOT / "docs" / "extending.md") if kind == "python")
    script += """
import piriform_drift as drift
rows = [(d, s, t, u, 1.0 * (s == u % 3)) for d, s, t, u in np.ndindex(2, 3, 2, 30)]
table = pd.DataFrame(rows, columns=["day", "stimulus", "trial", "unit", "response"])
table.to_json("mine.jsonl", orient="records", lines=True)
found = drift.analyze("mine.jsonl").metrics
assert found["same_best_by_interval"] == 1 and found["same_best_by_interval_shuffled_units"] < 0.5
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)


def shrunk(arguments):
    """Put small settings before a run's own, and leave out figures that the page does not open."""
    command, name, *options = arguments
    if command != "run":
        return arguments
    animals = [] if name == "stored-readout" else ["--animals", 1]
    figures = [] if name == "mine/two.toml" else ["--no-figures"]
    return [command, name, *as_flags(QUICK[name]), *options, *animals, *figures]


@pytest.mark.verify
@pytest.mark.parametrize(
    "page",
    [
        *("odors", "circuit", "own-mechanism"),
        *("similarity-matching", "self-healing", "attractor", "decoding"),
    ],
)
def test_the_steps_of_a_page_at_a_small_size(page, tmp_path, cli):
    if page == "self-healing":
        drift.run("schoonover", tmp_path / "runs/schoonover", settings=SMALL, animals=1, **QUIET)
    follow(page, tmp_path, cli, shrunk)


def assert_shows_a_table_and_a_figure(notebook):
    shown = [
        output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])
    ]
    assert any("published claims" in data.get("text/html", "") for data in shown)
    assert any("image/png" in data for data in shown)


def test_the_notebook_runs_twice_in_one_kernel_and_draws():
    assert_shows_a_table_and_a_figure(executed_tour())


def test_the_notebook_is_stored_with_small_outputs_and_no_local_path():
    assert_shows_a_table_and_a_figure(nbformat.read(TOUR, as_version=4))
    assert TOUR.stat().st_size < 150_000
    assert re.findall(r"[\s\"'(]/\w+/\S*", TOUR.read_text()) == []


@pytest.mark.parametrize("path", WITH_EXAMPLES, ids=str)
def test_the_examples_in_docstrings(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    module = import_module(".".join(path.with_suffix("").parts).removesuffix(".__init__"))
    assert not doctest.testmod(module, optionflags=doctest.ELLIPSIS).failed


def anchors(page):
    """Return the anchors that GitHub gives a page's headings."""
    headings = re.findall(r"(?m)^#+ (.+)", BLOCK.sub("", page.read_text()))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    broken = []
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append((path, anchor))
    assert broken == []


def test_the_readme_lists_every_page():
    """The site's sidebar is made from these rows."""
    listed = re.findall(r"(?m)^\| \[.+?\]\((.+?)\)", PAGES[0].read_text().partition("## Manual")[2])
    assert sorted(ROOT / path for path in listed) == sorted([*PAGES[1:], TOUR])


def test_every_command_shown_has_its_options():
    """This covers the commands that take too long to run here, such as the gallery's."""
    known = {
        name: {flag for option in command.params for flag in option.opts + option.secondary_opts}
        for name, command in get_command(app).commands.items()
    }
    shown = [line for page in PAGES for _, text, _ in blocks(page) for line in commands(text)]
    assert {"run", "analyze", "fit", "power"} <= {line[0] for line in shown}
    for name, *words in shown:
        assert {word for word in words if word.startswith("--")} <= known[name]


def test_the_gallery_has_every_figure_above_its_command():
    gallery = (ROOT / "docs" / "gallery.md").read_text()
    # The command is the first after the figure, with no heading between them.
    shown = dict(re.findall(r"(?s)figures/([\w-]+\.png)\)(?=[^#`]*```sh\n(.*?)```)", gallery))
    assert shown.keys() == {path.name for path in (ROOT / "figures").glob("*.png")}
    protocols = {preset.name for preset in drift.presets() if preset.folder == "protocols"}
    for figure, text in shown.items():
        if (owner := figure.partition("--")[0]) in protocols:
            assert commands(text)[-1][:2] == ["run", owner]
