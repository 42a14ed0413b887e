"""The aperture efficiency of a beam, and its factors."""

from typing import NamedTuple

import numpy as np

from rfsim.arrays import Complex


class Efficiency(NamedTuple):
    """Each is a share from 0 to about 1. The others multiply to `total`."""

    total: float
    """The realised gain over 4πA·cos θ/λ², for the last face's area A and a beam θ off its normal."""
    spillover: float
    """What reaches the first face, of the power incident on the inputs."""
    mismatch: float
    """What the first layer accepts of that. It is 1 for a reflecting surface."""
    loss: float
    """What is left of that after dissipation, surface waves and leaks between the layers."""
    taper: float
    """What the elements' unequal amplitudes leave."""
    phase: float
    """What their phases leave, in the beam's direction."""
    other: float
    """The rest: the elements' own patterns and coupling, grating lobes, and the other polarisation."""

    @classmethod
    def of(cls, total: float, powers: tuple[float, float, float], paths: Complex) -> "Efficiency":
        """`powers` are what reaches the first face, is accepted and is left. `paths` has a row for each
        element, with its field in the beam's direction in each polarisation."""
        sizes = np.linalg.norm(paths, axis=1)
        above = np.array([*powers, sizes.sum() ** 2 / len(sizes), np.linalg.norm(paths.sum(axis=0)) ** 2])
        below = np.array([1, *powers[:2], sizes @ sizes, sizes.sum() ** 2])
        factors = above / np.maximum(below, 1e-300)
        return cls._make([total, *factors.tolist(), total / max(float(factors.prod()), 1e-300)])
