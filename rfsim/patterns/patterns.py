"""The embedded patterns of an antenna's ports, in one normalisation and on one grid."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import skrf
from numpy.typing import ArrayLike

from rfsim.arrays import Complex, Floats, finite_array
from rfsim.errors import InputError, naming, plural, warn
from rfsim.networks.align import inside
from rfsim.networks.convert import format_impedance
from rfsim.networks.frequency import format_band, format_frequency, parse_frequency
from rfsim.networks.ports import PortSpec, pick_ports
from rfsim.patterns.fields import BetweenFrequencies, Fields
from rfsim.patterns.samples import Power
from rfsim.patterns.sphere import Grid

SAME_FREQUENCY = 5e-5
"""Frequencies closer than this, relative, are one. NEC prints only five digits."""
COARSE = 0.015
"""The likely error between samples, against the peak field, from which a grid is too coarse."""


@dataclass(frozen=True, eq=False)
class Origin:
    """What the files say of one pattern. Powers have one value for each frequency."""

    file: Path
    kind: str
    name: str
    """The source's name in a list of elements, or empty."""
    position: Floats
    """In metres: the point to which the file's phase refers, where the files differ in it."""
    power: Power
    watts: Floats
    accepted: Floats
    radiated: Floats
    """With `accepted`: the share of the incident power that the solver reports, or NaN."""
    ohms: float


@dataclass(frozen=True, eq=False, repr=False)
class Patterns:
    """What `read_patterns` gives: each port's far field when it is driven and all others are matched.

    The field is scaled so that its square is the realised gain. Its components are E_θ and E_φ, with
    e^(+jωt), in the axes of the files. `Structure` and `Stack` take it as `patterns`.

        patterns = rfsim.read_patterns("farfield_*.ffs")
        print(patterns.directivity_dbi, patterns.fields(theta_deg=20, phi_deg=0))
    """

    name: str
    frequencies: Floats | None
    """In Hz, or None if the files do not say."""
    ports: PortSpec | None
    """The ports of the network to which the patterns belong, if they were given."""
    files: tuple[Path, ...]
    """Every file that was read."""
    origins: tuple[Origin, ...]
    sampled: tuple[Fields, ...]
    """The fields at each frequency."""
    monitors: tuple[float, ...] = ()
    """Where no frequency is stated: the numbers in names such as "farfield (f=5)", which have no unit."""

    def __len__(self) -> int:
        return len(self.origins)

    @property
    def grid(self) -> Grid:
        return self.sampled[0].grid

    @property
    def peak_gain_dbi(self) -> Floats:
        """The highest realised gain among the samples, shaped (frequencies, patterns)."""
        with np.errstate(divide="ignore"):
            return 10 * np.log10([one.peak_gains for one in self.sampled])

    @property
    def radiated(self) -> Floats:
        """The share of the incident power that goes into the directions of the files. Shaped alike."""
        return np.array([one.radiated for one in self.sampled])

    @property
    def directivity_dbi(self) -> Floats:
        """The peak against the power in the directions of the files, or NaN for a lone cut. Shaped alike."""
        return self.peak_gain_dbi - 10 * np.log10(np.where(self.radiated > 0, self.radiated, np.nan))

    def fields(
        self, theta_deg: ArrayLike, phi_deg: ArrayLike, frequency: str | float | None = None
    ) -> Complex:
        """E_θ and E_φ at `theta_deg` and `phi_deg`, shaped (patterns, 2, ...). The angles broadcast.

        `frequency` is text such as "28 GHz", or a number of Hz. It may be left out if the files hold only
        one.
        """
        angles = finite_array(theta_deg, "theta_deg", float), finite_array(phi_deg, "phi_deg", float)
        try:
            theta, phi = np.broadcast_arrays(*angles)
        except ValueError:
            raise InputError("theta_deg and phi_deg must have shapes that broadcast") from None
        if ((theta < 0) | (theta > 180)).any():
            raise InputError("theta_deg must be from 0 to 180")
        hz = None if frequency is None else parse_frequency(frequency)
        if hz is not None:
            self.check_frequencies(np.array([hz]))
        if not self.grid.all_round and not np.isin(phi % 360, self.grid.phi_deg).all():
            self.warn_if_coarse()
        return self.along(theta.ravel(), phi.ravel(), hz).T.reshape(len(self), 2, *theta.shape)

    def along(self, theta_deg: Floats, phi_deg: Floats, hz: float | None) -> Complex:
        """As `fields`, for lists of angles, shaped (directions, 2, patterns)."""
        self.check_covers(theta_deg, phi_deg)
        if (point := self.point(hz)) is not None:
            return self.sampled[point].along(theta_deg, phi_deg)
        assert hz is not None
        return self._between(hz).along(theta_deg, phi_deg)

    def _between(self, hz: float) -> BetweenFrequencies:
        assert self.frequencies is not None
        if hz not in self._interpolated:
            self._interpolated[hz] = BetweenFrequencies(self.frequencies, self.sampled, hz)
        return self._interpolated[hz]

    @cached_property
    def _interpolated(self) -> dict[float, BetweenFrequencies]:
        return {}

    def check_frequencies(self, frequencies: Floats) -> None:
        """Refuse frequencies that the files do not cover, and warn of those that they do not hold."""
        if between := [hz for hz in frequencies.tolist() if self.point(hz) is None]:
            worst = max(between, key=lambda hz: self._between(hz).error)
            message = f"{self.name} does not hold {format_frequency(worst)}, so it is interpolated"
            if (error := self._between(worst).error) > COARSE:
                message += f". That may be off by {100 * error:.0f} % of its peak; export more frequencies"
            warn(message)

    def check_covers(self, theta_deg: Floats, phi_deg: Floats) -> None:
        if (outside := np.flatnonzero(~self.grid.covers(theta_deg, phi_deg))).size:
            raise InputError(
                f"{self.name} covers {self.grid}, which leaves out θ = {theta_deg[outside[0]]:.4g}°, "
                f"φ = {phi_deg[outside[0]] % 360:.4g}°; rfsim does not extrapolate"
            )

    def nearest(self, hz: float) -> Fields:
        """The fields at the files' frequency that is nearest to `hz`."""
        return self.sampled[0 if self.frequencies is None else int(abs(self.frequencies - hz).argmin())]

    def point(self, hz: float | None) -> int | None:
        """Which of the files' frequencies `hz` is, or None if it lies between two. Any other is refused."""
        if self.frequencies is None or hz is None:
            if len(self.sampled) == 1:
                return 0
            if self.frequencies is None:
                raise self.without_frequencies()
            raise InputError(f"{self.name} holds {len(self.sampled)} frequencies; give the one that you want")
        nearest = int(abs(self.frequencies - hz).argmin())
        if abs(self.frequencies[nearest] - hz) <= SAME_FREQUENCY * hz:
            return nearest
        if not self.frequencies[0] < hz < self.frequencies[-1]:
            raise InputError(
                f"{self.name} covers {format_band(*self.frequencies[[0, -1]])}, which leaves out "
                f"{format_frequency(hz)}; rfsim does not extrapolate"
            )
        return None

    def warn_if_coarse(self) -> None:
        errors = np.max([one.errors for one in self.sampled], axis=0)
        if errors.max() > COARSE:
            warn(
                f"{self.origins[errors.argmax()].file.name}: its directions are too far apart to interpolate "
                f"faithfully. Between them the field may be off by {100 * errors.max():.0f} % of its peak or "
                "more; export it in finer steps"
            )

    def without_frequencies(self) -> InputError:
        count = len(self.sampled)
        example = '"5 GHz"' if count == 1 else '["5 GHz", "5.1 GHz", …]'
        return InputError(
            f"{self.name} holds {plural(count, 'set')} of fields, but no frequency. "
            f"Give {'it' if count == 1 else 'them'} with the files, as in frequencies = {example}"
        )

    def of(self, network: skrf.Network) -> tuple["Patterns", list[int]]:
        """These patterns with their frequencies known, and the port of `network` for each, from 0."""
        with naming(self.name):
            ports = self._ports_of(network)
        for origin, port in zip(self.origins, ports, strict=True):
            with naming(origin.file.name):
                _check_drive(origin, network.z0[:, port])
        if not self.grid.all_round:
            self.warn_if_coarse()
        if self.frequencies is not None:
            return self, ports
        for unit in (1e3, 1e6, 1e9, 1e12) if self.monitors else ():
            if inside(hz := unit * np.array(self.monitors), network.f[0], network.f[-1]).all():
                warn(
                    f"{self.name} states no frequency, so {format_band(hz[0], hz[-1])} is taken from its name"
                )
                return replace(self, frequencies=hz), ports
        if len(network.f) > 1 or len(self.sampled) > 1 or self.monitors:
            raise self.without_frequencies()
        return replace(self, frequencies=network.f.copy()), ports

    def _ports_of(self, network: skrf.Network) -> list[int]:
        if self.ports is not None:
            with naming("ports"):
                ports = pick_ports(network, self.ports)
            if len(ports) != len(self):
                raise InputError(
                    f"ports names {plural(len(ports), 'port')} for {plural(len(self), 'pattern')}"
                )
            return ports
        if named := _by_name([origin.name for origin in self.origins], network.port_names or ()):
            return named
        if len(self) != network.nports:
            advice = 'say which ports radiate, as in ports = "1-4"'
            if len(self) > network.nports:
                advice = f"they are {self.origins[0].file.name} to {self.origins[-1].file.name}"
            raise InputError(
                f"{plural(len(self), 'pattern')} for a network of {plural(network.nports, 'port')}; {advice}"
            )
        return list(range(len(self)))

    def __repr__(self) -> str:
        band = "" if self.frequencies is None else f" at {format_band(*self.frequencies[[0, -1]])}"
        return f"<Patterns of {plural(len(self), 'port')}{band}: {self.grid}>"


def _by_name(sources: Sequence[str], ports: Sequence[str]) -> list[int]:
    """The port of each source, if the names match one to one. HFSS puts the mode after a colon."""
    for ending in ("$", ":1$"):
        numbers = {re.sub(ending, "", str(name).strip()): port for port, name in enumerate(ports)}
        found = [numbers.get(re.sub(ending, "", name), -1) if name else -1 for name in sources]
        if min(found) >= 0 and len(set(found)) == len(found) and len(numbers) == len(ports):
            return found
    return []


def _check_drive(origin: Origin, z0: Complex) -> None:
    """Refuse a pattern that is not known for a wave in the port's own impedance `z0`."""
    if not np.isnan(origin.ohms) and not np.allclose(z0, origin.ohms, rtol=1e-3):
        raise InputError(
            f"the source has {origin.ohms:g} Ω in series, but the network refers that port to "
            f"{format_impedance(z0[0])}. Run NEC with that load on every port, the driven one too"
        )
    if origin.power in (Power.ACCEPTED, Power.RADIATED):
        raise InputError(
            f"the power is {origin.power.value}. An embedded pattern needs the incident power: "
            "export the realised gain, or the fields in volts and give incident_power"
        )
