"""The cell of a surface that transmits and reflects at once (STAR-RIS)."""

import numpy as np

from rfsim.arrays import Complex, Floats
from rfsim.cells.base import Cell
from rfsim.cells.reach import Passive, Reach


class Splitter(Cell):
    """Any lossless, reciprocal two-port, by its split α, reflection phase φr and transmission phase φt.

    S11 = cos α·e^{jφr}, S21 = S12 = sin α·e^{jφt} and S22 = −cos α·e^{j(2φt − φr)}.
    The three settings are in radians.

        rfsim.Splitter().network([np.pi / 4, 0, 0], "28 GHz")  # an equal split
    """

    parts = ("split", "reflection", "transmission")

    def scattering(self, values: Floats, frequency: float) -> Complex:
        split, reflection, through = values.T
        side = np.sin(split) * np.exp(1j * through)
        front = np.cos(split) * np.exp(1j * reflection)
        back = -np.cos(split) * np.exp(1j * (2 * through - reflection))
        return np.moveaxis(np.array([[front, side], [side, back]]), -1, 0)

    def derivative(self, values: Floats, frequency: float) -> Complex:
        s = self.scattering(values, frequency)
        by_split = self.scattering(values + np.array([np.pi / 2, 0, 0]), frequency)
        return np.stack([by_split, s * np.array([[1j, 0], [0, -1j]]), s * np.array([[0, 1j], [1j, 2j]])], 1)

    def reach(self, frequency: float) -> Reach:
        return Passive(self.ports)
