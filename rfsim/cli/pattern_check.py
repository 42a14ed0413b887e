"""rfsim check, for far-field files: what each holds, and whether a set of them fits its network."""

import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rfsim.errors import InputError, plural
from rfsim.networks.formats.reader import network_of
from rfsim.networks.formats.runs import Source
from rfsim.networks.frequency import format_band, format_frequency
from rfsim.patterns.balance import balances
from rfsim.patterns.patterns import COARSE, Patterns
from rfsim.patterns.reader import in_port_order, read_patterns

Described = tuple[dict[str, Any], list[str]]

_MOST_LISTED = 12


def check_patterns(paths: Sequence[Path], network: Source | None, hz: float | None) -> Iterator[Described]:
    """The record and the lines for each file, and then for their balance against `network`."""
    readable = bool(paths)
    for path in in_port_order(paths):
        try:
            record, lines = _described(path)
        except InputError as error:
            record, lines, readable = {"passed": False, "error": str(error)}, [], False
        yield {"file": str(path)} | record, lines
    if readable and network is not None:
        about = {"file": str(network.path), "kind": "balance of power"}
        try:
            record, lines = _balanced(paths, network, hz)
        except InputError as error:
            record = {"passed": True, "not_checked": str(error)}
            lines = [f"The patterns were not checked against {network.label}: {error}"]
        yield about | record, lines


def _described(path: Path) -> Described:
    """The record and the lines for one file, which may list others."""
    patterns = read_patterns(path)
    first, grid, hz = patterns.origins[0], patterns.grid, patterns.frequencies
    error = max(float(one.errors.max()) for one in patterns.sampled)
    sets = plural(len(patterns.sampled), "set")
    facts = {
        "kind": f"{first.kind}, {plural(len(patterns), 'pattern')}",
        "band": f"not in the file, which holds {sets} of fields"
        if hz is None
        else f"{format_band(hz[0], hz[-1])}, {plural(len(hz), 'point')}",
        "directions": f"{grid}; {grid.shape[0]} × {grid.shape[1]} samples",
        "between": f"interpolation is good to about {100 * error:.1g} % of the peak field"
        if error <= COARSE
        else f"interpolation may be off by {100 * error:.0f} % of the peak field or more",
        "power": f"{_span(first.watts, '.4g')} W, which is {first.power.value}",
    }
    if first.name:
        positions = np.array([origin.position for origin in patterns.origins])
        facts["positions"] = (
            " × ".join(f"{1e3 * size:.4g}" for size in np.ptp(positions, axis=0)) + " mm across"
        )
    facts["peak gain"] = f"{_listed(patterns.peak_gain_dbi, '.2f')} dBi"
    copies = _mirror_images(patterns)
    mirrored = patterns.directivity_dbi - 10 * np.log10(copies)
    if grid.solid_angles.any():
        where = "" if grid.whole else ", against the power in these directions alone"
        facts["directivity"] = f"{_listed(patterns.directivity_dbi, '.2f')} dBi{where}"
        if copies > 1:
            facts["if mirrored"] = f"{_listed(mirrored, '.2f')} dBi, with the other φ as their mirror images"
        facts["radiated"] = (
            f"{_listed(100 * patterns.radiated, '.3g')} % of that power, into these directions"
        )
    record = {
        "passed": True,
        "kind": first.kind,
        "patterns": len(patterns),
        "frequencies_hz": None if hz is None else hz.tolist(),
        "theta_deg": grid.theta_deg[[0, -1]].tolist(),
        "phi_deg": grid.phi_deg[[0, -1]].tolist(),
        "whole_sphere": grid.whole,
        "interpolation_error": error,
        "power_w": first.watts.tolist(),
        "power_is": first.power.name.lower(),
        "peak_gain_dbi": _plain(patterns.peak_gain_dbi),
        "directivity_dbi": _plain(patterns.directivity_dbi),
        "mirrored_directivity_dbi": _plain(mirrored) if copies > 1 else None,
        "radiated": _plain(patterns.radiated),
    }
    return record, [f"{path}: read", *(f"  {label:<12}{text}" for label, text in facts.items())]


def _balanced(paths: Sequence[Path], source: Source, hz: float | None) -> Described:
    with warnings.catch_warnings(action="ignore"):
        network = network_of(source, lambda: hz or 0.0)
    patterns = read_patterns(in_port_order(paths))
    if patterns.frequencies is None and hz is not None:
        patterns = read_patterns(in_port_order(paths), frequencies=hz)
    patterns, ports = patterns.of(network)
    found = balances(patterns, network, ports)
    worst = min(found, key=lambda one: (one.problem is None, one.least_loss))
    efficiencies = np.array([one.efficiencies for one in found])
    least = round(100 * worst.least_loss, 1) + 0.0
    verdict = "FAILED" if worst.problem else "passed"
    lines = [
        f"{plural(len(patterns), 'pattern')} against {network.name}: {verdict}",
        f"  balance     the least loss of any excitation is {least:.1f} % of its incident power, "
        f"at {format_frequency(worst.hz)}",
        f"  efficiency  each port alone radiates {_span(100 * efficiencies, '.0f')} % of what it accepts",
    ]
    if worst.problem:
        lines.append(f"  {worst.problem[0].upper()}{worst.problem[1:]}")
    record = {
        "passed": worst.problem is None,
        "frequency_hz": worst.hz,
        "least_loss": worst.least_loss,
        "radiation_efficiency": _plain(worst.efficiencies),
        "problem": worst.problem,
    }
    return record, lines


def _mirror_images(patterns: Patterns) -> int:
    """How many copies of the files' φ fill the circle, if they are a half or a quarter of it."""
    phi = patterns.grid.phi_deg
    return {180: 2, 90: 4}.get(round(phi[-1], 3), 1) if phi[0] == 0 and len(phi) > 2 else 1


def _listed(values: np.ndarray, form: str) -> str:
    if values.size > _MOST_LISTED or min(values.shape) > 1:
        return _span(values, form)
    return ", ".join(format(value, form) for value in values.ravel())


def _span(values: np.ndarray, form: str) -> str:
    return " to ".join(dict.fromkeys(format(value, form) for value in (values.min(), values.max())))


def _plain(values: np.ndarray) -> list:
    return np.where(np.isfinite(values), values, None).tolist()  # type: ignore[call-overload]
