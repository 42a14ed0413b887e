"""Run the starts of one job or many, store each as it ends, and keep the best on Ctrl-C."""

import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from rfsim.ceilings.proof import Ceiling
from rfsim.constraints.loop_gain import warn_of_oscillation
from rfsim.files.atomic import replacing
from rfsim.runs.checkpoint import Checkpoint
from rfsim.runs.pool import Pool
from rfsim.tuning import route
from rfsim.tuning.ceiling import IN_SEARCH
from rfsim.tuning.clock import Clock
from rfsim.tuning.job import Job
from rfsim.tuning.result import Result
from rfsim.tuning.resume import stored
from rfsim.tuning.trace import Progress, Trace

Task = tuple[int, int]
"""A job's place in the list, and a start's number."""

SNAPSHOT_SECONDS = 1.0


@dataclass(frozen=True)
class Outcome:
    best: list[Result | None]
    """For each job. None only after an interruption that came before any step."""
    interrupted: bool


def run_jobs(
    jobs: Sequence[Job],
    pool: Pool,
    checkpoints: Sequence[Checkpoint] = (),
    progress: Callable[[Progress], object] | None = None,
    ceiling_seconds: float = 0.0,
) -> Outcome:
    """The jobs share `ceiling_seconds` for ceilings that their searches did not need."""
    results = [dict(checkpoint.finished) for checkpoint in checkpoints] or [{} for _ in jobs]
    tasks = [
        (j, start) for j, job in enumerate(jobs) for start in range(job.starts) if start not in results[j]
    ]
    running: dict[Task, Trace] = {}
    clock = Clock(len(tasks), sum(map(len, results)), pool.at_once(len(tasks)))
    timed = None if progress is None else lambda event: progress(clock.stamped(event))

    def here(_: object, task: Task) -> Result:
        running[task] = Trace(task[1], timed)
        return route.run(jobs[task[0]], running[task])

    def announce(result: Result) -> None:
        if timed is not None:
            timed(Progress(result.start, result.iterations, result.error, "done", True, result.score))

    interrupted, ceilings = False, dict[int, Ceiling | None]()
    with tempfile.TemporaryDirectory(prefix="rfsim-", ignore_cleanup_errors=True) as scratch:
        work = here if pool.is_serial(len(tasks)) else _elsewhere
        try:
            for own in results:
                for result in own.values():
                    announce(result)
            with closing(pool.map(work, (jobs, None if pool.scheduler else scratch), tasks)) as finished:
                for (j, start), result in finished:
                    results[j][start] = result
                    running.pop((j, start), None)
                    if checkpoints:
                        checkpoints[j].store(stored(result))
                    announce(result)
            for j, job in enumerate(jobs):
                known = (result.ceiling for result in results[j].values() if result.ceiling)
                ceilings[j] = next(known, None) or job.ceiling(max(IN_SEARCH, ceiling_seconds / len(jobs)))
        except KeyboardInterrupt:
            interrupted = True
            for (j, start), trace in (running | _snapshots(Path(scratch))).items():
                if start not in results[j] and trace.best is not None:
                    trace.enter("interrupted")
                    results[j][start] = jobs[j].result(trace.best, trace)
    return Outcome([_best(job, results[j], ceilings.get(j)) for j, job in enumerate(jobs)], interrupted)


def _best(job: Job, results: dict[int, Result], ceiling: Ceiling | None) -> Result | None:
    starts = tuple(
        replace(results[start], ceiling=ceiling or results[start].ceiling) for start in sorted(results)
    )
    if not starts:
        return None
    best = min(starts, key=job.rank)
    warn_of_oscillation(best.loop_gain)
    return replace(best, starts=starts)


def _elsewhere(payload: tuple[Sequence[Job], str | None], task: Task) -> Result:
    """A start on a worker. A local one leaves its best so far in `scratch`, for Ctrl-C to find."""
    (jobs, scratch), due = payload, time.monotonic() + SNAPSHOT_SECONDS

    def snapshot(_: Progress) -> None:
        nonlocal due
        if time.monotonic() > due and trace.best is not None:
            with (
                suppress(ValueError),
                replacing(Path(scratch or "", f"{task[0]}-{task[1]}.npz"), "wb") as file,
            ):
                np.savez(file, best=trace.best, history=trace.history)
            due = time.monotonic() + SNAPSHOT_SECONDS

    trace = Trace(task[1], snapshot if scratch else None)
    return route.run(jobs[task[0]], trace)


def _snapshots(scratch: Path) -> dict[Task, Trace]:
    traces = {}
    for path in scratch.glob("*.npz"):
        job, start = map(int, path.stem.split("-"))
        trace = traces[job, start] = Trace(start)
        with np.load(path) as stored:
            trace.best, trace.history = stored["best"], stored["history"].tolist()
    return traces
