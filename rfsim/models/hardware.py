"""The ports, cells and frequencies of hardware, whether or not there is a model of it."""

from collections.abc import Sequence
from typing import Protocol, Self

from rfsim.arrays import Floats
from rfsim.cells.banks import Banks
from rfsim.cells.base import Cell
from rfsim.provenance import Provenance


class Hardware(Protocol):
    """All that is needed to read settings and measurements. A `Model` and a `BlackBox` both have it."""

    inputs: int
    outputs: int
    z0: float
    banks: Banks
    frequencies: Floats
    provenance: Provenance

    @property
    def size(self) -> int: ...

    @property
    def middle(self) -> int: ...

    @property
    def cells(self) -> tuple[Cell, ...]: ...

    @property
    def shapes(self) -> list[list[int]] | None: ...

    def face_names(self, layer: int) -> Sequence[str]: ...

    def rewired(self, banks: Banks) -> Self: ...
