"""What a model keeps between solves. None of it travels to a worker."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from rfsim.arrays import Complex
from rfsim.solvers.blocks import Solution


class Cache:
    """What a solver `prepared` from the fixed networks and, if it `remembers`, the last solution."""

    def __init__(self, prepared: dict[Any, Any] | None = None, remembers: bool = False) -> None:
        self.prepared, self._remembers = {} if prepared is None else prepared, remembers
        self._last: tuple[int, Sequence[Complex], Solution] | None = None

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Cache, ()

    def solution(self, solve: Callable[..., Solution], cells: Sequence[Complex], point: int) -> Solution:
        if self._last and self._last[0] == point and all(map(np.array_equal, self._last[1], cells)):
            return self._last[2]
        solution = solve(cells, point)
        if self._remembers:
            self._last = point, cells, solution
        return solution
