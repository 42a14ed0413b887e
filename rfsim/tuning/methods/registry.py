"""The methods by name. The default hands over to L-BFGS where that does better."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from rfsim.tuning.methods import lm
from rfsim.tuning.methods.descent import descent
from rfsim.tuning.methods.lbfgs import lbfgs
from rfsim.tuning.objective import Point
from rfsim.tuning.trace import Stop, Trace

# If L-BFGS has not passed a stalled Levenberg–Marquardt by now, it is given up.
RIVAL_STEPS = 600

Minimiser = Callable[[Point, Stop, Trace], Point]


@dataclass(frozen=True)
class Method:
    run: Minimiser
    steps: int
    """The default cap on iterations."""
    stall: float


def _named(name: str, minimiser: Minimiser) -> Minimiser:
    def run(point: Point, stop: Stop, trace: Trace) -> Point:
        trace.enter(name)
        return minimiser(point, stop, trace)

    return run


_lm, _lbfgs = _named("lm", lm.levenberg_marquardt), _named("lbfgs", lbfgs)


def _lm_with_fallback(start: Point, stop: Stop, trace: Trace) -> Point:
    """Levenberg–Marquardt; if it stalls, also L-BFGS from the same start, and a polish of the better.

    With barely enough settings for the target, long Gauss–Newton steps fall into a poorer minimum
    than L-BFGS finds. Going on from the stall stays in it, so L-BFGS starts again.
    """
    if not lm.suits(start.objective):
        return _lbfgs(start, stop, trace)
    last = len(trace.history) + stop.steps

    def remaining(stall: float | None) -> Stop:
        return replace(stop, steps=last - len(trace.history), stall=stall)

    point = _lm(start, remaining(0.1), trace)
    if point.meets(stop.goal) or len(trace.history) >= last:
        return point
    trace.ceiling = point
    rival = _lbfgs(start, replace(stop, steps=min(RIVAL_STEPS, last - len(trace.history))), trace)
    trace.ceiling = None
    if rival.value < point.value:
        point = _lbfgs(rival, remaining(stop.stall), trace)
    return _lm(point, remaining(stop.stall), trace)


METHODS = {
    "lm": Method(_lm_with_fallback, 5000, 3e-3),
    "lbfgs": Method(_lbfgs, 5000, 3e-3),
    "descent": Method(_named("descent", descent), 20_000, 1e-5),
}


def refit(point: Point, goal: float, steps: int, trace: Trace, stall: float = 0.01) -> Point:
    """A short fit from a point that is already close, worth about `steps` of Levenberg–Marquardt."""
    if lm.suits(point.objective):
        return lm.levenberg_marquardt(point, Stop(goal, steps, stall), trace)
    return lbfgs(point, Stop(goal, 5 * steps, stall), trace)
