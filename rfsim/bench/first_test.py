"""The test with which a run starts: do the readings follow the settings, and the present ones?

It measures A, B, A and A. Readings of the same settings must be far more alike than the others. If they are
so only once each is paired with the settings before it, the reader is one step behind. A single number can
be alike by chance, so further pairs of settings follow until Fisher's test is sure.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import fdtr

from rfsim.arrays import Complex, squares
from rfsim.bench.data.measurements import Measurement, are_magnitudes
from rfsim.bench.state import BenchError

MOST = 36
CHANCE = 1e-3
# The settings must change this many times the noise's power for a usable model, and this many to pass.
USABLE, PASSING = 10, 4
# The entries of H have noise in common, so they count as no more numbers than this.
MOST_NUMBERS = 8


def row_for(number: int) -> int:
    """Which of the plan's different settings the test measures as its `number`, both from 0."""
    return (0, 1, 0, 0, 1, 1)[number] if number < 6 else 2 * ((number - 2) // 4) + number % 2


def passed(measured: Sequence[Measurement]) -> bool:
    """Whether the test is over, or needs another measurement. A fault is raised as a `BenchError`."""
    if len(measured) < 4:
        return False
    h = np.nan_to_num([one.transfer for one in measured])
    magnitudes, rows = are_magnitudes(h), np.array([row_for(k) for k in range(len(h))])
    if not np.diff(h, axis=0).any():
        # A reading of power may be rounded to whole decibels.
        if magnitudes and len(h) < MOST / 3:
            return False
        raise BenchError(
            f"the data is stale: {len(h)} measurements with different settings are the same, bit for bit. "
            "Does measure() start a new sweep? In a simulation without noise, a dead controller looks the "
            "same"
        )
    numbers = min(int(np.count_nonzero(h[0, 0])), MOST_NUMBERS) * (1 if magnitudes else 2)
    (now, now_sure, now_low), (late, late_sure, late_low) = (
        _effect(h, rows, numbers),
        _effect(h[1:], rows[:-1], numbers),
    )
    if now_sure and now > max(PASSING, late):
        return True
    if late_sure and late > max(PASSING, now):
        raise BenchError(
            "the reader is one step behind: each measurement belongs to the settings before it. Let "
            "program() wait until the cells have settled, and measure() until a new sweep has ended"
        )
    if now_low and late_low and (now_sure or late_sure):
        raise BenchError(
            "the measurements follow the settings, but those of the same settings differ almost as much. "
            "Turn off the averaging of sweeps, let the cells settle for longer, or lower the noise"
        )
    if now_low and late_low:
        raise BenchError(
            "the controller seems dead: other settings change the measurements no more than the noise does. "
            "Does program() reach the cells, have they power, and is their effect above the noise?"
        )
    return len(h) >= MOST


def _effect(h: Complex, rows: np.ndarray, numbers: int) -> tuple[float, bool, bool]:
    """The scatter between settings over that within them, and whether it is surely above 1, and too low."""
    kinds = np.unique(rows)
    means = np.array([h[rows == kind].mean(axis=0) for kind in kinds])[rows]
    freedom = len(kinds) - 1, len(h) - len(kinds)
    between, within = (
        squares(means - h.mean(axis=0)).sum() / freedom[0],
        squares(h - means).sum() / freedom[1],
    )
    ratio = float(between / max(within, 1e-30 * between, 1e-300))
    first, second = (numbers * count for count in freedom)
    return (
        ratio,
        bool(1 - fdtr(first, second, ratio) < CHANCE),
        bool(fdtr(first, second, ratio / USABLE) < CHANCE),
    )
