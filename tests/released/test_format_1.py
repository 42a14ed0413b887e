"""What commit 0d0194e stored opens, whole, in this release."""

import json
import shutil
from pathlib import Path

import pytest

from support import command

STORED = Path(__file__).with_name("format-1")


@pytest.mark.parametrize(("design", "folder"), [("design", ""), ("power", "power"), ("gain", "gain")])
def test_checkpoints_resume_and_settings_evaluate(design, folder, tmp_path, no_plots):
    design, stored = STORED / f"{design}.toml", STORED / folder
    old = json.loads((stored / "summary.json").read_text())
    shutil.copytree(stored / "checkpoint", tmp_path / "checkpoint")
    before = {path: path.read_bytes() for path in tmp_path.glob("checkpoint/start-*")}
    assert command("run", design, "--out", tmp_path, "--resume").exit_code == (not old["converged"])
    new = json.loads((tmp_path / "summary.json").read_text())
    assert set(old) <= set(new) and new["format"] == 1
    assert {path: path.read_bytes() for path in before} == before
    for key in ("iterations", "stages", "best_start", "converged", "tradeoff"):
        assert new[key] == old[key]
    assert [new["error"], new["gain_db"]] == pytest.approx([old["error"], old["gain_db"]], rel=1e-6)
    # The expected error is drawn afresh, from many more draws.
    assert new["expected_error"] == (old["expected_error"] and pytest.approx(old["expected_error"], rel=0.2))

    assert not command("evaluate", design, "--settings", stored / "settings.csv", "--out", tmp_path).exit_code
    new = json.loads((tmp_path / "summary.json").read_text())
    assert [new["error"], new["gain_db"]] == pytest.approx([old["error"], old["gain_db"]], rel=1e-6)
