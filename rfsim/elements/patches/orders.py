"""The usual ways in which a solver's file numbers the ports of one or two boards differently."""

from itertools import product
from typing import NamedTuple

import numpy as np

from rfsim.arrays import Complex, Indices

_CHANGES = (
    "z runs fastest",
    "the rows run downwards in z (or feed has the other sign)",
    "the two boards' ports alternate",
    "the far board runs backwards in y",
    "the far board runs backwards in z",
    "the far board's ports have the opposite polarity (or its feeds are on the other side)",
)


class PortOrder(NamedTuple):
    """A reading of a file: the `ports`, from 0, that stand in rfsim's order, and the far board's sign."""

    description: str
    ports: tuple[int, ...]
    far_sign: int

    def applied(self, s: Complex) -> Complex:
        """The matrix `s` in rfsim's order."""
        signs = np.where(np.arange(len(s)) < len(s) // 2, 1, self.far_sign)
        return s[np.ix_(self.ports, self.ports)] * np.outer(signs, signs)


def port_orders(shape: tuple[int, int], boards: int) -> list[PortOrder]:
    """Every combination of the usual differences, the simplest first. The first is rfsim's own order."""
    (ny, nz), orders = shape, []
    for changes in sorted(product((False, True), repeat=len(_CHANGES)), key=sum):
        z_fastest, downwards, alternate, far_y, far_z, polarity = changes
        if boards == 1 and any(changes[2:]):
            continue
        ports: Indices = np.arange(boards * ny * nz)
        ports = ports.reshape(-1, boards).T if alternate else ports.reshape(boards, -1)
        grid = ports.reshape(boards, ny, nz).swapaxes(1, 2) if z_fastest else ports.reshape(boards, nz, ny)
        grid = grid[:, :: -1 if downwards else 1].copy()
        grid[-1] = grid[-1, :: -1 if far_z else 1, :: -1 if far_y else 1].copy()
        description = ", and ".join(text for text, made in zip(_CHANGES, changes, strict=True) if made)
        orders.append(PortOrder(description, tuple(grid.ravel().tolist()), -1 if polarity else 1))
    return orders
