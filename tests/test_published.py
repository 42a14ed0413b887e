"""Two results from outside the paper, rebuilt from their formulas, as docs/evidence/paper.md reports."""

import numpy as np
import pytest

import rfsim
from rfsim import Face, loads

Z0 = 50.0
SURFACE = "3-10"


@pytest.fixture(scope="module")
def network():
    """A source, a probe, and a RIS of 4×2 dipoles only λ/4 apart."""
    positions = np.vstack([[3, -2, 0], [2, 3, 1], Face((4, 2), (0.25, 0.5)).positions()])
    return rfsim.dipole_network(positions, frequency="28 GHz")


def without_direct_path(network):
    blocked, z = network.copy(), network.z
    z[:, 0, 1] = z[:, 1, 0] = 0
    blocked.z = z
    return blocked


@pytest.fixture(scope="module", params=["direct path", "blocked"])
def link(request, network):
    """The direct path is the larger part of the bound, so it could hide a RIS that falls short."""
    return network if request.param == "direct path" else without_direct_path(network)


def nerini_bound(network):
    """The most |h| that a lossless, reciprocal load allows (Nerini, Li and Clerckx, arXiv:2411.04949)."""
    z = network.z[0]
    z_rt, z_ri, z_it, inverse = z[1, 0], z[1, 2:], z[2:, 0], np.linalg.inv(z[2:, 2:].real)
    radius = np.sqrt((z_ri @ inverse @ z_ri.conj()).real * (z_it @ inverse @ z_it.conj()).real) / 2
    return (abs(z_rt - z_ri @ inverse @ z_it / 2) + radius) / (2 * Z0)


def ris(network, load):
    return rfsim.Structure(network, sources=1, probes=2, loads=load, coupling="paper")


def shares_of_bound(network, load, starts):
    """|h| over the bound, for each tuned start."""
    model = ris(network, load)
    result = rfsim.optimize(model, rfsim.ReceivedPower(), starts=starts, seed=0, max_iterations=400)
    reached = np.array([abs(model.transfer(start.settings).item()) for start in result.starts])
    return reached / nerini_bound(network)


def test_the_surface_is_strongly_coupled(network):
    z = network.z[0, 2:, 2:]
    assert abs(z[0, 1]) > 0.5 * abs(z[0, 0])


def test_a_fully_connected_ris_reaches_the_bound(link):
    shares = shares_of_bound(link, loads.connected(SURFACE), starts=3)
    print(f"fully connected: 1 − |h|/bound = {1 - shares}")
    assert 0.999 <= shares.max() <= 1 + 1e-9


def test_no_load_exceeds_the_bound(link):
    model, rng = ris(link, loads.connected(SURFACE)), np.random.default_rng(0)
    largest = max(abs(model.transfer(row).item()) for row in rng.uniform(-np.pi, np.pi, (300, model.size)))
    assert largest <= nerini_bound(link)


def test_a_diagonal_ris_falls_short(link):
    shares = shares_of_bound(link, loads.diagonal(SURFACE), starts=10)
    print(f"diagonal: |h|/bound = {shares.max():.3f}")
    assert shares.max() < 0.99


def test_the_direction_finding_sim_reaches_120_db_within_30_iterations():
    """An and co-authors, IEEE JSAC 42(10), 2024. Their code has the layers' atom area in every channel."""
    pitch, gap = 4 / 9, 12 / 9
    ends = Face((4, 4), (0.5, 0.5), gap)
    channels = rfsim.dipole_channels(
        [Face((15, 15), (pitch, pitch), gap)] * 9,
        probes=ends,
        sources=ends,
        frequency="60 GHz",
        model="rayleigh-sommerfeld",
        area=pitch**2,
    )
    stack, theta = rfsim.Stack(channels, inputs=16), rfsim.dft((4, 4))
    result = rfsim.optimize(stack, theta, tolerance=1e-12, max_iterations=30, starts=2, seed=0)
    for start in result.starts:
        print(f"{10 * np.log10(start.error):.1f} dB in {start.iterations} iterations")
        assert start.iterations <= 30
        # The error again, from the plain product that their model is.
        h = channels[0].s[0, 16:, :16]
        for channel, phases in zip(channels[1:], start.settings.reshape(9, 225), strict=True):
            h = channel.s[0, 225:, :225] @ (np.exp(1j * phases)[:, None] * h)
        miss = np.vdot(h, theta) / np.vdot(h, h) * h - theta
        assert 20 * np.log10(np.linalg.norm(miss) / np.linalg.norm(theta)) <= -120
