"""The steps from a discrete design to its neighbours, in some layers of like cells."""

import numpy as np

from rfsim.arrays import Complex, Floats, Indices
from rfsim.cells.banks import Bank
from rfsim.tuning.discrete.relaxation import Relaxation


def members_of(bank: Bank) -> Indices:
    """For each line, the cells that follow it, padded with −1."""
    ties = np.arange(bank.count) if bank.ties is None else bank.ties
    free = np.arange(bank.count) if bank.held is None else np.flatnonzero(np.isnan(bank.held).any(axis=1))
    order, counts = free[np.argsort(ties[free], kind="stable")], np.bincount(ties[free], minlength=bank.lines)
    members = np.full((bank.lines, max(1, counts.max())), -1)
    members[np.arange(members.shape[1]) < counts[:, None]] = order
    return members


class Moves:
    """Each free setting can go to the state on either side. A layer's states are a ring, ordered by level.

    With `leaps`, it can also go 2, 4, 8, … places round the ring.
    `settings` and `lines` say, for each move, which it changes. `state` holds the layers' present states.
    """

    def __init__(self, relaxation: Relaxation, settings: Floats, layers: range, leaps: bool = False) -> None:
        self._banks, self._levels = relaxation.banks[layers.start : layers.stop], list[Floats]()
        rings, states, members, free, first = [], [], [], [], 0
        most = max(len(np.asarray(relaxation.levels[q])) for q in layers)
        strides = 2 ** np.arange(max(1, int(np.log2(most))) if leaps else 1)
        # Half way round, both ways lead to one state.
        steps = np.r_[-strides, strides[2 * strides != most]]
        for q, bank in zip(layers, self._banks, strict=True):
            own, offset = np.asarray(relaxation.levels[q]), sum(map(len, self._levels))
            order, rank = np.argsort(own), np.argsort(np.argsort(own))
            rings.append(offset + order[np.add.outer(rank, steps) % len(own)])
            values = bank.pinned(settings[relaxation.banks.spans[q]].reshape(bank.lines, -1))
            states.append(offset + bank.cell.closest(values.ravel(), own))
            cells = members_of(bank)
            members.append(np.where(cells < 0, -1, first + cells))
            free.append(bank.gathered(np.ones(bank.count * len(bank.cell.parts))) > 0)
            self._levels.append(own)
            first += bank.count
        self._ring, self._parts = np.concatenate(rings), len(self._banks[0].cell.parts)
        self._free, self._tables = np.flatnonzero(np.concatenate(free)), dict[float, Complex]()
        self.state, self.members = np.concatenate(states), np.concatenate(members)
        self.settings = np.repeat(self._free, len(steps))
        self.lines = self.settings // self._parts

    def values(self, state: Indices) -> Floats:
        return np.concatenate(self._levels)[state]

    def wanted(self) -> Indices:
        """The state that each move leads to."""
        return self._ring[self.state[self._free]].ravel()

    def matrices(self, wanted: Indices, frequency: float) -> Complex:
        """The S matrix that each move gives its cells."""
        if self._parts > 1:
            states = self.state.reshape(-1, self._parts)[self.lines]
            states[np.arange(len(wanted)), self.settings % self._parts] = wanted
            return self._banks[0].cell.scattering(self.values(states), frequency)
        if frequency not in self._tables:
            pairs = zip(self._banks, self._levels, strict=True)
            self._tables[frequency] = np.concatenate(
                [b.cell.scattering(own[:, None], frequency) for b, own in pairs]
            )
        return self._tables[frequency][wanted]
