"""Tune a design at every combination of some keys' values."""

import itertools
import json
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from rfsim.analysis.tolerance import MonteCarlo
from rfsim.constraints.loop_gain import may_oscillate
from rfsim.design.problem import Problem
from rfsim.design.variants import Variants
from rfsim.errors import InputError, plural
from rfsim.runs.pool import Pool
from rfsim.tuning.ceiling import QUICK
from rfsim.tuning.result import Result
from rfsim.tuning.resume import checkpoint_of
from rfsim.tuning.schedule import run_jobs
from rfsim.tuning.trace import Progress

MAX_POINTS = 10_000


@dataclass(frozen=True, eq=False)
class SweepPoint:
    """One combination of a sweep: its `values` by key, the `design` with them, and the best `result`.

    `builds` is that result's `MonteCarlo`, if the design has a [monte_carlo] table.
    """

    values: dict[str, Any]
    design: Problem
    result: Result
    builds: MonteCarlo | None


class Sweep:
    """The points of a sweep, by their numbers from 1. `load` makes each one's design."""

    NOUN = "point"

    def __init__(
        self, load: Variants, values: Mapping[str, Sequence[Any]], overrides: Mapping[str, object] | None
    ) -> None:
        self._load, self.overrides = load, overrides or {}
        self.values = dict(enumerate(_combinations(values), 1))
        if both := [key for key in values if key in self.overrides]:
            raise InputError(f"{both[0]} is both swept and set")
        self.points: dict[int, SweepPoint] = {}
        """Those that were reached."""
        self.finished: set[int] = set()
        self.interruption = ""
        """After Ctrl-C: how far the sweep came, in words."""

    @cached_property
    def designs(self) -> dict[int, Problem]:
        return {number: self._load({**self.overrides, **own}) for number, own in self.values.items()}

    def tune(
        self,
        folder: Path | None,
        resume: bool,
        workers: int | None,
        scheduler: str | None,
        progress: Callable[[Progress], object] | None,
    ) -> None:
        """Fill `points`. `folder` is for the checkpoints."""
        jobs = {number: design.job() for number, design in self.designs.items()}
        pool = Pool(self.designs[1].workers if workers is None else workers, scheduler)
        checkpoints = []
        if folder is not None:
            for number, job in jobs.items():
                own = folder / f"point-{number}"
                # Points that the earlier run never reached have no folder, and need no warning.
                going_on = resume and (own.exists() or not folder.exists())
                checkpoints.append(checkpoint_of(own, job, going_on, self.designs[number].data_checksums))
        outcome = run_jobs(list(jobs.values()), pool, checkpoints, progress, QUICK)
        for number, best in enumerate(outcome.best, 1):
            if best is not None:
                self.points[number] = SweepPoint(self.values[number], self.designs[number], best, None)
                if sum("interrupted" not in start.stages for start in best.starts) == jobs[number].starts:
                    self.finished.add(number)
        if outcome.interrupted:
            self.interruption = f"Interrupted after {len(self.finished)} of {plural(len(jobs), self.NOUN)}."
        else:
            self._add_monte_carlo(pool)

    @property
    def oscillation(self) -> str:
        """Which points may oscillate, in words; empty if none may."""
        named = [f"{self.NOUN} {n}" for n, one in self.points.items() if may_oscillate(one.result.loop_gain)]
        return f"The settings may oscillate for {', '.join(named)}: do not use those." if named else ""

    def _add_monte_carlo(self, pool: Pool) -> None:
        asked = [number for number, design in self.designs.items() if design.monte_carlo]
        # Workers take a second to start, so many points share one set, and a few spread their draws.
        outer, inner = (pool, Pool()) if len(asked) >= 8 else (Pool(), pool)
        builds = outer.map(
            lambda own, n: own[n].design.builds(own[n].result.settings, inner), self.points, asked
        )
        self.points |= {number: replace(self.points[number], builds=own) for number, own in builds}


def _combinations(values: Mapping[str, Sequence[Any]]) -> list[dict[str, Any]]:
    if not values:
        raise InputError("name at least one key to sweep, such as cells.bits")
    for key, own in values.items():
        if isinstance(own, str) or not hasattr(own, "__len__") or not len(own):
            raise InputError(f"{key}: give a list of one or more values to sweep, not {own!r}")
    if (count := math.prod(map(len, values.values()))) > MAX_POINTS:
        raise InputError(f"the sweep has {count:,} points; the limit is {MAX_POINTS:,}")
    lists = [[v.tolist() if hasattr(v, "tolist") else v for v in own] for own in values.values()]
    return [dict(zip(values, combination, strict=True)) for combination in itertools.product(*lists)]


def shown(value: object) -> str:
    """A swept value as text."""
    return value if isinstance(value, str) else json.dumps(value, default=str)


def is_seed(key: str) -> bool:
    return key.lower().rpartition(".")[2] == "seed"


def seed_groups(points: Sequence[SweepPoint]) -> list[list[int]]:
    """The indices of `points`, with those together that differ only in a seed."""
    groups: dict[tuple[str, ...], list[int]] = {}
    for index, point in enumerate(points):
        others = tuple(shown(value) for key, value in point.values.items() if not is_seed(key))
        groups.setdefault(others, []).append(index)
    return list(groups.values())
