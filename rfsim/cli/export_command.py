"""The command that writes a tuned design's parts, for other tools and for the workshop."""

from pathlib import Path
from typing import Annotated

import typer

from rfsim.cells.banks import require_model
from rfsim.cli import console
from rfsim.cli.design_commands import DesignPath, Out, Overrides, assignments
from rfsim.constraints.loop_gain import may_oscillate
from rfsim.design.loader import load_design
from rfsim.errors import naming, plural
from rfsim.outputs.folder import claimed
from rfsim.outputs.parts.folder import write_parts


def export(
    path: DesignPath,
    settings: Annotated[Path, typer.Option(metavar="CSV", help="The settings to apply.", readable=False)],
    out: Out,
    overrides: Overrides = None,
    networks: Annotated[
        bool | None, typer.Option(help="Write the Touchstone files; by default, refused past 1 GB.")
    ] = None,
) -> None:
    """Write a tuned design's networks, elements and boards.

    Example: rfsim export design.toml --settings out/settings.csv --out parts
    """
    with claimed(out):
        design = load_design(path, assignments(overrides))
        with naming(path):
            require_model(design.model)
        with console.busy("Writing"):
            summary = write_parts(design, settings, out, console.told, None, networks)
    rows = [("Elements", f"{out / 'elements.csv'}, with each one's ports, setting and load")]
    if parts := [name for name in summary["files"] if name.startswith(("channels/", "layers/"))]:
        rows.append(("Networks", f"{len(parts)} Touchstone files, joined as in {out / 'connections.csv'}"))
        rows.append(("Script", f"{out / 'rebuild.py'} joins them in scikit-rf, without rfsim"))
    if fields := [name for name in summary["files"] if name.startswith("far_field")]:
        rows.append(("Far field", f"{plural(len(fields), 'file')} for HFSS and CST, from {out / fields[0]}"))
    if boards := summary["boards"]:
        drawings = f"{plural(len(boards), 'drawing')} in {out / 'boards'}"
        rows.append(("Boards", f"{drawings}, each seen from the side of its patches, with z up"))
    console.show_table(rows)
    if may_oscillate(summary["loop_gain"]):
        raise typer.Exit(1)
