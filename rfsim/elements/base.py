"""An element model: what a kind of element must say for a stack's channels to be built from it.

Lengths are in wavelengths at the design frequency. A `scale` is the frequency of the computation
divided by the design frequency. Models are frozen dataclasses, so that equal ones share their work.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from rfsim.arrays import Complex, Floats, Indices
from rfsim.elements.two_port import THROUGH, TwoPort
from rfsim.errors import InputError
from rfsim.geometry.face import Face
from rfsim.geometry.face_pair import FacePair
from rfsim.networks.convert import z_to_s


class Element(ABC):
    """One kind of element. A new kind subclasses this, or `Antenna` if its coupling is an impedance."""

    currents = 1
    """The unknown currents on each element. The first flows into its terminals; the others have none."""
    transmits_only = False
    """Whether `coupling` is S21 itself, and the channel neither reflects nor transmits backwards."""
    in_ohms = False
    """Whether `coupling` is an impedance. Otherwise it is an S-parameter."""
    by_offset = True
    """Whether `coupling` describes the whole channel, so that wide faces can be solved by FFT."""
    plain_ports = True
    """Whether `coupling` holds at the ports themselves, with no two-port or further currents between."""
    plane_waves = False
    """Whether each port is a patch of plane wave, as a Floquet cell's is, and not an antenna's terminals."""
    enclosed = False
    """Whether two conducting planes enclose a channel, so that a wave bounces many times in it."""

    @property
    @abstractmethod
    def description(self) -> str:
        """The model in a sentence, for a Network's comments."""

    @property
    def defining_numbers(self) -> tuple[float, ...]:
        """All that tells this element from another of its kind. A calibration stores their hash."""
        return ()

    def check(self, pairs: Sequence[FacePair], scales: Floats, design_hz: float) -> None:  # noqa: B027
        """Refuse faces or frequencies that the model cannot describe, and warn of doubtful ones."""

    def notes(self, pairs: Sequence[FacePair], scales: Floats, design_hz: float, z0: float) -> list[str]:
        """Further lines for the Networks' comments, such as how well a fit held."""
        return []

    @abstractmethod
    def coupling(self, pair: FacePair, across: bool, y: Floats, z: Floats, scale: float) -> Complex:
        """The coupling between two elements, shaped (len(z), len(y), currents, currents).

        `y` and `z` are the axes of a grid of offsets: the receiving element's place less the radiating
        one's. Both elements are on one face of `pair`, or with `across` the far face receives from the
        near one. A value must not depend on which other offsets are asked for.
        """

    @abstractmethod
    def scattering(self, pair: FacePair, scales: Floats, z0: float) -> Complex:
        """The channel's S at `z0` ohms, shaped (points, ports, ports)."""

    def two_port(self, scale: float) -> TwoPort:
        """What stands between each port and its element's terminals."""
        return THROUGH

    def far_field(self, directions: Floats, scale: float) -> Complex:
        """r·E·e^(jkr) in volts for one ampere of each current, shaped (directions, currents, 3).

        The element is at the origin of a face that looks into open space, along +x. `directions` are
        unit vectors (x, y, z). The field includes what the element's own screen or board reflects.
        """
        raise InputError(f"this model has no far field: {self.description}")

    def board_reflection(self, directions: Floats, scale: float) -> Complex:
        """The reflection of a plane wave from the bare screen or board, shaped (directions, 2).

        It is that of the tangential E in the face's plane, for TE and then TM waves that arrive from
        `directions`. A conductor in that plane gives −1, and free space 0.
        """
        return np.zeros((len(directions), 2), dtype=complex)

    def losses(self, face: Face, currents: Complex, scale: float) -> tuple[Floats, Floats]:
        """The power in surface waves and the power dissipated, in watts, on a face in open space.

        `currents` are r.m.s. amperes, shaped (currents, elements, drives). Each result has one entry
        for each drive.
        """
        return np.zeros(currents.shape[-1]), np.zeros(currents.shape[-1])


class Antenna(Element):
    """An element whose `coupling` is a mutual impedance in ohms."""

    in_ohms = True

    @abstractmethod
    def impedances(self, pair: FacePair, scales: Floats) -> Complex:
        """Z at the ports of the pair's faces, shaped (points, elements, elements)."""

    def scattering(self, pair: FacePair, scales: Floats, z0: float) -> Complex:
        if not pair.one_way:
            return self._two_way(pair, scales, z0)
        # The paper's ideal ends are built by blocks, so that their zeros are exact.
        z, n = self.impedances(pair, scales), pair.split
        s = np.zeros((len(z), pair.ports, pair.ports), dtype=complex)
        face = z_to_s(z[:, :n, :n], z0)
        loaded = (np.eye(n) - face) / (2 * z0)  # (Z_face + Z0·I)⁻¹
        if pair.near is None:
            s[:, n:, n:], s[:, n:, :n] = face, loaded
        else:
            s[:, :n, :n], s[:, n:, :n] = face, z[:, n:, :n] @ loaded
        return s

    @abstractmethod
    def _two_way(self, pair: FacePair, scales: Floats, z0: float) -> Complex:
        """S at the ports of the pair's faces."""


def distinct(offsets: Floats) -> tuple[Floats, Indices]:
    """The distinct values among `offsets` in rising order, ignoring rounding, and each offset's index."""
    _, first, index = np.unique(offsets.round(11), return_index=True, return_inverse=True)
    return offsets.ravel()[first], index.reshape(offsets.shape)


def between_faces(coupling: Callable[[Floats, Floats], Complex], target: Face, source: Face) -> Complex:
    """The matrix of `coupling(y, z)` from `source` to `target`.

    Its rows and columns list the first current of every element, then the second current, and so on.
    """
    (y, along_y), (z, along_z) = (distinct(target.axis(k)[:, None] - source.axis(k)) for k in (0, 1))
    table = coupling(y, z)
    count = table.shape[-1]
    matrix = np.empty((count, target.size, count, source.size), dtype=complex)
    for a, b in np.ndindex(count, count):
        block = table[..., a, b][along_z[:, None, :, None], along_y[:, None, :]]
        matrix[a, :, b] = block.reshape(target.size, source.size)
    return matrix.reshape(count * target.size, count * source.size)
