"""The files that `plan`, `calibrate` and `trim` write."""

import json
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from rfsim.arrays import Floats
from rfsim.bench.calibration.calibrate import Calibration, decibels
from rfsim.bench.calibration.embedding import FAILED, PHASELESS
from rfsim.bench.measurement_files import Folder, listing
from rfsim.bench.settings_file import write_settings
from rfsim.bench.trimming.trim import TrimMeasurement, Trimmer
from rfsim.design.corrected import write_design
from rfsim.design.loader import Design
from rfsim.design.sources import checksum
from rfsim.errors import InputError, naming
from rfsim.files.atomic import replacing
from rfsim.files.tables import write_table
from rfsim.files.text import read_text
from rfsim.models.base import Model
from rfsim.networks.frequency import format_band
from rfsim.outputs.bench_report import calibration_html
from rfsim.outputs.folder import SUMMARY, publishing, write_summary

FORMAT = 1
TRIMS = "trims.json"


def export_plan(design: Design, rows: Floats, folder: Path) -> None:
    """Settings that have been measured are never changed or removed."""
    settings, measured, _ = listing(folder)
    kept = {path.resolve() for name, path in settings.items() if name in measured}
    with publishing(folder, design.origin.files | kept, stale="[0-9][0-9][0-9][0-9].csv") as draft:
        for number, row in enumerate(rows, 1):
            write_settings(design.model, row, path := draft / f"{number:04}.csv", shapes=design.shapes)
            if path.stem in measured:
                if (old := settings.get(path.stem)) and old.read_bytes() != path.read_bytes():
                    raise InputError(f"{old} has been measured, and this plan differs; choose another folder")
                if old:
                    path.unlink()


def export_calibration(
    design: Design, found: Calibration, read: Folder, folder: Path, warnings: Sequence[str]
) -> None:
    with publishing(folder, design.origin.files | {path.resolve() for path in read.paths}) as draft:
        heading = (
            f"{design.origin.path.name}, corrected by rfsim calibrate from {len(read.names)} measurements. "
            f"The mismatch is {decibels(found.mismatch_after)}."
        )
        cautions = [FAILED] * (not found.passed) + [PHASELESS] * found.magnitudes
        write_design(
            design, found.model, draft, "\n".join([heading, *cautions, found.problem or ""]).strip(), cautions
        )
        with replacing(draft / "report.html") as file:
            file.write(calibration_html(design, found, read.names, warnings))
        content = {
            "mismatch_before": found.mismatch_before,
            "mismatch_after": found.mismatch_after,
            "passed": found.passed,
            "problem": found.problem,
            "stuck": [{"layer": layer, "element": element} for layer, element in found.stuck],
            "rung": found.rung,
            "rungs": [rung._asdict() for rung in found.rungs],
            "measurements": len(read.names),
            "held_out": [read.names[k] for k in found.held_out],
            "left_out": [read.names[k] for k in found.left_out],
            "magnitudes": found.magnitudes,
        }
        write_summary(draft, _summary(design, content, read.paths, warnings))


def export_trim(
    design: Design,
    trimmer: Trimmer,
    step: tuple[Floats, str | None],
    folder: Path,
    given: Sequence[Path],
    warnings: Sequence[str],
) -> None:
    """`given` are the files that were read. Only the folder's own settings among them are replaced."""
    own = {(folder / name).resolve() for name in ("settings.csv", "best.csv")}
    (settings, stopped), reading = step, trimmer.reading
    best = trimmer.result(stopped or "steps", design.spec.optimize.tolerance)
    content: dict[str, Any] = {"error": best.error, reading.key: best.score, "gain_db": best.gain_db}
    content |= {"converged": best.converged, "stopped": stopped, "best": trimmer.best + 1}
    content = _summary(design, content | {"measurements": len(best.history)}, given, warnings)
    with publishing(folder, design.origin.files | {path.resolve() for path in given} - own) as draft:
        for name, values in (("settings.csv", settings), ("best.csv", best.settings)):
            write_settings(design.model, values, draft / name, shapes=design.shapes)
        rows = zip(range(1, len(best.history) + 1), trimmer.scores, trimmer.gains_db, strict=True)
        write_table(draft / "history.csv", ["measurement", reading.key, "gain_db"], rows)
        write_summary(draft, content)
        # The summary does not list it, so no later command takes it for a stale output.
        stored = list(map(_stored, trimmer.measurements))
        with replacing(draft / TRIMS) as file:
            frequencies = design.model.frequencies.tolist()
            json.dump({"format": FORMAT, "frequencies_hz": frequencies, "measurements": stored}, file)


def _stored(one: TrimMeasurement) -> dict[str, Any]:
    """JSON has no NaN, so an entry that was not measured is null."""
    real, imag = one.transfer.real.astype(object), one.transfer.imag.astype(object)
    real[np.isnan(one.transfer)] = imag[np.isnan(one.transfer)] = None
    return {"settings": one.settings.tolist(), "real": real.tolist(), "imag": imag.tolist()}


def read_trims(model: Model, folder: Path) -> list[TrimMeasurement]:
    """What earlier trims into `folder` measured."""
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
                raise InputError(f"it is for {len(grid)} point(s), {format_band(grid[0], grid[-1])}")
            earlier = []
            for one in stored["measurements"]:
                h = np.array(one["real"], float) + 1j * np.array(one["imag"], float)
                if h.shape != shape:
                    raise InputError("it is for other inputs and outputs")
                earlier.append(TrimMeasurement(model.banks.checked(one["settings"]), h))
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
