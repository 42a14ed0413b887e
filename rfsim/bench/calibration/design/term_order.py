"""The order in which a design's error terms are tried."""

from dataclasses import replace
from functools import partial

import numpy as np

from rfsim.arrays import Complex, squares
from rfsim.bench.calibration.choice import ENOUGH, Fitted, Level, Selection, Tell, transfers_of
from rfsim.bench.calibration.design.diagnosis import correlates, wiring_fault
from rfsim.bench.calibration.design.embedding import embedded
from rfsim.bench.calibration.design.stuck import Suspects, sharpened, suspects
from rfsim.bench.calibration.fit.all_parameters import entry_count
from rfsim.bench.calibration.fit.band_fit import BandFit, trials_of
from rfsim.bench.calibration.fit.error_terms import Correction, Unknowns
from rfsim.bench.calibration.fit.fitting import attempt, fitted, linear_start
from rfsim.bench.calibration.validation import GOOD, Fold
from rfsim.bench.data.measurements import Measurements
from rfsim.bench.data.settings_checks import Shapes
from rfsim.cells import wiring
from rfsim.errors import InputError
from rfsim.models.base import Model
from rfsim.models.port_map import PortMap

# A fit that misses more than this share of what the settings change starts again, and names no stuck cell.
LOST = 0.2
RESTARTS = 3
SHARPENINGS = 6
# With fewer numbers than this share of all S-parameters, fitting those cannot help.
ENTRIES_FROM = 0.05


class Corrector:
    """The `Approach` to a design."""

    def __init__(self, model: Model, shapes: Shapes | None, tell: Tell) -> None:
        model.check_matrices("calibration")
        model.check_outputs()
        self.start, self._shapes, self._tell = model, shapes, tell
        self._unknowns = Unknowns(PortMap(model), shapes)

    def check(self, data: Measurements) -> None:
        """The design stands in for whatever the measurements do not show."""

    def before(self, data: Measurements) -> Complex:
        before = transfers_of(self.start, data.settings)
        if not data.comparable(before).any(axis=(1, 2, 3)).all():
            raise InputError("no signal reaches the model's outputs, so there is nothing to calibrate")
        return before

    def selection(self, fitting: Measurements, picking: Measurements, stuck: bool) -> Selection:
        return ModelSelection(self._unknowns, fitting, picking, self._tell, stuck=stuck)

    def wiring_fault(
        self, data: Measurements, before: Complex, selection: Selection, fold: Fold
    ) -> str | None:
        if selection.unexplained <= GOOD:
            return None
        rival = partial(ModelSelection, self._unknowns, tell=self._tell, restarts=False)
        predictions = before, selection.best.predicted(data)
        return wiring_fault(self.start, self._shapes, data, predictions, fold, selection.unexplained, rival)

    def unrelated(self, data: Measurements, before: Complex, unexplained: float) -> str | None:
        if correlates(data, before):
            return None
        return (
            "the measurements do not follow the settings as the model does. Are the files paired with "
            "the wrong settings? If not, the model is too far from the hardware. A single surface can be "
            "learned without one, as a [black_box]"
        )


class ModelSelection(Selection[BandFit]):
    """Without `restarts` it is quicker, and without `stuck` it looks for no stuck cells."""

    def __init__(
        self,
        unknowns: Unknowns,
        fitting: Measurements,
        picking: Measurements,
        tell: Tell,
        restarts: bool = True,
        stuck: bool = True,
    ) -> None:
        super().__init__(fitting, picking, tell)
        self.unknowns, self._restarts, self._stuck = unknowns, RESTARTS if restarts else 0, stuck
        self._model = model = unknowns.port_map.model
        none = [Correction.none(unknowns, point) for point in range(len(model.frequencies))]
        start = trials_of(none, model.banks, fitting)
        for trial in start:
            level = np.sqrt(squares(trial.h).mean()) / abs(trial.correction.scale)
            trial.correction = trial.correction.but(level=level)
        self._start("scale", BandFit(start, model.banks))

    def climb(self) -> None:
        # Cables or a strong direct path would hide the cells, so they get a turn before those too.
        if not self.fitting.magnitudes:
            self._offer("cables", self._cabled(), quiet=True)
        self._offer("leakage", self._freed("leakage", 0.1), quiet=True)
        self._climb_from_cells()

    def top(self) -> None:
        if self.mismatch <= ENOUGH:
            return
        if self.fitting.numbers < ENTRIES_FROM * (count := entry_count(self.unknowns.port_map)):
            self.levels.append(Level("every entry", count, None, False))
            return
        self._offer("every entry", self._descended("all S-parameters", self.best, BandFit.stepped))

    def finished(self, data: Measurements) -> Fitted:
        fit = replace(self.best, trials=trials_of(self.best.corrections, self.best.banks, data))
        if (damping := fit.damping) is not None:
            for _ in range(2):
                fit, _ = fit.stepped(damping)
        elif fit.free:
            fit = replace(fit, trials=[fitted(trial, fit.free, 0.005) for trial in fit.trials])
        by_layer = zip(*(correction.cell_factors() for correction in fit.corrections), strict=True)
        cables = np.exp([c.values[self.unknowns.levels == "cables"] for c in fit.corrections])
        for end in np.hsplit(cables, [self._model.inputs]):
            end /= end[:, :1].copy()
        factors = [np.array(layer) for layer in by_layer]
        return Fitted(
            embedded(fit), tuple(sorted(fit.stuck)), factors, cables if "cables" in fit.free else None
        )

    def _climb_from_cells(self) -> None:
        base, rng = self.best, np.random.default_rng(0)
        for again in range(1 + self._restarts):
            # These two are steps towards each other, even where one alone does not help.
            cells = self._freed("cells", 0.05 / (1 + again), self._shaken(base, rng) if again else base)
            self._offer("cells", cells, quiet=again > 0)
            self._offer("two-port", fit := self._freed("two-port", 0.01, cells), quiet=again > 0)
            if not again and self.unexplained > GOOD and len(base.banks) == 1 and not self.fitting.magnitudes:
                self._offer_linear_fit(base)
            self._find_stuck(self.best if "cells" in self.best.free else fit)
            searched = self.best
            self._try("states", quiet=again > 0)
            if self.unexplained < LOST:
                break
        self._drop_idle_cables()
        for name in ("cables", "leakage", "state reflections", "faces", "coupling by offset"):
            if name != "state reflections" or "states" in self.best.free:
                self._try(name)
        if not set(self.best.free) <= set(searched.free) and "cells" in self.best.free:
            self._find_stuck(self.best)

    def _try(self, name: str, quiet: bool = False) -> bool:
        """Offer the best fit with one more kind of error term, if the model has that kind."""
        if name in self.best.free or name not in self.unknowns.levels or self.mismatch <= ENOUGH:
            return False
        return self._offer(name, self._freed(name, 0.02), quiet)

    def _freed(self, name: str, stall: float, fit: BandFit | None = None) -> BandFit:
        """`fit` with more error terms. Each frequency tries the move of its neighbour nearer the middle."""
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

    def _offer_linear_fit(self, fit: BandFit) -> None:
        """H of one layer is nearly linear in its cells' factors, so errors of any size can be found."""
        free = tuple(dict.fromkeys([*fit.free, "leakage", "cells"]))
        trials = [fitted(linear_start(trial), free, 0.01) for trial in fit.trials]
        if (
            self._offer("cells", replace(fit, trials=trials, free=free), quiet=True)
            and "leakage" not in self.taken
        ):
            self.levels.insert(-1, self.levels[-1]._replace(name="leakage"))

    def _cabled(self) -> BandFit:
        """With the cables' phases from the rank-one part of the model's correlation with the measurements."""
        data, corrections = self.fitting, []
        model = data.varying(data.comparable(np.array([trial.h for trial in self.best.trials])))
        for trial, h, measured in zip(self.best.trials, model, data.varying(data.values), strict=True):
            outputs, _, inputs = np.linalg.svd((h.conj() * measured * trial.weights**2).sum(axis=0))
            phases = np.angle(np.r_[inputs[0] * outputs[0, 0], outputs[:, 0] * outputs[0, 0].conj()])
            values = trial.correction.values.copy()
            values[self.unknowns.levels == "cables"] = 1j * phases
            corrections.append(trial.correction.but(values=values))
        return replace(self.best, trials=trials_of(corrections, self.best.banks, data), free=("cables",))

    def _drop_idle_cables(self) -> None:
        """Before the cells are known, the ends' factors also take up some of their errors."""
        fit, cables = self.best, self.unknowns.levels == "cables"
        if "cables" not in fit.free or "cells" not in fit.free:
            return
        ends = np.exp([correction.values[cables] for correction in fit.corrections])
        if any((abs(end / end[:, :1] - 1) > 0.1).any() for end in np.hsplit(ends, [self._model.inputs])):
            return
        free = tuple(name for name in fit.free if name != "cables")
        bare = [correction.but(values=correction.values * ~cables) for correction in fit.corrections]
        trials = [fitted(trial, free, 0.01) for trial in trials_of(bare, fit.banks, self.fitting)]
        without = self._judged(replace(fit, free=free, trials=trials))
        if not self._beats(self._best, without, self._better):
            self._best = without
            self.levels = [level for level in self.levels if level.name != "cables"]

    def _shaken(self, fit: BandFit, rng: np.random.Generator) -> BandFit:
        turns = rng.normal(size=len(self.unknowns.levels)) * (self.unknowns.levels == "cells")
        moved = [c.but(values=c.values + 0.7j * turns * self.unknowns.spreads.imag) for c in fit.corrections]
        return replace(fit, trials=trials_of(moved, fit.banks, self.fitting))

    def _find_stuck(self, fit: BandFit) -> None:
        before, count = self._best, len(self.levels)
        self._fix_suspects(fit)
        if self.unexplained > LOST:
            self._best, self.levels = before, self.levels[:count]

    def _fix_suspects(self, fit: BandFit) -> None:
        frequencies, settings = self._model.frequencies, self.fitting.settings
        while self._stuck and self.mismatch > ENOUGH:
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
                    (_, logs), (_, loose) = layers[layer - 1]
                    logs[element - 1] += np.log(factors[point] + 1e-6) / 2
                    loose[element - 1] = 30
            corrections.append(correction.but(values=values, slack=slack))
        trials = [fitted(trial, fit.free, 0.01) for trial in trials_of(corrections, banks, self.fitting)]
        return replace(fit, trials=trials, banks=banks, stuck=tuple(dict.fromkeys([*fit.stuck, *found])))
