"""Time rfsim beside its peers. Exits with 1 only if two answers to one problem disagree."""

import argparse
import sys
from importlib import import_module

from benchmarks import commands, machine

SECTIONS = (
    "peers",
    "rate",
    "methods",
    "scaling",
    "large",
    "commands",
    "discrete",
    "ceilings",
    "starts",
    "beams",
    "workers",
    "touchstone",
    "tables",
    "patterns",
)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--only", action="append", choices=SECTIONS, help="a section to run; repeatable")
    parser.add_argument("--quick", action="store_true", help="small sizes only")
    parser.add_argument("--threads", type=int, default=1, help="for rfsim and every peer (default: 1)")
    own = parser.add_argument_group("the section `commands`")
    own.add_argument("--case", action="append", choices=commands.CASES, help="a case to run; repeatable")
    own.add_argument("--rounds", type=int, help="turns for each side (default: 5, or 1 for a wide case)")
    own.add_argument("--patience", type=float, metavar="SECONDS", help="stop a command after this long")
    arguments = parser.parse_args()
    if arguments.rounds is not None and arguments.rounds < 1:
        parser.error("--rounds must be at least 1")
    if not 1 <= arguments.threads <= machine.CORES:
        parser.error(f"--threads must be from 1 to {machine.CORES}, the cores available")

    # Thread pools are sized as their libraries load, so none of them is imported before this.
    machine.limit_threads(arguments.threads)
    # A pipe on Windows cannot encode every symbol.
    sys.stdout.reconfigure(errors="backslashreplace")
    print(*machine.description(arguments.threads), sep="\n")
    print("Times:    by the clock, with the cases in turns; the best round, unless a section says otherwise")
    agreed = True
    options = {"commands": (arguments.case, arguments.rounds, arguments.patience)}
    chosen = [*(arguments.only or ()), *(["commands"] if arguments.case else ())]
    for name in dict.fromkeys(chosen or SECTIONS):
        print(f"\n{name}", flush=True)
        for row in import_module(f"benchmarks.{name}").run(arguments.quick, *options.get(name, ())):
            print(f"  {row.text()}", flush=True)
            agreed &= not row.disagrees
    return 0 if agreed else 1


if __name__ == "__main__":
    sys.exit(main())
