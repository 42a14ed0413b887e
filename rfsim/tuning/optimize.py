"""The one entry point of tuning."""

from collections.abc import Callable

from numpy.typing import ArrayLike

from rfsim.errors import InputError, warn
from rfsim.files.text import FilePath
from rfsim.runs.checkpoint import Checkpoint
from rfsim.runs.pool import Pool
from rfsim.targets.base import Goal
from rfsim.tuning.job import Job
from rfsim.tuning.objective import Objective, Tunable
from rfsim.tuning.options import TuningOptions
from rfsim.tuning.progress_bar import Bar
from rfsim.tuning.result import Interrupted, Result
from rfsim.tuning.resume import checkpoint_of
from rfsim.tuning.schedule import run_jobs
from rfsim.tuning.trace import Progress


def optimize(
    model: Tunable,
    target: ArrayLike | Goal,
    *,
    method: str = "lm",
    tolerance: float = 1e-4,
    starts: int = 1,
    seed: int = 0,
    max_iterations: int | None = None,
    initial: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    maximize_gain: bool = False,
    phase_noise_deg: float = 0.0,
    return_loss_db: float | None = None,
    stability_margin_db: float | None = None,
    ceiling: bool | None = None,
    workers: int = 1,
    scheduler: str | None = None,
    checkpoint: FilePath | None = None,
    resume: bool = False,
    progress: Callable[[Progress], object] | bool | None = None,
) -> Result:
    """Find the settings of `model` that best meet `target`, over all of the model's frequencies.

    model: a `Stack`, `Structure` or `Surface`. Use `model.at("28 GHz")` to tune for one frequency.
    target: a matrix shaped (outputs, inputs), or a `Target`, `ReceivedPower`, `Beam`, `Capacity`, `SumRate`
        or `Loss`.
    method: how continuous settings are tuned. "lm" is Levenberg–Marquardt, which hands over to L-BFGS where
        that does better. The others are "lbfgs", and "descent", which is the paper's.
    tolerance: for a target matrix, the error at which a start may stop. Other targets go on to an optimum.
    starts, seed: how many random starts to make, and which. The same seed gives the same result.
    max_iterations: the limit on the iterations of each stage of a start.
    initial: settings that replace the first random start, such as an earlier result's.
    weights: how much each frequency counts in the mean, with one number for each.
    maximize_gain: for a target matrix, find the most gain that still meets the tolerance.
    phase_noise_deg: tune for the mean score under this RMS phase error in every element.
    return_loss_db: the minimum return loss of every input, at every frequency that has a weight.
    stability_margin_db: where a cell or a channel has gain, how far the loop gain must stay below 1, at every
        frequency of the data. The default is 1 dB.
    ceiling: True gives the result a `ceiling` however long that takes, and False leaves it out. By default it
        has one where the search found one on its way. The settings are the same in each case.
    workers, scheduler: run the starts on so many local processes (−1: one for each core), or on the Dask
        cluster at that address.
    checkpoint, resume: a folder in which to store each finished start, and whether to go on from it.
    progress: True draws a bar with the time left. A function is called with a `Progress` after each
        iteration, or, with workers, as each start ends.

    The result is the best start's `Result`, and discrete cells are on their states. Look at its `converged`
    before you build from it. Ctrl-C raises `Interrupted`, which holds the best result so far.

        result = rfsim.optimize(stack, rfsim.dft((2, 2)), maximize_gain=True, starts=4)
        print(result.converged, result.error, result.gain_db)
    """
    if not (progress is None or isinstance(progress, bool) or callable(progress)):
        raise InputError("progress must be True or a function, such as print, that takes a Progress")
    if resume and checkpoint is None:
        raise InputError("resume needs the checkpoint folder to go on from")
    options = TuningOptions(
        method,
        tolerance,
        seed,
        max_iterations,
        maximize_gain,
        phase_noise_deg,
        return_loss_db,
        ceiling=ceiling,
        stability_margin_db=stability_margin_db,
    )
    job, pool = Job(Objective.of(model, target, weights), options, starts, initial), Pool(workers, scheduler)
    # The commands call `run_job`, and have said this as they read the design.
    for caution in model.provenance.cautions(job.objective.target.needs_port_phases):
        warn(caution)
    if isinstance(progress, bool):
        progress = Bar(job.starts, job.objective.target.reading.key) if progress else None
    return run_job(
        job, pool, None if checkpoint is None else checkpoint_of(checkpoint, job, resume), progress
    )


def run_job(
    job: Job, pool: Pool, checkpoint: Checkpoint | None, progress: Callable[[Progress], object] | None
) -> Result:
    outcome = run_jobs([job], pool, [checkpoint] if checkpoint else [], progress)
    (best,) = outcome.best
    if best is None:
        raise KeyboardInterrupt
    if outcome.interrupted:
        raise Interrupted(best)
    return best
