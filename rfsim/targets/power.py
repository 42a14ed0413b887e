"""Deliver as much power as possible."""

from typing import Any

import numpy as np

from rfsim.arrays import Complex, Floats
from rfsim.targets.base import Goal, Metric, Scored

_TINY = np.finfo(float).tiny


class _Decibels(Metric):
    def score(self, mean: Any) -> Any:
        return 10 * np.log10(np.maximum(mean, _TINY))

    def error(self, score: Any) -> Any:
        return 1 - 10 ** (score / 10)

    def of_error(self, error: Any) -> Any:
        return self.score(np.maximum(1 - error, np.finfo(float).eps))

    def bound(self, limit: object) -> float:
        """A limit is in dB. Only one from 0 to below 1 is on the error, which can have such a value."""
        number = super().bound(limit)
        return float(self.of_error(number)) if 0 <= number < 1 else number


class ReceivedPower(Goal):
    """A target: the most received power, summed over the outputs.

    excitations: a matrix with a row for each input, whose columns each drive the inputs together. The default
        drives each input alone, and the power is then the mean over the inputs.
    filter: a matrix with a column for each output, whose rows each combine the outputs. It is not normalised.

    The score is the received share of the incident power, in dB. The error is one minus that share,
    which rounds to 1 on a weak link.

        received_db = rfsim.optimize(surface, rfsim.ReceivedPower()).score
    """

    reading = _Decibels("Received", "received_db", "dB", sign=-1)

    def fit(self, y: Complex) -> Scored:
        incident = self.incident_power(y)
        return Scored(float(np.vdot(y, y).real) / incident, 2 * y.conj() / incident)

    def counted(self, shape: tuple[int, int]) -> Floats | str:
        return np.ones(shape)

    def cost(self, mean: Any) -> tuple[Any, Any]:
        mean = np.maximum(mean, _TINY)
        return -np.log(mean), -1 / mean

    def squares(self, ys: Complex) -> Complex:
        return ys.reshape(len(ys), -1) / np.sqrt(self.incident_power(ys))

    def terms(self, ys: Complex) -> Floats:
        return (abs(self.squares(ys)) ** 2).sum(axis=1)
