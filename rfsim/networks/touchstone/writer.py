"""Write a Network as a Touchstone file that reads back the same."""

from collections.abc import Iterator
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import numpy as np
import skrf

from rfsim.arrays import Complex, Floats
from rfsim.errors import InputError, naming, warn
from rfsim.files.atomic import replacing
from rfsim.files.text import FilePath
from rfsim.networks.convert import renormalized, single_impedance, validated
from rfsim.networks.parameters import PARAMETERS, s_to_normalized, units
from rfsim.networks.touchstone.comments import comment_lines, in_ascii, one_line
from rfsim.networks.touchstone.noise import noise_table
from rfsim.networks.touchstone.options import FORMS
from rfsim.networks.touchstone.reader import ports_in_name

_PAIRS_ON_A_LINE = 4
# Zero is −inf dB, which few tools read.
_LEAST_MAGNITUDE = 1e-50


def write_touchstone(
    network: skrf.Network,
    path: FilePath,
    *,
    version: int | None = None,
    z0: float | Literal["keep"] | None = None,
    parameter: str = "S",
    form: str = "RI",
) -> None:
    """Write `network`, with its port names and comments, to exactly `path`, whole or not at all.

    version: 1 or 2. The default is 1, or 2 for a name that ends in .ts.
    z0: an impedance to renormalise to, or "keep" for the network's own, whatever they are. By default
        they are kept if every tool reads them (one real value; in version 2, one for each port), and
        otherwise the network is renormalised to 50 Ω with a warning.
    parameter: "S", "Z", "Y", or for a two-port "H" or "G".
    form: "RI" (real and imaginary, which reads back exactly), "MA" or "DB".

        rfsim.write_touchstone(network, "gap.ts", parameter="Z")
    """
    if not isinstance(path, str | PathLike):
        raise InputError(f"write_touchstone takes the network and then a path, not {type(path).__name__}")
    validated(network, f"the network for {path}")
    with naming(path):
        parameter, form = _one_of(parameter, PARAMETERS, "parameter"), _one_of(form, FORMS, "form")
        if version is None:
            version = 2 if Path(path).suffix.lower() == ".ts" else 1
        if version not in (1, 2):
            raise InputError(f"version must be 1 or 2, not {version!r}")
        if ports_in_name(path) not in (None, network.nports):
            raise InputError(f"the name of a {network.nports}-port's file must end in .s{network.nports}p")
        if z0 is None and not _is_portable(network, version):
            warn(f'{path}: renormalised to 50 Ω, which every tool reads; z0="keep" keeps the impedances')
            z0 = 50.0
        if z0 is not None and not (isinstance(z0, str) and z0 == "keep"):
            network = renormalized(network, z0)
        data = _as_parameter(network, parameter, version)
    noise = _noise_rows(network, version, path)
    with replacing(path) as file:
        head = _header(network, f"# Hz {parameter} {form}", version, len(noise), path)
        file.writelines(in_ascii(line) + "\n" for line in head)
        file.writelines(_points(network, data, form))
        if len(noise):
            file.write("[Noise Data]\n" if version == 2 else "! Noise data\n")
            file.writelines(_numbers(row) + "\n" for row in noise)
        if version == 2:
            file.write("[End]\n")


def _one_of(value: str, choices: tuple[str, ...], name: str) -> str:
    if not isinstance(value, str) or value.upper() not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
    return value.upper()


def _fixed_reference(network: skrf.Network) -> Floats | None:
    """Each port's impedance, if all are real and the same at every point."""
    z0 = network.z0
    return None if z0.imag.any() or (z0 != z0[0]).any() else np.array(z0[0].real)


def _is_portable(network: skrf.Network, version: int) -> bool:
    return (single_impedance(network) if version == 1 else _fixed_reference(network)) is not None


def _as_parameter(network: skrf.Network, parameter: str, version: int) -> Complex:
    if parameter == "S":
        return np.asarray(network.s)
    if not _is_portable(network, version):
        raise InputError(f"these reference impedances can be kept only with S parameters, not {parameter}")
    data = s_to_normalized(network.s, parameter)
    if version == 2:
        data *= units(parameter, network.z0[0].real)
    return data


def _option_impedance(network: skrf.Network) -> float:
    fixed = _fixed_reference(network)
    return 50.0 if fixed is None else float(fixed[0])


def _noise_rows(network: skrf.Network, version: int, path: FilePath) -> Floats:
    if network.nports == 2 and network.noisy:
        rows = noise_table(network, _option_impedance(network), version)
        # In version 1, only a frequency that does not rise marks the start of the noise data.
        if np.isfinite(rows).all() and (version == 2 or rows[0, 0] <= network.f[-1]):
            return rows
        warn(f"{path}: left out the noise data, which this version of the format cannot hold")
    return np.empty(0)


def _numbers(values: Floats) -> str:
    return " ".join(repr(value).removesuffix(".0") for value in values.tolist())


def _header(network: skrf.Network, options: str, version: int, noise_rows: int, path: FilePath) -> list[str]:
    fixed = _fixed_reference(network)
    lines = comment_lines(str(network.comments or ""))
    if version == 1 and ports_in_name(path) is None:
        lines.append(f"! Number of ports: {network.nports}")
    if fixed is None:
        lines += ["! Data is not renormalized", f"! S-parameter uses the {network.s_def} definition"]
    if version == 2:
        lines.append("[Version] 2.0")
    listed = version == 1 and fixed is not None and single_impedance(network) is None
    lines.append(
        f"{options} R {_numbers(network.z0[0].real if listed else np.array([_option_impedance(network)]))}"
    )
    for port, name in enumerate(network.port_names or [], 1):
        lines.append(f"! Port[{port}] = {one_line(str(name))}".rstrip())
    if version == 2:
        lines.append(f"[Number of Ports] {network.nports}")
        if network.nports == 2:
            lines.append("[Two-Port Data Order] 21_12")
        lines.append(f"[Number of Frequencies] {len(network.f)}")
        if noise_rows:
            lines.append(f"[Number of Noise Frequencies] {noise_rows}")
        if fixed is not None:
            lines.append(f"[Reference] {_numbers(fixed)}")
        lines.append("[Network Data]")
    return lines


def _points(network: skrf.Network, data: Complex, form: str) -> Iterator[str]:
    """The text of the data, a matrix row at a time."""
    if network.nports == 2:
        data = data.transpose(0, 2, 1).reshape(-1, 1, 4)
    # A layer is almost all zeros, which go into its rows' templates once, and not at every point.
    live: Any = np.ascontiguousarray(data).view(np.uint64).any(axis=0).reshape(*data.shape[1:], 2).any(axis=2)
    live |= form != "RI"
    template = cache(_row_template)
    templates = [template(row.tobytes()) for row in live]
    solver_style = _fixed_reference(network) is None
    for hz, matrix, z0 in zip(network.f.tolist(), data, network.z0, strict=True):
        yield repr(hz).removesuffix(".0")
        numbers, first = _pairs(matrix[live], form).ravel(), 0
        for text, count in templates:
            yield text % tuple(numbers[first : first + count].tolist())
            first += count
        if solver_style:
            yield f"! Port Impedance {_numbers(_pairs(z0, 'RI'))}\n"


def _row_template(live: bytes) -> tuple[str, int]:
    """The lines of a row in which only the `live` entries are not zero, and the numbers that they take."""
    pairs = [" %r %r" if entry else " 0.0 0.0" for entry in live]
    lines = (
        "".join(pairs[start : start + _PAIRS_ON_A_LINE]) for start in range(0, len(live), _PAIRS_ON_A_LINE)
    )
    return "\n".join(lines) + "\n", 2 * sum(live)


def _pairs(values: Complex, form: str) -> Floats:
    """`values` with each entry of the last axis as its two numbers."""
    if form == "RI":
        return np.ascontiguousarray(values).view(float)
    size = abs(values) if form == "MA" else 20 * np.log10(np.maximum(abs(values), _LEAST_MAGNITUDE))
    return np.stack([size, np.angle(values, deg=True)], axis=-1).reshape(len(values), -1)
