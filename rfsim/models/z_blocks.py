"""The paper's Z_EE, Z_E and the rest, assembled from a model's networks and cells."""

from collections.abc import Callable

import numpy as np
import skrf
from scipy.linalg import block_diag

from rfsim.arrays import Complex, Floats, Indices
from rfsim.cells.base import has_impedance
from rfsim.errors import InputError, naming
from rfsim.models.numbering import Numbering
from rfsim.models.parts import each_once
from rfsim.networks.convert import s_to_z
from rfsim.solvers.blocks import Sides
from rfsim.solvers.impedance import ImpedanceSystem


def impedance_system(
    numbering: Numbering,
    values: Floats,
    frequency: float,
    networks: Callable[[], list[skrf.Network]],
    z0: float,
) -> ImpedanceSystem:
    """`networks` gives the fixed ones, at that one frequency."""
    banks, inputs = numbering.banks, len(numbering.inputs)
    loads, tangents, first = [], list[tuple[Indices, Complex]](), 0
    layers = zip(banks.by_cell(values), banks.matrices(values, frequency), strict=True)
    for layer, ((bank, own), s) in enumerate(layers, 1):
        if (lacking := np.flatnonzero(~has_impedance(s))).size:
            raise InputError(
                f"layer {layer}, cell {lacking[0] + 1} has no Z matrix at its setting "
                f"({', '.join(f'{v:.6g}' for v in own[lacking[0]][:4])}), as a shifter at 0 or π has none"
            )
        loads.append(bank.assembled(s_to_z(s, z0)))
        if bank.cell.unit == "phase" or bank.cell.states is None:
            inverse = np.linalg.inv(np.eye(bank.cell.ports) - s)[:, None]
            slopes = 2 * z0 * inverse @ bank.cell.derivative(own, frequency) @ inverse
            tangents += [(first + p, g) for p, own in zip(bank.ports, slopes, strict=True) for g in own]
        first += bank.ports.size
    whole, places = np.zeros((numbering.size,) * 2, complex), np.argsort(numbering.by_face)
    for block, ports in zip(each_once(_z_of, networks()), numbering.ports, strict=True):
        whole[np.ix_(places[ports], places[ports])] = block
    z, t, r = Sides.of(whole, numbering.ends), slice(inputs), slice(inputs, None)
    return ImpedanceSystem(
        z_ee=z.s22,
        z_e=block_diag(*loads),
        z_et=z.s21[:, t],
        z_re=z.s12[r],
        z_rt=z.s11[r, t],
        z0=z0,
        faces=tuple(bank.elements for bank in banks for _ in range(bank.sides)),
        tangents=tuple(tangents) if len(tangents) == banks.size else (),
    )


def _z_of(network: skrf.Network) -> Complex:
    with naming(network.name):
        return s_to_z(network.s, network.z0[0, 0].real)[0]
