"""A swept key as a figure shows it: a plain name, a unit, and a short label for each value."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from rfsim.errors import InputError
from rfsim.geometry.lengths import parse_length
from rfsim.networks.frequency import parse_frequency
from rfsim.studies.sweep import shown

_LONGEST_LABEL = 24
# By the end of a key without its list positions. The longest match wins.
_NAMES = {
    "azimuth_deg": "Azimuth",
    "bits": "Phase resolution",
    "cells.group": "Elements in a group",
    "cells.loss_db": "Insertion loss",
    "cells.range_deg": "Phase range",
    "cells.return_loss_db": "Return loss of a cell",
    "draws": "Monte Carlo draws",
    "max_iterations": "Iteration limit",
    "maximize_gain": "Tuned for gain",
    "monte_carlo.loss_db": "RMS spread of loss",
    "monte_carlo.phase_deg": "RMS phase error",
    "monte_carlo.stuck": "Probability of a stuck cell",
    "optimize.return_loss_db": "Minimum return loss",
    "phase_noise_deg": "RMS phase noise",
    "powers": "Power allocation",
    "rayleigh.far": "Number of users",
    "rayleigh.gain_db": "Path gain",
    "shape": "Elements",
    "snr_db": "SNR",
    "starts": "Random starts",
    "target.kind": "Target",
    "target.shape": "DFT size",
    "tie": "Shared control lines",
    "z0": "Reference impedance",
}
_UNITS = {"db": "dB", "dbi": "dBi", "deg": "°", "bits": "bits", "z0": "Ω"}
_IN_WAVELENGTHS = {"distance", "length", "pitch", "radius", "standoff"}
_FREQUENCIES = {"frequency", "delay_at"}


@dataclass(frozen=True)
class SweptKey:
    """One key of a sweep. `labels` and `numbers` have an entry for each point."""

    name: str
    unit: str
    labels: list[str]
    numbers: list[float] | None
    """In `unit`; None if the values are not all numbers."""

    @property
    def title(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name


def swept_key(key: str, values: Sequence[Any], layers: Sequence[int]) -> SweptKey:
    """Describe `key` from its value at each point, and from the number of `layers` that each point has."""
    if _counts_layers(key, values, layers):
        return SweptKey("Number of layers", "", list(map(str, layers)), list(layers))
    words = [word for word in key.lower().split(".") if not word.isdigit() and word != "layer"]
    unit = _UNITS.get(words[-1].rpartition("_")[2], "")
    numbers = None
    if words[-1] in _FREQUENCIES and None not in values:
        numbers, unit = [parse_frequency(value) / 1e9 for value in values], "GHz"
    elif all(type(value) in (int, float) for value in values):
        numbers = list(values)
    elif lengths := _lengths(values):
        numbers, unit = lengths
    if words[-1] in _IN_WAVELENGTHS and not unit and '"' not in json.dumps(values, default=str):
        unit = "λ"
    labels = _labels(words[-1], values) if numbers is None else [f"{number:.10g}" for number in numbers]
    return SweptKey(_name(key.lower(), words), unit, labels, numbers)


def _counts_layers(key: str, values: Sequence[Any], layers: Sequence[int]) -> bool:
    """Whether the key's values differ only in the number of layers that they give."""
    texts = list(map(shown, values))
    if not len(set(texts)) == len(set(layers)) == len(set(zip(texts, layers, strict=True))):
        return False
    if all(isinstance(value, list) for value in values):
        longest = max(values, key=len)
        # A list of two channels is a stack of one layer, which has no gap.
        alike = (
            set(map(shown, value)) == set(map(shown, longest)) or value == [longest[0], longest[-1]]
            for value in values
        )
        return len(set(layers)) > 1 and all(alike)
    return key.lower().endswith(".repeat")


def _name(key: str, words: list[str]) -> str:
    stem, _, suffix = words[-1].rpartition("_")
    plain = (stem if stem and suffix in _UNITS else words[-1]).replace("_", " ").capitalize()
    name = _NAMES.get(".".join(words[-2:])) or _NAMES.get(words[-1], plain)
    if axis := re.search(r"(?:pitch|shape)\.([12])$", key):
        name += " along y" if axis[1] == "1" else " along z"
    if layer := re.match(r"cells\.layer\.(\d+)", key):
        return f"{name}, layer {layer[1]}"
    ends = [word for word in words[:-1] if word in ("sources", "probes")]
    return f"{name} of the {ends[0]}" if ends and "rayleigh" not in words else name


def _lengths(values: Sequence[Any]) -> tuple[list[float], str] | None:
    """The values in millimetres or in wavelengths, if all are lengths of one of those kinds."""
    try:
        parsed = [parse_length(shown(value), "a length") for value in values]
    except InputError:
        return None
    if all(physical for _, physical in parsed):
        return [1e3 * number for number, _ in parsed], "mm"
    return None if any(physical for _, physical in parsed) else ([number for number, _ in parsed], "λ")


def _labels(word: str, values: Sequence[Any]) -> list[str]:
    """Values that are too long to print, or that would look alike, are numbered in the order given."""
    labels, distinct = [_label(word, value) for value in values], list(dict.fromkeys(map(shown, values)))
    if max(map(len, labels)) <= _LONGEST_LABEL and len(set(labels)) == len(distinct):
        return labels
    return [f"case {distinct.index(shown(value)) + 1}" for value in values]


def _label(word: str, value: Any) -> str:
    if value is None:
        return "continuous" if word == "bits" else "none"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list | tuple):
        joint = {"shape": "×", "pitch": " × ", "band": " to ", "range_deg": " to "}.get(word, ", ")
        return joint.join(_label("", part) for part in value)
    return shown(value).replace("_", " ") if word in ("kind", "match") else shown(value)
