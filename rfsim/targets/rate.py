"""What the rates of a link share: the signal-to-noise ratio, and each stream's power."""

import copy
from abc import abstractmethod
from typing import Any

import numpy as np

from rfsim.arrays import Complex, Floats, real_number
from rfsim.errors import InputError
from rfsim.targets.base import Excitations, Goal, Scored


class Rate(Goal):
    """Each column of Y is a stream. A subclass sees A = Y·diag(√p), in units of the noise at an output."""

    absolute = rugged = counts_noise = True

    def __init__(self, snr_db: float, *, powers: str = "equal", excitations: Excitations = None) -> None:
        super().__init__(excitations=excitations)
        self.snr_db = real_number(snr_db, "snr_db", -300, 300)
        if not isinstance(powers, str) or powers not in ("equal", "tuned"):
            raise InputError(f'powers must be "equal" or "tuned", not {powers!r}')
        self.powers = powers

    @abstractmethod
    def _sinrs(self, a: Complex) -> Floats:
        """Each stream's SINR, for A shaped (..., outputs, streams)."""

    @abstractmethod
    def _pull(self, gains: Complex, powers: Floats) -> Complex:
        """K such that Σ ln(1 + SINR) changes by Re Σ K·(2·p·dG + G·dp), where A = G·diag(√p)."""

    def fit(self, y: Complex) -> Scored:
        scale, shares = self._allotted(y)
        pull = 2 * self._pull(y * scale, shares) * shares * scale / np.log(2)
        return Scored(float(self._bits(y * scale, shares)), pull)

    def terms(self, ys: Complex) -> Floats:
        """All at the powers of the first, since they are its near neighbours."""
        scale, shares = self._allotted(ys[0])
        return self._bits(ys * scale, shares)

    def exact_terms(self, ys: Complex) -> Floats:
        if self.powers == "equal":
            return self.terms(ys)
        return np.concatenate([self.terms(y[None]) for y in ys])

    def cost(self, mean: Any) -> tuple[Any, Any]:
        # By its logarithm, a rate of 10⁻⁹ is tuned as far as one of 40.
        mean = np.maximum(mean, np.finfo(float).tiny)
        return -np.log(mean), -1 / mean

    def identity(self) -> list[object]:
        return [self.snr_db, self.powers == "tuned", list(type(self).__name__.encode())]

    def lead_in(self) -> Goal:
        """At a random start the best powers switch off most streams, which tuning then never sees again."""
        if self.powers == "equal":
            return self
        equal = copy.copy(self)
        equal.powers = "equal"
        return equal

    def streams(self, y: Complex) -> dict[str, Floats]:
        scale, shares = self._allotted(y)
        sinrs = self._sinrs(y * scale * np.sqrt(shares))
        return {
            "power": shares,
            "sinr_db": 10 * np.log10(np.maximum(sinrs, 1e-30)),
            "rate": np.log1p(sinrs) / np.log(2),
        }

    def _bits(self, gains: Complex, shares: Floats) -> Floats:
        return np.log1p(self._sinrs(gains * np.sqrt(shares))).sum(axis=-1) / np.log(2)

    def _allotted(self, y: Complex) -> tuple[Floats, Floats]:
        """What turns Y into G, each stream's gain at full power; and the streams' shares of that power."""
        own = np.ones(y.shape[1]) if self.excitations is None else (abs(self.excitations) ** 2).sum(axis=0)
        scale, shares = 10 ** (self.snr_db / 20) / np.sqrt(np.where(own > 0, own, np.inf)), own / own.sum()
        return scale, shares if self.powers == "equal" else self._best_shares(y * scale, shares)

    def _best_shares(self, gains: Complex, start: Floats) -> Floats:
        from scipy.optimize import minimize

        if not (first := self._bits(gains, start)):
            return start

        def loss(shares: Floats) -> tuple[float, Floats]:
            shares = np.maximum(shares, 0)
            slopes = (self._pull(gains, shares) * gains).real.sum(axis=0) / np.log(2)
            return float(-self._bits(gains, shares) / first), -slopes / first

        total = {"type": "eq", "fun": lambda shares: shares.sum() - 1, "jac": np.ones_like}
        options = {"ftol": 1e-15, "maxiter": 200}
        found = minimize(
            loss,
            start,
            jac=True,
            method="SLSQP",
            bounds=[(0, 1)] * len(start),
            constraints=total,
            options=options,
        )
        shares = np.where(found.x > 1e-14, found.x, 0)
        shares /= shares.sum() or 1
        return shares if self._bits(gains, shares) > first else start
