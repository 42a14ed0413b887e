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
    """The load of an ordinary RIS: each of `ports` is terminated in its own ideal `Reflector`, or in `cell`.

    A `cell` of n ports takes the ports n at a time.

        load = rfsim.loads.diagonal("element*", rfsim.Reflector(bits=1))
    """
    return Load(cell or Reflector(), (ports,))


def connected(ports: PortSpec, *, group: int | None = None, tree: bool = False) -> Load:
    """The lossless load of a beyond-diagonal RIS, which connects each of `ports` to every other.

    With `group`, only that many neighbouring ports are connected together. With `tree`, each port is
    connected only to the next.

        load = rfsim.loads.connected("3-18", group=4)
    """
    return Load(lambda count: Connected(count if group is None else group, tree=tree), (ports,))


def star(front: PortSpec, back: PortSpec) -> Load:
    """The load of a STAR-RIS: a lossless `Splitter` joins each port of `front` to the same port of `back`.

    The `Splitter` has three settings: the split and two phases.

        load = rfsim.loads.star("3-18", "19-34")
    """
    return Load(Splitter(), (front, back))


def layer(front: PortSpec, back: PortSpec, cell: Cell | None = None) -> Load:
    """The load of a transmitting surface: an ideal `Shifter`, or `cell`, joins each pair of ports.

    Each cell has its port 1 on a port of `front`, and its port 2 on the same port of `back`.

        load = rfsim.loads.layer("front*", "back*", rfsim.Shifter(loss_db=1))
    """
    return Load(cell or Shifter(), (front, back))


def sim(faces: Sequence[PortSpec], cell: Cell | None = None) -> list[Load]:
    """The loads of a stack: a `layer` of ideal shifters, or of `cell`, for each pair of `faces`.

    List the ports of the front and of the back of each layer, from the sources to the probes.

        loads = rfsim.loads.sim(["front1*", "back1*", "front2*", "back2*"])
    """
    if isinstance(faces, str) or not len(faces) or len(faces) % 2:
        raise InputError("faces must list two faces for each layer: front, back, front, back, ...")
    return [layer(front, back, cell) for front, back in zip(faces[::2], faces[1::2], strict=True)]
