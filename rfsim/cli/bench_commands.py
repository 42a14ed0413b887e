"""The commands that work with measurements: plan, bench, calibrate and trim."""

import warnings
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from rfsim.bench import plan as plans
from rfsim.bench.calibration import calibrate as calibration
from rfsim.bench.data.measurement_files import files_of, is_simulated, listing, read_folder, read_measurement
from rfsim.bench.data.measurement_log import read_log
from rfsim.bench.data.measurements import Ends, Measurements
from rfsim.bench.data.settings_file import read_settings
from rfsim.bench.data.store import FOLDER, Store, foreign_files
from rfsim.bench.simulated import SimulatedBench
from rfsim.bench.trimming import trim as trimming
from rfsim.cli import console
from rfsim.cli.console import say, typed
from rfsim.cli.design_commands import DesignPath, Out, Overrides, Plots, assignments
from rfsim.constraints.loop_gain import may_oscillate
from rfsim.design.loader import Design, load_design
from rfsim.errors import InputError, naming
from rfsim.networks.touchstone.reader import ports_in_name
from rfsim.outputs.bench_folders import (
    Record,
    calibration_files,
    calibration_summary,
    export_plan,
    export_rehearsal,
    export_trim,
    read_trims,
)
from rfsim.outputs.folder import claimed
from rfsim.outputs.reports.calibration import calibration_headline

Seed = Annotated[int, typer.Option(help="Another number gives another draw.")]


def _path(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, readable=False)


def plan(
    path: DesignPath,
    out: Out,
    count: Annotated[
        int | None, typer.Option(metavar="K", help="How many sets of settings; by default, as advised.")
    ] = None,
    seed: Seed = 0,
    overrides: Overrides = None,
) -> None:
    """Write the settings to measure for a calibration.

    Example: rfsim plan design.toml --count 32 --out plan
    """
    with claimed(out):
        design = load_design(path, assignments(overrides))
        export_plan(design, rows := plans.plan(design.model, count, seed=seed), out, seed)
    model = design.model
    say(f"Wrote {len(rows)} sets of settings to {out}.")
    if not model.has_matrices:
        return
    levels = plans.advice(model, shapes=design.shapes).levels
    console.show_table([(name, str(count)) for name, count in levels.items()], ("To fit", "Measurements"))
    say(
        "Those counts are for complex S-parameters. Magnitudes alone need two or three times as many.",
        f"Next: measure each, inputs then outputs, and save it beside its settings as "
        f"0001.s{model.inputs + model.outputs}p and so on. Then{console.same_keys(overrides)}:",
        "  " + typed("calibrate", path, measurements=out, out="calibrated"),
        "To rehearse without hardware: " + typed("bench", path, settings=out),
    )


def bench(
    path: DesignPath,
    settings: Annotated[Path, _path("DIR|CSV", "A plan's folder, or one file of settings.")],
    out: Annotated[Path | None, _path("DIR|FILE", "Where to write; by default, beside the settings.")] = None,
    phase_deg: Annotated[float, typer.Option(help="Each element's RMS phase error.")] = 25.0,
    loss_db: Annotated[float, typer.Option(help="Each element's mean added loss.")] = 1.0,
    loss_spread_db: Annotated[float, typer.Option(help="The RMS spread of that loss.")] = 0.3,
    stuck: Annotated[int, typer.Option(help="How many cells are stuck: a count, not a probability.")] = 0,
    cables: Annotated[bool, typer.Option("--cables", help="Add cables of random phase.")] = False,
    leakage_db: Annotated[float | None, typer.Option(help="Add leakage this far below H.")] = None,
    noise_db: Annotated[float, typer.Option(help="How far the noise is below H.")] = 50.0,
    drift_deg: Annotated[float, typer.Option(help="The drift of H's phase in a hundred sweeps.")] = 0.0,
    drift_db: Annotated[float, typer.Option(help="The drift of H's gain in a hundred sweeps.")] = 0.0,
    bump_deg: Annotated[float, typer.Option(help="Turn the last output's cable by this much, once.")] = 0.0,
    bump_at: Annotated[int, typer.Option(help="The first sweep after that bump.")] = 20,
    seed: Seed = 0,
    overrides: Overrides = None,
) -> None:
    """Simulate measurements, to rehearse without hardware.

    Example: rfsim bench design.toml --settings plan

    The design stands for the hardware. The same options give the same faults each time.
    """
    design = load_design(path, assignments(overrides))
    hardware = SimulatedBench(
        design.wideband if design.fixtures is None else design.model,
        phase_deg=phase_deg,
        loss_db=loss_db,
        loss_spread_db=loss_spread_db,
        stuck=stuck,
        cables=cables,
        leakage_db=leakage_db,
        noise_db=noise_db,
        seed=seed,
        drift_deg=drift_deg,
        drift_db=drift_db,
        bump_deg=bump_deg,
        bump_at=bump_at,
        fixtures=design.fixtures,
    )
    suffix, whole = f".s{design.model.inputs + design.model.outputs}p", settings.is_dir()
    if not (given := list(listing(settings).settings.values()) if whole else [settings]):
        raise InputError(f"{settings}: it holds no settings; rfsim plan writes them")
    to_file = out is not None and not whole and bool(out.suffix) and not out.is_dir()
    folder = out.parent if out and to_file else out or given[0].parent
    if to_file and out and ports_in_name(out) not in (None, design.model.inputs + design.model.outputs):
        raise InputError(f"{out}: a measurement of this design must end in {suffix}")
    files = {file: folder / (out.name if out and to_file else file.stem + suffix) for file in given}
    with claimed(folder):
        export_rehearsal(design, hardware, files, whole)
    if hardware.stuck:
        say("Stuck: " + "; ".join(f"layer {layer}, element {element}" for layer, element in hardware.stuck))
    if whole:
        say(
            f"Wrote {len(given)} simulated measurements. Next:",
            "  " + typed("calibrate", path, measurements=folder, out="calibrated"),
        )
    else:
        say(
            f"Wrote {files[settings]}. Next, with the calibrated design:",
            "  " + typed("trim", "DESIGN", settings=settings, measured=files[settings], out="trim"),
        )


def calibrate(
    path: DesignPath,
    measurements: Annotated[
        Path, _path("DIR|FILE", "Settings with their measurements: a folder, or one file.")
    ],
    out: Out,
    magnitudes: Annotated[bool, typer.Option("--magnitudes", help="Ignore the measured phases.")] = False,
    overrides: Overrides = None,
    plots: Plots = None,
) -> None:
    """Correct a design, or learn a black box, from measurements.

    Example: rfsim calibrate design.toml --measurements plan --out calibrated
    """
    with claimed(out):
        design = load_design(path, assignments(overrides))
        if measurements.is_file():
            read = read_log(design.model, measurements)
        else:
            read = read_folder(design.model, measurements, design.shapes)
        files = calibration_files(design, read, out, console.told, plots)
        files.check()
        with naming(path), console.busy("Calibrating"), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "the calibration failed")
            found = calibration.calibrate(
                design.model,
                read.settings,
                read.measurements,
                magnitudes=magnitudes,
                names=read.names,
                shapes=design.shapes,
                fixtures=design.fixtures,
            )
        with console.busy("Writing"):
            files.write(found, calibration_summary(design, found, read), console.told, rescue=True)
    console.show_table(
        [*calibration_headline(design, found, read.names), ("Report", str(out / "report.html"))]
    )
    if not found.passed:
        console.complain("failed", found.problem)
        raise typer.Exit(1)
    data = Measurements.of(design.model, read.settings, read.measurements, magnitudes, read.names)
    more = plans.advice(design.model, data, design.shapes).beyond(data.distinct)
    if found.verdict == "usable" and more:
        say(f"More measurements may give a better model: {more}.")
    say("Next, tune the new design:", "  " + typed("run", out / "design.toml", out="tuned"))


def trim(
    path: DesignPath,
    settings: Annotated[Path, _path("CSV", "The settings that were measured.")],
    measured: Annotated[Path, _path("FILE", "Their measurement, or a folder of two-ports.")],
    out: Out,
    overrides: Overrides = None,
) -> None:
    """Correct settings from one measurement of them.

    Example: rfsim trim calibrated/design.toml --settings tuned/settings.csv --measured now.s16p --out trim

    Then measure trim/settings.csv, and run it again with those. DIR remembers every measurement.
    """
    with claimed(out):
        design = load_design(path, assignments(overrides))
        model, options, files = design.model, design.options, files_of(measured)
        store, records = _earlier_trims(design, out, any(map(is_simulated, files)))
        values, new = read_settings(model, settings, shapes=design.shapes), read_measurement(model, files)
        trimmer, ends = (
            trimming.Trimmer(model, design.target, design.weights, options),
            Ends(model, design.fixtures),
        )
        repeats = [old for own, old in records if trimmer.same(own, values)]
        # The same command twice is no second measurement. Without noise, only the file's date tells.
        known = bool(repeats) and np.array_equal(repeats[-1].transfer, new.transfer, equal_nan=True)
        if known and not trimmer.same(records[-1][0], values):
            known = min(file.stat().st_mtime for file in files) <= (records[-1][1].time or np.inf)
        records += [] if known else [(values, new)]
        with naming(measured), console.busy("Trimming"):
            trimming.replayed(trimmer, [(own, ends.bare(one)) for own, one in records])
            step = trimmer.next()
        export_trim(design, trimmer, records, step, out, [settings, *files], console.told)
        for record in records[len(store.records) :]:
            store.add("trim", *record)
    last = max(k for k, one in enumerate(trimmer.measurements) if trimmer.same(one.settings, values))
    rows = [
        (str(k + 1), trimmer.reading.text(score), f"{gain:.2f}", "best" if k == trimmer.shown else "")
        for k, (score, gain) in enumerate(zip(trimmer.scores, trimmer.gains_db, strict=True))
    ]
    console.show_table(rows, ("Measurement", trimmer.reading.name, "Gain (dB)", ""))
    how = "as simulated" if new.simulated else "as measured"
    if (
        len(repeats) + (not known) > sum(trimmer.same(one.settings, values) for one in trimmer.measurements)
        or known
    ):
        say(f"Row {last + 1} was measured before. It shows the latest, and trims.json keeps every one.")
    if trimmer.floor and (return_loss := trimmer.return_losses_db[trimmer.shown]) is not None:
        verdict = trimmer.floor.verdict(return_loss)
        say(f"The best one's return loss is {return_loss:.1f} dB {how}, which {verdict}.")
    if (loop_gain := trimmer.loop_gain(step[0])) is not None:
        say(f"On the model, {out / 'settings.csv'} has a loop gain of {loop_gain:.3f}.")
    if may_oscillate(loop_gain):
        say("Those settings MAY OSCILLATE, as the measured ones may. Tune the design with rfsim run first.")
        raise typer.Exit(1)
    if not trimmer.complete:
        say("These figures are partly the model's, since the measurements lack phases or entries.")
    elif trimmer.meets(options.tolerance):
        say(f"{out / 'best.csv'} meets the tolerance of {options.tolerance:g}, {how}.")
    if step[1]:
        cause = (
            "further trims would follow the noise" if step[1] == "noise" else "the model sees no better step"
        )
        say(f"Done: {cause}. {out / 'settings.csv'} holds the best settings.")
        if 0 <= design.target.goal(options.tolerance) < trimmer.reading.error(trimmer.scores[trimmer.best]):
            say(f"They MISS the tolerance of {options.tolerance:g}. A better calibration may help.")
    else:
        if trimmer.wants_again(step[0]):
            say(
                f"That does not fit row {trimmer.best + 1}, so the bench may have changed. Its settings come "
                "again."
            )
        elif last != trimmer.best:
            say("That was no better, so the next step is a shorter one from the best.")
        say(
            f"Next, measure {out / 'settings.csv'} and run{console.same_keys(overrides)}:",
            "  " + typed("trim", path, settings=out / "settings.csv", measured="FILE", out=out),
        )


def _earlier_trims(design: Design, out: Path, simulated: bool) -> tuple[Store, list[Record]]:
    """The store in `out`, and what it holds. A folder that was begun without one has it all in trims.json."""
    listed = read_trims(design.model, out, simulated)
    store = Store(design.model, None if foreign_files(out / FOLDER) else out / FOLDER, design.shapes)
    if any(record.purpose != "trim" for record in store.records):
        raise InputError(
            f"{out} holds a run of rfsim measure. Go on with its --resume, or choose another folder"
        )
    stored = [(record.settings, record.measurement) for record in store.records]
    if stored and stored[0][1].simulated != simulated:
        raise InputError(
            f"{store.folder}: real and simulated measurements cannot be mixed; choose another folder"
        )
    return store, stored + listed[len(stored) :]
