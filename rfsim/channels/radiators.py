"""One face in open space at one frequency, as horns and the far field meet it.

A far field Φ is scaled so that |Φ|² is the realised gain, and so that a horn of gain G at a large distance
r receives √G·Φ·λ/(4πr)·e^(−jkr). It is −j·√(4π/η0)·r·E·e^(jkr). Lengths are in wavelengths at the frequency.
"""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from rfsim.arrays import Complex, Floats
from rfsim.channels.open_face import OpenFace
from rfsim.elements.base import Element
from rfsim.elements.wires.emf import FREE_SPACE_OHMS
from rfsim.geometry.directions import field_axes
from rfsim.geometry.face import Face
from rfsim.geometry.horn import Arrival


def aperture_field(directions: Floats) -> Floats:
    """The far field of a square wavelength of plane wave, whose gain is 4π·cos θ."""
    return np.sqrt(4 * np.pi * np.maximum(directions[..., 0], 0))


class Radiator(ABC):
    """Each of the face's N elements carries M currents, and the field has P polarisations."""

    polarisations: int
    has_board = False
    """Whether a screen or a board behind the elements reflects a wave of its own."""
    two_sided = False
    """Whether the face has no screen or board, so that it radiates as much behind as in front."""
    fills_face = False
    """Whether the elements are the face's own area, so that they can take only what falls on it."""

    def __init__(self, face: Face, scale: float) -> None:
        self.face = replace(face, pitch=(face.pitch[0] * scale, face.pitch[1] * scale))

    @abstractmethod
    def patterns(self, directions: Floats) -> Complex:
        """The far field of each unit current at the origin, shaped (directions, M, P)."""

    @abstractmethod
    def components(self, arrival: Arrival) -> Complex:
        """A horn's strength in each polarisation, shaped (points, P)."""

    @abstractmethod
    def driven(self, waves: Complex | None, pickups: Complex | None) -> tuple[Complex, Complex]:
        """The waves that leave the ports, shaped (N, columns), and the currents, shaped (M, N, columns).

        `waves` enter the ports. `pickups`, shaped as the currents, are what an outside antenna receives from
        each unit current. By reciprocity, they also say how a unit wave into that antenna drives the face.
        """

    @abstractmethod
    def scattering(self) -> Complex | None:
        """S among the face's ports, or None if it is zero."""

    def mirrored(self, arrival: Arrival) -> Complex:
        """What the bare board reflects of a horn's strength, shaped (points, P)."""
        return np.zeros((len(arrival.strengths), self.polarisations), complex)

    def losses(self, currents: Complex) -> tuple[Floats, Floats]:
        """For each column, the power in surface waves and the power that is dissipated."""
        return np.zeros(currents.shape[-1]), np.zeros(currents.shape[-1])


class FloquetRadiator(Radiator):
    """Cells of area A, each with the gain 4πA·cos θ, which a direction shares with its grating lobes.

    A cell's one current is the wave that it launches.
    """

    polarisations, fills_face = 1, True

    def patterns(self, directions: Floats) -> Complex:
        areas = np.prod(self.face.pitch) * self._shares(directions)
        return (np.sqrt(areas + 0j) * aperture_field(directions))[:, None, None]

    def _shares(self, directions: Floats) -> Floats:
        """Each direction's part of the power in all the orders of the lattice that propagate with it.

        The parts add to one, so the face is passive. They are those of an evenly lit cell: cos θ·sinc².
        """
        if max(self.face.pitch) <= 0.5:
            return np.ones(len(directions))
        pitch_y, pitch_z = self.face.pitch
        across, upward = (np.arange(-int(2 * pitch), int(2 * pitch) + 1) / pitch for pitch in self.face.pitch)

        def power(v: Floats, w: Floats) -> Floats:
            return (
                np.sqrt(np.maximum(1 - v**2 - w**2, 0)) * (np.sinc(pitch_y * v) * np.sinc(pitch_z * w)) ** 2
            )

        v, w = directions[:, 1], directions[:, 2]
        total = sum(power(v + step, w + upward[:, None]).sum(axis=0) for step in across)
        return np.divide(power(v, w), total, out=np.ones(len(v)), where=total > 0)

    def components(self, arrival: Arrival) -> Complex:
        return arrival.strengths[:, None]

    def driven(self, waves: Complex | None, pickups: Complex | None) -> tuple[Complex, Complex]:
        if waves is None:
            assert pickups is not None
            return pickups[0], np.zeros(pickups.shape, complex)
        return np.zeros(waves.shape, complex) if pickups is None else pickups[0], waves[None]

    def scattering(self) -> None:
        return None


class AntennaRadiator(Radiator):
    """Dipoles or patches with their mutual coupling. The field is split along elevation and azimuth."""

    polarisations = 2

    def __init__(self, element: Element, face: Face, scale: float, z0: float) -> None:
        super().__init__(face, scale)
        self._element, self._scale, self._open = element, scale, OpenFace(element, face, scale, z0)
        self.has_board = bool(element.board_reflection(np.eye(1, 3), scale).any())
        self.two_sided = not self.has_board

    def patterns(self, directions: Floats) -> Complex:
        fields = self._element.far_field(directions, self._scale)
        split = np.einsum("dmv,dpv->dmp", fields, field_axes(directions))
        return -1j * np.sqrt(4 * np.pi / FREE_SPACE_OHMS) * split

    def components(self, arrival: Arrival) -> Complex:
        return arrival.strengths[:, None] * _split(arrival.polarisations, arrival.directions)

    def driven(self, waves: Complex | None, pickups: Complex | None) -> tuple[Complex, Complex]:
        currents = self._open.currents(waves, None if pickups is None else -2 * pickups)
        return self._open.leaving(currents, 0.0 if waves is None else waves), currents

    def scattering(self) -> Complex:
        return self._open.scattering

    def mirrored(self, arrival: Arrival) -> Complex:
        directions, tangential = arrival.directions, arrival.polarisations[:, 1:]
        te, tm = self._element.board_reflection(directions, self._scale).T
        # The TM part lies in the plane of incidence. Straight ahead, any plane will do.
        angles = np.arctan2(directions[:, 2], directions[:, 1])
        in_plane = np.column_stack([np.cos(angles), np.sin(angles)])
        tm_part = (tangential * in_plane).sum(axis=1, keepdims=True) * in_plane
        reflected = te[:, None] * (tangential - tm_part) + tm[:, None] * tm_part
        leaving = directions * [1, -1, -1]
        normal = -(reflected * leaving[:, 1:]).sum(axis=1) / leaving[:, 0]
        return arrival.strengths[:, None] * _split(np.column_stack([normal, reflected]), leaving)

    def losses(self, currents: Complex) -> tuple[Floats, Floats]:
        return self._open.losses(currents)


def _split(fields: Complex | Floats, directions: Floats) -> Complex:
    """The components of `fields` along the elevation and the azimuth of their `directions`."""
    return np.einsum("dv,dpv->dp", fields, field_axes(directions))
