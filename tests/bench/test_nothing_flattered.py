"""A verdict says no more than was checked, from the commands and from Python."""

import json
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
import skrf

import rfsim
from rfsim.provenance import Provenance

from support import command

pytestmark = pytest.mark.usefixtures("no_plots")


def run(line):
    done = command(*line.split())
    return done.exit_code, " ".join(done.output.split())


def summary(folder):
    return json.loads(Path(folder, "summary.json").read_text())


@pytest.mark.filterwarnings("ignore:some entries of H were not measured")
def test_the_model_stands_in_for_a_missing_pair(case):
    case("trim_missing_pair")
    run("evaluate d.toml --settings s.csv --out e")
    for _ in range(2):
        assert run("trim d.toml --settings s.csv --measured now --out out")[0] == 0
        assert summary("out")["error"] == pytest.approx(summary("e")["error"], rel=1e-3)
        assert summary("out")["gain_db"] == pytest.approx(-22.97, abs=0.01)
    design = rfsim.load_design("d.toml")
    settings = rfsim.read_settings(design.model, "s.csv")

    def measure(values):
        h = design.model.transfer(values)
        h[0, 1, 0] = np.nan
        return h

    assert rfsim.trim(design.model, design.target, settings, measure, steps=1).history[0] < 2e-6


def test_a_trim_checks_the_floor_against_the_measurement(case):
    case("trim_floor")
    _, said = run("trim d.toml --settings s.csv --measured now.s4p --out out")
    assert "13.8 dB" in said and "misses" in said.lower() and summary("out")["holds_floor"] is False
    design = rfsim.load_design("d.toml")
    settings, measured = rfsim.read_settings(design.model, "s.csv"), rfsim.read_touchstone("now.s4p")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rfsim.InputWarning)
        trimmed = rfsim.trim(
            design.model, design.target, settings, lambda _: measured, steps=1, return_loss_db=30
        )
    assert not trimmed.holds_floor


def test_a_rehearsal_never_passes_for_real(case):
    case("rehearsal_passes_for_real")
    run("plan d.toml --out plan")
    run("bench d.toml --settings plan")
    assert "SIMULATED" in run("calibrate d.toml --measurements plan --out cal")[1]
    for name in ("summary.json", "report.html", "design.toml"):
        assert "simulated" in Path("cal", name).read_text("utf-8").lower()
    _, said = run("run cal/design.toml --out tuned")
    assert "simulated" in said and "Model error" in said
    shutil.copytree("real", "plan", dirs_exist_ok=True)
    status, said = run("calibrate d.toml --measurements plan --out cal")
    assert status == 2 and "26 of the 28 measurements are simulated" in said


def test_pairs_that_share_no_port_leave_the_phases_unknown(hardware, tmp_path):
    bench = hardware(sizes=(2, 4, 2))
    settings, measured = bench.session(60)
    measured[:, :, [0, 1], [1, 0]] = np.nan
    with pytest.warns(rfsim.InputWarning, match="phase between some ports is not known"):
        found = rfsim.calibrate(bench.model, settings, measured)
    assert found.passed and found.model.provenance.phases_unknown
    assert found.model.provenance.cautions(True) and not found.model.provenance.cautions(False)


@pytest.mark.filterwarnings("ignore::rfsim.InputWarning")
def test_a_failed_calibration_shows_until_a_good_one_replaces_it(hardware, tmp_path):
    bench = hardware()
    settings, measured = bench.session()
    failed = rfsim.calibrate(bench.model, settings, np.roll(measured, 1, axis=0), names=np.arange(24))
    theta = np.eye(2, 3)
    result = rfsim.optimize(failed.model, theta, starts=3, max_iterations=5)
    rfsim.export(failed.model, theta, result.starts[2], tmp_path / "out")
    report = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "calibration failed" in report and "3 of 1" not in report

    for number, channel in enumerate(failed.model.channels):
        rfsim.write_touchstone(channel, tmp_path / f"{number}.s{channel.nports}p")
    again = rfsim.Stack([skrf.Network(str(path)) for path in sorted(tmp_path.glob("*.s*p"))], 3)
    assert again.provenance.calibration == "failed"
    good = rfsim.calibrate(again, settings, measured)
    assert good.passed and good.model.provenance.calibration == "good"
    assert good.model.provenance.model_error == pytest.approx(good.mismatch_after, rel=1e-5)


def test_the_record_in_a_file_is_of_format_1():
    line = (
        "rfsim provenance 1: relative_gain=yes phases_unknown=no simulated=yes floquet=no "
        "calibration=usable model_error=0.01"
    )
    record = Provenance(relative_gain=True, calibration="usable", model_error=0.01, simulated=True)
    assert Provenance.read(f" mine\n {line}") == record and line in record.written("mine")
    with pytest.raises(rfsim.InputError, match="later rfsim"):
        Provenance.read(line.replace("1:", "2:"))


def test_arrays_serve_a_band_and_may_lack_pairs(case):
    case("npy_measurement_over_a_band")
    for design, folder in (("d.toml", "cube"), ("one.toml", "gap")):
        assert run(f"calibrate {design} --measurements {folder} --out {folder}_cal")[0] in (0, 1)
        assert summary(f"{folder}_cal")["measurements"] == len(list(Path(folder).glob("*.npy")))
    status, said = run("calibrate d.toml --measurements flat --out cal")
    assert status == 2 and "(3, 2, 2)" in said


def test_no_plan_is_advised_for_a_model_too_wide_to_calibrate(case):
    case("plan_for_too_wide")
    status, said = run("plan d.toml --out plan")
    assert status == 2 and "too large" in said and not Path("plan").exists()
    status, said = run("plan d.toml --count 1 --out plan")
    assert status == 0 and "neither calibrated on nor rehearsed" in said and "rfsim calibrate" not in said


@pytest.mark.parametrize(
    ("name", "words", "line"),
    [
        ("settings_place_ignored", "design.toml --settings settings.csv", "line 3"),
        ("yz_ignored", "d.toml --settings s.csv", "line 2"),
    ],
)
def test_columns_of_settings_that_contradict_each_other_are_named(case, name, words, line):
    case(name)
    assert line in run(f"evaluate {words} --out out")[1]
