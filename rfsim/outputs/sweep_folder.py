"""Tune a design at every combination of some keys' values."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from rfsim.bench.settings_file import write_settings
from rfsim.design.problem import Problem
from rfsim.design.variants import AnyTarget, Source, Variants, variants
from rfsim.errors import InputError, plural, recording
from rfsim.files.tables import write_table
from rfsim.files.text import FilePath
from rfsim.outputs.bundle import Bundle
from rfsim.outputs.folder import claimed
from rfsim.outputs.ownership import SWEEP_SUMMARY, stored_summary
from rfsim.outputs.reports.sweep_figure import save_figure, sweep_figure
from rfsim.runs.pool import Pool
from rfsim.studies.study import expected_columns, start_row
from rfsim.studies.sweep import SweepPoint, shown
from rfsim.tuning.result import Result
from rfsim.tuning.resume import checkpoint_of
from rfsim.tuning.schedule import run_jobs
from rfsim.tuning.trace import Progress

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_POINTS = 10_000


def sweep(
    path: Source,
    values: Mapping[str, Sequence[Any]],
    *,
    target: AnyTarget | None = None,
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

    In place of `path`, you may give a model, or a function that makes one, together with its `target`. Keys
    of [optimize] and [monte_carlo], and "target.weights", then work as in a file. A key without a dot is an
    argument of that function. If `target` is a function or a class, "target.NAME" is an argument of it.

    With `out`, that folder gets the files of `rfsim sweep`, and the checkpoints from which `resume`
    continues. After Ctrl-C it holds the points that were reached, unless it held a whole sweep before.

        points = rfsim.sweep("design.toml", {"cells.bits": [1, 2, 3], "optimize.seed": range(5)}, out="bits")
        print([point.result.score for point in points])

        def stack(bits):
            return rfsim.Stack(channels, 4, cells=rfsim.Shifter(bits=bits))

        points = rfsim.sweep(stack, {"bits": [1, 2, 3]}, target=theta, overrides={"optimize.starts": 4})
    """
    return Sweep(variants(path, target), values, overrides).run(out, resume, workers, scheduler, progress)


class Sweep:
    """The points of a sweep, by their numbers from 1, and their files. `load` makes each one's design."""

    COMMAND, NOUN, SUMMARY = "sweep", "point", SWEEP_SUMMARY

    def __init__(
        self,
        load: Variants,
        values: Mapping[str, Sequence[Any]],
        overrides: Mapping[str, object] | None,
    ) -> None:
        self._load, self._overrides = load, overrides or {}
        self.values = dict(enumerate(_combinations(values), 1))
        if both := [key for key in values if key in self._overrides]:
            raise InputError(f"{both[0]} is both swept and set")
        self.points: dict[int, SweepPoint] = {}
        """Those that were reached."""
        self.interruption = ""
        """After Ctrl-C: how far the sweep came, in words."""

    @cached_property
    def designs(self) -> dict[int, Problem]:
        return {number: self._load({**self._overrides, **own}) for number, own in self.values.items()}

    def run(
        self,
        out: FilePath | None,
        resume: bool,
        workers: int | None,
        scheduler: str | None,
        progress: Callable[[Progress], object] | None,
    ) -> list[SweepPoint]:
        if resume and out is None:
            raise InputError("resume needs out, the folder to go on from")
        with recording() as self._warnings, nullcontext() if out is None else claimed(Path(out)):
            jobs = {number: design.job() for number, design in self.designs.items()}
            pool = Pool(self.designs[1].workers if workers is None else workers, scheduler)
            checkpoints = []
            if out is not None:
                self._bundle(Path(out), list(jobs)).check()
                for number, job in jobs.items():
                    own = Path(out, "checkpoint", f"point-{number}")
                    # Points that the earlier run never reached have no folder, and need no warning.
                    going_on = resume and (own.exists() or not own.parent.exists())
                    checkpoints.append(checkpoint_of(own, job, going_on, self.designs[number].data_checksums))
            outcome = run_jobs(list(jobs.values()), pool, checkpoints, progress)
            for number, best in enumerate(outcome.best, 1):
                if best is not None:
                    self.points[number] = SweepPoint(self.values[number], self.designs[number], best, None)
            if outcome.interrupted:
                finished = sum(map(self.is_finished, jobs))
                self.interruption = f"Interrupted after {finished} of {plural(len(jobs), self.NOUN)}."
            else:
                self._add_monte_carlo(pool)
            if out is not None and self.points:
                self._write(Path(out))
        if self.interruption:
            raise KeyboardInterrupt(self.interruption)
        return list(self.points.values())

    def is_finished(self, number: int) -> bool:
        starts = self.points[number].result.starts if number in self.points else ()
        return sum("interrupted" not in start.stages for start in starts) == self.designs[number].starts

    @property
    def warnings(self) -> list[str]:
        return [self.interruption, *self._warnings] if self.interruption else self._warnings

    def _add_monte_carlo(self, pool: Pool) -> None:
        asked = [number for number, design in self.designs.items() if design.monte_carlo]
        # Workers take a second to start, so many points share one set, and a few spread their draws.
        outer, inner = (pool, Pool()) if len(asked) >= 8 else (Pool(), pool)
        builds = outer.map(
            lambda own, n: own[n].design.builds(own[n].result.settings, inner), self.points, asked
        )
        self.points |= {number: replace(self.points[number], builds=own) for number, own in builds}

    def _write(self, folder: Path) -> None:
        was_interrupted = stored_summary(folder / self.SUMMARY).get("interrupted")
        if self.interruption and (folder / f"{self.COMMAND}.csv").exists() and not was_interrupted:
            raise KeyboardInterrupt(
                f"{self.interruption} The whole {self.COMMAND} in {folder} stays as it was."
            )
        content = self.summary()
        counts = {"planned": len(self.designs), "finished": sum(map(self.is_finished, self.designs))}
        content |= {"interrupted": bool(self.interruption), **counts, "overrides": dict(self._overrides)}
        self._bundle(folder, list(self.points)).write(self, content, self.warnings)

    def _bundle(self, folder: Path, numbers: list[int]) -> Bundle[Self]:
        files = self.files() | {self.settings_name(n): partial(_write_settings, n) for n in numbers}
        return Bundle(self.COMMAND, self.designs[1], folder, files, (), self.settings_name("*"), self.SUMMARY)

    def settings_name(self, number: int | str) -> str:
        return f"settings/{self.NOUN}-{number}.csv"

    def files(self) -> dict[str, Callable[[Self, Path], object]]:
        """Those beside the settings and the summary."""
        figures = dict.fromkeys(["sweep.png", "sweep.pdf"], Sweep._write_figure)
        return {"sweep.csv": Sweep.write_rows, **figures}

    def summary(self) -> dict[str, Any]:
        return {"keys": list(self.values[1])}

    def rows(self, number: int) -> list[dict[str, object]]:
        """The point's lines in the table. One that was not reached has a line too, without results."""
        given = self.values[number].items()
        row = {"point": number} | {key: v if type(v) in (int, float) else shown(v) for key, v in given}
        if (point := self.points.get(number)) is None:
            return [row | {"interrupted": True}]
        return [
            row
            | start_row(start)
            | {"best": start.start == point.result.start, "interrupted": "interrupted" in start.stages}
            | _under_errors(point, start)
            for start in point.result.starts
        ]

    def write_rows(self, path: Path) -> None:
        rows = {number: self.rows(number) for number in self.designs}
        header = list(dict.fromkeys(key for number in self.points for row in rows[number] for key in row))
        write_table(path, header, ([row.get(key) for key in header] for own in rows.values() for row in own))

    @cached_property
    def _figure(self) -> "Figure":
        finished = [point for number, point in self.points.items() if self.is_finished(number)]
        return sweep_figure(finished or list(self.points.values()), self.interruption)

    def _write_figure(self, path: Path) -> None:
        save_figure(self._figure, path)


def _write_settings(number: int, swept: Sweep, path: Path) -> None:
    point = swept.points[number]
    write_settings(point.design.model, point.result, path, shapes=point.design.shapes)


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


def _under_errors(point: SweepPoint, start: Result) -> dict[str, float | None]:
    """The columns for phase noise, and on the best start's row for its Monte Carlo."""
    columns = expected_columns(start)
    if (builds := point.builds) is not None and start.start == point.result.start:
        for name, percent in (("median", 50), ("p95", 95)):
            columns[f"{name}_error"] = builds.percentile(percent)
            columns[f"{name}_{builds.reading.key}"] = builds.score(percent)
        columns["yield"] = builds.yield_fraction
    return columns
