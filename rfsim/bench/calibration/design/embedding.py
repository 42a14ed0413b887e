"""From a fit to an ordinary model, whose networks are passive wherever that costs no accuracy."""

import numpy as np

from rfsim.arrays import Complex
from rfsim.bench.calibration.fit.band_fit import BandFit
from rfsim.bench.calibration.fit.error_terms import Correction
from rfsim.bench.calibration.fit.fitting import Trial, attempt
from rfsim.bench.calibration.fit.state_curves import with_tables
from rfsim.models.base import Model
from rfsim.models.port_map import PortMap
from rfsim.networks.check import DEFAULT_TOLERANCE
from rfsim.networks.passivity import worst_gain
from rfsim.solvers.blocks import Sides

PASSIVE = 1 + DEFAULT_TOLERANCE / 2
# Clipping may raise the fit's miss by this factor.
CLIPPING_COSTS = 1.1


def embedded(fit: BandFit) -> Model:
    port_map, curves = fit.unknowns.port_map, fit.unknowns.curves
    model, parts, tables, leakage = port_map.model, [], [], port_map.leakage.copy()
    for point, trial in enumerate(fit.trials):
        correction, factors = trial.correction, np.ones(port_map.size, complex)
        # The scale's phase goes into the inputs, and its size into both ends.
        factors[port_map.outputs] = share = 1 if model.gain_is_relative else abs(correction.scale) ** 0.5
        factors[port_map.inputs] = correction.scale / share
        leaked = leakage[point, model.inputs :, : model.inputs] = correction.scale * correction.leakage
        if all(port_map.reciprocal):
            leakage[point, : model.inputs, model.inputs :] = leaked.T
        states = list(correction.tables)
        for index, curve in enumerate(curves):
            if states[index].any():
                states[index], factor = curve.normalised(states[index], model.frequencies[point])
                for layer in curve.layers:
                    factors[port_map.cells[layer]] = np.sqrt(factor)
        balanced = _balanced(port_map, port_map.scaled(correction.corrected(), factors), trial)
        parts.append(_clipped(balanced, leaked, states, trial))
        tables.append(states)
    networks, by_curve = ([np.array(each) for each in zip(*x, strict=True)] for x in (parts, tables))
    corrected = port_map.rebuilt(networks, leakage, model.provenance.uncalibrated())
    return corrected.rewired(with_tables(fit.banks, curves, by_curve, model.frequencies))


def largest_gain(part: Complex) -> float:
    return worst_gain(part.reshape(-1, *part.shape[-2:]), PASSIVE)[1]


def _balanced(port_map: PortMap, parts: list[Complex], trial: Trial) -> list[Complex]:
    """H cannot tell on which side of a matched cell a loss lies, nor at which end. So it is shared out."""
    if len(parts) == 1:
        return parts
    joints = [(-1, port_map.outputs, port_map.inputs)]
    for q, matrices in enumerate(trial.correction.cells(trial.sample.cells)):
        cells = Sides.of(matrices)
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


def _clipped(parts: list[Complex], leakage: Complex, states: list[Complex], trial: Trial) -> list[Complex]:
    if max(map(largest_gain, parts)) <= PASSIVE:
        return parts
    clipped = [(u * np.minimum(gains, 1)) @ v for u, gains, v in map(np.linalg.svd, parts)]
    unknowns = trial.correction.unknowns
    after = attempt(Correction(unknowns, 0 * trial.correction.values, clipped, leakage, states), trial)
    if after is None:
        return parts
    # The trial has been rescaled, which the model will not be.
    cost = after.cost + abs(1 / after.correction.scale - 1) ** 2 * after.power
    return clipped if cost <= CLIPPING_COSTS * trial.cost else parts
