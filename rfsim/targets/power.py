"""Deliver as much power as possible."""

from typing import Any

import numpy as np

from rfsim.arrays import Complex, Floats
from rfsim.targets.base import Metric, Observer, Scored

_TINY = np.finfo(float).tiny


class _Decibels(Metric):
    def score(self, mean: Any) -> Any:
        return 10 * np.log10(np.maximum(mean, _TINY))

    def error(self, score: Any) -> Any:
        return 1 - 10 ** (score / 10)

    def of_error(self, error: Any) -> Any:
        return self.score(np.maximum(1 - error, np.finfo(float).eps))

    def bound(self, limit: object) -> float:
        """A passive link receives less than 0 dB, so a limit that is not negative is one on the error."""
        number = super().bound(limit)
        return number if number < 0 else float(self.of_error(number))


class ReceivedPower(Observer):
    """Send as much power as possible through `filter` (by default, to all outputs).

    The score is the received share of the incident power, in dB. The error is one minus that share,
    which rounds to 1 on a weak link.
    """

    reading = _Decibels("Received", "received_db", "dB", sign=-1)

    def fit(self, y: Complex) -> Scored:
        incident = self.incident_power(y)
        return Scored(float(np.vdot(y, y).real) / incident, 2 * y.conj() / incident)

    def cost(self, mean: Any) -> tuple[Any, Any]:
        mean = np.maximum(mean, _TINY)
        return -np.log(mean), -1 / mean

    def squares(self, ys: Complex) -> Complex:
        return ys.reshape(len(ys), -1) / np.sqrt(self.incident_power(ys))

    def terms(self, ys: Complex) -> Floats:
        return (abs(self.squares(ys)) ** 2).sum(axis=1)
