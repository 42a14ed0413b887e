"""The one entry point of tuning."""

from collections.abc import Callable

from numpy.typing import ArrayLike

from rfsim.errors import InputError, warn
from rfsim.files.text import FilePath
from rfsim.runs.checkpoint import Checkpoint
from rfsim.runs.pool import Pool
from rfsim.targets.base import Observer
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
    target: ArrayLike | Observer,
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
    workers: int = 1,
    scheduler: str | None = None,
    checkpoint: FilePath | None = None,
    resume: bool = False,
    progress: Callable[[Progress], object] | bool | None = None,
) -> Result:
    """Tune `model`, over all of its frequencies, to `target`: a matrix (outputs, inputs) or a target object.

    method: "lm" (Levenberg–Marquardt, which hands over to L-BFGS where that does better), "lbfgs", or
        "descent" (the paper's). Discrete cells are then put on their states by a search.
    tolerance: the error at which a start stops.
    starts, seed: how many random starts, and which. `initial` settings replace the first.
    max_iterations: the cap on the method's steps, and on those of each later stage.
    weights: one for each frequency.
    maximize_gain: find the most gain that still meets the tolerance.
    phase_noise_deg: tune for the mean error under this RMS phase error in every element.
    return_loss_db: the least return loss of every input, at every frequency that has a weight.
    workers, scheduler: run the starts on local processes, or on the Dask cluster at that address.
    checkpoint, resume: a folder in which to store each finished start, and whether to go on from it.
    progress: True draws a bar. A function is called with a `Progress`; from workers, only as each start ends.

    Ctrl-C raises `Interrupted`, which holds the best result so far.
    """
    if not (progress is None or isinstance(progress, bool) or callable(progress)):
        raise InputError("progress must be True or a function, such as print, that takes a Progress")
    if resume and checkpoint is None:
        raise InputError("resume needs the checkpoint folder to go on from")
    options = TuningOptions(
        method, tolerance, seed, max_iterations, maximize_gain, phase_noise_deg, return_loss_db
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
