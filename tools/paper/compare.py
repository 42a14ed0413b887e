"""Does D-SIM fit better than DU-SIM_id? Tune both from the same phases. See docs/evidence/paper.md.

The ideal model is tried on induced-EMF channels, as in the paper, and on Rayleigh–Sommerfeld (RS) ones.
With --resume, the starts that figures.py left in DIR are used.

python tools/paper/compare.py --out out/paper --cases dft1:3 dft2:5
"""

import argparse
import re

import numpy as np
import options
import tables
from cases import FULL, MODELS, Case

CASES = [("dft1", 3), *(("dft2", layers) for layers in range(2, 8))]


def design_and_layers(text):
    if not (match := re.fullmatch(r"(dft[12]):(\d+)", text.lower())) or int(match[2]) < 2:
        raise argparse.ArgumentTypeError(f"{text!r} must be dft1:Q or dft2:Q, with Q of 2 or more")
    return match[1], int(match[2])


def summary(runs, case):
    """The mean and range of the error; where every start meets the tolerance, the steps that it took."""
    starts, errors = runs.results(case), runs.errors(case)
    if all(start.converged for start in starts):
        return f"met in {np.median([start.iterations for start in starts]):.0f}"
    return f"{errors.mean():.2g} ({errors.min():.2g} to {errors.max():.2g})"


def wins(runs, case, rival):
    """The starts in which `case` ends lower or, if both meet the tolerance, meets it in fewer steps."""
    return sum(
        own.iterations < other.iterations if own.converged and other.converged else own.error < other.error
        for own, other in zip(runs.results(case), runs.results(rival), strict=True)
    )


def compare(runs, given):
    rows = [["Case", *MODELS, f"{FULL} wins (EMF, RS)", "Starts at the cap"], ["---"] * (len(MODELS) + 3)]
    for design, layers in given.cases:
        full, *ideals = cases = [Case(design, layers, model) for model in MODELS]
        rows.append(
            [
                f"{design.upper()}, Q = {layers}",
                *(summary(runs, case) for case in cases),
                ", ".join(str(wins(runs, full, ideal)) for ideal in ideals),
                ", ".join(str(runs.capped(case)) for case in cases),
            ]
        )
    tables.write_results(runs, runs.out / "compare.csv")
    print(f"\nMethod {runs.method}, starts {runs.starts}, cap {runs.iterations:,}\n")
    for row in rows:
        print("| " + " | ".join(row) + " |")


if __name__ == "__main__":
    parser = options.parser(__doc__)
    parser.add_argument(
        "--cases",
        nargs="+",
        type=design_and_layers,
        default=CASES,
        metavar="DESIGN:Q",
        help="default dft1:3, and dft2:2 to dft2:7",
    )
    options.run(parser, compare)
