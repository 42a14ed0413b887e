"""Errors of the states and of the coupling, the three verdicts, and diagnoses that are true."""

import json
from pathlib import Path

import numpy as np
import pytest

import rfsim
from rfsim.cells.corrected import Corrected

from support import CELLS, assert_close, command, differences, measured_states, network, noise

NOISE = 1e-5


class Bent(rfsim.Cell):
    """`cell`, when the hardware turns each setting into another."""

    def __init__(self, cell, bend, reflection=0.0):
        self._cell, self._bend, self._reflection = cell, bend, reflection
        for name in ("ports", "unit", "cyclic", "limits", "states"):
            setattr(self, name, getattr(cell, name))

    def scattering(self, values, frequency):
        reflections = self._reflection * np.exp(2j * values)[:, :, None] * np.eye(self.ports)
        return self._cell.scattering(self._bend(values), frequency) + reflections


@pytest.mark.parametrize("name", ["ideal", "delay", "interpolated"])
def test_a_corrected_cell_has_the_right_derivative(name):
    cell, rng = CELLS[name], np.random.default_rng(0)
    knots = np.linspace(*(cell.limits or (0, 5)), 6)
    corrected = Corrected(cell, np.array([1e9, 1.1e9]), knots, 0.2 * noise(rng, 2, 6, 3))
    values = cell.random(rng, 1)
    expected = differences(lambda x: corrected.scattering(x[None], 1.02e9), values[0])
    assert_close(corrected.derivative(values, 1.02e9)[:, 0], expected[..., 0], 1e-6)


def test_each_state_gets_its_correction(hardware):
    cell, errors = rfsim.Shifter(bits=3), np.radians([10, -15, 3, 18, -12, 0, -9, 5])
    rig = hardware(cells=cell)
    bent = Bent(cell, lambda values: values + errors[np.rint(values * 4 / np.pi).astype(int)], 0.05)
    rig.truth = rfsim.Stack(rig.true, 3, cells=bent)
    found = rfsim.calibrate(rig.model, *rig.session(48))
    assert {"states", "state reflections"} <= {level.name for level in found.rungs if level.taken}
    assert rig.mismatch(found.model) < 2 * NOISE and not found.stuck
    through = found.model.cells[0].scattering(cell.states[:, None], 1e9)[:, 1, 0]
    assert_close(np.angle(through * np.exp(-1j * cell.states)), errors, 0.03)
    tuned = rfsim.optimize(found.model, rfsim.ReceivedPower())
    # The truth's cells reflect on top of a lossless path, so they do have gain.
    with pytest.warns(rfsim.InputWarning, match="not passive; a wave can grow by 1.049"):
        true = rfsim.evaluate(rig.truth, rfsim.ReceivedPower(), tuned.settings)
    assert true.score == pytest.approx(tuned.score, 0.01)


@pytest.mark.filterwarnings("ignore:.*Not reciprocal")
def test_a_control_curve_goes_into_the_corrected_design(project, no_plots):
    project.write('[cells]\nstates = "states/*.s2p"\ninterpolate = true\n')
    model = rfsim.load_design(project.design).model
    cell = rfsim.Measured(measured_states(), controls=np.arange(12), interpolate=True)
    truth = rfsim.Stack(project.channels, 2, cells=Bent(cell, lambda volts: 0.9 * volts + 0.3)).at(1e9)
    settings = rfsim.plan(model, 90)
    np.savez(project.folder / "log.npz", settings=settings, H=[truth.transfer(row) for row in settings])
    assert project.call("calibrate", "--measurements", project.folder / "log.npz").exit_code == 0
    corrected, fresh = rfsim.load_design(project.out / "design.toml").model, rfsim.plan(model, 1, seed=5)[0]
    assert project.summary()["mismatch_before"] > 0.05
    assert_close(corrected.transfer(fresh), truth.transfer(fresh), 5e-3)
    # A second calibration starts from the first one's curve.
    design, again = project.out / "design.toml", project.folder / "again"
    project.call("calibrate", "--measurements", project.folder / "log.npz", design=design, out=again)
    assert project.summary(again)["mismatch_before"] == pytest.approx(
        project.summary()["mismatch_after"], 1e-3
    )


def test_coupling_by_offset_where_the_model_has_none():
    rng, (z, y) = np.random.default_rng(0), np.divmod(np.arange(12), 4)
    s = 0.1 * noise(rng, 17, 17)
    s[5:, 5:] = 0
    coupled, apart = s.copy(), np.hypot(y[:, None] - y, 1.4 * (z[:, None] - z))
    coupled[5:, 5:] = np.where(apart > 0, 0.15 * np.exp(-3j * apart) / np.maximum(apart, 1), 0)
    load = rfsim.loads.diagonal("6-17", rfsim.Reflector(bits=1))
    model, truth = (
        rfsim.Structure(network(x, [1e9]), sources="1-2", probes="3-5", loads=load) for x in (s, coupled)
    )
    settings = rfsim.plan(model, 25)
    found = rfsim.calibrate(
        model, settings[1:], [truth.transfer(row) for row in settings[1:]], shapes=[(4, 3)]
    )
    assert "coupling by offset" in {level.name for level in found.rungs if level.taken}
    assert_close(found.model.transfer(settings[0]), truth.transfer(settings[0]), 1e-4)


def test_a_placeholder_for_one_layer_takes_factors_of_any_size():
    rng = np.random.default_rng(0)
    links = [rfsim.matrix_channel(0.03 * noise(rng, *shape), "1 GHz") for shape in ((16, 1), (1, 16))]
    model = rfsim.Stack(links, 1, cells=rfsim.Shifter(bits=1))
    settings = rfsim.plan(model)
    h = 0.02j + np.cos(settings) @ (0.003 * noise(rng, 16)) + 5e-5 * noise(rng, len(settings))
    found = rfsim.calibrate(model, settings, h)
    assert found.verdict == "good" and found.mismatch_after < 10**-4.5


@pytest.mark.filterwarnings("ignore:the calibration failed")
@pytest.mark.parametrize(("level", "verdict"), [(0.03, "good"), (0.2, "usable"), (0.6, "failed")])
def test_the_verdict_follows_the_noise_and_repeats_show_it(hardware, level, verdict):
    rig = hardware(sizes=(3, 4, 4))
    settings = rfsim.plan(rig.model, 110)[[*range(110), *range(20)]]
    found = rfsim.calibrate(rig.model, settings, [rig.measure(row, level) for row in settings])
    assert found.verdict == found.model.provenance.calibration == verdict
    assert found.passed == (verdict != "failed") and (found.passed or "same settings differ" in found.problem)
    assert found.noise_floor == pytest.approx(level**2 / (1 + level**2), rel=0.3)
    errors = [one.mismatch for one in found.rungs if one.taken]
    assert errors == sorted(errors, reverse=True)


def test_few_measurements_are_held_out_in_turn_and_then_all_fitted(hardware):
    rig = hardware()
    settings, measured = rig.session(12)
    found = rfsim.calibrate(rig.model, settings, measured)
    assert (
        found.cross_validated
        and found.verdict == "good"
        and rig.mismatch(found.model) < 3 * found.mismatch_after
    )
    measured[found.held_out[0]] *= 1.002
    again = rfsim.calibrate(rig.model, settings, measured)
    assert abs(again.model.transfer(settings[0]) / found.model.transfer(settings[0]) - 1).max() > 1e-5


@pytest.mark.parametrize(
    ("renumbered", "words"),
    [
        (np.fliplr, "mirrored in y"),
        (np.flipud, "mirrored in z"),
        (lambda face: face.reshape(face.shape[::-1]).T, "z runs"),
    ],
)
def test_another_numbering_of_the_cells_is_named(hardware, renumbered, words):
    rig, faces = hardware(), [np.arange(6).reshape(2, 3), 6 + np.arange(8).reshape(2, 4)]
    settings, order = rfsim.plan(rig.model, 24), np.concatenate([renumbered(face).ravel() for face in faces])
    with pytest.warns(rfsim.InputWarning, match=f"numbered in another order on the hardware: {words}"):
        found = rfsim.calibrate(
            rig.model, settings, [rig.measure(row[order]) for row in settings], shapes=[(3, 2), (4, 2)]
        )
    assert "ports" not in found.problem and not found.stuck


@pytest.mark.parametrize("seed", range(2))
def test_a_model_of_other_hardware_gets_no_false_cause(hardware, seed):
    rig, other = (hardware(sizes=(2, 4, 4, 2), seed=seed + k) for k in (0, 10))
    settings, measured = rig.session(20)
    with pytest.warns(rfsim.InputWarning, match="failed"):
        found = rfsim.calibrate(other.model, settings, measured, shapes=[(2, 2)] * 2)
    assert (
        " seem " not in found.problem and not found.stuck and all(b.held is None for b in found.model.banks)
    )


def test_no_count_is_asked_for_that_the_user_has(hardware):
    rig = hardware(sizes=(2, 3, 2))
    settings = rfsim.plan(rig.model, 120, repeats=False)
    with pytest.warns(rfsim.InputWarning, match="predicts only"):
        found = rfsim.calibrate(rig.model, settings, [rig.measure(row, 0.6) for row in settings])
    assert "about" not in found.problem


def test_mirrored_cells_on_symmetric_hardware_name_the_cells_first(tmp_path, monkeypatch, no_plots):
    monkeypatch.chdir(tmp_path)
    ends = "sources = { shape = [2, 1] }\nprobes = { shape = [2, 2] }\n"
    layers = "layers = [{ shape = [4, 2], repeat = 2 }]\n"
    geometry = f'[dipoles]\nfrequency = "28 GHz"\nstandoff = 0.15\n{ends}{layers}'
    Path("d.toml").write_text(geometry + '[target]\nkind = "power"\n')
    model = rfsim.load_design("d.toml").model
    bench, settings = rfsim.SimulatedBench(model), rfsim.plan(model, 24)
    np.savez("log", settings=settings, S=[bench(row.reshape(-1, 4)[:, ::-1].ravel()).s for row in settings])
    assert command("calibrate", "d.toml", "--measurements", "log.npz", "--out", "cal").exit_code == 1
    summary = json.loads(Path("cal/summary.json").read_text())
    assert summary["verdict"] == "failed" and summary["problem"].startswith("the cells seem numbered")
    assert (
        "mirrored in y" in summary["problem"] and "inputs and outputs seem swapped" not in summary["problem"]
    )
