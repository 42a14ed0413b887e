"""Whole runs of `rfsim run`, in turns with those of an earlier release, on that release's own designs."""

import compileall
import io
import math
import shutil
import subprocess
import tempfile
import zipfile
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from statistics import median
from typing import NamedTuple

from benchmarks import machine
from benchmarks.designs import STANDOFF, wide_stack
from benchmarks.processes import Usage, command, run_design
from benchmarks.rows import Row, duration, size

RELEASE = "24723fe"
ROOT = Path(__file__).resolve().parent.parent


class Case(NamedTuple):
    label: str
    write: Callable[[Path, Path], Path]
    """Takes the release's folder and a folder to make, and returns the design's path."""
    rounds: int = 1
    paired: bool = True


def _initial(flags: str, release: Path, folder: Path) -> Path:
    usage = command("init", folder, *flags.split(), cwd=release)
    if usage.status:
        raise usage.failure()
    return folder / "design.toml"


def _demo(release: Path, _: Path) -> Path:
    return release / "examples" / "screened.toml"


def _written(text: str, _: Path, folder: Path) -> Path:
    folder.mkdir()
    (folder / "design.toml").write_text(text, "utf-8")
    return folder / "design.toml"


def _wide_patches(release: Path, folder: Path) -> Path:
    design = _initial("--patches", release, folder)
    before, after = design.read_text("utf-8").split("shape = [5, 4]")
    design.write_text(f"{before}shape = [32, 32]{after}", "utf-8")
    return design


CASES = {
    "horn": Case("The design of init --horn", partial(_initial, "--horn"), 5),
    "patches": Case("The design of init --patches", partial(_initial, "--patches"), 5),
    "ris": Case("The design of init --ris --horn", partial(_initial, "--ris --horn"), 5),
    "demo": Case("The demo", _demo, 5),
    "96": Case("Five layers of 96×96", partial(_written, wide_stack(96))),
    "144": Case("Five layers of 144×144", partial(_written, wide_stack(144))),
    "screens": Case(
        "Five layers of 64×64 between screens", partial(_written, wide_stack(64, 5, 2, STANDOFF))
    ),
    "wide-patches": Case("Three layers of 32×32 patches, for the most gain", _wide_patches),
    "448": Case("Five layers of 448×448", partial(_written, wide_stack(448)), paired=False),
}
_QUICK = {"small": Case("Two layers of 3×3", partial(_written, wide_stack(3, 2, 1)), paired=False)}


def run(
    quick: bool, names: Sequence[str] | None = None, rounds: int | None = None, patience: float | None = None
) -> Iterator[Row]:
    """`patience` is the most seconds that one command may take."""
    cases = _QUICK if quick and not names else {name: CASES[name] for name in names or CASES}
    yield Row(f"Each command may use all {machine.CORES} core(s). Figures are the medians of the rounds.")
    with tempfile.TemporaryDirectory() as temporary, machine.all_cores():
        today, release = Path(temporary, "today"), Path(temporary, RELEASE)
        shutil.copytree(ROOT / "rfsim", today / "rfsim", ignore=shutil.ignore_patterns("__pycache__"))
        _compile(today)
        if any(case.paired for case in cases.values()) and not _install_release(release):
            yield Row("Paired cases", f"skipped: they need git, and a clone that holds commit {RELEASE}")
            cases = {name: case for name, case in cases.items() if not case.paired}
        for name, case in cases.items():
            count = rounds or case.rounds
            yield Row(f"{case.label} (--case {name}), in {count} round(s):")
            design = case.write(release, Path(temporary, name))
            yield from _in_turns(design, [today, release] if case.paired else [today], count, patience)


def _install_release(folder: Path) -> bool:
    """rfsim is pure Python, so to install it is to unpack and compile it. Both sides share the libraries."""
    if not shutil.which("git"):
        return False
    words = ["git", "archive", "--format=zip", RELEASE, "rfsim", "examples", "touchstone"]
    archive = subprocess.run(words, cwd=ROOT, capture_output=True)
    if archive.returncode:
        return False
    zipfile.ZipFile(io.BytesIO(archive.stdout)).extractall(folder)
    _compile(folder)
    return True


def _compile(folder: Path) -> None:
    """As pip does, so that no run spends time on it."""
    compileall.compile_dir(folder / "rfsim", quiet=1)


def _in_turns(design: Path, sides: list[Path], rounds: int, patience: float | None) -> Iterator[Row]:
    runs: dict[Path, list[tuple[Usage, dict]]] = {side: [] for side in sides}
    for _ in range(rounds):
        for side in sides:
            environment = machine.unlimited_environment() | {"PYTHONPATH": str(side)}
            runs[side].append(run_design(design, cwd=side, env=environment, timeout=patience))
    medians = []
    for side, made in runs.items():
        clock, processor, memory = map(median, zip(*(usage[:3] for usage, _ in made), strict=True))
        medians.append((clock, processor, memory))
        figure = f"clock {duration(clock)}, processor {duration(processor)}, {size(memory)}"
        failed = any(not summary["crosscheck_detail"]["passed"] for _, summary in made if summary)
        # A round that was stopped has no summary, and is the one to tell of.
        usage, summary = min(made, key=lambda one: bool(one[1]))
        yield Row(f"  {side.name}", f"{figure}; {_outcome(usage, summary)}", disagrees=failed)
    if len(sides) == 2:
        ratios = [old / new for new, old in zip(*medians, strict=True)]
        named = zip(("clock", "processor", "memory"), ratios, strict=True)
        figure = ", ".join(f"{name} {ratio:.2f}×" for name, ratio in named if not math.isnan(ratio))
        yield Row(f"  {RELEASE} over today", figure)


def _outcome(usage: Usage, summary: dict) -> str:
    if not summary:
        return "stopped before its end, so these are lower bounds"
    if "gain_dbi" in summary:
        score = f"{summary['gain_dbi']:.3f} dBi"
    else:
        score = f"error {summary['error']:.2e} at a gain of {summary['gain_db']:.2f} dB"
    return f"{score}, {summary['iterations']} steps, exit status {usage.status}"
