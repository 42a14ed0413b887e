"""Write a far field as HFSS's .ffd or CST's .ffs, which other simulators take as a source."""

from collections.abc import Mapping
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


def write_fields(
    path: FilePath, grid: Grid, fields: Mapping[float, Complex], accepted: float | None = None
) -> None:
    """Write the field at each frequency as peak volts for 1 W. The suffix of `path` picks the format.

    Each field is E_θ and E_φ at the samples of `grid`, scaled so that its square is the realised gain.
    `accepted` is the share of the incident power that is not reflected, if it is known.
    """
    suffix = Path(path).suffix.lower()
    if suffix not in (".ffd", ".ffs"):
        raise InputError(f"{path}: the name must end in .ffd, for HFSS, or in .ffs, for CST")
    theta, phi, columns = grid.theta_deg, grid.phi_deg, np.arange(grid.shape[1])
    if grid.ground:
        theta = np.r_[theta, np.union1d(180 - theta[:-1], 180)]
    if grid.all_round:
        phi, columns = np.r_[phi, phi[0] + 360], np.r_[columns, 0]
    elif len(phi) > 1 and np.diff(phi).max() > phi[0] + 360 - phi[-1]:
        # The directions run through φ = 0°, so the rows start behind their widest gap.
        columns = np.roll(columns, -1 - np.diff(phi).argmax())
        phi = phi[columns] - 360 * (columns >= columns[0])

    def volts(field: Complex) -> Complex:
        table = np.zeros((len(theta), len(phi), 2), complex)
        table[: grid.shape[0]] = field.reshape(*grid.shape, 2)[:, columns] / gain_per_volt(WATTS)
        return table

    with replacing(path) as file:
        if suffix == ".ffd":
            for axis in (theta, phi):
                if not np.allclose(axis, np.linspace(axis[0], axis[-1], len(axis))):
                    raise InputError(f"{path}: an .ffd file needs even steps in θ and φ; write an .ffs file")
                file.write(f"{axis[0]:.10g} {axis[-1]:.10g} {len(axis)}\n")
            file.write(f"Frequencies {len(fields)}\n")
            for hz, field in fields.items():
                file.write(f"Frequency {hz:.15e}\n")
                _write_rows(file, _real_columns(volts(field)), "%.7e %.7e %.7e %.7e\n")
            return
        file.write(_FFS_HEADER.format(len(fields)))
        for hz, field in fields.items():
            # A power that is not known is written as −1.
            radiated = grid.solid_angles @ (abs(field) ** 2).sum(axis=1) / (4 * np.pi) if grid.whole else None
            shares = (-1 if share is None else share * WATTS for share in (radiated, accepted, 1))
            file.write("".join(f"{watts:.6e}\n" for watts in shares) + f"{hz:.12e}\n\n")
        angles = [axis.ravel() for axis in np.meshgrid(phi, theta, indexing="ij")]
        for field in fields.values():
            file.write(_FFS_BLOCK.format(len(phi), len(theta)))
            table = np.column_stack([*angles, _real_columns(volts(field).swapaxes(0, 1))])
            _write_rows(file, table, "%.6f %.6f %.7e %.7e %.7e %.7e\n")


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
{}

// Position
0.000000e+00 0.000000e+00 0.000000e+00

// zAxis
0.000000e+00 0.000000e+00 1.000000e+00

// xAxis
1.000000e+00 0.000000e+00 0.000000e+00

// Radiated/Accepted/Stimulated Power , Frequency
"""
_FFS_BLOCK = """
// >> Total #phi samples, total #theta samples
{} {}

// >> Phi, Theta, Re(E_Theta), Im(E_Theta), Re(E_Phi), Im(E_Phi):
"""
