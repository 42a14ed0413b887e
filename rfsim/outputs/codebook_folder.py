"""A codebook: one design tuned for each of many beam directions. It is a sweep with outputs of its own."""

import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from rfsim.analysis.crosscheck import CrossCheck, checked
from rfsim.analysis.pattern_plots import cut_angles
from rfsim.arrays import finite_array
from rfsim.bench.codes import has_codes, word_of
from rfsim.channels.directions import checked_angle, warn_of_grating_lobes
from rfsim.channels.lobes import BeamFigures
from rfsim.design.problem import Problem
from rfsim.design.variants import variants
from rfsim.errors import InputError, warn
from rfsim.files.atomic import replacing, write_text
from rfsim.files.text import FilePath
from rfsim.models.base import Model
from rfsim.models.surface import Surface
from rfsim.outputs.ownership import SUMMARY
from rfsim.outputs.reports.codebook import Entry, codebook_html
from rfsim.outputs.sweep_folder import Sweep
from rfsim.studies.beams import PATTERN_COLUMNS, BeamStudy, pattern_lines
from rfsim.studies.sweep import SweepPoint
from rfsim.targets.beam import Beam
from rfsim.tuning.trace import Progress

TABLE, CUTS, REPORT = "codebook.csv", "patterns.csv", "report.html"
_OWN_LOBE = "the pitch of .* lets in grating lobes: the beam at"


def codebook(
    path: FilePath | Model,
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

    In place of `path`, you may give a model that has a far field. The other arguments of `Beam` then go into
    `overrides`, as in {"target.sidelobe_db": -20, "optimize.starts": 4}.

        beams = rfsim.codebook("design.toml", range(-60, 61, 10), out="book")
        print([beam.result.score for beam in beams])
    """
    values = {"target.azimuth_deg": _angles(azimuth_deg, "azimuth_deg")}
    if elevation_deg is not None:
        values = {"target.elevation_deg": _angles(elevation_deg, "elevation_deg")} | values
    target = Beam if isinstance(path, Model) else None
    changes = {**({} if target else {"target.kind": "beam"}), **(overrides or {})}
    with warnings.catch_warnings():
        # Each beam would warn of its own grating lobe. One warning stands for them all.
        warnings.filterwarnings("ignore", _OWN_LOBE)
        points = Codebook(variants(path, target), values, changes).run(
            out, resume, workers, scheduler, progress
        )
    if out is None:
        _warn_of_grating_lobes([point.design for point in points])
    return points


class Codebook(Sweep):
    COMMAND, NOUN, SUMMARY = "codebook", "beam", SUMMARY

    @cached_property
    def _entries(self) -> dict[int, Entry]:
        points = self.points.items()
        return {n: Entry(n, point, BeamStudy(point.design, point.result.settings)) for n, point in points}

    @cached_property
    def _check(self) -> CrossCheck:
        first = next(iter(self.points.values()))
        model = first.design.model
        return checked(
            first.design.target.aimed(model.at(model.frequencies[model.middle])), first.result.settings
        )

    @property
    def warnings(self) -> list[str]:
        return [message for message in super().warnings if not re.match(_OWN_LOBE, message)]

    def files(self) -> dict[str, Callable[[Self, Path], object]]:
        if (beams := self.designs[1].target.beams) is not None and len(beams) > 1:
            raise InputError(
                "target.elevation_deg is a list, but a codebook needs one elevation for each beam"
            )
        return {TABLE: Codebook.write_rows, CUTS: Codebook._write_cuts, REPORT: Codebook._write_report}

    def summary(self) -> dict[str, Any]:
        check, entries = self._check, self._entries.values()
        if not check.passed:
            warn(f"the solvers disagree: do not use these numbers. The cross-check {check}")
        if strays := [str(entry.number) for entry in entries if entry.beam.strays]:
            warn(f"another lobe is stronger than beam {', beam '.join(strays)}; {TABLE} gives its direction")
        _warn_of_grating_lobes([point.design for point in self.points.values()])
        return {
            "passed": check.passed and not self.interruption and all(entry.passed for entry in entries),
            "beams": [row for number in self.points for row in self.rows(number)],
            "crosscheck": min(check.difference, np.finfo(float).max),
            "geometry": self.designs[1].geometry,
        }

    def rows(self, number: int) -> list[dict[str, object]]:
        """With several inputs, the gain is their mean and the pattern's figures are the first input's."""
        row: dict[str, object] = {"beam": number}
        if (entry := self._entries.get(number)) is None:
            asked = {key.removeprefix("target."): angle for key, angle in self.values[number].items()}
            return [row | asked | {"converged": False, "interrupted": True}]
        point, result = entry.point, entry.point.result
        row |= {"azimuth_deg": entry.azimuth, "elevation_deg": entry.elevation}
        row |= {"gain_dbi": result.score, "settings": self.settings_name(number)}
        if has_codes(point.design.model):
            row["word"] = word_of(point.design.model, result.settings)
        figures = zip(BeamFigures._fields, entry.beam.pattern.figures[0], strict=True)
        row |= {name: None if np.isnan(value) else round(value, 3) + 0.0 for name, value in figures}
        if point.design.monte_carlo is not None:
            for name, percent in (("median", 50), ("p95", 95)):
                row[f"{name}_gain_dbi"] = point.builds and point.builds.score(percent)
        return [row | {"converged": entry.passed, "interrupted": not self.is_finished(number)}]

    def _write_report(self, path: Path) -> None:
        entries = list(self._entries.values())
        write_text(path, codebook_html(entries, self._check, self.warnings, self.interruption))

    def _write_cuts(self, path: Path) -> None:
        with replacing(path) as file:
            file.write(f"beam,input,cut,{PATTERN_COLUMNS}\n")
            for number, entry in self._entries.items():
                found = entry.beam.pattern
                for column in range(found.inputs):
                    for plane in ("azimuth", "elevation"):
                        angles = cut_angles(found, plane, column)
                        phases = np.angle(found.fields(*angles)[column, 0], deg=True)
                        label = f"{number},{column + 1},{plane}"
                        file.write(pattern_lines(label, *angles, found.at(*angles)[column], phases))


def _warn_of_grating_lobes(designs: Sequence[Problem]) -> None:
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
