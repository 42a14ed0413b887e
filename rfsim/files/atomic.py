"""Write a file whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from rfsim.errors import InputError


def cannot_write(path: str | os.PathLike[str], error: OSError) -> InputError:
    # Windows says only "Access is denied" of a file that Excel has open.
    held = isinstance(error, PermissionError) and os.path.exists(path)
    hint = "; if another program has it open, close it there" if held else ""
    return InputError(f"{path}: cannot write it: {error.strerror or error}{hint}")


@contextmanager
def replacing(path: str | os.PathLike[str], mode: str = "w") -> Iterator[IO[Any]]:
    """An open file that takes the place of `path` once the block ends without an error.

    `mode` is "w", for UTF-8 text whose line ends are written as given, or "wb". A file that is
    replaced keeps its permissions, and a symbolic link keeps pointing at it.
    """
    target = Path(os.path.realpath(path))
    # Not tempfile: its files are private to their owner.
    draft = target.parent / f".rfsim-{secrets.token_hex(8)}.tmp"
    text: dict[str, Any] = {} if "b" in mode else {"encoding": "utf-8", "errors": "replace", "newline": ""}
    try:
        if target.exists() and not target.is_file():
            raise InputError(f"{path}: cannot write it: it is a directory or a device, not a file")
        with open(draft, mode.replace("w", "x"), **text) as file:
            yield file
        with suppress(OSError):
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        if not os.path.isdir(target.parent):
            raise InputError(f"{path}: cannot write it: its folder does not exist") from None
        raise cannot_write(path, error) from None
    finally:
        with suppress(OSError):
            draft.unlink()


def write_text(path: str | os.PathLike[str], text: str) -> None:
    with replacing(path) as file:
        file.write(text)
