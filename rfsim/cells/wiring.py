"""Cells that are stuck, and cells that share a control line."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from rfsim.arrays import finite_array, whole_number
from rfsim.cells.banks import Banks
from rfsim.errors import InputError, naming


def fixed(banks: Banks, cells: Mapping[tuple[int, int], float]) -> Banks:
    """`banks` with these cells fixed as well as any that already are."""
    if not isinstance(cells, Mapping) or not all(isinstance(key, tuple) and len(key) == 2 for key in cells):
        raise InputError("fixed cells must map (layer, element) to a setting, as in {(1, 5): 0.0}")
    held = [None if bank.held is None else bank.held.copy() for bank in banks]
    for (layer, element), value in cells.items():
        bank = banks[q := whole_number(layer, "a fixed cell's layer", 1, len(banks)) - 1]
        shape = bank.count, len(bank.cell.parts)
        with naming(f"layer {layer}"):
            index = whole_number(element, "a fixed cell's element", 1, shape[0] * shape[1]) - 1
            if (setting := finite_array(value, f"element {element}'s setting", float)).ndim:
                raise InputError(f"element {element} needs one setting, not {setting.size}")
            if (own := held[q]) is None:
                own = held[q] = np.full(shape, np.nan)
            own.flat[index] = bank.cell.allowed(setting.reshape(1, 1), first=element)[0, 0]
    return banks.but(held=held)


def tied(banks: Banks, layers: Mapping[int, ArrayLike]) -> Banks:
    if not isinstance(layers, Mapping):
        raise InputError("ties must map a layer to a label for each of its cells, as in {1: [0, 0, 1, 1]}")
    ties = [bank.ties for bank in banks]
    for layer, given in layers.items():
        bank = banks[q := whole_number(layer, "a tied layer", 1, len(banks)) - 1]
        with naming(f"layer {layer}"):
            labels = finite_array(given, "the labels of its lines", float).ravel()
            if len(bank.cell.parts) > 1:
                raise InputError(
                    f"only cells of one setting can be tied, and these have {len(bank.cell.parts)}"
                )
            if labels.size != bank.count:
                raise InputError(f"it has {bank.count} cells, but {labels.size} are given a line")
        ties[q] = np.unique(labels, return_inverse=True)[1]
    return banks.but(ties=ties)
