"""The command-line options that figures.py and compare.py share."""

import argparse
import sys
from pathlib import Path

from cases import Runs

import rfsim

# (starts, iteration cap)
USUAL, QUICK = (10, 1500), (3, 200)


def parser(description):
    options = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = options.add_argument
    add("--out", type=Path, required=True, metavar="DIR", help="the folder for the results")
    add("--method", choices=["lm", "lbfgs", "descent"], default="lm", help="default lm; the paper: descent")
    add("--starts", type=_count, metavar="N", help=f"random starts; default {USUAL[0]}; the paper: 100")
    add("--iterations", type=_count, metavar="N", help=f"the cap; default {USUAL[1]}; the paper: 1e5")
    add("--quick", action="store_true", help="default to {} starts and a cap of {}".format(*QUICK))
    add("--workers", type=int, default=1, metavar="N", help="processes; default 1; -1 for one on each core")
    add("--resume", action="store_true", help="keep the starts that DIR already holds")
    return options


def run(options, work):
    """Call `work(runs, arguments)`. As for rfsim's commands, bad input gives a message and status 2."""
    given = options.parse_args()
    starts, iterations = QUICK if given.quick else USUAL
    runs = Runs(
        given.out,
        given.method,
        given.starts or starts,
        given.iterations or iterations,
        given.workers,
        given.resume,
    )
    try:
        given.out.mkdir(parents=True, exist_ok=True)
        work(runs, given)
    except (rfsim.InputError, OSError) as error:
        options.exit(2, f"{options.prog}: error: {error}\n")
    except KeyboardInterrupt:
        print("Interrupted. Add --resume to go on from the starts that finished.", file=sys.stderr)
        sys.exit(130)


def _count(text):
    try:
        value = float(text)
    except ValueError:
        value = 0.0
    if value < 1 or not value.is_integer():
        raise argparse.ArgumentTypeError(f"{text!r} must be a whole number of 1 or more, such as 100 or 1e5")
    return int(value)
