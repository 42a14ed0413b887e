"""What a checkpoint holds of a job, and of each of its results."""

from dataclasses import asdict, fields, replace
from functools import partial
from typing import Any

import numpy as np

from rfsim.arrays import Complex
from rfsim.errors import InputError
from rfsim.files.text import FilePath
from rfsim.runs.checkpoint import Checkpoint
from rfsim.tuning.discrete.single_changes import Finding
from rfsim.tuning.job import Job
from rfsim.tuning.objective import Point
from rfsim.tuning.result import Result, result_at


def checkpoint_of(
    folder: FilePath, job: Job, resume: bool, files: dict[str, str] | None = None
) -> Checkpoint[Result]:
    """`files` are checksums of the user's data, which must not change either."""
    options = {key: value for key, value in asdict(job.options).items() if key != "ceiling"}
    inputs = {"starts": job.starts, "options": options, "files": files or {}}
    return Checkpoint(folder, inputs | {"signature": _signature(job, resume)}, resume, partial(_result, job))


def stored(result: Result) -> dict[str, Any]:
    from_the_job = ("starts", "start_count", "reading", "options", "ceiling")
    return {f.name: getattr(result, f.name) for f in fields(result) if f.name not in from_the_job}


def _result(job: Job, content: dict[str, Any]) -> Result:
    reading, history = job.objective.target.reading, np.array(content["history"], float)
    point = job.objective.at(job.objective.banks.checked(content["settings"]))
    if not np.isclose(point.error, content["error"], rtol=1e-6, atol=1e-20):
        raise InputError("its settings do not give its error; delete this file to run it again")
    # A checkpoint may hold errors alone, from which a weak link's power cannot be had.
    earlier = content["scores"][:-1] if "scores" in content else [*reading.of_error(history[:-1])]
    if (expected := content.get("expected")) is None and content["expected_error"] is not None:
        # One without an uncertainty came from too few draws.
        expected = job.expected(point.settings)
    result = result_at(
        point,
        job.options,
        earlier,
        content["stages"],
        finding=_finding(job, point, content),
        start=content["start"],
        start_count=job.starts,
        expected=expected and tuple(expected),
    )
    return replace(result, tradeoff=np.array(content["tradeoff"], float).reshape(-1, 2))


def _finding(job: Job, point: Point, content: dict[str, Any]) -> Finding:
    if content.get("unchecked"):
        return Finding.UNCHECKED
    if not content["converged"] or np.isfinite(job.goal):
        return Finding.UNFINISHED
    # A checkpoint without the key was written before every change of one setting was tried.
    return Finding.OPTIMUM if "unchecked" in content else job.finding_at(point.settings)


def _signature(job: Job, resume: bool) -> dict[str, list[float]]:
    """Numbers that move with any input that matters.

    A hash would not do: computed channels differ in their last bits between machines, and a cell may be
    a user's own code.
    """
    objective, target = job.objective, job.objective.target
    frequencies = objective.model.frequencies
    low, high = (np.nan_to_num(b, posinf=7.0, neginf=-1.0) for b in objective.banks.bounds)
    probe = objective.banks.nearest(low + (high - low) * _spread(len(low)))
    cells: list[np.ndarray] = [low, high]
    transfers, outline = (
        [],
        [number for case in objective.cases for number in job.model.outline(case.point)],
    )
    for case in objective.cases:
        matrices = objective.cells(probe, case)
        # A solve of wide faces is dear, but a stored checkpoint may hold no outline of them.
        if resume or not outline:
            transfers.append(objective.model.solve(matrices, case.point).transfer)
        cells += matrices
        for cell in (bank.cell for bank in objective.banks):
            if cell.states is not None:
                cells.append(
                    cell.scattering(np.tile(cell.states[:, None], len(cell.parts)), frequencies[case.point])
                )
    return {
        "frequencies": _digest([frequencies]),
        "weights": _digest([[case.point, case.weight] for case in objective.cases]),
        "cells": _digest(cells),
        **({"channels": _digest(transfers)} if transfers else {}),
        **({"faces": _digest(outline)} if outline else {}),
        "target": _digest(
            [*target.identity(), *(one.excitations for one in objective.targets), target.filter]
        ),
        "initial settings": _digest([job.initial]),
    }


def _spread(count: int) -> np.ndarray:
    """Irregular numbers in [0, 1) that no library's version can change."""
    return np.arange(1, count + 1) ** 2 % 10007 / 10007


def _digest(arrays: list[Any]) -> list[float]:
    flat: Complex = np.concatenate([np.ravel(0 if a is None else a).astype(complex) for a in arrays])
    mixed = flat @ np.exp(2j * np.pi * _spread(len(flat)))
    return [float(np.linalg.norm(flat)), float(mixed.real), float(mixed.imag)]
