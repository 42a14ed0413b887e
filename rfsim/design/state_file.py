"""states.json: what a calibration has found of the cells' states.

Format 1 has a list `cells`, with an entry for each kind of cell:

    layers      the layers that have it, from 1
    settings    the knots of `cells.corrected`, in the units of Python
    discrete    whether the cell could take only those settings when it was measured
    nominal     its uncorrected S matrix at each of them, at the middle of `frequencies_hz`
    table       f and r, shaped (frequencies, knots, terms)
    paths       the number of ports that each cell terminates alike

A complex array has a last axis of its real and imaginary part.
"""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rfsim.arrays import Complex, Floats
from rfsim.cells.banks import Bank, Banks
from rfsim.cells.base import SLACK, Cell
from rfsim.cells.corrected import Corrected, knots_of
from rfsim.errors import InputError, naming, warn
from rfsim.files.atomic import replacing
from rfsim.files.text import read_text
from rfsim.models.base import Model

FORMAT = 1


def write_states(model: Model, path: Path) -> bool:
    """Write the file if `model` needs one, and tell whether it does.

    A learned model always does, since it holds only for the states that it was learned with.
    """
    entries: list[dict[str, Any]] = []
    for layer, cell in enumerate(model.cells, 1):
        knots = knots_of(cell)
        if isinstance(cell, Corrected):
            entry = _entry(cell.nominal, cell.points, cell.knots, cell.table, cell.paths)
        elif model.provenance.learned and knots is not None:
            entry = _entry(
                cell, model.frequencies, knots, np.zeros((len(model.frequencies), len(knots), 1)), 1
            )
        else:
            continue
        if same := [old for old in entries if old | {"layers": []} == entry]:
            same[0]["layers"].append(layer)
        else:
            entries.append(entry | {"layers": [layer]})
    if entries:
        with replacing(path) as file:
            json.dump({"format": FORMAT, "cells": entries}, file)
    return bool(entries)


def with_states(model: Model, path: Path) -> Model:
    """`model` with the corrections in the file."""
    text, banks = read_text(path), list(model.banks)
    try:
        with naming(path):
            stored = json.loads(text)
            if stored["format"] != FORMAT:
                raise InputError(f"its format is {stored['format']!r}, and this rfsim reads {FORMAT}")
            for entry in stored["cells"]:
                for layer in entry["layers"]:
                    if not 1 <= layer <= len(banks):
                        raise InputError(f"it is for layer {layer}, but the design has {len(banks)}")
                    with naming(f"layer {layer}"):
                        banks[layer - 1] = _corrected(banks[layer - 1], entry, model.provenance.learned)
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, IndexError, RecursionError):
        raise InputError(f"{path}: it is damaged; calibrate again") from None
    return model.rewired(Banks(banks))


def _entry(cell: Cell, points: Floats, knots: Floats, table: np.ndarray, paths: int) -> dict[str, Any]:
    return {
        "layers": [],
        "frequencies_hz": points.tolist(),
        "settings": knots.tolist(),
        "discrete": cell.states is not None and len(cell.states) == len(knots),
        "nominal": np.stack([(s := _nominal(cell, points, knots)).real, s.imag], axis=-1).tolist(),
        "table": np.stack([table.real, table.imag], axis=-1).tolist(),
        "paths": paths,
    }


def _nominal(cell: Cell, points: Floats, knots: Floats) -> Complex:
    if not knots.size:
        return np.zeros(0, complex)
    return cell.scattering(knots[:, None], float(points[len(points) // 2]))


def _corrected(bank: Bank, entry: dict[str, Any], learned: bool) -> Bank:
    cell, paths = bank.cell, int(entry["paths"])
    points, knots = (np.array(entry[key], float).reshape(-1) for key in ("frequencies_hz", "settings"))
    table, nominal = (np.array(entry[key], float).reshape(-1, 2) @ [1, 1j] for key in ("table", "nominal"))
    table = table.reshape(len(points), len(knots), 1 if cell.ports == 1 else -1)
    if paths < 1 or not np.isfinite([*points, *knots, *table.flat]).all() or (np.diff(knots) <= 0).any():
        raise ValueError
    other = InputError("it was calibrated with other cells than [cells] now gives; change them back")
    if bank.count % paths or (paths > 1 and cell.ports > 1):
        raise other
    if knots.size:
        low, high = cell.limits or (-np.inf, np.inf)
        if len(cell.parts) > 1 or (cell.unit != "phase" and not low <= knots[0] <= knots[-1] <= high):
            raise other
        now = _nominal(cell, points, knots).ravel()
        if now.shape != nominal.shape or not np.allclose(now, nominal, rtol=0, atol=1e-6):
            raise other
    if entry["discrete"] and not _among(cell, knots):
        if learned:
            raise InputError(f"the model was learned with {len(knots)} states, and says nothing of others")
        warn(f"the states were calibrated at {len(knots)} settings, so their correction is interpolated")
    if paths == 1 and not table.any():
        return bank
    return replace(bank, cell=Corrected(cell, points, knots, table, paths), count=bank.count // paths)


def _among(cell: Cell, knots: Floats) -> bool:
    """Whether every setting that the cell can take is one of `knots`."""
    if cell.states is None:
        return False
    return bool(abs(cell.distance(cell.states, knots[cell.closest(cell.states, knots)])).max() <= SLACK)
