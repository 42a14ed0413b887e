"""Seeded lossy, non-reciprocal networks, and a rule that a warning nobody expects is a failure."""

import warnings

import numpy as np
import pytest
import skrf

from rfsim.errors import InputWarning


@pytest.fixture(autouse=True)
def unexpected_warnings_fail():
    with warnings.catch_warnings():
        warnings.simplefilter("error", InputWarning)
        warnings.simplefilter("error", RuntimeWarning)
        yield


@pytest.fixture
def lossy():
    """Makes Networks, by scikit-rf alone, whose largest singular value is 0.8 at each point."""

    def make(ports, points=4, z0=50.0, seed=0, s_def="power"):
        s = np.random.default_rng(seed).normal(size=(points, ports, 2 * ports)).view(complex)
        s *= 0.8 / np.linalg.norm(s, 2, axis=(1, 2), keepdims=True)
        frequency = skrf.Frequency.from_f(1e9 * np.arange(1, points + 1), unit="Hz")
        return skrf.Network(frequency=frequency, s=s, z0=np.broadcast_to(z0, (points, ports)), s_def=s_def)

    return make
