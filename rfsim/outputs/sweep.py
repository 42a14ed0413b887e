"""Tune a design at every combination of some keys' values."""

import itertools
import math
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from rfsim.bench.settings_file import write_settings
from rfsim.design.loader import Design, Loader
from rfsim.errors import InputError
from rfsim.files.tables import write_table
from rfsim.files.text import FilePath
from rfsim.outputs.folder import claimed, publishing
from rfsim.outputs.measured import check_unmeasured
from rfsim.outputs.ownership import RECORD, Ownership
from rfsim.outputs.study import expected_columns, start_row
from rfsim.outputs.sweep_figure import FIGURES, write_figures
from rfsim.outputs.sweep_points import SweepPoint, shown
from rfsim.runs.pool import Pool
from rfsim.tuning.result import Result
from rfsim.tuning.resume import checkpoint_of
from rfsim.tuning.schedule import run_jobs
from rfsim.tuning.trace import Progress

MAX_POINTS = 10_000
_SETTINGS = "settings/point-*.csv"


def sweep(
    path: FilePath,
    values: Mapping[str, Sequence[Any]],
    *,
    overrides: Mapping[str, object] | None = None,
    out: FilePath | None = None,
    resume: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[Progress], object] | None = None,
) -> list[SweepPoint]:
    """Tune the design file at `path` for every combination of `values`, and give a `SweepPoint` for each.

    `values` maps dotted design keys to lists, and the last key changes fastest. `overrides` sets other keys
    to one value. The starts of all points share `workers` local processes, or the Dask cluster at
    `scheduler`. `progress` is called with a `Progress` at each iteration.

    With `out`, that folder gets sweep.csv, sweep.png, sweep.pdf, each point's settings, and the checkpoints
    from which `resume` continues. After Ctrl-C it holds the points that were reached.

        points = rfsim.sweep("design.toml", {"cells.bits": [1, 2, 3], "optimize.seed": range(5)}, out="bits")
        print([point.result.score for point in points])
    """
    files = SweepFiles(_check_folder, _write)
    return swept(path, values, overrides, out, files, resume, workers, scheduler, progress)


class SweepFiles(NamedTuple):
    """What a sweep leaves in its folder."""

    check: Callable[[Sequence[Design], Path], None]
    """Refuses, before any tuning, a folder where the files cannot go."""
    write: Callable[[dict[int, SweepPoint], Path], None]
    """Takes the points that were reached, by their numbers from 1."""


def swept(
    path: FilePath,
    values: Mapping[str, Sequence[Any]],
    overrides: Mapping[str, object] | None,
    out: FilePath | None,
    files: SweepFiles,
    resume: bool,
    workers: int | None,
    scheduler: str | None,
    progress: Callable[[Progress], object] | None,
) -> list[SweepPoint]:
    """`sweep`, with any kind of `files`."""
    combinations = _combinations(values)
    if resume and out is None:
        raise InputError("resume needs out, the folder to go on from")
    if both := [key for key in values if key in (overrides or {})]:
        raise InputError(f"{both[0]} is both swept and set")
    with nullcontext() if out is None else claimed(Path(out)):
        loader = Loader(path)
        designs = [loader.load({**(overrides or {}), **combination}) for combination in combinations]
        jobs = [design.job() for design in designs]
        pool = Pool(designs[0].spec.optimize.workers if workers is None else workers, scheduler)
        checkpoints = []
        if out is not None:
            files.check(designs, Path(out))
            folder = Path(out, "checkpoint")
            for number, (job, design) in enumerate(zip(jobs, designs, strict=True), 1):
                own = folder / f"point-{number}"
                # Points that the earlier run never reached have no folder, and are no cause for a warning.
                going_on = resume and (own.exists() or not folder.exists())
                checkpoints.append(checkpoint_of(own, job, going_on, design.origin.sources.checksums))
        outcome = run_jobs(jobs, pool, checkpoints, progress)
        rows = enumerate(zip(combinations, designs, outcome.best, strict=True), 1)
        points = {
            number: SweepPoint(given, design, best, None) for number, (given, design, best) in rows if best
        }
        built = [
            n for n, point in points.items() if point.design.spec.monte_carlo and not outcome.interrupted
        ]
        # Workers take a second to start, so many points share one set, and a few spread their draws.
        outer, inner = (pool, Pool()) if len(built) >= 8 else (Pool(), pool)
        builds = outer.map(lambda own, n: own[n].design.builds(own[n].result.settings, inner), points, built)
        points |= {number: replace(points[number], builds=own) for number, own in builds}
        if out is not None and points:
            files.write(points, Path(out))
    if outcome.interrupted:
        raise KeyboardInterrupt
    return list(points.values())


def _combinations(values: Mapping[str, Sequence[Any]]) -> list[dict[str, Any]]:
    if not values:
        raise InputError("name at least one key to sweep, such as cells.bits")
    for key, own in values.items():
        if isinstance(own, str) or not hasattr(own, "__len__") or not len(own):
            raise InputError(f"{key}: give a list of one or more values to sweep, not {own!r}")
    if (count := math.prod(map(len, values.values()))) > MAX_POINTS:
        raise InputError(f"the sweep has {count:,} points; the limit is {MAX_POINTS:,}")
    lists = [[v.tolist() if hasattr(v, "tolist") else v for v in own] for own in values.values()]
    return [dict(zip(values, combination, strict=True)) for combination in itertools.product(*lists)]


def _check_folder(designs: Sequence[Design], folder: Path) -> None:
    inputs = {path for design in designs for path in design.files}
    settings = [f"settings/point-{number + 1}.csv" for number in range(len(designs))]
    Ownership(folder, inputs, partial(_from_a_sweep, folder)).check_names("sweep.csv", *FIGURES, *settings)
    check_unmeasured(list(folder.glob(_SETTINGS)), designs[0].model, inputs)


def _from_a_sweep(folder: Path, path: Path) -> bool:
    """In a folder without a record of its files, the table shows which ones a sweep wrote."""
    if (folder / RECORD).exists() or not (table := folder / "sweep.csv").is_file():
        return False
    header, *rows = table.read_text("utf-8-sig", "replace").splitlines() or [""]
    names = {"sweep.csv", "sweep.png", *(f"point-{row.partition(',')[0]}.csv" for row in rows)}
    return bool(re.match("point,.*,start,error,gain_db,converged,", header)) and path.name in names


def _write(points: dict[int, SweepPoint], folder: Path) -> None:
    inputs = {path for point in points.values() for path in point.design.origin.files}
    rows = [
        {"point": number}
        | {key: value if type(value) in (int, float) else shown(value) for key, value in point.values.items()}
        | start_row(start)
        | {"best": start.start == point.result.start, "interrupted": "interrupted" in start.stages}
        | _under_errors(point, start)
        for number, point in points.items()
        for start in point.result.starts
    ]
    _check_folder([point.design for point in points.values()], folder)
    with publishing(folder, inputs, _SETTINGS, partial(_from_a_sweep, folder)) as draft:
        header = list(dict.fromkeys(key for row in rows for key in row))
        write_table(draft / "sweep.csv", header, ([row.get(key) for key in header] for row in rows))
        write_figures(list(points.values()), draft)
        (draft / "settings").mkdir()
        for number, point in points.items():
            write_settings(
                point.design.model,
                point.result.settings,
                draft / "settings" / f"point-{number}.csv",
                shapes=point.design.shapes,
            )


def _under_errors(point: SweepPoint, start: Result) -> dict[str, float | None]:
    """The columns for phase noise, and on the best start's row for its Monte Carlo."""
    columns = expected_columns(start)
    if (builds := point.builds) is not None and start.start == point.result.start:
        for name, percent in (("median", 50), ("p95", 95)):
            columns[f"{name}_error"] = builds.percentile(percent)
            columns[f"{name}_{builds.reading.key}"] = builds.score(percent)
        columns["yield"] = builds.yield_fraction
    return columns
