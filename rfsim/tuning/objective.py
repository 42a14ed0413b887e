"""A model and a target joined into one function of the settings, with its derivatives."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from rfsim.arrays import Complex, Floats, Indices, finite_array
from rfsim.cells.banks import Bank, Banks, require_model
from rfsim.constraints.base import Constraint, Limit, Waves
from rfsim.constraints.loop_gain import Feedback, Wired
from rfsim.errors import InputError, warn
from rfsim.provenance import Provenance
from rfsim.solvers.blocks import Sides, Solution
from rfsim.solvers.linalg import SingularLoop, times
from rfsim.targets.base import Goal
from rfsim.targets.matrix import as_target, targets_for

# A point keeps its LU factors for later derivatives only while they fit in this; else it solves again.
FACTOR_BYTES = 2**28
# From this many elements on a face, a search must make do with tens of solves.
FEW_SOLVES_FROM = 256
# Errors in measured data can explain this much gain from the inputs to the outputs, without a resonance.
PASSIVE_DB = 0.5


class Solvable(Protocol):
    """What a search needs of a `Model`, whose `transfer` and `gain_is_relative` are described there."""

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


class Tunable(Solvable, Wired, Protocol):
    """All that tuning needs of a model. Every `Stack`, `Structure` and `Surface` has it."""

    def suited_to(self, solves: float) -> Self: ...

    def outline(self, point: int) -> list[Any]: ...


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


class Toll(Protocol):
    """A cost that each setting adds by itself."""

    def costs(self, values: Floats, places: Indices | slice) -> Floats: ...

    def slopes(self, settings: Floats) -> Floats: ...


@dataclass(frozen=True, eq=False)
class Objective:
    """value = cost − reward·ln(power) + penalties, each from a weighted mean over `cases`."""

    model: Solvable
    targets: tuple[Goal, ...]
    """One for each of the model's frequencies. They differ only in their excitations."""
    banks: Banks
    cases: tuple[Case, ...]
    feedback: Feedback
    reward: float = 0.0
    frozen: np.ndarray | None = None
    """Settings that the methods must leave alone."""
    constraints: tuple[Constraint, ...] = ()
    rows: tuple[slice | Indices, ...] = (slice(None),)
    """The rows of Y that the target sees, and then those that each constraint sees."""
    toll: Toll | None = None

    @classmethod
    def of(cls, model: Tunable, target: ArrayLike | Goal, weights: ArrayLike | None = None) -> "Objective":
        require_model(model)
        feedback, model = Feedback(model), (target := as_target(target).sampled(model)).aimed(model)
        targets = targets_for(target, model.frequencies, model.outputs, model.inputs)
        if targets[0].absolute and model.gain_is_relative:
            warn("the feed is an ideal source of arbitrary strength, so a rate means nothing; give sources")
        if feedback.amplifier is not None:
            noise = ". A rate leaves out an amplifier's noise" if target.counts_noise else ""
            warn(f"{feedback.amplifier}, so the loop gain is checked{noise}")
        points = len(targets)
        shares = np.ones(points) if weights is None else finite_array(weights, "weights", float)
        if shares.shape != (points,):
            raise InputError(f"weights: expected one for each of the {points} frequencies, not {shares.size}")
        if shares.min() < 0 or not shares.any():
            raise InputError("weights must not be negative, nor all zero")
        cases = tuple(Case(i, share) for i, share in enumerate((shares / shares.sum()).tolist()) if share)
        return cls(model, targets, model.banks, cases, feedback)

    def but(self, **changes: object) -> "Objective":
        return replace(self, **changes)  # type: ignore[arg-type]

    def under(self, constraints: Sequence[Constraint]) -> "Objective":
        """What tuning lowers: a plain objective, with `constraints` and with the target's own."""
        every = (*constraints, *self.target.constraints(self.model))
        model, rows = self.model, [*self.rows] * (1 + len(every))
        if count := sum(len(one.directions) for one in every):
            model = self.target.aimed(model, [one.directions for one in every])
            own = last = self.model.outputs
            rows[0], each = slice(own), (model.outputs - own) // count
            for k, one in enumerate(every, 1):
                first, last = last, last + each * len(one.directions)
                rows[k] = slice(last) if first == own else np.r_[:own, first:last]
        return self.but(model=model, constraints=every, rows=tuple(rows))

    def changed(self, change: Callable[[Constraint], Constraint]) -> "Objective":
        """With each constraint after a `change`. If that changes none, it is this very objective."""
        constraints = tuple(map(change, self.constraints))
        return self if constraints == self.constraints else self.but(constraints=constraints)

    def lead_in(self) -> "Objective":
        """A like objective with fewer traps, to tune for first; or this one."""
        eased, targets = self.changed(lambda one: one.lead_in()), [one.lead_in() for one in self.targets]
        return eased if targets[0] is self.target else eased.but(targets=tuple(targets))

    def widened(self, settings: Floats, first: bool = False) -> "Objective":
        """With each constraint `widened` for `settings`, which may be the `first` of a search."""
        tuned = [float(self.model.frequencies[case.point]) for case in self.cases if first]
        return self.changed(lambda one: one.widened(self.banks, settings, tuned))

    def watched(self, ends: Complex, y: Complex) -> Iterator[tuple[Constraint, Complex, slice | Indices]]:
        """Each constraint on the target's solves, with its Z and its rows of Y. `ends` starts with S among
        the inputs, if any constraint needs that. Both may be batches."""
        for one, rows in zip(self.constraints, self.rows[1:], strict=True):
            if one.frequencies is None:
                yield one, ends.diagonal(0, -2, -1) if one.at_inputs else y[..., rows, :], rows

    @cached_property
    def apart(self) -> list[tuple[Constraint, float]]:
        """Each constraint that needs solves of its own, once for each frequency."""
        return [(one, hz) for one in self.constraints for hz in one.frequencies or ()]

    def loop_gains(self, settings: Floats, gain_db: float) -> dict[float, float]:
        """As `Feedback.gains`. Parts that seemed passive are tested too if the `gain_db` of H belies that."""
        true_size = not (
            self.target.reading.is_gain or self.model.gain_is_relative or self.model.provenance.learned
        )
        if belied := true_size and gain_db > PASSIVE_DB and self.feedback.amplifier is None:
            warn(
                f"the outputs receive {gain_db:.1f} dB more than the inputs give, which passive parts cannot "
                "do; if that comes from errors in the data, repair it with passive = true or repair_network"
            )
        return self.feedback.gains(self.banks, settings, belied)

    def limits(self, constraint: Constraint, settings: Floats) -> list[Limit]:
        """How `settings` stand against the limits of a `constraint`, at the frequencies that count."""
        return constraint.limits(settings, {c.point: self.targets[c.point].excitations for c in self.cases})

    def on(self, model: Solvable) -> "Objective":
        """With another `model` of the same cells. The loop gain stays that of the first."""
        return replace(self, model=model)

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
        return 2 * rows * columns + self.model.inputs * len(self.constraints)

    @property
    def is_wide(self) -> bool:
        return max(bank.elements for bank in self.banks) >= FEW_SOLVES_FROM

    @cached_property
    def keeps_solutions(self) -> bool:
        if len(self.cases) == 1:
            return True
        one = 16 * max(self.model.widest**2, sum(4 * bank.elements**2 for bank in self.banks))
        return one * len(self.cases) <= FACTOR_BYTES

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


class Watched:
    """A matrix Z from one solve, which follows the cells as dZ = Σ responseᵀ·dS·incident."""

    def __init__(
        self, banks: Banks, settings: Floats, case: Case, frequency: float, waves: Callable[..., Waves]
    ) -> None:
        self.banks, self.settings, self.case, self.frequency = banks, settings, case, frequency
        self.waves = waves

    def factors(self, waves: Waves) -> Iterator[tuple[Bank, Complex, Complex]]:
        """For each layer, the slope for each setting of each cell as leftᵀ·right, shaped (..., rank, n)."""
        layers = zip(self.banks.by_cell(self.settings), waves, strict=True)
        for layer, ((bank, values), (response, incident)) in enumerate(layers):
            if self.case.drift is not None:
                drift = self.case.drift[layer][:, :, None]
                response, incident = response * drift, incident * drift
            u, v = bank.cell.factored(values, self.frequency)
            parts, rank = v.shape[1:3]
            if u is None:
                left = response if parts == 1 else np.repeat(response, parts, axis=0)
            else:
                left = u.reshape(bank.count, parts * rank, -1) @ response
            right = v.reshape(bank.count, parts * rank, -1) @ incident
            yield bank, left.reshape(values.size, rank, -1), right.reshape(values.size, rank, -1)

    def gradients(self, pulls: Sequence[Complex]) -> Floats:
        """Re Σ G·∂Z/∂setting for each G in `pulls`, shaped (pulls, settings)."""
        layers = []
        for bank, left, right in self.factors(self.waves()):
            pulled = (times(left.reshape(-1, left.shape[2]), pull).reshape(right.shape) for pull in pulls)
            layers.append([bank.gathered((rows * right).real.sum((1, 2))) for rows in pulled])
        return np.concatenate(layers, axis=1)

    def cell_pulls(self, pull: Complex) -> list[Complex]:
        """W for each layer, shaped (cells, ports, ports), with Re Σ G·dZ = Re Σ W·dS for the `pull` G."""
        layers = (np.einsum("kai,kbi->kab", response @ pull, incident) for response, incident in self.waves())
        return [self.case.drifted(w, layer) for layer, w in enumerate(layers)]


class Check(Watched):
    """One constraint in one solve. Where `z` is flat, it is the diagonal of Z, with an excess for each."""

    def __init__(self, constraint: Constraint, z: Complex, *where: Any) -> None:
        super().__init__(*where)
        self.constraint, self.z, self.excess = constraint, z, constraint.excess(z)

    def pull(self) -> Complex:
        """G of the weighted penalty."""
        pull = self.constraint.pull(self.z, 2 * self.case.weight * self.excess)
        return np.diag(pull) if pull.ndim == 1 else pull

    def gradient(self) -> Floats:
        if self.z.ndim == 1:
            return 2 * self.case.weight * self.slopes() @ self.excess
        return self.gradients([self.pull()])[0]

    def slopes(self) -> Floats:
        """∂excess/∂setting, shaped (settings, excesses), for a flat `z`."""
        if not self.excess.any():
            return np.zeros((self.banks.size, self.excess.size))
        slopes = np.concatenate([bank.gathered((a * b).sum(1)) for bank, a, b in self.factors(self.waves())])
        return (slopes * self.constraint.pull(self.z, np.ones(len(self.z)))).real


class Solved(Watched):
    """One case at one set of settings. Its Z is the target's Y."""

    def __init__(self, objective: Objective, settings: Floats, case: Case) -> None:
        self.solution = solution = objective.model.solve(objective.cells(settings, case), case.point)
        self.target = target = objective.targets[case.point]
        # These must not refer to `self`, or a circle would keep the solution's memory for long.
        response = cache(solution.response) if objective.constraints else solution.response

        def waves(rows: slice | Indices = objective.rows[0]) -> Waves:
            for seen, incident in zip(response(), solution.incident(), strict=True):
                yield (
                    (seen if target.filter is None else seen @ target.filter.T)[..., rows],
                    incident if target.excitations is None else incident @ target.excitations,
                )

        def echoes() -> Waves:
            return zip(solution.echo(), solution.incident(), strict=True)

        where = objective.banks, settings, case, objective.model.frequencies[case.point]
        super().__init__(*where, waves)
        self._whole = target.observed(solution.transfer)
        self.y = self._whole[objective.rows[0]]
        self.share = case.weight / target.incident_power(self.y)
        """What ‖Y‖² counts for in the mean received power."""
        self.fit = target.fit(self.y)
        self.checks = [
            Check(one, z, *where, echoes if one.at_inputs else partial(waves, rows))
            for one, z, rows in objective.watched(solution.reflection, self._whole)
        ]
        # The constraints that are solved apart travel with the first case.
        for one, hz in objective.apart if case is objective.cases[0] else ():
            z, own = one.solved(objective.banks.matrices(settings, hz), hz)
            self.checks.append(Check(one, z, objective.banks, settings, Case(0, 1.0), hz, partial(iter, own)))

    def slope_sizes(self) -> Floats:
        """‖∂Y/∂setting‖² over ‖Y‖², for all rows of Y. Tied cells count as if they added in power."""
        sizes = []
        for bank, left, right in self.factors(self.waves(slice(None))):
            products = (left @ left.conj().swapaxes(1, 2)) * (right @ right.conj().swapaxes(1, 2))
            sizes.append(bank.gathered(products.real.sum((1, 2))))
        return np.concatenate(sizes) / max(np.vdot(self._whole, self._whole).real, np.finfo(float).tiny)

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
        for check in self.checks:
            root = np.sqrt(check.case.weight)
            residual = np.append(residual, root * check.excess)
            rows = np.hstack([rows, root * check.slopes()])
        return residual, rows


class Point:
    """The objective at one set of settings. Derivatives are worked out only if they are asked for."""

    def __init__(self, objective: Objective, settings: Floats, gradient: bool) -> None:
        self.objective, self.settings = objective, settings
        self._kept: list[Solved] = []
        self._gradient: Floats | None = None
        mean = received = total = 0.0
        self.penalty = 0.0 if objective.toll is None else objective.toll.costs(settings, slice(None)).sum()
        self.missed: set[str] = set()
        """The `flag` of each firm constraint that does not hold, judged without the cells' errors."""
        sums = np.zeros((3, objective.banks.size))
        for case in objective.cases:
            solved = Solved(objective, settings, case)
            mean += case.weight * solved.fit.term
            received += solved.share * np.vdot(solved.y, solved.y).real
            transfer = solved.solution.transfer[objective.rows[0]]
            total += case.weight * np.vdot(transfer, transfer).real
            for check in solved.checks:
                self.penalty += check.case.weight * float(check.excess @ check.excess)
                if check.case.drift is None and not check.constraint.holds(check.z):
                    self.missed.add(check.constraint.flag)
            if gradient:
                sums += self._case_gradients(solved)
            elif objective.keeps_solutions:
                self._kept.append(solved)
        tiny = np.finfo(float).tiny
        self.power = max(float(received), tiny)
        self.y = solved.y
        """Of the last case."""
        self.dark = not received
        self.gain_db = float(
            10 * np.log10(max(total / objective.model.inputs / objective.target.samples, tiny))
        )
        reading, (cost, self._slope) = objective.target.reading, objective.target.cost(mean)
        self.mean, self.score = mean, float(reading.score(mean))
        self.error = float(reading.error(self.score))
        self.value = float(cost - objective.reward * np.log(self.power) + self.penalty)
        if gradient:
            self._gradient = self._combined(sums)

    @property
    def holds(self) -> bool:
        return not self.missed

    def meets(self, goal: float) -> bool:
        return self.error <= goal and self.holds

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
        pulls = [solved.case.weight * solved.fit.pull]
        if self.objective.reward:
            pulls.append(2 * solved.share * solved.y.conj())
        rows = np.zeros((3, self.objective.banks.size))
        rows[: len(pulls)] = solved.gradients(pulls)
        rows[2] = sum(check.gradient() for check in solved.checks if check.excess.any())
        return rows

    def cell_pulls(self) -> Iterator[tuple[float, list[Complex]]]:
        """The parts of d(value) = Re Σ W·dS, each as a frequency and a W for each layer."""
        for solved in self.solved():
            pull = self._slope * solved.case.weight * solved.fit.pull
            pull = pull - 2 * self.objective.reward * solved.share / self.power * solved.y.conj()
            yield solved.frequency, solved.cell_pulls(pull)
            yield from (
                (one.frequency, one.cell_pulls(one.pull())) for one in solved.checks if one.excess.any()
            )

    def _combined(self, sums: Floats) -> Floats:
        slope = self._slope * sums[0] - self.objective.reward * sums[1] / self.power + sums[2]
        return slope if self.objective.toll is None else slope + self.objective.toll.slopes(self.settings)

    def error_gradient(self) -> Floats:
        """∂error/∂settings, without a reward. The error rises and falls with the cost."""
        return self.gradient() / abs(self._slope) * self.objective.target.reading.error_rate(self.mean)
