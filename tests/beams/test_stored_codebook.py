"""A codebook of format 1, without its report and its patterns."""

import csv
import shutil

import pytest

import rfsim

from support import ROOT

STORED = ROOT / "tests" / "beams" / "codebook-format-1"


def test_its_words_and_settings_still_give_its_gains(tmp_path):
    model = rfsim.load_design(STORED / "design.toml").model
    rows = list(csv.DictReader((STORED / "book" / "codebook.csv").read_text("utf-8").splitlines()))
    assert len(rows) == 2
    for row in rows:
        (tmp_path / "word").write_text(row["word"])
        for path in (tmp_path / "word", STORED / "book" / row["settings"]):
            gain = rfsim.pattern(model, rfsim.read_settings(model, path)).at(float(row["azimuth_deg"]), 0)
            assert gain == pytest.approx(float(row["gain_dbi"]), abs=0.01)


def test_it_is_resumed_without_tuning_and_known_as_rfsims_own(tmp_path, monkeypatch, no_plots):
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    monkeypatch.setattr("rfsim.tuning.route.run", None)
    rfsim.codebook(tmp_path / "design.toml", [0, 30], out=tmp_path / "book", resume=True)
    for name in ("beam-1.csv", "beam-2.csv"):
        new, old = (folder / "book" / "settings" / name for folder in (tmp_path, STORED))
        assert new.read_text() == old.read_text()
