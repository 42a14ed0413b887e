"""The most power that cells without coupling can deliver.

One output then receives a sum with a term for each control line. For a common phase θ, each line can make
Re(term·e^(−jθ)) largest on its own, and the best setting of all is among those that some θ gives.
If the sum then reaches h(θ) along θ, no sum whose phase is within δ of θ is larger than h(θ)/cos δ.
So the phases are halved, and those that cannot win are dropped, until the best is known.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rfsim.arrays import Complex, Floats, Indices
from rfsim.ceilings.link import Free, Link
from rfsim.cells.base import TURN
from rfsim.cells.outline import convex_hull

# This share of the sum of the terms' sizes is added for rounding, in the waves too.
ALLOWANCE = 1e-10
FIRST_PHASES = 32
# The halving ends at a δ of `FINE`. Where nearly every phase is as good as the best, it ends at `COARSE`
# (0.0001 dB), rather than work on more than `MOST_ENTRIES` in one round.
FINE, COARSE, MOST_ENTRIES = 2e-6, 4e-3, 2**19


class Swept(NamedTuple):
    power: float
    """The ceiling."""
    settings: list[Floats | None]
    """For each layer, those of its free lines that are best for the strongest output, if they are known."""
    separate: bool
    """Whether several outputs were each given their own best, so that the ceiling may be loose."""


class _Multiples:
    """Terms that are each a line's weight times one of the same `values`.

    The weights are sorted by phase and summed once, so the work for a θ does not grow with their number.
    """

    def __init__(self, weights: Complex, values: Complex) -> None:
        corners = convex_hull(values)
        # A corner is the best from the outward normal of the side before it to that of the side after it.
        normals = np.angle(-1j * (values[corners] - values[np.roll(corners, 1)])) % TURN
        order = np.argsort(normals, kind="stable")
        self._corners, self._normals, self._values = corners[order], normals[order], values[corners[order]]
        self._turns = -np.angle(weights) % TURN
        order = np.argsort(self._turns)
        self._sorted, self._sums = self._turns[order], np.r_[0, np.cumsum(weights[order])]
        self.entries, self.size = len(corners), float(abs(weights).sum() * abs(values).max())

    def farthest(self, phases: Floats) -> Complex:
        """The sum that reaches furthest along each of `phases`."""
        laps, edges = np.divmod(self._normals - phases[:, None], TURN)
        below = self._sums[np.searchsorted(self._sorted, edges)] + laps * self._sums[-1]
        return (np.diff(below, axis=1, append=below[:, :1] + self._sums[-1]) * self._values).sum(axis=1)

    def choices(self, phase: float) -> Indices:
        return self._corners[np.searchsorted(self._normals, (self._turns + phase) % TURN, "right") - 1]


class _Table:
    """Terms from a table with a row for each line."""

    def __init__(self, table: Complex) -> None:
        self._table, self.entries, self.size = table, table.size, float(abs(table).max(axis=1).sum())

    def farthest(self, phases: Floats) -> Complex:
        lines = np.arange(len(self._table))
        return np.array([self._table[lines, self.choices(phase)].sum() for phase in phases])

    def choices(self, phase: float) -> Indices:
        return (self._table.real * np.cos(phase) + self._table.imag * np.sin(phase)).argmax(axis=1)


_Terms = _Multiples | _Table


def swept(link: Link) -> Swept | None:
    """The ceiling of a `link` whose cells reach only themselves; None if one of them could oscillate."""
    outgoing = np.column_stack([link.response, link.direct])
    # Rows that are multiples of one another, as two polarisations may be, become one.
    _, sizes, rows = np.linalg.svd(outgoing, full_matrices=False)
    rows, strong = sizes[:, None] * rows, sizes >= ALLOWANCE * sizes[0]
    found = [_one_output(link, row) for row in rows]
    if any(one is None for one in found):
        return None
    each = [one for one in found if one is not None]
    return Swept(sum(size**2 for size, _ in each), each[0][1], bool(sizes[0] and strong.sum() > 1))


def _one_output(link: Link, row: Complex) -> tuple[float, list[Floats | None]] | None:
    """The largest |row·(x, 1)|, and the settings that give it."""
    outlines, samples, radius = list[_Terms](), list[_Terms | None](), 0.0
    for free in link.layers:
        weights = row[free.ports][:, :, None] * link.arriving[free.ports][:, None, :]
        own = None if link.coupling is None else link.coupling[free.ports[:, :, None], free.ports[:, None, :]]
        if own is not None and abs(own).max() > 0:
            if (mismatched := _mismatched(free, weights, own)) is None:
                return None
            outline: _Terms = mismatched[0]
            sampled = outline
            radius += mismatched[1]
        else:
            weights, listed = free.by_line(weights), free.reach.matrices
            matrices, radii = free.reach.around(weights)
            outline, radius = _terms(weights, matrices), radius + float(radii.sum())
            sampled = outline if matrices is listed or not len(listed) else _terms(weights, listed)
        outlines.append(outline)
        samples.append(sampled if len(free.reach.matrices) else None)
    most, phase = _largest(complex(row[-1]), outlines)
    sizes = abs(row[-1]) + radius + sum(outline.size for outline in outlines)
    settings = list[Floats | None]()
    for free, terms in zip(link.layers, samples, strict=True):
        if terms is not None:
            settings.append(free.reach.settings[terms.choices(phase)])
        else:
            settings.append(free.sending(link.arriving, np.exp(1j * phase) * row.conj()))
    return most + radius + ALLOWANCE * sizes, settings


def _terms(weights: Complex, matrices: Complex) -> _Terms:
    """Σ W·S for each line's W and each S."""
    used = weights.any(axis=0)
    weights, matrices = weights[:, used], matrices[:, used]
    if not matrices.any():
        return _Multiples(np.zeros(len(weights), complex), np.zeros(len(matrices), complex))
    shape = matrices[np.linalg.norm(matrices, axis=1).argmax()]
    values = matrices @ shape.conj() / np.vdot(shape, shape)
    if abs(matrices - np.outer(values, shape)).max() <= 1e-14 * abs(shape).max():
        return _Multiples(weights @ shape, values)
    return _Table(weights @ matrices.T)


def _mismatched(free: Free, weights: Complex, own: Complex) -> tuple[_Table, float] | None:
    """The terms of cells that see the reflections G of their `own` elements, and how far they may stray.

    Such a cell acts as (I − S·G)⁻¹·S. That has a slope of at most loop², and a bend of 2·‖G‖·loop³.
    """
    reach, sizes = free.reach, np.linalg.norm(own, 2, axis=(1, 2))
    if not len(reach.matrices) or (sizes * reach.gain >= 0.999).any():
        return None
    unit, table = np.eye(own.shape[1]), np.empty((len(own), len(reach.matrices)), complex)
    for cell, (w, g) in enumerate(zip(weights, own, strict=True)):
        loops = unit - reach.matrices @ g
        acting = reach.matrices / loops if len(unit) == 1 else np.linalg.solve(loops, reach.matrices)
        table[cell] = (acting * w).sum(axis=(1, 2))
    loop, stray = 1 / (1 - sizes * reach.gain), np.zeros(len(own))
    if reach.margin:
        step = np.linalg.norm(np.diff(reach.matrices, axis=0), axis=(1, 2)).max()
        stray = reach.margin * loop**2 + step**2 / 4 * sizes * loop**3
    return _Table(free.by_line(table)), float(stray @ np.linalg.norm(weights, axis=(1, 2)))


def _largest(direct: complex, terms: Sequence[_Terms]) -> tuple[float, float]:
    """A bound on |direct + Σ terms|, and the phase of the best sum."""
    reach, best = np.pi / FIRST_PHASES, 0j
    phases, entries = 2 * reach * np.arange(FIRST_PHASES, dtype=np.float64), sum(one.entries for one in terms)
    while True:
        sums = sum((one.farthest(phases) for one in terms), np.full(len(phases), direct))
        best = max(best, complex(sums[abs(sums).argmax()]), key=abs)
        bounds = (sums * np.exp(-1j * phases)).real / np.cos(reach)
        phases = phases[bounds > abs(best)]
        if not phases.size or reach < (COARSE if phases.size * entries > MOST_ENTRIES else FINE):
            return max(abs(best), float(bounds.max())), float(np.angle(best))
        reach /= 2
        phases = np.r_[phases - reach, phases + reach]
