import json
import shlex
import shutil
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
import skrf

import rfsim

from support import GRID, cascade, command, error_of, network, random_network, shifter_layer

pytestmark = pytest.mark.usefixtures("no_plots")
STORED = Path(__file__).with_name("trim-format-1")


def by_scikit_rf(project, file):
    """The project's stack with phase errors and 1 dB of loss in its cells, and without rfsim's solvers."""
    phases = np.radians(np.genfromtxt(file, delimiter=",", names=True)["phase_deg"])
    phases += np.random.default_rng(1).normal(0, 0.4, 18)
    layers = [network(0.89 * shifter_layer(own)) for own in (phases[:8], phases[8:])]
    return cascade(project.channels, layers, 2)


def planned(project, *words):
    assert project.call("plan", "--count", 24, *words, out=project.folder / "plan").exit_code == 0
    return sorted((project.folder / "plan").glob("*.csv"))


def calibrate(project, *words):
    return project.call("calibrate", "--measurements", project.folder / "plan", *words)


def test_from_a_plan_to_trimmed_settings_on_files_from_scikit_rf(project, tmp_path_factory, monkeypatch):
    for number, file in enumerate(planned(project)):
        whole = by_scikit_rf(project, file)
        if number % 4 == 0:
            whole.renormalize(75)
        if number % 4 == 1:
            whole.s[:, :2] = whole.s[:, :, 2:] = 0
        if number % 4 == 2:
            np.save(file.with_suffix(".npy"), whole.s[0, 2:, :2])
        elif number % 4 == 3:
            for source, probe in [(1, 1), (1, 2), (2, 1), (2, 3), (1, 3)]:
                pair = skrf.network.subnetwork(whole, [source - 1, probe + 1])
                pair.write_touchstone(file.with_name(f"{file.stem}_in{source}_out{probe}.s2p"))
        else:
            whole.write_touchstone(file.with_suffix(".s5p"))
    done = calibrate(project, "--set", "optimize.tolerance=1e-3")
    summary = project.summary()
    assert done.exit_code == 0 and "6 of 144 pairs" in done.output and "rfsim run" in done.output
    assert summary["mismatch_before"] > 0.1 and summary["mismatch_after"] < 1e-10 and summary["stuck"] == []

    elsewhere = tmp_path_factory.mktemp("elsewhere")
    shutil.move(project.out, elsewhere / "cal")
    (project.folder / "theta.npy").unlink()
    monkeypatch.chdir(elsewhere)
    assert command("run", "cal/design.toml", "--out", "tuned").exit_code == 0
    assert json.loads(Path("tuned/summary.json").read_text())["optimize"]["tolerance"] == 1e-3
    settings, errors = "tuned/settings.csv", []
    for _ in range(3):
        whole = by_scikit_rf(project, settings)
        whole.write_touchstone("now.s5p")
        errors.append(error_of(whole.s[0, 2:, :2], project.theta))
        words = "trim", "cal/design.toml", "--settings", settings, "--measured", "now.s5p", "--out", "trim"
        assert command(*words).exit_code == 0
        settings = "trim/settings.csv"
    summary = json.loads(Path("trim/summary.json").read_text())
    assert errors[0] <= 1e-3 and summary["error"] == pytest.approx(min(errors), abs=1e-12)
    assert errors[1] < errors[0] / 100
    assert error_of(by_scikit_rf(project, "trim/best.csv").s[0, 2:, :2], project.theta) == pytest.approx(
        min(errors)
    )


@pytest.mark.filterwarnings("ignore:.*calibrated on simulated")
def test_the_corrected_design_keeps_states_ties_and_fixed_cells(project):
    (project.folder / "dead.csv").write_text("layer,element,state\n2,4,V3.s2p\n")
    np.save(project.folder / "lines.npy", [[0, 0, 1, 2, 3, 4, 5, 6]])
    cells = (
        '[cells]\nstates = "states/*.s2p"\nfixed = "dead.csv"\n[cells.layer.1]\nbits = 3\ntie = "lines.npy"\n'
    )
    project.write(
        cells + "[monte_carlo]\nphase_deg = 2\n", ('frequency = "1 GHz"', 'band = ["1 GHz", "1.1 GHz"]')
    )
    plan = planned(project)[0].parent
    rehearsed = command("bench", project.design, "--settings", plan, "--stuck", 1, "--seed", 1)
    assert calibrate(project).exit_code == 0
    (stuck,) = project.summary()["stuck"]
    assert f"Stuck: layer {stuck['layer']}, element {stuck['element']}" in rehearsed.output
    shutil.rmtree(project.folder / "states")
    design = rfsim.load_design(project.out / "design.toml")
    assert design.model.size == 17 and design.model.banks[1].held[3] == 3 and design.spec.monte_carlo
    assert sum((~np.isnan(bank.held)).sum() for bank in design.model.banks if bank.held is not None) == 2
    assert design.model.cells[1].names[10] == "V10.s2p" and (design.model.frequencies == GRID).all()


@pytest.mark.filterwarnings("ignore:.*calibrated on simulated")
def test_a_structure_is_written_as_one(project):
    rfsim.write_touchstone(random_network(np.random.default_rng(0), 14), project.folder / "whole.s14p")
    loads = '[{ kind = "sim", faces = ["1-3", "11-13"] }, { kind = "diagonal", ports = "9-10" }]'
    table = '[structure]\nfile = "whole.s14p"\nsources = "4-5"\nprobes = "6-8"\n\n'
    table += f"termination = 30.0\nloads = {loads}\n"
    project.design.write_text(table + '[target]\nkind = "power"\nfrequency = "1 GHz"\n')
    files = planned(project)
    assert command("bench", project.design, "--settings", files[0].parent, "--leakage-db", 10).exit_code == 0
    assert calibrate(project).exit_code == 0
    model = rfsim.load_design(project.out / "design.toml").model
    measured = rfsim.read_touchstone(files[0].with_suffix(".s5p")).s[0, 2:, :2]
    assert (
        abs(model.transfer(rfsim.read_settings(model, files[0])) - measured).max()
        < 0.01 * abs(measured).max()
    )


def test_no_file_is_passed_over_and_none_is_lost(project):
    files = planned(project)
    assert "holds no measurement" in calibrate(project).output
    for file, other in pairwise(files):
        by_scikit_rf(project, other).write_touchstone(file.with_suffix(".s5p"))
    (files[0].parent / "notes.txt").write_text("")
    done = calibrate(project)
    assert done.exit_code == 1 and not project.summary()["passed"] and (project.out / "design.toml").exists()
    for said in ("paired with the wrong settings", "no measurement for 0024.csv", "not read: notes.txt"):
        assert said in done.output
    before = files[0].read_bytes()
    for words, cause in [
        (("plan", "--count", 24, "--seed", 1, "--out"), "0001.csv has been measured"),
        (("bench", "--settings"), "0001.s5p is not a simulated measurement"),
    ]:
        done = command(words[0], project.design, *words[1:], files[0].parent)
        assert done.exit_code == 2 and cause in done.output and files[0].read_bytes() == before
    assert len(planned(project, "--count", 2)) == 24
    for name, cause in [
        ("0002.s5p", "0002.s5p"),
        ("0001.ts", "keep one"),
        ("stray.s5p", "no settings for stray"),
    ]:
        (files[0].parent / name).write_text("damaged")
        done = calibrate(project)
        assert done.exit_code == 2 and cause in done.output


def test_a_stored_trim_folder_goes_on(tmp_path):
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    design, out, now = tmp_path / "design.toml", tmp_path / "trim", tmp_path / "now.s4p"
    words = "trim", design, "--settings", out / "settings.csv", "--measured", now, "--out", out
    old = json.loads((out / "summary.json").read_text())
    assert command("bench", design, "--settings", words[3], "--phase-deg", 5, "--out", now).exit_code == 0
    assert command(*words).exit_code == 0
    new = json.loads((out / "summary.json").read_text())
    assert set(old) <= set(new) and new["measurements"] == 3 and new["error"] < old["error"] / 2
    assert "the same as measurement 3" in command(*words).output
    assert "another folder" in command(*words, "--set", "dipoles.frequency=29GHz").output
    for text, cause in (('{"format": 2}', "its format is 2"), ("[", "damaged")):
        (out / "trims.json").write_text(text)
        done = command(*words)
        assert done.exit_code == 2 and cause in done.output


def test_a_design_from_a_failed_or_phaseless_calibration_says_so(project):
    files, design = planned(project), project.out / "design.toml"
    for file in files:
        rfsim.write_touchstone(by_scikit_rf(project, file), file.with_suffix(".s5p"))
    assert calibrate(project, "--magnitudes").exit_code == 0
    tuned = project.call("run", design=design, out=project.folder / "tuned")
    assert "own phase is not known" in tuned.stderr and "rfsim trim" in tuned.stdout
    tuned = project.call(
        "run", "--set", "target.match=magnitude", design=design, out=project.folder / "tuned"
    )
    assert "own phase" not in tuned.stderr

    for file, other in zip(files, np.roll(files, 5), strict=True):
        rfsim.write_touchstone(by_scikit_rf(project, other), file.with_suffix(".s5p"))
    assert calibrate(project).exit_code == 1
    assert "calibration failed" in project.call("run", design=design, out=project.folder / "tuned").stderr
    assert 'class="failed"' in (project.folder / "tuned" / "report.html").read_text("utf-8")


def test_a_poor_model_is_not_called_noise_and_a_line_mate_not_stuck(tmp_path):
    command("init", tmp_path)
    design = rfsim.load_design(tmp_path / "design.toml")
    first = rfsim.optimize(design.model, design.target).settings
    with pytest.warns(rfsim.InputWarning, match="calibrate it first"):
        result = rfsim.trim(
            design.model, design.target, first, rfsim.SimulatedBench(design.model, cables=True)
        )
    assert result.error > 0.1 and result.stopped != "noise"

    tied = rfsim.load_design(tmp_path / "design.toml", {"cells.tie": "columns"}).model
    bench, settings = rfsim.SimulatedBench(tied, stuck=1, seed=2), rfsim.plan(tied)
    found = rfsim.calibrate(tied, settings, [bench(row) for row in settings])
    assert list(found.stuck) == list(bench.stuck) and found.mismatch_after < 1e-4


def test_the_next_commands_can_be_pasted_whatever_the_folder_is_called(project, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plan = "R&D(2)/my plan"
    said = project.call("plan", "--count", 24, "--set", "optimize.seed=3", out=Path(plan)).stdout
    assert "with the same --set" in said

    def pasted(text, name):
        """The last command of that name, split as a shell would, with its operators apart."""
        line = text[text.rindex(f"rfsim {name} ") :].splitlines()[0]
        words = shlex.shlex(line, posix=True, punctuation_chars=True)
        words.whitespace_split, words.escape = True, ""
        return list(words)[1:]

    assert Path(pasted(said, "calibrate")[3]) == Path(plan)
    measured = command(*pasted(said, "bench"))
    assert command(*pasted(measured.stdout, "calibrate")).exit_code == 0
    said = project.call("plan", "--count", 1, out=Path("R&D(3)")).stdout
    assert pasted(said, "bench")[-1] == "R&D(3)" and "--set " not in said
