"""Which measurements fit, which choose the error terms and which test, and what the test then allows."""

import math
from typing import NamedTuple

import numpy as np

from rfsim.arrays import Indices
from rfsim.bench.data.measurements import Measurements
from rfsim.provenance import Verdict

# The shares of what the settings change in H that a good model, and a usable one, may miss.
GOOD, USABLE = 0.02, 0.1
# With fewer tested numbers than this, luck could pass a wrong model, so it must do far better.
FEW_NUMBERS, FEW_WITHIN = 16, 1e-3
MOST_FOLDS = 10


class Fold(NamedTuple):
    """Indices of measurements."""

    fitting: Indices
    picking: Indices
    testing: Indices


def folds(data: Measurements, used: Indices) -> list[Fold]:
    """Ways to split the measurements `used`, of which no two test the same. There are none for too few.

    Those that choose and test are spread out in time, so that drift shows.
    """
    # A repeat of a fitted measurement would only test the noise, so repeats stay together.
    repeats = data.repeats[used]
    kinds = np.unique(repeats)
    count, entries = len(kinds), data.numbers / len(data)
    if count < 3:
        return []
    aside = min(round(count / 8), max(4, math.ceil(512 / entries)))
    aside = max(1, aside, min(count // 4, math.ceil(FEW_NUMBERS / entries)))
    places, found = np.arange(1, 2 * aside + 1) * count // (2 * aside) - 1, []
    for shift in range(min(MOST_FOLDS, count // aside)):
        picking, testing = (np.isin(repeats, kinds[places[first::2] - shift]) for first in (0, 1))
        found.append(Fold(used[~picking & ~testing], used[picking], used[testing]))
    return found


def verdict_of(unexplained: float, numbers: float) -> Verdict:
    """For a model that misses this share of what the settings change, in so many complex numbers."""
    if numbers < FEW_NUMBERS:
        return "good" if unexplained < FEW_WITHIN else "failed"
    return "good" if unexplained < GOOD else "usable" if unexplained <= USABLE else "failed"
