"""rfsim check: a verdict on each file, and the figures of a set of states."""

import json
import warnings
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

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
    as_options,
    check_plot_name,
    format_entry,
    save_plot,
    source_of,
)
from rfsim.cli.pattern_check import check_patterns
from rfsim.errors import InputError, plural, rephrased, warn
from rfsim.files.account import UNUSED
from rfsim.files.text import is_litter
from rfsim.networks.check import DEFAULT_TOLERANCE, NetworkCheck, format_ports, judged
from rfsim.networks.formats.reader import TOUCHSTONE, fitted, joined, kind_of, read_runs
from rfsim.networks.formats.runs import Source
from rfsim.networks.formats.variables import held, listed, swept
from rfsim.networks.frequency import format_band, format_frequency, parse_frequency
from rfsim.networks.ports import is_by_name
from rfsim.patterns.reader import format_of

Record = dict[str, Any]

_MOST_ITEMS = 24


@rephrased(as_options)
def check(
    files: Annotated[
        list[Path],
        typer.Argument(
            help="Touchstone, MDIF or CITI files, tables, matrices or far fields.", readable=False
        ),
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
        str | None, typer.Option(help="The frequency of the states' figures; by default, mid-band.")
    ] = None,
    plot: Annotated[Path | None, typer.Option(help="Draw the states in this PNG, SVG or PDF.")] = None,
    controls: Annotated[
        str | None, typer.Option(help="The variable that is the control, or the control lines: PIN1,PIN2.")
    ] = None,
    where: Where = None,
    ports: Annotated[str | None, typer.Option(help="The ports of each state to use, such as 1,3.")] = None,
    termination: Annotated[
        str | None, typer.Option(help="The load on the other ports: matched, open, short or ohms.")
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
    assume: Annotated[str | None, typer.Option(help="'symmetric' completes a one-path measurement.")] = None,
    mode_z0: Annotated[
        float | None, typer.Option(help="A Floquet mode's ohms, to put renormalised states back to.")
    ] = None,
) -> None:
    """Describe network files, a cell's set of states, or far fields.

    Example: rfsim check states/*.s2p --frequency "28 GHz" --plot states.png

    Each file gets its ports, band, impedances, passivity and reciprocity, and a list of what became of each
    column, line and array. A set of states also gets its phase coverage, largest step, loss and RMS
    phase error. Far fields get their directivity, and are checked against a network that is given with them.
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
        by_name=is_by_name(ports),
    )
    facts = {"file_z0": told.z0, "file_ports": file_ports, "s_def": told.s_def}
    keys: Record = {
        "controls": lines_named or controls,
        "where": told.where or None,
        "ports": ports,
        "termination": termination,
    }
    keys |= {"reference": reference, "fixtures": fixture, "assume": assume, "mode_z0": mode_z0}
    insisted = states or plot is not None or any(keys[key] is not None for key in keys if key != "where")
    asked = insisted or hz is not None or bool(where)
    # A shell's pattern also takes the file that Excel keeps beside an open workbook.
    files = [file for file in files if not is_litter(file)] or files
    far_fields = [file for file in files if format_of(file)]
    if far_fields and insisted:
        raise InputError(f"{far_fields[0]} is a far field, to which the options for states do not apply")
    sources = [replace(told, path=path) for path in files if path not in far_fields]
    records: list[Record] = []
    read: dict[str, Source] = {}
    whole = joined(sources) if sources else None
    if whole and (asked or not all(map(_stands_alone, sources))):
        sources = [whole]
    for source in sources:
        path = Path(source.path)
        # One unreadable file does not hide the verdicts on the others.
        try:
            source = read[str(path)] = fitted(source) if len(files) > 1 else source
            record, lines = _verdict(source, kind_of(source), tolerance)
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
                    say(f"Not one set of states: {as_options(str(error))}")
            continue
        for record in members:
            record["set"] = figures.to_dict(each=record is members[0])
        if not as_json:
            say(*_set_lines(figures, members, records))
        if plot is not None:
            save_plot(figures.plot, plot, (10, 7))
    networks = [] if refusals else list(read.values())
    for record, lines in check_patterns(far_fields, networks[0] if len(networks) == 1 else None, hz):
        records.append(record)
        refusals += [record["error"]] if "error" in record else []
        if lines and not as_json:
            say(*lines)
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


def _verdict(source: Source, kind: str, tolerance: float) -> tuple[Record, list[str]]:
    """The verdict on a file, which is that on the worst of its networks."""
    runs = read_runs(source)
    with suppress(InputError):  # The figures of the states report a wrong `where`.
        if len(picked := held(runs, source.where)) == 1:
            runs = [runs[picked[0]]]
    differing, account = swept(runs), runs[0].account
    results = [judged(run.network, tolerance, tolerance == DEFAULT_TOLERANCE, run.given) for run in runs]
    worst = max(range(len(runs)), key=lambda k: (not results[k].passed, results[k].gain.value))
    lines = _check_lines(source.label, results[worst], runs[worst].flat)
    lines += _account_lines("besides", list(account.others.items()))
    record = results[worst].to_dict()
    record["besides"] = [{"item": item, "read_as": use} for item, use in account.others.items()]
    if kind == TOUCHSTONE:
        return record, lines
    at = ", ".join(f"{name} = {values[worst]}" for name, values in differing.items())
    if runs[worst].flat:
        lines = [line.replace(f" at {format_frequency(0)}", "") for line in lines]
    failing = sum(not result.passed for result in results)
    lines[1:1] = [
        f"  {kind:<12}{plural(len(runs), 'network')}" + (f", of which {failing} fail" if failing else ""),
        *(f"  {'swept':<12}{name} = {listed(values)}" for name, values in differing.items()),
        *([f"  {'worst':<12}{at}, described below"] if at else []),
        *_account_lines("columns", list(account.columns)),
    ]
    record |= {
        "kind": kind,
        "networks": len(runs),
        "swept": {name: list(dict.fromkeys(values)) for name, values in differing.items()},
        "columns": [{"column": label, "read_as": use} for label, use in account.columns],
    }
    return record | ({"band_hz": None} if runs[worst].flat else {}), lines


def _account_lines(title: str, items: Sequence[tuple[str, str]]) -> list[str]:
    """What became of each item. Of very many, the rarest kinds come first."""
    shown, counts = list(items), Counter(use for _, use in items)
    if len(shown) > _MOST_ITEMS:
        shown = sorted(
            shown, key=lambda item: (counts[item[1]] > _MOST_ITEMS, not item[1].startswith(UNUSED))
        )
    width = min(56, max((len(label) for label, _ in shown[:_MOST_ITEMS]), default=0))
    lines = [f"{label[:80]:<{width}}  {use}" for label, use in shown[:_MOST_ITEMS]]
    if shown[_MOST_ITEMS:]:
        lines.append(f"and {len(shown) - _MOST_ITEMS} more, which --json lists")
    return [f"  {'' if k else title:<12}{line}" for k, line in enumerate(lines)]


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
    gain, numbers = result.gain, result.ports_with_data
    if numbers and numbers != tuple(range(1, result.ports + 1)):
        listed += f"; the data is for {format_ports(numbers)}"
    passive = (
        "within a measurement's error" if result.passive and gain.value > 1 + result.tolerance else "yes"
    )
    reciprocal = "within a measurement's error" if result.noise else "yes" if result.reciprocal else "no"
    reciprocal += f"; largest asymmetry {format_entry(result.asymmetry) if result.asymmetry.value else 0}"
    facts = {
        "ports": f"{result.ports}{listed}",
        "band": "every frequency"
        if flat
        else f"{format_band(*result.band_hz)}, {result.points} point{'s' * (result.points > 1)}",
        "impedance": result.impedances,
        "passive": f"{passive if result.passive else 'no'}; largest singular value {gain.value:.6g} at "
        f"{format_frequency(gain.frequency_hz)}, {format_ports(gain.ports)}",
        "reciprocal": reciprocal if result.compared else "not known; no transmission is given both ways",
    }
    return [
        f"{path}: {'passed' if result.passed else 'FAILED'}",
        *(f"  {label:<12}{text}" for label, text in facts.items()),
        *(f"  {problem}" for problem in result.problems),
    ]
