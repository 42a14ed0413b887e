"""Reports and tables as a reader sees them."""

import json
import os
import re
import shutil
import subprocess
from html import unescape
from itertools import pairwise

import pytest
from matplotlib.figure import Figure

import rfsim

from support import ROOT, command, random_stack

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
SEEN = """<script>addEventListener("load", () => document.title = JSON.stringify({
  first: [...document.body.children].slice(1, 3).map(e => e.innerText || e.tagName),
  widths: [...document.images].map(image => image.naturalWidth),
  overflows: document.documentElement.scrollWidth > innerWidth,
  text: document.body.innerText}))</script>"""


@pytest.fixture
def drawn(monkeypatch):
    """Checks each figure as it is saved, and lists them."""
    sheets, save = [], Figure.savefig

    def checked(sheet, *args, **options):
        save(sheet, *args, **options)
        sheets.append(sheet)
        for ax in sheet.axes:
            assert all(image.get_array().size > 1 for image in ax.images), "a heat map of one number"
            assert not ax.lines or max(len(line.get_xdata()) for line in ax.lines) > 1, "a curve of one point"
            for axis in (ax.xaxis, ax.yaxis) * ax.axison:
                low, high = sorted(axis.get_view_interval())
                ticks = [tick for tick in axis.get_major_ticks() if low <= tick.get_loc() <= high]
                labels = [
                    tick.label1 for tick in ticks if tick.label1.get_visible() and tick.label1.get_text()
                ]
                boxes = [label.get_window_extent() for label in labels if not label.get_rotation()]
                assert not any(a.overlaps(b) for a, b in pairwise(boxes)), [one.get_text() for one in labels]
                if axis.label.get_text():
                    assert all(
                        sheet.bbox.contains(*corner) for corner in axis.label.get_window_extent().corners()
                    )

    monkeypatch.setattr(Figure, "savefig", checked)
    return sheets


@pytest.mark.skipif(CHROMIUM is None, reason="needs Chromium")
def test_a_report_in_a_browser(project, drawn):
    project.call("run", "--set", "monte_carlo={phase_deg=0.01, draws=20}", "--set", "input_face.shape=[2,1]")
    page = project.folder / "seen.html"
    page.write_text(
        (project.out / "report.html").read_text("utf-8").replace("</head>", SEEN + "</head>"), "utf-8"
    )
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    flags += "--disable-component-update --disable-sync --window-size=800,600 --dump-dom"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    words = [CHROMIUM, *flags.split(), f"--user-data-dir={project.folder / 'profile'}", page.as_uri()]
    dom = subprocess.run(words, capture_output=True, encoding="utf-8", timeout=120).stdout
    seen = json.loads(unescape(re.search("<title>(.*?)</title>", dom)[1]))
    assert seen["first"][0].startswith("Tuned and cross-checked") and seen["first"][1] == "IMG"
    assert len(seen["widths"]) == len(drawn) and min(seen["widths"]) > 300 and not seen["overflows"]
    assert all(name in seen["text"] for name in ("design.toml", "gap.s18p", "theta.npy", "settings.csv"))


def test_one_cell_at_one_frequency_draws_nothing_pointless(tmp_path, drawn):
    command("run", ROOT / "tests" / "faults" / "number_after_part_name" / "design.toml", "--out", tmp_path)
    report = (tmp_path / "report.html").read_text("utf-8")
    assert drawn and "over frequency" not in report


def test_a_notebook_shows_tables_and_a_bar(capsys):
    stack, _, theta = random_stack()
    result = rfsim.optimize(stack, theta, starts=2, max_iterations=2, progress=True)
    assert "[############] 2/2 starts" in capsys.readouterr().err
    assert f"<td>{result.error:.3e}</td>" in result._repr_html_()
    assert "6 elements, Shifter, 6 settings" in stack._repr_html_()


def test_python_writes_the_folder_of_the_command(project, no_plots):
    project.call("run", "--set", "optimize.starts=2")
    wideband, out = rfsim.Stack(project.channels, 2), project.folder / "python"
    stack = wideband.at(1e9)
    result = rfsim.optimize(stack, project.theta, starts=2)
    summary, theirs = rfsim.export(stack, project.theta, result, out, wideband=wideband), project.summary()
    assert summary.keys() == theirs.keys()
    top, rest = (out / "report.html").read_text("utf-8").split("<h2>", 1)
    assert "<title>Stack: 2 layers of 8 and 10 elements at 1 GHz</title>" in top
    assert "banded Z" in rest and "banded Z" not in top
    for key in ("files", "error", "starts", "optimize", "over_frequency"):
        assert summary[key] == theirs[key]
    assert (out / "settings.csv").read_text() == (project.out / "settings.csv").read_text()
    with pytest.raises(rfsim.InputError, match="of another model"):
        rfsim.export(wideband, project.theta, result, out)
    assert "converged" not in rfsim.export(wideband, rfsim.Capacity(30), result.settings, out)
