"""Channels between wide faces: Networks whose S matrix waits until it is read, and their limits."""

import copy
import hashlib
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import skrf

from rfsim.arrays import Complex, Floats
from rfsim.channels.face_pair import FacePair, Geometry
from rfsim.errors import InputError
from rfsim.networks.limits import MAX_ENTRIES, MAX_PORTS

WIDE_FROM = 400
"""The elements in a layer from which solving without matrices may pay."""

MAX_CELLS = 2**21
MAX_WAVES = 2**26
"""Cells × (inputs + outputs). With their derivatives they take 8 GiB."""
MAX_PAIRS = 2**26
"""Between two faces of different pitch, whose coupling must be stored: 3 GiB."""


def too_large(ports: dict[str, int], points: int) -> str | None:
    """Why the S matrices of these named networks cannot be held, if they cannot."""
    for name, count in ports.items():
        if count > MAX_PORTS:
            return f"{name}: {count:,} ports are more than the limit of {MAX_PORTS:,}"
    if (entries := points * sum(count**2 for count in ports.values())) > MAX_ENTRIES:
        return (
            f"this geometry at {points:,} frequencies has {entries:,} S-parameters (points × ports²); "
            f"the limit is {MAX_ENTRIES:,}: use fewer frequencies or smaller faces"
        )
    return None


def check_holdable(name: str, ports: int, points: int, most: int = MAX_PORTS) -> None:
    if ports > most or points * ports**2 > MAX_ENTRIES:
        raise InputError(
            f"{name} has {ports:,} ports, so its matrix at {points:,} point(s) would take "
            f"{16 * points * ports**2 / 2**30:,.1f} GiB; the limits are {most:,} ports and "
            f"{16 * MAX_ENTRIES / 2**30:g} GiB"
        )


def whole_matrices(geometry: Geometry, name: str) -> Complex:
    """A channel's S, refused where it cannot be held."""
    check_holdable(name, geometry.span.ports, len(geometry.scales))
    return geometry.scattering()


def check_wide(spans: Sequence[FacePair], points: int) -> None:
    """Refuse a stack that is too large even without its matrices."""
    cells, inputs, outputs = sum(span.far.size for span in spans[:-1]), spans[0].split, spans[-1].far.size
    if cells > MAX_CELLS:
        raise InputError(f"{cells:,} cells are more than the limit of {MAX_CELLS:,}")
    hint = "; without sources, every element of layer 1 is an input" * (spans[0].near is None)
    if (waves := cells * (inputs + outputs)) > MAX_WAVES:
        raise InputError(
            f"{cells:,} cells with {inputs:,} inputs and {outputs:,} outputs would take about "
            f"{128 * waves / 2**30:,.0f} GiB; the limit is {128 * MAX_WAVES / 2**30:g} GiB{hint}"
        )
    if cause := too_large({"the inputs and outputs": inputs + outputs}, points):
        raise InputError(cause + hint)
    unlike = {span: span.split * span.far.size for span in spans if span.faces[0].pitch != span.far.pitch}
    if sum(unlike.values()) > MAX_PAIRS:
        raise InputError(
            f"{max(unlike, key=unlike.__getitem__).name}: faces of different pitch couple in "
            f"{sum(unlike.values()):,} pairs; the limit is {MAX_PAIRS:,}: give wide faces one pitch"
        )


class Deferred(skrf.Network):
    """A Network like any other, except that it computes `s` from its geometry when that is first read."""

    def __init__(self, geometry: Geometry, f_hz: Floats, comments: str) -> None:
        self._geometry, self._made_at = geometry, f_hz.copy()
        self._digest: bytes | None = None
        self._ready = False
        super().__init__(name=geometry.span.name, comments=comments, s_def="power")
        self._ready = True
        self.frequency = skrf.Frequency.from_f(f_hz.copy(), unit="Hz")
        self.frequency.unit = "GHz"
        self._z0 = np.full((len(f_hz), self.nports), geometry.z0, complex)
        self.port_modes = np.full(self.nports, "S")

    @cached_property
    def _s(self) -> Complex:
        if not self._ready:
            raise AttributeError("_s")  # scikit-rf's constructor asks whether there is one yet.
        s = whole_matrices(self._geometry, self._geometry.span.name)
        self._digest = _digest(s)
        return s

    @property
    def _waiting(self) -> bool:
        return self._ready and "_s" not in vars(self)

    @property
    def geometry(self) -> Geometry | None:
        """None once the points, the impedances or any entry of `s` have been edited."""
        same = np.array_equal(self.f, self._made_at) and bool(np.all(self.z0 == self._geometry.z0))
        return self._geometry if same and (self._waiting or _digest(self.s) == self._digest) else None

    @property
    def number_of_ports(self) -> int:
        return self._geometry.span.ports if self._waiting else super().number_of_ports

    def __len__(self) -> int:
        return len(self._made_at) if self._waiting else super().__len__()

    def __eq__(self, other: object) -> bool:
        # scikit-rf holds only Networks of one class equal.
        return self is other or skrf.Network.copy(self) == other

    def copy(self, *, shallow_copy: bool = False) -> skrf.Network:
        if self._waiting and not shallow_copy:
            return copy.deepcopy(self)
        return super().copy(shallow_copy=shallow_copy)


def geometry_of(network: object) -> Geometry | None:
    """The geometry that `network` still is, if it is one."""
    return network.geometry if isinstance(network, Deferred) else None


def _digest(s: Complex) -> bytes:
    return hashlib.sha256(np.ascontiguousarray(s).data).digest()
