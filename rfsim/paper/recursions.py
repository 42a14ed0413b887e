"""Three ways to the blocks R_q and S_q of a stack, each at a cost linear in the number of layers."""

import numpy as np

from rfsim.arrays import Complex
from rfsim.errors import InputError
from rfsim.paper.blocks import Blocks
from rfsim.paper.elimination import ByFace, inverse, inverse_column, over, transposed, under
from rfsim.paper.strips import Strips, checked_strips
from rfsim.solvers.impedance import ImpedanceSystem

_NEARLY_SINGULAR = "the system is nearly singular, as where a phase is close to 0 or π"


def block_elimination(system: ImpedanceSystem, *, tolerance: float = 1e-8) -> Strips:
    """The `Strips` of any stack, by Schur complements. This method is not in the paper.

    `system` comes from `stack.impedances(settings)`. Only the impedance seen at each face is inverted, and
    never a coupling block, so layers may differ in size and couple weakly. If the estimated relative error
    is above `tolerance`, it raises `InputError`.

        t = paper.block_elimination(stack.impedances(settings)).transfer
    """
    return checked_strips(_eliminate, Blocks(system), tolerance, "block elimination", _NEARLY_SINGULAR)


def appendix_a(system: ImpedanceSystem, *, tolerance: float = 1e-8) -> Strips:
    """The `Strips` of a stack by the paper's Appendix A, corrected to T_r = T_1·M_r.

    `system` and `tolerance` are as for `block_elimination`. The recursion inverts every W21, so the layers
    must all have one size. Each gap multiplies the rounding error by up to the condition number of its W21.
    """
    blocks = Blocks(system)
    if len(set(system.faces)) > 1:
        sizes = ", ".join(map(str, system.faces[::2]))
        raise InputError(
            f"Appendix A inverts each W21, which is not square between layers of {sizes} cells: "
            "use block_elimination"
        )
    why = "it inverts each W21 and X21, and their condition numbers multiply. Use block_elimination"
    return checked_strips(_march, blocks, tolerance, "Appendix A", why)


def appendix_b(system: ImpedanceSystem, *, tolerance: float = 1e-8) -> Strips:
    """The `Strips` of a stack with W12 = 0, by the product of Appendix B, with Ω_q and ζ_q corrected.

    `system` must come from a stack whose coupling is "unilateral" or "ideal". `tolerance` is as for
    `block_elimination`.
    """
    blocks = Blocks(system)
    blocks.require_unilateral("Appendix B", "unilateral")
    return checked_strips(_multiply, blocks, tolerance, "Appendix B", _NEARLY_SINGULAR)


def _eliminate(blocks: Blocks) -> tuple[ByFace, ByFace]:
    faces = blocks.system.faces
    row = transposed(inverse_column(blocks.total_transposed, faces, len(faces)))
    return row, inverse_column(blocks.total, faces, 1)


def _march(blocks: Blocks) -> tuple[ByFace, ByFace]:
    w, x, layers = blocks.w, blocks.x, blocks.layers
    near, far = _loops(blocks)

    m = {1: np.eye(len(near[1]), dtype=complex)}
    for q in range(1, layers + 1):
        back = m[2 * q - 2] @ w(q - 1, 1, 2) if q > 1 else 0
        m[2 * q] = -over(back + m[2 * q - 1] @ near[q], x(q, 2, 1))
        onward = m[2 * q - 1] @ x(q, 1, 2) + m[2 * q] @ far[q]
        if q < layers:
            m[2 * q + 1] = -over(onward, w(q, 2, 1))
    first = inverse(onward)
    t = {r: first @ m[r] for r in m}  # Printed as T_{r−1}·M_r.

    u = {2 * layers: first}
    for q in range(layers, 0, -1):
        back = w(q, 1, 2) @ u[2 * q + 1] if q < layers else 0
        u[2 * q - 1] = -under(x(q, 2, 1), far[q] @ u[2 * q] + back)
        if q > 1:
            u[2 * q - 2] = -under(w(q - 1, 2, 1), near[q] @ u[2 * q - 1] + x(q, 1, 2) @ u[2 * q])
    return t, u


def _multiply(blocks: Blocks) -> tuple[ByFace, ByFace]:
    w, x, layers = blocks.w, blocks.x, blocks.layers
    near, far = _loops(blocks)

    t: dict[int, Complex] = {}
    for q in range(layers, 0, -1):
        omega = inverse(far[q] - x(q, 2, 1) @ under(near[q], x(q, 1, 2)))
        t[2 * q] = omega if q == layers else -t[2 * q + 1] @ w(q, 2, 1) @ omega
        t[2 * q - 1] = -t[2 * q] @ over(x(q, 2, 1), near[q])

    u: dict[int, Complex] = {}
    for q in range(1, layers + 1):
        through = under(far[q], x(q, 2, 1))  # In ζ_q, printed with W22 of channel q − 1 for W11 of q.
        zeta = inverse(near[q] - x(q, 1, 2) @ through)
        u[2 * q - 1] = zeta if q == 1 else -zeta @ w(q - 1, 2, 1) @ u[2 * q - 2]
        u[2 * q] = -through @ u[2 * q - 1]
    return t, u


def _loops(blocks: Blocks) -> tuple[dict[int, Complex], dict[int, Complex]]:
    """For each layer q, W22^(q−1) + X11^(q) on its near side and W11^(q) + X22^(q) on its far side."""
    layers = range(1, blocks.layers + 1)
    near = {q: blocks.w(q - 1, 2, 2) + blocks.x(q, 1, 1) for q in layers}
    far = {q: blocks.w(q, 1, 1) + blocks.x(q, 2, 2) for q in layers}
    return near, far
