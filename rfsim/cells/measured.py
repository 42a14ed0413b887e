"""A shifter known by one measured two-port for each state."""

import copy
from collections.abc import Iterator, Sequence, Sized
from typing import Any, Literal

import numpy as np
import skrf
from numpy.typing import ArrayLike

from rfsim.arrays import Complex, Floats, Indices, finite_array
from rfsim.cells.base import TURN, Cell
from rfsim.cells.cubic import Pchip
from rfsim.cells.reach import Bends, cubic_bounds
from rfsim.errors import InputError, warn
from rfsim.files.account import Account
from rfsim.networks.align import resample, shared_grid
from rfsim.networks.convert import (
    inverse_of_sum,
    referred_as,
    renormalized,
    single_impedance,
    validated,
    with_data,
)
from rfsim.networks.ports import modes_of_one_port
from rfsim.networks.unmeasured import blanked

# A measured passive part can read this far above one through noise and calibration.
PASSIVE_WITHIN = 1.01
# On an analyser's fine sweep a straight line between points is within the noise, and is what scikit-rf
# and circuit simulators draw, so their cascade of the states gives our error.
STRAIGHT_WITHIN = 0.01
# Circuit ports lie within this ratio of one another. The wave impedance of a Floquet port does not.
_CIRCUIT_PORTS_WITHIN = 2.0
# A plane wave's impedance is above this for either polarisation, up to 70° from the normal.
_LEAST_MODE_OHMS = 125.0


class Measured(Cell):
    """A cell that is known by one Network for each of its states. `read_states` makes one from files.

    states: two or more Networks, all two-ports, or all one-ports for a reflecting surface.
    controls: a value for each state, such as its bias voltage.
    interpolate: by default a setting is a state's index, from 0. With `interpolate` it is any value from
        the lowest to the highest of `controls`.
    assume: "symmetric" fills in S12 = S21 and S22 = S11 for a part that was measured in one direction.

    States are interpolated, over frequency and control, at the impedance that they were recorded at.
    The result is then renormalised to the model's. `names` and `controls` list the states.

        cell = rfsim.Measured([off, on], controls=[0, 5])
        stack = rfsim.Stack(channels, inputs=8, cells=cell)
    """

    cyclic = False
    unit = "control"
    may_be_renormalised = False
    """Whether the states' files state an impedance that a solver may have renormalised them to."""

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
            if modes_of_one_port(network.port_names):
                raise InputError(
                    f"{name}: {' and '.join(network.port_names)} are two modes of one port, and not the two "
                    "sides of a cell; pick the reflection of one mode"
                )
        self._recorded = _completed(networks, self.names, assume)
        self._networks = [_referred_like(network, networks[0]) for network in self._recorded]
        self.controls = None if controls is None else _controls(controls, self.names)
        if interpolate:
            if self.controls is None:
                raise InputError("interpolate needs controls: one value, such as a voltage, for each state")
            self.parts, self.limits = ("control",), (float(self.controls.min()), float(self.controls.max()))
        else:
            self.parts, self.limits = ("state",), (0.0, len(networks) - 1.0)
            self.states = np.arange(len(networks), dtype=float)
        self.frequencies: Floats | None = shared_grid([network.f for network in networks], self.names)
        self.own_impedance = typical_impedance(networks[0])
        """The real impedance in ohms that the states were recorded at, or its mean if it varies."""
        self._z0: float | None = 50.0
        """The model's impedance, or None if the numbers count as they were recorded."""
        self._in_model = False
        self._own_tables: dict[float, Complex] = {}
        self._tables: dict[float, Complex] = {}
        self._curves: dict[float, _Curve] = {}

    def referred_to(self, z0: float) -> "Measured":
        if self._z0 in (z0, None):
            return self
        other = copy.copy(self)
        other._z0, other._in_model, other._tables, other._curves = z0, False, {}, {}
        return other

    def in_model(self, z0: float) -> "Measured":
        cell, own = self.referred_to(z0), self.own_impedance
        far_apart = max(own / z0, z0 / own) > _CIRCUIT_PORTS_WITHIN
        if cell._z0 is None or cell._in_model or not far_apart or np.isclose(own, 50, rtol=0.1):
            return cell
        warn(
            f"{self.names[0]}, ...: the states are at {own:.4g} Ω, and are renormalised to the model's "
            f"{z0:g} Ω, which changes their phases. That is right for circuit ports. If they are a Floquet "
            f"port's response and the model's ports are not, keep their numbers with file_z0 = {z0:g}"
        )
        cell = copy.copy(cell)
        cell._in_model = True
        return cell

    def as_recorded(self) -> "Measured":
        """This cell with its numbers taken as they stand, whatever the model's impedance."""
        if self.may_be_renormalised and self.own_impedance < _LEAST_MODE_OHMS:
            warn(
                f"{self.names[0]}, ...: the states refer to {self.own_impedance:.4g} Ω, which is far from a "
                "plane wave's impedance, but are taken as a Floquet port's response. If the solver "
                "renormalised them, export them without that, or write mode_z0 = 376.73 (at normal "
                "incidence) to put them back. If they were not renormalised, say so with file_z0 = 376.73"
            )
        other = copy.copy(self)
        other.may_be_renormalised = False
        other._z0, other._networks = None, self._recorded
        other._own_tables, other._tables, other._curves = {}, {}, {}
        return other

    def table(self, frequency: float) -> Complex:
        """Every state's S matrix at `frequency` in Hz, shaped (states, ports, ports)."""
        if frequency not in self._tables:
            self._tables[frequency] = _stepped(self._own_table(frequency), self._step(frequency))
        return self._tables[frequency]

    def _own_table(self, frequency: float) -> Complex:
        """As `table`, at the states' own impedance."""
        if frequency not in self._own_tables:
            pairs = zip(self._networks, self.names, strict=True)
            curved = np.array([resample(n.f, n.s, [frequency], name)[0] for n, name in pairs])
            straight = np.array([_chord(n.f, n.s, frequency) for n in self._networks])
            fine = np.abs(straight - curved).max() <= STRAIGHT_WITHIN * np.abs(curved).max()
            self._own_tables[frequency] = straight if fine else curved
        return self._own_tables[frequency]

    def _step(self, frequency: float) -> Floats:
        """At each port, the reflection of the step from the states' own impedance to the model's."""
        if self._z0 is None:
            return np.zeros(self.ports)
        own = _port_impedances(self._recorded[0], np.array([frequency]))[0]
        return np.asarray((self._z0 - own) / (self._z0 + own))

    def _curve(self, knots: Floats, order: Indices, frequency: float) -> "_Curve":
        """The curve that passes through the states in `order`, at `knots`."""
        return _Curve(knots, self._own_table(frequency)[order], self._step(frequency))

    def scattering(self, values: Floats, frequency: float) -> Complex:
        if self.states is not None:
            return self.table(frequency)[np.rint(values[:, 0]).astype(int)]
        return self._along_control(frequency).value(values[:, 0])

    def derivative(self, values: Floats, frequency: float) -> Complex:
        if self.states is not None:
            raise InputError("discrete measured states have no derivative; use interpolate=True")
        return self._along_control(frequency).slope(values[:, 0])[:, None]

    def bends(self, frequency: float) -> Bends | None:
        return None if self.states is not None else self._along_control(frequency).bends()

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
            curve = self._curves[frequency] = self._curve(self.controls[order], order, frequency)
            if len(self._curves) == 1 and curve.widest_step > np.radians(100):
                warn(
                    f"neighbouring states differ by up to {np.degrees(curve.widest_step):.0f}°, "
                    "so interpolating between them is a guess"
                )
        return self._curves[frequency]


class Flat(Measured):
    """States that were recorded without a frequency, and whose one point holds at every frequency."""

    def __init__(self, states: Sequence[skrf.Network], accounts: Sequence[Account], **options: Any) -> None:
        super().__init__(states, **options)
        self.frequencies = None
        # One file speaks for all that state the same.
        stated = {tuple(fact.values.tobytes() for fact in own.facts): own for own in reversed(accounts)}
        self._accounts = list(stated.values())

    def _own_table(self, frequency: float) -> Complex:
        for account in self._accounts if frequency else ():
            account.used_at(frequency)
        return super()._own_table(float(self._networks[0].f[0]))


class _Curve:
    """S matrices joined by shape-preserving cubics, which never overshoot the measured values.

    Transmission is joined in magnitude and phase, so that it keeps its size as it turns. A
    two-port's reflections pass near zero, where phase means little, and are joined as they are.
    The curve runs at the states' own impedance, and its points are then seen through the impedance `step`.
    """

    def __init__(self, knots: Floats, s: Complex, step: Floats) -> None:
        self._step = step
        self._polar = ~np.eye(2, dtype=bool) if s.shape[1] == 2 else np.ones((1, 1), bool)
        phase = np.unwrap(np.angle(s), axis=0)
        self.widest_step = float(np.abs(np.diff(phase[:, -1, 0])).max())
        pair = np.stack([np.where(self._polar, np.abs(s), s.real), np.where(self._polar, phase, s.imag)], 1)
        self._cubic = Pchip(knots, pair)

    def value(self, at: Floats) -> Complex:
        return _stepped(self._own_value(at), self._step)

    def _own_value(self, at: Floats) -> Complex:
        a, b = self._cubic.value(at).swapaxes(0, 1)
        return np.where(self._polar, a * np.exp(1j * b), a + 1j * b)

    def slope(self, at: Floats) -> Complex:
        (a, b), (da, db) = self._cubic.value(at).swapaxes(0, 1), self._cubic.slope(at).swapaxes(0, 1)
        slope = np.where(self._polar, (da + 1j * a * db) * np.exp(1j * b), da + 1j * db)
        if not self._step.any():
            return slope
        # The derivative of `_stepped` is T·(I − S·R)⁻¹·∂S·(I − R·S)⁻¹·T.
        s, r, t = self._own_value(at), self._step, np.sqrt(1 - self._step**2)
        left, right = np.linalg.inv(np.eye(len(r)) - s * r), np.linalg.inv(np.eye(len(r)) - r[:, None] * s)
        return np.asarray(left @ slope @ right * np.outer(t, t))

    def bends(self) -> Bends | None:
        """None if the curve may come near to oscillating at the model's impedance."""
        knots = self._cubic.knots
        (a, b), (da, db), (dda, ddb) = cubic_bounds(self._cubic.coefficients, knots)
        size = np.linalg.norm(np.where(self._polar, a, a + b))
        slope = np.linalg.norm(np.where(self._polar, da + a * db, da + db))
        bend = np.linalg.norm(np.where(self._polar, dda + 2 * da * db + a * (ddb + db**2), dda + ddb))
        if not (step := abs(self._step).max()):
            return Bends(float(size), float(slope), float(bend))
        samples, apart = np.linspace(knots[0], knots[-1], 1025, retstep=True)
        gain = np.linalg.norm(self._own_value(samples), 2, axis=(1, 2)).max() + slope * apart / 2
        if step * gain >= 1:
            return None
        # This bounds ‖(I − R·S)⁻¹‖ in `_stepped`.
        loop = 1 / (1 - step * gain)
        return Bends(
            size * loop + np.linalg.norm(self._step),
            slope * loop**2,
            bend * loop**2 + 2 * step * slope**2 * loop**3,
        )


class _Path(Cell):
    """A smooth cell through discrete states, in the order of their phase, for the search to relax to.

    Its setting is the distance travelled by S21 over its mean size, which is close to radians. The
    path closes if the states go right round.
    """

    def __init__(self, measured: Measured, frequency: float) -> None:
        self._measured, self.ports = measured, measured.ports
        through = measured._own_table(frequency)[:, -1, 0]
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
            self._curves[frequency] = self._measured._curve(self._knots, self._order, frequency)
        return self._curves[frequency]


def typical_impedance(network: skrf.Network) -> float:
    """The network's one real reference impedance, or else the mean of their magnitudes."""
    return single_impedance(network) or float(abs(network.z0).mean())


def _port_impedances(network: skrf.Network, f_hz: Floats) -> Floats:
    """The magnitude of each port's reference impedance, shaped (points, ports)."""
    return np.column_stack([np.interp(f_hz, network.f, ohms) for ohms in abs(network.z0).T])


def _referred_like(network: skrf.Network, first: skrf.Network) -> skrf.Network:
    """`network` at the real impedances of the `first` state, so that all the states share them."""
    wanted = _port_impedances(first, network.f)
    if (network.z0 == wanted).all():
        return network
    return referred_as(renormalized(network, typical_impedance(first)), with_data(network, network.s, wanted))


def _stepped(s: Complex, r: Floats) -> Complex:
    """S matrices renormalised through steps of reflection r: T·S·(I − R·S)⁻¹·T − R, with T = √(I − R²)."""
    if not r.any():
        return s
    t = np.sqrt(1 - r**2)
    loop = inverse_of_sum(
        1.0, np.asarray(-r[:, None] * s), "a state would oscillate at the model's impedance"
    )
    return np.asarray(s @ loop * np.outer(t, t) - np.diag(r))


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
    matrices = blanked([network.s for network in networks], None if assume else names[0])
    one_path = [s.shape[1] == 2 and not s[:, :, 1].any() for s in matrices]
    if any(one_path) and assume is None:
        warn(
            f"{names[one_path.index(True)]}: S12 and S22 are all zero, or unmeasured, in {sum(one_path)} of "
            f"{len(names)} states, as in a one-path measurement, so the cell acts as an isolator. "
            'For a reciprocal, symmetric device set assume = "symmetric"'
        )
    if assume and not all(one_path):
        warn(f'{names[one_path.index(False)]}: assume = "symmetric" is not applied to measured S12 or S22')
    completed = []
    for network, s, name, lacking in zip(networks, map(np.copy, matrices), names, one_path, strict=True):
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
