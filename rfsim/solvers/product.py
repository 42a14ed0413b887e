"""The working solver where no channel reflects or transmits backwards: the paper's DU-SIM_id."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rfsim.arrays import Complex
from rfsim.solvers.blocks import Sides, by_cell
from rfsim.solvers.linalg import blocks_times, times, times_blocks
from rfsim.solvers.toeplitz import Passage


class ProductSolution:
    """H = W_Q·Φ_Q ··· W_1·Φ_1·W_0, from each channel's S21, with derivatives by back-propagation.

    The first and last are matrices, and each of the others a matrix or a `Passage`.
    """

    def __init__(self, channels: Sequence[Any], cells: Sequence[Complex]) -> None:
        self._channels = channels
        self._through = [Sides.of(layer).s21 for layer in cells]
        self._arriving = []
        waves = channels[0]
        for through, channel in zip(self._through, channels[1:], strict=True):
            self._arriving.append(waves)
            waves = blocks_times(through, waves)
            waves = channel.left(waves) if isinstance(channel, Passage) else times(channel, waves)
        self.transfer, self.reflection = waves, np.zeros((waves.shape[1],) * 2, complex)

    def incident(self) -> list[Complex]:
        return [
            by_cell(waves, np.zeros_like(waves), len(through))
            for waves, through in zip(self._arriving, self._through, strict=True)
        ]

    def response(self) -> list[Complex]:
        responses: list[Complex] = []
        rows = self._channels[-1]
        for through, channel in zip(self._through[::-1], self._channels[-2::-1], strict=True):
            responses.insert(0, by_cell(np.zeros_like(rows.T), rows.T, len(through)))
            rows = times_blocks(rows, through)
            rows = channel.right(rows) if isinstance(channel, Passage) else times(rows, channel)
        return responses

    def echo(self) -> list[Complex]:
        return [np.zeros_like(waves) for waves in self.incident()]

    def whole(self) -> Complex:
        outputs, inputs = self.transfer.shape
        return np.pad(self.transfer, ((inputs, 0), (0, outputs)))
