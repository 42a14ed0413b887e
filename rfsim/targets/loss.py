"""Any function of the transfer that the user can differentiate."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from rfsim.arrays import Complex, finite_array
from rfsim.errors import InputError
from rfsim.targets.base import Goal, Metric, Scored

_CONVENTION = "∂loss/∂Re(H) + j·∂loss/∂Im(H)"
_SLIPS = {
    "conjugate it": lambda g: g.conj(),
    "double it": lambda g: 2 * g,
    "conjugate and double it": lambda g: 2 * g.conj(),
    "halve it": lambda g: g / 2,
    "change its sign": lambda g: -g,
}


class Loss(Goal):
    """Minimise `function`, which takes H at one frequency, shaped (outputs, inputs).

    It returns a real value and the derivative ∂value/∂Re(H) + j·∂value/∂Im(H), as PyTorch would give it:
    for ‖H − T‖² that is 2·(H − T). Finite differences check it before each start. Over a band the
    score is the weighted mean.

        leakage = rfsim.Loss(lambda h: (abs(h[0, 1]) ** 2, 2 * h * [[0, 1], [0, 0]]))
        result = rfsim.optimize(stack, leakage)
    """

    reading = Metric("Loss", "loss")
    yardstick = None

    def __init__(self, function: Callable[[Complex], tuple[float, ArrayLike]]) -> None:
        if not callable(function):
            raise InputError("Loss takes a function of H that returns the value and its derivative")
        super().__init__()
        self.function = function

    def fit(self, y: Complex) -> Scored:
        returned = self.function(y.copy())
        if not isinstance(returned, tuple | list) or len(returned) != 2:
            raise InputError(f"the loss function must return two things: the value, and {_CONVENTION}")
        value = finite_array(np.real_if_close(returned[0]), "the loss function's value", float)
        derivative = finite_array(returned[1], "the loss function's derivative")
        if value.size != 1 or derivative.shape != y.shape:
            raise InputError(
                f"the loss function must return one number and a derivative of H's shape {y.shape}, "
                f"not shapes {value.shape} and {derivative.shape}"
            )
        return Scored(value.item(), derivative.conj())

    def verify(self, y: Complex) -> None:
        fit, rng = self.fit(y), np.random.default_rng(0)
        directions = rng.normal(size=(6, *y.shape, 2)).view(complex)[..., 0] * np.sqrt(np.mean(abs(y) ** 2))
        # A kink or a sharp bend can spoil one length of step, and rounding another.
        steps = np.array([1e-3, 1e-5, 1e-7])
        slopes = np.array(
            [(self.terms(y + h * directions) - self.terms(y - h * directions)) / (2 * h) for h in steps]
        )

        def agrees(derivative: Complex) -> bool:
            claimed = (derivative.conj() * directions).real.sum(axis=(1, 2))
            # At an optimum the slope is zero, and only the value's curvature and rounding remain.
            allowed = 1e-4 * np.linalg.norm(claimed) + 1e-15 / steps * abs(fit.term) + 1e-5 * bend
            return bool((np.linalg.norm(slopes - claimed, axis=1) <= allowed).any())

        bend = abs(self.terms(y + 1e-3 * directions) - fit.term).max() / 1e-3
        if not agrees(derivative := fit.pull.conj()):
            advice = next((f"; {words}" for words, mend in _SLIPS.items() if agrees(mend(derivative))), "")
            raise InputError(
                "the loss function's derivative disagrees with finite differences. "
                f"It must be {_CONVENTION}{advice}"
            )
