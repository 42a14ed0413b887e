"""The one entry point of calibration."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from rfsim.arrays import Complex, Floats, Indices
from rfsim.bench.calibration.diagnosis import correlates, mispaired, miswiring, unswapped
from rfsim.bench.calibration.embedding import PASSIVE, embedded, largest_gain
from rfsim.bench.calibration.error_terms import Unknowns, squares
from rfsim.bench.calibration.fitting import bad_from
from rfsim.bench.calibration.model_selection import BandFit, Level, ModelSelection
from rfsim.bench.calibration.port_map import port_map_of
from rfsim.bench.measurements import Given, Measurements
from rfsim.bench.plan import advice
from rfsim.errors import InputError, warn
from rfsim.files.html import table
from rfsim.models.base import Model
from rfsim.provenance import Provenance, decibels
from rfsim.solvers.linalg import threads_for
from rfsim.tuning.objective import require_model

# A model predicts if it misses less than this share of what the settings change in H.
PREDICTS_WITHIN = 0.02
# With under half the measurements that the cells need, few are held out, and it must do better.
FEW_WITHIN = 1e-3
# No measurement that is missed by less than this share is called bad.
NEGLIGIBLE = 1e-6


@dataclass(frozen=True, eq=False)
class Calibration:
    """A corrected `model`, and how well it predicts. A mismatch is Σ‖H_model − H‖² / Σ‖H‖²."""

    model: Model
    mismatch_before: float
    mismatch_after: float
    """Both are over `held_out`: the measurements that neither fitted nor picked anything."""
    problem: str | None
    """Why the model is not to be trusted, with the likely cause; None if it predicts."""
    rungs: tuple[Level, ...]
    stuck: tuple[tuple[int, int], ...]
    """(layer, element), both from 1. `model` holds them fixed."""
    left_out: tuple[int, ...]
    """With `held_out`: indices of measurements, from 0."""
    held_out: tuple[int, ...]
    factors: list[Complex] = field(repr=False)
    """For each layer, the fitted factor of each element, shaped (frequencies, elements)."""
    magnitudes: bool
    compared: tuple[Complex, Complex, Complex] = field(repr=False)
    """The entries of `held_out`: as measured, and as predicted before and after."""

    @property
    def passed(self) -> bool:
        return self.problem is None

    @property
    def rung(self) -> str:
        """The last one taken."""
        return next((rung.name for rung in reversed(self.rungs) if rung.taken), "none")

    def __repr__(self) -> str:
        before, after = decibels(self.mismatch_before), decibels(self.mismatch_after)
        verdict = f"{len(self.stuck)} stuck" + ("" if self.passed else ", FAILED")
        return f"<Calibration: mismatch {before} to {after}, rung {self.rung!r}, {verdict}>"

    def _repr_html_(self) -> str:
        mismatch = f"{decibels(self.mismatch_before)} before, {decibels(self.mismatch_after)} after"
        rows = [
            ("Mismatch", f"{mismatch}, on {len(self.held_out)} held out"),
            ("Fitted", ", ".join(rung.name for rung in self.rungs if rung.taken) or "nothing"),
            ("Stuck (layer, element)", ", ".join(map(str, self.stuck)) or "none"),
            ("Predicts", "yes" if self.passed else f"NO: {self.problem}"),
        ]
        return table(("Calibration", ""), rows)


def calibrate(
    model: Model,
    settings: ArrayLike,
    measured: Sequence[Given],
    *,
    magnitudes: bool = False,
    names: Sequence[str] | None = None,
    progress: Callable[[str], object] | None = None,
) -> Calibration:
    """Correct `model`, at each of its frequencies, to predict what was `measured` at K sets of `settings`.

    measured: K Networks of the inputs and then the outputs, or K transfers with NaN for a missing entry.
    magnitudes: ignore the measured phases. Data that has none is taken so without it. Each input's and
        output's own phase then stays unknown.
    names: what messages call each measurement.
    progress: called with the name of each stage.

    A calibration that does not predict is returned too, with a warning and its `problem`.
    """
    require_model(model)
    unknowns = Unknowns(port_map_of(model))
    data = Measurements.of(model, settings, measured, magnitudes, names)
    before = _predicted(model, data.settings)
    if not data.comparable(before).any(axis=(1, 2, 3)).all():
        raise InputError("no signal reaches the model's outputs, so there is nothing to calibrate")
    with threads_for(model.widest):
        found = _calibrated(unknowns, data, before, np.arange(len(data)), progress or (lambda _: None))
    known = Provenance(
        model.gain_is_relative,
        "good" if found.passed else "failed",
        found.mismatch_after,
        data.phases_unknown,
        data.simulated,
        model.provenance.floquet,
    )
    found = replace(found, model=port_map_of(found.model).marked(known))
    if data.phases_unknown and not data.magnitudes:
        warn(
            "no chain of measured pairs joins all the inputs and outputs, so the phase between some ports is "
            "not known; measure more pairs, such as input 1 to every output and every input to output 1"
        )
    if found.left_out:
        warn(f"left out, since the others fit far better: {', '.join(data.names[[*found.left_out]])}")
    if found.problem:
        warn(f"the calibration failed: {found.problem}")
    elif (gain := max(largest_gain(network.s) for network in port_map_of(found.model).networks)) > PASSIVE:
        warn(
            f"the corrected networks are not passive (a wave can grow by {gain:.4g}), and would predict "
            "worse if they were. Does the bench have gain, or the hardware less loss than the design?"
        )
    return found


def _calibrated(
    unknowns: Unknowns, data: Measurements, before: Complex, used: Indices, tell: Callable[[str], object]
) -> Calibration:
    """From the measurements `used`. If some prove bad, it starts afresh without them."""
    model = unknowns.port_map.model
    fitting, picking, testing = _split(data, used)
    if not fitting.size:
        return _result(model, data, before, before, used, f"too few measurements: {_wanted(model, data)}")
    selection = ModelSelection(unknowns, data.only(fitting), data.only(picking), tell)
    selection.climb()
    predicted = selection.predicted(selection.best, data)
    # Fitting every entry could absorb swapped ports, and the user would never hear of them.
    some, problem = data.only(used), None
    if selection.mismatch > PREDICTS_WITHIN:
        problem = miswiring(some, predicted[:, used]) or miswiring(some, before[:, used])
        for words, other in () if problem else unswapped(data, before):
            rival = ModelSelection(unknowns, other.only(fitting), other.only(picking), tell)
            rival.climb()
            problem = words if rival.mismatch < min(selection.mismatch, 1) / 5 else problem
    if problem is None:
        selection.top()
        predicted = predicted if selection.best.damping is None else selection.predicted(selection.best, data)
    bad = _bad(data, predicted, fitting, np.r_[picking, testing])
    if problem is None and bad.size and len(used) == len(data):
        found = _calibrated(unknowns, data, before, np.setdiff1d(used, bad), tell)
        if found.passed:
            return replace(found, left_out=tuple(bad.tolist()), problem=_too_bad(data, found.model, bad))
    tell("all but the held-out measurements")
    fit = selection.refitted(data.only(np.union1d(fitting, picking)))
    corrected = embedded(unknowns.port_map, fit)
    after = np.zeros_like(before)
    after[:, testing] = _predicted(corrected, data.settings[testing])
    # Where a direct path rules H, even shuffled files are predicted well as a whole.
    varying = squares(some.varying(some.values)).sum() / some.seen.sum() * len(used) / (len(used) - 1)
    missed = data.misses(after)[testing].sum() / data.seen[:, testing].sum()
    few = some.distinct < advice(model, data.numbers / len(data)).cells / 2
    if problem is None and not missed < (FEW_WITHIN if few else PREDICTS_WITHIN) * varying:
        problem = _cause(model, some, before[:, used], fit, missed)
    factors = [np.array(own) for own in zip(*(c.cell_factors() for c in fit.corrections), strict=True)]
    found = _result(corrected, data, before, after, testing, problem)
    return replace(found, rungs=tuple(selection.rungs), stuck=tuple(sorted(fit.stuck)), factors=factors)


def _predicted(model: Model, settings: Floats) -> Complex:
    """H for each row of `settings`, shaped as the measurements are."""
    return np.stack([model.transfer(row) for row in settings], axis=1)


def _split(data: Measurements, used: Indices) -> tuple[Indices, Indices, Indices]:
    """Those to fit, to pick by and to test on. The last two are spread out, so that drift shows."""
    # A repeat of a fitted measurement would only test the noise, so repeats stay together.
    repeats = data.repeats[used]
    kinds = np.unique(repeats)
    count, entries = len(kinds), data.numbers / len(data)
    if count < 3:
        return used[:0], used[:0], used
    aside = min(round(count / 8), max(4, math.ceil(512 / entries)))
    aside = max(1, aside, min(count // 4, math.ceil(16 / entries)))
    places = np.arange(1, 2 * aside + 1) * count // (2 * aside) - 1
    picking, testing = (np.isin(repeats, kinds[places[first::2]]) for first in (0, 1))
    return used[~picking & ~testing], used[picking], used[testing]


def _bad(data: Measurements, predicted: Complex, fitting: Indices, unseen: Indices) -> Indices:
    """Those that are missed by far more than is usual, which is more for the unseen than for the fitted."""
    entries = data.seen.sum(axis=(0, 2, 3))
    misses, bad = data.misses(predicted) / entries, []
    least = NEGLIGIBLE * np.median(squares(data.values).sum(axis=(0, 2, 3)) / entries)
    usual = 0.0
    for group in (fitting, unseen):
        usual = max(usual, np.quantile(misses[group], 0.5, method="lower"))
        bad += list(group[misses[group] > max(least, bad_from(data.numbers / len(data)) * usual)])
    return np.sort(np.array(bad, int))


def _too_bad(data: Measurements, model: Model, bad: Indices) -> str | None:
    """Several bad measurements are a fault of the bench, even if the others are predicted."""
    some = data.only(bad)
    predicted = _predicted(model, some.settings)
    misses = np.array([some.misses(predicted[:, [k]]) for k in range(len(bad))])
    moved = np.flatnonzero(misses.min(axis=0) < PREDICTS_WITHIN * misses.diagonal())
    if len(moved) > 1:
        return mispaired(some, moved, misses.argmin(axis=0)[moved])
    if len(bad) > max(1, len(data) // 10):
        return (
            f"{len(bad)} of {len(data)} measurements disagree with the rest; did the bench drift or change?"
        )
    return None


def _cause(model: Model, data: Measurements, before: Complex, fit: BandFit, missed: float) -> str:
    wanted = advice(model, data.numbers / len(data))
    if data.distinct < wanted.cells / 2:
        return f"too few measurements: {_wanted(model, data)}"
    if not correlates(data, before):
        return (
            "the measurements do not follow the settings as the model does. Are the files paired with the "
            "wrong settings, or the ports or cells numbered otherwise? If not, the model is too far from the "
            "hardware, and the fit stopped in a wrong minimum"
        )
    if data.distinct < wanted.cells or np.mean([trial.variance for trial in fit.trials]) < missed / 3:
        return f"probably too few measurements: {_wanted(model, data)}"
    return (
        "the fit stopped in a wrong minimum, or noise, drift or the channels' own errors rule it. Start "
        f"from a closer model, or measure more: about {wanted.entries} would fit every entry"
    )


def _wanted(model: Model, data: Measurements) -> str:
    wanted = advice(model, data.numbers / len(data))
    count = f"{data.distinct}" + " with different settings" * (data.distinct < len(data))
    return f"there are {count}; the cells need about {wanted.cells}, and every entry {wanted.entries}"


def _result(
    model: Model, data: Measurements, before: Complex, after: Complex, testing: Indices, problem: str | None
) -> Calibration:
    held = data.only(testing)
    old, new = before[:, testing], after[:, testing]
    factors: list[Complex | Floats] = [np.ones((len(model.frequencies), n)) for n in model.layer_sizes]
    return Calibration(
        model,
        held.mismatch(old),
        held.mismatch(new),
        problem,
        rungs=(),
        stuck=(),
        left_out=(),
        held_out=tuple(testing.tolist()),
        factors=factors,  # type: ignore[arg-type]
        magnitudes=data.magnitudes,
        compared=(held.values[held.seen], held.comparable(old)[held.seen], held.comparable(new)[held.seen]),
    )
