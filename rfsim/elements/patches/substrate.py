"""A grounded substrate as plane waves see it, alone or facing an equal one.

Lengths are in radians of free-space phase, so that k0 = 1, and k is the wavenumber along the board. A
current sheet on the substrate drives two transmission lines along x, one for TM waves and one for TE.
Downwards lies the shorted substrate. Upwards lies free space, or the air and the other board.
"""

from dataclasses import dataclass

import numpy as np

from rfsim.arrays import Complex, Floats
from rfsim.elements.wires.emf import FREE_SPACE_OHMS


@dataclass(frozen=True)
class Substrate:
    """A dielectric on an infinite ground plane. The `permittivity` is ε·(1 − j·tan δ)."""

    thickness: float
    permittivity: complex

    @property
    def index(self) -> float:
        """The refractive index. No guided wave has a larger k."""
        return float(np.sqrt(abs(self.permittivity)))

    def lines(self, k: Complex | Floats) -> tuple[Complex, Complex, Complex]:
        """The impedances in ohms downwards and upwards, each for TM and TE, and the decay rate in air."""
        square = np.asarray(k, complex) ** 2
        # The small terms choose the outgoing wave, and keep grazing incidence finite.
        air, inside = np.sqrt(square - 1 + 1e-40j), np.sqrt(square - self.permittivity + 1e-40j)
        shorted = np.tanh(inside * self.thickness)
        down = np.array([-1j * inside * shorted / self.permittivity, 1j * shorted / inside])
        return FREE_SPACE_OHMS * down, FREE_SPACE_OHMS * np.array([-1j * air, 1j / air]), air

    def impedances(self, k: Complex | Floats, air: float | None = None) -> Complex:
        """The field of a unit current sheet, in ohms, shaped (boards, TM and TE, len(k)).

        The first board is the sheet's own. With `air` between two boards, the other one follows.
        """
        down, up, decay = self.lines(k)
        alone = down * up / (down + up)
        if air is None:
            return alone[None]
        reflection, passage = (down - up) / (down + up), np.exp(-decay * air)
        bounces = alone / (1 - (reflection * passage) ** 2)
        return np.array([bounces * (1 + reflection * passage**2), bounces * (1 + reflection) * passage])

    def spectra(self, k: Complex, air: float | None) -> Complex:
        """The four scalar Green's functions, shaped (boards, 4, len(k)).

        They couple current with current, charge with charge, a probe with charge, and probe with probe.
        A probe is a uniform vertical current, which acts on the TM line as a sheet of j·k/(ε − k²).
        """
        tm, te = self.impedances(k, air).swapaxes(0, 1)
        normal = self.permittivity - k**2
        probes = tm * (k / normal) ** 2
        probes[0] -= 1j * FREE_SPACE_OHMS * self.thickness / normal
        return np.stack([te, (tm - te) / k**2, tm / normal, probes], axis=1)

    def surface_waves(self) -> list[tuple[int, float, float]]:
        """The waves of a lossless board in open space: 0 for TM or 1 for TE, k, and −j·(the residue of Z)."""
        from scipy.optimize import brentq

        permittivity, h = self.permittivity.real, self.thickness
        reach = h * np.sqrt(permittivity - 1)

        def mismatch(phase: float, order: int) -> float:
            weight = 1 if order % 2 else permittivity
            return phase - order * np.pi / 2 - np.arctan2(weight * np.sqrt(reach**2 - phase**2), phase)

        waves = []
        for order in range(int(np.ceil(2 * reach / np.pi))):
            phase = brentq(mismatch, 0, reach, (order,), xtol=1e-15)
            inside, air = phase / h, np.sqrt(reach**2 - phase**2) / h
            k = np.sqrt(1 + air**2)
            # −j·residue = −j/Y', where Y is the sum of the two lines' admittances.
            if order % 2:
                slope = (1 + air * h) * (permittivity - 1) / (air * inside**2)
            else:
                sides = air * h * (inside**2 + (permittivity * air) ** 2) / permittivity
                slope = (permittivity - 1 + sides) / (air**3 * inside**2)
            waves.append((order % 2, float(k), float(FREE_SPACE_OHMS / (k * slope))))
        return waves

    def as_air(self) -> float:
        """The thickness of air on a ground plane that reflects a normal wave with the same phase."""
        index = np.sqrt(self.permittivity.real)
        turns, rest = divmod(index * self.thickness + np.pi / 2, np.pi)
        return float(turns * np.pi + np.arctan(np.tan(rest - np.pi / 2) / index))
