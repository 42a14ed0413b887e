"""What every solver core offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from rfsim.arrays import Complex
from rfsim.solvers.blocks import Sides, Solution

# A model keeps its cores, with what they have prepared, for as many frequencies as fit in this.
KEPT_BYTES = 2**29


class Residual(NamedTuple):
    """How far one sampled equation is from holding."""

    size: float
    """Against the largest voltage that the same drive raises on the same face."""
    channel: int
    port: int
    driven: int
    """The port of the whole stack. Ports and channels count from 1."""


class Core(ABC):
    """All of a model but its cells, at one frequency. It computes nothing until it is asked.

    `cells` holds each layer's S matrices, shaped (cells, ports, ports).
    """

    chained = True
    """Whether the layers stand between channels. Otherwise they are loads on one network."""
    coupled = True
    """Whether a wave that one cell launches can reach another."""
    method = "waves"
    """What the cross-check calls the working solver."""
    sampled = False
    """Whether whole matrices would take too long, so that the cross-check uses `residuals`."""
    leakage: Sides | None = None
    """What adds to the whole S matrix by a path past the cells and the fixed networks."""
    room: int
    """For how many frequencies such cores may be kept."""

    @abstractmethod
    def solve(self, cells: Sequence[Complex]) -> Solution:
        """The working solver's answer."""

    @abstractmethod
    def watching(self, rows: Complex, direct: Complex) -> "Core":
        """With other outputs, which receive `rows`·(the radiating ports' waves) + `direct`·(the inputs')."""

    @abstractmethod
    def radiating(self, waves: Sequence[Complex]) -> Complex:
        """Of each layer's `waves`, shaped (cells, ports, columns), the rows of the ports that can radiate."""

    @abstractmethod
    def networks(self) -> list[Sides]:
        """The channels in order. One network has the ends on side 1, and the cells' ports on side 2."""

    @abstractmethod
    def returned(self, launched: Sequence[Complex], transposed: bool) -> list[Complex]:
        """What the fixed networks alone, or their transposes, send back of the waves that cells launch."""

    @abstractmethod
    def surroundings(self, cells: Sequence[Complex], layers: range) -> Sides:
        """All but `layers` as one network: the ends on side 1, and their ports, cell by cell, on side 2."""

    @abstractmethod
    def by_impedances(self, cells: Sequence[Complex]) -> Complex:
        """The whole S matrix by the impedance system."""

    @abstractmethod
    def by_cascade(self, cells: Sequence[Complex], cascade: Callable[..., Complex]) -> Complex:
        """The whole S matrix by one of the functions in `solvers.cascade`."""

    def residuals(self, cells: Sequence[Complex], solution: Solution) -> list[Residual]:
        """For a `sampled` core, the largest in S11 and S21, in S12, and in S22."""
        raise NotImplementedError

    @property
    def leaked(self) -> Any:
        """`leakage` as one matrix, or 0."""
        return 0 if self.leakage is None else self.leakage.whole()


def zeros(*shape: int) -> Complex:
    """Thousands of directions have a large block among themselves. Made so, it takes no memory."""
    return np.zeros(shape, complex)
