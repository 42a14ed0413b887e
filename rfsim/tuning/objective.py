"""A model and a target joined into one function of the settings, with its derivatives."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from rfsim.arrays import Complex, Floats, finite_array
from rfsim.cells.banks import Bank, Banks, require_model
from rfsim.errors import InputError, warn
from rfsim.provenance import Provenance
from rfsim.solvers.blocks import Sides, Solution
from rfsim.solvers.linalg import SingularLoop, times
from rfsim.targets.base import Goal
from rfsim.targets.fit import as_target, targets_for
from rfsim.tuning.constraints import ReturnLossFloor

# A point keeps its LU factors for later derivatives only while they fit in this; else it solves again.
KEPT_BYTES = 2**28
# From this many elements on a face, a search must make do with tens of solves.
WIDE = 256


class Tunable(Protocol):
    """What tuning needs of a `Model`, whose `transfer` and `gain_is_relative` are described there."""

    inputs: int
    outputs: int
    frequencies: Floats
    banks: Banks
    provenance: Provenance

    @property
    def gain_is_relative(self) -> bool: ...

    @property
    def widest(self) -> int: ...

    @property
    def coupled(self) -> bool: ...

    def transfer(self, settings: ArrayLike) -> Complex: ...

    def solve(self, cells: Sequence[Complex], point: int) -> Solution: ...

    def surroundings(self, cells: Sequence[Complex], point: int, layers: range) -> Sides: ...


class Case(NamedTuple):
    """One term of the mean: a frequency point, its weight, and perhaps a draw of the cells' errors."""

    point: int
    weight: float
    drift: Sequence[Complex] | None = None
    """For each layer, a factor on the waves through each cell port, shaped (cells, ports)."""

    def drifted(self, cells: Complex, layer: int) -> Complex:
        """`cells`, shaped (cells, ..., ports, ports), as this draw built them."""
        if self.drift is None:
            return cells
        factors = np.expand_dims(self.drift[layer], tuple(range(1, cells.ndim - 2)))
        return factors[..., :, None] * cells * factors[..., None, :]


@dataclass(frozen=True, eq=False)
class Objective:
    """value = cost − reward·ln(power) + the floor's penalty, each from a weighted mean over `cases`."""

    model: Tunable
    targets: tuple[Goal, ...]
    """One for each of the model's frequencies. They differ only in their excitations."""
    banks: Banks
    cases: tuple[Case, ...]
    reward: float = 0.0
    frozen: np.ndarray | None = None
    """Settings that the methods must leave alone."""
    floor: ReturnLossFloor | None = None
    plain: "Objective | None" = None
    """Where `targets` add penalties for a target's limits: the objective that results report."""

    @classmethod
    def of(cls, model: Tunable, target: ArrayLike | Goal, weights: ArrayLike | None = None) -> "Objective":
        require_model(model)
        model = (target := as_target(target)).aimed(model)
        targets = targets_for(target, model.frequencies, model.outputs, model.inputs)
        if targets[0].absolute and model.gain_is_relative:
            warn("the feed is an ideal source of arbitrary strength, so a rate means nothing; give sources")
        points = len(targets)
        shares = np.ones(points) if weights is None else finite_array(weights, "weights", float)
        if shares.shape != (points,):
            raise InputError(f"weights: expected one for each of the {points} frequencies, not {shares.size}")
        if shares.min() < 0 or not shares.any():
            raise InputError("weights must not be negative, nor all zero")
        cases = tuple(Case(i, share) for i, share in enumerate((shares / shares.sum()).tolist()) if share)
        return cls(model, targets, model.banks, cases)

    def but(self, **changes: object) -> "Objective":
        return replace(self, **changes)  # type: ignore[arg-type]

    def with_limits(self) -> "Objective":
        """What tuning lowers. It is this objective, unless the target has limits beside its score."""
        if (stricter := self.target.limited(self.model)) is None:
            return self
        targets = tuple(stricter.at(frequency) for frequency in self.model.frequencies)
        return self.but(model=stricter.aimed(self.model), targets=targets, plain=self)

    def built(self, drift: Sequence[Complex]) -> "Objective":
        """With one draw of the cells' errors at every frequency."""
        return self.but(cases=tuple(case._replace(drift=drift) for case in self.cases))

    @property
    def target(self) -> Goal:
        return self.targets[0]

    @property
    def yardstick(self) -> float | None:
        """With a reward, progress is judged in nepers of power rather than against the value itself."""
        return self.reward or self.target.yardstick

    @property
    def centre(self) -> float:
        """The frequency in the middle of those that count."""
        return float(self.model.frequencies[self.cases[len(self.cases) // 2].point])

    @property
    def residuals(self) -> int:
        """The number of real residuals in one case."""
        rows, columns = self.target.check(self.model.outputs, self.model.inputs)
        return 2 * rows * columns + self.model.inputs * (self.floor is not None)

    @property
    def is_wide(self) -> bool:
        return max(bank.elements for bank in self.banks) >= WIDE

    @cached_property
    def keeps_solutions(self) -> bool:
        one = 16 * max(self.model.widest**2, sum(4 * bank.elements**2 for bank in self.banks))
        return len(self.cases) == 1 or one * len(self.cases) <= KEPT_BYTES

    def cells(self, settings: Floats, case: Case) -> list[Complex]:
        matrices = self.banks.matrices(settings, self.model.frequencies[case.point])
        return [case.drifted(cells, layer) for layer, cells in enumerate(matrices)]

    def at(self, settings: Floats, *, gradient: bool = False) -> "Point":
        """Solve every case. With `gradient`, take it in the same pass and keep no factors."""
        return Point(self, settings, gradient)

    def attempt(self, settings: Floats) -> "Point | None":
        """As `at`, but None where a trial step lands on a resonance."""
        try:
            return self.at(settings)
        except SingularLoop:
            return None


class Solved:
    """One case at one set of settings."""

    def __init__(self, objective: Objective, settings: Floats, case: Case) -> None:
        self.objective, self.settings, self.case = objective, settings, case
        self.solution = objective.model.solve(objective.cells(settings, case), case.point)
        self.target = target = objective.targets[case.point]
        self.y = target.observed(self.solution.transfer)
        self.share = case.weight / target.incident_power(self.y)
        """What ‖Y‖² counts for in the mean received power."""
        self.fit = target.fit(self.y)
        self.reflections = self.solution.reflection.diagonal()
        self.excess = np.empty(0) if objective.floor is None else objective.floor.excess(self.reflections)

    def waves(self) -> Iterator[tuple[Complex, Complex]]:
        """For each layer: Y's response to the cells' ports, and the excitations' waves arriving at them."""
        target = self.target
        for response, incident in zip(self.solution.response(), self.solution.incident(), strict=True):
            yield (
                response if target.filter is None else response @ target.filter.T,
                incident if target.excitations is None else incident @ target.excitations,
            )

    def factors(self, waves: Iterable[tuple[Complex, Complex]]) -> Iterator[tuple[Bank, Complex, Complex]]:
        """For each layer, the slope for each setting of each cell as leftᵀ·right, shaped (..., rank, n)."""
        frequency = self.objective.model.frequencies[self.case.point]
        layers = zip(self.objective.banks.by_cell(self.settings), waves, strict=True)
        for layer, ((bank, values), (response, incident)) in enumerate(layers):
            if self.case.drift is not None:
                drift = self.case.drift[layer][:, :, None]
                response, incident = response * drift, incident * drift
            u, v = bank.cell.factored(values, frequency)
            parts, rank = v.shape[1:3]
            if u is None:
                left = response if parts == 1 else np.repeat(response, parts, axis=0)
            else:
                left = u.reshape(bank.count, parts * rank, -1) @ response
            right = v.reshape(bank.count, parts * rank, -1) @ incident
            yield bank, left.reshape(values.size, rank, -1), right.reshape(values.size, rank, -1)

    def gradients(self, pulls: Sequence[Complex]) -> Floats:
        """Re Σ G·∂Y/∂setting for each G in `pulls`, shaped (pulls, settings)."""
        layers = []
        for bank, left, right in self.factors(self.waves()):
            pulled = (times(left.reshape(-1, left.shape[2]), pull).reshape(right.shape) for pull in pulls)
            layers.append([bank.gathered((rows * right).real.sum((1, 2))) for rows in pulled])
        return np.concatenate(layers, axis=1)

    def slope_sizes(self) -> Floats:
        """‖∂Y/∂setting‖² over ‖Y‖², from the factors alone. Tied cells count as if they added in power."""
        sizes = []
        for bank, left, right in self.factors(self.waves()):
            products = (left @ left.conj().swapaxes(1, 2)) * (right @ right.conj().swapaxes(1, 2))
            sizes.append(bank.gathered(products.real.sum((1, 2))))
        return np.concatenate(sizes) / max(np.vdot(self.y, self.y).real, np.finfo(float).tiny)

    def excess_slopes(self) -> Floats:
        """∂excess/∂setting, shaped (settings, inputs)."""
        if self.objective.floor is None or not self.excess.any():
            return np.zeros((self.objective.banks.size, self.excess.size))
        waves = zip(self.solution.echo(), self.solution.incident(), strict=True)
        slopes = np.concatenate([bank.gathered((a * b).sum(1)) for bank, a, b in self.factors(waves)])
        return self.objective.floor.excess_slopes(self.reflections, slopes)

    def linearised(self) -> tuple[Floats, Floats]:
        """The weighted real residual, and its Jacobian transposed: one row for each setting."""
        root = np.sqrt(self.case.weight)
        slopes = np.concatenate(
            [
                bank.gathered((left.swapaxes(1, 2) @ (root * right)).reshape(len(left), -1))
                for bank, left, right in self.factors(self.waves())
            ]
        )
        rows = self.target.residual_slopes(self.y, self.fit, slopes).view(float)
        residual = (root * self.fit.residual).ravel().view(float)
        if self.excess.size:
            return np.append(residual, root * self.excess), np.hstack([rows, root * self.excess_slopes()])
        return residual, rows


class Point:
    """The objective at one set of settings. Derivatives are worked out only if they are asked for."""

    def __init__(self, objective: Objective, settings: Floats, gradient: bool) -> None:
        self.objective, self.settings = objective, settings
        self._kept: list[Solved] = []
        self._gradient: Floats | None = None
        mean = received = total = 0.0
        self.penalty, self.holds_floor = 0.0, True
        """The floor is judged without the cells' errors."""
        sums = np.zeros((3, objective.banks.size))
        for case in objective.cases:
            solved = Solved(objective, settings, case)
            mean += case.weight * solved.fit.term
            received += solved.share * np.vdot(solved.y, solved.y).real
            total += case.weight * np.vdot(solved.solution.transfer, solved.solution.transfer).real
            if objective.floor is not None:
                self.penalty += case.weight * float(solved.excess @ solved.excess)
                if case.drift is None:
                    self.holds_floor &= objective.floor.holds(solved.reflections)
            if gradient:
                sums += self._case_gradients(solved)
            elif objective.keeps_solutions:
                self._kept.append(solved)
        tiny = np.finfo(float).tiny
        self.power = max(float(received), tiny)
        self.y = solved.y
        """Of the last case."""
        self.dark = not received
        self.gain_db = float(10 * np.log10(max(total / objective.model.inputs, tiny)))
        reading, (cost, self._slope) = objective.target.reading, objective.target.cost(mean)
        self.mean, self.score = mean, float(reading.score(mean))
        self.error = float(reading.error(self.score))
        self.value = float(cost - objective.reward * np.log(self.power) + self.penalty)
        if gradient:
            self._gradient = self._combined(sums)

    def meets(self, goal: float) -> bool:
        return self.error <= goal and self.holds_floor

    def solved(self) -> Iterator[Solved]:
        """Each case. The factors are handed over once, so that an old point holds no memory."""
        kept, self._kept = self._kept, []
        return (
            iter(kept) if kept else (Solved(self.objective, self.settings, c) for c in self.objective.cases)
        )

    def gradient(self) -> Floats:
        """∂value/∂settings."""
        if self._gradient is None:
            self._gradient = self._combined(sum(map(self._case_gradients, self.solved())))  # type: ignore
        return self._gradient

    def _case_gradients(self, solved: Solved) -> Floats:
        """The weighted gradients of the term, the power and the penalty, where they count."""
        pulls, weight = [solved.case.weight * solved.fit.pull], solved.case.weight
        if self.objective.reward:
            pulls.append(2 * solved.share * solved.y.conj())
        rows = np.zeros((3, self.objective.banks.size))
        rows[: len(pulls)] = solved.gradients(pulls)
        if solved.excess.any():
            rows[2] = 2 * weight * solved.excess_slopes() @ solved.excess
        return rows

    def cell_pulls(self, solved: Solved) -> list[Complex]:
        """One case's W for each layer, shaped (cells, ports, ports), with d(value) = Re Σ W·dS."""
        weight, floor = solved.case.weight, self.objective.floor
        pull = self._slope * weight * solved.fit.pull
        pull = pull - 2 * self.objective.reward * solved.share / self.power * solved.y.conj()
        layers = [np.einsum("kai,kbi->kab", r @ pull, a) for r, a in solved.waves()]
        if floor is not None and solved.excess.any():
            pulls = 2 * weight * solved.excess * floor.outwards(solved.reflections)
            waves = zip(layers, solved.solution.echo(), solved.solution.incident(), strict=True)
            layers = [w + np.einsum("kai,kbi->kab", echo * pulls, a) for w, echo, a in waves]
        return [solved.case.drifted(w, layer) for layer, w in enumerate(layers)]

    def _combined(self, sums: Floats) -> Floats:
        return self._slope * sums[0] - self.objective.reward * sums[1] / self.power + sums[2]

    def error_gradient(self) -> Floats:
        """∂error/∂settings, without a reward. The error rises and falls with the cost."""
        return self.gradient() / abs(self._slope) * self.objective.target.reading.error_rate(self.mean)
