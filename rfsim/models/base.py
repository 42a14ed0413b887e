"""What a stack and a general structure share: fixed networks on one grid, and layers of cells."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import skrf
from numpy.typing import ArrayLike

from rfsim.arrays import Complex, Floats, whole_number
from rfsim.cells import wiring
from rfsim.cells.banks import Banks
from rfsim.cells.base import Cell
from rfsim.channels.face_pair import Geometry
from rfsim.channels.lazy_network import check_holdable
from rfsim.errors import InputError, naming, plural
from rfsim.files.html import table
from rfsim.models.cache import Cache
from rfsim.models.grid import Part, resampled
from rfsim.models.z_blocks import impedance_system
from rfsim.networks.align import inside
from rfsim.networks.convert import make_network, s_to_z
from rfsim.networks.frequency import format_band, format_frequency, parse_frequency
from rfsim.networks.grid import Frequencies, parse_grid
from rfsim.provenance import Provenance
from rfsim.solvers.blocks import Sides, Solution
from rfsim.solvers.impedance import ImpedanceSystem
from rfsim.solvers.linalg import SingularLoop, threads_for

# The ports of the largest Z_EE that is assembled from a geometry: 4 GiB, and as much for Z_E.
_MOST_TUNABLE = 2**14


class Model(ABC):
    """A tunable network. It never changes: `at`, `within` and the `with_` methods give new ones."""

    COUPLINGS: tuple[str, ...]
    inputs: int
    outputs: int
    z0: float
    coupling: str
    banks: Banks
    frequencies: Floats
    provenance: Provenance
    """What is known of the model: whether it was calibrated, and how well. Its networks' comments hold it."""
    _given: tuple[Part, ...]
    _fixed: tuple[Part, ...]
    _cache: Cache

    def _set(self, **values: object) -> None:
        self.__dict__.update(values)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a {type(self).__name__} cannot be changed; build a new one")

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__}: {self.inputs} inputs, layers of {list(self.layer_sizes)}, "
            f"{self.outputs} outputs, {self.size} settings, {self._band()}, coupling {self.coupling!r}>"
        )

    def _repr_html_(self) -> str:
        layers = [
            (f"Layer {q}", f"{bank.elements} elements, {type(bank.cell).__name__}, {bank.size} settings")
            for q, bank in enumerate(self.banks, 1)
        ]
        rows: list[Any] = [
            ("Inputs", self.inputs),
            *(layers if len(layers) <= 8 else [*layers[:6], ("…", ""), layers[-1]]),
        ]
        rows += [("Outputs", self.outputs), ("Frequencies", self._band()), ("Coupling", self.coupling)]
        if self.provenance.calibration is not None:
            rows.append(("Calibration", self.provenance.calibration))
        return table((type(self).__name__, ""), rows)

    def _settle(self, grid: Floats, given: tuple[Part, ...], coupling: str) -> None:
        if coupling not in self.COUPLINGS:
            raise InputError(
                f"coupling must be one of {', '.join(map(repr, self.COUPLINGS))}, not {coupling!r}"
            )
        grid.flags.writeable = False
        self._set(frequencies=grid, _given=given, coupling=coupling, _cache=Cache())
        provenance = Provenance.joined(map(_provenance_of, given))
        if coupling != "full":
            provenance = replace(provenance, model_error=None)
        self._set(provenance=provenance)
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
    def shapes(self) -> list[list[int]] | None:
        """The (ny, nz) of each layer, if the model knows them."""
        return None

    @property
    def chained(self) -> bool:
        """Whether the model is a chain of channels and layers, and not one network with loads."""
        return False

    @property
    def coupled(self) -> bool:
        """Whether a wave that one cell launches can reach another."""
        return True

    @property
    def without_far_field(self) -> str | None:
        """Why the model has no far field, or None if it has one."""
        return (
            "the model has no far field. That needs a geometry whose probes are horns or are left out: "
            "[floquet], [dipoles] or [patches] in a design file, or a Surface in Python"
        )

    def towards(self, directions: Floats) -> Self:
        """The model whose outputs are the far field in `directions`, with a row for each polarisation."""
        raise InputError(str(self.without_far_field))

    def check_outputs(self) -> None:
        """Refuse a model that has no output to measure."""
        if not self.outputs:
            raise InputError(
                "the last face only radiates, so there is no output to measure. Add the measuring horn, as "
                'in probes = [{ distance = "3 m", gain_dbi = 15 }]; the far field stays'
            )

    def as_matrices(self) -> "Model":
        """The same model as a `Stack` or a `Structure`."""
        return self

    def with_matrices(self, corrected: "Model") -> "Model":
        """`corrected`, which is `as_matrices` on other networks, with all else that this model knows."""
        return corrected

    @property
    def gain_is_relative(self) -> bool:
        """Whether the feed is an ideal source of arbitrary strength, so that only gain differences count."""
        return self.provenance.relative_gain

    @property
    def remarks(self) -> list[str]:
        """The lines of the first network's comments."""
        return (self._given[0].comments or "").splitlines()

    def at(self, frequencies: Frequencies) -> Self:
        """The model at one of its `frequencies` or at several, each given as "28 GHz" or in Hz.

        They are put in rising order. One between the model's own points is interpolated, with a warning.
        """
        grid, given = resampled(self.frequencies, self._given, parse_grid(frequencies))
        if given is self._given:
            return self
        other = copy.copy(self)
        other._settle(grid, given, self.coupling)
        return other

    def within(self, low: str | float, high: str | float) -> Self:
        """The model over a band: at `low`, at `high`, and at each of its own frequencies between them."""
        edges = parse_frequency(low, "band"), parse_frequency(high, "band")
        if edges[0] > edges[1]:
            raise InputError(f"a band runs from its lower edge to its upper, not {format_band(*edges)}")
        return self.at(np.union1d(edges, self.frequencies[inside(self.frequencies, *edges)]))

    def with_coupling(self, coupling: str) -> Self:
        """The same data and cells with another `coupling`, such as "ideal" for a `Stack`."""
        other = copy.copy(self)
        other._settle(self.frequencies, self._given, coupling)
        return other

    def with_fixed(self, cells: Mapping[tuple[int, int], float]) -> Self:
        """The model with some `cells` stuck. Each key is (layer, element), both from 1, and gives a setting.

        Those settings keep their places in the array of settings, but their values there have no effect.

            faulty = stack.with_fixed({(1, 5): np.pi})
        """
        return self.rewired(wiring.fixed(self.banks, cells))

    def with_ties(self, layers: Mapping[int, ArrayLike]) -> Self:
        """The model with the cells of some `layers` on shared control lines.

        Each key is a layer, from 1, and gives a label for each of its cells. Cells with the same label share
        one setting. The layer's settings are then in the rising order of the labels.

            by_columns = stack.with_ties({1: np.tile(np.arange(16), 4)})  # a face of 16×4
        """
        return self.rewired(wiring.tied(self.banks, layers))

    def rewired(self, banks: Banks) -> Self:
        """With other `banks` on the same ports."""
        other = copy.copy(self)
        other._set(banks=banks)
        return other

    def nearest(self, settings: ArrayLike) -> Floats:
        """The settings nearest to `settings` that the cells can take: plain rounding."""
        return self.banks.nearest(self.banks.counted(settings))

    def transfer(self, settings: ArrayLike) -> Complex:
        """The transfer matrix H = S[outputs, inputs], shaped (frequencies, outputs, inputs).

        `settings` is a flat array of `size` values, layer 1 first, with phases in radians.
        """
        return self._over_frequency(settings, lambda solution: solution.transfer)

    def network(self, settings: ArrayLike) -> skrf.Network:
        """The whole model at `settings`, as a scikit-rf Network with the inputs and then the outputs."""
        first, last = self._end_names()
        names = [f"in {k + 1} {first[k] if first else ''}".strip() for k in range(self.inputs)]
        names += [f"out {k + 1} {last[k] if last else ''}".strip() for k in range(self.outputs)]
        comments = f"Ports 1 to {self.inputs} are the inputs and the next {self.outputs} the outputs."
        comments = self.provenance.written(f"{comments} Coupling: {self.coupling}.")
        s = self._over_frequency(settings, lambda solution: solution.whole())
        return make_network(self.frequencies, s, self.z0, name="sim", port_names=names, comments=comments)

    def layer(self, number: int, settings: ArrayLike) -> skrf.Network:
        """Layer `number`, from 1, as a Network with its source-side ports and then its far-side ports.

        `settings` are those of the whole model.
        """
        q = whole_number(number, "the layer's number", 1, len(self.banks)) - 1
        self.check_layer(number)
        bank, values = list(self.banks.by_cell(self.banks.checked(settings)))[q]
        s = np.array([bank.assembled(bank.cell.scattering(values, f)) for f in self.frequencies])
        faces = ("front", "back") if bank.sides == 2 else ("element",)
        names = [f"{face} {k + 1}" for face in faces for k in range(bank.elements)]
        return make_network(self.frequencies, s, self.z0, name=f"layer {number}", port_names=names)

    def check_layer(self, number: int) -> None:
        """Refuse layer `number` as a Network if it is too large to be one."""
        if not self.has_matrices:
            check_holdable(f"layer {number}", self.banks[number - 1].ports.size, len(self.frequencies))

    def impedances(self, settings: ArrayLike) -> ImpedanceSystem:
        """The paper's matrices at `settings`, in ohms: `z_ee`, `z_e`, `z_et`, `z_re` and `z_rt`.

        The model must have one frequency. An ideal shifter at 0 or π has no Z matrix, and the error then
        names that cell. The functions of `rfsim.paper` take the result.
        """
        if len(self.frequencies) != 1:
            raise InputError(f"the model holds {self._band()}; pick one frequency with at()")
        if self.geometries:
            check_holdable("Z_EE", sum(bank.ports.size for bank in self.banks), 1, _MOST_TUNABLE)
        values, frequency = self.banks.checked(settings), float(self.frequencies[0])
        return impedance_system(self.banks, values, frequency, self._z_by_face, self.inputs, self.z0)

    def solve(self, cells: Sequence[Complex], point: int) -> Solution:
        """The working solver at `frequencies[point]`, for the matrices from `Banks.matrices`."""
        try:
            return self._cache.solution(self._solve, cells, point)
        except SingularLoop as error:
            raise SingularLoop(f"at {format_frequency(self.frequencies[point])}: {error}") from None

    def remembering(self) -> Self:
        """A twin that keeps its last solution, for many questions about one set of settings."""
        twin = copy.copy(self)
        twin._set(_cache=Cache(self._cache.prepared, remembers=True))
        return twin

    @property
    def widest(self) -> int:
        """The order of the largest matrix that the working solver factors."""
        return max(self.layer_sizes)

    @property
    def geometries(self) -> tuple[Geometry, ...]:
        """Each channel's, if the model is solved from them by FFT; else none."""
        return ()

    @property
    def has_matrices(self) -> bool:
        """Whether the fixed networks are small enough to be held as matrices."""
        return True

    def check_matrices(self, purpose: str) -> None:
        """Refuse `purpose` unless the model `has_matrices`."""
        if not self.has_matrices:
            spans, points = {geometry.pair for geometry in self.geometries}, len(self.frequencies)
            widest = max(spans, key=lambda span: span.ports)
            size = 16 * points * sum(span.ports**2 for span in spans) / 2**30
            raise InputError(
                f"{purpose} needs the channels' whole matrices, which are too large: {widest.name} has "
                f"{widest.ports:,} ports, and at {plural(points, 'point')} they would take {size:,.1f} GiB"
            )

    def check_solvable(self) -> None:  # noqa: B027
        """Refuse a model that holds no networks yet."""

    def leaked(self, point: int) -> Any:
        """What adds to the whole S matrix by a path past the cells and the fixed networks."""
        return 0

    @abstractmethod
    def face_names(self, layer: int) -> Sequence[str]:
        """What the data calls the ports on the source side of `layer`, from 0; empty if it names none."""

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
    def _simplified(self) -> tuple[Part, ...]:
        """The given networks under `coupling`."""

    @abstractmethod
    def _z_by_face(self) -> Sides:
        """Z at the first point: the ends on side 1, and the tunable ports, face by face, on side 2."""

    @abstractmethod
    def _end_names(self) -> tuple[Sequence[str], Sequence[str]]:
        """The names that the data gives the inputs and the outputs; empty if it gives none."""

    def _as_network(self, part: Part) -> skrf.Network:
        return make_network(
            self.frequencies,
            part.s,
            self.z0,
            name=part.name,
            port_names=part.port_names,
            comments=part.comments,
        )

    def _z_of(self, part: Part, points: slice = slice(None)) -> Complex:
        with naming(part.name):
            return s_to_z(part.s[points], self.z0)

    def _band(self) -> str:
        return f"{plural(len(self.frequencies), 'point')}, {format_band(*self.frequencies[[0, -1]])}"

    def _over_frequency(self, settings: ArrayLike, take: Callable[[Solution], Complex]) -> Complex:
        values = self.banks.checked(settings)
        with threads_for(self.widest):
            return np.array(
                [take(self.solve(self.banks.matrices(values, f), i)) for i, f in enumerate(self.frequencies)]
            )


def _provenance_of(part: Part) -> Provenance:
    with naming(part.name):
        return Provenance.read(part.comments)
