"""Searches that stay on the states, and need no continuous design first."""

from collections.abc import Sequence
from itertools import chain

import numpy as np

from rfsim.arrays import Floats
from rfsim.tuning.discrete import mean_field
from rfsim.tuning.discrete.aims import Aim
from rfsim.tuning.discrete.linear_search import LinearSearch
from rfsim.tuning.discrete.local_search import Top, climbed, local_search
from rfsim.tuning.discrete.relaxation import Relaxation
from rfsim.tuning.objective import Point
from rfsim.tuning.trace import Trace

# One layer's guesses differ in their common phase, which matters to a cell of few states.
GUESSES = 3
# Without coupling, one beam's best states are the rounded phase conjugate at some common phase.
COMMON_PHASES = 64
# Past this many coupled cells, many changes for each solve are quicker than an exact update for each change.
EXACT_UP_TO = 1024
# Past this many settings, climbs take their time from the other guesses and from the local search.
BRIEF_PAST = 200
# A climb knows its height to a few digits, so only this many of the highest get a whole solve.
CONFIRMED = 2


def suits(relaxation: Relaxation) -> bool:
    """Whether every cell has one setting, of few states."""
    few = all(levels is not None and len(levels) <= mean_field.MOST_STATES for levels in relaxation.levels)
    return few and mean_field.suits(relaxation.banks)


def best_states(
    start: Point,
    relaxation: Relaxation,
    cap: int,
    rng: np.random.Generator,
    trace: Trace,
    warm: bool,
    feet: Sequence[Floats] = (),
    ring: Sequence[Floats] = (),
) -> Point:
    """For a target without a tolerance: the best of a few guesses, improved by changes of state.

    Each of `feet` gives one more guess, by a climb from it. So does every second one round the `ring`, and
    then those beside the best two. On many cells, the rest of the search is then cut short.
    """
    objective, one_layer = start.objective, len(relaxation.banks) == 1
    origins: list[Floats] = [relaxation.banks.random(rng) if warm else start.settings]
    brief = bool(feet or ring) and relaxation.banks.size > BRIEF_PAST
    if not brief and (one_layer or not objective.is_wide):
        origins += [relaxation.banks.random(rng) for _ in range(GUESSES - 1)]
    trace.enter("first guess")
    trace.expect(
        0.55, len(origins) * mean_field.schedule_for(objective).steps + len(feet) + len(ring) * 3 / 4
    )
    first, aim = objective.lead_in(), Aim(objective)
    guesses = [mean_field.guessed(first, relaxation, x, cap, trace) for x in origins]
    point = objective.at(relaxation.snapped(start.settings))
    point = aim.best([point, *filter(None, map(objective.attempt, guesses))])

    def climb(foot: Floats) -> Top:
        trace.tick(point)
        return climbed(objective, foot, relaxation, aim)

    tops = {place: climb(ring[place]) for place in range(0, len(ring), 2)}
    best = sorted(tops, key=lambda place: tops[place].rank)[:2]
    beside = sorted({(place + side) % len(ring) for place in best for side in (-1, 1)})
    more = map(climb, [*feet, *(ring[place] for place in beside)])
    highest = sorted(chain(tops.values(), more), key=lambda top: top.rank)[:CONFIRMED]
    point = aim.best([point, *filter(None, (objective.attempt(top.settings) for top in highest))])
    if one_layer and not objective.model.coupled:
        turns = map(objective.attempt, mean_field.turned(point, relaxation, min(cap, COMMON_PHASES)))
        point = aim.best(chain([point], filter(None, turns)))
    trace.record(point)
    trace.enter("local search")
    return searched(point, relaxation, trace, aim, brief)


def searched(point: Point, relaxation: Relaxation, trace: Trace, aim: Aim, brief: bool = False) -> Point:
    """The best states found near `point`, by whichever search suits the model's size."""
    objective, banks = point.objective, relaxation.banks
    if objective.is_wide and (len(banks) > 1 or banks[0].count > EXACT_UP_TO):
        trace.expect(0.5, 20)
        found = objective.at(LinearSearch(point, relaxation, trace).improved(aim).settings)
        return aim.best([point, found])
    trace.expect(0.8, 2 * len(banks))
    return local_search(point, relaxation, trace, aim, brief)
