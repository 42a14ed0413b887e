"""What the outputs and the messages say is whole, and can be followed."""

import numpy as np
import pytest

import rfsim

from support import ROOT, command

FAULTS = ROOT / "tests" / "faults"


def test_every_horn_is_listed_and_the_sketch_says_what_it_is(tmp_path, monkeypatch):
    monkeypatch.setattr(
        "rfsim.outputs.reports.page._drawn", lambda panels, *_: str([title for title, _ in panels])
    )
    design = FAULTS / "horn_list_cut_short" / "design.toml"
    done = command("run", design, "--out", tmp_path, "--set", "floquet.layers.1.shape=[2,2]")
    report = (tmp_path / "report.html").read_text("utf-8")
    for text in (done.stdout, report):
        assert "Probe 10" in text and text.count("20 dBi at 100 m,") == 10 and "12 dBi at 50 mm," in text
    model = rfsim.load_design(design).model
    assert "schematic" in report and "schematic" in rfsim.plots.stack(model, np.zeros(64)).get_title()


@pytest.mark.usefixtures("no_plots")
def test_the_advice_on_a_file_in_a_geometry_can_be_followed(tmp_path):
    design = FAULTS / "probes_file_wrong_hint" / "design.txt"
    said = command("run", design, "--out", tmp_path).stderr
    assert "rfsim channels" in said and "[stack] channels" in said and "[target]" not in said
    small = ["--set", "dipoles.layers.1.shape=[2,2]", "--set", "target.points=2"]
    table = command(
        "channels", design, "--out", tmp_path, "--set", "dipoles.probes={shape=[2,1]}", *small
    ).stdout
    np.save(tmp_path / "G.npy", 1e-4 * np.arange(8).reshape(2, 4))
    target = '[target]\nkind = "sum_rate"\nsnr_db = 100\nfrequency = "28 GHz"\nexcitations = "two.npy"'
    np.save(tmp_path / "two.npy", np.eye(4, 2))
    (tmp_path / "mine.toml").write_text(table.replace("probes.s6p", "G.npy") + target)
    assert command("run", tmp_path / "mine.toml", "--out", tmp_path / "out").exit_code == 0


@pytest.mark.parametrize("key", ["stack.file", "cells.file", "file"])
def test_no_file_is_sent_to_the_target(project, key):
    with pytest.raises(rfsim.InputError, match=r"network files go in \[stack\] channels"):
        rfsim.load_design(project.design, {key: "cell.s2p"})
