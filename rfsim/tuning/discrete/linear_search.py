"""Change many cells between two solves, on faces so wide that the coupling among their cells cannot be held.

One solve gives the waves at every cell. With the mismatch of the cell's own elements, they predict the effect
of each change of state to about a tenth. Changes are added up on that linear model, and the next solve shows
what they really did.
"""

from collections.abc import Sequence

import numpy as np

from rfsim.arrays import Complex, Floats, Indices
from rfsim.solvers.krylov import roughly
from rfsim.tuning.discrete.aims import Aim, Tally
from rfsim.tuning.discrete.local_search import windows_of
from rfsim.tuning.discrete.low_rank import LocalWindow, apart_windows
from rfsim.tuning.discrete.moves import Moves
from rfsim.tuning.discrete.relaxation import Relaxation
from rfsim.tuning.objective import Objective, Point
from rfsim.tuning.trace import Trace

# A round changes at most this share of the settings, in at most this many batches.
SHARE, BATCHES = 1 / 30, 60
# Between scorings of all the moves, only this many of the best are scored again.
POOL, POOL_BATCHES = 4096, 10
# After each round that succeeds, the reward for gain is multiplied by this.
COOLING = 0.6
MOST_ROUNDS, MOST_FAILURES = 40, 4
# If so few changes do harm together, their cells are left alone from then on.
FEW = 4


class LinearSearch:
    """Rounds of changes of state from `point`, which stays the best that a solve has confirmed.

    The solves are rough, so the caller solves the end afresh.
    """

    @roughly()
    def __init__(self, point: Point, relaxation: Relaxation, trace: Trace) -> None:
        self.point, self._relaxation, self._trace = point.objective.at(point.settings), relaxation, trace
        self._runs = list(windows_of(point.objective, relaxation, np.inf))
        self._solved = list(self.point.solved())
        self._mismatches = _mismatches(self.point, [one.solution.incident() for one in self._solved])
        self._barred = np.zeros(len(point.settings), bool)
        self._limit = self._most = max(FEW, int(SHARE * len(point.settings)))

    def to_goal(self, goal: float, reward: float) -> Point:
        """Lower error − reward·ln(power) while the reward falls, until the error meets `goal`."""
        failures = 0
        for _ in range(MOST_ROUNDS):
            if self.point.meets(goal) or failures == MOST_FAILURES:
                break
            error, gained = self.point.error, self._round(Aim(self.point.objective, reward=reward))
            if gained is not False:
                reward *= COOLING
            # Once the reward is far below the error, it no longer holds the error up.
            stuck = reward < error and self.point.error > 0.9 * error
            failures = failures + 1 if stuck else 0
        return self.point

    def improved(self, aim: Aim, rounds: int = MOST_ROUNDS) -> Point:
        """Follow `aim` until the linear model finds nothing better, and return the best point by its rank."""
        best, failures = self.point, 0
        for _ in range(rounds):
            if (gained := self._round(aim)) is None or (failures := failures + (not gained)) > MOST_FAILURES:
                break
            best = min(best, self.point, key=aim.rank)
        return best

    @roughly()
    def _round(self, aim: Aim) -> bool | None:
        """Whether a solve confirmed the changes, or None if there were none to try."""
        places, values, lines, present, changes = self._moves()
        pool = np.flatnonzero(~self._barred[places])
        chosen = _chosen(self.point.objective, aim, present, changes, lines, pool, self._most)
        if not chosen.size:
            return None
        settings = self.point.settings.copy()
        settings[places[chosen]] = values[chosen]
        trial = self.point.objective.attempt(settings)
        if trial is None or aim.merit(trial) >= aim.merit(self.point):
            self._barred[places[chosen]] = len(chosen) <= FEW
            self._most = max(FEW, len(chosen) // 3)
            self._trace.tick(self.point)
            return False
        self.point, self._solved = trial, list(trial.solved())
        self._most = min(self._limit, 2 * self._most)
        self._trace.record(trial)
        return True

    def _moves(self) -> tuple[Indices, Floats, Indices, list[Complex], list[Complex]]:
        """Each move's setting, new value and line; and for each case, H and each move's change of it."""
        objective, settings = self.point.objective, self.point.settings
        found, changes = [], []
        for layers in self._runs:
            moves = Moves(self._relaxation, settings, layers, leaps=True)
            wanted, first = moves.wanted(), objective.banks.spans[layers[0]].start
            found.append((first + moves.settings, moves.values(wanted), first + moves.lines))
            counts, present, by_case = [objective.banks[q].lines for q in layers], [], []
            for one, mismatches in zip(self._solved, self._mismatches, strict=True):
                window = LocalWindow(objective, settings, one.case, layers, moves.members, one.solution)
                window.mismatch = np.repeat(mismatches[layers.start : layers.stop], counts, axis=0)
                matrices = moves.matrices(wanted, window.frequency)
                by_case.append(window.changes(moves.lines, matrices))
                present.append(window.h)
            for apart in apart_windows(objective, settings, layers, moves.members):
                by_case.append(apart.changes(moves.lines, moves.matrices(wanted, apart.frequency)))
                present.append(apart.h)
            changes.append(by_case)
        places, values, lines = map(np.concatenate, zip(*found, strict=True))
        return places, values, lines, present, [np.concatenate(each) for each in zip(*changes, strict=True)]


def _mismatches(point: Point, incident: Sequence[Sequence[Complex]]) -> list[list[Complex]]:
    """For each case and layer: the mean reflection that each port of a cell sees from its own element.

    A second solve turns each port's phase a little, at random. Of the change in the wave that arrives at a
    port, only its own element's part follows that port's turn. The rest averages out over the layer.
    """
    objective, rng = point.objective, np.random.default_rng(0)
    turns = [np.exp(rng.choice([-0.05j, 0.05j], bank.ports.shape)) for bank in objective.banks]
    turned, found = objective.built(turns).at(point.settings), []
    for case, before, solved in zip(objective.cases, incident, turned.solved(), strict=True):
        cells = (objective.cells(point.settings, one) for one in (case, solved.case))
        layers = []
        for s, turned_s, a, turned_a in zip(*cells, before, solved.solution.incident(), strict=True):
            cause = ((turned_s - s) @ a).conj() / ((abs(a) ** 2).sum(axis=(1, 2), keepdims=True) + 1e-300)
            leaving = (cause * (turned_s @ turned_a - s @ a)).sum(axis=(0, 2))
            layers.append((cause * (turned_a - a)).sum(axis=(0, 2)) / np.where(leaving == 0, np.inf, leaving))
        found.append(layers)
    return found


def _chosen(
    objective: Objective,
    aim: Aim,
    present: list[Complex],
    changes: list[Complex],
    lines: Indices,
    allowed: Indices,
    most: int,
) -> Indices:
    """At most `most` of the `allowed` moves, one to a line, that help if their changes add.

    A batch ranks the moves, and takes as many of the best as do most good together.
    """

    def merits(steps: list[Complex]) -> Floats:
        outcomes = [np.concatenate([h[None], h + step]) for h, step in zip(present, steps, strict=True)]
        tally = Tally(objective, outcomes, bool(aim.reward))
        return np.asarray(aim.merit(tally.singles()) - aim.merit(tally.now()))

    chosen, free = list[int](), np.ones(lines.max(initial=0) + 1, bool)
    for batch in range(BATCHES):
        if batch % POOL_BATCHES == 0:
            pool = allowed
        pool = pool[free[lines[pool]]]
        singles = merits([each[pool] for each in changes])
        pool = pool[np.argsort(singles, kind="stable")]
        helpful, pool = pool[: np.count_nonzero(singles < 0)], pool[:POOL]
        helpful = helpful[np.sort(np.unique(lines[helpful], return_index=True)[1])][: most - len(chosen)]
        if not helpful.size:
            break
        taken = helpful[: 1 + merits([each[helpful].cumsum(axis=0) for each in changes]).argmin()]
        present = [h + each[taken].sum(axis=0) for h, each in zip(present, changes, strict=True)]
        chosen += taken.tolist()
        free[lines[taken]] = False
    return np.array(chosen, int)
