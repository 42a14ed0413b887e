"""The command that goes from the bench to good settings: measure."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeRemainingColumn

from rfsim.arrays import whole_number
from rfsim.bench.data.measurement_files import Folder
from rfsim.bench.loop import Loop, Tell, opened_store
from rfsim.bench.state import BenchError
from rfsim.cli import console
from rfsim.cli.design_commands import DesignPath, Out, Overrides, Plots, assignments
from rfsim.cli.user_bench import UserBench
from rfsim.design.loader import load_design
from rfsim.errors import InputError, naming, plural
from rfsim.outputs.bench_folders import calibration_files, calibration_summary
from rfsim.outputs.folder import claimed
from rfsim.outputs.measure_folder import CALIBRATED, run_files
from rfsim.outputs.reports.measure import run_headline
from rfsim.runs.pool import Pool
from rfsim.studies.bench_run import Run


def measure(
    path: DesignPath,
    bench: Annotated[
        Path,
        typer.Option(
            metavar="FILE", help="Your Python file with program(state) and measure().", readable=False
        ),
    ],
    out: Out,
    count: Annotated[
        int | None, typer.Option(metavar="N", help="The sweeps before calibration; by default, as advised.")
    ] = None,
    steps: Annotated[int, typer.Option(help="The most corrections that the trim may make.")] = 5,
    resume: Annotated[bool, typer.Option("--resume", help="Go on from the measurements in DIR.")] = False,
    overrides: Overrides = None,
    plots: Plots = None,
) -> None:
    """Measure, calibrate, tune and trim on your own bench.

    Example: rfsim measure design.toml --bench my_bench.py --out run

    Each measurement is on disk before the next begins. The hardware is left at the best settings.
    """
    with claimed(out):
        design, steps = load_design(path, assignments(overrides)), whole_number(steps, "--steps", 0)
        files = run_files(design, out, bench, console.told, plots)
        files.check()
        calibration_files(design, Folder([], [], [], []), out / CALIBRATED, (), plots).check()
        store = opened_store(design.model, out, design.shapes, resume, "--resume")
        with naming(path):
            pool = Pool(design.workers, None)
            loop = Loop(
                design.model,
                design.target,
                design.weights,
                design.options,
                design.starts,
                design.shapes,
                design.fixtures,
                store,
            )
        count, hardware = loop.counted(count), UserBench(bench)
        with _resumable(loop), _progress_bar() as loop.tell:
            loop.measure_plan(hardware, count)
            found, (names, _, settings, measured) = loop.calibrated(), zip(*loop.planned, strict=True)
            loop.tell("writing the calibration", 0, 0)
            read = Folder(list(names), list(settings), list(measured), store.paths)
            calibration_files(design, read, out / CALIBRATED, console.told, plots).write(
                found, calibration_summary(design, found, read), console.told, rescue=True
            )
            trimmer = loop.trimmed(hardware, found, steps, pool) if found.passed else None
            loop.tell("writing", 0, 0)
            run = Run(design, found, read.names, trimmer, loop.stopped, store.records[-1].name)
            files.write(run, run.summary(), console.told, rescue=True)
    console.show_table([*run_headline(run), ("Report", str(out / "report.html"))])
    if not found.passed:
        console.complain("failed", found.problem)
        console.say("To add measurements to these, run the same command with --resume and a larger --count.")
    if not run.passed:
        raise typer.Exit(1)


@contextmanager
def _resumable(loop: Loop) -> Iterator[None]:
    """Say, of whatever stops the run, what is kept."""
    try:
        yield
    except (InputError, KeyboardInterrupt) as stop:
        interrupted, failed = isinstance(stop, KeyboardInterrupt), isinstance(stop, BenchError)
        kind = "interrupted" if interrupted else "failed" if failed else "error"
        console.complain(kind, "the hardware may not be at good settings" if interrupted else stop)
        if stored := len(loop.store.records):
            console.say(
                f"{loop.store.folder} holds {plural(stored, 'measurement')}. The same command with --resume "
                "goes on."
            )
        raise typer.Exit(console.INTERRUPTED if interrupted else 1 if failed else 2) from None


@contextmanager
def _progress_bar() -> Iterator[Tell]:
    """It draws on standard error, if that is a terminal."""
    screen = Console(stderr=True)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeRemainingColumn()
    with Progress(*columns, console=screen, transient=True, disable=not screen.is_terminal) as bar:
        task, planned = bar.add_task("", total=None), 0

        def tell(stage: str, done: int, total: int) -> None:
            nonlocal task, planned
            if total != planned:
                # A new task, since the pace of one stage says nothing of the next.
                bar.remove_task(task)
                task, planned = bar.add_task("", total=total or None, completed=done), total
            text = stage[0].upper() + stage[1:] + (f", sweep {done + 1} of {total}" if total else "")
            bar.update(task, completed=done, description=text)

        yield tell
