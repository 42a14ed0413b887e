"""Which files in a folder rfsim wrote. It replaces or deletes no others.

A folder's `.rfsim-files.json`, of format 1, holds the SHA-256 of each file as it was written. A file that
has been edited since then is the user's. Folders from before that record are known by their summary.json.
A single file, such as one from `convert`, carries its own checksum on its last line.
"""

import hashlib
import json
import os
from collections.abc import Callable, Collection, Iterable
from pathlib import Path

from rfsim.errors import InputError, naming
from rfsim.files.atomic import cannot_write, replacing
from rfsim.files.text import checksum, opened

SUMMARY, RECORD = "summary.json", ".rfsim-files.json"
FORMAT = 1
_SEALS = {".svg": "<!-- {} -->", ".pdf": "% {}", ".png": "{}"}
Recognises = Callable[[Path], bool]
"""Tells by its content whether rfsim wrote a file that the record does not vouch for."""


class Ownership:
    """The files of `folder` as they stand now. None of the `inputs` of this run may be replaced either."""

    def __init__(self, folder: Path, inputs: Collection[Path] = (), recognises: Recognises | None = None):
        self.folder, self._inputs, self._recognises = folder, inputs, recognises
        self._checksums = _recorded(folder)
        self.listed = _listed(folder)
        """The outputs of the last command that wrote a summary here."""

    def owns(self, path: Path) -> bool:
        name = path.relative_to(self.folder).as_posix()
        if not path.is_file():
            return False
        if name in self._checksums:
            if self._checksums[name] == checksum(path):
                return True
        elif path in self.listed:
            return True
        return self._recognises is not None and self._recognises(path)

    def may_delete(self, path: Path) -> bool:
        return path.resolve() not in self._inputs and self.owns(path)

    def check(self, path: Path, new: Path | None = None) -> None:
        """Refuse to write `path` over a file of the user's, unless the `new` file has the same bytes."""
        if path.resolve() in self._inputs:
            raise InputError(f"{path} is an input of this run; choose another folder for the outputs")
        if path.is_dir() or (path.parent.exists() and not path.parent.is_dir()):
            raise InputError(f"{path}: cannot write it: a folder or a file of that name is in the way")
        if not os.path.lexists(path) or self.owns(path):
            return
        if new is None or not path.is_file() or checksum(new) != checksum(path):
            edited = path.relative_to(self.folder).as_posix() in self._checksums
            cause = "has been changed since rfsim wrote it" if edited else "was not written by rfsim"
            raise InputError(f"{path} {cause}, and is left as it is. Move it, or choose another folder")

    def check_names(self, *names: str) -> None:
        """Refuse now, and not after an hour's work, a folder where one of these outputs cannot go."""
        for name in names:
            self.check(self.folder / name)

    def write_record(self, draft: Path, names: Iterable[Path], removed: Collection[Path]) -> None:
        """Write the record as it will stand once `names` have come from `draft`, and `removed` have gone."""
        older = {path.relative_to(self.folder).as_posix(): path for path in self.listed if path.is_file()}
        files = {name: checksum(path) for name, path in older.items() if name not in self._checksums}
        files = {
            name: digest
            for name, digest in (files | self._checksums).items()
            if self.folder / name not in removed and os.path.lexists(self.folder / name)
        }
        files |= {name.as_posix(): checksum(draft / name) for name in names}
        with replacing(draft / RECORD) as file:
            json.dump({"format": FORMAT, "files": files}, file, indent=0, sort_keys=True)


def seal(path: Path) -> None:
    """End a file that has no folder of rfsim's with a comment that holds its checksum."""
    line = _seal_line(path, checksum(path))
    try:
        with open(path, "ab") as file:
            file.write(line)
    except OSError as error:
        raise cannot_write(path, error) from None


def written_by_rfsim(path: Path) -> bool:
    """Whether `path` is as rfsim wrote it, by its folder's record or by its own seal."""
    return Ownership(path.parent, recognises=_is_sealed).owns(path)


def _is_sealed(path: Path) -> bool:
    left, digest = path.stat().st_size - len(_seal_line(path, "0" * 64)), hashlib.sha256()
    with naming(path), opened(path, 2**62) as file:
        while left > 0 and (block := file.read(min(left, 2**20))):
            digest.update(block)
            left -= len(block)
        return file.read() == _seal_line(path, digest.hexdigest())


def _seal_line(path: Path, digest: str) -> bytes:
    comment = _SEALS.get(path.suffix.lower(), "! {}")
    return (comment.format(f"Written by rfsim. SHA-256 of the above: {digest}") + "\n").encode()


def inside(folder: Path, names: Iterable[str]) -> list[Path]:
    """Those of `names` that lie in `folder`, also once links are followed."""
    plain = (folder / name for name in names if not Path(name).anchor and ".." not in Path(name).parts)
    return [path for path in plain if path.resolve().is_relative_to(folder.resolve())]


def _recorded(folder: Path) -> dict[str, str]:
    try:
        content = json.loads((folder / RECORD).read_bytes())
        return dict(content["files"]) if content["format"] == FORMAT else {}
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return {}


def _listed(folder: Path) -> set[Path]:
    try:
        content = json.loads((folder / SUMMARY).read_bytes())
        if "rfsim" not in content["versions"]:
            return set()
        names = [SUMMARY, *content["files"]]
        # `evaluate` does not list the settings.csv that it read, although `run` wrote it.
        if not (folder / RECORD).exists() and (folder / "checkpoint" / "inputs.json").exists():
            names += {"settings.csv"} & set(content.get("checksums", ()))
        return set(inside(folder, names))
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return set()
