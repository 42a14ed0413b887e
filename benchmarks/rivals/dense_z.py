"""One value by a dense LU solve of the paper's system, (Z_EE + Z_E)·i = Z_ET."""

import numpy as np
from scipy.linalg import block_diag, lu_factor, lu_solve

from benchmarks.problems import Problem

Z0 = 50.0


def dense(problem: Problem):
    n = problem.inputs
    z = block_diag(*(channel.z[0] for channel in problem.channels))
    z_ee, z_et, z_re = np.asfortranarray(z[n:-n, n:-n]), z[n:-n, :n].copy(), z[-n:, n:-n].copy()
    counts = np.array(problem.sizes)
    front = np.arange(counts.sum()) + np.repeat(counts.cumsum() - counts, counts)
    back = front + np.repeat(counts, counts)

    def evaluate(phases):
        system = z_ee.copy(order="F")
        for ports, others in ((front, back), (back, front)):
            system[ports, ports] += 1j * Z0 / np.tan(phases)
            system[ports, others] += 1j * Z0 / np.sin(phases)
        currents = lu_solve(lu_factor(system, overwrite_a=True, check_finite=False), z_et, check_finite=False)
        return problem.error(-z_re @ currents / (2 * Z0)), None

    return evaluate
