"""Cells that are known by their response between periodic walls."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from rfsim.arrays import Complex, Floats
from rfsim.elements.base import Element, between_faces
from rfsim.elements.propagator import MAX_DISTANCE, propagator
from rfsim.errors import InputError, warn
from rfsim.geometry.face_pair import FacePair


@dataclass(frozen=True)
class Floquet(Element):
    """Each port is a patch of plane wave, one cell in size. A channel reflects nothing."""

    plane_waves = True
    by_offset = False

    @property
    def description(self) -> str:
        return "Floquet cells: each responds as it did between periodic walls."

    def check(self, pairs: Sequence[FacePair], scales: Floats, design_hz: float) -> None:
        for pair in pairs:
            if (distance := (pair.distance or 0) * scales[-1]) > MAX_DISTANCE:
                raise InputError(
                    f"{pair.name}: the faces are {distance:,.0f} λ apart, and the limit is "
                    f"{MAX_DISTANCE:g} λ. Check the unit, or use horns for a distant end"
                )
        if (pitch := max(max(face.pitch) for pair in pairs for face in pair.faces) * scales[-1]) >= 1:
            warn(
                f"a pitch of {pitch:.3g} λ lets in grating lobes in every direction. A cell's one Floquet "
                "mode does not say how they share the power, so gains are only an estimate"
            )

    def coupling(self, pair: FacePair, across: bool, y: Floats, z: Floats, scale: float) -> Complex:
        """S21 between two cells, and nothing within a face."""
        if not across:
            return np.zeros((len(z), len(y), 1, 1), complex)
        near, far = ((scale * face.pitch[0], scale * face.pitch[1]) for face in pair.faces)
        return propagator(scale * y, scale * z, scale * pair.far.distance, near, far)[..., None, None]

    def scattering(self, pair: FacePair, scales: Floats, z0: float) -> Complex:
        n, s = pair.split, np.zeros((len(scales), pair.ports, pair.ports), complex)
        for matrix, scale in zip(s, scales, strict=True):
            if pair.near is None:
                matrix[n:, :n] = np.eye(n)
            else:
                matrix[n:, :n] = between_faces(
                    partial(self.coupling, pair, True, scale=scale), pair.far, pair.near
                )
                matrix[:n, n:] = matrix[n:, :n].T
        return s
