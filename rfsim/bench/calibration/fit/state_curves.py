"""The corrections of the states, each shared by all layers that have one kind of cell."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rfsim.arrays import Complex, Floats
from rfsim.cells.banks import Banks
from rfsim.cells.base import Cell
from rfsim.cells.corrected import Corrected, Spline, applied, knots_of


class CellData(NamedTuple):
    """The cells in each of K measurements, with an entry for each layer."""

    matrices: list[Complex]
    """Shaped (K, cells, ports, ports), before any state is corrected."""
    settings: list[Floats]
    """Shaped (K, cells, parts)."""

    @classmethod
    def of(cls, banks: Banks, settings: Floats, frequency: float) -> "CellData":
        banks = banks.but(cell=[uncorrected(bank.cell) for bank in banks])
        matrices = zip(*(banks.matrices(row, frequency) for row in settings), strict=True)
        values = zip(*([own for _, own in banks.by_cell(row)] for row in settings), strict=True)
        return cls(list(map(np.array, matrices)), list(map(np.array, values)))

    def only(self, rows: slice) -> "CellData":
        return CellData([own[rows] for own in self.matrices], [own[rows] for own in self.settings])


@dataclass(frozen=True, eq=False)
class StateCurve:
    """The f and r of `cells.corrected`, for the `cell` that some `layers` have."""

    cell: Cell
    layers: list[int]
    knots: Floats
    spline: Spline

    @property
    def terms(self) -> int:
        return 1 if self.cell.ports == 1 else 1 + self.cell.ports

    def start(self, frequency: float) -> Complex:
        """What an earlier calibration found, shaped (knots, terms)."""
        if isinstance(self.cell, Corrected):
            return self.cell.terms(frequency)
        return np.zeros((len(self.knots), self.terms), complex)

    def corrected(self, s: Complex, settings: Floats, table: Complex) -> Complex:
        return applied(s, self.spline.shares(settings[..., 0]) @ table) if table.any() else s

    def normalised(self, table: Complex, frequency: float) -> tuple[Complex, complex]:
        """`table` for states that are smaller by a common factor, and that factor.

        Measurements cannot tell it from a factor on the channels. With it removed, the strongest state is as
        strong as it was before, and the phases have moved by nothing on average.
        """
        at = self.knots if self.cell.states is not None else np.linspace(self.knots[0], self.knots[-1], 97)
        s = self.cell.nominal.scattering(at[:, None], frequency)
        before, after = (
            np.linalg.norm(x, 2, (1, 2)).max() for x in (s, self.corrected(s, at[:, None], table))
        )
        log = np.log(after / before) + 1j * table[:, 0].imag.mean()
        return np.column_stack([table[:, 0] - log, table[:, 1:] / np.exp(log)]), np.exp(log)


def state_curves(banks: Banks, frequency: float) -> list[StateCurve]:
    curves: list[StateCurve] = []
    for layer, bank in enumerate(banks):
        if bank.cell.ports == bank.cell.nominal.ports and (knots := knots_of(bank.cell)) is not None:
            same = [curve for curve in curves if _alike(curve, bank.cell, knots, frequency)]
            if same:
                same[0].layers.append(layer)
            else:
                curves.append(StateCurve(bank.cell, [layer], knots, Spline(bank.cell, knots)))
    return curves


def with_tables(
    banks: Banks, curves: Sequence[StateCurve], tables: Sequence[Complex], points: Floats
) -> Banks:
    """`banks` with corrected cells. Each table is shaped (points, knots, terms)."""
    cells = [bank.cell for bank in banks]
    for curve, table in zip(curves, tables, strict=True):
        for layer in curve.layers if table.any() else ():
            cells[layer] = Corrected(cells[layer].nominal, points, curve.knots, table)
    return banks.but(cell=cells)


def uncorrected(cell: Cell) -> Cell:
    """The cell that a state curve starts from. One of several paths stays as it was learned."""
    return cell.nominal if cell.ports == cell.nominal.ports else cell


def _alike(curve: StateCurve, cell: Cell, knots: Floats, frequency: float) -> bool:
    if curve.cell.ports != cell.ports or not np.array_equal(curve.knots, knots):
        return False
    first, second = (one.scattering(knots[:, None], frequency) for one in (curve.cell, cell))
    return np.array_equal(first, second)
