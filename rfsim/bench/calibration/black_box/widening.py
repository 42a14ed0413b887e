"""H, widened by the reflections that were measured, and scaled for the fit.

A reflection at a port passes the same cells as H does. So it shows the coupling between them from another
side, and one link with its S11 and S22 teaches as much as two inputs and two outputs.
"""

from dataclasses import dataclass, replace

import numpy as np

from rfsim.arrays import Complex, Floats, Indices, squares
from rfsim.bench.black_box import BlackBox
from rfsim.bench.calibration.black_box.learned_network import Surroundings
from rfsim.bench.calibration.black_box.linear import ridge_fit
from rfsim.bench.calibration.fit.state_curves import CellData
from rfsim.bench.data.measurements import Measurements

# A reflection is used if the linear model misses less than this share of its variation. Else it is noise.
USEFUL_BELOW = 0.8


@dataclass(frozen=True, eq=False)
class Widening:
    """Some `rows` and `columns` of S, as ports from 0. The outputs' rows and the inputs' columns come first.

    At each frequency, the fit sees (S − `mean`) times the factors of each row and each column.
    """

    inputs: int
    outputs: int
    rows: Indices
    columns: Indices
    mean: Complex
    row_factors: Floats
    column_factors: Floats
    entry: float
    """The likely size of an entry of A, B or G."""
    has_input_reflections: bool
    """Whether all that returns to the inputs is fitted, from one input to another too."""

    @classmethod
    def fitting(cls, box: BlackBox, data: Measurements) -> "Widening":
        inputs, outputs, cells, points = box.inputs, box.outputs, box.banks[0].count, len(box.frequencies)
        gammas = CellData.of(box.banks, data.settings, box.frequencies[box.middle]).matrices[0][..., 0, 0]
        useful = np.zeros(0, int)
        if not data.magnitudes:
            reflections = data.whole[box.middle].diagonal(axis1=1, axis2=2)
            seen = ~np.isnan(reflections)
            _, shares = ridge_fit(gammas, np.nan_to_num(reflections), seen)
            varies = (seen & (abs(reflections - reflections[0]) > 1e-12)).any(axis=0) | ~seen[0]
            useful = np.flatnonzero((shares < USEFUL_BELOW) & varies & (seen.mean(axis=0) > 0.5))
        rows = np.r_[inputs : inputs + outputs, useful[useful < inputs]]
        columns = np.r_[:inputs, useful[useful >= inputs]]
        swing = max(float(np.sqrt(squares(gammas).mean())), 1e-9)
        mean = np.zeros((points, len(rows), len(columns)), complex)
        by_row, by_column = np.ones((points, len(rows))), np.ones((points, len(columns)))
        between_inputs = ~np.isnan(data.whole[:, :, :inputs, :inputs]).all(axis=(0, 1))
        known = len(rows) == outputs + inputs and bool(between_inputs.all())
        plain = cls(inputs, outputs, rows, columns, mean, by_row, by_column, 0.5 / swing / cells**0.5, known)
        wide = plain.of(data)
        counts = np.maximum(wide.seen.sum(axis=1), 1)
        variances = squares(wide.varying(wide.values)).sum(axis=1) / counts
        usual = np.maximum(variances[:, :outputs, :inputs].mean(axis=(1, 2)), 1e-300)[:, None]
        # A reflection that varies more than H is scaled down, so that it does not rule the fit.
        by_row, by_column = np.ones_like(by_row), np.ones_like(by_column)
        by_row[:, outputs:] = np.sqrt(usual / np.maximum(variances[:, outputs:, :inputs].max(axis=2), usual))
        by_column[:, inputs:] = np.sqrt(
            usual / np.maximum(variances[:, :outputs, inputs:].max(axis=1), usual)
        )
        # Then the entries of A and B are about as large as those of G may be, and one damping suits all.
        by_row *= plain.entry**2 * swing * cells**0.5 / np.sqrt(usual)
        mean = mean if data.magnitudes else wide.values.sum(axis=1) / counts
        return replace(plain, mean=mean, row_factors=by_row, column_factors=by_column)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.columns)

    @property
    def of_h(self) -> tuple[slice, slice]:
        """Where H lies in the widened matrix."""
        return slice(self.outputs), slice(self.inputs)

    def of(self, data: Measurements) -> Measurements:
        """`data` as the fit sees it."""
        s = data.whole[:, :, self.rows[:, None], self.columns]
        seen, values = ~np.isnan(s), np.nan_to_num(s)
        values = abs(values).astype(complex) if data.magnitudes else values
        return replace(data, values=(values - self.mean[:, None]) * self._factors[:, None] * seen, seen=seen)

    def restored(self, values: Complex) -> Complex:
        """The entries of S from widened `values`, shaped (frequencies, K, rows, columns)."""
        return values / self._factors[:, None] + self.mean[:, None]

    def transfers(self, values: Complex) -> Complex:
        return self.restored(values)[:, :, *self.of_h]

    def networks(self, found: list[Surroundings]) -> Complex:
        """The S matrix of the inputs, the outputs and the cells at each frequency. What is not known is 0."""
        ends, ports = self.inputs + self.outputs, len(found[0].coupling)
        s = np.zeros((len(found), ends + ports, ends + ports), complex)
        for point, (direct, outward, inward, coupling) in enumerate(found):
            outward, inward = outward / self.row_factors[point, :, None], inward / self.column_factors[point]
            balance = (squares(inward).mean() + 1e-300) ** 0.25 / (squares(outward).mean() + 1e-300) ** 0.25
            one = Surroundings(direct, outward, inward, coupling).shared(np.full(ports, balance + 0j))
            if point:
                # Like phases at neighbouring frequencies let the network be interpolated between them.
                overlap = (s[point - 1, ends:, self.columns].T.conj() * one.inward).sum(axis=1)
                signs = np.where(overlap.real < 0, -1, 1) + 0j
                one = one.shared(signs if coupling.any() else np.exp(1j * np.angle(overlap)))
            s[point, self.rows[:, None], self.columns] = direct / self._factors[point] + self.mean[point]
            s[point, self.rows, ends:], s[point, ends:, ends:] = one.outward, one.coupling
            s[point, ends:, self.columns] = one.inward.T
        if not self.has_input_reflections:
            s[:, : self.inputs] = 0
        return s

    @property
    def _factors(self) -> Floats:
        return self.row_factors[:, :, None] * self.column_factors[:, None]
