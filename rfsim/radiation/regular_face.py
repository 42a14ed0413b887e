"""The radiation of a regular face of equal elements that looks into open space."""

from dataclasses import replace

import numpy as np

from rfsim.arrays import Complex, Floats
from rfsim.channels.scene import Scene
from rfsim.geometry.directions import warn_of_grating_lobes
from rfsim.radiation.base import OpenFacePower, Radiation
from rfsim.radiation.far_field import FarField


class RegularFace(Radiation):
    """The last face of a `scene`. If it reflects, it also scatters the horns' waves past its cells."""

    ahead = np.eye(1, 3)

    def __init__(self, scene: Scene) -> None:
        self._scene, self._face = scene, scene.layout.layers[-1]
        self._lit = len(scene.source_horns) if scene.reflecting else 0
        self.polarisations = 1 if scene.element.plane_waves else 2

    def rows(self, directions: Floats, hz: float) -> tuple[Complex, Complex]:
        rows, inputs = self._scene.opening(True, hz).towards(directions).T, self._scene.inputs
        if not self._lit or self._scene.element.plane_waves:
            return rows, np.zeros((len(rows), inputs), complex)
        return rows, self._scattered(np.eye(inputs, dtype=complex), hz).along(directions).T.reshape(
            len(rows), inputs
        )

    def far_field(self, launched: Complex, driven: Complex, hz: float) -> FarField:
        radiator = self._scene.opening(True, hz).radiator
        currents = radiator.driven(launched, None)[1]
        if not self._lit:
            return FarField(radiator, currents, None)
        scattered = self._scattered(driven, hz)
        return replace(scattered, currents=scattered.currents + currents)

    def _scattered(self, driven: Complex, hz: float) -> FarField:
        """The field of the sources' horns, with every cell a matched load."""
        opening = self._scene.opening(True, hz)
        drives = np.pad(driven, ((0, opening.arriving.shape[1] - self._lit), (0, 0)))
        return FarField(opening.radiator, opening.currents, opening.board).mixed(drives)

    def check_beams(self, directions: Floats, frequencies: Floats, what: str) -> None:
        warn_of_grating_lobes(self._face, frequencies[-1] / self._scene.layout.hz, directions, what)

    def aperture(self, frequencies: Floats) -> tuple[Floats, Floats]:
        face, scales = self._face, frequencies / self._scene.layout.hz
        size = np.multiply(face.shape, face.pitch)
        if self._scene.gaps:
            return size * scales[-1], size * scales[0]
        lit = np.linalg.norm(self._scene.arriving(False, float(frequencies[0])), axis=1)
        places = face.positions()[:, 1:]
        spread = np.average((places - np.average(places, 0, lit)) ** 2, 0, lit)
        return size * scales[-1], np.minimum(size, np.sqrt(12 * spread + np.square(face.pitch))) * scales[0]

    def balance(self, launched: Complex, returned: Complex, hz: float) -> OpenFacePower:
        field = self.far_field(launched, np.eye(launched.shape[1], dtype=complex), hz)
        surface_wave, dissipated = (float(power.mean()) for power in field.radiator.losses(field.currents))
        radiated, sent, back = float(field.radiated().mean()), _power(launched), _power(returned)
        if not self._scene.reflecting:
            return OpenFacePower(sent, radiated, back, dissipated, surface_wave)
        incident = self._scene.opening(True, hz).intercepted[: self._lit].mean() if self._lit else back
        return OpenFacePower(float(incident), radiated, 0.0, dissipated + back - sent, surface_wave)


def _power(waves: Complex) -> float:
    return float(np.vdot(waves, waves).real) / waves.shape[1]
