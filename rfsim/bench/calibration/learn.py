"""The entry point for hardware that has no model."""

from collections.abc import Callable, Sequence

import numpy as np
import skrf
from numpy.typing import ArrayLike

from rfsim.arrays import finite_array, whole_number
from rfsim.bench.black_box import BlackBox
from rfsim.bench.calibration.calibrate import calibrate
from rfsim.bench.calibration.result import Calibration
from rfsim.bench.measurements import Given
from rfsim.cells.base import Cell
from rfsim.errors import InputError
from rfsim.networks.grid import Frequencies, parse_points


def learn(
    settings: ArrayLike,
    measured: Sequence[Given],
    *,
    cell: Cell,
    frequency: Frequencies,
    inputs: int | None = None,
    shape: Sequence[int] | None = None,
    magnitudes: bool = False,
    names: Sequence[str] | None = None,
    progress: Callable[[str], object] | None = None,
) -> Calibration:
    """Learn a reflecting surface or a loaded antenna from its settings and measurements alone.

    settings: K sets of random settings, shaped (K, elements), as the model will take them. A `Reflector`
        takes radians, so codes from 0 become settings by `cell.states[codes]`.
    measured: for each set, a Network of the inputs and then the outputs; its reflections are used too. Or
        the transfer matrix H, shaped (outputs, inputs) or (frequencies, outputs, inputs), or for one link a
        number. NaN stands for an entry that was not measured.
    cell: a one-port cell. Its states need not be right, since they are fitted too.
    frequency: one frequency, such as "2.45 GHz", or a rising list of them.
    inputs: how many of a Network's ports are inputs. It is not needed for two-ports or for H.
    shape: the (ny, nz) of a regular face, with y running fastest. It allows coupling by offset.
    magnitudes, names, progress: as in `calibrate`.

    Returns a `Calibration`, whose `model` is an ordinary `Structure`.

        cell = rfsim.Reflector(bits=1)
        settings = np.random.default_rng(0).choice(cell.states, (600, 32))
        measured = [measure(row) for row in settings]
        calibration = rfsim.learn(settings, measured, cell=cell, frequency="2.45 GHz")
    """
    rows, grid = finite_array(settings, "settings", float), parse_points(frequency)
    if not isinstance(cell, Cell):
        raise InputError(f"cell must be a one-port cell such as rfsim.Reflector(bits=1), not {cell!r:.60}")
    if rows.ndim != 2 or not rows.size or rows.shape[1] % len(cell.parts):
        raise InputError(f"settings must have a row for each measurement, and not the shape {rows.shape}")
    states = np.empty(0) if cell.states is None else cell.states
    if np.isin(rows, np.arange(len(states))).all() and not np.isin(rows, states).all():
        raise InputError("settings are in radians, but these look like codes; give cell.states[codes]")
    try:
        measured = [] if isinstance(measured, skrf.Network | str) else list(measured)
    except TypeError:
        measured = []
    if not measured:
        raise InputError("measured must be a list, with one entry for each measurement")
    inputs, outputs = _ports(measured[0], inputs, len(grid))
    box = BlackBox(rows.shape[1] // len(cell.parts), inputs, outputs, cell=cell, frequency=grid, shape=shape)
    return calibrate(box, rows, measured, magnitudes=magnitudes, names=names, progress=progress)


def _ports(first: Given, inputs: int | None, points: int) -> tuple[int, int]:
    """The numbers of inputs and of outputs."""
    if isinstance(first, skrf.Network):
        if first.nports == 1:
            raise InputError("a one-port has no transmission; to learn its reflection, give S11 as a number")
        if inputs is None and first.nports > 2:
            raise InputError(
                f"the measurements have {first.nports} ports; say how many are inputs, with inputs="
            )
        inputs = 1 if inputs is None else whole_number(inputs, "inputs", 1, first.nports - 1)
        return inputs, first.nports - inputs
    try:
        shape = np.shape(np.array(first, complex))
    except (TypeError, ValueError):
        raise InputError("measurement 1 must be a skrf.Network or an array of numbers") from None
    if len(shape) == 3 or (points > 1 and shape[:1] == (points,)):
        shape = shape[1:]
    if len(shape) == 2:
        return shape[1], shape[0]
    count = int(np.prod(shape))
    if count > 1 and inputs not in (1, count):
        raise InputError(f"each measurement is a list of {count}; give inputs=1 or inputs={count}")
    return (inputs, count // inputs) if count > 1 and inputs else (1, 1)
