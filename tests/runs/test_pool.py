"""Local workers are rfsim's own: they leave joblib as it was, and end with their work."""

import multiprocessing
import os
import signal
import sys
import threading
import time
from contextlib import closing

import joblib
import pytest
from joblib.externals.loky import process_executor
from threadpoolctl import threadpool_info

from rfsim.runs.pool import Pool


def children():
    return {child.pid for child in multiprocessing.active_children()}


def test_workers_are_apart_from_joblib(monkeypatch):
    def state():
        return os.getpid(), signal.getsignal(signal.SIGINT) == signal.SIG_IGN, "rfsim" in sys.modules

    def work(payload, task):
        return os.getpid(), payload(task), {pool["num_threads"] for pool in threadpool_info()}

    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    with joblib.Parallel(2) as theirs:
        ignoring = theirs(joblib.delayed(state)() for _ in range(4))[0][1]
        before = children()
        # The multiprocessing back end cannot return results as they finish.
        with joblib.parallel_config(backend="multiprocessing", n_jobs=1):
            results = dict(Pool(2).map(work, lambda task: task**2, range(9)))
        assert children() == before
        after = theirs(joblib.delayed(state)() for _ in range(4))
    assert all(pid in before and rest == [ignoring, False] for pid, *rest in after)
    assert {task: square for task, (_, square, _) in results.items()} == {n: n**2 for n in range(9)}
    assert all(pid not in {*before, os.getpid()} and threads <= {1} for pid, _, threads in results.values())


def test_a_failed_task_stops_the_others():
    before = children()
    tasks = Pool(2).map(lambda _, task: time.sleep(600 / task), None, [1, 0, 1])
    with joblib.parallel_config(backend="threading"), pytest.raises(ZeroDivisionError), closing(tasks):
        list(tasks)
    assert children() == before


def test_a_daemon_does_the_work_itself(monkeypatch):
    monkeypatch.setattr(multiprocessing.current_process(), "daemon", True)
    assert dict(Pool(2).map(lambda *_: os.getpid(), None, [0, 1])) == {0: os.getpid(), 1: os.getpid()}


def test_ctrl_c_just_after_a_submission_ends_the_workers_without_a_traceback(monkeypatch):
    """loky's own thread is held up, so that the last task still waits for it when Ctrl-C comes."""
    manager, raised, before = process_executor._ExecutorManagerThread, [], children()
    asks = manager.is_shutting_down
    monkeypatch.setattr(manager, "is_shutting_down", lambda self: time.sleep(0.1) or asks(self))
    monkeypatch.setattr(threading, "excepthook", raised.append)

    def interrupt(*_):
        raise KeyboardInterrupt

    results = Pool(2).map(lambda _, seconds: time.sleep(seconds), None, [0] + [600] * 9)
    next(results)
    monkeypatch.setattr("rfsim.runs.pool.wait", interrupt)
    with pytest.raises(KeyboardInterrupt):
        next(results)
    left = [child for child in multiprocessing.active_children() if child.pid not in before]
    for child in left:
        child.terminate()
    assert not raised and not left
