"""The commands that work on a design file: run, evaluate, sweep and channels."""

from pathlib import Path
from typing import Annotated, Any, cast

import typer

from rfsim.arrays import Floats
from rfsim.bench.data.settings_file import read_settings, read_unchecked
from rfsim.cells.banks import require_model
from rfsim.cli import console
from rfsim.constraints.loop_gain import may_oscillate
from rfsim.design.build import build_model
from rfsim.design.loader import Design, load_design
from rfsim.design.reading import parse_assignment, read_design_file
from rfsim.design.sources import Sources
from rfsim.errors import InputError, naming, warn
from rfsim.models.structure import Structure
from rfsim.outputs import sweep_folder
from rfsim.outputs.bundle import Bundle
from rfsim.outputs.export import export_channels, study_files
from rfsim.outputs.folder import claimed
from rfsim.outputs.reports.headline import headline
from rfsim.outputs.reports.plot_files import plot_form
from rfsim.outputs.reports.sweep_table import sweep_table
from rfsim.runs.pool import Pool
from rfsim.studies.study import Study
from rfsim.tuning.optimize import run_job
from rfsim.tuning.result import Interrupted
from rfsim.tuning.resume import checkpoint_of

DesignPath = Annotated[Path, typer.Argument(metavar="DESIGN", help="The design file (TOML).", readable=False)]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder for the outputs.", readable=False)]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a design key, as in cells.bits=4."),
]
Layers = Annotated[bool | None, typer.Option(help="Write layers/; by default, unless it would pass 100 MB.")]
Plots = Annotated[
    str | None, typer.Option(metavar="pdf|svg", help="Save each plot of the report in plots/ too.")
]
Workers = Annotated[int | None, typer.Option(help="Local processes; -1 for one on each core.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")]
Resume = Annotated[bool, typer.Option("--resume", help="Go on from the finished starts stored in DIR.")]


def run(
    path: DesignPath,
    out: Out,
    overrides: Overrides = None,
    layers: Layers = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    resume: Resume = False,
    initial: Annotated[
        Path | None,
        typer.Option(
            metavar="CSV",
            help="Use these settings as the first start. If the cells cannot take them, rfsim warns "
            "and uses the nearest.",
            readable=False,
        ),
    ] = None,
    plots: Plots = None,
) -> None:
    """Tune a design, cross-check it and export it.

    Example: rfsim run design.toml --out out --set cells.bits=4

    With --workers, the starts and the Monte Carlo draws run in parallel, as do the points of a sweep. Each
    start depends only on the seed and on its own number, so the number of workers does not change the result,
    apart from rounding. Each worker uses one BLAS thread, whatever your joblib settings are.

    To use a Dask cluster, add --scheduler tcp://host:8786. This needs the dask extra, and the same version of
    rfsim on every worker. If a worker dies, its task runs again on another. Dask runs any code that it is
    sent, so use only a cluster that you trust. For that reason, a design file cannot name a cluster.

    Each finished start is saved in checkpoint/. If you stop a run with Ctrl-C or SIGTERM, rfsim writes the
    best result so far and marks it as interrupted. On a cluster, that is the best finished start.

    With --resume, rfsim then runs only the missing starts, each from its beginning. You may raise the number
    of starts. If the data, the cells, the target or another option has changed, rfsim stops and says which.
    If you start a new run in the folder of an unfinished one, the old starts move to checkpoint/unfinished/.
    """
    with claimed(out):
        design, pool = _opened(path, overrides, layers, workers, scheduler)
        job, interrupted = design.job(_initial(design, initial, out) if initial else None), False
        files = study_files(design, out, console.told, tuned=True, layers=layers, given=initial, plots=plots)
        files.check()
        checkpoint = checkpoint_of(out / "checkpoint", job, resume, design.data_checksums)
        with naming(path):
            try:
                with console.progress_bar(job.starts) as progress:
                    result = run_job(job, pool, checkpoint, progress)
            except Interrupted as stop:
                result, interrupted = stop.result, True
                console.complain(
                    "interrupted", "writing the best so far; --resume goes on from the finished starts"
                )
            with console.busy("Checking"):
                study = Study.of(design, result.settings, result, pool, interrupted)
        _finish(design, study, files)


def evaluate(
    path: DesignPath,
    settings: Annotated[Path, typer.Option(metavar="CSV", help="The settings to apply.", readable=False)],
    out: Out,
    overrides: Overrides = None,
    layers: Layers = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    plots: Plots = None,
) -> None:
    """Cross-check and export a design at given settings.

    Example: rfsim evaluate design.toml --settings out/settings.csv --out checked

    It writes the same files as rfsim run, without tuning.
    """
    with claimed(out):
        design, pool = _opened(path, overrides, layers, workers, scheduler)
        values = read_settings(design.model, settings, shapes=design.shapes)
        files = study_files(
            design, out, console.told, tuned=False, layers=layers, given=settings, plots=plots
        )
        files.check()
        with naming(path), console.busy("Checking"):
            study = Study.of(design, values, None, pool)
        _finish(design, study, files)


def sweep(
    path: DesignPath,
    over: Annotated[
        list[str], typer.Option(metavar="KEY=A,B,...", help="A design key and its values; repeatable.")
    ],
    out: Out,
    overrides: Overrides = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    resume: Resume = False,
    plots: Plots = None,
) -> None:
    """Tune a design at every combination of some keys' values.

    Example: rfsim sweep design.toml --over cells.bits=2,3,4 --out bits
    """
    values = assignments(over, several=True)
    with console.progress_bar(None) as progress:
        points = sweep_folder.sweep(
            path,
            values,
            overrides=assignments(overrides),
            out=out,
            resume=resume,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
            plots=plots,
        )
    console.show_table(*sweep_table(points))
    figures = "sweep.png, sweep.pdf and sweep.svg" if plot_form(plots) == "svg" else "sweep.png and sweep.pdf"
    console.say(f"Wrote {out / 'sweep.csv'}, with its figure in {figures}")
    if any(may_oscillate(point.result.loop_gain) for point in points):
        raise typer.Exit(1)


def channels(path: DesignPath, out: Out, overrides: Overrides = None) -> None:
    """Write a design's channels as Touchstone files.

    Example: rfsim channels design.toml --out channels

    It prints the table that reads them. Without probes, the last file is the radiating face's own S matrix.
    The files hold no far field.
    """
    with claimed(out):
        spec, sources = read_design_file(path, assignments(overrides)), Sources(path.parent)
        with naming(path):
            model = build_model(spec, sources)
            if spec.structure is not None and not spec.structure.cut:
                raise InputError(
                    "a structure has no channels; --set structure.cut=true writes those of its cut stack"
                )
            if spec.stack.leakage is not None:
                warn("stack.leakage is no channel, and is left out of the table below")
            model = model if spec.structure is None else cast(Structure, model).to_stack()
            table = export_channels(model, out, {path.resolve(), *sources.paths})
    console.say(f"# Written to {out}. A design file there reads them with:")
    typer.echo(table)


def assignments(texts: list[str] | None, several: bool = False) -> dict[str, Any]:
    pairs = [parse_assignment(text, several) for text in texts or []]
    if len(dict(pairs)) < len(pairs):
        raise InputError(f"a key is given twice among {', '.join(key for key, _ in pairs)}")
    return dict(pairs)


def _opened(
    path: Path, overrides: list[str] | None, layers: bool | None, workers: int | None, scheduler: str | None
) -> tuple[Design, Pool]:
    design = load_design(path, assignments(overrides))
    with naming(path):
        require_model(design.model)
    if layers:
        with naming("--layers"):
            for number in range(1, len(design.wideband.banks) + 1):
                design.wideband.check_layer(number)
    with naming("--workers" if workers is not None else f"{path}: optimize"):
        return design, Pool(design.workers if workers is None else workers, scheduler)


def _initial(design: Design, path: Path, out: Path) -> Floats:
    if path.resolve() == (out / "settings.csv").resolve():
        raise InputError(f"{path} is an input of this run; choose another folder for the outputs")
    model, values = design.model, read_unchecked(design.model, path, loosely=True, shapes=design.shapes)
    try:
        return model.banks.checked(values)
    except InputError as error:
        warn(f"{path}: {error}. Tuning starts from the nearest settings that the cells can take")
        return model.nearest(values)


def _next(design: Design, study: Study, out: Path) -> str:
    """The likeliest next step."""
    result = study.result
    if study.may_oscillate and result is None:
        return "Tune the design with rfsim run, which keeps the loop gain below 1"
    if result is not None and not result.holds_margin and not study.interrupted:
        less = "" if study.may_oscillate else ", a lower stability_margin_db"
        return f"Try more starts (--set optimize.starts=8){less}, less gain or better matched elements"
    if not study.check.passed:
        return "Look for a lossless resonance in the data: rfsim check FILE"
    if study.interrupted:
        return "Run the same command with --resume"
    if result is not None and not result.holds_limits:
        return "Ask for less in null_db or sidelobe_db, or try more starts (--set optimize.starts=8)"
    if result is not None and not result.settled:
        less = "a lower return_loss_db" if not result.holds_floor else "a looser tolerance"
        if study.tolerance is None and result.holds_floor:
            return "Raise max_iterations in [optimize]"
        return f"Try more layers, more starts (--set optimize.starts=8) or {less}"
    changed = console.same_keys(design.overrides)
    if design.model.provenance.calibration == "failed":
        return "Calibrate again: the calibration's report gives the likely cause of its failure"
    if design.target.pattern_mask is not None:
        return "Open the report, which draws the pattern in its mask"
    if (angles := design.target.angles) is not None:
        book = console.typed("codebook", design.path, out=out.parent / "book")
        return f"Open the report. For many beams: {book} --{angles.names[0]}=-60:60:10{changed}"
    if design.model.provenance.calibration is not None:
        settings = out / "settings.csv"
        trim = console.typed("trim", design.path, settings=settings, measured="FILE", out=out.parent / "trim")
        return f"Measure these settings, and then: {trim}{changed}"
    plan = console.typed("plan", design.path, out=out.parent / "plan")
    return f"Open the report. To calibrate a built stack: {plan}{changed}"


def _finish(design: Design, study: Study, files: Bundle[Study]) -> None:
    out = files.folder
    with console.busy("Writing"):
        files.write(study, study.summary(), console.told)
    console.show_table(
        [*headline(study), ("Report", str(out / "report.html")), ("Next", _next(design, study, out))]
    )
    if study.interrupted or not study.passed:
        raise typer.Exit(console.INTERRUPTED if study.interrupted else 1)
