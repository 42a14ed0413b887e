"""Induced EMF behind one two-port for each dipole, fitted to NEC-2 on a small array.

The real current on a dipole is not quite a sinusoid, but it has nearly the same shape wherever the
dipole stands: that of a sinusoid on a slightly longer wire, for the charge on its ends. Let Z be the
induced-EMF matrix at that length. Then from the wire to the port there is a series reactance X,
a transformer n : 1 and a shunt susceptance B. All four belong to the dipole and the frequency alone:

    Y' = jB·I + (n²·(Z + jX·I))⁻¹

The two-port is lossless and reciprocal, as the wires are, so Y' is passive and reciprocal where Z is.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from rfsim.arrays import Complex, Floats, Indices
from rfsim.elements.two_port import TwoPort
from rfsim.elements.wires import emf, nec
from rfsim.errors import warn
from rfsim.geometry.face import Face, closest_wires
from rfsim.networks.convert import z_to_s

HYBRID_FIT = "Hybrid fit:"
"""Begins the line of a hybrid Network's comments that says how well the fit held."""

POOR_FIT = 0.02
"""The relative difference from NEC-2 above which the user is warned."""

_SAMPLE_SHAPE = (4, 3)
_SAMPLE_SIZE = 24


@dataclass(frozen=True)
class DipoleFit:
    """The two-port in front of one dipole at one frequency: X in ohms, n, and B in siemens."""

    reactance: float
    turns: float
    susceptance: float
    length: float
    """Of the induced-EMF dipole behind it, in design wavelengths."""

    @property
    def two_port(self) -> TwoPort:
        """From the port to the induced-EMF dipole."""
        x, n, b = self.reactance, self.turns, self.susceptance
        return TwoPort(n, 1j * n * x, 1j * n * b, 1 / n - n * b * x)


@lru_cache(maxsize=1024)
def fit(scale: float, length: float, radius: float, segments: int) -> DipoleFit:
    """The two-port at `scale` times the design frequency; lengths are in design wavelengths."""
    from scipy.optimize import least_squares

    # Two faces out of line, so that the pairs lie at many angles and no channel is this very array.
    face = Face((3, 2), (0.5, length * scale + 0.3))
    positions = np.vstack([face.positions(), face.positions(0.8) + np.array([0, 0.15, 0.1])])
    z = _emf_matrix(positions, length * scale, radius * scale, 0.0)
    y = nec.admittances(positions / scale, np.array([scale]), length, radius, segments)[0]

    # Y'·z + jX·Y' = jB·z + (1/n² − BX)·I is linear in its three real unknowns, which gives the start.
    terms = np.column_stack([_parts(term) for term in (-1j * y, 1j * z, np.eye(len(z)))])
    x, b, rest = np.linalg.lstsq(terms, _parts(y @ z), rcond=None)[0]
    # The dipole's own impedance is the reference, so that the result does not depend on the user's.
    ohms = 1 / abs(y[0, 0])
    wanted = z_to_s(np.linalg.inv(y), ohms)

    def correction(unknowns: Floats) -> DipoleFit:
        return DipoleFit(unknowns[0] * ohms, unknowns[1], unknowns[2] / ohms, unknowns[3] * length)

    def residual(unknowns: Floats) -> Floats:
        trial = correction(unknowns)
        z = _emf_matrix(positions, trial.length * scale, radius * scale, 0.0)
        return _parts(trial.two_port.scattering(z, ohms) - wanted)

    # The length must stay clear of a whole number of wavelengths, which `emf.check` keeps 0.1 λ away.
    reach = np.array([np.inf, np.inf, np.inf, min(0.2, 0.05 / (length * scale))])
    start = np.array([x / ohms, abs(rest + b * x) ** -0.5, b * ohms, 1])
    best = least_squares(residual, start, bounds=(start - reach, start + reach), x_scale="jac", gtol=1e-12)
    return correction(best.x)


@dataclass(frozen=True)
class CheckArray:
    """A few of the user's dipoles, which NEC-2 can solve and the fit has not seen."""

    positions: tuple[tuple[float, ...], ...]
    groups: tuple[int, ...]
    """Transmission is between dipoles of different groups."""
    standoff: float | None = None
    """Of a screen behind x = 0. NEC-2 has only one."""

    @classmethod
    def of_faces(cls, faces: list[Face], distance: float, standoff: float | None) -> "CheckArray":
        """The middles of one or two faces."""
        parts = [
            Face(tuple(np.minimum(face.shape, _SAMPLE_SHAPE)), face.pitch).positions(side * distance)
            for side, face in enumerate(faces)
        ]
        sizes = [len(part) for part in parts]
        groups = np.repeat([0, 1], sizes) if len(parts) == 2 else np.arange(sizes[0])
        return cls(tuple(map(tuple, np.vstack(parts))), tuple(groups), standoff)

    @classmethod
    def of_closest(cls, positions: Floats, length: float, radius: float) -> "CheckArray":
        """The dipoles round the closest pair, where the fit is most likely to fail."""
        _, first, second = closest_wires(positions, length, radius)
        away = np.linalg.norm(positions - positions[first], axis=1)
        away[second] = 0
        chosen: Indices = np.argsort(away, kind="stable")[:_SAMPLE_SIZE]
        return cls(tuple(map(tuple, positions[chosen] - positions[first])), tuple(range(len(chosen))))

    def difference(self, scale: float, length: float, radius: float, segments: int, z0: float) -> float:
        """‖S − S_NEC‖ / ‖S_NEC‖ over the transmissions, or over all of S if that is more."""
        positions, standoff = np.array(self.positions), self.standoff or 0.0
        correction = fit(scale, length, radius, segments)
        z = _emf_matrix(positions * scale, correction.length * scale, radius * scale, standoff * scale)
        s = correction.two_port.scattering(z, z0)
        y = nec.admittances(positions, np.array([scale]), length, radius, segments, self.standoff)[0]
        wanted = z_to_s(np.linalg.inv(y), z0)
        between = np.not_equal.outer(self.groups, self.groups)
        return max(
            float(np.linalg.norm((s - wanted)[part]) / np.linalg.norm(wanted[part]))
            for part in (between, np.ones_like(between))
            if wanted[part].any()
        )


def verdict(difference: float, where: str) -> str:
    """The line for a Network's comments, after a warning if the largest `difference` is poor."""
    figure = f"{100 * difference:.1f} %"
    if difference > POOR_FIT:
        warn(
            f"the hybrid model differs from NEC-2 by {figure} on a sample of {where}. Its fit does not hold "
            'for dipoles that are long, or very close to each other or to a screen: use model = "nec" in '
            "free space, or channels from a full-wave solver"
        )
    return (
        f"{HYBRID_FIT} within {figure} of NEC-2 on samples that it was not fitted to; the worst is {where}."
    )


def _emf_matrix(positions: Floats, length: float, radius: float, standoff: float) -> Complex:
    """Z of a few dipoles anywhere, with a screen `standoff` behind x = 0 unless that is zero."""
    x, y, z = positions.T
    dy, dz = y[:, None] - y, z[:, None] - z
    matrix = emf.impedance(np.hypot(x[:, None] - x, dy), dz, length, radius)
    if standoff:
        matrix -= emf.impedance(np.hypot(x[:, None] + x + 2 * standoff, dy), dz, length, radius)
    return matrix


def _parts(matrix: Complex | Floats) -> Floats:
    return np.concatenate([matrix.real.ravel(), matrix.imag.ravel()])
