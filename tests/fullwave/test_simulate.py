"""rfsim simulate: with openEMS itself on one small case, and with a stand-in for all that can go wrong."""

import json
import shutil
import sys

import numpy as np
import pytest

import rfsim
from rfsim import Face
from rfsim.design.reading import parse_assignment
from rfsim.fullwave.program import find_program
from rfsim.models.port_map import on_networks

from support import PATCH, command

DESIGN = """
[patches]
frequency = "10.2 GHz"
width = "10 mm"
length = "6 mm"
feed = "-2 mm"
probe_diameter = "0.6 mm"
pitch = ["15 mm", "15 mm"]
substrate = { thickness = "1.524 mm", permittivity = 3.55, loss_tangent = 0.0027 }
spacing = "17 mm"
fit = { file = "yet_to_be_made.s18p", shape = [3, 3], spacing = "17 mm" }
sources = { shape = [1, 1] }
layers = [{ shape = [2, 2], repeat = 3 }]
probes = { shape = [1, 1] }

[target]
kind = "power"

[optimize]
starts = 1
"""
SMALL = ("--shape", "2x2", "--mesh", "coarse")
# The voltages of a network of resistors, in the files that openEMS writes. `fault` is a line of Python.
STAND_IN = """\
import math, pathlib, sys
port = int(pathlib.Path.cwd().name[5:])
with open("../../../calls.txt", "a") as calls:
    print(port, file=calls)
print("Running FDTD engine...")
coupling, ringing = 0.02, 0
{fault}
times = [n * 1e-11 for n in range(600)]
pulse = [math.cos(6.4e10 * t) * (math.exp(-((t / 2.3e-10 - 3) ** 2)) + ringing) for t in times]
def record(name, size, wave=pulse):
    rows = "".join(f"{{t}}\\t{{size * v}}\\n" for t, v in zip(times, wave))
    pathlib.Path(name).write_text("% t/s\\n" + rows)
for other in range(1, 9):
    record(f"port_{{other}}_v", 25 * (1 if other == port else coupling))
record("source_v", 0)
record("source_i", 1, [math.cos(6.4e10 * t) * math.exp(-((t / 2.3e-10 - 3) ** 2)) for t in times])
"""


@pytest.fixture
def design(tmp_path):
    (tmp_path / "design.toml").write_text(DESIGN)
    return tmp_path / "design.toml"


@pytest.fixture
def stand_in(tmp_path, monkeypatch):
    if sys.platform == "win32":
        pytest.skip("the stand-in is a script with a #! line")

    def install(fault=""):
        (tmp_path / "openEMS").write_text(f"#!{sys.executable} -S\n" + STAND_IN.format(fault=fault))
        (tmp_path / "openEMS").chmod(0o755)

    monkeypatch.setenv("OPENEMS_INSTALL_PATH", str(tmp_path))
    return install


def hide_openems(monkeypatch):
    monkeypatch.setenv("PATH", "")
    monkeypatch.delenv("OPENEMS_INSTALL_PATH", raising=False)


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


@pytest.mark.skipif(find_program() is None, reason="openEMS is not installed")
def test_openems_agrees_with_the_drawing_and_its_run_fits_the_design_and_checks_a_gap(design, monkeypatch):
    out = design.parent / "fitted"
    done = command("simulate", design, "--out", out, *SMALL, "--set", "optimize.seed=3")
    assert done.exit_code == 0 and "2 for the 8 ports" in done.output and "Run 2 of 2" in done.output
    facts, network = summary(out), rfsim.read_touchstone(out / "gap_2x2_17mm.s8p")
    assert not facts["warnings"] and facts["fit"]["error"] < 0.05 and facts["checks"]["asymmetry"] < 1e-3
    assert rfsim.check_network(network).passed and len(network.f) == 17

    # The method of moments shares nothing with openEMS but the drawing.
    face = Face((2, 2))
    with pytest.warns(rfsim.InputWarning, match="not fitted"):
        drawn = rfsim.patch_channels(
            [face], face, sources=face, spacing="17 mm", probe_diameter="0.6 mm", **PATCH
        )
    assert abs(drawn[0].s[0] - network.s[8]).max() < 0.06

    moved = shutil.copytree(out, design.parent / "moved")
    fitted = rfsim.load_design(moved / "design.toml")
    assert fitted.geometry["fit"] == facts["fit"] and fitted.options.seed == 3

    # These boards are also the design's gaps, so the same runs serve, and openEMS is not needed.
    hide_openems(monkeypatch)
    checked = design.parent / "checked"
    shutil.copytree(out / "openems", checked / "openems")
    done = command("simulate", out / "design.toml", "--out", checked, "--gap=2", "--mesh=coarse", "--resume")
    found = summary(checked)
    assert done.exit_code == 0 and found["gaps"] == [1, 2] and not (checked / "design.toml").exists()
    model, truth = fitted.model.channels[1].s[0, 4:, :4], network.s[8, 4:, :4]
    assert found["s21_error"] == pytest.approx(
        [np.linalg.norm(model - truth) / np.linalg.norm(truth)], rel=1e-4
    )
    feed, _, _, probes = fitted.model.channels
    built = rfsim.Stack([feed, network[8], network[8], probes], 1)
    settings = rfsim.optimize(fitted.model, fitted.target, seed=3).settings
    scores = {name: one["score"] for name, one in found["tuned"].items()}
    assert scores["on_the_simulated_gap"] == pytest.approx(
        rfsim.evaluate(built, fitted.target, settings).score
    )
    assert scores["tuned_again"] > scores["on_the_simulated_gap"] != scores["on_the_model"]


def test_without_openems_the_models_are_written_and_the_message_says_how_to_get_it(design, monkeypatch):
    hide_openems(monkeypatch)
    done = command("simulate", design, "--out", design.parent / "out")
    assert (
        done.exit_code == 2 and "apt install openems" in done.output and "6 for the 18 ports" in done.output
    )
    assert len(list(design.parent.glob("out/openems/port_*/model.xml"))) == 6
    assert command("simulate", design, "--out", design.parent / "out", *SMALL).exit_code == 2
    assert len(list(design.parent.glob("out/openems/port_*"))) == 2


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("sys.exit('std::bad_alloc')", "ended with the status 1"),
        ("sys.exit()", "without a usable record"),
        ("coupling = math.nan", "without a usable record"),
        ("coupling = 0", "without a usable record"),
        ("ringing = 0.01", "had not died away"),
        ("coupling = 0.3", "not passive"),
        ("coupling = 0.02 * port", "not reciprocal"),
    ],
)
def test_a_run_that_cannot_be_trusted_leaves_no_touchstone_file(design, stand_in, fault, cause):
    stand_in(fault)
    done = command("simulate", design, "--out", design.parent / "out", *SMALL)
    assert done.exit_code == 2 and cause in done.output
    assert cause.startswith("not") or "Running FDTD engine" in done.output
    assert ("bad_alloc" in fault) == ("bad_alloc" in done.output)
    assert [path.name for path in (design.parent / "out").iterdir()] == ["openems"]


def test_resume_keeps_the_finished_ports_but_never_those_of_other_boards(design, stand_in):
    words = (
        "simulate",
        design,
        "--out",
        design.parent / "out",
        "--mesh=coarse",
        "--gap=1",
        "--set=patches.fit=none",
    )
    stand_in("port == 3 and sys.exit(1)")
    assert command(*words).exit_code == 2
    stand_in()
    refused = command(*words, "--resume", "--set=patches.length=6.1 mm")
    assert refused.exit_code == 2 and "runs of other boards" in refused.output
    done = command(*words, "--resume")
    assert done.exit_code == 0 and "1 are finished" in done.output
    assert (design.parent / "calls.txt").read_text().split() == ["1", "3", "3"]
    first = (design.parent / "out" / "gap_2x2_17mm.s8p").read_bytes()
    assert command(*words, "--workers=2").exit_code == 0
    assert len((design.parent / "calls.txt").read_text().split()) == 5
    assert (design.parent / "out" / "gap_2x2_17mm.s8p").read_bytes() == first


@pytest.mark.parametrize("name", ["openems/port_1/model.xml", "openems/port_1/port_1_v", "design.toml"])
def test_a_file_of_the_users_is_left_alone(design, stand_in, name):
    stand_in()
    (own := design.parent / "out" / name).parent.mkdir(parents=True)
    own.write_text("mine")
    assert command("simulate", design, "--out", design.parent / "out", *SMALL).exit_code == 2
    assert own.read_text() == "mine" and not (design.parent / "calls.txt").exists()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--shape=3"], "such as 3x3"),
        (["--shape=1x3"], "at least 2x2"),
        (["--shape=20x20"], "the limit is 512"),
        (["--mesh=best"], "coarse, normal, fine"),
        (["--gap=3"], "its gaps are 1 to 2"),
        (["--gap=1", "--shape=2x2"], "leave out --shape"),
        (["--workers=0"], "at least 1"),
        (["--set=patches.probe_diameter=2.1 mm"], "room for 2 mm"),
        (["--set=patches.probe_diameter=none", "--set=patches.feed=3 mm"], "past the patch's edge"),
    ],
)
def test_bad_requests_are_refused_before_anything_is_written(design, words, cause):
    done = command("simulate", design, "--out", design.parent / "out", *words)
    assert done.exit_code == 2 and cause in done.output and not (design.parent / "out").exists()


def test_small_boards_keep_away_from_a_cut_off_that_the_design_is_near(design, monkeypatch):
    hide_openems(monkeypatch)
    done = command(
        "simulate", design, "--out", design.parent / "out", *SMALL, "--set=patches.spacing=15.5 mm"
    )
    assert "ground planes 20.3 mm apart" in done.output


@pytest.mark.parametrize(
    "changes",
    [
        ["patches.sources=none", "stack.z0=75"],
        [
            'patches.sources=[{distance = "200 mm", gain_dbi = 12}]',
            "patches.probes=none",
            "target.kind=beam",
            "target.azimuth_deg=10",
        ],
    ],
    ids=["ideal feed", "horn and beam"],
)
def test_the_simulated_gap_takes_the_place_of_the_right_channel(design, stand_in, changes):
    stand_in()
    changes = [*changes, "patches.fit=none", "patches.layers.1.repeat=2"]
    out, keys = design.parent / "out", [f"--set={change}" for change in changes]
    assert command("simulate", design, "--out", out, "--mesh=coarse", "--gap=1", *keys).exit_code == 0
    gap, face, found = rfsim.read_touchstone(out / "gap_2x2_17mm.s8p")[8], Face((2, 2)), summary(out)
    gap.renormalize(z0 := 75 if "stack.z0=75" in changes else 50)
    with pytest.warns(rfsim.InputWarning, match="not fitted"):
        model = rfsim.patch_channels(
            [face], face, sources=face, spacing="17 mm", probe_diameter="0.6 mm", z0=z0, **PATCH
        )[0]
    assert found["s_error"] == pytest.approx([np.linalg.norm(model.s - gap.s) / np.linalg.norm(gap.s)])
    with pytest.warns(rfsim.InputWarning, match="not fitted"):
        loaded = rfsim.load_design(design, dict(map(parse_assignment, changes)))
    settings = loaded.model.banks.random(np.random.default_rng(0))
    models = loaded.model, on_networks(loaded.model, loaded.model.networks())
    own, rebuilt = (rfsim.evaluate(one, loaded.target, settings).score for one in models)
    assert rebuilt == pytest.approx(own)
    # The stand-in's boards hardly couple.
    assert found["tuned"]["on_the_simulated_gap"]["score"] < found["tuned"]["on_the_model"]["score"] - 3
