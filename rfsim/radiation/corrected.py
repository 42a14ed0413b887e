"""What a calibration leaves of a far field.

A calibration sees only the probes. Suppose that it has changed their paths from the radiating ports from
A to c·A·d, with a factor c for each probe and d for each port. Then d belongs to the hardware, and holds in
every direction. The probes' gains are trusted, as in any measurement of gain, so c has an RMS size of one.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rfsim.arrays import Complex, Floats
from rfsim.radiation.base import Radiation
from rfsim.radiation.field import Field

# The shares of the probes' paths, and of the antennas' coupling, that such factors may leave unexplained.
PATHS_WITHIN, COUPLING_WITHIN = 0.05, 0.1


class OpenPorts(NamedTuple):
    """The blocks of S that have a row for each radiating port, at one frequency."""

    coupling: Complex
    paths: Complex
    """To the probes, with a column for each."""
    feed: Complex | None
    """From the inputs, where no layer stands between."""


class _Factors(NamedTuple):
    ports: Complex
    inputs: Complex | float
    """On each input's wave that radiates past the cells."""
    doubt: str | None


class Calibrated(Radiation):
    """`radiation` of ports that were `drawn` one way and `found` another. Both take a frequency in Hz."""

    def __init__(
        self, radiation: Radiation, drawn: Callable[[float], OpenPorts], found: Callable[[float], OpenPorts]
    ) -> None:
        self._radiation: Radiation = radiation
        self._drawn, self._found = drawn, found
        if isinstance(radiation, Calibrated):
            self._radiation, self._drawn = radiation._radiation, radiation._drawn
        self.polarisations, self.ahead = radiation.polarisations, radiation.ahead
        self.in_front, self.one_polarisation = radiation.in_front, radiation.one_polarisation
        self._known: dict[float, _Factors] = {}

    def rows(self, directions: Floats, hz: float) -> tuple[Complex, Complex]:
        (rows, direct), factors = self._radiation.rows(directions, hz), self._factors(hz)
        return rows * factors.ports, direct * factors.inputs

    def far_field(self, launched: Complex, driven: Complex, hz: float) -> Field:
        ports, inputs, _ = self._factors(hz)
        return self._radiation.far_field(ports[:, None] * launched, (driven.T * inputs).T, hz)

    def check_beams(self, directions: Floats, frequencies: Floats, what: str) -> None:
        self._radiation.check_beams(directions, frequencies, what)

    def aperture(self, frequencies: Floats) -> tuple[Floats, Floats]:
        return self._radiation.aperture(frequencies)

    def unknown(self, hz: float) -> str | None:
        return self._radiation.unknown(hz) or self._factors(hz).doubt

    def _factors(self, hz: float) -> _Factors:
        if hz not in self._known:
            self._known[hz] = _factors(self._drawn(hz), self._found(hz))
        return self._known[hz]


def _factors(drawn: OpenPorts, found: OpenPorts) -> _Factors:
    ports, paths_missed = _on_ports(drawn.paths, found.paths)
    scale, coupling_missed = _on_coupling(drawn.coupling * np.outer(ports, ports), found.coupling)
    inputs: Complex | float = 1.0
    if drawn.feed is not None and found.feed is not None:
        feed = drawn.feed * ports[:, None]
        inputs = _ratio((feed.conj() * found.feed).sum(axis=0), (abs(feed) ** 2).sum(axis=0)) / scale
    if paths_missed > PATHS_WITHIN:
        change = f"the probes' paths by {paths_missed:.0%}"
    elif coupling_missed > COUPLING_WITHIN:
        change = f"the coupling among the antennas by {coupling_missed:.0%}"
    else:
        return _Factors(ports, inputs, None)
    doubt = (
        f"the calibrated model has no far field: the calibration changed {change} more than a factor on "
        "each port explains, so it says nothing of other directions. Put a probe in each direction that "
        'matters, and tune for kind = "power"'
    )
    return _Factors(ports, inputs, doubt)


def _on_ports(drawn: Complex, paths: Complex) -> tuple[Complex, float]:
    """d, and the share of the probes' paths that c·A·d misses."""
    products, weights = paths * drawn.conj(), abs(drawn) ** 2
    probes = np.linalg.svd(products, full_matrices=False)[2][0]
    for _ in range(30):
        ports = _ratio(products @ probes.conj(), weights @ abs(probes) ** 2)
        probes = _ratio(ports.conj() @ products, abs(ports) ** 2 @ weights)
    missed = np.linalg.norm(paths - drawn * np.outer(ports, probes)) / np.linalg.norm(paths)
    return ports * np.sqrt(np.mean(abs(probes) ** 2)), float(missed)


def _on_coupling(drawn: Complex, found: Complex) -> tuple[complex, float]:
    """The α for which α·d·S·d is nearest to the corrected coupling, and the share that this misses."""
    mutual = ~np.eye(len(drawn), dtype=bool)
    drawn, found = drawn[mutual], found[mutual]
    if not drawn.any():
        return 1.0, 0.0
    scale = complex(np.vdot(drawn, found) / np.vdot(drawn, drawn))
    return scale, float(np.linalg.norm(found - scale * drawn) / np.linalg.norm(found))


def _ratio(above: Complex, below: Floats) -> Complex:
    """A port that nothing reaches keeps a factor of one."""
    return np.divide(above, below, out=np.ones(len(above), complex), where=below > 0)
