"""The cell of a beyond-diagonal layer: a group of elements that mixes what it transmits."""

import numpy as np

from rfsim.arrays import Complex, Floats, whole_number
from rfsim.cells.base import FactoredCell
from rfsim.cells.reach import Passive, Reach
from rfsim.cells.shifter import Reflector

MAX_GROUP = 128


class Mesh(FactoredCell):
    """A matched, reciprocal group of `size` elements: S = [[0, Uᵀ], [U, 0]], for any unitary U.

    U is a rectangular mesh of size² phase shifters and fixed 3 dB hybrids, [[1, j], [j, 1]]/√2.
    Column c, from 0, pairs lines (i, i + 1) for i = c mod 2, c mod 2 + 2, ...; each pair passes a
    shifter on line i, a hybrid, another shifter on line i and another hybrid. A shifter on each
    line ends the mesh. The settings follow the signal. `Mesh(1)` is the ideal shifter.

    `loss_db` and `bits` are those of each shifter. Paths cross unequal numbers of them, so a lossy U is
    no longer a multiple of a unitary matrix.

        stack = rfsim.Stack(channels, inputs=8, cells=rfsim.Mesh(4))
    """

    def __init__(self, size: int, *, bits: int | None = None, loss_db: float | None = None) -> None:
        self._shifter = Reflector(bits=bits, loss_db=loss_db)
        self.states = self._shifter.states
        self._size = size = whole_number(size, "group", 1, MAX_GROUP)
        self.ports = 2 * size
        self._stages = [np.arange(column % 2, size - 1, 2) for column in range(size) for _ in range(2)]
        self.parts = (
            *(f"stage {s + 1} line {line + 1}" for s, lines in enumerate(self._stages) for line in lines),
            *(f"output {line + 1}" for line in range(size)),
        )

    def scattering(self, values: Floats, frequency: float) -> Complex:
        through, _ = self._trace(values)
        zero = np.zeros_like(through)
        return np.block([[zero, through.swapaxes(1, 2)], [through, zero]])

    def factored(self, values: Floats, frequency: float) -> tuple[Complex, Complex]:
        _, before = self._trace(values)
        after = self._trace_back(values)
        zero = np.zeros_like(before)
        near, far = np.concatenate([before, zero], -1), np.concatenate([zero, after], -1)
        return np.stack([far, near], 2), 1j * np.stack([near, far], 2)

    def reach(self, frequency: float) -> Reach:
        return super().reach(frequency) or Passive(self.ports, through=True)

    def _trace(self, values: Floats) -> tuple[Complex, Complex]:
        """U, and the wave leaving each shifter for a unit wave on each input line."""
        phases = self._factors(values)
        waves = np.tile(np.eye(self._size, dtype=complex), (len(values), 1, 1))
        leaving, first = [], 0
        for lines in self._stages:
            upper, lower = waves[:, lines] * phases[:, first : first + len(lines)], waves[:, lines + 1]
            waves[:, lines] = (upper + 1j * lower) / np.sqrt(2)
            waves[:, lines + 1] = (1j * upper + lower) / np.sqrt(2)
            leaving.append(upper)
            first += len(lines)
        waves *= phases[:, first:]
        return waves, np.concatenate([*leaving, waves], axis=1)

    def _trace_back(self, values: Floats) -> Complex:
        """What reaches each output line from a unit wave that leaves each shifter."""
        phases, first = self._factors(values), values.shape[1] - self._size
        unit = np.tile(np.eye(self._size, dtype=complex), (len(values), 1, 1))
        reaching, waves = [unit], unit * phases[:, first:]
        for lines in reversed(self._stages):
            first -= len(lines)
            upper, lower = waves[:, lines], waves[:, lines + 1]
            reaching.insert(0, (upper + 1j * lower) / np.sqrt(2))
            waves[:, lines] = reaching[0] * phases[:, first : first + len(lines)]
            waves[:, lines + 1] = (1j * upper + lower) / np.sqrt(2)
        return np.concatenate(reaching, axis=1)

    def _factors(self, values: Floats) -> Complex:
        return self._shifter.scattering(values.reshape(-1, 1), 0.0).reshape(*values.shape, 1)
