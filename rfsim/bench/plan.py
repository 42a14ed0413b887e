"""Which settings to measure, and how many."""

import math
from collections.abc import Iterator
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np

from rfsim.arrays import Floats, whole_number
from rfsim.errors import InputError, warn
from rfsim.models.base import Model
from rfsim.models.stack import Stack
from rfsim.tuning.objective import require_model

MOST = 9999
FEWEST = 12


class Advice(NamedTuple):
    """The number of measurements for a factor on each cell, and for every entry of the channels."""

    cells: int
    entries: int


def advice(model: Model, numbers: float | None = None) -> Advice:
    """`numbers` is how many complex numbers one measurement holds; by default, all of H."""
    numbers = numbers or model.inputs * model.outputs
    factors = sum(b.count if len(b.cell.parts) == 1 else b.ports.size for b in model.banks)
    sides = [model.inputs, *(bank.ports.size // 2 for bank in model.banks), model.outputs]
    if isinstance(model, Stack):
        entries = sum((a + b) ** 2 for a, b in pairwise(sides)) / 2
    else:
        entries = (model.inputs + model.outputs + sum(bank.ports.size for bank in model.banks)) ** 2 / 2
    cells = max(FEWEST, math.ceil(6 * (factors + 5) / numbers))
    return Advice(cells, max(cells, math.ceil(2.5 * entries / numbers)))


def plan(model: Model, count: int | None = None, *, seed: int = 0) -> Floats:
    """Random settings that the cells can take, shaped (count, size). A longer plan starts as a shorter one.

    By default there are enough to calibrate each cell. Another `seed` gives other settings. Measure each
    row, and give the rows and the measurements to `calibrate`.

        settings = rfsim.plan(stack, 32)
    """
    require_model(model)
    try:
        model.check_matrices("calibration")
    except InputError as error:
        if count is None:
            raise InputError(f"{error}. To draw settings for another use, give their count") from None
        warn(f"{error}. These settings can be neither calibrated on nor rehearsed")
    count = min(MOST, advice(model).cells) if count is None else whole_number(count, "count", 1, MOST)
    return np.array(list(islice(planned(model, whole_number(seed, "seed", 0)), count)))


def planned(model: Model, seed: int) -> Iterator[Floats]:
    """The rows of the plan with this seed, without end."""
    # The second word keeps these apart from the starts that tuning draws from the same seed.
    rng = np.random.default_rng([seed, 0xBE7C])
    while True:
        yield model.banks.nearest(model.banks.random(rng))
