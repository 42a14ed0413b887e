"""What a calibration gives."""

from dataclasses import dataclass, field

from rfsim.arrays import Complex
from rfsim.bench.calibration.choice import Level
from rfsim.bench.calibration.drift.tracking import Drift
from rfsim.files.html import table
from rfsim.models.base import Model
from rfsim.provenance import Verdict, decibels


@dataclass(frozen=True, eq=False)
class Calibration:
    """A model that was fitted to measurements, and how well it predicts. `calibrate` and `learn` give one.

    A model error is Σ‖H_model − H‖² / Σ‖H‖², as a ratio, over measurements that the fit did not see.

        if calibration.verdict != "failed":
            result = rfsim.optimize(calibration.model, target)
    """

    model: Model
    """An ordinary model, which takes the same settings as the one that was calibrated."""
    mismatch_before: float
    """The model error of the starting model. With no starting model, that of the measurements' mean."""
    mismatch_after: float
    """The model error of `model`, or of its like in each round of a cross-validation."""
    problem: str | None
    """Why the calibration failed, with the likely cause. None if it did not."""
    rungs: tuple[Level, ...]
    """The error terms that were tried, in order."""
    stuck: tuple[tuple[int, int], ...]
    """The (layer, element) of each stuck cell, both from 1. `model` holds them fixed."""
    left_out: tuple[int, ...]
    """The indices, from 0, of measurements that disagree with the rest and were not used."""
    held_out: tuple[int, ...]
    """The indices, from 0, of the measurements that give the model errors."""
    factors: list[Complex] = field(repr=False)
    """For each layer, the fitted factor of each element, shaped (frequencies, elements)."""
    magnitudes: bool
    """Whether only magnitudes were fitted. The model errors are then those of the magnitudes."""
    compared: tuple[Complex, Complex, Complex] = field(repr=False)
    """The entries of H in `held_out`: as measured, and as predicted before and after."""
    unexplained: float = 1.0
    """The share of what the settings change in H that the model misses. It decides the `verdict`."""
    noise_floor: float | None = None
    """The model error that noise alone would give. It is known only if settings were repeated."""
    cross_validated: bool = False
    """Whether the measurements were held out in turn. `model` is then fitted to all of them."""
    drift: Drift | None = None
    """How the bench moved during the measurements. None if it was found to be steady."""
    cables: Complex | None = field(default=None, repr=False)
    """The factor that `model` holds for each input's and then each output's cable, shaped (frequencies,
    ports), against the first input's and the first output's. None if no cables were fitted."""

    @property
    def verdict(self) -> Verdict:
        """It is "good" if the model predicts 98 % of what the settings change, and "usable" from 90 %."""
        return self.model.provenance.calibration or "failed"

    @property
    def passed(self) -> bool:
        """Whether the verdict is "good" or "usable"."""
        return self.problem is None

    @property
    def rung(self) -> str:
        """The name of the last error terms that were taken."""
        return next((level.name for level in reversed(self.rungs) if level.taken), "none")

    def __repr__(self) -> str:
        before, after = decibels(self.mismatch_before), decibels(self.mismatch_after)
        verdict = self.verdict if self.passed else "FAILED"
        return f"<Calibration: {verdict}, model error {before} to {after}, {len(self.stuck)} stuck>"

    def _repr_html_(self) -> str:
        error = f"{decibels(self.mismatch_before)} before, {decibels(self.mismatch_after)} after"
        rows = [
            ("Verdict", self.verdict if self.passed else f"FAILED: {self.problem}"),
            ("Model error", f"{error}, on {len(self.held_out)} held-out measurements"),
            ("Error terms", fitted_terms(self)),
            ("Stuck (layer, element)", ", ".join(map(str, self.stuck)) or "none"),
        ]
        if self.noise_floor is not None:
            rows.insert(2, ("Noise floor", decibels(self.noise_floor)))
        return table(("Calibration", ""), rows)


def shown(level: Level) -> str:
    """The level's name as people read it."""
    return "all S-parameters" if level.name == "every entry" else level.name


def fitted_terms(found: Calibration) -> str:
    """What the model holds, in words. Each level of a learned model replaces the one before."""
    names = [shown(level) for level in found.rungs if level.taken]
    names = names[-1:] if names[:1] == ["mean"] else names
    if (drift := found.drift) is not None:
        names += [name for name, fitted in (("drift", drift.smooth), ("steps", drift.steps)) if fitted]
    return ", ".join(dict.fromkeys(names)) or "none"
