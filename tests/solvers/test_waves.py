import numpy as np
import pytest

from rfsim.solvers import waves
from rfsim.solvers.blocks import Sides
from rfsim.solvers.cascade import by_blocks

from support import assert_close, noise, shifter_layer


@pytest.mark.parametrize("least", [0.3, 3e-3, 1e-5, 1e-12, 0])
def test_folding_never_costs_digits(least):
    rng = np.random.default_rng(0)
    channels = [noise(rng, n, n) / 12 for n in (7, 10, 8)]
    for s, near in zip(channels, (2, 5), strict=False):
        u, values, v = np.linalg.svd(s[near:, near:])
        s[near:, near:] = (u * np.append(values[:-1], least)) @ v
    links = [waves.prepared(Sides.of(s, near), "") for s, near in zip(channels, (2, 5, 5), strict=True)]
    assert least > 1e-3 or not isinstance(links[0], waves.FoldedLink)
    phases = rng.uniform(0, 7, (2, 5))
    cells = [np.exp(1j * own)[:, None, None] * np.array([[0, 1], [1, 0]]) for own in phases]
    parts = [channels[0], shifter_layer(phases[0]), channels[1], shifter_layer(phases[1]), channels[2]]
    assert_close(waves.WaveSolution(links, cells).whole(), by_blocks(parts, 2), 1e-12)
