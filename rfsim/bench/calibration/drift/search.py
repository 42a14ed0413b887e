"""Choose the course that explains the misses of a model, and none unless chance cannot account for it.

Errors of a model are alike in neighbouring entries and frequencies, so a whole measurement counts as one
number. Each term must then raise the logarithm of the likelihood by a fixed price.
"""

from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np

from rfsim.arrays import Floats, squares
from rfsim.bench.calibration.drift.course import Block, BlockFit, Course

TERMS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32)
SMOOTH_PRICE, TERM_PRICE, STEP_PRICE = 9.0, 2.5, 12.0
MOST_STEPS = 6
# A spline of so many terms may stand in for steps.
PLIANT = 4
# A single measurement that stands apart is a bad one, and not two steps.
SHORTEST = 2
MEASUREMENTS_FOR_A_TERM = 4


class Search:
    """Over `blocks` that were measured at the rising `time`s, with these `settings`."""

    def __init__(self, blocks: Sequence[Block], time: Floats, settings: Floats) -> None:
        self._blocks, self._time, self._count = blocks, time, len(time)
        self._varied = ~blocks[0].repeated
        phasors = np.exp(1j * settings[self._varied][:, :: 1 + settings.shape[1] // 256])
        self._phasors = phasors - phasors.mean(axis=0)
        self._basis = cache(lambda course: course.basis(time))
        self._fits, self._score = cache(self._fitted), cache(self._scored)

    def best(self, start: Course) -> Course:
        course = self._improved(min(start, Course(), key=self._score))
        if course.terms < PLIANT:
            return course
        # A spline can follow several steps so well that no single one of them seems worth its price.
        stepped = [Course(terms=2)]
        while richer := [*self._with_a_step(stepped[-1], {2})]:
            stepped.append(min(richer, key=self._score))
            if len(stepped) > 3 and min(stepped, key=self._score) not in stepped[-3:]:
                break
        return min(course, self._improved(min(stepped, key=self._score)), key=self._score)

    def _improved(self, course: Course) -> Course:
        while True:
            better = min(filter(self._is_allowed, self._neighbours(course)), key=self._score, default=course)
            if self._score(better) >= self._score(course):
                return course
            course = better

    def cost(self, course: Course) -> float:
        return sum(fit.cost for fit in self._fits(course))

    def _fitted(self, course: Course) -> list[BlockFit]:
        return [block.fitted(self._basis(course), np.ones(self._count, bool)) for block in self._blocks]

    def _scored(self, course: Course) -> float:
        if course == Course():
            return 0.0
        basis = self._basis(course)
        price = sum(self._likeness(basis[:, [k]]) for k in range(course.terms, course.size))
        price *= STEP_PRICE + 1.5 * np.log(self._count)
        if course.terms > 1:
            price += (SMOOTH_PRICE + TERM_PRICE * (course.terms - 1)) * self._likeness(
                basis[:, 1 : course.terms]
            )
        price *= (1 + len(self._blocks)) / 2
        return float((self.cost(course) - self.cost(Course())) * (1 - course.size / self._count) + price)

    def _likeness(self, functions: Floats) -> float:
        """A factor on the price of `functions`, which grows as the settings follow them beyond chance.

        Where neighbours in time have like settings, the model misses them alike, and that is no drift.
        """
        varied = functions[self._varied]
        along = squares(np.linalg.qr(varied - varied.mean(axis=0))[0].T @ self._phasors).sum()
        by_chance = squares(self._phasors).sum() * varied.shape[1] / len(varied) + 1e-300
        return max(1.0, along / by_chance - 1)

    def _is_allowed(self, course: Course) -> bool:
        return (
            course.size * MEASUREMENTS_FOR_A_TERM <= self._count
            and course.terms <= len(np.unique(self._time))
            and len(course.steps) <= MOST_STEPS
            and np.diff([0, *course.steps, self._count]).min() >= SHORTEST
        )

    def _neighbours(self, course: Course) -> Iterator[Course]:
        rank = TERMS.index(course.terms)
        for other in (0, rank - 1, rank + 1, rank + 3, rank + 5):
            if 0 <= other < len(TERMS):
                yield course._replace(terms=TERMS[other])
        for step in course.steps:
            yield course._replace(steps=tuple(other for other in course.steps if other != step))
            yield self._placed(course, step)
        yield from self._with_a_step(course, {course.terms, TERMS[max(0, rank - 2)]})

    def _with_a_step(self, course: Course, splines: set[int]) -> Iterator[Course]:
        for step in self._suspects(course):
            for terms in splines:
                richer = Course(terms, tuple(sorted([*course.steps, step])))
                if self._is_allowed(richer):
                    yield richer
                    yield self._placed(richer, step)

    def _suspects(self, course: Course) -> set[int]:
        """The likeliest places for one more step, with and without trust in the measurements missed most."""
        free = np.ones(self._count, bool)
        for edge in (0, *course.steps, self._count):
            free[max(0, edge - SHORTEST + 1) : edge + SHORTEST] = False
        fits, basis = self._fits(course), self._basis(course)
        wary = sum(fit.step_gains(basis, fit.trust) for fit in fits)
        trusting = sum(fit.step_gains(basis, np.full(self._count, np.median(fit.trust))) for fit in fits)
        return {int(np.argmax(gains * free)) for gains in (wary, trusting) if free.any()}

    def _placed(self, course: Course, step: int) -> Course:
        """With `step` moved to where its jump, as it is now fitted, explains the most."""
        index, edges = course.steps.index(step), [0, *course.steps, self._count]
        signs = np.where(np.arange(self._count) < step, 1.0, -1.0)
        change = sum(
            fit.costs_if_moved(course.terms + index, signs) - fit.costs for fit in self._fits(course)
        )
        first, last = edges[index] + SHORTEST, edges[index + 2] - SHORTEST
        place = first + int(np.cumsum(-signs * change)[first - 1 : last].argmin())
        return course._replace(steps=(*course.steps[:index], place, *course.steps[index + 1 :]))
