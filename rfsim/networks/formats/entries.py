"""An entry of a network's matrix from the columns that hold its parts. No column is dropped in silence."""

import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rfsim.arrays import Complex, Floats
from rfsim.errors import InputError
from rfsim.files.account import UNUSED
from rfsim.files.text import excerpt
from rfsim.networks.formats.headings import Heading
from rfsim.networks.formats.runs import Source

FORMS = (("real", "imaginary"), ("magnitude", "phase"), ("complex",))
"""The parts that make a whole entry."""

_LARGEST_LINEAR = 1.1
# Two columns say the same if they differ by no more than rounding to 0.1 dB or to a degree would.
_AGREE_WITHIN = 0.012


@dataclass(eq=False)
class Column:
    """A column's numbers at every point. `heading` is what it means, and `label` how the file calls it."""

    heading: Heading
    values: NDArray[Any]
    label: str
    named: bool = False
    """Whether the user said what it holds."""
    use: str = UNUSED
    """How it was read, for `rfsim check`."""
    can_be_named: bool = True
    """Whether the file's reader takes `columns`."""

    def refusal(self, cause: str, meaning: str) -> InputError:
        remedy = f". {advice({self.label: meaning})}" if self.can_be_named else ""
        return InputError(f"column {excerpt(self.label)}: {cause}{remedy}")


def advice(meanings: dict[str, str]) -> str:
    """How to tell rfsim these `meanings` of columns, in a design and in a command.

    A meaning never guesses at what the heading leaves open. It has a <blank> there.
    """
    quoted = {json.dumps(label[:200], ensure_ascii=False): meaning for label, meaning in meanings.items()}
    pairs = ", ".join(f'{label} = "{meaning}"' for label, meaning in quoted.items())
    options = " ".join(f'--column {label[:-1]}={meaning}"' for label, meaning in quoted.items())
    blanks = ", and fill in each <…>" if any("<" in meaning for meaning in meanings.values()) else ""
    return f"For example, write columns = {{ {pairs} }}, or in a command {options}{blanks}"


def combined(columns: Sequence[Column], name: str, source: Source) -> Complex | None:
    """The entry `name`, such as S21, or None if the columns do not give both of its parts.

    Where `source` allows it, a magnitude may stand alone.
    Columns that the user named come first. Any other that could serve too must say the same.
    """
    parts: dict[str, Column] = {}
    for column in sorted(columns, key=lambda column: not column.named):
        parts.setdefault(column.heading.part, column)
    forms = [[parts[part] for part in form] for form in FORMS if set(form) <= set(parts)]
    if not forms:
        alone = source.magnitudes and len(columns) == 1 and "magnitude" in parts
        return _linear(columns[0], name, source).astype(complex) if alone else None
    used = max(forms, key=lambda form: any(column.named for column in form))
    value = _entry(used, name, source)
    spare = [column for column in columns if column not in used]
    chosen = {column.heading.part for column in used if column.named}
    rivals = [
        column
        for column in spare
        if (column.named or not (column.heading.part in chosen or len(chosen) == len(used)))
        and not _agrees(column, value, name, source)
    ]
    if rivals:
        first = next((c for c in used if c.heading.part == rivals[0].heading.part), used[0])
        remedy = ". " + advice({column.label: "ignore" for column in rivals[:4]})
        raise InputError(
            f"the columns {excerpt(first.label)} and {excerpt(rivals[0].label)} could both serve for "
            f"{name}, and they differ; say which to leave out{remedy if first.can_be_named else ''}"
        )
    for column in spare:
        column.use = f"{UNUSED}: other columns give {name}"
        source.note(f"{excerpt(column.label)} was not used, as other columns give {name}")
    return value


def radians(column: Column, name: str, source: Source) -> Floats:
    """The phases in a column."""
    says = column.heading.says
    if "doubt" in says:
        raise column.refusal(
            "its sign or unit is in doubt; write phase (deg), in which a delay is negative",
            f"{name} (<deg or rad>)",
        )
    if column.heading.text.endswith("[Phase]") and abs(column.values).max() > 2 * np.pi:
        source.note("the curves headed [Phase] have no unit; they pass 2π, so they were taken as degrees")
    elif len(says & {"deg", "rad"}) != 1:
        raise column.refusal(
            "its unit is in doubt; write phase (deg) or phase (rad)", f"{name} (<deg or rad>)"
        )
    column.use = f"phase of {name}, in {'radians' if 'rad' in says else 'degrees'}"
    return np.asarray(column.values if "rad" in says else np.radians(column.values))


def _entry(used: list[Column], name: str, source: Source) -> Complex:
    first = used[0]
    if first.heading.part == "magnitude":
        return np.asarray(_linear(first, name, source) * np.exp(1j * radians(used[1], name, source)))
    if first.heading.part == "complex":
        if first.heading.parameter == "S" and not first.values.imag.any():
            raise first.refusal(
                "its unit is in doubt; add (dB), (linear), (deg) or (rad) to it",
                f"{name} (<dB, linear, deg or rad>)",
            )
        first.use = f"{name}, as a complex number"
        return first.values * first.heading.scale
    for column in used:
        if column.heading.says & {"dB", "deg", "rad", "doubt"}:
            raise InputError(f"column {excerpt(column.label)}: real and imaginary parts have no unit")
        column.use = f"{column.heading.part} part of {name}"
    return first.values * first.heading.scale + 1j * used[1].values * used[1].heading.scale


def _agrees(column: Column, value: Complex, name: str, source: Source) -> bool:
    part, quiet = column.heading.part, source.afresh()
    with suppress(InputError):
        if part == "phase":
            miss = abs(value) * np.exp(1j * radians(column, name, quiet)) - value
        elif part == "magnitude":
            miss = _linear(column, name, quiet) - abs(value)
        else:
            own = {"real": value.real, "imaginary": value.imag, "complex": value}[part]
            miss = column.values * column.heading.scale - own
        return bool(abs(miss).max() <= _AGREE_WITHIN * abs(value).max())
    return False


def _linear(column: Column, name: str, source: Source) -> Floats:
    says, values = column.heading.says, column.values
    if column.heading.text.endswith("[Magnitude]") and values.min() < 0:
        source.note("the curves headed [Magnitude] have no unit; they are negative, so they were taken as dB")
        says |= {"dB"}
    if "dB" in says and not says & {"linear", "doubt"}:
        if "loss" in says and np.median(values) < 0:
            raise column.refusal(
                "a loss is positive; for negative values write magnitude (dB)", f"{name} (dB)"
            )
        column.use = f"{'loss' if 'loss' in says else 'magnitude'} of {name}, in dB"
        return 10 ** ((-values if "loss" in says else values) / 20)
    # Decibels of a passive cell are at most zero, so small positive numbers can only be linear.
    plain = "linear" in says or column.heading.parameter != "S" or 0 < values.max() <= _LARGEST_LINEAR
    if says & {"dB", "doubt", "loss"} or values.min() < 0 or not plain:
        raise column.refusal(
            f"its unit is in doubt, with values from {values.min():g} to {values.max():g}; "
            "write magnitude (dB), magnitude (linear) or loss (dB)",
            f"{name} (<dB or linear>)",
        )
    column.use = f"magnitude of {name}, linear"
    return values * column.heading.scale
