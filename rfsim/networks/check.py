"""Describe a network, and say whether it is passive, reciprocal and measured in full."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import skrf

from rfsim.arrays import Complex, Indices, real_number
from rfsim.networks.convert import at_real_impedances, format_impedance, single_impedance, validated
from rfsim.networks.frequency import format_frequency
from rfsim.networks.passivity import worst_gain

DEFAULT_TOLERANCE = 1e-4
"""In units of S: well above the rounding of a six-digit file."""

# Instruments write what they did not measure as 0, or as −200 dB or less.
_UNMEASURED = 1.0001e-10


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
    undriven_ports: those whose column of S is all zero although their row is not.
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

    @property
    def passive(self) -> bool:
        """Whether no excitation comes back larger than it went in."""
        return self.gain.value <= 1 + self.tolerance

    @property
    def reciprocal(self) -> bool:
        """Whether S equals its transpose."""
        return self.asymmetry.value <= self.tolerance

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
                f"{zeros} all zero."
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

    tolerance: the largest deviation that passes, in units of S. Measured data usually needs about 1e-2.

    Returns a `NetworkCheck`, whose `problems` has a sentence for each failed check. Complex reference
    impedances are renormalised to 50 Ω first.

        print(rfsim.check_network(network).problems)
    """
    validated(network, getattr(network, "name", None) or "the network")
    tolerance = real_number(tolerance, "tolerance")
    f, s = network.f, at_real_impedances(network).s
    point, gain, waves = worst_gain(s, 1 + tolerance)
    shares = abs(waves) ** 2
    leading = [int(port) + 1 for port in np.argsort(-shares)[:3] if shares[port] >= shares.max() / 4]
    difference = abs(s - s.transpose(0, 2, 1))
    at, row, column = np.unravel_index(difference.argmax(), s.shape)
    return NetworkCheck(
        name=str(network.name or ""),
        ports=network.nports,
        port_names=tuple(map(str, network.port_names)) if network.port_names else None,
        points=len(f),
        band_hz=(float(f[0]), float(f[-1])),
        z0_ohm=single_impedance(network),
        impedances=_describe_impedances(network),
        tolerance=tolerance,
        gain=Worst(gain, float(f[point]), tuple(sorted(leading))),
        asymmetry=Worst(float(difference[at, row, column]), float(f[at]), (int(row) + 1, int(column) + 1)),
        undriven_ports=tuple(int(port) + 1 for port in undriven_ports(network.s)),
    )


def undriven_ports(s: Complex) -> Indices:
    """The ports, from 0, that receive waves but whose column of `s` is zero at every point."""
    measured = abs(s).max(axis=0) > _UNMEASURED
    return np.flatnonzero(measured.any(axis=1) & ~measured.any(axis=0))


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
