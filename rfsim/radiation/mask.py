"""A pattern mask: limits on the gain over regions of directions, against one free level."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from rfsim.arrays import Floats, real_number
from rfsim.errors import InputError, naming
from rfsim.files.tables import Row, read_table
from rfsim.files.text import FilePath
from rfsim.geometry.directions import AZIMUTH_ELEVATION, THETA_PHI, Angles

Entries = Sequence[Mapping[str, Any]] | FilePath
_LIMITS = ("min_db", "max_db")
_KEYS = (*AZIMUTH_ELEVATION.keys, *THETA_PHI.keys, *_LIMITS)


class Region(NamedTuple):
    """Each field has the region's two ends. A limit changes linearly between them, or is infinite."""

    first: Floats
    second: Floats
    """With `first`: the two angles, in degrees."""
    low: Floats
    high: Floats

    def limits(self, first: Floats, second: Floats) -> tuple[Floats, Floats]:
        """The lowest and highest level at these angles, which are infinite outside the region."""
        inside, along = np.ones(np.shape(first), bool), np.zeros(np.shape(first))
        for angles, (start, stop) in ((first, self.first), (second, self.second)):
            past = (angles - start + 1e-7) % 360 - 1e-7
            inside &= past <= stop - start + 1e-7
            along = past / (stop - start) if stop > start else along
        low, high = (ends[0] if ends[0] == ends[1] else np.interp(along, (0, 1), ends) for ends in self[2:])
        return np.where(inside, low, -np.inf), np.where(inside, high, np.inf)


class Samples(NamedTuple):
    directions: Floats
    low: Floats
    high: Floats


@dataclass(frozen=True, eq=False)
class Mask:
    angles: Angles
    regions: tuple[Region, ...]

    @classmethod
    def of(cls, entries: Entries) -> "Mask":
        """From a list of regions as a user gives them, or from the path of a table."""
        with naming("pattern_mask"):
            mask = _from_table(entries) if isinstance(entries, str | os.PathLike) else _from_list(entries)
            if not any(np.isfinite(region.low[0]) for region in mask.regions):
                raise InputError("no region has a min_db, so nothing says where the beam should be")
            directions, low, high = mask.sampled(np.full(2, 2.0), 2, 2)
            if (low >= high).any():
                k = int((low - high).argmax())
                raise InputError(
                    f"at {mask.angles.describe(directions[k])} it asks for at least {low[k]:g} dB and at "
                    f"most {high[k]:g} dB; max_db must be above min_db"
                )
        return mask

    @property
    def centre(self) -> Floats:
        """A direction in the middle of the strongest part of the beam."""
        directions, low, _ = self.sampled(np.full(2, 20.0), 2, 1)
        top = directions[low >= low.max() - 1e-9]
        return top[(top @ top.sum(axis=0)).argmax()]

    def limits(self, first: Floats, second: Floats) -> tuple[Floats, Floats]:
        """The lowest and highest level at any angles, from all the regions that hold them."""
        lows, highs = zip(*(region.limits(first, second) for region in self.regions), strict=True)
        return np.max(lows, axis=0), np.min(highs, axis=0)

    def sampled(self, size: Floats, density: float, outside: float) -> Samples:
        """With `density` samples for each λ/L where there is a lowest level, and with `outside` elsewhere.

        `size` is the antenna's width and height in wavelengths. Every region's edges are sampled.
        """
        lengths = np.maximum(size if self.angles == AZIMUTH_ELEVATION else size[::-1], 2)
        pairs = []
        for region in self.regions:
            each = np.radians(lengths) * (density if np.isfinite(region.low[0]) else outside)
            axes = [
                np.linspace(start, stop, 1 + int(np.ceil((stop - start) * count)))
                for (start, stop), count in zip(region[:2], each, strict=True)
            ]
            pairs.append(np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2))
        first, second = np.unique(np.vstack(pairs), axis=0).T
        return Samples(self.angles.vectors(first, second), *self.limits(first, second))


def _from_list(entries: Any) -> Mask:
    listed = isinstance(entries, Sequence) and all(isinstance(entry, Mapping) for entry in entries)
    if not listed or not entries:
        raise InputError(
            "it must be the path of a table, or a list of regions such as "
            "{ azimuth_deg = [-18, 18], min_db = 0, max_db = 1.5 }"
        )
    angles = THETA_PHI if "theta_deg" in entries[0] else AZIMUTH_ELEVATION
    regions = []
    for number, entry in enumerate(entries, 1):
        with naming(f"region {number}"):
            regions.append(_region({key: value for key, value in entry.items() if value is not None}, angles))
    return Mask(angles, tuple(regions))


def _region(entry: Mapping[str, Any], angles: Angles) -> Region:
    if unknown := [key for key in entry if key not in (*angles.keys, *_LIMITS)]:
        raise InputError(f"{unknown[0]} is not among this mask's keys: {', '.join((*angles.keys, *_LIMITS))}")
    if not set(entry) & set(angles.keys) or not set(entry) & set(_LIMITS):
        raise InputError(f"it needs {' or '.join(angles.keys)}, and min_db or max_db")
    ranges = []
    for which, key in enumerate(angles.keys):
        ends = angles.checked(entry.get(key, 0.0), which).ravel()
        if len(ends) > 2 or ends[0] > ends[-1]:
            raise InputError(f"{key} must be one angle, or a range from its lower end to its upper")
        ranges.append(ends[[0, -1]])
    low, high = (
        np.full(2, real_number(entry[key], key, -120, 120) if key in entry else absent)
        for key, absent in zip(_LIMITS, (-np.inf, np.inf), strict=True)
    )
    return Region(ranges[0], ranges[1], low, high)


def _from_table(path: FilePath) -> Mask:
    """Neighbouring rows are joined by a line if they are directions that differ in one angle and have the
    same kinds of limit."""
    rows = _rows(path)
    angles = THETA_PHI if rows[0].has("theta_deg") else AZIMUTH_ELEVATION
    regions = []
    for row in rows:
        entry = {key: _cell(row, key) for key in _KEYS if row.text(key) is not None}
        with naming(f"{path}: line {row.line}"):
            regions.append(_region(entry, angles))
    return Mask(angles, (*regions, *_lines(regions)))


def _rows(path: FilePath) -> list[Row]:
    """The header must name one angle, which may be any of the four."""
    errors = []
    for key in _KEYS[:4]:
        try:
            if rows := read_table(path, [key], _KEYS):
                return rows
            raise InputError(f"{path}: the table has no rows")
        except InputError as error:
            errors.append(error)
    raise next((error for error in errors if "no header line" not in str(error)), errors[0])


def _cell(row: Row, key: str) -> float | list[float]:
    number = r"\s*([-+−]?[\d.]*\d)\s*"
    if ends := re.fullmatch(
        rf"(?:\[{number}[,;]{number}\]|{number}(?::|to|\.\.){number})", row.text(key) or ""
    ):
        return [float(end.replace("−", "-")) for end in ends.groups() if end is not None]
    return row.number(key)


def _lines(regions: Sequence[Region]) -> Iterator[Region]:
    for pair in pairwise(regions):
        ends = np.array(pair)
        points = (ends[:, :2, 0] == ends[:, :2, 1]).all()
        alike = (np.isfinite(ends[0]) == np.isfinite(ends[1])).all()
        if points and alike and (moves := ends[0, :2, 0] != ends[1, :2, 0]).sum() == 1:
            yield Region(*ends[np.argsort(ends[:, int(moves.argmax()), 0]), :, 0].T)
