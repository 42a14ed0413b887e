"""Five wide layers through `rfsim run`: geometry, tuning, cross-check and export."""

import json
import math
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np

import rfsim
from benchmarks.measure import fresh_process, largest_resident, timed
from benchmarks.rows import Goal, Row, at_most, duration

DESIGN = """
[dipoles]
frequency = "28 GHz"
sources = {{ shape = {ends} }}
layers = [{{ shape = {face}, repeat = 5 }}]
probes = {{ shape = {ends} }}

[target]
kind = "dft"
shape = {ends}

[optimize]
tolerance = 1e-4
starts = 1
"""
EVALUATIONS = 3
"""Timed before the run, and as many after it."""


def run(quick: bool) -> Iterator[Row]:
    ends, face = ((2, 1), (4, 3)) if quick else ((4, 4), (32, 32))
    yield Row(f"Five layers of {face[0]}×{face[1]}, to a {ends[0]}×{ends[1]} DFT; one run:")
    channels = rfsim.dipole_channels(
        [rfsim.Face(face)] * 5, rfsim.Face(ends), sources=rfsim.Face(ends), frequency="28 GHz"
    )
    stack = rfsim.Stack(channels, ends[0] * ends[1])
    phases = np.random.default_rng(0).uniform(0, 2 * np.pi, stack.size)
    evaluate = partial(rfsim.value_and_gradient, stack, rfsim.dft(ends), phases)
    evaluate()
    readings = [timed(evaluate)[0] for _ in range(EVALUATIONS)]
    with tempfile.TemporaryDirectory() as folder, fresh_process() as host:
        design, out = Path(folder, "design.toml"), Path(folder, "out")
        design.write_text(DESIGN.format(ends=list(ends), face=list(face)))
        seconds, ended, memory = host.submit(_command, "run", str(design), "--out", str(out)).result()
        if not (out / "summary.json").exists():
            raise RuntimeError(f"rfsim run ended with status {ended.returncode}:\n{ended.stderr}")
        summary = json.loads((out / "summary.json").read_text())
    readings += [timed(evaluate)[0] for _ in range(EVALUATIONS)]

    evaluations = seconds / median(readings)
    yield Row("Error plus gradient", f"{duration(median(readings))}, the median of {len(readings)}")
    yield Row(
        "Result",
        f"error {summary['error']:.1e} in {summary['iterations']} steps, exit status {ended.returncode}",
        Goal("≤ 1e-4, cross-checked and exported", ended.returncode == 0 and summary["converged"]),
    )
    yield Row(
        "Time", f"{duration(seconds)}, as for {evaluations:.1f} evaluations", at_most(evaluations, 50, "")
    )
    if math.isnan(memory):
        yield Row("Peak RSS", "not measured on this system")
    else:
        yield Row("Peak RSS", f"{memory / 2**30:.2f} GiB", at_most(memory / 2**30, 3, " GiB"))


def _command(*arguments: str) -> tuple[float, subprocess.CompletedProcess, float]:
    """Time, outcome and peak RSS. A child's starts from its parent's, so this needs a fresh process."""
    command = [sys.executable, "-m", "rfsim", *arguments]
    seconds, ended = timed(partial(subprocess.run, command, capture_output=True, text=True))
    return seconds, ended, largest_resident("RUSAGE_CHILDREN")
