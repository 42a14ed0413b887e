"""Mesh lines along one axis, whose cells grow smoothly away from the places that need small ones."""

from itertools import pairwise

import numpy as np

from rfsim.arrays import Floats

_SLACK = 0.137
"""The share of a cell that is spread over the others in place of one more cell. It is no round number, so
that rounding does not decide between two counts, and mirrored stretches get equal ones."""


def distance_to(marks: Floats, places: Floats) -> Floats:
    """From each of `places` to the nearest of `marks`."""
    marks = np.sort(marks)
    after = np.searchsorted(marks, places)
    either = marks[np.clip([after - 1, after], 0, len(marks) - 1)]
    return abs(either - places).min(axis=0)


def graded_lines(fixed: Floats, places: Floats, largest: Floats) -> Floats:
    """The rising `fixed` lines, and enough between them for cells of about the size `largest` at `places`."""
    counted = np.r_[0, np.cumsum(np.diff(places) * 2 / (largest[1:] + largest[:-1]))]
    lines = [fixed[:1]]
    for start, stop in pairwise(np.interp(fixed, places, counted)):
        cells = max(int(np.ceil(stop - start - _SLACK)), 1)
        lines.append(np.interp(np.linspace(start, stop, cells + 1)[1:], counted, places))
    return np.concatenate(lines)
