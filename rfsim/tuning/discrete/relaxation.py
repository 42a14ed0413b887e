"""Discrete cells as continuous ones that pass through their states, and the way back."""

import numpy as np

from rfsim.arrays import Floats, Indices
from rfsim.cells.banks import Banks


class Relaxation:
    """`banks` are the smooth layers; `levels[q]` the smooth setting of each state of layer q, or None."""

    def __init__(self, exact: Banks, frequency: float) -> None:
        pairs = [bank.cell.relaxed(frequency) for bank in exact]
        self.exact, self.levels = exact, [levels for _, levels in pairs]
        self.banks = exact.recast(
            [(cell, bank.cell.states, levels) for bank, (cell, levels) in zip(exact, pairs, strict=True)]
        )
        self.discrete = np.repeat([levels is not None for levels in self.levels], [b.size for b in exact])

    def state_indices(self, smooth: Floats, layer: int) -> Indices:
        """The state nearest to each smooth setting of a discrete layer."""
        return self.banks[layer].cell.closest(smooth[self.banks.spans[layer]], self.levels[layer])

    def snapped(self, smooth: Floats) -> Floats:
        """`smooth` with each discrete setting on its nearest level."""
        return self._replaced(smooth, self.levels)

    def settings(self, smooth: Floats) -> Floats:
        """The model's own settings nearest to `smooth`."""
        return self.exact.nearest(self._replaced(smooth, [bank.cell.states for bank in self.exact]))

    def smooth(self, settings: Floats) -> Floats:
        """The smooth settings for the model's own."""
        smooth = settings.copy()
        for bank, span, levels in zip(self.exact, self.exact.spans, self.levels, strict=True):
            if levels is not None and bank.cell.states is not None:
                smooth[span] = levels[bank.cell.closest(settings[span], bank.cell.states)]
        return smooth

    def _replaced(self, smooth: Floats, tables: list[Floats | None]) -> Floats:
        result = smooth.copy()
        for layer, (span, table) in enumerate(zip(self.banks.spans, tables, strict=True)):
            if table is not None:
                result[span] = table[self.state_indices(smooth, layer)]
        return result
