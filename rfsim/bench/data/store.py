"""A folder to which measurements are only ever added, each on disk before the next begins.

It is an ordinary folder of measurements, 0001.csv beside 0001.s2p, with an index. The index has one line of
JSON for the folder, and then one for each measurement. That line is written first and the Touchstone file
last, so a measurement that a kill cut short is known as rfsim's own, and is taken again.
"""

import json
import os
import time
from dataclasses import replace
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
import skrf

from rfsim.arrays import Floats
from rfsim.bench.data.measurements import Measurement, from_network
from rfsim.bench.data.settings_checks import Shapes
from rfsim.bench.data.settings_file import read_planned, write_settings
from rfsim.errors import InputError, plural
from rfsim.files.atomic import cannot_write
from rfsim.files.text import is_litter
from rfsim.models.base import Model
from rfsim.networks.convert import make_network
from rfsim.networks.touchstone.reader import read_touchstone
from rfsim.networks.touchstone.writer import write_touchstone
from rfsim.provenance import Provenance

FORMAT = 1
INDEX = "index.jsonl"
FOLDER = "measurements"
Purpose = Literal["check", "plan", "trim"]


class Entry(NamedTuple):
    """A line of the index."""

    file: str
    time: float
    """In seconds since 1970."""
    purpose: Purpose


class Record(NamedTuple):
    name: str
    purpose: Purpose
    settings: Floats
    measurement: Measurement
    """As the analyser gave it, with any fixtures still in it."""


def read_index(folder: Path) -> list[Entry]:
    """Every measurement that was begun, in order. It is empty for a folder that has no index."""
    if not (path := folder / INDEX).is_file():
        return []
    try:
        # What follows the last line end was cut short.
        lines = [json.loads(line) for line in path.read_bytes().split(b"\n")[:-1] if line.strip()]
        if lines and lines[0]["format"] != FORMAT:
            raise InputError(f"{path}: its format is {lines[0]['format']!r}, and this rfsim reads {FORMAT}")
        entries = [Entry(Path(line["file"]).name, float(line["time"]), line["purpose"]) for line in lines[1:]]
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from None
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(
            f"{path}: it is damaged. Without this file, rfsim calibrate still reads the measurements beside "
            "it"
        ) from None
    return list({entry.file: entry for entry in entries}.values())


def foreign_files(folder: Path) -> list[str]:
    """The names in a `folder` that is no store."""
    if (folder / INDEX).exists():
        return []
    return (
        [folder.name]
        if folder.is_file()
        else sorted(p.name for p in folder.glob("[!.]*") if not is_litter(p))
    )


class Store:
    """The `records` in `folder`. Without a folder, they are kept in memory only."""

    def __init__(self, model: Model, folder: Path | None, shapes: Shapes | None = None) -> None:
        self._model, self.folder, self._shapes = model, folder, shapes
        self.records: list[Record] = []
        self._number, self._time, self._opened = 1, 0.0, False
        self._cut_short = ""
        if folder is None:
            return
        entries = read_index(folder)
        if others := foreign_files(folder):
            raise InputError(
                f"{folder} holds {plural(len(others), 'file')} that rfsim did not measure, such as "
                f"{others[0]}. They are left as they are; choose another folder"
            )
        for entry in entries:
            if (path := folder / entry.file).exists():
                measured = from_network(read_touchstone(path), model, model.inputs, model.outputs, str(path))
                settings = read_planned(model, path.with_suffix(".csv"), shapes)
                self.records.append(
                    Record(entry.file, entry.purpose, settings, replace(measured, time=entry.time))
                )
        if entries:
            self._number = len(entries) + (folder / entries[-1].file).exists()
            self._time, self._cut_short = entries[-1].time, entries[-1].file

    @property
    def paths(self) -> list[Path]:
        """The files of the `records`."""
        if self.folder is None:
            return []
        measured = [self.folder / record.name for record in self.records]
        return [path for one in measured for path in (one.with_suffix(".csv"), one)]

    def add(
        self, purpose: Purpose, settings: Floats, measured: Measurement, sweep: skrf.Network | None = None
    ) -> Record:
        """`sweep` is stored in place of `measured` if it is given, since it may hold more frequencies."""
        # The order of the measurements must survive a clock that is set back.
        self._time = max(time.time(), self._time + 1e-3)
        name = f"{self._number:04}.s{measured.s.shape[1]}p"
        if self.folder is not None:
            self._write(
                self.folder, Entry(name, self._time, purpose), settings, measured if sweep is None else sweep
            )
        self.records.append(record := Record(name, purpose, settings, replace(measured, time=self._time)))
        self._number += 1
        return record

    def set_aside(self) -> Path | None:
        """Move what is stored to a folder beside this one, and give that. The store is then empty."""
        aside = None
        if self.folder is not None and self.folder.exists():
            names = (self.folder.with_name(f"rejected-{number}") for number in range(1, 10_000))
            aside = next(path for path in names if not os.path.lexists(path))
            try:
                self.folder.rename(aside)
            except OSError as error:
                raise cannot_write(aside, error) from None
        self.records, self._number, self._opened = [], 1, False
        return aside

    def _write(self, folder: Path, entry: Entry, settings: Floats, data: Measurement | skrf.Network) -> None:
        path, index = folder / entry.file, folder / INDEX
        try:
            if not self._opened:
                self._open(index)
            for own in (path, *([] if entry.file == self._cut_short else [path.with_suffix(".csv")])):
                if os.path.lexists(own):
                    raise InputError(f"{own} is not in {INDEX}, so it is left as it is; move it away")
            with open(index, "ab") as file:
                file.write(json.dumps(entry._asdict()).encode() + b"\n")
            write_settings(self._model, settings, path.with_suffix(".csv"), shapes=self._shapes)
            if isinstance(data, Measurement):
                comments = Provenance(simulated=True).written("") if data.simulated else ""
                data = make_network(
                    self._model.frequencies, np.nan_to_num(data.s), self._model.z0, comments=comments
                )
            write_touchstone(data, path)
            for written in (index, path.with_suffix(".csv"), path):
                with open(written, "ab") as file:
                    os.fsync(file.fileno())
        except OSError as error:
            raise cannot_write(path, error) from None

    def _open(self, index: Path) -> None:
        index.parent.mkdir(parents=True, exist_ok=True)
        whole = index.read_bytes().rfind(b"\n") + 1 if index.exists() else 0
        with open(index, "ab") as file:
            file.truncate(whole)
            if not whole:
                file.write(json.dumps({"format": FORMAT}).encode() + b"\n")
        self._opened = True
