"""The far fields of several ports at one frequency, between their samples too.

A port at r has the phase e^(+jk·r·u) in the direction u, which turns fast if r is far from the origin.
Each field is therefore kept about the point from which it seems to come, and that phase is put back last.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rfsim.arrays import Complex, Floats
from rfsim.patterns.sphere import Grid, unit_vectors

_CHUNK_VALUES = 2**20
_MOST_PAIRS = 2000


@dataclass(frozen=True, eq=False)
class Fields:
    grid: Grid
    local: Complex
    """Each port's field about its centre, shaped (samples, 2, ports). Its square is the realised gain."""
    centres: Floats
    """k·r of each port's centre, shaped (ports, 3), in radians."""

    @property
    def count(self) -> int:
        return self.local.shape[2]

    def along(self, theta_deg: Floats, phi_deg: Floats) -> Complex:
        """The fields in directions that the grid covers, shaped (directions, 2, ports)."""
        fields = np.empty((len(theta_deg), 2, self.count), complex)
        # The weights are real, so the real and imaginary parts are just more columns.
        columns = self.local.reshape(len(self.local), -1).view(float)
        for part in self._chunks(len(theta_deg)):
            theta, phi = theta_deg[part], phi_deg[part]
            local = (self.grid.interpolation(theta, phi) @ columns).view(complex).reshape(-1, 2, self.count)
            fields[part] = local * np.exp(1j * (unit_vectors(theta, phi) @ self.centres.T))[:, None]
        return fields

    @cached_property
    def quadrature(self) -> Grid:
        """A grid for the product of two fields, which turns as fast as their centres are far apart."""
        turn = np.linalg.norm(np.ptp(self.centres, axis=0)) * np.radians(self.grid.widest_step_deg)
        return self.grid if turn < np.pi else self.grid.refined(min(int(turn / np.pi) + 1, 8))

    @cached_property
    def overlap(self) -> Complex:
        """B = ∮ Fᴴ·F dΩ / 4π over the directions covered. The waves a radiate the power aᴴ·B·a into them."""
        grid = self.quadrature
        (theta, phi), overlap = grid.angles, np.zeros((self.count, self.count), complex)
        for part in self._chunks(len(theta)):
            fields = self.along(theta[part], phi[part]).reshape(-1, self.count)
            overlap += (fields.conj().T * np.repeat(grid.solid_angles[part], 2)) @ fields
        overlap /= 4 * np.pi
        return overlap

    @cached_property
    def peak_gains(self) -> Floats:
        """Each port's highest realised gain among the samples."""
        return np.max([self._gains(part).max(axis=0) for part in self._chunks(len(self.local))], axis=0)

    @cached_property
    def strongest(self) -> int:
        """The sample in which the ports' gains add up to most."""
        return int(
            np.concatenate([self._gains(part).sum(axis=1) for part in self._chunks(len(self.local))]).argmax()
        )

    @cached_property
    def span(self) -> float:
        """About the diameter of all that radiates, in wavelengths, from how fast the fields change with θ."""
        rows = self.local.reshape(self.grid.shape[0], -1, self.count)
        changes = sum(
            (abs(after - row) ** 2).sum(axis=0) / step**2
            for row, after, step in zip(
                rows, rows[1:], np.radians(np.diff(self.grid.theta_deg)), strict=False
            )
        )
        sizes = sum((abs(row) ** 2).sum(axis=0) for row in rows)
        # The RMS slope of a field's phase is k times a length, which is about a quarter of its source's size.
        own = 4 * np.sqrt(changes / np.maximum(sizes, 1e-300)).max()
        return float(np.linalg.norm(np.ptp(self.centres, axis=0)) + own) / (2 * np.pi)

    @cached_property
    def radiated(self) -> Floats:
        """The diagonal of `overlap`."""
        parts = self._chunks(len(self.local))
        return np.sum([self.grid.solid_angles[part] @ self._gains(part) for part in parts], axis=0) / (
            4 * np.pi
        )

    @cached_property
    def errors(self) -> Floats:
        """Each port's largest likely error between the samples, against its peak field."""
        doubts = abs(self.grid.doubt @ self.local.reshape(len(self.local), -1)).max(axis=0, initial=0)
        return doubts.reshape(2, -1).max(axis=0) / np.sqrt(np.maximum(self.peak_gains, 1e-300))

    def _gains(self, part: slice) -> Floats:
        return (self.local[part].real ** 2 + self.local[part].imag ** 2).sum(axis=1)

    def _chunks(self, count: int) -> Iterator[slice]:
        size = max(1, _CHUNK_VALUES // max(2 * self.count, 64))
        return (slice(start, start + size) for start in range(0, count, size))


class BetweenFrequencies:
    """The fields at `hz`, from those `sampled` at up to four of the `frequencies` round it.

    The delays of each port's place and of its feed are taken out first. Neither is fitted direction by
    direction, so the result is as smooth as the data, even in a null.
    """

    def __init__(self, frequencies: Floats, sampled: Sequence[Fields], hz: float) -> None:
        above = int(np.searchsorted(frequencies, hz))
        near = slice(max(above - 2, 0), above + 2)
        self._sampled, self._offsets = sampled[near], frequencies[near] - hz
        self._places, lower = sampled[above].centres / frequencies[above], above - 1 - near.start
        some = np.random.default_rng(0).permutation(len(sampled[0].local))[: _MOST_PAIRS // 4]
        slow = np.array(list(self._placed(*(angles[some] for angles in sampled[0].grid.angles))))
        turn = np.angle((slow[lower].conj() * slow[lower + 1]).sum(axis=(0, 1)))
        feeds = np.exp(-1j * np.outer(self._offsets, turn / np.diff(self._offsets)[lower]))
        self._weights = _lagrange(self._offsets)[:, None] * feeds
        slow *= feeds[:, None, None]
        chord = np.tensordot(_lagrange(self._offsets[lower : lower + 2]), slow[lower : lower + 2], 1)
        # Two points show no bend, so their difference stands for it.
        bend = (
            np.tensordot(_lagrange(self._offsets), slow, 1) - chord
            if len(slow) > 2
            else (slow[1] - slow[0]) / 4
        )
        peaks = np.maximum(abs(slow).max(axis=(0, 1, 2)), 1e-300)
        self.error = float((abs(bend).max(axis=(0, 1)) / peaks).max()) / 2
        """The likely error, against a port's peak field."""

    def along(self, theta_deg: Floats, phi_deg: Floats) -> Complex:
        """As `Fields.along`."""
        pairs = zip(self._placed(theta_deg, phi_deg), self._weights, strict=True)
        return np.sum([fields * weights for fields, weights in pairs], axis=0)

    def _placed(self, theta_deg: Floats, phi_deg: Floats) -> Iterator[Complex]:
        """Each frequency's fields, with the phase that the ports' places have at `hz`."""
        delays = unit_vectors(theta_deg, phi_deg) @ self._places.T
        for fields, offset in zip(self._sampled, self._offsets, strict=True):
            yield fields.along(theta_deg, phi_deg) * np.exp(-1j * offset * delays)[:, None]


def _lagrange(nodes: Floats) -> Floats:
    """The weights of values at `nodes` in their polynomial's value at 0."""
    return np.array([np.prod([other / (other - node) for other in nodes if other != node]) for node in nodes])


class Centring:
    """Finds the point from which a field on `grid` seems to come, by the phase between neighbours.

    Steps in φ give its x and y, and then steps in θ its z. The steps near a pole come first, because their
    phase does not wrap round even for a distant port.
    """

    def __init__(self, grid: Grid) -> None:
        samples = np.arange(len(grid.directions)).reshape(grid.shape)
        starts = np.r_[samples[:, :-1].ravel(), samples[:-1].ravel()]
        ends = np.r_[samples[:, 1:].ravel(), samples[1:].ravel()]
        steps = grid.directions[ends] - grid.directions[starts]
        lengths, in_theta = np.linalg.norm(steps, axis=1), ends - starts == grid.shape[1]
        some = np.random.default_rng(0).permutation(np.flatnonzero(lengths > 1e-9))[:_MOST_PAIRS]
        self._grid, self._starts, self._ends, self._steps = grid, starts[some], ends[some], steps[some]
        self._stages: list[np.ndarray] = []
        for kind, reach in ((~in_theta[some], lengths[some]), (in_theta[some], abs(steps[some, 2]))):
            earlier = self._stages[-1] if self._stages else False
            for share in (0.1, 0.3, 1) if kind.any() else ():
                self._stages.append(earlier | (kind & (reach <= 1.001 * np.quantile(reach[kind], share))))
        self._doubt = grid.doubt[: _MOST_PAIRS // 4]

    def __call__(self, field: Complex) -> tuple[Complex, Floats]:
        """`field` (samples, 2) about its centre, and k·r of that centre."""
        centre = np.zeros(3)
        turns = (field[self._starts].conj() * field[self._ends]).sum(axis=1)
        for used in [*self._stages, *self._stages[-1:]]:
            steps = self._steps[used]
            left = np.angle(turns[used] * np.exp(-1j * (steps @ centre)))
            # A step across a null turns by half a circle wherever the centre is, so it counts for little.
            weighted = steps.T * abs(turns[used]) * np.cos(left / 2) ** 2
            centre = centre + np.linalg.lstsq(weighted @ steps, weighted @ left, rcond=1e-4)[0]
        local = field * np.exp(-1j * (self._grid.directions @ centre))[:, None]
        if np.linalg.norm(self._doubt @ local) < np.linalg.norm(self._doubt @ field):
            return local, centre
        return field, np.zeros(3)
