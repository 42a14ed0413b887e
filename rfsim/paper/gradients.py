"""Algorithms 1 to 3: the terms d and f of the gradient of Σ‖h_i − x_i‖², where h_i = A·T·b_i.

A is Z_RE, the b_i are the columns of Z_ET and the x_i those of `wanted`, so H_Z = (Z_RT − h) / 4Z0.
The three differ only in how they reach A·T·G_p·T·b, which is −∂h/∂η_p.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rfsim.arrays import Complex, Floats, Indices, finite_array
from rfsim.errors import InputError
from rfsim.networks.convert import inverse_of_sum
from rfsim.paper.blocks import Blocks, as_system
from rfsim.paper.recursions import block_elimination
from rfsim.paper.strips import Strips
from rfsim.solvers.impedance import ImpedanceSystem

# In units of Z0. A shifter reaches it 1e-5 rad from 0 or π, where about six digits of the gradient are left.
_LARGEST_TANGENT = 1e10


@dataclass(frozen=True, eq=False)
class Terms:
    """The result of Algorithms 1 to 3: the outputs `h`, their `error`, and its `gradient` from `d` and `f`.

    A is Z_RE, the b_i are the columns of Z_ET, and the x_i are the wanted outputs. With `fit_beta`, A stands
    for βA throughout.
    """

    h: Complex
    """A·T·b_i, shaped (probes, inputs)."""
    d: Complex
    """∂(x_iᴴ·h_i)/∂η_p, shaped (inputs, settings)."""
    f: Floats
    """∂(h_iᴴ·h_i)/∂η_p, shaped (inputs, settings)."""
    error: float
    """Σ‖h_i − x_i‖², not normalised."""

    @property
    def gradient(self) -> Floats:
        """∂error/∂η_p = Σ_i (f − 2·Re d)."""
        return (self.f - 2 * self.d.real).sum(axis=0)


def algorithm_1(system: ImpedanceSystem, wanted: ArrayLike, *, fit_beta: bool = False) -> Terms:
    """The `Terms` of the error and its gradient for any structure, from the whole inverse T = (Z_EE + Z_E)⁻¹.

    `system` comes from `model.impedances(settings)`. `wanted` holds the wanted outputs, shaped (probes,
    inputs). With `fit_beta`, A = Z_RE is first multiplied by the best scale factor β.

        gradient = paper.algorithm_1(stack.impedances(settings), theta, fit_beta=True).gradient
    """
    _require_tangents(as_system(system))
    t = inverse_of_sum(0.0, system.z_ee + system.z_e, "Z_EE + Z_E is singular")
    a_t, t_b = system.z_re @ t, t @ system.z_et
    slopes = (a_t[:, ports] @ g @ t_b[ports] for ports, g in system.tangents)
    return _terms(a_t @ system.z_et, slopes, wanted, fit_beta)


def algorithm_2(
    system: ImpedanceSystem,
    wanted: ArrayLike,
    *,
    fit_beta: bool = False,
    recursion: Callable[[ImpedanceSystem], Strips] = block_elimination,
) -> Terms:
    """The `Terms` for a stack, from A·R_q·G_qp·S_q·b, without the whole inverse.

    `system`, `wanted` and `fit_beta` are as for `algorithm_1`. `recursion` is the function that gives the
    blocks R_q and S_q: `block_elimination`, `appendix_a` or `appendix_b`.
    """
    blocks, a, b = _as_stack(system)
    strips = recursion(system)
    a_r = {q: a @ strips.r(q) for q in range(1, blocks.layers + 1)}
    s_b = {q: strips.s(q) @ b for q in a_r}
    slopes = (a_r[q][:, ports] @ g @ s_b[q][ports] for q, ports, g in _by_layer(blocks))
    return _terms(a @ strips.transfer @ b, slopes, wanted, fit_beta)


def algorithm_3(
    system: ImpedanceSystem,
    wanted: ArrayLike,
    *,
    fit_beta: bool = False,
    recursion: Callable[[ImpedanceSystem], Strips] = block_elimination,
) -> Terms:
    """The `Terms` for a stack of two-port cells, from the rank-2 matrices F_qp.

    `system`, `wanted`, `fit_beta` and `recursion` are as for `algorithm_2`.
    """
    blocks, a, b = _as_stack(system)
    strips = recursion(system)

    def slope(q: int, ports: Indices, dd: Complex) -> Complex:
        p = ports[0]
        if ports.tolist() != [p, p + system.faces[2 * q - 1]]:
            raise InputError(f"Algorithm 3 needs two-port cells, but layer {q} has others: use algorithm_2")
        t1, t2 = strips.row[2 * q - 1][:, p], strips.row[2 * q][:, p]
        t3, t4 = strips.column[2 * q - 1][p], strips.column[2 * q][p]
        f_qp = np.outer(dd[0, 0] * t1 + dd[1, 0] * t2, t3) + np.outer(dd[0, 1] * t1 + dd[1, 1] * t2, t4)
        return a @ f_qp @ b

    return _terms(a @ strips.transfer @ b, (slope(*cell) for cell in _by_layer(blocks)), wanted, fit_beta)


def scaled_target(h: Complex, wanted: ArrayLike, fit_beta: bool) -> tuple[complex, Complex]:
    """β (1 unless `fit_beta`) and `wanted` as an array, refused unless it is shaped as `h`."""
    x = finite_array(wanted, "wanted")
    if x.shape != h.shape:
        raise InputError(f"wanted must be shaped (probes, inputs) = {h.shape}, not {x.shape}")
    if not fit_beta:
        return 1.0, x
    if not h.any():
        raise InputError("nothing reaches the probes, so there is no best β")
    return complex(np.vdot(h, x) / np.vdot(h, h)), x


def _require_tangents(system: ImpedanceSystem) -> None:
    """Refuse cells without a G_p, and any so near a plain through that G_p, as 1/sin²η, costs the digits."""
    if not system.tangents:
        raise InputError("the system has no derivatives G_p: some cells have only discrete states")
    for setting, (ports, g) in enumerate(system.tangents, start=1):
        if len(ports) > 1 and np.abs(g).max() > _LARGEST_TANGENT * system.z0:
            raise InputError(
                f"setting {setting} is so close to where its cell has no Z matrix (a phase of 0 or π) "
                "that rounding spoils the gradient: use rfsim.value_and_gradient"
            )


def _as_stack(system: ImpedanceSystem) -> tuple[Blocks, Complex, Complex]:
    """The blocks, and A and b on the only faces that they touch: Z'_RE and Z'_ET."""
    blocks = Blocks(system)
    _require_tangents(system)
    return blocks, system.z_re[:, blocks.ports(2 * blocks.layers)], system.z_et[blocks.ports(1)]


def _by_layer(blocks: Blocks) -> Iterator[tuple[int, Indices, Complex]]:
    """For each setting: its layer q, its ports counted within that layer, and G_qp on them."""
    edges = np.cumsum([0, *blocks.system.faces])[::2]
    for setting, (ports, g) in enumerate(blocks.system.tangents, start=1):
        q = int(np.searchsorted(edges, ports.min(), side="right"))
        if ports.max() >= edges[q]:
            raise InputError(f"setting {setting} acts on more than one layer: use algorithm_1")
        yield q, ports - edges[q - 1], g


def _terms(h: Complex, slopes: Iterable[Complex], wanted: ArrayLike, fit_beta: bool) -> Terms:
    """The inner loop that the three algorithms share. `slopes` gives A·T·G_p·T·b for each p."""
    # The error is stationary in the best β, so holding β fixed loses nothing of the gradient.
    beta, x = scaled_target(h, wanted, fit_beta)
    h = beta * h
    j = beta * np.reshape(list(slopes), (-1, *h.shape))
    d = -np.einsum("mi,pmi->ip", x.conj(), j)
    f = -2 * np.einsum("mi,pmi->ip", h.conj(), j).real
    return Terms(h, d, f, float(np.linalg.norm(h - x) ** 2))
