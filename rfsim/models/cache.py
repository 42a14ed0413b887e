"""What a model keeps between solves. None of it travels to a worker."""

from collections.abc import Callable, Sequence

import numpy as np

from rfsim.arrays import Complex
from rfsim.models.cores.base import Core
from rfsim.solvers.blocks import Solution


class Cache:
    """The `cores` by point, those `watched` from directions, and if it `remembers`, the last solution."""

    def __init__(
        self,
        cores: dict[int, Core] | None = None,
        watched: dict[int, Core] | None = None,
        remembers: bool = False,
    ) -> None:
        self.cores, self.watched = {} if cores is None else cores, {} if watched is None else watched
        self._remembers = remembers
        self.stalled: set[int] = set()
        """The points at which an iteration has given way to matrices."""
        self._last: tuple[int, Sequence[Complex], Solution] | None = None

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Cache, ()

    def solution(self, solve: Callable[[], Solution], cells: Sequence[Complex], point: int) -> Solution:
        if self._last and self._last[0] == point and all(map(np.array_equal, self._last[1], cells)):
            return self._last[2]
        solution = solve()
        if self._remembers:
            self._last = point, cells, solution
        return solution
