"""Everything above a Touchstone file's data: the option line, keywords and comments."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain

from rfsim.errors import InputError, naming
from rfsim.files.spelling import PLAIN_SIGNS
from rfsim.files.text import excerpt
from rfsim.networks.limits import MAX_ENTRIES, MAX_PORTS
from rfsim.networks.touchstone.options import OptionLine, parse_options, to_number

_MOST_TITLE_LINES = 100
_KEYWORD = re.compile(r"\[([^\]]*)\](.*)")
_KEYWORDS = {
    re.sub("[^a-z]", "", name.lower()): name
    for name in (
        "Version",
        "Number of Ports",
        "Two-Port Data Order",
        "Number of Frequencies",
        "Number of Noise Frequencies",
        "Reference",
        "Matrix Format",
        "Mixed-Mode Order",
        "Begin Information",
        "End Information",
        "Network Data",
        "Noise Data",
        "End",
    )
}


@dataclass
class Header:
    """What a file says of its data. `notes` collects the guesses, for warnings once the file has read."""

    options: OptionLine = field(default_factory=OptionLine)
    option_line: int = 0
    keywords: dict[str, tuple[int, str]] = field(default_factory=dict)
    comments: list[tuple[int, str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def version(self) -> int:
        """1 or 2."""
        if "Version" not in self.keywords:
            return 2 if self.keywords else 1
        return int(self.choice("Version", ("2.0", "2.1", "2", "1.0", "1.1", "1"))[0])

    def choice(self, keyword: str, choices: tuple[str, ...]) -> str:
        """The keyword's argument in lower case, or the first choice if the keyword is absent."""
        line, text = self.keywords.get(keyword, (0, choices[0]))
        if (word := text.lower().replace(",", ".").replace("-", "_")) not in choices:
            raise InputError(
                f"line {line}: [{keyword}] must be {' or '.join(choices[:3])}, not {excerpt(text)}"
            )
        return word

    def count(self, keyword: str) -> int | None:
        """The keyword's whole number, or None if the keyword is absent."""
        if keyword not in self.keywords:
            return None
        line, text = self.keywords[keyword]
        if not re.fullmatch(r"\+?[0-9]{1,30}", text):
            raise InputError(f"line {line}: [{keyword}] must be a whole number, not {excerpt(text)}")
        return int(text)

    def check_size(self, ports: int) -> None:
        """Refuse a network past the limits, before its data is read."""
        place = f"line {self.keywords['Number of Ports'][0]}: " if "Number of Ports" in self.keywords else ""
        if not 1 <= ports <= MAX_PORTS:
            raise InputError(f"{place}{ports:,} ports are outside the limit of 1 to {MAX_PORTS}")
        if (points := self.count("Number of Frequencies") or 1) * ports**2 > MAX_ENTRIES:
            raise InputError(
                f"line {self.keywords['Number of Frequencies'][0]}: {points:,} points of {ports} ports are "
                f"more than the limit of {MAX_ENTRIES:,} entries"
            )

    def take_options(self, line: int, text: str) -> None:
        """Use the first option line and, as the specification says, ignore the others."""
        if not self.option_line:
            self.options, self.option_line = parse_options(text), line
            return
        try:
            same = parse_options(text) == self.options
        except InputError:
            same = False
        if not same:
            self.notes.append(
                f"line {line}: ignored {excerpt(text)}; only the first option line, "
                f"on line {self.option_line}, counts"
            )


def split_keyword(text: str) -> tuple[str | None, str]:
    """The keyword that starts `text`, as the specification spells it, and its argument."""
    match = _KEYWORD.match(text)
    return (_KEYWORDS.get(re.sub("[^a-z]", "", match[1].lower())), match[2].strip()) if match else (None, "")


def read_header(blocks: Iterator[str]) -> tuple[Header, int, Iterator[str]]:
    """The header, the number of the first line of data, and the blocks of text from that line on."""
    parser, line = _Parser(), 0
    for block in blocks:
        start = 0
        while start < len(block):
            end, line = block.find("\n", start) + 1 or len(block), line + 1
            with naming(f"line {line}"):
                is_data = parser.take(line, block[start:end])
            if is_data:
                return parser.finished(line), line, chain([block[start:]], blocks)
            start = end
    if not (parser.header.comments or parser.header.option_line or parser.header.keywords or parser.titles):
        raise InputError("the file is empty")
    if parser.information:
        raise InputError(f"line {parser.information}: [Begin Information] has no [End Information]")
    kind = "" if parser.header.option_line else ", and no option line: it is not a Touchstone file"
    raise InputError(f"the file holds no data{kind}")


class _Parser:
    def __init__(self) -> None:
        self.header = Header()
        self.titles: list[tuple[int, str]] = []
        self.information = 0
        self.open_list: str | None = None
        self.bad_options: str | None = None

    def take(self, line: int, raw: str) -> bool:
        """Take in one line, unless it is the first line of data: then return True."""
        text, mark, comment = raw.partition("!")
        text = text.translate(PLAIN_SIGNS).strip()
        keyword, argument = split_keyword(text)
        if not text:
            if mark:
                self.header.comments.append((line, comment.rstrip()))
        elif self.information:
            self.information = 0 if keyword == "End Information" else self.information
        elif keyword:
            self._take_keyword(line, keyword, argument)
        elif text.startswith("#"):
            self._take_options(line, text)
        elif text.startswith("[") and self.header.keywords:
            raise InputError(f"unknown keyword {excerpt(text)}")
        elif self._continues_list(text):
            start, listed = self.header.keywords[str(self.open_list)]
            self.header.keywords[str(self.open_list)] = start, f"{listed} {text}"
        elif self._is_data(text):
            return True
        else:
            self._take_title(line, text)
        return False

    def finished(self, line: int) -> Header:
        header = self.header
        if not header.option_line:
            raise InputError(
                self.bad_options
                or f"line {line}: there is no option line above the data, so its unit and format are "
                'unknown; add one such as "# GHz S RI R 50"'
            )
        if self.titles:
            first, text = self.titles[0]
            more = f" and {len(self.titles) - 1} more lines" if len(self.titles) > 1 else ""
            header.notes.append(f"line {first}: took {excerpt(text)}{more} for a comment without its '!'")
            header.comments = sorted(header.comments + self.titles)
        if header.keywords and "Version" not in header.keywords:
            if header.options.parameter != "S":
                raise InputError(
                    "[Version] is missing above the keywords, so it is unknown whether the "
                    f"{header.options.parameter} parameters are normalised"
                )
            header.notes.append("[Version] is missing above the keywords; read as version 2")
        return header

    def _take_keyword(self, line: int, keyword: str, argument: str) -> None:
        self.open_list = keyword if keyword in ("Reference", "Mixed-Mode Order") else None
        if keyword == "Begin Information":
            self.information = line
        elif keyword in ("End", "Noise Data", "End Information"):
            raise InputError(f"there is no data before [{keyword}]")
        elif keyword in self.header.keywords:
            raise InputError(f"[{keyword}] appears twice")
        elif keyword == "Network Data" and argument:
            raise InputError("the data must start on the line below [Network Data]")
        else:
            self.header.keywords[keyword] = line, argument

    def _take_options(self, line: int, text: str) -> None:
        try:
            self.header.take_options(line, text)
        except InputError as error:
            # A remark in the style of a script, if a true option line follows.
            self.bad_options = f"line {line}: {error}"
            self._take_title(line, text)

    def _take_title(self, line: int, text: str) -> None:
        self.titles.append((line, text))
        if len(self.titles) > _MOST_TITLE_LINES:
            raise InputError("still no data after many lines of text: this is not a Touchstone file")

    def _continues_list(self, text: str) -> bool:
        if self.open_list == "Mixed-Mode Order":
            return text[0] in "DCSdcs"
        if self.open_list == "Reference":
            # Without [Network Data], only the number of ports tells where this list ends.
            ports = self.header.count("Number of Ports") or MAX_PORTS
            return len(self.header.keywords["Reference"][1].split()) < min(ports, MAX_PORTS)
        return False

    def _is_data(self, text: str) -> bool:
        """Above the option line a title may hold numbers. Below it, only column headings are passed over."""
        words = re.split(r"[\s;,]+", text[:400].strip(";,"))[:8]
        numbers = [to_number(word) is not None for word in words]
        if self.header.option_line:
            return any(numbers) or text[0] in "+-.0123456789"
        return len(numbers) > 2 and all(numbers)
