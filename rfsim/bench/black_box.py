"""Hardware of which only the ports and the cells are known."""

import copy
from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from rfsim.arrays import Complex, Floats, finite_array, whole_number
from rfsim.cells import wiring
from rfsim.cells.banks import Bank, Banks
from rfsim.cells.base import Cell
from rfsim.errors import InputError, plural
from rfsim.models.loads import diagonal
from rfsim.models.parts import covered_by_cells
from rfsim.models.structure import Structure
from rfsim.networks.convert import make_network
from rfsim.networks.frequency import format_band
from rfsim.networks.grid import Frequencies, parse_points
from rfsim.provenance import Provenance

MOST_ELEMENTS = 4096
MOST_BYTES = 2**31


class BlackBox:
    """A reflecting surface or a loaded antenna that has no model: one-port cells in unknown surroundings.

    elements: the number of cells.
    inputs, outputs: the numbers of ports that are driven, and that are observed.
    cell: a one-port cell. Its states need not be right, since they are fitted too.
    frequency: one frequency, such as "2.45 GHz", or a rising list of them.
    shape: in place of `elements`, the (ny, nz) of a regular face, with y running fastest. It allows
        coupling by offset.

    It stands in for a model in `plan`, `calibrate`, `SimulatedBench`, `read_settings` and `write_settings`.
    It cannot be solved or tuned. `calibrate` learns a `Structure` that can.

        box = rfsim.BlackBox(shape=(8, 4), cell=rfsim.Reflector(bits=1), frequency="2.45 GHz")
        settings = rfsim.plan(box)
        calibration = rfsim.calibrate(box, settings, [measure(row) for row in settings])
    """

    has_matrices = True
    """What is learned is always small enough to be held as a matrix."""

    def __init__(
        self,
        elements: int | None = None,
        inputs: int = 1,
        outputs: int = 1,
        *,
        cell: Cell,
        frequency: Frequencies,
        shape: Sequence[int] | None = None,
    ) -> None:
        if elements is None:
            if shape is None:
                raise InputError("give elements, or shape=(ny, nz)")
            elements = round(finite_array(shape, "shape", float).prod())
        elements = whole_number(elements, "elements", 1, MOST_ELEMENTS)
        self.inputs = whole_number(inputs, "inputs", 1, 1024)
        self.outputs = whole_number(outputs, "outputs", 1, 1024)
        if not isinstance(cell, Cell):
            raise InputError(
                f"cell must be a one-port cell such as rfsim.Reflector(bits=1), not {cell!r:.60}"
            )
        if cell.ports != 1:
            raise InputError(
                f"only one-port cells can be learned, such as rfsim.Reflector(), and not {cell.ports}-ports"
            )
        grid, ports = parse_points(frequency), self.inputs + self.outputs + elements
        if (np.diff(grid) <= 0).any():
            raise InputError("the frequencies must be in rising order, each once")
        if 16 * len(grid) * ports**2 > MOST_BYTES:
            raise InputError(f"{ports} ports at {len(grid)} frequency points are too many to learn")
        self.z0, self.provenance = 50.0, Provenance()
        self.banks = Banks([Bank.filling(cell, elements, 1, self.z0)])
        self.frequencies, _ = covered_by_cells(grid, "the black box", self.cells)
        self._shapes = self.banks.shaped(None if shape is None else [shape])

    def __repr__(self) -> str:
        sizes = (
            plural(self.banks[0].count, "cell"),
            plural(self.inputs, "input"),
            plural(self.outputs, "output"),
        )
        return f"<BlackBox: {', '.join(sizes)}, {format_band(*self.frequencies[[0, -1]])}>"

    @property
    def size(self) -> int:
        """The number of settings."""
        return self.banks.size

    @property
    def middle(self) -> int:
        """The index of the point that stands for the band wherever only one is shown."""
        return len(self.frequencies) // 2

    @property
    def layer_sizes(self) -> tuple[int, ...]:
        """The number of elements, as a model's one layer."""
        return (self.banks[0].count,)

    @property
    def cells(self) -> tuple[Cell, ...]:
        """The kind of cell, as a model's one layer."""
        return (self.banks[0].cell,)

    @property
    def shapes(self) -> list[list[int]] | None:
        """The (ny, nz) of the one layer, if it was given."""
        return self._shapes

    def face_names(self, layer: int) -> Sequence[str]:
        """No data names the cells' ports."""
        return ()

    def nearest(self, settings: ArrayLike) -> Floats:
        """The settings nearest to `settings` that the cells can take."""
        return self.banks.nearest(self.banks.counted(settings))

    def with_fixed(self, cells: Mapping[tuple[int, int], float]) -> Self:
        """With some `cells` stuck, as for a model."""
        return self.rewired(wiring.fixed(self.banks, cells))

    def with_ties(self, layers: Mapping[int, ArrayLike]) -> Self:
        """With cells on shared control lines, as for a model."""
        return self.rewired(wiring.tied(self.banks, layers))

    def at(self, frequencies: Frequencies) -> Self:
        """The same hardware, to be learned at other `frequencies`."""
        other = copy.copy(self)
        other.frequencies, _ = covered_by_cells(
            np.unique(parse_points(frequencies)), "the black box", self.cells
        )
        return other

    def rewired(self, banks: Banks) -> Self:
        """With other `banks` on the same ports."""
        other = copy.copy(self)
        other.banks = banks
        return other

    def blank(self) -> Structure:
        """A structure with these ports and cells, in which nothing couples."""
        ports = self.inputs + self.outputs + self.banks[0].count
        return self.filled(np.zeros((len(self.frequencies), ports, ports), complex), self.provenance)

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
