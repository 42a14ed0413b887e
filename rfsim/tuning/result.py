"""What tuning gives back."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import DTypeLike

from rfsim.arrays import Floats
from rfsim.ceilings.proof import Ceiling
from rfsim.files.html import table
from rfsim.targets.base import Metric
from rfsim.targets.matrix import Target
from rfsim.tuning.discrete.single_changes import Finding
from rfsim.tuning.objective import Point
from rfsim.tuning.options import TuningOptions


@dataclass(frozen=True, eq=False)
class Result:
    """The outcome of one start. `optimize` returns the best, with all of them in `starts`.

    `settings` is a flat array. Whatever takes settings, such as `evaluate`, also takes the result itself.
    `score` is the target's own figure, and `gain_db` the mean power that reaches the outputs. Look at
    `converged` before you build from it.

        result = rfsim.optimize(stack, rfsim.dft((2, 2)))
        h = stack.transfer(result)
    """

    settings: Floats = field(repr=False)
    error: float
    """The error of exactly these settings, solved afresh."""
    gain_db: float
    converged: bool
    """For a fit: whether the error meets the tolerance. For any other target: whether this is an optimum,
    in that every change of one setting was tried and none does better."""
    history: Floats = field(repr=False)
    """The error at the start and after each step."""
    stages: tuple[str, ...]
    """The methods and searches that ran, in order."""
    start: int
    """Which of the random starts it is, from 0."""
    expected_error: float | None = None
    """With `phase_noise_deg`: the mean error over draws that were not tuned for."""
    tradeoff: Floats = field(default_factory=lambda: np.empty((0, 2)), repr=False)
    """With `maximize_gain`: rows of (error, gain_db) that continuous cells reached, by rising error."""
    starts: tuple["Result", ...] = field(default=(), repr=False)
    reading: Metric = field(default=Target.reading, repr=False)
    scores: Floats = field(default_factory=lambda: np.full(1, np.nan), repr=False)
    """`history` in the target's own unit."""
    expected: tuple[float, float] | None = field(default=None, repr=False)
    """`expected_error` in the target's own unit, and its standard error."""
    holds_floor: bool = field(default=True, repr=False)
    """Whether every input meets `return_loss_db`, as `converged` also requires."""
    options: TuningOptions = field(default_factory=TuningOptions, repr=False)
    start_count: int = field(default=1, repr=False)
    """How many starts were asked for."""
    unchecked: bool = field(default=False, repr=False)
    """True if the search settled, but a layer is too large to try every change. `converged` is then False."""
    holds_limits: bool = field(default=True, repr=False)
    """Whether a beam keeps its nulls and its limit on the sidelobes, as `converged` also requires."""
    ceiling: Ceiling | None = field(default=None, repr=False)
    """A score that no setting can pass, if one was worked out."""
    loop_gain: float | None = None
    """The largest loop gain at any frequency of the data, or None if every part is passive. From 1, the
    settings may oscillate."""
    holds_margin: bool = field(default=True, repr=False)
    """Whether `loop_gain` keeps `stability_margin_db`, as `converged` also requires."""

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Floats:
        """The settings. This is how a result passes every check of a user's array."""
        return np.array(self.settings, dtype)

    @property
    def score(self) -> float:
        """The figure in the target's own unit: a fit's error, received power in dB, a rate or a loss."""
        return float(self.scores[-1])

    @property
    def rate(self) -> float | None:
        """The rate in bit/s/Hz, for a target that is a rate."""
        return self.score if self.reading.key == "rate" else None

    @property
    def settled(self) -> bool:
        """Whether it is `converged` or `unchecked`, so that more iterations would not help."""
        return self.converged or self.unchecked

    @property
    def is_best_possible(self) -> bool:
        """Whether it keeps every limit and meets its `ceiling`. Under phase noise that was not the aim."""
        met = self.ceiling is not None and self.ceiling.is_met_by(self.score)
        return met and self.settled and self.expected is None

    @property
    def optimum_in_words(self) -> str:
        """What is known of a result whose target has no tolerance."""
        if self.is_best_possible:
            return "the best possible"
        if self.unchecked:
            return "the search has settled, but the layers are too large to try every change"
        if not self.converged:
            return "NOT yet a local optimum"
        return "a local optimum" if self.expected is None else "a local optimum of the mean under phase noise"

    def _repr_html_(self) -> str:
        rows = [(self.reading.name, self.reading.text(self.score)), ("Gain", f"{self.gain_db:.2f} dB")]
        if self.ceiling is not None:
            rows.insert(1, ("Ceiling", str(self.ceiling)))
        if self.expected is not None:
            rows.append(
                ("Under phase noise", f"{self.reading.text(self.expected[0])} ± {self.expected[1]:.1g}")
            )
        if self.loop_gain is not None:
            rows.append(("Loop gain", f"{self.loop_gain:.3f}"))
        converged = "yes" if self.converged else "NO"
        if not self.holds_margin:
            converged = "NO: the loop gain is too high"
        elif not self.holds_floor:
            converged = "NO: the return loss is too low"
        if self.unchecked:
            converged = self.optimum_in_words
        rows += [
            ("Converged", converged),
            ("Steps", f"{self.iterations} ({', '.join(self.stages)})"),
            ("Start", f"{self.start + 1} of {self.start_count}"),
        ]
        return table((), rows)

    @property
    def iterations(self) -> int:
        """The number of iterations that this start took, over all its stages."""
        return len(self.history) - 1


def result_at(
    point: Point,
    options: TuningOptions,
    earlier: Sequence[float],
    stages: Sequence[str],
    *,
    finding: Finding = Finding.UNFINISHED,
    start: int = 0,
    start_count: int = 1,
    expected: tuple[float, float] | None = None,
) -> Result:
    """The result that ends at `point`. Every `Result` is built here, so that all are judged alike.

    earlier: the scores on the way to `point`.
    finding: whether the search ended at an optimum. It counts only for a target without a tolerance.
    expected: the mean score under phase noise, and its standard error.
    """
    objective, missed = point.objective, set(point.missed)
    for constraint in objective.constraints:
        if not all(limit.holds for limit in objective.limits(constraint, point.settings)):
            missed.add(constraint.flag)
    loop_gain = max(objective.loop_gains(point.settings, point.gain_db).values(), default=None)
    if loop_gain is not None and loop_gain > options.loop_limit:
        missed.add("holds_margin")
    target = objective.target
    reading, goal = target.reading, target.goal(options.tolerance)
    scores = np.array([*earlier, point.score], float)
    expected_error = None if expected is None else float(reading.error(expected[0]))
    bounded = expected_error if options.maximize_gain and expected_error is not None else point.error
    reached = bounded <= goal if np.isfinite(goal) else finding is Finding.OPTIMUM
    return Result(
        point.settings,
        point.error,
        point.gain_db,
        bool(reached and not missed),
        reading.error(scores),
        tuple(stages),
        start,
        expected_error,
        reading=reading,
        scores=scores,
        expected=expected,
        holds_floor="holds_floor" not in missed,
        options=options,
        start_count=start_count,
        unchecked=finding is Finding.UNCHECKED and not missed,
        holds_limits="holds_limits" not in missed,
        loop_gain=loop_gain,
        holds_margin="holds_margin" not in missed,
    )


class Interrupted(KeyboardInterrupt):
    """Raised by Ctrl-C during `optimize` or `trim`. Its `result` is the best so far.

    That result has been solved afresh, and discrete cells are on their states, so it can be saved:

        try:
            result = rfsim.optimize(stack, target, starts=100)
        except rfsim.Interrupted as stop:
            result = stop.result
    """

    def __init__(self, result: Result) -> None:
        super().__init__()
        self.result = result
