"""Plain S-parameter cascades, from the feed onwards: the second check of the wave solvers."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import skrf
from scipy import sparse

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
        # A layer is almost all zeros, which sparse products skip.
        held: Any = sparse.csr_array if np.count_nonzero(b) < b.size / 50 else np.asarray
        b11, b12, b21 = held(b[:k, :k]), held(b[:k, k:]), held(b[k:, :k])
        # The waves that enter b, for a wave at each free port.
        inward = np.hstack([a[n:, :n], a[n:, n:] @ b12])
        if b[:k, :k].any():
            inward = np.linalg.solve(np.eye(k) - a[n:, n:] @ b11, inward)
        near = np.hstack([a[:n, :n], a[:n, n:] @ b12]) + (a[:n, n:] @ b11) @ inward
        far = b21 @ inward
        far[:, n:] += b[k:, k:]
        a = np.vstack([near, far])
    return a
