"""Fit ever richer corrections, and keep each only if it predicts measurements that it did not see."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rfsim.arrays import Complex, Floats
from rfsim.bench.calibration.all_parameters import entry_count, entry_step
from rfsim.bench.calibration.error_terms import Correction, Unknowns, squares
from rfsim.bench.calibration.fitting import FitData, Trial, attempt, fitted
from rfsim.bench.calibration.stuck import Suspects, sharpened, suspects
from rfsim.bench.measurements import Measurements
from rfsim.cells import wiring
from rfsim.cells.banks import Banks

# A rung must bring the miss down to this share, and lower where few numbers judge it.
BETTER = 0.97
# A fit whose mismatch stays above this is lost. It starts again, and names no stuck cell.
LOST = 0.2
RESTARTS = 3
SHARPENINGS = 6
# With fewer numbers than this share of the entries, fitting those cannot help.
ENTRIES_FROM = 0.05
# A mismatch that leaves nothing to fit.
ENOUGH = 1e-14


class Level(NamedTuple):
    """`mismatch` is over the measurements that pick the rung, and None if there were too few to try it."""

    name: str
    unknowns: int
    mismatch: float | None
    taken: bool


@dataclass(frozen=True, eq=False)
class BandFit:
    """A trial for each frequency, and what they share."""

    trials: list[Trial]
    banks: Banks
    free: tuple[str, ...] = ()
    stuck: tuple[tuple[int, int], ...] = ()
    damping: float | None = None
    """The last damping, if every entry was fitted."""

    @property
    def corrections(self) -> list[Correction]:
        return [trial.correction for trial in self.trials]


class ModelSelection:
    """Fits `fitting`, and judges by `picking`. `best` is the fit so far, and has `mismatch` there."""

    def __init__(
        self, unknowns: Unknowns, fitting: Measurements, picking: Measurements, tell: Callable[[str], object]
    ) -> None:
        self.unknowns, self.fitting, self.picking, self._tell = unknowns, fitting, picking, tell
        self._model = model = unknowns.port_map.model
        self.rungs: list[Level] = []
        self._miss = self.mismatch = np.inf
        self._better = float(np.clip(1 - picking.numbers**-0.5, 0.7, BETTER))
        start = self._trials(
            [Correction.none(unknowns, i) for i in range(len(model.frequencies))], model.banks
        )
        for trial in start:
            level = np.sqrt(squares(trial.h).mean()) / abs(trial.correction.scale)
            trial.correction = trial.correction.but(level=level)
        self._offer("scale", BandFit(start, model.banks), always=True)

    def climb(self) -> None:
        """All but the last rung."""
        # Cables or a strong direct path would hide the cells, so they get a turn before those too.
        if not self.fitting.magnitudes:
            self._offer("cables", self._cabled(), quiet=True)
        self._offer("leakage", self._freed("leakage", 0.1), quiet=True)
        base, rng = self.best, np.random.default_rng(0)
        for again in range(1 + RESTARTS):
            # These two are steps towards each other, even where one alone does not help.
            cells = self._freed("cells", 0.05 / (1 + again), self._shaken(base, rng) if again else base)
            self._offer("cells", cells, quiet=again > 0)
            self._offer("two-port", fit := self._freed("two-port", 0.01, cells), quiet=again > 0)
            self._find_stuck(self.best if "cells" in self.best.free else fit)
            if self.mismatch < LOST:
                break
        self._drop_idle_cables()
        found = self.best
        for name in ("cables", "leakage", "faces"):
            if name not in self.best.free and self.mismatch > ENOUGH:
                self._offer(name, self._freed(name, 0.02))
        if self.best is not found and "cells" in self.best.free:
            self._find_stuck(self.best)

    def top(self) -> None:
        """Every entry, with ever less damping for as long as the predictions gain by it."""
        if self.mismatch <= ENOUGH:
            return
        if self.fitting.numbers < ENTRIES_FROM * (count := entry_count(self.unknowns.port_map)):
            self.rungs.append(Level("every entry", count, None, False))
            return
        fit = best = self.best
        least, damping, idle = self._miss, 1.0, 0
        for step in range(100):
            self._tell(f"every entry, step {step + 1}")
            moved = [entry_step(trial, damping) for trial in fit.trials]
            trials = [after or before for after, before in zip(moved, fit.trials, strict=True)]
            fit = replace(fit, trials=trials, damping=damping)
            miss, mismatch = self._judged(fit)
            idle = 0 if miss < BETTER * least else idle + 1
            if miss < least or best is self.best:
                best, least = fit, miss
            damping *= 0.4 if all(moved) else 6
            if idle == 3 or mismatch <= ENOUGH:
                break
        self._offer("every entry", best)

    def refitted(self, data: Measurements) -> BandFit:
        """The best fit, gone on with over `data`."""
        fit = self.best
        trials = self._trials(fit.corrections, fit.banks, data)
        if fit.damping is None:
            return replace(fit, trials=[fitted(t, fit.free, 0.005) if fit.free else t for t in trials])
        for _ in range(2):
            trials = [entry_step(trial, fit.damping) or trial for trial in trials]
        return replace(fit, trials=trials)

    def predicted(self, fit: BandFit, data: Measurements) -> Complex:
        samples = self._samples(fit.banks, data)
        return np.array([c.transfers(s.cells) for c, s in zip(fit.corrections, samples, strict=True)])

    def _samples(self, banks: Banks, data: Measurements) -> Iterator[FitData]:
        return (FitData.of(data, banks, i, f) for i, f in enumerate(self._model.frequencies))

    def _trials(
        self, corrections: list[Correction], banks: Banks, data: Measurements | None = None
    ) -> list[Trial]:
        return list(map(Trial, corrections, self._samples(banks, data or self.fitting)))

    def _judged(self, fit: BandFit) -> tuple[float, float]:
        """The geometric mean of the misses, which one bad measurement cannot rule, and the mismatch."""
        predicted = self.predicted(fit, self.picking)
        return _typical(self.picking.misses(predicted)), self.picking.mismatch(predicted)

    def _offer(self, name: str, fit: BandFit, always: bool = False, quiet: bool = False) -> bool:
        miss, mismatch = self._judged(fit)
        if taken := always or miss < self._better * self._miss:
            self.best, self._miss, self.mismatch = fit, miss, mismatch
        if taken or not quiet:
            count = 1 + int(np.isin(self.unknowns.rungs, fit.free).sum())
            count = count if fit.damping is None else entry_count(self.unknowns.port_map)
            self.rungs.append(Level(name, count, mismatch, taken))
        return taken

    def _freed(self, name: str, stall: float, fit: BandFit | None = None) -> BandFit:
        """With one more rung. Each frequency tries the move that its neighbour nearer the middle made."""
        self._tell(name)
        fit, middle = fit or self.best, self._model.middle
        free, trials = (*fit.free, name), list(fit.trials)
        for point in sorted(range(len(trials)), key=lambda point: abs(point - middle)):
            start = trials[point]
            if point != middle:
                done = point + (1 if point < middle else -1)
                move = trials[done].correction.values - fit.trials[done].correction.values
                helped = attempt(start.correction.but(values=start.correction.values + move), start)
                start = helped if helped and helped.cost < start.cost else start
            trials[point] = fitted(start, free, stall)
        return replace(fit, trials=trials, free=free)

    def _cabled(self) -> BandFit:
        """With the cables' phases from the rank-one part of the model's correlation with the measurements."""
        data, corrections = self.fitting, []
        model = data.varying(data.comparable(np.array([trial.h for trial in self.best.trials])))
        for trial, h, measured in zip(self.best.trials, model, data.varying(data.values), strict=True):
            outputs, _, inputs = np.linalg.svd((h.conj() * measured * trial.weights**2).sum(axis=0))
            phases = np.angle(np.r_[inputs[0] * outputs[0, 0], outputs[:, 0] * outputs[0, 0].conj()])
            values = trial.correction.values.copy()
            values[self.unknowns.rungs == "cables"] = 1j * phases
            corrections.append(trial.correction.but(values=values))
        return replace(self.best, trials=self._trials(corrections, self.best.banks), free=("cables",))

    def _drop_idle_cables(self) -> None:
        """Before the cells are known, the ends' factors also take up some of their errors."""
        fit, cables = self.best, self.unknowns.rungs == "cables"
        if "cables" not in fit.free or "cells" not in fit.free:
            return
        ends = np.exp([correction.values[cables] for correction in fit.corrections])
        if any((abs(end / end[:, :1] - 1) > 0.1).any() for end in np.hsplit(ends, [self._model.inputs])):
            return
        free = tuple(name for name in fit.free if name != "cables")
        bare = [correction.but(values=correction.values * ~cables) for correction in fit.corrections]
        fit = replace(fit, free=free, trials=[fitted(t, free, 0.01) for t in self._trials(bare, fit.banks)])
        miss, mismatch = self._judged(fit)
        if self._better * miss <= self._miss:
            self.best, self._miss, self.mismatch = fit, miss, mismatch
            self.rungs = [rung for rung in self.rungs if rung.name != "cables"]

    def _shaken(self, fit: BandFit, rng: np.random.Generator) -> BandFit:
        turns = rng.normal(size=len(self.unknowns.rungs)) * (self.unknowns.rungs == "cells")
        moved = [c.but(values=c.values + 0.7j * turns * self.unknowns.spreads.imag) for c in fit.corrections]
        return replace(fit, trials=self._trials(moved, fit.banks))

    def _find_stuck(self, fit: BandFit) -> None:
        before, count = (self.best, self._miss, self.mismatch), len(self.rungs)
        self._fix_suspects(fit)
        if self.mismatch > LOST:
            (self.best, self._miss, self.mismatch), self.rungs = before, self.rungs[:count]

    def _fix_suspects(self, fit: BandFit) -> None:
        frequencies, settings = self._model.frequencies, self.fitting.settings
        while self.mismatch > ENOUGH:
            self._tell("stuck cells")
            if not (found := suspects(fit.trials, fit.banks, settings, frequencies)):
                return
            fit = self._holding(fit, found)
            for _ in range(SHARPENINGS):
                if not (found := sharpened(fit.trials, fit.banks, settings, frequencies, fit.stuck)):
                    break
                fit = self._holding(fit, found)
            if not self._offer("stuck cells", fit):
                return

    def _holding(self, fit: BandFit, found: Suspects) -> BandFit:
        banks = wiring.fixed(fit.banks, {place: value for place, (value, _) in found.items()})
        corrections = []
        for point, correction in enumerate(fit.corrections):
            values, slack = correction.values.copy(), np.ones(len(correction.values)) * correction.slack
            # The first terms are the layers' factors.
            layers = list(zip(self.unknowns.split(values), self.unknowns.split(slack), strict=True))
            for (layer, element), (_, factors) in found.items():
                if factors[point] != 1:
                    (_, own), (_, loose) = layers[layer - 1]
                    own[element - 1] += np.log(factors[point] + 1e-6) / 2
                    loose[element - 1] = 30
            corrections.append(correction.but(values=values, slack=slack))
        trials = [fitted(trial, fit.free, 0.01) for trial in self._trials(corrections, banks)]
        return replace(fit, trials=trials, banks=banks, stuck=tuple(dict.fromkeys([*fit.stuck, *found])))


def _typical(misses: Floats) -> float:
    return float(np.exp(np.log(misses + 1e-300).mean()))
