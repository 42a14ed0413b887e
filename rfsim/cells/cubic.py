"""The shape-preserving cubic of Fritsch and Butland, which equals SciPy's `PchipInterpolator`.

Importing SciPy's loads its optimisers and its spatial algorithms too, which is a tenth of a short run.
"""

import numpy as np

from rfsim.arrays import Floats


class Pchip:
    """Through `values`, shaped (knots, ...), at two or more rising `knots`. The end pieces go on outside."""

    def __init__(self, knots: Floats, values: Floats) -> None:
        self.knots = np.asarray(knots, float)
        widths = np.diff(self.knots).reshape(-1, *[1] * (values.ndim - 1))
        chords = np.diff(values, axis=0) / widths
        slopes = _slopes(widths, chords)
        excess = (slopes[:-1] + slopes[1:] - 2 * chords) / widths
        self.coefficients = np.stack(
            [excess / widths, (chords - slopes[:-1]) / widths - excess, slopes[:-1], values[:-1]]
        )
        """Shaped (4, pieces, ...), highest power first, for the distance from each piece's first knot."""

    def value(self, at: Floats) -> Floats:
        x, (a, b, c, d) = self._pieces(at)
        return ((a * x + b) * x + c) * x + d

    def slope(self, at: Floats) -> Floats:
        x, (a, b, c, _) = self._pieces(at)
        return (3 * a * x + 2 * b) * x + c

    def crossings(self) -> Floats:
        """Where a curve of single numbers passes through zero, between its first knot and its last."""
        above = self.value(self.knots) > 0
        pieces = np.flatnonzero(above[:-1] != above[1:])
        low, high = self.knots[pieces], self.knots[pieces + 1]
        # No piece turns round, so each has one crossing at most, and bisection finds it.
        for _ in range(52):
            middle = (low + high) / 2
            before = (self.value(middle) > 0) == above[pieces]
            low, high = np.where(before, middle, low), np.where(before, high, middle)
        return (low + high) / 2

    def _pieces(self, at: Floats) -> tuple[Floats, Floats]:
        piece = self.knots[1:-1].searchsorted(at, "right")
        along = (at - self.knots[piece]).reshape(-1, *[1] * (self.coefficients.ndim - 2))
        return along, self.coefficients[:, piece]


def _slopes(widths: Floats, chords: Floats) -> Floats:
    """At each knot: a weighted harmonic mean of the chords beside it, or zero where the values turn."""
    if len(chords) == 1:
        return np.concatenate([chords, chords])
    before, after = chords[:-1], chords[1:]
    first, second = 2 * widths[1:] + widths[:-1], widths[1:] + 2 * widths[:-1]
    steady = np.sign(before) * np.sign(after) > 0
    inner = (first + second) * before * after / np.where(steady, first * after + second * before, np.inf)
    return np.concatenate([[_end(widths, chords)], inner, [_end(widths[::-1], chords[::-1])]])


def _end(widths: Floats, chords: Floats) -> Floats:
    """The slope at the first knot of the parabola through three, cut back so that nothing overshoots."""
    slope = ((2 * widths[0] + widths[1]) * chords[0] - widths[0] * chords[1]) / (widths[0] + widths[1])
    return np.clip(slope, np.minimum(3 * chords[0], 0), np.maximum(3 * chords[0], 0))
