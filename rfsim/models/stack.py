"""A stacked intelligent metasurface: fixed channels with a layer of cells between each pair."""

import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import skrf

from rfsim.arrays import positive_number, whole_number
from rfsim.cells.banks import Bank, Banks
from rfsim.cells.base import Cell
from rfsim.cells.shifter import Shifter
from rfsim.channels.assembly import assembly_of
from rfsim.channels.lazy_network import check_holdable, geometry_of
from rfsim.channels.scene import SceneChannel
from rfsim.channels.spec import ChannelSpec
from rfsim.errors import InputError, naming, plural
from rfsim.models.base import Model
from rfsim.models.cache import Cache
from rfsim.models.cores import fft
from rfsim.models.cores.base import Core
from rfsim.models.cores.chain import Chain
from rfsim.models.coupling import simplified
from rfsim.models.parts import Fixed, Part, Regular, each_once, on_one_grid
from rfsim.networks.convert import single_impedance, validated
from rfsim.patterns.patterns import Patterns
from rfsim.patterns.reader import PatternFiles, as_patterns
from rfsim.provenance import Provenance
from rfsim.radiation.embedded import Embedded
from rfsim.solvers.blocks import Sides


class Stack(Model):
    """A stack of Q layers of tunable cells, between Q + 1 fixed channels.

    channels: scikit-rf Networks, in order: the feed, the gaps, and the channel to the probes. Each lists
        its source-side ports first. They may differ in size, reference impedance and frequency points.
    inputs: the number of source-side ports of the feed. The sizes of all layers follow from it.
    cells: one `Cell` for every layer, or a list with one for each. The default is an ideal `Shifter`.
    coupling: "full" is exact. For the paper's simpler models, "unilateral" sets each channel's Z12 to 0,
        and "ideal" also sets Z11 = Z22 = Z0·I.
    z0: the reference impedance in ohms, to which everything is renormalised.
    leakage: a Network of the inputs and outputs, for a path past the layers. Its S adds to the stack's.
    patterns: the far fields of the last channel's ports, from `read_patterns`. That channel is then an array
        whose ports face the last layer, and the stack keeps only the frequencies that the patterns cover.

    A stack copies its data and never changes. Its settings are one flat array of `size` values, layer 1
    first, with phases in radians. Tuning covers all its `frequencies`, so pick them with `at` or `within`.

        stack = rfsim.Stack([feed, gap, gap, probes], inputs=8, cells=rfsim.Shifter(bits=4)).at("28 GHz")
        result = rfsim.optimize(stack, rfsim.dft([4, 2]))
        h = stack.transfer(result.settings)
    """

    COUPLINGS = ("full", "unilateral", "ideal")
    _ADD_PROBE = "Put the measuring antenna in the last channel, as a last port that has no pattern"
    _near: tuple[int, ...]
    _by_matrices = False

    def __init__(
        self,
        channels: Sequence[skrf.Network],
        inputs: int,
        *,
        cells: Cell | Sequence[Cell] | None = None,
        coupling: str = "full",
        z0: float = 50.0,
        leakage: skrf.Network | None = None,
        patterns: Patterns | PatternFiles | None = None,
    ) -> None:
        if isinstance(channels, str | skrf.Network) or not hasattr(channels, "__len__") or len(channels) < 2:
            raise InputError(
                "channels must be a list of two or more Networks: the feed, any gaps, the probes"
            )
        if isinstance(last := channels[-1], SceneChannel) and last.place and not last.place[0].probes:
            raise InputError("these channels have no probes, so their last face radiates: use rfsim.Surface")
        labels = [getattr(network, "name", None) or f"channel {c + 1}" for c, network in enumerate(channels)]
        networks, geometries = list(channels), each_once(geometry_of, channels)
        for network, label, geometry in zip(networks, labels, geometries, strict=True):
            if geometry is None:
                validated(network, label)
        near = _chained(networks, labels, whole_number(inputs, "inputs"), patterns is not None)
        z0 = positive_number(z0, "z0")
        geometries = fft.chosen(networks, labels, geometries, near, coupling, z0)
        listed = isinstance(cells, Iterable) and not isinstance(cells, str)
        kinds: list[Any] = list(cells) if listed else [cells or Shifter()] * (len(networks) - 1)  # type: ignore[arg-type]
        if len(kinds) != len(networks) - 1:
            raise InputError(f"cells: the stack has {len(networks) - 1} layers, but {len(kinds)} are given")
        with naming(labels[0]):
            banks, floquet = [], any(Provenance.read(network.comments).floquet for network in networks)
        for layer, (cell, elements) in enumerate(zip(kinds, near[1:-1], strict=True), 1):
            with naming(f"layer {layer}"):
                banks.append(Bank.filling(cell, elements, 2, z0, floquet))
        self._set(inputs=near[0], outputs=near[-1], probes=near[-1], z0=z0, banks=Banks(banks))
        self._set(_near=tuple(near[:-1]), assembly=assembly_of(channels, near))
        if leakage is not None:
            labels.append(getattr(leakage, "name", None) or "leakage")
            networks.append(validated(leakage, labels[-1]))
            if leakage.nports != near[0] + near[-1] or single_impedance(leakage) != z0:
                raise InputError(f"{labels[-1]}: leakage needs {near[0]} + {near[-1]} ports, at {z0:g} Ω")
        self._settle(*on_one_grid(networks, labels, self.cells, z0, geometries), coupling)
        if patterns is not None:
            array = channels[-1]
            face, probes = range(near[-2]), range(near[-2], array.nports)
            radiation = Embedded(
                as_patterns(patterns), array, z0, face, probes=probes, inputs=[None] * near[0]
            )
            if max(radiation.ports) not in face:
                raise InputError(
                    f"the port counts do not chain: the last layer has {plural(len(face), 'element')}, "
                    f"but port {max(radiation.ports) + 1} of {labels[len(channels) - 1]} has a pattern"
                )
            self._radiate(radiation)

    @property
    def channels(self) -> list[skrf.Network]:
        """The channels as the solvers see them: on one grid, at `z0`, and under `coupling`."""
        return self.networks()

    def networks(self) -> list[skrf.Network]:
        self.check_matrices("a list of Networks")
        return list(each_once(self._as_network, self._chain))

    @property
    def leakage(self) -> skrf.Network | None:
        """The Network of the path past the layers, at the model's frequencies; or None."""
        return next(map(self._as_network, self._fixed[len(self._near) :]), None)

    @property
    def _chain(self) -> tuple[Part, ...]:
        """The channels. Any leakage comes after them."""
        return self._fixed[: len(self._near)]

    @property
    def geometries(self) -> tuple[ChannelSpec, ...]:
        """Each channel's, if the stack is solved from them by FFT; else none."""
        kept = tuple(part.geometry for part in self._chain if isinstance(part, Regular))
        return kept if len(kept) == len(self._chain) else ()

    def face_names(self, layer: int) -> Sequence[str]:
        return (self._given[layer].port_names or ())[self._near[layer] :]

    def suited_to(self, solves: float) -> Self:
        if (
            self.geometries
            and not self._by_matrices
            and fft.matrices_pay(self.geometries, self.coupling, solves)
        ):
            return self._but(_by_matrices=True, _cache=Cache())
        return self

    def outline(self, point: int) -> list[Any]:
        numbers: list[Any] = []
        for spec in self.geometries:
            for side, face in enumerate(spec.pair.faces):
                y, z = (step * np.arange(3) for step in face.pitch)
                numbers += [face.shape, spec.coupling(bool(side), y, z, point) / self.z0]
            numbers += [
                spec.element.two_port(spec.scales[point]),
                spec.pair.one_way,
                self.COUPLINGS.index(self.coupling),
            ]
        return numbers and [*numbers, self.core(point).leaked]

    def _too_large(self) -> str | None:
        if not self.geometries or fft.holdable(self.geometries):
            return None
        spans, points = {geometry.pair for geometry in self.geometries}, len(self.frequencies)
        widest = max(spans, key=lambda span: span.ports)
        size = 16 * points * sum(span.ports**2 for span in spans) / 2**30
        return (
            f"{widest.name} has {widest.ports:,} ports, and at {plural(points, 'point')} they would take "
            f"{size:,.1f} GiB"
        )

    def _new_core(self, point: int) -> Core:
        chain, near, leakage = self._chain, self._near, self._fixed[len(self._near) :]
        sizes = dict(zip(chain, map(operator.add, near, (*near[1:], self.probes)), strict=True))
        parts: dict[str, Any] = {
            "make": lambda: _per_channel(chain, near, lambda part, count: Sides.of(part.s[point], count)),
            "names": [part.name for part in chain],
            "banks": self.banks,
            "entries": sum(ports**2 for ports in sizes.values()),
            "leakage": Sides.of(leakage[0].s[point], near[0]) if leakage else None,
            "point": point,
        }
        if self.geometries and not self._by_matrices:
            return fft.FftChain(self.geometries, self.coupling, stalled=self._cache.stalled, **parts)
        return Chain(**parts)

    def _simplified(self) -> tuple[Part, ...]:
        def changed(part: Part, near: int) -> Part:
            if isinstance(part, Regular) and fft.takes(part.geometry, self.coupling):
                return replace(part, coupling=self.coupling)
            with naming(part.name):
                s = simplified(part.s, near, self.coupling, self.z0)
            return Fixed(s, part.name, part.port_names, part.comments)

        count = len(self._near)
        kept = [part.geometry for part in self._given if isinstance(part, Regular)]
        for geometry in kept:
            if not fft.takes(geometry, self.coupling):
                with naming(f'coupling "{self.coupling}" needs whole matrices of this element model'):
                    check_holdable(geometry.pair.name, geometry.pair.ports, len(self.frequencies))
        return (*_per_channel(self._given[:count], self._near, changed), *self._given[count:])

    def _end_names(self) -> tuple[Sequence[str], Sequence[str]]:
        first, last = (part.port_names or () for part in (self._chain[0], self._chain[-1]))
        return first[: self.inputs], last[self._near[-1] :]


def _per_channel(parts: Sequence[Part], near: Sequence[int], make: Callable[[Part, int], object]) -> list:
    """`make(channel, its source-side ports)` for each channel, computed once for those that repeat."""
    pairs = list(zip(parts, near, strict=True))
    made = {pair: make(*pair) for pair in dict.fromkeys(pairs)}
    return [made[pair] for pair in pairs]


def _chained(
    networks: Sequence[skrf.Network], labels: Sequence[str], inputs: int, radiates: bool
) -> list[int]:
    """The source-side ports of each channel, and then the number of outputs: none, if it `radiates`."""
    near = [inputs]
    for network, label in zip(networks, labels, strict=True):
        is_array = radiates and len(near) == len(networks)
        if network.nports < near[-1] + (not is_array):
            needs = f"inputs = {inputs}" if len(near) == 1 else f"layer {len(near) - 1}'s {near[-1]} elements"
            steps = "".join(f"; {name} leaves {count}" for name, count in zip(labels, near[1:], strict=False))
            raise InputError(
                f"the port counts do not chain: {label} has {network.nports} ports, too few for "
                f"{needs}{'' if is_array else ' and a far side'}"
                + (f" (inputs = {inputs}{steps})" if steps else "")
            )
        near.append(network.nports - near[-1])
    return near
