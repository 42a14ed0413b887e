"""From the misses of a fit to the drift of each port, and to measurements that are free of it."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from rfsim.arrays import Complex, Floats, Indices, squares
from rfsim.bench.calibration.drift.course import Block, BlockFit, Course
from rfsim.bench.calibration.drift.search import Search
from rfsim.bench.calibration.validation import GOOD, Fold
from rfsim.bench.data.measurements import Measurements

# With fewer repeats of one setting than this, their scatter is not known well enough to trust them more.
FEWEST_REPEATS = 6
MOST_ENLARGED = 30
SEARCHED_POINTS = 3
# The inputs' reflections tell which ports moved, if they are predicted to within this share.
CLEAR_ECHO = 0.1
Place = tuple[slice, slice]


@dataclass(frozen=True, eq=False)
class Drift:
    """How the bench moved. Each measured entry of H holds the factor of its input and that of its output.

    The factors are 1 at the last measurement, which the calibrated model describes. H alone cannot tell a
    move of all inputs from one of all outputs, so without reflections the fewest ports are taken to move.
    """

    inputs: Complex = field(repr=False)
    """Shaped (frequencies, measurements, inputs). From magnitudes, they have no phase."""
    outputs: Complex = field(repr=False)
    """Shaped (frequencies, measurements, outputs)."""
    steps: tuple[int, ...]
    """For each sudden change, the index, from 0, of the first measurement after it."""
    smooth: bool
    """Whether the bench also moved slowly."""
    time: Floats = field(repr=False)
    """When each measurement was taken, in seconds; or its number, from 1, if no time was given."""


@dataclass(frozen=True, eq=False)
class Track:
    """A fitted course. `logs` holds the logarithm of the factor on each entry of `Measurements.whole`."""

    course: Course
    logs: Complex
    drift: Drift

    @property
    def on_h(self) -> Complex:
        """The factor on each entry of H."""
        inputs = self.drift.inputs.shape[2]
        return np.exp(self.logs[:, :, inputs:, :inputs])

    def removed_from(self, data: Measurements) -> Measurements:
        """As they would have been measured at the end."""
        return replace(data, values=data.values / self.on_h, whole=data.whole * np.exp(-self.logs))


class Tracker:
    """`data` as measured, against what a fit to `fold` has `predicted` with the `present` track removed.

    `predicted` is shaped as `data.whole`, with NaN where the fit says nothing.
    """

    def __init__(self, data: Measurements, predicted: Complex, fold: Fold, present: Track | None) -> None:
        self._data, self._used = data, np.sort(np.concatenate(fold))
        self._start = Course() if present is None else present.course
        self._present = np.zeros(data.whole.shape, complex) if present is None else present.logs
        measured = abs(data.whole) + 0j if data.magnitudes else data.whole
        self._steadied = measured * np.exp(-self._present)
        self._h = slice(data.values.shape[3], None), slice(data.values.shape[3])
        self._repeated = _reference(data, self._used)
        self._predicted = self._as_if_unseen(
            abs(predicted).astype(complex) if data.magnitudes else predicted, fold
        )
        # Each block has factors of its own, since an amplifier or a receiver drifts in one direction only.
        outputs, inputs = self._h
        places = [self._h, (inputs, inputs), (outputs, outputs), (inputs, outputs)]
        self._blocks = [(place, self._block(place)) for place in places]

    @cached_property
    def course(self) -> Course:
        """The best one. Its steps count among the measurements that are in use."""
        return self._search.best(self._start)

    @property
    def gain(self) -> float:
        """How much likelier the measurements are with `course` than with the present track."""
        remaining = [
            replace(block, logs=block.logs - self._present[self._points][:, self._used, *place])
            for place, block in self._searched
        ]
        return self._search_over(remaining).cost(Course()) - self._search.cost(self.course)

    def track(self, course: Course, unseen: Indices) -> Track:
        """The `course`, fitted without the measurements `unseen`.

        They only help to say where the bench ended, which is one factor on all measurements alike.
        """
        basis, counted = course.basis(self._data.time[self._used]), ~np.isin(self._used, unseen)
        # A measurement that is left out takes the factors of the one before it.
        each = basis[np.maximum(np.searchsorted(self._used, np.arange(len(self._data)), "right") - 1, 0)]
        logs, fits = np.zeros_like(self._present), list[BlockFit | None]()
        for place, block in self._blocks:
            fits.append(fit := None if block is None else block.fitted(basis, np.ones_like(counted)))
            if block and fit:
                logs[:, :, *place] = block.fitted(basis, counted).on_entries(each) - fit.on_entries(
                    basis[-1:]
                )
        transfer, echo, *_ = fits
        assert transfer is not None
        outputs, inputs = transfer.on_ports(each - basis[-1])
        if echo and np.average(squares(echo.residual), weights=echo.block.weights + 1e-300) < CLEAR_ECHO:
            # A reflection passes its input's cable twice.
            shared = inputs - echo.on_entries(each - basis[-1]).diagonal(axis1=2, axis2=3) / 2
        else:
            shared = np.concatenate([inputs, -outputs, inputs.mean(axis=2, keepdims=True)], axis=2)
        common = (np.median(shared.real, axis=2) + 1j * np.median(shared.imag, axis=2))[:, :, None]
        steps = tuple(self._used[list(course.steps)].tolist())
        factors = np.exp(inputs - common), np.exp(outputs + common)
        return Track(course, logs, Drift(*factors, steps, course.terms > 1, self._data.time))

    def _as_if_unseen(self, predicted: Complex, fold: Fold) -> Complex:
        """A rich fit takes up part of the drift. So its misses are made as large as on unseen data."""
        errors = np.nan_to_num(self._steadied - predicted)
        misses = squares(errors[:, :, *self._h]).sum(axis=(0, 2, 3)) + 1e-300
        fitting = fold.fitting[~self._repeated[fold.fitting]]
        if not fitting.size:
            return predicted
        usual = np.median(misses[fitting])
        factor = np.clip(np.sqrt(np.median(misses[fold.picking]) / usual), 1, MOST_ENLARGED)
        # The fit has faded out those that it misses by far, so it took up nothing of them.
        enlarged = np.isin(np.arange(len(misses)), fitting) & (misses < 10 * usual)
        return predicted - (factor - 1) * enlarged[:, None, None] * errors

    def _block(self, place: Place) -> Block | None:
        """None if the fit predicts nothing of it."""
        steadied, predicted, present = (
            x[:, self._used, *place] for x in (self._steadied, self._predicted, self._present)
        )
        seen, repeated = ~np.isnan(steadied * predicted), self._repeated[self._used]
        if not seen.any():
            return None
        steadied, predicted = np.where(seen, steadied, 0), np.where(seen, predicted, 0)
        again = steadied[:, repeated]
        if repeated.any():
            predicted[:, repeated] = abs(again).mean(axis=1, keepdims=True) * np.exp(
                1j * np.angle(again[:, -1:])
            )
        weights = np.abs(steadied * predicted).astype(float)
        logs = np.log(np.divide(steadied, predicted, out=np.ones_like(steadied), where=weights > 0))
        level, noise = float(weights.mean()) + 1e-300, 0.0
        if repeated.any():
            logs.imag[:, repeated] = np.unwrap(logs.imag[:, repeated][:, ::-1], axis=1)[:, ::-1]
            # Second differences hold six times the noise, and little drift. From few, guess high.
            bends = squares(np.diff(again, 2, axis=1)).sum(axis=(0, 2, 3)) / 6
            noise = float(np.median(bends)) * (1.5 + 12 / len(bends)) / level
        return Block(logs + present, weights / level, repeated, noise)

    @property
    def _points(self) -> slice:
        return slice(None, None, max(1, -(-(len(self._present) - 1) // (SEARCHED_POINTS - 1))))

    @cached_property
    def _searched(self) -> list[tuple[Place, Block]]:
        """The reverse transmission would mostly repeat H."""
        return [(place, block.at(self._points)) for place, block in self._blocks[:3] if block is not None]

    @cached_property
    def _search(self) -> Search:
        return self._search_over([block for _, block in self._searched])

    def _search_over(self, blocks: list[Block]) -> Search:
        return Search(blocks, self._data.time[self._used], self._data.settings[self._used])


def fits_moved_cables(measured: Complex, predicted: Complex) -> bool:
    """Whether a factor on each port explains one measurement's miss, with entries to spare as the proof.

    Both are shaped (frequencies, 1, outputs, inputs), with 0 for what was not measured.
    """
    weights = np.abs(measured * predicted).astype(float)
    logs = np.log(np.divide(measured, predicted, out=np.ones_like(measured), where=weights > 0))
    fit = Block(logs, weights, np.zeros(1, bool), 0.0).fitted(np.ones((1, 1)), np.ones(1, bool))
    left, missed = ((weights * squares(x)).sum() for x in (fit.residual, logs))
    return bool(np.count_nonzero(weights[0]) > sum(weights.shape[2:]) and left < GOOD * missed)


def _reference(data: Measurements, used: Indices) -> np.ndarray:
    """Whether each measurement is of the setting that is repeated most, if that spans most of the run."""
    repeats = data.repeats
    same = used[repeats[used] == np.bincount(repeats[used]).argmax()]
    spread = len(same) >= FEWEST_REPEATS and np.ptp(same) > np.ptp(used) / 2
    # Copies of one file show nothing of the bench.
    measured = np.diff(data.values[:, same], axis=1).any(axis=(0, 2, 3)).all()
    return np.isin(np.arange(len(data)), same) & bool(spread and measured and len(same) < len(used) - 2)
