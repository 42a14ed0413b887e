"""The code in the README and under docs/ runs, and what the pages name exists."""

import csv
import json
import math
import re
import shlex
import sys
import tomllib
from difflib import SequenceMatcher
from functools import cache
from itertools import product

import matplotlib
import numpy as np
import pytest

import rfsim
from rfsim.design.schema.document import DesignFile

from support import ROOT, command

sys.path.append(str(ROOT / "tools" / "site"))

from generated import filled

DOCS = ROOT / "docs"
PAGES = [*ROOT.glob("README.md"), *sorted(ROOT.glob("[et]*/README.md")), *sorted(DOCS.rglob("*.md"))]
TUTORIALS = [DOCS / "start" / f"{name}.md" for name in ("stack", "reflectarray", "bench")]
NUMBER = r"-?\d[\d,]*\.?\d*(?:e[-+]\d+)?"
# A search ends elsewhere on another machine, so only these rows' figures are compared, within so many dB.
STEADY_ROWS = {"Gain": 1.0, "Realised gain": 0.02, "Model error after": 3.0, "Noise floor": 1.0}
pytestmark = pytest.mark.filterwarnings("ignore:.*calibrated on simulated")


def each(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.relative_to(ROOT).as_posix())


def blocks(page):
    """The language and the text of each block of code."""
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


def typed(line):
    program, *words = shlex.split(line, comments=True)
    done = command(*words)
    assert program == "rfsim" and done.exit_code == 0, (line, done.output)
    return done.stdout


def summary(folder):
    return json.loads((folder / "summary.json").read_text(encoding="utf-8"))


@each(TUTORIALS)
def test_a_tutorial_runs_in_an_empty_folder_and_prints_what_it_shows(page, tmp_path, monkeypatch, no_plots):
    monkeypatch.chdir(tmp_path)
    assert {language for language, _ in blocks(page)} == {"sh", "text"}
    for language, block in blocks(page):
        if language == "sh":
            printed = [typed(line) for line in block.splitlines()][-1]
        else:
            check_shown(block, printed)
    {"stack": check_stack, "reflectarray": check_codebook, "bench": check_bench}[page.stem](tmp_path)


def check_shown(shown, printed):
    stale = f"run tools/tutorial_figures.py, since the command now prints:\n{printed}"
    words = [re.sub(NUMBER, "0", line).split() for line in printed.splitlines()]
    for line in shown.splitlines():
        wanted = re.sub(NUMBER, "0", line).split()
        assert max(SequenceMatcher(None, wanted, other).ratio() for other in words) > 0.75, stale
    for row, within in STEADY_ROWS.items():
        old, new = (re.findall(rf"^{row}  +({NUMBER})", text, re.MULTILINE) for text in (shown, printed))
        assert list(map(float, old)) == pytest.approx(list(map(float, new)), abs=within), stale


def check_stack(folder):
    tuned, built = (summary(folder / "mine" / name) for name in ("out", "built"))
    assert tuned["converged"] and built["error"] > 10 * tuned["error"]
    # A wave passes each of the four lossy layers at least once.
    assert built["gain_db"] < tuned["gain_db"] - 3.5
    assert rfsim.read_touchstone(folder / "mine" / "out" / "sim.s16p").nports == 16


def check_codebook(folder):
    """The gains lie below an ideal aperture's 4πA·cos θ/λ² by what spill, taper, loss and bits cost."""
    beams = summary(folder / "surface" / "book")["beams"]
    assert [beam["azimuth_deg"] for beam in beams] == list(range(-60, 61, 30))
    for beam in beams:
        ideal = 10 * math.log10(
            4 * math.pi * (400 / 51.69) ** 2 * math.cos(math.radians(beam["azimuth_deg"]))
        )
        assert 5 < ideal - beam["gain_dbi"] < 6.5 and len(beam["word"]) == 66
        assert beam["peak_azimuth_deg"] == pytest.approx(beam["azimuth_deg"], abs=1.5)
    checked = summary(folder / "surface" / "checked")
    assert checked["gain_dbi"] == pytest.approx(beams[4]["gain_dbi"]) and checked["word"] == beams[4]["word"]


def check_bench(folder):
    """The settings from the learned model give the best S21 that the simulated hardware has."""
    room = folder / "room"
    learned = summary(room / "learned")
    assert learned["verdict"] == "good" and learned["mismatch_after"] < 10**-4.3
    assert len(list(room.glob("plan/*.s2p"))) == 186
    # Measurement 75 is strong, and so is its noise. That does not make it bad.
    assert not learned["left_out"]
    assert [level["name"] for level in learned["rungs"]].count("full coupling") == 1
    truth = rfsim.SimulatedBench(rfsim.load_design(room / "design.toml").model).truth
    best = abs(truth.transfer(rfsim.optimize(truth, rfsim.ReceivedPower(), starts=4).settings)).item()
    assert abs(rfsim.read_touchstone(room / "now.s2p").s[0, 1, 0]) == pytest.approx(best, rel=0.01)
    drifting = summary(room / "run" / "calibrated")
    assert drifting["drift"] and drifting["steps"] == ["0020.s2p"]


@each([page for page in PAGES if page not in TUTORIALS and {"python", "sh"} & dict(blocks(page)).keys()])
def test_python_and_rfsim_commands_run(page, tmp_path, monkeypatch, no_plots):
    matplotlib.use("Agg")
    monkeypatch.chdir(tmp_path)
    # A page that names neither folder must work in an empty one.
    code = "".join(block for language, block in blocks(page) if language in ("python", "sh"))
    if re.search("examples/|touchstone/", code) and "--examples" not in code:
        typed("rfsim init . --examples")
    names = {}
    for language, block in blocks(page):
        if language == "toml" and (named := re.match(r"# (\w+\.toml)\n", block)):
            (tmp_path / named[1]).write_text(block, encoding="utf-8")
        elif language == "python":
            exec(compile(block, page.name, "exec"), names)
        elif language == "sh":
            for line in re.findall("^rfsim .*", block, re.MULTILINE):
                typed(line)
    if page == ROOT / "README.md":
        assert names["beam"].peak_azimuth_deg == pytest.approx(30, abs=1) and (tmp_path / "beam.png").exists()
    if page.name == "beams.md":
        stack = summary(tmp_path / "stack" / "out")
        assert [face["distance_mm"] for face in stack["geometry"]["faces"]] == [None, 15, 15]
        assert 22 < stack["gain_dbi"] < 26.3 and stack["peak_azimuth_deg"] == pytest.approx(20, abs=1)
    if page.name == "sweeps.md":
        check_rates_against_layers_and_bits(tmp_path / "rates")


def check_rates_against_layers_and_bits(folder):
    with open(folder / "sweep.csv") as file:
        rows = list(csv.DictReader(file))
    assert [(row["dipoles.layers.1.repeat"], row["cells.bits"]) for row in rows[::3]] == [
        *product("123", "12")
    ]
    medians = np.median(np.reshape([float(row["rate"]) for row in rows], (3, 2, 3)), axis=2)
    assert (medians[:, 1] > medians[:, 0]).all() and medians[2, 1] > medians[0, 1]
    assert (folder / "sweep.pdf").read_bytes().startswith(b"%PDF") and (folder / "sweep.png").is_file()


@each([page for page in PAGES if "toml" in dict(blocks(page))])
def test_toml_fits_the_schema(page):
    for table in (tomllib.loads(block) for language, block in blocks(page) if language == "toml"):
        if not {"stack", "dipoles", "patches", "floquet", "structure", "black_box"} & set(table):
            table["stack"] = {"channels": ["a", "b"], "inputs": 1}
        assert DesignFile.model_validate(table).model_fields_set == set(table)


@cache
def anchors(page):
    text = filled(page.read_text(encoding="utf-8"))
    headings = re.findall(r"^#+ (.*)", text, re.MULTILINE)
    names = re.findall(r"^::: (\S+)", text, re.MULTILINE)
    return names + [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@each(PAGES)
def test_links_lead_somewhere(page):
    text = page.read_text(encoding="utf-8")
    for path, anchor in re.findall(r'(?:\]\(|src=")(?!https?:)([^)#"]*)#?([^)"]*)', text):
        target = (page.parent / path).resolve() if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), anchor


def test_the_code_names_only_pages_that_exist():
    sources = [path for name in ("rfsim", "tools", "benchmarks") for path in (ROOT / name).rglob("*.py")]
    named = {page for path in sources for page in re.findall(r"docs/[\w/-]+\.md", path.read_text("utf-8"))}
    assert named and [page for page in named if not (ROOT / page).is_file()] == []


def test_the_gallery_has_a_picture_of_every_example():
    text = (DOCS / "start" / "gallery.md").read_text(encoding="utf-8")
    shown = re.findall(r"\.png\)<br>\[.*?\]\(\.\./\.\./examples/(.*?)\)", text)
    examples = [path for end in ("toml", "py", "ipynb") for path in ROOT.glob(f"examples/**/*.{end}")]
    assert sorted(shown) == sorted(path.relative_to(ROOT / "examples").as_posix() for path in examples)
