"""Time and memory to read the far fields of a large array, and to tune a beam on them."""

import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import rfsim
from benchmarks.measure import best_of_turns, fresh_process, peak_resident
from benchmarks.rows import Row, duration, size
from benchmarks.touchstone import processor_seconds
from rfsim.networks.convert import make_network

HZ = 10e9


def run(quick: bool) -> Iterator[Row]:
    yield Row("Processor time:")
    side, step = (4, 6) if quick else (16, 2)
    ports = side**2
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        files = write_array(folder, side, step)
        few = max(ports // 10, 1)
        readings = [partial(rfsim.read_patterns, files[:count]) for count in (few, 10 * few)]
        short, long = best_of_turns([partial(processor_seconds, reading) for reading in readings], 2)
        yield Row(f"Read {few} ports on a {step}° sphere", duration(short))
        yield Row("Ten times the ports", f"{duration(long)}, {long / short:.1f}×")
        with fresh_process() as process:
            steps, gain_dbi, memory = process.submit(_tune, folder, ports).result()
        times = ", ".join(f"{what} {duration(seconds)}" for what, seconds in steps.items())
        yield Row(f"{ports} ports, tuned to {gain_dbi:.1f} dBi", times)
        yield Row("Peak memory", size(memory))


def _tune(folder: Path, ports: int) -> tuple[dict[str, float], float, float]:
    clock = [time.process_time()]
    network, patterns = rfsim.read_network(folder / f"array.s{ports}p"), rfsim.read_patterns(folder / "*.ffd")
    clock.append(time.process_time())
    model = rfsim.Structure(network, sources=1, loads=rfsim.loads.diagonal(f"2-{ports}"), patterns=patterns)
    clock.append(time.process_time())
    result = rfsim.optimize(model, rfsim.Beam(theta_deg=25, phi_deg=40))
    clock.append(time.process_time())
    gain_dbi = rfsim.pattern(model, result.settings).peak_gain_dbi
    clock.append(time.process_time())
    names = ("read", "check", "tune", "pattern")
    return dict(zip(names, np.diff(clock).tolist(), strict=True)), gain_dbi, peak_resident()


def write_array(folder: Path, side: int, step: int) -> list[Path]:
    """Short dipoles along y, 0.4 λ apart in the plane z = 0. The first stands 2 λ above their centre."""
    rows, columns = np.divmod(np.arange(side**2), side)
    places = 0.4 * np.column_stack([columns - (side - 1) / 2, rows - (side - 1) / 2, 0 * rows])
    places[0] = 0, 0, 2
    apart = places[:, None] - places
    x = 2 * np.pi * (np.linalg.norm(apart, axis=2) + np.eye(side**2))
    along = (2 * np.pi * apart[..., 1] / x) ** 2
    z = 75 * np.exp(-1j * x) * ((1 - along) * 1j / x + (1 - 3 * along) * (1 / x**2 - 1j / x**3))
    np.fill_diagonal(z, 51)
    currents = np.linalg.inv(z + 50 * np.eye(side**2))
    network = make_network([HZ], [np.eye(side**2) - 100 * currents])
    rfsim.write_touchstone(network, folder / f"array.s{side**2}p")
    theta, phi = (np.radians(a).ravel() for a in np.mgrid[0 : 180 + step : step, 0 : 360 + step : step])
    towards = np.column_stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)])
    # The volts for 1 W, of a dipole whose radiation resistance is 50 Ω.
    sums = np.exp(2j * np.pi * towards @ places.T) @ currents * np.sqrt(200 * 75 * 376.73 / (2 * np.pi))
    element = np.column_stack([np.cos(theta) * np.sin(phi), np.cos(phi)])
    header = f"0 180 {180 // step + 1}\n0 360 {360 // step + 1}\nFrequencies 1\nFrequency {HZ:e}\n"
    files = [folder / f"element_{port + 1}.ffd" for port in range(side**2)]
    for file, field in zip(files, sums.T, strict=True):
        numbers = (field[:, None] * element).view(float).ravel().tolist()
        # HFSS prints sixteen digits.
        file.write_text(header + ("%.15e %.15e %.15e %.15e\n" * len(theta)) % tuple(numbers))
    return files
