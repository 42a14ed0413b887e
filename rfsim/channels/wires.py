"""A dipole and the method that models it, checked once, giving S or Z for any arrangement."""

from dataclasses import dataclass

import numpy as np

from rfsim.arrays import Complex, Floats, positive_number, real_number, whole_number
from rfsim.channels import emf, nec
from rfsim.channels.geometry import MAX_EXTENT, closest_wires
from rfsim.errors import InputError
from rfsim.networks.convert import inverse_of_sum, z_to_s


@dataclass(frozen=True, eq=False)
class Wires:
    """Equal z-directed dipoles under `model`, "emf" or "nec". Lengths are in design wavelengths."""

    model: str
    length: float
    radius: float
    segments: int
    scales: Floats
    """The frequencies to compute, over the design frequency."""

    def __post_init__(self) -> None:
        for name in ("length", "radius"):
            value = real_number(positive_number(getattr(self, name), name), name, 1e-9, MAX_EXTENT)
            object.__setattr__(self, name, value)
        object.__setattr__(self, "segments", whole_number(self.segments, "segments", 1, nec.MAX_SEGMENTS))
        if self.model == "nec":
            nec.check(self.length, self.radius, self.segments, self.scales)
        else:
            emf.check(self.length, self.radius, self.scales)

    def check(self, positions: Floats) -> None:
        """Refuse an arrangement that is too large for the method, or whose wires touch."""
        if self.model == "nec" and (total := len(positions) * self.segments) > nec.MAX_SEGMENTS:
            raise InputError(
                f"{len(positions):,} dipoles of {self.segments} segments make {total:,}; "
                f'the limit for NEC-2 is {nec.MAX_SEGMENTS:,}: use model = "emf"'
            )
        clearance, first, second = closest_wires(positions, self.length, self.radius)
        offset = positions[second] - positions[first]
        pair = (
            f"dipoles {first + 1} and {second + 1} (length {self.length:g} λ, radius {self.radius:g} λ, "
            f"centres {np.hypot(*offset[:2]):.4g} λ apart sideways and {abs(offset[2]):.4g} λ along z)"
        )
        if clearance < 1e-9:
            raise InputError(f"{pair} touch or overlap")
        needed = nec.least_clearance(self.length, self.radius, self.segments)
        if self.model == "nec" and clearance < needed * (1 - 1e-9):
            raise InputError(f"{pair} are {clearance:.3g} λ from touching; NEC-2 needs {needed:.3g} λ")

    def impedances(self, positions: Floats) -> Complex:
        """Z in ohms, shaped (points, dipoles, dipoles)."""
        if self.model == "emf":
            return emf.impedances(positions, self.scales, self.length, self.radius)
        y = nec.admittances(positions, self.scales, self.length, self.radius, self.segments)
        return inverse_of_sum(0.0, y, "NEC-2's admittance matrix is singular")

    def scattering(self, positions: Floats, z0: float) -> Complex:
        """S at `z0`, shaped (points, dipoles, dipoles)."""
        matrices = self.impedances(positions)
        for point in matrices:  # In place, so that a long sweep is held only once.
            point[:] = z_to_s(point, z0)
        return matrices
