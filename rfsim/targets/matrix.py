"""Make the transfer equal a matrix."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rfsim.arrays import Complex, Floats, finite_array, whole_number
from rfsim.errors import InputError
from rfsim.networks.limits import MAX_PORTS
from rfsim.targets.base import Excitations, Goal, Metric, Scored, as_matrix

MATCHES = ("complex", "output_phase", "magnitude")


class Target(Goal):
    """A target matrix: make β·Y equal `theta`, where Y = filter·H·excitations. The error is ‖βY − Θ‖²/‖Θ‖².

    theta: the matrix Θ. With no excitations and no filter, it is shaped (outputs, inputs), as H is.
    excitations: a matrix with a row for each input. Each column drives the inputs together, and the same
        column of `theta` is what is wanted of it. It may be a function of the frequency in Hz.
    filter: a matrix with a column for each output, whose rows each combine the outputs.
    scale: fixes the scale factor β. By default it is the best complex number at each frequency, so the error
        ignores the stack's loss.
    mask: a weight on each entry's square in both norms: 0 where it does not matter, and more than 1 for a
        deep null.
    match: "complex"; "output_phase", which leaves the phase of each output free; or "magnitude", which leaves
        the phase of each entry free, as power detectors do.

        result = rfsim.optimize(stack, rfsim.Target(np.eye(4), match="magnitude"))
    """

    reading = Metric("Error", "error", logarithmic=True)
    least_squares = True
    yardstick = None

    def __init__(
        self,
        theta: ArrayLike,
        *,
        excitations: Excitations = None,
        filter: ArrayLike | None = None,
        scale: complex | None = None,
        mask: ArrayLike | None = None,
        match: str = "complex",
    ) -> None:
        super().__init__(excitations=excitations, filter=filter)
        self.theta = as_matrix(theta, "the target")
        self.scale = None
        if scale is not None:
            if (number := finite_array(scale, "scale")).ndim or not number:
                raise InputError(f"scale must be one number that is not zero, not {scale!r}")
            self.scale = complex(number)
        if not isinstance(match, str) or match not in MATCHES:
            raise InputError(f"match must be one of {', '.join(map(repr, MATCHES))}, not {match!r}")
        self.match, self.mask = match, None if mask is None else _mask(mask, self.theta)
        self._weights = 1.0 if self.mask is None else np.sqrt(self.mask / self.mask.max())
        peak = np.abs(weighted := self._weights * self.theta).max()
        self._norm = float(peak * np.linalg.norm(weighted / peak))
        self._unit = weighted / self._norm
        self.free_scale, self.wanted = scale is None, self.theta

    def identity(self) -> list[object]:
        plain = self.mask is None and self.match == "complex"
        return [self.theta, self.scale] + [self.mask, MATCHES.index(self.match)] * (not plain)

    def goal(self, tolerance: float) -> float:
        return tolerance

    def check(self, outputs: int, inputs: int) -> tuple[int, int]:
        shape = super().check(outputs, inputs)
        if self.theta.shape != shape:
            rows = "outputs" if self.filter is None else "filter rows"
            columns = "inputs" if self.excitations is None else "excitations"
            raise InputError(
                f"the target has shape {self.theta.shape[0]} × {self.theta.shape[1]}, but must be "
                f"{shape[0]} × {shape[1]} ({rows} × {columns})"
            )
        if self.scale is not None and abs(self.scale) * self._size > 1e60 * self._norm:
            raise InputError(f"scale = {abs(self.scale):g} is too large beside the target to compute with")
        return shape

    def fit(self, y: Complex) -> Scored:
        turns = self._turns(y)
        compared = y * (self._weights * turns)
        beta = complex(self._betas(compared.ravel()))
        residual = beta * compared - self._unit
        # The best β and the best phases add nothing to the pull, being stationary.
        pull = 2 * beta * self._weights * turns * residual.conj()
        return Scored(float(np.vdot(residual, residual).real), pull, beta * self._norm * turns, residual)

    def squares(self, ys: Complex) -> Complex:
        rows = (ys * (self._weights * self._turns(ys))).reshape(len(ys), -1)
        return self._betas(rows)[:, None] * rows - self._unit.ravel()

    def _overlaps(self, y: Complex) -> Complex:
        """Of Y with Θ, over each set of entries that shares a free phase."""
        products = y * (self._weights * self._unit.conj())
        return products if self.match == "magnitude" else products.sum(axis=-1, keepdims=True)

    def _turns(self, y: Complex) -> Any:
        """The free phase factors that bring Y closest to Θ. Where Θ is zero there is none."""
        if self.match == "complex":
            return 1.0
        overlaps = self._overlaps(y)
        return np.where(overlaps == 0, 1, np.exp(-1j * np.angle(overlaps)))

    def sensitivities(self, y: Complex, fit: Scored, slopes: Complex) -> Floats:
        slopes = self.residual_slopes(y, fit, slopes)
        return np.vecdot(slopes, slopes).real

    def _betas(self, rows: Complex) -> Complex:
        """β/‖Θ‖ for flattened Y on the last axis."""
        if self.scale is not None:
            return np.full(
                rows.shape[:-1], (self.scale if self.match == "complex" else abs(self.scale)) / self._norm
            )
        return np.vecdot(rows, self._unit.ravel()) / np.maximum(np.vecdot(rows, rows).real, 1e-300)

    def residual_slopes(self, y: Complex, fit: Scored, slopes: Complex) -> Complex:
        """β and the free phases follow Y. `slopes` is overwritten."""
        factors = self._weights * self._turns(y)
        if self.match != "complex":
            changes, overlaps = slopes.reshape(-1, *y.shape), self._overlaps(y)
            changes -= 1j * y * (self._overlaps(changes) / np.where(overlaps == 0, np.inf, overlaps)).imag
            slopes = changes.reshape(slopes.shape)
        if np.ndim(factors):
            slopes *= np.broadcast_to(factors, y.shape).ravel()
        flat = (y * factors).ravel()
        beta = complex(self._betas(flat))
        if self.scale is None and (power := np.vdot(flat, flat).real):
            along, against = (slopes @ np.stack([flat, fit.residual.ravel()], 1).conj()).T
            slopes *= beta
            slopes -= ((beta * along + against.conj()) / power)[:, None] * flat
        else:
            slopes *= beta
        return slopes


def _mask(values: ArrayLike, theta: Complex) -> Floats:
    mask = as_matrix(values, "mask")
    if mask.shape != theta.shape:
        raise InputError("mask has shape {} × {}, but the target {} × {}".format(*mask.shape, *theta.shape))
    if mask.imag.any() or mask.real.min() < 0:
        raise InputError("mask holds weights, which must be real and not negative")
    if not (mask * theta).any():
        raise InputError("mask leaves only zeros of the target, which a dark stack would meet")
    return mask.real


def dft(shape: Sequence[int]) -> Complex:
    """The matrix of the 2D DFT over a face of `shape` (ny, nz), for use as a target.

    It is kron(F_nz, F_ny), with F_n[a, b] = e^{−j2πab/n}, so it is shaped (ny·nz, ny·nz).

        result = rfsim.optimize(stack, rfsim.dft([4, 2]))
    """
    if isinstance(shape, str) or np.ndim(shape) != 1 or len(shape) != 2:
        raise InputError(f"the DFT's shape must be [ny, nz], not {shape!r}")
    ny, nz = (whole_number(n, "each entry of the DFT's shape") for n in shape)
    if ny * nz > MAX_PORTS // 2:
        raise InputError(f"a DFT of {ny} × {nz} points is past the limit of {MAX_PORTS // 2} points")
    return np.kron(np.fft.fft(np.eye(nz)), np.fft.fft(np.eye(ny))).astype(complex, copy=False)


def as_target(target: "ArrayLike | Goal") -> Goal:
    """A bare matrix stands for a fit to it."""
    return target if isinstance(target, Goal) else Target(target)


def targets_for(
    target: "ArrayLike | Goal", frequencies: Floats, outputs: int, inputs: int
) -> tuple[Goal, ...]:
    """`target` as an object for each frequency, refused unless it suits a model of this size."""
    observer = as_target(target)
    targets = tuple(observer.at(frequency) for frequency in frequencies)
    if len({one.check(outputs, inputs) for one in set(targets)}) > 1:
        raise InputError("excitations must have the same shape at every frequency")
    return targets
