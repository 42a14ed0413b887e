"""The account of one reading of a file: what was used and how, and what was not.

A reader enters all that it leaves out. Only this module judges whether that could change the numbers.
"""

import re
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rfsim.errors import InputError, plural, warn
from rfsim.files.facts import Fact, facts_in, stated_units, units_in
from rfsim.files.quantities import format_frequency
from rfsim.files.text import excerpt

UNUSED = "not used"
SAY_Z0 = "file_z0 (--file-z0 in a command)"

# A stated frequency is often rounded, or is the middle of a narrow band.
_SAME_FREQUENCY = 0.01


@dataclass
class Account:
    """`label` names the file. With `options`, its user can give keys such as `sheet` and `file_z0`."""

    label: str = ""
    options: bool = False
    columns: dict[tuple[str, str], None] = field(default_factory=dict)
    """Each column, and how it was read."""
    others: dict[str, str] = field(default_factory=dict)
    """How each other thing was read: a line outside the table, a sheet, a block or an array."""
    facts: list[Fact] = field(default_factory=list)
    entries: dict[str, str] = field(default_factory=dict)
    """The entries, such as S11, that lines outside the table name, each with its line."""
    notes: dict[str, None] = field(default_factory=dict)
    """The warnings that `tell` is to give, each once."""
    absent: int = 0
    """How many zeros stand for entries that the file does not give."""
    states_impedance: bool = False
    """Whether the reference impedance is the file's own, and not assumed or the user's."""
    is_absolute: bool = False
    """Whether the numbers are ohms or siemens, which need no reference impedance."""
    _rows: list[str] = field(default_factory=list)
    _frequency_told: bool = False

    def note(self, guess: str) -> None:
        self.notes[guess] = None

    def line(
        self, place: str, text: str, delimiter: str = "", row: bool = False, header: str | None = None
    ) -> None:
        """Enter a line that is no data, though it may have a `row`'s shape. `header` has the units in use."""
        place = f"{place} ({excerpt(text.rstrip(',;'))})"
        self.others[place] = UNUSED
        if row:
            self.others[place] += ", though it has the shape of a row"
            self._rows.append(place)
            return
        self.facts += facts_in(place, text, delimiter)
        self.entries |= dict.fromkeys(re.findall(r"(?<![^\W_])S[1-9]{2}(?![^\W_])", text[:500]), place)
        if header is not None and (units := stated_units(text)):
            if set(units) <= set(units_in(header)):
                self.others[place] = "the unit of a column"
            else:
                self.note(f"{place} states a unit that no column is read in; it was not used")

    def impedance(self, given: float | None = None, shape: tuple[int, ...] = ()) -> NDArray[Any]:
        """The ohms that the numbers refer to: those `given` by the user, or those stated, or else 50.

        One array may give each port and point its own, if it fits `shape`.
        """
        named = [fact for fact in self.facts if fact.kind == "impedance" and fact.named]
        self.others |= {f.place: "replaced by file_z0" if given else "the reference impedance" for f in named}
        if given or not named:
            return np.array([given or 50.0])
        self.states_impedance = True
        self.facts = [fact for fact in self.facts if fact.kind != "impedance" or not fact.named]
        values = np.concatenate([fact.values[fact.values != 0] for fact in named])
        if (values.real > 0).all():
            if np.allclose(values, values[0], rtol=1e-6):
                return values[:1]
            own = np.squeeze(named[0].values)
            for ohms, fit in product((own, own.T), (shape[-1:], shape)):
                if len(named) == 1 and ohms.shape == tuple(n for n in fit if n != 1):
                    return ohms.reshape(fit)
        places = " and ".join(list(dict.fromkeys(fact.place for fact in named))[:2])
        remedy = f", or give the one that holds as {SAY_Z0}" if self.options else ""
        raise InputError(
            f"{places}: these are not one positive reference impedance; export the data at one{remedy}"
        )

    def referred_to(self, ohms: ArrayLike) -> None:
        """Note an impedance that the file mentions, and that is none of the `ohms` in use."""
        used = np.unique(np.real(ohms))
        for fact in self.facts:
            value = fact.values.flat[0].real
            if (
                fact.kind == "impedance"
                and not self.is_absolute
                and not np.isclose(value, used, rtol=1e-3).any()
            ):
                remedy = (
                    f"give {SAY_Z0} to say which holds" if self.options else "if that is wrong, call it Z0"
                )
                self.note(
                    f"{fact.place} gives {value:g} Ω, but the numbers are taken to refer to "
                    f"{used[0]:g} Ω; {remedy}"
                )
                return

    def frequency(self) -> float | None:
        """The one frequency that the file names as its data's, if it does."""
        named = [fact for fact in self.facts if fact.kind == "frequency" and fact.named and fact.unit_known]
        if len(values := {hz for fact in named for hz in fact.values.tolist()}) != 1:
            return None
        self.others |= {fact.place: "the frequency" for fact in named}
        return float(values.pop())

    def sweep(self, points: int | None = None) -> Fact | None:
        """The array that the file names as its data's frequencies. `points` is their number, if known."""
        arrays = [fact for fact in self.facts if fact.kind == "frequency" and fact.values.size > 1]
        own = next((fact for fact in arrays if fact.named and points in (None, fact.values.size)), None)
        for fact in arrays:
            if (
                own is not None
                and fact.values.size == own.values.size
                and np.allclose(fact.values, own.values)
            ):
                self.others[fact.place] = "the frequencies"
            elif own is None or fact.named:
                self.note(
                    f"{fact.place} looks like frequencies, but was not used; they need the name f or f_GHz, "
                    "and one value for each matrix"
                )
            self.facts.remove(fact)
        return own

    def used_at(self, f_hz: ArrayLike) -> None:
        """Warn, once, if data without frequencies of its own is used at others than the file states."""
        facts = [fact for fact in self.facts if fact.kind == "frequency"]
        if not facts or self._frequency_told:
            return
        f_hz, named = np.ravel(f_hz), [fact for fact in facts if fact.named]
        # Each named frequency must be the one in use. Of those that are only mentioned, any will do.
        for group in [[fact] for fact in named] or [facts]:
            scaled = (np.outer(fact.values, 1 if fact.unit_known else 1e3 ** np.arange(5)) for fact in group)
            stated = np.concatenate([values.ravel() for values in scaled])
            if (
                hz := next((hz for hz in f_hz if abs(stated - hz).min() > _SAME_FREQUENCY * hz), None)
            ) is not None:
                first, self._frequency_told = group[0], True
                value = format_frequency(first.values[0]) if first.unit_known else f"{first.values[0]:g}"
                warn(
                    f"{self.label}: {first.place} gives the frequency {value}, but the data is used "
                    f"unchanged at {format_frequency(hz)}"
                )
                return

    def warnings(self) -> list[str]:
        if not (rows := self._rows):
            return list(self.notes)
        more = (
            f" The same holds for {plural(len(rows) - 1, 'more line')}, up to {rows[-1]}." if rows[1:] else ""
        )
        return [
            f"{rows[0]} has the shape of a row, but was taken for a comment.{more} To be read, a row must be "
            "below the header and have no #, ! or % in front; put a label that starts so in quotes",
            *self.notes,
        ]

    def tell(self) -> None:
        for warning in self.warnings():
            warn(f"{self.label}: {warning}")
