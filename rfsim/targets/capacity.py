"""The rate of a link whose receiver decodes all the outputs together."""

import numpy as np

from rfsim.arrays import Complex, Floats
from rfsim.targets.base import Metric
from rfsim.targets.rate import Rate


class Capacity(Rate):
    """Maximise log2 det(I + ρ·H·Hᴴ), in bit/s/Hz, with ρ = 10^(snr_db/10) / inputs.

    `snr_db` is the inputs' total power over the noise at each output. With `powers="tuned"` that total is
    shared among the inputs in the best way at each frequency: not among the eigenmodes of H, since nothing
    precodes the inputs. Each column of `excitations` is one stream, and is normalised to unit power.

    The streams' SINRs are those of an MMSE receiver that decodes and cancels the last stream first, so their
    rates add up to the capacity.
    """

    reading = Metric("Capacity", "rate", "bit/s/Hz", sign=-1)

    def _sinrs(self, a: Complex) -> Floats:
        # Rᴴ·R = I + Aᴴ·A. Going by QR keeps the digits that the product would lose at a high SNR.
        unit = np.broadcast_to(np.eye(a.shape[-1]), (*a.shape[:-2], a.shape[-1], a.shape[-1]))
        r = np.abs(np.linalg.qr(np.concatenate([a, unit], axis=-2), mode="r")) ** 2
        strong = r.diagonal(axis1=-2, axis2=-1) - 1
        weak = (abs(a) ** 2).sum(axis=-2) - np.triu(r, 1).sum(axis=-2)
        return np.maximum(np.where((abs(a) ** 2).sum(axis=-2) < 1, weak, strong), 0)

    def _pull(self, gains: Complex, powers: Floats) -> Complex:
        left, sizes, _ = np.linalg.svd(gains * np.sqrt(powers))
        inverse = 1 / (1 + np.pad(sizes, (0, len(left) - len(sizes))) ** 2)
        return ((left * inverse) @ (left.conj().T @ gains)).conj()
