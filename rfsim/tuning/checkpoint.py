"""Finished starts on disk, so that a run can go on after a kill.

A folder holds `inputs.json` and one `start-N.json` for each finished start, all of format 1.
"""

import json
import shutil
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np

from rfsim.arrays import Complex, whole_number
from rfsim.errors import InputError, naming, warn
from rfsim.files.atomic import replacing
from rfsim.files.text import FilePath, read_text
from rfsim.targets.fit import Target
from rfsim.tuning.job import Job
from rfsim.tuning.result import Result

FORMAT = 1


class Checkpoint:
    """The stored starts of `job`. `files` are checksums of the user's data, which must not change either."""

    def __init__(self, folder: FilePath, job: Job, resume: bool, files: dict[str, str] | None = None) -> None:
        self._folder, self._job = Path(folder), job
        self._inputs = {
            "format": FORMAT,
            "starts": job.starts,
            "options": asdict(job.options),
            "files": files or {},
            "signature": _signature(job),
        }
        self._header, self._open = self._folder / "inputs.json", False
        self.finished: dict[int, Result] = {}
        if resume and self._header.exists():
            self._load()
        elif resume:
            warn(f"{self._folder}: there is no checkpoint to resume, so every start is run")

    def store(self, result: Result) -> None:
        if not self._open:
            self._begin()
        content = {
            field.name: getattr(result, field.name) for field in fields(result) if field.name != "starts"
        }
        _write(self._folder / f"start-{result.start}.json", {"format": FORMAT, **content})

    def _stored(self) -> list[Path]:
        return sorted(self._folder.glob("start-*.json"))

    def _begin(self) -> None:
        """Make way for this run. Starts of another run that never ended are kept beside it."""
        try:
            if not self.finished and (old := self._stored()):
                if len(old) < self._planned():
                    aside = self._folder / "unfinished"
                    shutil.rmtree(aside, ignore_errors=True)
                    aside.mkdir()
                    for path in (*old, self._header):
                        path.replace(aside / path.name)
                    warn(f"{self._folder}: {len(old)} start(s) of an unfinished run were moved to {aside}")
                for path in old:
                    path.unlink(missing_ok=True)
            self._folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{self._folder}: cannot write the checkpoint: {error.strerror}") from None
        _write(self._header, self._inputs)
        self._open = True

    def _planned(self) -> int:
        try:
            return int(_read(self._header)["starts"])
        except (KeyError, TypeError, ValueError):
            return 0

    def _load(self) -> None:
        path = self._header
        try:
            if difference := self._difference(_read(path)):
                raise InputError(f"{self._folder}: the checkpoint is from other inputs: {difference}")
            for path in self._stored():
                content = _read(path)
                with naming(path):
                    result = self._result(content)
                if result.start < self._job.starts:
                    self.finished[result.start] = result
        except InputError:
            raise
        except (KeyError, TypeError, ValueError, AttributeError):
            raise InputError(f"{path}: the checkpoint is damaged; delete this file to run it again") from None

    def _result(self, content: dict[str, Any]) -> Result:
        del content["format"]
        content.update(
            settings=self._job.objective.banks.checked(content["settings"]),
            history=np.array(content["history"], float),
            stages=tuple(content["stages"]),
            tradeoff=np.array(content["tradeoff"], float).reshape(-1, 2),
        )
        whole_number(content["start"], "start", 0)
        result = Result(**content)
        if not np.isclose(self._job.objective.at(result.settings).error, result.error, rtol=1e-6, atol=1e-20):
            raise InputError("its settings do not give its error; delete this file to run it again")
        return result

    def _difference(self, stored: dict[str, Any]) -> str | None:
        now: dict[str, Any] = self._inputs
        for key, value in stored["options"].items():
            if now["options"][key] != value:
                return f"{key} was {value!r}, and is now {now['options'][key]!r}"
        for name, checksum in stored["files"].items():
            if now["files"].get(name, checksum) != checksum:
                return f"{name} has changed"
        for part, numbers in now["signature"].items():
            old = np.array(stored["signature"][part])
            if old.shape != np.shape(numbers) or np.abs(old - numbers).max() > 1e-10 * np.abs(old).max():
                return f"the {part} changed"
        return None


def _signature(job: Job) -> dict[str, list[float]]:
    """Numbers that move with any input that matters.

    A hash would not do: computed channels differ in their last bits between machines, and a cell may be
    a user's own code.
    """
    objective, target = job.objective, job.objective.target
    frequencies = objective.model.frequencies
    low, high = (np.nan_to_num(b, posinf=7.0, neginf=-1.0) for b in objective.banks.bounds)
    probe = objective.banks.nearest(low + (high - low) * _spread(len(low)))
    cells: list[np.ndarray] = [low, high]
    transfers = []
    for case in objective.cases:
        matrices = objective.cells(probe, case)
        transfers.append(objective.model.solve(matrices, case.point).transfer)
        cells += matrices
        for cell in (bank.cell for bank in objective.banks):
            if cell.states is not None:
                cells.append(cell.scattering(cell.states[:, None], frequencies[case.point]))
    wanted = [target.theta, target.scale] if isinstance(target, Target) else []
    return {
        "frequencies": _digest([frequencies]),
        "weights": _digest([[case.point, case.weight] for case in objective.cases]),
        "cells": _digest(cells),
        "channels": _digest(transfers),
        "target": _digest([*wanted, *(one.excitations for one in objective.targets), target.filter]),
        "initial settings": _digest([job.initial]),
    }


def _spread(count: int) -> np.ndarray:
    """Irregular numbers in [0, 1) that no library's version can change."""
    return np.arange(1, count + 1) ** 2 % 10007 / 10007


def _digest(arrays: list[Any]) -> list[float]:
    flat: Complex = np.concatenate([np.ravel(0 if a is None else a).astype(complex) for a in arrays])
    mixed = flat @ np.exp(2j * np.pi * _spread(len(flat)))
    return [float(np.linalg.norm(flat)), float(mixed.real), float(mixed.imag)]


def _write(path: Path, content: dict[str, Any]) -> None:
    with replacing(path) as file:
        json.dump(content, file, default=lambda value: value.tolist())


def _read(path: Path) -> dict[str, Any]:
    content = json.loads(read_text(path))
    if content["format"] != FORMAT:
        raise InputError(
            f"{path}: format {content['format']!r} is from a later rfsim; this one reads {FORMAT}"
        )
    return content
