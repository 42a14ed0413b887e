"""Read a Touchstone file into the right Network, or refuse it with the line and the cause."""

import re
from contextlib import closing
from pathlib import Path

import numpy as np
import skrf

from rfsim.arrays import Complex, Floats, positive_number, whole_number
from rfsim.errors import InputError, naming, warn
from rfsim.files.account import Account
from rfsim.files.text import FilePath, excerpt, text_blocks, with_code_page
from rfsim.networks.convert import WAVE_DEFINITIONS, format_impedance, make_network, validated
from rfsim.networks.frequency import format_frequency
from rfsim.networks.limits import MAX_TOUCHSTONE_BYTES
from rfsim.networks.parameters import normalized_to_s, units
from rfsim.networks.remarks import for_ports, solver_parameters, without_impedance
from rfsim.networks.touchstone import layout
from rfsim.networks.touchstone.body import read_body
from rfsim.networks.touchstone.comments import Remarks, port_impedances, read_remarks
from rfsim.networks.touchstone.header import Header, read_header
from rfsim.networks.touchstone.mixed_mode import parse_modes
from rfsim.networks.touchstone.noise import attach_noise
from rfsim.networks.touchstone.options import to_number

_MOST_WARNINGS = 5
_HIGHEST_LIKELY_HZ = 1e15
_SAY_Z0 = "z0 (file_z0 in a design, --file-z0 in a command)"


def read_touchstone(
    path: FilePath, *, ports: int | None = None, z0: float | None = None, s_def: str | None = None
) -> skrf.Network:
    """The network in the Touchstone file at `path`, as S parameters at the file's own impedances.

    The file may be of version 1 or 2. A reading that rests on a guess comes with an `InputWarning`. The
    keywords supply what a file lacks:

    ports: the number of ports of a version 1 file, in place of its extension's.
    z0: the ohms that the numbers refer to, in place of the file's. It does not renormalise.
    s_def: "power", "pseudo" or "traveling", the wave definition at complex impedances.

        gap = rfsim.read_touchstone("gap.s96p")
    """
    if ports is not None:
        ports = whole_number(ports, "ports")
    if z0 is not None:
        z0 = positive_number(z0, "z0")
    if s_def is not None and s_def not in WAVE_DEFINITIONS:
        raise InputError(f"s_def must be one of {', '.join(WAVE_DEFINITIONS)}, not {s_def!r}")
    # Absurd numbers may overflow on the way, which the checks on the result then refuse.
    with naming(path), np.errstate(all="ignore"):
        network, notes = _read(path, ports, z0, s_def)
    validated(network, str(path))
    for note in notes[:_MOST_WARNINGS]:
        warn(f"{path}: {note}")
    if notes[_MOST_WARNINGS:]:
        warn(f"{path}: there are {len(notes) - _MOST_WARNINGS} more such doubts")
    return network


def ports_in_name(path: FilePath) -> int | None:
    """The N of a name that ends in .sNp, or in .sNp.txt as mail and browsers leave it."""
    match = re.search(r"\.[szyhg]([0-9]+)p(\.txt)?$", Path(path).name, re.IGNORECASE)
    return int(match[1]) if match else None


def _read(
    path: FilePath, ports: int | None, z0: float | None, s_def: str | None
) -> tuple[skrf.Network, list[str]]:
    with closing(text_blocks(path, MAX_TOUCHSTONE_BYTES)) as blocks:
        header, first_line, rest = read_header(map(with_code_page, blocks))
        remarks = read_remarks(header.comments)
        ports = _port_count(path, header, remarks, ports)
        header.check_size(ports)
        body = read_body(rest, first_line)
    rows, noise_rows = layout.split_noise(header, body, ports)
    table, lines = layout.point_table(header, rows, ports)
    layout.check_finite(header, rows, table)
    f_hz = layout.in_hertz(header, table[:, 0])
    order = layout.sweep_order(f_hz, lines)
    data = layout.matrices(header, table, lines, ports)

    solver_z0 = None if z0 else port_impedances(header.comments + body.comments, lines, ports, header.notes)
    if z0:
        reference = np.full(ports, z0, dtype=complex)
    else:
        reference = _stated_reference(header, ports, needed=solver_z0 is None)
        solver_z0 = _solver_reference(header, remarks, reference, solver_z0)
    s = _single_ended_s(header, data, reference)
    _note_doubts(header, remarks, f_hz)
    comments = "\n".join(remarks.prose)
    if z0:
        comments = without_impedance(comments, (*header.options.reference, 50.0)[0])
    if "Mixed-Mode Order" in header.keywords:
        comments = for_ports(comments, [])
    network = make_network(
        f_hz[order],
        s[order],
        reference if solver_z0 is None else solver_z0[order],
        name=Path(path).name,
        port_names=remarks.port_names(ports),
        comments=comments,
        s_def=s_def or remarks.s_def or ("power" if solver_z0 is None else "traveling"),
    )
    # The wave definitions differ in S by about Im Z0 / |Z0|.
    if not (s_def or remarks.s_def) and (abs(network.z0.imag) > 1e-4 * abs(network.z0)).any():
        guess = f'the impedances are complex, with no wave definition; assumed "{network.s_def}"'
        header.notes.insert(0, f"{guess}. Give s_def (--s-def in a command): power, pseudo or traveling")
    _note_comments(header, body.comments, ports, None if z0 else network.z0)
    # [Reference] does not apply to noise data.
    noise_z0 = z0 or next((ohms for ohms in header.options.reference if ohms.real > 0), 50.0)
    attach_noise(network, header, noise_rows, noise_z0)
    return network, header.notes


def _port_count(path: FilePath, header: Header, remarks: Remarks, given: int | None) -> int:
    named, declared = ports_in_name(path), header.count("Number of Ports")
    if declared is not None:
        place = f"line {header.keywords['Number of Ports'][0]}: [Number of Ports] is {declared}"
        if given not in (None, declared):
            raise InputError(f"{place}, not the {given} asked for")
        if named not in (None, declared):
            header.notes.append(f"{place}, and was followed although the extension says {named}")
        return declared
    for count in (given, named, remarks.ports):
        if count is not None:
            return count
    raise InputError(
        "the number of ports is unknown: the file has no [Number of Ports], and its extension is not "
        ".sNp; rename it, to end in .s2p for 2 ports, or give ports (file_ports in a design, --file-ports)"
    )


def _stated_reference(header: Header, ports: int, needed: bool) -> Complex:
    """Each port's impedance by [Reference] or the option line; NaN if it is unusable but not `needed`."""
    line, values = header.option_line, list(header.options.reference)
    if "Reference" in header.keywords:
        line, text = header.keywords["Reference"]
        numbers = [to_number(word.rstrip(",;")) for word in text.split()]
        values = [number for number in numbers if number is not None]
        if not len(numbers) == len(values) == ports:
            raise InputError(f"line {line}: [Reference] needs {ports} impedances, not {excerpt(text)}")
    if len(values) in (1, ports) and all(np.isfinite(ohms) and ohms.real > 0 for ohms in values):
        return np.broadcast_to(np.array(values, dtype=complex), ports)
    if not needed:
        return np.full(ports, np.nan, dtype=complex)
    if len(values) not in (1, ports):
        raise InputError(f"line {line}: R needs one impedance or one for each port, but has {len(values)}")
    hint = f"; a solver writes R 0 for data that it has not renormalised, so give {_SAY_Z0}"
    raise InputError(f"line {line}: the reference impedance is not positive{hint * (values == [0])}")


def _solver_reference(
    header: Header, remarks: Remarks, stated: Complex, solver_z0: Complex | None
) -> Complex | None:
    """The Port Impedance comments' values, if they and not the `stated` ones are the reference."""
    explicit = "reference" in header.options.stated or "Reference" in header.keywords
    if solver_z0 is None:
        if remarks.not_renormalized:
            guess = f"assumed {format_impedance(stated[0])}, a placeholder. Give the true one as {_SAY_Z0}"
            header.notes.insert(0, f"the data is not renormalised, but gives no port impedances; {guess}")
        return None
    agree = np.allclose(solver_z0, stated, rtol=1e-9)
    if header.options.parameter != "S" or "Mixed-Mode Order" in header.keywords:
        absolute = header.options.parameter != "S" and header.version == 2 and np.isfinite(stated).all()
        if agree or absolute:
            return None
        kind = "mixed-mode" if header.options.parameter == "S" else header.options.parameter
        raise InputError(
            f"line {header.option_line}: {kind} parameters with Port Impedance comments are ambiguous; "
            "export single-ended S parameters"
        )
    if explicit and np.isfinite(stated).all() and not agree and not remarks.not_renormalized:
        header.notes.append(
            f"line {header.option_line}: the Port Impedance comments differ from the stated reference "
            "impedance, and were followed"
        )
    return solver_z0


def _single_ended_s(header: Header, data: Complex, reference: Complex) -> Complex:
    kind, modes = header.options.parameter, None
    if "Mixed-Mode Order" in header.keywords:
        line, order = header.keywords["Mixed-Mode Order"]
        with naming(f"line {line}"):
            if kind in ("H", "G") or reference.imag.any():
                raise InputError("mixed-mode data must be S, Z or Y parameters at real impedances")
            modes = parse_modes(order, reference.real)
        header.notes.append(f"line {line}: converted the mixed-mode data to single-ended ports")
    if kind != "S":
        with naming(f"line {header.option_line}"):
            if reference.imag.any():
                raise InputError(f"{kind} parameters need a real reference impedance")
            if header.version == 2:
                data = np.asarray(data / units(kind, modes.z0 if modes else reference.real), dtype=complex)
            elif (reference != reference[0]).any():
                header.notes.append(
                    f"took the {kind} parameters as normalised by √(Ri·Rj) of their two ports"
                )
            data = normalized_to_s(data, kind)
    return modes.single_ended(data) if modes else data


def _note_comments(header: Header, below: list[tuple[int, str]], ports: int, ohms: Complex | None) -> None:
    """A comment may hold a point of the data, or name another reference impedance than the `ohms` in use."""
    account, variables = Account(options=True), solver_parameters("\n".join(c for _, c in header.comments))
    for line, text in header.comments + below:
        if not re.match(r"\s*[-+.\d]", text):
            name = text.partition("=")[0].strip()
            if name not in variables and not re.match(r"(?i)[> ]*port\s*imp|gamma|parameters$", name):
                account.line(f"line {line}", text)
        elif ports <= 2 and line > header.option_line and len(words := text.split()) == 1 + 2 * ports**2:
            account.line(f"line {line}", text, row=None not in map(to_number, words))
    if "reference" in header.options.stated or "Reference" in header.keywords:
        # Other ohms are then a part's, unless the comment calls them the reference too.
        account.facts = [fact for fact in account.facts if fact.named]
    if ohms is not None and "Mixed-Mode Order" not in header.keywords:
        account.referred_to(ohms)
    header.notes += account.warnings()


def _note_doubts(header: Header, remarks: Remarks, f_hz: Floats) -> None:
    if f_hz.max() > _HIGHEST_LIKELY_HZ:
        header.notes.append(
            f"line {header.option_line}: the frequencies reach {format_frequency(f_hz.max())}; "
            "check the option line's unit, which is GHz if it names none"
        )
    legend = re.search(r"S(DD|DC|CD|CC)_?\d\d", "\n".join(remarks.prose), re.IGNORECASE)
    if legend and "Mixed-Mode Order" not in header.keywords:
        header.notes.append(
            f"a comment names the mixed-mode parameter {legend[0]}, but there is no [Mixed-Mode Order]; "
            "the data was read as single-ended"
        )
