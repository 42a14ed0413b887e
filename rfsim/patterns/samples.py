"""One far field as a file gives it, put on a grid in the form that every format shares."""

from dataclasses import dataclass, field
from enum import Enum

import numpy as np

from rfsim.arrays import Complex, Floats, Indices
from rfsim.errors import InputError
from rfsim.patterns.sphere import Grid

ETA = 376.730313668
"""The impedance of free space, in ohms."""


def gain_per_volt(watts: float) -> float:
    """The factor from r·E, in peak volts for that incident power, to the root of the realised gain."""
    return float(np.sqrt(2 * np.pi / (ETA * watts)))


class Power(Enum):
    """Where the power behind a field comes from. Each value ends the sentence "the power is …"."""

    GIVEN = "as given"
    STATED = "stated in the file"
    USUAL = "not in the file, so the solver's usual one is taken"
    ACCEPTED = "the accepted one, as the file holds gain and not realised gain"
    RADIATED = "the radiated one, as the file holds directivity and not realised gain"


@dataclass
class Samples:
    """The far field of one port at one frequency."""

    grid: Grid
    volts: Complex
    """r·E in peak volts with e^(+jωt), shaped (samples, 2)."""
    hz: float | None
    watts: float
    power: Power
    in_volts: bool = True
    """False if the file holds a gain, from which `volts` were made for `watts`."""
    port: int = 0
    """Counted from 0 within a file that holds several."""
    origin: Floats = field(default_factory=lambda: np.zeros(3))
    """The point to which the phase refers, in metres."""
    axes: Floats = field(default_factory=lambda: np.eye(3)[[0, 2]])
    """The file's x and z axes in the solver's model."""
    accepted: float = np.nan
    radiated: float = np.nan
    """With `accepted`: the watts that the solver reports."""
    ohms: float = np.nan
    """The source's resistance, where the file shows it."""


def gridded(
    theta_deg: Floats, phi_deg: Floats, values: Complex, lines: Indices | None = None
) -> tuple[Grid, Complex]:
    """Rows of (E_θ, E_φ) in any order and any range of angles, as a grid and its samples.

    `lines` are the rows' places in their file, for messages.
    """

    def place(row: int) -> str:
        return "" if lines is None else f"line {lines[row]}: "

    if (wild := np.flatnonzero((abs(theta_deg) > 360.001) | (abs(phi_deg) > 720.001))).size:
        row = wild[0]
        raise InputError(f"{place(row)}θ = {theta_deg[row]:g}°, φ = {phi_deg[row]:g}° is not a direction")
    if (huge := np.flatnonzero(abs(values).max(axis=1) > 1e100)).size:
        raise InputError(f"{place(huge[0])}the field is too large to be true")
    theta, phi, values, rows = _folded(theta_deg, phi_deg, values)
    (thetas, theta_index), (phis, phi_index) = _axis(theta), _axis(phi)
    sample = theta_index * len(phis) + phi_index
    present, first = np.unique(sample, return_index=True)
    if len(present) < len(thetas) * len(phis):
        hole = np.r_[np.flatnonzero(present != np.arange(len(present))), len(present)][0]
        raise InputError(
            f"{place(-1)}the rows end here without θ = {thetas[hole // len(phis)]:g}°, "
            f"φ = {phis[hole % len(phis)]:g}°. The file is cut short, or its directions are not a grid"
        )
    field = values[first]
    clash = abs(values - field[sample]).max(axis=1)
    if clash.max() > 0.02 * abs(field).max():
        row = int(clash.argmax())
        raise InputError(
            f"{place(rows[row])}θ = {theta[row]:g}°, φ = {phi[row]:g}° comes twice, with different fields"
        )
    horizon = np.searchsorted(thetas, 90, side="right")
    if 90 in thetas and thetas[-1] == 180 and field.any() and not field[horizon * len(phis) :].any():
        return Grid(thetas[:horizon], phis, ground=True), field[: horizon * len(phis)]
    return Grid(thetas, phis), field


def _folded(theta: Floats, phi: Floats, values: Complex) -> tuple[Floats, Floats, Complex, Indices]:
    """The rows with θ from 0 to 180 and φ from 0 to below 360, and the row from which each came."""
    theta = np.round(180 - (180 - np.round(theta, 6)) % 360, 6)
    rows = np.arange(len(theta))
    if (behind := theta < 0).any():
        values = np.where(behind[:, None], _sign_behind(theta, phi, values) * values, values)
        # A cut through a pole gives that pole for both of its halves.
        poles = np.flatnonzero(theta % 180 == 0)
        phi = np.r_[phi + 180 * behind, phi[poles] + 180]
        theta, values, rows = (
            abs(np.r_[theta, theta[poles]]),
            np.r_[values, -values[poles]],
            np.r_[rows, poles],
        )
    return theta, np.round(phi % 360, 6) % 360, values, rows


def _sign_behind(theta: Floats, phi: Floats, values: Complex) -> int:
    """−1 if the unit vectors go on smoothly to negative θ, as is usual, or 1 if the file turns them round."""
    near = [theta == angle for angle in (theta[theta < 0].max(), 0, -theta[theta < 0].max())]
    if len({int(rows.sum()) for rows in near}) > 1:
        return -1
    before, pole, after = (values[rows][np.argsort(phi[rows])] for rows in near)
    if abs(pole).max() < 0.1 * abs(before).max():
        return -1
    # In this product, a slope of the phase across the pole cancels.
    return 1 if (before * after * pole.conj() ** 2).sum().real < 0 else -1


def _axis(angles: Floats) -> tuple[Floats, Indices]:
    """The distinct `angles` and the index of each. Even steps get back the digits that printing cut off."""
    distinct, index = np.unique(angles, return_inverse=True)
    is_new = np.r_[True, np.diff(distinct) > 2e-5]
    distinct, index = distinct[is_new], (np.cumsum(is_new) - 1)[index]
    count = len(distinct)
    for even in (distinct[0] + np.arange(count) * 360 / count, np.linspace(distinct[0], distinct[-1], count)):
        if abs(even - distinct).max() < min(0.006, 0.05 * np.diff(distinct).min(initial=1)):
            return np.round(even, 9), index
    return distinct, index
