"""The rate of a link whose receiver decodes all the outputs together."""

import numpy as np

from rfsim.arrays import Complex, Floats
from rfsim.targets.base import Metric
from rfsim.targets.rate import Rate


class Capacity(Rate):
    """A target: the highest rate to one receiver, log2 det(I + ρ·H·Hᴴ) in bit/s/Hz.

    snr_db: the total power on the inputs over the noise at each output, so ρ = 10^(snr_db/10) / inputs.
    powers: "equal", or "tuned" to share that total in the best way at each frequency. It is shared among
        the inputs, and not among the eigenmodes of H, so this is not water-filling.
    excitations: a matrix with a column for each stream, in place of one stream for each input. Each
        column is normalised, so `snr_db` still sets the total power. Unless the powers are tuned, the
        streams share that power as the squared norms of their columns.

    The streams' SINRs are those of an MMSE receiver that decodes and cancels the last stream first, so their
    rates add up to the capacity.

        rate = rfsim.optimize(stack, rfsim.Capacity(snr_db=60)).rate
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
