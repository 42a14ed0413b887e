import csv
import hashlib
import os
import re
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import skrf

import rfsim
from rfsim.analysis import crosscheck
from rfsim.cli import design_commands
from rfsim.outputs import export
from rfsim.outputs.folder import claimed

from support import (
    DATA,
    ROOT,
    VARACTOR,
    assert_close,
    cascade,
    error_of,
    needs_varactor,
    network,
    shifter_layer,
)

pytestmark = pytest.mark.filterwarnings("ignore::rfsim.InputWarning")


def rows_of(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


def test_the_fullwave_example_from_start_to_finish(project):
    design, theta = ROOT / "examples" / "fullwave.toml", rfsim.dft([4, 2])
    done = project.call("run", design=design)
    summary = project.summary()
    assert done.exit_code == 0 and "Gain" in done.stdout and not done.stderr
    assert summary["format"] == 1 and summary["converged"] and summary["iterations"] > 0
    assert summary["error"] <= 1e-4 and summary["crosscheck"] < 1e-10
    assert (
        summary["checksums"]["../touchstone/gap.s128p"]
        == hashlib.sha256((DATA / "gap.s128p").read_bytes()).hexdigest()
    )

    exported = skrf.Network(str(project.out / "sim.s16p"))
    assert exported.f.tolist() == [27.8e9, 28e9, 28.2e9]
    assert error_of(exported.s[1, 8:, :8], theta) == pytest.approx(summary["error"], rel=1e-9)
    assert 10 * np.log10(np.sum(abs(exported.s[1, 8:, :8]) ** 2) / 8) == pytest.approx(summary["gain_db"])
    phases = np.radians([float(row["phase_deg"]) for row in rows_of(project.out / "settings.csv")])
    assert_close(
        skrf.Network(str(project.out / "layers" / "layer2.s128p")).s[0], shifter_layer(phases[64:128])
    )

    again = project.folder / "again"
    assert (
        project.call(
            "evaluate", "--settings", project.out / "settings.csv", design=design, out=again
        ).exit_code
        == 0
    )
    assert project.summary(again)["error"] == pytest.approx(summary["error"], rel=1e-9)
    report = (project.out / "report.html").read_text(encoding="utf-8")
    assert report.count("data:image/png") == 7 and not re.search(r'(src|href)="(?!data:)', report)


def test_every_feature_reaches_the_report_and_user_text_stays_text(project):
    # Windows allows no angle brackets in a name.
    name, escaped = ("a&b", "a&amp;b") if sys.platform == "win32" else ("<b>", "&lt;b&gt;")
    design = project.design.rename(project.folder / f"{name}$x^.toml")
    settings = [
        "cells.bits=6",
        "optimize.maximize_gain=true",
        "optimize.max_iterations=30",
        "optimize.tolerance=0.05",
        "optimize.phase_noise_deg=1",
        "monte_carlo={phase_deg=1, limit=0.1, draws=20}",
        "input_face.shape=[2,1]",
    ]
    project.call("run", *(word for setting in settings for word in ("--set", setting)), design=design)
    report, summary = (project.out / "report.html").read_text(encoding="utf-8"), project.summary()
    for words in (
        "Gain against error",
        "Power budget",
        "most sensitive",
        "plane waves",
        "6-bit",
        "of phase noise",
        "Not reciprocal",
    ):
        assert words in report
    assert name not in report and escaped in report
    assert (
        summary["monte_carlo"]["yield"] > 0.5
        and summary["tradeoff"]
        and summary["overrides"]["cells.bits"] == 6
    )


@pytest.mark.usefixtures("no_plots")
@pytest.mark.parametrize(
    "cells",
    [
        "bits = 3",
        "bits = 2\ndelay_at = '1 GHz'",
        "range_deg = [-40, 200]\nloss_db = 1",
        "states = 'states/*.s2p'",
        "states = 'states/*.s2p'\ninterpolate = true",
        "states = ['states/V9.s2p', 'states/V1.s2p', 'states/V5.s2p']\n[cells.layer.1]\ngroup = 2",
    ],
)
def test_exported_settings_and_layers_give_the_reported_error(project, cells):
    project.write(f"[cells]\n{cells}")
    assert project.call("run").exit_code in (0, 1)
    summary = project.summary()
    layers = [skrf.Network(str(path)) for path in sorted((project.out / "layers").iterdir())]
    h = cascade(project.channels, layers, 2).s[0, 2:, :2]
    assert error_of(h, project.theta) == pytest.approx(summary["error"], rel=1e-6)
    assert project.call("evaluate", "--settings", project.out / "settings.csv").exit_code == 0
    assert project.summary()["error"] == pytest.approx(summary["error"], rel=1e-6)
    assert not (project.out / "history.csv").exists()


@needs_varactor
@pytest.mark.usefixtures("no_plots")
@pytest.mark.parametrize("symmetric", [False, True])
def test_the_varactor_set_on_a_dipole_stack(project, symmetric):
    project.design.write_text(f"""
        [dipoles]
        frequency = "5.8 GHz"
        sources = {{ shape = [2, 2] }}
        layers = [{{ shape = [8, 3], repeat = 3 }}]
        probes = {{ shape = [2, 2] }}
        [cells]
        states = '{VARACTOR}/*.s2p'
        {'assume = "symmetric"' * symmetric}
        [target]
        kind = "dft"
        shape = [2, 2]
    """)
    assert ("one-path" in project.call("run").stderr) != symmetric
    states = {}
    for path in VARACTOR.glob("*.s2p"):
        # 5.8 GHz lies between two points, 5 MHz apart.
        s = skrf.Network(str(path)).interpolate(skrf.Frequency.from_f([5.8e9], unit="Hz")).s[0]
        states[path.name] = np.array([[s[0, 0], s[1, 0]], [s[1, 0], s[0, 0]]]) if symmetric else s
    design, theta = rfsim.load_design(project.design), rfsim.dft([2, 2])

    def error(names):
        layers = [np.zeros((48, 48), complex) for _ in range(3)]
        for index, name in enumerate(names):
            layers[index // 24][index % 24 :: 24, index % 24 :: 24] = states[name]
        return error_of(
            cascade(design.model.channels, [network(s, [5.8e9]) for s in layers], 4).s[0, 4:, :4], theta
        )

    reported = project.summary()["error"]
    assert error([row["state"] for row in rows_of(project.out / "settings.csv")]) == pytest.approx(
        reported, rel=1e-6
    )
    ideal = rfsim.optimize(rfsim.Stack(design.model.channels, 4), theta).settings
    nearest = [
        min(states, key=lambda name: abs(np.angle(states[name][1, 0] / np.exp(1j * p)))) for p in ideal
    ]
    assert error(nearest) > 20 * reported


@pytest.mark.usefixtures("no_plots")
def test_a_missed_tolerance_or_a_failed_check_is_status_1_with_outputs(project, monkeypatch):
    done = project.call("run", "--set", "optimize.max_iterations=1")
    assert done.exit_code == 1 and "MISSES" in done.stdout and not project.summary()["converged"]
    monkeypatch.setattr(crosscheck, "by_connect", lambda parts, n: np.ones((5, 5)))
    done = project.call("evaluate", "--settings", project.out / "settings.csv")
    assert done.exit_code == 1 and "FAILED" in done.stdout and project.summary()["crosscheck"] > 0.1


@pytest.mark.usefixtures("no_plots")
def test_tuning_on_one_model_and_evaluating_on_another(project):
    project.call("run", "--set", "stack.coupling=ideal")
    tuned = project.summary()["error"]
    settings = rfsim.read_settings(rfsim.load_design(project.design).model, project.out / "settings.csv")
    project.call("evaluate", "--settings", project.out / "settings.csv")
    h = rfsim.Stack(project.channels, 2).transfer(settings)[0]
    assert (
        project.summary()["error"] == pytest.approx(error_of(h, project.theta))
        and project.summary()["error"] > 100 * tuned
    )


@pytest.mark.usefixtures("no_plots")
def test_outputs_are_whole_or_absent(project, monkeypatch):
    def snapshot():
        return {
            p: p.read_bytes() for p in project.out.rglob("*") if p.is_file() and "checkpoint" not in p.parts
        }

    def full_disk(*_):
        raise OSError(28, "No space left on device")

    project.call("run")
    (project.out / "notes.txt").write_text("mine")
    before = snapshot()
    with monkeypatch.context() as patch:
        patch.setattr("rfsim.outputs.bundle.write_summary", full_disk)
        done = project.call("run", "--set", "optimize.seed=1")
    assert done.exit_code == 2 and "No space" in done.stderr and snapshot() == before
    monkeypatch.setattr(export, "LAYER_BYTES", 10)
    assert "--layers" in project.call("run").stderr
    assert not (project.out / "layers").exists() and (project.out / "notes.txt").exists()
    project.call("run", "--layers")
    assert len(list((project.out / "layers").iterdir())) == 2


def test_an_input_is_never_overwritten(project):
    before = (project.folder / "feed.s10p").read_bytes()
    done = project.call("channels", out=project.folder)
    assert done.exit_code == 2 and "is an input" in done.stderr
    assert (project.folder / "feed.s10p").read_bytes() == before


@pytest.mark.usefixtures("no_plots")
def test_written_channels_give_the_same_design(project):
    design = ROOT / "examples" / "geometry.toml"
    table = project.call("channels", design=design).stdout
    assert sorted(path.name for path in project.out.glob("[!.]*")) == [
        "feed.s16p",
        "gap1.s72p",
        "gap2.s128p",
        "probes.s72p",
    ]
    (project.out / "design.toml").write_text(table + '[target]\nkind = "dft"\nshape = [4, 2]')
    with pytest.warns(rfsim.InputWarning, match="one-path"):
        model = rfsim.load_design(project.out / "design.toml").model
    settings = np.arange(model.size)
    assert_close(model.transfer(settings), rfsim.load_design(design).model.transfer(settings))
    assert model.gain_is_relative


@pytest.mark.usefixtures("no_plots")
@pytest.mark.parametrize("cut", [False, True])
def test_a_whole_stack_reports_its_isolation(project, cut):
    design = ROOT / "examples" / "whole_stack.toml"
    assert project.call("run", "--set", f"structure.cut={str(cut).lower()}", design=design).exit_code == 0
    summary = project.summary()
    assert summary["isolation"]["error_cut" if cut else "error_whole"] == pytest.approx(summary["error"])
    assert summary["isolation"]["transfer_change"] > 0.1
    assert summary["crosscheck_detail"]["solvers"][1] == ("banded Z" if cut else "dense Z")


def test_a_sweep_is_a_tidy_table_of_single_runs(project):
    arguments = [
        "--over",
        "cells.loss_db=0,1.5",
        "--over",
        "stack.coupling=full,ideal",
        "--set",
        "optimize.starts=2",
    ]
    assert project.call("sweep", *arguments, "--workers", "2").exit_code == 0
    rows = rows_of(project.out / "sweep.csv")
    assert (
        len(rows) == 8
        and sum(row["best"] == "1" for row in rows) == 4
        and (project.out / "sweep.png").exists()
    )
    stack = rfsim.Stack(project.channels, 2, cells=rfsim.Shifter(loss_db=1.5), coupling="ideal").at(1e9)
    single = rfsim.optimize(stack, project.theta, starts=2)
    assert (rows[-1]["cells.loss_db"], rows[-1]["stack.coupling"], rows[-1]["start"]) == ("1.5", "ideal", "2")
    assert float(rows[-1]["error"]) == pytest.approx(single.starts[1].error, rel=1e-6)
    assert_close(rfsim.read_settings(stack, project.out / "settings" / "point-4.csv"), single.settings, 1e-8)
    assert (
        project.call("sweep", *arguments, "--resume").exit_code == 0
        and rows_of(project.out / "sweep.csv") == rows
    )
    refused = project.call("sweep", "--over", "cells.loss_db=0.5", "--resume")
    assert refused.exit_code == 2 and "other inputs" in refused.stderr


def start_long_run(project, *arguments):
    """A run of many starts in its own process group, once its first start is stored."""
    project.write("[optimize]\nstarts = 60\nmethod = 'descent'\ntolerance = 0\nmax_iterations = 60")
    words = [sys.executable, "-m", "rfsim", "run", project.design, "--out", project.out, *arguments]
    restore = lambda: signal.signal(signal.SIGINT, signal.default_int_handler)  # noqa: E731
    process = subprocess.Popen(
        words, stderr=subprocess.PIPE, stdout=subprocess.PIPE, text=True, preexec_fn=restore
    )
    while not list(project.out.glob("checkpoint/start-*.json")):
        assert process.poll() is None
        time.sleep(0.005)
    return process


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("workers", ["1", "2"])
def test_ctrl_c_writes_the_best_so_far(project, workers):
    process = start_long_run(project, "--workers", workers)
    process.send_signal(signal.SIGINT)
    _, stderr = process.communicate()
    summary = project.summary()
    assert process.returncode == 130 and "Traceback" not in stderr
    assert summary["interrupted"] and 1 <= len(summary["starts"]) < 60
    assert summary["error"] == pytest.approx(min(start["error"] for start in summary["starts"]))


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.usefixtures("no_plots")
def test_resume_after_a_kill(project):
    process = start_long_run(project)
    second = project.call("run")
    process.kill()
    process.communicate()
    assert second.exit_code == 2 and "another run" in second.stderr
    assert [path.name for path in project.out.iterdir()] == ["checkpoint"]
    first = project.out / "checkpoint" / "start-0.json"
    written = first.stat().st_mtime_ns
    project.call("run", "--resume", "--set", "optimize.starts=12")
    project.call("run", "--set", "optimize.starts=12", out=project.folder / "fresh")
    assert first.stat().st_mtime_ns == written
    errors = [
        [start["error"] for start in project.summary(out)["starts"]]
        for out in (project.out, project.folder / "fresh")
    ]
    assert errors[0] == pytest.approx(errors[1])
    project.channels[1].s[1] *= 0.99
    rfsim.write_touchstone(project.channels[1], project.folder / "gap.s18p")
    refused = project.call("run", "--resume")
    assert refused.exit_code == 2 and "gap.s18p has changed" in refused.stderr


@pytest.mark.usefixtures("no_plots")
def test_written_channels_keep_their_impedance_and_are_never_cut_in_silence(project):
    table = project.call("channels", "--set", "stack.z0=75").stdout
    (project.out / "d.toml").write_text(table + '[target]\nkind = "power"\nfrequency = "1 GHz"')
    model, settings = rfsim.load_design(project.out / "d.toml").model, np.arange(18)
    assert_close(model.transfer(settings), rfsim.Stack(project.channels, 2, z0=75).transfer(settings)[:1])
    done = project.call("channels", design=ROOT / "examples" / "whole_stack.toml")
    assert done.exit_code == 2 and "structure.cut" in done.stderr


@pytest.mark.usefixtures("no_plots")
def test_evaluate_leaves_its_settings_file_alone(project):
    project.call("run")
    path = project.out / "settings.csv"
    path.write_text("# board 3\n" + path.read_text())
    assert project.call("evaluate", "--settings", path).exit_code == 0
    assert path.read_text().startswith("# board 3")
    assert project.summary()["checksums"]["settings.csv"] == hashlib.sha256(path.read_bytes()).hexdigest()


@pytest.mark.usefixtures("no_plots")
def test_the_checksum_is_of_the_design_as_it_was_read(project, monkeypatch):
    read, run_job = hashlib.sha256(project.design.read_bytes()).hexdigest(), design_commands.run_job
    monkeypatch.setattr(design_commands, "run_job", lambda *given: project.design.unlink() or run_job(*given))
    assert project.call("run").exit_code == 0 and project.summary()["checksums"]["design.toml"] == read


@pytest.mark.usefixtures("no_plots")
def test_most_gain_under_noise_must_meet_the_expected_error(project):
    project.write(
        "[optimize]\nmaximize_gain = true\nphase_noise_deg = 10\ntolerance = 2e-3\nmax_iterations = 20"
    )
    done, summary = project.call("run"), project.summary()
    assert summary["error"] < 2e-3 < summary["expected_error"]
    assert done.exit_code == 1 and re.search("Expected.*MISSES", done.stdout)


def test_a_sweep_runs_monte_carlo_and_leaves_no_stale_settings(project):
    project.write("[monte_carlo]\nphase_deg = 1\ndraws = 30\nlimit = 0.01")
    project.call("sweep", "--over", "monte_carlo.phase_deg=0.5,10")
    fine, rough = rows_of(project.out / "sweep.csv")
    assert float(rough["median_error"]) > 30 * float(fine["median_error"]) and fine["yield"] == "1.0"
    project.call("sweep", "--over", "monte_carlo.phase_deg=1")
    assert [path.name for path in (project.out / "settings").iterdir()] == ["point-1.csv"]


def test_a_folder_in_use_is_refused_before_anything_is_written(project):
    with claimed(project.out):
        before = list(project.out.iterdir())
        for words in ("run", "evaluate --settings s.csv", "sweep --over cells.bits=2", "channels"):
            done = project.call(*words.split())
            assert done.exit_code == 2 and f"{project.out}: another run" in done.stderr
        with pytest.raises(rfsim.InputError, match="another run"):
            rfsim.sweep(project.design, {"cells.bits": [2]}, out=project.out)
        assert list(project.out.iterdir()) == before
    assert project.call("run", "--set", "cells.bits=-1").exit_code == 2 and not project.out.exists()


def test_a_locked_stale_setting_keeps_the_whole_old_sweep(project, monkeypatch):
    def locked(source, target, replace=os.replace):
        if source == project.out / "settings" / "point-2.csv":
            raise PermissionError(13, "Access is denied")
        replace(source, target)

    project.call("sweep", "--over", "optimize.seed=1,2")
    monkeypatch.setattr(os, "replace", locked)
    done = project.call("sweep", "--over", "optimize.seed=3")
    assert done.exit_code == 2 and "point-2.csv" in done.stderr
    assert [row["optimize.seed"] for row in rows_of(project.out / "sweep.csv")] == ["1", "2"]


def test_many_points_share_the_workers_for_their_monte_carlo(project):
    project.write("[optimize]\nmax_iterations = 2\n[monte_carlo]\nphase_deg = 1\ndraws = 3")
    one, two = (rfsim.sweep(project.design, {"optimize.seed": range(8)}, workers=n) for n in (1, 2))
    assert_close([point.builds.errors for point in two], [point.builds.errors for point in one], 1e-8)
