"""Hardware of which only the ports and the cells are known."""

from collections.abc import Sequence
from typing import NoReturn

import numpy as np

from rfsim.arrays import Complex, Floats, whole_number
from rfsim.cells.base import Cell
from rfsim.errors import InputError
from rfsim.models.loads import diagonal
from rfsim.models.structure import Structure
from rfsim.networks.convert import make_network
from rfsim.provenance import Provenance

MOST_ELEMENTS = 4096
MOST_BYTES = 2**31


class BlackBox(Structure):
    """One-port cells in unknown surroundings. It takes settings, but cannot be solved until it is learned."""

    def __init__(self, elements: int, inputs: int, outputs: int, cell: Cell, frequencies: Floats) -> None:
        elements = whole_number(elements, "elements", 1, MOST_ELEMENTS)
        inputs, outputs = whole_number(inputs, "inputs", 1, 1024), whole_number(outputs, "outputs", 1, 1024)
        if isinstance(cell, Cell) and cell.ports != 1:
            raise InputError(
                f"only one-port cells can be learned, such as rfsim.Reflector(), and not {cell.ports}-ports"
            )
        ports = inputs + outputs + elements
        if 16 * len(frequencies) * ports**2 > MOST_BYTES:
            raise InputError(f"{ports} ports at {len(frequencies)} frequency points are too many to learn")
        empty = make_network(frequencies, np.zeros((len(frequencies), ports, ports), complex), 50.0)
        empty.name = "the black box"
        numbers = list(range(1, ports + 1))
        super().__init__(
            empty,
            sources=numbers[:inputs],
            probes=numbers[inputs : inputs + outputs],
            loads=diagonal(numbers[inputs + outputs :], cell),
        )

    def filled(self, s: Complex, provenance: Provenance, cell: Cell | None = None) -> Structure:
        """The structure whose network is `s`: the inputs, the outputs, and then the ports of each `cell`."""
        cell, ends = cell or self.cells[0], self.inputs + self.outputs
        network = make_network(self.frequencies, s, self.z0, name="learned", comments=provenance.written(""))
        numbers = list(range(1, network.nports + 1))
        structure = Structure(
            network,
            sources=numbers[: self.inputs],
            probes=numbers[self.inputs : ends],
            loads=diagonal(numbers[ends:], cell),
        )
        return structure.rewired(self.banks.but(cell=[cell]))

    def check_solvable(self) -> NoReturn:
        raise InputError(
            "a [black_box] has no model until it is learned. First write the settings to measure with "
            "rfsim plan, then give the measurements to rfsim calibrate, and use the design that it writes"
        )

    def solve(self, cells: Sequence[Complex], point: int) -> NoReturn:
        self.check_solvable()
