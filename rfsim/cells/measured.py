"""A shifter known by one measured two-port for each state."""

import copy
from collections.abc import Iterator, Sequence, Sized
from typing import Any, Literal

import numpy as np
import skrf
from numpy.typing import ArrayLike

from rfsim.arrays import Complex, Floats, finite_array
from rfsim.cells.base import TURN, Cell
from rfsim.errors import InputError, warn
from rfsim.networks.align import resample, shared_grid
from rfsim.networks.convert import renormalized, single_impedance, validated, with_data

# A measured passive part can read this far above one through noise and calibration.
PASSIVE_WITHIN = 1.01
# On an analyser's fine sweep a straight line between points is within the noise, and is what scikit-rf
# and circuit simulators draw, so their cascade of the states gives our error.
STRAIGHT_WITHIN = 0.01


class Measured(Cell):
    """A cell whose `states` are Networks: two-ports, or one-ports for a reflecting surface.

    The setting is a state's index, from 0. With `interpolate` it is instead any control value, such
    as a bias voltage, between the lowest and highest of `controls`. `assume="symmetric"` fills in
    S12 = S21 and S22 = S11 for a device that was measured in one direction only.
    """

    cyclic = False
    unit = "control"

    def __init__(
        self,
        states: Sequence[skrf.Network],
        *,
        controls: ArrayLike | None = None,
        interpolate: bool = False,
        assume: Literal["symmetric"] | None = None,
    ) -> None:
        if isinstance(states, Iterator):
            states = list(states)
        if not isinstance(states, Sized) or isinstance(states, str | skrf.Network) or len(states) < 2:
            raise InputError("a measured cell needs a list of two or more states; see rfsim.read_states")
        self.names = tuple(getattr(state, "name", None) or f"state {i}" for i, state in enumerate(states))
        if len(set(self.names)) < len(self.names):
            self.names = tuple(f"{name} {i}" for i, name in enumerate(self.names))
        networks = [validated(state, name) for state, name in zip(states, self.names, strict=True)]
        self.ports = networks[0].nports
        for network, name in zip(networks, self.names, strict=True):
            if network.nports != self.ports or network.nports > 2:
                raise InputError(
                    f"{name}: it has {network.nports} ports; states must be all two-ports or all one-ports"
                )
        self._networks = _completed(networks, self.names, assume)
        self.controls = None if controls is None else _controls(controls, self.names)
        if interpolate:
            if self.controls is None:
                raise InputError("interpolate needs controls: one value, such as a voltage, for each state")
            self.parts, self.limits = ("control",), (float(self.controls.min()), float(self.controls.max()))
        else:
            self.parts, self.limits = ("state",), (0.0, len(networks) - 1.0)
            self.states = np.arange(len(networks), dtype=float)
        self.frequencies: Floats | None = shared_grid([network.f for network in networks], self.names)
        self.own_impedance = single_impedance(networks[0]) or float(abs(networks[0].z0).mean())
        """The real impedance that the states were recorded at, or near."""
        self._z0 = 50.0
        self._tables: dict[float, Complex] = {}
        self._curves: dict[float, _Curve] = {}

    def referred_to(self, z0: float) -> "Measured":
        if z0 == self._z0:
            return self
        other = copy.copy(self)
        other._z0, other._tables, other._curves = z0, {}, {}
        return other

    def table(self, frequency: float) -> Complex:
        """Every state's S matrix at `frequency`, shaped (states, ports, ports)."""
        if frequency not in self._tables:
            self._networks = [renormalized(network, self._z0) for network in self._networks]
            pairs = zip(self._networks, self.names, strict=True)
            curved = np.array([resample(n.f, n.s, [frequency], name)[0] for n, name in pairs])
            straight = np.array([_chord(n.f, n.s, frequency) for n in self._networks])
            fine = np.abs(straight - curved).max() <= STRAIGHT_WITHIN * np.abs(curved).max()
            self._tables[frequency] = straight if fine else curved
        return self._tables[frequency]

    def scattering(self, values: Floats, frequency: float) -> Complex:
        if self.states is not None:
            return self.table(frequency)[np.rint(values[:, 0]).astype(int)]
        return self._along_control(frequency).value(values[:, 0])

    def derivative(self, values: Floats, frequency: float) -> Complex:
        if self.states is not None:
            raise InputError("discrete measured states have no derivative; use interpolate=True")
        return self._along_control(frequency).slope(values[:, 0])[:, None]

    def relaxed(self, frequency: float) -> tuple[Cell, Floats | None]:
        if self.states is None:
            return self, None
        path = _Path(self, frequency)
        return path, path.levels

    def stepped(self) -> tuple[Cell, Floats | None]:
        if self.states is not None or (controls := self.controls) is None:
            return self, None
        twin = copy.copy(self)
        twin.states, twin.limits = np.arange(len(controls), dtype=float), (0.0, len(controls) - 1.0)
        return twin, controls

    def _along_control(self, frequency: float) -> "_Curve":
        if frequency not in self._curves:
            assert self.controls is not None
            order = np.argsort(self.controls)
            curve = self._curves[frequency] = _Curve(self.controls[order], self.table(frequency)[order])
            if len(self._curves) == 1 and curve.widest_step > np.radians(100):
                warn(
                    f"neighbouring states differ by up to {np.degrees(curve.widest_step):.0f}°, "
                    "so interpolating between them is a guess"
                )
        return self._curves[frequency]


class Flat(Measured):
    """States that were recorded without a frequency, and whose one point holds at every frequency."""

    def __init__(self, states: Sequence[skrf.Network], **options: Any) -> None:
        super().__init__(states, **options)
        self.frequencies = None

    def table(self, frequency: float) -> Complex:
        return super().table(float(self._networks[0].f[0]))


class _Curve:
    """S matrices joined by shape-preserving cubics, which never overshoot the measured values.

    Transmission is joined in magnitude and phase, so that it keeps its size as it turns. A
    two-port's reflections pass near zero, where phase means little, and are joined as they are.
    """

    def __init__(self, knots: Floats, s: Complex) -> None:
        from scipy.interpolate import PchipInterpolator

        self._polar = ~np.eye(2, dtype=bool) if s.shape[1] == 2 else np.ones((1, 1), bool)
        phase = np.unwrap(np.angle(s), axis=0)
        self.widest_step = float(np.abs(np.diff(phase[:, -1, 0])).max())
        pair = np.stack([np.where(self._polar, np.abs(s), s.real), np.where(self._polar, phase, s.imag)], 1)
        self._cubic = PchipInterpolator(knots, pair)

    def value(self, at: Floats) -> Complex:
        a, b = self._cubic(at).swapaxes(0, 1)
        return np.where(self._polar, a * np.exp(1j * b), a + 1j * b)

    def slope(self, at: Floats) -> Complex:
        (a, b), (da, db) = self._cubic(at).swapaxes(0, 1), self._cubic(at, 1).swapaxes(0, 1)
        return np.where(self._polar, (da + 1j * a * db) * np.exp(1j * b), da + 1j * db)


class _Path(Cell):
    """A smooth cell through discrete states, in the order of their phase, for the search to relax to.

    Its setting is the distance travelled by S21 over its mean size, which is close to radians. The
    path closes if the states go right round.
    """

    def __init__(self, measured: Measured, frequency: float) -> None:
        self._measured, self.ports = measured, measured.ports
        through = measured.table(frequency)[:, -1, 0]
        order = np.argsort(np.angle(through), kind="stable")
        angles = np.angle(through[order])
        gaps = np.diff(angles, append=angles[0] + TURN)
        first = int(gaps.argmax()) + 1
        order, gaps = np.roll(order, -first), np.roll(gaps, -first)
        sizes = np.abs(through[order])
        steps = np.maximum(np.hypot(gaps, (np.roll(sizes, -1) - sizes) / (sizes.mean() or 1.0)), 1e-6)
        self.cyclic = bool(gaps[-1] < max(2.5 * TURN / len(gaps), np.radians(30)))
        knots = np.concatenate([[0.0], np.cumsum(steps)])
        if self.cyclic:
            knots *= TURN / knots[-1]
        self.levels = np.empty(len(order))
        self.levels[order] = knots[:-1]
        if self.cyclic:
            self._knots, self._order = (
                np.concatenate([knots[:-1] + k * TURN for k in (-1, 0, 1)]),
                np.tile(order, 3),
            )
        else:
            self._knots, self._order, self.limits = knots[:-1], order, (0.0, float(knots[-2]))
        self._curves: dict[float, _Curve] = {}

    def scattering(self, values: Floats, frequency: float) -> Complex:
        return self._curve(frequency).value(self._wrapped(values))

    def derivative(self, values: Floats, frequency: float) -> Complex:
        return self._curve(frequency).slope(self._wrapped(values))[:, None]

    def _wrapped(self, values: Floats) -> Floats:
        return values[:, 0] % TURN if self.cyclic else values[:, 0]

    def _curve(self, frequency: float) -> _Curve:
        if frequency not in self._curves:
            self._curves[frequency] = _Curve(self._knots, self._measured.table(frequency)[self._order])
        return self._curves[frequency]


def _chord(grid: Floats, s: Complex, frequency: float) -> Complex:
    entries = [np.interp(frequency, grid, entry) for entry in s.reshape(len(s), -1).T]
    return np.reshape(entries, s.shape[1:])


def _controls(controls: ArrayLike, names: Sequence[str]) -> Floats:
    values = finite_array(controls, "controls", float)
    if values.shape != (len(names),):
        raise InputError(f"controls: expected one value for each of {len(names)} states, not {values.size}")
    order = np.argsort(values, kind="stable")
    if (same := np.flatnonzero(np.diff(values[order]) == 0)).size:
        a, b = order[same[0] : same[0] + 2]
        raise InputError(f"controls: {names[a]} and {names[b]} both have the value {values[a]:g}")
    return values


def _completed(networks: list[skrf.Network], names: Sequence[str], assume: str | None) -> list[skrf.Network]:
    """Copies of the states, with the unmeasured direction filled in on request. Warns of what is suspect."""
    if assume not in (None, "symmetric"):
        raise InputError(f'assume must be "symmetric" or left out, not {assume!r}')
    one_path = [n.nports == 2 and not n.s[:, :, 1].any() for n in networks]
    if any(one_path) and assume is None:
        warn(
            f"{names[one_path.index(True)]}: S12 and S22 are all zero in {sum(one_path)} of "
            f"{len(names)} states, as in a one-path measurement, so the cell acts as an isolator. "
            'For a reciprocal, symmetric device set assume = "symmetric"'
        )
    if assume and not all(one_path):
        warn(f'{names[one_path.index(False)]}: assume = "symmetric" is not applied to measured S12 or S22')
    completed = []
    for network, name, lacking in zip(networks, names, one_path, strict=True):
        s = network.s.copy()
        if assume and lacking:
            if (network.z0[:, 0] != network.z0[:, 1]).any():
                raise InputError(
                    f"{name}: its ports have different impedances, so S22 cannot be taken as S11"
                )
            s[:, 0, 1], s[:, 1, 1] = s[:, 1, 0], s[:, 0, 0]
        completed.append(with_data(network, s, network.z0))
        completed[-1].s_def = network.s_def
    gains = [np.linalg.norm(renormalized(network, 50.0).s, 2, axis=(1, 2)).max() for network in completed]
    if max(gains) > PASSIVE_WITHIN:
        warn(
            f"{names[int(np.argmax(gains))]}: this state is not passive; a wave can grow by {max(gains):.3f}"
        )
    return completed
