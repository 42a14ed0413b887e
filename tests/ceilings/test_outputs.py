"""The ceiling stands beside the result in every output, in words that claim no more than was proved."""

import csv
import json

import pytest

import rfsim

from ceilings.small_models import floquet
from support import command, random_stack

pytestmark = pytest.mark.usefixtures("no_plots")


def started(tmp_path, *flags):
    command("init", tmp_path / "mine", *flags)
    return tmp_path / "mine" / "design.toml"


def ran(design, *settings, name="run", more=()):
    out = design.parent / name
    done = command(name, design, "--out", out, *more, *(word for one in settings for word in ("--set", one)))
    assert done.exit_code == 0, done.output
    summary = json.loads((out / "summary.json").read_text()) if name != "sweep" else None
    return " ".join(done.output.split()), summary, out


def rows_of(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def test_an_exact_result_is_called_the_best_possible(tmp_path):
    design = started(tmp_path, "--ris", "--horn")
    text, summary, out = ran(design)
    assert "(the best possible)" in text and "Reached: no setting can give more" in text
    assert summary["ceiling"] == pytest.approx(summary["gain_dbi"], abs=1e-6) and summary["best_possible"]
    assert "That is the best possible." in (out / "report.html").read_text(encoding="utf-8")

    more = ["--settings", out / "settings.csv"]
    text, summary, _ = ran(design, "target.azimuth_deg=-10", name="evaluate", more=more)
    assert summary["ceiling"] > summary["gain_dbi"] + 10 and not summary["best_possible"]
    assert "best possible" not in text and "No setting can give more than" in text

    text, summary, _ = ran(design, "target.nulls=[-10]", "target.null_db=-25")
    assert "The limits below are left out" in text and not summary["best_possible"]


def test_a_shaped_beam_has_none():
    mask = [{"azimuth_deg": [-10, 10], "elevation_deg": 0, "min_db": 0, "max_db": 3}]
    with pytest.raises(rfsim.InputError, match="a beam with a pattern_mask has no ceiling"):
        rfsim.ceiling(floquet(6, rfsim.Reflector()), rfsim.Beam(pattern_mask=mask))


def test_a_loose_ceiling_says_so_and_is_rounded_up(tmp_path):
    design = started(tmp_path, "--ris")
    text, summary, _ = ran(design, "cells.bits=1")
    shown = float(text.split("No setting can give more than ")[1].split()[0])
    assert summary["received_db"] + 0.1 < summary["ceiling"] <= shown < summary["ceiling"] + 0.01
    assert "(a local optimum)" in text and "This ceiling is loose" in text and "maximum" not in text


def test_the_key_overrides_the_default(tmp_path, monkeypatch):
    design = started(tmp_path, "--ris")
    text, summary, _ = ran(design, "optimize.ceiling=false")
    assert summary["ceiling"] is None and "Ceiling" not in text and "(a local optimum)" in text
    # The key is no part of a checkpoint.
    assert ran(design, more=["--resume"])[1]["ceiling"] >= summary["received_db"]

    monkeypatch.setattr("rfsim.ceilings.proof.seconds_for", lambda *sizes: 7.0)
    text, summary, _ = ran(design)
    assert summary["ceiling"] is None and "about 7 seconds. To compute it, set ceiling = true" in text
    assert ran(design, "optimize.ceiling=true")[1]["ceiling"] >= summary["received_db"]


def test_a_matrix_has_none(project):
    done = project.call("run")
    assert project.summary()["ceiling"] is None and "eiling" not in done.output
    stack, _, theta = random_stack()
    with pytest.warns(rfsim.InputWarning, match="ceiling has no effect: only received power"):
        assert rfsim.optimize(stack, theta, ceiling=True, max_iterations=2).ceiling is None


def test_sweeps_and_codebooks(tmp_path):
    design = started(tmp_path / "link", "--ris")
    text, _, out = ran(design, name="sweep", more=["--over", "cells.bits=1,2"])
    assert "Ceiling" in text and "dB (loose)" in text
    assert all(float(row["ceiling"]) > float(row["received_db"]) for row in rows_of(out / "sweep.csv"))

    text, summary, out = ran(started(tmp_path, "--ris", "--horn"), name="codebook", more=["--azimuth=0,20"])
    assert text.count("the best possible") == 2
    for row, beam in zip(rows_of(out / "codebook.csv"), summary["beams"], strict=True):
        assert float(row["ceiling"]) == pytest.approx(beam["gain_dbi"], abs=1e-6) and beam["best_possible"]
