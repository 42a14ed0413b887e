"""Stacks whose channels reflect nothing, against one dense solve of all their ports."""

from itertools import pairwise

import numpy as np
import pytest

from rfsim.solvers import bounces, waves
from rfsim.solvers.blocks import Sides
from rfsim.solvers.dense import DenseSolution

from support import assert_close, noise

SIZES = (2, 5, 7, 6, 3)


def stack(reflection, seed=0):
    """Channels, cells, and their solution. Nothing is reciprocal."""
    rng = np.random.default_rng(seed)
    channels = []
    for near, far in pairwise(SIZES):
        s12, s21 = (m / np.linalg.norm(m, 2) for m in (noise(rng, near, far), noise(rng, far, near)))
        channels.append(Sides(np.zeros((near, near), complex), s12, s21, np.zeros((far, far), complex)))
    channels[0] = channels[0]._replace(s11=noise(rng, 2, 2))
    sizes = np.array([[reflection, 0.7], [0.8, reflection]])
    cells = [sizes * np.exp(7j * rng.random((count, 2, 2))) for count in SIZES[1:-1]]
    # The ends come first, and then each cell's two ports.
    starts = 5 + 2 * np.cumsum([0, *SIZES[1:-1]])
    layers = [np.arange(first, stop) for first, stop in pairwise(starts)]
    faces = [np.arange(2), *(layer[side::2] for layer in layers for side in (0, 1)), np.arange(2, 5)]
    whole = np.zeros((starts[-1],) * 2, complex)
    for number, channel in enumerate(channels):
        ports = np.concatenate(faces[2 * number : 2 * number + 2])
        whole[np.ix_(ports, ports)] = channel.whole()
    return channels, cells, DenseSolution(Sides.of(whole, 5), 2, cells)


def assert_same(found, expected, tolerance, parts=("incident", "response")):
    assert_close(found.transfer, expected.transfer, tolerance)
    assert_close(found.reflection, expected.reflection, tolerance)
    for part in parts:
        assert_close(*(np.concatenate(getattr(one, part)()) for one in (found, expected)), tolerance)


def test_the_recursion_crosses_matched_channels():
    channels, cells, expected = stack(0.5)
    found = waves.WaveSolution([waves.prepared(channel, "") for channel in channels], cells)
    assert_same(found, expected, 1e-12, ("incident", "response", "echo"))
    assert_close(found.whole(), expected.whole(), 1e-12)


def test_bounces_settle_without_the_exact_solver():
    channels, cells, expected = stack(0.5)
    found = bounces.BouncedSolution(channels, cells, lambda: pytest.fail("the waves did not settle"))
    assert_same(found, expected, bounces.TOLERANCE)


def test_bounces_that_grow_give_way_to_the_exact_solver():
    channels, cells, expected = stack(5.0)
    assert_same(bounces.BouncedSolution(channels, cells, lambda: expected), expected, 1e-12)
