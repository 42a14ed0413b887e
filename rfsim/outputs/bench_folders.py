"""The files that `plan`, `bench`, `calibrate` and `trim` write."""

import json
import os
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict
from functools import cached_property
from importlib.metadata import version
from itertools import count, takewhile
from pathlib import Path
from typing import Any

import numpy as np

from rfsim.arrays import Complex, Floats
from rfsim.bench.calibration.result import Calibration
from rfsim.bench.measurement_files import Folder, is_simulated, read_measurement
from rfsim.bench.measurements import Measurement
from rfsim.bench.plan import planned
from rfsim.bench.settings_file import read_planned, read_unchecked, write_settings
from rfsim.bench.simulated import SimulatedBench
from rfsim.bench.trimming.trim import Trimmer
from rfsim.design.corrected import write_design
from rfsim.design.loader import Design
from rfsim.errors import InputError, InputWarning, naming, plural
from rfsim.files.atomic import replacing
from rfsim.files.tables import write_table
from rfsim.files.text import checksum, read_text
from rfsim.models.base import Model
from rfsim.networks.frequency import format_band
from rfsim.networks.touchstone.writer import write_touchstone
from rfsim.outputs.bench_report import calibration_html
from rfsim.outputs.folder import publishing, write_summary
from rfsim.outputs.measured import measurements_in, named_after, refusal
from rfsim.outputs.ownership import SUMMARY, Ownership
from rfsim.provenance import decibels

FORMAT = 1
TRIMS = "trims.json"
SEEDS_TRIED = 256
Record = tuple[Floats, Measurement]
"""Settings, and what a trim measured with them."""


def export_plan(design: Design, rows: Floats, folder: Path, seed: int) -> None:
    """In a folder that holds measurements, settings are only ever added."""
    measured = measurements_in(folder, design.model, design.files)
    stale = None if measured else "[0-9][0-9][0-9][0-9].csv"
    with publishing(folder, design.files, stale, _FromAPlan(design.model, folder, seed)) as draft:
        for number, row in enumerate(rows, 1):
            write_settings(design.model, row, draft / f"{number:04}.csv", shapes=design.shapes)
        _check_pairs(draft, folder, measured)


def export_rehearsal(design: Design, bench: SimulatedBench, files: dict[Path, Path], whole: bool) -> None:
    """Simulate each of the settings `files` into the file that it maps to. A `whole` plan is copied too."""
    folder, inputs = next(iter(files.values())).parent, design.files | {file.resolve() for file in files}
    for path in files.values():
        if os.path.lexists(path) and not is_simulated(path):
            raise InputError(f"{path} is not a simulated measurement; it is left as it is")
    planned_here = _FromAPlan(design.model, folder, 0)
    with publishing(
        folder, inputs, None, lambda path: path in files.values() or planned_here(path), record=whole
    ) as draft:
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
    for new in sorted(path for path in draft.iterdir() if path.suffix.lower() == ".csv"):
        if (old := folder / new.name).is_file() and old.read_bytes() == new.read_bytes():
            continue
        own = [path for path in measured if named_after(path, new)]
        if not old.is_file():
            if own:
                raise InputError(
                    f"{own[0]} would pass for a measurement of the new {new.name}, but rfsim cannot know "
                    "which settings it was made with. It is left as it is; choose another folder"
                )
        elif measured:
            raise refusal(old, (own or measured)[0])


class _FromAPlan:
    """Knows the files of a plan in a folder that has no record of them, by drawing that plan again."""

    def __init__(self, model: Model, folder: Path, seed: int) -> None:
        self._model, self._folder, self._seeds = model, folder, (seed, *range(SEEDS_TRIED))

    def __call__(self, path: Path) -> bool:
        return path in self._files

    @cached_property
    def _files(self) -> list[Path]:
        paths = [*takewhile(Path.is_file, (self._folder / f"{number:04}.csv" for number in count(1)))]
        if not paths or (first := self._read(paths[0])) is None:
            return []
        for seed in self._seeds:
            if self._holds(first, next(planned(self._model, seed))):
                rows = zip(paths, planned(self._model, seed), strict=False)
                return [path for path, row in rows if self._holds(self._read(path), row)]
        return []

    def _read(self, path: Path) -> Floats | None:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", InputWarning)
                return read_unchecked(self._model, path, loosely=True)
        except InputError:
            return None

    def _holds(self, read: Floats | None, row: Floats) -> bool:
        """Rounded, so that a plan for the same cells without bits counts too."""
        return read is not None and np.allclose(self._model.nearest(read), row, rtol=0, atol=1e-9)


def check_calibration_folder(design: Design, read: Folder, folder: Path) -> None:
    """Refuse, before the fit, a folder whose design or report is not rfsim's to replace."""
    Ownership(folder, _calibration_inputs(design, read)).check_names("design.toml", "report.html", SUMMARY)


def _calibration_inputs(design: Design, read: Folder) -> set[Path]:
    return design.files | {path.resolve() for path in read.paths}


def export_calibration(
    design: Design, found: Calibration, read: Folder, folder: Path, warnings: Sequence[str]
) -> None:
    known = found.model.provenance
    with publishing(folder, _calibration_inputs(design, read), rescue=True) as draft:
        done = "learned" if design.spec.black_box else "corrected"
        heading = (
            f"{design.name}, {done} by rfsim calibrate from {len(read.names)} measurements. "
            f"The model error is {decibels(found.mismatch_after)}."
        )
        write_design(
            design, found.model, draft, "\n".join([heading, *known.cautions(), found.problem or ""]).strip()
        )
        with replacing(draft / "report.html") as file:
            file.write(calibration_html(design, found, read.names, warnings))
        content = {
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
            "provenance": asdict(known),
        }
        write_summary(draft, _summary(design, content, read.paths, warnings))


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
    _check_recorded(design.model, own, records, design.files | read)
    (settings, stopped), reading = step, trimmer.reading
    best = trimmer.result(stopped or "steps")
    content: dict[str, Any] = {"error": best.error, reading.key: best.score, "gain_db": best.gain_db}
    content |= {"converged": best.converged, "stopped": stopped, "best": trimmer.best + 1}
    content |= {"measurements": len(best.history), "simulated": records[-1][1].simulated}
    content |= {"holds_floor": best.holds_floor, "return_loss_db": trimmer.return_losses_db[trimmer.best]}
    content = _summary(design, content, given, warnings)

    def ours(path: Path) -> bool:
        """Settings that were edited and then measured are in the record, so nothing is lost with them."""
        return path.name == TRIMS or (path in own and path.resolve() in read and (folder / TRIMS).exists())

    with publishing(folder, design.files | read - {path.resolve() for path in own}, None, ours) as draft:
        for name, values in (("settings.csv", settings), ("best.csv", best.settings)):
            write_settings(design.model, values, draft / name, shapes=design.shapes)
        rows = zip(range(1, len(best.history) + 1), trimmer.scores, trimmer.gains_db, strict=True)
        write_table(draft / "history.csv", ["measurement", reading.key, "gain_db"], rows)
        write_summary(draft, content)
        # The summary does not list it, so no later command takes it for a stale output.
        stored = [_stored(*record) for record in records]
        with replacing(draft / TRIMS) as file:
            frequencies = design.model.frequencies.tolist()
            json.dump({"format": FORMAT, "frequencies_hz": frequencies, "measurements": stored}, file)


def _check_recorded(
    model: Model, settings: Sequence[Path], records: Sequence[Record], inputs: set[Path]
) -> None:
    """Refuse to replace `settings` while a measurement named after them is not among the `records`."""
    for path in measurements_in(settings[0].parent, model, inputs):
        for own in settings:
            if own.is_file() and named_after(path, own) and not is_simulated(path):
                with suppress(InputError):
                    h = read_measurement(model, [path]).transfer
                    if any((np.isnan(h) | (h == old.transfer)).all() for _, old in records):
                        continue
                raise InputError(
                    f"{path} may be a measurement of {own.name}, which this trim would replace. Give it to "
                    "trim first, or move it"
                )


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
        if (folder / SUMMARY).exists():
            raise InputError(f"{folder} holds the outputs of another command; give trim a folder of its own")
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


def _summary(
    design: Design, content: dict[str, Any], read: Sequence[Path], warnings: Sequence[str]
) -> dict[str, Any]:
    origin = design.origin
    return {"format": FORMAT, **content} | {
        "frequencies_hz": design.model.frequencies,
        "overrides": dict(origin.overrides),
        "versions": {name: version(name) for name in ("rfsim", "numpy", "scipy", "scikit-rf")},
        "checksums": origin.checksums | {path.name: checksum(path) for path in read},
        "warnings": list(warnings),
    }
