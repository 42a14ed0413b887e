"""A face that looks into open space, as a network: its horns, its far field and its elements' ports.

Horns and distant directions are both outside antennas. Each is known by its *pickups*, which are what it
receives from each unit current on the face. The direct path between two of them is left out.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from rfsim.arrays import Complex, Floats
from rfsim.channels.radiators import Radiator, aperture_field
from rfsim.geometry.horn import Horn
from rfsim.geometry.sheet import Sheet

# The board's reflection is sampled at least this finely, in wavelengths, so that it has no grating lobes.
BOARD_STEP = 0.3
# A wave is nearly even over cells that each take less than this share of it. Their sum is then as close.
EVEN = 0.005
# Where it is not, they may take this much more than falls on the face, which is summed in so many steps.
SLACK, FINE_STEPS = 0.009, 100


class Opening:
    """The face of a `radiator` at the frequency `hz`, with `horns` before it."""

    def __init__(self, radiator: Radiator, horns: Sequence[Horn], hz: float) -> None:
        self.radiator, self._horns, self._hz = radiator, horns, hz
        places = radiator.face.positions()
        arrivals = [horn.arrival(places, hz) for horn in horns]
        self.arriving = np.empty((len(places), 0), complex)
        """The waves that leave the elements' ports for a unit wave into each horn, shaped (N, horns)."""
        if arrivals:
            pickups = [
                np.einsum("nmp,np->mn", radiator.patterns(one.directions), radiator.components(one))
                for one in arrivals
            ]
            self._pickups = np.stack(pickups, axis=-1)
            self.arriving, self.currents = radiator.driven(None, self._pickups)
            """The currents are those that each horn drives, shaped (M, N, horns)."""
            taken = abs(self.arriving) ** 2
            if radiator.fills_face and taken.max() > EVEN:
                # Each cell takes the wave at its centre for its whole area, which overrates a narrow beam.
                step = min(
                    BOARD_STEP, max(np.multiply(radiator.face.shape, radiator.face.pitch)) / FINE_STEPS
                )
                most = np.minimum((1 + SLACK) * self._falling_on(self._lattice(step)), 1)
                excess = np.divide(taken.sum(axis=0), most, out=np.ones(len(horns)), where=most > 0)
                self.arriving = self.arriving / np.sqrt(np.maximum(excess, 1))

    @cached_property
    def among_horns(self) -> Complex:
        """S among the horns, by way of the face, with every element's port matched."""
        if not self._horns:
            return np.empty((0, 0), complex)
        s = np.tensordot(self._pickups, self.currents, ([0, 1], [0, 1]))
        if self.board is not None:
            arrivals = [horn.arrival(self._samples.positions(), self._hz) for horn in self._horns]
            received = [
                (aperture_field(a.directions) * self.radiator.components(a).T).ravel() for a in arrivals
            ]
            by_board = np.array(received) @ self.board.values.reshape(len(s), -1).T
            # Physical optics is reciprocal only along the mirror path, so the two directions are averaged.
            s += (by_board + by_board.T) / 2
        return s

    def towards(self, directions: Floats) -> Complex:
        """The far field of a unit wave into each port, shaped (N, directions × polarisations)."""
        phases = np.exp(2j * np.pi * self.radiator.face.positions() @ directions.T)
        pickups = np.einsum("dmp,nd->mndp", self.radiator.patterns(directions), phases)
        return self.radiator.driven(None, pickups.reshape(*pickups.shape[:2], -1))[0]

    @cached_property
    def intercepted(self) -> Floats:
        """The share of each horn's power that falls on the face."""
        return self._falling_on(self._samples)

    def _falling_on(self, samples: "_Lattice") -> Floats:
        places, area = samples.positions(), np.prod(samples.pitch)
        arrivals = (horn.arrival(places, self._hz) for horn in self._horns)
        return np.array(
            [area * np.sum(abs(a.strengths * aperture_field(a.directions)) ** 2) for a in arrivals]
        )

    @cached_property
    def _samples(self) -> "_Lattice":
        return self._lattice(BOARD_STEP)

    def _lattice(self, step: float) -> "_Lattice":
        """A finer lattice over the same area as the face."""
        face = self.radiator.face
        finer = np.ceil(np.divide(face.pitch, step)).astype(int)
        return _Lattice(np.multiply(face.shape, finer), np.divide(face.pitch, finer))

    @cached_property
    def board(self) -> Sheet | None:
        """The wave that the bare board reflects of each horn's, by physical optics."""
        if not self.radiator.has_board:
            return None
        samples, sheets = self._samples, []
        for horn in self._horns:
            arrival = horn.arrival(samples.positions(), self._hz)
            mirrored = self.radiator.mirrored(arrival)
            sheets.append(np.prod(samples.pitch) * aperture_field(arrival.directions) * mirrored.T)
        y, z = samples.axis(0), samples.axis(1)
        return Sheet(np.reshape(sheets, (len(sheets), -1, len(z), len(y))), y, z)


class _Lattice:
    """As a `Face`, without its limit on the number of elements."""

    def __init__(self, shape: np.ndarray, pitch: Floats) -> None:
        self.shape, self.pitch = shape, pitch

    def axis(self, which: int) -> Floats:
        return (np.arange(self.shape[which]) - (self.shape[which] - 1) / 2) * self.pitch[which]

    def positions(self) -> Floats:
        y, z = np.meshgrid(self.axis(0), self.axis(1))
        return np.column_stack([np.zeros(y.size), y.ravel(), z.ravel()])
