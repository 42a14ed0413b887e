"""Which entries of a network an instrument did not measure, but filled in."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rfsim.arrays import Complex, Indices
from rfsim.errors import warn

# Most analysers write 0, or −200 dB or less.
_NOTHING = 1.0001e-10


def measured(s: Complex) -> NDArray[np.bool_]:
    """Which entries of `s`, shaped (points, ports, ports), hold a measurement."""
    return ~(_zeros(s) | _ones(s))


def undriven_ports(s: Complex) -> Indices:
    """The ports, from 0, that receive waves but whose column of `s` was not measured."""
    known = measured(s)
    return np.flatnonzero(known.any(axis=1) & ~known.any(axis=0))


def blanked(states: Sequence[Complex], label: str | None = None) -> list[Complex]:
    """The S matrices of one or more states, with an exact 0 wherever a two-port's entry was not measured.

    One state of a shifter may pass exactly 1, so a lone entry must be 1 in every state. With a `label`,
    a warning names the entries that were 1.
    """
    if any(s.shape[1] != 2 for s in states):
        return list(states)
    shared = _ones(np.concatenate(states))
    fills = [shared | (own & (own.sum() > 1)) for own in map(_ones, states)]
    if label is not None and np.any(fills):
        names = " and ".join(f"S{i + 1}{j + 1}" for i, j in np.argwhere(np.any(fills, axis=0)))
        warn(
            f"{label}: it has exactly 1 for {names} at every point, as some analysers write what they did "
            "not measure; that is taken as not measured, and set to 0"
        )
    return [np.where(fill | _zeros(s), 0, s) for s, fill in zip(states, fills, strict=True)]


def _zeros(s: Complex) -> NDArray[np.bool_]:
    return np.asarray(abs(s).max(axis=0) <= _NOTHING)


def _ones(s: Complex) -> NDArray[np.bool_]:
    """Handheld two-port analysers write 0 dB at 0°. So does an ideal through or open, which is kept."""
    if s.shape[1] != 2 or _zeros(s).any():
        return np.zeros(s.shape[1:], bool)
    ones = (s == 1).all(axis=0)
    is_through = ones[0, 1] and ones[1, 0] and not ones.diagonal().any()
    return np.asarray(ones & (not is_through and not ones.all()))
