"""Solve one model three ways, by solvers that share no solving code, and compare."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from rfsim.arrays import Complex, Floats, positive_number
from rfsim.cells.banks import require_model
from rfsim.errors import InputError
from rfsim.models.base import Model
from rfsim.networks.frequency import format_frequency
from rfsim.solvers.blocks import Sides, Solution
from rfsim.solvers.cascade import by_blocks, by_connect
from rfsim.solvers.linalg import threads_for

TOLERANCE = 1e-9
# scikit-rf joins one port at a time; past this many on a face, that outlasts the tuning.
CONNECT_UP_TO = 100
# A block that is zero, or cancels, is judged against this share of the waves that make it up.
FLOOR = 1e-4
# The parts of the whole S matrix that a sampled check takes, each from a solve of its own.
PARTS = ("S11 and S21", "S12", "S22")


@dataclass(frozen=True, eq=False)
class CrossCheck:
    """The result of `crosscheck`: how far independent solvers differ on the whole S matrix.

    `passed` says whether the largest `difference` is within `tolerance`, and `where` names its place. Each
    of the four blocks of S is judged against its own largest entry, so that strong reflections do not hide an
    error in a weak transmission.
    """

    difference: float
    """The largest relative difference between any two solvers."""
    tolerance: float
    solvers: tuple[str, ...]
    """The names of the solvers that were compared."""
    frequencies: Floats
    """The points that were checked, in Hz."""
    pairs: dict[tuple[str, str], Floats]
    """For each pair of solvers, the largest relative difference at each frequency."""
    worst_pair: tuple[str, str]
    worst_frequency: float
    worst_ports: tuple[int, int]
    """The row and column, from 1, of the entry that differs most."""

    @property
    def passed(self) -> bool:
        """Whether `difference` is within `tolerance`."""
        return self.difference <= self.tolerance

    @property
    def where(self) -> str:
        """The S-parameter, the frequency and the two solvers of the largest difference, in words."""
        (row, column), (a, b) = self.worst_ports, self.worst_pair
        return f"S[{row},{column}] at {format_frequency(self.worst_frequency)}, {a} against {b}"

    def __str__(self) -> str:
        if self.passed:
            return f"passed: independent solvers agree to {self.difference:.1e}"
        return f"FAILED: the solvers differ by {self.difference:.1e}, most in {self.where}"


@dataclass(frozen=True, eq=False)
class SampledCheck(CrossCheck):
    """For a stack that is solved by FFT. `worst_ports` are a port of a channel, and the port driven."""

    worst_channel: int

    @property
    def where(self) -> str:
        (port, driven), frequency = self.worst_ports, format_frequency(self.worst_frequency)
        return f"channel {self.worst_channel}, port {port}, driven from port {driven} at {frequency}"

    def __str__(self) -> str:
        if self.passed:
            return f"passed: a sample of the equations holds to {self.difference:.1e}"
        return f"FAILED: a sample of the equations is off by {self.difference:.1e}, most in {self.where}"


def crosscheck(
    model: Model, settings: ArrayLike, *, tolerance: float = TOLERANCE, cascade: str = "auto"
) -> CrossCheck:
    """Solve `model` at `settings` by three independent solvers, and give their difference as a `CrossCheck`.

    The solvers are the wave recursion, the impedance system and a cascade, at each frequency of the model.
    The check passes if they differ by no more than `tolerance`. It does not test the data or the port order.

    `cascade` is "connect" (scikit-rf), "blocks" (the star product) or "auto": `connect` unless a
    face has more than 100 ports. With "auto", a stack that is solved by FFT is checked instead by the
    residual of a sample of its equations, taken straight from the closed form.

        assert rfsim.crosscheck(stack, result.settings).passed
    """
    require_model(model)
    if cascade not in ("auto", "connect", "blocks"):
        raise InputError(f'cascade must be "auto", "connect" or "blocks", not {cascade!r}')
    tolerance, values = positive_number(tolerance, "tolerance"), model.banks.checked(settings)
    model = model if model.outputs else model.towards(model.require_radiation().ahead)
    if cascade == "auto":
        return checked(model, values, tolerance)
    model.check_matrices(f'cascade = "{cascade}"')
    return _three_ways(model, values, tolerance, np.full(len(model.frequencies), cascade == "connect"))


def checked(
    model: Model, values: Floats, tolerance: float = TOLERANCE, tuned: float | None = None
) -> CrossCheck:
    """The check that suits the model. `connect` is slow, so with a `tuned` frequency it runs only there."""
    if model.core(0).sampled:
        return _sampled(model, values, tolerance)
    grid = model.frequencies
    wanted = np.full(len(grid), True) if tuned is None else np.arange(len(grid)) == abs(grid - tuned).argmin()
    return _three_ways(model, values, tolerance, wanted & (model.widest <= CONNECT_UP_TO))


def _three_ways(model: Model, values: Floats, tolerance: float, connect: np.ndarray) -> CrossCheck:
    """The cascade is `connect` at the points that say so, and else by blocks."""
    first = model.core(0).method, "banded Z" if model.chained else "dense Z"
    cascades = [
        name for name, used in (("connect", connect.any()), ("block cascade", not connect.all())) if used
    ]
    third = cascades[0] if len(cascades) == 1 else "cascade"
    pairs = {pair: np.zeros(len(model.frequencies)) for pair in combinations((*first, third), 2)}
    worst = []
    with threads_for(model.widest):
        for point, frequency in enumerate(model.frequencies):
            cells = model.banks.matrices(values, frequency)
            core, solution = model.core(point), model.solve(cells, point)
            uncancelled = _uncancelled(solution, cells)
            answers = [
                solution.whole(),
                core.by_impedances(cells),
                core.by_cascade(cells, by_connect if connect[point] else by_blocks),
            ]
            named = combinations((*first, "connect" if connect[point] else "block cascade"), 2)
            for pair, names, (a, b) in zip(pairs, named, combinations(answers, 2), strict=True):
                gaps = _relative(a, b, model.inputs, uncancelled)
                row, column = np.unravel_index(gaps.argmax(), gaps.shape)
                pairs[pair][point] = gaps.max()
                worst.append((float(gaps.max()), names, float(frequency), (int(row) + 1, int(column) + 1)))
    difference, *place = max(worst)
    return CrossCheck(difference, tolerance, (*first, *cascades), model.frequencies, pairs, *place)  # type: ignore[arg-type]


def _sampled(model: Model, values: Floats, tolerance: float) -> CrossCheck:
    grid, names, found = model.frequencies, ("FFT", "a sampled residual of the closed form"), []
    for point, frequency in enumerate(grid):
        cells = model.banks.matrices(values, frequency)
        found.append(model.core(point).residuals(cells, model.solve(cells, point)))
    sizes = np.array([[residual.size for residual in own] for own in found])
    pairs = {(part, "the closed form"): own for part, own in zip(PARTS, sizes.T, strict=True)}
    point, part = map(int, np.unravel_index(sizes.argmax(), sizes.shape))
    worst = found[point][part]
    place = list(pairs)[part], float(grid[point]), (worst.port, worst.driven), worst.channel
    return SampledCheck(worst.size, tolerance, names, grid, pairs, *place)


def _uncancelled(solution: Solution, cells: Sequence[Complex]) -> float:
    """The largest entry that the transfer would have if the paths through a layer added in phase."""
    sums = (
        np.tensordot(abs(response), abs(s @ incident), axes=([0, 1], [0, 1])).max()
        for response, s, incident in zip(solution.response(), cells, solution.incident(), strict=True)
    )
    return float(max(sums))


def _relative(a: Complex, b: Complex, inputs: int, uncancelled: float) -> Floats:
    """|a − b| over the size of each block. An entry that is not finite differs without limit."""
    sizes = np.nan_to_num(np.maximum(abs(a), abs(b)), posinf=0.0)
    s11, s12, s21, s22 = Sides.of(sizes, inputs)
    overall = max(FLOOR * sizes.max(), FLOOR * uncancelled, np.finfo(float).tiny)
    forward = max(s21.max(), FLOOR * uncancelled) or overall
    for block, floor in ((s11, overall), (s22, overall), (s21, forward), (s12, forward)):
        block[:] = max(block.max(), floor)
    # A port's own reflection is a difference from the unit wave that drives it, and rounds as that does.
    np.fill_diagonal(sizes, np.maximum(sizes.diagonal(), FLOOR))
    return np.nan_to_num(abs(a - b) / sizes, nan=np.inf, posinf=np.inf)
