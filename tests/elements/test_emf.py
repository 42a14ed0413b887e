import numpy as np
import pytest
from scipy.integrate import quad

from rfsim.channels.dipoles import dipole_network
from rfsim.elements.wires import emf
from rfsim.errors import InputError
from rfsim.geometry.face import Face

K = 2 * np.pi


def z_matrix(positions, **options):
    return dipole_network(positions, frequency="28 GHz", **options).z[0]


def by_quadrature(lateral, axial, length):
    """The reaction integral over both currents and their charges, which uses no closed-form field."""
    half = length / 2
    nodes, weights = np.polynomial.legendre.leggauss(150)
    z = np.concatenate([nodes - 1, nodes + 1]) * half / 2
    weights = np.tile(weights, 2) * half / 2
    current = weights * np.sin(K * (half - abs(z)))
    charge = weights * np.sign(z) * np.cos(K * (half - abs(z)))
    r = np.hypot(lateral, axial + z[:, None] - z)
    green = np.exp(-1j * K * r) / (4 * np.pi * r)
    return 376.730313668j * K * (current @ green @ current - charge @ green @ charge) / np.sin(K * half) ** 2


@pytest.mark.parametrize(
    ("length", "lateral", "axial", "ohms"),
    [
        (0.5, 0.5, 0, -12.523 - 29.908j),
        (0.5, 1, 0, 4.009 + 17.730j),
        (0.5, 0, 0.75, 2.044 - 7.965j),
        (0.5, 0.5, 0.5, -11.882 - 7.839j),
        (0.46, 0.5, 0, -9.697 - 23.735j),
    ],
)
def test_known_mutual_impedances(length, lateral, axial, ohms):
    assert z_matrix([[0, 0, 0], [0, lateral, axial]], length=length)[1, 0] == pytest.approx(ohms, abs=1e-3)


@pytest.mark.parametrize(
    ("length", "radius", "ohms"), [(0.5, 1e-8, 73.079 + 42.515j), (0.46, 0.002, 57.650 - 22.676j)]
)
def test_known_self_impedances(length, radius, ohms):
    assert z_matrix([[0, 0, 0]], length=length, radius=radius)[0, 0] == pytest.approx(ohms, abs=1e-3)


@pytest.mark.parametrize("length", [0.05, 0.46, 0.8, 1.3, 2.5])
def test_mutual_impedance_equals_quadrature(length):
    side_by_side, collinear = [(0.1, 0), (40, 0)], [(0, length + 0.05), (0, 9), (1e-7, length + 0.3)]
    echelon = [(0.2, length / 2), (0.3, length), (0.7, -0.13), (3, 5)]
    for lateral, axial in side_by_side + collinear + echelon:
        closed = emf.mutual_impedance(np.array(lateral), np.array(axial), length)
        assert closed == pytest.approx(by_quadrature(lateral, axial, length), rel=1e-7)


@pytest.mark.parametrize("length", [0.01, 0.3, 0.75, 1.4])
def test_self_resistance_is_the_radiated_power(length):
    def pattern(angle):
        return (np.cos(K * length / 2 * np.cos(angle)) - np.cos(K * length / 2)) ** 2 / np.sin(angle)

    power = 376.730313668 / K * quad(pattern, 0, np.pi, epsabs=0)[0] / np.sin(K * length / 2) ** 2
    assert emf.impedance(np.zeros(1), np.zeros(1), length, 1e-4)[0].real == pytest.approx(power, rel=1e-7)


def test_any_arrangement_equals_its_pairs():
    scattered = np.random.default_rng(0).uniform(2, 5, (4, 3))
    positions = np.vstack([Face((3, 2), (1 / 3, 0.6)).positions(), scattered])
    z = z_matrix(positions, z0=75)
    for i, j in zip(*np.triu_indices(len(positions), 1), strict=True):
        dx, dy, dz = positions[i] - positions[j]
        assert [z[i, j], z[j, i]] == pytest.approx([by_quadrature(np.hypot(dx, dy), dz, 0.46)] * 2, rel=1e-8)


def test_each_distinct_offset_is_computed_once(monkeypatch):
    counts, original = [], emf.mutual_impedance
    monkeypatch.setattr(emf, "mutual_impedance", lambda *a: counts.append(a[0].size) or original(*a))
    z_matrix(Face((9, 7), (1 / 3, 0.7)).positions())
    assert max(counts) == 9 * 7


@pytest.mark.parametrize("pitch", [(0.5, 0.75), (0.1, 0.47), (0.01, 0.461)])
def test_dense_arrays_are_passive(pitch):
    network = dipole_network(Face((16, 6), pitch).positions(), frequency=1e9, frequencies=[0.6e9, 1e9, 1.5e9])
    assert np.linalg.norm(network.s, 2, axis=(1, 2)).max() < 1 + 1e-10


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"length": 1.0}, "whole number of wavelengths"),
        ({"length": 2.05}, "whole number of wavelengths"),
        ({"frequencies": ["28 GHz", "60 GHz"]}, "2.143 times the design frequency"),
        ({"frequencies": ["100 MHz"]}, "below 0.01"),
        ({"radius": 0.05}, "thin wire"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*a bare number is in wavelengths")
def test_dipoles_outside_the_method_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        z_matrix([[0, 0, 0]], **options)
