"""The figures in docs/evidence/surfaces.md, apart from those of tools/openris.py and the benchmark.

    python tools/beam_figures.py [8×6 GAP.s96p DISTANCE]...

Each pair of arguments is a full-wave gap between the boards of touchstone/patches/, and its spacing.
"""

import sys
import warnings
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

import rfsim

HALF = ("0.5 lambda", "0.5 lambda")
BOARD = {
    "frequency": "10.2 GHz",
    "width": "10 mm",
    "length": "6 mm",
    "feed": "-2 mm",
    "pitch": ("15 mm", "15 mm"),
    "substrate": {"thickness": "1.524 mm", "permittivity": 3.55, "loss_tangent": 0.0027},
}

ELEVATIONS, AZIMUTHS = np.meshgrid(np.arange(88, -90, -4), np.arange(-88, 90, 4))


def floquet_error(path, distance):
    """The relative error of S21 at 10.2 GHz, behind the one two-port that suits this very gap best."""
    truth = rfsim.read_touchstone(path)["10.2ghz"].s[0]
    faces = [rfsim.Face((8, 6), BOARD["pitch"], distance)] * 2
    gap = rfsim.floquet_channels(faces, sources=[rfsim.Horn("1 m", 10)], frequency="10.2 GHz")[1].s[0]

    def misses(x):
        inner = np.linalg.solve(np.eye(96) - complex(*x) * gap, gap)[48:, :48].ravel()
        wanted = truth[48:, :48].ravel()
        return (wanted - inner * np.vdot(inner, wanted) / np.vdot(inner, inner)).view(float)

    starts = [(0.5 * np.cos(turn), 0.5 * np.sin(turn)) for turn in range(6)]
    cost = min(least_squares(misses, start, bounds=(-1, 1)).cost for start in starts)
    return np.sqrt(2 * cost) / np.linalg.norm(truth[48:, :48])


def plate():
    horn = rfsim.Horn("1e5 lambda", 10)
    face = rfsim.Face((24, 24), HALF)
    options = {"reflecting": True, "standoff": 0.25, "frequency": "10 GHz"}
    surface = rfsim.Surface(rfsim.dipole_channels([face], sources=[horn], **options))
    alike = [np.full(576, phase) for phase in np.radians(range(0, 360, 10))]
    gains = [
        rfsim.pattern(surface, settings).at(0)[0] - 10 * np.log10(10 * 144**2 / 1e10) for settings in alike
    ]
    print(f"24×24 dipoles against a plate: {min(gains):+.2f} to {max(gains):+.2f} dB")
    balance("  lit evenly", surface, alike[::3])
    surface = rfsim.Surface(rfsim.dipole_channels([face], sources=[rfsim.Horn("12 lambda", 18)], **options))
    balance("  lit by a horn of 18 dBi from 12 λ", surface, alike[::3])


def nec_on_a_board(shape, phases, azimuth_deg=0, elevation_deg=0):
    """NEC-2's |r·E|² towards AZIMUTHS and ELEVATIONS, for a plane wave of 1 V/m and a wavelength of 1 m.

    The dipoles end in lossless loads that reflect with `phases`. A wire grid of the face's size is the board.
    """
    import PyNEC

    context = PyNEC.nec_context()
    wire = context.get_geometry().wire
    for tag, (_, y, z) in enumerate(rfsim.Face(shape, (0.5, 0.5)).positions(), 1):
        wire(tag, 11, 0, y, z - 0.23, 0, y, z + 0.23, 0.002, 1, 1)
    ys, zs = (np.linspace(-count / 4, count / 4, 4 * count + 1) for count in shape)
    # Wires of this radius have the same surface as the sheet that they replace.
    radius = 0.125 / (2 * np.pi)
    for y in ys:
        wire(0, len(zs) - 1, -0.25, y, zs[0], -0.25, y, zs[-1], radius, 1, 1)
    for z in zs:
        wire(0, len(ys) - 1, -0.25, ys[0], z, -0.25, ys[-1], z, radius, 1, 1)
    context.geometry_complete(0)
    context.fr_card(0, 1, 299.8, 0)
    for tag, phase in enumerate(phases, 1):
        context.ld_card(4, tag, 6, 6, 0.0, 50 / np.tan(phase / 2), 0.0)
    context.ex_card(1, 1, 1, 0, 90 - elevation_deg, azimuth_deg, 0, 0, 0, 0)
    context.rp_card(0, 45, 45, 0, 0, 0, 0, 2, -88, 4, 4, 0, 0)
    found = context.get_radiation_pattern(0)
    return (abs(found.get_e_theta()) ** 2 + abs(found.get_e_phi()) ** 2).reshape(AZIMUTHS.shape)


def edges():
    options = {"sources": [rfsim.Horn("1e5 lambda", 10)], "reflecting": True, "standoff": 0.25}
    phases = np.radians(range(15, 360, 30))
    surfaces = {}
    for side in (6, 12):
        channels = rfsim.dipole_channels([rfsim.Face((side, side), HALF)], frequency="10 GHz", **options)
        surfaces[side] = rfsim.Surface(channels)
        balance(f"{side}×{side} dipoles, lit evenly", surfaces[side], np.outer(phases, np.ones(side**2)))
    shares, errors_db = [], []
    for settings in np.outer(phases, np.ones(36)):
        field = nec_on_a_board((6, 6), settings)
        shares.append(np.sum(field * np.cos(np.radians(ELEVATIONS))) * np.radians(4) ** 2 / 9)
        errors_db.append(rfsim.pattern(surfaces[6], settings).at(0)[0] + 90 - 10 * np.log10(field[22, 22]))
    print(f"6×6 dipoles on a finite board in NEC-2 reflect {min(shares):.0%} to {max(shares):.0%}")
    print(f"  our mirror lobe against NEC-2's: {min(errors_db):+.1f} to {max(errors_db):+.1f} dB")


def balance(name, surface, more=()):
    rng = np.random.default_rng(0)
    settings = [
        *more,
        *rng.uniform(0, 2 * np.pi, (5, surface.size)),
        rfsim.optimize(surface, rfsim.Beam(30)).settings,
    ]
    powers = [surface.open_face_power(one) for one in settings]
    waves = max(power.surface_wave / power.incident for power in powers)
    print(f"{name}: adds up within {max(abs(p.unaccounted) for p in powers):.2%}; surface waves {waves:.1%}")


def patches():
    horn = [rfsim.Horn("0.24 m", 18)]
    balance(
        "8×6 patches, transmitting",
        rfsim.Surface(rfsim.patch_channels([rfsim.Face((8, 6))], sources=horn, **BOARD)),
    )
    channels = rfsim.patch_channels([rfsim.Face((16, 16))], sources=horn, reflecting=True, **BOARD)
    balance("16×16 patches, reflecting", rfsim.Surface(channels))


def floquet_power():
    """Waves that all add in phase in the integral of the pattern radiate the most, so they are iterated."""
    azimuths, elevations = (np.radians(grid).ravel() for grid in np.mgrid[-89:90:2, -89:90:2])
    level, worst = np.cos(elevations), {"at random": 0.0, "tuned to radiate": 0.0, "into a probe": 0.0}
    directions = np.column_stack([level * np.cos(azimuths), level * np.sin(azimuths), np.sin(elevations)])
    rng = np.random.default_rng(0)
    for pitch, side, reflecting, azimuth in product(
        np.arange(4, 13) / 10, (2, 5, 12), (True, False), (0, 35)
    ):
        face = rfsim.Face((side, side), (f"{pitch} lambda",) * 2)
        source, probe = (
            rfsim.Horn(f"{side * pitch} lambda", 12, azimuth_deg=sign * azimuth) for sign in (1, -1)
        )
        surface = rfsim.Surface(
            rfsim.floquet_channels(
                [face], [probe], sources=[source], reflecting=reflecting, frequency="28 GHz"
            )
        )
        rows = surface.radiation.rows(directions, 28e9)[0] * surface.scene.arriving(False, 28e9)[:, 0]
        overlap, random = (rows.conj().T * level) @ rows, rng.uniform(0, 2 * np.pi, surface.size)
        tuned = random
        for _ in range(200):
            tuned = np.angle(overlap @ np.exp(1j * tuned))
        powers = [surface.open_face_power(settings) for settings in (random, tuned)]
        reached = surface.scene.opening(False, 28e9).intercepted[0]
        received = 10 ** (rfsim.optimize(surface, rfsim.ReceivedPower(), ceiling=False).score / 10)
        for name, power in zip(worst, (powers[0].radiated, powers[1].radiated, received), strict=True):
            worst[name] = max(worst[name], power / reached)
    print("Floquet cells give off at most", ", ".join(f"{share:.1%} {name}" for name, share in worst.items()))
    face, options = rfsim.Face((20, 20), ("7.5 mm",) * 2), {"sources": [rfsim.Horn("140 mm", 14)]}
    for name, make in (
        ("Floquet", rfsim.floquet_channels),
        ("dipoles", partial(rfsim.dipole_channels, standoff=0.2)),
    ):
        surface = rfsim.Surface(make([face], reflecting=True, frequency="28 GHz", **options))
        gain = rfsim.optimize(surface, rfsim.Beam(45), max_iterations=150, ceiling=False).score
        print(f"  20×20 {name} at 0.7 λ, towards 45°: {gain:.2f} dBi")


if __name__ == "__main__":
    warnings.simplefilter("ignore", rfsim.InputWarning)
    for path, distance in zip(sys.argv[1::2], sys.argv[2::2], strict=True):
        print(f"[floquet] against {Path(path).name}: S21 is {floquet_error(path, distance):.0%} off")
    floquet_power()
    plate()
    edges()
    patches()
