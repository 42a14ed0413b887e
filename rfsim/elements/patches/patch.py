"""One patch on its board at one frequency: its coupling to others, its far field and its surface waves."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rfsim.arrays import Complex, Floats
from rfsim.elements.base import distinct
from rfsim.elements.patches.currents import Integrals, Outline
from rfsim.elements.patches.green import Green
from rfsim.elements.patches.substrate import Substrate
from rfsim.elements.two_port import TwoPort

REFERENCE_OHMS = 50.0
"""Of the line in a patch's two-port, and of the S matrices that are fitted."""


class Drawing(NamedTuple):
    """A patch and its substrate as they are drawn, in design wavelengths."""

    width: float
    length: float
    feed: float
    thickness: float
    permittivity: complex

    def substrate(self, scale: float) -> Substrate:
        """The substrate at `scale` times the design frequency."""
        return Substrate(2 * np.pi * scale * self.thickness, self.permittivity)


class PatchFit(NamedTuple):
    """What a fit, or the fringing, changes. The default leaves the drawing as it is.

    The first three multiply the drawn lengths. From the port to the probe there follow a line, a
    transformer and a series reactance, which together can be any lossless, reciprocal two-port.
    """

    width: float = 1.0
    length: float = 1.0
    feed: float = 1.0
    line: float = 0.0
    """In radians."""
    turns: float = 1.0
    reactance: float = 0.0
    """Divided by `REFERENCE_OHMS`."""
    sheet_ohms: float = 0.0
    """The resistance of a square of the patch's metal."""

    @property
    def two_port(self) -> TwoPort:
        """From the port to the probe."""
        cos, sin, n, x = np.cos(self.line), np.sin(self.line), self.turns, self.reactance
        b, c = 1j * (cos * n * x + sin / n), 1j * sin * n
        return TwoPort(cos * n, b * REFERENCE_OHMS, c / REFERENCE_OHMS, cos / n - sin * n * x)


@dataclass(frozen=True)
class Patch:
    """The corrected `drawing` at `scale` times the design frequency. Arguments are in design wavelengths."""

    drawing: Drawing
    correction: PatchFit
    scale: float

    @property
    def open_board(self) -> Green:
        """The Green's functions of its board alone."""
        return _integrals(self.drawing, self.scale, None).green

    @property
    def outline(self) -> Outline:
        """In radians."""
        return Outline(*(2 * np.pi * self.scale * np.multiply(self.drawing[:3], self.correction[:3])))

    def tables(self, spacing: float | None, y: Floats, z: Floats) -> Complex:
        """Z in ohms at a grid of offsets, shaped (boards, len(z), len(y), currents, currents).

        The first board is the patch's own. With a `spacing` between ground planes, the facing one follows.
        """
        outline, radians = self.outline, 2 * np.pi * self.scale
        (sizes_y, along_y), (sizes_z, along_z) = distinct(abs(y)), distinct(abs(z))
        sizes = tuple(radians * sizes_y), tuple(radians * sizes_z)
        parts = _table(self.drawing, self.scale, spacing, outline.width, outline.length, *sizes)
        table = outline.of_currents(parts[:, along_z[:, None], along_y], y, z)
        itself = np.ix_(abs(z) < 1e-11, abs(y) < 1e-11)
        table[0][itself] += np.diag(np.r_[0, self.correction.sheet_ohms * outline.squares()])
        return table

    def far_field(self, directions: Floats) -> Complex:
        """As `Element.far_field`: each direction takes the one plane wave that travels along it."""
        x, y, z = directions.T
        k, angle, substrate = np.hypot(y, z), np.arctan2(z, y), self.drawing.substrate(self.scale)
        sheets = self.outline.transforms(k, angle, substrate.permittivity)
        tm, te = -0.5j / np.pi * (x > 0)[:, None] * substrate.impedances(k)[0, ..., None] * sheets
        along_tm = np.column_stack([-k, x * np.cos(angle), x * np.sin(angle)])
        along_te = x[:, None] * np.column_stack([0 * x, -np.sin(angle), np.cos(angle)])
        return tm[..., None] * along_tm[:, None] + te[..., None] * along_te[:, None]

    def surface_wave_power(self, y: Floats, z: Floats, currents: Complex) -> Floats:
        """In watts for each drive, from `currents` shaped (drives, currents, len(z), len(y))."""
        substrate, radians = self.drawing.substrate(self.scale), 2 * np.pi * self.scale
        extent = radians * np.hypot(np.ptp(y) + self.drawing.width, np.ptp(z) + self.drawing.length)
        power = np.zeros(len(currents))
        for kind, k, residue in substrate.surface_waves():
            # Equal steps are exact for the harmonics that a face of this extent has.
            angle = np.linspace(0, 2 * np.pi, int(2 * k * extent) + 32, endpoint=False)
            sheets = self.outline.transforms(np.full(len(angle), k), angle, substrate.permittivity.real)[kind]
            along_y = np.exp(1j * radians * k * np.outer(y, np.cos(angle)))
            along_z = np.exp(1j * radians * k * np.outer(z, np.sin(angle)))
            for drive, grids in enumerate(currents):
                waves = np.einsum("cza,za,ac->a", grids @ along_y, along_z, sheets)
                power[drive] += k * residue * np.mean(abs(waves) ** 2) / 2
        return power


@lru_cache(maxsize=8)
def _table(
    drawing: Drawing,
    scale: float,
    spacing: float | None,
    width: float,
    length: float,
    y: tuple[float, ...],
    z: tuple[float, ...],
) -> Complex:
    return _integrals(drawing, scale, spacing).table(width, length, np.array(y), np.array(z))


@lru_cache(maxsize=4)
def _integrals(drawing: Drawing, scale: float, spacing: float | None) -> Integrals:
    """The grid is chosen for the drawn patch, so that a fit's result changes smoothly with its sizes."""
    radians = 2 * np.pi * scale
    air = None if spacing is None else radians * (spacing - 2 * drawing.thickness)
    green = Green(drawing.substrate(scale), air)
    return Integrals.refined(green, radians * drawing.width, radians * drawing.length)
