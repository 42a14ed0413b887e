"""The arrays that solvers take and give."""

from typing import NamedTuple, Protocol

import numpy as np

from rfsim.arrays import Complex
from rfsim.errors import InputError


class NoSurroundings(InputError):
    """The network round some layers is too large to be formed."""


class Sides(NamedTuple):
    """The blocks of a two-sided S matrix. Side 1 faces the sources."""

    s11: Complex
    s12: Complex
    s21: Complex
    s22: Complex

    @classmethod
    def of(cls, s: Complex, near: int | None = None) -> "Sides":
        """Views of `s`, shaped (..., ports, ports), with `near` ports (by default half) on side 1."""
        n = s.shape[-1] // 2 if near is None else near
        return cls(s[..., :n, :n], s[..., :n, n:], s[..., n:, :n], s[..., n:, n:])

    def whole(self) -> Complex:
        return np.block([[self.s11, self.s12], [self.s21, self.s22]])

    def transposed(self) -> "Sides":
        return Sides(self.s11.T, self.s21.T, self.s12.T, self.s22.T)


class Solution(Protocol):
    """A model solved at one frequency. Lists run over the layers."""

    transfer: Complex
    """H, shaped (outputs, inputs)."""
    reflection: Complex
    """S among the inputs."""

    def incident(self) -> list[Complex]:
        """The wave arriving at each cell port for each input, shaped (cells, ports, inputs)."""

    def response(self) -> list[Complex]:
        """Each output's response to a wave launched from each cell port, shaped (cells, ports, outputs)."""

    def echo(self) -> list[Complex]:
        """As `response`, for the waves that leave the inputs."""

    def whole(self) -> Complex:
        """The whole S matrix: inputs, then outputs."""


class Bypassed:
    """A solution with `leakage`, an S matrix of the inputs and outputs, added to it."""

    def __init__(self, inner: Solution, leakage: Sides) -> None:
        self.incident, self.response, self.echo = inner.incident, inner.response, inner.echo
        self._inner, self._leakage = inner, leakage
        self.transfer, self.reflection = inner.transfer + leakage.s21, inner.reflection + leakage.s11

    def whole(self) -> Complex:
        return self._inner.whole() + self._leakage.whole()


def by_cell(near: Complex, far: Complex, cells: int) -> Complex:
    """Rows for the ports of a layer's two faces, regrouped as (cells, ports, columns)."""
    shape = (cells, len(near) // cells, near.shape[1])
    return np.concatenate([near.reshape(shape), far.reshape(shape)], axis=1)


def by_face(waves: Complex) -> list[Complex]:
    """The inverse of `by_cell`."""
    return [stacked(half) for half in np.split(waves, 2, axis=1)]


def stacked(waves: Complex) -> Complex:
    """From (cells, ports, columns) to a row for each port."""
    return waves.reshape(waves.shape[0] * waves.shape[1], waves.shape[2])
