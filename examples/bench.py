"""Learn a surface that has no model from measurements, and set it for the most received power.

The bench is simulated. For hardware, pass any object that has `program(state)` and `measure()`.
"""

import numpy as np

import rfsim

box = rfsim.BlackBox(shape=(4, 3), cell=rfsim.Reflector(bits=1), frequency="2.45 GHz")
bench = rfsim.SimulatedBench(box, drift_deg=10)
result = rfsim.measure(box, rfsim.ReceivedPower(), bench)

# For comparison, measure some random settings too.
powers = np.array([abs(bench(row).s[0, 1, 0]) ** 2 for row in rfsim.plan(box, 100, seed=1, repeats=False)])
print(f"The learned model is {result.calibration.verdict}.")
print(f"Random settings receive {10 * np.log10(powers.mean()):.1f} dB on average.")
print(f"The tuned settings receive {result.score:.1f} dB.")
