import numpy as np
import pytest

import rfsim

from support import (
    VARACTOR,
    assert_close,
    differences,
    measured_states,
    needs_varactor,
    network,
    random_stack,
)


def write_states(folder, names):
    for name, state in zip(names, measured_states(len(names), turn=30 * len(names)), strict=True):
        rfsim.write_touchstone(state, folder / name)


def test_a_state_is_its_whole_two_port_at_the_models_impedance():
    states = measured_states(z0=75.0)
    expected = states[5].copy()
    expected.renormalize(30)
    assert_close(rfsim.Measured(states).network(5, expected.f, z0=30).s, expected.s)


def test_interpolation_meets_the_states_and_keeps_the_magnitude_between():
    volts = [3.0, 0.0, 1.0, 2.0]
    states = [network(0.8 * np.exp(1j * v * 1.5) * np.array([[0, 1], [1, 0]])) for v in volts]
    cell = rfsim.Measured(states, controls=volts, interpolate=True)
    for v in (0.0, 0.4, 2.0, 2.5, 3.0):
        assert cell.network(v, 1e9).s[0, 1, 0] == pytest.approx(0.8 * np.exp(1.5j * v))
    with pytest.raises(rfsim.InputError, match="outside"):
        cell.network(3.1, 1e9)


@pytest.mark.parametrize("turn", [200, 330])
def test_the_relaxed_cell_passes_through_states_in_any_order(turn):
    states = measured_states(turn=turn)
    cell = rfsim.Measured([states[i] for i in np.random.default_rng(0).permutation(12)])
    smooth, levels = cell.relaxed(1e9)
    assert smooth.cyclic == (turn == 330)
    assert_close(smooth.scattering(levels[:, None], 1.1e9), cell.table(1.1e9))
    slope = differences(lambda x: smooth.scattering(x[None], 1e9)[0], np.array([1.234]))[..., 0]
    assert_close(smooth.derivative(np.array([[1.234]]), 1e9)[0, 0], slope, 1e-7)


@pytest.mark.parametrize(
    ("names", "controls"),
    [
        (["V0.s2p", "V0.5.s2p", "V2.s2p", "V10.S2P", "V10.5.s2p"], [0, 0.5, 2, 10, 10.5]),
        (["ps_5.8GHz_0p5V.s2p", "ps_5.8GHz_1V.s2p", "ps_5.8GHz_11p25V.s2p"], [0.5, 1, 11.25]),
        (["bias_-2.s2p", "bias_-0.5.s2p", "bias_0.s2p", "bias_1,5.s2p"], [-2, -0.5, 0, 1.5]),
        (["state-1.s2p", "state-2.s2p", "state-10.s2p"], None),
        (["-3V.s2p", "-2V.s2p", "-1V.s2p"], [-3, -2, -1]),
        (["I500uA.s2p", "I800uA.s2p", "I1mA.s2p"], [5e-4, 8e-4, 1e-3]),
        (["C500fF.s2p", "C1p2pF.s2p", "C2pF.s2p"], [5e-13, 1.2e-12, 2e-12]),
        (["V0_0.s2p", "V0_5.s2p", "V0_25.s2p"], None),
        (["1deg.s2p", "2rad.s2p"], None),
        (["m3V.s2p", "0V.s2p", "3v3.s2p"], [-3, 0, 3.3]),
        (["500mV.s2p", "1V.s2p", "1500mV.s2p"], [0.5, 1, 1.5]),
        (["off.s2p", "on.s2p"], None),
        (["a1_b1.s2p", "a1_b2.s2p", "a2_b1.s2p"], None),
    ],
)
def test_a_glob_orders_the_states_by_the_value_in_their_names(tmp_path, names, controls):
    write_states(tmp_path, names)
    cell = rfsim.read_states(tmp_path / "*.s2p")
    assert list(cell.names) == names
    assert (None if cell.controls is None else cell.controls.tolist()) == (
        controls and pytest.approx(controls, abs=0)
    )


def test_given_controls_cannot_be_matched_to_a_glob_by_luck(tmp_path):
    write_states(tmp_path, ["high.s2p", "low.s2p", "mid.s2p"])
    with pytest.warns(rfsim.InputWarning, match=r"high\.s2p = 0, low\.s2p = 1"):
        rfsim.read_states(tmp_path / "*.s2p", controls=[0, 1, 2])


@pytest.mark.filterwarnings("ignore:.*named unlike the others")
def test_no_state_is_skipped_in_silence(tmp_path):
    write_states(tmp_path, ["V1.s2p", "V2.s2p", "W3.s2p"])
    with pytest.warns(rfsim.InputWarning, match="leaves out 1.*W3"):
        rfsim.read_states(tmp_path / "V*.s2p")
    (tmp_path / "V4.s2p").write_text("")
    with pytest.raises(rfsim.InputError, match=r"V4\.s2p.*empty"):
        rfsim.read_states(tmp_path / "*.s2p")
    with pytest.raises(rfsim.InputError, match="no file matches"):
        rfsim.read_states(tmp_path / "X*.s2p")
    with pytest.raises(rfsim.InputError, match="more than one state"):
        rfsim.read_states([tmp_path / "V1.s2p"] * 2)


def test_one_path_states_warn_and_can_be_completed():
    states = [network([[0.1j, 0], [0.5 * phase, 0]]) for phase in (1, 1j)]
    with pytest.warns(rfsim.InputWarning, match="S12 and S22 are all zero.*symmetric"):
        assert rfsim.Measured(states).table(1e9)[1, 0, 1] == 0
    assert_close(rfsim.Measured(states, assume="symmetric").table(1e9)[1], [[0.1j, 0.5j], [0.5j, 0.1j]])
    assert states[1].s[0, 0, 1] == 0


def test_a_coarse_sweep_keeps_its_magnitude_and_the_user_is_told():
    f = np.linspace(0.8e9, 1.4e9, 5)
    line = np.exp(-2j * np.pi * f * 6e-10)[:, None, None] * np.array([[0, 1], [1, 0]])
    cell = rfsim.Measured([network(line, f), network(1j * line, f)])
    with pytest.warns(rfsim.InputWarning, match="not measured at 1 GHz"):
        random_stack(cells=cell)
    assert cell.table(1e9)[0, 1, 0] == pytest.approx(np.exp(-1.2j * np.pi))


@pytest.mark.filterwarnings("ignore:.*not measured at")
def test_the_cells_band_limits_the_stack():
    cell = rfsim.Measured(measured_states(f=np.array([0.9e9, 1.05e9])))
    with pytest.warns(rfsim.InputWarning, match="beyond the cells"):
        assert random_stack(cells=cell)[0].frequencies.tolist() == [1e9]
    with pytest.raises(rfsim.InputError, match="no shared frequency"):
        random_stack(cells=rfsim.Measured(measured_states(f=np.array([2e9, 3e9]))))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"interpolate": True}, "needs controls"),
        ({"controls": [1, 2]}, "each of 3"),
        ({"controls": [1, 2, 1]}, "both have"),
    ],
)
def test_bad_controls(options, cause):
    with pytest.raises(rfsim.InputError, match=cause):
        rfsim.Measured(measured_states(3), **options)


@needs_varactor
def test_the_varactor_set_reads_whole_and_in_order():
    with pytest.warns(rfsim.InputWarning, match="44 of 44 states"):
        cell = rfsim.read_states(VARACTOR / "*.s2p")
    assert cell.controls.tolist() == [v / 2 for v in range(45) if v != 15]
    assert np.ptp(np.unwrap(np.angle(cell.table(5.8e9)[:, 1, 0]))) == pytest.approx(np.radians(264), abs=0.02)
