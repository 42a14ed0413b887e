"""The lossless, reciprocal load of a beyond-diagonal RIS."""

from itertools import combinations, pairwise

import numpy as np

from rfsim.arrays import Complex, Floats, whole_number
from rfsim.cells.base import FactoredCell
from rfsim.cells.reach import Passive, Reach

MAX_BRANCH_ENTRIES = 2**25


class Connected(FactoredCell):
    """`ports` ports, each with a susceptance to ground, and one between each pair.

    With `tree`, only neighbouring ports are joined. A setting θ is the susceptance
    −tan(θ/2)/Z0, so 0 is an open, π a short, and a lone port reflects e^{jθ}. The settings run
    over the ports, then over the pairs (1-2, 1-3, ..., 2-3, ...).

        rfsim.Connected(2).network([0.1, 0.2, 0.3], "28 GHz")
    """

    def __init__(self, ports: int, *, tree: bool = False) -> None:
        most = MAX_BRANCH_ENTRIES ** (1 / 2) / 2 if tree else (2 * MAX_BRANCH_ENTRIES) ** (1 / 3)
        self.ports = ports = whole_number(ports, "the ports of a connected group", 1, int(most))
        pairs = list(pairwise(range(ports)) if tree else combinations(range(ports), 2))
        self.parts = (
            *(f"{a + 1} to ground" for a in range(ports)),
            *(f"{a + 1} to {b + 1}" for a, b in pairs),
        )
        unit = np.eye(ports)
        self._branches = np.vstack([unit, *(unit[a] - unit[b] for a, b in pairs)])

    def random(self, rng: np.random.Generator, count: int) -> Floats:
        # Uniform angles would short almost every port through one of its many branches.
        spread = np.sqrt(self.ports / len(self.parts))
        return rng.uniform(-2, 2, size=(count, len(self.parts))) * spread

    def scattering(self, values: Floats, frequency: float) -> Complex:
        return 2 * np.array([self._solve(angles)[0] for angles in values]) - np.eye(self.ports)

    def factored(self, values: Floats, frequency: float) -> tuple[Complex, Complex]:
        drops = []
        for angles in values:
            voltages, shorted, currents = self._solve(angles)
            drop = self._branches @ voltages / np.where(shorted, 1, np.cos(angles / 2))[:, None]
            drop[shorted] = 1j * currents / np.sin(angles[shorted] / 2)[:, None]
            drops.append(drop)
        u = np.array(drops)[:, :, None]
        return u, 1j * u

    def reach(self, frequency: float) -> Reach:
        return Passive(self.ports, solve=self._sending)

    def _sending(self, arriving: Complex, leaving: Complex) -> Floats:
        """The currents a − x are jB times the voltages a + x, which is linear in the susceptances."""
        currents = 1j * self._branches.T * (self._branches @ (arriving + leaving))
        wanted = arriving - leaving
        system = np.vstack([currents.real, currents.imag]), np.r_[wanted.real, wanted.imag]
        return -2 * np.arctan(np.linalg.lstsq(*system, rcond=1e-12)[0])

    def _solve(self, angles: Floats) -> tuple[Complex, np.ndarray, Complex]:
        """(I + jB)⁻¹, which branches are near a short, and the currents in those."""
        # A near-short would swamp its neighbours' digits in B, so it enters by its reactance.
        shorted = np.abs(np.cos(angles / 2)) < 1e-3
        admittance = np.where(shorted, 0, -1j * np.tan(angles / 2))
        nodal = np.eye(self.ports) + (self._branches.T * admittance) @ self._branches
        if not shorted.any():
            return np.linalg.inv(nodal), shorted, np.empty((0, self.ports), complex)
        shorts = self._branches[shorted]
        system = np.block([[nodal, shorts.T], [shorts, np.diag(-1j / np.tan(angles[shorted] / 2))]])
        # A loop of shorts leaves its current undetermined, but not the voltages.
        solution = np.linalg.lstsq(system, np.eye(len(system), self.ports), rcond=None)[0]
        return solution[: self.ports], shorted, solution[self.ports :]
