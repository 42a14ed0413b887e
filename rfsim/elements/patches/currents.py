"""The currents on a rectangular patch, and the impedances between them by Galerkin's method.

With ξ and ζ measured from a corner of a patch W wide and L long, each cavity mode (m, n) gives

    J_y = sin(mπξ/W)·cos(nπζ/L) / L, if m > 0        J_z = cos(mπξ/W)·sin(nπζ/L) / W, if n > 0

The probe is a uniform vertical current. Its footprint is the feed point expanded in the cosines
cos(mπξ/W)·cos(nπζ/L), so the patch's currents can carry its charge away.

Every function is a product of one along y and one along z. So an impedance is a double integral of a
Green's function against two correlations, each known in closed form. The Green's function is sampled
on a grid that does not depend on the patch, which lets a fit reuse it. Lengths are in radians.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from rfsim.arrays import Complex, Floats
from rfsim.elements.patches.green import Green, gauss, nodes
from rfsim.errors import InputError

# Rows of (m, n, kind). The kind is 0 for a part of the probe's footprint, 1 for J_y and 2 for J_z.
_FOOTPRINT = [(0, 0, 0), (0, 1, 0), (0, 2, 0), (2, 0, 0)]
_ON_PATCH = [(0, 1, 2), (1, 0, 1), (2, 0, 1), (0, 2, 2), (1, 1, 1), (1, 1, 2)]
_M, _N, _KIND = np.array(_FOOTPRINT + _ON_PATCH).T
_PARTS = len(_FOOTPRINT)
_HARMONICS = max(*_M, *_N) + 1
_CHUNK = 2**18

CURRENTS = 1 + len(_ON_PATCH)
"""The probe's current, and then those on the patch."""
MIRRORED = (-1.0) ** _M[_PARTS - 1 :]
"""The sign that each current takes in a mirror at y = 0."""

TOLERANCE = 1e-5
"""The grid is refined until two successive impedances agree to this share of the largest one."""
_ORDERS = (6, 8, 11, 15, 20)


class Outline(NamedTuple):
    """A patch's `width` along y, its `length` along z, and its probe's place along z from the centre."""

    width: float
    length: float
    feed: float

    def of_currents(self, table: Complex, y: Floats, z: Floats) -> Complex:
        """The currents' impedances at the offsets `y` and `z`, from `Integrals.table` at their sizes."""
        weights = self._from_parts()
        table = weights @ table @ weights.T
        # A mirror image changes the sign of each current whose charge is odd. The probe is not its own
        # mirror image in z, so there the two currents change places instead, by reciprocity.
        table[:, z < 0] = (table[:, z < 0] * np.outer(MIRRORED, MIRRORED)).swapaxes(-1, -2)
        table[:, :, y < 0] *= np.outer(MIRRORED, MIRRORED)
        return table

    def _from_parts(self) -> Floats:
        """The currents as sums of the functions that `Integrals` couples, shaped (CURRENTS, functions)."""
        m, n = _M[:_PARTS], _N[:_PARTS]
        weights = np.eye(len(_M))[_PARTS - 1 :]
        at_feed = np.cos(m * np.pi / 2) * np.cos(n * np.pi * (0.5 + self.feed / self.length))
        weights[0, :_PARTS] = (1 + (m > 0)) * (1 + (n > 0)) * at_feed
        return weights

    def squares(self) -> Floats:
        """∬|J|² for each current on the patch: its resistance for each ohm of sheet resistance."""
        aspect = np.where(_KIND == 1, self.width / self.length, self.length / self.width)
        return (aspect / ((1 + (_M > 0)) * (1 + (_N > 0))))[_PARTS:]

    def transforms(self, k: Floats, angle: Floats, permittivity: complex) -> Complex:
        """The TM and TE parts of ∬J·e^(jk·r), shaped (2, len(k), CURRENTS). `angle` is k's, from y to z."""
        cos, sin = np.cos(angle)[:, None], np.sin(angle)[:, None]
        k = k[:, None]
        both = _transform(k * cos * self.width, _M, _KIND == 1) * _transform(
            k * sin * self.length, _N, _KIND == 2
        )
        y, z = both * self.width * (_KIND == 1), both * self.length * (_KIND == 2)
        probe = both * (_KIND == 0) * 1j * k / (permittivity - k**2 + 1e-40j)
        return np.array([probe + y * cos + z * sin, z * cos - y * sin]) @ self._from_parts().T


def _transform(phase: Floats, harmonic: np.ndarray, sine: np.ndarray) -> Complex:
    """The mean of cos(mπx)·e^(j·phase·(x − ½)) over 0 < x < 1, or with `sine` that of the sine."""
    turn = np.exp(0.5j * np.pi * (harmonic - sine))
    return (
        turn * np.sinc(phase / (2 * np.pi) + harmonic / 2)
        + np.sinc(phase / (2 * np.pi) - harmonic / 2) / turn
    ) / 2


class _Weights(NamedTuple):
    """Along one axis and for one offset: what each node of the grid adds to each pair of functions."""

    first: int
    values: Floats
    """Shaped (cosines and sines, harmonics, harmonics, nodes from `first` on)."""

    @property
    def stop(self) -> int:
        return self.first + self.values.shape[-1]


class Integrals:
    """Integrates `green` over pairs of patches, with `order` nodes each way on each of its panels."""

    @classmethod
    def refined(cls, green: Green, width: float, length: float) -> "Integrals":
        """With enough nodes for a patch itself and for touching neighbours, which converge most slowly."""
        y, z = np.array([0, width]), np.array([0, length])
        before = cls(green, _ORDERS[0]).table(width, length, y, z)
        for order in _ORDERS[1:]:
            table = (integrals := cls(green, order)).table(width, length, y, z)
            if abs(table - before).max() <= TOLERANCE * abs(table).max():
                return integrals
            before = table
        raise InputError(
            "the integral over a patch did not converge: check the patch's and the board's sizes"
        )

    def __init__(self, green: Green, order: int) -> None:
        self.green, self.order = green, order
        self._grid: tuple[tuple[int, int, int], Complex] | None = None

    def table(self, width: float, length: float, y: Floats, z: Floats) -> Complex:
        """Z in ohms at rising offsets of zero or more, shaped (boards, len(z), len(y), functions, functions).

        `Outline.of_currents` turns the functions into currents.
        """
        columns = [_weights(self._edges(offset + length), self.order, offset, length) for offset in z]
        rows = [_weights(self._edges(offset + width), self.order, offset, width) for offset in y]
        parts = [self._block(chunk, columns, width, length) for chunk in _chunks(rows, columns[-1].stop)]
        return np.concatenate(parts, axis=2)

    def _edges(self, reach: float) -> tuple[float, ...]:
        return tuple(self.green.edges(reach))

    def _sampled(self, first: int, stop: int, columns: int) -> Complex:
        """The Green's functions on some rows of the grid, shaped (4, rows, columns, boards)."""
        if self._grid is None or not (
            self._grid[0][0] == first and stop <= self._grid[0][1] and columns <= self._grid[0][2]
        ):
            places, _ = nodes(self.green.edges(np.pi * max(stop, columns) / self.order), self.order)
            values = self.green(np.hypot(places[first:stop, None], places[:columns]))
            self._grid = (first, stop, columns), np.ascontiguousarray(np.moveaxis(values, -1, 0))
        return self._grid[1]

    def _block(self, rows: list[_Weights], columns: list[_Weights], width: float, length: float) -> Complex:
        first, boards = rows[0].first, self.green.boards
        grid = self._sampled(first, rows[-1].stop, columns[-1].stop)
        grid = grid.view(float).reshape(*grid.shape[:2], -1)
        pairs = _HARMONICS**2
        # Five integrals: J_y with J_y, J_z with J_z, and the three that take charges and probes.
        kernels, sine_y, sine_z = [0, 0, 1, 2, 3], [1, 0, 0, 0, 0], [0, 1, 0, 0, 0]
        over_y = np.empty((5, len(rows), pairs, grid.shape[-1]))
        for number, row in enumerate(rows):
            for term, (kernel, sine) in enumerate(zip(kernels, sine_y, strict=True)):
                samples = grid[kernel, row.first - first : row.stop - first]
                over_y[term, number] = row.values[sine].reshape(pairs, -1) @ samples
        by_node = np.ascontiguousarray(
            np.moveaxis(over_y.reshape(5, len(rows) * pairs, -1, 2 * boards), 2, 1)
        )
        by_node = by_node.reshape(5, by_node.shape[1], -1)
        both = np.array(
            [c.values[sine_z].reshape(5, pairs, -1) @ by_node[:, c.first : c.stop] for c in columns]
        )
        both = both.view(complex).reshape(len(columns), 5, pairs, len(rows), pairs, boards)
        both = both.transpose(1, 5, 0, 3, 4, 2)[
            ..., _M[:, None] * _HARMONICS + _M, _N[:, None] * _HARMONICS + _N
        ]
        j_y, j_z, probe = width * (_KIND == 1), length * (_KIND == 2), 1.0 * (_KIND == 0)
        charge = np.pi * (_M * (_KIND == 1) + _N * (_KIND == 2))
        mixed = np.outer(probe, charge) + np.outer(charge, probe)
        factors = [
            np.outer(j_y, j_y),
            np.outer(j_z, j_z),
            np.outer(charge, charge),
            mixed,
            np.outer(probe, probe),
        ]
        return np.einsum("t...ab,tab->...ab", both, factors)


def _chunks(rows: list[_Weights], columns: int) -> Iterator[list[_Weights]]:
    """Runs of `rows` whose part of the grid is small enough to hold."""
    start = 0
    for number, row in enumerate(rows):
        if number > start and max(row.stop - rows[start].first, 9 * (number - start)) * columns > _CHUNK:
            yield rows[start:number]
            start = number
    yield rows[start:]


@lru_cache(maxsize=256)
def _weights(panels: tuple[float, ...], order: int, offset: float, size: float) -> _Weights:
    """∫C(u − offset)·ℓ(|u|) du for each correlation C, and for the polynomial ℓ of each node."""
    edges = np.array(panels)
    low, high = max(offset - size, 0), offset + size
    cuts = np.unique(np.clip(np.r_[edges, offset, abs(offset - size), high], low, high))
    u, du = (values.reshape(-1, order + 4) for values in nodes(cuts, order + 4))
    density = _correlations((u - offset) / size)
    if offset < size:
        density += _correlations((-u - offset) / size)
    panel = np.searchsorted(edges, cuts[:-1], "right") - 1
    start, span = edges[panel, None], np.diff(edges)[panel, None]
    polynomials = legendre.legvander(2 * (u - start) / span - 1, order - 1) @ _to_lagrange(order)
    pieces = density.reshape(-1, *u.shape).swapaxes(0, 1) @ (polynomials * (du / size)[..., None])
    summed = np.add.reduceat(pieces, np.flatnonzero(np.diff(panel, prepend=-1))).swapaxes(0, 1)
    return _Weights(int(panel[0]) * order, summed.reshape(2, _HARMONICS, _HARMONICS, -1))


@lru_cache
def _to_lagrange(order: int) -> Floats:
    return np.asarray(np.linalg.inv(legendre.legvander(gauss(order)[0], order - 1)), float)


def _correlations(s: Floats) -> Floats:
    """∫cos(mπx)·cos(nπ(x − s)) dx over the overlap of two unit sides, and the same of the sines.

    The result is shaped (2, harmonics, harmonics, *s.shape).
    """
    overlap, middle = np.maximum(1 - abs(s), 0), (1 + s) / 2
    n = np.arange(_HARMONICS).reshape(-1, *[1] * s.ndim)
    m = n[:, None]
    difference, total = (
        overlap
        / 2
        * np.cos(np.pi * (m * middle + sign * n * (middle - s)))
        * np.sinc((m + sign * n) * overlap / 2)
        for sign in (-1, 1)
    )
    return np.array([difference + total, difference - total])
