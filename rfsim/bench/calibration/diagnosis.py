"""Why a model does not predict its measurements.

A model that is far off still correlates with the hardware. So wrong wiring shows as a better correlation
under some other order of the files or the ports.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.optimize import linear_sum_assignment

from rfsim.arrays import Complex, Floats, Indices
from rfsim.bench.calibration.error_terms import squares
from rfsim.bench.measurements import Measurements


def miswiring(data: Measurements, predicted: Complex) -> str | None:
    """What is wrong with the order of the files or the ports, if the data shows it beyond chance."""
    return next(_faults(data, predicted), None) if len(data) >= 4 else None


def correlates(data: Measurements, predicted: Complex) -> bool:
    """Whether the measurements follow the model's changes at all."""
    model, measured = _by_entry(data, predicted)
    return _coherence(model, measured) > _chance(data, model[:, 0].size)


def unswapped(data: Measurements, predicted: Complex) -> Iterator[tuple[str, Measurements]]:
    """Each other order of the ports that correlates better at all, in words and as data to try a fit on."""
    for axis, scores in _port_scores(*_by_entry(data, predicted)):
        ports, fits = linear_sum_assignment(scores, maximize=True)
        if (moved := ports != fits).any():
            values, seen = (np.take(x, np.argsort(fits), axis) for x in (data.values, data.seen))
            yield _swapped(axis, ports[moved], fits[moved]), replace(data, values=values, seen=seen)


def _port_scores(model: Complex, measured: Complex) -> Iterator[tuple[int, Floats]]:
    """For the outputs' axis and the inputs': the coherence of each measured port with each of the model's."""
    for axis, pattern in ((2, "fkoi,fkpi->fiop"), (3, "fkoi,fkop->foip")):
        yield axis, squares(np.einsum(pattern, measured.conj(), model)).mean(axis=(0, 1))


def _swapped(axis: int, moved: Indices, fits: Indices) -> str:
    side = "output" if axis == 2 else "input"
    pairs = ", ".join(f"{side} {a + 1} behaves as {b + 1}" for a, b in zip(moved[:4], fits, strict=False))
    return f"ports seem swapped: {pairs}" + ", ..." * (moved.size > 4)


def _faults(data: Measurements, predicted: Complex) -> Iterator[str]:
    model, measured = _by_entry(data, predicted)
    bar = max(1.5 * _coherence(model, measured), _chance(data, model[:, 0].size))
    if model.shape[2] == model.shape[3] and _coherence(model, measured.swapaxes(2, 3)) > bar:
        yield "the inputs and outputs seem swapped: a file's first ports must be the inputs"
    if _coherence(model, measured.conj()) > bar:
        yield "the phases seem to have the opposite sign: with e^(+jωt), a delay is a negative phase"
    for axis, scores in _port_scores(model, measured):
        moved, fits = _reordered(scores, partial(_chance, data, model[:, 0].size // len(scores)))
        if moved.size:
            yield _swapped(axis, moved, fits)
    rows = [_unit(x.swapaxes(0, 1).reshape(len(data), -1), 1) for x in (measured, model)]
    # With a free choice among K partners, chance alone reaches about ln K times the mean.
    scores = squares(rows[0].conj() @ rows[1].T)
    moved, fits = _reordered(scores, lambda n: np.median(scores) * 2 * (np.log(len(data)) + 1 + 12 / n))
    if moved.size:
        yield mispaired(data, moved, fits)


def mispaired(data: Measurements, moved: Indices, fits: Indices) -> str:
    pairs = ", ".join(
        f"{data.names[a]} fits those of {data.names[b]}" for a, b in zip(moved[:3], fits, strict=False)
    )
    return f"{len(moved)} files seem paired with the wrong settings: {pairs}" + ", ..." * (len(moved) > 3)


def _reordered(scores: Floats, chance: Callable[[int], float]) -> tuple[Indices, Indices]:
    """The rows that clearly match another column than their own, and those columns."""
    rows, columns = linear_sum_assignment(scores, maximize=True)
    clear = scores[rows, columns] > 2 * scores.diagonal()
    rows, columns = rows[clear], columns[clear]
    if len(rows) < 2 or scores[rows, columns].mean() <= chance(len(rows)):
        return rows[:0], columns[:0]
    return rows, columns


def _by_entry(data: Measurements, predicted: Complex) -> tuple[Complex, Complex]:
    """How each entry varies over the measurements, at unit norm: the model's, and the bench's."""
    return _unit(data.varying(data.comparable(predicted)), 1), _unit(data.varying(data.values), 1)


def _unit(values: Complex, axis: int) -> Complex:
    return values / np.maximum(np.linalg.norm(values, axis=axis, keepdims=True), 1e-300)


def _coherence(model: Complex, measured: Complex) -> float:
    """From 0 to 1. Cables and a direct path do not change it."""
    return float(squares((model.conj() * measured).sum(axis=1)).mean())


def _chance(data: Measurements, entries: int, times: int = 1) -> float:
    """A mean coherence of so many entries that unrelated data hardly reaches. Frequencies vary together."""
    independent = times * entries / len(data.values) / (1 + data.magnitudes)
    return (1 + 5 / np.sqrt(independent) + 5 / independent) / max(1, len(data) - 1)
