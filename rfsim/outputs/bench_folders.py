"""The files that `plan`, `bench`, `calibrate` and `trim` write."""

import json
import os
from collections.abc import Callable, Sequence
from dataclasses import asdict
from functools import cache
from itertools import count, takewhile
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from rfsim.arrays import Complex, Floats
from rfsim.bench.calibration.result import Calibration
from rfsim.bench.data.measurement_files import Folder, is_simulated, read_measurement
from rfsim.bench.data.measurements import Measurement
from rfsim.bench.data.settings_file import read_planned, write_settings
from rfsim.bench.plan import planned
from rfsim.bench.simulated import SimulatedBench
from rfsim.bench.trimming.trim import Trimmer
from rfsim.design.corrected import write_design
from rfsim.design.loader import Design
from rfsim.errors import InputError, naming, plural
from rfsim.files.atomic import write_text
from rfsim.files.tables import write_table
from rfsim.files.text import checksum, read_text
from rfsim.models.base import Model
from rfsim.networks.frequency import format_band
from rfsim.networks.touchstone.writer import write_touchstone
from rfsim.outputs.bundle import Bundle
from rfsim.outputs.folder import publishing
from rfsim.outputs.guards import check_unmeasured, measurements_in, named_after
from rfsim.outputs.reports.calibration import cable_rows, calibration_html, reference_planes
from rfsim.provenance import decibels
from rfsim.studies.study import loop_columns

FORMAT = 1
TRIMS = "trims.json"
SEEDS_TRIED = 256
Record = tuple[Floats, Measurement]
"""Settings, and what a trim measured with them."""


def export_plan(design: Design, rows: Floats, folder: Path, seed: int) -> None:
    """In a folder that holds measurements, settings are only ever added."""
    measured = measurements_in(folder, design.model, design.files)
    stale = None if measured else "[0-9][0-9][0-9][0-9].csv"
    drawn = cache(lambda: _redrawn(design, folder, seed))
    unrepeated = planned(design.model, seed, repeats=False)
    with publishing(folder, design.files, stale, lambda path: path in drawn()) as draft:
        for number, (row, other) in enumerate(zip(rows, unrepeated, strict=False), 1):
            path = folder / f"{number:04}.csv"
            # A plan that was drawn without repeats keeps its rows when it is made longer.
            kept = not np.array_equal(row, other) and path.is_file() and _holds(design, path, other)
            write_settings(design.model, other if kept else row, draft / path.name, shapes=design.shapes)
        _check_pairs(draft, folder, measured)


def export_rehearsal(design: Design, bench: SimulatedBench, files: dict[Path, Path], whole: bool) -> None:
    """Simulate each of the settings `files` into the file that it maps to. A `whole` plan is copied too."""
    folder, inputs = next(iter(files.values())).parent, design.files | {file.resolve() for file in files}
    for path in files.values():
        if os.path.lexists(path) and not is_simulated(path):
            raise InputError(f"{path} is not a simulated measurement; it is left as it is")
    with publishing(folder, inputs, None, lambda path: path in files.values(), record=whole) as draft:
        others = [
            path for path in measurements_in(folder, design.model, inputs) if path not in files.values()
        ]
        for file, path in files.items():
            if real := [one for one in others if whole and named_after(one, file) and not is_simulated(one)]:
                raise InputError(
                    f"{real[0]} is not a simulated measurement; rehearse in another folder, with --out"
                )
            write_touchstone(bench(read_planned(bench.truth, file, design.shapes)), draft / path.name)
            if whole and folder.resolve() != file.parent.resolve():
                (draft / file.name).write_bytes(file.read_bytes())
        _check_pairs(draft, folder, others)


def _check_pairs(draft: Path, folder: Path, measured: Sequence[Path]) -> None:
    """Refuse new settings that would change those of a measurement, or pass for them."""
    pairs = ((folder / new.name, new) for new in sorted(draft.iterdir()) if new.suffix.lower() == ".csv")
    changed = [old for old, new in pairs if not old.is_file() or checksum(old) != checksum(new)]
    check_unmeasured(changed, measured, lambda *_: True, simulated=True)


def _redrawn(design: Design, folder: Path, seed: int) -> list[Path]:
    """The unchanged files of a plan. It has no summary to vouch for a copy, but it can be drawn again."""
    paths = [*takewhile(Path.is_file, (folder / f"{number:04}.csv" for number in count(1)))]
    for tried in (seed, *range(SEEDS_TRIED)) if paths else ():
        if _holds(design, paths[0], next(planned(design.model, tried))):
            both = zip(paths, planned(design.model, tried), planned(design.model, tried, False), strict=False)
            return [path for path, *rows in both if any(_holds(design, path, row) for row in rows)]
    return []


def _holds(design: Design, path: Path, settings: Floats) -> bool:
    with TemporaryDirectory() as scratch:
        write_settings(design.model, settings, again := Path(scratch, path.name), shapes=design.shapes)
        return checksum(again) == checksum(path)


def calibration_files(
    design: Design, read: Folder, folder: Path, warnings: Sequence[str], plots: str | None = None
) -> Bundle[Calibration]:
    def corrected(found: Calibration, path: Path) -> None:
        done = "learned" if design.spec.black_box else "corrected"
        heading = (
            f"{design.name}, {done} by rfsim calibrate from {len(read.names)} measurements. "
            f"The model error is {decibels(found.mismatch_after)}."
        )
        lines = [heading, *found.model.provenance.cautions(), found.problem or ""]
        write_design(design, found.model, path.parent, "\n".join(lines).strip())

    def report(found: Calibration, path: Path) -> None:
        write_text(path, calibration_html(design, found, read.names, warnings))

    files = {"design.toml": corrected, "report.html": report}
    return Bundle("calibrate", design, folder, files, read.paths, plots=plots)


def calibration_summary(design: Design, found: Calibration, read: Folder) -> dict[str, Any]:
    return {
        "mismatch_before": found.mismatch_before,
        "mismatch_after": found.mismatch_after,
        "verdict": found.verdict,
        "unexplained": found.unexplained,
        "noise_floor": found.noise_floor,
        "cross_validated": found.cross_validated,
        "passed": found.passed,
        "problem": found.problem,
        "stuck": [{"layer": layer, "element": element} for layer, element in found.stuck],
        "rung": found.rung,
        "rungs": [rung._asdict() for rung in found.rungs],
        "measurements": len(read.names),
        "held_out": [read.names[k] for k in found.held_out],
        "left_out": [read.names[k] for k in found.left_out],
        "magnitudes": found.magnitudes,
        "drift": found.drift is not None and found.drift.smooth,
        "reference_planes": reference_planes(design),
        "cables": cable_rows(found),
        "steps": [read.names[k] for k in found.drift.steps] if found.drift else [],
        "provenance": asdict(found.model.provenance),
        "frequencies_hz": design.model.frequencies,
    }


def export_trim(
    design: Design,
    trimmer: Trimmer,
    records: Sequence[Record],
    step: tuple[Floats, str | None],
    folder: Path,
    given: Sequence[Path],
    warnings: Sequence[str],
) -> None:
    """`given` are the files that were read. Only the folder's own settings among them are replaced."""
    own, read = [folder / "settings.csv", folder / "best.csv"], {path.resolve() for path in given}
    found = measurements_in(folder, design.model, design.files | read)
    named = [path for path in found if any(named_after(path, one) for one in own if one.is_file())]
    unrecorded = [path for path in named if not _is_recorded(design.model, path, records)]
    check_unmeasured(own, unrecorded, remedy="give that measurement to trim first, or move it")
    (settings, stopped), best = step, trimmer.measurements[trimmer.shown].settings
    content = trimmer.summary(stopped) | loop_columns(trimmer.result(stopped or "steps"))
    content |= {"simulated": records[-1][1].simulated, "frequencies_hz": design.model.frequencies}

    def ours(path: Path) -> bool:
        """Settings that were edited and then measured are in the record, so nothing is lost with them."""
        measured = path.resolve() in read & {one.resolve() for one in own}
        return path.name == TRIMS or (measured and (folder / TRIMS).exists())

    stored = {"format": FORMAT, "frequencies_hz": design.model.frequencies.tolist()}
    stored["measurements"] = [_stored(*record) for record in records]
    files: dict[str, Callable[[None, Path], object]] = {
        "settings.csv": lambda _, path: write_settings(design.model, settings, path, shapes=design.shapes),
        "best.csv": lambda _, path: write_settings(design.model, best, path, shapes=design.shapes),
        "history.csv": lambda _, path: write_history(trimmer, path),
        TRIMS: lambda _, path: write_text(path, json.dumps(stored)),
    }
    Bundle("trim", design, folder, files, given, replaceable=ours).write(None, content, warnings)


def write_history(trimmer: Trimmer, path: Path) -> None:
    rows = zip(count(1), trimmer.scores, trimmer.gains_db, strict=False)
    write_table(path, ["measurement", trimmer.reading.key, "gain_db"], rows)


def _is_recorded(model: Model, path: Path, records: Sequence[Record]) -> bool:
    try:
        h = read_measurement(model, [path]).transfer
    except InputError:
        return False
    return any((np.isnan(h) | (h == old.transfer)).all() for _, old in records)


def _stored(settings: Floats, measured: Measurement) -> dict[str, Any]:
    stored = {"settings": settings.tolist(), **_parts(measured.transfer), "simulated": measured.simulated}
    return stored | {"reflections": _parts(measured.reflections)}


def _parts(values: Complex) -> dict[str, Any]:
    """JSON has no NaN, so an entry that was not measured is null."""
    real, imag = values.real.astype(object), values.imag.astype(object)
    real[np.isnan(values)] = imag[np.isnan(values)] = None
    return {"real": real.tolist(), "imag": imag.tolist()}


def _joined(parts: dict[str, Any]) -> Complex:
    return np.array(parts["real"], float) + 1j * np.array(parts["imag"], float)


def read_trims(model: Model, folder: Path, simulated: bool) -> list[Record]:
    """What earlier trims into `folder` measured. One that does not say if it is `simulated` is taken so."""
    if not (path := folder / TRIMS).exists():
        return []
    text, shape = read_text(path), (len(model.frequencies), model.outputs, model.inputs)
    try:
        with naming(path):
            stored = json.loads(text)
            if stored["format"] != FORMAT:
                raise InputError(f"its format is {stored['format']!r}, and this rfsim reads {FORMAT}")
            grid = np.array(stored["frequencies_hz"], float)
            if grid.shape != shape[:1] or not np.allclose(grid, model.frequencies, rtol=1e-9, atol=0):
                raise InputError(f"it is for {plural(len(grid), 'point')}, {format_band(grid[0], grid[-1])}")
            earlier = []
            for one in stored["measurements"]:
                if (h := _joined(one)).shape != shape:
                    raise InputError("it is for other inputs and outputs")
                measured = Measurement.of_transfer(h, one.get("simulated", simulated))
                if measured.simulated != simulated:
                    kinds = ("real", "simulated")
                    raise InputError(
                        f"it holds {kinds[not simulated]} measurements, and this one is {kinds[simulated]}"
                    )
                if "reflections" in one:
                    measured.s[:, range(model.inputs), range(model.inputs)] = _joined(one["reflections"])
                earlier.append((model.banks.checked(one["settings"]), measured))
            return earlier
    except InputError as error:
        raise InputError(f"{error}; trim this design into another folder") from None
    except (ValueError, KeyError, TypeError, IndexError, RecursionError):
        raise InputError(f"{path}: it is damaged; trim into another folder, from best.csv") from None
