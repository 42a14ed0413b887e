"""The paper's impedance system, (Z_EE + Z_E)·i = v, as an independent check of the wave solvers.

The unknowns are the currents into every port of every channel; impedances are in units of Z0.
Sources and probes are kept as ports behind Z0, so the result is the whole S matrix and none of
the paper's assumptions about the two ends is made.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack, solve, solve_triangular

from rfsim.arrays import Complex, Indices

# A Z matrix with entries beyond this many Z0 would cost the check its last digits.
LARGEST_Z = 1e3


class _Ports:
    """Port voltages v = V·u and currents i = C·u of a fixed network.

    Normally u is the current and V the Z matrix. Where there is none, as in a plain line, u is the
    incident wave.
    """

    def __init__(self, s: Complex) -> None:
        unit = np.eye(len(s))
        *_, z, singular = lapack.zgesv(unit - s, unit + s)
        exists = not singular and np.abs(z).max() < LARGEST_Z
        self.v = np.ascontiguousarray(z) if exists else unit + s
        self.c = sparse.eye_array(len(s), format="csr") if exists else unit - s

    def rows(self, ports: slice, on_v: sparse.sparray, on_i: sparse.sparray) -> Complex:
        """on_v·v + on_i·i over `ports`, as coefficients of u."""
        return on_v @ self.v[ports] + on_i @ self.c[ports]

    def ends(self, ports: slice, sign: int) -> Complex:
        """(v ± i)/2: the waves that enter (+) or leave (−) at `ports`."""
        return np.asarray(self.v[ports] + sign * self.c[ports], complex) / 2


def _load_rows(cells: Complex, ports: Indices, size: int) -> tuple[sparse.sparray, sparse.sparray]:
    """A and B of A·v + B·i = 0 for cells on `ports`: I and Z_E, or I − S and I + S where Z_E fails."""
    unit = np.eye(cells.shape[1])
    on_v, on_i = unit - cells, unit + cells
    exists = np.linalg.svd(on_v, compute_uv=False)[:, -1] > 2 / LARGEST_Z
    on_i[exists] = np.linalg.solve(on_v[exists], on_i[exists])
    on_v[exists] = unit
    rows, columns = (index.ravel() for index in np.broadcast_arrays(ports[:, :, None], ports[:, None, :]))
    a, b = (sparse.csc_array((m.ravel(), (rows, columns)), shape=(size, size)) for m in (on_v, on_i))
    return a, b


def solve_banded(
    channels: Sequence[Complex], inputs: int, layers: Sequence[tuple[Complex, Indices]]
) -> Complex:
    """The S matrix of a stack, by Gaussian elimination with row pivoting inside the band.

    A layer is its cells' S matrices and their ports. Its equations touch only the two channels
    beside it, so the elimination holds one block row at a time and its cost is linear in the layers.
    """
    known: dict[int, _Ports] = {}
    for s in channels:
        if id(s) not in known:
            known[id(s)] = _Ports(s)
    chain = [known[id(s)] for s in channels]
    sources, probes = slice(inputs), slice(layers[-1][1].size // 2, None)
    outputs = len(chain[-1].v[probes])
    excitation = np.eye(inputs + outputs, dtype=complex)

    carried, drive = chain[0].ends(sources, 1), excitation[:inputs]
    eliminated = []
    for before, after, (cells, ports) in zip(chain[:-1], chain[1:], layers, strict=True):
        k, n = ports.size // 2, len(before.v)
        on_v, on_i = _load_rows(cells, ports, 2 * k)
        panel = np.vstack([carried, before.rows(slice(-k, None), on_v[:, :k], on_i[:, :k])])
        rest = np.zeros((n + k, len(after.v) + len(excitation)), complex, order="F")
        rest[n - k :, : len(after.v)] = after.rows(slice(k), on_v[:, k:], on_i[:, k:])
        rest[: n - k, len(after.v) :] = drive
        lu, pivots, _ = lapack.zgetrf(panel)
        rest = lapack.zlaswp(rest, pivots, overwrite_a=True)
        square = np.asfortranarray(lu[:n])
        upper = blas.ztrsm(1.0, square, rest[:n], lower=True, diag=True)
        carried, drive = np.hsplit(blas.zgemm(-1.0, lu[n:], upper, 1.0, rest[n:]), [len(after.v)])
        eliminated.append((square, upper))

    last = solve(np.vstack([carried, chain[-1].ends(probes, 1)]), np.vstack([drive, excitation[inputs:]]))
    unknowns = last
    for square, upper in reversed(eliminated):
        n = len(unknowns)
        unknowns = solve_triangular(square, upper[:, n:] - upper[:, :n] @ unknowns, check_finite=False)
    return np.vstack([chain[0].ends(sources, -1) @ unknowns, chain[-1].ends(probes, -1) @ last])


def solve_full(network: Complex, ends: int, loads: Sequence[tuple[Complex, Indices]]) -> Complex:
    """The S matrix of a general structure, whose system has no band. Its first `ends` ports stay free."""
    fixed, size = _Ports(network), len(network) - ends
    rows = [_load_rows(cells, ports, size) for cells, ports in loads]
    loaded = fixed.rows(slice(ends, None), sum(a for a, _ in rows), sum(b for _, b in rows))
    unknowns = solve(np.vstack([fixed.ends(slice(ends), 1), loaded]), np.eye(len(network), ends))
    return fixed.ends(slice(ends), -1) @ unknowns
