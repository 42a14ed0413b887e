"""The figures of docs/evidence/tuning.md: rates on NEC-2 channels, and two stacks that face each other."""

import argparse
from pathlib import Path

import numpy as np

import rfsim

DATA = Path(__file__).resolve().parent.parent / "touchstone"


def rates(seeds, options):
    feed, gap, probes = (
        rfsim.read_touchstone(DATA / name) for name in ("feed.s72p", "gap.s128p", "probes.s72p")
    )
    stack = rfsim.Stack([feed, gap, gap, probes], 8).at("28 GHz")
    sum_rate, capacity, ideal = rfsim.SumRate(60), rfsim.Capacity(60), stack.with_coupling("ideal")
    rows = {
        "the sum rate": (stack, sum_rate),
        "the capacity": (stack, capacity),
        "the identity": (stack, np.eye(8)),
        "the sum rate on the ideal model": (ideal, sum_rate),
    }
    for name, (model, target) in rows.items():
        results = [rfsim.optimize(model, target, seed=seed, **options) for seed in seeds]
        figures = np.median(
            [
                [
                    r.score,
                    *(rfsim.evaluate(stack, own, r.settings).rate for own in (sum_rate, capacity)),
                    r.gain_db,
                ]
                for r in results
            ],
            axis=0,
        )
        print(
            "Tuned for {}: own score {:.3g}; sum rate {:.1f}, capacity {:.1f}; own gain {:.1f} dB".format(
                name, *figures
            )
        )


def facing_stacks(seed):
    """The set-up of An and co-authors' SIM-1-MIMO with one layer on each side: a stack and its target."""
    face, line = rfsim.Face((10, 10), pitch=(0.5, 0.5)), rfsim.Face((1, 4), pitch=(0.5, 0.5))
    thickness = 0.05 * 28e9 / 3e8
    r = np.linalg.norm(face.positions(thickness)[:, None] - line.positions(), axis=2)
    feed, link = np.exp(-2j * np.pi * r) / (4 * np.pi * r), rfsim.rayleigh(face, face, seed=seed)
    stack = rfsim.Stack([rfsim.matrix_channel(matrix, "28 GHz") for matrix in (feed, link, feed.T)], 4)
    return stack, np.diag(np.linalg.svd(link, compute_uv=False)[:4])


def eigenmodes(draws):
    errors, hidden = [], []
    for seed in range(draws):
        stack, theta = facing_stacks(seed)
        result = rfsim.optimize(stack, theta, tolerance=1e-10)
        errors.append(result.error)
        hidden.append(result.gain_db - 10 * np.log10((theta**2).sum() / 4))
    print(f"Facing stacks: worst error {max(errors):.1e}; H is {-np.median(hidden):.1f} dB below the target")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    quick = parser.parse_args().quick
    eigenmodes(1 if quick else 10)
    rates(range(1 if quick else 5), {"max_iterations": 3} if quick else {"starts": 3})
