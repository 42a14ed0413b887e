"""Which files in a folder rfsim wrote. It replaces or deletes no others.

A folder's `.rfsim-files.json`, of format 1, holds the SHA-256 of each file as it was written. A file that
has been edited since then is the user's. The summary repeats the checksums, since a copy often loses hidden
files. A summary, or a single file such as one from `convert`, carries its own checksum at its end.
"""

import hashlib
import json
import os
from collections.abc import Callable, Collection, Iterable
from pathlib import Path
from typing import Any

from rfsim.errors import InputError, naming
from rfsim.files.atomic import cannot_write, replacing
from rfsim.files.text import checksum, opened
from rfsim.outputs.adopt import unlisted_outputs

SUMMARY, SWEEP_SUMMARY, RECORD = "summary.json", "sweep.json", ".rfsim-files.json"
FORMAT = 1
_SEALS = {".svg": "<!-- {} -->", ".pdf": "% {}", ".png": "{}", ".json": '  "seal": "{}"\n}}'}
Replaceable = Callable[[Path], bool]
"""Tells by its content that nothing is lost with a file for which no checksum vouches."""


class Ownership:
    """The files of `folder` as they stand now. None of the `inputs` of this run may be replaced either."""

    def __init__(self, folder: Path, inputs: Collection[Path] = (), replaceable: Replaceable | None = None):
        self.folder, self._inputs, self._replaceable = folder, inputs, replaceable
        self._checksums = _vouched(folder / SWEEP_SUMMARY) | _vouched(folder / SUMMARY) | _recorded(folder)
        summary = stored_summary(folder / SUMMARY)
        self.listed = set(inside(folder, [SUMMARY, *summary["files"]] if summary else ()))
        """The outputs of the last command that wrote summary.json here."""
        unlisted = () if (folder / RECORD).exists() else inside(folder, unlisted_outputs(folder))
        self._adopted = {
            path for path in (*self.listed, *unlisted) if self._name(path) not in self._checksums
        }

    def _name(self, path: Path) -> str:
        return path.relative_to(self.folder).as_posix()

    def is_unchanged(self, path: Path) -> bool:
        """Whether nothing is lost with `path`."""
        if self._name(path) in self._checksums and self._checksums[self._name(path)] == checksum(path):
            return True
        return self._replaceable is not None and self._replaceable(path)

    def may_be_edited(self, path: Path) -> bool:
        """Whether `path` only looks like one of rfsim's files; see `adopt`."""
        return path in self._adopted and path.is_file() and not self.is_unchanged(path)

    def owns(self, path: Path) -> bool:
        return path.is_file() and (path in self._adopted or self.is_unchanged(path))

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
            edited = self._name(path) in self._checksums
            cause = "has been changed since rfsim wrote it" if edited else "was not written by rfsim"
            raise InputError(f"{path} {cause}, and is left as it is. Move it, or choose another folder")

    def write_record(self, draft: Path, names: Iterable[Path], removed: Collection[Path]) -> None:
        """Write the record as it will stand once `names` have come from `draft`, and `removed` have gone."""
        files = {
            name: digest
            for name, digest in self._checksums.items()
            if self.folder / name not in removed and os.path.lexists(self.folder / name)
        }
        files |= {name.as_posix(): checksum(draft / name) for name in names}
        with replacing(draft / RECORD) as file:
            json.dump({"format": FORMAT, "files": files}, file, indent=0, sort_keys=True)


def seal(path: Path) -> None:
    """End a file with a comment that holds its checksum. In JSON it is a key that closes the object."""
    line = _seal_line(path, checksum(path))
    try:
        with open(path, "ab") as file:
            file.write(line)
    except OSError as error:
        raise cannot_write(path, error) from None


def written_by_rfsim(path: Path) -> bool:
    """Whether `path` is as rfsim wrote it, by its folder's record or by its own seal."""
    return Ownership(path.parent, replaceable=_is_sealed).is_unchanged(path)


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


def _vouched(summary: Path) -> dict[str, str]:
    if (checksums := stored_summary(summary).get("file_checksums")) is None:
        return {}
    return checksums | {summary.name: checksum(summary) if _is_sealed(summary) else "edited"}


def stored_summary(path: Path) -> dict[str, Any]:
    """The content of a summary of rfsim's, or nothing if `path` is none."""
    try:
        content = json.loads(path.read_bytes())
        whole = "\0" not in "".join(content["files"]) and "rfsim" in content["versions"]
        return content if whole and isinstance(content.get("file_checksums", {}), dict) else {}
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return {}
