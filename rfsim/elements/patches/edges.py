"""One patch in open space, solved on a mesh that resolves its edges and its probe.

The charge on a real patch piles up at the edges, and its current crowds round the probe. Seven smooth
currents show neither. Here the currents are rooftops on a mesh whose cells shrink towards both, with the same
Green's functions and Galerkin's method. The probe is a uniform vertical current in one square cell.

Each function is a product of one along y and one along z, as in `currents`. Lengths are in radians.
"""

from typing import NamedTuple

import numpy as np

from rfsim.arrays import Complex, Floats
from rfsim.elements.patches.currents import Outline
from rfsim.elements.patches.green import Green, gauss, nodes
from rfsim.geometry.graded import distance_to, graded_lines

_ORDER = 6
"""Of the polynomials that stand for the Green's functions on each panel."""
_CELLS = (12, 24)
"""The largest cell is the width, or the length, divided by this."""
_EDGE_CELL = 1 / 80
"""As a share of the substrate's thickness, or of the patch's side if that is less."""
_SQUARE_RADIUS = 0.44705
"""A square of uniform current has the inductance of a tube whose radius is this share of its side."""


class Response(NamedTuple):
    """What one patch shows to the outside. A moment is ∬J, which sets the field at broadside."""

    ohms: complex
    """At the probe."""
    driven: complex
    """The moment along z for a unit current in the probe."""
    along_y: complex
    """The moment along y in a unit field along y, with the probe open."""
    along_z: complex
    """The same along z."""

    @classmethod
    def of(cls, even: Complex, moments_z: Floats, odd: Complex, moments_y: Floats) -> "Response":
        """From Z between the currents whose charge is `even` in y, the probe first, and between the `odd`."""
        driven, lit = np.linalg.solve(even[1:, 1:], np.column_stack([-even[1:, 0], moments_z])).T
        along_y = complex(moments_y @ np.linalg.solve(odd, moments_y))
        return cls(even[0, 0] + even[0, 1:] @ driven, moments_z @ driven, along_y, moments_z @ lit)


class _Axis(NamedTuple):
    """Pulses of unit area on the cells of one axis, and rooftops of unit height between them."""

    pulses: Floats
    """∬f(x)·g(x')·ℓ(|x − x'|) for each pair of pulses and each node's polynomial ℓ, shaped (f, g, nodes)."""
    rooftops: Floats
    """The same for the rooftops."""
    slopes: Floats
    """Each rooftop's derivative as a sum of pulses, shaped (rooftops, pulses)."""
    areas: Floats
    """Of the rooftops."""
    probe: Floats
    """The probe's cell as a sum of pulses."""

    def folded(self, parity: int) -> tuple["_Axis", Floats]:
        """With mirrored functions joined, so that the charge has this `parity`. The pulses' areas follow."""
        pulses, rooftops = _joined(len(self.pulses), parity), _joined(len(self.rooftops), -parity)
        axis = _Axis(
            np.einsum("ai,ijn,bj->abn", pulses, self.pulses, pulses, optimize=True),
            np.einsum("ai,ijn,bj->abn", rooftops, self.rooftops, rooftops, optimize=True),
            rooftops @ self.slopes @ pulses.T,
            rooftops @ self.areas,
            pulses @ self.probe,
        )
        return axis, pulses.sum(axis=1)


def resolved(green: Green, outline: Outline, probe_radius: float) -> Response:
    """The response of a patch on the open board of `green`."""
    panels = green.edges(max(outline.width, outline.length))
    places, _ = nodes(panels, _ORDER)
    kernels = np.moveaxis(green(np.hypot(places[:, None], places))[:, :, 0], -1, 0)
    square = min(probe_radius / _SQUARE_RADIUS, 0.9 * outline.width, 0.9 * outline.length)
    whole_y, z = (
        _axis(*_lines(side, feed, square, green.substrate.thickness, cells), panels)
        for side, feed, cells in zip(outline[:2], (0, outline.feed), _CELLS, strict=True)
    )
    (even, pulse_areas), (odd, _) = whole_y.folded(1), whole_y.folded(-1)
    moments_z = np.r_[np.zeros(len(even.areas) * len(z.pulses)), np.kron(pulse_areas, z.areas)]
    moments_y = np.r_[np.repeat(odd.areas, len(z.pulses)), np.zeros(len(odd.pulses) * len(z.areas))]
    return Response.of(
        _impedances(kernels, even, z), moments_z, _impedances(kernels, odd, z)[1:, 1:], moments_y
    )


def _lines(side: float, feed: float, square: float, thickness: float, cells: int) -> tuple[Floats, int]:
    """The mesh lines along one side, and the number of the probe's cell."""
    smallest = _EDGE_CELL * np.clip(thickness, side / 500, side)
    # A probe at the very edge is moved in until it lies on the metal.
    room = side / 2 - square / 2 - smallest
    probe, ends = np.clip(feed, -room, room) + np.array([-square, square]) / 2, np.array([-side, side]) / 2
    places = side / 2 * np.sin(np.linspace(-np.pi / 2, np.pi / 2, 4001))
    largest = np.minimum(smallest + distance_to(ends, places), square / 2 + distance_to(probe, places) / 2)
    largest = np.minimum(largest, side / cells)
    before, after = (graded_lines(np.sort(pair), places, largest) for pair in zip(ends, probe, strict=True))
    return np.r_[before, after], len(before) - 1


def _axis(lines: Floats, probe_cell: int, panels: Floats) -> _Axis:
    """The derivatives of pulses and rooftops are spikes at the lines, so their integrals are sums."""
    from scipy.interpolate import PPoly

    count, cells = len(panels) - 1, np.diff(lines)
    on_unit_panel = np.linalg.inv(np.vander((gauss(_ORDER)[0] + 1) / 2))
    powers = np.diff(panels) ** -np.arange(_ORDER)[::-1, None]
    coefficients = np.einsum("cn,cp,pq->cpqn", on_unit_panel, powers, np.eye(count))
    polynomials = PPoly(coefficients.reshape(_ORDER, count, -1), panels)

    def integrals(spikes: Floats, times: int) -> Floats:
        values = polynomials.antiderivative(times)(abs(lines[:, None] - lines))
        return np.asarray(np.einsum("ai,ijn,bj->abn", spikes, values, spikes, optimize=True))

    steps = -np.diff(np.eye(len(lines)), axis=0) / cells[:, None]
    slopes = -np.diff(np.eye(len(cells)), axis=0)
    probe = np.eye(len(cells))[probe_cell]
    return _Axis(
        -integrals(steps, 2), integrals(slopes @ steps, 4), slopes, (cells[1:] + cells[:-1]) / 2, probe
    )


def _joined(count: int, sign: int) -> Floats:
    """Unit rows that join each of `count` functions with its mirror image."""
    rows = (np.eye(count) + sign * np.eye(count)[::-1])[: (count + (sign > 0)) // 2]
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def _impedances(kernels: Complex, y: _Axis, z: _Axis) -> Complex:
    """Z in ohms between the probe, the rooftops along y, and those along z."""
    from scipy import sparse
    from scipy.linalg import block_diag

    def coupled(along_y: Floats, kernel: Complex, along_z: Floats) -> Complex:
        both = np.tensordot(along_y @ kernel, along_z, (2, 2)).swapaxes(1, 2)
        return both.reshape(len(along_y) * len(along_z), -1)

    of_currents, *others = kernels
    charges, mixed, probes = (coupled(y.pulses, kernel, z.pulses) for kernel in others)
    slopes = np.kron(y.slopes, np.eye(len(z.pulses))), np.kron(np.eye(len(y.pulses)), z.slopes)
    divergence = sparse.csr_array(np.vstack(slopes))
    currents = block_diag(
        coupled(y.rooftops, of_currents, z.pulses), coupled(y.pulses, of_currents, z.rooftops)
    )
    probe = np.kron(y.probe, z.probe)
    to_probe = (divergence @ (mixed @ probe))[:, None]
    return np.block(
        [[probe @ probes @ probe, to_probe.T], [to_probe, currents + divergence @ (divergence @ charges).T]]
    )
