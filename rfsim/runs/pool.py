"""Run many tasks on one payload: here, on local processes, or on a Dask cluster.

The payload holds the channels. It travels to each worker once, and the tasks carry only their numbers.
"""

import multiprocessing
import pickle
import signal
import tempfile
import time
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial
from importlib import import_module
from importlib.util import find_spec
from itertools import islice
from pathlib import Path
from typing import Any

import cloudpickle

from rfsim.arrays import whole_number
from rfsim.errors import InputError

Work = Callable[[Any, Any], Any]
MAX_WORKERS = 1024
ONE_THREAD = {f"{name}_THREADS": "1" for name in ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "VECLIB_MAXIMUM")}


@dataclass(frozen=True)
class Pool:
    """`workers` local processes (−1: one for each core), or the cluster at the address `scheduler`."""

    workers: int = 1
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if whole_number(self.workers, "workers", -1, MAX_WORKERS) == 0:
            raise InputError("workers must be at least 1, or -1 for one on each core")
        if self.scheduler is not None and not isinstance(self.scheduler, str):
            raise InputError(
                f'scheduler must be an address such as "tcp://host:8786", not {self.scheduler!r}'
            )
        if self.scheduler is not None and find_spec("distributed") is None:
            raise InputError("scheduler needs Dask: install rfsim with its dask extra")

    def is_serial(self, tasks: int) -> bool:
        return self.scheduler is None and (self.workers == 1 or tasks <= 1)

    def at_once(self, tasks: int) -> int:
        """How many of `tasks` run side by side. A cluster's size is not known, and counts as 1."""
        if self.scheduler is not None or self.is_serial(tasks):
            return 1
        return min(_loky().cpu_count() if self.workers == -1 else self.workers, tasks)

    def map(
        self, work: Work, payload: object, tasks: Sequence[Any]
    ) -> Generator[tuple[Any, Any], None, None]:
        """(task, `work(payload, task)`) for each task, as they finish."""
        if self.scheduler is not None and tasks:
            from rfsim.runs.cluster import on_cluster

            return on_cluster(work, payload, tasks, self.scheduler)
        workers = self.at_once(len(tasks))
        # A daemon, such as a worker of the user's own multiprocessing pool, may not start processes.
        if workers <= 1 or multiprocessing.current_process().daemon:
            return ((task, work(payload, task)) for task in tasks)
        return _on_processes(work, payload, tasks, workers)


def _loky() -> Any:
    """Imported only for a run that has workers."""
    return import_module("joblib.externals.loky")


def _on_processes(
    work: Work, payload: object, tasks: Sequence[Any], workers: int
) -> Generator[Any, None, None]:
    """The processes are our own and end with the tasks. Those of `joblib.Parallel` are the user's too."""
    with tempfile.TemporaryDirectory(prefix="rfsim-") as folder:
        path, waiting = Path(folder, "payload"), iter(tasks)
        with path.open("wb") as file:
            cloudpickle.dump(payload, file)
        # Ctrl-C reaches the whole process group, and is the parent's to handle. Orphans end by the timeout.
        deaf = partial(signal.signal, signal.SIGINT, signal.SIG_IGN)
        executor = _loky().ProcessPoolExecutor(workers, timeout=60, initializer=deaf, env=ONE_THREAD)
        submit, running = partial(executor.submit, _local_task, work, path), set[Future]()
        try:
            while running := running | {submit(task) for task in islice(waiting, 2 * workers - len(running))}:
                # On Windows, Ctrl-C cannot break a wait that has no timeout.
                done, running = wait(running, 0.2, FIRST_COMPLETED)
                yield from (future.result() for future in done)
        except BaseException:
            _kill(executor)
            raise
        executor.shutdown()


def _kill(executor: Any) -> None:
    """End the workers, whatever they are doing.

    loky's thread fails if told to kill while a task has yet to reach its queue. Tasks get there in order,
    and it has room for one more than we keep in hand, so an empty task shows when all have arrived.
    """
    try:
        with suppress(_loky().BrokenProcessPool):
            last, limit = executor.submit(int), time.monotonic() + 5
            while not (last.running() or last.done()) and time.monotonic() < limit:
                time.sleep(0.001)
    finally:
        executor.shutdown(kill_workers=True)


@cache
def _payload(path: Path) -> object:
    return pickle.loads(path.read_bytes())


def _local_task(work: Work, path: Path, task: object) -> tuple[object, object]:
    return task, work(_payload(path), task)
