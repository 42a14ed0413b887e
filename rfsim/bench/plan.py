"""Which settings to measure, and how many."""

import itertools
import math
from collections.abc import Iterator
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np

from rfsim.arrays import Floats, whole_number
from rfsim.bench.black_box import BlackBox
from rfsim.bench.data.measurements import Measurements
from rfsim.bench.data.settings_checks import Shapes
from rfsim.cells.banks import require_hardware
from rfsim.errors import InputError, warn
from rfsim.models.base import Model
from rfsim.models.hardware import Hardware

MOST = 9999
FEWEST = 12
REPEAT_EVERY = 10
# A plan has enough for full coupling by default, unless that takes more than this.
MOST_USUAL = 2000


class Advice(NamedTuple):
    """How many measurements each level needs, by its name in words, from the simplest to the richest."""

    levels: dict[str, int]
    usual: int
    """The size of a plan, by default."""

    @property
    def cells(self) -> int:
        """The count for the simplest level."""
        return next(iter(self.levels.values()))

    def beyond(self, count: int) -> str:
        """The levels that need more than `count`, in words. It is empty if none does."""
        more = [f"about {needed} for {name}" for name, needed in self.levels.items() if needed > count]
        return (
            f"it takes {' and '.join([', '.join(more[:-1]), more[-1]] if more[1:] else more)}" if more else ""
        )


def advice(model: Model | BlackBox, data: Measurements | None = None, shapes: Shapes | None = None) -> Advice:
    """For measurements like `data`. By default they hold all of H, and each port's reflection."""
    numbers = model.inputs * model.outputs if data is None else data.numbers / len(data)
    if isinstance(model, BlackBox):
        return _to_learn(model, numbers, data, shapes is not None)
    model.check_outputs()
    factors = sum(b.count if len(b.cell.parts) == 1 else b.ports.size for b in model.banks)
    sides = [model.inputs, *(bank.ports.size // 2 for bank in model.banks), model.outputs]
    if model.chained:
        entries = sum((a + b) ** 2 for a, b in pairwise(sides)) / 2
    else:
        entries = (model.inputs + model.outputs + sum(bank.ports.size for bank in model.banks)) ** 2 / 2
    cells = max(FEWEST, math.ceil(6 * (factors + 5) / numbers))
    everything = max(cells, math.ceil(2.5 * entries / numbers))
    return Advice({"the errors of the cells": cells, "all S-parameters": everything}, cells)


def _to_learn(box: BlackBox, numbers: float, data: Measurements | None, regular: bool) -> Advice:
    ends, bank = box.inputs + box.outputs, box.banks[0]
    magnitudes = data is not None and data.magnitudes
    if data is None:
        numbers += ends
    elif not magnitudes:
        numbers += (~np.isnan(data.whole[0].diagonal(axis1=1, axis2=2))).sum() / len(data)
    # Each entry of H is first fitted alone, with an unknown for each control line.
    levels = {"no coupling": max(2 * FEWEST, (8 if magnitudes else 3) * (bank.lines + 1))}
    if regular:
        levels["coupling by offset"] = math.ceil(1.5 * levels["no coupling"])
    unknowns = bank.count * ((bank.count + 1) / 2 + ends)
    full = max(math.ceil(1.5 * levels["no coupling"]), math.ceil(3 * unknowns / numbers))
    usual = full if full <= MOST_USUAL else max(levels.values())
    return Advice(levels | {"full coupling": full}, usual)


def plan(model: Model | BlackBox, count: int | None = None, *, seed: int = 0, repeats: bool = True) -> Floats:
    """Random settings that the cells can take, shaped (count, size). A longer plan starts as a shorter one.

    By default there are enough to calibrate each cell, or to learn a black box. Another `seed` gives other
    settings. With `repeats`, rows 11, 21 and so on repeat the first, which shows the noise and the drift.
    Measure the rows in their order, and give them and the measurements to `calibrate`.

        settings = rfsim.plan(stack, 32)
    """
    require_hardware(model)
    try:
        if not isinstance(model, BlackBox):
            model.check_matrices("calibration")
    except InputError as error:
        if count is None:
            raise InputError(f"{error}. To draw settings for another use, give their count") from None
        warn(f"{error}. These settings can be neither calibrated on nor rehearsed")
    if count is None:
        count = min(MOST, with_repeats(advice(model).usual) if repeats else advice(model).usual)
    count = whole_number(count, "count", 1, MOST)
    return np.array(list(islice(planned(model, whole_number(seed, "seed", 0), repeats), count)))


def planned(model: Hardware, seed: int, repeats: bool = True) -> Iterator[Floats]:
    """The rows of the plan with this seed, without end."""
    # The second word keeps these apart from the starts that tuning draws from the same seed.
    rng = np.random.default_rng([seed, 0xBE7C])
    first = model.banks.nearest(model.banks.random(rng))
    yield first
    for number in itertools.count(1):
        # A repeat takes the place of a row, so all other rows are the same with and without repeats.
        row = model.banks.nearest(model.banks.random(rng))
        yield first if repeats and number % REPEAT_EVERY == 0 else row


def with_repeats(distinct: int) -> int:
    """The length of the plan that has so many different settings."""
    return distinct + max(0, distinct - 2) // (REPEAT_EVERY - 1)
