"""Figures give the same files in whichever process they are saved, and leave no process behind."""

import io
import re
import shutil
import subprocess
import sys
import threading
import zlib
from dataclasses import replace
from pathlib import Path

import matplotlib as mpl
import psutil
import pytest
import xarray as xr
from fontTools import subset
from fontTools.ttLib import TTFont
from matplotlib.font_manager import fontManager

from piriform_drift.engine import spare_cores
from piriform_drift.experiment.findings import Findings
from piriform_drift.plots import rendering
from piriform_drift.plots.plate import Plate
from piriform_drift.plots.style import panels, paper_style


def plate(name, title=""):
    figure, axes = panels("ab", height=1.5)
    axes["a"].plot([0, 1], [0, len(name)])
    axes["b"].set(ylabel=name, title=title)
    return Plate(name, "", figure)


def saved_by_matplotlib(name):
    buffer = io.BytesIO()
    with paper_style():
        plate(name).figure.savefig(buffer, format="png")
    return buffer.getvalue()


@pytest.fixture
def render(monkeypatch):
    """Make a worker try the first plate. Return the files, and whether it saved that plate."""
    answers, done, send = [], threading.Event(), spare_cores.SpareCores._send

    def watched(*arguments):
        answers.append(send(*arguments))
        done.set()
        return answers[-1]

    def plates(first):
        yield first()
        assert done.wait(60)
        yield plate("last")

    monkeypatch.setattr(spare_cores, "worker_count", lambda: 1)
    monkeypatch.setattr(spare_cores.SpareCores, "_send", watched)
    before = psutil.Process().children()
    yield lambda first: (rendering.render_figures(plates(first)), bool(answers[0]))
    assert set(psutil.Process().children()) <= set(before)


def test_a_figure_is_the_same_in_a_worker_with_the_users_settings_and_font(
    render, tmp_path, monkeypatch
):
    font = shutil.copy(Path(mpl.get_data_path(), "fonts", "ttf", "DejaVuSerif.ttf"), tmp_path)
    own = mpl.font_manager.FontEntry(fname=font, name="The lab's own")
    monkeypatch.setattr(
        fontManager, "ttflist", [*fontManager.ttflist, own, replace(own, weight="bold")]
    )
    with mpl.rc_context({"font.family": own.name, "savefig.facecolor": "yellow"}):
        images, elsewhere = render(lambda: plate("first"))
        assert elsewhere
        assert list(images) == ["first.png", "first.pdf", "last.png", "last.pdf"]
        for name in ("first", "last"):
            assert images[f"{name}.png"] == saved_by_matplotlib(name)


def test_a_pdf_holds_the_glyphs_of_its_text_and_fonttools_is_left_as_it_was():
    usual = subset.Options().drop_tables
    pdf = rendering.render_figures(map(plate, ["fjord"]))["fjord.pdf"]
    assert subset.Options().drop_tables == usual
    streams = [zlib.decompress(s) for s in re.findall(rb"stream\n(x.*?)\nendstream", pdf, re.S)]
    fonts = [TTFont(io.BytesIO(s)) for s in streams if s.startswith(b"\0\1\0\0")]
    outlined = {
        name
        for font in fonts
        for name in font.getGlyphOrder()
        if font["glyf"][name].numberOfContours
    }
    assert outlined >= set("fjord")


def test_a_figure_that_cannot_be_pickled_is_saved_here(render):
    def locked():
        made = plate("first")
        made.figure.lock = threading.Lock()
        return made

    images, elsewhere = render(locked)
    assert not elsewhere and images["first.png"] == saved_by_matplotlib("first")


def test_a_figures_own_fault_is_raised(render):
    with pytest.raises(ValueError, match="nonsense"):
        render(lambda: plate("broken", r"$\nonsense$"))


def test_findings_write_the_plates_that_a_subclass_returns(tmp_path):
    class Mine(Findings):
        title = "Mine"
        metrics = xr.Dataset()

        def _measure(self): ...

        def _draw(self):
            yield plate("usual")

        def plates(self):
            return [*super().plates(), plate("added")]

    assert {path.stem for path in Mine().write(tmp_path)} == {"usual", "added"}


@pytest.mark.parametrize(
    ("cause", "written"), [(ZeroDivisionError, ["summary.json"]), (KeyboardInterrupt, [])]
)
def test_a_broken_figure_leaves_the_summary_but_ctrl_c_stops_at_once(cause, written, tmp_path):
    class Broken(Findings):
        metrics = xr.Dataset()

        def _measure(self): ...

        def _draw(self):
            raise cause

    with pytest.raises(cause):
        Broken().write(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == written


def test_one_core_needs_no_other_process(monkeypatch):
    monkeypatch.setattr(spare_cores, "core_count", lambda: 1)
    monkeypatch.setattr(spare_cores, "_Worker", pytest.fail)
    assert rendering.render_figures(map(plate, ["only"]))["only.png"] == saved_by_matplotlib("only")


def test_a_users_forked_pool_saves_figures_after_its_parent_has():
    script = """
import multiprocessing
from tests.plots.test_rendering import plate, rendering
def save(name): return list(rendering.render_figures(map(plate, [name, "other"])))
save("parent")
with multiprocessing.get_context("fork").Pool(1) as pool: print(pool.apply(save, ["child"]))
"""
    root = Path(__file__).parents[2]
    assert b"child.pdf" in subprocess.check_output(
        [sys.executable, "-c", script], cwd=root, timeout=120
    )
