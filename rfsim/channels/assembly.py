"""What stands where in a model that was computed from a geometry."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import skrf

from rfsim.channels.lazy_network import geometry_of
from rfsim.channels.spec import ChannelSpec
from rfsim.elements.base import Element
from rfsim.elements.patches.element import Patches
from rfsim.geometry.face import Face
from rfsim.geometry.layout import Layout

_STAMP = "_rfsim_geometry"


@dataclass(frozen=True)
class Assembly:
    layout: Layout
    reflecting: bool
    patch: Patches | None
    """The element as it is drawn, without a fit, if the faces are printed boards."""

    @classmethod
    def of(cls, element: Element, layout: Layout, reflecting: bool = False) -> "Assembly":
        return cls(layout, reflecting, replace(element, fit=None) if isinstance(element, Patches) else None)


def stamped(network: skrf.Network, spec: ChannelSpec) -> skrf.Network:
    """`network`, which remembers the geometry that it was computed from until it is edited or copied."""
    vars(network)[_STAMP] = spec, _digest(network)
    return network


def assembly_of(channels: Sequence[skrf.Network], near: Sequence[int]) -> Assembly | None:
    """The hardware of a stack's `channels`, which have `near` ports on their source sides.

    It is None unless all come unchanged from a geometry, and their faces and elements fit together.
    """
    known = {key: _spec_of(channel) for key, channel in {id(one): one for one in channels}.items()}
    specs = [spec for channel in channels if (spec := known[id(channel)]) is not None]
    if len(specs) < len(channels):
        return None
    pairs = [spec.pair for spec in specs]
    hz = [float(channel.f[0] / spec.scales[0]) for channel, spec in zip(channels, specs, strict=True)]
    sources = None if pairs[0].near is None else replace(pairs[0].near, distance=pairs[0].far.distance)
    layout = Layout(hz[0], tuple(pair.far for pair in pairs[:-1]), sources, pairs[-1].far, sources is None)
    fits = (
        np.allclose(hz, hz[0], rtol=1e-12)
        and all(pair.split == count for pair, count in zip(pairs, near, strict=False))
        and all(_grid(before.far) == _grid(after.near) for before, after in pairwise(pairs))
        and len({Assembly.of(spec.element, layout).patch for spec in specs}) == 1
    )
    return Assembly.of(specs[0].element, layout) if fits else None


def _grid(face: Face | None) -> object:
    return face and (face.shape, face.pitch, face.board)


def _spec_of(network: skrf.Network) -> ChannelSpec | None:
    if _STAMP not in vars(network):
        return geometry_of(network)
    spec, digest = vars(network)[_STAMP]
    return spec if digest == _digest(network) else None


def _digest(network: skrf.Network) -> bytes:
    """One point is enough to show that the ports were reordered."""
    return hashlib.sha256(network.f[:1].tobytes() + network.s[0].tobytes()).digest()
