"""Write a far field as HFSS's .ffd or CST's .ffs, which other simulators take as a source."""

from collections.abc import Callable
from pathlib import Path
from typing import IO

import numpy as np

from rfsim.arrays import Complex, Floats
from rfsim.errors import InputError
from rfsim.files.atomic import replacing
from rfsim.files.text import FilePath
from rfsim.patterns.samples import gain_per_volt
from rfsim.patterns.sphere import Grid

WATTS = 1.0
"""The incident power of a written field, which is what a reader assumes of an .ffd file."""


def write_sphere(
    path: FilePath,
    field: Callable[[Floats, Floats], Complex],
    hz: float,
    step_deg: float,
    accepted: float | None = None,
) -> None:
    """Write the whole sphere in steps of `step_deg`, as peak volts for 1 W. The suffix picks the format.

    `field(θ, φ)` gives E_θ and E_φ on a last axis, scaled so that their squares add up to the realised gain.
    `accepted` is the share of the incident power that is not reflected, if it is known.
    """
    suffix = Path(path).suffix.lower()
    if suffix not in (".ffd", ".ffs"):
        raise InputError(f"{path}: the name must end in .ffd, for HFSS, or in .ffs, for CST")
    steps = round(180 / step_deg)
    grid = Grid(np.linspace(0, 180, steps + 1), np.linspace(0, 360, 2 * steps + 1)[:-1])
    samples = field(*grid.angles)
    radiated = grid.solid_angles @ (abs(samples) ** 2).sum(axis=1) / (4 * np.pi)
    # Both formats repeat φ = 0° as 360°.
    volts = samples.reshape(*grid.shape, 2)[:, np.r_[: 2 * steps, 0]] / gain_per_volt(WATTS)
    with replacing(path) as file:
        if suffix == ".ffd":
            file.write(f"0 180 {steps + 1}\n0 360 {2 * steps + 1}\nFrequencies 1\nFrequency {hz:.15e}\n")
            _write_rows(file, _real_columns(volts), "%.7e %.7e %.7e %.7e\n")
        else:
            powers = [radiated * WATTS, -1 if accepted is None else accepted * WATTS, WATTS, hz]
            file.write(_FFS_HEADER.format(*powers, 2 * steps + 1, steps + 1))
            theta, phi = np.meshgrid(grid.theta_deg, np.r_[grid.phi_deg, 360])
            table = np.column_stack([phi.ravel(), theta.ravel(), _real_columns(volts.swapaxes(0, 1))])
            _write_rows(file, table, "%.4f %.4f %.7e %.7e %.7e %.7e\n")


def _real_columns(volts: Complex) -> Floats:
    return np.ascontiguousarray(volts.reshape(-1, 2)).view(float)


def _write_rows(file: IO[str], table: Floats, row: str) -> None:
    # One format for many rows is several times faster than np.savetxt.
    for part in np.array_split(table, 1 + len(table) // 4096):
        file.write((row * len(part)) % tuple(part.ravel().tolist()))


_FFS_HEADER = """\
// CST Farfield Source File

// Version:
3.0

// Data Type
Farfield

// #Frequencies
1

// Position
0.000000e+00 0.000000e+00 0.000000e+00

// zAxis
0.000000e+00 0.000000e+00 1.000000e+00

// xAxis
1.000000e+00 0.000000e+00 0.000000e+00

// Radiated/Accepted/Stimulated Power , Frequency
{:.6e}
{:.6e}
{:.6e}
{:.12e}


// >> Total #phi samples, total #theta samples
{} {}

// >> Phi, Theta, Re(E_Theta), Im(E_Theta), Re(E_Phi), Im(E_Phi):
"""
