"""How well a set of states serves as a phase shifter: its coverage, steps, loss and phase error."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rfsim.arrays import Complex, Floats, Indices
from rfsim.cells.measured import Measured
from rfsim.errors import InputError
from rfsim.networks.frequency import format_frequency

_MOST_POINTS_DRAWN = 101


@dataclass(frozen=True, eq=False)
class StateFigures:
    """The figures of S21, or of a one-port's S11, at one frequency and the cell's own impedance."""

    cell: Measured
    frequency_hz: float | None
    """None for states that hold at every frequency."""
    order: Indices
    """The states by rising control, or as given if they have none."""
    waves: Complex

    @classmethod
    def of(cls, cell: Measured, frequency_hz: float | None = None) -> "StateFigures":
        """By default, at the measured point nearest the middle of the band."""
        if (grid := cell.frequencies) is None:
            frequency_hz = None
        elif frequency_hz is None:
            frequency_hz = float(grid[abs(grid - (grid[0] + grid[-1]) / 2).argmin()])
        cell = cell.referred_to(cell.own_impedance)
        order = np.arange(len(cell.names)) if cell.controls is None else np.argsort(cell.controls)
        waves = cell.table(frequency_hz or 0.0)[order, -1, 0]
        if not waves.any():
            raise InputError(f"{cell.names[0]}, ...: every state is zero, so there is no phase to describe")
        return cls(cell, frequency_hz, order, waves)

    @property
    def names(self) -> list[str]:
        return [self.cell.names[k] for k in self.order]

    @property
    def entry(self) -> str:
        return f"S{self.cell.ports}1"

    @property
    def loss_db(self) -> Floats:
        return -20 * np.log10(np.maximum(abs(self.waves), 1e-15)) + 0.0

    def _arc(self) -> tuple[Indices, Floats]:
        """The states round the circle, from the far side of the widest gap, and the gap after each."""
        phases = np.angle(self.waves, deg=True)
        ring = np.argsort(phases, kind="stable")
        gaps = np.diff(phases[ring], append=phases[ring[0]] + 360)
        first = int(gaps.argmax()) + 1
        return np.roll(ring, -first), np.roll(gaps, -first)

    @property
    def coverage_deg(self) -> float:
        """The shortest arc that holds every state."""
        return float(360 - self._arc()[1][-1])

    @property
    def largest_step(self) -> tuple[float, str, str]:
        """The widest gap inside that arc in degrees, and the states on its two sides."""
        ring, gaps = self._arc()
        k = int(gaps[:-1].argmax())
        return float(gaps[k]), self.names[ring[k]], self.names[ring[k + 1]]

    @property
    def rms_error_deg(self) -> float:
        """As on a data sheet: against steps of 360°/N, after taking out the mean error."""
        gaps = self._arc()[1]
        return float(np.std(np.cumsum(gaps - 360 / len(gaps))))

    @property
    def rms_rounding_deg(self) -> float:
        """From a wanted phase, uniform round the circle, to the nearest state: √(Σ gap³ / (12·360°))."""
        return float(np.sqrt((self._arc()[1] ** 3).sum() / (12 * 360)))

    def to_dict(self, each: bool = True) -> dict[str, Any]:
        """The figures, and with `each` every state's own, ready for JSON."""
        figures = {
            "count": len(self.waves),
            "entry": self.entry,
            "frequency_hz": self.frequency_hz,
            "z0_ohm": self.cell.own_impedance,
            "coverage_deg": self.coverage_deg,
            "largest_step_deg": self.largest_step[0],
            "loss_db": {name: float(getattr(self.loss_db, name)()) for name in ("min", "mean", "max")},
            "rms_error_deg": self.rms_error_deg,
            "rms_rounding_deg": self.rms_rounding_deg,
        }
        controls = (
            [None] * len(self.order)
            if self.cell.controls is None
            else self.cell.controls[self.order].tolist()
        )
        rows = zip(
            self.names, controls, np.angle(self.waves, deg=True).tolist(), self.loss_db.tolist(), strict=True
        )
        states = [dict(zip(("name", "control", "phase_deg", "loss_db"), row, strict=True)) for row in rows]
        return figures | ({"states": states} if each else {})

    def plot(self, figure: Any) -> None:
        """Draw the states in the complex plane and against their control, and the figures over frequency."""
        controls, grid = self.cell.controls, self.cell.frequencies
        x, label = (self.order, "State") if controls is None else (controls[self.order], "Control")
        at = "" if self.frequency_hz is None else f" at {format_frequency(self.frequency_hz)}"
        figure.suptitle(f"{self.entry} of {len(x)} states{at}")
        plane = figure.add_subplot(2, 2, 1, projection="polar")
        dots = plane.scatter(np.angle(self.waves), abs(self.waves), c=x, s=18)
        plane.set_ylim(0, max(1.0, abs(self.waves).max()) * 1.05)
        plane.set_yticks([0.5, 1])
        figure.colorbar(dots, label=label)
        phases = np.degrees(np.unwrap(np.angle(self.waves)))
        for place, y, name in ((2, phases, "Phase (°)"), (4, self.loss_db, "Loss (dB)")):
            figure.add_subplot(2, 2, place, xlabel=label, ylabel=name).plot(x, y, "o-", markersize=3)
        if grid is None or len(grid) == 1:
            gaps = self._arc()[1]
            ax = figure.add_subplot(2, 2, 3, xlabel="State, in order of phase", ylabel="Gap to the next (°)")
            ax.bar(range(len(gaps)), gaps)
            return
        drawn = grid[np.unique(np.linspace(0, len(grid) - 1, _MOST_POINTS_DRAWN).astype(int))]
        band = [StateFigures(self.cell, f, self.order, self.cell.table(f)[self.order, -1, 0]) for f in drawn]
        ax = figure.add_subplot(2, 2, 3, xlabel="Frequency (GHz)", ylabel="Degrees")
        ax.plot(drawn / 1e9, [own.coverage_deg for own in band], label="Coverage")
        ax.plot(drawn / 1e9, [own.largest_step[0] for own in band], label="Largest step")
        ax.plot(drawn / 1e9, [own.rms_error_deg for own in band], label="RMS phase error")
        ax.legend()
