"""Error terms, fitted at each frequency."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from rfsim.arrays import Complex
from rfsim.bench.calibration.fit.all_parameters import Freedom, entry_count, entry_step
from rfsim.bench.calibration.fit.error_terms import Correction, Unknowns
from rfsim.bench.calibration.fit.fitting import FitData, Trial
from rfsim.bench.data.measurements import Measurements
from rfsim.cells.banks import Banks


@dataclass(frozen=True, eq=False)
class BandFit:
    """A trial for each frequency, and what they share."""

    trials: list[Trial]
    banks: Banks
    free: tuple[str, ...] = ()
    """The names of the error terms that were fitted."""
    stuck: tuple[tuple[int, int], ...] = ()
    damping: float | None = None
    """The last damping, if all S-parameters were fitted."""
    freedom: Freedom | None = None
    """How the S-parameters may change. By default they keep only their reciprocity."""

    @property
    def corrections(self) -> list[Correction]:
        return [trial.correction for trial in self.trials]

    @property
    def unknowns(self) -> Unknowns:
        return self.trials[0].correction.unknowns

    @property
    def size(self) -> int:
        if self.damping is not None:
            return entry_count(self.unknowns.port_map)
        return 1 + int(np.isin(self.unknowns.levels, self.free).sum())

    def predicted(self, data: Measurements) -> Complex:
        pairs = zip(self.corrections, _samples(self.unknowns, self.banks, data), strict=True)
        return np.array([correction.transfers(sample.cells) for correction, sample in pairs])

    def stepped(self, damping: float) -> tuple[Self, bool]:
        """After one step in all S-parameters, and whether that helped at every frequency."""
        states = [name for name in self.free if name.startswith("state")]
        moved = [entry_step(trial, damping, states, self.freedom) for trial in self.trials]
        trials = [after or before for after, before in zip(moved, self.trials, strict=True)]
        return replace(self, trials=trials, damping=damping), all(moved)


def trials_of(
    corrections: Sequence[Correction], banks: Banks, data: Measurements, rescaled: bool = True
) -> list[Trial]:
    samples = _samples(corrections[0].unknowns, banks, data)
    return [Trial(c, replace(one, rescaled=rescaled)) for c, one in zip(corrections, samples, strict=True)]


def _samples(unknowns: Unknowns, banks: Banks, data: Measurements) -> Iterator[FitData]:
    return (FitData.of(data, banks, i, f) for i, f in enumerate(unknowns.port_map.model.frequencies))
