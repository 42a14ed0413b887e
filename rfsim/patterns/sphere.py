"""A grid of directions in θ and φ: what it covers, and how to interpolate and integrate on it.

θ is measured from +z, and φ from +x towards +y. A field has the components (E_θ, E_φ). They go on smoothly
over a pole if the far side is taken as E(−θ, φ) = −E(θ, φ + 180°).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from rfsim.arrays import Floats, Indices

ORDER = 6
"""The samples along each axis that one interpolated value is made from."""
SAME_ANGLE_DEG = 1e-6

_WIDEST_STEP_DEG = 45.0
_FEW_CUTS = 8


def unit_vectors(theta_deg: ArrayLike, phi_deg: ArrayLike) -> Floats:
    """The directions (x, y, z), on a new last axis."""
    theta, phi = np.broadcast_arrays(np.radians(theta_deg), np.radians(phi_deg))
    return np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], axis=-1)


class _Axis:
    """Rising angles in degrees, as runs of neighbours with no hole between them."""

    def __init__(self, nodes: Floats, widest: float = _WIDEST_STEP_DEG) -> None:
        self.nodes, steps = nodes, np.diff(nodes)
        beside = np.maximum(np.r_[0, steps][:-1], np.r_[steps, 0][1:])
        holes = (steps > widest + SAME_ANGLE_DEG) | ((steps > 1.5 * beside) & (beside > 0))
        self.joined = ~holes
        run = np.cumsum(np.concatenate([[False], holes]))
        self._first, self._stop = (np.array(np.searchsorted(run, run, side)) for side in ("left", "right"))

    def _below(self, angles: Floats) -> Indices:
        return np.maximum(np.searchsorted(self.nodes, angles + SAME_ANGLE_DEG, side="right") - 1, 0)

    def covers(self, angles: Floats) -> NDArray[np.bool_]:
        below = self._below(angles)
        past = angles - self.nodes[below]
        return (abs(past) <= SAME_ANGLE_DEG) | ((past > 0) & np.r_[self.joined, False][below])

    def stencil(self, angles: Floats, order: int, spare: int = 0) -> tuple[Indices, Floats]:
        """The nodes round each angle and their Lagrange weights. A short run leaves `spare` nodes unused."""
        below = self._below(angles)
        angles = np.where(abs(angles - self.nodes[below]) <= SAME_ANGLE_DEG, self.nodes[below], angles)
        first, stop = self._first[below], self._stop[below]
        count = np.clip(stop - first - spare, 1, order)
        start = np.clip(below - (count - 1) // 2, first, stop - count)
        used = np.arange(order) < count[:, None]
        index = np.where(used, start[:, None] + np.arange(order), start[:, None])
        nodes, weights = self.nodes[index], used.astype(float)
        for other in range(order):
            counts = used & used[:, [other]] & (np.arange(order) != other)
            spans = np.where(counts, nodes - nodes[:, [other]], 1.0)
            weights *= np.where(counts, (angles[:, None] - nodes[:, [other]]) / spans, 1.0)
        return index, weights

    def between(self, fractions: Floats, low: float, high: float) -> tuple[Floats, Floats]:
        """Points at `fractions` of each step that starts in [low, high), and each point's step."""
        starts, steps = self.nodes[:-1], np.diff(self.nodes)
        kept = self.joined & (starts >= low) & (starts < high)
        points = starts[kept, None] + steps[kept, None] * fractions
        return points.ravel(), np.repeat(steps[kept], len(fractions))


@dataclass(frozen=True, eq=False)
class Grid:
    """Every pair of `theta_deg` and `phi_deg`. Samples are counted with φ running fastest."""

    theta_deg: Floats
    """Rising, from 0 to 180."""
    phi_deg: Floats
    """Rising, from 0 to below 360."""
    ground: bool = False
    """Whether the field is known to be zero beyond θ = 90°, where `theta_deg` then ends."""

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.theta_deg), len(self.phi_deg)

    @cached_property
    def angles(self) -> tuple[Floats, Floats]:
        """θ and φ of each sample."""
        return np.repeat(self.theta_deg, self.shape[1]), np.tile(self.phi_deg, self.shape[0])

    @property
    def beside_poles(self) -> tuple[Floats, Floats]:
        """`angles` that just miss the poles, so that their unit vectors keep the φ of E_θ and E_φ."""
        return np.clip(self.angles[0], 1e-9, 180 - 1e-9), self.angles[1]

    @cached_property
    def directions(self) -> Floats:
        return unit_vectors(*self.angles)

    def same_as(self, other: "Grid") -> bool:
        return (
            (self.shape, self.ground) == (other.shape, other.ground)
            and abs(self.theta_deg - other.theta_deg).max() < 1e-3
            and abs(self.phi_deg - other.phi_deg).max() < 1e-3
        )

    @property
    def all_round(self) -> bool:
        """Whether every φ is covered."""
        return bool(self._phi.joined.all())

    @property
    def whole(self) -> bool:
        """Whether the field is known in every direction."""
        ends = self.theta_deg[0] == 0 and (self.ground or self.theta_deg[-1] == 180)
        return bool(self.all_round and ends and self._theta.joined.all())

    def covers(self, theta_deg: Floats, phi_deg: Floats) -> NDArray[np.bool_]:
        """Whether the field is known in each direction. θ is from 0 to 180."""
        return self.dark(theta_deg) | (self._theta.covers(theta_deg) & self._phi.covers(phi_deg % 360))

    def interpolation(
        self, theta_deg: Floats, phi_deg: Floats, order: int = ORDER, spare: int = 0
    ) -> sparse.csr_array:
        """The matrix from a component's samples to its values in directions that the grid covers."""
        nodes, theta_weights = self._theta.stencil(theta_deg, order, spare)
        mirrored = self._theta.nodes[nodes]
        over_pole = (mirrored < 0) | (mirrored > 180)
        theta_weights = np.where(over_pole, -theta_weights, theta_weights) * ~self.dark(theta_deg)[:, None]
        sides = [self._phi_stencil((phi_deg + turn) % 360, order, spare) for turn in (0, 180)]
        columns, phi_weights = (
            np.where(over_pole[..., None], far[:, None], near[:, None])
            for near, far in zip(*sides, strict=True)
        )
        samples = self._theta_rows[nodes][..., None] * self.shape[1] + columns
        weights = theta_weights[..., None] * phi_weights
        starts = np.arange(len(nodes) + 1) * weights.shape[1] * weights.shape[2]
        shape = (len(nodes), self.shape[0] * self.shape[1])
        matrix = sparse.csr_array((weights.ravel(), samples.ravel(), starts), shape)
        matrix.eliminate_zeros()
        return matrix

    @cached_property
    def doubt(self) -> sparse.csr_array:
        """The matrix from samples to the likely error of interpolation, at some places between them.

        The step to the next higher order shows about a third of that error.
        """
        half = np.array([0.5])
        pairs = [
            np.meshgrid(self._theta.between(half, 0, self.theta_deg[-1])[0], self.phi_deg),
            np.meshgrid(self.theta_deg, self._phi.between(half, 0, 360)[0]),
        ]
        theta, phi = (np.concatenate([pair[k].ravel() for pair in pairs]) for k in range(2))
        some = np.random.default_rng(0).permutation(len(theta))[:3000]
        finer = self.interpolation(theta[some], phi[some], ORDER + 2)
        return 3 * (finer - self.interpolation(theta[some], phi[some], spare=1))

    @cached_property
    def solid_angles(self) -> Floats:
        """The weight of each sample in an integral over the directions that are covered, in steradians."""
        roots, shares = np.polynomial.legendre.leggauss(4)

        def integrated(axis: _Axis, high: float, rows: Indices, sine: bool) -> Floats:
            points, steps = axis.between((roots + 1) / 2, 0, high)
            sizes = np.radians(steps) * np.resize(shares / 2, len(steps))
            nodes, weights = axis.stencil(points, ORDER)
            weights *= (sizes * np.sin(np.radians(points)) if sine else sizes)[:, None]
            return np.bincount(rows[nodes].ravel(), weights.ravel(), rows.max() + 1).astype(float)

        along_theta = integrated(self._theta, self.theta_deg[-1], self._theta_rows, sine=True)
        along_phi = integrated(self._phi, 360, np.tile(np.arange(self.shape[1]), 3), sine=False)
        return np.outer(along_theta, along_phi).ravel()

    @property
    def widest_step_deg(self) -> float:
        steps = [np.diff(axis.nodes)[axis.joined] for axis in (self._theta, self._phi)]
        return float(np.concatenate(steps).max(initial=0))

    def refined(self, factor: int) -> "Grid":
        """The grid with each step cut into `factor`."""
        cuts = np.arange(1, factor) / factor
        theta = np.union1d(self.theta_deg, self._theta.between(cuts, 0, self.theta_deg[-1])[0])
        return Grid(theta, np.union1d(self.phi_deg, self._phi.between(cuts, 0, 360)[0] % 360), self.ground)

    def __str__(self) -> str:
        """What is covered, such as "θ = 0° to 90° and every φ"."""
        phi = "every φ" if self.all_round else f"φ = {_runs(self._phi, 0, 360)}"
        below = ", over a ground that leaves no field below" if self.ground else ""
        return f"θ = {_runs(_Axis(self.theta_deg), 0, 181)} and {phi}{below}"

    def dark(self, theta_deg: Floats) -> NDArray[np.bool_]:
        """Whether each θ lies below a ground."""
        return (theta_deg > 90 + SAME_ANGLE_DEG) & self.ground

    @cached_property
    def _even_circle(self) -> bool:
        count = self.shape[1]
        return count >= 4 and np.allclose(np.diff(self.phi_deg), 360 / count)

    @cached_property
    def _phi(self) -> _Axis:
        turns = np.concatenate([self.phi_deg + turn for turn in (-360, 0, 360)])
        return _Axis(turns, 90 if self._even_circle else _WIDEST_STEP_DEG)

    def _phi_stencil(self, phi_deg: Floats, order: int, spare: int) -> tuple[Indices, Floats]:
        count = self.shape[1]
        if self._even_circle and count <= _FEW_CUTS and order == ORDER:
            # A few cuts hold a horn's few harmonics of φ exactly, which no polynomial does.
            harmonics = np.fft.fftfreq(count, 1 / count)
            turns = np.radians(phi_deg[:, None] - self.phi_deg)[..., None] * harmonics
            return np.broadcast_to(np.arange(count), turns.shape[:2]), np.cos(turns).mean(axis=2)
        nodes, weights = self._phi.stencil(phi_deg, order, spare)
        return nodes % count, weights

    @cached_property
    def _mirrored(self) -> tuple[Floats, Indices]:
        """θ carried on over each pole that the grid surrounds, and the row that holds each value."""
        theta, rows = self.theta_deg, np.arange(self.shape[0])
        north = rows[:0:-1] if self.all_round and theta[0] == 0 else rows[:0]
        south = rows[-2::-1] if self.all_round and theta[-1] == 180 else rows[:0]
        return np.r_[-theta[north], theta, 360 - theta[south]], np.r_[north, rows, south]

    @cached_property
    def _theta(self) -> _Axis:
        return _Axis(self._mirrored[0])

    @property
    def _theta_rows(self) -> Indices:
        return self._mirrored[1]


def _runs(axis: _Axis, low: float, high: float) -> str:
    """The runs of `axis` that end in [low, high)."""
    starts, ends = axis.nodes[np.r_[True, ~axis.joined]], axis.nodes[np.r_[~axis.joined, True]]
    texts = [
        f"{start:.4g}°" if start == end else f"{start:.4g}° to {end:.4g}°"
        for start, end in zip(starts, ends, strict=True)
        if low <= end < high
    ]
    return ", ".join(texts if len(texts) <= 4 else [*texts[:3], "…"])
