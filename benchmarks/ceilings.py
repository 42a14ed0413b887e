"""How near ceilings lie to the result, how long they take, and the search beside plain greedy ones."""

import time
from collections.abc import Iterator

import numpy as np
import skrf

import rfsim
from benchmarks.discrete import surface
from benchmarks.rows import Row, duration

POWER = rfsim.ReceivedPower()
SHAPES = ((16, 16), (25, 10), (21, 12))


def run(quick: bool) -> Iterator[Row]:
    seeds = range(1 if quick else 5)
    yield Row(
        f"The ceiling above the default search, and its processor time; medians of {len(seeds)} seed(s):"
    )
    for cells in (16,) if quick else (32, 100):
        for bits, name in ((None, "continuous"), (1, "one-bit")):
            yield _gap(f"A room of {cells} {name} cells", [room(cells, bits, seed) for seed in seeds])
    for side, bits in ((4, None),) if quick else ((8, None), (16, None), (8, 1), (16, 1)):
        name = f"{side**2} coupled {'one-bit' if bits else 'continuous'} dipoles"
        yield _gap(name, [surface(side, bits)] * len(seeds))
    for side in (2,) if quick else (3, 6):
        yield _gap(f"Three screened layers of {side}×{side}", [screened(side)] * len(seeds))
    if not quick:
        for side in (24, 32):
            yield _gap(f"{side**2} dipoles at 0.5 λ × 0.75 λ, one run", [surface(side, None, (0.5, 0.75))])
    below = []
    for number, pitch in enumerate(np.linspace(0.25, 0.5, 2 if quick else 10)):
        model = surface((4, 4) if quick else SHAPES[number % 3], 1, (pitch, 0.5))
        reference = max(greedy(model, phase) for phase in np.arange(8) * np.pi / 4)
        below += [reference - rfsim.optimize(model, POWER, seed=seed).score for seed in seeds]
    figure = f"{max(below):.2f} dB at worst, {np.median(below):.2f} dB as the median"
    yield Row("One-bit surfaces, below eight greedy searches", figure)


def room(cells: int, bits: int | None, seed: int) -> rfsim.Structure:
    """A lossy, reciprocal network in which every port couples to every other."""
    s = np.random.default_rng(seed).normal(size=(cells + 2, cells + 2, 2)) @ [1, 1j]
    network = skrf.Network(f=[2.45], f_unit="GHz", s=[0.9 * (s + s.T) / np.linalg.norm(s + s.T, 2)], z0=50)
    loads = rfsim.loads.diagonal(f"3-{cells + 2}", rfsim.Reflector(bits=bits))
    return rfsim.Structure(network, sources=1, probes=2, loads=loads)


def screened(side: int) -> rfsim.Stack:
    end, face = (rfsim.Face(shape, distance="0.95 lambda") for shape in ((1, 1), (side, side)))
    channels = rfsim.dipole_channels([face] * 3, end, sources=end, frequency="28 GHz", standoff="0.15 lambda")
    return rfsim.Stack(channels, 1)


def greedy(model: rfsim.Structure, phase: float) -> float:
    """From the rounded phase conjugate at a common `phase`, flip the best cell while any helps. In dB."""
    s = model.networks()[0].s[0]
    coupling, arriving, response = s[2:, 2:], s[2:, 0], s[1, 2:]
    signs = np.where((arriving * response * np.exp(-1j * phase)).real > 0, 1.0, -1.0)
    while True:
        loop = np.linalg.inv(np.eye(len(signs)) - coupling * signs)
        waves, returned = loop @ arriving, loop @ coupling
        now = s[1, 0] + response @ (signs * waves)
        steps = -2 * signs / (1 + 2 * signs * returned.diagonal())
        flipped = abs(now + (response + (response * signs) @ returned) * steps * waves)
        if flipped.max() <= abs(now) * (1 + 1e-12):
            return float(20 * np.log10(abs(now)))
        signs[flipped.argmax()] *= -1


def _gap(label: str, models: list) -> Row:
    gaps, times = [], []
    for seed, model in enumerate(models):
        start = time.process_time()
        ceiling = rfsim.ceiling(model, POWER, wait=True)
        times.append(time.process_time() - start)
        gaps.append(ceiling.score - rfsim.optimize(model, POWER, seed=seed).score)
    return Row(label, f"{np.median(gaps):.2f} dB, {duration(float(np.median(times)))}")
