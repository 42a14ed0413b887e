"""Levenberg–Marquardt on a correction, at one frequency.

It lowers Σ w·‖H_model − H‖² + σ²·Σ (unknown / spread)², where σ² is the present mean square miss. So the
unknowns are held near zero while the fit is poor, and are let go as it improves. The model is always
scaled to the measurements' norm, or a poor fit would shrink it to nothing.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack

from rfsim.arrays import Complex, Floats, squares
from rfsim.bench.calibration.fit.error_terms import Correction, PortWaves
from rfsim.bench.calibration.fit.state_curves import CellData
from rfsim.bench.data.measurements import Measurements
from rfsim.cells.banks import Banks
from rfsim.solvers.linalg import SingularLoop

SLOPE_BYTES = 2**26
# A model error that is only rounding.
EXACT = 1e-20


def bad_from(entries: float) -> float:
    """How many times the median miss marks a measurement as bad. The miss of few entries scatters more."""
    return 8 + 24 / entries


@dataclass(frozen=True, eq=False)
class FitData:
    """Measurements at one frequency, with the cells' matrices for each."""

    cells: CellData
    values: Complex
    seen: np.ndarray
    magnitudes: bool
    rescaled: bool = True
    """Whether the model is scaled to the norm of the measurements."""

    @classmethod
    def of(cls, data: Measurements, banks: Banks, point: int, frequency: float) -> "FitData":
        cells = CellData.of(banks, data.settings, frequency)
        return cls(cells, data.values[point], data.seen[point], data.magnitudes)


class Trial:
    """A correction, rescaled and set against a sample. `weights` are the roots of w, for each entry."""

    def __init__(self, correction: Correction, sample: FitData, weights: Floats | None = None) -> None:
        self.sample, (self.h, self.waves) = sample, correction.solved(sample.cells)
        self.correction = correction
        if weights is None:
            # Until there is a fit to judge by, only a measurement far stronger than the rest is suspect.
            weights = self._weights(squares(sample.values))
        self._weigh(weights)

    def reweigh(self) -> None:
        """Fade out the measurements that the fit misses by far more than the others."""
        self._weigh(self._weights(squares(self._missed())))

    def projected(self, change: Complex) -> Complex:
        """What the weighted measurements show of a small change in H."""
        if self.sample.magnitudes:
            change = self.phases * (change * self.phases.conj()).real
        return change * self.weights.astype(change.real.dtype)

    def _weights(self, misses: Floats) -> Floats:
        entries = self.sample.seen.sum(axis=(1, 2))
        means = misses.sum(axis=(1, 2)) / entries + np.finfo(float).tiny
        # Only a few may fade. With a stuck cell of two states, half of them fit perfectly as they are.
        few = np.sort(means)[-min(len(means), 1 + max(1, len(means) // 6))]
        limit = max(few, bad_from(entries.mean()) / 3 * np.median(means))
        return np.minimum(1, limit / means)[:, None, None] * self.sample.seen

    def _missed(self) -> Complex:
        sample = self.sample
        return (sample.values * (self.phases if sample.magnitudes else 1) - self.h) * sample.seen

    def _weigh(self, weights: Floats) -> None:
        measured, model = self.sample.values * weights, self.h * weights
        self.weights, self.power = weights, float(squares(measured).sum())
        factor = np.sqrt(self.power / max(squares(model).sum(), 1e-300))
        if not self.sample.magnitudes:
            factor *= np.exp(1j * np.angle(np.vdot(model, measured)))
        if self.sample.rescaled:
            self.h = self.h * factor
            self.correction = self.correction.but(scale=self.correction.scale * factor)
        self.phases = np.exp(1j * np.angle(self.h)) if self.sample.magnitudes else np.ones(1, complex)
        self.residual = self._missed() * weights
        self.cost = float(squares(self.residual).sum())
        self.variance = self.cost / (weights**2).sum()


def attempt(correction: Correction, before: Trial) -> Trial | None:
    """None where a step lands on a resonance or overflows."""
    try:
        with np.errstate(all="ignore"):
            trial = Trial(correction, before.sample, before.weights)
    except SingularLoop:
        return None
    return trial if np.isfinite(trial.cost) else None


def fitted(trial: Trial, levels: Sequence[str], stall: float, steps: int = 60) -> Trial:
    """Fit the unknowns of `levels`, until a step gains less than the share `stall`."""
    unknowns = trial.correction.unknowns
    free = np.isin(unknowns.levels, levels)
    # The last unknown is the scale, which is only projected out.
    firmness = 1 / np.append((unknowns.spreads * trial.correction.slack)[free], 100 + 100j).view(float) ** 2
    damping = 1.0
    for _ in range(steps):
        trial.reweigh()
        if trial.cost <= EXACT * trial.power:
            break
        gram, slope = _normal_equations(trial, levels)
        prior = trial.variance * firmness
        values = np.append(trial.correction.values[free], 0).view(float)
        slope -= prior * values
        cost = trial.cost + prior @ values**2
        while True:
            matrix = gram.copy(order="F")
            np.einsum("ii->i", matrix)[:] += (1 + damping) * prior + 1e-13 * gram.diagonal().max()
            _, step, failed = lapack.dposv(matrix, slope, lower=True, overwrite_a=True)
            if damping > 1e8 or (not failed and step[:-2] @ slope[:-2] < stall / 4 * cost):
                return trial
            moved = trial.correction.values.copy()
            moved[free] += step.view(complex)[:-1]
            after = None if failed else attempt(trial.correction.but(values=moved), trial)
            gained = cost - after.cost - prior[:-2] @ (values + step)[:-2] ** 2 if after else 0.0
            if after and gained > 0:
                break
            damping = 8 * max(damping, 1)
        trial, damping = after, damping / 3
        if gained < stall * cost:
            break
    return trial


def linear_start(trial: Trial) -> Trial:
    """For a model of one layer: with the cells' factors and the leakage that linear least squares gives."""
    correction, weights = trial.correction, trial.weights
    unknowns, values = correction.unknowns, correction.values.copy()
    cells, leakage = len(unknowns.terms[0].ports), unknowns.levels == "leakage"
    # A factor e^u each way multiplies a cell's part of H, which is half its slope, by e^2u.
    slopes = correction.slopes(trial.waves, trial.sample.cells, ["cells", "leakage"])
    slopes = np.concatenate([slopes[:cells] / 2, slopes[-leakage.sum() :]])
    changes = np.linalg.lstsq(
        (slopes * weights).reshape(len(slopes), -1).T, trial.residual.ravel(), rcond=1e-8
    )[0]
    values[:cells] += np.log(1 + changes[:cells] + 1e-9) / 2
    bypass = correction.bypass + correction.level * changes[cells:].reshape(correction.bypass.shape)
    slack = np.where(np.arange(len(values)) < cells, 30.0, 1.0)
    return attempt(correction.but(values=values, bypass=bypass, slack=slack), trial) or trial


def _normal_equations(trial: Trial, levels: Sequence[str]) -> tuple[Floats, Floats]:
    """The lower triangle of JᵀJ, and Jᵀ·residual, over each unknown's real and imaginary part."""
    size = int(np.isin(trial.correction.unknowns.levels, levels).sum()) + 1
    count, magnitudes = len(trial.h), trial.sample.magnitudes
    gram = np.zeros((2 * size,) * 2, order="F") if magnitudes else np.zeros((size, size), complex, order="F")
    slope, at_once = np.zeros(size, complex), max(1, SLOPE_BYTES // (size * trial.h[0].nbytes))
    for some in (slice(first, first + at_once) for first in range(0, count, at_once)):
        waves = PortWaves(*(w[some] for w in trial.waves))
        slopes = trial.correction.slopes(waves, trial.sample.cells.only(some), levels)
        slopes = np.concatenate([slopes, trial.h[None, some]])
        slopes *= trial.weights[some]
        rows = slopes.reshape(size, -1)
        slope += blas.zgemv(1.0, rows.T, trial.residual[some].ravel(), trans=2)
        if magnitudes:
            rows *= trial.phases[some].conj().ravel()
            real = np.stack([rows.real, -rows.imag], axis=1).reshape(2 * size, -1)
            gram = blas.dsyrk(1.0, real.T, 1.0, gram, trans=1, lower=True, overwrite_c=True)
        else:
            gram = blas.zherk(1.0, rows.T, 1.0, gram, trans=2, lower=True, overwrite_c=True)
    if not magnitudes:
        halved, gram = gram, np.empty((2 * size,) * 2, order="F")
        gram[::2, ::2] = gram[1::2, 1::2] = halved.real
        gram[1::2, ::2], gram[::2, 1::2] = halved.imag, -halved.imag
    return gram, slope.view(float)
