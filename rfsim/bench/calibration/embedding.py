"""From a fit to an ordinary model, whose networks are passive wherever that costs no accuracy."""

import numpy as np

from rfsim.arrays import Complex
from rfsim.bench.calibration.error_terms import Correction
from rfsim.bench.calibration.fitting import Trial, attempt
from rfsim.bench.calibration.model_selection import BandFit
from rfsim.bench.calibration.port_map import PortMap
from rfsim.models.base import Model
from rfsim.networks.check import DEFAULT_TOLERANCE
from rfsim.networks.passivity import worst_gain
from rfsim.solvers.blocks import Sides

PASSIVE = 1 + DEFAULT_TOLERANCE / 2
# Clipping may raise the fit's miss by this factor.
CLIPPING_COSTS = 1.1


def embedded(port_map: PortMap, fit: BandFit) -> Model:
    parts, leakage, inputs = [], port_map.leakage.copy(), port_map.model.inputs
    for point, trial in enumerate(fit.trials):
        correction, factors = trial.correction, np.ones(port_map.size, complex)
        # The scale's phase goes into the inputs, and its size into both ends.
        factors[port_map.outputs] = share = (
            1 if port_map.model.gain_is_relative else abs(correction.scale) ** 0.5
        )
        factors[port_map.inputs] = correction.scale / share
        leaked = leakage[point, inputs:, :inputs] = correction.scale * correction.leakage
        if all(port_map.reciprocal):
            leakage[point, :inputs, inputs:] = leaked.T
        own = _balanced(port_map, port_map.scaled(correction.corrected(), factors), trial)
        parts.append(_clipped(own, leaked, trial))
    model = port_map.rebuilt(
        [np.array(own) for own in zip(*parts, strict=True)], leakage, port_map.model.provenance.uncalibrated()
    )
    return model.rewired(fit.banks)


def largest_gain(part: Complex) -> float:
    return worst_gain(part.reshape(-1, *part.shape[-2:]), PASSIVE)[1]


def _balanced(port_map: PortMap, parts: list[Complex], trial: Trial) -> list[Complex]:
    """H cannot tell on which side of a matched cell a loss lies, nor at which end. So it is shared out."""
    if (count := len(parts)) == 1:
        return parts
    joints = [(-1, port_map.outputs, port_map.inputs)]
    for q in range(count - 1):
        cells = Sides.of(np.array([own[q] for own in trial.sample.cells]))
        if not cells.s11.any() and not cells.s22.any():
            joints.append((q, port_map.faces[2 * q], port_map.faces[2 * q + 1]))
    best, least = parts, np.inf
    for _ in range(30):
        gains, factors = [largest_gain(s) for s in parts], np.ones(port_map.size, complex)
        if max(gains) < least:
            best, least = parts, max(gains)
        if least <= PASSIVE:
            break
        for q, before, after in joints:
            factors[before] = (gains[q + 1] / gains[q]) ** 0.3
            factors[after] = 1 / factors[before[0]]
        parts = port_map.scaled(parts, factors)
    return best


def _clipped(parts: list[Complex], leakage: Complex, trial: Trial) -> list[Complex]:
    if max(map(largest_gain, parts)) <= PASSIVE:
        return parts
    clipped = [(u * np.minimum(gains, 1)) @ v for u, gains, v in map(np.linalg.svd, parts)]
    unknowns = trial.correction.unknowns
    after = attempt(Correction(unknowns, 0 * trial.correction.values, clipped, leakage), trial)
    if after is None:
        return parts
    # The trial has been rescaled, which the model will not be.
    cost = after.cost + abs(1 / after.correction.scale - 1) ** 2 * after.power
    return clipped if cost <= CLIPPING_COSTS * trial.cost else parts
