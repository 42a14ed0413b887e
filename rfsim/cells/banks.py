"""Layers of cells, and the flat array of settings that runs through them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rfsim.arrays import Complex, Floats, Indices, finite_array
from rfsim.cells.base import TURN, Cell
from rfsim.errors import InputError, naming, plural


@dataclass(frozen=True, eq=False)
class Bank:
    """One layer: `count` cells of one kind, whose ports are shared evenly among `sides` faces."""

    cell: Cell
    count: int
    sides: int = 2
    ties: Indices | None = None
    """For each cell, the control line that it shares with others. Without ties, each has its own."""
    held: Floats | None = None
    """Shaped (count, parts): the value of each fixed setting, whatever its line says, and else NaN."""

    @classmethod
    def filling(cls, cell: Cell, elements: int, sides: int, z0: float, floquet: bool = False) -> "Bank":
        """The bank that covers faces of `elements` ports. This is where a user's cell is validated.

        Between `floquet` ports, measured states count at their own impedance.
        """
        if not isinstance(cell, Cell):
            raise InputError(f"expected a cell such as rfsim.Shifter(), not {cell!r:.60}")
        if cell.ports % sides or elements % (cell.ports // sides):
            raise InputError(
                f"{cell.ports}-port cells cannot fill {plural(sides, 'face')} of {elements} elements"
            )
        if cell.states is not None and np.ndim(cell.states) != 1:
            raise InputError("a cell's states must be a flat array of the values that a setting can take")
        if cell.limits is None and not cell.cyclic:
            raise InputError("a cell that is not cyclic needs limits")
        return cls(
            (cell.as_recorded() if floquet else cell).in_model(z0), elements * sides // cell.ports, sides
        )

    @property
    def lines(self) -> int:
        return self.count if self.ties is None else int(self.ties.max()) + 1

    @property
    def size(self) -> int:
        return self.lines * len(self.cell.parts)

    def spread(self, own: Floats) -> Floats:
        """Each cell's settings, shaped (count, parts), from those of the lines."""
        values = own if self.ties is None else own[self.ties]
        return values if self.held is None else np.where(np.isnan(self.held), values, self.held)

    def gathered(self, slopes: np.ndarray) -> np.ndarray:
        """The adjoint of `spread`: from a row for each setting of each cell to one for each of the bank's."""
        if self.held is not None:
            slopes[~np.isnan(self.held).ravel()] = 0
        if self.ties is None:
            return slopes
        sums = np.zeros((self.lines, *slopes.shape[1:]), slopes.dtype)
        np.add.at(sums, self.ties, slopes)
        return sums

    def pinned(self, own: Floats) -> Floats:
        """`own` with the values of the fixed settings that have a line to themselves."""
        return self.spread(own) if self.ties is None else own

    @property
    def elements(self) -> int:
        """The ports on each face."""
        return self.count * self.cell.ports // self.sides

    @property
    def places(self) -> int:
        """The elements of the hardware. A learned model may have several ports for each."""
        return self.count * self.cell.nominal.ports // self.sides

    @cached_property
    def ports(self) -> Indices:
        """Each cell's ports, shaped (count, cell ports), in a layer that is numbered face by face."""
        by_face = np.arange(self.count * self.cell.ports).reshape(self.sides, self.count, -1)
        return by_face.swapaxes(0, 1).reshape(self.count, -1)

    def peak_gain(self, frequencies: Floats) -> float:
        """The most by which a wave can grow in a cell, at its states or at 256 settings; at least 1."""
        cell, known = self.cell, vars(self).setdefault("_peak_gains", {})
        if (key := frequencies.tobytes()) not in known:
            grid = np.linspace(*(cell.limits or (0.0, TURN)), 256) if cell.states is None else cell.states
            # Large cells get fewer samples, and those of several settings need more than their states.
            count = min(max(len(grid), 256 * (len(cell.parts) > 1)), 2 + 2**16 // cell.ports**3)
            rng, pool = np.random.default_rng(0), np.resize(grid, max(count, len(grid)))
            values = np.column_stack([rng.permutation(pool)[:count] for _ in cell.parts])
            known[key] = max(_largest_gain(self._sampled(values, hz), cell.ports) for hz in frequencies)
        return known[key]

    def _sampled(self, values: Floats, frequency: float) -> Complex:
        try:
            return self.cell.scattering(values, frequency)
        except (ValueError, IndexError):
            # A user's cell may hold data for each element, and so take only whole layers.
            layers = np.resize(values, (-(-len(values) // self.count), self.count, values.shape[1]))
            return np.concatenate([self.cell.scattering(own, frequency) for own in layers])

    def assembled(self, matrices: Complex) -> Complex:
        """The whole layer's matrix from those of its cells."""
        whole = np.zeros((self.ports.size, self.ports.size), complex)
        whole[self.ports[:, :, None], self.ports[:, None, :]] = matrices
        return whole


def _largest_gain(matrices: Complex, ports: int) -> float:
    """The row sums of SᴴS bound the gain, which spares most passive matrices their SVD."""
    s = np.asarray(matrices, complex)
    # A solve refuses a wrong shape or a NaN, and names the layer.
    s = s[np.isfinite(s).all(axis=(1, 2))] if s.shape[1:] == (ports, ports) else np.empty((0, 1, 1), complex)
    suspects = s[abs(s.conj().mT @ s).sum(axis=-1).max(axis=-1) > 1 + 1e-9]
    return float(np.linalg.svd(suspects, compute_uv=False).max(initial=1))


class Banks(Sequence[Bank]):
    """The layers of a model, in the order of its settings."""

    def __init__(self, banks: Sequence[Bank]) -> None:
        self._banks = tuple(banks)
        ends = np.cumsum([bank.size for bank in banks]).tolist()
        self.spans = [slice(end - bank.size, end) for bank, end in zip(banks, ends, strict=True)]
        self.size: int = ends[-1]

    def __len__(self) -> int:
        return len(self._banks)

    def __getitem__(self, index):  # type: ignore[no-untyped-def]
        return self._banks[index]

    def __iter__(self) -> Iterator[Bank]:
        return iter(self._banks)

    def but(self, **changes: Sequence[Any]) -> "Banks":
        """With other fields, each given as a list over the layers."""
        return Banks([replace(b, **{k: own[q] for k, own in changes.items()}) for q, b in enumerate(self)])

    def recast(self, twins: Sequence[tuple[Cell, Floats | None, Floats | None]]) -> "Banks":
        """With other cells, each given with some old settings and the new ones that stand for them."""
        held = [
            bank.held
            if bank.held is None or old is None or new is None
            else np.where(np.isnan(bank.held), np.nan, new[bank.cell.closest(bank.held, old)])
            for bank, (_, old, new) in zip(self, twins, strict=True)
        ]
        return self.but(cell=[cell for cell, _, _ in twins], held=held)

    @property
    def discrete(self) -> bool:
        return any(bank.cell.states is not None for bank in self)

    def split(self, settings: Floats) -> Iterator[tuple[Bank, Floats]]:
        """Each bank with a view of its settings, shaped (lines, parts)."""
        for bank, span in zip(self, self.spans, strict=True):
            yield bank, settings[span].reshape(bank.lines, -1)

    def by_cell(self, settings: Floats) -> Iterator[tuple[Bank, Floats]]:
        """Each bank with the settings that its cells really have, shaped (count, parts)."""
        return ((bank, bank.spread(own)) for bank, own in self.split(settings))

    def counted(self, settings: ArrayLike) -> Floats:
        """A copy of `settings`, refused unless it is one finite number for each setting."""
        values = finite_array(settings, "settings", float)
        if values.shape != (self.size,):
            given = values.size if values.ndim == 1 else f"an array of shape {values.shape}"
            layers = " + ".join(str(bank.size) for bank in self)
            raise InputError(f"settings: expected a flat array of {self.size} ({layers}), not {given}")
        return values

    def shaped(self, shapes: Sequence[Sequence[int]] | None) -> list[list[int]] | None:
        """`shapes`, refused unless they are the (ny, nz) of each layer."""
        if shapes is None:
            return None
        pairs, sizes = finite_array(shapes, "shapes", float), [bank.places for bank in self]
        whole = pairs.astype(int)
        if (
            pairs.shape != (len(self), 2)
            or (whole != abs(pairs)).any()
            or whole.prod(axis=1).tolist() != sizes
        ):
            raise InputError(f"shapes must be the (ny, nz) of each layer, of {sizes} elements")
        return whole.tolist()

    def checked(self, settings: ArrayLike) -> Floats:
        """As `counted`, and refused unless the cells can take every value."""
        values = self.counted(settings)
        for layer, (bank, own) in enumerate(self.split(values), 1):
            with naming(f"settings of layer {layer}"):
                own[:] = bank.cell.allowed(bank.pinned(own))
        return values

    def nearest(self, settings: Floats) -> Floats:
        return np.concatenate(
            [bank.pinned(bank.cell.nearest(own)).ravel() for bank, own in self.split(settings)]
        )

    def random(self, rng: np.random.Generator) -> Floats:
        return np.concatenate([bank.cell.random(rng, bank.lines).ravel() for bank in self])

    def matrices(self, settings: Floats, frequency: float) -> list[Complex]:
        """For each layer, its cells' S matrices, shaped (count, ports, ports)."""
        layers = []
        for layer, (bank, own) in enumerate(self.by_cell(settings), 1):
            s = np.asarray(bank.cell.scattering(own, frequency), complex)
            shape = (bank.count, bank.cell.ports, bank.cell.ports)
            if s.shape != shape or not np.isfinite(s).all():
                cause = f"shape {s.shape}, not {shape}" if s.shape != shape else "NaN or infinity"
                raise InputError(f"layer {layer}: {type(bank.cell).__name__}.scattering returned {cause}")
            layers.append(s)
        return layers

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        """The lowest and highest value of each setting."""
        limits = [bank.cell.limits or (-np.inf, np.inf) for bank in self]
        low, high = np.repeat(np.array(limits, float), [bank.size for bank in self], axis=0).T
        return low, high

    @cached_property
    def scale(self) -> Floats:
        """`Cell.scale` for each setting."""
        return np.repeat([bank.cell.scale for bank in self], [bank.size for bank in self])


def require_hardware(hardware: object) -> None:
    """Refuse what is neither a model nor a black box. Both have `banks`, and tuning knows neither by name."""
    if not hasattr(hardware, "banks"):
        hint = "; pass its .model" if hasattr(hardware, "model") else ""
        raise InputError(f"expected a Stack, a Structure or a Surface, not {type(hardware).__name__}{hint}")


def require_model(model: object) -> None:
    """Refuse a user's `model` that cannot be solved."""
    require_hardware(model)
    if not hasattr(model, "solve"):
        raise InputError(
            "a [black_box] has no model until it is learned. First write the settings to measure with "
            "rfsim plan, then give the measurements to rfsim calibrate, and use the design that it writes"
        )
