"""A cell whose states a calibration has corrected. Its settings mean what they did before.

    S'(v) = e^f(v)·S(v) + diag(r(v))

f and r are cubic splines through their values at some settings, the knots. A one-port has no r.
"""

from functools import cached_property
from typing import Any

import numpy as np

from rfsim.arrays import Complex, Floats
from rfsim.cells.base import TURN, Cell
from rfsim.cells.reach import Bends, Reach, cubic_bounds

# A cell with more states than this gets a smooth curve, and not a correction for each.
MOST_STATES = 64
KNOTS = 24


def knots_of(cell: Cell) -> Floats | None:
    """The settings at which `cell` is corrected, in rising order, or None if it cannot be."""
    if isinstance(cell, Corrected):
        return cell.knots
    if len(cell.parts) > 1 or cell.ports > 2:
        return None
    if cell.states is not None and len(cell.states) <= MOST_STATES:
        return np.sort(cell.states) if len(cell.states) > 1 else None
    if cell.states is not None and cell.unit != "phase":
        return None
    if cell.limits is None:
        return np.linspace(0, TURN, KNOTS // 2, endpoint=False)
    return np.linspace(*cell.limits, KNOTS + 1)


class Spline:
    """The share of each knot in a curve through them. It is closed for a cell whose phase has no limits."""

    def __init__(self, cell: Cell, knots: Floats) -> None:
        from scipy.interpolate import CubicSpline

        order, self._cell = np.argsort(knots), cell
        at, shares = knots[order], np.eye(len(knots))[order]
        if cell.limits is None:
            at, shares = np.append(at, at[0] + TURN), np.vstack([shares, shares[0]])
        self._cubic = CubicSpline(at, shares, bc_type="periodic" if cell.limits is None else "natural")

    def shares(self, values: Floats, derivative: int = 0) -> Floats:
        """Shaped as `values`, with one more axis for the knots."""
        return self._cubic(values, derivative)

    def bounds(self, terms: Complex | Floats) -> Floats:
        """Three rows: bounds on the curve through each column of `terms`, and on its two derivatives."""
        return cubic_bounds(self._cubic.c @ terms, self._cubic.x)


def applied(s: Complex, terms: Complex) -> Complex:
    """S' from S, shaped (..., ports, ports), and from f and r on the last axis of `terms`."""
    s = s * np.exp(terms[..., 0, None, None])
    for port in range(terms.shape[-1] - 1):
        s[..., port, port] += terms[..., port + 1]
    return s


class Corrected(Cell):
    """`cell` with the `table` of f and r, shaped (`points`, `knots`, terms).

    With several `paths`, a one-port ends that many ports alike, as when one control drives several elements.
    """

    def __init__(self, cell: Cell, points: Floats, knots: Floats, table: Complex, paths: int = 1) -> None:
        self._cell, self.points, self.knots, self.table, self.paths = cell, points, knots, table, paths
        self.ports, self.parts, self.unit, self.cyclic = (
            cell.ports * paths,
            cell.parts,
            cell.unit,
            cell.cyclic,
        )
        self.limits, self.states, self.frequencies = cell.limits, cell.states, cell.frequencies

    @property
    def nominal(self) -> Cell:
        return self._cell

    def terms(self, frequency: float) -> Complex:
        """f and r at each knot, on a straight line between the calibrated frequencies."""
        shares = np.array([np.interp(frequency, self.points, one) for one in np.eye(len(self.points))])
        return np.tensordot(shares, self.table, 1)

    def scattering(self, values: Floats, frequency: float) -> Complex:
        return self._repeated(applied(self._cell.scattering(values, frequency), self._at(values, frequency)))

    def derivative(self, values: Floats, frequency: float) -> Complex:
        if not self.knots.size:
            return self._repeated(self._cell.derivative(values, frequency))
        terms, slopes = self._at(values, frequency), self._at(values, frequency, 1)
        s = self._cell.scattering(values, frequency) * slopes[:, 0, None, None]
        slopes[:, 0] = terms[:, 0]
        return self._repeated(applied(s + self._cell.derivative(values, frequency)[:, 0], slopes))[:, None]

    def reach(self, frequency: float) -> Reach | None:
        unchanged = not self.knots.size and self.paths == 1
        return self._cell.reach(frequency) if unchanged else super().reach(frequency)

    def bends(self, frequency: float) -> Bends | None:
        if (plain := self._cell.bends(frequency)) is None:
            return None
        size, slope, bend = plain
        if self.knots.size:
            if self.limits and not np.allclose([self.knots.min(), self.knots.max()], self.limits, 1e-9):
                return None
            terms = self.terms(frequency)
            bounds, factor = self._spline.bounds(terms), np.exp(self._spline.bounds(terms.real)[0, 0])
            _, df, ddf = bounds[:, 0]
            product = [size, slope + df * size, bend + 2 * df * slope + (ddf + df**2) * size]
            size, slope, bend = factor * np.array(product) + bounds[:, 1:].sum(axis=1)
        return Bends(*np.sqrt(self.paths) * np.array([size, slope, bend]))

    def relaxed(self, frequency: float) -> tuple[Cell, Floats | None]:
        smooth, levels = self._cell.relaxed(frequency)
        if smooth is self._cell or levels is None or self.states is None:
            return self, self.states
        knots = levels[self._cell.closest(self.knots, self.states)]
        return Corrected(smooth, self.points, knots, self.table, self.paths), levels

    def referred_to(self, z0: float) -> Cell:
        return self._around(self._cell.referred_to(z0))

    def in_model(self, z0: float) -> Cell:
        return self._around(self._cell.in_model(z0))

    def as_recorded(self) -> Cell:
        return self._around(self._cell.as_recorded())

    def _around(self, cell: Cell) -> Cell:
        return (
            self if cell is self._cell else Corrected(cell, self.points, self.knots, self.table, self.paths)
        )

    def random(self, rng: np.random.Generator, count: int) -> Floats:
        return self._cell.random(rng, count)

    @cached_property
    def _spline(self) -> Spline:
        return Spline(self._cell, self.knots)

    def _at(self, values: Floats, frequency: float, derivative: int = 0) -> Any:
        if not self.knots.size:
            return np.zeros((len(values), 1), complex)
        return self._spline.shares(values[:, 0], derivative) @ self.terms(frequency)

    def _repeated(self, s: Complex) -> Complex:
        return s if self.paths == 1 else s * np.eye(self.paths)
