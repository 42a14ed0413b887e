"""The code in the README and under docs/ runs, and what the pages name exists."""

import csv
import json
import math
import re
import shlex
import shutil
import tomllib
from itertools import product

import matplotlib
import numpy as np
import pytest
from typer.testing import CliRunner

import rfsim
from rfsim.cli.main import application
from rfsim.design.schema.document import DesignFile
from rfsim.design.schema.section import Section

from support import ROOT

PAGES = [ROOT / "README.md", ROOT / "examples" / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL
    )


@every_page
@pytest.mark.filterwarnings("ignore:.*calibrated on simulated", "ignore:.*so the loop gain is checked")
def test_python_and_rfsim_commands_run(page, tmp_path, monkeypatch, no_plots):
    matplotlib.use("Agg")
    # A page that names neither folder must work in an empty one.
    if re.search("examples|touchstone/", "".join(blocks(page, "(?:python|sh|toml)"))):
        for name in ("examples", "touchstone"):
            shutil.copytree(ROOT / name, tmp_path / name)
    for block in blocks(page, "toml"):
        if named := re.match(r"# (\w+\.toml)\n", block):
            (tmp_path / named[1]).write_text(block, encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), names)
    for line in "".join(blocks(page, "sh")).splitlines():
        if line.startswith("rfsim "):
            done = CliRunner().invoke(
                application(), shlex.split(line, comments=True)[1:], catch_exceptions=False
            )
            assert done.exit_code == 0, (line, done.output)
    if page.name == "beams.md":
        check_codebook_and_stack(tmp_path)
    if page.name == "sweeps.md":
        check_rates_against_layers_and_bits(tmp_path / "rates")
    if page.name == "bench.md":
        check_a_surface_with_no_model(tmp_path)
    if page.name == "tutorial.md":
        trimmed = json.loads((tmp_path / "first" / "trim" / "summary.json").read_text())
        assert trimmed["error"] <= 1e-4 and trimmed["gain_db"] == pytest.approx(-9, abs=1.5)
        assert json.loads((tmp_path / "first" / "out" / "summary.json").read_text())[
            "gain_db"
        ] == pytest.approx(-4.5, abs=0.7)


def check_codebook_and_stack(folder):
    """The gains lie below an ideal aperture's 4πA·cos θ/λ² by what spill, taper, loss and bits cost."""
    beams = json.loads((folder / "surface" / "book" / "summary.json").read_text())["beams"]
    assert [beam["azimuth_deg"] for beam in beams] == list(range(-60, 61, 10))
    for beam in beams:
        ideal = 10 * math.log10(
            4 * math.pi * (400 / 51.69) ** 2 * math.cos(math.radians(beam["azimuth_deg"]))
        )
        assert 5 < ideal - beam["gain_dbi"] < 6.5 and len(beam["word"]) == 66
        assert beam["peak_azimuth_deg"] == pytest.approx(beam["azimuth_deg"], abs=1.5)
    checked = json.loads((folder / "surface" / "checked" / "summary.json").read_text())
    assert checked["gain_dbi"] == pytest.approx(beams[9]["gain_dbi"]) and checked["word"] == beams[9]["word"]
    stack = json.loads((folder / "stack" / "out" / "summary.json").read_text())
    assert [face["distance_mm"] for face in stack["geometry"]["faces"]] == [None, 15, 15]
    assert 22 < stack["gain_dbi"] < 26.3 and stack["peak_azimuth_deg"] == pytest.approx(20, abs=1)


def check_a_surface_with_no_model(folder):
    """The settings from the learned model give the best S21 that the simulated hardware has."""
    learned = json.loads((folder / "learned" / "summary.json").read_text())
    assert learned["verdict"] == "good" and learned["mismatch_after"] < 10**-4.3
    # Measurement 75 is strong, and so is its noise. That does not make it bad.
    assert not learned["left_out"]
    assert [level["name"] for level in learned["rungs"]].count("full coupling") == 1
    truth = rfsim.SimulatedBench(rfsim.load_design(folder / "surface.toml").model).truth
    best = abs(truth.transfer(rfsim.optimize(truth, rfsim.ReceivedPower(), starts=4).settings)).item()
    assert abs(rfsim.read_touchstone(folder / "best.s2p").s[0, 1, 0]) == pytest.approx(best, rel=0.01)


def check_rates_against_layers_and_bits(folder):
    with open(folder / "sweep.csv") as file:
        rows = list(csv.DictReader(file))
    assert [(row["dipoles.layers.1.repeat"], row["cells.bits"]) for row in rows[::3]] == [
        *product("123", "12")
    ]
    medians = np.median(np.reshape([float(row["rate"]) for row in rows], (3, 2, 3)), axis=2)
    assert (medians[:, 1] > medians[:, 0]).all() and medians[2, 1] > medians[0, 1]
    assert (folder / "sweep.pdf").read_bytes().startswith(b"%PDF") and (folder / "sweep.png").is_file()


@every_page
def test_toml_fits_the_schema(page):
    for block in blocks(page, "toml"):
        table = tomllib.loads(block)
        if not {"stack", "dipoles", "patches", "floquet", "structure", "black_box"} & set(table):
            table["stack"] = {"channels": ["a", "b"], "inputs": 1}
        assert DesignFile.model_validate(table).model_fields_set == set(table)


@every_page
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings], anchor


def test_every_public_name_key_and_example_is_documented():
    sections = [Section]
    for section in sections:
        sections += section.__subclasses__()
    for page, names in {
        "api.md": [*rfsim.__all__, *rfsim.plots.__all__],
        "design-file.md": [key for section in sections for key in section.model_fields],
        "../examples/README.md": [path.name for path in (ROOT / "examples").glob("*.[tp]*")],
    }.items():
        text = (ROOT / "docs" / page).read_text(encoding="utf-8")
        assert [name for name in names if not re.search(rf"\b{re.escape(name)}\b", text)] == []
