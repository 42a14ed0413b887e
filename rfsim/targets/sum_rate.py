"""The rate of a link on which each output is a user, who hears the other streams as noise."""

import numpy as np

from rfsim.arrays import Complex, Floats
from rfsim.errors import InputError
from rfsim.targets.base import Goal, Metric
from rfsim.targets.matrix import Target
from rfsim.targets.rate import Rate


class SumRate(Rate):
    """A target: the highest total rate to separate users, in bit/s/Hz. Input k serves output k.

    The rate is Σ_k log2(1 + ρ·|H_kk|² / (1 + ρ·Σ_{j≠k} |H_kj|²)), with ρ = 10^(snr_db/10) / inputs.
    `snr_db`, `powers` and `excitations` are as for `Capacity`. Tuned powers are a local optimum, and are
    never worse than equal ones.

        rate = rfsim.optimize(stack, rfsim.SumRate(snr_db=100)).rate
    """

    reading = Metric("Sum rate", "rate", "bit/s/Hz", sign=-1)

    def check(self, outputs: int, inputs: int) -> tuple[int, int]:
        users, streams = super().check(outputs, inputs)
        if users != streams:
            raise InputError(
                f"a sum rate pairs each stream with one output, but there are {streams} streams and {users} "
                "outputs; excitations with a column for each output make them match"
            )
        return users, streams

    def guide(self, outputs: int) -> Goal:
        """Annealing on the rate drops the weak users. So this guide first serves them alike."""
        return Target(np.eye(outputs), excitations=self.excitations, match="output_phase")

    def _sinrs(self, a: Complex) -> Floats:
        heard = abs(a) ** 2
        return heard.diagonal(axis1=-2, axis2=-1) / (1 + (heard * (1 - np.eye(a.shape[-1]))).sum(axis=-1))

    def _pull(self, gains: Complex, powers: Floats) -> Complex:
        heard, own = abs(gains) ** 2 * powers, np.eye(len(gains), dtype=bool)
        signal, rest = heard.diagonal()[:, None], 1 + (heard * ~own).sum(axis=1, keepdims=True)
        return gains.conj() * np.where(own, 1, -signal / rest) / (signal + rest)
