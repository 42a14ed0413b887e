"""Each formula that the paper misprints: as printed it misses the dense solve, and corrected it holds."""

from functools import reduce

import numpy as np
import pytest
from numpy.linalg import inv

from rfsim import paper
from rfsim.geometry.face import Face
from rfsim.geometry.plane_wave import plane_wave
from rfsim.paper.blocks import Blocks


@pytest.mark.parametrize("layers", [1, 2, 3, 4])
def test_the_ideal_factor_has_the_wrong_sign_for_even_q(case, miss, layers):
    stack = case((3,) * layers, "ideal", "shifter")
    blocks, z0 = Blocks(stack.system()), stack.system().z0
    shifts = [np.diag(np.exp(1j * eta)) for eta in stack.settings.reshape(layers, 3)]
    product = reduce(lambda h, q: shifts[q] @ blocks.w(q, 2, 1) @ h, range(1, layers), shifts[0])
    dense = stack.t(2 * layers, 1)
    assert miss(-((1 / (2 * z0)) ** layers) * product, dense) < 1e-12
    assert miss((-1 / (2 * z0)) ** layers * product, dense) == pytest.approx(
        0 if layers % 2 else 2, abs=1e-12
    )


def test_appendix_a_multiplies_the_first_block_not_the_one_before(case, miss):
    stack = case((3, 3))
    blocks = Blocks(stack.system())
    w, x = blocks.w, blocks.x
    m2 = -(w(0, 2, 2) + x(1, 1, 1)) @ inv(x(1, 2, 1))
    m3 = -(x(1, 1, 2) + m2 @ (w(1, 1, 1) + x(1, 2, 2))) @ inv(w(1, 2, 1))
    assert miss(stack.t(4, 1) @ m3, stack.t(4, 3)) < 1e-12
    assert miss(stack.t(4, 2) @ m3, stack.t(4, 3)) > 0.5


def test_zeta_takes_the_face_after_the_layer(case, miss):
    stack = case((3, 3), "unilateral")
    blocks = Blocks(stack.system())
    w, x = blocks.w, blocks.x

    def zeta(inner):
        return inv(x(1, 1, 1) + w(0, 2, 2) - x(1, 1, 2) @ inv(x(1, 2, 2) + inner) @ x(1, 2, 1))

    assert miss(zeta(w(1, 1, 1)), stack.t(1, 1)) < 1e-12
    assert miss(zeta(w(0, 2, 2)), stack.t(1, 1)) > 0.05


def test_omega_has_one_index(case, miss):
    stack = case((3, 3, 3), "unilateral")
    blocks = Blocks(stack.system())
    w, x = blocks.w, blocks.x

    def omega(p, q):
        return inv(x(q, 2, 2) + w(p, 1, 1) - x(p, 2, 1) @ inv(x(p, 1, 1) + w(p - 1, 2, 2)) @ x(p, 1, 2))

    # The recursion's step q uses Ω with p = q − 1.
    before = -stack.t(6, 5) @ w(2, 2, 1)
    assert miss(before @ omega(2, 2), stack.t(6, 4)) < 1e-12
    assert miss(before @ omega(2, 3), stack.t(6, 4)) > 0.05


def test_back_propagation_lacks_a_factor_2_and_takes_the_wrong_gap(case, miss):
    stack = case((3, 3, 3), "ideal", "shifter")  # Q is odd, so that the factor's sign plays no part.
    system = stack.system()
    blocks, scale = Blocks(system), -1 / (2 * system.z0)
    a, shifts = system.z_re[:, -3:], dict(enumerate(np.exp(1j * stack.settings).reshape(3, 3, 1), start=1))
    gaps = {1: blocks.w(1, 2, 1), 2: blocks.w(2, 2, 1), 3: np.eye(3)}  # The paper sets W21^(Q) = I.

    def gradient(lag):
        outputs = {1: scale * shifts[1] * system.z_et[:3]}
        for q in (2, 3):
            outputs[q] = scale * shifts[q] * (gaps[q - lag] @ outputs[q - 1])
        adjoints = {3: a.conj().T @ (a @ outputs[3] - stack.wanted)}
        for q in (3, 2):
            adjoints[q - 1] = scale * (shifts[q] * gaps[q - lag]).conj().T @ adjoints[q]
        return np.concatenate([((1j * outputs[q]).conj() * adjoints[q]).real.sum(axis=1) for q in (1, 2, 3)])

    differences = stack.differences(stack.error)
    assert miss(2 * gradient(lag=1), differences) < 1e-7
    assert miss(gradient(lag=1), differences) == pytest.approx(0.5)
    assert miss(2 * gradient(lag=0), differences) > 0.5


def test_algorithms_2_and_3_cannot_take_h_from_r_q(case, miss):
    stack = case((3, 3))
    system = stack.system()
    a, b, strips = system.z_re[:, -3:], system.z_et[:3], paper.block_elimination(system)
    assert (a @ strips.r(1)).shape[1] == 2 * len(b)  # J_0q·b does not even have the right sizes.
    assert miss(a @ strips.r(1)[:, :3] @ b, stack.h(stack.settings)) < 1e-12
    assert miss(a @ strips.r(2)[:, :3] @ b, stack.h(stack.settings)) > 0.5


def test_the_element_index_steps_by_the_row_length():
    ly, lz = 4, 2
    my, mz = np.tile(np.arange(ly), lz), np.repeat(np.arange(lz), ly)
    assert len(set(mz * lz + my)) == 6  # As printed, 8 elements share 6 numbers.

    m = mz * ly + my
    theta = np.zeros((8, 8), complex)
    theta[np.ix_(m, m)] = np.exp(-2j * np.pi * (np.outer(my, my) / ly + np.outer(mz, mz) / lz))
    field = np.random.default_rng(0).normal(size=(lz, ly))
    np.testing.assert_allclose(theta @ field.ravel(), np.fft.fft2(field).ravel(), atol=1e-12)


def test_theta_is_the_azimuth_only_at_zero_elevation(miss):
    face, azimuth, elevation = Face((4, 2)), 0.6, 0.7
    places = face.positions() - face.positions()[0]
    direction = [*np.cos(elevation) * np.array([np.cos(azimuth), np.sin(azimuth)]), np.sin(elevation)]
    wave = np.exp(-2j * np.pi * places @ direction)
    assert miss(plane_wave(face, azimuth, elevation)[:, 0], wave) > 0.5
    theta = np.arcsin(np.sin(azimuth) * np.cos(elevation))
    assert miss(plane_wave(face, theta, elevation)[:, 0], wave) < 1e-12
