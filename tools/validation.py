"""Compare induced EMF and the hybrid with NEC-2, and NEC-2 with itself, for docs/evidence/dipoles.md.

    python tools/validation.py --out out/validation [--quick]

Needs PyNEC: pip install "rfsim[nec]".
"""

import argparse
import re
import sys
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import rfsim

FREQUENCY = "28 GHz"
FILES = [
    Path(__file__).resolve().parents[1] / "touchstone" / n for n in ("feed.s72p", "gap.s128p", "probes.s72p")
]
SCREENED = [FILES[0].parent / "screened" / name for name in ("feed.s56p", "gap.s96p", "probes.s56p")]
STYLES = {"emf": {"label": "induced EMF", "linestyle": "--"}, "nec": {"label": "NEC-2, 11 segments"}}


def table(title, header, rows):
    print(f"\n{title}\n")
    for row in [header, ["---"] * len(header), *rows]:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def difference(s, reference):
    return np.linalg.norm(s - reference) / np.linalg.norm(reference)


def ohms(z):
    return f"{z.real:.2f} {'−' if z.imag < 0 else '+'} {abs(z.imag):.2f}j".replace("-", "−")


def impedance(offset, model, **options):
    """Z21 of two dipoles `offset` apart, or Z11 of one if that is None, at each frequency."""
    positions = [[0, 0, 0]] if offset is None else [[0, 0, 0], offset]
    return rfsim.dipole_network(positions, frequency=FREQUENCY, model=model, **options).z[:, -1, 0]


def compare_dipoles(out, points):
    """One dipole over frequency, and a pair over distance."""
    cases = {
        "self": None,
        "0.5 λ along y": [0, 0.5, 0],
        "1 λ along x": [1, 0, 0],
        "0.75 λ along z": [0, 0, 0.75],
    }
    rows = []
    for name, offset in cases.items():
        emf, nec = (impedance(offset, model)[0] for model in STYLES)
        rows.append([name, ohms(emf), ohms(nec), f"{100 * difference(emf, nec):.2g} %"])
    table("Impedances in Ω", ["Offset", "Induced EMF", "NEC-2", "Difference"], rows)

    figure = Figure(figsize=(10, 3.2), layout="constrained")
    axes = figure.subplots(1, 3)
    ghz, across, along = (
        np.linspace(25, 31, points),
        np.linspace(0.1, 2.5, points),
        np.linspace(0.5, 2.5, points),
    )
    for model, style in STYLES.items():
        curves = [
            impedance(None, model, frequencies=ghz * 1e9),
            np.concatenate([impedance([0, d, 0], model) for d in across]),
            np.concatenate([impedance([0, 0, d], model) for d in along]),
        ]
        for ax, x, z in zip(axes, (ghz, across, along), curves, strict=True):
            ax.plot(x, z.real, color="C0", **{**style, "label": f"R, {style['label']}"})
            ax.plot(x, z.imag, color="C1", **{**style, "label": f"X, {style['label']}"})
    axes[0].set(title="One dipole", xlabel="frequency (GHz)", ylabel="Z11 (Ω)")
    axes[1].set(title="Side by side", xlabel="distance between centres (λ)", ylabel="Z21 (Ω)")
    axes[2].set(title="Collinear", xlabel="distance between centres (λ)", ylabel="Z21 (Ω)")
    axes[2].legend()
    for ax in axes:
        ax.grid(alpha=0.3)
    figure.savefig(out / "validation-dipoles.png", dpi=90)


def compare_channels(channels, references, splits, title):
    """Feed, gap and probes, block by block, over all their points."""
    rows = []
    for network, reference, n in zip(channels, references, splits, strict=True):
        blocks = np.s_[:, :n, :n], np.s_[:, n:, :n], np.s_[:, n:, n:]
        misses = [difference(network.s[block], reference.s[block]) for block in blocks]
        s21, wanted = network.s[blocks[1]], reference.s[blocks[1]]
        misses.append(difference(s21 * np.vdot(s21, wanted) / np.vdot(s21, s21), wanted))
        rows.append([network.name, *(f"{100 * miss:.2g} %" for miss in misses)])
    table(title, ["Channel", "S11", "S21", "S22", "S21 after the best common factor"], rows)


def compare_hybrid():
    """Against the stored files: S21 in the worst channel at the worst point, and designs run on them."""
    ends, target, rows = rfsim.Face((4, 2)), rfsim.dft([4, 2]), []

    def stack(channels, layers):
        feed, gap, probes = channels
        return rfsim.Stack([feed, *[gap] * (layers - 1), probes], inputs=ends.size).at(FREQUENCY)

    for name, files, face, layers, standoff in (
        ("Free space", FILES, rfsim.Face((16, 4)), 3, None),
        ("Screens", SCREENED, rfsim.Face((12, 4)), 4, 0.15),
    ):
        stored = [rfsim.read_touchstone(path) for path in files]
        options = {"sources": ends, "frequency": FREQUENCY, "frequencies": stored[0].f, "standoff": standoff}
        for model in ("emf", "hybrid"):
            made = rfsim.dipole_channels([face, face], ends, model=model, **options)
            misses = [
                difference(s[n:, :n], wanted[n:, :n])
                for network, reference, n in zip(made, stored, (ends.size, face.size, face.size), strict=True)
                for s, wanted in zip(network.s, reference.s, strict=True)
            ]
            results = [rfsim.optimize(stack(made, layers), target, seed=seed) for seed in range(5)]
            errors = [rfsim.evaluate(stack(stored, layers), target, r.settings).error for r in results]
            rows.append(
                [name, model, f"{100 * max(misses):.2g} %", f"{np.median(errors):.1e}", f"{max(errors):.1e}"]
            )
    table("Against touchstone/", ["Files", "Model", "S21", "Median error", "Largest"], rows)


def hybrid_limits(shape):
    """What the hybrid reports of itself, and in free space its S21 against NEC-2 on the whole gap."""
    cases = [
        ((0.5, 0.75), {}),
        *(((pitch, 0.75), {}) for pitch in (0.25, 0.1)),
        *(((0.5, pitch), {}) for pitch in (0.6, 0.5)),
        *(((0.5, 1.1), {"length": length}) for length in (0.6, 0.8)),
        *(((0.5, 0.75), {"standoff": standoff}) for standoff in (0.15, 0.05, 0.02, 0.01)),
    ]
    rows = []
    for pitch, options in cases:
        face = rfsim.Face(shape, pitch)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rfsim.InputWarning)
            gap, _ = rfsim.dipole_channels(
                [face], face, sources=face, frequency=FREQUENCY, model="hybrid", **options
            )
        rows.append([pitch, options or "", re.search(r"[\d.]+ %", gap.comments)[0], ""])
        if "standoff" not in options:
            positions, n = np.vstack([face.positions(), face.positions(1)]), face.size
            full = rfsim.dipole_network(positions, frequency=FREQUENCY, model="nec", **options)
            rows[-1][-1] = f"{100 * difference(gap.s[0, n:, :n], full.s[0, n:, :n]):.1f} %"
    table("Where the hybrid holds", ["Pitch", "Options", "Reported", "The gap's S21"], rows)


def compare_segments(ax, by_segments, emf, n):
    """The gap's S21 against that of the finest segmentation."""
    counts = list(by_segments)
    finest = by_segments[counts[-1]][1].s[0, n:, :n]
    misses = [100 * difference(by_segments[count][1].s[0, n:, :n], finest) for count in counts[:-1]]
    rows = [
        [count, ohms(impedance(None, "nec", segments=count)[0]), miss]
        for count, miss in zip(counts, [*(f"{miss:.2g} %" for miss in misses), "reference"], strict=True)
    ]
    table("NEC-2 against itself", ["Segments", "Z11 of one dipole, Ω", "The gap's S21"], rows)
    ax.plot(counts[:-1], misses, "o-", label="NEC-2")
    ax.axhline(100 * difference(emf[1].s[0, n:, :n], finest), color="C1", **STYLES["emf"])
    ax.set(title=f"A gap's S21 against {counts[-1]} segments", xlabel="segments a dipole", xticks=counts[:-1])
    ax.set(ylabel="difference (%)", ylim=(0, None))
    ax.legend(loc="center right")


def compare_designs(ax, models, ends, seeds):
    """Tune three layers to a DFT on each model, and score the settings on every model."""
    target = rfsim.dft(list(ends.shape))
    stacks = {
        name: rfsim.Stack([feed, gap, gap, probes], inputs=ends.size)
        for name, (feed, gap, probes) in models.items()
    }
    rows = []
    for place, (name, stack) in enumerate(stacks.items()):
        results = [
            rfsim.optimize(stack, target, tolerance=1e-4, starts=1, seed=seed) for seed in range(seeds)
        ]
        rows.append([name, f"{sum(result.converged for result in results)} of {seeds}"])
        for column, (other, judge) in enumerate(stacks.items()):
            errors = [rfsim.value_and_gradient(judge, target, result.settings)[0] for result in results]
            rows[-1].append(f"{np.median(errors):.1e} ({min(errors):.1e} to {max(errors):.1e})")
            x = place + 0.2 * (column - 1) + np.linspace(-0.05, 0.05, seeds)
            ax.semilogy(
                x,
                errors,
                "os^"[column],
                color=f"C{(1, 0, 2)[column]}",
                ms=3,
                label=None if place else other,
            )
    table(
        "Error: median (least to most)",
        ["Tuned on", "Converged", *(f"Run on {name}" for name in stacks)],
        rows,
    )
    ax.set_xticks(range(len(stacks)), list(stacks))
    ax.set(title="Tuned on one model, run on each", xlabel="tuned on", ylabel="error")
    ax.legend(title="run on", loc="center left", fontsize="small")


def main():
    sys.stdout.reconfigure(errors="backslashreplace")
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--out", type=Path, default=Path("out/validation"), help="folder for the figures")
    parser.add_argument(
        "--quick", action="store_true", help="small faces and two seeds, without the stored files"
    )
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    ends, face = (rfsim.Face(shape) for shape in ([(2, 1), (4, 2)] if options.quick else [(4, 2), (16, 4)]))
    counts = (5, 11, 21) if options.quick else (5, 7, 11, 15, 21, 27)
    splits = ends.size, face.size, face.size

    def channels(**model):
        return rfsim.dipole_channels([face, face], ends, sources=ends, frequency=FREQUENCY, **model)

    compare_dipoles(options.out, points=15 if options.quick else 80)
    emf, nec = channels(), {count: channels(model="nec", segments=count) for count in counts}
    compare_channels(emf, nec[11], splits, "Induced EMF against NEC-2")
    if not options.quick:
        stored = [rfsim.read_touchstone(path) for path in FILES]
        compare_channels(
            channels(model="nec", frequencies=stored[0].f), stored, splits, "NEC-2 against touchstone/"
        )
        compare_hybrid()
    hybrid_limits((2, 2) if options.quick else (8, 4))

    figure = Figure(figsize=(10, 3.4), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=[2, 3])
    compare_segments(left, nec, emf, face.size)
    models = {"induced EMF": emf, "NEC-2, 11": nec[11], f"NEC-2, {counts[-1]}": nec[counts[-1]]}
    compare_designs(right, models, ends, seeds=2 if options.quick else 10)
    for ax in (left, right):
        ax.grid(alpha=0.3)
    figure.savefig(options.out / "validation-designs.png", dpi=90)


if __name__ == "__main__":
    try:
        main()
    except rfsim.InputError as error:
        raise SystemExit(str(error)) from None
