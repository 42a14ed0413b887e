"""Check embedded patterns against the S matrix by the balance of power, and say what is likely wrong.

The waves a bring the power aᴴ·A·a into the antenna, with A = I − SᴴS, and the patterns radiate aᴴ·B·a.
So A − B is the loss, and has no negative eigenvalue. A mistake is looked for by undoing it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy
import skrf

from rfsim.arrays import Complex, Floats, Indices
from rfsim.errors import InputError, warn
from rfsim.networks.align import resample
from rfsim.networks.convert import wave_terms
from rfsim.networks.frequency import format_band, format_frequency
from rfsim.patterns.patterns import SAME_FREQUENCY, Patterns

TOLERANCE = 0.03
"""The share of the incident power by which a solver's own error may break the balance."""
LOW_EFFICIENCY = 0.55
"""Below this, an antenna's best efficiency may be a mistake of a factor of two in the power."""

# Undoing a mistake must leave no more than this share of the misfit between A and B.
_BETTER = 0.6
_MANY = 6


@dataclass(frozen=True)
class Balance:
    """The balance of power at one frequency."""

    hz: float
    least_loss: float
    """The least eigenvalue of A − B, as a share of the incident power."""
    efficiencies: Floats
    """For each pattern's port alone: the power radiated into the files' directions, over that accepted."""
    problem: str | None


def check_balance(patterns: Patterns, network: skrf.Network, ports: Sequence[int]) -> None:
    """Warn of the worst of the `balances` that is wrong."""
    if wrong := [one for one in balances(patterns, network, ports) if one.problem]:
        worst = min(wrong, key=lambda one: one.least_loss)
        against = network.name or "the network"
        warn(f"{patterns.name} does not fit {against} at {format_frequency(worst.hz)}: {worst.problem}")


def balances(patterns: Patterns, network: skrf.Network, ports: Sequence[int]) -> list[Balance]:
    """The balance at each of the patterns' frequencies in the band of `network`, at its own impedances.

    `patterns` and `ports` are as `Patterns.of` gives them.
    """
    assert patterns.frequencies is not None
    low, high = network.f[0] * (1 - SAME_FREQUENCY), network.f[-1] * (1 + SAME_FREQUENCY)
    points = np.flatnonzero((patterns.frequencies >= low) & (patterns.frequencies <= high))
    if not points.size:
        raise InputError(
            f"{patterns.name} is for {format_band(*patterns.frequencies[[0, -1]])}, and has no frequency "
            f"in the band of {network.name or 'the network'}, {format_band(*network.f[[0, -1]])}"
        )
    trials = (
        _Trial(
            patterns, int(point), _accepted(network, patterns.frequencies[point])[np.ix_(ports, ports)], ports
        )
        for point in points
    )
    return [trial.balance() for trial in trials]


def _accepted(network: skrf.Network, hz: float) -> Complex:
    """A, whose form aᴴ·A·a is the power that stays in the network, under any definition of the waves."""
    hz = float(np.clip(hz, network.f[0], network.f[-1]))
    s, z0 = (
        resample(network.f, values, hz, network.name or "the network")[0]
        for values in (network.s, network.z0)
    )
    unit = np.eye(len(s))
    if not z0.imag.any():
        return unit - s.conj().T @ s
    scale, mirror = (term[:, None] for term in wave_terms(z0, network.s_def))
    amperes = (unit - s) / (scale * (z0[:, None] + mirror))
    power = amperes.conj().T @ (unit / scale - z0[:, None] * amperes)
    return (power + power.conj().T) / 2


class _Trial:
    def __init__(self, patterns: Patterns, point: int, accepted: Complex, ports: Sequence[int]) -> None:
        assert patterns.frequencies is not None
        self.patterns, self.point, self.hz = patterns, point, float(patterns.frequencies[point])
        self.fields, self.ports = patterns.sampled[point], ports
        self.a, self.b = accepted, self.fields.overlap
        self.taken = np.maximum(accepted.diagonal().real, 1e-12)
        self.efficiencies = self.b.diagonal().real / self.taken

    def balance(self) -> Balance:
        least = self._least_loss(self.b)
        if least < -TOLERANCE:
            symptom = (
                f"some excitation would radiate more than it delivers, by {-100 * least:.0f} % of its "
                "incident power"
            )
            problem: str | None = (
                f"{symptom}. {self._mistake(broken=True) or self._level() or self._origin()}"
            )
        elif mistake := self._mistake(broken=False):
            problem = f"the patterns overlap in another way than the ports couple. {mistake}"
        else:
            problem = self._shortfall()
        return Balance(self.hz, least, self.efficiencies, problem)

    def _least_loss(self, b: Complex) -> float:
        return float(np.linalg.eigvalsh(self.a - b)[0])

    def _misfit(self, b: Complex, mutual: bool = False) -> float:
        """How far A is from the best multiple of `b`, so that a wrong power does not count."""
        a, b = (m - np.diag(m.diagonal()) if mutual else m for m in (self.a, b))
        scale = max(float(np.vdot(b, a).real), 0) / max(float(np.vdot(b, b).real), 1e-300)
        return float(np.linalg.norm(a - scale * b))

    def _mistake(self, broken: bool) -> str | None:
        """The one mistake whose undoing makes the patterns fit best, if any does much good."""
        misfit = self._misfit(self.b)
        # Where the balance holds, only many couplings can tell a mistake from uneven loss.
        if not broken and (len(self.a) < _MANY or misfit < TOLERANCE * np.linalg.norm(self.a)):
            return None
        trials = [*self._time_and_place(), self._polarity(), self._order()]
        misfits = [self._misfit(b) for b, _ in trials]
        # Of mistakes that explain the data equally well, the first is the likeliest.
        b, cause = next(
            t for t, one in zip(trials, misfits, strict=True) if one <= 1.05 * min(misfits) + 1e-4
        )
        mends = self._least_loss(b) >= -TOLERANCE
        if broken:
            return cause if min(misfits) < (0.9 if mends else _BETTER / 2) * misfit else None
        better = self._misfit(b, mutual=True) < _BETTER * self._misfit(self.b, mutual=True)
        return cause if mends and better else None

    def _time_and_place(self) -> list[tuple[Complex, str]]:
        time = (
            "The likely cause is the sign of time: the patterns fit as complex conjugates. Both they and the "
            "S matrix must be for e^(+jωt)"
        )
        listed = (
            np.array([origin.position for origin in self.patterns.origins])
            * 2
            * np.pi
            * self.hz
            / scipy.constants.c
        )
        if not np.ptp(listed, axis=0).any():
            return [(self.b.conj(), time)]

        def moved(times: int) -> Complex:
            return replace(self.fields, centres=self.fields.centres - times * listed).overlap

        twice = (
            "The likely cause is the origin: the patterns fit without their listed positions, so they "
            "already share one. Give the files without their list"
        )
        return [(self.b.conj(), time), (moved(2).conj(), time), (moved(1), twice)]

    def _polarity(self) -> tuple[Complex, str]:
        agreement = (self.a * self.b.conj()).real
        np.fill_diagonal(agreement, 0)
        signs = np.where(np.linalg.eigh(agreement)[1][:, -1] < 0, -1, 1)
        signs *= 1 if signs.sum() >= 0 else -1
        cause = (
            "The likely cause is a port's polarity: the patterns fit with the sign of "
            f"{self._names(signs < 0)} reversed"
        )
        return self.b * np.outer(signs, signs), cause

    def _order(self) -> tuple[Complex, str]:
        count = len(self.a)
        as_text = np.array(sorted(range(count), key=lambda port: str(port + 1)))
        sizes = [np.sort(abs(m) / (np.linalg.norm(m) or 1), axis=1) for m in (self.a, self.b)]
        by_size = scipy.optimize.linear_sum_assignment(sizes[0] @ sizes[1].T, maximize=True)[1]
        ports = np.arange(count)
        # Rows may have been taken for columns, in an array of any shape.
        transposed = [ports.reshape(rows, -1).T.ravel() for rows in range(2, count) if count % rows == 0]
        starts = [
            as_text,
            np.argsort(as_text),
            ports[::-1],
            np.roll(ports, 1),
            np.roll(ports, -1),
            by_size,
            *transposed,
        ]

        def ordered(order: Indices) -> Complex:
            return self.b[np.ix_(order, order)]

        best = min(starts, key=lambda order: self._misfit(ordered(order)))
        own, other = (self._swapped(start) for start in (ports, best))
        order = other if self._misfit(ordered(other)) < 0.95 * self._misfit(ordered(own)) else own
        moves = [
            f"{self._file(order[k])} on port {self.ports[k] + 1}"
            for k in np.flatnonzero(order != ports).tolist()
        ]
        return ordered(order), f"The likely cause is the order of the files: they fit with {_some(moves)}"

    def _swapped(self, start: Indices) -> Indices:
        """`start` after each swap of two patterns that brings B much closer to A."""
        order, a = start.copy(), self.a
        for _ in range(min(len(a), 32)):
            b = self.b[np.ix_(order, order)]
            rows, own_a, own_b = (a @ b).real, a.diagonal().real, b.diagonal().real
            # The change of Re tr(A·B) when rows and columns i and j of B trade places.
            gains = 2 * (rows + rows.T - rows.diagonal()[:, None] - rows.diagonal())
            gains += (own_a[:, None] + own_a - 2 * a.real) * (own_b[:, None] + own_b - 2 * b.real)
            i, j = np.unravel_index(gains.argmax(), gains.shape)
            trial = order.copy()
            trial[[i, j]] = order[[j, i]]
            if self._misfit(self.b[np.ix_(trial, trial)]) > 0.98 * self._misfit(b):
                break
            order = trial
        return order

    def _level(self) -> str | None:
        """A cause that shows in the ports' own powers, which no error of phase can change."""
        usual = float(np.median(self.efficiencies))
        over = self.b.diagonal().real > self.taken + TOLERANCE
        odd = (over & (self.efficiencies > 1.3 * usual)) | (self.efficiencies < usual / 4)
        if odd.any() and usual < 1 + TOLERANCE:
            return (
                f"The likely cause is the power of {self._names(odd)}, which radiates "
                f"{100 * self.efficiencies[odd][0]:.3g} % of what its port accepts. Or else the files are "
                "in the wrong order"
            )
        if over.any():
            ratio = float(self.efficiencies[over].max())
            return (
                f"The likely cause is the power: even alone, a pattern radiates {ratio:.3g} times what its "
                f"port accepts. {self._power_advice(ratio)}"
            )
        return None

    def _origin(self) -> str:
        others = "the S matrix has other reference planes or impedances than the patterns"
        if self._least_loss(self.b / 1.3) >= 0:
            others += ", or the incident power is a little too low"
        return (
            "Each port balances alone, so the likely cause is the origin: the phases of all patterns must "
            "refer to one point, unless HFSS's list of elements gives their positions. "
            f"Or else {others}"
        )

    def _shortfall(self) -> str | None:
        """Too little power looks like loss, unless the solver's own figures tell the two apart."""
        if not self.fields.grid.whole:
            return None
        radiated = self.b.diagonal().real
        stated = np.array([(o.accepted[self.point], o.radiated[self.point]) for o in self.patterns.origins]).T
        if (abs(stated - [self.taken, radiated]) <= 0.2 * stated).all():
            return None
        if (weak := radiated < LOW_EFFICIENCY * stated[1]).any():
            return (
                f"the field of {self._names(weak)} holds {100 * (radiated / stated[1])[weak][0]:.3g} % of "
                "what the solver says it radiates. The likely cause is the power for which it was exported"
            )
        levels, modes = np.linalg.eigh(self.a)
        modes = modes[:, levels > TOLERANCE] / np.sqrt(levels[levels > TOLERANCE])
        best = float(np.linalg.eigvalsh(modes.conj().T @ self.b @ modes).max(initial=0))
        if best >= LOW_EFFICIENCY or not modes.size:
            return None
        return (
            f"no excitation radiates more than {100 * best:.3g} % of the power that it delivers. Unless the "
            f"antenna is that lossy, the likely cause is the power. {self._power_advice(best)}"
        )

    def _power_advice(self, ratio: float) -> str:
        watts = self.patterns.origins[0].watts[self.point]
        return (
            f"The fields are taken as peak volts for {watts:.4g} W, and would be those of a lossless "
            f"antenna for about {watts * ratio:.2g} W: give the true incident_power"
        )

    def _file(self, pattern: int) -> str:
        origins = self.patterns.origins
        shared = sum(origin.file == origins[pattern].file for origin in origins) > 1
        return f"pattern {pattern + 1}" if shared else origins[pattern].file.name

    def _names(self, chosen: np.ndarray) -> str:
        return _some([self._file(pattern) for pattern in np.flatnonzero(chosen).tolist()])


def _some(items: list[str]) -> str:
    return ", ".join(items[:3]) + (f" and {len(items) - 3} more" if len(items) > 3 else "")
