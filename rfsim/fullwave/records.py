"""From the voltages that openEMS records to one column of the S matrix, and from the columns to the ports.

A run has settled when the waves at the ports of each board no longer change with the length of the record.
This is judged within the band. The fields' energy would also count what lingers outside it, such as a
static charge or a wave at a cut-off. The record is cut where it first settles, so the result does not
depend on how long openEMS happened to go on.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy

from rfsim.arrays import Complex, Floats
from rfsim.elements.wires.emf import FREE_SPACE_OHMS
from rfsim.fullwave.boards import LIGHT_MM_PER_S
from rfsim.fullwave.model import FARADS_PER_MM, PORT_OHMS, SOURCE_AMPERES, SOURCE_VOLTS, Model, voltage_file

SETTLED = 3e-3
"""The most by which the last fifth of a record may change a board's voltages, as a share of their size."""

_FADE = 0.25
"""The share of a record over which it is faded out, so that what lies outside the band does not leak in."""


class Column(NamedTuple):
    """What one run gives."""

    s: Complex
    """Shaped (points, ports), for probes as thin as the mesh makes them."""
    change: float
    """What the last fifth of the record changed, as for `SETTLED`."""
    seconds: float
    """The simulated time that was used."""

    @property
    def settled(self) -> bool:
        return self.change <= SETTLED


def record_files(model: Model) -> list[str]:
    return [*map(voltage_file, range(model.boards.ports)), SOURCE_VOLTS, SOURCE_AMPERES]


def read_column(model: Model, driven: int, folder: Path) -> Column | None:
    """From the records in `folder`, which may still be growing. None if they are too short or empty."""
    records = [_samples(folder / name) for name in record_files(model)]
    count = min(map(len, records))
    # The shorter of the two records that are compared must hold the pulse and its first echo.
    shortest = (model.pulse_seconds + model.echo_seconds) / (0.8 * (1 - _FADE))
    if count == 0 or records[0][count - 1, 0] < shortest:
        return None
    times, volts = records[0][:count, 0], np.column_stack([record[:count, 1] for record in records[:-1]])
    boards = np.split(np.arange(model.boards.ports), [model.boards.faces[0].size])[: len(model.boards.faces)]
    if not all(volts[:, own].any() for own in boards) or not records[-1][:count, 1].any():
        return None
    turns = np.exp(-2j * np.pi * np.outer(model.f_hz, times))
    for end in shortest * 1.04 ** np.arange(int(np.log(times[-1] / shortest) / np.log(1.04)) + 1):
        whole, part = (turns * _window(times, stop) @ volts for stop in (end, 0.8 * end))
        changes, sizes = (
            [np.linalg.norm(v[:, own], axis=1) for own in boards] for v in (whole - part, whole)
        )
        change = float(np.max(np.divide(changes, sizes)))
        if change <= SETTLED:
            break
    times, amperes = records[-1][:count].T
    flowing = np.exp(-2j * np.pi * np.outer(model.f_hz, times)) * _window(times, end) @ amperes
    source = flowing + _cell_admittance(model, driven) * whole[:, -1]
    s = 2 * whole[:, :-1] / (PORT_OHMS * source[:, None])
    s[:, driven] -= 1
    return Column(s, change, float(end))


def _samples(path: Path) -> Floats:
    """Rows of time and value, up to the last whole line. A file that is missing or spoilt has none."""
    try:
        *lines, _ = path.read_text("latin-1").split("\n")
        rows = np.array([line.split() for line in lines if not line.startswith("%")], float)
    except (FileNotFoundError, ValueError):
        return np.empty((0, 2))
    return rows if rows.shape[1:] == (2,) and np.isfinite(rows).all() else np.empty((0, 2))


def _window(times: Floats, end: float) -> Floats:
    return np.sin(np.pi / 2 * np.clip((end - times) / (_FADE * end), 0, 1)) ** 2


def _cell_admittance(model: Model, port: int) -> Complex:
    """Of one cell of a probe. The source feeds this as well as the current that is recorded."""
    boards, layers = model.boards, model.mesh.layers
    _, y, z = boards.patches()[port]
    area = np.prod(model.mesh.cell_at(y, z + boards.feed))
    farads = FARADS_PER_MM * boards.permittivity * area * layers / boards.thickness
    return layers / PORT_OHMS + 2j * np.pi * model.f_hz * farads


def assembled(model: Model, columns: dict[int, Column]) -> Complex:
    """The S matrix at `PORT_OHMS`, shaped (points, ports, ports), from the driven ports' columns."""
    ports = model.boards.ports
    s = np.empty((len(model.f_hz), ports, ports), complex)
    for driven, column in sorted(columns.items()):
        for mirror in model.boards.mirrors():
            s[:, mirror, mirror[driven]] = column.s
    return _with_probes(model, s)


def _with_probes(model: Model, s: Complex) -> Complex:
    """`s` for probes of the drawn diameter.

    A line among cells of Δy by Δz acts as a wire of the radius e^(−γ)·√(Δy² + Δz²)/4. Between two plates, a
    tube of current of the radius r differs from such a wire by a series reactance and a transformer:

        Z_tube = J0(kr)²·[Z_wire + j·(ωμh/4)·((2/π)·ln(k·√(Δy² + Δz²)/8) − Y0(kr)/J0(kr))]
    """
    boards, eye = model.boards, np.eye(s.shape[-1])
    free = 2 * np.pi * model.f_hz[:, None] / LIGHT_MM_PER_S
    k = free * np.sqrt(boards.permittivity)
    diagonals = np.array([np.hypot(*model.mesh.cell_at(y, z + boards.feed)) for _, y, z in boards.patches()])
    j0, y0 = (bessel(k * boards.probe_diameter / 2) for bessel in (scipy.special.j0, scipy.special.y0))
    ohms = FREE_SPACE_OHMS * free * boards.thickness / 4 * (2 / np.pi * np.log(k * diagonals / 8) - y0 / j0)
    z = np.linalg.solve(eye - s, eye + s) + 1j * ohms[..., None] * eye / PORT_OHMS
    z *= j0[..., None] ** 2
    return np.asarray(np.linalg.solve(z + eye, z - eye), complex)
