"""What the bench commands of commit e184231 stored opens, whole, in this release."""

import json
import shutil
from pathlib import Path

import pytest

import rfsim

from support import command

STORED = Path(__file__).with_name("bench-format-1")
pytestmark = pytest.mark.usefixtures("no_plots")


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def test_a_stored_plan_still_calibrates(tmp_path):
    done = command("calibrate", STORED / "design.toml", "--measurements", STORED / "plan", "--out", tmp_path)
    old, new = summary(STORED / "passed"), summary(tmp_path)
    assert done.exit_code == 0 and set(old) <= set(new) and new["format"] == 1
    assert new["measurements"] == 24 and new["mismatch_after"] < 2 * old["mismatch_after"]
    assert set(old["rungs"][0]) <= set(new["rungs"][0])


@pytest.mark.filterwarnings("ignore::rfsim.InputWarning")
def test_a_stored_design_still_predicts_its_measurements():
    model = rfsim.load_design(STORED / "passed" / "design.toml").model
    missed = power = 0
    for name in summary(STORED / "passed")["held_out"]:
        settings = rfsim.read_settings(model, (STORED / "plan" / name).with_suffix(".csv"))
        measured = rfsim.read_touchstone(STORED / "plan" / name).s[:, 2:, :2]
        missed += (abs(model.transfer(settings) - measured) ** 2).sum()
        power += (abs(measured) ** 2).sum()
    assert missed / power == pytest.approx(summary(STORED / "passed")["mismatch_after"], rel=1e-6)


@pytest.mark.parametrize(
    ("name", "failed", "phaseless"),
    [("passed", False, False), ("failed", True, False), ("magnitudes", False, True)],
)
def test_a_stored_design_keeps_its_cautions(name, failed, phaseless, tmp_path):
    design, settings = STORED / name / "design.toml", STORED / "plan" / "0001.csv"
    command("evaluate", design, "--settings", settings, "--out", tmp_path)
    warnings = " ".join(summary(tmp_path)["warnings"])
    assert ("calibration failed" in warnings, "phase is not known" in warnings) == (failed, phaseless)


def test_stored_folders_can_be_written_into_again(tmp_path):
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    design, plan = tmp_path / "design.toml", tmp_path / "plan"
    assert command("plan", design, "--count", 26, "--out", plan).exit_code == 0
    assert command("bench", design, "--settings", plan, "--seed", 1).exit_code == 0
    assert command("calibrate", design, "--measurements", plan, "--out", tmp_path / "failed").exit_code == 0
    assert summary(tmp_path / "failed")["measurements"] == 26
