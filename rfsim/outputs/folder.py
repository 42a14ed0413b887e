"""An output folder whose files arrive together or not at all."""

import json
import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from rfsim.errors import InputError
from rfsim.files.atomic import replacing

SUMMARY = "summary.json"


def check_writable(folder: Path) -> None:
    """Refuse now, not after an hour's tuning, a folder that cannot be written. Creates nothing."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise InputError(f"{folder}: cannot write there: {nearest} is a file, not a folder")
    try:
        with tempfile.TemporaryFile(dir=nearest):
            pass
    except OSError as error:
        raise InputError(f"{folder}: cannot write there: {error.strerror}") from None


@contextmanager
def publishing(folder: Path, inputs: Collection[Path]) -> Iterator[Path]:
    """A draft folder, whose files move into `folder` once the block ends without an error.

    Files that an earlier summary lists and this run does not write are removed, so that none is
    stale. Nothing else in the folder is touched, and none of the `inputs` is ever replaced.
    """
    made = not folder.exists()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".rfsim-", dir=folder) as draft:
            yield Path(draft)
            _move(Path(draft), folder, inputs)
    except OSError as error:
        raise InputError(f"{folder}: cannot write there: {error.strerror or error}") from None
    finally:
        if made:
            with suppress(OSError):
                folder.rmdir()


def write_summary(draft: Path, content: dict[str, Any]) -> None:
    """Write summary.json, with the names of the files already in `draft`."""
    with replacing(draft / SUMMARY) as file:
        named = content | {
            "files": [name.as_posix() for name in _files(draft) if not name.name.startswith(".")]
        }
        json.dump(
            named,
            file,
            indent=2,
            default=lambda value: value.tolist() if hasattr(value, "tolist") else str(value),
        )
        file.write("\n")


def _files(draft: Path) -> list[Path]:
    return sorted(path.relative_to(draft) for path in draft.rglob("*") if path.is_file())


def _move(draft: Path, folder: Path, inputs: Collection[Path]) -> None:
    # The summary goes first and comes back last, so that a folder with a summary is always one run's.
    names = sorted(_files(draft), key=lambda name: name == Path(SUMMARY))
    for name in names:
        target = folder / name
        if target.resolve() in inputs:
            raise InputError(f"{target} is an input of this run; choose another folder for the outputs")
        if target.is_dir() or (target.parent.exists() and not target.parent.is_dir()):
            raise InputError(f"{target}: cannot write it: a folder or a file of that name is in the way")
    stale = _listed(folder) - set(names) if Path(SUMMARY) in names else set()
    with _uninterrupted():
        if Path(SUMMARY) in names:
            (folder / SUMMARY).unlink(missing_ok=True)
        for name in stale:
            if (folder / name).resolve() not in inputs:
                with suppress(OSError):
                    (folder / name).unlink()
                    if name.parent.name:
                        (folder / name.parent).rmdir()
        for name in names:
            (folder / name).parent.mkdir(exist_ok=True)
            shutil.move(draft / name, folder / name)


def _listed(folder: Path) -> set[Path]:
    """The files of an earlier run, as far as its summary can be read and they lie inside the folder."""
    try:
        content = json.loads((folder / SUMMARY).read_bytes())
        names = set(map(Path, content["files"])) if "rfsim" in content["versions"] else set()
        return {name for name in names if (folder / name).resolve().is_relative_to(folder.resolve())}
    except (OSError, ValueError, KeyError, TypeError):
        return set()


@contextmanager
def _uninterrupted() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
