"""Text files in whatever encoding and line ends they were saved with."""

import codecs
import hashlib
import io
import os
import re
import stat
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from typing import BinaryIO, TypeAlias

from rfsim.errors import InputError, naming, warn

FilePath: TypeAlias = str | os.PathLike[str]

MAX_TEXT_BYTES = 256 * 2**20
"""Size of a file that is read whole, and length of one line in any file."""

_BLOCK_CHARACTERS = 2**18
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_BINARY_KINDS = {
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): "a Python pickle, which rfsim never loads",
    (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"): "a workbook or an archive; save it as .xlsx or as text",
    (b"\x1f\x8b",): "compressed; unpack it first",
}
# What "surrogateescape" leaves of each byte that is not UTF-8, and its Windows-1252 character.
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


def read_text(path: FilePath) -> str:
    """The text of `path` with "\\n" line ends, without a byte-order mark or a closing Ctrl-Z.

    UTF-8, UTF-16 and UTF-32 are recognised. Other bytes are read as Windows-1252, with a warning.
    """
    with naming(path):
        text = "".join(text_blocks(path, MAX_TEXT_BYTES))
    decoded = with_code_page(text)
    if guess := re.search("[\udc80-\udcff]", text):
        line = text.count("\n", 0, guess.start()) + 1
        warn(
            f"{path}: line {line} is not UTF-8, and was read as Windows-1252 "
            f"({decoded[guess.start()]!r}); save the file as UTF-8 if that is wrong"
        )
    return decoded


def with_code_page(text: str) -> str:
    """`text` from `text_blocks`, with the bytes that were not UTF-8 read as Windows-1252."""
    return text if text.isascii() else text.translate(_WINDOWS_1252)


def is_litter(path: os.PathLike[str]) -> bool:
    """Whether a file manager left this file, or Excel beside a workbook that is open."""
    name = os.path.basename(path).lower()
    return name.startswith(("._", "~$", ".~lock.")) or name in (".ds_store", "thumbs.db", "desktop.ini")


def natural(name: str) -> list[str]:
    """A key that sorts p2 before p10."""
    return [piece.zfill(20) if piece.isdigit() else piece for piece in re.split(r"(\d+)", name)]


def name_key(name: str) -> str:
    """A name without its letter case, spaces and punctuation, by which names are matched."""
    return re.sub(r"[\W_]", "", name.casefold())


def excerpt(text: str) -> str:
    """A user's text, quoted and cut short enough for a message."""
    text = text.strip()
    return repr(text if len(text) <= 40 else text[:40] + "…")


@contextmanager
def opened(path: FilePath, max_bytes: int) -> Iterator[BinaryIO]:
    """The regular file `path`, open for reading. The caller puts the file's name on any `InputError`."""
    if not isinstance(path, str | os.PathLike) or "\0" in os.fspath(path):
        raise InputError("this is not the path of a file")
    try:
        status = os.stat(path)
        if not stat.S_ISREG(status.st_mode):
            kind = "a directory" if stat.S_ISDIR(status.st_mode) else "a device or a pipe"
            raise InputError(f"this is {kind}, not a file")
        if status.st_size > max_bytes:
            raise InputError(
                f"the file is too large: {status.st_size / 2**20:,.0f} MiB, "
                f"and the limit is {max_bytes / 2**20:,.0f} MiB"
            )
        with open(path, "rb") as file:
            yield file
    except FileNotFoundError:
        raise InputError("no such file") from None
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror or error}") from None


def checksum(path: FilePath) -> str:
    """The SHA-256 of a file."""
    with naming(path), opened(path, 2**62) as file:
        return hashlib.file_digest(file, "sha256").hexdigest()  # type: ignore[call-overload]


def text_blocks(path: FilePath, max_bytes: int) -> Generator[str, None, None]:
    """The text of `path` in blocks of whole lines, each to be passed through `with_code_page`."""
    with opened(path, max_bytes) as file:
        encoding = _encoding(file.read(4096))
        file.seek(0)
        errors = "surrogateescape" if encoding == "utf-8" else "strict"
        with io.TextIOWrapper(file, encoding, errors) as stream:
            try:
                while block := stream.read(_BLOCK_CHARACTERS):
                    yield _tidied(block if "\0" in block else block + stream.readline(MAX_TEXT_BYTES))
            except UnicodeError:
                raise InputError(f"the file starts as {encoding.upper()} text, but is damaged") from None


def _tidied(block: str) -> str:
    if "\0" in block:
        raise InputError("this is a binary or damaged file, not text")
    if len(block) > MAX_TEXT_BYTES:
        raise InputError(f"a line is longer than the limit of {MAX_TEXT_BYTES // 2**20} MiB")
    if "\x1a" in block and "\x1a" in block[len(body := block.rstrip("\x1a\n ")) :]:
        block = block[: block.index("\x1a", len(body))]
    # Joining files leaves byte-order marks in the middle too.
    return block.removeprefix("\ufeff").replace("\n\ufeff", "\n").removeprefix("\ufeff")


def _encoding(start: bytes) -> str:
    for signatures, kind in _BINARY_KINDS.items():
        if start.startswith(signatures):
            raise InputError(f"this is not a text file: it is {kind}")
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if b"\0" in start:
        # Without a mark, the right wide encoding is the one that gives mostly plain characters.
        for _, encoding in _MARKS:
            text = start.decode(encoding, "replace")
            if "\0" not in text and len(re.findall(r"[\t\n\r -~]", text)) > len(text) / 2:
                return encoding
    return "utf-8"
