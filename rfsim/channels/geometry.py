"""Where the elements are: rectangular faces, and the test that wires do not touch."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rfsim.arrays import Floats, positive_number, real_number, whole_number
from rfsim.errors import InputError

MAX_ELEMENTS = 2**18
"""On one face, as in 512 × 512."""

MAX_EXTENT = 1e6
"""The largest pitch, distance or coordinate, in wavelengths."""

MIN_SPACING = 1e-6
"""The smallest pitch or distance, in wavelengths."""


@dataclass(frozen=True)
class Face:
    """A rectangular array in a plane of constant x, centred on the x axis. Lengths are in wavelengths.

    `shape` is (ny, nz) and `pitch` is (along y, along z). `distance` is from the face before; for
    sources, it is to the first layer. y runs fastest: element = z·ny + y.
    """

    shape: tuple[int, int]
    pitch: tuple[float, float] = (0.5, 0.75)
    distance: float = 1.0

    def __post_init__(self) -> None:
        ny, nz = (whole_number(count, "each entry of shape") for count in _pair(self.shape, "shape"))
        if ny * nz > MAX_ELEMENTS:
            raise InputError(f"shape {ny} × {nz} has {ny * nz:,} elements; the limit is {MAX_ELEMENTS:,}")
        pitch = tuple(_spacing(step, "each entry of pitch") for step in _pair(self.pitch, "pitch"))
        object.__setattr__(self, "shape", (ny, nz))
        object.__setattr__(self, "pitch", pitch)
        object.__setattr__(self, "distance", _spacing(self.distance, "distance"))

    @property
    def size(self) -> int:
        """The number of elements."""
        return self.shape[0] * self.shape[1]

    def positions(self, x: float = 0.0) -> Floats:
        """The elements' centres (x, y, z), shaped (size, 3), with the face in the plane at `x`."""
        y, z = np.meshgrid(self.axis(0), self.axis(1))
        return np.column_stack([np.full(self.size, float(x)), y.ravel(), z.ravel()])

    def axis(self, which: int) -> Floats:
        """The places of the columns along y (0), or of the rows along z (1)."""
        return (np.arange(self.shape[which]) - (self.shape[which] - 1) / 2) * self.pitch[which]


def as_face(value: object, name: str) -> Face:
    """`value`, refused unless it is a `Face`."""
    if not isinstance(value, Face):
        raise InputError(f"{name} must be a Face, such as Face((16, 4)), not a {type(value).__name__}")
    return value


def closest_wires(positions: Floats, length: float, radius: float) -> tuple[float, int, int]:
    """The least clearance between the surfaces of two z-directed wires, and their indices.

    The clearance is zero where they touch or overlap, and infinite for a single wire.
    """
    x, y, z = positions.T
    closest = (np.inf, 0, 0)
    for i in range(len(positions) - 1):
        across = np.sqrt((x[i + 1 :] - x[i]) ** 2 + (y[i + 1 :] - y[i]) ** 2) - 2 * radius
        along = np.abs(z[i + 1 :] - z[i]) - length
        squared = np.maximum(across, 0) ** 2 + np.maximum(along, 0) ** 2
        j = int(squared.argmin())
        closest = min(closest, (float(np.sqrt(squared[j])), i, i + 1 + j))
    return closest


def _pair(value: Any, name: str) -> tuple[Any, Any]:
    if not isinstance(value, tuple | list | np.ndarray) or getattr(value, "ndim", 1) != 1 or len(value) != 2:
        raise InputError(f"{name} must be two numbers, along y and along z, not {value!r}")
    return value[0], value[1]


def _spacing(value: object, name: str) -> float:
    return real_number(positive_number(value, name), name, MIN_SPACING, MAX_EXTENT)
