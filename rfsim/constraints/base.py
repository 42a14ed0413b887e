"""What every constraint offers. Tuning asks a constraint, and never which kind it is.

A constraint watches some complex numbers Z, and tuning adds the penalty Σ excess(Z)² to the target's cost.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np

from rfsim.arrays import Complex, Floats
from rfsim.cells.banks import Banks

Waves = Iterable[tuple[Complex, Complex]]
"""For each layer: Z's response to waves that its cells launch, and the waves that arrive at them."""
Drives = Mapping[int, Complex | None]
"""The index of each frequency that counts, with the target's excitations there."""


class Limit(NamedTuple):
    """The worst `level` that was found of something, and the highest that is `allowed`, both in dB."""

    name: str
    level: float
    allowed: float

    @property
    def holds(self) -> bool:
        return self.level <= self.allowed


class Constraint(ABC):
    """By default Z is the target's Y, followed by the rows of the constraint's own `directions`.

    `excess` and `holds` also take a batch of Z, on leading axes.
    """

    flag: str
    """The attribute of a `Result` that says whether it holds."""
    stiffness = 1.0
    """A factor on the penalty."""
    firm = False
    """Whether `holds` can tell from Z. If so, tuning stiffens the penalty until it does hold."""
    stage = "limits"
    """What a result's `stages` call that."""
    at_inputs = False
    """Whether Z is instead each input's reflection."""
    frequencies: tuple[float, ...] | None = None
    """If not None, Z is not in the target's solves at all. It is then `solved` at each of these."""

    @property
    def directions(self) -> Floats:
        """Where it looks in the far field, as rows of unit vectors."""
        return np.empty((0, 3))

    @abstractmethod
    def excess(self, z: Complex) -> Floats:
        """The residuals whose squares add up to the penalty, on the last axis."""

    @abstractmethod
    def pull(self, z: Complex, weights: Floats) -> Complex:
        """G, with d(Σ weights·excess) = Re Σ G·dZ."""

    def holds(self, z: Complex) -> np.ndarray:
        return np.array(True)

    def solved(self, cells: Sequence[Complex], hz: float) -> tuple[Complex, Waves]:
        """A flat Z at one of its own `frequencies`, and the waves that give its slopes."""
        raise NotImplementedError

    def widened(self, banks: Banks, settings: Floats, tuned: Sequence[float] = ()) -> Self:
        """With more `frequencies`, if `settings` miss it at others.

        Before a search, the `tuned` frequencies are given, and it is enough that the settings come near.
        """
        return self

    def limits(self, settings: Floats, drives: Drives) -> list[Limit]:
        """How finished `settings` stand against whatever Z only samples."""
        return []

    def scaled(self, factor: float) -> Self:
        """With a penalty that is `factor` times as stiff."""
        other = copy.copy(self)
        other.stiffness = factor * self.stiffness
        return other

    def inside(self) -> Self:
        """For a limit that is hard to regain later: a form that draws a start well within it. Or this one."""
        return self

    def lead_in(self) -> Self:
        """A form with fewer traps, to tune under first; or this one."""
        return self
