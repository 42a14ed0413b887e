"""Finished starts on disk, so that a run can go on after a kill.

A folder holds `inputs.json` and one `start-N.json` for each finished start, all of format 1. The starts
of an earlier run stay until one of the new run is finished. Until then, a hidden file has the new inputs.
"""

import json
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np

from rfsim.arrays import whole_number
from rfsim.errors import InputError, naming, plural, warn
from rfsim.files.atomic import replacing
from rfsim.files.text import FilePath, read_text

FORMAT = 1
Start = TypeVar("Start")


class Checkpoint(Generic[Start]):
    """`inputs` hold the run's `starts`, `options`, `files` and `signature`. `parse` reads a stored start."""

    def __init__(
        self, folder: FilePath, inputs: dict[str, Any], resume: bool, parse: Callable[[dict[str, Any]], Start]
    ) -> None:
        self._folder, self._inputs, self._parse = Path(folder), {"format": FORMAT, **inputs}, parse
        self._header, self._open = self._folder / "inputs.json", False
        self._next = self._folder / ".rfsim-next.json"
        self.finished: dict[int, Start] = {}
        if resume and self._header.exists():
            self._load()
            return
        if self._header in _written(self._folder):
            _write(self._next, self._inputs)
        if resume:
            warn(f"{self._folder}: there is no checkpoint to resume, so every start is run")

    def store(self, content: dict[str, Any]) -> None:
        if not self._open:
            self._begin()
        _write(self._folder / f"start-{content['start']}.json", {"format": FORMAT, **content})

    def _stored(self) -> list[Path]:
        return _starts(self._folder)

    def _begin(self) -> None:
        """Make way for this run. Starts of another run that never ended are kept beside it."""
        try:
            if not self.finished and (old := self._stored()):
                if len(old) < self._planned():
                    aside = self._folder / "unfinished"
                    for path in _written(aside):
                        path.unlink()
                    aside.mkdir(exist_ok=True)
                    for path in (*old, self._header):
                        path.replace(aside / path.name)
                    warn(f"{self._folder}: {plural(len(old), 'start')} of an unfinished run moved to {aside}")
                for path in old:
                    path.unlink(missing_ok=True)
            self._folder.mkdir(parents=True, exist_ok=True)
            self._next.unlink(missing_ok=True)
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
                if self._next.exists() and not self._difference(_read(self._next)):
                    return
                raise InputError(f"{self._folder}: the checkpoint is from other inputs: {difference}")
            for path in self._stored():
                content = _read(path)
                with naming(path):
                    start, parsed = whole_number(content["start"], "start", 0), self._parse(content)
                if start < self._inputs["starts"]:
                    self.finished[start] = parsed
        except InputError:
            raise
        except (KeyError, TypeError, ValueError, AttributeError):
            raise InputError(f"{path}: the checkpoint is damaged; delete this file to run it again") from None

    def _difference(self, stored: dict[str, Any]) -> str | None:
        now: dict[str, Any] = self._inputs
        # An option that a checkpoint is too old to know was not set.
        for key, value in now["options"].items():
            if stored["options"].get(key) != value:
                return f"{key} was {stored['options'].get(key)!r}, and is now {value!r}"
        for name, checksum in stored["files"].items():
            if now["files"].get(name, checksum) != checksum:
                return f"{name} has changed"
        for part, numbers in now["signature"].items():
            old = np.array(stored["signature"].get(part, numbers))
            if old.shape != np.shape(numbers) or np.abs(old - numbers).max() > 1e-10 * np.abs(old).max():
                return f"the {part} changed"
        return None


def _starts(folder: Path) -> list[Path]:
    return sorted(path for path in folder.glob("start-*.json") if re.fullmatch(r"start-\d+", path.stem))


def _written(folder: Path) -> list[Path]:
    """The files of a checkpoint in `folder`. Refuses a file of the user's that has the name of one."""
    paths = [*folder.glob("inputs.json"), *_starts(folder)]
    # Starts beside an inputs.json of ours are ours too, even if they are damaged.
    for path in paths[:1] if paths and paths[0].name == "inputs.json" else paths:
        if not re.match(
            rb'\{"format": \d+, "(starts|settings)"', path.read_bytes() if path.is_file() else b""
        ):
            raise InputError(
                f"{path} is no checkpoint of rfsim's, and is left as it is. Move it, or choose another folder"
            )
    return paths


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
