"""Describe a network, and say whether it is passive, reciprocal and measured in full."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import skrf
from numpy.typing import NDArray

from rfsim.arrays import real_number
from rfsim.networks.convert import at_real_impedances, format_impedance, single_impedance, validated
from rfsim.networks.frequency import format_frequency
from rfsim.networks.passivity import worst_gain
from rfsim.networks.unmeasured import blanked, measured, undriven_ports

DEFAULT_TOLERANCE = 1e-4
"""In units of S: well above the rounding of a six-digit file."""

# An analyser's S21 and S12 differ by its noise floor, about −66 dB, and by about 0.1 dB in each direction.
_NOISE_FLOOR, _TRACKING = 5e-4, 0.02


@dataclass(frozen=True)
class Worst:
    """The largest value of a measure, with its frequency and the ports, from 1, that it concerns."""

    value: float
    frequency_hz: float
    ports: tuple[int, ...]


@dataclass(frozen=True)
class NetworkCheck:
    """What `check_network` found.

    gain: the largest singular value of S, at the ports that take most of the excitation which meets it.
    asymmetry: the largest |S[i,j] − S[j,i]|.
    noise: that asymmetry, if it is above the tolerance but no more than an analyser's error; else 0.
    undriven_ports: those whose column of S was not measured, although their row was.
    ports_with_data: the numbers of the ports for which some entry was measured.
    compared: whether some S[i,j] and its S[j,i] are both given, so that reciprocity could be checked.
    z0_ohm: the one real reference impedance, or None; `impedances` describes them in either case.
    """

    name: str
    ports: int
    port_names: tuple[str, ...] | None
    points: int
    band_hz: tuple[float, float]
    z0_ohm: float | None
    impedances: str
    tolerance: float
    gain: Worst
    asymmetry: Worst
    undriven_ports: tuple[int, ...]
    noise: float = 0.0
    ports_with_data: tuple[int, ...] = ()
    compared: bool = True

    @property
    def passive(self) -> bool:
        """Whether no excitation comes back larger than it went in."""
        return self.gain.value <= 1 + self.tolerance + self.noise

    @property
    def reciprocal(self) -> bool:
        """Whether S equals its transpose."""
        return self.asymmetry.value <= self.tolerance + self.noise

    @property
    def one_path(self) -> bool:
        """Whether some port seems never to have been driven, as when S12 and S22 are all zero."""
        return bool(self.undriven_ports)

    @property
    def passed(self) -> bool:
        """Whether there are no `problems`."""
        return not self.problems

    @property
    def problems(self) -> tuple[str, ...]:
        """One sentence for each failed check, without the network's name."""
        problems = []
        if not self.passive:
            problems.append(
                f"Not passive: the largest singular value of S is {self.gain.value:.6g} at "
                f"{format_frequency(self.gain.frequency_hz)}, mostly through {format_ports(self.gain.ports)}."
            )
        if self.one_path:
            port = self.undriven_ports[0]
            zeros = f"S1{port} and S2{port} are" if self.ports == 2 else "their columns of S are"
            problems.append(
                f"Looks like a one-path measurement that never drove {format_ports(self.undriven_ports)}: "
                f"{zeros} all zero, or hold no measurement."
            )
        elif not self.reciprocal:
            i, j = self.asymmetry.ports
            problems.append(
                f"Not reciprocal: S[{i},{j}] and S[{j},{i}] differ by {self.asymmetry.value:.3g} at "
                f"{format_frequency(self.asymmetry.frequency_hz)}."
            )
        return tuple(problems)

    def to_dict(self) -> dict[str, Any]:
        """Every field and verdict, ready for JSON."""
        verdicts = ("passive", "reciprocal", "one_path", "passed", "problems")
        return asdict(self) | {name: getattr(self, name) for name in verdicts}


def check_network(network: skrf.Network, *, tolerance: float = DEFAULT_TOLERANCE) -> NetworkCheck:
    """Check that `network` is passive, reciprocal and measured in full, at every frequency point.

    tolerance: the largest deviation that passes, in units of S. At the default, the asymmetry of an
        analyser's sweep passes too, up to 5e-4 and 2 % of the entry. Any other is applied as it stands.

    Returns a `NetworkCheck`, whose `problems` has a sentence for each failed check. Complex reference
    impedances are renormalised to 50 Ω first.

        print(rfsim.check_network(network).problems)
    """
    validated(network, getattr(network, "name", None) or "the network")
    tolerance = real_number(tolerance, "tolerance")
    return judged(network, tolerance, tolerance == DEFAULT_TOLERANCE)


def judged(
    network: skrf.Network, tolerance: float, noisy: bool, given: NDArray[np.bool_] | None = None
) -> NetworkCheck:
    """As `check_network`. If `noisy`, an analyser's error passes. Only `given` entries are judged."""
    given = np.ones(network.s.shape[1:], bool) if given is None else given
    known, present = measured(network.s), (given | given.T).any(axis=0)
    undriven = [int(port) + 1 for port in undriven_ports(network.s) if given[:, port].any()]
    f, (s,) = network.f, blanked([at_real_impedances(network).s])
    if not given.all() and (given | given.T)[np.ix_(present, present)].all():
        s = np.where(given, s, s.swapaxes(1, 2))
    difference = abs(s - s.swapaxes(1, 2)) * (given & given.T)
    at, row, column = np.unravel_index(difference.argmax(), s.shape)
    noise = float(difference[at, row, column])
    both_ways = noisy and noise > tolerance and (known == known.T)[given & given.T].all()
    if not (both_ways and (difference <= _NOISE_FLOOR + _TRACKING * abs(s)).all()):
        noise = 0.0
    point, gain, waves = worst_gain(s, 1 + tolerance + noise)
    shares = abs(waves) ** 2
    leading = [int(port) + 1 for port in np.argsort(-shares)[:3] if shares[port] >= shares.max() / 4]
    return NetworkCheck(
        name=str(network.name or ""),
        ports=int(present.sum()),
        port_names=tuple(map(str, network.port_names)) if network.port_names else None,
        points=len(f),
        band_hz=(float(f[0]), float(f[-1])),
        z0_ohm=single_impedance(network),
        impedances=_describe_impedances(network),
        tolerance=tolerance,
        gain=Worst(gain, float(f[point]), tuple(sorted(leading))),
        asymmetry=Worst(float(difference[at, row, column]), float(f[at]), (int(row) + 1, int(column) + 1)),
        undriven_ports=tuple(undriven),
        noise=noise,
        ports_with_data=tuple(int(port) + 1 for port in np.flatnonzero((known | known.T).any(axis=0))),
        compared=bool(present.sum() == 1 or np.triu(given & given.T, 1).any()),
    )


def format_ports(ports: tuple[int, ...]) -> str:
    """Port numbers as "port 2" or "ports 1, 5, 6", cut short if there are many."""
    more = f" and {len(ports) - 6} more" if len(ports) > 6 else ""
    return f"port{'s' * (len(ports) > 1)} {', '.join(map(str, ports[:6]))}{more}"


def _describe_impedances(network: skrf.Network) -> str:
    z0 = network.z0
    fixed = (z0 == z0[0]).all()
    if (z0 == z0[0, 0]).all():
        text = format_impedance(z0[0, 0])
    elif fixed and network.nports <= 8:
        text = ", ".join(map(format_impedance, z0[0]))
    else:
        low, high = (format_impedance(z0.flat[pick(abs(z0))]) for pick in (np.argmin, np.argmax))
        text = f"{low} to {high}, varying with the {'port' if fixed else 'frequency'}"
    return f"{text} ({network.s_def} waves)" if z0.imag.any() else text
