"""What every tunable cell offers. Subclass `Cell` to use one of your own."""

import copy
from abc import ABC, abstractmethod
from itertools import product

import numpy as np
import skrf
from numpy.typing import ArrayLike

from rfsim.arrays import Complex, Floats, Indices, finite_array, positive_number
from rfsim.cells.reach import Bends, Reach
from rfsim.errors import InputError
from rfsim.networks.convert import make_network, s_to_z
from rfsim.networks.frequency import format_frequency
from rfsim.networks.grid import Frequencies, parse_grid

TURN = 2 * np.pi
# Phases typed with two decimals of a degree still name their state.
SLACK = 2e-4
# A cell of several discrete settings is listed in full up to this many combinations.
MOST_LISTED = 2**12


class Cell(ABC):
    """A small tunable network. Only `scattering` must be written; the attributes have defaults.

    In a layer, the first half of a cell's ports faces the sources and the second half the probes.

        class Lossy(rfsim.Cell):
            def scattering(self, values, frequency):
                return 0.8 * np.exp(1j * values[:, :, None]) * np.array([[0, 1], [1, 0]])
    """

    ports: int = 2
    """The number of ports of one cell."""
    parts: tuple[str, ...] = ("phase",)
    """A name for each of the cell's settings."""
    unit: str = "phase"
    """"phase": radians in Python and degrees in files. "control": the same number in both."""
    cyclic: bool = True
    """Whether a setting and that setting plus 2π give the same network."""
    limits: tuple[float, float] | None = None
    """The lowest and highest setting. Required unless the cell is cyclic."""
    states: Floats | None = None
    """For a discrete cell: the only values that a setting can take."""
    frequencies: Floats | None = None
    """The points in Hz at which a measured cell is known. A model leaves out any beyond them."""

    def __init_subclass__(cls) -> None:
        # What a parent knows of its own S matrices proves nothing about those of a subclass.
        if "scattering" in vars(cls):
            for name in {"reach", "bends"} - set(vars(cls)):
                setattr(cls, name, getattr(Cell, name))

    @abstractmethod
    def scattering(self, values: Floats, frequency: float) -> Complex:
        """S matrices shaped (cells, ports, ports) for `values` shaped (cells, parts), at `frequency` in Hz.

        They are referred to the model's impedance. A discrete cell must also accept the values
        between its states, or override `relaxed`.
        """

    def derivative(self, values: Floats, frequency: float) -> Complex:
        """∂S/∂setting, shaped (cells, parts, ports, ports). By default, central differences.

        `values` and `frequency`, in Hz, are as for `scattering`.
        """
        low, high = self.limits or (-np.inf, np.inf)
        slopes = []
        for part, step in enumerate(np.eye(len(self.parts)) * 1e-6 * self.scale):
            above, below = np.minimum(values + step, high), np.maximum(values - step, low)
            change = self.scattering(above, frequency) - self.scattering(below, frequency)
            slopes.append(change / (above - below)[:, part, None, None])
        return np.stack(slopes, axis=1)

    def factored(self, values: Floats, frequency: float) -> tuple[Complex | None, Complex]:
        """The derivative as uᵀ·v, both shaped (cells, parts, rank, ports). None stands for u = I."""
        return None, self.derivative(values, frequency)

    def relaxed(self, frequency: float) -> tuple["Cell", Floats | None]:
        """A smooth cell that passes through every state, and its setting at each of `states`."""
        return self, self.states

    def stepped(self) -> tuple["Cell", Floats | None]:
        """For one continuous setting with limits: a discrete twin, and our setting at each of its states."""
        if self.limits is None or self.states is not None or len(self.parts) > 1:
            return self, None
        twin = copy.copy(self)
        vars(twin)["states"] = np.linspace(*self.limits, 16)
        return twin, twin.states

    def reach(self, frequency: float) -> Reach | None:
        """A set that is sure to hold every S matrix of this cell at `frequency` in Hz, or None if unknown."""

        def matrices(values: Floats) -> Complex:
            return np.asarray(self.scattering(values, frequency), complex)

        if self.states is not None:
            if len(self.parts) > 1 and len(self.states) ** len(self.parts) > MOST_LISTED:
                return None
            settings = np.array(list(product(self.states, repeat=len(self.parts))), float)
            return Reach(settings, matrices(settings))
        bends = self.bends(frequency)
        return None if bends is None else Reach.of_curve(matrices, self.limits or (0.0, TURN), bends.bend)

    def bends(self, frequency: float) -> Bends | None:
        """For one continuous setting: how quickly S can change at `frequency` in Hz, or None if unknown."""
        return None

    def referred_to(self, z0: float) -> "Cell":
        """This cell in a model whose reference impedance is `z0`. Formulas take the model's as theirs."""
        return self

    def in_model(self, z0: float) -> "Cell":
        """As `referred_to`, when a model takes the cell. Warns if the result may not be what was meant."""
        return self.referred_to(z0)

    def as_recorded(self) -> "Cell":
        """This cell with its S matrices never renormalised. A formula is the same at any impedance."""
        return self

    @property
    def nominal(self) -> "Cell":
        """This cell without what a calibration has corrected in it. Files of settings describe that one."""
        return self

    @property
    def scale(self) -> float:
        """The change of setting that moves the cell about as much as one radian."""
        if self.unit == "phase" or self.limits is None:
            return 1.0
        return (self.limits[1] - self.limits[0]) / TURN

    def random(self, rng: np.random.Generator, count: int) -> Floats:
        """Settings to start tuning from, shaped (count, parts)."""
        return rng.uniform(*(self.limits or (0.0, TURN)), size=(count, len(self.parts)))

    def distance(self, a: Floats, b: Floats) -> Floats:
        """The shortest change of setting from `b` to `a`."""
        return (a - b + np.pi) % TURN - np.pi if self.cyclic else a - b

    def closest(self, values: Floats, among: Floats) -> Indices:
        """For each of `values`, the index of the nearest setting in `among`."""
        parts = np.array_split(values.reshape(-1, 1), 1 + values.size * len(among) // 2**22)
        indices = [np.abs(self.distance(part, among)).argmin(axis=1) for part in parts]
        return np.concatenate(indices).reshape(values.shape)

    def nearest(self, values: Floats) -> Floats:
        """The allowed settings nearest to `values`."""
        if self.states is not None:
            return self.states[self.closest(values, self.states)]
        if self.limits is None:
            return values % TURN
        middle = np.array(sum(self.limits) / 2)
        inside = (values >= self.limits[0]) & (values <= self.limits[1])
        return np.where(inside, values, np.clip(middle + self.distance(values, middle), *self.limits))

    def allowed(self, values: Floats, first: int = 1) -> Floats:
        """`values`, shaped (cells, parts), with rounding removed; refused if the cell cannot take one."""
        if self.states is None and self.limits is None:
            return values
        nearest = self.nearest(values)
        wrong = np.flatnonzero(np.abs(self.distance(values, nearest)) > SLACK * self.scale)
        if wrong.size:
            show = (lambda x: f"{np.degrees(x):g}°") if self.unit == "phase" else (lambda x: f"{x:g}")
            cause = (
                "is outside the cell's range" if self.states is None else "is not one of the cell's states"
            )
            raise InputError(
                f"element {wrong[0] + first}: {show(values.flat[wrong[0]])} {cause}; "
                f"the nearest is {show(nearest.flat[wrong[0]])}"
            )
        return nearest

    def network(self, setting: ArrayLike, frequencies: Frequencies, z0: float = 50.0) -> skrf.Network:
        """One cell at `setting` as a Network, referred to `z0` ohms.

        `frequencies` is one point or several. Each is text such as "28 GHz", or a number of Hz.
        """
        values = finite_array(setting, "setting", float).reshape(1, -1)
        if values.size != len(self.parts):
            raise InputError(f"the cell takes {len(self.parts)} settings, not {values.size}")
        cell, grid = self.referred_to(positive_number(z0, "z0")), parse_grid(frequencies)
        s = np.array([cell.scattering(self.allowed(values), f)[0] for f in grid])
        return make_network(grid, s, z0, name="cell")

    def impedance(self, setting: ArrayLike, frequencies: Frequencies, z0: float = 50.0) -> Complex:
        """The Z matrices in ohms, shaped (frequencies, ports, ports).

        `setting`, `frequencies` (text, or Hz) and `z0` are as for `network`. It raises `InputError` where no
        Z matrix exists, as for a phase of 0 or π.
        """
        network = self.network(setting, frequencies, z0)
        for f, s in zip(network.f, network.s, strict=True):
            if not has_impedance(s):
                raise InputError(f"the cell has no Z matrix at setting {setting!r} and {format_frequency(f)}")
        return s_to_z(network.s, z0)


class FactoredCell(Cell):
    """A cell of many settings, each of which changes S by a matrix of low rank."""

    @abstractmethod
    def factored(self, values: Floats, frequency: float) -> tuple[Complex, Complex]: ...

    def derivative(self, values: Floats, frequency: float) -> Complex:
        u, v = self.factored(values, frequency)
        return u.swapaxes(-1, -2) @ v


def has_impedance(s: Complex) -> np.ndarray:
    """For each S matrix, whether I − S is far enough from singular for Z to keep six digits."""
    return np.linalg.svd(np.eye(s.shape[-1]) - s, compute_uv=False)[..., -1] > 1e-10
