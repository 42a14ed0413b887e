"""DU-SIM_id: ideal shifters between matched, uncoupled, one-way faces, as a plain matrix product."""

import numpy as np
from numpy.typing import ArrayLike

from rfsim.arrays import Complex, Floats
from rfsim.errors import InputError
from rfsim.paper.blocks import Blocks, negligible
from rfsim.paper.gradients import scaled_target
from rfsim.solvers.impedance import ImpedanceSystem


def ideal_cascade(system: ImpedanceSystem) -> Complex:
    """T[2Q, 1] = −(1/2Z0)^Q · e^{jη_Q}·W21^(Q−1)· … ·W21^(1)·e^{jη_1}, in siemens.

    It is shaped (ports of the last face, ports of the first). `system` must come from a stack of ideal
    shifters whose coupling is "ideal". The paper prints the factor as (−1/2Z0)^Q, which has the wrong sign
    for even Q.
    """
    blocks = Blocks(system)
    return _forward(blocks, _shifts(blocks), np.eye(system.faces[0], dtype=complex))[blocks.layers]


def back_propagation(
    system: ImpedanceSystem, wanted: ArrayLike, *, fit_beta: bool = False
) -> tuple[float, Floats]:
    """The error Σ‖A·T·b_i − x_i‖² of an ideal stack, and its gradient by each phase, with layer 1 first.

    The gradient is a flat array. `system` is as for `ideal_cascade`, and `wanted` and `fit_beta` are as for
    `algorithm_1`. The paper's gradient lacks a factor of 2, and takes W21 from channel q where channel q − 1
    leads to layer q.
    """
    blocks = Blocks(system)
    shifts, layers = _shifts(blocks), blocks.layers
    a = system.z_re[:, blocks.ports(2 * layers)]
    outputs = _forward(blocks, shifts, system.z_et[blocks.ports(1)])
    h = a @ outputs[layers]
    beta, x = scaled_target(h, wanted, fit_beta)
    miss = beta * h - x

    adjoint = (beta * a).conj().T @ miss  # λ_Q
    gradients = []
    for q in range(layers, 0, -1):
        gradients.append(2 * ((1j * outputs[q]).conj() * adjoint).real.sum(axis=1))
        if q > 1:
            adjoint = (shifts[q] * blocks.w(q - 1, 2, 1)).conj().T @ adjoint / (2 * system.z0)
    return float(np.linalg.norm(miss) ** 2), np.concatenate(gradients[::-1])


def _forward(blocks: Blocks, shifts: dict[int, Complex], b: Complex) -> dict[int, Complex]:
    """The paper's O_q, the currents on the far side of each layer, with the one minus sign at the first."""
    outputs = {1: -shifts[1] * b / (2 * blocks.system.z0)}
    for q in range(2, blocks.layers + 1):
        outputs[q] = shifts[q] * (blocks.w(q - 1, 2, 1) @ outputs[q - 1]) / (2 * blocks.system.z0)
    return outputs


def _shifts(blocks: Blocks) -> dict[int, Complex]:
    """e^{jη_q} as a column for each layer, refused unless the system is the ideal one."""
    blocks.require_unilateral("the ideal cascade", "ideal")
    z0, shifts = blocks.system.z0, {}
    for q in range(1, blocks.layers + 1):
        matched = z0 * np.eye(len(blocks.x(q, 1, 1)))
        if not all(negligible(w - matched, z0) for w in (blocks.w(q - 1, 2, 2), blocks.w(q, 1, 1))):
            raise InputError(
                f'the ideal cascade needs W11 = W22 = Z0·I, unlike layer {q}: use coupling "ideal"'
            )
        with np.errstate(all="ignore"):
            phase = np.angle(np.diag(blocks.x(q, 2, 1)) / (np.diag(blocks.x(q, 1, 1)) + z0))
        # The shifter's Z matrix times sin η, which stays finite.
        x = np.block([[blocks.x(q, i, j) for j in (1, 2)] for i in (1, 2)])
        same, across = np.diag(np.cos(phase)), np.eye(len(phase))
        ideal = 1j * z0 * np.block([[same, across], [across, same]])
        if not negligible(x * np.tile(np.sin(phase), 2) - ideal, x):
            raise InputError(f"the ideal cascade needs lossless, matched shifters, but layer {q} has others")
        shifts[q] = np.exp(1j * phase)[:, None]
    return shifts
