"""The element models of thin wire dipoles along z: induced EMF, NEC-2, and the hybrid of the two."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from rfsim.arrays import Complex, Floats, Indices
from rfsim.elements import cutoffs
from rfsim.elements.base import Antenna, distinct
from rfsim.elements.two_port import THROUGH, TwoPort
from rfsim.elements.wires import emf, hybrid, nec
from rfsim.elements.wires.screens import FreeSpace, Screens, Space
from rfsim.errors import InputError, naming
from rfsim.geometry.face import closest_wires
from rfsim.geometry.face_pair import FacePair
from rfsim.networks.convert import inverse_of_sum
from rfsim.networks.frequency import format_frequency

_BATCH_ENTRIES = 2**14

Runs = Iterator[tuple[slice, TwoPort, Complex]]
"""A few points at a time, with the two-port and the Z matrices behind it. A long sweep is so held once."""


@dataclass(frozen=True)
class Wires(Antenna):
    """Equal centre-fed dipoles. With `standoff`, each face is that far in front of a conducting screen."""

    length: float
    radius: float
    segments: int
    standoff: float | None = None

    @property
    def enclosed(self) -> bool:  # type: ignore[override]
        return self.standoff is not None

    @property
    def description(self) -> str:
        return f"{self._method}; z-directed dipoles of length {self.length:g} and radius {self.radius:g}."

    def check(self, pairs: Sequence[FacePair], scales: Floats, design_hz: float) -> None:
        self.check_wire(scales)
        for pair in pairs:
            with naming(pair.name):
                self.check_positions(pair.positions(), pair.neighbours())
        if (standoff := self.standoff) is None:
            return
        if standoff < self.radius + 1e-9:
            raise InputError(
                f"standoff is {standoff:g} λ to the wires' axes, "
                f"so wires of radius {self.radius:g} λ touch the screen"
            )
        if standoff < (needed := self.radius + self._least_clearance / 2) * (1 - 1e-9):
            raise InputError(f"standoff is {standoff:g} λ; NEC-2 needs {needed:.3g} λ for these wires")
        for distance, names in cutoffs.by_distance(pairs).items():
            cutoffs.check_screens(names, distance, standoff, scales, design_hz)

    @abstractmethod
    def check_wire(self, scales: Floats) -> None:
        """Refuse a dipole that the method cannot describe at these frequencies."""

    def check_positions(self, positions: Floats, suspects: Indices | None = None) -> None:
        """Refuse wires that touch. `suspects` are rows that are known to hold the closest pair."""
        rows = np.arange(len(positions)) if suspects is None else suspects
        clearance, *closest = closest_wires(positions[rows], self.length, self.radius)
        first, second = rows[closest]
        offset = positions[second] - positions[first]
        pair = (
            f"dipoles {first + 1} and {second + 1} (length {self.length:g} λ, radius {self.radius:g} λ, "
            f"centres {np.hypot(*offset[:2]):.4g} λ apart sideways and {abs(offset[2]):.4g} λ along z)"
        )
        if clearance < 1e-9:
            raise InputError(f"{pair} touch or overlap")
        if clearance < (needed := self._least_clearance) * (1 - 1e-9):
            raise InputError(f"{pair} are {clearance:.3g} λ from touching; NEC-2 needs {needed:.3g} λ")

    def notes(self, pairs: Sequence[FacePair], scales: Floats, design_hz: float, z0: float) -> list[str]:
        if self.standoff is None:
            return []
        return [f"Each face stands {self.standoff:g} in front of an infinite conducting screen."]

    def notes_anywhere(self, positions: Floats, scales: Floats, design_hz: float, z0: float) -> list[str]:
        """`notes` for dipoles at any `positions` in free space."""
        return []

    def impedances(self, pair: FacePair, scales: Floats) -> Complex:
        positions = pair.positions()
        matrices = np.empty((len(scales), len(positions), len(positions)), dtype=complex)
        for points, two_port, z in self._runs(positions, self._space(pair), scales):
            matrices[points] = two_port.impedances(z)
        return matrices

    def scattering_anywhere(self, positions: Floats, space: Space, scales: Floats, z0: float) -> Complex:
        """S of dipoles at any `positions`, shaped (points, dipoles, dipoles)."""
        matrices = np.empty((len(scales), len(positions), len(positions)), dtype=complex)
        for points, two_port, z in self._runs(positions, space, scales):
            matrices[points] = two_port.scattering(z, z0)
        return matrices

    def _two_way(self, pair: FacePair, scales: Floats, z0: float) -> Complex:
        return self.scattering_anywhere(pair.positions(), self._space(pair), scales, z0)

    def _space(self, pair: FacePair) -> Space:
        return FreeSpace() if self.standoff is None else Screens(self.standoff, pair.distance)

    @property
    def _least_clearance(self) -> float:
        return nec.least_clearance(self.length, self.radius, self.segments)

    @property
    @abstractmethod
    def _method(self) -> str: ...

    @abstractmethod
    def _runs(self, positions: Floats, space: Space, scales: Floats) -> Runs: ...


class InducedEmf(Wires):
    """A sinusoidal current on each dipole, in closed form."""

    @property
    def defining_numbers(self) -> tuple[float, ...]:
        return self.length, self.radius, self.standoff or 0

    def check_wire(self, scales: Floats) -> None:
        emf.check(self.length, self.radius, scales)

    def coupling(self, pair: FacePair, across: bool, y: Floats, z: Floats, scale: float) -> Complex:
        (y, along_y), (z, along_z) = distinct(abs(y)), distinct(abs(z))
        x = np.full(len(y) * len(z), pair.far.distance * across)
        flat = np.tile(y, len(z)), np.repeat(z, len(y))
        table = self._space(pair).impedance(x, *flat, scale, self._current_length(scale), self.radius)
        return table.reshape(len(z), len(y), 1, 1)[along_z[:, None], along_y]

    def far_field(self, directions: Floats, scale: float) -> Complex:
        """E = −jη/(2π) · [cos(kh·cos θ) − cos kh] / (sin kh·sin² θ) · (ẑ − r̂·cos θ), with θ from z."""
        x, _, z = directions.T
        kh = np.pi * self._current_length(scale) * scale
        # The bracket over sin² θ as a product of two sinc functions, which stays finite along the wire.
        shape = kh**2 / 2 * np.sinc(kh * (1 + z) / (2 * np.pi)) * np.sinc(kh * (1 - z) / (2 * np.pi))
        size = -1j * emf.FREE_SPACE_OHMS / (2 * np.pi * np.sin(kh)) * shape
        if self.standoff is not None:
            size = size * (1 + self.board_reflection(directions, scale)[:, 0]) * (x > 0)
        return (size[:, None] * ([0, 0, 1] - directions * z[:, None]))[:, None]

    def board_reflection(self, directions: Floats, scale: float) -> Complex:
        if self.standoff is None:
            return super().board_reflection(directions, scale)
        return -np.exp(-4j * np.pi * scale * self.standoff * directions[:, [0, 0]])

    def _current_length(self, scale: float) -> float:
        """The length of the sinusoidal current."""
        return self.length

    @property
    def _least_clearance(self) -> float:
        return 0.0

    @property
    def _method(self) -> str:
        return "Induced EMF"

    def _runs(self, positions: Floats, space: Space, scales: Floats) -> Runs:
        step = max(1, _BATCH_ENTRIES // len(positions) ** 2) if self.plain_ports else 1
        x, y, z, index = space.offsets(positions)
        for first in range(0, len(scales), step):
            points, length = slice(first, first + step), self._current_length(scales[first])
            table = space.sweep(x, y, z, scales[points], length, self.radius)
            yield points, self.two_port(scales[first]), table[:, index]


class Hybrid(InducedEmf):
    """Induced EMF behind a two-port that is fitted to NEC-2 at each frequency. See `hybrid`."""

    plain_ports = False

    @property
    def defining_numbers(self) -> tuple[float, ...]:
        return *super().defining_numbers, self.segments

    def check_wire(self, scales: Floats) -> None:
        super().check_wire(scales)
        nec.check(self.length, self.radius, self.segments, scales)

    def two_port(self, scale: float) -> TwoPort:
        return hybrid.fit(scale, self.length, self.radius, self.segments).two_port

    def notes(self, pairs: Sequence[FacePair], scales: Floats, design_hz: float, z0: float) -> list[str]:
        # NEC-2 has one screen, so each face takes its turn in front of it.
        samples = {
            hybrid.CheckArray.of_faces(faces, pair.far.distance, self.standoff): pair.name
            for pair in pairs
            for faces in ([pair.faces, pair.faces[::-1]] if self.enclosed else [pair.faces])
        }
        return [*super().notes(pairs, scales, design_hz, z0), self._held_out(samples, scales, design_hz, z0)]

    def notes_anywhere(self, positions: Floats, scales: Floats, design_hz: float, z0: float) -> list[str]:
        sample = hybrid.CheckArray.of_closest(positions, self.length, self.radius)
        return [self._held_out({sample: "the closest dipoles"}, scales, design_hz, z0)]

    def _held_out(
        self, samples: dict[hybrid.CheckArray, str], scales: Floats, design_hz: float, z0: float
    ) -> str:
        """How well the model holds on the worst of the named samples, at the worst frequency."""
        difference, name, scale = max(
            (sample.difference(scale, self.length, self.radius, self.segments, z0), name, scale)
            for scale in scales
            for sample, name in samples.items()
        )
        return hybrid.verdict(difference, f"{name} at {format_frequency(scale * design_hz)}")

    def _current_length(self, scale: float) -> float:
        return hybrid.fit(scale, self.length, self.radius, self.segments).length

    @property
    def _least_clearance(self) -> float:
        return nec.least_clearance(self.length, self.radius, self.segments)

    @property
    def _method(self) -> str:
        return f"Induced EMF fitted to NEC-2, {self.segments} segments a dipole"


class Nec(Wires):
    """NEC-2's method of moments, in free space. It solves a whole arrangement at once."""

    by_offset = False
    plain_ports = False

    def check_wire(self, scales: Floats) -> None:
        nec.check(self.length, self.radius, self.segments, scales)

    def check_positions(self, positions: Floats, suspects: Indices | None = None) -> None:
        if (total := len(positions) * self.segments) > nec.MAX_SEGMENTS:
            raise InputError(
                f"{len(positions):,} dipoles of {self.segments} segments make {total:,}; "
                f'the limit for NEC-2 is {nec.MAX_SEGMENTS:,}: use model = "hybrid" or "emf"'
            )
        super().check_positions(positions, suspects)

    def coupling(self, pair: FacePair, across: bool, y: Floats, z: Floats, scale: float) -> Complex:
        raise InputError('model "nec" gives only the ports of closed channels: use "hybrid" or "emf"')

    def far_field(self, directions: Floats, scale: float) -> Complex:
        raise InputError('model "nec" has no far field here: use "hybrid" or "emf"')

    @property
    def _method(self) -> str:
        return f"NEC-2, {self.segments} segments a dipole"

    def _runs(self, positions: Floats, space: Space, scales: Floats) -> Runs:
        for first in range(len(scales)):
            points = slice(first, first + 1)
            admittances = nec.admittances(positions, scales[points], self.length, self.radius, self.segments)
            yield points, THROUGH, inverse_of_sum(0.0, admittances, "NEC-2's admittance matrix is singular")
