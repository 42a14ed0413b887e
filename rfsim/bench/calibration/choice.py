"""Keep a richer fit only if it predicts measurements that it did not see.

`ModelSelection` does this for the error terms of a design, and `Learning` for hardware that has no model.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from rfsim.arrays import Complex, Floats, squares
from rfsim.bench.calibration.fit.fitting import bad_from
from rfsim.bench.calibration.validation import Fold
from rfsim.bench.data.measurements import UNKNOWN, Measurements
from rfsim.models.base import Model

# A richer fit must bring the miss down to this share, and lower where few numbers judge it.
BETTER = 0.97
# A model error that leaves nothing to fit.
ENOUGH = 1e-14
Tell = Callable[[str], object]


class Level(NamedTuple):
    """One set of error terms that was tried, with the count of complex `unknowns` up to there.

    `mismatch` is its model error on the measurements that choose among the error terms. It is None if there
    were too few measurements to try.
    """

    name: str
    unknowns: int
    mismatch: float | None
    taken: bool


class Fit(Protocol):
    @property
    def size(self) -> int:
        """The number of complex unknowns."""

    def predicted(self, data: Measurements) -> Complex:
        """H at the settings of `data`, shaped as its values."""


class Fitted(NamedTuple):
    """A fit as an ordinary model. The other fields are those of a `Calibration`."""

    model: Model
    stuck: tuple[tuple[int, int], ...] = ()
    factors: list[Complex] | None = None
    cables: Complex | None = None


F = TypeVar("F", bound=Fit)
G = TypeVar("G", bound=Fit)


class Judged(NamedTuple, Generic[F]):
    """A fit, and ‖H_model − H‖² for each of the measurements that choose."""

    fit: F
    misses: Floats

    @property
    def typical(self) -> float:
        """The geometric mean, which one bad measurement cannot rule."""
        return float(np.exp(np.log(self.misses + 1e-300).mean()))


class Selection(ABC, Generic[F]):
    """Fits the measurements `fitting`, and chooses by `picking`. `levels` lists what was tried."""

    _best: Judged[F]

    def __init__(self, fitting: Measurements, picking: Measurements, tell: Tell) -> None:
        self.fitting, self.picking, self._tell = fitting, picking, tell
        self.levels: list[Level] = []
        self._better = float(np.clip(1 - picking.numbers**-0.5, 0.7, BETTER))
        self._variance = fitting.variance

    @abstractmethod
    def climb(self) -> None:
        """Try the error terms that cannot hide a fault in the wiring."""

    @abstractmethod
    def top(self) -> None:
        """Try the rest."""

    @abstractmethod
    def finished(self, data: Measurements) -> Fitted:
        """Continue the best fit on `data`, and make a model of it."""

    def predicted_ends(self, data: Measurements) -> Complex:
        """What the best fit predicts of `data.whole`, and NaN for the rest."""
        whole, inputs = np.full(data.whole.shape, UNKNOWN), data.values.shape[3]
        whole[:, :, inputs:, :inputs] = self.best.predicted(data)
        return whole

    @property
    def typical(self) -> float:
        """As `mismatch`, but a few bad measurements cannot rule it."""
        return self._best.typical / float(np.median(squares(self.picking.values).sum(axis=(0, 2, 3))))

    @property
    def best(self) -> F:
        return self._best.fit

    @property
    def mismatch(self) -> float:
        """The model error of the best fit, on `picking`."""
        return self._mismatch(self._best)

    @property
    def unexplained(self) -> float:
        """The share of what the settings change in H that the best fit misses, on `picking`."""
        return self._unexplained(self._best)

    @property
    def taken(self) -> frozenset[str]:
        return frozenset(level.name for level in self.levels if level.taken)

    def _judged(self, fit: G) -> Judged[G]:
        misses = self.picking.misses(fit.predicted(self.picking))
        return Judged(fit, np.nan_to_num(misses, nan=1e300, posinf=1e300))

    def _mismatch(self, judged: Judged[G]) -> float:
        return float(judged.misses.sum() / (abs(self.picking.values) ** 2).sum())

    def _unexplained(self, judged: Judged[F]) -> float:
        return float(judged.misses.sum() / self.picking.seen.sum() / self._variance)

    def _beats(self, new: Judged[F], old: Judged[F], margin: float) -> bool:
        """Whether the typical miss falls to `margin` of what it was, and the sum does not rise."""
        usual = np.quantile(new.misses, 0.5, method="lower")
        # A measurement that neither fit comes near is bad, and has no say.
        bad = new.misses > bad_from(self.picking.numbers / len(self.picking)) * usual
        bad &= new.misses < 3 * old.misses
        return new.typical < margin * old.typical and new.misses[~bad].sum() <= old.misses[~bad].sum()

    def _start(self, name: str, fit: F) -> None:
        self._best = self._judged(fit)
        self.levels.append(Level(name, fit.size, self.mismatch, True))

    def _offer(self, name: str, fit: F, quiet: bool = False, margin: float | None = None) -> bool:
        """Take `fit` if it predicts clearly better. A `quiet` offer is listed only if it is taken."""
        judged = self._judged(fit)
        if taken := self._beats(judged, self._best, margin or self._better):
            self._best = judged
            # A second try at the same error terms replaces the first in the list.
            if self.levels[-1].name == name:
                self.levels.pop()
        if taken or not quiet:
            self.levels.append(Level(name, fit.size, self._mismatch(judged), taken))
        return taken

    def _descended(
        self,
        name: str,
        fit: G,
        step: Callable[[G, float], tuple[G, bool]],
        damping: float = 1.0,
        fall: float = 0.4,
        steps: int = 100,
        patience: int = 3,
    ) -> G:
        """Take steps with ever less damping, for as long as the predictions gain by it, and give the best.

        `step` gives the fit after one step with some damping, and whether it moved.
        """
        best, least, idle = None, self._judged(fit).typical, 0.0
        for number in range(1, steps + 1):
            self._tell(f"{name}, iteration {number}")
            fit, moved = step(fit, damping)
            judged = self._judged(fit)
            idle = 0 if judged.typical < BETTER * least else idle + (1 if moved else 0.5)
            if best is None or judged.typical < least:
                best, least = fit, judged.typical
            damping *= fall if moved else 6
            if idle >= patience or self._mismatch(judged) <= ENOUGH:
                break
        assert best is not None
        return best


class Approach(Protocol):
    """What differs between correcting a design and learning a black box."""

    @property
    def start(self) -> Model:
        """The model that there is without measurements."""

    def check(self, data: Measurements) -> None:
        """Warn of what `data` cannot show."""

    def before(self, data: Measurements) -> Complex:
        """H as it is predicted without a calibration."""

    def selection(self, fitting: Measurements, picking: Measurements, stuck: bool) -> Selection:
        """Without `stuck`, it looks for no stuck cells."""

    def wiring_fault(
        self, data: Measurements, before: Complex, selection: Selection, fold: Fold
    ) -> str | None:
        """The fault in the wiring that keeps `selection` from predicting, if one can be proven."""

    def unrelated(self, data: Measurements, before: Complex, unexplained: float) -> str | None:
        """What to tell the user if the measurements have nothing to do with the settings; else None."""


def transfers_of(model: Model, settings: Floats) -> Complex:
    """H for each row of `settings`, shaped as the measurements are."""
    return np.stack([model.transfer(row) for row in settings], axis=1)
