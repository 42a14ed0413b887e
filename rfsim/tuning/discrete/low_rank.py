"""The effect of changing one cell, without a new solve.

Let A be the waves arriving at the cells' ports, R the outputs' response to waves launched from
them, and G the waves arriving for waves launched. Changing cell k's S by Δ gives exactly

    K = Δ·(I − G_kk·Δ)⁻¹        H ← H + R_k·K·A_k

and the same update carries A, R and G along. Where no wave comes back to the cells, G is zero.
"""

import numpy as np
from scipy.linalg import blas

from rfsim.arrays import Complex, Floats, Indices
from rfsim.constraints.base import Constraint
from rfsim.solvers.blocks import NoSurroundings, Solution
from rfsim.solvers.dense import DenseSolution, is_guessing
from rfsim.tuning.objective import Case, Objective

# The G matrices of one layer, over all frequencies, may hold this many entries (1 GiB).
MOST_ENTRIES = 2**26
# Updates of G are collected up to this rank. One matrix product then applies them all, which is
# several times quicker than a pass through memory for each.
PENDING_RANK = 32


class UncoupledWindow:
    """H, A and R for some neighbouring layers of like cells, at one frequency, with G taken as zero.

    A line is a control that sets one cell, or several tied ones. Row n of `members` lists the cells of
    line n, counted through the layers and padded with −1. `solution` is the model at `settings`, solved
    for `case`. Where a constraint watches them, the inputs' own S comes above H in `h`.
    """

    def __init__(
        self,
        objective: Objective,
        settings: Floats,
        case: Case,
        layers: range,
        members: Indices,
        solution: Solution,
    ) -> None:
        def inside(waves: list[Complex]) -> Complex:
            # A solution of the layers' surroundings holds no other layers.
            return np.concatenate(waves if len(waves) == len(layers) else waves[layers.start : layers.stop])

        self.h, response = solution.transfer, inside(solution.response())
        if any(one.at_inputs for one in objective.constraints):
            self.h = np.vstack([solution.reflection, self.h])
            response = np.concatenate([inside(solution.echo()), response], axis=2)
        self.frequency = objective.model.frequencies[case.point]
        count, size = response.shape[:2]
        # A draw of the cells' errors counts as part of their surroundings.
        self._drift = np.ones((count, size, 1)) if case.drift is None else inside([*case.drift])[:, :, None]
        # The padding is one more cell, at which no wave arrives and from which none goes anywhere.
        self._a, self._r = (
            np.concatenate([rows * self._drift, np.zeros_like(rows[:1])]).reshape((count + 1) * size, -1)
            for rows in (inside(solution.incident()), response)
        )
        self._ports = np.arange(len(self._a)).reshape(-1, size)[members].reshape(len(members), -1)
        self._cells = inside(objective.cells(settings, case._replace(drift=None)))[members[:, 0]]

    def changes(self, lines: Indices, matrices: Complex) -> Complex:
        """The change of `h` if the cells of each of `lines` alone take its entry of `matrices`."""
        ports = self._ports[lines]
        launched = self._launched(lines, matrices - self._cells[lines], self._a[ports])
        return _product(self._r[ports].swapaxes(1, 2), launched)

    def outcomes(self, lines: Indices, matrices: Complex) -> Complex:
        """`h` after each of those changes."""
        return self.h + self.changes(lines, matrices)

    def change(self, line: int, matrix: Complex) -> None:
        """Give `matrix` to the cells of `line`."""
        self.h = self.outcomes(np.array([line]), matrix[None])[0]
        self._cells[line] = matrix

    def _launched(self, lines: Indices, steps: Complex, arriving: Complex) -> Complex:
        """K·arriving for each line, whose cells' S changes by its entry of `steps`."""
        by_cell = arriving.reshape(len(lines), -1, steps.shape[1], arriving.shape[2])
        return _product(steps[:, None], by_cell).reshape(arriving.shape)


class LocalWindow(UncoupledWindow):
    """The same where each cell sees only its own elements, which reflect `mismatch`: a row for each line."""

    mismatch: Complex

    def _launched(self, lines: Indices, steps: Complex, arriving: Complex) -> Complex:
        unit, own = np.eye(steps.shape[1]), self.mismatch[lines][:, :, None]
        couplings = _solved(unit - own * self._cells[lines], own * unit)
        return super()._launched(lines, _solved(unit - _product(steps, couplings), steps), arriving)


class Window(UncoupledWindow):
    """The same with G, so that any series of changes is followed exactly."""

    def __init__(
        self, objective: Objective, settings: Floats, case: Case, layers: range, members: Indices
    ) -> None:
        model, cells = objective.model, objective.cells(settings, case)
        own = cells[layers.start : layers.stop]
        solution = DenseSolution(model.surroundings(cells, case.point, layers), model.inputs, own)
        super().__init__(objective, settings, case, layers, members, solution)
        order, couplings = len(self._a), solution.couplings()
        if case.drift is not None:
            couplings *= np.outer(self._drift, self._drift)
        precision = np.complex64 if is_guessing() else complex
        self._g = np.zeros((order, order), precision, order="F")
        self._g[: len(couplings), : len(couplings)] = couplings
        self._diagonal = self._g[self._ports[:, :, None], self._ports[:, None, :]].astype(complex)
        # G is `_g` plus the product of the first `_pending` columns of `_left` and rows of `_right`.
        rank = max(PENDING_RANK, self._ports.shape[1])
        self._left, self._right = (
            np.zeros((order, rank), precision, order="F"),
            np.zeros((rank, order), precision),
        )
        self._pending = 0

    def change(self, line: int, matrix: Complex) -> None:
        ports, lines = self._ports[line], np.array([line])
        if self._pending + len(ports) > len(self._right):
            left, right = self._left[:, : self._pending], self._right[: self._pending]
            gemm = blas.get_blas_funcs("gemm", [self._g])
            self._g = gemm(1.0, left, right.T, 1.0, self._g, trans_b=1, overwrite_c=True)
            self._pending = 0
        left, right = self._left[:, : self._pending], self._right[: self._pending]
        kernel = self._launched(lines, matrix - self._cells[lines], np.eye(len(ports), dtype=complex)[None])[
            0
        ]
        columns = (self._g[:, ports] + left @ right[:, ports]) @ kernel
        rows = self._g[ports] + left[ports] @ right
        arriving, seen = self._a[ports], self._r[ports].T @ kernel
        self.h = self.h + seen @ arriving
        self._a += columns @ arriving
        self._r += rows.T @ seen.T
        self._diagonal += _product(columns[self._ports], rows.T[self._ports].swapaxes(1, 2))
        added = slice(self._pending, self._pending + len(ports))
        self._left[:, added], self._right[added], self._pending = columns, rows, added.stop
        self._cells[line] = matrix

    def _launched(self, lines: Indices, steps: Complex, arriving: Complex) -> Complex:
        if arriving.shape[1] == 1:
            return _solved(1 - steps * self._diagonal[lines], steps) * arriving
        # Δ·(I − G·Δ)⁻¹ = (I − Δ·G)⁻¹·Δ.
        loop = np.eye(arriving.shape[1]) - super()._launched(lines, steps, self._diagonal[lines])
        return _solved(loop, super()._launched(lines, steps, arriving))


class ApartWindow:
    """The same for a constraint with solves of its own, whose flat Z is `h`.

    Changes are foreseen to first order, and a new solve follows each one that is made.
    """

    def __init__(
        self, constraint: Constraint, frequency: float, cells: list[Complex], layers: range, members: Indices
    ) -> None:
        self._constraint, self.frequency, self._members = constraint, frequency, members
        self._all, self._layers = cells, slice(layers.start, layers.stop)
        self._cells = np.concatenate(cells[self._layers])
        self._solve()

    def changes(self, lines: Indices, matrices: Complex) -> Complex:
        return np.einsum("nab,nabi->ni", matrices - self._cells[self._members[lines, 0]], self._pulls[lines])

    def outcomes(self, lines: Indices, matrices: Complex) -> Complex:
        return self.h + self.changes(lines, matrices)

    def change(self, line: int, matrix: Complex) -> None:
        self._cells[self._members[line][self._members[line] >= 0]] = matrix
        self._solve()

    def _solve(self) -> None:
        self._all[self._layers] = np.split(
            self._cells, np.cumsum([len(s) for s in self._all[self._layers]])[:-1]
        )
        self.h, waves = self._constraint.solved(self._all, self.frequency)
        pulls = np.concatenate([r[:, :, None] * a[:, None] for r, a in list(waves)[self._layers]])
        self._pulls = np.concatenate([pulls, np.zeros_like(pulls[:1])])[self._members].sum(axis=1)


def apart_windows(
    objective: Objective, settings: Floats, layers: range, members: Indices
) -> list[ApartWindow]:
    matrices = objective.banks.matrices
    return [ApartWindow(one, hz, matrices(settings, hz), layers, members) for one, hz in objective.apart]


def exact_windows(
    objective: Objective, settings: Floats, layers: range, members: Indices
) -> list[UncoupledWindow]:
    """A window on `layers` for each of the objective's cases. Raises `NoSurroundings` if they are too big."""
    if len(layers) == 1 and not objective.model.coupled:
        return _uncoupled(objective, settings, layers, members)
    ports = sum(objective.banks[layer].ports.size for layer in layers)
    if ports**2 * len(objective.cases) > MOST_ENTRIES:
        raise NoSurroundings(f"the coupling among {ports:,} ports would take more than 1 GiB")
    return [Window(objective, settings, case, layers, members) for case in objective.cases]


def best_windows(
    objective: Objective, settings: Floats, layers: range, members: Indices
) -> list[UncoupledWindow]:
    """Exact windows if they fit, and else ones that are right to first order in the changes."""
    try:
        return exact_windows(objective, settings, layers, members)
    except NoSurroundings:
        return _uncoupled(objective, settings, layers, members)


def _uncoupled(
    objective: Objective, settings: Floats, layers: range, members: Indices
) -> list[UncoupledWindow]:
    solved = objective.at(settings).solved()
    return [UncoupledWindow(objective, settings, one.case, layers, members, one.solution) for one in solved]


def _product(a: Complex, b: Complex) -> Complex:
    """a @ b for stacks of matrices. NumPy's own is slow where the inner size is 1 or 2."""
    if a.shape[-1] > 2:
        return a @ b
    product = a[..., :1] * b[..., :1, :]
    if a.shape[-1] == 2:
        product += a[..., 1:] * b[..., 1:, :]
    return product


def _solved(loops: Complex, right: Complex) -> Complex:
    """loops⁻¹·right for stacks of matrices, in closed form for the usual one-ports and two-ports."""
    if loops.shape[1] > 2:
        try:
            return np.asarray(np.linalg.solve(loops, right), complex)
        except np.linalg.LinAlgError:
            return np.linalg.pinv(loops) @ right
    determinants = loops
    if loops.shape[1] == 2:
        determinants = loops[:, :1, :1] * loops[:, 1:, 1:] - loops[:, :1, 1:] * loops[:, 1:, :1]
        right = _product(loops[:, ::-1, ::-1].swapaxes(1, 2) * [[1, -1], [-1, 1]], right)
    # A change may land exactly on a lossless resonance. The whole solve that confirms it then decides.
    return right / np.where(determinants == 0, np.finfo(float).eps, determinants)
