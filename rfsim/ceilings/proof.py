"""A target's ceiling, from one for each frequency and each way of driving the inputs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from rfsim.arrays import Floats
from rfsim.ceilings import semidefinite, uncoupled
from rfsim.ceilings.link import (
    Free,
    Link,
    NoCeiling,
    Surrounded,
    couples,
    free_layers,
    free_ports,
    links,
    resting,
)
from rfsim.ceilings.program import Cells
from rfsim.errors import plural
from rfsim.solvers.blocks import NoSurroundings, Sides
from rfsim.solvers.linalg import SingularLoop, threads_for
from rfsim.targets.base import Goal

# A score this near to the ceiling, in dB, is called the best possible.
MET_WITHIN = 1e-3
MOST_BYTES = 2**32

Choices = Sequence[Floats | None]
"""For each layer, the settings of its free lines, if any are known."""


class TooSlow(NoCeiling):
    """The ceiling would take longer than is allowed."""


@dataclass(frozen=True)
class Ceiling:
    """A score that no setting of the cells can pass. `rfsim.ceiling` gives one.

    `score` is in the `unit` of a `Result`'s `score`. If `loose` is True, even the best setting may lie well
    below it, so a wide gap does not mean that a search has failed.

        left_db = rfsim.ceiling(model, target).score - result.score
    """

    score: float
    unit: str
    loose: bool

    def is_met_by(self, score: float) -> bool:
        """Whether `score` is the best possible, to within 0.001 dB."""
        return score >= self.score - MET_WITHIN

    def __str__(self) -> str:
        # Rounded down, it would no longer be a ceiling.
        return f"{np.ceil(self.score * 100 - 1e-6) / 100:z.2f} {self.unit}"


@dataclass(frozen=True)
class _Part:
    """The ceiling of one link, and a way to draw settings that come near it."""

    power: float
    layers: Sequence[Free]
    choose: Callable[[np.random.Generator], Choices]
    swept: bool
    loose: bool


class Proof:
    """The `ceiling` of `model`, which `targets` are aimed at, over the frequency points that have `weights`.

    Raises `NoCeiling`, which is a `TooSlow` if the work is estimated at more than `seconds`.
    """

    def __init__(
        self, model: Surrounded, targets: Sequence[Goal], weights: Mapping[int, float], seconds: float
    ) -> None:
        self._model, self._parts, mean = model, list[_Part](), 0.0
        counted = counted_by(targets[0], model)
        self._count, self._seconds = len(weights) * counted.shape[1], seconds
        for point, weight in weights.items():
            parts = self._parts_at(point, targets[point], counted)
            mean += weight * _term(targets[point], counted, np.array([part.power for part in parts]))
            self._parts += parts
        reading = targets[0].reading
        ignored = any(bank.ties is not None for bank in model.banks) and not self.is_swept
        loose = len(self._parts) > 1 or ignored or any(part.loose for part in self._parts)
        self.ceiling = Ceiling(float(reading.score(mean * (1 + 1e-12))), reading.unit, loose)

    @property
    def is_swept(self) -> bool:
        """Whether the cells do not couple, and only one path counts. Every draw is then the best setting."""
        return len(self._parts) == 1 and self._parts[0].swept

    @property
    def draws(self) -> bool:
        """Whether a draw chooses every setting."""
        return all(free.reach.can_send for free in self._parts[0].layers)

    def draw(self, rng: np.random.Generator) -> Floats:
        """Settings near to those that would reach the ceiling. Where those are unknown, they are random."""
        banks, part = self._model.banks, self._parts[rng.integers(len(self._parts))]
        settings = banks.random(rng)
        by_layer = [own for _, own in banks.split(settings)]
        for free, chosen in zip(part.layers, part.choose(rng), strict=True):
            if chosen is not None:
                by_layer[free.layer][np.unique(free.lines)] = chosen
        return banks.nearest(settings)

    def _parts_at(self, point: int, target: Goal, counted: Floats) -> list[_Part]:
        model, frequency = self._model, float(self._model.frequencies[point])
        layers = free_layers(model.banks, frequency)
        try:
            around = self._surroundings(point, layers) if model.coupled else None
            with threads_for(sum(free.ports.size for free in layers)):
                return [self._part(link) for link in links(model, target, counted, point, layers, around)]
        except SingularLoop:
            raise NoCeiling("there is no ceiling, because the fixed cells resonate without loss") from None

    def _surroundings(self, point: int, layers: Sequence[Free]) -> Sides:
        """A large model is refused before any work, unless its cells may turn out not to couple."""
        banks, too_large = self._model.banks, self._too_large(layers)
        if too_large and len(banks) > 1 and banks[0].sides == 2:
            raise too_large
        cells = resting(banks, layers, float(self._model.frequencies[point]))
        try:
            around = self._model.surroundings(cells, point, range(len(banks)))
        except NoSurroundings as error:
            raise NoCeiling(f"the model is too large for a ceiling: {error}") from None
        kept = free_ports(banks, layers)
        if too_large and couples(around.s22 if kept.all() else around.s22[np.ix_(kept, kept)], layers):
            raise too_large
        return around

    def _too_large(self, layers: Sequence[Free]) -> NoCeiling | None:
        """Why the relaxation is not to be solved for these cells, if it is not."""
        ports = sum(free.ports.size for free in layers)
        relations = sum(len(free.cells) * len(free.reach.relations.forms) for free in layers)
        if (size := 16 * (36 * ports**2 + relations**2)) > MOST_BYTES:
            return NoCeiling(
                f"the model is too large for a ceiling: {ports:,} coupled ports would need "
                f"{size / 2**30:,.0f} GiB"
            )
        return self._too_slow(seconds_for(ports, relations), f"{ports:,} coupled ports")

    def _too_slow(self, each: float, what: str) -> TooSlow | None:
        if (seconds := self._count * each) <= self._seconds:
            return None
        time = plural(round(seconds), "second") if seconds < 100 else plural(round(seconds / 60), "minute")
        times = f", {self._count:,} times over for the frequencies and inputs," if self._count > 1 else ""
        return TooSlow(f"a ceiling for {what}{times} would take about {time}")

    def _part(self, link: Link) -> _Part:
        layers, parts = link.layers, []
        if not couples(link.coupling, layers):
            if self._count * len(link.direct) > 2:
                samples = sum(len(free.reach.matrices) for free in layers)
                each = len(link.direct) * (2e-3 + 1e-5 * samples + 1e-6 * len(link.arriving))
                if too_slow := self._too_slow(each, f"{len(link.arriving):,} ports"):
                    raise too_slow
            if (swept := uncoupled.swept(link)) is not None:
                choose = partial(_always, swept.settings)
                loose = swept.separate or not all(
                    free.reach.can_send or free.reach.is_tight for free in layers
                )
                parts.append(_Part(swept.power, layers, choose, not swept.separate, loose))
                if not swept.separate or self._too_large(layers):
                    return parts[0]
        if too_large := self._too_large(layers):
            raise too_large
        ports = len(link.arriving)
        coupling = np.zeros((ports, ports)) if link.coupling is None else link.coupling
        relaxed = semidefinite.relaxed(
            np.column_stack([coupling, link.arriving]),
            np.column_stack([link.response, link.direct]),
            [Cells(free.ports, free.reach.relations) for free in layers],
        )
        if relaxed is not None:
            loose = relaxed.loose or not all(free.reach.is_tight for free in layers)
            parts.append(_Part(relaxed.power, layers, partial(_drawn, layers, relaxed), False, loose))
        if not parts:
            raise NoCeiling(
                "no ceiling could be proved, because a resonance without loss could not be ruled out. "
                "That happens with cells that have gain, and with lossless cells on elements that are close "
                "enough to be superdirective. Give such cells their real loss"
            )
        return min(parts, key=lambda part: part.power)


def seconds_for(ports: int, relations: int) -> float:
    """About how long one relaxation takes on one core. It is a formula, so no choice depends on the clock."""
    return 0.01 + 1.5e-6 * ports * relations + 5e-8 * ports**3 + 2e-10 * relations**3


def counted_by(target: Goal, model: Surrounded) -> Floats:
    """The entries of Y whose power the target seeks. Raises `NoCeiling` if it seeks anything else."""
    counted = target.counted(target.check(model.outputs, model.inputs))
    if isinstance(counted, str):
        raise NoCeiling(counted)
    # A subclass may have changed the score, and not this claim about it.
    y = np.random.default_rng(0).normal(size=(*counted.shape, 2)).view(complex)[..., 0]
    claimed = _term(target, counted, (counted * abs(y) ** 2).sum(axis=0))
    if abs(target.fit(y).term - claimed) > 1e-9 * abs(claimed):
        name = type(target).__name__
        raise NoCeiling(f"the score of {name} is no plain power or gain, so it has no ceiling")
    return counted


def _term(target: Goal, counted: Floats, powers: Floats) -> float:
    """The target's term if the `counted` entries of each column of Y have these `powers`."""
    y = np.zeros(counted.shape, complex)
    y[counted.argmax(axis=0), np.arange(len(powers))] = np.sqrt(powers)
    return target.fit(y).term


def _always(choices: Choices, rng: np.random.Generator) -> Choices:
    return choices


def _drawn(layers: Sequence[Free], relaxed: semidefinite.Relaxed, rng: np.random.Generator) -> Choices:
    """The settings that best suit one draw of the waves."""
    normal = rng.normal(size=(relaxed.waves.shape[1], 2)).view(complex)[:, 0]
    leaving, arriving = (np.einsum("ij,j->i", root, normal) for root in (relaxed.waves, relaxed.arriving))
    return [free.sending(arriving, leaving) for free in layers]
