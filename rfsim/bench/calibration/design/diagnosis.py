"""Why a model does not predict its measurements.

A model that is far off still correlates with the hardware. So wrong wiring shows as a better correlation
under some other order of the files, the ports or the cells. That only raises a suspicion. A cause is named
when a fit to the data, with that cause removed, predicts.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from rfsim.arrays import Complex, Floats, Indices, squares
from rfsim.bench.calibration.choice import Selection
from rfsim.bench.calibration.validation import USABLE, Fold
from rfsim.bench.data.measurements import Measurements
from rfsim.bench.data.settings_checks import Shapes
from rfsim.models.base import Model

MOST_TRIED = 3
# With the cause removed, the fit must miss this many times less.
CLEARLY = 5
# So many complex numbers are enough to tell a correlation.
COMPARED = 2048


class Suspicion(NamedTuple):
    """A cause in `words`, the `data` with it removed, and the factor by which the correlation then rises."""

    words: str
    data: Measurements
    rise: float
    of_cells: bool = False


def wiring_fault(
    model: Model,
    shapes: Shapes | None,
    data: Measurements,
    predictions: Sequence[Complex],
    fold: Fold,
    unexplained: float,
    rival: Callable[[Measurements, Measurements], Selection],
) -> str | None:
    """The fault in the wiring without which a `rival` fit predicts, if there is one.

    `predictions` are H as the `model` gives it, and as any fit does. The best fit so far leaves the share
    `unexplained`.
    """
    if len(data) < 4:
        return None
    suspicions = [*_of_cells(model, shapes, data, predictions[0])]
    for predicted in predictions:
        suspicions += [*_of_ports(data, predicted), *_of_files(data, predicted)]
    # Of two that explain the data alike, the one that names the cells comes first.
    suspicions.sort(key=lambda one: -one.rise * (1.05 if one.of_cells else 1))
    distinct: dict[str, Suspicion] = {}
    for one in suspicions:
        if one.rise > 1.001:
            distinct.setdefault(one.words, one)
    found = []
    for one in list(distinct.values())[:MOST_TRIED]:
        selection = rival(one.data.only(fold.fitting), one.data.only(fold.picking))
        selection.climb()
        if selection.unexplained < min(USABLE, unexplained / CLEARLY):
            found.append((selection.unexplained, one.words))
    if not found:
        return None
    least = min(found)[0]
    first, *others = [words for share, words in found if share < CLEARLY / 2 * least + 1e-12]
    return first + "".join(f". This predicts as well: {words}" for words in others)


def correlates(data: Measurements, predicted: Complex) -> bool:
    """Whether the measurements follow the model's changes by more than chance."""
    independent = data.numbers / len(data)
    chance = (1 + 5 / np.sqrt(independent) + 5 / independent) / max(1, len(data) - 1)
    return bool(_coherence(data, predicted) > chance)


def mispaired(data: Measurements, moved: Indices, fits: Indices) -> str:
    pairs = [f"{data.names[a]} fits those of {data.names[b]}" for a, b in zip(moved, fits, strict=True)]
    return f"{len(moved)} files seem paired with the wrong settings: {_some(pairs, 3)}"


def _of_ports(data: Measurements, predicted: Complex) -> Iterator[Suspicion]:
    def suspicion(words: str, other: Measurements) -> Suspicion:
        return Suspicion(words, other, _coherence(other, predicted) / _coherence(data, predicted))

    if data.values.shape[2] == data.values.shape[3]:
        words = "the inputs and outputs seem swapped: a file's first ports must be the inputs"
        yield suspicion(
            words, replace(data, values=data.values.swapaxes(2, 3), seen=data.seen.swapaxes(2, 3))
        )
    words = "the phases seem to have the opposite sign: with e^(+jωt), a delay is a negative phase"
    yield suspicion(words, replace(data, values=data.values.conj()))
    model, measured = _by_entry(data, predicted)
    # The coherence of each measured entry with each of the model's: (output, input, output, input).
    outputs, inputs = model.shape[2:]
    flat = [x.reshape(*x.shape[:2], -1) for x in (measured, model)]
    scores = (
        squares(flat[0].conj().swapaxes(1, 2) @ flat[1]).mean(axis=0).reshape(outputs, inputs, outputs, -1)
    )
    same_outputs, same_inputs = np.arange(outputs), np.arange(inputs)
    orders = [
        (_assigned(np.einsum("oipi->op", scores)), same_inputs),
        (same_outputs, _assigned(np.einsum("oioj->ij", scores))),
        (_assigned(scores.max(axis=3).sum(axis=1)), _assigned(scores.max(axis=2).sum(axis=0))),
    ]
    for rows, columns in orders:
        sides = ("output", rows), ("input", columns)
        pairs = [
            f"{side} {a + 1} behaves as {b + 1}" for side, to in sides for a, b in enumerate(to) if a != b
        ]
        values, seen = (x[:, :, np.argsort(rows)][..., np.argsort(columns)] for x in (data.values, data.seen))
        yield suspicion(f"ports seem swapped: {_some(pairs, 4)}", replace(data, values=values, seen=seen))


def _of_files(data: Measurements, predicted: Complex) -> Iterator[Suspicion]:
    model, measured = (_unit(x.swapaxes(0, 1).reshape(len(data), -1)) for x in _by_entry(data, predicted))
    scores = squares(measured.conj() @ model.T)
    fits = _assigned(scores)
    matched = scores[np.arange(len(data)), fits]
    moved = np.flatnonzero(matched > 2 * scores.diagonal())
    if len(moved) < 2:
        return
    # With a free choice among K partners, chance alone reaches about ln K times the median.
    if matched[moved].mean() > np.median(scores) * 2 * (np.log(len(data)) + 1 + 12 / len(moved)):
        other = replace(data, settings=data.settings[fits])
        rise = _coherence(other, predicted[:, fits]) / _coherence(data, predicted)
        yield Suspicion(mispaired(data, moved, fits[moved]), other, rise)


def _of_cells(
    model: Model, shapes: Shapes | None, data: Measurements, predicted: Complex
) -> Iterator[Suspicion]:
    some = np.arange(min(len(data), max(16, int(COMPARED * len(data) / data.numbers))))
    as_given = _coherence(data.only(some), predicted[:, some])
    for words, order in _numberings(model, shapes):
        other = replace(data, settings=np.array([model.nearest(row) for row in data.settings[:, order]]))
        h = np.stack([model.transfer(row) for row in other.settings[some]], axis=1)
        words = f"the cells seem numbered in another order on the hardware: {words}"
        yield Suspicion(words, other, _coherence(other.only(some), h) / as_given, of_cells=True)


def _numberings(model: Model, shapes: Shapes | None) -> Iterator[tuple[str, Indices]]:
    """Other numberings of every layer. Each gives, for each of the model's settings, the one that it gets."""
    banks = model.banks
    layers = [
        (bank.lines, 1) if shapes is None or bank.lines != bank.places else shapes[q]
        for q, bank in enumerate(banks)
    ]
    settings, known = np.arange(model.size), {np.arange(model.size).tobytes()}
    for transposed, in_z, in_y in product((False, True), repeat=3):
        parts = []
        for (ny, nz), span in zip(layers, banks.spans, strict=True):
            grid = settings[span].reshape(nz, ny, -1)
            if transposed:
                grid = grid.reshape(ny, nz, -1).swapaxes(0, 1)
            parts.append(grid[:: -1 if in_z else 1, :: -1 if in_y else 1].ravel())
        if (order := np.concatenate(parts)).tobytes() not in known:
            known.add(order.tobytes())
            axes = " and ".join(axis for axis, mirrored in (("y", in_y), ("z", in_z)) if mirrored)
            words = ["z runs fastest, not y"] if transposed else []
            if axes:
                words.append(f"mirrored in {axes}" if any(nz > 1 for _, nz in layers) else "in reverse")
            yield ", and ".join(words), order


def _assigned(scores: Floats) -> Indices:
    """For each row, its column in the best pairing."""
    return linear_sum_assignment(scores + 1e-12 * np.eye(len(scores)), maximize=True)[1]


def _some(items: Sequence[str], count: int) -> str:
    return ", ".join([*items[:count], "..."] if len(items) > count else items)


def _by_entry(data: Measurements, predicted: Complex) -> tuple[Complex, Complex]:
    """How each entry varies over the measurements, at unit norm: the model's, and the bench's."""
    return _unit(data.varying(data.comparable(predicted))), _unit(data.varying(data.values))


def _unit(values: Complex) -> Complex:
    return values / np.maximum(np.linalg.norm(values, axis=1, keepdims=True), 1e-300)


def _coherence(data: Measurements, predicted: Complex) -> float:
    """From 0 to 1. Cables and a direct path do not change it."""
    model, measured = _by_entry(data, predicted)
    return float(squares((model.conj() * measured).sum(axis=1)).mean()) + 1e-300
