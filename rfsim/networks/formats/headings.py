"""What a column's heading says of its numbers: "S21 (dB)", "ang_deg(S(2,1)) [deg]", "S1,1 [Real Part]"."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

from rfsim.files.quantities import split_unit

MESH_PASS = "Mesh Pass"

_PORT = r"([^\s,()\[\]]+)"
_PLACE = (
    rf"t?[\[(]\s*{_PORT}\s*,\s*{_PORT}\s*[\])]"  # S(2,1), S(Top:1,Bottom:1)
    r"|(\w+\(\d+\)),(\w+\(\d+\))"  # SZmax(1),Zmin(1)
    r"|\[(\d{1,4})\]\[(\d{1,4})\]"  # S[2][1]
    r"|_?(\d{1,4})[,_](\d{1,4})|[_ ]?([1-9])([1-9])(?!\d)|(\d\d)(\d\d)(?!\d)"
)
_ENTRY = re.compile(rf"([SZY])(?:{_PLACE})", re.IGNORECASE)
_ASSIGNED = re.compile(rf"({MESH_PASS}|[^\s=,;(]+)\s*=\s*(?:'([^']*)'|([^\s,;)]+))")
# Rohde & Schwarz put the trace's name between the part and the entry: re:Trc1_S11, or reTrc1_S11.
_TRACE = re.compile(r"(re|im|db|mag|ang)(?::[\w\[\] ]+|[ _]?(?:Trc|Mem)[\w\[\]]+)[_ ](S\d+)", re.IGNORECASE)
# scikit-rf's data frames put the part between the letter and the ports: s_re 21.
_FRAME = re.compile(r"([szy])[_ ](re|im|db|mag|deg|rad)[_ ](\d+(?:_\d+)?)", re.IGNORECASE)
# On a heading whose entry has been replaced by §: a leading minus, a product, a power, or a number added.
_ARITHMETIC = re.compile(
    r"^\s*[-−]\s*[\w§|]|[*^×]|[)§|\s][-−+/]\s*\(?\.?\d|\d\s*[-−+/]\s*[a-z|]*\(?§|§\|2", re.I
)
_WORDS = {
    "real": "re real",
    "imaginary": "im imag imaginary",
    "magnitude": "mag magnitude abs amp ampl amplitude gain",
    "phase": "phase ph pha ang angle arg cang",
    "loss": "loss il rl attenuation",
    "dB": "db logmag",
    "linear": "lin linear linmag",
    "deg": "deg degs degree degrees",
    "rad": "rad radian radians",
    "doubt": "dbm dbten dbi percent power lag delay",
    "through": "transmission insertion",
    "back": "reflection return gamma γ",
    "": "in of part unwrapped wrapped shift coefficient coeff log u "
    "measured simulated relative normalized normalised",
}
_MEANINGS = {word: meaning for meaning, words in _WORDS.items() for word in words.split()}
# The parameter that a word names, and the part. A single letter needs its unit or a part beside it.
_IMMITTANCES = {
    **dict.fromkeys(("z", "zin", "impedance"), ("Z", "")),
    **dict.fromkeys(("r", "rs", "resistance"), ("Z", "real")),
    **dict.fromkeys(("x", "xs", "reactance"), ("Z", "imaginary")),
    **dict.fromkeys(("y", "yin", "admittance"), ("Y", "")),
    **dict.fromkeys(("g", "conductance"), ("Y", "real")),
    **dict.fromkeys(("b", "susceptance"), ("Y", "imaginary")),
}
_LAST_WORD = re.compile(r"(?<![^\W\d_])([^\W\d_]+)[\s\])]*$")


@dataclass(frozen=True)
class Heading:
    """A column that holds an entry of a network's matrix, or one part of it."""

    text: str
    entry: tuple[str, str] | None
    """The ports of its row and column, if it names them."""
    says: frozenset[str]
    """Keys of `_WORDS`, or "arithmetic"."""
    variables: tuple[tuple[str, str], ...] = ()
    """Those that hold for the whole column, as in "dB(S(2,1)) [] - Vb='1V'"."""
    parameter: str = "S"
    scale: float = 1.0
    """To ohms or siemens."""
    spelt: bool = False
    """Whether it spells out its entry, as S11 does and "gamma" does not."""

    @property
    def part(self) -> str:
        for part, signs in (
            ("real", ""),
            ("imaginary", ""),
            ("phase", "deg rad"),
            ("magnitude", "loss dB linear doubt"),
        ):
            if self.says & {part, *signs.split()}:
                return part
        return "complex"


@lru_cache(maxsize=1024)
def read_heading(text: str) -> Heading | None:
    """None unless every word of `text` is understood, and they describe S, Z or Y parameters."""
    if len(text) > 2000:
        return None
    variables = tuple((found[1], found[2] or found[3] or "") for found in _ASSIGNED.finditer(text))
    rest = _ASSIGNED.sub("", unicodedata.normalize("NFKC", text))
    if trace := _TRACE.fullmatch(rest):
        rest = f"{trace[1].lower().replace('ang', 'deg')} {trace[2]}"
    elif frame := _FRAME.fullmatch(rest):
        rest = f"{frame[2]} {frame[1]}{frame[3]}"
    entries = list(_ENTRY.finditer(rest))
    # HFSS names the solution after the unit: "dB(S(2,1)) [] - Setup1 : Sweep".
    rest = re.sub(r"(?<=\])\s-\s.*", "", _ENTRY.sub("§", rest))
    if len(entries) > 1 or (entries and _ARITHMETIC.search(rest)):
        return Heading(text, None, frozenset({"arithmetic"}))
    parameter, entry = "S", None
    if entries:
        letter, row, column = filter(None, entries[0].groups())
        parameter, entry = letter.upper(), (row.lstrip("0") or row, column.lstrip("0") or column)
    unit = split_unit(found[1]) if (found := _LAST_WORD.search(rest)) else None
    if found and unit and unit[1] in ("ohm", "S") and (parameter != "S" or not entries):
        rest = rest[: found.start()]
    else:
        unit = None
    words = _words(rest)
    says = {_MEANINGS[word] for word in words if word in _MEANINGS} - {""}
    unknown = [word for word in words if word not in _MEANINGS]
    if not entries and len(unknown) == 1 and unknown[0] in _IMMITTANCES:
        parameter, part = _IMMITTANCES[unknown[0]]
        if (
            len(unknown[0]) < 3
            and not unit
            and (part or not says & {"real", "imaginary", "magnitude", "phase"})
        ):
            return None
        entry, says = ("1", "1"), (says | {part}) - {""}
    elif unknown:
        return None
    if unit and parameter != {"ohm": "Z", "S": "Y"}[unit[1]]:
        return None
    if parameter != "S" and {"normalized", "normalised", "relative"} & set(words):
        return None
    if entry is None and ("back" in says or "rl" in words):
        entry = ("1", "1")
    elif entry is None and ("through" in says or "il" in words):
        entry = ("2", "1")
    scale = 10.0 ** unit[0] if unit else 1.0
    heading = Heading(text, entry, frozenset(says), variables, parameter, scale, bool(entries))
    # Alone, "power (dBm)" or "delay" is some other quantity.
    return heading if entry or (heading.part != "complex" and says != {"doubt"}) else None


def _words(text: str) -> list[str]:
    text = (
        re.sub(r"\([\d.]+\)|(?<=db)20", " ", text.lower()).replace("db10", "dbten").replace("(d b)", "(db)")
    )
    for sign, word in (("|", "mag"), ("°", "deg"), ("∠", "phase"), ("%", "percent")):
        text = text.replace(sign, f" {word} ")
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(db|deg|rad)\b", r" \1", text))
