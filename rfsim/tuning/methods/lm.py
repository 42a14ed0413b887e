"""Levenberg–Marquardt on the analytic Jacobian."""

from contextlib import nullcontext

import numpy as np
from scipy.linalg import blas, lapack

from rfsim.arrays import Floats
from rfsim.solvers.krylov import roughly
from rfsim.tuning.objective import Objective, Point
from rfsim.tuning.trace import Stop, Trace

MATRIX_BYTES = 2**30
WINDOW = 20
# Above this value, a solver that iterates may stop early.
ROUGH_ABOVE = 1e-6


def suits(objective: Objective) -> bool:
    """Whether the objective is a sum of squares whose Jacobian and normal equations fit in memory."""
    if objective.reward or not objective.target.least_squares:
        return False
    size, rows = objective.banks.size, objective.residuals
    order = min(size, rows * len(objective.cases))
    held = rows if order == size else order
    return 8 * (2 * held * size + 2 * order**2) <= MATRIX_BYTES


class Linearised:
    """The normal equations at a point, over the settings that may move, in units of `Banks.scale`.

    They are held in whichever form is smaller: JᵀJ, summed case by case, or J itself with JJᵀ.
    """

    def __init__(self, point: Point) -> None:
        objective = point.objective
        scale, (low, high) = objective.banks.scale, objective.banks.bounds
        parts = (solved.linearised() for solved in point.solved())
        self._rows: Floats | None = None
        if objective.residuals * len(objective.cases) < len(scale):
            residuals, blocks = zip(*parts, strict=True)
            self._residual = np.concatenate(residuals)
            rows = blocks[0] if len(blocks) == 1 else np.hstack(blocks)
            slope = blas.dgemv(1.0, rows.T, self._residual, trans=1)
        else:
            gram, slope, rows = np.zeros((len(scale),) * 2, order="F"), np.zeros(len(scale)), None
            for residual, block in parts:
                gram = blas.dsyrk(1.0, block.T, 1.0, gram, trans=1, lower=True, overwrite_c=True)
                slope += blas.dgemv(1.0, block.T, residual, trans=1)
        held = ((point.settings <= low) & (slope > 0)) | ((point.settings >= high) & (slope < 0))
        self.free = np.flatnonzero(~held if objective.frozen is None else ~held & ~objective.frozen)
        self._scale, self._size = scale[self.free], len(scale)
        self._slope = slope[self.free] * self._scale
        if rows is None:
            self._gram = gram[np.ix_(self.free, self.free)] * np.outer(self._scale, self._scale)
        else:
            plain = len(self.free) == len(scale) and (scale == 1).all()
            self._rows = rows if plain else rows[self.free] * self._scale[:, None]
            self._gram = blas.dsyrk(1.0, self._rows.T, lower=True) if self.free.size else np.zeros((1, 1))
        self.curvature = float(np.trace(self._gram)) / max(1, min(len(self._gram), len(self.free)))
        """The mean eigenvalue, which gives the damping its unit."""

    def step(self, damping: float) -> tuple[Floats, float] | None:
        """The damped step, and the fall in error that it promises; None if it needs more damping."""
        matrix = self._gram.copy(order="F")
        np.einsum("ii->i", matrix)[:] += damping
        right = self._slope if self._rows is None else self._residual
        _, solution, failed = lapack.dposv(matrix, right, lower=True, overwrite_a=True)
        if failed:
            return None
        move = -solution if self._rows is None else blas.dgemv(-1.0, self._rows.T, solution, trans=1)
        step = np.zeros(self._size)
        step[self.free] = move * self._scale
        return step, float(move @ (damping * move - self._slope))


def _clearly(error: float, goal: float) -> bool:
    """Whether an error from a rough solve is within the goal by more than it can be wrong."""
    return bool(np.sqrt(max(error, 0)) + np.sqrt(ROUGH_ABOVE) < np.sqrt(max(goal, 0)))


def levenberg_marquardt(point: Point, stop: Stop, trace: Trace) -> Point:
    """The damping shrinks with the residual, and its factor follows Nielsen's rule.

    There is no geodesic correction: it saves steps, but costs more solves than it saves.
    """
    objective, values, caution = point.objective, [point.value], 0.2
    while not point.meets(stop.goal) and len(values) <= stop.steps and not stop.stalled(values, WINDOW):
        precision = roughly if point.value > ROUGH_ABOVE else nullcontext
        with precision():
            system = Linearised(point)
        while True:
            if caution > 1e12 or not system.curvature:
                return point
            if proposal := system.step(caution * system.curvature * np.sqrt(point.value)):
                step, promised = proposal
                if promised <= 1e-15 * point.value:
                    return point
                settings = np.clip(point.settings + step, *objective.banks.bounds)
                with precision():
                    trial = objective.attempt(settings)
                if trial and trial.meets(stop.goal) and not _clearly(trial.error, stop.goal):
                    trial = objective.attempt(settings)
                if trial is not None and trial.value < point.value:
                    break
            caution *= 4
        agreement = min(1.0, (point.value - trial.value) / promised)
        caution = max(1e-12, caution * max(1 / 3, 1 - (2 * agreement - 1) ** 3))
        point = trial
        values.append(point.value)
        trace.record(point)
    return point
