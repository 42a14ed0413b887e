"""Build and validate Networks, and change their parameters or reference impedance.

scikit-rf nudges the eigenvalues of a singular matrix and returns huge numbers. Here a matrix that
does not exist is an error, and renormalising never passes through Z.
"""

from collections.abc import Sequence

import numpy as np
import skrf
from numpy.typing import ArrayLike

from rfsim.arrays import Complex, positive_number
from rfsim.errors import InputError
from rfsim.networks.frequency import format_frequency
from rfsim.networks.limits import MAX_PORTS
from rfsim.networks.remarks import without_impedance

WAVE_DEFINITIONS = ("power", "pseudo", "traveling")

# Past this condition number, fewer than three digits of an inverse are right.
_WORST_CONDITION = 1e13


def make_network(
    f_hz: ArrayLike,
    s: ArrayLike,
    z0: ArrayLike = 50.0,
    *,
    name: str | None = None,
    port_names: Sequence[str] | None = None,
    comments: str | None = None,
    s_def: str = "power",
) -> skrf.Network:
    """A Network that holds a copy of `s` (points, n, n). `z0` is one value, (n,) or (points, n)."""
    frequency = skrf.Frequency.from_f(np.atleast_1d(np.asarray(f_hz, dtype=float)), unit="Hz")
    frequency.unit = "GHz"
    network = skrf.Network(name=name, comments=comments, s_def=s_def)
    # The constructor would copy `s` three times, and the setter does it once.
    network.s = s
    network.frequency = frequency
    # scikit-rf takes a flat z0 to run over frequency when there are as many points as ports.
    network.z0 = np.broadcast_to(z0, network.s.shape[:2])
    network.port_names = None if port_names is None else list(port_names)
    return network


def with_data(network: skrf.Network, s: Complex, z0: ArrayLike) -> skrf.Network:
    """A Network of `s` at `z0`, with the points, name, port names, comments and noise of `network`."""
    result = make_network(
        network.f, s, z0, name=network.name, port_names=network.port_names, comments=network.comments
    )
    if network.noisy:
        # A chain correlation matrix, which no reference impedance enters.
        result.noise, result.noise_freq = network.noise.copy(), network.noise_freq.copy()
    return result


def validated(network: object, label: str) -> skrf.Network:
    """`network` itself, refused under the name `label` unless it can be computed with."""
    if not isinstance(network, skrf.Network):
        raise InputError(
            f"{label} must be a skrf.Network, not {type(network).__name__}; "
            "rfsim.read_network reads one from a file"
        )
    f = network.f
    s: Complex = getattr(network, "s", np.empty((0, 0, 0), dtype=complex))
    if len(f) == 0 or s.size == 0:
        raise InputError(f"{label}: the network has no frequency points or no ports")
    if len(f) != len(s) or np.shape(network.z0) != s.shape[:2]:
        raise InputError(f"{label}: its frequencies, S matrices and reference impedances differ in number")
    if s.shape[1] > MAX_PORTS:
        raise InputError(f"{label}: {s.shape[1]} ports are more than the limit of {MAX_PORTS}")
    if not np.isfinite(f).all() or f.min() < 0:
        raise InputError(f"{label}: a frequency is negative, NaN or infinite")
    if (steps := np.flatnonzero(np.diff(f) <= 0)).size:
        before, after = (format_frequency(hz) for hz in f[steps[0] : steps[0] + 2])
        raise InputError(f"{label}: frequencies must increase, but {after} follows {before}")
    if not np.isfinite(s).all():
        point, row, column = np.argwhere(~np.isfinite(s))[0]
        raise InputError(
            f"{label}: S[{row + 1},{column + 1}] at {format_frequency(f[point])} is NaN or infinite"
        )
    if network.s_def not in WAVE_DEFINITIONS:
        raise InputError(f"{label}: unknown wave definition {network.s_def!r}")
    z0 = network.z0
    # Travelling waves also exist for the imaginary impedance of a mode below cut-off.
    usable = (z0.real > -1e-6 * abs(z0)) if network.s_def == "traveling" else (z0.real > 0)
    if not (usable := usable & np.isfinite(z0)).all():
        point, port = np.argwhere(~usable)[0]
        raise InputError(
            f"{label}: the reference impedance of port {port + 1} at {format_frequency(f[point])} is "
            f"{format_impedance(z0[point, port])}; it must be finite, with a positive real part"
        )
    return network


def format_impedance(ohms: complex) -> str:
    """An impedance as "50 Ω" or "40-0.5j Ω"."""
    return f"{ohms.real:.6g} Ω" if ohms.imag == 0 else f"{ohms.real:.6g}{ohms.imag:+.6g}j Ω"


def single_impedance(network: skrf.Network) -> float | None:
    """The one real reference impedance of every port and point, if there is one."""
    first = network.z0.flat[0]
    return float(first.real) if first.imag == 0 and (network.z0 == first).all() else None


def inverse_of_sum(diagonal: ArrayLike, matrix: Complex, refusal: str) -> Complex:
    """(diag(`diagonal`) + `matrix`)⁻¹ on arrays (..., n, n), or `InputError(refusal)` if it is singular.

    The condition number is taken against the two terms, so that their cancelling counts as singular.
    """
    ports = np.arange(matrix.shape[-1])
    total = np.array(matrix, dtype=complex)
    total[..., ports, ports] += diagonal
    try:
        inverse = np.linalg.inv(total).astype(complex, copy=False)
    except np.linalg.LinAlgError:
        raise InputError(refusal) from None
    with np.errstate(all="ignore"):
        row_sizes = abs(matrix).sum(axis=-1) + np.abs(diagonal)
        if not (abs(inverse) @ row_sizes[..., None] < _WORST_CONDITION).all():
            raise InputError(refusal)
    return inverse


def s_to_z(s: ArrayLike, z0: float) -> Complex:
    """Z = z0·(I + S)(I − S)⁻¹ in ohms, on arrays (..., n, n)."""
    refusal = "the Z matrix does not exist: I − S is singular, as for a through or an open port"
    z = inverse_of_sum(1.0, -np.asarray(s, dtype=complex), refusal)
    z *= 2 * z0
    np.einsum("...ii->...i", z)[...] -= z0
    return z


def z_to_s(z: ArrayLike, z0: float) -> Complex:
    """S = (Z − z0·I)(Z + z0·I)⁻¹, on arrays (..., n, n)."""
    refusal = f"the S matrix does not exist at {z0:g} Ω: Z + Z0·I is singular"
    s = inverse_of_sum(z0, np.asarray(z, dtype=complex), refusal)
    s *= -2 * z0
    np.einsum("...ii->...i", s)[...] += 1
    return s


def wave_terms(z0: Complex, s_def: str) -> tuple[Complex, Complex]:
    """(k, z') such that a = k·(v + z0·i) and b = k·(v − z'·i) under the wave definition `s_def`."""
    if s_def == "power":
        return np.asarray(0.5 / np.sqrt(z0.real), dtype=complex), z0.conj()
    k = 0.5 * np.sqrt(z0.real) / abs(z0) if s_def == "pseudo" else 0.5 / np.sqrt(z0)
    return np.asarray(k, dtype=complex), z0


def renormalized(network: skrf.Network, z0: float) -> skrf.Network:
    """`network` referred to the real impedance `z0` at every port: the same object if it already is."""
    z0 = positive_number(z0, "the reference impedance")
    old = network.z0
    if (old == z0).all():
        return network
    k, mirror = wave_terms(old, network.s_def)
    # Up to `scale`, the new waves are a' = (z' + z0)·a + (z − z0)·b and b' = (z' − z0)·a + (z + z0)·b.
    scale = 1 / (k * (old + mirror))
    refusal = f"{network.name or 'the network'} has no S matrix at {z0:g} Ω: it would oscillate"
    inverse = inverse_of_sum(mirror + z0, (old - z0)[..., None] * network.s, refusal)
    outgoing = (old + z0)[..., None] * network.s
    np.einsum("...ii->...i", outgoing)[...] += mirror - z0
    s = outgoing @ inverse
    s *= scale[:, :, None]
    s /= scale[:, None, :]
    result = with_data(network, s, z0)
    result.comments = without_impedance(network.comments, old.flat[0])
    return result


def referred_as(network: skrf.Network, original: skrf.Network) -> skrf.Network:
    """`network`, whose impedances are real, back at the impedances and waves of `original`."""
    if (network.z0 == original.z0).all():
        return network
    k, mirror = (term[..., None] for term in wave_terms(original.z0, original.s_def))
    unit, root = np.eye(network.nports), np.sqrt(network.z0)[..., None]
    v, i = root * (unit + network.s), (unit - network.s) / root
    s = k * (v - mirror * i) @ np.linalg.inv(k * (v + original.z0[..., None] * i))
    result = with_data(network, s, original.z0)
    result.s_def = original.s_def
    return result


def at_real_impedances(network: skrf.Network) -> skrf.Network:
    """`network`, renormalised to 50 Ω if it must be for |S|² to be power and S = Sᵀ to be reciprocity."""
    return renormalized(network, 50.0) if network.z0.imag.any() else network
