"""summary.json: a command's results, in one envelope that says what made them and which files they are."""

import json
import platform
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any, Protocol

from rfsim.files.atomic import write_text
from rfsim.files.text import checksum
from rfsim.models.base import Model
from rfsim.outputs.folder import files_in
from rfsim.outputs.ownership import seal

FORMAT = 1
_PACKAGES = ("rfsim", "scikit-rf", "numpy", "scipy")


class Origin(Protocol):
    """What outputs are made from. A `Problem` is one, but these need no target."""

    @property
    def model(self) -> Model: ...

    @property
    def files(self) -> set[Path]: ...

    @property
    def checksums(self) -> Mapping[str, str]: ...

    @property
    def overrides(self) -> Mapping[str, object]: ...


def enveloped(
    content: Mapping[str, Any], design: Origin, warnings: Sequence[str], read: Mapping[str, str]
) -> dict[str, Any]:
    """With what every summary says of its inputs. `read` has the checksums of files beside the design's."""
    return {
        **content,
        "overrides": content.get("overrides", dict(design.overrides)),
        "versions": {"python": platform.python_version()} | {name: version(name) for name in _PACKAGES},
        "checksums": {**design.checksums, **read},
        "warnings": list(warnings),
    }


def write_summary(path: Path, command: str, content: Mapping[str, Any]) -> None:
    """Write it into a draft, after the other files. It vouches for them and for itself, also in a copy."""
    files = {name.as_posix(): checksum(path.parent / name) for name in files_in(path.parent)}
    whole = {"format": FORMAT, "command": command, **content, "files": list(files), "file_checksums": files}
    text = json.dumps(whole, indent=2, default=lambda v: v.tolist() if hasattr(v, "tolist") else str(v))
    write_text(path, text.removesuffix("\n}") + ",\n")
    seal(path)
