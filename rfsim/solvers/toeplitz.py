"""Channels between regular faces as products by FFT, with no matrix stored.

Between two faces of one pitch a block of Z depends only on the offset, so its product is a convolution.
Waves are shaped (columns, elements) for each face, and every product keeps their precision.
Where an element has several currents, a row holds the first current of every element, then the second.
"""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from rfsim.arrays import Complex

# Faces guide waves far. A margin keeps them from wrapping round, which saves up to half an iteration's steps.
MARGIN = 0.25

Shape = tuple[int, int]
"""A face's (nz, ny)."""
Pair = tuple[int, int]
"""The face that receives and the face that radiates."""


class Kernel(NamedTuple):
    """A block by offsets, along z and then y, from the most negative to the most positive.

    For elements with several currents, two more axes come first: the receiving and the radiating current.
    """

    values: Complex

    @property
    def T(self) -> "Kernel":
        turned = self.values[..., ::-1, ::-1]
        return Kernel(turned if turned.ndim == 2 else turned.swapaxes(0, 1))


Block = Kernel | Complex


class ToeplitzBlocks:
    """A matrix over one or two faces. A block that is left out is zero."""

    def __init__(self, shapes: Sequence[Shape], blocks: Mapping[Pair, Block], dtype: type = complex) -> None:
        self.shapes, self.given = shapes, blocks
        kernels = {pair: block.values for pair, block in blocks.items() if isinstance(block, Kernel)}
        self._dense: dict[Pair, Complex] = {
            p: np.asarray(b, dtype).T for p, b in blocks.items() if not isinstance(b, Kernel)
        }
        # One grid for both faces lets each be transformed once.
        joined = any(to != of for to, of in kernels)
        widest = [np.max(shapes, axis=0) if joined else shape for shape in shapes]
        self._grids = [[scipy.fft.next_fast_len(2 * int(n) - 1, real=True) for n in own] for own in widest]
        self._spectra = {}
        for (to, of), values in kernels.items():
            padded = np.zeros((*values.shape[:-2], *self._grids[of]), complex)
            padded[..., : values.shape[-2], : values.shape[-1]] = values
            centred = np.roll(padded, [1 - n for n in shapes[of]], (-2, -1))
            self._spectra[to, of] = scipy.fft.fft2(centred).astype(dtype)

    def times(self, waves: Mapping[int, Complex], faces: Iterable[int]) -> list[Complex]:
        """What each of `faces` receives from the `waves` on some faces."""
        transforms: dict[int, Complex] = {}
        received = []
        for to in faces:
            terms, spectra = [], []
            for of, own in waves.items():
                if (to, of) in self._dense:
                    terms.append(own @ self._dense[to, of])
                elif (to, of) in self._spectra:
                    if of not in transforms:
                        transforms[of] = _transformed(own, self.shapes[of], self._grids[of])
                    spectra.append(_scaled(self._spectra[to, of], transforms[of]))
            if spectra:
                terms.append(_restored(_total(spectra), self.shapes[to]).reshape(len(own), -1))
            nz, ny = self.shapes[to]
            received.append(_total(terms) if terms else np.zeros((len(own), nz * ny), own.dtype))
        return received


def _transformed(waves: Complex, shape: Shape, grid: Sequence[int]) -> Complex:
    """One axis at a time, which skips the rows that are only padding."""
    return scipy.fft.fft(scipy.fft.fft(waves.reshape(-1, *shape), grid[0], 1), grid[1], 2, overwrite_x=True)


def _restored(spectrum: Complex, shape: Shape) -> Complex:
    rows = scipy.fft.ifft(spectrum, axis=2, overwrite_x=True)[:, :, : shape[1]]
    return scipy.fft.ifft(rows, axis=1, overwrite_x=True)[:, : shape[0]].reshape(-1, shape[0] * shape[1])


def _scaled(spectrum: Complex, waves: Complex) -> Complex:
    """Each plane wave of `waves`, shaped (columns·currents, nz, ny), times its number or its matrix."""
    if spectrum.ndim == 2:
        return spectrum * waves
    columns = waves.reshape(-1, *spectrum.shape[1:])
    result, term = np.empty_like(columns), np.empty_like(columns[0])
    # One column at a time stays in the processor's cache.
    for total, column in zip(result, columns, strict=True):
        np.multiply(spectrum[:, 0], column[0], out=total)
        for current in range(1, len(column)):
            total += np.multiply(spectrum[:, current], column[current], out=term)
    return result.reshape(waves.shape)


def _total(terms: list[Complex]) -> Complex:
    for term in terms[1:]:
        terms[0] += term
    return terms[0]


class Passage:
    """The S21 of a channel that neither reflects nor transmits backwards, for `ProductSolution`."""

    def __init__(self, shapes: Sequence[Shape], s21: Block) -> None:
        self._blocks = ToeplitzBlocks(shapes, {(1, 0): s21, (0, 1): s21.T})

    def left(self, columns: Complex) -> Complex:
        """S21·columns."""
        return self._blocks.times({0: columns.T}, [1])[0].T

    def right(self, rows: Complex) -> Complex:
        """rows·S21."""
        return self._blocks.times({1: rows}, [0])[0]


class GridLink:
    """A channel whose S is α·I + β·A⁻¹. For plain dipoles A = Z/Z0 + I, α = 1 and β = −2.

    A wave a = A·u enters it and b = α·a + β·u leaves, so u stands for the currents. An element's
    further `currents` act as ports into which no wave ever enters.
    """

    def __init__(
        self,
        shapes: Sequence[Shape],
        a: Mapping[Pair, Block],
        alpha: complex,
        beta: complex,
        currents: int = 1,
    ) -> None:
        self.shapes, self.alpha, self.beta = shapes, complex(alpha), complex(beta)
        self.currents, self.ports = currents, [nz * ny for nz, ny in shapes]
        self.sizes = [currents * ports for ports in self.ports]
        self._double, self._single = ToeplitzBlocks(shapes, a), ToeplitzBlocks(shapes, a, np.complex64)
        across = [b.values if isinstance(b, Kernel) else b for (to, of), b in a.items() if to != of]
        self.crosstalk = float(abs(across[0]).max()) if across else 0.0
        """The largest entry of A between the faces."""
        self.reciprocal = len(across) != 1

    @cached_property
    def transposed(self) -> "GridLink":
        blocks = {(of, to): block.T for (to, of), block in self._double.given.items()}
        return GridLink(self.shapes, blocks, self.alpha, self.beta, self.currents)

    def times(self, currents: Sequence[Complex]) -> list[Complex]:
        """A·u."""
        blocks = self._single if currents[0].dtype == np.complex64 else self._double
        return blocks.times(dict(enumerate(currents)), range(len(currents)))

    def roughly_solved(self, waves: Sequence[Complex], first: int) -> list[Complex]:
        """Nearly A⁻¹·a, in single precision. Unlike faces are taken in turn, from face `first`."""
        if (halves := self._even_and_odd) is not None:
            even = _convolved(halves[0], waves[0] + waves[1], self.shapes[0])
            odd = _convolved(halves[1], waves[0] - waves[1], self.shapes[0])
            return [even + odd, even - odd]
        if len(waves) == 1:
            return [self._alone(waves[0], 0)]
        before = self._alone(waves[first], first)
        after = self._alone(waves[1 - first] - self._single.times({first: before}, [1 - first])[0], 1 - first)
        return [after, before] if first else [before, after]

    @cached_property
    def reflections(self) -> list[complex]:
        """Nearly the S11 of the first element of each face; in a circulant, all are alike."""
        found = []
        for face in range(len(self.sizes)):
            waves: list[np.ndarray] = [np.zeros((1, size), np.complex64) for size in self.sizes]
            waves[face][0, 0] = 1
            found.append(self.alpha + self.beta * complex(self.roughly_solved(waves, face)[face][0, 0]))
        return found

    def _alone(self, waves: Complex, face: int) -> Complex:
        inverse = self._own_inverses[face]
        if not isinstance(self._double.given[face, face], Kernel):
            return waves @ inverse.T
        return _convolved(inverse, waves, self.shapes[face])

    @cached_property
    def _own_inverses(self) -> list[Complex]:
        own = (self._double.given[face, face] for face in range(len(self.shapes)))
        inverses = (_rough_inverse(b) if isinstance(b, Kernel) else np.linalg.inv(b) for b in own)
        return [np.ascontiguousarray(inverse, np.complex64) for inverse in inverses]

    @cached_property
    def _even_and_odd(self) -> list[Complex] | None:
        """For two like faces, which mirror each other: half the rough inverse for each excitation."""
        own, across = self._double.given[0, 0], self._double.given.get((1, 0))
        alike = self._double.given.get((1, 1)) is own and self.reciprocal
        if not (alike and isinstance(own, Kernel) and isinstance(across, Kernel)):
            return None
        halves = (_rough_inverse(Kernel(own.values + sign * across.values)) / 2 for sign in (1, -1))
        return [np.ascontiguousarray(half, np.complex64) for half in halves]


def _circulant(kernel: Kernel) -> Complex:
    """The eigenvalues of the nearest circulant, on a grid that is wider than the face by `MARGIN` of it.

    The triangular window keeps their real parts positive.
    """
    nz, ny = ((n + 1) // 2 for n in kernel.values.shape[-2:])
    gz, gy = (scipy.fft.next_fast_len(int(n * (1 + MARGIN)), real=True) for n in (nz, ny))
    window = np.outer(*(1 - abs(np.arange(1 - n, n)) / n for n in (nz, ny)))
    currents = kernel.values.shape[:-2]
    padding = [(0, 0)] * len(currents) + [(gz - nz + 1, gz - nz), (gy - ny + 1, gy - ny)]
    padded = np.pad(kernel.values * window, padding)
    return scipy.fft.fft2(padded.reshape(*currents, 2, gz, 2, gy).sum(axis=(-4, -2)))


def _rough_inverse(kernel: Kernel) -> Complex:
    """The inverse of a circulant, as a number or a matrix for each plane wave."""
    if kernel.values.ndim == 2:
        return 1 / _circulant(kernel)
    return np.asarray(np.linalg.inv(_circulant(kernel).T).T, complex)


def _convolved(spectrum: Complex, waves: Complex, shape: Shape) -> Complex:
    """`waves` on a face of `shape`, through the circulant that has this `spectrum`."""
    return _restored(_scaled(spectrum, _transformed(waves, shape, spectrum.shape[-2:])), shape).reshape(
        waves.shape
    )
