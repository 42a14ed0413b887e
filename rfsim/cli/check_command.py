"""rfsim check: a verdict on each file, and the figures of a set of states."""

import json
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from rfsim.arrays import real_number
from rfsim.cells.states.figures import StateFigures
from rfsim.cells.states.file_names import controls_in, strangers
from rfsim.cells.states.reader import read_states
from rfsim.cli.console import say
from rfsim.cli.network_options import (
    AsJson,
    Column,
    FileParameter,
    FilePorts,
    FileZ0,
    Force,
    SDef,
    Sheet,
    Tolerance,
    Variable,
    Where,
    check_plot_name,
    format_entry,
    save_plot,
    source_of,
)
from rfsim.errors import InputError, warn
from rfsim.networks.check import DEFAULT_TOLERANCE, NetworkCheck, check_network, format_ports
from rfsim.networks.formats.reader import TOUCHSTONE, fitted, joined, kind_of, read_runs
from rfsim.networks.formats.runs import Source
from rfsim.networks.formats.variables import held, listed, swept
from rfsim.networks.frequency import format_band, format_frequency, parse_frequency

Record = dict[str, Any]

_MOST_COLUMNS = 24


def check(
    files: Annotated[
        list[Path], typer.Argument(help="Touchstone, MDIF or CITI files, tables or matrices.", readable=False)
    ],
    as_json: AsJson = False,
    tolerance: Tolerance = DEFAULT_TOLERANCE,
    file_z0: FileZ0 = None,
    file_ports: FilePorts = None,
    s_def: SDef = None,
    states: Annotated[
        bool, typer.Option("--states", help="Describe the files as the states of one cell.")
    ] = False,
    frequency: Annotated[
        str | None, typer.Option(help="Of the states' figures; by default, mid-band.")
    ] = None,
    plot: Annotated[Path | None, typer.Option(help="Draw the states in this PNG, SVG or PDF.")] = None,
    controls: Annotated[
        str | None, typer.Option(help="The variable that is the control, or the control lines: PIN1,PIN2.")
    ] = None,
    where: Where = None,
    ports: Annotated[str | None, typer.Option(help="The ports of each state to use, such as 1,3.")] = None,
    termination: Annotated[
        str | None, typer.Option(help="Of the others: matched, open, short or ohms.")
    ] = None,
    reference: Annotated[str | None, typer.Option(help="A metal plate or a through to normalise to.")] = None,
    fixture: Annotated[
        list[str] | None, typer.Option(help="A two-port to de-embed; one for each side.")
    ] = None,
    variable: Variable = None,
    file_parameter: FileParameter = None,
    column: Column = None,
    sheet: Sheet = None,
    force: Force = False,
) -> None:
    """Describe network files, or a cell's set of states.

    Example: rfsim check states/*.s2p --frequency "28 GHz" --plot states.png

    Each file gets its ports, band, impedances, passivity and reciprocity, and a table shows how each column
    was read. A set of states also gets its phase coverage, largest step, loss and RMS phase error.
    """
    real_number(tolerance, "--tolerance")
    check_plot_name(plot, force)
    hz = None if frequency is None else parse_frequency(frequency, "--frequency")
    lines_named = [name.strip() for name in controls.split(",")] if controls and "," in controls else None
    told = source_of(
        files[0],
        file_z0,
        s_def,
        where,
        column,
        ports=file_ports,
        variable=variable,
        parameter=file_parameter,
        sheet=sheet,
        wanted=[*(lines_named or filter(None, [controls])), *filter(None, [reference])],
        reflection=ports == "1" and not termination,
    )
    facts = {"file_z0": told.z0, "file_ports": file_ports, "s_def": told.s_def}
    keys: Record = {
        "controls": lines_named or controls,
        "where": told.where or None,
        "ports": ports,
        "termination": termination,
    }
    keys |= {"reference": reference, "fixtures": fixture}
    insisted = states or plot is not None or any(keys[key] is not None for key in keys if key != "where")
    asked = insisted or hz is not None or bool(where)
    sources = [replace(told, path=path) for path in files]
    records: list[Record] = []
    read: dict[str, Source] = {}
    whole = joined(sources)
    if whole and (asked or not all(map(_stands_alone, sources))):
        sources = [whole]
    for source in sources:
        path = Path(source.path)
        # One unreadable file does not hide the verdicts on the others.
        try:
            source = read[str(path)] = fitted(source) if len(files) > 1 else source
            if (kind := kind_of(source)) == TOUCHSTONE:
                result = check_network(read_runs(source)[0].network, tolerance=tolerance)
                record, lines = result.to_dict(), _check_lines(str(path), result)
            else:
                record, lines = _sweep(source, kind, tolerance)
        except InputError as error:
            records.append({"file": str(path), "passed": False, "error": str(error)})
            continue
        records.append({"file": str(path)} | record)
        if not as_json:
            say(*lines)
    refusals = [record["error"] for record in records if "error" in record]
    # --where and --frequency may also pick or place the one network of a file.
    asked = insisted or (asked and sum(record.get("networks", 1) for record in records) > 1)
    for members in [] if refusals else _sets(records, asked):
        try:
            figures = _figures([read[record["file"]] for record in members], asked, hz, facts | keys)
        except InputError as error:
            if asked:
                refusals.append(str(error))
            elif len(members) == 1:
                members[0]["not_a_set"] = str(error)
                if not as_json:
                    say(f"Not one set of states: {error}")
            continue
        for record in members:
            record["set"] = figures.to_dict(each=record is members[0])
        if not as_json:
            say(*_set_lines(figures, members, records))
        if plot is not None:
            save_plot(figures.plot, plot, (10, 7))
    if as_json:
        typer.echo(json.dumps(records, indent=2))
    if refusals:
        raise InputError("\n".join(refusals))
    if not all(record["passed"] for record in records):
        raise typer.Exit(1)


def _stands_alone(source: Source) -> bool:
    with warnings.catch_warnings(action="ignore"), suppress(InputError):
        return bool(read_runs(fitted(source)))
    return False


def _sweep(source: Source, kind: str, tolerance: float) -> tuple[Record, list[str]]:
    """The verdict on a file of several networks, which is that on the worst of them."""
    path, runs = Path(source.path), read_runs(source)
    with suppress(InputError):  # The figures of the states report a wrong `where`.
        if len(picked := held(runs, source.where)) == 1:
            runs = [runs[picked[0]]]
    differing, results = swept(runs), []
    for run in runs:
        # What a file does not give is not held against it.
        s = run.network.s
        run.network.s = np.where(run.given, s, s[:, ::-1, ::-1] if s.shape[1] == 2 else s.swapaxes(1, 2))
        results.append(check_network(run.network, tolerance=tolerance))
    worst = max(range(len(runs)), key=lambda k: (not results[k].passed, results[k].gain.value))
    at = ", ".join(f"{name} = {values[worst]}" for name, values in differing.items())
    lines = _check_lines(source.label, results[worst], runs[worst].flat)
    if runs[worst].flat:
        lines = [line.replace(f" at {format_frequency(0)}", "") for line in lines]
    failing = sum(not result.passed for result in results)
    lines[1:1] = [
        f"  {kind:<12}{len(runs)} network{'s' * (len(runs) > 1)}"
        + f", of which {failing} fail" * bool(failing),
        *(f"  {'swept':<12}{name} = {listed(values)}" for name, values in differing.items()),
        *([f"  {'worst':<12}{at}, described below"] if at else []),
        *_column_lines(runs[0].columns),
    ]
    variables = {name: list(dict.fromkeys(values)) for name, values in differing.items()}
    record = results[worst].to_dict() | {
        "name": path.name,
        "kind": kind,
        "networks": len(runs),
        "swept": variables,
        "columns": [{"column": label, "read_as": use} for label, use in runs[0].columns],
    }
    return record | ({"band_hz": None} if runs[worst].flat else {}), lines


def _column_lines(columns: Sequence[tuple[str, str]]) -> list[str]:
    """How each column was read. Of very many, those that were not used come first."""
    shown = list(columns)
    if len(shown) > _MOST_COLUMNS:
        shown = sorted(shown, key=lambda column: not column[1].startswith("not used"))[:_MOST_COLUMNS]
    width = min(40, max((len(label) for label, _ in shown), default=0))
    lines = [f"{label[:80]:<{width}}  {use}" for label, use in shown]
    if len(shown) < len(columns):
        lines.append(f"and {len(columns) - len(shown)} more, which --json lists")
    return [f"  {'' if k else 'columns':<12}{line}" for k, line in enumerate(lines)]


def _sets(records: list[Record], asked: bool) -> list[list[Record]]:
    """The files that make a set of states: all of them if `asked`, and else where that is plain."""
    if asked:
        return [records]
    sets = [[record] for record in records if record.get("networks", 1) > 1]
    single = [record for record in records if record.get("networks", 1) == 1]
    odd = strangers([Path(record["file"]).stem for record in single]) if single else []
    alike = [record for k, record in enumerate(single) if k not in odd]
    shapes = {(record["ports"], record["points"]) for record in alike}
    numbered = len(alike) > 1 and controls_in([Path(record["file"]).stem for record in alike])
    return sets + [alike] * bool(numbered and len(shapes) == 1 and alike[0]["ports"] <= 2)


def _figures(sources: list[Source], asked: bool, hz: float | None, keys: Record) -> StateFigures:
    paths = [Path(path) for source in sources for path in (source.path, *source.more)]
    keys = keys | {key: getattr(sources[0], key) for key in ("columns", "sheet", "variable", "parameter")}
    stems = [path.stem for path in paths]
    if len(sources) > 1 and asked and not keys["reference"] and (odd := strangers(stems)):
        warn(f"{paths[odd[0]].name} is taken as a state, though named unlike the others; see --reference")
    with warnings.catch_warnings():
        # A set that was only guessed at adds no warning to the verdicts on its files.
        if not asked and len(sources) > 1:
            warnings.simplefilter("ignore")
        return StateFigures.of(read_states(paths, **keys), hz)


def _set_lines(figures: StateFigures, members: list[Record], records: list[Record]) -> list[str]:
    names, loss = figures.names, figures.loss_db
    at = "every frequency" if figures.frequency_hz is None else format_frequency(figures.frequency_hz)
    step, below, above = figures.largest_step
    facts = {
        "coverage": f"{figures.coverage_deg:.1f}°, which leaves a gap of {360 - figures.coverage_deg:.1f}°",
        "largest step": f"{step:.1f}° within that, from {below} to {above}",
        "loss": f"{loss.min():.2f} to {loss.max():.2f} dB, mean {loss.mean():.2f} dB",
        "RMS phase error": f"{figures.rms_error_deg:.2f}° from even steps of {360 / len(names):.4g}°; "
        f"{figures.rms_rounding_deg:.2f}° from any wanted phase to the nearest state",
    }
    others = [Path(record["file"]).name for record in records if record not in members]
    if len(members) > 1 and others:
        facts["left out"] = listed(others)
    origin = f"{members[0]['file']}: " * (len(members) == 1)
    return [
        f"{origin}{len(names)} states, {names[0]} to {names[-1]}: {figures.entry} at {at}",
        *(f"  {label:<17}{text}" for label, text in facts.items()),
    ]


def _check_lines(path: str, result: NetworkCheck, flat: bool = False) -> list[str]:
    names = list(result.port_names or ())
    listed = f" ({', '.join(names if len(names) <= 6 else [*names[:3], '…', names[-1]])})" if names else ""
    gain = result.gain
    facts = {
        "ports": f"{result.ports}{listed}",
        "band": "every frequency"
        if flat
        else f"{format_band(*result.band_hz)}, {result.points} point{'s' * (result.points > 1)}",
        "impedance": result.impedances,
        "passive": f"{'yes' if result.passive else 'no'}; largest singular value {gain.value:.6g} at "
        f"{format_frequency(gain.frequency_hz)}, {format_ports(gain.ports)}",
        "reciprocal": f"{'yes' if result.reciprocal else 'no'}; largest asymmetry "
        + (format_entry(result.asymmetry) if result.asymmetry.value else "0"),
    }
    return [
        f"{path}: {'passed' if result.passed else 'FAILED'}",
        *(f"  {label:<12}{text}" for label, text in facts.items()),
        *(f"  {problem}" for problem in result.problems),
    ]
