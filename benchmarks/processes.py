"""Run the `rfsim` command, and measure what it takes."""

import json
import math
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.measure import largest_resident


class Usage(NamedTuple):
    """Seconds and bytes. Windows reports neither the processor time nor the memory, so there they are NaN."""

    clock: float
    processor: float
    """Of the command and its workers together."""
    memory: float
    """The peak RSS of the largest process."""
    status: int | None
    """None if the command was stopped at its time limit."""
    complaints: str

    def failure(self) -> RuntimeError:
        return RuntimeError(f"rfsim ended with status {self.status}:\n{self.complaints}")


def command(*words: object, **options: Any) -> Usage:
    """`options` go to `subprocess.run`."""
    # A child's peak RSS starts from its parent's, so the parent is a fresh and small process.
    with ProcessPoolExecutor(1, get_context("spawn")) as host:
        return host.submit(_measured, [str(word) for word in words], options).result()


def run_design(design: Path, **options: Any) -> tuple[Usage, dict]:
    """What `rfsim run` takes, and its summary. That is empty if the run was stopped."""
    with tempfile.TemporaryDirectory() as folder:
        summary = Path(folder, "out", "summary.json")
        usage = command("run", design, "--out", summary.parent, **options)
        if usage.status is None:
            return usage, {}
        if not summary.exists():
            raise usage.failure()
        return usage, json.loads(summary.read_text("utf-8"))


def _measured(words: list[str], options: dict[str, Any]) -> Usage:
    start = time.perf_counter()
    try:
        ended = subprocess.run([sys.executable, "-m", "rfsim", *words], capture_output=True, **options)
        status, complaints = ended.returncode, ended.stderr.decode(errors="replace")
    except subprocess.TimeoutExpired:
        status, complaints = None, ""
    clock, used = time.perf_counter() - start, os.times()
    processor = used.children_user + used.children_system or math.nan
    return Usage(clock, processor, largest_resident("RUSAGE_CHILDREN"), status, complaints)
