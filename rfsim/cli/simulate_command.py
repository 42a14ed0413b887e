"""The command that runs a design's printed boards in openEMS."""

import re
import time
from pathlib import Path
from typing import Annotated, Any

import typer

from rfsim.cli import console
from rfsim.cli.design_commands import DesignPath, Out, Overrides, Workers, assignments
from rfsim.errors import InputError, naming
from rfsim.files.text import excerpt
from rfsim.fullwave.mesh import MESHES
from rfsim.fullwave.simulation import Simulation, Size, Solved
from rfsim.networks.frequency import format_band
from rfsim.outputs.folder import claimed
from rfsim.outputs.simulation_folder import DESIGN, WORK, described, simulation_files, write_models
from rfsim.runs.pool import Pool
from rfsim.studies.simulation import Request
from rfsim.tuning.clock import duration

_TUNED = {
    "on_the_model": "Tuned on the model",
    "on_the_simulated_gap": "Those settings, on the simulated gap",
    "tuned_again": "Tuned again, on the simulated gap",
}


def simulate(
    path: DesignPath,
    out: Out,
    shape: Annotated[
        str | None, typer.Option(metavar="NYxNZ", help="The patches on each small board; by default, 3x3.")
    ] = None,
    mesh: Annotated[str, typer.Option(metavar="|".join(MESHES), help="How fine the mesh is.")] = "normal",
    gap: Annotated[
        int | None, typer.Option(metavar="N", help="Simulate the gap after layer N, and compare the model.")
    ] = None,
    overrides: Overrides = None,
    workers: Workers = None,
    resume: Annotated[bool, typer.Option("--resume", help="Keep the finished ports stored in DIR.")] = False,
) -> None:
    """Run a design's printed boards in openEMS, and fit it to them.

    It runs two small boards of the design's patch, and writes a design that is fitted to that run.

    Example: rfsim simulate design.toml --out fitted --workers 4
    """
    if mesh not in MESHES:
        raise InputError(f"--mesh must be one of {', '.join(MESHES)}; not {excerpt(mesh)}")
    if gap is not None and shape is not None:
        raise InputError("--gap takes its boards from the design, so leave out --shape")
    with claimed(out):
        if gap is None:
            request = Request.for_fit(path, assignments(overrides), _shape(shape or "3x3"), mesh)
        else:
            request = Request.for_gap(path, assignments(overrides), gap, mesh)
        with naming("--workers" if workers is not None else f"{path}: optimize"):
            pool = Pool(request.design.workers if workers is None else workers)
        with naming(path):
            simulation = Simulation(request.model, out / WORK)
        files = simulation_files(request, out, fitted=gap is None)
        files.check()
        write_models(simulation, resume)
        try:
            solved = _solved(request, simulation, pool)
            network = described(request, solved)
            with console.progress_bar(None) as progress, naming(path):
                found = request.fitted(network) if gap is None else request.compared(network, pool, progress)
        except KeyboardInterrupt:
            console.complain("interrupted", "the finished ports are stored, and --resume goes on from them")
            raise typer.Exit(console.INTERRUPTED) from None
        facts = {"file": request.file_name, "mesh": mesh, "cells": request.model.mesh.cells, "gap": gap}
        files.write(network, facts | {"checks": solved.checks} | found, console.told)
    rows = _fit_rows(found["fit"], out) if gap is None else _gap_rows(request, found)
    console.show_table([*_check_rows(solved.checks), ("Wrote", str(out / request.file_name)), *rows])


def _shape(text: str) -> tuple[int, int]:
    if not (match := re.fullmatch(r"\s*(\d{1,4})\s*[xX×,]\s*(\d{1,4})\s*", text)):
        raise InputError(f"--shape must be the patches along y and z, such as 3x3; not {excerpt(text)}")
    return int(match[1]), int(match[2])


def _solved(request: Request, simulation: Simulation, pool: Pool) -> Solved:
    """Say how large the job is, and then how far it has come. Plain lines also serve a batch job's log."""
    model, finished = simulation.model, simulation.finished()
    size, runs = Size.of(model), len(model.boards.driven())
    waiting = runs - len(finished)
    workers = max(pool.at_once(waiting), 1)
    rounds = -(-waiting // workers)
    rows = [
        ("Boards", request.description),
        ("Band", f"{format_band(model.f_hz[0], model.f_hz[-1])}, {len(model.f_hz)} points"),
        ("Mesh", f"{request.mesh}, {size.cells:,} cells"),
        ("Runs", f"{runs} for the {model.boards.ports} ports, by symmetry; {len(finished)} are finished"),
    ]
    if waiting:
        memory = f"{workers * size.bytes / 2**20:,.0f} MiB"
        rows.append(
            ("Needs", f"roughly {duration(rounds * size.seconds)} and {memory}, with --workers {workers}")
        )
    console.show_table(rows)
    start = time.monotonic()

    def progress(done: int) -> None:
        left = (time.monotonic() - start) * (rounds / -(-done // workers) - 1)
        ending = f"; about {duration(left)} left" if left >= 1 else ""
        console.say(f"Run {len(finished) + done} of {runs} is finished{ending}")

    with console.busy("Running openEMS"):
        return simulation.solve(finished, pool, progress)


def _check_rows(checks: dict[str, float]) -> list[tuple[str, str]]:
    change = f"its last fifth changed the result by {100 * checks['last_change']:.2f} %"
    return [
        ("Fields", f"died away within {checks['simulated_ns']:.3g} ns; {change}"),
        ("Passive", f"the largest singular value is {checks['largest_singular_value']:.4f}"),
        ("Reciprocal", f"to {checks['asymmetry']:.1e}"),
    ]


def _fit_rows(fit: dict[str, Any], out: Path) -> list[tuple[str, str]]:
    verdict = "POOR, {:.1f} % from that file" if fit["poor"] else "within {:.1f} % of that file"
    return [
        ("Patch fit", verdict.format(100 * fit["error"])),
        ("Next", console.typed("run", out / DESIGN, out=out / "out")),
    ]


def _gap_rows(request: Request, found: dict[str, Any]) -> list[tuple[str, str]]:
    worst = " at worst" if len(found["s21_error"]) > 1 else ""
    s21, whole = (100 * max(found[key]) for key in ("s21_error", "s_error"))
    errors = f"its S21 is {s21:.1f} % off{worst}, and its whole matrix {whole:.1f} %"
    gaps = ", ".join(f"gap {number}" for number in found["gaps"])
    rows = [("The model", errors), ("Stands for", f"{gaps}; the other channels are still the model's")]
    reading = request.design.target.reading
    for key, label in _TUNED.items():
        result = found["tuned"][key]
        gain = "" if reading.is_gain else f", with a gain of {result['gain_db']:.2f} dB"
        rows.append((label, f"{reading.name}: {reading.text(result['score'])}{gain}"))
    return rows
