"""A model and its target, with all else that a report needs, whether they came from a file or from Python."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rfsim.analysis.tolerance import MonteCarlo, monte_carlo
from rfsim.arrays import Floats
from rfsim.design.aim import Aperture
from rfsim.design.reading import validated
from rfsim.design.schema.search import MonteCarloTable, Search
from rfsim.errors import naming, warn
from rfsim.geometry.face import Face
from rfsim.models.base import Model
from rfsim.models.structure import Structure
from rfsim.runs.pool import Pool
from rfsim.targets.base import Goal
from rfsim.targets.matrix import as_target
from rfsim.tuning.job import Job
from rfsim.tuning.objective import Objective
from rfsim.tuning.options import TuningOptions


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    name: str
    """What a report is called."""
    model: Model
    """The model at the target's frequencies."""
    wideband: Model
    """The model at every frequency that the data shares."""
    target: Goal
    """What the file's [target] asks for."""
    weights: list[float] | None = None
    """How much each of the target's frequencies counts, or None if all count alike."""
    options: TuningOptions = field(default_factory=TuningOptions)
    starts: int = 1
    workers: int = 1
    monte_carlo: MonteCarloTable | None = None
    uncut: Structure | None = None
    """The structure at the target's frequencies, if it can be cut down to a stack."""
    aperture: Aperture | None = None
    """The inputs' geometry, if it is known."""
    shapes: list[list[int]] | None = None
    geometry: Mapping[str, Any] | None = None
    """The physical sizes of a stack that was computed from a geometry, as summary.json gives them."""
    files: set[Path] = field(default_factory=set)
    """Every file that was read, which no output may replace. The points of a sweep share this set."""
    checksums: Mapping[str, str] = field(default_factory=dict)
    """The SHA-256 of each of those files, by its name."""
    overrides: Mapping[str, object] = field(default_factory=dict)
    """The keys of the design file that were given other values."""

    @staticmethod
    def of(
        model: Model, target: ArrayLike | Goal, weights: ArrayLike | None, keys: Mapping[str, object]
    ) -> "Problem":
        """For a model from Python. `keys` are dotted keys of [optimize] and [monte_carlo]."""
        spec, goal = validated(Search, {}, keys), as_target(target)
        Objective.of(model, goal, weights)
        check_limit(spec.monte_carlo, goal)
        problem = Problem(
            name=type(model).__name__,
            model=model,
            wideband=model,
            target=goal,
            weights=None if weights is None else np.ravel(weights).tolist(),
            options=spec.optimize.options(),
            starts=spec.optimize.starts,
            workers=spec.optimize.workers,
            monte_carlo=spec.monte_carlo,
            shapes=model.shapes,
        )
        for caution in problem.cautions:
            warn(caution)
        return problem

    @property
    def face(self) -> Face | None:
        """The inputs' face, in wavelengths at the middle of the target's frequencies."""
        middle = self.model.frequencies[self.model.middle]
        return None if self.aperture is None else self.aperture.at(middle)

    @property
    def cautions(self) -> list[str]:
        """What anyone who builds from this model, for this target, must be told."""
        return self.model.provenance.cautions(self.target.needs_port_phases)

    @property
    def data_checksums(self) -> dict[str, str]:
        """Without the design file's own. A checkpoint compares what that file says instead."""
        return {name: digest for name, digest in self.checksums.items() if name != self.name}

    def cell_keys(self, layer: int) -> dict[str, object]:
        """The keys of the design file that describe the cells of `layer`, from 0."""
        return {}

    def job(self, initial: Floats | None = None) -> Job:
        return Job(Objective.of(self.model, self.target, self.weights), self.options, self.starts, initial)

    def builds(self, settings: Floats, pool: Pool) -> MonteCarlo | None:
        """The Monte Carlo that was asked for, if any."""
        if self.monte_carlo is None:
            return None
        options = self.monte_carlo.model_dump() | vars(pool)
        return monte_carlo(self.model, self.target, settings, weights=self.weights, **options)


def check_limit(asked: MonteCarloTable | None, target: Goal) -> None:
    """Refuse before tuning a limit that the Monte Carlo would refuse after it."""
    if asked is not None and asked.limit is not None:
        with naming("monte_carlo"):
            target.reading.bound(asked.limit)
