from pathlib import Path

import numpy as np
import pytest
import skrf

from rfsim.channels.dipoles import dipole_channels, dipole_network
from rfsim.geometry.face import Face

pytest.importorskip("PyNEC", reason='the NEC-2 model needs PyNEC: pip install ".[nec]"')

TOUCHSTONE = Path(__file__).parents[2] / "touchstone"


def z_matrix(positions, **options):
    return dipole_network(positions, **{"frequency": "28 GHz", "model": "nec", **options}).z[0]


def test_the_ends_agree_with_the_files_from_nec2c_away_from_the_design_frequency():
    feed, probes = dipole_channels(
        [Face((16, 4))], Face((4, 2)), sources=Face((4, 2)), frequency=28e9, frequencies=[28.2e9], model="nec"
    )
    for network, name, split in ((feed, "feed.s72p", 8), (probes, "probes.s72p", 64)):
        stored = skrf.Network()
        stored.read_touchstone(TOUCHSTONE / name)
        for block in (np.s_[:, :], np.s_[split:, :split]):
            reference = stored.s[2][block]
            assert np.linalg.norm(network.s[0][block] - reference) < 1e-3 * np.linalg.norm(reference)


def test_one_dipole_has_the_impedance_that_nec2c_gives(capfd):
    assert z_matrix([[0, 0, 0]])[0, 0] == pytest.approx(67.37 - 15.60j, abs=0.02)
    assert capfd.readouterr() == ("", "")


def test_short_segments_stay_close_to_long_ones():
    assert z_matrix([[0, 0, 0]], segments=61)[0, 0] == pytest.approx(67.37 - 15.60j, abs=1.5)


def test_a_distant_dipole_keeps_its_phase():
    near, far = (z_matrix([[0, 0, 0], [distance, 0, 0]])[1, 0] * distance for distance in (1e3, 1e5))
    assert far == pytest.approx(near, rel=1e-3)


def test_a_sweep_has_no_step_where_dipoles_are_one_wavelength_apart():
    points = 28e9 * (1 + 1e-6 * np.array([-3, -1, 1, 3]))
    s21 = dipole_network([[0, 0, 0], [1, 0, 0]], frequency=28e9, frequencies=points, model="nec").s[:, 1, 0]
    assert np.diff(s21) == pytest.approx([s21[1] - s21[0]] * 3, rel=0.01)


def test_thin_half_wave_dipoles_approach_induced_emf():
    def difference(radius):
        positions, options = [[0, 0, 0], [0.5, 0.2, 0.3], [0, 0, 0.8]], {"length": 0.5, "radius": radius}
        z = z_matrix(positions, segments=31, **options)
        return abs(z / z_matrix(positions, model="emf", **options) - 1).max()

    # The current becomes sinusoidal only as 1 / ln(length / radius).
    assert difference(1e-9) < difference(1e-6) < difference(1e-3)
    assert difference(1e-9) < 0.05


def test_one_way_ends_have_exact_zeros():
    feed, probes = dipole_channels([Face((2, 2))], Face((3, 1)), frequency="28 GHz", model="nec")
    assert not feed.s[:, :4].any()
    assert not probes.s[:, :, 4:].any()
    both = z_matrix(np.vstack([Face((2, 2)).positions(), Face((3, 1)).positions(1)]))
    np.testing.assert_allclose(probes.z[0, :, :4], both[:, :4], atol=1e-9)
