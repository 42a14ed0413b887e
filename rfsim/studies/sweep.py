"""The points of a sweep, and which of them differ only in a seed."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from rfsim.analysis.tolerance import MonteCarlo
from rfsim.design.problem import Problem
from rfsim.tuning.result import Result


@dataclass(frozen=True, eq=False)
class SweepPoint:
    """One combination of a sweep: its `values` by key, the `design` with them, and the best `result`.

    `builds` is that result's `MonteCarlo`, if the design has a [monte_carlo] table.
    """

    values: dict[str, Any]
    design: Problem
    result: Result
    builds: MonteCarlo | None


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
