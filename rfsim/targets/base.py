"""What every target offers. The rest of rfsim asks a target, and never which kind it is.

A target gives a *term* for each frequency and each draw of the cells' errors. From the terms' weighted
mean come its *cost*, which tuning lowers, and its *score*, which is what people read.
"""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from rfsim.arrays import Complex, Floats, finite_array, real_number
from rfsim.constraints.base import Constraint
from rfsim.errors import InputError
from rfsim.geometry.directions import Angles
from rfsim.radiation.mask import Mask
from rfsim.radiation.polarisation import TOTAL

Excitations = ArrayLike | Callable[[float], ArrayLike] | None
"""A matrix, or a function that gives one for a frequency in Hz."""


@dataclass(frozen=True)
class Metric:
    """How a score reads: its `name` for people, its `key` in files, and a `sign` of −1 if more is better.

    The methods take numbers or arrays.
    """

    name: str
    key: str
    unit: str = ""
    sign: int = 1
    logarithmic: bool = False
    is_gain: bool = False
    """Whether the score is a gain already, so that the gain of H is not stated beside it."""

    @property
    def label(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name

    def text(self, score: float) -> str:
        return f"{score:.2f} {self.unit}" if self.unit else f"{score:.3e}"

    def score(self, mean: Any) -> Any:
        return mean

    def error(self, score: Any) -> Any:
        """What results call `error`, of which less is always better."""
        return self.sign * score

    def error_rate(self, mean: float) -> float:
        """|∂error/∂mean|."""
        return 1.0

    def of_error(self, error: Any) -> Any:
        return self.sign * error

    def bound(self, limit: object) -> float:
        """The score that a user's limit on the yield stands for."""
        return real_number(limit, "limit", 0 if self.logarithmic else -np.inf)


class Scored(NamedTuple):
    """One Y against a target."""

    term: float
    pull: Complex
    """G, with d(term) = Re Σ G·dY."""
    beta: Any = 1.0
    """The factor that sets Y beside what is wanted."""
    residual: Any = None
    """For least squares: an array whose squared norm is the term."""


class Goal(ABC):
    """The type of every target. It looks at Y = filter·H·excitations, where either may be left out.

    `excitations` may be a function of the frequency in Hz. You need that for plane waves over a band. A
    subclass writes `fit`.
    """

    reading: Metric
    least_squares = False
    """Whether the score is the squared norm of a residual, as Levenberg–Marquardt needs."""
    free_scale = False
    """Whether the score ignores the size of Y, so that gain is a separate aim."""
    rugged = False
    """Whether the local optima differ enough to anneal for a good one."""
    yardstick: float | None = 1.0
    """The change of cost against which progress is judged; None for the cost itself."""
    wanted: Complex | None = None
    """The matrix to show beside Y."""
    mask: Floats | None = None
    """How much each entry of that counts."""
    match = "complex"
    """Whether its phases count, or which are left free."""
    beams: Floats | None = None
    """For a target in the far field, the direction of each beam."""
    counts_noise = False
    """Whether the score depends on the noise at the outputs."""
    angles: Angles | None = None
    """The pair of angles in which those were given."""
    aim_deg = (0.0, 0.0)
    """The first beam's two angles, as they were given."""
    polarization = TOTAL
    """The component of the far field that counts."""
    pattern_mask: Mask | None = None
    """The limits of a shaped beam."""
    samples = 1
    """In how many directions the outputs sample one beam. A result's gain is the mean over them."""
    absolute = False
    """Whether the score means nothing unless H has its true size."""

    def __init__(self, *, excitations: Excitations = None, filter: ArrayLike | None = None) -> None:
        self._varying = excitations if callable(excitations) else None
        self.excitations: Complex | None = None
        if excitations is not None and not callable(excitations):
            self.excitations = as_matrix(excitations, "excitations")
        self.filter = None if filter is None else as_matrix(filter, "filter", row=True)

    def at(self, frequency: float) -> Self:
        """The target at one frequency, with its excitations as a matrix."""
        if self._varying is None:
            return self
        fixed = copy.copy(self)
        fixed._varying, fixed.excitations = None, as_matrix(self._varying(float(frequency)), "excitations")
        return fixed

    def sampled(self, model: Any) -> "Goal":
        """The target as it is scored on `model`. A shaped beam takes more directions for a wider antenna."""
        return self

    def aimed(self, model: Any, also: Sequence[Floats] = ()) -> Any:
        """The model whose outputs this target looks at. A beam turns them its way, and `also` others."""
        if not model.outputs:
            raise InputError(
                "the model has no probes, so its last face radiates and the target must be a beam"
            )
        return model

    def constraints(self, model: Any) -> list[Constraint]:
        """The limits that belong to the target, such as a beam's nulls."""
        return []

    def counted(self, shape: tuple[int, int]) -> Floats | str:
        """For a ceiling: 1 for each entry of Y that counts, if the term only rises with their power in each
        column. Else a sentence that says why there is no ceiling."""
        return "only received power and the gain of a beam have a ceiling"

    def observed(self, transfer: Complex) -> Complex:
        """Y, for H shaped (..., outputs, inputs)."""
        y = transfer if self.excitations is None else transfer @ self.excitations
        return y if self.filter is None else self.filter @ y

    def incident_power(self, y: Complex) -> float:
        return y.shape[-1] if self.excitations is None else float(np.linalg.norm(self.excitations) ** 2)

    @property
    def needs_port_phases(self) -> bool:
        """Whether the score would change with a phase on one input or output."""
        mixed = any(part is not None for part in (self._varying, self.excitations, self.filter))
        return mixed or (self.wanted is not None and self.match != "magnitude")

    @property
    def _size(self) -> float:
        """About the largest that Y can be."""
        return math.prod(float(abs(m).max()) for m in (self.excitations, self.filter) if m is not None)

    def check(self, outputs: int, inputs: int) -> tuple[int, int]:
        """The shape of Y; refused unless the target suits a model of this size."""
        if self.excitations is not None and len(self.excitations) != inputs:
            raise InputError(
                f"excitations has {len(self.excitations)} rows, but the model has {inputs} inputs"
            )
        if self.filter is not None and self.filter.shape[1] != outputs:
            raise InputError(
                f"filter has {self.filter.shape[1]} columns, but the model has {outputs} outputs"
            )
        if not 1e-100 < self._size < 1e100:
            raise InputError(f"excitations and filter scale H by {self._size:g}; bring them nearer to 1")
        return (
            outputs if self.filter is None else len(self.filter),
            inputs if self.excitations is None else self.excitations.shape[1],
        )

    @abstractmethod
    def fit(self, y: Complex) -> Scored: ...

    def cost(self, mean: Any) -> tuple[Any, Any]:
        """What tuning lowers, and its slope against the mean."""
        return self.reading.sign * mean, self.reading.sign

    def goal(self, tolerance: float) -> float:
        """The error at which tuning may stop. Without one, it goes on to an optimum."""
        return -np.inf

    def identity(self) -> list[object]:
        """The numbers that define the target, beside its excitations and filter."""
        return []

    def lead_in(self) -> "Goal":
        """A like target with fewer traps, to tune for first; or this one."""
        return self

    def guide(self, outputs: int) -> "Goal":
        """What some starts anneal on in place of `lead_in`, if the target is rugged, to explore more."""
        return self.lead_in()

    def verify(self, y: Complex) -> None:  # noqa: B027
        """Refuse, before tuning, a target whose pull is not its term's slope at `y`."""

    def streams(self, y: Complex) -> dict[str, Floats]:
        """Figures for each stream, by name."""
        return {}

    def terms(self, ys: Complex) -> Floats:
        """The term of each of a batch of Y. It may be a quick estimate for those near the first."""
        return np.array([self.fit(y).term for y in ys])

    def exact_terms(self, ys: Complex) -> Floats:
        """As `terms`, but never an estimate."""
        return self.terms(ys)

    def squares(self, ys: Complex) -> Complex | None:
        """Where there is one: a row for each Y, nearly linear in it, whose squared norm is the term."""
        return None

    def residual_slopes(self, y: Complex, fit: Scored, slopes: Complex) -> Complex:
        """∂residual, from rows that are each a flattened ∂Y."""
        raise InputError(f"{type(self).__name__} is not a sum of squares, so it has no residual")

    def sensitivities(self, y: Complex, fit: Scored, slopes: Complex) -> Floats:
        """The term's change over δ², as each path in turn, whose ∂Y/∂δ is a row, is turned by ±δ."""
        turn = 0.02
        paths = -1j * slopes.reshape(-1, *y.shape)
        above, below = (self.terms(y + np.expm1(1j * angle) * paths) for angle in (turn, -turn))
        return abs((above + below) / 2 - fit.term) / turn**2


def as_matrix(values: ArrayLike, name: str, row: bool = False) -> Complex:
    """A finite matrix that is not all zero. A flat array is a column, or with `row` a row."""
    matrix = finite_array(values, name)
    if matrix.ndim == 3 and len(matrix) == 1:
        matrix = matrix[0]
    if matrix.ndim == 1:
        matrix = matrix[None] if row else matrix[:, None]
    if matrix.ndim != 2 or not matrix.size:
        raise InputError(f"{name} must be a matrix, not an array of shape {matrix.shape}")
    if not matrix.any():
        raise InputError(f"{name} is all zero")
    matrix.flags.writeable = False
    return matrix
