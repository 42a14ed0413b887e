"""Which stages a start passes through. Every choice among the searches is made here."""

from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import replace
from functools import partial

import numpy as np

from rfsim.arrays import Floats
from rfsim.errors import InputError
from rfsim.solvers.krylov import roughly
from rfsim.solvers.linalg import threads_for
from rfsim.tuning.ceiling import paths_of
from rfsim.tuning.discrete import direct, mean_field
from rfsim.tuning.draws import Purpose, stream
from rfsim.tuning.job import Job
from rfsim.tuning.objective import Point
from rfsim.tuning.result import Result
from rfsim.tuning.stages import Start
from rfsim.tuning.trace import Trace

Stage = Callable[[Start], None]

SHORT_ANNEAL = 500
# A longer anneal leads every start to the same rate. So only the first start takes one: in steps a setting.
FIRST_ANNEAL, LATER_ANNEAL = 3.0, 0.8
# How often a start may go on with its constraints at more frequencies.
MOST_WIDENINGS = 8
# For power and beams, the first start holds more descents or climbs: `EFFORT` over the problem's size, up to
# `MOST_ORIGINS`, if that is at least two. The size is the cells' ports or settings, times the frequencies.
EFFORT, MOST_ORIGINS = 400, 8
# The common phases from among which one coupled layer of discrete cells climbs.
TURNS = 16


def run(job: Job, trace: Trace) -> Result:
    """Start number `trace.start`, which depends on nothing but the job and that number."""
    warm = trace.start == 0 and job.initial is not None
    if warm:
        origin = job.relaxation.smooth(np.asarray(job.initial))
    else:
        origin = job.relaxation.banks.random(stream(job.options.seed, Purpose.START, trace.start))
    with threads_for(job.objective.model.widest):
        job = job.widened(origin, first=True)
        for _ in range(MOST_WIDENINGS):
            result = _staged(job, origin, warm, trace)
            origin, warm, narrower = job.relaxation.smooth(result.settings), True, job
            # If it fails at a frequency that is watched already, more of them cannot help.
            if (
                result.holds_margin
                or not job.smooth.at(origin).holds
                or (job := job.widened(origin)) is narrower
            ):
                break
        return result


def _staged(job: Job, origin: Floats, warm: bool, trace: Trace) -> Result:
    # A random origin is soon left behind, so a solver that iterates need not finish it.
    with nullcontext() if warm else roughly():
        start = Start(job, job.smooth.at(origin), trace)
    if start.point.dark:
        raise InputError(
            "no signal reaches the outputs, so there is nothing to tune; is a channel's S21 zero?"
        )
    job.objective.target.verify(start.point.y)
    trace.record(start.point)
    for stage in route(job, trace.start, warm):
        if start.result is None:
            stage(start)
    result = min([*start.rivals, start.result or job.result(start.point.settings, trace)], key=job.rank)
    if start.path:
        result = _with_tradeoff(job, result, start.path)
    # The search for gain and the one over states both leave their origin behind.
    if warm and np.isfinite(job.goal) and (start.path or job.objective.banks.discrete):
        return min(result, job.result(origin, trace), key=job.rank)
    return result


def route(job: Job, number: int, warm: bool) -> Iterator[Stage]:
    """The stages of start `number`. A `warm` one begins at the user's own settings."""
    objective, has_tolerance = job.objective, np.isfinite(job.goal)
    guesses = objective.is_wide and mean_field.suits(objective.banks)
    firm = [constraint.firm for constraint in objective.constraints]
    is_led_in = any(constraint.lead_in() is not constraint for constraint in objective.constraints)
    # A beam's nulls need a continuous design first, and the paper's descent is left as the paper has it.
    seeks_power = bool(paths_of(job.plain) and job.steps and all(firm)) and job.options.method != "descent"
    if job.options.maximize_gain:
        yield partial(Start.most_gain, guesses=guesses, warm=warm)
        yield from _by_descent(job, number, False, guesses)
    elif seeks_power and not firm and job.proof and job.proof.is_swept and job.proof.draws:
        yield Start.swept
        if not objective.banks.discrete:
            yield Start.descended
            if job.options.phase_noise_deg:
                yield Start.under_noise
    elif not has_tolerance and direct.suits(job.relaxation) and all(firm) and not is_led_in:
        turns, draws = _climbs(job) if seeks_power else (0, 0)
        yield partial(Start.on_states, warm=warm, turns=turns, draws=draws)
        if objective.target.rugged and not job.is_costly:
            yield Start.fixed_anew
    else:
        again = _more_origins(job) if seeks_power and not warm else 0
        if again and number % 2:
            yield Start.drawn
        yield from _by_descent(job, number, warm, guesses, 0 if number else again)
    if any(firm):
        yield Start.held
    if not has_tolerance:
        if warm and objective.banks.discrete:
            yield Start.no_worse
        yield Start.proved


def _more_origins(job: Job) -> int:
    banks = job.objective.banks
    size = len(job.objective.cases) * max(banks.size, sum(bank.ports.size for bank in banks))
    if 2 * size <= EFFORT:
        # Draws know nothing of constraints, and a descent under them is slow.
        return min(MOST_ORIGINS // 2 if job.objective.constraints else MOST_ORIGINS, EFFORT // size)
    # Without coupling, the best setting of all may well keep the constraints too.
    return 1 if job.objective.constraints and job.proof and job.proof.is_swept else 0


def _climbs(job: Job) -> tuple[int, int]:
    """From how many common phases a search over states climbs, and from how many draws."""
    banks, draws = job.objective.banks, _more_origins(job)
    one_layer = len(banks) == 1 and banks[0].count <= direct.EXACT_UP_TO and job.objective.model.coupled
    return TURNS if one_layer and paths_of(job.plain) == 1 else 0, draws if draws and job.proof else 0


def _by_descent(job: Job, number: int, warm: bool, guesses: bool, again: int = 0) -> Iterator[Stage]:
    """To a good basin, down to its floor as continuous cells, and then onto any states."""
    objective, noise, discrete = job.objective, job.options.phase_noise_deg, job.objective.banks.discrete
    needs_gain = objective.target.free_scale and (discrete or noise)
    if objective.apart:
        yield Start.drawn_inside
    if not warm and (needs_gain or objective.target.rugged):
        yield from _exploring(job, number, guesses)
    if needs_gain:
        if guesses and job.relaxation.discrete.all():
            yield Start.changed
        yield Start.strengthened
    if objective.lead_in() is not objective:
        yield Start.led_in
    yield Start.descended
    if again:
        yield partial(Start.descended_again, count=again)
    yield partial(Start.past_the_limits, run=run)
    if noise:
        yield Start.under_noise
    if discrete:
        yield Start.fixed


def _exploring(job: Job, number: int, guesses: bool) -> Iterator[Stage]:
    """For a rugged target, the odd starts follow another guide, and the later even ones do not anneal."""
    guides, steps, odd = job.objective.targets, SHORT_ANNEAL, number % 2
    if rugged := job.objective.target.rugged:
        guides = tuple(one.guide(job.objective.model.outputs) if odd else one.lead_in() for one in guides)
        steps = min(steps, int((LATER_ANNEAL if number else FIRST_ANNEAL) * job.objective.banks.size))
    if guesses:
        yield partial(Start.guessed, guides=guides)
    # Noise carries a start past sharp resonances, and at a low SNR those are the best maxima.
    elif odd or not number or not rugged:
        yield partial(Start.annealed, guides=guides, steps=steps)


def _with_tradeoff(job: Job, result: Result, path: list[Point]) -> Result:
    inexact = job.objective.banks.discrete or job.options.phase_noise_deg
    reached: list[Point | Result] = [*path] if inexact else [*path, result]
    curve = np.array(sorted((one.error, one.gain_db) for one in reached))
    return replace(result, tradeoff=curve[curve[:, 1] >= np.maximum.accumulate(curve[:, 1])])
