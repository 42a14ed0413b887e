"""What rfsim asks of a bench, and what it hands to the controller."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from rfsim.arrays import Floats, Indices
from rfsim.bench.data.codes import codes_of, has_codes, word_of
from rfsim.bench.data.measurements import Given
from rfsim.errors import InputError
from rfsim.models.base import Model


class BenchError(InputError):
    """The bench does not work, or its calibration failed. `measure` raises it, with the cause."""


@dataclass(frozen=True, eq=False)
class State:
    """One set of settings, in the forms that a controller may want. A bench's `program` is given one."""

    settings: Floats
    """A flat array, layer 1 first, with phases in radians."""
    codes: Indices | None
    """For discrete cells, the code of every cell, from 0. Cells on one line each have their line's code."""
    word: str | None
    """The codes as one hexadecimal number, such as "0xB2", with element 1 of layer 1 in its highest bits."""

    @classmethod
    def of(cls, model: Model, settings: Floats) -> "State":
        """The state of `model` at `settings`."""
        if not has_codes(model):
            return cls(settings.copy(), None, None)
        return cls(settings.copy(), np.concatenate(codes_of(model, settings)), word_of(model, settings))


class Bench(Protocol):
    """Any object with these two functions, such as a module or a `SimulatedBench`."""

    def program(self, state: State, /) -> object:
        """Set the cells to `state`, and return once they have settled."""

    def measure(self) -> Given:
        """A new Network with the inputs first, or H, or its magnitudes."""
