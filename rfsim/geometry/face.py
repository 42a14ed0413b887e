"""Where the elements are: rectangular faces, and the test that wires do not touch."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rfsim.arrays import Floats, Indices, positive_number, whole_number
from rfsim.errors import InputError
from rfsim.geometry.lengths import parse_length, wavelengths
from rfsim.networks.frequency import parse_frequency

MAX_ELEMENTS = 2**18
"""On one face, as in 512 × 512."""

MIN_SPACING = 1e-6
"""The smallest pitch or distance, in wavelengths."""


class NotGiven(float):
    """A default length, which a geometry with a pitch and spacing of its own replaces."""


_ONE_WAVELENGTH = NotGiven(1.0)


@dataclass(frozen=True)
class Face:
    """A rectangular array in a plane of constant x, centred on the x axis.

    `shape` is (ny, nz), and y runs fastest: element = z·ny + y. `pitch` is (along y, along z).
    `distance` is from the face before; for sources, it is to the first layer. A printed board has a
    `spacing` in its place, which is measured between the two ground planes. Printed sources or probes may
    be only the middle of a `board` of a larger (ny, nz), whose other patches end in matched loads.

    A length is text with a unit, such as "15 mm", or a bare number of wavelengths.

    Example: Face((16, 4), pitch=("5 mm", "8 mm"), distance="12 mm")
    """

    shape: tuple[int, int]
    pitch: tuple[Any, Any] = (NotGiven(0.5), NotGiven(0.75))
    distance: Any = _ONE_WAVELENGTH
    spacing: Any = field(default=None, kw_only=True)
    board: tuple[int, int] | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        ny, nz = (whole_number(count, "each entry of shape") for count in two_values(self.shape, "shape"))
        if ny * nz > MAX_ELEMENTS:
            raise InputError(f"shape {ny} × {nz} has {ny * nz:,} elements; the limit is {MAX_ELEMENTS:,}")
        pitch = tuple(_length(step, "each entry of pitch") for step in two_values(self.pitch, "pitch"))
        object.__setattr__(self, "shape", (ny, nz))
        object.__setattr__(self, "pitch", pitch)
        object.__setattr__(self, "distance", _length(self.distance, "distance"))
        if self.spacing is not None:
            object.__setattr__(self, "spacing", _length(self.spacing, "spacing"))
        if self.board is not None:
            board = tuple(whole_number(n, "each entry of board") for n in two_values(self.board, "board"))
            if any(extra < 0 or extra % 2 for extra in (board[0] - ny, board[1] - nz)):
                raise InputError(
                    f"shape {ny} × {nz} cannot be the middle of a board of {board[0]} × {board[1]}: "
                    "each way, the board must be larger by 0, 2, 4 and so on"
                )
            object.__setattr__(self, "board", None if board == (ny, nz) else board)

    @property
    def size(self) -> int:
        """The number of elements."""
        return self.shape[0] * self.shape[1]

    def whole_board(self) -> tuple["Face", Indices]:
        """The face of all the elements on its `board`, and the indices of its own among them."""
        whole = replace(self, shape=self.board or self.shape, board=None)
        y, z = (
            np.arange(own) + (count - own) // 2 for own, count in zip(self.shape, whole.shape, strict=True)
        )
        return whole, (z[:, None] * whole.shape[0] + y).ravel()

    def at(self, frequency: str | float) -> "Face":
        """The same `Face` with its pitch and distance as numbers of wavelengths at `frequency`.

        That is text such as "28 GHz", or a number of Hz.

        Example: Face((8, 6), ("15 mm", "15 mm")).at("10 GHz").positions()
        """
        hz = positive_number(parse_frequency(frequency), "frequency")
        y, z = (wavelengths(step, hz, "each entry of pitch", MIN_SPACING) for step in self.pitch)
        return replace(self, pitch=(y, z), distance=wavelengths(self.distance, hz, "distance", MIN_SPACING))

    def positions(self, x: float = 0.0) -> Floats:
        """The elements' centres (x, y, z) in wavelengths, shaped (size, 3), in the plane at `x`."""
        y, z = np.meshgrid(self.axis(0), self.axis(1))
        return np.column_stack([np.full(self.size, float(x)), y.ravel(), z.ravel()])

    def axis(self, which: int) -> Floats:
        """The places of the columns along y (0), or of the rows along z (1), in wavelengths."""
        step = self.pitch[which]
        if isinstance(step, str) and parse_length(step, "pitch")[1]:
            raise InputError(
                f'the pitch is {step!r}, but wavelengths are needed here: use face.at("28 GHz"), '
                "with your own frequency"
            )
        return (np.arange(self.shape[which]) - (self.shape[which] - 1) / 2) * wavelengths(step, None, "pitch")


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


def two_values(value: Any, name: str) -> tuple[Any, Any]:
    """The entries of `value` along y and along z."""
    if not isinstance(value, tuple | list | np.ndarray) or getattr(value, "ndim", 1) != 1 or len(value) != 2:
        raise InputError(f"{name} must be two numbers, along y and along z, not {value!r}")
    return value[0], value[1]


def _length(value: object, name: str) -> object:
    """Text stays as it was written, since a face does not know its frequency."""
    if isinstance(value, NotGiven):
        return value
    if not isinstance(value, str):
        return wavelengths(value, None, name, MIN_SPACING)
    if parse_length(value, name)[0] <= 0:
        raise InputError(f"{name} must be above zero, not {value!r}")
    return value
