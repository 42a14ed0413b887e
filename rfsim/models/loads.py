"""Tunable load networks for a `Structure`: which cells end which of its ports.

Ports are named as anywhere else: numbers from 1, ranges such as "9-72", names or patterns.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from rfsim.cells.base import Cell
from rfsim.cells.connected import Connected
from rfsim.cells.shifter import Reflector, Shifter
from rfsim.cells.star import Splitter
from rfsim.errors import InputError
from rfsim.networks.ports import PortSpec

__all__ = ["Load", "connected", "diagonal", "layer", "sim", "star"]


@dataclass(frozen=True)
class Load:
    """Cells on one face of ports, or between two. Each counts as one layer of the settings."""

    cell: Cell | Callable[[int], Cell]
    """The cell, or a function that makes it from the number of ports on a face."""
    faces: tuple[PortSpec, ...]


def diagonal(ports: PortSpec, cell: Cell | None = None) -> Load:
    """A RIS: each port ends in its own `Reflector`. A `cell` of n ports takes n ports at a time."""
    return Load(cell or Reflector(), (ports,))


def connected(ports: PortSpec, *, group: int | None = None, tree: bool = False) -> Load:
    """A beyond-diagonal RIS: fully connected, or in groups of `group` ports, or with `tree` in a chain."""
    return Load(lambda count: Connected(count if group is None else group, tree=tree), (ports,))


def star(front: PortSpec, back: PortSpec) -> Load:
    """A STAR-RIS: a lossless `Splitter` joins each port of `front` to its partner in `back`."""
    return Load(Splitter(), (front, back))


def layer(front: PortSpec, back: PortSpec, cell: Cell | None = None) -> Load:
    """A transmitting surface: a `Shifter`, or `cell`, joins `front` (its port 1) to `back`."""
    return Load(cell or Shifter(), (front, back))


def sim(faces: Sequence[PortSpec], cell: Cell | None = None) -> list[Load]:
    """The layers of a stack from its 2Q `faces`, listed from the sources to the probes."""
    if isinstance(faces, str) or not len(faces) or len(faces) % 2:
        raise InputError("faces must list two faces for each layer: front, back, front, back, ...")
    return [layer(front, back, cell) for front, back in zip(faces[::2], faces[1::2], strict=True)]
