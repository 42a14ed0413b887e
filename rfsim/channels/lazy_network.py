"""Channels between wide faces: the limits on their size, and Networks that compute S only when asked.

A stack of wide faces is solved by FFT straight from its geometry. Its channels are still Networks,
but their S matrices, which may not even fit in memory, are not made unless someone reads them.
"""

import copy
import hashlib
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import skrf

from rfsim.arrays import Complex, Floats
from rfsim.channels.spec import ChannelSpec
from rfsim.errors import InputError, plural
from rfsim.geometry.face_pair import FacePair
from rfsim.networks.limits import MAX_CURRENTS, MAX_ENTRIES, MAX_PORTS, too_large

WIDE_FROM = 400
"""From this many elements in a layer, the FFT solver may be faster than the matrices."""

MAX_CELLS = 2**21
MAX_WAVES = 2**26
"""The cells' currents times the inputs and outputs. With their derivatives they take 8 GiB."""
MAX_PAIRS = 2**26
"""Pairs of currents between faces of different pitch. Their coupling must be stored, in 3 GiB."""
MAX_CELL_POINTS = 2**25
"""Cells times frequencies. Each cell has an S matrix, and each port an impedance, at each point."""


def check_holdable(name: str, ports: int, points: int, most: int = MAX_PORTS) -> None:
    """Refuse the matrix of the network `name` if it has over `most` ports or would take too much memory."""
    if ports > most or points * ports**2 > MAX_ENTRIES:
        raise InputError(
            f"{name} has {ports:,} ports, so its matrix at {plural(points, 'point')} would take "
            f"{16 * points * ports**2 / 2**30:,.1f} GiB; the limits are {most:,} ports and "
            f"{16 * MAX_ENTRIES / 2**30:g} GiB"
        )


def check_matrices(geometry: ChannelSpec, name: str) -> None:
    """Refuse a channel whose S matrices are too large to compute or to hold."""
    most = min(MAX_PORTS, MAX_CURRENTS // geometry.element.currents)
    check_holdable(name, geometry.pair.ports, len(geometry.scales), most)


def whole_matrices(geometry: ChannelSpec, name: str) -> Complex:
    """A channel's S, shaped (points, ports, ports). It is refused if it is too large."""
    check_matrices(geometry, name)
    return geometry.scattering()


def check_wide(pairs: Sequence[FacePair], points: int, currents: int = 1) -> None:
    """Refuse a stack that is too large even for the FFT solver. Each element has `currents` unknowns."""
    cells, inputs = sum(pair.far.size for pair in pairs if pair.kind != "probes"), pairs[0].split
    outputs = sum(pair.far.size for pair in pairs if pair.kind == "probes")
    if cells > MAX_CELLS:
        raise InputError(f"{cells:,} cells are more than the limit of {MAX_CELLS:,}")
    hint = "; without sources, every element of layer 1 is an input" if pairs[0].near is None else ""
    if (waves := cells * currents * (inputs + outputs)) > MAX_WAVES:
        raise InputError(
            f"{cells:,} cells with {inputs:,} inputs and {outputs:,} outputs would take about "
            f"{128 * waves / 2**30:,.0f} GiB; the limit is {128 * MAX_WAVES / 2**30:g} GiB{hint}"
        )
    if cause := too_large({"the inputs and outputs": inputs + outputs}, points):
        raise InputError(cause + hint)
    if cells * points > MAX_CELL_POINTS:
        raise InputError(
            f"{cells:,} cells at {points:,} frequencies are more than the limit of {MAX_CELL_POINTS:,} for "
            f"cells × frequencies: use at most {MAX_CELL_POINTS // cells:,} frequencies"
        )
    unlike = {
        pair: pair.split * pair.far.size * currents**2
        for pair in pairs
        if pair.faces[0].pitch != pair.far.pitch
    }
    if sum(unlike.values()) > MAX_PAIRS:
        raise InputError(
            f"{max(unlike, key=unlike.__getitem__).name}: faces of different pitch couple in "
            f"{sum(unlike.values()):,} pairs; the limit is {MAX_PAIRS:,}: give wide faces one pitch"
        )


class Deferred(skrf.Network):
    """A Network like any other, except that it computes `s` from its geometry when that is first read."""

    def __init__(self, geometry: ChannelSpec, f_hz: Floats, comments: str) -> None:
        self._geometry, self._made_at = geometry, f_hz.copy()
        self._digest: bytes | None = None
        self._ready = False
        super().__init__(name=geometry.pair.name, comments=comments, s_def="power")
        self._ready = True
        self.frequency = skrf.Frequency.from_f(f_hz.copy(), unit="Hz")
        self.frequency.unit = "GHz"
        self._z0 = np.full((len(f_hz), self.nports), geometry.z0, complex)
        self.port_modes = np.full(self.nports, "S")

    @cached_property
    def _s(self) -> Complex:
        if not self._ready:
            raise AttributeError("_s")  # scikit-rf's constructor asks whether there is one yet.
        s = whole_matrices(self._geometry, self._geometry.pair.name)
        self._digest = _digest(s)
        return s

    @property
    def _waiting(self) -> bool:
        """Whether `s` has not been computed yet."""
        return self._ready and "_s" not in vars(self)

    @property
    def geometry(self) -> ChannelSpec | None:
        """The Network's geometry, or None if the user has edited its frequencies, impedances or `s`."""
        same = np.array_equal(self.f, self._made_at) and bool(np.all(self.z0 == self._geometry.z0))
        return self._geometry if same and (self._waiting or _digest(self.s) == self._digest) else None

    @property
    def number_of_ports(self) -> int:
        return self._geometry.pair.ports if self._waiting else super().number_of_ports

    def __len__(self) -> int:
        return len(self._made_at) if self._waiting else super().__len__()

    def __eq__(self, other: object) -> bool:
        # scikit-rf treats two Networks as equal only if they are of the same class.
        return self is other or skrf.Network.copy(self) == other

    def copy(self, *, shallow_copy: bool = False) -> skrf.Network:
        if self._waiting and not shallow_copy:
            return copy.deepcopy(self)
        return super().copy(shallow_copy=shallow_copy)


def geometry_of(network: object) -> ChannelSpec | None:
    """The geometry of `network`, or None if it was not made from one or has been edited since."""
    return network.geometry if isinstance(network, Deferred) else None


def _digest(s: Complex) -> bytes:
    return hashlib.sha256(np.ascontiguousarray(s).data).digest()
