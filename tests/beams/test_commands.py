"""Beams from design files: outputs, codebooks, and what older commands do with them."""

import csv
import json

import numpy as np
import pytest

import rfsim
from rfsim.design.corrected import write_design
from rfsim.models.port_map import PortMap

from support import ROOT, command, noise

DESIGN = """
[floquet]
frequency = "5.8 GHz"
reflecting = true
layers = [{ shape = [6, 4], pitch = ["25 mm", "25 mm"] }]
sources = [{ distance = "0.2 m", azimuth_deg = -20, gain_dbi = 12 }]

[cells]
bits = 2

[target]
kind = "beam"
azimuth_deg = 30
"""
PROBES = 'floquet.probes=[{distance="3 m",gain_dbi=15,azimuth_deg=30},{distance="3 m",gain_dbi=15}]'


@pytest.fixture
def design(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "d.toml").write_text(DESIGN)
    return tmp_path / "d.toml"


def succeeds(*words):
    done = command(*words)
    assert done.exit_code == 0, done.output
    return done.output


def rows(path):
    with open(path, encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def summary(folder):
    with open(f"{folder}/summary.json", encoding="utf-8") as file:
        return json.load(file)


def test_a_run_writes_the_pattern_that_python_gives(design):
    succeeds("run", design, "--out", "out", "--set", 'floquet.frequencies=["5.5 GHz", "6.1 GHz"]')
    model, written = rfsim.load_design(design).model, summary("out")
    settings = [
        rfsim.read_settings(model, f"out/{name}") for name in ("settings.csv", "codes.csv", "word.txt")
    ]
    assert np.ptp(settings, axis=0).max() < 1e-12
    found = rfsim.pattern(model, settings[0])
    for key in ("peak_azimuth_deg", "peak_elevation_deg", "beamwidth_deg", "sidelobe_db"):
        assert written[key] == pytest.approx(getattr(found, key))
    table = np.loadtxt("out/pattern.csv", delimiter=",", skiprows=1)
    assert table[:, 3] == pytest.approx(found.gain_dbi.ravel(), abs=1e-3)
    assert table[(table[:, :3] == [1, 30, 0]).all(axis=1), 3] == pytest.approx(written["gain_dbi"], abs=1e-3)
    # Fixed phases keep the frequency times the sum of the two sines, and here the horn's is the smaller.
    azimuths = np.ravel(written["squint"]["azimuth_deg"])
    assert azimuths[0] > azimuths[1] > azimuths[2]
    page = (design.parent / "out" / "report.html").read_text("utf-8")
    assert all(
        part in page
        for part in ("Cut in azimuth", "Cut in elevation", "The hemisphere", "Azimuth of the beam")
    )


def test_python_exports_two_beams_over_a_band(tmp_path, no_plots):
    faces, band = [rfsim.Face((4, 3), (0.5, 0.5))] * 2, ["27.5 GHz", "28 GHz"]
    options = {"sources": rfsim.Face((2, 1)), "standoff": 0.15, "frequency": "28 GHz", "frequencies": band}
    wide, beam = rfsim.Surface(channels := rfsim.dipole_channels(faces, **options)), rfsim.Beam([25, -15])
    result = rfsim.optimize(model := wide.at("28 GHz"), beam)
    written = rfsim.export(model, beam, result, tmp_path, wideband=wide)
    assert np.mean(written["beam_gains_dbi"]) == pytest.approx(result.score)
    assert (
        abs(np.subtract(written["peak_azimuth_deg"], [25, -15])) < np.divide(written["beamwidth_deg"], 2)
    ).all()
    with pytest.raises(rfsim.InputError, match=r"use rfsim\.Surface"):
        rfsim.Stack(channels, 2)


def test_a_codebook_resumes_and_its_words_give_its_gains(design, monkeypatch):
    words = ("codebook", design, "--azimuth=-0.3:0.3:0.3,40", "--elevation=10:0:10", "--out", "book")
    succeeds(*words)
    book, model = rows("book/codebook.csv"), rfsim.load_design(design).model
    directions = [(float(row["azimuth_deg"]), float(row["elevation_deg"])) for row in book]
    assert directions == [(azimuth, elevation) for elevation in (10, 0) for azimuth in (-0.3, 0, 0.3, 40)]
    for row, direction in zip(book, directions, strict=True):
        (design.parent / "word").write_text(row["word"])
        for path in ("word", f"book/{row['settings']}"):
            gain = rfsim.pattern(model, rfsim.read_settings(model, path)).at(*direction)
            assert gain == pytest.approx(float(row["gain_dbi"]))
    monkeypatch.setattr("rfsim.tuning.route.run", None)
    monkeypatch.setattr("rfsim.outputs.reports.page._drawn", lambda *args, **options: "")
    succeeds(*words, "--resume")
    assert rows("book/codebook.csv") == book


def test_a_sweep_of_a_beam_draws_its_one_panel(design):
    succeeds("sweep", design, "--over", "cells.bits=1,2", "--out", "bits")
    one, two = (float(row["gain_dbi"]) for row in rows("bits/sweep.csv"))
    assert two > one + 1 and (design.parent / "bits" / "sweep.pdf").read_bytes().startswith(b"%PDF")


def test_a_black_box_learns_from_a_plan_for_other_states(design, no_plots):
    circuit = 'circuit = [{ r = "2 ohm", l = "0.4 nH" }, { r = "2 ohm", c = "100 fF" }]'
    design.write_text(DESIGN.replace("bits = 2", circuit).replace("[6, 4]", "[3, 2]"))
    box = '[black_box]\nelements = 6\noutputs = 2\n[cells]\nbits = 1\n[target]\nkind = "power"\n'
    (design.parent / "box.toml").write_text(box + 'frequency = "5.8 GHz"')
    succeeds("plan", design, "--count", 40, "--out", "plan", "--set", PROBES)
    succeeds("bench", design, "--settings", "plan", "--set", PROBES)
    assert "warning" not in succeeds("calibrate", "box.toml", "--measurements", "plan", "--out", "learned")
    assert summary("learned")["mismatch_after"] < 1e-4
    edited = design.parent / "plan" / "0001.csv"
    edited.write_text("layer,element,phase_deg,code\n" + "".join(f"1,{k},{k},0\n" for k in range(1, 7)))
    assert command("calibrate", "box.toml", "--measurements", "plan", "--out", "again").exit_code == 2


def test_a_smaller_codebook_replaces_a_larger_but_no_file_of_the_users(design, no_plots):
    rfsim.codebook(design, [0, 10, 20], out="book")
    rfsim.codebook(design, [5], out="book")
    assert [path.name for path in (design.parent / "book" / "settings").iterdir()] == ["beam-1.csv"]
    (design.parent / "book" / "codebook.csv").write_text("mine")
    with pytest.raises(rfsim.InputError, match="has been changed"):
        rfsim.codebook(design, [5], out="book")


def test_a_codebook_warns_once_of_its_grating_lobes(design, no_plots):
    pitch = 'floquet.layers.1.pitch=["36 mm", "25 mm"]'
    printed = succeeds("codebook", design, "--azimuth=0,40,50", "--out", "book", "--set", pitch)
    assert printed.count("grating") == str(summary("book")["warnings"]).count("grating") == 1
    assert "a beam at azimuth 40°" in printed and "1 more" in printed


def test_a_limit_that_is_missed_fails_the_command(design, no_plots):
    changes = ("--set", "target.sidelobe_db=-40", "--set", "floquet.layers.1.shape=[5, 1]")
    done = command("run", design, "--out", "out", *changes)
    assert done.exit_code == 1 and "MISSES the limit of -40 dB" in done.output
    done = command("codebook", design, "--azimuth=10", "--out", "book", *changes)
    assert done.exit_code == 1 and "FELL SHORT" in done.output


def test_a_design_keeps_its_far_field_through_two_calibrations(design, no_plots):
    design.write_text(DESIGN.replace("[6, 4]", "[3, 2]"))
    succeeds("plan", design, "--out", "plan", "--set", PROBES)
    succeeds("bench", design, "--settings", "plan", "--set", PROBES)
    succeeds("calibrate", design, "--measurements", "plan", "--out", "one", "--set", PROBES)
    succeeds("calibrate", "one/design.toml", "--measurements", "plan", "--out", "two")
    assert "Strongest lobe" in succeeds("run", "two/design.toml", "--out", "out")
    drawn = rfsim.load_design(design, {"floquet.probes": [{"distance": "3 m", "gain_dbi": 15}] * 2}).model
    true = rfsim.pattern(rfsim.SimulatedBench(drawn).truth, rfsim.read_settings(drawn, "out/settings.csv"))
    assert summary("out")["gain_dbi"] == pytest.approx(true.at(30)[0], abs=0.1)
    moved = command("run", "two/design.toml", "--out", "no", "--set", "floquet.sources.1.azimuth_deg=0")
    assert moved.exit_code == 2 and "calibrated for other elements, faces or horns" in moved.output
    succeeds("bench", design, "--settings", "out/word.txt", "--out", "m.s3p", "--set", PROBES)
    trim = ("trim", "two/design.toml", "--settings", "out/word.txt", "--measured", "m.s3p", "--out", "trim")
    assert "a beam is not measured at the probes" in command(*trim).output
    # Settings that were tuned for one beam serve both probes badly, so a trim has much to gain.
    succeeds(*trim, "--set", 'target={kind="power"}')
    both, (measured, proposed) = rfsim.ReceivedPower(), ("out/settings.csv", "trim/settings.csv")
    truth = rfsim.SimulatedBench(drawn).truth
    before, after = (rfsim.evaluate(truth, both, rfsim.read_settings(drawn, f)) for f in (measured, proposed))
    assert after.score > before.score + 0.1


DIPOLES = "[dipoles]\nstandoff = 0.2\n"
PATCHES = """[patches]
width = "18 mm"
length = "12 mm"
feed = "-3 mm"
substrate = { thickness = "2 mm", permittivity = 3.5 }
"""


@pytest.mark.filterwarnings("ignore:the patches are not fitted")
@pytest.mark.parametrize(
    ("table", "changes"),
    [
        (DIPOLES, {"length": 0.47, "radius": 0.003, "standoff": 0.25}),
        (PATCHES, {"width": "17 mm", "feed": "3 mm", "substrate.loss_tangent": 0.01}),
    ],
    ids=["dipoles", "patches"],
)
def test_a_calibration_is_refused_for_other_elements(design, table, changes):
    key, folder = table[1:8], design.parent / "cal"
    design.write_text(DESIGN.replace("[6, 4]", "[2, 2]").replace("[floquet]\n", table))
    loaded = rfsim.load_design(design, {f"{key}.probes": [{"distance": "3 m", "gain_dbi": 15}]})
    folder.mkdir()
    write_design(loaded, loaded.model, folder, "")
    for name, value in changes.items():
        with pytest.raises(rfsim.InputError, match="calibrated for other elements"):
            rfsim.load_design(folder / "design.toml", {f"{key}.{name}": value})
    with pytest.raises(rfsim.InputError, match=r"calibrated with stack\.z0 = 50"):
        rfsim.load_design(folder / "design.toml", {"stack.z0": 75})


@pytest.mark.filterwarnings("ignore:.*simulated measurements")
def test_a_stored_calibration_of_format_1_opens_with_its_far_field():
    stored = rfsim.load_design(ROOT / "tests" / "beams" / "calibrated-format-1" / "design.toml")
    assert rfsim.evaluate(stored.model, stored.target, np.zeros(4)).score == pytest.approx(-3.7481, abs=1e-3)


def test_a_design_that_loses_its_far_field_is_written_with_the_reason(design):
    probes = [{"distance": "3 m", "gain_dbi": 15, "azimuth_deg": angle} for angle in (0, 30)]
    loaded = rfsim.load_design(design, {"floquet.probes": probes})
    whole = PortMap(loaded.model)
    errors = noise(np.random.default_rng(0), 27, 27)
    s = whole.networks[0].s * (1 + 0.2 * (errors + errors.T))
    (folder := design.parent / "cal").mkdir()
    with pytest.warns(rfsim.InputWarning, match="has no far field"):
        write_design(loaded, whole.rebuilt([s], whole.leakage, loaded.model.provenance), folder, "")
    assert rfsim.load_design(folder / "design.toml").spec.target.kind == "power"


def test_exported_channels_give_the_same_link(design):
    printed = succeeds("channels", design, "--out", "ch", "--set", PROBES)
    (design.parent / "ch" / "d.toml").write_text(printed + '[cells]\nbits = 2\n[target]\nkind = "power"\n')
    probes = [{"distance": "3 m", "gain_dbi": 15, "azimuth_deg": angle} for angle in (30, 0)]
    drawn, read = rfsim.load_design(design, {"floquet.probes": probes}), rfsim.load_design("ch/d.toml")
    (settings,) = rfsim.plan(read.model, 1)
    assert read.model.transfer(settings) == pytest.approx(drawn.model.transfer(settings))


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("run", "--set", "floquet.sources.1.distance=0.5"), "floquet.sources.1.distance: it needs a unit"),
        (("run", "--set", "floquet.sources.1.gain=3"), "floquet.sources.1: unknown key 'gain'; did you mean"),
        (("run", "--set", "floquet.layers.1.pitch=[25, 25]"), "needs a unit"),
        (("run", "--set", "floquet.layers.1.repeat=2"), "layer"),
        (("run", "--set", "target.null_db=-20"), "null_db needs nulls"),
        (("run", "--set", 'target={kind="power"}'), "must be a beam"),
        (("run", "--set", "stack.coupling=ideal"), "do not apply"),
        (("plan",), "Add the measuring horn"),
        (("codebook", "--azimuth=-60:10:60"), "do not lead from"),
        (("codebook", "--azimuth=0:60"), "FROM:TO:STEP"),
        (("codebook", "--azimuth=0:60:0"), "too small"),
        (("codebook", "--azimuth=0:90:30"), "plane of the face"),
    ],
)
def test_bad_input_is_named(design, words, cause):
    done = command(words[0], design, "--out", "out", *words[1:])
    assert done.exit_code == 2 and cause in done.output, done.output
    assert not (design.parent / "out").exists()
