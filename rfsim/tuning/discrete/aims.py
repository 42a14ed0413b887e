"""What the search over states is after, and how it judges a batch of moves."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from rfsim.arrays import Complex, Floats, Indices
from rfsim.tuning.objective import Objective, Point


class Sums(NamedTuple):
    """What a search is judged by, as numbers or as arrays over its moves."""

    mean: Any
    power: Any = 1.0
    penalty: Any = 0.0


class Aim:
    """The least value. A search ends early once that is `enough`."""

    needs_power = False

    def __init__(self, objective: Objective, enough: float = -np.inf) -> None:
        self._target, self.enough = objective.target, enough

    def merit(self, sums: Sums) -> Any:
        """What the search follows."""
        return self._target.cost(sums.mean)[0] + sums.penalty

    def rank(self, sums: Sums, holds_floor: bool) -> tuple[bool, float]:
        """What it keeps the least of."""
        return not holds_floor, self.merit(sums)

    def of(self, point: Point) -> tuple[bool, float]:
        return self.rank(Sums(point.mean, point.power, point.penalty), point.holds_floor)

    def merit_of(self, point: Point) -> float:
        return float(self.merit(Sums(point.mean, point.power, point.penalty)))


class Rewarded(Aim):
    """The least error − reward·ln(power)."""

    needs_power, enough = True, -np.inf

    def __init__(self, reward: float) -> None:
        self._reward = reward

    def merit(self, sums: Sums) -> Any:
        return sums.mean + sums.penalty - self._reward * np.log(np.maximum(sums.power, 1e-300))


class MostGain(Aim):
    """The most power within `tolerance`. The search may cross it, at `price` nepers for an error of 1."""

    needs_power, enough = True, -np.inf

    def __init__(self, tolerance: float, price: float) -> None:
        self._tolerance, self._price = tolerance, price

    def merit(self, sums: Sums) -> Any:
        error = np.maximum(sums.mean, self._tolerance) + sums.penalty
        return self._price * error - np.log(np.maximum(sums.power, 1e-300))

    def rank(self, sums: Sums, holds_floor: bool) -> tuple[bool, float]:
        return super().rank(sums, holds_floor and sums.mean <= self._tolerance)


class _Sum:
    """A weighted sum over the cases, now and after each move, from its terms or the rows that they square."""

    def __init__(self, objective: Objective, parts: list[np.ndarray]) -> None:
        weights = np.array([case.weight for case in objective.cases])
        if parts[0].ndim > 1:
            rows = np.hstack([np.sqrt(w) * own for w, own in zip(weights, parts, strict=True)]).view(float)
            totals, self._changes = np.einsum("ij,ij->i", rows, rows), rows[1:] - rows[0]
        else:
            totals, self._changes = weights @ parts, np.zeros((len(parts[0]) - 1, 0))
        self.now, self.singles = totals[0], totals[1:]

    def pairs(self, pool: Indices) -> Floats:
        """After any two moves of `pool`, if their changes add."""
        pairs = (2 * self._changes[pool]) @ self._changes[pool].T
        pairs += self.singles[pool] - self.now
        pairs += self.singles[pool, None]
        return pairs


class Tally:
    """The `Sums` of a batch of outcomes for each case, of which the first is the present one."""

    def __init__(self, objective: Objective, outcomes: list[Complex], needs_power: bool) -> None:
        parts: dict[str, list[np.ndarray]] = defaultdict(list)
        self.holds_floor = True
        for case, batch in zip(objective.cases, outcomes, strict=True):
            target = objective.targets[case.point]
            ys = target.observed(batch[:, -objective.model.outputs :])
            parts["mean"].append(target.terms(ys) if (rows := target.squares(ys)) is None else rows)
            if needs_power:
                parts["power"].append(ys.reshape(len(ys), -1) / np.sqrt(target.incident_power(ys)))
            if (floor := objective.floor) is not None:
                reflections = batch.diagonal(axis1=1, axis2=2)
                parts["penalty"].append(np.ascontiguousarray(floor.excess(reflections)))
                self.holds_floor &= floor.holds(reflections[0])
        self._sums = {name: _Sum(objective, own) for name, own in parts.items()}

    def now(self) -> Sums:
        return Sums(**{name: one.now for name, one in self._sums.items()})

    def singles(self) -> Sums:
        return Sums(**{name: one.singles for name, one in self._sums.items()})

    def pairs(self, pool: Indices) -> Sums:
        return Sums(**{name: one.pairs(pool) for name, one in self._sums.items()})
