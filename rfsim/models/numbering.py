"""One numbering of all the ports of a model's fixed networks."""

import numpy as np

from rfsim.arrays import Indices
from rfsim.cells.banks import Banks


class Numbering:
    """The inputs, the outputs, and then each layer's ports, cell by cell."""

    def __init__(self, inputs: int, outputs: int, banks: Banks, chained: bool) -> None:
        self.banks, self.ends = banks, inputs + outputs
        self.inputs, self.outputs = np.arange(inputs), np.arange(inputs, self.ends)
        self.cells: list[Indices] = []
        """For each layer, the numbers of its ports, shaped (cells, ports)."""
        self.faces: list[Indices] = []
        self.size = self.ends
        for bank in banks:
            self.cells.append(self.size + np.arange(bank.ports.size).reshape(bank.ports.shape))
            self.faces += list(self.size + np.argsort(bank.ports.ravel()).reshape(bank.sides, -1))
            self.size += bank.ports.size
        sides = [self.inputs, *self.faces, self.outputs]
        self.ports = list(map(np.append, sides[::2], sides[1::2])) if chained else [np.arange(self.size)]
        """The numbers of each fixed network's ports."""
        self.near = [len(side) for side in sides[::2]] if chained else [self.ends]
        """How many of them are on its side 1."""

    @property
    def by_face(self) -> Indices:
        """The ends, and then the other ports face by face."""
        return np.concatenate([self.inputs, self.outputs, *self.faces])
