"""Everything that is worked out about one set of settings, before any of it is written."""

from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import skrf

from rfsim.analysis.crosscheck import CrossCheck, checked
from rfsim.analysis.input_side import InputSide, input_side
from rfsim.analysis.power import BudgetRow, cancelled_db, power_budget
from rfsim.analysis.tolerance import MonteCarlo
from rfsim.arrays import Floats
from rfsim.bench.data.codes import has_codes, word_of
from rfsim.ceilings.proof import Ceiling
from rfsim.constraints.loop_gain import may_oscillate
from rfsim.design.problem import Problem
from rfsim.errors import InputError, warn
from rfsim.runs.pool import Pool
from rfsim.studies.beams import BeamStudy, beam_study
from rfsim.tuning.ceiling import ceiling_beside
from rfsim.tuning.evaluation import Evaluation, direct_score, evaluate, judged
from rfsim.tuning.objective import Objective
from rfsim.tuning.result import Result

PERCENTILES = (5, 50, 90, 95, 99)
# Beyond this many ports on a face, one frequency's cross-check already costs several solves.
LARGE_FACE = 256
# Plain fits lose 10 to 16 dB by cancelling, and those tuned for gain 5 to 7.
MUCH_CANCELLED_DB = 8.0


@dataclass(frozen=True, eq=False)
class Study:
    design: Problem
    settings: Floats
    result: Result | None
    network: skrf.Network
    tuned: Evaluation
    wideband: Evaluation
    check: CrossCheck
    budget: tuple[BudgetRow, ...]
    builds: MonteCarlo | None
    isolation: dict[str, float] | None
    interrupted: bool
    beam: BeamStudy | None
    """The far field, if the model has one."""
    ceiling: Ceiling | None
    no_ceiling: str
    """Why there is none. It is empty where nobody would expect one."""

    @classmethod
    def of(
        cls, design: Problem, settings: Floats, result: Result | None, pool: Pool, interrupted: bool = False
    ) -> "Study":
        model, target = design.model.remembering(), design.target
        design = replace(
            design, model=model, wideband=model if design.wideband is design.model else design.wideband
        )
        tuned = evaluate(model, target, settings, weights=design.weights)
        network = design.wideband.network(settings)
        wide = Objective.of(design.wideband, target)
        if design.wideband is model:
            wideband = tuned
        elif wide.model is design.wideband:
            wideband = judged(wide, network.s[:, model.inputs :, : model.inputs])
        else:
            wideband = judged(wide, wide.model.transfer(settings))
        if not np.isin(design.wideband.frequencies, list(tuned.loop_gains)).all():
            gains = dict(sorted((wide.feedback.gains(model.banks, settings) | tuned.loop_gains).items()))
            tuned = replace(tuned, loop_gain=max(gains.values(), default=None), loop_gains=gains)
        if (beam := beam_study(design, settings)) is not None:
            for caution in beam.cautions():
                warn(caution)
        ceiling, no_ceiling = (None, "") if interrupted else _ceiling(design, result)
        result = result and replace(result, ceiling=ceiling)
        return cls(
            design,
            settings,
            result,
            network,
            tuned,
            wideband,
            checked(
                target.aimed(design.wideband).at(_checked_points(design)),
                model.banks.checked(settings),
                tuned=model.frequencies[model.middle],
            ),
            # A learned model predicts H, but the waves at its cells are not those of the hardware.
            () if model.provenance.learned else power_budget(model, settings),
            None if interrupted else design.builds(settings, pool),
            _isolation(design, settings),
            interrupted,
            beam,
            ceiling,
            no_ceiling,
        )

    @property
    def passed(self) -> bool:
        return self.check.passed and not self.may_oscillate and (self.result is None or self.result.settled)

    @property
    def may_oscillate(self) -> bool:
        return may_oscillate(self.tuned.loop_gain)

    @property
    def is_best_possible(self) -> bool:
        if self.result is not None:
            return self.result.is_best_possible
        return self.ceiling is not None and self.ceiling.is_met_by(self.tuned.score)

    @property
    def tolerance(self) -> float | None:
        """The error to reach, if the target has one."""
        goal = self.design.target.goal(self.design.options.tolerance)
        return goal if np.isfinite(goal) else None

    @cached_property
    def inputs(self) -> InputSide | None:
        return input_side(self.network, self.design.model.inputs)

    def worst(self, values: Floats | None) -> Floats | None:
        """Each input's least of `values`, over the frequencies that were tuned for."""
        tuned, weights = self.design.model.frequencies, self.design.weights
        tuned = tuned if weights is None else tuned[np.flatnonzero(weights)]
        return None if values is None else values[np.isin(self.network.f, tuned)].min(axis=0)

    @cached_property
    def leaves_gain(self) -> bool:
        """Whether a plain fit has ended far below the gain that its channels could pass."""
        design = self.design
        fitted = self.result is not None and self.result.converged and design.target.free_scale
        plain = fitted and not design.options.maximize_gain and self.tuned.gain_db < -3
        if not plain or design.model.provenance.learned:
            return False
        return cancelled_db(design.model, self.settings) > MUCH_CANCELLED_DB

    @cached_property
    def direct(self) -> float | None:
        """What the link delivers without its cells. A fit has no use for that."""
        design = self.design
        if design.target.least_squares or design.model.provenance.learned:
            return None
        return direct_score(design.model, design.target, design.weights)

    def summary(self) -> dict[str, Any]:
        """The content of summary.json, inside the envelope that every summary has."""
        design, check = self.design, self.check
        key = self.tuned.reading.key
        side = {
            "return_loss_db": self.inputs.return_loss_db if self.inputs else None,
            "input_isolation_db": self.inputs.isolation_db if self.inputs else None,
        }
        content: dict[str, Any] = {
            "error": self.tuned.error,
            key: self.tuned.score,
            "ceiling": None if self.ceiling is None else self.ceiling.score,
            "best_possible": self.is_best_possible,
            "gain_db": self.tuned.gain_db,
            "gain_is_relative": design.model.gain_is_relative,
            "loop_gain": self.tuned.loop_gain,
            "may_oscillate": self.may_oscillate,
            "provenance": asdict(design.model.provenance),
            **{name: self.worst(values) for name, values in side.items()},
            "crosscheck": min(check.difference, np.finfo(float).max),
            "crosscheck_detail": {
                "passed": check.passed,
                "tolerance": check.tolerance,
                "solvers": check.solvers,
                "frequencies_hz": check.frequencies,
                "worst": check.where,
            },
        }
        if not design.target.least_squares:
            content[f"direct_{key}"] = self.direct
        if gains := self.tuned.loop_gains:
            content["loop_gains"] = {"frequency_hz": list(gains), "loop_gain": list(gains.values())}
        if self.beam is not None:
            content |= self.beam.summary()
        if has_codes(design.model):
            content["word"] = word_of(design.model, self.settings)
        if self.tuned.streams:
            content["streams"] = self.tuned.streams
        if (result := self.result) is not None:
            content |= {
                "converged": result.converged,
                "unchecked": result.unchecked,
                "iterations": result.iterations,
                "interrupted": self.interrupted,
                "stages": result.stages,
                "expected_error": None,
                **expected_columns(result),
                "best_start": result.start + 1,
                "starts": [start_row(start) | loop_columns(start) for start in result.starts or [result]],
                "tradeoff": [{"error": error, "gain_db": gain} for error, gain in result.tradeoff],
            }
        if (builds := self.builds) is not None:
            content["monte_carlo"] = {
                "draws": len(builds.errors),
                "error_percentiles": {str(p): builds.percentile(p) for p in PERCENTILES},
                f"{key}_percentiles": {str(p): np.percentile(builds.scores, p) for p in PERCENTILES},
                "gain_db_percentiles": {str(p): np.percentile(builds.gains_db, p) for p in PERCENTILES},
                "limit": builds.limit,
                "yield": builds.yield_fraction,
                "may_oscillate": builds.oscillating_fraction,
                "most_sensitive": [row._asdict() for row in builds.sensitivities[:10]],
            }
        return content | {
            **({} if self.isolation is None else {"isolation": self.isolation}),
            **({} if design.geometry is None else {"geometry": design.geometry}),
            "coupling": design.model.coupling,
            "z0": design.model.z0,
            "tuned_frequencies_hz": design.model.frequencies,
            "over_frequency": {
                "frequency_hz": self.wideband.frequencies,
                "error": self.wideband.errors,
                key: self.wideband.scores,
                "gain_db": self.wideband.gains_db,
                **side,
            },
            "power_budget": [row._asdict() | {"own_reflection": row.own_reflection} for row in self.budget],
            "seed": design.options.seed,
            "optimize": asdict(design.options) | {"starts": design.starts, "workers": design.workers},
        }


def start_row(result: Result) -> dict[str, object]:
    """One start as the outputs give it, counted from 1."""
    row = {key: getattr(result, key) for key in ("error", "gain_db", "converged", "iterations")}
    return {"start": result.start + 1} | row | {result.reading.key: result.score}


def loop_columns(result: Result) -> dict[str, object]:
    """What amplifiers add to a row of a table."""
    gain = result.loop_gain
    return {} if gain is None else {"loop_gain": gain, "may_oscillate": may_oscillate(gain)}


def ceiling_columns(result: Result) -> dict[str, object]:
    """What a ceiling adds to a row of a table."""
    if result.ceiling is None:
        return {}
    return {"ceiling": result.ceiling.score, "best_possible": result.is_best_possible}


def expected_columns(result: Result) -> dict[str, float | None]:
    """What tuning for phase noise adds to the outputs."""
    if result.expected is None:
        return {}
    score, spread = result.expected
    columns = {"expected_error": result.expected_error, f"expected_{result.reading.key}": score}
    return columns | {"expected_uncertainty": spread}


def _ceiling(design: Problem, result: Result | None) -> tuple[Ceiling | None, str]:
    asked = design.options.ceiling
    # Tuning has worked out one that was asked for, or has warned that there is none.
    if result is not None and (result.ceiling or asked):
        return result.ceiling, ""
    found = ceiling_beside(Objective.of(design.model, design.target, design.weights), asked)
    return (None, found) if isinstance(found, str) else (found, "")


def _checked_points(design: Problem) -> Floats:
    """Every frequency if there are few; else the tuned band's middle and edges, and the data's edges."""
    tuned, grid = design.model.frequencies, design.wideband.frequencies
    middle = tuned[[design.model.middle]]
    if design.model.widest > LARGE_FACE:
        return middle
    return grid if len(grid) <= 5 else np.unique([*middle, *tuned[[0, -1]], *grid[[0, -1]]])


def _isolation(design: Problem, settings: Floats) -> dict[str, float] | None:
    if (whole := design.uncut) is None:
        return None
    whole = whole.with_coupling("full")
    try:
        figures = {"transfer_change": whole.cut_difference(settings)}
        for name, model in (("whole", whole), ("cut", whole.to_stack())):
            found = evaluate(model, design.target, settings, weights=design.weights)
            figures |= {f"error_{name}": found.error, f"{found.reading.key}_{name}": found.score}
        return figures
    except InputError as error:
        warn(f"the structure cannot be cut down to a stack, so isolation is not reported: {error}")
        return None
