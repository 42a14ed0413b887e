"""Plain S-parameter cascades, from the feed onwards: the second check of the wave solvers."""

from collections.abc import Iterable

import numpy as np
import skrf

from rfsim.arrays import Complex


def by_connect(parts: Iterable[Complex], inputs: int) -> Complex:
    """Join each part's first ports to all but the first `inputs` ports so far, with scikit-rf."""
    frequency = skrf.Frequency.from_f([1.0], unit="Hz")
    networks = (skrf.Network(frequency=frequency, s=s[None]) for s in parts)
    total = next(networks)
    for network in networks:
        total = skrf.network.connect(total, inputs, network, 0, num=total.nports - inputs)
    return total.s[0]


def by_blocks(parts: Iterable[Complex], inputs: int) -> Complex:
    """The same by the Redheffer star product, which joins all of a face's ports in one solve."""
    remaining = iter(parts)
    a, n = next(remaining), inputs
    for b in remaining:
        k = len(a) - n
        # The waves that enter b, and those that come back, for a wave at each free port.
        inward = np.linalg.solve(
            np.eye(k) - a[n:, n:] @ b[:k, :k], np.hstack([a[n:, :n], a[n:, n:] @ b[:k, k:]])
        )
        near, far = (a[:n, n:] @ b[:k, :k]) @ inward, b[k:, :k] @ inward
        near += np.hstack([a[:n, :n], a[:n, n:] @ b[:k, k:]])
        far[:, n:] += b[k:, k:]
        a = np.vstack([near, far])
    return a
