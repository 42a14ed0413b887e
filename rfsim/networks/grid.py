"""One frequency or several, as a user names them."""

from collections.abc import Iterable
from typing import TypeAlias

import numpy as np
import skrf

from rfsim.arrays import Floats
from rfsim.errors import InputError, warn
from rfsim.networks.frequency import parse_frequency

Frequencies: TypeAlias = str | float | Iterable[str | float] | skrf.Frequency


def parse_grid(frequencies: Frequencies) -> Floats:
    """The distinct `frequencies` in Hz, in rising order."""
    points = parse_points(frequencies)
    if (np.diff(points) < 0).any():
        warn("the frequencies are put in rising order, which weights and results then follow")
    return np.unique(points)


def parse_points(frequencies: Frequencies) -> Floats:
    """`frequencies` in Hz, in the order given."""
    if isinstance(frequencies, skrf.Frequency):
        frequencies = frequencies.f
    if isinstance(frequencies, np.ndarray):
        frequencies = frequencies.tolist()
    several = isinstance(frequencies, Iterable) and not isinstance(frequencies, str)
    points = [parse_frequency(point) for point in (frequencies if several else [frequencies])]  # type: ignore
    if not points:
        raise InputError("give at least one frequency")
    return np.array(points)
