"""A stacked intelligent metasurface: fixed channels with a layer of cells between each pair."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import skrf
from scipy.linalg import block_diag

from rfsim.arrays import Complex, positive_number, whole_number
from rfsim.cells.banks import Bank, Banks
from rfsim.cells.base import Cell
from rfsim.cells.shifter import Shifter
from rfsim.channels.face_pair import Geometry
from rfsim.channels.lazy_network import check_holdable, geometry_of
from rfsim.channels.scene import SceneChannel
from rfsim.errors import InputError, naming, plural
from rfsim.models import fft_setup
from rfsim.models.base import Model
from rfsim.models.coupling import simplified
from rfsim.models.grid import Fixed, Part, Regular, each_once, on_one_grid
from rfsim.networks.convert import single_impedance, validated
from rfsim.provenance import Provenance
from rfsim.solvers import waves
from rfsim.solvers.banded import solve_banded
from rfsim.solvers.blocks import Bypassed, NoSurroundings, Sides, Solution
from rfsim.solvers.cascade import by_blocks
from rfsim.solvers.product import ProductSolution

# Channels are prepared for speed at as many frequencies as fit in this; the rest are used as they are.
PREPARED_BYTES = 2**29
# Past this many elements on a face, forming one takes as long as a whole tuning by FFT.
SURROUNDED_UP_TO = 1024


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

    A stack copies its data and never changes. Its settings are one flat array of `size` values, layer 1
    first, with phases in radians. Tuning covers all its `frequencies`, so pick them with `at` or `within`.

        stack = rfsim.Stack([feed, gap, gap, probes], inputs=8, cells=rfsim.Shifter(bits=4)).at("28 GHz")
        result = rfsim.optimize(stack, rfsim.dft([4, 2]))
        h = stack.transfer(result.settings)
    """

    COUPLINGS = ("full", "unilateral", "ideal")
    _near: tuple[int, ...]

    def __init__(
        self,
        channels: Sequence[skrf.Network],
        inputs: int,
        *,
        cells: Cell | Sequence[Cell] | None = None,
        coupling: str = "full",
        z0: float = 50.0,
        leakage: skrf.Network | None = None,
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
        near = _chained(networks, labels, whole_number(inputs, "inputs"))
        z0 = positive_number(z0, "z0")
        geometries = fft_setup.chosen(networks, labels, geometries, near, coupling, z0)
        listed = isinstance(cells, Iterable) and not isinstance(cells, str)
        kinds: list[Any] = list(cells) if listed else [cells or Shifter()] * (len(networks) - 1)  # type: ignore[arg-type]
        if len(kinds) != len(networks) - 1:
            raise InputError(f"cells: the stack has {len(networks) - 1} layers, but {len(kinds)} are given")
        with naming(labels[0]):
            banks, floquet = [], any(Provenance.read(network.comments).floquet for network in networks)
        for layer, (cell, elements) in enumerate(zip(kinds, near[1:-1], strict=True), 1):
            with naming(f"layer {layer}"):
                banks.append(Bank.filling(cell, elements, 2, z0, floquet))
        self._set(inputs=near[0], outputs=near[-1], z0=z0, banks=Banks(banks), _near=tuple(near[:-1]))
        if leakage is not None:
            labels.append(getattr(leakage, "name", None) or "leakage")
            networks.append(validated(leakage, labels[-1]))
            if leakage.nports != near[0] + near[-1] or single_impedance(leakage) != z0:
                raise InputError(f"{labels[-1]}: leakage needs {near[0]} + {near[-1]} ports, at {z0:g} Ω")
        self._settle(*on_one_grid(networks, labels, self.cells, z0, geometries), coupling)

    @property
    def chained(self) -> bool:
        return True

    @property
    def channels(self) -> list[skrf.Network]:
        """The channels as the solvers see them: on one grid, at `z0`, and under `coupling`."""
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
    def geometries(self) -> tuple[Geometry, ...]:
        kept = tuple(part.geometry for part in self._chain if isinstance(part, Regular))
        return kept if len(kept) == len(self._chain) else ()

    @property
    def has_matrices(self) -> bool:
        return not self.geometries or fft_setup.holdable(self.geometries)

    def leaked(self, point: int) -> Any:
        return sum(part.s[point] for part in self._fixed[len(self._near) :])

    def face_names(self, layer: int) -> Sequence[str]:
        return (self._given[layer].port_names or ())[self._near[layer] :]

    def surroundings(self, cells: Sequence[Complex], point: int, layers: range) -> Sides:
        if self.geometries and (self.widest > SURROUNDED_UP_TO or not self.has_matrices):
            raise NoSurroundings(
                f"the network round a layer needs whole matrices, and faces of {self.widest:,} elements at "
                f"{plural(len(self.frequencies), 'point')} are solved without them"
            )
        parts = [part.s[point] for part in self._chain[layers.start : layers.stop + 1]]
        parts[0] = by_blocks(self._parts(cells, point, range(layers.start)), self.inputs)
        parts[-1] = by_blocks(
            self._parts(cells, point, range(layers.stop, len(cells))), self._near[layers.stop]
        )
        order, first = [], 0
        for bank in self.banks[layers.start : layers.stop]:
            order.append(first + bank.ports.ravel())
            first += bank.ports.size
        sides = self._ends_first(parts, np.concatenate(order))
        return sides._replace(s11=sides.s11 + self.leaked(point))

    def by_impedances(self, cells: Sequence[Complex], point: int) -> Complex:
        channels = each_once(lambda part: part.s[point], self._chain)
        return self.leaked(point) + solve_banded(
            channels, self.inputs, [(s, b.ports) for s, b in zip(cells, self.banks, strict=True)]
        )

    def by_cascade(self, cells: Sequence[Complex], point: int, cascade: Callable[..., Complex]) -> Complex:
        return self.leaked(point) + cascade(self._parts(cells, point, range(len(cells))), self.inputs)

    def _parts(self, cells: Sequence[Complex], point: int, layers: range) -> Iterator[Complex]:
        """The S matrices of `layers` and of the channels around them, in order."""
        yield self._chain[layers.start].s[point]
        for q in layers:
            yield self.banks[q].assembled(cells[q])
            yield self._chain[q + 1].s[point]

    def _solve(self, cells: Sequence[Complex], point: int) -> Solution:
        solution = self._by_fft(cells, point) if self.geometries else self._by_matrices(cells, point)
        return solution if len(self._fixed) == len(self._near) else Bypassed(solution, self.leaked(point))

    def _by_fft(self, cells: Sequence[Complex], point: int) -> Solution:
        cache = self._cache.prepared
        if "fft" not in cache:
            cache["fft"] = fft_setup.FftSolver(self.geometries, self.coupling)
        if not self.has_matrices:
            return cache["fft"].solve(cells, point)
        return cache["fft"].solve_or(self._by_matrices, cells, point)

    def _by_matrices(self, cells: Sequence[Complex], point: int) -> Solution:
        cache = self._cache.prepared
        if "one_way" not in cache:
            sides = self._per_channel(self._chain, lambda part, near: Sides.of(part.s, near))
            one_way = not any(s.s11.any() or s.s12.any() or s.s22.any() for s in sides)
            per_point = sum(part.s[0].nbytes for part in set(self._chain))
            cache.update(one_way=one_way, prepared=max(1, PREPARED_BYTES // per_point))
        one_way = cache["one_way"]
        if (links := cache.get(point)) is None:
            keep = point < cache["prepared"]

            def link(part: Part, near: int) -> object:
                sides = Sides.of(part.s[point], near)
                if one_way:
                    return np.ascontiguousarray(sides.s21)
                return waves.prepared(sides, part.name) if keep else waves.Link(sides, part.name)

            links = self._per_channel(self._chain, link)
            if keep:
                cache[point] = links
        return ProductSolution(links, cells) if one_way else waves.WaveSolution(links, cells)

    def _per_channel(self, parts: Sequence[Part], make: Callable[[Part, int], object]) -> list:
        """`make(channel, its source-side ports)` for each channel, computed once for those that repeat."""
        pairs = list(zip(parts, self._near, strict=True))
        made = {pair: make(*pair) for pair in dict.fromkeys(pairs)}
        return [made[pair] for pair in pairs]

    def _simplified(self) -> tuple[Part, ...]:
        def changed(part: Part, near: int) -> Part:
            if isinstance(part, Regular) and fft_setup.takes(part.geometry, self.coupling):
                return replace(part, coupling=self.coupling)
            with naming(part.name):
                s = simplified(part.s, near, self.coupling, self.z0)
            return Fixed(s, part.name, part.port_names, part.comments)

        count = len(self._near)
        kept = [part.geometry for part in self._given if isinstance(part, Regular)]
        for geometry in kept:
            if not fft_setup.takes(geometry, self.coupling):
                with naming(f'coupling "{self.coupling}" needs whole matrices of this element model'):
                    check_holdable(geometry.pair.name, geometry.pair.ports, len(self.frequencies))
        return (*self._per_channel(self._given[:count], changed), *self._given[count:])

    def _z_by_face(self) -> Sides:
        if self.leakage is not None:
            raise InputError("the paper's Z blocks have no place for leakage; build the stack without it")
        tunable = np.arange(2 * sum(self.layer_sizes))
        return self._ends_first(each_once(lambda part: self._z_of(part)[0], self._chain), tunable)

    def _ends_first(self, parts: Sequence[Complex], tunable: np.ndarray) -> Sides:
        """Unjoined `parts` as one matrix: the inputs and outputs, then the rest in the order `tunable`."""
        last = self.inputs + len(tunable)
        order = np.r_[: self.inputs, last : last + self.outputs, self.inputs + tunable]
        return Sides.of(block_diag(*parts)[np.ix_(order, order)], self.inputs + self.outputs)

    def _end_names(self) -> tuple[Sequence[str], Sequence[str]]:
        first, last = (part.port_names or () for part in (self._chain[0], self._chain[-1]))
        return first[: self.inputs], last[-self.outputs :]


def _chained(networks: Sequence[skrf.Network], labels: Sequence[str], inputs: int) -> list[int]:
    """The source-side ports of each channel, and then the number of outputs."""
    near = [inputs]
    for network, label in zip(networks, labels, strict=True):
        if network.nports <= near[-1]:
            needs = f"inputs = {inputs}" if len(near) == 1 else f"layer {len(near) - 1}'s {near[-1]} elements"
            steps = "".join(f"; {name} leaves {count}" for name, count in zip(labels, near[1:], strict=False))
            raise InputError(
                f"the port counts do not chain: {label} has {network.nports} ports, too few for "
                f"{needs} and a far side" + (f" (inputs = {inputs}{steps})" if steps else "")
            )
        near.append(network.nports - near[-1])
    return near
