"""Beams and patterns: a codebook against one run, a very large surface, and a pattern beside a peer's."""

import tempfile
from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np

import rfsim
from benchmarks.measure import best_of_turns, timed
from benchmarks.processes import command
from benchmarks.rows import Row, duration, size

DESIGN = """
[floquet]
frequency = "5.8 GHz"
reflecting = true
layers = [{{ shape = [{side}, {side}], pitch = ["25 mm", "25 mm"] }}]
sources = [{{ distance = "{distance} m", azimuth_deg = -20, gain_dbi = 15 }}]

[cells]
bits = 1

[target]
kind = "beam"
azimuth_deg = 30
"""
AGREEMENT = 1e-7


def run(quick: bool) -> Iterator[Row]:
    yield _beside_peer(8 if quick else 64, quick)
    if quick:
        return
    with tempfile.TemporaryDirectory() as folder:
        small, large = Path(folder, "small.toml"), Path(folder, "large.toml")
        small.write_text(DESIGN.format(side=16, distance=0.5))
        large.write_text(DESIGN.format(side=128, distance=4))
        commands = [("run", small), ("codebook", small, "--azimuth=-60:60:10")]
        one, book = best_of_turns([lambda words=words: _timed(folder, *words)[0] for words in commands], 3)
        figure = f"{duration(book)}, or {book / one:.2f}× the {duration(one)} of rfsim run"
        yield Row("a one-bit 16×16 codebook of 13 beams", figure)
        seconds, peak = _timed(folder, "run", large)
        figure = f"{duration(seconds)}, RSS {size(peak)}"
        yield Row("rfsim run on a one-bit 128×128 surface", figure)


def _timed(folder: str, *words: object) -> tuple[float, float]:
    usage = command(*words, "--out", tempfile.mkdtemp(dir=folder))
    if usage.status:
        raise usage.failure()
    return usage.clock, usage.memory


def _beside_peer(side: int, quick: bool) -> Row:
    """Each tool computes 91 × 91 directions of one surface. The peer has no horn, so the wave is plane."""
    label = f"the pattern of a {side}×{side} surface"
    if not find_spec("metasurface_py"):
        return Row(label, "skipped: metasurface-py is not installed; it is in the benchmark extra")
    from metasurface_py.em.array_factor import array_factor

    face, horn = rfsim.Face((side, side), ("0.5 lambda",) * 2), rfsim.Horn("1e6 lambda", 10)
    phases, angles = np.random.default_rng(0).uniform(0, 2 * np.pi, face.size), np.linspace(-89, 89, 91)

    def ours() -> np.ndarray:
        surface = rfsim.Surface(
            rfsim.floquet_channels([face], sources=[horn], reflecting=True, frequency="5.8 GHz")
        )
        found = rfsim.pattern(surface, phases, azimuth_deg=angles, elevation_deg=angles)
        return 10 ** (found.gain_dbi[0] / 20) * np.exp(1j * np.radians(found.phase_deg[0]))

    # With our own axes, its θ is 90° less the elevation, and its φ is the azimuth.
    places = face.positions()
    paths = np.hypot(1e6, np.linalg.norm(places, axis=1)) - 1e6
    weights = rfsim.Reflector().scattering(phases[:, None], 5.8e9).ravel() * np.exp(-2j * np.pi * paths)
    theirs = partial(array_factor, places, weights, 2 * np.pi, np.radians(90 - angles), np.radians(angles))
    own, other = best_of_turns([lambda: timed(ours)[0], lambda: timed(theirs)[0]], 1 if quick else 3)
    # It gives the array factor alone. The cell's pattern and the horn's wave are common factors.
    cosines = np.cos(np.radians(angles))
    expected = theirs() * np.sqrt(10 * np.outer(cosines, cosines)) / 4e6
    difference = abs(ours() - expected).max() / abs(expected).max()
    figure = f"{duration(own)}; metasurface-py {duration(other)}, or {other / own:.0f}×"
    figure += f"; differs by {difference:.0e}"
    return Row(label, figure, disagrees=not difference <= AGREEMENT)
