"""Each plot of a report as a file of its own."""

import re
from xml.etree import ElementTree

import numpy as np
import pytest

import rfsim
from rfsim import Face, Horn
from rfsim.outputs.reports.page import figure
from rfsim.outputs.reports.plot_files import saving_plots

from support import command, random_stack


@pytest.fixture(autouse=True)
def titles_for_images(monkeypatch):
    """The report's own tests draw its images."""

    def listed(panels, *_):
        return "".join(f"<plot>{title}</plot>" for title, _ in panels)

    monkeypatch.setattr("rfsim.outputs.reports.page._drawn", listed)


def texts(path):
    return {"".join(node.itertext()).strip() for node in ElementTree.parse(path).findall(".//{*}text")}


def assert_every_plot_is_saved(folder):
    listed = re.findall("<plot>(.*?)</plot>", (folder / "report.html").read_text("utf-8"), re.DOTALL)
    titles = {line for title in listed for line in title.splitlines()}
    files = list((folder / "plots").iterdir())
    assert titles and titles <= set().union(*map(texts, files)) and len(files) == len(listed)
    assert all(re.fullmatch(r"[a-z0-9-]+\.svg", path.name) for path in files)


def test_a_run_saves_its_plots_and_keeps_one_that_was_edited(project):
    quick = "--set", "optimize.max_iterations=2"
    assert project.call("run", *quick, "--plots", "SVG").exit_code in (0, 1)
    assert_every_plot_is_saved(project.out)
    assert {"plots/convergence.svg", "plots/schematic.svg"} < set(project.summary()["files"])
    assert {"1", "2"} < texts(project.out / "plots" / "return-loss.svg")
    (edited := project.out / "plots" / "convergence.svg").write_text("<svg/>")
    refused = project.call("run", *quick, "--plots", "svg")
    assert refused.exit_code == 2 and "has been changed" in refused.output
    assert project.call("run", *quick).exit_code in (0, 1)
    assert list((project.out / "plots").iterdir()) == [edited]


def test_a_calibration_saves_its_plots(project):
    plan = project.folder / "plan"
    assert project.call("plan", "--count", 24, out=plan).exit_code == 0
    assert command("bench", project.design, "--settings", plan).exit_code == 0
    assert project.call("calibrate", "--measurements", plan, "--plots", "svg").exit_code == 0
    assert_every_plot_is_saved(project.out)


def test_a_codebook_and_a_sweep_save_their_plots(tmp_path):
    face, horn = Face((4, 4), ("25 mm", "25 mm")), Horn("0.5 m", 10)
    surface = rfsim.Surface(rfsim.floquet_channels([face], sources=horn, reflecting=True, frequency=5e9))
    rfsim.codebook(surface, [0, 20], out=tmp_path / "book", plots="svg")
    assert_every_plot_is_saved(tmp_path / "book")
    rfsim.sweep(surface, {"target.azimuth_deg": [0, 20]}, target=rfsim.Beam, out=tmp_path, plots="svg")
    assert any("gain" in text.lower() for text in texts(tmp_path / "sweep.svg"))


def test_a_pdf_has_real_fonts_a_name_of_its_own_and_the_same_bytes_each_time(tmp_path):
    def line(ax):
        ax.plot([0, 1])
        ax.set(xlabel="Time (s)", ylabel="Gain (dB)")

    names = ["phi-minus-5", "phi-5", "phi-5-2", "gain-against-time"]
    for folder in (tmp_path / "first", tmp_path / "second"):
        folder.mkdir()
        with saving_plots(folder, "pdf"):
            figure([(title, line) for title in ("φ = −5°", "φ = 5°", "φ = 5°", "")])
        assert {path.stem for path in (folder / "plots").iterdir()} == set(names)
    first, second = (path.read_bytes() for path in tmp_path.glob("*/plots/phi-5.pdf"))
    assert first == second and first.startswith(b"%PDF")
    assert b"/Type3" not in first and b"/Subtype /Image" not in first


def test_another_format_is_refused_before_the_work(project, tmp_path):
    refused = project.call("run", "--plots", "eps")
    assert refused.exit_code == 2 and '"pdf" or "svg"' in refused.output and not project.out.exists()
    stack, settings, theta = random_stack()
    with pytest.raises(rfsim.InputError, match="not True"):
        rfsim.export(stack, theta, np.zeros_like(settings), tmp_path / "out", plots=True)
    with pytest.raises(rfsim.InputError, match="plots needs out"):
        rfsim.sweep(stack, {"optimize.seed": [1]}, target=theta, plots="svg")
