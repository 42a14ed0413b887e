import numpy as np
import pytest
import skrf
from scipy.stats import unitary_group

import rfsim

from support import CELLS, assert_close, differences, network

EVERY = CELLS | {
    "reflector": rfsim.Reflector(loss_db=1),
    "mesh5": rfsim.Mesh(5),
    "tree": rfsim.Connected(5, tree=True),
}


@pytest.mark.parametrize("name", EVERY)
def test_derivative_matches_finite_differences(name):
    cell = EVERY[name]
    values = cell.random(np.random.default_rng(0), 1)
    expected = differences(lambda x: cell.scattering(x[None], 1e9)[0], values[0])
    assert_close(cell.derivative(values, 1e9)[0], np.moveaxis(expected, -1, 0), 1e-7)


@pytest.mark.parametrize(
    "cell", [rfsim.Shifter(return_loss_db=6), rfsim.Splitter(), rfsim.Mesh(4), rfsim.Connected(5)]
)
def test_lossless_and_reciprocal(cell):
    for s in cell.scattering(cell.random(np.random.default_rng(1), 5), 1e9):
        assert_close(s.conj().T @ s, np.eye(cell.ports))
        assert_close(s, s.T)


def test_shifter_has_the_papers_z_matrix():
    eta = 0.7
    expected = 75j * np.array([[np.cos(eta), 1], [1, np.cos(eta)]]) / np.sin(eta)
    assert_close(rfsim.Shifter().impedance(eta, "1 GHz", z0=75)[0], expected)
    assert_close(rfsim.Shifter().network(eta, "1 GHz", z0=75).z[0], expected)
    for phase in (0, np.pi):
        with pytest.raises(rfsim.InputError, match="no Z matrix"):
            rfsim.Shifter().impedance(phase, "1 GHz")


def test_data_sheet_figures_are_what_an_analyser_would_read():
    cell = rfsim.Shifter(loss_db=2.5, return_loss_db=12).network(1.0, 1e9)
    assert cell.s_db[0] == pytest.approx(np.array([[-12, -2.5], [-2.5, -12]]))
    assert cell.s_rad[0, 1, 0] == pytest.approx(1.0)
    assert cell.is_passive()


def test_delay_line_equals_a_line_of_that_length():
    frequency = skrf.Frequency(1, 3, 5, "GHz")
    line = skrf.media.DefinedGammaZ0(frequency, gamma=2j * np.pi * frequency.f / 3e8, z0=50).line(0.1, "m")
    cell = rfsim.Shifter(delay_at="2 GHz").network(-2 * np.pi * 2e9 * 0.1 / 3e8, frequency)
    assert_close(cell.s, line.s, 1e-9)


@pytest.mark.parametrize(
    ("options", "degrees"),
    [
        ({"bits": 2}, [0, 90, 180, 270]),
        ({"bits": 2, "range_deg": (-180, 180)}, [0, 90, 180, 270]),
        ({"bits": 2, "range_deg": (10, 100)}, [10, 40, 70, 100]),
        ({"bits": 2, "delay_at": 1e9}, [0, -90, -180, -270]),
    ],
)
def test_states_of_n_bits(options, degrees):
    assert np.degrees(rfsim.Shifter(**options).states) == pytest.approx(degrees)


def test_a_limited_range_is_an_arc_of_the_circle():
    cell = rfsim.Shifter(range_deg=(-30, 200))
    assert np.degrees(cell.nearest(np.radians([350, 220, 300, 100]))) == pytest.approx([-10, 200, -30, 100])
    with pytest.raises(rfsim.InputError, match="250° is outside the cell's range"):
        cell.network(np.radians(250), 1e9)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"bits": 0}, "bits"),
        ({"bits": 2.5}, "bits"),
        ({"loss_db": -1}, "loss_db"),
        ({"loss_db": 0, "return_loss_db": 10}, "active"),
        ({"return_loss_db": -10}, "return_loss_db"),
        ({"range_deg": (90, 10)}, "range_deg"),
        ({"range_deg": (0, 90), "delay_at": 1e9}, "negative phase"),
    ],
)
def test_impossible_shifters_are_refused(options, cause):
    with pytest.raises(rfsim.InputError, match=cause):
        rfsim.Shifter(**options)


def test_connected_is_its_susceptance_network():
    angles = np.array([0.3, -1.0, 2.0, 0.5, -2.5, 1.2])
    g1, g2, g3, b12, b13, b23 = -np.tan(angles / 2) / 50
    y = 1j * np.array(
        [[g1 + b12 + b13, -b12, -b13], [-b12, g2 + b12 + b23, -b23], [-b13, -b23, g3 + b13 + b23]]
    )
    assert_close(rfsim.Connected(3).network(angles, 1e9).y[0], y)


def test_connected_is_exact_at_a_short():
    cell, angles = rfsim.Connected(3), np.array([0, 0, 0, np.pi, np.pi, np.pi])
    assert_close(cell.scattering(angles[None], 1e9)[0], np.full((3, 3), 2 / 3) - np.eye(3))
    angles = np.array([0.4, -1, np.pi, np.pi, 0.3, 1.0])
    expected = differences(lambda x: cell.scattering(x[None], 1e9)[0], angles, 1e-5)
    assert_close(cell.derivative(angles[None], 1e9)[0], np.moveaxis(expected, -1, 0), 1e-7)


@pytest.mark.parametrize("size", [1, 2, 3, 4])
def test_a_mesh_reaches_any_unitary(size):
    line = network(np.roll(np.eye(2 * size), size, axis=1), [1e9])
    stack = rfsim.Stack([line, line], size, cells=rfsim.Mesh(size))
    wanted = unitary_group.rvs(size, random_state=0) if size > 1 else np.array([[1j]])
    result = rfsim.optimize(stack, rfsim.Target(wanted, scale=1), tolerance=1e-20, starts=3)
    assert stack.size == size**2
    assert_close(stack.transfer(result.settings)[0], wanted, 1e-8)
