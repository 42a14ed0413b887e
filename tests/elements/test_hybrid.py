import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

import rfsim
from rfsim import Face, InputWarning, dipole_channels, dipole_network
from rfsim.elements.wires.hybrid import HYBRID_FIT

from support import DATA

pytest.importorskip("PyNEC", reason='the hybrid model needs PyNEC: pip install ".[nec]"')

ENDS = Face((4, 2))
HYBRID = {"frequency": 28e9, "model": "hybrid"}
FREE = [DATA / name for name in ("feed.s72p", "gap.s128p", "probes.s72p")]
SCREENED = [DATA / "screened" / name for name in ("feed.s56p", "gap.s96p", "probes.s56p")]


def difference(s, reference):
    return np.linalg.norm(s - reference, axis=(1, 2)) / np.linalg.norm(reference, axis=(1, 2))


def reported(network):
    (line,) = [line for line in network.comments.splitlines() if line.startswith(HYBRID_FIT)]
    return float(re.search(r"([\d.]+) %", line)[1]) / 100


@pytest.mark.parametrize(
    ("files", "face", "standoff", "limit"),
    [(FREE, Face((16, 4)), None, 0.01), (SCREENED, Face((12, 4)), 0.15, 0.05)],
)
def test_transmission_agrees_with_the_full_wave_files(files, face, standoff, limit):
    stored = [rfsim.read_touchstone(path) for path in files]
    made = dipole_channels(
        [face] * 2, ENDS, sources=ENDS, frequencies=stored[0].f, standoff=standoff, **HYBRID
    )
    for network, reference, n in zip(made, stored, (8, face.size, face.size), strict=True):
        assert difference(network.s[:, n:, :n], reference.s[:, n:, :n]).max() < limit
        assert 0 < reported(network) < 0.02
        assert np.linalg.norm(network.s, 2, axis=(1, 2)).max() < 1 + 1e-9
        assert_allclose(network.s, network.s.transpose(0, 2, 1), atol=1e-12)


def test_a_design_tuned_on_it_works_on_the_full_wave_files():
    theta = rfsim.dft([4, 2])
    tuned = rfsim.optimize(
        rfsim.Stack(dipole_channels([Face((16, 4))] * 3, ENDS, sources=ENDS, **HYBRID), 8), theta
    )
    feed, gap, probes = map(rfsim.read_touchstone, FREE)
    assert (
        rfsim.evaluate(rfsim.Stack([feed, gap, gap, probes], 8).at(28e9), theta, tuned.settings).error < 1e-3
    )


def test_any_arrangement_of_other_dipoles_follows_nec_over_a_band():
    positions = Face((5, 3), (0.6, 0.9)).positions() + np.random.default_rng(0).uniform(-0.1, 0.1, (15, 3))
    options = {"frequencies": [25e9, 30e9], "length": 0.5, "radius": 0.001, "segments": 15, "z0": 75}
    fitted, full = (dipole_network(positions, frequency=28e9, model=m, **options) for m in ("hybrid", "nec"))
    between = 1 - np.eye(15)
    worst = difference(fitted.s * between, full.s * between).max()
    assert worst < 0.02
    assert reported(fitted) == pytest.approx(worst, abs=6e-4)


@pytest.mark.parametrize("count", [1, 3])
def test_impedances_do_not_depend_on_the_reference(count):
    low, high = (dipole_network(Face((count, 1)).positions(), z0=z0, **HYBRID) for z0 in (50, 120))
    assert_allclose(low.z, high.z, rtol=1e-10)
    assert (high.z0 == 120).all()


def test_one_way_ends_are_blocks_of_the_two_way_impedances():
    face, probes = Face((2, 2)), Face((3, 1))
    feed, last = dipole_channels([face], probes, **HYBRID)
    both = dipole_network(np.vstack([face.positions(), probes.positions(1)]), **HYBRID)
    assert_allclose(last.z[0, :, :4], both.z[0, :, :4], atol=1e-9)
    assert_allclose(feed.z[0, 4:, 4:], dipole_network(face.positions(), **HYBRID).z[0], atol=1e-9)


@pytest.mark.parametrize(
    ("pitch", "options"),
    [
        ((0.05, 0.75), {}),
        ((0.5, 0.47), {}),
        ((0.5, 0.47), {"standoff": 0.15}),
        ((0.5, 1.1), {"length": 0.8}),
        ((0.5, 0.75), {"standoff": 0.01}),
    ],
)
def test_a_poor_fit_is_reported_and_stays_passive(pitch, options):
    face = Face((4, 3), pitch)
    with pytest.warns(InputWarning, match="hybrid model differs from NEC-2"):
        feed, _ = dipole_channels([face], face, sources=face, **HYBRID, **options)
    assert reported(feed) > 0.02
    assert np.linalg.norm(feed.s[0], 2) < 1 + 1e-9


def test_one_close_pair_among_many_is_found():
    positions = Face((10, 6)).positions()
    with pytest.warns(InputWarning, match="closest dipoles"):
        dipole_network(np.vstack([positions, positions[-1] + [0, 0, 0.465]]), **HYBRID)
