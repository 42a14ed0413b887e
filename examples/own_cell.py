"""A cell of your own: a shifter whose loss depends on its phase. `python examples/own_cell.py`."""

import numpy as np

import rfsim


class DippingShifter(rfsim.Cell):
    """Matched, with |S21| falling from 0.95 to 0.55 at a phase of 180°. Derivatives are numerical."""

    def scattering(self, values, frequency):
        phase = values[:, 0]
        through = (0.75 + 0.2 * np.cos(phase)) * np.exp(1j * phase)
        return through[:, None, None] * np.array([[0, 1], [1, 0]])


ends, face = rfsim.Face((2, 2)), rfsim.Face((8, 3))
channels = rfsim.dipole_channels([face] * 3, probes=ends, sources=ends, frequency="28 GHz")
theta = rfsim.dft([2, 2])

real = rfsim.Stack(channels, inputs=4, cells=DippingShifter())
ideal = rfsim.optimize(rfsim.Stack(channels, inputs=4), theta)
result = rfsim.optimize(real, theta)
print(f"tuned for ideal shifters: error {rfsim.evaluate(real, theta, ideal.settings).error:.1e}")
print(f"tuned for this cell: error {result.error:.1e}, gain {result.gain_db:.1f} dB")
print("cross-check", rfsim.crosscheck(real, result.settings))
