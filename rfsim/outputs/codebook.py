"""A codebook: one design tuned for each of many beam directions. It is a sweep with outputs of its own."""

import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from rfsim.analysis.crosscheck import checked
from rfsim.analysis.pattern_plots import cut_angles
from rfsim.arrays import finite_array
from rfsim.bench.codes import has_codes, word_of
from rfsim.bench.settings_file import write_settings
from rfsim.channels.directions import checked_angle, warn_of_grating_lobes
from rfsim.channels.lobes import BeamFigures
from rfsim.design.loader import Design
from rfsim.errors import InputError, recording, warn
from rfsim.files.atomic import replacing
from rfsim.files.tables import write_table
from rfsim.files.text import FilePath
from rfsim.models.surface import Surface
from rfsim.outputs.beam_study import BeamStudy
from rfsim.outputs.codebook_report import Entry, codebook_html
from rfsim.outputs.folder import publishing, write_summary
from rfsim.outputs.measured import check_unmeasured
from rfsim.outputs.ownership import SUMMARY, Ownership
from rfsim.outputs.study import FORMAT, versions
from rfsim.outputs.sweep import SweepFiles, swept
from rfsim.outputs.sweep_points import SweepPoint
from rfsim.tuning.trace import Progress

TABLE, CUTS, REPORT = "codebook.csv", "patterns.csv", "report.html"
_OWN_LOBE = "the pitch of .* lets in grating lobes: the beam at"


def codebook(
    path: FilePath,
    azimuth_deg: ArrayLike,
    elevation_deg: ArrayLike | None = None,
    *,
    overrides: Mapping[str, object] | None = None,
    out: FilePath | None = None,
    resume: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[Progress], object] | None = None,
) -> list[SweepPoint]:
    """Tune the design file at `path` for a beam at each pair of `azimuth_deg` and `elevation_deg`.

    The azimuth changes fastest, and the elevation is by default the design's own. With `out`, that folder
    gets the files of `rfsim codebook`. The result is as for `sweep`, and so are `overrides`, `resume`,
    `workers`, `scheduler` and `progress`.

        beams = rfsim.codebook("design.toml", range(-60, 61, 10), out="book")
        print([beam.result.score for beam in beams])
    """
    values = {"target.azimuth_deg": _angles(azimuth_deg, "azimuth_deg")}
    if elevation_deg is not None:
        values = {"target.elevation_deg": _angles(elevation_deg, "elevation_deg")} | values
    changes = {"target.kind": "beam", **(overrides or {})}
    with recording() as told, warnings.catch_warnings():
        # Each beam would warn of its own grating lobe. One warning stands for them all.
        warnings.filterwarnings("ignore", _OWN_LOBE)
        files = SweepFiles(_check_folder, lambda points, folder: _write(points, folder, told))
        points = swept(path, values, changes, out, files, resume, workers, scheduler, progress)
    if out is None:
        _warn_of_grating_lobes([point.design for point in points])
    return points


def _warn_of_grating_lobes(designs: Sequence[Design]) -> None:
    model = designs[0].model
    assert isinstance(model, Surface)
    beams = [design.target.beams[0] for design in designs if design.target.beams is not None]
    layout = model.scene.layout
    warn_of_grating_lobes(layout.layers[-1], model.frequencies[-1] / layout.hz, beams, "a beam")


def _angles(given: ArrayLike, name: str) -> list[float]:
    angles = [checked_angle(angle, name) for angle in finite_array(given, name, float).ravel().tolist()]
    if len(set(angles)) < len(angles):
        raise InputError(f"{name} holds an angle twice")
    return angles


def _settings_name(number: int) -> str:
    return f"settings/beam-{number}.csv"


def _check_folder(designs: Sequence[Design], folder: Path) -> None:
    if (beams := designs[0].target.beams) is not None and len(beams) > 1:
        raise InputError("target.elevation_deg is a list, but a codebook needs one elevation for each beam")
    inputs, names = designs[0].files, map(_settings_name, range(1, len(designs) + 1))
    Ownership(folder, inputs).check_names(SUMMARY, TABLE, CUTS, REPORT, *names)
    check_unmeasured(list(folder.glob("settings/beam-*.csv")), designs[0].model, inputs)


def _write(points: dict[int, SweepPoint], folder: Path, told: list[str]) -> None:
    entries = [Entry(n, point, BeamStudy(point.design, point.result.settings)) for n, point in points.items()]
    design, first = entries[0].point.design, entries[0].point.result
    middle = design.model.at(design.model.frequencies[design.model.middle])
    check = checked(design.target.aimed(middle), first.settings)
    if not check.passed:
        warn(f"the solvers disagree: do not use these numbers. The cross-check {check}")
    if strays := [str(entry.number) for entry in entries if entry.beam.strays]:
        warn(f"another lobe is stronger than beam {', beam '.join(strays)}; {TABLE} gives its direction")
    rows = [_row(entry) for entry in entries]
    _warn_of_grating_lobes([point.design for point in points.values()])
    told = [message for message in told if not re.match(_OWN_LOBE, message)]
    _check_folder([point.design for point in points.values()], folder)
    with publishing(folder, design.files) as draft:
        write_table(draft / TABLE, list(rows[0]), (list(row.values()) for row in rows))
        _write_cuts(entries, draft / CUTS)
        (draft / "settings").mkdir()
        for number, point in points.items():
            name = draft / _settings_name(number)
            write_settings(point.design.model, point.result.settings, name, shapes=design.shapes)
        with replacing(draft / REPORT) as file:
            file.write(codebook_html(entries, check, told))
        content = {
            "format": FORMAT,
            "passed": check.passed and all(entry.passed for entry in entries),
            "beams": rows,
            "crosscheck": min(check.difference, np.finfo(float).max),
            "geometry": design.geometry,
            "warnings": told,
        }
        write_summary(draft, content | {"versions": versions(), "checksums": design.checksums})


def _row(entry: Entry) -> dict[str, object]:
    """With several inputs, the gain is their mean and the pattern's figures are the first input's."""
    point, result = entry.point, entry.point.result
    row: dict[str, object] = {
        "beam": entry.number,
        "azimuth_deg": entry.azimuth,
        "elevation_deg": entry.elevation,
    }
    row |= {"gain_dbi": result.score, "settings": _settings_name(entry.number)}
    if has_codes(point.design.model):
        row["word"] = word_of(point.design.model, result.settings)
    figures = zip(BeamFigures._fields, entry.beam.pattern.figures[0], strict=True)
    row |= {name: None if np.isnan(value) else round(value, 3) + 0.0 for name, value in figures}
    if point.design.spec.monte_carlo is not None:
        for name, percent in (("median", 50), ("p95", 95)):
            row[f"{name}_gain_dbi"] = point.builds and point.builds.score(percent)
    return row | {"converged": entry.passed}


def _write_cuts(entries: Sequence[Entry], path: Path) -> None:
    with replacing(path) as file:
        file.write("beam,input,cut,azimuth_deg,elevation_deg,gain_dbi,phase_deg\n")
        for entry in entries:
            found = entry.beam.pattern
            for column in range(found.inputs):
                for plane in ("azimuth", "elevation"):
                    angles = cut_angles(found, plane, column)
                    phases = np.angle(found.fields(*angles)[column, 0], deg=True)
                    values = np.column_stack([*angles, found.at(*angles)[column], phases])
                    line = f"{entry.number},{column + 1},{plane},%.3f,%.3f,%.3f,%.2f\n"
                    file.write(line * len(values) % tuple(values.ravel().tolist()))
