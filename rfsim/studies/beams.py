"""Everything that is worked out about the far field of one set of settings."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from rfsim.analysis.pattern import Pattern, pattern
from rfsim.arrays import Complex, Floats
from rfsim.cells.cubic import Pchip
from rfsim.constraints.base import Limit
from rfsim.design.problem import Problem
from rfsim.files.atomic import replacing
from rfsim.geometry.directions import AZIMUTH_ELEVATION, Angles, angles_deg, spherical_deg
from rfsim.networks.frequency import format_band
from rfsim.radiation.base import OpenFacePower
from rfsim.radiation.efficiency import Efficiency
from rfsim.radiation.lobes import BeamFigures, decibels
from rfsim.radiation.polarisation import DEEPEST_DB, OPPOSITE, TOTAL, Purity, axial_ratio_db, gains
from rfsim.tuning.objective import Objective

PATTERN_FILE = "pattern.csv"
PATTERN_COLUMNS = (
    "azimuth_deg,elevation_deg,gain_dbi,phase_deg,"
    "theta_deg,phi_deg,co_polar_dbi,cross_polar_dbi,axial_ratio_db"
)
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
        found = pattern(
            model,
            self.settings,
            frequency=hz,
            excitations=target.excitations,
            polarization=target.polarization,
        )
        return replace(found, _aims=target.beams)

    @property
    def angles(self) -> Angles:
        """Those in which the user gave the beam, or else those that suit the antenna."""
        return self.design.target.angles or self.pattern.angles

    @property
    def is_pencil(self) -> bool:
        """Whether one lobe is the beam. A shaped beam has a ripple in its place."""
        return self.design.target.pattern_mask is None

    @property
    def figures(self) -> list[BeamFigures]:
        """The ripple of a shaped beam is no sidelobe."""
        return [one if self.is_pencil else one._replace(sidelobe_db=np.nan) for one in self.pattern.figures]

    @cached_property
    def aims(self) -> Floats:
        """The direction of each beam. Where the target is no beam, it is that of the strongest lobe."""
        if (beams := self.design.target.beams) is not None:
            return beams[np.arange(self.pattern.inputs) % len(beams)]
        return self.pattern.peaks

    @cached_property
    def strays(self) -> list[int]:
        """The index of each input whose strongest lobe is not the one that was aimed."""
        found = self.pattern
        tops = [found.lobes(k).around(aim) for k, aim in enumerate(self.aims if self.is_pencil else ())]
        return [
            k
            for k, top in enumerate(tops)
            if np.linalg.norm(top.direction - found.peaks[k]) > np.radians(SAME_LOBE_DEG)
            and found.figures[k].peak_gain_dbi > decibels(top.gain) + 1e-3
        ]

    @property
    def is_cross_polar(self) -> bool:
        """Whether a beam has more of the opposite polarisation than of the one that was asked for."""
        return self.pattern.polarization != TOTAL and any(one.cross_polar_db > 0.05 for one in self.purities)

    def cautions(self) -> Iterator[str]:
        if self.is_cross_polar:
            asked = self.pattern.polarization
            yield f"the beam has more {OPPOSITE[asked]} than {asked}; tuning only raises the {asked} gain"
        for column in self.strays[:1]:
            aim, where = map(self.angles.describe, (self.aims[column], self.pattern.peaks[column]))
            yield (
                f"the beam at {aim} is not the strongest lobe: that is at {where}, with "
                f"{self.pattern.figures[column].peak_gain_dbi:.1f} dBi. "
                "The beamwidth and the sidelobe level are of that lobe"
            )
        if not self.pattern.whole:
            yield "the patterns cover only some directions, so other lobes and the directivity are not known"

    @cached_property
    def gains_dbi(self) -> Floats:
        """Of each beam in its own direction."""
        return self._gains(self.pattern)

    def _gains(self, found: Pattern) -> Floats:
        return decibels(gains(found.values(self.aims), self.aims, found.polarization).diagonal())

    @cached_property
    def radiated(self) -> Floats:
        """The share of each input's power that is in the pattern."""
        if self.design.model.inputs == self.pattern.inputs == 1 and self.power is not None:
            return np.array([self.power.radiated])
        return self.pattern.radiated

    @cached_property
    def purities(self) -> list[Purity]:
        return [self.pattern.purity(k, aim) for k, aim in enumerate(self.aims)]

    @cached_property
    def efficiencies(self) -> list[Efficiency]:
        """Of each beam, if the model has an aperture and the beam is not shaped."""
        model, target = self.design.model, self.design.target.at(self.pattern.frequency)
        drives = np.eye(model.inputs, dtype=complex) if target.excitations is None else target.excitations
        model, beams = model.remembering(), zip(drives.T, self.aims if self.is_pencil else (), strict=False)
        return list(
            filter(None, (model.efficiency(self.settings, *beam, target.polarization) for beam in beams))
        )

    @cached_property
    def limits(self) -> list[Limit]:
        """Each limit of the target, at its worst among the frequencies that count."""
        design = self.design
        objective = Objective.of(design.model, design.target, design.weights)
        constraints = objective.target.constraints(design.model)
        return [limit for one in constraints for limit in objective.limits(one, self.settings)]

    @cached_property
    def _over_band(self) -> tuple[Floats, Floats, Floats]:
        """Some frequencies, with each beam's direction and its gain where it was aimed, frequency first."""
        wideband = self.design.wideband
        radiation = self.design.model.require_radiation()
        grid = np.array([hz for hz in wideband.frequencies.tolist() if not radiation.unknown(hz)])
        points = np.union1d(
            grid[np.linspace(0, len(grid) - 1, SQUINT_POINTS).round().astype(int)], self.pattern.frequency
        )
        middle = int(np.searchsorted(points, self.pattern.frequency))
        tops, levels = np.empty((len(points), *self.aims.shape)), np.empty((len(points), len(self.aims)))
        # Each lobe is followed outwards from the middle.
        for k in [*range(middle, len(points)), *range(middle - 1, -1, -1)]:
            before = k - np.sign(k - middle)
            found = self.pattern if k == middle else self._pattern(float(points[k]))
            starts, levels[k] = self.aims if k == middle else tops[before], self._gains(found)
            tops[k] = [
                found.lobes(column).followed(start, points[k] / points[before]).direction
                for column, start in enumerate(starts)
            ]
        return points, tops, levels

    def squint(self, angles: Angles = AZIMUTH_ELEVATION) -> tuple[Floats, Floats, Floats]:
        """Some frequencies, and the two angles of each beam there, shaped (frequencies, beams)."""
        return self._over_band[0], *angles.of(self._over_band[1])

    @cached_property
    def band_1db_hz(self) -> tuple[float, float] | None:
        """Where the beams' mean gain is within 1 dB of its top, if the frequencies reach past both edges."""
        points, _, levels = self._over_band
        if len(points) < 3 or not self.is_pencil:
            return None
        mean = levels.mean(axis=1)
        edges, top = Pchip(points, mean - mean.max() + 1).crossings(), points[mean.argmax()]
        low, high = edges[edges < top], edges[edges > top]
        return (float(low.max()), float(high.min())) if low.size and high.size else None

    @cached_property
    def power(self) -> OpenFacePower | None:
        """None for a corrected model, whose factors mix the surface's losses with the bench's."""
        return self.design.model.open_face_power(self.settings)

    def summary(self) -> dict[str, Any]:
        """For summary.json. A figure is a number, or a list for several inputs. An absent one is null."""
        figures: dict[str, Any] = dict(zip(BeamFigures._fields, zip(*self.figures, strict=True), strict=True))
        figures |= {
            "peak_theta_deg": np.atleast_1d(self.pattern.peak_theta_deg),
            "peak_phi_deg": np.atleast_1d(self.pattern.peak_phi_deg),
            "directivity_dbi": self.gains_dbi - decibels(self.radiated),
            "radiated_share": self.radiated,
            "cross_polar_db": [one.cross_polar_db for one in self.purities],
            "axial_ratio_db": [one.axial_ratio_db for one in self.purities],
        }
        listed = {
            name: [None if np.isnan(value) else float(value) for value in own]
            for name, own in figures.items()
        }
        efficiencies: list[Any] = [one._asdict() for one in self.efficiencies]
        each: dict[str, list[Any]] = {
            **listed,
            "co_polar": [one.co_polar for one in self.purities],
            "efficiency": efficiencies or [None],
        }
        content = {name: own[0] if len(own) == 1 else own for name, own in each.items()}
        content |= {"polarization": self.pattern.polarization, "gain_band_1db_hz": self.band_1db_hz}
        if self.design.target.beams is not None:
            content["beam_gains_dbi"] = self.gains_dbi
        if self.limits:
            content["limits"] = [limit._asdict() | {"holds": limit.holds} for limit in self.limits]
        content["pattern_frequency_hz"] = self.pattern.frequency
        content["squint"] = dict(
            zip(("frequency_hz", "azimuth_deg", "elevation_deg"), self.squint(), strict=True)
        )
        return content | ({} if self.power is None else {"open_face_power": self.power._asdict()})

    def rows(self) -> Iterator[tuple[str, str]]:
        """For the closing table."""
        figures, shaped = self.figures, not self.is_pencil
        for k, (one, purity) in enumerate(zip(figures, self.purities, strict=True)):
            number = f" {k + 1}" if len(figures) > 1 else ""
            if np.isnan(one.peak_azimuth_deg):
                continue
            yield (
                f"Strongest lobe{number}",
                in_words(one, self.angles),
            )
            if not np.isnan(share := self.radiated[k]):
                directivity = self.gains_dbi[k] - decibels(share)
                where = f" at {self.angles.describe(self.aims[k])}" if shaped else ""
                yield (
                    f"Directivity{number}",
                    f"{directivity:.2f} dBi{where}; the pattern holds {share:.1%} of the input power",
                )
            if not np.isnan(purity.cross_polar_db):
                yield f"Polarisation{number}", _purity_in_words(purity)
            if self.efficiencies:
                total, *factors = self.efficiencies[k]
                named = ", ".join(
                    f"{name} {share:.1%}" for name, share in zip(Efficiency._fields[1:], factors, strict=True)
                )
                yield f"Aperture efficiency{number}", f"{total:.1%}: {named}"
                if factors[-1] > 1.05:
                    yield (
                        "",
                        "Coupled antennas act as more than their own area, so the factors are only a guide",
                    )
        if note := self.design.model.require_radiation().one_polarisation:
            yield "Polarisation" if np.isnan(self.purities[0].cross_polar_db) else "Horns", note
        if band := self.band_1db_hz:
            yield "1 dB gain bandwidth", f"{format_band(*band)}, or {2 * (band[1] - band[0]) / sum(band):.1%}"
        for name, level, allowed in self.limits:
            outcome = "holds" if level <= allowed else "MISSES"
            if shaped:
                side = "inside" if level <= allowed else "outside"
                yield name, f"{outcome}: at its worst, the pattern is {abs(level):.2f} dB {side} it"
            else:
                yield name, f"at most {level:.1f} dB against the beam ({outcome} the limit of {allowed:g} dB)"

    def write(self, path: Path) -> None:
        directions, values = self.pattern.grid
        known = self.pattern.field.covers(directions)
        angles = [f"{angle:g}" for angle in self.pattern.azimuth_deg]
        with replacing(path) as file:
            file.write(f"input,{PATTERN_COLUMNS}\n")
            for column, purity in enumerate(self.purities):
                levels, form = _levels(values[[column]], directions, purity, self.pattern.polarization)
                # The angles are written into each row's format, since a wide face has a million values.
                for row, elevation in enumerate(self.pattern.elevation_deg):
                    line = f"{column + 1},@,{elevation:g},%.3f,%.2f,{90 - elevation:g},@,{form}\n".split("@")
                    lines = "".join([angle.join(line) for angle in compress(angles, known[row].tolist())])
                    file.write(lines % tuple(levels[row, known[row]].ravel().tolist()))

    def lines(self, label: str, column: int, directions: Floats) -> str:
        """Lines of a table that has the cells of `label`, and then `PATTERN_COLUMNS`."""
        directions = directions[self.pattern.field.covers(directions)]
        values, purity = self.pattern.values(directions)[[column]], self.purities[column]
        levels, form = _levels(values, directions, purity, self.pattern.polarization)
        angles = np.round([*angles_deg(directions), *spherical_deg(directions)], 6).T + 0.0
        table = np.hstack([angles[:, :2], levels[:, :2], angles[:, 2:], levels[:, 2:]])
        return f"{label},%g,%g,%.3f,%.2f,%g,%g,{form}\n" * len(table) % tuple(table.ravel().tolist())


def _levels(values: Complex, directions: Floats, purity: Purity, polarization: str) -> tuple[Floats, str]:
    """The numbers of `PATTERN_COLUMNS` for one column's `values`, on a last axis, and how the later ones are
    written. A field of one component has NaN for what it does not model."""
    levels = [decibels(gains(values, directions, TOTAL)), np.angle(values[:, 0], deg=True)]
    if values.shape[1] == 1 and polarization == TOTAL:
        return np.stack(levels, axis=-1)[0], "nan,nan,nan"
    levels.append(decibels(gains(values, directions, purity.co_polar)))
    if values.shape[1] == 1:
        return np.stack(levels, axis=-1)[0], "%.3f,nan,nan"
    levels += [
        decibels(gains(values, directions, OPPOSITE[purity.co_polar])),
        axial_ratio_db(values, directions),
    ]
    return np.stack(levels, axis=-1)[0], "%.3f,%.3f,%.2f"


def _purity_in_words(purity: Purity) -> str:
    if purity.cross_polar_db <= -DEEPEST_DB and purity.axial_ratio_db >= DEEPEST_DB:
        return f"purely {purity.co_polar} in the beam's direction"
    return (
        f"{OPPOSITE[purity.co_polar]} is {purity.cross_polar_db:.1f} dB against {purity.co_polar} in the "
        f"beam's direction; the axial ratio is {purity.axial_ratio_db:.1f} dB"
    )


def beam_study(design: Problem, settings: Floats) -> BeamStudy | None:
    return None if design.model.without_far_field else BeamStudy(design, settings)


def in_words(figures: BeamFigures, angles: Angles) -> str:
    direction = AZIMUTH_ELEVATION.vectors(figures.peak_azimuth_deg, figures.peak_elevation_deg)
    parts = [f"{figures.peak_gain_dbi:.2f} dBi at {angles.describe(direction)}"]
    if not np.isnan(widths := (figures.beamwidth_deg, figures.elevation_beamwidth_deg)).any():
        parts.append(f"{widths[0]:.3g}° × {widths[1]:.3g}° wide")
    if not np.isnan(figures.sidelobe_db):
        parts.append(f"sidelobes {figures.sidelobe_db:.1f} dB")
    return "; ".join(parts)
