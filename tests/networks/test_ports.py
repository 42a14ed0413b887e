"""Port picking, and terminations against scikit-rf's `connect`."""

import numpy as np
import pytest
import skrf
from numpy.testing import assert_allclose

from rfsim.errors import InputError
from rfsim.networks.ports import pick_ports, subnetwork


@pytest.fixture
def network(lossy):
    network = lossy(6, z0=[50, 75, 30, 50, 60, 90])
    network.port_names = ["A[1,1]x", "A[1,2]x", "A[2,1]x", "1:1", "2", "feed"]
    return network


@pytest.mark.parametrize(
    ("spec", "ports"),
    [
        (2, [1]),
        ("1-3", [0, 1, 2]),
        ("6-1 by 2", [5, 3, 1]),
        ("A[1,2]x, 1:1, 6-5", [1, 3, 5, 4]),
        (["FEED", "A[1,*]x", np.int64(4)], [5, 0, 1, 3]),
        (range(1, 3), [0, 1]),
    ],
)
def test_picking(spec, ports, network):
    assert pick_ports(network, spec) == ports


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        (0, "numbered 1 to 6"),
        ("1-999999999", "no port 999999999"),
        (["1-3", "A[1,1]x"], "port 1 is picked more than once"),
        ("fed", "did you mean 'feed'"),
        ("2", "ambiguous"),
        ([], "no ports"),
        (1.5, "a port is a number"),
    ],
)
def test_bad_picks(spec, cause, network):
    with pytest.raises(InputError, match=cause):
        pick_ports(network, spec)


@pytest.mark.parametrize(("termination", "reflection"), [(50, 0), ("Open", 1), ("short", -1), (50j, 1j)])
def test_termination(termination, reflection, network):
    result = subnetwork(network, [2, 0, 1, 3], termination)
    assert result.port_names == ["A[2,1]x", "A[1,1]x", "A[1,2]x", "1:1"]
    network.renormalize(50)
    load = skrf.Network(frequency=network.frequency, s=np.full(4, reflection), z0=50)
    for port in (5, 4):
        network = skrf.network.connect(network, port, load, 0)
    assert_allclose(result.s, network.s[:, [[2], [0], [1], [3]], [2, 0, 1, 3]], atol=1e-12)


@pytest.mark.parametrize("termination", ["shorted", -50, np.nan, None])
def test_bad_termination(termination, network):
    with pytest.raises(InputError, match="termination must be"):
        subnetwork(network, [0], termination)
