"""Run many tasks on one payload: here, on local processes, or on a Dask cluster.

The payload holds the channels. It travels to each worker once, and the tasks carry only their numbers.
"""

import pickle
import signal
import tempfile
import threading
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import cloudpickle
import joblib

from rfsim.arrays import whole_number
from rfsim.errors import InputError

Work = Callable[[Any, Any], Any]
MAX_WORKERS = 1024

_payloads: dict[str, Any] = {}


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

    def map(
        self, work: Work, payload: object, tasks: Sequence[Any]
    ) -> Generator[tuple[Any, Any], None, None]:
        """(task, `work(payload, task)`) for each task, as they finish."""
        if self.is_serial(len(tasks)) or not tasks:
            return ((task, work(payload, task)) for task in tasks)
        if self.scheduler is not None:
            from rfsim.runs.cluster import on_cluster

            return on_cluster(work, payload, tasks, self.scheduler)
        return _on_processes(work, payload, tasks, min(joblib.effective_n_jobs(self.workers), len(tasks)))


def _on_processes(
    work: Work, payload: object, tasks: Sequence[Any], workers: int
) -> Generator[Any, None, None]:
    with tempfile.TemporaryDirectory(prefix="rfsim-") as folder:
        path = Path(folder, "payload")
        with path.open("wb") as file:
            cloudpickle.dump(payload, file)
        parallel = joblib.Parallel(workers, return_as="generator_unordered", batch_size=1)
        yield from parallel(joblib.delayed(_local_task)(work, str(path), task, workers > 1) for task in tasks)


def _local_task(work: Work, path: str, task: object, remote: bool) -> tuple[object, object]:
    if remote and threading.current_thread() is threading.main_thread():
        # Ctrl-C reaches the whole process group. The parent handles it, and stops its workers.
        signal.signal(signal.SIGINT, signal.SIG_IGN)
    if path not in _payloads:
        _payloads.clear()
        _payloads[path] = pickle.loads(Path(path).read_bytes())
    return task, work(_payloads[path], task)
