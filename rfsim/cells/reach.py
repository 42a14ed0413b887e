"""Sets that are sure to hold every S matrix of a cell. A ceiling is proved over one of these.

Let a be the waves that arrive at a cell, x = S·a those that leave it, and w = (x, a). A *relation* is a
Hermitian matrix M with wᴴ·M·w ≤ 0, or = 0, for every S of the set and every a.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from rfsim.arrays import Complex, Floats
from rfsim.cells.outline import convex_hull, enclosing_circle

TURN = 2 * np.pi
# Rounding may break a relation by this much, for w of unit length. The proof allows for it.
RELATIONS_WITHIN = 5e-14
# Matrices that are this near to a circle, or to multiples of one matrix, count as being on it.
_ON_IT = 3e-15
# A curve is sampled until it is this near to the straight lines between its samples, within these counts.
CURVE_WITHIN, SAMPLES = 2e-5, (256, 2**14)
# `sending` looks among about this many of those samples.
SENT_FROM = 64
# An edge of the reflections' outline gives a relation if it cuts this share off their circle's radius.
DEEP_CUT = 0.08
# Guesses at the sizes of the waves at a two-port. Each gives relations that are tight where it is right.
WAVE_SIZES = ((1.0, 1.0), (1.0, 0.2), (0.2, 1.0))

_Forms = tuple[list[Complex], list[Complex]]
"""Equations, and inequalities."""


class Relations(NamedTuple):
    forms: Complex
    """Each M, shaped (relations, 2·ports, 2·ports)."""
    equal: np.ndarray
    """Which of them are equations."""
    of_power: Floats
    """Weights that add them up to ‖x‖² − gain²·‖a‖². Those of inequalities are not negative."""


class Bends(NamedTuple):
    """Over all values of one setting: bounds on the Frobenius norms of S and of its first two derivatives."""

    size: float
    slope: float
    bend: float


@dataclass(frozen=True, eq=False)
class Reach:
    """Every S is one of `matrices`, or within `margin` of the straight line between two neighbours."""

    settings: Floats
    """The settings that give `matrices`, shaped (samples, parts). None are known for a `Passive` set."""
    matrices: Complex
    margin: float = 0.0

    @classmethod
    def of_curve(cls, scattering: Callable[[Floats], Complex], ends: Sequence[float], bend: float) -> "Reach":
        """A curve strays from a chord of length h by at most h²/8 times its second derivative, `bend`."""
        span = ends[1] - ends[0]
        steps = int(np.clip(np.ceil(span * np.sqrt(bend / (8 * CURVE_WITHIN))), *SAMPLES))
        settings = np.linspace(ends[0], ends[1], steps + 1)[:, None]
        return cls(settings, scattering(settings), (span / steps) ** 2 / 8 * bend + _ON_IT)

    @cached_property
    def gain(self) -> float:
        """No wave grows by more than this factor."""
        return float(np.linalg.norm(self.matrices, 2, axis=(1, 2)).max()) + self.margin

    @property
    def is_tight(self) -> bool:
        """Whether the relations allow little that the cell cannot do. For few states they allow much more."""
        return self.matrices.shape[1] == 1 and len(self.matrices) >= 16

    @property
    def can_send(self) -> bool:
        """Whether `sending` knows any settings."""
        return True

    def sending(self, arriving: Complex, leaving: Complex, by_line: Callable[[Floats], Floats]) -> Floats:
        """The settings of each line whose cells come nearest to turning `arriving` waves into `leaving` ones.

        Both have a row for each cell, and `by_line` sums such rows over each line.
        """
        stride = max(1, len(self.matrices) // SENT_FROM) if self.margin else 1
        sent = np.einsum("vij,kj->kvi", self.matrices[::stride], arriving)
        return self.settings[::stride][
            by_line((abs(sent - leaving[:, None]) ** 2).sum(axis=2)).argmin(axis=1)
        ]

    def around(self, weights: Complex) -> tuple[Complex, Floats]:
        """Matrices, and a radius for each W in `weights`: Σ W·S is that near to the hull of their Σ W·S."""
        return self.matrices, self.margin * np.linalg.norm(weights, axis=(1, 2))

    @cached_property
    def relations(self) -> Relations:
        equations, inequalities = ([m for m in own if abs(m).max() > 1e-9] for own in self._forms())
        (power,) = _power_kept(self.matrices.shape[1], False, self.gain)
        forms = np.array([*equations, *inequalities, power], complex)
        equal, rows = np.arange(len(forms)) < len(equations), forms.reshape(len(forms), -1).view(float)
        # The relation of power is left out where it follows from the first few of the others.
        for count in range(max(1, len(equations)), len(forms)):
            weights = np.zeros(len(forms) - 1)
            weights[:count] = np.linalg.lstsq(rows[:count].T, rows[-1])[0]
            if abs(weights @ rows[:-1] - rows[-1]).max() < 1e-12 and (weights[~equal[:-1]] >= 0).all():
                return Relations(forms[:-1], equal[:-1], weights)
        return Relations(forms, equal, np.eye(len(forms))[-1])

    def _forms(self) -> _Forms:
        matrices, ports = self.matrices, self.matrices.shape[1]
        if len(matrices) <= 2:
            return _two_states(matrices[0], matrices[-1])
        shape = matrices[np.linalg.norm(matrices, axis=(1, 2)).argmax()]
        if ports == 1 or not shape.any():
            shape = np.eye(ports, dtype=complex)
        factors = np.einsum("vij,ij->v", matrices, shape.conj()) / np.vdot(shape, shape)
        if ports == 1 or (not self.margin and abs(matrices - factors[:, None, None] * shape).max() <= _ON_IT):
            return _multiples(shape, *_circles(factors, self.margin))
        return self._row_by_row()

    def _row_by_row(self) -> _Forms:
        """Each entry lies in a circle (c, r), so |x_i − Σ c·a|² ≤ (Σ r·u)·(Σ r·|a|²/u) for any u > 0."""
        ports = self.matrices.shape[1]
        near, far = slice(ports // 2), slice(ports // 2, None)
        reflects = self.margin or self.matrices[:, near, near].any() or self.matrices[:, far, far].any()
        unit, forms = np.eye(ports), _power_kept(ports, not reflects, self.gain)
        for i in range(ports):
            circles = [enclosing_circle(entry) for entry in self.matrices[:, i].T]
            centres, radii = (
                np.array([c for c, _ in circles]),
                np.array([r for _, r in circles]) + self.margin,
            )
            mixes = ports == 2 and radii.min() > 1e-3 * radii.max()
            for sizes in np.array(WAVE_SIZES) if mixes else np.ones((1, ports)):
                off_centre = np.r_[unit[i], -centres]
                room = np.r_[np.zeros(ports), (radii @ sizes) * radii / sizes]
                forms.append(_product(off_centre, off_centre) - np.diag(room))
        return [], forms


class Turning(Reach):
    """S = e^(j·slope·setting)·`at_zero`, for any setting between the two `ends`."""

    is_tight = True

    def __init__(self, at_zero: Complex, slope: float, ends: Sequence[float]) -> None:
        settings = np.linspace(ends[0], ends[1], 1025)[:, None]
        arc = slope * (ends[1] - ends[0])
        margin = (arc / 1024) ** 2 / 8 * float(np.linalg.norm(at_zero))
        super().__init__(settings, np.exp(1j * slope * settings)[:, :, None] * at_zero, margin)
        self._middle, self._arc = self.matrices[512], arc

    @cached_property
    def gain(self) -> float:
        return float(np.linalg.norm(self._middle, 2))

    def around(self, weights: Complex) -> tuple[Complex, Floats]:
        if self._arc < TURN:
            return super().around(weights)
        return 0 * self._middle[None], abs(np.einsum("kij,ij->k", weights, self._middle))

    def _forms(self) -> _Forms:
        cuts = np.cos(self._arc / 2) > DEEP_CUT - 1 and self._arc < TURN
        chords = [_half_plane(-1, -np.cos(self._arc / 2))] if cuts else []
        return _multiples(self._middle, [_circle(0, 1)], chords)


class Passive(Reach):
    """Any S that sends on no more power than arrives. With `through`, it also reflects nothing.

    `solve` gives the settings of one cell that turn some waves into others of the same power.
    """

    def __init__(
        self, ports: int, through: bool = False, solve: Callable[[Complex, Complex], Floats] | None = None
    ) -> None:
        super().__init__(np.empty((0, 0)), np.empty((0, ports, ports), complex))
        self._ports, self._through, self._solve = ports, through, solve

    @property
    def is_tight(self) -> bool:
        return not self._through

    @property
    def can_send(self) -> bool:
        return self._solve is not None

    def sending(self, arriving: Complex, leaving: Complex, by_line: Callable[[Floats], Floats]) -> Floats:
        assert self._solve is not None
        sizes = np.linalg.norm(arriving, axis=1) / np.maximum(np.linalg.norm(leaving, axis=1), 1e-300)
        return np.array(list(map(self._solve, arriving, sizes[:, None] * leaving)))

    @cached_property
    def gain(self) -> float:
        return 1.0

    def around(self, weights: Complex) -> tuple[Complex, Floats]:
        # Such cells are never tied, so each block of W has rank one, and this is the most that S can give.
        blocks = _blocks(self._ports, self._through)
        radii = sum(np.linalg.norm(weights[:, rows, columns], axis=(1, 2)) for rows, columns in blocks)
        return np.zeros((1, *weights.shape[1:]), complex), np.asarray(radii)

    def _forms(self) -> _Forms:
        return [], _power_kept(self._ports, self._through, 1.0)


def cubic_bounds(coefficients: np.ndarray, knots: Floats) -> Floats:
    """Bounds on a piecewise cubic and its first two derivatives, from SciPy's `PPoly.c` and `PPoly.x`."""
    widths = np.diff(knots).reshape(-1, *[1] * (coefficients.ndim - 2))
    cube, square, line, constant = coefficients
    # A polynomial stays within the hull of its Bézier points.
    values = [constant, constant + line * widths / 3, constant + (2 * line + square * widths) * widths / 3]
    values.append(constant + (line + (square + cube * widths) * widths) * widths)
    slopes = [line, line + square * widths, line + (2 * square + 3 * cube * widths) * widths]
    bends = [2 * square, 2 * square + 6 * cube * widths]
    return np.array([abs(np.array(points)).max(axis=(0, 1)) for points in (values, slopes, bends)])


def _blocks(ports: int, through: bool) -> list[tuple[slice, slice]]:
    """The rows and columns of each block of S that is not zero."""
    near, far = slice(ports // 2), slice(ports // 2, None)
    return [(far, near), (near, far)] if through else [(slice(None), slice(None))]


def _power_kept(ports: int, through: bool, gain: float) -> list[Complex]:
    """For each block of S, the relation ‖x‖² ≤ gain²·‖a‖²."""
    forms = []
    for leaving, arriving in _blocks(ports, through):
        signs = np.zeros((2, ports), complex)
        signs[0, leaving], signs[1, arriving] = 1, -(gain**2)
        forms.append(np.diag(signs.ravel()))
    return forms


def _product(left: Complex, right: Complex) -> Complex:
    """The M for which wᴴ·M·w = Re conj(left·w)·(right·w)."""
    outer = np.outer(left.conj(), right)
    return (outer + outer.conj().T) / 2


def _mixtures(ports: int) -> list[Complex]:
    """Rows d for which the numbers dᴴ·N·d fix a matrix N."""
    unit = np.eye(ports, dtype=complex)
    return [*unit, *(unit[i] + turn * unit[j] for i, j in combinations(range(ports), 2) for turn in (1, 1j))]


def _two_states(first: Complex, second: Complex) -> _Forms:
    """One of x − first·a and x − second·a is zero, so any product of their entries is."""
    pairs = [(np.r_[d, -d @ first], np.r_[d, -d @ second]) for d in _mixtures(len(first))]
    return [_product(left, part * right) for left, right in pairs for part in (1, 1j)], []


def _circle(centre: complex, radius: float) -> Complex:
    """|γ − centre|² − radius², as a form in (γ, 1)."""
    return np.array([[1, -centre], [-np.conj(centre), abs(centre) ** 2 - radius**2]], complex)


def _half_plane(outwards: complex, distance: float) -> Complex:
    """Re conj(outwards)·γ − distance, as a form in (γ, 1)."""
    return np.array([[0, outwards / 2], [np.conj(outwards) / 2, -distance]], complex)


def _circles(points: Complex, margin: float) -> _Forms:
    """The circle that `points` lie on, if any; and the circle and the edges that they lie within."""
    centre, radius = enclosing_circle(points)
    corners, edges = points[convex_hull(points)], []
    for side in np.roll(corners, -1) - corners:
        # Only a long side can cut deep.
        if abs(side) > DEEP_CUT * radius:
            outwards = -1j * side / abs(side)
            distance = float((points * outwards.conj()).real.max()) + margin
            if distance - (centre * outwards.conj()).real < (1 - DEEP_CUT) * radius:
                edges.append(_half_plane(outwards, distance))
    if not margin and radius - abs(points - centre).min() <= _ON_IT:
        return [_circle(centre, radius)], edges
    return [], [_circle(centre, radius + margin), *edges]


def _multiples(shape: Complex, on: Sequence[Complex], within: Sequence[Complex]) -> _Forms:
    """For S = γ·shape, with γ `on` and `within` some circles. Any d·x is then γ times d·shape·a."""
    lifts = [np.array([np.r_[d, 0 * d], np.r_[0 * d, d @ shape]]) for d in _mixtures(len(shape))]
    return (
        [lift.conj().T @ circle @ lift for circle in on for lift in lifts],
        [lift.conj().T @ circle @ lift for circle in within for lift in lifts[: len(shape)]],
    )
