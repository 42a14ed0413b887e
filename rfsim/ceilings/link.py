"""A model at one frequency, driven in one way, as the arrays that a ceiling needs."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from rfsim.arrays import Complex, Floats, Indices
from rfsim.cells.banks import Banks
from rfsim.cells.reach import Reach
from rfsim.errors import InputError
from rfsim.solvers.blocks import Sides, Solution
from rfsim.solvers.dense import DenseSolution
from rfsim.targets.base import Goal

# Coupling below this norm is rounding. `uncoupled.ALLOWANCE` covers it.
NO_COUPLING = 1e-13


class NoCeiling(InputError):
    """There is no ceiling, for the reason that the message gives."""


class Surrounded(Protocol):
    """All that a ceiling knows of a model."""

    inputs: int
    outputs: int
    frequencies: Floats
    banks: Banks

    @property
    def coupled(self) -> bool: ...

    def solve(self, cells: Sequence[Complex], point: int) -> Solution: ...

    def surroundings(self, cells: Sequence[Complex], point: int, layers: range) -> Sides: ...


class Free(NamedTuple):
    """The cells of one layer that are not fixed."""

    layer: int
    reach: Reach
    cells: Indices
    lines: Indices
    """The control line of each."""
    ports: Indices
    """Shaped (cells, ports), and counted through the free cells of all layers."""

    def by_line(self, rows: np.ndarray) -> np.ndarray:
        """From a row for each cell to their sum for each line that has any."""
        lines, places = np.unique(self.lines, return_inverse=True)
        sums = np.zeros((len(lines), *rows.shape[1:]), rows.dtype)
        np.add.at(sums, places, rows)
        return sums

    def sending(self, arriving: Complex, leaving: Complex) -> Floats | None:
        """The settings of those lines that best suit these waves at all free ports, if they can be told."""
        if not self.reach.can_send:
            return None
        return self.reach.sending(arriving[self.ports], leaving[self.ports], self.by_line)


class Link(NamedTuple):
    """When the free cells launch x, they get coupling·x + arriving, and the outputs response·x + direct."""

    layers: Sequence[Free]
    coupling: Complex | None
    arriving: Complex
    response: Complex
    direct: Complex


def free_layers(banks: Banks, frequency: float) -> list[Free]:
    """A cell of which only some settings are fixed counts as free."""
    layers, reaches, first = [], dict[int, Reach | None](), 0
    for layer, bank in enumerate(banks):
        cells = (
            np.arange(bank.count) if bank.held is None else np.flatnonzero(np.isnan(bank.held).any(axis=1))
        )
        if not cells.size:
            continue
        if id(bank.cell) not in reaches:
            reaches[id(bank.cell)] = bank.cell.reach(frequency)
        if (reach := reaches[id(bank.cell)]) is None:
            raise NoCeiling(
                f"layer {layer + 1} has no ceiling: nothing is known of the S matrices of its "
                f"{type(bank.cell.nominal).__name__} cells between the settings that can be tried. "
                "A cell that lists its states has a ceiling"
            )
        ports = first + np.arange(cells.size * bank.cell.ports).reshape(cells.size, -1)
        layers.append(Free(layer, reach, cells, cells if bank.ties is None else bank.ties[cells], ports))
        first += ports.size
    return layers


def free_ports(banks: Banks, layers: Sequence[Free]) -> np.ndarray:
    """For each port of every cell, whether that cell is free."""
    masks = [np.zeros(bank.ports.shape, bool) for bank in banks]
    for free in layers:
        masks[free.layer][free.cells] = True
    return np.concatenate([mask.ravel() for mask in masks])


def resting(banks: Banks, layers: Sequence[Free], frequency: float) -> list[Complex]:
    """The cells' matrices, with the fixed cells as they are and every free one a matched load."""
    matrices = [own.copy() for own in banks.matrices(banks.nearest(np.zeros(banks.size)), frequency)]
    for free in layers:
        matrices[free.layer][free.cells] = 0
    return matrices


def couples(coupling: Complex | None, layers: Sequence[Free]) -> bool:
    """Whether a wave that one cell launches reaches any other cell."""
    if coupling is None:
        return False
    for ports in (ports for free in layers for ports in free.ports):
        rows = coupling[ports]
        rows[:, ports] = 0
        if np.linalg.norm(rows) > NO_COUPLING / np.sqrt(len(coupling)):
            return True
    return False


def links(
    model: Surrounded, target: Goal, counted: Floats, point: int, layers: Sequence[Free], around: Sides | None
) -> list[Link]:
    """One for each column of Y. `around` is the cells' surroundings, or None if the model has no coupling."""
    banks, cells = model.banks, resting(model.banks, layers, float(model.frequencies[point]))
    solution = model.solve(cells, point) if around is None else DenseSolution(around, model.inputs, cells)
    kept = free_ports(banks, layers)
    coupling = None
    if around is not None:
        coupling = around.s22
        if not kept.all():
            coupling = DenseSolution(around, model.inputs, cells).couplings()[np.ix_(kept, kept)]
    arriving, response = (
        np.concatenate([own.reshape(-1, own.shape[2]) for own in waves])[kept]
        for waves in (solution.incident(), solution.response())
    )
    arriving = arriving if target.excitations is None else arriving @ target.excitations
    response = response.T if target.filter is None else target.filter @ response.T
    direct = target.observed(solution.transfer)
    return [
        Link(layers, coupling, arriving[:, column], response[rows], direct[rows, column])
        for column, rows in enumerate(counted.T > 0)
    ]
