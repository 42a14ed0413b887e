"""A dipole and the method that models it, checked once, giving S or Z for any arrangement."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rfsim.arrays import Complex, Floats, Indices, positive_number, real_number, whole_number
from rfsim.channels import emf, hybrid, nec
from rfsim.channels.geometry import MAX_EXTENT, closest_wires
from rfsim.channels.surroundings import Space
from rfsim.errors import InputError
from rfsim.networks.convert import inverse_of_sum, z_to_s

_BATCH_ENTRIES = 2**14


@dataclass(frozen=True, eq=False)
class Wires:
    """Equal z-directed dipoles under `model`, "emf", "hybrid" or "nec". Lengths are in design wavelengths."""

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
        if self.model != "nec":
            emf.check(self.length, self.radius, self.scales)
        if self.model != "emf":
            nec.check(self.length, self.radius, self.segments, self.scales)

    @property
    def method(self) -> str:
        """The model in words."""
        full_wave = f"NEC-2, {self.segments} segments a dipole"
        return {"emf": "Induced EMF", "hybrid": f"Induced EMF fitted to {full_wave}", "nec": full_wave}[
            self.model
        ]

    @property
    def _least_clearance(self) -> float:
        return 0.0 if self.model == "emf" else nec.least_clearance(self.length, self.radius, self.segments)

    def check(self, positions: Floats, suspects: Indices | None = None) -> None:
        """Refuse an arrangement that is too large for the method, or whose wires touch.

        `suspects` are rows that are known to hold the closest pair.
        """
        if self.model == "nec" and (total := len(positions) * self.segments) > nec.MAX_SEGMENTS:
            raise InputError(
                f"{len(positions):,} dipoles of {self.segments} segments make {total:,}; "
                f'the limit for NEC-2 is {nec.MAX_SEGMENTS:,}: use model = "hybrid" or "emf"'
            )
        rows = np.arange(len(positions)) if suspects is None else suspects
        clearance, *closest = closest_wires(positions[rows], self.length, self.radius)
        first, second = rows[closest]
        offset = positions[second] - positions[first]
        pair = (
            f"dipoles {first + 1} and {second + 1} (length {self.length:g} λ, radius {self.radius:g} λ, "
            f"centres {np.hypot(*offset[:2]):.4g} λ apart sideways and {abs(offset[2]):.4g} λ along z)"
        )
        if clearance < 1e-9:
            raise InputError(f"{pair} touch or overlap")
        if clearance < (needed := self._least_clearance) * (1 - 1e-9):
            raise InputError(f"{pair} are {clearance:.3g} λ from touching; NEC-2 needs {needed:.3g} λ")

    def check_standoff(self, standoff: float) -> None:
        """Refuse wires that touch their screen, or for NEC-2 come too close to their images."""
        if standoff < self.radius + 1e-9:
            raise InputError(
                f"standoff is {standoff:g} λ to the wires' axes, "
                f"so wires of radius {self.radius:g} λ touch the screen"
            )
        if standoff < (needed := self.radius + self._least_clearance / 2) * (1 - 1e-9):
            raise InputError(f"standoff is {standoff:g} λ; NEC-2 needs {needed:.3g} λ for these wires")

    def element(self, scale: float) -> hybrid.Element:
        """The hybrid model's two-port at one frequency; for plain induced EMF, a through."""
        if self.model != "hybrid":
            return hybrid.Element(0.0, 1.0, 0.0, self.length)
        return hybrid.fit(scale, self.length, self.radius, self.segments)

    def impedances(self, positions: Floats, space: Space) -> Complex:
        """Z in ohms, shaped (points, dipoles, dipoles)."""
        matrices = np.empty((len(self.scales), len(positions), len(positions)), dtype=complex)
        for points, element, z in self._uncorrected(positions, space):
            matrices[points] = z if element is None else element.impedances(z[0])
        return matrices

    def scattering(self, positions: Floats, space: Space, z0: float) -> Complex:
        """S at `z0`, shaped (points, dipoles, dipoles)."""
        matrices = np.empty((len(self.scales), len(positions), len(positions)), dtype=complex)
        for points, element, z in self._uncorrected(positions, space):
            matrices[points] = z_to_s(z, z0) if element is None else element.scattering(z[0], z0)
        return matrices

    def _uncorrected(
        self, positions: Floats, space: Space
    ) -> Iterator[tuple[slice, hybrid.Element | None, Complex]]:
        """Runs of points with their Z matrices, a few at a time, so that a long sweep is held only once.

        A point that has a two-port to go before Z comes alone.
        """
        step = max(1, _BATCH_ENTRIES // len(positions) ** 2) if self.model == "emf" else 1
        offsets = None if self.model == "nec" else space.offsets(positions)
        for first in range(0, len(self.scales), step):
            scales = self.scales[points := slice(first, first + step)]
            if offsets is None:
                admittances = nec.admittances(positions, scales, self.length, self.radius, self.segments)
                yield points, None, inverse_of_sum(0.0, admittances, "NEC-2's admittance matrix is singular")
            else:
                (x, y, z, index), element = offsets, self.element(scales[0])
                distinct = space.sweep(x, y, z, scales, element.length, self.radius)
                yield points, element if self.model == "hybrid" else None, distinct[:, index]
