"""The stacks that are timed: the paper's, with a small first layer and then wide ones, tuned to a DFT."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import skrf

import rfsim
from rfsim.arrays import Complex, Floats

FREQUENCY = 28e9


@dataclass(frozen=True)
class Problem:
    """`ends` is the shape of the first layer, the probes and the DFT; `face` that of the other layers."""

    ends: tuple[int, int]
    face: tuple[int, int]
    layers: int
    points: int = 1

    def __str__(self) -> str:
        ends, face = ("×".join(map(str, shape)) for shape in (self.ends, self.face))
        return f"{ends} DFT, Q = {self.layers}, faces of {face}"

    @property
    def inputs(self) -> int:
        return self.ends[0] * self.ends[1]

    @property
    def sizes(self) -> list[int]:
        """The cells in each layer."""
        return [self.inputs] + [self.face[0] * self.face[1]] * (self.layers - 1)

    @cached_property
    def channels(self) -> list[skrf.Network]:
        ends = rfsim.Face(self.ends)
        layers = [ends] + [rfsim.Face(self.face)] * (self.layers - 1)
        band = FREQUENCY + 1e7 * np.arange(self.points)
        return rfsim.dipole_channels(layers, ends, frequency=FREQUENCY, frequencies=list(band))

    @cached_property
    def stack(self) -> rfsim.Stack:
        return rfsim.Stack(self.channels, self.inputs)

    @cached_property
    def theta(self) -> Complex:
        return rfsim.dft(self.ends)

    @cached_property
    def phases(self) -> Floats:
        return np.random.default_rng(0).uniform(0, 2 * np.pi, sum(self.sizes))

    def by_layer(self, phases):
        """A flat NumPy or JAX array of phases, as a list over the layers."""
        ends = np.cumsum(self.sizes)
        return [phases[end - count : end] for count, end in zip(self.sizes, ends, strict=True)]

    def error(self, transfer):
        """‖βH − Θ‖²/‖Θ‖² at the best β, for a NumPy or JAX array. It shares no code with rfsim's."""
        overlap = (transfer.conj() * self.theta).sum()
        power = (transfer.conj() * transfer).real.sum()
        return 1 - abs(overlap) ** 2 / (power * np.linalg.norm(self.theta) ** 2)

    def value_and_gradient(self) -> tuple[float, Floats]:
        return rfsim.value_and_gradient(self.stack, self.theta, self.phases)


def dft1(layers: int) -> Problem:
    return Problem((4, 2), (16, 4), layers)


def dft2(layers: int) -> Problem:
    return Problem((8, 2), (32, 4), layers)


def small() -> Problem:
    """For quick runs: tuned in a few steps by every method."""
    return Problem((2, 1), (4, 3), 3)
