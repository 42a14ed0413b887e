"""The radiation of a regular face of equal elements that looks into open space."""

from dataclasses import replace

import numpy as np

from rfsim.arrays import Complex, Floats
from rfsim.channels.scene import Scene
from rfsim.geometry.directions import check_in_front, warn_of_grating_lobes
from rfsim.radiation.base import OpenFacePower, OpenWaves, Radiation
from rfsim.radiation.efficiency import Efficiency
from rfsim.radiation.far_field import FarField
from rfsim.radiation.polarisation import component, gains


class RegularFace(Radiation):
    """The last face of a `scene`. If it reflects, it also scatters the horns' waves past its cells."""

    ahead, in_front = np.eye(1, 3), True

    def __init__(self, scene: Scene) -> None:
        self._scene, self._face = scene, scene.layout.layers[-1]
        self._lit = len(scene.source_horns) if scene.reflecting else 0
        self.polarisations = 1 if scene.element.plane_waves else 2
        if scene.element.plane_waves:
            self.one_polarisation = (
                "Floquet cells have one, taken to be along z, so the cross-polar level is not known"
            )
        elif scene.source_horns:
            self.one_polarisation = (
                "They have one polarisation, along z, and add no cross-polar field of their own"
            )

    def rows(self, directions: Floats, hz: float) -> tuple[Complex, Complex]:
        check_in_front(directions, "a direction")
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
        check_in_front(directions, what)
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

    def balance(self, waves: OpenWaves, hz: float) -> OpenFacePower:
        launched, returned, _ = waves
        field = self.far_field(launched, np.eye(launched.shape[1], dtype=complex), hz)
        surface_wave, dissipated = (float(power.mean()) for power in field.radiator.losses(field.currents))
        radiated, sent, back = float(field.radiated().mean()), _power(launched), _power(returned)
        if not self._scene.reflecting:
            return OpenFacePower(sent, radiated, back, dissipated, surface_wave)
        incident = self._scene.opening(True, hz).intercepted[: self._lit].mean() if self._lit else back
        return OpenFacePower(float(incident), radiated, 0.0, dissipated + back - sent, surface_wave)

    def efficiency(
        self, waves: OpenWaves, driven: Complex, direction: Floats, polarization: str, hz: float
    ) -> Efficiency:
        scene, aim, field = self._scene, direction[None], self.far_field(waves.launched, driven, hz)
        ideal = 4 * np.pi * field.size.prod() * max(direction[0], 1e-9)
        if horns := len(scene.source_horns):
            reaching = float(scene.opening(False, hz).intercepted[:horns] @ abs(driven[:, 0]) ** 2)
        else:
            reaching = _power(scene.arriving(False, hz) @ driven)
        net = _power(waves.launched) - _power(waves.returned) - np.sum(field.radiator.losses(field.currents))
        powers = (reaching, reaching, max(reaching + net, 0.0))
        if not scene.reflecting:
            # Antennas at a brightly lit edge also take power from beside the face, which is no better match.
            accepted = min(waves.accepted, reaching)
            powers = (reaching, accepted, accepted * net / max(waves.accepted, 1e-300))
        paths = component(scene.opening(True, hz).towards(aim) * waves.launched, direction, polarization)
        return Efficiency.of(gains(field.along(aim), aim, polarization).item() / ideal, powers, paths)


def _power(waves: Complex) -> float:
    return float(np.vdot(waves, waves).real) / waves.shape[1]
