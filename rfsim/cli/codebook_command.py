"""The command that tunes a design for many beam directions."""

import json
from decimal import Decimal, InvalidOperation
from typing import Annotated

import typer

from rfsim.cli import console
from rfsim.cli.design_commands import (
    DesignPath,
    Out,
    Overrides,
    Plots,
    Resume,
    Scheduler,
    Workers,
    assignments,
)
from rfsim.errors import InputError
from rfsim.files.text import excerpt
from rfsim.outputs import codebook_folder
from rfsim.outputs.ownership import SUMMARY
from rfsim.outputs.reports.sweep_table import ceiling_in_brief, loop_gain_in_brief
from rfsim.studies.sweep import MAX_POINTS

_SHOWN = {
    "beam": "Beam",
    "azimuth_deg": "Azimuth (°)",
    "elevation_deg": "Elevation (°)",
    "theta_deg": "θ (°)",
    "phi_deg": "φ (°)",
    "gain_dbi": "Gain (dBi)",
    "beamwidth_deg": "Beamwidth (°)",
    "sidelobe_db": "Sidelobes (dB)",
}


def codebook(
    path: DesignPath,
    out: Out,
    azimuth: Annotated[
        str | None,
        typer.Option(
            metavar="FROM:TO:STEP", help="The azimuths in degrees, with both ends included; or a list A,B,C."
        ),
    ] = None,
    elevation: Annotated[
        str | None, typer.Option(metavar="FROM:TO:STEP", help="The elevations; by default, the design's own.")
    ] = None,
    theta: Annotated[
        str | None, typer.Option(metavar="FROM:TO:STEP", help="In place of those two: the angles from +z.")
    ] = None,
    phi: Annotated[
        str | None,
        typer.Option(
            metavar="FROM:TO:STEP", help="With --theta: the angles from +x; by default, the design's."
        ),
    ] = None,
    overrides: Overrides = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    resume: Resume = False,
    plots: Plots = None,
) -> None:
    """Tune a design for each of many beam directions.

    Example: rfsim codebook design.toml --azimuth=-60:60:10 --out book
    """
    if (azimuth is None) == (theta is None) or (elevation if azimuth is None else phi) is not None:
        raise InputError("give the beams either as --azimuth and --elevation, or as --theta and --phi")
    azimuths, elevations, thetas, phis = (
        None if text is None else _angles(text, f"--{name}")
        for name, text in (("azimuth", azimuth), ("elevation", elevation), ("theta", theta), ("phi", phi))
    )
    with console.progress_bar(None) as progress:
        points = codebook_folder.codebook(
            path,
            azimuths,
            elevations,
            theta_deg=thetas,
            phi_deg=phis,
            overrides=assignments(overrides),
            out=out,
            resume=resume,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
            plots=plots,
        )
    summary = json.loads((out / SUMMARY).read_bytes())
    shown = {key: name for key, name in _SHOWN.items() if key in summary["beams"][0]}
    rows = [
        [
            *("none" if beam[key] is None else f"{round(beam[key], 2):g}" for key in shown),
            ceiling_in_brief(point.result),
            "" if beam["converged"] else "FELL SHORT",
        ]
        for beam, point in zip(summary["beams"], points, strict=True)
    ]
    header = [*shown.values(), "Ceiling", ""]
    if points[0].result.loop_gain is not None:
        header.insert(-1, "Loop gain")
        for row, point in zip(rows, points, strict=True):
            row.insert(-1, loop_gain_in_brief([point.result]))
    console.show_table(rows, header)
    console.say(f"Wrote {out / codebook_folder.TABLE} and {out / codebook_folder.REPORT}")
    if not summary["passed"]:
        raise typer.Exit(1)


def _angles(text: str, option: str) -> list[float]:
    """Decimal steps land on the last angle exactly."""
    angles: list[Decimal] = []
    for part in text.replace("−", "-").split(","):
        try:
            numbers = [Decimal(number) for number in part.split(":")]
        except InvalidOperation:
            numbers = []
        if len(numbers) not in (1, 3) or not all(
            number.is_finite() and abs(number) <= 360 for number in numbers
        ):
            raise InputError(
                f"{option} must be FROM:TO:STEP in degrees, such as -60:60:10, or a list; not {excerpt(text)}"
            )
        if len(numbers) == 1:
            angles += numbers
            continue
        first, last, step = *numbers[:2], abs(numbers[2])
        if not step or abs(last - first) > MAX_POINTS * step:
            raise InputError(f"{option}: a step of {step}° is too small; the limit is {MAX_POINTS:,} beams")
        count, rest = divmod(abs(last - first), step)
        if rest:
            raise InputError(
                f"{option}: steps of {step}° do not lead from {first}° to {last}°; the order is FROM:TO:STEP"
            )
        angles += [first + k * step.copy_sign(last - first) for k in range(int(count) + 1)]
    return list(map(float, angles))
