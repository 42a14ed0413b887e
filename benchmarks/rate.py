"""The solver's arithmetic rate, as a share of this machine's rate for a complex matrix product."""

from collections.abc import Callable, Iterator
from functools import partial
from unittest.mock import patch

import numpy as np
from scipy.linalg import blas, lapack

from benchmarks.measure import in_turns, peak_allocated
from benchmarks.problems import Problem
from benchmarks.rows import Row, duration, size
from rfsim.solvers import linalg

# Complex multiply-adds, of 8 real operations each, from a routine's result and its leading arguments.
MULTIPLY_ADDS = {
    "zgemm": lambda product, _, a, *__: a.size * product.shape[1],
    "zsyrk": lambda product, _, a, *__: a.size * len(product) / 2,
    "ztrsm": lambda solved, _, a, *__: solved.size * len(a) / 2,
    "zgetrs": lambda solved, a, *_: solved[0].size * len(a),
    "zgetrf": lambda _, a: len(a) ** 3 / 3,
    "zsytrf": lambda _, a: len(a) ** 3 / 6,
    "zsyconv": lambda *_: 0,
    "zlaswp": lambda *_: 0,
}


def run(quick: bool) -> Iterator[Row]:
    problem = Problem((4, 2), (16, 8), 3) if quick else Problem((8, 2), (32, 16), 7)
    order = problem.sizes[-1]
    a = np.random.default_rng(0).normal(size=(order, 2 * order)).view(complex).T
    product = partial(blas.zgemm, 1.0, a, a, c=np.empty_like(a), overwrite_c=True)
    seconds, product_seconds = in_turns([problem.value_and_gradient, product], quick)
    operations = _operations(problem.value_and_gradient)
    rate, limit = operations / seconds, 8 * order**3 / product_seconds
    share, memory = 100 * rate / limit, peak_allocated(problem.value_and_gradient)
    yield Row(f"{problem}. Only the operations that BLAS and LAPACK are asked for count.")
    yield Row(f"zgemm of order {order}", f"{limit / 1e9:.1f} Gflop/s")
    yield Row(
        "Error plus gradient", f"{operations / 1e9:.2f} Gflop in {duration(seconds)}, peak {size(memory)}"
    )
    yield Row("Its rate", f"{rate / 1e9:.1f} Gflop/s, {share:.0f} % of zgemm's")


class _Counting:
    """Stands in for `blas` or `lapack`, and adds up the real operations of the calls that pass through."""

    def __init__(self, library: object) -> None:
        self._library, self.operations = library, 0.0

    def __getattr__(self, name: str) -> Callable:
        def call(*arguments, **options):
            result = getattr(self._library, name)(*arguments, **options)
            self.operations += 8 * MULTIPLY_ADDS[name](result, *arguments)
            return result

        return call


def _operations(action: Callable[[], object]) -> float:
    counters = {"blas": _Counting(blas), "lapack": _Counting(lapack)}
    with patch.multiple(linalg, **counters):
        action()
    return sum(counter.operations for counter in counters.values())
