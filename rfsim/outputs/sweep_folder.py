"""`sweep`, and the folder that it writes."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from rfsim.bench.data.settings_file import write_settings
from rfsim.design.variants import AnyTarget, Source, variants
from rfsim.errors import InputError, recording
from rfsim.files.tables import write_table
from rfsim.files.text import FilePath
from rfsim.outputs.bundle import Bundle
from rfsim.outputs.folder import claimed
from rfsim.outputs.ownership import SWEEP_SUMMARY, stored_summary
from rfsim.outputs.reports.plot_files import plot_form
from rfsim.outputs.reports.sweep_figure import save_figure, sweep_figure
from rfsim.studies.study import ceiling_columns, expected_columns, loop_columns, start_row
from rfsim.studies.sweep import Sweep, SweepPoint, shown
from rfsim.tuning.result import Result
from rfsim.tuning.trace import Progress

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
    plots: str | None = None,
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
    Its figure is a PNG and a PDF file, and with `plots="svg"` an SVG file too.

        points = rfsim.sweep("design.toml", {"cells.bits": [1, 2, 3], "optimize.seed": range(5)}, out="bits")
        print([point.result.score for point in points])

        def stack(bits):
            return rfsim.Stack(channels, 4, cells=rfsim.Shifter(bits=bits))

        points = rfsim.sweep(stack, {"bits": [1, 2, 3]}, target=theta, overrides={"optimize.starts": 4})
    """
    swept = Sweep(variants(path, target), values, overrides)
    return SweepFolder(swept, plots).run(out, resume, workers, scheduler, progress)


class SweepFolder:
    """Tunes a sweep, and writes its files. A part says so in each file, and never replaces a whole one."""

    COMMAND, SUMMARY = "sweep", SWEEP_SUMMARY

    def __init__(self, swept: Sweep, plots: str | None = None) -> None:
        self.swept, self.plots = swept, plot_form(plots)

    def run(
        self,
        out: FilePath | None,
        resume: bool,
        workers: int | None,
        scheduler: str | None,
        progress: Callable[[Progress], object] | None,
    ) -> list[SweepPoint]:
        swept = self.swept
        if resume and out is None:
            raise InputError("resume needs out, the folder to go on from")
        if self.plots and out is None:
            raise InputError("plots needs out, the folder to save them in")
        with recording() as self._warnings, nullcontext() if out is None else claimed(Path(out)):
            if out is not None:
                self._bundle(Path(out), list(swept.designs)).check()
            swept.tune(None if out is None else Path(out, "checkpoint"), resume, workers, scheduler, progress)
            if out is not None and swept.points:
                self._write(Path(out))
        if swept.interruption:
            raise KeyboardInterrupt(swept.interruption)
        return list(swept.points.values())

    @property
    def warnings(self) -> list[str]:
        return [self.swept.interruption, *self._warnings] if self.swept.interruption else self._warnings

    def _write(self, folder: Path) -> None:
        swept, was_interrupted = self.swept, stored_summary(folder / self.SUMMARY).get("interrupted")
        if swept.interruption and (folder / f"{self.COMMAND}.csv").exists() and not was_interrupted:
            raise KeyboardInterrupt(
                f"{swept.interruption} The whole {self.COMMAND} in {folder} stays as it was."
            )
        content = self.summary() | {"planned": len(swept.designs), "finished": len(swept.finished)}
        content |= {"interrupted": bool(swept.interruption), "overrides": dict(swept.overrides)}
        content |= {"may_oscillate": bool(swept.oscillation)}
        self._bundle(folder, list(swept.points)).write(self, content, self.warnings)

    def _bundle(self, folder: Path, numbers: list[int]) -> Bundle[Self]:
        files = self.files() | {self.settings_name(n): partial(_write_settings, n) for n in numbers}
        design, settings = self.swept.designs[1], self.settings_name("*")
        return Bundle(self.COMMAND, design, folder, files, (), settings, self.SUMMARY, plots=self.plots)

    def settings_name(self, number: int | str) -> str:
        return f"settings/{self.swept.NOUN}-{number}.csv"

    def files(self) -> dict[str, Callable[[Self, Path], object]]:
        """Those beside the settings and the summary."""
        figures = {f"sweep.{form}": SweepFolder._write_figure for form in ("png", "pdf", self.plots) if form}
        return {"sweep.csv": SweepFolder.write_rows, **figures}

    def summary(self) -> dict[str, Any]:
        return {"keys": list(self.swept.values[1])}

    def rows(self, number: int) -> list[dict[str, object]]:
        """The point's lines in the table. One that was not reached has a line too, without results."""
        given = self.swept.values[number].items()
        row = {"point": number} | {key: v if type(v) in (int, float) else shown(v) for key, v in given}
        if (point := self.swept.points.get(number)) is None:
            return [row | {"interrupted": True}]
        return [
            row
            | start_row(start)
            | {"best": start.start == point.result.start, "interrupted": "interrupted" in start.stages}
            | _under_errors(point, start)
            | ceiling_columns(start)
            | loop_columns(start)
            for start in point.result.starts
        ]

    def write_rows(self, path: Path) -> None:
        rows = {number: self.rows(number) for number in self.swept.designs}
        header = list(
            dict.fromkeys(key for number in self.swept.points for row in rows[number] for key in row)
        )
        write_table(path, header, ([row.get(key) for key in header] for own in rows.values() for row in own))

    @cached_property
    def _figure(self) -> "Figure":
        swept = self.swept
        return sweep_figure(
            [swept.points[n] for n in sorted(swept.finished or swept.points)],
            swept.interruption or swept.oscillation,
        )

    def _write_figure(self, path: Path) -> None:
        save_figure(self._figure, path)


def _write_settings(number: int, folder: SweepFolder, path: Path) -> None:
    point = folder.swept.points[number]
    write_settings(point.design.model, point.result, path, shapes=point.design.shapes)


def _under_errors(point: SweepPoint, start: Result) -> dict[str, float | None]:
    """The columns for phase noise, and on the best start's row for its Monte Carlo."""
    columns = expected_columns(start)
    if (builds := point.builds) is not None and start.start == point.result.start:
        for name, percent in (("median", 50), ("p95", 95)):
            columns[f"{name}_error"] = builds.percentile(percent)
            columns[f"{name}_{builds.reading.key}"] = builds.score(percent)
        columns["yield"] = builds.yield_fraction
    return columns
