"""Time rfsim beside its peers. Exits with 1 only if a peer's answer disagrees."""

import argparse
import sys
from importlib import import_module

from benchmarks import machine

SECTIONS = (
    "peers",
    "rate",
    "methods",
    "scaling",
    "large",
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
    parser.add_argument("--quick", action="store_true", help="small sizes, to which no target applies")
    parser.add_argument("--threads", type=int, default=1, help="for rfsim and every peer (default: 1)")
    arguments = parser.parse_args()
    if not 1 <= arguments.threads <= machine.CORES:
        parser.error(f"--threads must be from 1 to {machine.CORES}, the cores available")

    # Thread pools are sized as their libraries load, so no section is imported before this.
    machine.limit_threads(arguments.threads)
    # A pipe on Windows cannot encode every symbol.
    sys.stdout.reconfigure(errors="backslashreplace")
    print(*machine.description(arguments.threads), sep="\n")
    print("Times:    by the clock, with the cases in turns; the best round, unless a section says otherwise")
    agreed = True
    for name in dict.fromkeys(arguments.only or SECTIONS):
        print(f"\n{name}", flush=True)
        for row in import_module(f"benchmarks.{name}").run(arguments.quick):
            print(f"  {row.text(judged=not arguments.quick)}", flush=True)
            agreed &= not row.disagrees
    return 0 if agreed else 1


if __name__ == "__main__":
    sys.exit(main())
