"""Channels from a matrix or a Rayleigh draw, and rates in a design file."""

import csv

import numpy as np
import pytest

import rfsim

from support import DATA, assert_close, command, noise

pytestmark = pytest.mark.usefixtures("no_plots")


def test_a_stack_of_matrices_is_their_product():
    rng = np.random.default_rng(0)
    a, b, phases = noise(rng, 4, 2), noise(rng, 2, 3, 4), rng.uniform(0, 6, 4)
    stack = rfsim.Stack([rfsim.matrix_channel(m, ["1 GHz", "2 GHz"]) for m in (a, b)], 2)
    assert_close(stack.transfer(phases), b @ np.diag(np.exp(1j * phases)) @ a)
    with pytest.raises(rfsim.InputError, match="each of the 1 frequencies"):
        rfsim.matrix_channel(b, "1 GHz")


def test_rayleigh_draws_have_their_power_and_correlation():
    face = rfsim.Face((3, 2), pitch=(0.2, 0.35))
    draws = rfsim.rayleigh(face, 4000, gain_db=-20, seed=1)
    turn = 2 * np.pi * np.linalg.norm(face.positions()[:, None] - face.positions(), axis=2) + 1e-12
    assert_close(draws.conj().T @ draws / 4000, 0.01 * np.sin(turn) / turn, 0.05)
    assert abs(np.mean(draws**2)) < 5e-4
    assert (rfsim.rayleigh(2, face, seed=1) == rfsim.rayleigh(2, face, seed=1)).all()
    assert (rfsim.rayleigh(2, face, seed=1) != rfsim.rayleigh(2, face, seed=2)).all()


def test_a_stack_feeds_users_from_a_file_and_from_draws(project):
    link = 0.05 * noise(np.random.default_rng(0), 2, 10)
    np.save(project.folder / "link.npy", link)
    rate = ('kind = "matrix"\nfile = "theta.npy"', 'kind = "sum_rate"\nsnr_db = 50')
    project.write("", ("probes.s13p", "link.npy"), rate)
    assert project.call("run").exit_code == 0
    summary, heard = (
        project.summary(),
        abs(rfsim.read_touchstone(project.out / "sim.s4p").s[0, 2:, :2]) ** 2 * 5e4,
    )
    sinrs = heard.diagonal() / (1 + heard[[0, 1], [1, 0]])
    assert summary["rate"] == pytest.approx(np.log2(1 + sinrs).sum())
    assert summary["streams"]["sinr_db"][0] == pytest.approx(10 * np.log10(sinrs))
    assert "SINR (dB)" in (project.out / "report.html").read_text(encoding="utf-8")

    np.save(project.folder / "link.npy", link.T)
    assert "link.npy has 2 columns, but 10 come before it" in project.call("run").stderr
    draw = "{ rayleigh = { near = { shape = [5, 2] }, far = 2, gain_db = -30 } }"
    project.write("[optimize]\nmax_iterations = 5", ('"probes.s13p"', draw), rate)
    project.call("sweep", "--over", "stack.channels.3.rayleigh.seed=0..2")
    with open(project.out / "sweep.csv") as file:
        assert len({row["rate"] for row in csv.DictReader(file)}) == 3


def test_a_mask_and_magnitudes_in_a_design(project):
    (project.folder / "mask.csv").write_text("1,0\n2,1\n0,1\n")
    project.write('mask = "mask.csv"\nmatch = "magnitude"')
    assert project.call("run").exit_code == 0
    h = abs(rfsim.read_touchstone(project.out / "sim.s5p").s[0, 2:, :2])
    ratios = (h / abs(project.theta))[[0, 1, 1, 2], [0, 0, 1, 1]]
    assert ratios == pytest.approx([ratios[0]] * 4, rel=0.1)


def test_the_direct_path_stands_beside_the_received_power(tmp_path):
    done = command("run", DATA.parent / "tests" / "released" / "format-1" / "power.toml", "--out", tmp_path)
    direct = rfsim.read_touchstone(DATA / "ris.s18p").s_db[0, 1, 0]
    assert f"{direct:.2f} dB alone" in done.stdout
