"""The exact effect of changing one cell, without a new solve.

Let A be the waves arriving at the cells' ports, R the outputs' response to waves launched from
them, and G the waves arriving for waves launched. Changing cell k's S by Δ gives exactly

    K = Δ·(I − G_kk·Δ)⁻¹        Y ← Y + R_k·K·A_k

and the same update carries A, R and G along.
"""

import numpy as np
from scipy.linalg import blas

from rfsim.arrays import Complex, Floats, Indices
from rfsim.solvers.dense import DenseSolution
from rfsim.tuning.objective import Case, Objective


class Window:
    """Y, A, R and G for some neighbouring layers of like cells, at one frequency."""

    def __init__(self, objective: Objective, settings: Floats, case: Case, layers: range) -> None:
        model, self._target = objective.model, objective.targets[case.point]
        cells = objective.cells(settings, case)
        own = cells[layers.start : layers.stop]
        solution = DenseSolution(model.surroundings(cells, case.point, layers), model.inputs, own)
        self.cells = np.concatenate(own)
        self.y = self._target.observed(solution.transfer)
        self._a, self._r = np.concatenate(solution.incident()), np.concatenate(solution.response())
        if self._target.excitations is not None:
            self._a = self._a @ self._target.excitations
        if self._target.filter is not None:
            self._r = self._r @ self._target.filter.T
        self._g = np.asfortranarray(solution.echoes())
        self._ports = np.arange(len(self._g)).reshape(self.cells.shape[:2])

    def outcomes(self, cells: Indices, matrices: Complex) -> Complex:
        """Y after each of `cells` alone takes its entry of `matrices`."""
        return self.y + self._r[cells].swapaxes(1, 2) @ (self._kernels(cells, matrices) @ self._a[cells])

    def change(self, cell: int, matrix: Complex) -> None:
        kernel, ports = self._kernels(np.array([cell]), matrix[None])[0], self._ports[cell]
        columns, rows = self._g[:, ports], self._g[ports]
        launched, seen = kernel @ self._a[cell], self._r[cell].T @ kernel
        self.y = self.y + self._r[cell].T @ launched
        self._a += (columns @ launched).reshape(self._a.shape)
        self._r += (seen @ rows).T.reshape(self._r.shape)
        self._g = blas.zgemm(1.0, columns @ kernel, rows, 1.0, self._g, overwrite_c=True)
        self.cells[cell] = matrix

    def _kernels(self, cells: Indices, matrices: Complex) -> Complex:
        change, ports = matrices - self.cells[cells], self._ports[cells]
        loop = np.eye(ports.shape[1]) - change @ self._g[ports[:, :, None], ports[:, None, :]]
        return np.asarray(np.linalg.solve(loop, change), complex)
