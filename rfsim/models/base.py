"""What a stack and a general structure share: fixed networks on one grid, and layers of cells."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import skrf
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from rfsim.arrays import Complex, Floats, Indices, whole_number
from rfsim.cells.banks import Banks
from rfsim.cells.base import Cell, has_impedance
from rfsim.channels.dipoles import RELATIVE_GAIN
from rfsim.errors import InputError, naming, warn
from rfsim.networks.align import SAME_POINT, locate, resample, shared_grid
from rfsim.networks.convert import make_network, renormalized, s_to_z
from rfsim.networks.frequency import format_band, format_frequency, parse_frequency
from rfsim.networks.grid import Frequencies, parse_grid
from rfsim.solvers.blocks import Sides, Solution
from rfsim.solvers.impedance import ImpedanceSystem
from rfsim.solvers.linalg import SingularLoop, threads_for


@dataclass(frozen=True, eq=False)
class Fixed:
    """A network that tuning does not change, on the model's grid and at its impedance."""

    s: Complex
    name: str
    port_names: tuple[str, ...] | None = None
    comments: str | None = None

    def __post_init__(self) -> None:
        self.s.flags.writeable = False


def each_once(change: Callable[[Any], Any], items: Sequence[Any]) -> tuple[Any, ...]:
    """`change` applied to `items`. A repeated object is changed once, and stays one object."""
    changed = {id(item): change(item) for item in {id(item): item for item in items}.values()}
    return tuple(changed[id(item)] for item in items)


class Model(ABC):
    """A tunable network. It never changes: `at`, `within` and `with_coupling` give new ones."""

    COUPLINGS: tuple[str, ...]
    inputs: int
    outputs: int
    z0: float
    coupling: str
    banks: Banks
    frequencies: Floats
    _given: tuple[Fixed, ...]
    _fixed: tuple[Fixed, ...]
    _cache: dict[Any, Any]
    _last: list[Any] | None = None

    def _set(self, **values: object) -> None:
        self.__dict__.update(values)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a {type(self).__name__} cannot be changed; build a new one")

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_cache": {}, "_last": None}

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__}: {self.inputs} inputs, layers of {list(self.layer_sizes)}, "
            f"{self.outputs} outputs, {self.size} settings, {self._band()}, coupling {self.coupling!r}>"
        )

    def _adopt(self, networks: Sequence[skrf.Network], labels: Sequence[str], coupling: str) -> None:
        """Take copies of `networks` at the model's impedance, on the grid that they and the cells share."""
        grid = shared_grid([network.f for network in networks], labels)
        measured = [(q, c.frequencies) for q, c in enumerate(self.cells, 1) if c.frequencies is not None]
        for layer, known in {id(known): (q, known) for q, known in reversed(measured)}.values():
            grid = _covered(grid, labels[0], known, f"layer {layer}'s cells")
        label_of = {id(n): label for n, label in reversed(list(zip(networks, labels, strict=True)))}

        def taken(network: skrf.Network) -> Fixed:
            label = label_of[id(network)]
            s = resample(network.f, renormalized(network, self.z0).s, grid, label)
            names = None if network.port_names is None else tuple(map(str, network.port_names))
            return Fixed(np.ascontiguousarray(s), label, names, network.comments)

        self._settle(grid, each_once(taken, networks), coupling)

    def _settle(self, grid: Floats, given: tuple[Fixed, ...], coupling: str) -> None:
        if coupling not in self.COUPLINGS:
            raise InputError(
                f"coupling must be one of {', '.join(map(repr, self.COUPLINGS))}, not {coupling!r}"
            )
        grid.flags.writeable = False
        self._set(frequencies=grid, _given=given, coupling=coupling, _cache={})
        self._set(_fixed=given if coupling == "full" else self._simplified())

    @property
    def size(self) -> int:
        """The number of settings."""
        return self.banks.size

    @property
    def middle(self) -> int:
        """The index of the point that stands for the band wherever only one is shown."""
        return len(self.frequencies) // 2

    @property
    def layer_sizes(self) -> tuple[int, ...]:
        """The number of elements on a face of each layer."""
        return tuple(bank.elements for bank in self.banks)

    @property
    def cells(self) -> tuple[Cell, ...]:
        """The kind of cell in each layer."""
        return tuple(bank.cell for bank in self.banks)

    @property
    def gain_is_relative(self) -> bool:
        """Whether the feed is an ideal source of arbitrary strength, so that only gain differences count."""
        return RELATIVE_GAIN in (self._given[0].comments or "")

    def at(self, frequencies: Frequencies) -> Self:
        """The model at one frequency or several. One between its points is interpolated, with a warning."""
        wanted = parse_grid(frequencies)
        places = [locate(self.frequencies, f) for f in wanted]
        grid = np.unique(
            [f if i is None else self.frequencies[i] for f, i in zip(wanted, places, strict=True)]
        )
        if np.array_equal(grid, self.frequencies):
            return self
        given = each_once(
            lambda part: replace(part, s=resample(self.frequencies, part.s, grid, part.name)), self._given
        )
        if None in places:
            warn(
                f"interpolating {self._given[0].name} and the rest at {places.count(None)} point(s) "
                f"that they do not hold, such as {format_frequency(wanted[places.index(None)])}"
            )
        other = copy.copy(self)
        other._settle(grid, given, self.coupling)
        return other

    def within(self, low: str | float, high: str | float) -> Self:
        """The model at the two edges of a band and at each of its own points between them."""
        edges = parse_frequency(low, "band"), parse_frequency(high, "band")
        if edges[0] > edges[1]:
            raise InputError(f"a band runs from its lower edge to its upper, not {format_band(*edges)}")
        return self.at(np.union1d(edges, self.frequencies[_inside(self.frequencies, *edges)]))

    def with_coupling(self, coupling: str) -> Self:
        """The same data and cells under another of the paper's models."""
        other = copy.copy(self)
        other._settle(self.frequencies, self._given, coupling)
        return other

    def nearest(self, settings: ArrayLike) -> Floats:
        """The settings nearest to `settings` that the cells can take: plain rounding."""
        return self.banks.nearest(self.banks.counted(settings))

    def transfer(self, settings: ArrayLike) -> Complex:
        """H = S[outputs, inputs], shaped (frequencies, outputs, inputs)."""
        return self._over_frequency(settings, lambda solution: solution.transfer)

    def network(self, settings: ArrayLike) -> skrf.Network:
        """The whole tuned network: inputs, then outputs."""
        first, last = self._end_names()
        names = [f"in {k + 1} {first[k] if first else ''}".strip() for k in range(self.inputs)]
        names += [f"out {k + 1} {last[k] if last else ''}".strip() for k in range(self.outputs)]
        comments = f"Ports 1 to {self.inputs} are the inputs and the next {self.outputs} the outputs."
        comments += f" Coupling: {self.coupling}." + f"\n{RELATIVE_GAIN}" * self.gain_is_relative
        s = self._over_frequency(settings, lambda solution: solution.whole())
        return make_network(self.frequencies, s, self.z0, name="sim", port_names=names, comments=comments)

    def layer(self, number: int, settings: ArrayLike) -> skrf.Network:
        """Layer `number`, from 1, as a Network: its source-side ports, then its far-side ports."""
        q = whole_number(number, "the layer's number", 1, len(self.banks)) - 1
        bank, values = list(self.banks.split(self.banks.checked(settings)))[q]
        s = np.array([bank.assembled(bank.cell.scattering(values, f)) for f in self.frequencies])
        faces = ("front", "back") if bank.sides == 2 else ("element",)
        names = [f"{face} {k + 1}" for face in faces for k in range(bank.elements)]
        return make_network(self.frequencies, s, self.z0, name=f"layer {number}", port_names=names)

    def impedances(self, settings: ArrayLike) -> ImpedanceSystem:
        """The paper's Z_EE, Z_E and the rest, for a model at one frequency.

        Refused, naming the cell, where a cell has no Z matrix, as a shifter at 0 or π has none.
        """
        if len(self.frequencies) != 1:
            raise InputError(f"the model holds {self._band()}; pick one frequency with at()")
        values, frequency = self.banks.checked(settings), float(self.frequencies[0])
        loads, tangents, first = [], list[tuple[Indices, Complex]](), 0
        layers = zip(self.banks.split(values), self.banks.matrices(values, frequency), strict=True)
        for layer, ((bank, own), s) in enumerate(layers, 1):
            if (lacking := np.flatnonzero(~has_impedance(s))).size:
                raise InputError(
                    f"layer {layer}, cell {lacking[0] + 1} has no Z matrix at its setting "
                    f"({', '.join(f'{v:.6g}' for v in own[lacking[0]][:4])}), as a shifter at 0 or π has none"
                )
            loads.append(bank.assembled(s_to_z(s, self.z0)))
            if bank.cell.unit == "phase" or bank.cell.states is None:
                inverse = np.linalg.inv(np.eye(bank.cell.ports) - s)[:, None]
                slopes = 2 * self.z0 * inverse @ bank.cell.derivative(own, frequency) @ inverse
                tangents += [(first + p, g) for p, own in zip(bank.ports, slopes, strict=True) for g in own]
            first += bank.ports.size
        z, t, r = self._z_by_face(), slice(self.inputs), slice(self.inputs, None)
        return ImpedanceSystem(
            z_ee=z.s22,
            z_e=block_diag(*loads),
            z_et=z.s21[:, t],
            z_re=z.s12[r],
            z_rt=z.s11[r, t],
            z0=self.z0,
            faces=tuple(bank.elements for bank in self.banks for _ in range(bank.sides)),
            tangents=tuple(tangents) if len(tangents) == self.size else (),
        )

    def solve(self, cells: Sequence[Complex], point: int) -> Solution:
        """The working solver at `frequencies[point]`, for the matrices from `Banks.matrices`."""
        if self._last and self._last[0] == point and all(map(np.array_equal, self._last[1], cells)):
            return self._last[2]
        try:
            solution = self._solve(cells, point)
        except SingularLoop as error:
            raise SingularLoop(f"at {format_frequency(self.frequencies[point])}: {error}") from None
        if self._last is not None:
            self._last[:] = point, cells, solution
        return solution

    def remembering(self) -> Self:
        """A twin that keeps its last solution, for many questions about one set of settings."""
        twin = copy.copy(self)
        twin._set(_cache=self._cache, _last=[])
        return twin

    @property
    def widest(self) -> int:
        """The order of the largest matrix that the working solver factors."""
        return max(self.layer_sizes)

    @abstractmethod
    def surroundings(self, cells: Sequence[Complex], point: int, layers: range) -> Sides:
        """All but `layers` as one network: the ends on side 1, and their ports, cell by cell, on side 2."""

    @abstractmethod
    def by_impedances(self, cells: Sequence[Complex], point: int) -> Complex:
        """The whole S matrix by the impedance system."""

    @abstractmethod
    def by_cascade(self, cells: Sequence[Complex], point: int, cascade: Callable[..., Complex]) -> Complex:
        """The whole S matrix by one of the functions in `solvers.cascade`."""

    @abstractmethod
    def _solve(self, cells: Sequence[Complex], point: int) -> Solution: ...

    @abstractmethod
    def _simplified(self) -> tuple[Fixed, ...]:
        """The given networks under `coupling`."""

    @abstractmethod
    def _z_by_face(self) -> Sides:
        """Z at the first point: the ends on side 1, and the tunable ports, face by face, on side 2."""

    @abstractmethod
    def _end_names(self) -> tuple[Sequence[str], Sequence[str]]:
        """The names that the data gives the inputs and the outputs; empty if it gives none."""

    def _as_network(self, part: Fixed) -> skrf.Network:
        return make_network(
            self.frequencies,
            part.s,
            self.z0,
            name=part.name,
            port_names=part.port_names,
            comments=part.comments,
        )

    def _z_of(self, part: Fixed, points: slice = slice(None)) -> Complex:
        with naming(part.name):
            return s_to_z(part.s[points], self.z0)

    def _band(self) -> str:
        return f"{len(self.frequencies)} point(s), {format_band(self.frequencies[0], self.frequencies[-1])}"

    def _over_frequency(self, settings: ArrayLike, take: Callable[[Solution], Complex]) -> Complex:
        values = self.banks.checked(settings)
        with threads_for(self.widest):
            return np.array(
                [take(self.solve(self.banks.matrices(values, f), i)) for i, f in enumerate(self.frequencies)]
            )


def _inside(grid: Floats, low: float, high: float) -> np.ndarray:
    return (grid >= low * (1 - SAME_POINT)) & (grid <= high * (1 + SAME_POINT))


def _covered(grid: Floats, label: str, known: Floats, cells: str) -> Floats:
    """The points of `grid` within the band of measured cells. Tells of any left out or interpolated."""
    inside = _inside(grid, known[0], known[-1])
    bands = f"{cells} cover {format_band(known[0], known[-1])}, and {label} {format_band(grid[0], grid[-1])}"
    if not inside.any():
        raise InputError(f"no shared frequency point: {bands}")
    if not inside.all():
        warn(f"{bands}. Leaving out the {(~inside).sum()} point(s) beyond the cells")
    if between := [f for f in grid[inside] if locate(known, f) is None]:
        warn(f"{cells} were not measured at {format_frequency(between[0])}, so their states are interpolated")
    return grid[inside]
