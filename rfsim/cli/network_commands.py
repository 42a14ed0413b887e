"""The commands that work on Touchstone files: check, compare and convert."""

import json
from pathlib import Path
from typing import Annotated, Any, Literal

import typer
from skrf import Network

from rfsim.arrays import real_number
from rfsim.cli.console import printable
from rfsim.errors import InputError
from rfsim.files.atomic import replacing
from rfsim.networks.check import DEFAULT_TOLERANCE, NetworkCheck, Worst, check_network, format_ports
from rfsim.networks.compare import Comparison, compare_networks
from rfsim.networks.convert import single_impedance
from rfsim.networks.frequency import format_band, format_frequency
from rfsim.networks.ports import pick_ports, subnetwork
from rfsim.networks.repair import repair_network
from rfsim.networks.touchstone.reader import read_touchstone
from rfsim.networks.touchstone.writer import write_touchstone

AsJson = Annotated[bool, typer.Option("--json", help="Print JSON instead of text.")]
Tolerance = Annotated[float, typer.Option(help="The largest deviation that passes, in units of S.")]
_FILE_Z0 = "Ohms that the file's numbers refer to, in place of what it says."
_S_DEF = "The file's waves at complex impedances: power, pseudo or traveling."
_EACH = " Once for both files, or twice for A and B; 'own' leaves a file as it is."
FileZ0 = Annotated[str | None, typer.Option(help=_FILE_Z0)]
FilePorts = Annotated[int | None, typer.Option(min=1, help="The port count, where the name is not .sNp.")]
SDef = Annotated[str | None, typer.Option(help=_S_DEF)]


def check(
    files: Annotated[list[Path], typer.Argument(help="Touchstone files.", readable=False)],
    as_json: AsJson = False,
    tolerance: Tolerance = DEFAULT_TOLERANCE,
    file_z0: FileZ0 = None,
    file_ports: FilePorts = None,
    s_def: SDef = None,
) -> None:
    """Describe Touchstone files: ports, band, impedances, passivity and reciprocity."""
    real_number(tolerance, "--tolerance")
    records: list[dict[str, Any]] = []
    for path in files:
        # One unreadable file does not hide the verdicts on the others.
        try:
            result = check_network(_read(path, file_z0, file_ports, s_def), tolerance=tolerance)
        except InputError as error:
            records.append({"file": str(path), "passed": False, "error": str(error)})
            continue
        records.append({"file": str(path)} | result.to_dict())
        if not as_json:
            _show(_check_lines(path, result))
    if as_json:
        typer.echo(json.dumps(records, indent=2))
    if refusals := [record["error"] for record in records if "error" in record]:
        raise InputError("\n".join(refusals))
    if not all(record["passed"] for record in records):
        raise typer.Exit(1)


def compare(
    a: Annotated[Path, typer.Argument(help="A Touchstone file.", readable=False)],
    b: Annotated[Path, typer.Argument(help="Another, with as many ports.", readable=False)],
    as_json: AsJson = False,
    tolerance: Tolerance = DEFAULT_TOLERANCE,
    split: Annotated[int | None, typer.Option(help="Ports on the first side; by default, half.")] = None,
    plot: Annotated[Path | None, typer.Option(help="Draw the differences in this PNG, SVG or PDF.")] = None,
    file_z0: Annotated[list[str] | None, typer.Option(help=_FILE_Z0 + _EACH)] = None,
    file_ports: FilePorts = None,
    s_def: Annotated[list[str] | None, typer.Option(help=_S_DEF + _EACH)] = None,
) -> None:
    """Say how far two Touchstone files differ on their shared band, and where."""
    if plot is not None and plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{plot}: the plot's name must end in .png, .svg or .pdf")
    told = zip((a, b), _for_each(file_z0, "--file-z0"), _for_each(s_def, "--s-def"), strict=True)
    first, second = (_read(path, ohms, file_ports, waves) for path, ohms, waves in told)
    if first.name == second.name:
        first.name, second.name = str(a), str(b)
    result = compare_networks(first, second, split=split, tolerance=tolerance)
    if plot is not None:
        _save_plot(result, plot)
    if as_json:
        typer.echo(json.dumps(result.to_dict(), indent=2))
    else:
        _show(_comparison_lines(result))
    if not result.passed:
        raise typer.Exit(1)


def convert(
    source: Annotated[Path, typer.Argument(help="The Touchstone file to read.", readable=False)],
    target: Annotated[Path, typer.Argument(help="The Touchstone file to write.", readable=False)],
    parameter: Annotated[str, typer.Option(help="S, Z, Y, H or G.")] = "S",
    form: Annotated[str, typer.Option(help="RI, MA or DB.")] = "RI",
    version: Annotated[int | None, typer.Option(help="1 or 2; by default 1, or 2 for a .ts name.")] = None,
    z0: Annotated[str | None, typer.Option(help="Ohms to renormalise to, or 'keep'.")] = None,
    ports: Annotated[str | None, typer.Option(help="Ports to keep, in order, such as 9-16,1-8.")] = None,
    termination: Annotated[
        str, typer.Option(help="Of the others: matched, open, short or ohms.")
    ] = "matched",
    passive: Annotated[
        bool, typer.Option("--passive", help="Repair to the nearest passive network.")
    ] = False,
    reciprocal: Annotated[bool, typer.Option("--reciprocal", help="Repair by making S symmetric.")] = False,
    file_z0: FileZ0 = None,
    file_ports: FilePorts = None,
    s_def: SDef = None,
) -> None:
    """Rewrite a Touchstone file with other parameters, version, impedance or ports, or repair it."""
    keep = z0 is not None and z0.lower() == "keep"
    reference: float | Literal["keep"] | None = "keep" if keep else _ohms(z0, "--z0", " or 'keep'")
    if ports is None and termination != "matched":
        raise InputError("--termination needs --ports, to say which ports stay")
    network = original = _read(source, file_z0, file_ports, s_def)
    lines = []
    # Before ports are picked, while a one-path measurement still shows as one.
    if passive or reciprocal:
        if reference == "keep" and network.z0.imag.any():
            raise InputError(f"{source}: a repair cannot keep complex impedances; give --z0 in ohms")
        repair = repair_network(network, passive=passive, reciprocal=reciprocal)
        network = repair.network
        lines.append(
            f"Repair changed S by {repair.relative_change:.3g}, relative, and at most by "
            f"{_entry(repair.largest_change)}."
        )
        network.comments = "\n".join(filter(None, [network.comments, lines[0]]))
    if ports is not None:
        own = single_impedance(network)
        if reference == "keep" and own is None:
            raise InputError(f"{source}: --ports needs one real impedance; give --z0 in ohms")
        ohms = reference if isinstance(reference, float) else own or 50.0
        network = subnetwork(network, pick_ports(network, ports), termination, ohms, original.z0)
    write_touchstone(network, target, version=version, z0=reference, parameter=parameter, form=form)
    _show([*lines, f"Wrote {target}: {network.nports} ports, {len(network.f)} points."])


def _read(path: Path, z0: str | None, ports: int | None, s_def: str | None) -> Network:
    return read_touchstone(path, z0=_ohms(z0, "--file-z0"), ports=ports, s_def=s_def and s_def.lower())


def _for_each(values: list[str] | None, option: str) -> list[str | None]:
    """An option of `compare`, for A and for B."""
    if len(values := values or ["own"]) > 2:
        raise InputError(f"give {option} once for both files, or twice")
    return [None if value.lower() == "own" else value for value in (values[0], values[-1])]


def _ohms(text: str | None, option: str, others: str = "") -> float | None:
    try:
        return None if text is None else float(text)
    except ValueError:
        raise InputError(f"{option} must be a number of ohms{others}, not {text!r}") from None


def _show(lines: list[str]) -> None:
    """Print plain text: a name from a file is never markup, and cannot steer the terminal."""
    for line in lines:
        typer.echo(printable(line))


def _entry(worst: Worst) -> str:
    row, column = worst.ports
    return f"{worst.value:.3g} in S[{row},{column}] at {format_frequency(worst.frequency_hz)}"


def _check_lines(path: Path, result: NetworkCheck) -> list[str]:
    names = list(result.port_names or ())
    listed = f" ({', '.join(names if len(names) <= 6 else [*names[:3], '…', names[-1]])})" if names else ""
    gain = result.gain
    facts = {
        "ports": f"{result.ports}{listed}",
        "band": f"{format_band(*result.band_hz)}, {result.points} point{'s' * (result.points > 1)}",
        "impedance": result.impedances,
        "passive": f"{'yes' if result.passive else 'no'}; largest singular value {gain.value:.6g} at "
        f"{format_frequency(gain.frequency_hz)}, {format_ports(gain.ports)}",
        "reciprocal": f"{'yes' if result.reciprocal else 'no'}; largest asymmetry "
        + (_entry(result.asymmetry) if result.asymmetry.value else "0"),
    }
    return [
        f"{path}: {'passed' if result.passed else 'FAILED'}",
        *(f"  {label:<12}{text}" for label, text in facts.items()),
        *(f"  {problem}" for problem in result.problems),
    ]


def _comparison_lines(result: Comparison) -> list[str]:
    f = result.frequencies_hz
    lines = [
        f"{' and '.join(result.names)} {'agree' if result.passed else 'DIFFER'}: the largest difference is "
        f"{result.difference:.3g} (tolerance {result.tolerance:g})",
        f"  {result.ports} ports at {result.z0_ohm:g} Ω, {format_band(f[0], f[-1])}, {len(f)} points",
        f"  {'block':<7}{'rows':<11}{'columns':<11}{'largest':<11}relative",
    ]
    for block in result.blocks:
        rows, columns = (f"{first}-{last}" for first, last in (block.rows, block.columns))
        lines.append(f"  {block.name:<7}{rows:<11}{columns:<11}{block.largest:<11.3g}{block.relative:.3g}")
    if result.worst:
        lines += ["  worst entries", *(f"    {_entry(worst)}" for worst in result.worst)]
    return lines


def _save_plot(result: Comparison, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(layout="constrained")
    result.plot(figure.add_subplot())
    with replacing(path, "wb") as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=150)
