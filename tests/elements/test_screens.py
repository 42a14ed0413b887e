import re
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad_vec
from scipy.special import erfc, hankel2

from rfsim.channels.dipoles import dipole_channels, dipole_network
from rfsim.elements.wires import emf, guide
from rfsim.elements.wires.screens import Screens
from rfsim.errors import InputError, InputWarning
from rfsim.geometry.face import Face

K = 2 * np.pi
ONE = Face((1, 1))


def feed(near=ONE, far=ONE, distance=1.0, **options):
    sources, probes = (Face(near.shape, near.pitch, distance),) * 2
    options = {"frequency": 28e9, "standoff": 0.15, **options}
    return dipole_channels([far], probes, sources=sources, **options)[0]


def kernel(standoff, distance, across, y, z, length=0.46):
    offset = np.array([[across * distance], [y], [z]], dtype=float)
    return Screens(standoff, distance).impedance(*offset, 1.0, length, 0.002)[0]


def by_modes(spacing, x1, x2, y, z, length):
    """The guide's modal series under adaptive quadrature, which shares nothing with the sum of images."""
    across = np.pi / spacing * np.arange(1, 2 * spacing + 9 * spacing / y + 2)
    kappa = -1j * np.sqrt(across**2 - K**2 + 0j)
    shapes = 2 / spacing * np.sin(across * x1) * np.sin(across * x2)
    half = length / 2

    def reaction(u):
        rho = np.hypot(y, z + u + np.array([[-half], [0], [half]]))
        field = hankel2(0, kappa * rho) @ shapes / 4j @ [1, -2 * np.cos(K * half), 1]
        return field * np.sin(K * (half - abs(u)))

    integral = quad_vec(reaction, -half, half, points=[0], epsrel=1e-10)[0]
    return 376.730313668j / np.sin(K * half) ** 2 * integral


def by_images(spacing, x1, x2, y, z, length, count=20_000):
    """Images under a smooth window, which shares nothing with the modal series."""
    n = np.arange(-count, count + 1)
    direct, mirrored = (
        emf.mutual_impedance(np.hypot(x + 2 * n * spacing, y), np.array(z), length)
        for x in (x1 - x2, x1 + x2)
    )
    return (direct - mirrored) @ erfc(12 * (abs(n) / count - 0.5)) / 2


def test_known_values():
    z = feed(Face((2, 2)), Face((2, 2))).z[0]
    known = [28.1236 - 3.4119j, -0.5677 - 14.2082j, -2.8286 - 3.8900j, -18.7617 + 12.5919j]
    assert_allclose(z[0, [0, 1, 2, 4]], known, atol=1e-4, rtol=0)


@pytest.mark.parametrize("across", [0, 1])
@pytest.mark.parametrize(
    ("standoff", "distance", "y", "z", "length"),
    [
        (0.15, 1.0, 0.05, 0.0, 0.46),
        (0.15, 1.0, 0.1, 0.5, 0.46),
        (0.15, 1.0, 0.5, 0.75, 0.46),
        (0.15, 1.0, 70.0, 100.0, 0.46),
        (0.2, 0.6 + 2e-6, 0.1, 0.2, 0.46),
        (0.2, 0.6 - 2e-6, 0.1, 0.2, 0.46),
        (0.2, 0.6 - 2e-6, 30.0, 0.2, 0.46),
        (0.02, 0.05, 0.03, 0.1, 0.46),
        (0.3, 20.1, 2.0, 1.5, 0.46),
        (0.25, 0.8, 0.2, 1.0, 1.4),
        (0.25, 0.8, 0.04, 0.0, 0.1),
    ],
)
def test_impedances_agree_with_the_modal_series(standoff, distance, across, y, z, length):
    wanted = by_modes(distance + 2 * standoff, standoff, standoff + across * distance, y, z, length)
    assert kernel(standoff, distance, across, y, z, length) == pytest.approx(wanted, rel=1e-7)


@pytest.mark.parametrize("across", [0, 1])
@pytest.mark.parametrize(
    ("distance", "y", "z"), [(1.0, 0, 0.47), (1.0, 0, 0.75), (1.0, 0.5, 0), (1.0, 31.5, 47.25), (0.71, 6, 3)]
)
def test_impedances_agree_with_a_long_sum_of_images(distance, across, y, z):
    wanted = by_images(distance + 0.3, 0.15, 0.15 + across * distance, y, z, 0.46)
    assert kernel(0.15, distance, across, y, z) == pytest.approx(wanted, rel=1e-7, abs=1e-9)


def test_a_sum_that_does_not_settle_is_refused(monkeypatch):
    monkeypatch.setattr(guide, "TOLERANCE_OHMS", 1e-30)
    with pytest.raises(InputError, match=r"feed: .* did not converge"):
        feed()


def test_unequal_faces_over_a_band_have_each_pairs_own_impedance():
    near, far = Face((2, 1), (0.4, 0.6)), Face((3, 2), (0.55, 0.7))
    z = feed(near, far, 0.9, frequencies=[28e9, 29.4e9], z0=75).z[1]
    places = 1.05 * np.vstack([near.positions(0.15), far.positions(1.05)])
    for i, j in zip(*np.triu_indices(8, 1), strict=True):
        wanted = by_images(1.26, places[i, 0], places[j, 0], *(places[i] - places[j])[1:], 0.483, 400)
        assert [z[i, j], z[j, i]] == pytest.approx([wanted] * 2, rel=1e-7)


def test_each_distinct_offset_is_computed_once(monkeypatch):
    counts, original = [], guide.Guide.impedance
    monkeypatch.setattr(guide.Guide, "impedance", lambda *a: counts.append(len(a[1])) or original(*a))
    face = Face((5, 3), (1 / 3, 0.7))
    dipole_channels([face], face, frequency=28e9, standoff=0.15)
    assert counts == [15, 15]


@pytest.mark.parametrize(
    ("pitch", "distance", "standoff"),
    [((0.5, 0.75), 1.0, 0.15), ((0.05, 0.47), 0.35, 0.2), ((0.3, 0.5), 3.1, 0.01)],
)
def test_channels_are_passive_and_reciprocal(pitch, distance, standoff):
    s = feed(Face((4, 2)), Face((8, 4), pitch), distance, standoff=standoff, frequencies=[27.8e9, 28.2e9]).s
    assert np.linalg.norm(s, 2, axis=(1, 2)).max() < 1 + 1e-9
    assert_allclose(s, s.transpose(0, 2, 1), atol=1e-12)


def test_below_the_first_cutoff_no_power_escapes():
    s = feed(Face((2, 2)), Face((3, 2)), 0.2, standoff=0.1).s[0]
    assert_allclose(s.conj().T @ s, np.eye(10), atol=1e-9)


def test_the_ideal_feed_has_one_screen_and_the_probes_have_two():
    face = Face((2, 2))
    first, last = dipole_channels([face], Face((3, 1)), frequency=28e9, standoff=0.15)
    mirrored = dipole_network(np.vstack([face.positions(), face.positions(-0.3)]), frequency=28e9).z[0]
    assert_allclose(first.z[0, 4:, 4:], mirrored[:4, :4] - mirrored[:4, 4:], atol=1e-9)
    assert_allclose(last.z[0, :, :4], feed(face, Face((3, 1))).z[0, :, :4], atol=1e-9)
    assert not last.s[:, :, 4:].any()


@pytest.mark.parametrize(
    ("distance", "standoff", "band", "kind", "cause"),
    [
        (1.0, 0.25, [1], InputError, "cut-off .* 28 GHz"),
        (0.2, 0.15, [1], InputError, "cut-off"),
        (0.95, 0.15, [1, 1.2], InputError, "cut-off .* 33.6 GHz"),
        (1.21, 0.15, [1], InputWarning, "within 0.02"),
        (1.15, 0.15, [0.98, 1, 1.03], InputWarning, "within 0.02"),
        (1.0, 0.15, [1, 1.2], InputWarning, "band crosses"),
        (0.01, 0.25, [1], InputWarning, "within 0.02"),
        (30.0, 0.15, [0.95, 1.05], InputWarning, "band crosses"),
        (1.0, 2.1, [0.9, 1.1], InputWarning, "band crosses .* and standoff ="),
        (1.0, 0.15, [0.6, 1.4], InputWarning, "narrow the band"),
    ],
)
def test_a_cutoff_is_reported_with_a_spacing_that_works(distance, standoff, band, kind, cause):
    options = {"distance": distance, "standoff": standoff, "frequencies": 28e9 * np.array(band)}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", ".* a bare number is in wavelengths")
        with pytest.raises(kind, match=cause) as caught:
            feed(**options)
        named = {key: float(value) for key, value in re.findall(r"(\w+) = ([\d.]+)", str(caught.value))}
        assert "distance" in named
        assert np.isfinite(feed(**options | named).s).all()


def test_every_distinct_gap_is_checked():
    layers = [ONE, ONE, Face((1, 1), distance=0.71), ONE]
    with pytest.warns(InputWarning) as caught:
        dipole_channels(layers, Face((1, 1), distance=1.19), frequency=28e9, standoff=0.15)
    assert [str(warning.message).split(":")[0] for warning in caught] == ["gap 2", "probes"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"standoff": 0}, "standoff"),
        ({"standoff": np.nan}, "standoff"),
        ({"standoff": "0.15"}, "standoff"),
        ({"standoff": 0.002}, "touch the screen"),
        ({"standoff": 0.003, "model": "hybrid"}, "NEC-2 needs 0.004"),
        ({"distance": 2000.0}, "limit"),
        ({"distance": 1e-4, "standoff": 1e-4, "radius": 1e-6}, "limit"),
        ({"model": "nec"}, '"hybrid" or "emf"'),
        ({"model": "rayleigh-sommerfeld"}, '"hybrid" or "emf"'),
    ],
)
@pytest.mark.filterwarnings("ignore:.*a bare number is in wavelengths")
def test_bad_screens_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        feed(**options)
