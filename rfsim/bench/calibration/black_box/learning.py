"""Learn one-port cells' surroundings from measurements alone, with ever more coupling between the cells.

Linear least squares gives the model without coupling. The steps of `all_parameters` then fit A, B and G of
`learned_network`. A symmetric G would stop in a wrong minimum, since each cell's share between A and B is not
yet known. So the first steps leave G unsymmetric, which shows those shares.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from rfsim.arrays import Complex, Indices, squares
from rfsim.bench.black_box import BlackBox
from rfsim.bench.calibration.black_box import linear
from rfsim.bench.calibration.black_box.learned_network import Surroundings, averaged
from rfsim.bench.calibration.black_box.widening import Widening
from rfsim.bench.calibration.choice import ENOUGH, Fitted, Level, Selection, Tell
from rfsim.bench.calibration.fit.all_parameters import Freedom
from rfsim.bench.calibration.fit.band_fit import BandFit, trials_of
from rfsim.bench.calibration.fit.error_terms import Correction, Unknowns
from rfsim.bench.calibration.fit.fitting import Trial
from rfsim.bench.calibration.fit.offsets import offset_numbers
from rfsim.bench.calibration.fit.state_curves import CellData, StateCurve, state_curves
from rfsim.bench.calibration.validation import Fold
from rfsim.bench.data.measurements import UNKNOWN, Measurements
from rfsim.bench.data.settings_checks import Shapes
from rfsim.cells.corrected import MOST_STATES, Corrected
from rfsim.errors import plural, warn
from rfsim.models.base import Model
from rfsim.models.port_map import PortMap
from rfsim.provenance import Provenance
from rfsim.solvers.linalg import SingularLoop

# If the linear model misses more than this share of what the settings change, coupling will not save it.
HOPELESS = 0.9
# With fewer numbers than this share of the unknowns, full coupling is not tried.
FULL_FROM = 0.25
UNSYMMETRIC_STEPS = 4
FIRST_DAMPING, DAMPING_FALLS = 0.3, 0.3
MOST_STEPS = 40
Tables = list[Complex]
"""The table of the state curve at one frequency. The list is empty for a cell that has no such curve."""


@dataclass(frozen=True, eq=False)
class Learner:
    """The `Approach` to a black box."""

    box: BlackBox
    shapes: Shapes | None
    tell: Tell

    @cached_property
    def start(self) -> Model:
        return self.box.blank()

    def check(self, data: Measurements) -> None:
        """Warn of what the measurements never show, since no starting model stands in for it."""
        box = self.box
        bank, (values,) = box.banks[0], CellData.of(box.banks, data.settings, box.frequencies[0]).settings
        idle = ~np.ptp(values, axis=0).any(axis=1)
        if bank.held is not None:
            idle &= np.isnan(bank.held).all(axis=1)
        if idle.any():
            warn(
                f"{plural(idle.sum(), 'cell')}, from element {idle.argmax() + 1}, never changed in these "
                "measurements. The model takes such a cell to have no effect"
            )
        if (states := bank.cell.states) is not None and 2 < len(states) <= MOST_STATES:
            unused = np.setdiff1d(np.arange(len(states)), bank.cell.closest(values, states))
            if unused.size:
                warn(
                    f"code {unused[0]} is never measured, so the model may be wrong for it: "
                    "do not tune with it"
                )
        pairs = data.seen.any(axis=(0, 1))
        if not pairs.all():
            output, source = np.argwhere(~pairs)[0] + 1
            warn(f"input {source} to output {output} is never measured, so the model lacks its direct path")

    def before(self, data: Measurements) -> Complex:
        return data.values - data.varying(data.values)

    def selection(self, fitting: Measurements, picking: Measurements, stuck: bool) -> Selection:
        return Learning(self.box, self.shapes, fitting, picking, self.tell)

    def wiring_fault(
        self, data: Measurements, before: Complex, selection: Selection, fold: Fold
    ) -> str | None:
        """A learned model takes the ports and the cells in whatever order they come."""
        return None

    def unrelated(self, data: Measurements, before: Complex, unexplained: float) -> str | None:
        if unexplained <= HOPELESS:
            return None
        return (
            "the measurements do not follow the settings. Are the files paired with the wrong settings, "
            "do the cells switch, and is their effect above the noise?"
        )


@dataclass(frozen=True, eq=False)
class LinearFit:
    """For each frequency: the coefficients of the widened measurements, as in `linear`, and the states."""

    box: BlackBox
    wide: Widening
    curves: list[StateCurve]
    tables: list[Tables]
    coefficients: list[Complex]

    @property
    def size(self) -> int:
        used = self.coefficients[0].any(axis=1).sum()
        return int(used) * self.box.inputs * self.box.outputs + sum(map(np.count_nonzero, self.tables[0]))

    def reflections(self, data: Measurements, point: int) -> Complex:
        """Each cell's Γ in each measurement."""
        (s,), (settings,) = CellData.of(self.box.banks, data.settings, self.box.frequencies[point])
        for curve, table in zip(self.curves, self.tables[point], strict=True):
            s = curve.corrected(s, settings, table)
        return s[..., 0, 0]

    def predicted(self, data: Measurements) -> Complex:
        return self.wide.transfers(self.widened(data))

    def widened(self, data: Measurements) -> Complex:
        values = [linear.predicted(c, self.reflections(data, i)) for i, c in enumerate(self.coefficients)]
        return np.reshape(values, (len(values), len(data), *self.wide.shape))

    def refitted(self, data: Measurements) -> "LinearFit":
        wide, found = self.wide.of(data), []
        for point, (values, seen) in enumerate(zip(wide.values, wide.seen, strict=True)):
            given = self.reflections(data, point), values.reshape(len(data), -1), seen.reshape(len(data), -1)
            if data.magnitudes:
                found.append(linear.from_magnitudes(given[0], given[1].real, given[2], self.box.inputs))
            else:
                found.append(linear.ridge_fit(*given)[0])
        return replace(self, coefficients=found)

    def with_fitted_states(self, data: Measurements) -> "LinearFit":
        (curve,), wide, tables = self.curves, self.wide.of(data), []
        for point, frequency in enumerate(self.box.frequencies):
            shares = curve.spline.shares(
                CellData.of(self.box.banks, data.settings, frequency).settings[0][..., 0]
            )
            nominal = curve.cell.nominal.scattering(curve.knots[:, None], frequency)[:, 0, 0]
            values, seen = (x[point].reshape(len(data), -1) for x in (wide.values, wide.seen))
            ratios = linear.fitted_states(shares, nominal, values, seen) / np.where(nominal == 0, 1, nominal)
            tables.append([(np.log(abs(ratios) + 1e-9) + 1j * np.unwrap(np.angle(ratios)))[:, None]])
        return replace(self, tables=tables).refitted(data)

    def one_path(self, data: Measurements, point: int) -> Surroundings:
        """With each cell's coefficients cut to rank one."""
        matrices = self.coefficients[point][1:].reshape(-1, *self.wide.shape)
        columns, rows = linear.rank_one(matrices, self.wide.of(data).seen[point].any(axis=0))
        return self._completed(columns[:, :, None], rows[:, None], data, point)

    def all_paths(self, data: Measurements, point: int) -> Surroundings:
        """With as many ports for each cell as its coefficients in H may have rank."""
        matrices, rows, columns = self.coefficients[point][1:].reshape(-1, *self.wide.shape), *self.wide.of_h
        u, sizes, v = np.linalg.svd(matrices[:, rows, columns], full_matrices=False)
        roots = np.sqrt(sizes)
        outward = matrices[:, :, columns] @ np.linalg.pinv(roots[:, :, None] * v)
        inward = np.linalg.pinv(u * roots[:, None]) @ matrices[:, rows]
        return self._completed(outward, inward, data, point)

    def _completed(self, outward: Complex, inward: Complex, data: Measurements, point: int) -> Surroundings:
        """From each cell's A and B, with the direct path that keeps the mean."""
        constant, *matrices = self.coefficients[point].reshape(-1, *self.wide.shape)
        lost = np.tensordot(self.reflections(data, point).mean(axis=0), matrices - outward @ inward, 1)
        outward, inward = np.hstack(list(outward)), np.vstack(list(inward))
        return Surroundings(constant + lost, outward, inward, np.zeros((len(inward),) * 2, complex))


@dataclass(frozen=True, eq=False, kw_only=True)
class NetworkFit(BandFit):
    """The one part of each trial is the `Surroundings` of the widened measurements."""

    wide: Widening
    freedom: Freedom
    couplings: int
    """The number of unknowns in G."""
    damping: float = FIRST_DAMPING

    @property
    def size(self) -> int:
        (rows, columns), states = self.wide.shape, int(np.count_nonzero(self.corrections[0].values))
        return rows * columns + self.banks[0].count * (rows + columns - 1) + self.couplings + states

    @property
    def tables(self) -> list[Tables]:
        return [correction.tables for correction in self.corrections]

    @property
    def surroundings(self) -> list[Surroundings]:
        found = [(Surroundings.of(c.parts[0], *self.wide.shape), c.leakage) for c in self.corrections]
        return [one._replace(direct=one.direct + leakage) for one, leakage in found]

    def predicted(self, data: Measurements) -> Complex:
        return self.wide.transfers(self.widened(data))

    def widened(self, data: Measurements) -> Complex:
        return super().predicted(data)


class Learning(Selection[LinearFit | NetworkFit]):
    """Each level that is taken replaces the one before."""

    def __init__(
        self, box: BlackBox, shapes: Shapes | None, fitting: Measurements, picking: Measurements, tell: Tell
    ) -> None:
        super().__init__(fitting, picking, tell)
        self._box, self._shape, self._cells = box, shapes[0] if shapes else None, box.banks[0].count
        self._curves = state_curves(box.banks, box.frequencies[box.middle])
        self._wide = wide = Widening.fitting(box, fitting)
        values = wide.of(fitting)
        means = np.zeros((len(box.frequencies), 1 + self._cells, np.prod(wide.shape)), complex)
        means[:, 0] = (values.values.sum(axis=1) / np.maximum(values.seen.sum(axis=1), 1)).reshape(
            len(means), -1
        )
        tables = [[curve.start(frequency) for curve in self._curves] for frequency in box.frequencies]
        self._linear = LinearFit(box, wide, self._curves, tables, list(means))
        self._start("mean", self._linear)
        twin = BlackBox(self._cells, *wide.shape[::-1], cell=box.cells[0], frequency=box.frequencies)
        self._unknowns = Unknowns(PortMap(twin.rewired(box.banks).blank()))

    def climb(self) -> None:
        self._without_coupling()
        if self.unexplained > HOPELESS and not isinstance(self.best, NetworkFit):
            return
        if self._shape is not None and self._cells > 2 and self.mismatch > ENOUGH:
            self._by_offset(self._shape)
        if self._cells > 1 and self.mismatch > ENOUGH:
            self._full_coupling()

    def top(self) -> None:
        """A learned model takes the wiring as it comes, so nothing has to wait for a check of it."""

    def predicted_ends(self, data: Measurements) -> Complex:
        """A reflection that is not fitted is taken as its mean, since drift may be all that hides it."""
        whole, wide = np.full(data.whole.shape, UNKNOWN), self._wide
        if not data.magnitudes:
            seen = ~np.isnan(data.whole)
            means = np.nansum(data.whole, axis=1) / np.maximum(seen.sum(axis=1), 1)
            varies = (abs(data.whole - means[:, None]) > 1e-12).any(axis=1)
            whole[:] = np.where(varies, means, UNKNOWN)[:, None]
        whole[:, :, wide.rows[:, None], wide.columns] = wide.restored(self.best.widened(data))
        return whole

    def finished(self, data: Measurements) -> Fitted:
        fit, points = self.best, range(len(self._box.frequencies))
        if isinstance(fit, LinearFit):
            fit = fit.refitted(data) if self.taken != {"mean"} else fit
            one = self.taken == {"mean"} or data.magnitudes
            found = [(fit.one_path if one else fit.all_paths)(data, point) for point in points]
            return self._fitted(found, fit.tables)
        fit = replace(fit, trials=self._trials(fit.corrections, data))
        for _ in range(2):
            fit, _ = fit.stepped(fit.damping)
        return self._fitted(fit.surroundings, fit.tables)

    def _without_coupling(self) -> None:
        self._tell("no coupling")
        one_path = min(self._box.inputs, self._box.outputs) == 1
        name = "no coupling" if one_path else "no coupling, several paths for each cell"
        fit = self._linear.refitted(self.fitting)
        if self._curves and len(self._curves[0].knots) > 2 and not self.fitting.magnitudes:
            with_states = fit.with_fitted_states(self.fitting)
            fit = with_states if self._beats(self._judged(with_states), self._judged(fit), 1.0) else fit
        # Magnitudes leave each pair of ports its own phase, and only one path for each cell ties those.
        if not self.fitting.magnitudes:
            self._offer(name, fit, margin=1.0)
            if self.unexplained > HOPELESS:
                return
        found = [fit.one_path(self.fitting, point) for point in range(len(fit.tables))]
        none = np.zeros((self._cells,) * 2)
        start = self._network_fit(found, fit.tables, False, lambda change: change * none, 0)
        self._uncoupled = self._descend("no coupling", start, 3 if not self.fitting.magnitudes else 12)
        # One path for each cell is the simpler model, so it need only be no worse.
        again = one_path and not self.fitting.magnitudes
        self._offer("no coupling", self._uncoupled, quiet=again, margin=None if again else 1.0)

    def _by_offset(self, shape: Sequence[int]) -> None:
        name, near = "coupling by offset", offset_numbers(shape, 1) >= 0
        fit = self._changed(self._uncoupled, None, False, lambda change: change * near, int(near.sum()))
        fit = self._descend(name, fit, UNSYMMETRIC_STEPS - 1)
        offsets: Indices = offset_numbers(shape, max(shape)) + 1

        def regular(found: Surroundings) -> Surroundings:
            return found.symmetric().by_offset(offsets, [1, shape[0]])

        fit = self._changed(fit, regular, True, partial(averaged, labels=offsets), self._cells)
        self._offer(name, self._descend(name, fit))

    def _full_coupling(self) -> None:
        name, count = "full coupling", self._cells * (self._cells + 1) // 2
        if self._wide.of(self.fitting).numbers < FULL_FROM * count:
            self.levels.append(Level(name, self._uncoupled.size + count, None, False))
            return
        best = self.best
        if isinstance(best, NetworkFit) and best.freedom.reciprocal:
            self._offer(name, self._descend(name, self._changed(best, None, True, None, count)))
            if self.unexplained < self._unexplained(self._judged(self._uncoupled)) / 30:
                return
        loose = self._changed(self._uncoupled, None, False, None, self._cells**2)
        loose = self._descend(name, loose, UNSYMMETRIC_STEPS)
        symmetric = self._descend(name, self._changed(loose, Surroundings.symmetric, True, None, count))
        self._offer(name, symmetric, quiet=any(level.name == name for level in self.levels))
        if self.mismatch > ENOUGH:
            name = "full coupling, not reciprocal"
            if self._beats(self._judged(symmetric), self._judged(loose), 0.5):
                loose = replace(symmetric, freedom=loose.freedom, couplings=loose.couplings)
            self._offer(name, self._descend(name, loose))

    def _descend(self, name: str, fit: NetworkFit, steps: int = MOST_STEPS) -> NetworkFit:
        return self._descended(name, fit, NetworkFit.stepped, fit.damping, DAMPING_FALLS, steps, 2)

    def _changed(
        self,
        fit: NetworkFit,
        change: Callable[[Surroundings], Surroundings] | None,
        symmetric: bool,
        allowed: Callable[[Complex], Complex] | None,
        couplings: int,
    ) -> NetworkFit:
        """`fit` after a `change`, with another freedom for G."""
        try:
            found = list(map(change, fit.surroundings)) if change else fit.surroundings
            return self._network_fit(found, fit.tables, symmetric, allowed, couplings)
        except SingularLoop:
            return fit

    def _network_fit(
        self,
        found: list[Surroundings],
        tables: list[Tables],
        symmetric: bool,
        allowed: Callable[[Complex], Complex] | None,
        couplings: int,
    ) -> NetworkFit:
        """`allowed` gives the nearest change of G that may be made."""
        ends = sum(self._wide.shape)

        def projected(change: Complex) -> Complex:
            assert allowed is not None
            change[ends:, ends:] = allowed(change[ends:, ends:])
            return change

        corrections = [
            Correction.none(self._unknowns, point).but(parts=[one.matrix()], states=states)
            for point, (one, states) in enumerate(zip(found, tables, strict=True))
        ]
        sizes = np.full(ends + self._cells, self._wide.entry**0.5)
        freedom = Freedom(symmetric, sizes, projected if allowed else None)
        # Two states can always be taken as given, since their true values fold into A, B and G.
        free = ("states",) if self._curves and len(self._curves[0].knots) > 2 else ()
        trials, banks = self._trials(corrections, self.fitting), self._box.banks
        return NetworkFit(trials, banks, free, wide=self._wide, freedom=freedom, couplings=couplings)

    def _trials(self, corrections: list[Correction], data: Measurements) -> list[Trial]:
        return trials_of(corrections, self._box.banks, self._wide.of(data), rescaled=False)

    def _fitted(self, found: list[Surroundings], tables: list[Tables]) -> Fitted:
        box, cell = self._box, self._box.cells[0].nominal
        paths = len(found[0].coupling) // self._cells
        knots = self._curves[0].knots if self._curves else np.empty(0)
        table = np.array([states[0] if states else np.zeros((0, 1), complex) for states in tables])
        for point in np.flatnonzero(table.any(axis=(1, 2))):
            table[point], factor = self._curves[0].normalised(table[point], box.frequencies[point])
            one = found[point]
            found[point] = one._replace(outward=one.outward * factor, coupling=one.coupling * factor)
        if table.any() or paths > 1:
            cell = Corrected(cell, box.frequencies, knots, table, paths)
        s = self._wide.networks(found)
        ends, inputs = box.inputs + box.outputs, box.inputs
        effects = np.sqrt(
            squares(s[:, inputs:ends, ends:]).sum(axis=1) * squares(s[:, ends:, :inputs]).sum(axis=2)
        )
        known = Provenance(learned=True, reflections_unknown=not self._wide.has_input_reflections)
        return Fitted(box.filled(s, known, cell), (), [effects[:, ::paths].astype(complex)])
