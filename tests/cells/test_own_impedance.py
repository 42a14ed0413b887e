"""States keep their own impedance until the model needs them, and their order follows their names."""

import warnings

import numpy as np
import pytest

import rfsim

from support import GRID, ROOT, assert_close, differences, network, random_network

FAULTS = ROOT / "tests" / "faults"
THROUGH = np.array([[0, 1], [1, 0]])


def received_db(case, **overrides):
    design = rfsim.load_design(FAULTS / case / "design.toml", overrides)
    settings = rfsim.read_settings(design.model, FAULTS / case / "settings.csv")
    return 20 * np.log10(abs(design.model.transfer(settings)).item())


def test_a_lossless_floquet_shifter_stays_lossless_between_its_states():
    with pytest.warns(rfsim.InputWarning):
        cell = rfsim.read_states(FAULTS / "interpolation_at_z0" / "cell.csv", file_z0=377, interpolate=True)
    s = cell.network(0.5, 28e9).s[0]
    assert np.linalg.svd(s, compute_uv=False) == pytest.approx([1, 1])
    assert abs(s[1, 0]) == pytest.approx(0.722, abs=5e-4)
    assert_close(cell.network(0.5, 28e9, z0=377).s[0], np.exp(-1j * np.radians(15)) * THROUGH)


@pytest.mark.parametrize("z0", [377.0, [377.0, 120.0], [[300.0, 80.0], [400.0, 90.0]]])
def test_the_cell_between_states_and_points_is_the_same_at_any_impedance(z0):
    rng = np.random.default_rng(0)
    base, change = random_network(rng, 2).s[0], 0.01 * random_network(rng, 2).s
    states = [network(0.9 * base * np.exp(0.5j * k) + change, z0=z0) for k in range(5)]
    cell = rfsim.Measured(states, controls=range(5), interpolate=True)
    for f in (GRID[0], GRID.mean()):
        own = [np.interp(f, GRID, ohms) for ohms in states[0].z0.real.T]
        expected = network(cell.as_recorded().network(1.3, f).s, [f], own)
        expected.renormalize(30)
        assert_close(cell.network(1.3, f, z0=30).s, expected.s)
    at_30 = cell.referred_to(30)
    slope = differences(lambda x: at_30.scattering(x[None], 1e9)[0], np.array([1.3]))[..., 0]
    assert_close(at_30.derivative(np.array([[1.3]]), 1e9)[0, 0], slope, 1e-7)
    smooth, levels = rfsim.Measured(states).referred_to(30).relaxed(1e9)
    assert_close(smooth.scattering(levels[:, None], 1e9), at_30.table(1e9))


def test_states_at_differing_complex_impedances():
    rng = np.random.default_rng(1)
    states = [network(0.5 * random_network(rng, 2).s, z0=ohms) for ohms in (370 + 9j, 300 - 20j)]
    cell = rfsim.Measured(states)
    assert_close(cell.as_recorded().referred_to(50).table(1e9), np.array([state.s[0] for state in states]))
    states[1].renormalize(50)
    assert_close(cell.network(1, GRID).s, states[1].s)


def test_a_terminated_state_keeps_its_impedance(tmp_path):
    for k in range(2):
        rfsim.write_touchstone(network(1j**k * 0.9 * THROUGH, z0=377.0), tmp_path / f"V{k}.s2p")
    cell = rfsim.read_states(tmp_path / "*.s2p", ports=1, termination="short")
    assert cell.own_impedance == 377
    assert_close(cell.as_recorded().table(1e9).ravel(), np.array([-0.81, 0.81]))


def test_floquet_states_are_not_renormalised_in_silence():
    with pytest.warns(rfsim.InputWarning, match="377 Ω.* 50 Ω.*file_z0 = 50"):
        assert received_db("floquet_states_renormalised") == pytest.approx(-24.88, abs=0.01)
    with warnings.catch_warnings(action="error"):
        as_they_stand = received_db("floquet_states_renormalised", **{"cells.file_z0": 50})
    assert as_they_stand == pytest.approx(-20.38, abs=0.01)


@pytest.mark.filterwarnings("error")
def test_files_named_in_hexadecimal_follow_their_words():
    assert received_db("hex_state_order") == pytest.approx(-13.54, abs=0.01)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "words",
    [
        [f"{k:X}" for k in range(32)],
        [f"0x{k:x}" for k in (0, 4, 12, 16, 160)],
        [f"{k:02x}" for k in range(0, 256, 12)],
        [f"{k:02X}" for k in range(16)],
    ],
)
def test_other_hexadecimal_words_in_names_and_in_a_table(words, tmp_path):
    for word in words:
        rfsim.write_touchstone(network([[0.5]]), tmp_path / f"ps_{word}_25C.s1p")
    assert rfsim.read_states(tmp_path / "*.s1p").names == tuple(f"ps_{word}_25C.s1p" for word in words)
    (tmp_path / "t.csv").write_text("state,re S11,im S11\n" + "".join(f"{w},0.5,0\n" for w in words[::-1]))
    assert rfsim.read_states(tmp_path / "t.csv").names == tuple(words)


def test_a_map_of_the_right_size_may_count_from_one():
    design = rfsim.load_design(FAULTS / "tie_map_false_warning" / "d.toml")
    assert design.model.banks[0].ties.tolist() == [0, 1, 2, 3, 4, 4]
