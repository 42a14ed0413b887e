"""`codebook`, and the folder that it writes."""

import re
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from rfsim.analysis.pattern_plots import principal_cuts
from rfsim.bench.data.codes import has_codes, word_of
from rfsim.errors import InputError, warn
from rfsim.files.atomic import replacing, write_text
from rfsim.files.text import FilePath
from rfsim.geometry.directions import THETA_PHI
from rfsim.models.base import Model
from rfsim.outputs.ownership import SUMMARY
from rfsim.outputs.reports.codebook import codebook_html
from rfsim.outputs.sweep_folder import SweepFolder
from rfsim.radiation.lobes import BeamFigures
from rfsim.radiation.polarisation import Purity
from rfsim.studies.beams import PATTERN_COLUMNS
from rfsim.studies.codebook import Codebook
from rfsim.studies.study import ceiling_columns, loop_columns
from rfsim.studies.sweep import SweepPoint
from rfsim.tuning.trace import Progress

TABLE, CUTS, REPORT = "codebook.csv", "patterns.csv", "report.html"
_OWN_LOBE = "the pitch of .* lets in grating lobes: the beam at"


def codebook(
    path: FilePath | Model,
    azimuth_deg: ArrayLike | None = None,
    elevation_deg: ArrayLike | None = None,
    *,
    theta_deg: ArrayLike | None = None,
    phi_deg: ArrayLike | None = None,
    overrides: Mapping[str, object] | None = None,
    out: FilePath | None = None,
    resume: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[Progress], object] | None = None,
    plots: str | None = None,
) -> list[SweepPoint]:
    """Tune the design file at `path` for a beam at each pair of `azimuth_deg` and `elevation_deg`.

    The azimuth changes fastest, and the elevation is by default the design's own. With `out`, that folder
    gets the files of `rfsim codebook`. It returns a `SweepPoint` for each beam. `overrides`, `resume`,
    `workers`, `scheduler` and `progress` are as for `sweep`. `plots` may be "pdf" or "svg", to save each plot
    of the report too.

    `theta_deg` and `phi_deg` may take the place of those two angles, and θ then changes fastest.
    In place of `path`, you may give a model that has a far field. The other arguments of `Beam` then go into
    `overrides`, as in {"target.sidelobe_db": -20, "optimize.starts": 4}.

        beams = rfsim.codebook("design.toml", range(-60, 61, 10), out="book")
        print([beam.result.score for beam in beams])
    """
    directions = {
        "azimuth_deg": azimuth_deg,
        "elevation_deg": elevation_deg,
        "theta_deg": theta_deg,
        "phi_deg": phi_deg,
    }
    book = Codebook(path, directions, overrides)
    with warnings.catch_warnings():
        # Each beam would warn of its own grating lobe. One warning stands for them all.
        warnings.filterwarnings("ignore", _OWN_LOBE)
        points = CodebookFolder(book, plots).run(out, resume, workers, scheduler, progress)
    if out is None:
        book.warn_of_grating_lobes()
    return points


class CodebookFolder(SweepFolder):
    COMMAND, SUMMARY = "codebook", SUMMARY
    swept: Codebook

    @property
    def warnings(self) -> list[str]:
        return [message for message in super().warnings if not re.match(_OWN_LOBE, message)]

    def files(self) -> dict[str, Callable[[Self, Path], object]]:
        if (beams := self.swept.designs[1].target.beams) is not None and len(beams) > 1:
            raise InputError(
                f"target.{self.swept.angles.keys[1]} is a list, but a codebook needs one for each beam"
            )
        return {
            TABLE: CodebookFolder.write_rows,
            CUTS: CodebookFolder._write_cuts,
            REPORT: CodebookFolder._write_report,
        }

    def summary(self) -> dict[str, Any]:
        book = self.swept
        if not book.check.passed:
            warn(f"the solvers disagree: do not use these numbers. The cross-check {book.check}")
        if strays := [str(number) for number, entry in book.entries.items() if entry.beam.strays]:
            warn(f"another lobe is stronger than beam {', beam '.join(strays)}; {TABLE} gives its direction")
        if crossed := [str(number) for number, entry in book.entries.items() if entry.beam.is_cross_polar]:
            warn(f"the opposite polarisation is the stronger in beam {', beam '.join(crossed)}; see {TABLE}")
        book.warn_of_grating_lobes()
        return {
            "passed": book.passed,
            "beams": [row for number in book.points for row in self.rows(number)],
            "crosscheck": min(book.check.difference, np.finfo(float).max),
            "geometry": book.designs[1].geometry,
        }

    def rows(self, number: int) -> list[dict[str, object]]:
        """With several inputs, the gain is their mean and the pattern's figures are the first input's."""
        row: dict[str, object] = {"beam": number}
        if (entry := self.swept.entries.get(number)) is None:
            asked = {key.removeprefix("target."): angle for key, angle in self.swept.values[number].items()}
            return [row | asked | {"converged": False, "interrupted": True}]
        point, result = entry.point, entry.point.result
        row |= dict(zip(self.swept.angles.keys, entry.aim, strict=True))
        row |= {"gain_dbi": result.score, "settings": self.settings_name(number)}
        if has_codes(point.design.model):
            row["word"] = word_of(point.design.model, result.settings)
        figures = zip(BeamFigures._fields, entry.beam.pattern.figures[0], strict=True)
        row |= {name: None if np.isnan(value) else round(value, 3) + 0.0 for name, value in figures}
        if point.design.monte_carlo is not None:
            for name, percent in (("median", 50), ("p95", 95)):
                row[f"{name}_gain_dbi"] = point.builds and point.builds.score(percent)
        row |= {"converged": entry.passed, "interrupted": number not in self.swept.finished}
        _, *purity = entry.beam.purities[0]
        levels = [None if np.isnan(level) else round(level, 2) for level in purity]
        row |= loop_columns(result) | dict(zip(Purity._fields[1:], levels, strict=True))
        row |= {"ceiling": None, "best_possible": False} | ceiling_columns(result)
        peak = np.round(THETA_PHI.of(entry.beam.pattern.peaks[0]), 3).tolist()
        return [row | dict(zip(("peak_theta_deg", "peak_phi_deg"), peak, strict=True))]

    def _write_report(self, path: Path) -> None:
        write_text(path, codebook_html(self.swept, self.warnings))

    def _write_cuts(self, path: Path) -> None:
        with replacing(path) as file:
            file.write(f"beam,input,cut,{PATTERN_COLUMNS}\n")
            for number, entry in self.swept.entries.items():
                found = entry.beam.pattern
                for column in range(found.inputs):
                    for cut in principal_cuts(found, column, self.swept.angles):
                        label = f"{number},{column + 1},{cut.angles.names[cut.which]}"
                        file.write(entry.beam.lines(label, column, cut.directions))
