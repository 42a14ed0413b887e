"""Test data, and references that share no code with rfsim."""

import subprocess
import sys
from functools import cache
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
import skrf
from scipy.linalg import block_diag
from typer.testing import CliRunner

import rfsim
from rfsim.cli.main import application

ROOT = Path(__file__).resolve().parent.parent
DATA = ROOT / "touchstone"
VARACTOR = ROOT.parent / "shared" / "public" / "varactor_shifter"
needs_varactor = pytest.mark.skipif(
    not VARACTOR.is_dir(), reason="the public varactor measurements are absent"
)
GRID = np.array([1.0e9, 1.1e9])
PATCH = {
    "frequency": "10.2 GHz",
    "width": "10 mm",
    "length": "6 mm",
    "feed": "-2 mm",
    "pitch": ("15 mm", "15 mm"),
    "substrate": {"thickness": "1.524 mm", "permittivity": 3.55, "loss_tangent": 0.0027},
}
PATCH_FIT = {"file": DATA / "patches" / "gap_3x3_36mm.s18p", "shape": (3, 3), "spacing": "36 mm"}


def command(*words):
    """Run the `rfsim` command in this process."""
    return CliRunner().invoke(application(words[:1]), list(map(str, words)), catch_exceptions=False)


def python(*words, **options):
    """Run Python in another process, and give what it printed."""
    line = [sys.executable, "-X", "utf8", *map(str, words)]
    done = subprocess.run(line, capture_output=True, encoding="utf-8", **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def network(s, f=GRID, z0=50.0, name=None):
    s = np.asarray(s, complex)
    s = np.broadcast_to(s, (len(f), *s.shape[-2:])).copy()
    z0 = np.broadcast_to(z0, s.shape[:2]).copy()
    return skrf.Network(frequency=skrf.Frequency.from_f(f, unit="Hz"), s=s, z0=z0, name=name)


def noise(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def random_network(rng, ports, f=GRID, mixed=False, name=None):
    """Lossy and non-reciprocal, so that a transpose shows; with `mixed`, each port has its own impedance."""
    s = noise(rng, len(f), ports, ports)
    s *= 0.9 / np.linalg.norm(s, 2, axis=(1, 2))[:, None, None]
    return network(s, f, rng.uniform(20, 120, ports) if mixed else 50.0, name)


def random_channels(rng, sizes=(2, 4, 6, 3), **options):
    """`sizes` are the inputs, each layer's elements, and the outputs."""
    return [random_network(rng, a + b, **options) for a, b in pairwise(sizes)]


def random_stack(seed=0, sizes=(2, 4, 6, 3), f=GRID, **options):
    """A stack, settings for it and a target."""
    rng = np.random.default_rng(seed)
    stack = rfsim.Stack(random_channels(rng, sizes, f=f, mixed=True), sizes[0], **options)
    return stack, stack.nearest(stack.banks.random(rng)), noise(rng, sizes[-1], sizes[0])


def shifter_layer(phases):
    through = np.diag(np.exp(1j * np.asarray(phases)))
    return np.block([[0 * through, through], [through, 0 * through]])


def cascade(channels, layers, inputs):
    """Plain scikit-rf, from the Networks as they were given, to 50 Ω."""
    total = channels[0]
    for layer, channel in zip(layers, channels[1:], strict=True):
        for part in (layer, channel):
            total = skrf.network.connect(total, inputs, part, 0, num=total.nports - inputs)
    total.renormalize(50)
    return total


def joined(channels, inputs):
    """Channels as one unjoined network, with the ports of its probes and of each face, from 1."""
    at_50 = [channel.copy() for channel in channels]
    for channel in at_50:
        channel.renormalize(50)
    s = np.array([block_diag(*(c.s[i] for c in at_50)) for i in range(len(at_50[0].f))])
    faces, first, near = [], inputs + 1, inputs
    for channel in channels[:-1]:
        near = channel.nports - near
        faces += [list(range(first, first + near)), list(range(first + near, first + 2 * near))]
        first += 2 * near
    return network(s, channels[0].f), list(range(first, s.shape[1] + 1)), faces


def error_of(h, theta):
    """The error with the best β, by least squares."""
    beta = np.linalg.lstsq(h.reshape(-1, 1), theta.ravel(), rcond=None)[0]
    return np.linalg.norm(beta * h - theta) ** 2 / np.linalg.norm(theta) ** 2


def differences(function, x, step=1e-6):
    """Central differences, with the settings on the last axis."""
    columns = [np.asarray(function(x + d) - function(x - d)) / (2 * step) for d in step * np.eye(len(x))]
    return np.stack(columns, axis=-1)


def assert_close(actual, expected, within=1e-10):
    assert np.shape(actual) == np.shape(expected)
    assert np.abs(actual - np.asarray(expected)).max() <= within * np.abs(expected).max()


@cache
def fullwave_files():
    return [rfsim.read_touchstone(DATA / name) for name in ("feed.s72p", "gap.s128p", "probes.s72p")]


def fullwave(layers, **options):
    feed, gap, probes = fullwave_files()
    return rfsim.Stack([feed, *[gap] * (layers - 1), probes], 8, **options)


def small_dipoles(layers=3, frequency="28 GHz", frequencies=None, **options):
    """2×2 inputs and outputs through layers of 8×3."""
    ends = rfsim.Face((2, 2))
    faces = [rfsim.Face((8, 3))] * layers
    channels = rfsim.dipole_channels(faces, ends, sources=ends, frequency=frequency, frequencies=frequencies)
    return rfsim.Stack(channels, 4, **options)


def measured_states(count=12, turn=300, f=GRID, z0=50.0):
    """Lossy, mismatched, non-reciprocal states whose phase runs over `turn` degrees."""
    states = []
    for k, phase in enumerate(np.radians(np.linspace(0, turn, count))):
        through = (0.7 + 0.1 * np.sin(phase)) * np.exp(1j * phase)
        s = [[0.1 * np.exp(2j * phase), 0.9 * through], [through, 0.12j * np.cos(phase)]]
        states.append(network(s, f, z0, f"V{k}.s2p"))
    return states


class Dipping(rfsim.Cell):
    """A user's cell, with no derivative of its own."""

    def scattering(self, values, frequency):
        phase = values[:, 0]
        through = (0.7 + 0.2 * np.cos(phase)) * np.exp(1j * phase * round(frequency / 1e9))
        return np.moveaxis(np.array([[0.1 * through, 0.5 * through], [through, 0.05 + 0 * phase]]), -1, 0)


CELLS = {
    "ideal": rfsim.Shifter(),
    "mismatched": rfsim.Shifter(loss_db=2, return_loss_db=9),
    "limited": rfsim.Shifter(range_deg=(-20, 200)),
    "delay": rfsim.Shifter(delay_at="1.05 GHz", return_loss_db=12),
    "mesh": rfsim.Mesh(2),
    "splitter": rfsim.Splitter(),
    "connected": rfsim.Connected(4),
    "interpolated": rfsim.Measured(measured_states(z0=75.0), controls=np.arange(12) ** 1.5, interpolate=True),
    "own": Dipping(),
}
