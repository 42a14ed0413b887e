"""Regenerate the results figures of Abrardo, Bartoli and Toccafondi, for docs/evidence/paper.md.

python tools/paper/figures.py --out out/paper --quick
python tools/paper/figures.py --out out/paper --method descent --starts 100 --iterations 1e5 --workers -1
"""

import drawing
import options
import tables
from cases import FULL, IDEAL

# For each choice, its files and how to draw them.
FIGURES = {
    "convergence-dft1": {"convergence-dft1": (drawing.convergence, "dft1", 3)},
    "convergence-dft2": {"convergence-dft2": (drawing.convergence, "dft2", 5)},
    "layers": {"layers": (drawing.layer_count,)},
    "spacing": {"spacing": (drawing.spacing,)},
    "probes": {
        f"probes-{name}-q{layers}": (drawing.probes, model, layers)
        for name, model in (("full", FULL), ("ideal", IDEAL))
        for layers in (4, 5)
    },
}


def regenerate(runs, given):
    for choice in dict.fromkeys(given.figures):
        for name, (draw, *arguments) in FIGURES[choice].items():
            path = runs.out / f"paper-{name}.png"
            draw(runs, *arguments).savefig(path, dpi=100)
            print(f"Wrote {path}", flush=True)
    tables.write_results(runs, runs.out / "results.csv")
    tables.write_curves(runs, runs.out / "curves.csv")
    print(f"Wrote {runs.out / 'results.csv'} and {runs.out / 'curves.csv'}")


if __name__ == "__main__":
    parser = options.parser(__doc__)
    parser.add_argument(
        "--figures",
        nargs="+",
        choices=FIGURES,
        default=list(FIGURES),
        metavar="NAME",
        help=f"any of {', '.join(FIGURES)}; default all",
    )
    options.run(parser, regenerate)
