"""The commands that start a design: init and schema."""

import os
import shutil
from pathlib import Path
from typing import Annotated

import typer

from rfsim.cli.console import say, typed
from rfsim.cli.examples import copy_examples
from rfsim.cli.manual import manual
from rfsim.design import horn_templates, templates
from rfsim.design.antenna_template import from_patterns
from rfsim.design.bench_template import BENCH, BENCH_FILE
from rfsim.design.schema.document import json_schema
from rfsim.errors import InputError
from rfsim.files.atomic import write_text
from rfsim.networks.touchstone.writer import write_touchstone
from rfsim.outputs.folder import claimed, publishing
from rfsim.patterns.reader import format_of


def init(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="Where to write design.toml.", readable=False)
    ],
    files: Annotated[
        list[Path] | None,
        typer.Argument(
            help="Your own files: feed, gaps and probes; or an antenna and its far fields.", readable=False
        ),
    ] = None,
    ris: Annotated[bool, typer.Option("--ris", help="A reflecting surface, in place of a stack.")] = False,
    patches: Annotated[
        bool, typer.Option("--patches", help="Printed boards, with the small full-wave run that fixes them.")
    ] = False,
    horn: Annotated[
        bool,
        typer.Option("--horn", help="Layers from one cell's table, with a horn and a beam; also with --ris."),
    ] = False,
    inputs: Annotated[
        int | None, typer.Option(help="The feed's source-side ports, or an antenna's first, driven ones.")
    ] = None,
    layers: Annotated[
        int | None, typer.Option(help="The number of layers to make by repeating one gap.")
    ] = None,
    black_box: Annotated[
        bool, typer.Option("--black-box", help="Hardware that has no model, to be learned from measurements.")
    ] = False,
    bench: Annotated[
        bool, typer.Option("--bench", help="Also my_bench.py, for rfsim measure. A design in DIR is kept.")
    ] = False,
    examples: Annotated[
        bool, typer.Option("--examples", help="In place of one design: all the examples, with their data.")
    ] = False,
) -> None:
    """Write a commented design that runs as it stands.

    By default it is a small stack of dipoles between screens.

    With your own channel files, one gap is repeated until there are more settings than the target needs,
    unless you give --layers. If no gap joins two equal faces, give --inputs.

    With a network and its far fields, the design is a beam from that antenna. The first port is driven, or
    the first --inputs, and the others are tuned. Several networks make a stack that ends in an array.

    Example: rfsim init first
    Example: rfsim init boards --patches
    Example: rfsim init surface --ris --horn
    Example: rfsim init room --black-box --bench
    Example: rfsim init mine feed.s56p gap.s96p probes.s56p
    Example: rfsim init beam antenna.s11p farfield_*.ffs
    Example: rfsim init . --examples
    """
    if examples:
        if files or ris or horn or patches or black_box or bench or (inputs, layers) != (None, None):
            raise InputError("--examples takes only the folder to copy them to")
        copy_examples(folder)
        first = typed("run", folder / "examples" / "reflectarray.toml", out=folder / "out")
        say(f"Wrote {folder / 'examples'}, and its data in {folder / 'touchstone'}.", f"Next: {first}")
        return
    if bool(files) + (ris or horn) + patches + black_box > 1 or (
        not files and (inputs, layers) != (None, None)
    ):
        raise InputError(
            "give either --ris or --horn or both, or --patches, or --black-box, "
            "or files with any --inputs and --layers"
        )
    design = folder / "design.toml"
    measuring = typed("measure", design, bench=folder / BENCH_FILE, out=folder / "run")
    if bench and os.path.lexists(folder / BENCH_FILE):
        raise InputError(f"{folder / BENCH_FILE} exists, and is left as it is; choose another folder")
    if bench and design.is_file() and not (files or ris or horn or patches or black_box):
        with claimed(folder):
            write_text(folder / BENCH_FILE, BENCH)
        say(f"Wrote {folder / BENCH_FILE}, which rehearses on a simulated bench.", f"Next: {measuring}")
        return
    if bench and horn:
        raise InputError("--bench needs outputs to measure, and the design of --horn has only a beam")
    with claimed(folder):
        for path in [
            design,
            *[folder / (horn_templates.CELL_FILE if horn else templates.RIS_FILE)] * (ris or horn),
            *[folder / templates.PATCH_FILE.name] * patches,
        ]:
            if os.path.lexists(path):
                raise InputError(f"{path} exists, and is left as it is; choose another folder")
        text = templates.RIS if ris else templates.PATCHES if patches else templates.SCREENED
        if far_fields := [file for file in files or () if format_of(file)]:
            if layers is not None:
                raise InputError(
                    "--layers does not apply with far fields; give a gap once for each time it is used"
                )
            text = from_patterns(
                [file for file in files or () if file not in far_fields], far_fields, folder, inputs
            )
        elif files:
            text = templates.from_files(files, folder, inputs, layers)
        text = templates.BLACK_BOX if black_box else text
        if horn:
            text = horn_templates.REFLECTING if ris else horn_templates.TRANSMITTING
        with publishing(folder, (), replaceable=_is_schema, record=False) as draft:
            (draft / design.name).write_text(text, "utf-8")
            (draft / templates.SCHEMA).write_text(json_schema(), "utf-8")
            if horn:
                cell = horn_templates.reflecting_cell() if ris else horn_templates.transmitting_cell()
                (draft / horn_templates.CELL_FILE).write_text(cell, "utf-8")
            elif ris:
                write_touchstone(templates.ris_network(), draft / templates.RIS_FILE)
            if bench:
                (draft / BENCH_FILE).write_text(BENCH, "utf-8")
            if patches:
                shutil.copyfile(templates.PATCH_FILE, draft / templates.PATCH_FILE.name)
    about = text.splitlines()[1].removeprefix("# ")
    command, out = ("plan", "plan") if black_box else ("run", "out")
    next_step = measuring if bench else typed(command, design, out=folder / out)
    say(f"Wrote {design}: {about}", f"Next: {next_step}", f"The manual: {manual()}")


def _is_schema(path: Path) -> bool:
    return path.name == templates.SCHEMA and b'"MonteCarloTable"' in path.read_bytes()


def schema() -> None:
    """Print the design file's JSON Schema, for an editor.

    Save it beside a design, whose first line then names it: #:schema ./design.schema.json

    Example: rfsim schema > design.schema.json
    """
    typer.echo(json_schema(), nl=False)
