"""Grids and interpolation, against functions known between their points."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from rfsim.errors import InputError, InputWarning
from rfsim.networks.align import locate, resample, shared_grid


def test_grids_that_differ_by_rounding_are_one():
    grid = np.linspace(0, 3e9, 4)
    assert (shared_grid([grid, grid * (1 + 1e-12)], "ab") == grid).all()
    assert [locate(grid, hz) for hz in (0, 2e9 + 0.1, 2.5e9, 4e9)] == [0, 2, None, None]


def test_the_union_within_the_shared_band():
    with pytest.warns(InputWarning, match="feed.*gap.*interpolating") as caught:
        grid = shared_grid([np.array([1.0, 2, 3, 4]), np.array([1.5, 3, 5])], ["feed", "gap"])
    assert grid.tolist() == [1.5, 2, 3, 4] and len(caught) == 1


def test_never_beyond_the_band():
    with pytest.raises(InputError, match=r"feed: 1 Hz to 2 Hz.*gap: 3 Hz"):
        shared_grid([np.array([1.0, 2]), np.array([3.0])], ["feed", "gap"])
    with pytest.raises(InputError, match=r"gap covers.*extrapolate"):
        resample([1, 2], [1, 1], [2.001], "gap")


def test_a_delay_keeps_its_magnitude_on_an_uneven_grid():
    def line(f):
        return np.exp(-1j * f[:, None, None] * [[0.9, 0.1], [-0.5, 0]]) * [[1, 0.5], [0.1, 0]]

    grid, fine = np.array([1, 2, 3.2, 4, 5, 6.1]), np.linspace(1, 6.1, 50)
    assert_allclose(resample(grid, line(grid), fine, "line"), line(fine), atol=1e-6)
    assert (resample(grid, line(grid), grid[::2], "line") == line(grid)[::2]).all()


@pytest.mark.parametrize("shape", [lambda f: 1j * f / (1 + 1j * f), np.tanh], ids=["notch", "real"])
def test_a_null_is_passed_through(shape):
    grid, fine = np.linspace(-2, 2, 24), np.linspace(-2, 2, 101)
    assert_allclose(resample(grid + 9, shape(grid), fine + 9, "notch"), shape(fine), atol=2e-3)


@pytest.mark.parametrize("values", [np.exp(2.5j * np.arange(4)), [0, 0, 1j, 0], [1, 1j]])
def test_coarse_points_are_announced(values):
    with pytest.warns(InputWarning, match="gap: its points are too coarse"):
        resample(np.arange(len(values)), values, [0.5, len(values) - 1.5], "gap")
