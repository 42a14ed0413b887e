"""The half-cost path for reciprocal data, against the general one and the other solvers."""

import numpy as np
import pytest

import rfsim
from rfsim.networks.convert import make_network
from rfsim.solvers import waves
from rfsim.solvers.linalg import SingularLoop, SymmetricLoop


def symmetric(rng, order):
    m = rng.normal(size=(order, 2 * order)).view(complex)
    return m + m.T


@pytest.mark.parametrize("order", [2, 3, 40, 150])
@pytest.mark.parametrize("diagonal", [0, 1, 100])
def test_halves_make_the_inverse_under_any_pivoting(order, diagonal):
    m = symmetric(np.random.default_rng(order), order)
    m[np.diag_indices(order)] *= diagonal
    loop, unit = SymmetricLoop(m.copy(), "here"), np.eye(order, dtype=complex)
    assert np.allclose(m @ loop.other_half(loop.half(unit)), unit, rtol=0, atol=1e-11)


@pytest.mark.parametrize("m", [np.ones((3, 3)), np.zeros((2, 2)), 1e-13 * (1 - np.eye(2))])
def test_a_singular_loop_is_refused(m):
    with pytest.raises(SingularLoop):
        SymmetricLoop(m.astype(complex), "here")


@pytest.mark.parametrize("cell", [rfsim.Shifter(), rfsim.Shifter(loss_db=1, return_loss_db=10)])
@pytest.mark.parametrize("skewed", [None, 0, 1, 2, 3])
def test_agrees_with_the_general_path(monkeypatch, cell, skewed):
    rng = np.random.default_rng(0)
    parts = [symmetric(rng, ports) for ports in (9, 14, 13, 9)]
    if skewed is not None:
        parts[skewed] += 1e-6 * rng.normal(size=parts[skewed].shape)
    channels = [make_network([1e9], 0.95 * s[None] / np.linalg.norm(s, 2)) for s in parts]
    stack = rfsim.Stack(channels, 3, cells=cell)
    settings, theta = rng.uniform(0, 6, stack.size), rng.normal(size=(4, 3))
    _, general = rfsim.residual_and_jacobian(stack, theta, settings)
    monkeypatch.setattr(waves, "SYMMETRIC_FROM", 1)
    assert np.allclose(rfsim.residual_and_jacobian(stack, theta, settings)[1], general, rtol=0, atol=1e-12)
    assert rfsim.crosscheck(stack, settings).difference < 1e-12
