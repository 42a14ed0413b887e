"""Everything that is worked out about the far field of one set of settings."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from rfsim.analysis.pattern import Pattern, pattern
from rfsim.arrays import Floats
from rfsim.constraints.base import Limit
from rfsim.design.problem import Problem
from rfsim.files.atomic import replacing
from rfsim.geometry.directions import angles_deg, describe, unit_vectors
from rfsim.radiation.base import OpenFacePower
from rfsim.radiation.lobes import BeamFigures
from rfsim.tuning.objective import Objective

PATTERN_FILE = "pattern.csv"
PATTERN_COLUMNS = "azimuth_deg,elevation_deg,gain_dbi,phase_deg"
SQUINT_POINTS = 21
# Another lobe is the strongest if its top is further than this from that of the beam's own.
SAME_LOBE_DEG = 0.1


@dataclass(frozen=True, eq=False)
class BeamStudy:
    """The far field of a `design` that has one. Each part is computed when it is first asked for."""

    design: Problem
    settings: Floats

    @cached_property
    def pattern(self) -> Pattern:
        """At the middle of the target's frequencies."""
        model = self.design.model
        return self._pattern(float(model.frequencies[model.middle]))

    def _pattern(self, hz: float) -> Pattern:
        design = self.design
        model, target = (
            design.model if hz in design.model.frequencies else design.wideband,
            design.target.at(hz),
        )
        found = pattern(model, self.settings, frequency=hz, excitations=target.excitations)
        return replace(found, _aims=target.beams)

    @cached_property
    def aims(self) -> Floats:
        """The direction of each beam. Where the target is no beam, it is that of the strongest lobe."""
        if (beams := self.design.target.beams) is not None:
            return beams[np.arange(self.pattern.inputs) % len(beams)]
        peaks = [(one.peak_azimuth_deg, one.peak_elevation_deg) for one in self.pattern.figures]
        return unit_vectors(*np.nan_to_num(peaks).T)

    @cached_property
    def strays(self) -> list[int]:
        """The index of each input whose strongest lobe is not the one that was aimed."""
        tops = [self.pattern.lobes(k).around(aim).direction for k, aim in enumerate(self.aims)]
        peaks = [unit_vectors(one.peak_azimuth_deg, one.peak_elevation_deg) for one in self.pattern.figures]
        apart = np.linalg.norm(np.subtract(tops, peaks), axis=1)
        return np.flatnonzero(apart > np.radians(SAME_LOBE_DEG)).tolist()

    def cautions(self) -> Iterator[str]:
        for column in self.strays[:1]:
            peak = self.pattern.figures[column]
            where = describe(unit_vectors(peak.peak_azimuth_deg, peak.peak_elevation_deg))
            yield (
                f"the beam at {describe(self.aims[column])} is not the strongest lobe: that is at {where}, "
                f"with {peak.peak_gain_dbi:.1f} dBi. The beamwidth and the sidelobe level are of that lobe"
            )

    @cached_property
    def limits(self) -> list[Limit]:
        """Each limit of the target, at its worst among the frequencies that count."""
        design = self.design
        objective = Objective.of(design.model, design.target, design.weights)
        constraints = design.target.constraints(design.model)
        return [limit for one in constraints for limit in objective.limits(one, self.settings)]

    @cached_property
    def squint(self) -> tuple[Floats, Floats, Floats]:
        """Some frequencies, and the azimuth and elevation of each beam there, shaped (frequencies, beams)."""
        grid = self.design.wideband.frequencies
        points = np.union1d(
            grid[np.linspace(0, len(grid) - 1, SQUINT_POINTS).round().astype(int)], self.pattern.frequency
        )
        middle, tops = (
            int(np.searchsorted(points, self.pattern.frequency)),
            np.empty((len(points), *self.aims.shape)),
        )
        # Each lobe is followed outwards from the middle.
        for k in [*range(middle, len(points)), *range(middle - 1, -1, -1)]:
            before = k - np.sign(k - middle)
            found = self.pattern if k == middle else self._pattern(float(points[k]))
            starts = self.aims if k == middle else tops[before]
            tops[k] = [
                found.lobes(column).followed(start, points[k] / points[before]).direction
                for column, start in enumerate(starts)
            ]
        return points, *angles_deg(tops)

    @cached_property
    def power(self) -> OpenFacePower | None:
        """None for a corrected model, whose factors mix the surface's losses with the bench's."""
        return self.design.model.open_face_power(self.settings)

    def summary(self) -> dict[str, Any]:
        """For summary.json. A figure is a number, or a list for several inputs. An absent one is null."""
        content: dict[str, Any] = {}
        for name, values in zip(BeamFigures._fields, zip(*self.pattern.figures, strict=True), strict=True):
            listed = [None if np.isnan(value) else value for value in values]
            content[name] = listed[0] if len(listed) == 1 else listed
        if self.design.target.beams is not None:
            content["beam_gains_dbi"] = self.pattern.at(*angles_deg(self.aims)).diagonal()
        if self.limits:
            content["limits"] = [limit._asdict() | {"holds": limit.holds} for limit in self.limits]
        content["pattern_frequency_hz"] = self.pattern.frequency
        content["squint"] = dict(
            zip(("frequency_hz", "azimuth_deg", "elevation_deg"), self.squint, strict=True)
        )
        return content | ({} if self.power is None else {"open_face_power": self.power._asdict()})

    def rows(self) -> Iterator[tuple[str, str]]:
        """For the closing table."""
        figures = self.pattern.figures
        for number, one in enumerate(figures, 1):
            if not np.isnan(one.peak_azimuth_deg):
                yield "Strongest lobe" + (f" {number}" if len(figures) > 1 else ""), in_words(one)
        for name, level, allowed in self.limits:
            outcome = "holds" if level <= allowed else "MISSES"
            yield name, f"at most {level:.1f} dB against the beam ({outcome} the limit of {allowed:g} dB)"

    def write(self, path: Path) -> None:
        found = self.pattern
        with replacing(path) as file:
            file.write(f"input,{PATTERN_COLUMNS}\n")
            for column, row in np.ndindex(found.inputs, len(found.elevation_deg)):
                angles = found.azimuth_deg, found.elevation_deg[row]
                levels = found.gain_dbi[column, row], found.phase_deg[column, row]
                file.write(pattern_lines(f"{column + 1}", *angles, *levels))


def pattern_lines(label: str, *columns: Floats | float) -> str:
    """Lines of a table that has the cells of `label`, and then `PATTERN_COLUMNS`."""
    values = np.column_stack(np.broadcast_arrays(*columns))
    return f"{label},%g,%g,%.3f,%.2f\n" * len(values) % tuple(values.ravel().tolist())


def beam_study(design: Problem, settings: Floats) -> BeamStudy | None:
    return None if design.model.without_far_field else BeamStudy(design, settings)


def in_words(figures: BeamFigures) -> str:
    direction = unit_vectors(figures.peak_azimuth_deg, figures.peak_elevation_deg)
    parts = [f"{figures.peak_gain_dbi:.2f} dBi at {describe(direction)}"]
    if not np.isnan(widths := (figures.beamwidth_deg, figures.elevation_beamwidth_deg)).any():
        parts.append(f"{widths[0]:.3g}° × {widths[1]:.3g}° wide")
    if not np.isnan(figures.sidelobe_db):
        parts.append(f"sidelobes {figures.sidelobe_db:.1f} dB")
    return "; ".join(parts)
