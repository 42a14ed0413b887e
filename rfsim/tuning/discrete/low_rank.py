"""The exact effect of changing one cell, without a new solve.

Let A be the waves arriving at the cells' ports, R the outputs' response to waves launched from
them, and G the waves arriving for waves launched. Changing cell k's S by Δ gives exactly

    K = Δ·(I − G_kk·Δ)⁻¹        H ← H + R_k·K·A_k

and the same update carries A, R and G along.
"""

import numpy as np
from scipy.linalg import blas

from rfsim.arrays import Complex, Floats, Indices
from rfsim.solvers.dense import DenseSolution
from rfsim.tuning.objective import Case, Objective


class Window:
    """H, A, R and G for some neighbouring layers of like cells, at one frequency.

    Row n of `members` lists the cells that line n drives, counted through the layers and padded with −1.
    With a floor on the return loss, the inputs' own S comes above H.
    """

    def __init__(
        self, objective: Objective, settings: Floats, case: Case, layers: range, members: Indices
    ) -> None:
        model, cells = objective.model, objective.cells(settings, case)
        own = cells[layers.start : layers.stop]
        solution = DenseSolution(model.surroundings(cells, case.point, layers), model.inputs, own)
        self.h, response = solution.transfer, np.concatenate(solution.response())
        if objective.floor is not None:
            self.h = np.vstack([solution.reflection, self.h])
            response = np.concatenate([np.concatenate(solution.echo()), response], axis=2)
        count, size = response.shape[:2]
        # The padding is one more cell, at which no wave arrives and from which none goes anywhere.
        self._a, self._r = (
            np.pad(rows.reshape(count * size, -1), ((0, size), (0, 0)))
            for rows in (np.concatenate(solution.incident()), response)
        )
        self._g = np.asfortranarray(np.pad(solution.couplings(), (0, size)))
        self._ports = np.arange(len(self._g)).reshape(-1, size)[members].reshape(len(members), -1)
        self._cells, self._copies = np.concatenate(own)[members[:, 0]], np.eye(members.shape[1])

    def outcomes(self, lines: Indices, matrices: Complex) -> Complex:
        """H after the cells of each of `lines` alone take its entry of `matrices`."""
        ports = self._ports[lines]
        return self.h + self._r[ports].swapaxes(1, 2) @ (self._kernels(lines, matrices) @ self._a[ports])

    def change(self, line: int, matrix: Complex) -> None:
        kernel, ports = self._kernels(np.array([line]), matrix[None])[0], self._ports[line]
        columns, rows = self._g[:, ports], self._g[ports]
        launched, seen = kernel @ self._a[ports], self._r[ports].T @ kernel
        self.h = self.h + self._r[ports].T @ launched
        self._a += columns @ launched
        self._r += (seen @ rows).T
        self._g = blas.zgemm(1.0, columns @ kernel, rows, 1.0, self._g, overwrite_c=True)
        self._cells[line] = matrix

    def _kernels(self, lines: Indices, matrices: Complex) -> Complex:
        change, ports = matrices - self._cells[lines], self._ports[lines]
        if len(self._copies) > 1:
            change = np.asarray(np.kron(self._copies, change), complex)
        loop = np.eye(ports.shape[1]) - change @ self._g[ports[:, :, None], ports[:, None, :]]
        return np.asarray(np.linalg.solve(loop, change), complex)
