"""Make a network passive or reciprocal, on request, and say how much that changed it."""

from dataclasses import dataclass

import numpy as np
import skrf

from rfsim.arrays import Complex
from rfsim.errors import InputError, warn
from rfsim.networks.check import Worst, format_ports
from rfsim.networks.convert import at_real_impedances, validated, with_data
from rfsim.networks.unmeasured import blanked, undriven_ports


@dataclass(frozen=True)
class Repair:
    """What `repair_network` gives: the repaired `network`, and how much it was changed.

    `largest_change` has the `value`, the `frequency_hz` and the `ports` of the largest |ΔS[i,j]|.
    `relative_change` is ‖ΔS‖ / ‖S‖, in the Frobenius norm over all points.
    """

    network: skrf.Network
    largest_change: Worst
    relative_change: float


def repair_network(network: skrf.Network, *, passive: bool = False, reciprocal: bool = False) -> Repair:
    """The nearest network, in the Frobenius norm at each point, that has the properties asked for.

    `reciprocal` averages S and its transpose, but copies the measured half of a one-path measurement.
    `passive` lowers each singular value above 1 to 1. Complex reference impedances become 50 Ω.

    Returns a `Repair`, with the new `network`, its `relative_change` and its `largest_change`.

        passive = rfsim.repair_network(network, passive=True).network
    """
    label = getattr(network, "name", None) or "the network"
    validated(network, label)
    if not (passive or reciprocal):
        raise InputError("say what to repair: passive, reciprocal or both")
    undriven = undriven_ports(network.s)
    if reciprocal and undriven.size and network.z0.imag.any():
        raise InputError(f"{label}: a one-path measurement can be repaired only at real impedances")
    network = at_real_impedances(network)
    s = blanked([network.s], label)[0].copy()
    if reciprocal:
        if undriven.size:
            # An average with the zeros that stand for "not measured" would lose 6 dB.
            s[:, :, undriven] = network.s[:, undriven, :].transpose(0, 2, 1)
            ports = format_ports(tuple(int(port) + 1 for port in undriven))
            warn(f"{label}: copied the measured transmission for {ports}; the unmeasured reflection stays 0")
        s = (s + s.transpose(0, 2, 1)) / 2
    if passive:
        # Clipping keeps a symmetric matrix symmetric, so it comes second.
        _clip_gains(s)
    change = abs(s - network.s)
    point, row, column = np.unravel_index(change.argmax(), s.shape)
    return Repair(
        with_data(network, s, network.z0),
        Worst(float(change.max()), float(network.f[point]), (int(row) + 1, int(column) + 1)),
        float(np.linalg.norm(change) / (np.linalg.norm(network.s) or 1.0)),
    )


def _clip_gains(s: Complex) -> None:
    """Take away only the excess, so that a passive point stays exactly as it was."""
    for matrix in s:
        left, gains, right = np.linalg.svd(matrix)
        over = gains > 1
        matrix -= (left[:, over] * (gains[over] - 1)) @ right[over]
