"""The entry points of calibration: split the measurements, fit, test, and explain a failure."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import skrf
from numpy.typing import ArrayLike

from rfsim.arrays import Complex, Indices, finite_array, squares, whole_number
from rfsim.bench.black_box import BlackBox
from rfsim.bench.calibration.black_box.learning import Learner
from rfsim.bench.calibration.choice import Approach, Fitted, Selection, Tell, transfers_of
from rfsim.bench.calibration.design.diagnosis import mispaired
from rfsim.bench.calibration.design.embedding import PASSIVE, largest_gain
from rfsim.bench.calibration.design.term_order import Corrector
from rfsim.bench.calibration.drift.course import Course
from rfsim.bench.calibration.drift.tracking import Drift, Track, Tracker, fits_moved_cables
from rfsim.bench.calibration.fit.fitting import bad_from
from rfsim.bench.calibration.result import Calibration
from rfsim.bench.calibration.validation import FEW_NUMBERS, GOOD, USABLE, Fold, folds, verdict_of
from rfsim.bench.data.measurements import Given, Measurements
from rfsim.bench.data.settings_checks import Shapes
from rfsim.bench.plan import Advice, advice
from rfsim.cells.banks import require_hardware
from rfsim.cells.base import Cell
from rfsim.cells.measured import PASSIVE_WITHIN
from rfsim.errors import InputError, warn
from rfsim.models.base import Model
from rfsim.models.port_map import PortMap
from rfsim.networks.fixtures import Fixtures
from rfsim.networks.grid import Frequencies, parse_points
from rfsim.provenance import decibels
from rfsim.solvers.linalg import threads_for

# No measurement that is missed by less than this share is called bad.
NEGLIGIBLE = 1e-6
# With more measurements than this, the held-out ones would add little to the fit.
MOST_CROSS_VALIDATED = 100
# A last measurement that is missed by less than this share shows no change that matters.
CHANGED = 3e-4
DRIFT_ROUNDS = 8
# A model error that leaves no drift to look for.
NO_DRIFT_BELOW = 1e-12
# The model is fitted again only if a new drift raises the logarithm of the likelihood by this much.
WORTH_A_ROUND = 6.0


def calibrate(
    model: Model | BlackBox,
    settings: ArrayLike,
    measured: Sequence[Given],
    *,
    magnitudes: bool = False,
    names: Sequence[str] | None = None,
    progress: Callable[[str], object] | None = None,
    shapes: Shapes | None = None,
    time: ArrayLike | None = None,
    fixtures: Fixtures | None = None,
) -> Calibration:
    """Correct `model`, at each of its frequencies, so that it predicts what was measured.

    settings: K sets of settings, shaped (K, model.size), such as `plan` gives.
    measured: for each set, a Network of the inputs and then the outputs. Or the transfer matrix H, shaped
        (frequencies, outputs, inputs), with NaN for an entry that was not measured.
    magnitudes: ignore the measured phases. Data that has none is taken so without this. Each input's and
        output's own phase then stays unknown.
    names: what messages call each measurement.
    progress: called with the name of each stage.
    shapes: the (ny, nz) of each layer. With them, coupling by offset is fitted too, and a mirrored or
        transposed numbering of the cells is recognised.
    time: when each measurement was taken, in seconds or as dates. By default they count as taken in their
        order, at even intervals. The model describes the bench as it was at the last one.
    fixtures: known two-ports to remove from each measurement. Without them, whatever lies between the
        analyser's reference planes and the hardware becomes part of the model.

    Returns a `Calibration`. One that failed is returned too, with a warning and its `problem`.

        settings = rfsim.plan(stack)
        calibration = rfsim.calibrate(stack, settings, [measure(row) for row in settings])
    """
    require_hardware(model)
    shapes = model.banks.shaped(model.shapes if shapes is None else shapes)
    tell = progress or (lambda _: None)
    approach = Learner(model, shapes, tell) if isinstance(model, BlackBox) else Corrector(model, shapes, tell)
    data = Measurements.of(model, settings, measured, magnitudes, names, time, fixtures)
    order = np.argsort(data.time, kind="stable")
    approach.check(data)
    with threads_for(approach.start.widest):
        found = _Session(approach, data.only(order), advice(model, data, shapes), tell).calibrated(
            np.arange(len(data))
        )
    if found.left_out[-1:] == (len(data) - 1,) and found.passed:
        warn(
            "the last measurement disagrees with the rest. If the bench has just changed, the model "
            "describes it as it was before; two more measurements will tell"
        )
    found = _as_given(found, order)
    known = replace(found.model.provenance, phases_unknown=data.phases_unknown, simulated=data.simulated)
    known = replace(known, above_0_db=data.magnitudes and bool(abs(data.values).max() > PASSIVE_WITHIN))
    known = replace(known, calibration=known.calibration if found.passed else "failed")
    found = replace(found, model=PortMap(found.model).marked(known))
    if data.phases_unknown and not data.magnitudes:
        warn(
            "no chain of measured pairs joins all the inputs and outputs, so the phase between some ports is "
            "not known; measure more pairs, such as input 1 to every output and every input to output 1"
        )
    if found.left_out:
        warn(f"left out, since the others fit far better: {', '.join(data.names[[*found.left_out]])}")
    if found.problem:
        warn(f"the calibration failed: {found.problem}")
    elif not known.learned:
        gain = max(largest_gain(network.s) for network in PortMap(found.model).networks)
        if gain > PASSIVE:
            warn(
                f"the corrected networks are not passive (a wave can grow by {gain:.4g}), and would predict "
                "worse if they were. Does the bench have gain, or the hardware less loss than the design?"
            )
    return found


def learn(
    settings: ArrayLike,
    measured: Sequence[Given],
    *,
    cell: Cell,
    frequency: Frequencies,
    inputs: int | None = None,
    shape: Sequence[int] | None = None,
    magnitudes: bool = False,
    names: Sequence[str] | None = None,
    progress: Callable[[str], object] | None = None,
    time: ArrayLike | None = None,
    fixtures: Fixtures | None = None,
) -> Calibration:
    """Learn a reflecting surface or a loaded antenna from its settings and measurements alone.

    settings: K sets of random settings, shaped (K, elements), as the model will take them. A `Reflector`
        takes radians, so codes from 0 become settings by `cell.states[codes]`.
    measured: for each set, a Network of the inputs and then the outputs; its reflections are used too. Or
        the transfer matrix H, shaped (outputs, inputs) or (frequencies, outputs, inputs), or for one link a
        number. NaN stands for an entry that was not measured.
    cell: a one-port cell. Its states need not be right, since they are fitted too.
    frequency: one frequency, such as "2.45 GHz", or a rising list of them.
    inputs: how many of a Network's ports are inputs. It is not needed for two-ports or for H.
    shape: the (ny, nz) of a regular face, with y running fastest. It allows coupling by offset.
    magnitudes, names, progress, time, fixtures: as in `calibrate`. Times are in seconds, or dates.

    Returns a `Calibration`, whose `model` is an ordinary `Structure`.

        cell = rfsim.Reflector(bits=1)
        settings = np.random.default_rng(0).choice(cell.states, (600, 32))
        measured = [measure(row) for row in settings]
        calibration = rfsim.learn(settings, measured, cell=cell, frequency="2.45 GHz")
    """
    rows, grid = finite_array(settings, "settings", float), parse_points(frequency)
    if not isinstance(cell, Cell):
        raise InputError(f"cell must be a one-port cell such as rfsim.Reflector(bits=1), not {cell!r:.60}")
    if rows.ndim != 2 or not rows.size or rows.shape[1] % len(cell.parts):
        raise InputError(f"settings must have a row for each measurement, and not the shape {rows.shape}")
    states = np.empty(0) if cell.states is None else cell.states
    if np.isin(rows, np.arange(len(states))).all() and not np.isin(rows, states).all():
        raise InputError("settings are in radians, but these look like codes; give cell.states[codes]")
    try:
        measured = [] if isinstance(measured, skrf.Network | str) else list(measured)
    except TypeError:
        measured = []
    if not measured:
        raise InputError("measured must be a list, with one entry for each measurement")
    inputs, outputs = _ports(measured[0], inputs, len(grid))
    box = BlackBox(rows.shape[1] // len(cell.parts), inputs, outputs, cell=cell, frequency=grid, shape=shape)
    return calibrate(
        box,
        rows,
        measured,
        magnitudes=magnitudes,
        names=names,
        progress=progress,
        time=time,
        fixtures=fixtures,
    )


def _ports(first: Given, inputs: int | None, points: int) -> tuple[int, int]:
    """The numbers of inputs and of outputs."""
    if isinstance(first, skrf.Network):
        if first.nports == 1:
            raise InputError("a one-port has no transmission; to learn its reflection, give S11 as a number")
        if inputs is None and first.nports > 2:
            raise InputError(
                f"the measurements have {first.nports} ports; say how many are inputs, with inputs="
            )
        inputs = 1 if inputs is None else whole_number(inputs, "inputs", 1, first.nports - 1)
        return inputs, first.nports - inputs
    try:
        shape = np.shape(np.array(first, complex))
    except (TypeError, ValueError):
        raise InputError("measurement 1 must be a skrf.Network or an array of numbers") from None
    if len(shape) == 3 or (points > 1 and shape[:1] == (points,)):
        shape = shape[1:]
    if len(shape) == 2:
        return shape[1], shape[0]
    count = int(np.prod(shape))
    if count > 1 and inputs not in (1, count):
        raise InputError(f"each measurement is a list of {count}; give inputs=1 or inputs={count}")
    return (inputs, count // inputs) if count > 1 and inputs else (1, 1)


@dataclass(frozen=True, eq=False)
class _Session:
    """Hardware with its measurements, in the order in which they were taken. Indices are those of `data`."""

    approach: Approach
    measured: Measurements
    advice: Advice
    tell: Tell
    stuck: bool = True
    """Whether to look for stuck cells."""
    tracker: Tracker | None = None
    track: Track | None = None
    """The bench's drift, if it has any, and the `tracker` that found it."""

    @cached_property
    def data(self) -> Measurements:
        """The measurements without the drift."""
        return self.measured if self.track is None else self.track.removed_from(self.measured)

    def calibrated(self, used: Indices) -> Calibration:
        """From the measurements `used`."""
        if not (splits := folds(self.data, used)):
            return self._result(
                Fitted(self.approach.start), self._before, used, used, f"too few measurements: {self._counts}"
            )
        first = splits[0]
        session, selection = self._steadied(self._selection(first), first, top=False)
        # Fitting all S-parameters could absorb swapped ports, and the user would never hear of them.
        if (problem := self.approach.wiring_fault(session.data, session._before, selection, first)) is None:
            climbed = selection.best
            selection.top()
            if selection.best is not climbed:
                session, selection = session._steadied(selection, first, top=True)
        return session._concluded(selection, splits, used, problem)

    def _steadied(self, selection: Selection, fold: Fold, top: bool) -> tuple["_Session", Selection]:
        """Fit the drift and the model in turn, for as long as the predictions gain by it."""
        session, idle = self, 0
        for _ in range(DRIFT_ROUNDS):
            if selection.mismatch <= NO_DRIFT_BELOW or idle == 2:
                break
            tracker = Tracker(self.measured, selection.predicted_ends(session.data), fold, session.track)
            course, present = tracker.course, session.track.course if session.track else Course()
            alike = course.steps == present.steps and (course.terms > 1) == (present.terms > 1)
            if alike and (course == Course() or tracker.gain < WORTH_A_ROUND):
                break
            self.tell("drift")
            track = None if course == Course() else tracker.track(course, fold.testing)
            steadier = replace(session, tracker=tracker, track=track)
            refitted = steadier._selection(fold)
            if top:
                refitted.top()
            # A late step may come after all the measurements that choose, which then cannot show its worth.
            if refitted.typical > selection.typical * (1.5 if course.steps or session.track else 1):
                break
            idle = 0 if refitted.typical < 0.9 * selection.typical else idle + 1
            session, selection = steadier, refitted
        return session, selection

    def _concluded(
        self, selection: Selection, splits: list[Fold], used: Indices, problem: str | None
    ) -> Calibration:
        """Test the first split's `selection`. If some measurements prove bad, start afresh without them."""
        data, before, first = self.data, self._before, splits[0]
        whole = problem is None and len(used) == len(data)
        if whole and (bad := _bad(data, selection.best.predicted(data), first)).size:
            found = replace(self, track=None).calibrated(np.setdiff1d(used, bad))
            if found.passed:
                return replace(found, left_out=tuple(bad.tolist()), problem=_too_bad(data, found.model, bad))
        after, tested, selections = np.zeros_like(before), first.testing, [selection]
        fitted = self._tested(selection, first, after)
        if problem is None and self._are_few(used, tested, after):
            for number, fold in enumerate(splits[1:], 2):
                self.tell(f"cross-validation, round {number} of {len(splits)}")
                selection = self._cross_validated(fold, after)
                tested, selections = np.union1d(tested, fold.testing), [*selections, selection]
                if self._is_clear(used, tested, after):
                    break
            # The error terms that most rounds chose.
            votes = Counter(one.taken for one in selections)
            selection = min(selections, key=lambda one: (-votes[one.taken], one.unexplained))
            fitted = selection.finished(data.only(used))
        found = self._result(fitted, after, used, tested, problem)
        if found.verdict == "failed" and fitted.stuck:
            return replace(self, stuck=False, track=None).calibrated(used)
        if found.verdict == "failed" and problem is None:
            found = replace(found, problem=self._cause(found, selection, used))
        return replace(found, rungs=tuple(selection.levels), cross_validated=len(selections) > 1)

    @cached_property
    def _before(self) -> Complex:
        return self.approach.before(self.data)

    def _selection(self, fold: Fold) -> Selection:
        """After its climb."""
        selection = self.approach.selection(
            self.data.only(fold.fitting), self.data.only(fold.picking), self.stuck
        )
        selection.climb()
        return selection

    def _cross_validated(self, fold: Fold, after: Complex) -> Selection:
        """As `_tested`, from the start. The drift too is fitted again, without the fold's held-out ones."""
        session = self
        if self.track is not None and self.tracker is not None:
            session = replace(self, track=self.tracker.track(self.track.course, fold.testing))
        selection = session._selection(fold)
        selection.top()
        session._tested(selection, fold, after)
        if self.track is not None and session.track is not None:
            after[:, fold.testing] *= (session.track.on_h / self.track.on_h)[:, fold.testing]
        return selection

    def _tested(self, selection: Selection, fold: Fold, after: Complex) -> Fitted:
        """The model from all but the fold's held-out measurements. Its H for those goes into `after`."""
        self.tell("all but the held-out measurements")
        fitted = selection.finished(self.data.only(np.union1d(fold.fitting, fold.picking)))
        after[:, fold.testing] = transfers_of(fitted.model, self.data.settings[fold.testing])
        return fitted

    def _unexplained(self, used: Indices, tested: Indices, after: Complex) -> float:
        """Against what the settings change, since a direct path would flatter even shuffled files."""
        held = self.data.only(tested)
        return float(held.misses(after[:, tested]).sum() / held.seen.sum() / self.data.only(used).variance)

    def _are_few(self, used: Indices, tested: Indices, after: Complex) -> bool:
        """Whether one split is too little to test on, or the fit cannot spare the held-out measurements."""
        distinct = self.data.only(used).distinct
        if self.data.only(tested).numbers < FEW_NUMBERS:
            return True
        wanting = distinct < self.advice.cells or GOOD <= self._unexplained(used, tested, after) < 5 * USABLE
        return wanting and distinct <= MOST_CROSS_VALIDATED

    def _is_clear(self, used: Indices, tested: Indices, after: Complex) -> bool:
        """Whether more rounds of cross-validation could not change the verdict."""
        unexplained = self._unexplained(used, tested, after)
        enough = self.data.only(tested).numbers >= FEW_NUMBERS
        return enough and not GOOD / 5 < unexplained < 8 * USABLE

    def _result(
        self, fitted: Fitted, after: Complex, used: Indices, tested: Indices, problem: str | None
    ) -> Calibration:
        held, old, new = self.data.only(tested), self._before[:, tested], after[:, tested]
        unexplained, model = self._unexplained(used, tested, after), fitted.model
        known = replace(
            model.provenance,
            calibration="failed" if problem else verdict_of(unexplained, held.numbers),
            model_error=held.mismatch(new),
        )
        ones = [np.ones((len(model.frequencies), bank.places), complex) for bank in model.banks]
        return Calibration(
            PortMap(model).marked(known),
            held.mismatch(old),
            held.mismatch(new),
            problem,
            rungs=(),
            stuck=fitted.stuck,
            left_out=(),
            held_out=tuple(tested.tolist()),
            factors=fitted.factors or ones,
            magnitudes=held.magnitudes,
            compared=(
                held.values[held.seen],
                held.comparable(old)[held.seen],
                held.comparable(new)[held.seen],
            ),
            unexplained=unexplained,
            noise_floor=self.data.only(used).noise_floor,
            drift=None if self.track is None else self.track.drift,
            cables=fitted.cables,
        )

    @property
    def _counts(self) -> str:
        distinct = self.data.distinct
        count = f"{distinct} with different settings" if distinct < len(self.data) else f"{distinct}"
        return f"there are {count}; {self.advice.beyond(distinct)}"

    def _cause(self, found: Calibration, selection: Selection, used: Indices) -> str:
        """The likeliest reason for a failure that no fault in the wiring explains."""
        data, wanted = self.data.only(used), self.advice
        if found.noise_floor is not None and found.noise_floor > found.mismatch_after / 2:
            return (
                f"measurements with the same settings differ by {decibels(found.noise_floor)}, which hides "
                "what the settings change. The cause is noise, a drift too fast to follow, or files paired "
                "with the wrong settings"
            )
        if self.data.distinct < wanted.cells / 2:
            return f"too few measurements: {self._counts}"
        if cause := self.approach.unrelated(data, self._before[:, used], found.unexplained):
            return cause
        seen = selection.fitting
        overfitted = seen.mismatch(selection.best.predicted(seen)) < found.mismatch_after / 3
        more = wanted.beyond(self.data.distinct)
        if more and (self.data.distinct < wanted.cells or overfitted):
            return f"probably too few measurements: {self._counts}"
        share = f"the model predicts only {max(0, 1 - found.unexplained):.0%} of what the settings change"
        causes = "The causes may be noise, or an error that rfsim has no term for"
        hints = ["Measure some settings twice to see the noise"] if found.noise_floor is None else []
        hints += [f"More measurements may help: {more}"] if more else []
        return ". ".join([share, causes, *hints])


def _as_given(found: Calibration, order: Indices) -> Calibration:
    """With the measurements numbered as the user gave them, and not in their `order` in time."""

    def given(indices: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(order[list(indices)].tolist())

    if (drift := found.drift) is not None:
        back = np.argsort(order)
        drift = Drift(
            drift.inputs[:, back], drift.outputs[:, back], given(drift.steps), drift.smooth, drift.time[back]
        )
    return replace(found, left_out=given(found.left_out), held_out=given(found.held_out), drift=drift)


def _bad(data: Measurements, predicted: Complex, fold: Fold) -> Indices:
    """Those that are missed by far more than is usual, which is more for the unseen than for the fitted."""
    entries = data.seen.sum(axis=(0, 2, 3))
    misses, bad = data.misses(predicted) / entries, []
    measured = squares(data.values).sum(axis=(0, 2, 3)) / entries
    expected = squares(data.comparable(predicted)).sum(axis=(0, 2, 3)) / entries
    level = np.median(measured)
    # Drift and trace noise grow with the signal, so a strong measurement may be missed by more.
    misses = misses * level / np.maximum(level, np.minimum(measured, expected)).clip(1e-300)
    least, usual = NEGLIGIBLE * level, 0.0
    for group in (fold.fitting, np.r_[fold.picking, fold.testing]):
        usual = max(usual, np.quantile(misses[group], 0.5, method="lower"))
        bad += list(group[misses[group] > max(least, bad_from(data.numbers / len(data)) * usual)])
    return np.sort(np.array(bad, int))


def _too_bad(data: Measurements, model: Model, bad: Indices) -> str | None:
    """Several bad measurements are a fault of the bench, even if the others are predicted."""
    some = data.only(bad)
    predicted = transfers_of(model, some.settings)
    misses = np.array([some.misses(predicted[:, [k]]) for k in range(len(bad))])
    moved = np.flatnonzero(misses.min(axis=0) < GOOD * misses.diagonal())
    if len(moved) > 1:
        return mispaired(some, moved, misses.argmin(axis=0)[moved])
    late = int(np.count_nonzero(bad == np.arange(len(data) - len(bad), len(data))))
    # A drift is followed least well at its ends, so a slight miss there is no change of the bench.
    if misses[-1, -1] < CHANGED * squares(some.values[:, -1]).sum():
        late = 0
    if late > 1:
        return (
            f"the bench has changed: the last {late} measurements, from {data.names[-late]}, all disagree "
            "with the rest, and not as a moved cable would. Undo the change, or measure again"
        )
    if late and fits_moved_cables(some.values[:, -1:], some.comparable(predicted)[:, -1:]):
        return (
            f"the bench has changed: the last measurement, {data.names[-1]}, disagrees with the rest as if a "
            "cable had moved. With two or more further measurements, that step can be fitted"
        )
    if len(bad) > max(1, len(data) // 10):
        return (
            f"{len(bad)} of {len(data)} measurements disagree with the rest; did the bench drift or change?"
        )
    return None
