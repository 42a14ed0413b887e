"""What a model is tuned to do, and the error by which it misses."""

import copy
from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from rfsim.arrays import Complex, Floats, finite_array, whole_number
from rfsim.errors import InputError
from rfsim.networks.limits import MAX_PORTS

Excitations = ArrayLike | Callable[[float], ArrayLike] | None
"""A matrix, or a function that gives one for a frequency in Hz."""


class Fit(NamedTuple):
    """An observed Y against a target: residual = (βY − Θ)/‖Θ‖, and error = ‖residual‖²."""

    error: float
    beta: complex
    residual: Complex


class Observer:
    """Looks at Y = filter·H·excitations, where either may be left out."""

    def __init__(self, excitations: Excitations, filter: ArrayLike | None) -> None:
        self._varying = excitations if callable(excitations) else None
        self.excitations: Complex | None = None
        if excitations is not None and not callable(excitations):
            self.excitations = _matrix(excitations, "excitations")
        self.filter = None if filter is None else _matrix(filter, "filter", row=True)

    def at(self, frequency: float) -> Self:
        """The target at one frequency, with its excitations as a matrix."""
        if self._varying is None:
            return self
        fixed = copy.copy(self)
        fixed._varying, fixed.excitations = None, _matrix(self._varying(float(frequency)), "excitations")
        return fixed

    def observed(self, transfer: Complex) -> Complex:
        """Y, for H shaped (..., outputs, inputs)."""
        y = transfer if self.excitations is None else transfer @ self.excitations
        return y if self.filter is None else self.filter @ y

    def incident_power(self, inputs: int) -> float:
        return inputs if self.excitations is None else float(np.linalg.norm(self.excitations) ** 2)

    def check(self, outputs: int, inputs: int) -> tuple[int, int]:
        """The shape of Y; refused unless the target suits a model of this size."""
        if self.excitations is not None and len(self.excitations) != inputs:
            raise InputError(
                f"excitations has {len(self.excitations)} rows, but the model has {inputs} inputs"
            )
        if self.filter is not None and self.filter.shape[1] != outputs:
            raise InputError(
                f"filter has {self.filter.shape[1]} columns, but the model has {outputs} outputs"
            )
        return (
            outputs if self.filter is None else len(self.filter),
            inputs if self.excitations is None else self.excitations.shape[1],
        )


class Target(Observer):
    """Make β·filter·H·excitations equal `theta`; error = ‖βY − Θ‖²/‖Θ‖².

    Column i of `excitations` is an input b_i and column i of `theta` the output x_i wanted of it;
    without them, `theta` is the transfer matrix itself. β is the best complex number at each
    frequency, unless `scale` fixes it.
    """

    def __init__(
        self,
        theta: ArrayLike,
        *,
        excitations: Excitations = None,
        filter: ArrayLike | None = None,
        scale: complex | None = None,
    ) -> None:
        super().__init__(excitations, filter)
        self.theta = _matrix(theta, "the target")
        self.scale = None
        if scale is not None:
            if (number := finite_array(scale, "scale")).ndim or not number:
                raise InputError(f"scale must be one number that is not zero, not {scale!r}")
            self.scale = complex(number)
        peak = np.abs(self.theta).max()
        self._norm = float(peak * np.linalg.norm(self.theta / peak))
        self._unit = self.theta / self._norm

    def check(self, outputs: int, inputs: int) -> tuple[int, int]:
        shape = super().check(outputs, inputs)
        if self.theta.shape != shape:
            rows = "outputs" if self.filter is None else "filter rows"
            columns = "inputs" if self.excitations is None else "excitations"
            raise InputError(
                f"the target has shape {self.theta.shape[0]} × {self.theta.shape[1]}, but must be "
                f"{shape[0]} × {shape[1]} ({rows} × {columns})"
            )
        return shape

    def fit(self, y: Complex) -> Fit:
        beta = complex(self._betas(y.ravel()))
        residual = beta * y - self._unit
        return Fit(float(np.vdot(residual, residual).real), beta * self._norm, residual)

    def residuals(self, rows: Complex) -> Complex:
        """The residual for each of a batch of flattened Y."""
        return self._betas(rows)[:, None] * rows - self._unit.ravel()

    def _betas(self, rows: Complex) -> Complex:
        """β/‖Θ‖ for flattened Y on the last axis."""
        if self.scale is not None:
            return np.full(rows.shape[:-1], self.scale / self._norm)
        return np.vecdot(rows, self._unit.ravel()) / np.maximum(np.vecdot(rows, rows).real, 1e-300)

    def pull(self, fit: Fit) -> Complex:
        """G with d(error) = Re Σ G·dY. The best β adds nothing, being stationary."""
        return 2 * fit.beta / self._norm * fit.residual.conj()

    def residual_slopes(self, y: Complex, fit: Fit, slopes: Complex) -> Complex:
        """Turn `slopes`, each row a flattened ∂Y, into ∂residual in place, with β following Y."""
        beta, flat = fit.beta / self._norm, y.ravel()
        if self.scale is None and (power := np.vdot(flat, flat).real):
            along, against = (slopes @ np.stack([flat, fit.residual.ravel()], 1).conj()).T
            slopes *= beta
            slopes -= ((beta * along + against.conj()) / power)[:, None] * flat
        else:
            slopes *= beta
        return slopes


class ReceivedPower(Observer):
    """Send as much power as possible through `filter` (by default, to all outputs).

    The error is one minus the share of the incident power that is received.
    """

    def __init__(self, *, excitations: Excitations = None, filter: ArrayLike | None = None) -> None:
        super().__init__(excitations, filter)


def dft(shape: Sequence[int]) -> Complex:
    """The DFT of a face of `shape` (ny, nz): kron(F_nz, F_ny), with F_n[a, b] = e^{−j2πab/n}."""
    if isinstance(shape, str) or np.ndim(shape) != 1 or len(shape) != 2:
        raise InputError(f"the DFT's shape must be [ny, nz], not {shape!r}")
    ny, nz = (whole_number(n, "each entry of the DFT's shape") for n in shape)
    if ny * nz > MAX_PORTS // 2:
        raise InputError(f"a DFT of {ny} × {nz} points is past the limit of {MAX_PORTS // 2} points")
    return np.kron(np.fft.fft(np.eye(nz)), np.fft.fft(np.eye(ny))).astype(complex, copy=False)


def targets_for(
    target: "ArrayLike | Observer", frequencies: Floats, outputs: int, inputs: int
) -> tuple[Observer, ...]:
    """`target` as an object for each frequency, refused unless it suits a model of this size."""
    observer = target if isinstance(target, Observer) else Target(target)
    targets = tuple(observer.at(frequency) for frequency in frequencies)
    if len({one.check(outputs, inputs) for one in targets}) > 1:
        raise InputError("excitations must have the same shape at every frequency")
    return targets


def _matrix(values: ArrayLike, name: str, row: bool = False) -> Complex:
    """A finite matrix that is not all zero. A flat array is a column, or with `row` a row."""
    matrix = finite_array(values, name)
    if matrix.ndim == 3 and len(matrix) == 1:
        matrix = matrix[0]
    if matrix.ndim == 1:
        matrix = matrix[None] if row else matrix[:, None]
    if matrix.ndim != 2 or not matrix.size:
        raise InputError(f"{name} must be a matrix, not an array of shape {matrix.shape}")
    if not matrix.any():
        raise InputError(f"{name} is all zero")
    matrix.flags.writeable = False
    return matrix
