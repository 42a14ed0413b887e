"""How a bench moves in time, and the fit of that to one block of the measured S matrix.

Cables and switches multiply each row and each column of a block by a factor of its own:

    measured[k, i, j] = exp(r[i](t_k) + c[j](t_k)) · predicted[k, i, j]

Each r and c is a sum of the same few functions of time. With magnitudes, they are real.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline

from rfsim.arrays import Complex, Floats, squares

# Misses are taken to follow Student's t with so many degrees of freedom, so a bad sweep has little say.
TAILS = 4
MOST_ITERATIONS = 12
# A pause counts as at most so many usual intervals between measurements.
LONGEST_PAUSE = 5


class Course(NamedTuple):
    """A spline of so many `terms`, of which one is a constant, and a jump before each of the `steps`."""

    terms: int = 1
    steps: tuple[int, ...] = ()

    @property
    def size(self) -> int:
        return self.terms + len(self.steps)

    def basis(self, time: Floats) -> Floats:
        """The functions at each of the rising `time`s, shaped (K, size). The steps come last."""
        smooth, degree = np.ones((len(time), 1)), min(3, self.terms - 1)
        if degree:
            time = _without_pauses(time)
            knots = np.quantile(np.unique(time), np.linspace(0, 1, self.terms - degree + 1))
            smooth = BSpline.design_matrix(time, np.pad(knots, degree, "edge"), degree).toarray()
        return np.hstack([smooth, np.arange(len(time))[:, None] >= np.array(self.steps)])


def _without_pauses(time: Floats) -> Floats:
    """Beside a night's pause, hours of measuring would be one instant. A move in the pause is a step."""
    gaps = np.diff(time, prepend=time[0])
    return np.cumsum(np.minimum(gaps, LONGEST_PAUSE * np.quantile(gaps[gaps > 0], 0.9, method="lower")))


@dataclass(frozen=True, eq=False)
class Block:
    """Measurements against their predictions. Both arrays are shaped (frequencies, K, rows, columns)."""

    logs: Complex
    """ln(measured / predicted), with the phase on the branch nearest to a first guess."""
    weights: Floats
    """|measured · predicted|, so that weights·|logs|² is about the square of the miss."""
    repeated: np.ndarray
    """For each measurement, whether it is a repeat that is compared with the other repeats."""
    noise: float
    """The least miss that a repeat is believed to have."""

    def at(self, points: slice) -> "Block":
        weights = self.weights[points]
        return Block(
            self.logs[points], weights, self.repeated, self.noise * weights.sum() / self.weights.sum()
        )

    def fitted(self, basis: Floats, counted: np.ndarray) -> "BlockFit":
        """By reweighted least squares on the measurements that are `counted`."""
        points, _, rows, columns = self.logs.shape
        # The repeats have a constant of their own, since the model's error is not in them.
        functions = np.column_stack([basis, self.repeated]) if self.repeated.any() else basis
        fit = BlockFit(
            self, functions, np.zeros((points, rows + columns, functions.shape[1]), complex), counted
        )
        residual, trust = self.logs, counted * 1.0
        for number in range(MOST_ITERATIONS):
            change = _solved(functions, self.weights * trust[:, None, None], residual)
            before, fit = fit, BlockFit(self, functions, fit.coefficients + change, counted)
            residual, trust = fit.residual, fit.trust
            if number and before.cost - fit.cost < 0.2:
                break
        return fit


class BlockFit:
    """`coefficients` are shaped (frequencies, rows + columns, functions)."""

    def __init__(self, block: Block, functions: Floats, coefficients: Complex, counted: np.ndarray) -> None:
        self.block, self.coefficients = block, coefficients
        self.residual = _wrapped(block.logs - self.on_entries(functions))
        misses = _misses(block, self.residual)
        self._scales = np.ones(len(misses))
        for group, least in ((block.repeated, block.noise), (~block.repeated, 0.0)):
            if (group & counted).any():
                self._scales[group] = max(least, _scale(misses[group & counted]))
        self.trust = counted / (TAILS * self._scales + misses)
        self.costs = self._costs(misses) * counted
        self.cost = float(self.costs.sum())
        """The negative logarithm of the likelihood, where each measurement counts as one complex number."""

    def on_ports(self, basis: Floats) -> tuple[Complex, Complex]:
        """r and c, shaped (frequencies, K, rows or columns), for the first functions."""
        logs = basis @ self.coefficients[:, :, : basis.shape[1]].swapaxes(1, 2)
        rows = self.block.logs.shape[2]
        return logs[:, :, :rows], logs[:, :, rows:]

    def on_entries(self, basis: Floats) -> Complex:
        rows, columns = self.on_ports(basis)
        return rows[:, :, :, None] + columns[:, :, None]

    def costs_if_moved(self, function: int, signs: Floats) -> Floats:
        """Each measurement's cost, if one of the functions were larger there by `signs`."""
        jump = self.on_entries(np.eye(function + 1)[-1:])
        return self._costs(_misses(self.block, _wrapped(self.residual - signs[:, None, None] * jump)))

    def step_gains(self, basis: Floats, trust: Floats) -> Floats:
        """Roughly, how much a step before each measurement would explain beside `basis`."""
        weights = self.block.weights * trust[:, None, None]
        # Unlike the phase itself, this does not average to nothing for a jump of 180°.
        moved = self.residual.real + np.expm1(1j * self.residual.imag)
        moved -= (weights * moved).sum(axis=1, keepdims=True) / (weights.sum(axis=1, keepdims=True) + 1e-300)
        gains = squares(_from_here_on(weights * moved, 1)) / (_from_here_on(weights, 1) + 1e-300)
        totals = weights.sum(axis=(0, 2, 3))
        overlaps = _from_here_on(basis * totals[:, None], 0)
        covered = ((overlaps @ np.linalg.pinv(basis.T * totals @ basis)) * overlaps).sum(axis=1)
        new_share = 1 - covered / (_from_here_on(totals, 0) + 1e-300)
        return gains.sum(axis=(0, 2, 3)) / np.maximum(new_share, 1e-3)

    def _costs(self, misses: Floats) -> Floats:
        return (TAILS + 1) * np.log1p(misses / (TAILS * self._scales)) + np.log(self._scales)


def _misses(block: Block, residual: Complex) -> Floats:
    return (block.weights * squares(residual)).sum(axis=(0, 2, 3))


def _scale(misses: Floats) -> float:
    """The usual miss, by maximum likelihood."""
    scale = float(np.sort(misses)[len(misses) // 2]) + 1e-30
    for _ in range(6):
        scale = float(((TAILS + 1) * misses / (TAILS + misses / scale)).sum()) / len(misses) + 1e-30
    return scale


def _wrapped(logs: Complex) -> Complex:
    return logs - 2j * np.pi * np.round(logs.imag / (2 * np.pi))


def _from_here_on(values: np.ndarray, axis: int) -> np.ndarray:
    return np.flip(np.flip(values, axis).cumsum(axis), axis)


def _solved(functions: Floats, weights: Floats, logs: Complex) -> Complex:
    """The coefficients of r and c that fit `logs` best. What the two can trade is shared between them."""
    (points, count, rows, columns), size = weights.shape, functions.shape[1]
    products = (functions[:, :, None] * functions[:, None]).reshape(count, -1)
    pairs = (np.moveaxis(weights, 1, -1) @ products).reshape(points, rows, columns, size, size)
    ports = np.arange(rows + columns)
    normal: Floats = np.zeros((points, len(ports), len(ports), size, size))
    normal[:, :rows, rows:], normal[:, rows:, :rows] = pairs, pairs.swapaxes(1, 2)
    normal[:, ports, ports] = np.concatenate([pairs.sum(axis=2), pairs.sum(axis=1)], axis=1)
    normal = normal.swapaxes(2, 3).reshape(points, len(ports) * size, -1)
    diagonal = np.einsum("fii->fi", normal)
    diagonal += 1e-9 * diagonal + 1e-14 * diagonal.max(axis=1, keepdims=True) + 1e-300
    weighted = weights * logs
    pulls = np.concatenate([weighted.sum(axis=3), weighted.sum(axis=2)], axis=2).swapaxes(1, 2) @ functions
    parts = np.linalg.solve(normal, np.stack([pulls.real, pulls.imag], axis=-1).reshape(points, -1, 2))
    return (parts[..., 0] + 1j * parts[..., 1]).reshape(points, len(ports), size)
