import numpy as np
import pytest

from rfsim.errors import InputError
from rfsim.geometry.face import Face
from rfsim.geometry.plane_wave import plane_wave


def test_a_face_is_centred_and_y_runs_fastest():
    face = Face([3, 2], [0.4, 1])
    assert face == Face((3, 2), (0.4, 1.0))
    assert face.size == 6
    np.testing.assert_allclose(face.positions(), [[0, y, z] for z in (-0.5, 0.5) for y in (-0.4, 0, 0.4)])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((4,), "two numbers"),
        (("42",), "two numbers"),
        (((4, 2, 1),), "two numbers"),
        (((4, 0),), "shape"),
        (((4, 2.5),), "shape"),
        (((10_000, 10_000),), "limit"),
        (((4, 2), 0.5), "pitch"),
        (((4, 2), (0.5, -1)), "pitch"),
        (((4, 2), (0.5, np.nan)), "pitch"),
        (((4, 2), (0.5, 0.75), 0), "distance"),
        (((4, 2), (0.5, 0.75), 1e300), "distance"),
    ],
)
def test_bad_faces_are_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        Face(*arguments)


def test_a_plane_wave_on_a_dft_bin_excites_only_that_bin():
    # The phase falls by 1/4 of a turn along y and 1/3 along z: bins −1 and −1.
    wave = plane_wave(Face((4, 3)), np.arcsin(1 / 4 / 0.5), np.arcsin(1 / 3 / 0.75))
    expected = np.zeros((3, 4))
    expected[-1, -1] = 12
    np.testing.assert_allclose(np.fft.fft2(wave.reshape(3, 4)), expected, atol=1e-12)


def test_angles_broadcast_and_flatten():
    face, theta, phi = Face((3, 2)), np.array([0.1, 0.2, 0.3]), np.array([[-0.4], [0.5]])
    singles = [plane_wave(face, t, p) for p in phi[:, 0] for t in theta]
    np.testing.assert_allclose(plane_wave(face, theta, phi), np.hstack(singles))


@pytest.mark.parametrize(
    ("theta", "phi", "cause"),
    [(30, 0, "radians"), ([0, 1], [0, 1, 1], "broadcast"), (0, np.nan, "phi"), (1j, 0, "real")],
)
def test_bad_angles_are_refused(theta, phi, cause):
    with pytest.raises(InputError, match=cause):
        plane_wave(Face((2, 2)), theta, phi)
