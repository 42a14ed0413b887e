"""What the search over states is after, and how it judges a batch of moves."""

from collections import defaultdict
from collections.abc import Iterable
from functools import reduce
from operator import iadd
from typing import Any, NamedTuple

import numpy as np

from rfsim.arrays import Complex, Floats, Indices
from rfsim.tuning.objective import Objective, Point

# Merits that differ by less than this share of their size are equal but for rounding.
TIE = 1e-9


class Sums(NamedTuple):
    """What a search is judged by, as numbers or as arrays over its moves. A `Point` has the same members."""

    mean: Any
    power: Any
    penalty: Any
    holds: Any = True


class Aim:
    """The least cost + penalty − reward·ln(power). A search ends early once that is `enough`."""

    def __init__(self, objective: Objective, enough: float = -np.inf, reward: float = 0.0) -> None:
        self._target, self.enough, self.reward = objective.target, enough, reward

    def merit(self, sums: Sums | Point) -> Any:
        """What the search follows."""
        merit = self._target.cost(sums.mean)[0] + sums.penalty
        return merit - self.reward * np.log(np.maximum(sums.power, 1e-300)) if self.reward else merit

    def rank(self, sums: Sums | Point) -> tuple[bool, float]:
        """What it keeps the least of."""
        return not sums.holds, self.merit(sums)

    def best(self, points: Iterable[Point]) -> Point:
        """The first of the least rank. Rounding does not choose among equals, such as H and −H."""
        best = next(rest := iter(points))
        for point in rest:
            failing, merit = self.rank(point)
            if (failing, merit + TIE * abs(merit)) < self.rank(best):
                best = point
        return best


class MostGain(Aim):
    """The most power within `tolerance`. The search may cross it, at `price` nepers for an error of 1."""

    enough, reward = -np.inf, 1.0

    def __init__(self, tolerance: float, price: float) -> None:
        self._tolerance, self._price = tolerance, price

    def merit(self, sums: Sums | Point) -> Any:
        error = np.maximum(sums.mean, self._tolerance) + sums.penalty
        return self._price * error - np.log(np.maximum(sums.power, 1e-300))

    def rank(self, sums: Sums | Point) -> tuple[bool, float]:
        return not (sums.holds and sums.mean <= self._tolerance), self.merit(sums)


class _Sum:
    """A weighted sum for each of a batch of outcomes, from its terms or from the rows that they square."""

    def __init__(self, parts: list[tuple[float, np.ndarray]]) -> None:
        if parts[0][1].ndim == 1:
            weights, terms = zip(*parts, strict=True)
            self.totals, self._rows = np.array(weights) @ terms, np.zeros((len(terms[0]), 0))
        else:
            rows = [own if weight == 1 else np.sqrt(weight) * own for weight, own in parts]
            self._rows = np.ascontiguousarray(np.hstack(rows) if len(rows) > 1 else rows[0]).view(float)
            self.totals = np.einsum("ij,ij->i", self._rows, self._rows)

    def pairs(self, pool: Indices) -> Floats:
        """After any two moves of `pool`, if their changes add."""
        changes, singles = self._rows[1 + pool] - self._rows[0], self.totals[1 + pool]
        pairs = (2 * changes) @ changes.T
        pairs += singles - self.totals[0]
        pairs += singles[:, None]
        return pairs


class Tally:
    """The `Sums` of a batch of `outcomes` for each case. In a search, the first is the present one.

    After those of the cases may come those of the constraints that are solved apart.
    With `exact`, the terms are never estimates. `tolls` add to the penalties.
    """

    def __init__(
        self,
        objective: Objective,
        outcomes: list[Complex],
        needs_power: bool = False,
        exact: bool = False,
        tolls: Floats | None = None,
    ) -> None:
        terms, powers = [], []
        excesses: dict[object, list[tuple[float, np.ndarray]]] = defaultdict(list)
        self._holds = np.ones(len(outcomes[0]), bool)
        for case, batch in zip(objective.cases, outcomes, strict=False):
            target = objective.targets[case.point]
            whole = target.observed(batch[:, -objective.model.outputs :])
            ys = whole[:, objective.rows[0]]
            own = target.exact_terms(ys) if exact else target.squares(ys)
            terms.append((case.weight, target.terms(ys) if own is None else own))
            if needs_power:
                powers.append((case.weight, ys.reshape(len(ys), -1) / np.sqrt(target.incident_power(ys))))
            for one, z, _ in objective.watched(batch, whole):
                excesses[one].append((case.weight, one.excess(z)))
                if case.drift is None:
                    self._holds &= one.holds(z)
        for (one, _), z in zip(objective.apart, outcomes[len(objective.cases) :], strict=False):
            excesses[one].append((1.0, one.excess(z)))
            self._holds &= one.holds(z)
        penalties = [*excesses.values(), [] if tolls is None else [(1.0, tolls)]]
        # The mean, the power and the penalty, each as the sums that add up to it.
        self._sums = [[_Sum(parts) for parts in own if parts] for own in ([terms], [powers], penalties)]

    def of(self, which: int | slice) -> Sums:
        mean, power, penalty = (sum(one.totals[which] for one in own) for own in self._sums)
        return Sums(mean, power, penalty, self._holds[which])

    def now(self) -> Sums:
        return self.of(0)

    def singles(self) -> Sums:
        return self.of(slice(1, None))

    def pairs(self, pool: Indices) -> Sums:
        return Sums(*(reduce(iadd, [one.pairs(pool) for one in own]) if own else 0.0 for own in self._sums))
