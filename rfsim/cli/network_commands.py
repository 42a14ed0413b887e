"""The commands that work on network files: compare and convert."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal

import typer
from skrf import Network

from rfsim.cli.console import say
from rfsim.cli.network_options import (
    EACH,
    FILE_Z0,
    S_DEF,
    AsJson,
    Column,
    FileParameter,
    FilePorts,
    FileZ0,
    Force,
    Frequency,
    SDef,
    Sheet,
    Tolerance,
    Variable,
    Where,
    as_options,
    check_plot_name,
    check_replaceable,
    format_entry,
    parse_ohms,
    save_plot,
    source_of,
)
from rfsim.design.fixtures import read_fixtures
from rfsim.design.sources import Sources
from rfsim.errors import InputError, naming, plural, rephrased
from rfsim.networks.check import DEFAULT_TOLERANCE
from rfsim.networks.compare import Comparison, compare_networks
from rfsim.networks.convert import single_impedance
from rfsim.networks.formats.reader import fitted, network_of, of_files, read_run, whole_network
from rfsim.networks.formats.runs import Source
from rfsim.networks.frequency import format_band
from rfsim.networks.ports import is_by_name, pick_ports, subnetwork
from rfsim.networks.repair import repair_network
from rfsim.networks.touchstone.writer import write_touchstone
from rfsim.outputs.ownership import seal


@rephrased(as_options)
def compare(
    a: Annotated[Path, typer.Argument(help="A network file, in any format.", readable=False)],
    b: Annotated[Path, typer.Argument(help="Another file with as many ports.", readable=False)],
    as_json: AsJson = False,
    tolerance: Tolerance = DEFAULT_TOLERANCE,
    split: Annotated[int | None, typer.Option(help="Ports on the first side; by default, half.")] = None,
    plot: Annotated[Path | None, typer.Option(help="Draw the differences in this PNG, SVG or PDF.")] = None,
    file_z0: Annotated[list[str] | None, typer.Option(help=FILE_Z0 + EACH)] = None,
    file_ports: FilePorts = None,
    s_def: Annotated[list[str] | None, typer.Option(help=S_DEF + EACH)] = None,
    variable: Variable = None,
    file_parameter: FileParameter = None,
    frequency: Frequency = None,
    where: Where = None,
    column: Column = None,
    sheet: Sheet = None,
    force: Force = False,
) -> None:
    """Say how far two networks differ, and where.

    Example: rfsim compare out/sim.s16p measured.s16p --plot difference.png
    """
    check_plot_name(plot, force)
    told = zip((a, b), _for_each(file_z0, "--file-z0"), _for_each(s_def, "--s-def"), strict=True)
    facts = {"ports": file_ports, "variable": variable, "parameter": file_parameter, "sheet": sheet}
    first, second = _pair(
        [
            fitted(source_of(path, ohms, waves, where, column, frequency=frequency, **facts))
            for path, ohms, waves in told
        ]
    )
    if first.name == second.name:
        first.name, second.name = str(a), str(b)
    result = compare_networks(first, second, split=split, tolerance=tolerance)
    if plot is not None:
        save_plot(lambda figure: result.plot(figure.add_subplot()), plot)
    if as_json:
        typer.echo(json.dumps(result.to_dict(), indent=2))
    else:
        say(*_comparison_lines(result))
    if not result.passed:
        raise typer.Exit(1)


@rephrased(as_options)
def convert(
    sources: Annotated[
        list[Path],
        typer.Argument(
            help="The network file to read, in any format; or tables that hold different columns of it.",
            readable=False,
        ),
    ],
    target: Annotated[Path, typer.Argument(help="The Touchstone file to write.", readable=False)],
    parameter: Annotated[str, typer.Option(help="The parameters to write: S, Z, Y, H or G.")] = "S",
    form: Annotated[str, typer.Option(help="The form of the numbers: RI, MA or DB.")] = "RI",
    version: Annotated[
        int | None, typer.Option(help="The Touchstone version; by default 1, or 2 for a .ts name.")
    ] = None,
    z0: Annotated[str | None, typer.Option(help="Ohms to renormalise to, or 'keep'.")] = None,
    ports: Annotated[str | None, typer.Option(help="Ports to keep, in order, such as 9-16,1-8.")] = None,
    termination: Annotated[
        str, typer.Option(help="The load on the other ports: matched, open, short or ohms.")
    ] = "matched",
    passive: Annotated[
        bool, typer.Option("--passive", help="Repair to the nearest passive network.")
    ] = False,
    reciprocal: Annotated[bool, typer.Option("--reciprocal", help="Repair by making S symmetric.")] = False,
    input_fixture: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FILE",
            help="A two-port to remove, for each of the first ports; repeatable, or a pattern.",
        ),
    ] = None,
    output_fixture: Annotated[
        list[str] | None, typer.Option(metavar="FILE", help="The same for each of the last ports.")
    ] = None,
    file_z0: FileZ0 = None,
    file_ports: FilePorts = None,
    s_def: SDef = None,
    variable: Variable = None,
    file_parameter: FileParameter = None,
    frequency: Frequency = None,
    where: Where = None,
    column: Column = None,
    sheet: Sheet = None,
    force: Force = False,
) -> None:
    """Write any network as a Touchstone file, or repair one.

    Example: rfsim convert gap.s16p gap.ts --z0 50 --ports 9-16,1-8 --passive
    """
    keep = z0 is not None and z0.lower() == "keep"
    reference: float | Literal["keep"] | None = "keep" if keep else parse_ohms(z0, "--z0", " or 'keep'")
    if ports is None and termination != "matched":
        raise InputError("--termination needs --ports, to say which ports stay")
    check_replaceable(target, force)
    facts = {"ports": file_ports, "variable": variable, "parameter": file_parameter, "sheet": sheet}
    told = source_of(sources[0], file_z0, s_def, where, column, frequency=frequency, **facts)
    source = of_files(replace(told, by_name=is_by_name(ports)), sources)
    network = original = network_of(source)
    lines = []
    if input_fixture or output_fixture:
        fixtures = read_fixtures(input_fixture, output_fixture, Sources(Path()))
        with naming(source.label):
            network = fixtures.removed_from(network)
        count = plural(len(fixtures.inputs) + len(fixtures.outputs), "fixture")
        lines.append(f"Removed {count}; each of those ports is now at its fixture's port 2.")
        network.comments = "\n".join(filter(None, [network.comments, lines[-1]]))
    # Before ports are picked, while a one-path measurement still shows as one.
    if passive or reciprocal:
        if reference == "keep" and network.z0.imag.any():
            raise InputError(f"{source.label}: a repair cannot keep complex impedances; give --z0 in ohms")
        repair = repair_network(network, passive=passive, reciprocal=reciprocal)
        network = repair.network
        lines.append(
            f"Repair changed S by {repair.relative_change:.3g}, relative, and at most by "
            f"{format_entry(repair.largest_change)}."
        )
        network.comments = "\n".join(filter(None, [network.comments, lines[-1]]))
    if ports is not None:
        own = single_impedance(network)
        if reference == "keep" and own is None:
            raise InputError(f"{source.label}: --ports needs one real impedance; give --z0 in ohms")
        ohms = reference if isinstance(reference, float) else own or 50.0
        network = subnetwork(network, pick_ports(network, ports), termination, ohms, original.z0)
    write_touchstone(network, target, version=version, z0=reference, parameter=parameter, form=form)
    seal(target)
    say(*lines, f"Wrote {target}: {plural(network.nports, 'port')}, {plural(len(network.f), 'point')}.")


def _pair(sources: list[Source]) -> list[Network]:
    """A and B. `where` picks from those that hold several, and one without frequencies takes the other's."""
    runs = [read_run(source, alone=True) for source in sources]
    grid = next((run.network.f for run in runs if not run.flat), None)
    return [
        whole_network(run, source.path, None if grid is None else lambda: grid)
        for run, source in zip(runs, sources, strict=True)
    ]


def _for_each(values: list[str] | None, option: str) -> list[str | None]:
    """An option of `compare`, for A and for B."""
    if len(values := values or ["own"]) > 2:
        raise InputError(f"give {option} once for both files, or twice")
    return [None if value.lower() == "own" else value for value in (values[0], values[-1])]


def _comparison_lines(result: Comparison) -> list[str]:
    f = result.frequencies_hz
    lines = [
        f"{' and '.join(result.names)} {'agree' if result.passed else 'DIFFER'}: the largest difference is "
        f"{result.difference:.3g} (tolerance {result.tolerance:g})"
        + (f". CAUTION: {result.caution}" if result.caution else ""),
        f"  {plural(result.ports, 'port')} at {result.z0_ohm:g} Ω, {format_band(f[0], f[-1])}, "
        f"{plural(len(f), 'point')}",
        f"  {'block':<7}{'rows':<11}{'columns':<11}{'largest':<11}relative",
    ]
    for block in result.blocks:
        rows, columns = (f"{first}-{last}" for first, last in (block.rows, block.columns))
        lines.append(f"  {block.name:<7}{rows:<11}{columns:<11}{block.largest:<11.3g}{block.relative:.3g}")
    if result.worst:
        lines += ["  worst entries", *(f"    {format_entry(worst)}" for worst in result.worst)]
    return lines
