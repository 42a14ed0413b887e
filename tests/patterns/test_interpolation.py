"""Fields between the samples, against closed forms; and what the files do not cover."""

import numpy as np
import pytest

import rfsim

from far_fields import HZ, ShortDipoles, sphere, write_ffd, write_set
from support import assert_close

RNG = np.random.default_rng(0)
THETA = np.r_[RNG.uniform(0, 180, 300), 0, 0.01, 179.99, 180]
PHI = np.r_[RNG.uniform(-360, 360, 300), 12, 359.99, 360, -0.01]


def exact(antenna, theta=THETA, phi=PHI, hz=HZ):
    return np.moveaxis(antenna.fields(theta, phi, hz), -1, 1)


@pytest.mark.parametrize("centre", [(0, 0, 0), (0.2, -0.1, 0.05), (0.6, 0.5, -0.9)])
def test_a_port_far_from_the_origin_is_as_good_as_one_at_it(centre, tmp_path):
    """At 12 wavelengths the phase turns by more than a circle from one sample to the next."""
    antenna = ShortDipoles(4, centre=centre)
    patterns = rfsim.read_patterns(write_set(tmp_path, antenna.sampled(6)))
    assert_close(patterns.fields(THETA, PHI), exact(antenna), 2e-5)


def test_a_coarse_grid_is_warned_of_with_about_its_true_error(tmp_path):
    antenna = ShortDipoles(12, size=0.1)
    with pytest.warns(rfsim.InputWarning, match="too far apart to interpolate"):
        patterns = rfsim.read_patterns(write_set(tmp_path, antenna.sampled(20)))
    true = abs(patterns.fields(THETA, PHI) - exact(antenna)).max(axis=(1, 2)) / 10 ** (
        patterns.peak_gain_dbi[0] / 20
    )
    assert 0.3 < patterns.sampled[0].errors.max() / true.max() < 3


def test_between_frequencies_and_beyond_them(tmp_path):
    antenna = ShortDipoles(2, centre=(1.0, 0.5, 0))
    for port in range(2):
        write_ffd(
            tmp_path / f"{port}.ffd", {hz: antenna.sampled(6, hz)[port] for hz in (2.9e9, 3e9, 3.1e9, 3.2e9)}
        )
    patterns = rfsim.read_patterns(tmp_path / "*.ffd")
    with pytest.warns(rfsim.InputWarning, match="so it is interpolated$"):
        assert_close(patterns.fields(THETA, PHI, "3.04 GHz"), exact(antenna, hz=3.04e9), 1e-4)
    with pytest.raises(rfsim.InputError, match=r"covers 2\.9 GHz to 3\.2 GHz, which leaves out 3\.21 GHz"):
        patterns.fields(0, 0, "3.21 GHz")
    with pytest.raises(rfsim.InputError, match="holds 4 frequencies"):
        patterns.fields(0, 0)


def test_part_of_the_sphere(tmp_path):
    antenna = ShortDipoles(2)
    field = antenna.fields(*np.meshgrid(np.arange(20, 81, 5), np.arange(-60, 61, 5), indexing="ij"))[0]
    patterns = rfsim.read_patterns(write_ffd(tmp_path / "a.ffd", {HZ: field}, theta=(20, 80), phi=(-60, 60)))
    inside = np.array([20, 21, 79.5, 80, 50]), np.array([-60, 301, 59, 60, 358])
    assert_close(patterns.fields(*inside), exact(antenna, *inside)[:1], 1e-4)
    assert patterns.grid.solid_angles.sum() == pytest.approx(
        np.pi * 2 / 3 * -np.diff(np.cos(np.radians([20, 80])))[0]
    )
    for theta, phi in [(19.9, 0), (80.1, 0), (50, 60.1), (50, 180), (50, -60.1)]:
        with pytest.raises(
            rfsim.InputError, match="covers θ = 20° to 80° and φ = -60° to 60°, which leaves out"
        ):
            patterns.fields(theta, phi)


def test_nothing_is_interpolated_across_a_ground_plane(tmp_path):
    """A monopole's field is largest at the horizon, and zero just below it."""
    theta = np.meshgrid(*sphere(10), indexing="ij")[0]
    field = np.stack([np.sqrt(3) * np.sin(np.radians(theta)) * (theta <= 90), 0 * theta], axis=-1) + 0j
    patterns = rfsim.read_patterns(write_ffd(tmp_path / "a.ffd", {HZ: field}))
    assert patterns.fields([86, 93], 5)[0, 0] == pytest.approx(
        [np.sqrt(3) * np.sin(np.radians(86)), 0], abs=1e-5
    )
    assert patterns.directivity_dbi[0, 0] == pytest.approx(10 * np.log10(3), abs=1e-4)


@pytest.mark.parametrize("points", [(2.8e9, 3.2e9), (2.6e9, 2.8e9, 3.2e9, 3.4e9)])
def test_a_long_feed_is_followed_over_frequency_but_a_resonance_is_doubted(points, tmp_path):
    def read(factor):
        fields = {hz: ShortDipoles(1).sampled(10, HZ)[0] * factor(hz) for hz in points}
        return rfsim.read_patterns(write_ffd(tmp_path / "a.ffd", fields))

    with pytest.warns(rfsim.InputWarning, match="so it is interpolated"):
        found = read(lambda hz: np.exp(-6j * (hz - HZ) / 1e9)).fields(THETA, PHI, HZ)
    assert_close(found, exact(ShortDipoles(1)), 1e-3)
    with pytest.warns(rfsim.InputWarning, match="export more frequencies"):
        read(lambda hz: 1 / (1 + 1j * (hz - 2.9e9) / 1e8)).fields(0, 0, HZ)
