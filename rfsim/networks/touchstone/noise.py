"""A two-port's noise rows, to and from scikit-rf's chain correlation matrix.

A row is the frequency, the least noise figure in dB, the magnitude and angle of the source reflection
that gives it, and the noise resistance: in ohms in version 2, and normalised in version 1.
"""

import numpy as np
import skrf
from skrf.constants import K_BOLTZMANN, T0

from rfsim.arrays import Floats
from rfsim.errors import InputError
from rfsim.networks.touchstone.body import Rows
from rfsim.networks.touchstone.header import Header
from rfsim.networks.touchstone.layout import NOISE_COLUMNS, in_hertz


def attach_noise(network: skrf.Network, header: Header, rows: Rows, z0: complex) -> None:
    """Give `network` the noise in `rows`, whose reflections refer to `z0`."""
    if (wrong := np.flatnonzero(rows.counts != NOISE_COLUMNS)).size:
        raise InputError(f"line {rows.lines[wrong[0]]}: a row of noise data needs {NOISE_COLUMNS} numbers")
    declared = header.count("Number of Noise Frequencies")
    if declared is not None and declared != len(rows.lines):
        header.notes.append(
            f"{declared} noise frequencies are declared, but the file holds {len(rows.lines)}"
        )
    if not rows.lines.size:
        return
    f, figure_db, size, angle, resistance = rows.values.reshape(-1, NOISE_COLUMNS).T
    sound = np.isfinite(rows.values).all() and min(f[0], figure_db.min(), resistance.min()) >= 0
    if not (sound and (np.diff(f) > 0).all() and (abs(size) < 1).all()):
        header.notes.append(f"line {rows.lines[0]}: ignored the noise data from here on: it is not physical")
        return
    reflection = size * np.exp(1j * np.deg2rad(angle))
    source, port = z0 * (1 + reflection) / (1 - reflection), network.z0[0, 0]
    network.set_noise_a(
        skrf.Frequency.from_f(in_hertz(header, f), unit="Hz"),
        figure_db,
        (source - port) / (source + port),
        resistance * (z0.real if header.version == 1 else 1),
    )


def noise_table(network: skrf.Network, z0: float, version: int) -> Floats:
    """The noise rows of `network`, with frequencies in Hz and reflections referred to `z0`."""
    chain = network.noise / (4 * K_BOLTZMANN * T0)
    resistance = chain[:, 0, 0].real
    with np.errstate(all="ignore"):
        susceptance = chain[:, 0, 1].imag / resistance
        source = np.sqrt(chain[:, 1, 1].real / resistance - susceptance**2) + 1j * susceptance
        figure_db = 10 * np.log10(1 + 2 * (chain[:, 0, 1] + resistance * source.conj()).real)
        reflection = (1 - z0 * source) / (1 + z0 * source)
    columns = (
        figure_db,
        abs(reflection),
        np.angle(reflection, deg=True),
        resistance / (z0 if version == 1 else 1),
    )
    return np.column_stack([network.noise_freq.f, *columns])
