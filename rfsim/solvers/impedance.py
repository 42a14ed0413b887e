"""The paper's impedance model of a structure at one frequency, as dense blocks."""

from dataclasses import dataclass

import numpy as np

from rfsim.arrays import Complex, Indices


@dataclass(frozen=True, eq=False)
class ImpedanceSystem:
    """The blocks of H_Z = (Z_RT − Z_RE·(Z_EE + Z_E)⁻¹·Z_ET) / 4Z0, in ohms.

    Its members `z_ee`, `z_e`, `z_et`, `z_re` and `z_rt` are those blocks. T are the sources, R the probes and
    E the tunable ports. In a stack the tunable ports run face by face: layer 1's source side, layer 1's far
    side, layer 2's source side, and so on.
    """

    z_ee: Complex
    z_e: Complex
    z_et: Complex
    z_re: Complex
    z_rt: Complex
    z0: float
    faces: tuple[int, ...]
    """The number of ports in each face; (K1, K1, K2, K2, ...) for a stack."""
    tangents: tuple[tuple[Indices, Complex], ...]
    """For each setting, the tunable ports of its cell and ∂Z_E/∂η on them: the non-zero part of G_p."""

    def h_z(self) -> Complex:
        """The paper's transfer function by one dense solve, shaped (probes, sources)."""
        currents = np.linalg.solve(self.z_ee + self.z_e, self.z_et)
        return (self.z_rt - self.z_re @ currents) / (4 * self.z0)
