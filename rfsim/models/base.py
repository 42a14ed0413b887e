"""A model: layers of cells, a solver core for each frequency, and its radiation if it has a far field."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
import skrf
from numpy.typing import ArrayLike

from rfsim.arrays import Complex, Floats, whole_number
from rfsim.cells import wiring
from rfsim.cells.banks import Banks
from rfsim.cells.base import Cell
from rfsim.cells.measured import PASSIVE_WITHIN
from rfsim.channels.assembly import Assembly
from rfsim.channels.lazy_network import check_holdable
from rfsim.errors import InputError, naming, plural
from rfsim.files.html import table
from rfsim.models.cache import Cache
from rfsim.models.cores.base import Core
from rfsim.models.numbering import Numbering
from rfsim.models.parts import Fixed, Part, resampled
from rfsim.models.z_blocks import impedance_system
from rfsim.networks.align import inside, nearest_points
from rfsim.networks.convert import make_network
from rfsim.networks.frequency import format_band, format_frequency, parse_frequency
from rfsim.networks.grid import Frequencies, parse_grid
from rfsim.patterns.patterns import Patterns
from rfsim.provenance import Provenance
from rfsim.radiation.base import OpenFacePower, OpenWaves, Radiation
from rfsim.radiation.efficiency import Efficiency
from rfsim.radiation.embedded import Embedded
from rfsim.radiation.field import Field
from rfsim.radiation.polarisation import TOTAL, counted_rows
from rfsim.solvers.blocks import Sides, Solution
from rfsim.solvers.impedance import ImpedanceSystem
from rfsim.solvers.linalg import SingularLoop, threads_for

# The ports of the largest Z_EE that is assembled from a geometry: 4 GiB, and as much for Z_E.
_MOST_TUNABLE = 2**14


class Model(ABC):
    """What every `Stack`, `Structure` and `Surface` has: fixed networks together with tunable cells.

    A model copies its data and never changes: `at`, `within` and the `with_` methods give new ones.
    """

    COUPLINGS: tuple[str, ...]
    _ADD_PROBE = 'Add the measuring horn, as in probes = [{ distance = "3 m", gain_dbi = 15 }]'
    _NO_FAR_FIELD = (
        "the model has no far field. That needs a geometry whose probes are horns or are left out: "
        "[floquet], [dipoles] or [patches] in a design file, or a Surface in Python. Or else give "
        "the patterns of the ports, from a field solver"
    )
    inputs: int
    """The number of input ports."""
    outputs: int
    """The number of output ports."""
    probes: int
    """The output ports of the fixed networks. They are the `outputs`, except after `towards`."""
    z0: float
    """The reference impedance, in ohms."""
    coupling: str
    """Which coupling the model includes, such as "full"."""
    banks: Banks
    frequencies: Floats
    """The frequency points, in Hz."""
    provenance: Provenance
    """What is known of the model: whether it was calibrated, and how well. Its networks' comments hold it."""
    shapes: list[list[int]] | None = None
    """The (ny, nz) of each layer, if the model knows them."""
    radiation: Radiation | None = None
    """How the ports radiate, if the model has a far field."""
    assembly: Assembly | None = None
    """What stands where, if the model was computed from a geometry."""
    data_ports: tuple[int, ...] | None = None
    """For one network: the index that each port of `numbering` has in the user's own data."""
    _given: tuple[Part, ...]
    _fixed: tuple[Part, ...]
    """The given networks under `coupling`."""
    _cache: Cache
    _all_data: Any = None
    """The model that `at` first narrowed to this one."""
    _imported: tuple[Patterns, Floats, tuple[Part, ...]] | None = None
    """Any patterns from files, and the networks at all their points, which are usually many more."""
    _directions: Floats | None = None
    """Where the outputs look, if they are the far field and not the probes."""
    _polarization = TOTAL

    def _set(self, **values: object) -> None:
        self.__dict__.update(values)

    def _but(self, **values: object) -> Self:
        other = object.__new__(type(self))
        other._set(**vars(self) | values)
        return other

    def __getstate__(self) -> dict[str, object]:
        """A worker needs the other frequencies of the data only for the loop gain."""
        return vars(self) | {"_all_data": self._all_data if self._all_data and self.amplifier else None}

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a {type(self).__name__} cannot be changed; build a new one")

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__}: {self.inputs} inputs, layers of {list(self.layer_sizes)}, "
            f"{self.outputs} outputs, {self.size} settings, {self._band()}, coupling {self.coupling!r}>"
        )

    def _repr_html_(self) -> str:
        layers = [
            (f"Layer {q}", f"{bank.places} elements, {type(bank.cell).__name__}, {bank.size} settings")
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
        provenance = self._recorded()
        if coupling != "full":
            provenance = replace(provenance, model_error=None)
        self._set(provenance=provenance)
        self._set(_fixed=given if coupling == "full" else self._simplified())

    def _radiate(self, radiation: Embedded) -> None:
        """Take a far field from files, and keep only the frequencies that they hold."""
        whole = self._but(radiation=radiation, _imported=(radiation.patterns, self.frequencies, self._given))
        self._set(**vars(whole.at(radiation.frequencies(self.frequencies))))

    def _recorded(self) -> Provenance:
        return Provenance.joined(map(_provenance_of, self._given))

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
        return tuple(bank.places for bank in self.banks)

    @property
    def cells(self) -> tuple[Cell, ...]:
        """The kind of cell in each layer."""
        return tuple(bank.cell for bank in self.banks)

    @property
    def chained(self) -> bool:
        """Whether the layers stand between channels. Otherwise they are loads on one network."""
        return self._plain_core(0).chained

    @property
    def coupled(self) -> bool:
        """Whether a wave that one cell launches can reach another."""
        return self._plain_core(0).coupled

    @property
    def without_far_field(self) -> str | None:
        """Why the model has no far field, or None if it has one."""
        if self.radiation is None:
            return self._NO_FAR_FIELD
        if self.coupling != "full":
            return f'the model has no far field with coupling = "{self.coupling}", which changes its currents'
        return next(filter(None, map(self.radiation.unknown, self.frequencies.tolist())), None)

    def require_radiation(self) -> Radiation:
        """`radiation`, or an error that says why there is no far field."""
        if (cause := self.without_far_field) or self.radiation is None:
            raise InputError(cause)
        return self.radiation

    def towards(self, directions: Floats, polarization: str = TOTAL) -> Self:
        """The model whose outputs are the far field in `directions`: one component, or a row for each."""
        if self._polarization == polarization and np.array_equal(self._directions, directions):  # type: ignore[arg-type]
            return self
        each = self.require_radiation().polarisations
        outputs = len(directions) * (each if polarization == TOTAL else 1)
        cache = Cache(self._cache.cores)
        return self._but(_directions=directions, _polarization=polarization, outputs=outputs, _cache=cache)

    def far_field(self, cells: Sequence[Complex], point: int) -> Field:
        """What the model radiates for a unit wave into each input."""
        radiation, unit = self.require_radiation(), np.eye(self.inputs, dtype=complex)
        return radiation.far_field(
            self._open_waves(cells, point, unit).launched, unit, float(self.frequencies[point])
        )

    def open_face_power(self, settings: Floats) -> OpenFacePower | None:
        """Where the power goes at the middle frequency, with every input driven equally and incoherently."""
        hz = float(self.frequencies[self.middle])
        waves = self._open_waves(
            self.banks.matrices(settings, hz), self.middle, np.eye(self.inputs, dtype=complex)
        )
        return self.require_radiation().balance(waves, hz)

    def efficiency(
        self, settings: Floats, drive: Complex, direction: Floats, polarization: str
    ) -> Efficiency | None:
        """At the middle frequency, of the beam in `direction` when the waves `drive` enter the inputs."""
        hz, driven = float(self.frequencies[self.middle]), drive[:, None] / np.linalg.norm(drive)
        waves = self._open_waves(self.banks.matrices(settings, hz), self.middle, driven)
        return self.require_radiation().efficiency(waves, driven, direction, polarization, hz)

    def _open_waves(self, cells: Sequence[Complex], point: int, driven: Complex) -> OpenWaves:
        core, arriving = (
            self._plain_core(point),
            [own @ driven for own in self.solve(cells, point).incident()],
        )
        leaving, front = list(map(np.matmul, cells, arriving)), cells[0].shape[1] // self.banks[0].sides
        accepted = np.linalg.norm(arriving[0][:, :front]) ** 2 - np.linalg.norm(leaving[0][:, :front]) ** 2
        return OpenWaves(core.radiating(leaving), core.radiating(arriving), float(accepted))

    def check_outputs(self) -> None:
        """Refuse a model that has no output to measure."""
        if not self.outputs:
            raise InputError(
                f"the last face only radiates, so there is no output to measure. "
                f"{self._ADD_PROBE}; the far field stays"
            )

    @property
    def amplifier(self) -> str | None:
        """Which part has gain at some frequency of the data, in words; or None if all are passive."""
        whole = self._all_data or self
        for layer, bank in enumerate(self.banks, 1):
            if (gain := bank.peak_gain(whole.frequencies)) > PASSIVE_WITHIN:
                return f"the cell of layer {layer} is not passive; a wave can grow by {gain:.3f}"
        data = {part for part in whole._given if isinstance(part, Fixed) and not self.provenance.learned}
        # An ideal feed has an arbitrary strength, and nothing returns to it.
        gain = max((part.gain for part in data if not _provenance_of(part).relative_gain), default=1.0)
        return f"a fixed network is not passive; a wave can grow by {gain:.3f}" if gain > 1 else None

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
        grid, given = self._resampled(parse_grid(frequencies))
        if np.array_equal(grid, self.frequencies):
            return self
        other = self._but(_all_data=self._all_data or self)
        other._settle(grid, given, self.coupling)
        return other

    def _resampled(self, wanted: Floats) -> tuple[Floats, tuple[Part, ...]]:
        if self._imported and not nearest_points(self.frequencies, wanted)[1].all():
            patterns, points, parts = self._imported
            patterns.check_frequencies(wanted)
            return resampled(points, parts, wanted)
        return resampled(self.frequencies, self._given, wanted)

    def over_all_data(self) -> Self:
        """The model with its present cells at all the frequencies of its data, before `at` or `within`."""
        whole = (self._all_data or self).rewired(self.banks)
        return whole if whole.coupling == self.coupling else whole.with_coupling(self.coupling)

    def within(self, low: str | float, high: str | float) -> Self:
        """The model over a band: at `low`, at `high`, and at each of its own frequencies between them.

        Each edge is text such as "28 GHz", or a number of Hz.
        """
        edges = parse_frequency(low, "band"), parse_frequency(high, "band")
        if edges[0] > edges[1]:
            raise InputError(f"a band runs from its lower edge to its upper, not {format_band(*edges)}")
        return self.at(np.union1d(edges, self.frequencies[inside(self.frequencies, *edges)]))

    def with_coupling(self, coupling: str) -> Self:
        """The same data and cells with another `coupling`, such as "ideal" for a `Stack`."""
        other = self._but()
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
        return self._but(banks=banks)

    def nearest(self, settings: ArrayLike) -> Floats:
        """The settings nearest to `settings` that the cells can take, as a flat array. It only rounds."""
        return self.banks.nearest(self.banks.counted(settings))

    def transfer(self, settings: ArrayLike) -> Complex:
        """The transfer matrix H = S[outputs, inputs], shaped (frequencies, outputs, inputs).

        `settings` is a flat array of `size` values, layer 1 first, with phases in radians.
        """
        return self._over_frequency(settings, lambda solution: solution.transfer)

    def network(self, settings: ArrayLike) -> skrf.Network:
        """The whole model at `settings`, as a scikit-rf Network with the inputs and then the outputs."""
        first, last = self._end_names() if self._directions is None else ((), ())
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
        """The paper's matrices at `settings`, as an `ImpedanceSystem`.

        The model must have one frequency. An ideal shifter at 0 or π has no Z matrix, and the error then
        names that cell. The functions of `rfsim.paper` take the result.
        """
        if len(self.frequencies) != 1:
            raise InputError(f"the model holds {self._band()}; pick one frequency with at()")
        if self.core(0).sampled:
            check_holdable("Z_EE", sum(bank.ports.size for bank in self.banks), 1, _MOST_TUNABLE)
        if self.core(0).leakage is not None:
            raise InputError("the paper's Z blocks have no place for leakage; build the stack without it")
        values, frequency = self.banks.checked(settings), float(self.frequencies[0])
        return impedance_system(self.numbering, values, frequency, self.networks, self.z0)

    @property
    def numbering(self) -> Numbering:
        return Numbering(self.inputs, self.probes, self.banks, self.chained)

    def core(self, point: int) -> Core:
        """All but the cells at `frequencies[point]`."""
        if self._directions is None or self.radiation is None:
            return self._plain_core(point)
        radiation, directions = self.radiation, self._directions

        def watched() -> Core:
            both = radiation.rows(directions, float(self.frequencies[point]))
            return self._plain_core(point).watching(
                *(counted_rows(rows, directions, self._polarization) for rows in both)
            )

        return _kept(self._cache.watched, point, watched)

    def core_at(self, hz: float) -> Core:
        """The same at any frequency that the data reaches, whether or not the model has kept it."""
        return self.over_all_data().at(hz)._plain_core(0)

    def _plain_core(self, point: int) -> Core:
        return _kept(self._cache.cores, point, partial(self._new_core, point))

    def solve(self, cells: Sequence[Complex], point: int) -> Solution:
        """The working solver at `frequencies[point]`, for the matrices from `Banks.matrices`."""
        try:
            return self._cache.solution(lambda: self.core(point).solve(cells), cells, point)
        except SingularLoop as error:
            raise SingularLoop(f"at {format_frequency(self.frequencies[point])}: {error}") from None

    def surroundings(self, cells: Sequence[Complex], point: int, layers: range) -> Sides:
        """All but `layers` as one network: the ends on side 1, and their ports, cell by cell, on side 2."""
        return self.core(point).surroundings(cells, layers)

    def returned(self, launched: Sequence[Complex], point: int, transposed: bool = False) -> list[Complex]:
        """What the fixed networks alone, or their transposes, send back of the waves that cells launch."""
        return self._plain_core(point).returned(launched, transposed)

    def suited_to(self, solves: float) -> Self:
        """The model with whichever solver is quickest for about so many `solves`, its own set-up included."""
        return self

    def outline(self, point: int) -> list[Any]:
        """Numbers that change with the fixed networks, where those are had much sooner than a solve."""
        return []

    def remembering(self) -> Self:
        """A twin that keeps its last solution, for many questions about one set of settings."""
        return self._but(_cache=Cache(self._cache.cores, self._cache.watched, remembers=True))

    @property
    def widest(self) -> int:
        """The order of the largest matrix that the working solver factors."""
        if self.chained:
            return max(bank.elements for bank in self.banks)
        return sum(bank.ports.size for bank in self.banks)

    @property
    def has_matrices(self) -> bool:
        """Whether the fixed networks are small enough to be held as matrices."""
        return self._too_large() is None

    def check_matrices(self, purpose: str) -> None:
        """Refuse `purpose` unless the model `has_matrices`."""
        if cause := self._too_large():
            raise InputError(f"{purpose} needs the channels' whole matrices, which are too large: {cause}")

    def face_names(self, layer: int) -> Sequence[str]:
        """What the data calls the ports on the source side of `layer`, from 0; empty if it names none."""
        return ()

    @abstractmethod
    def networks(self) -> list[skrf.Network]:
        """The fixed networks as the solvers see them, with their ports as `numbering` has them."""

    @abstractmethod
    def _new_core(self, point: int) -> Core: ...

    def _too_large(self) -> str | None:
        return None

    def _simplified(self) -> tuple[Part, ...]:
        """The given networks under `coupling`."""
        return self._given

    def _end_names(self) -> tuple[Sequence[str], Sequence[str]]:
        """The names that the data gives the inputs and the outputs; empty if it gives none."""
        return (), ()

    def _as_network(self, part: Part) -> skrf.Network:
        return make_network(
            self.frequencies,
            part.s,
            self.z0,
            name=part.name,
            port_names=part.port_names,
            comments=part.comments,
        )

    def _band(self) -> str:
        return f"{plural(len(self.frequencies), 'point')}, {format_band(*self.frequencies[[0, -1]])}"

    def _over_frequency(self, settings: ArrayLike, take: Callable[[Solution], Complex]) -> Complex:
        values = self.banks.checked(settings)
        with threads_for(self.widest):
            return np.array(
                [take(self.solve(self.banks.matrices(values, f), i)) for i, f in enumerate(self.frequencies)]
            )


def _kept(cores: dict[int, Core], point: int, make: Callable[[], Core]) -> Core:
    core = cores.get(point) or make()
    if point < max(core.room, 1):
        cores[point] = core
    return core


def _provenance_of(part: Part) -> Provenance:
    with naming(part.name):
        return Provenance.read(part.comments)
