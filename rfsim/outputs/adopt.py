"""Folders that hold no checksums: those of early releases, and copies that lost the hidden record.

A file there may look like rfsim's, but an edit would not show. Before it is replaced, a copy is kept.
"""

import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from rfsim.errors import InputError
from rfsim.files.text import opened

_COMMANDS = {"beams": "codebook", "mismatch_after": "calibrate", "stopped": "trim"}


def command_of(summary: Mapping[str, Any]) -> str:
    """The command that wrote a summary. An early one shows it only by its keys."""
    return summary.get("command") or next((_COMMANDS[key] for key in _COMMANDS if key in summary), "run")


def unlisted_outputs(folder: Path) -> list[str]:
    """What `channels` and an early `sweep` seem to have written into `folder`. They left no summary."""
    channels = (path for stem in ("feed", "gap*", "probes") for path in folder.glob(f"{stem}.s*p"))
    names = [path.name for path in channels if re.match("! .* Lengths are in wavelengths at ", _title(path))]
    if re.match("point,.*,start,error,gain_db,converged,", _title(folder / "sweep.csv")):
        _, *rows = (folder / "sweep.csv").read_text("utf-8", "replace").splitlines()
        names += ["sweep.csv", "sweep.png", "sweep.pdf"]
        names += [f"settings/point-{row.partition(',')[0]}.csv" for row in rows]
    return names


def _title(path: Path) -> str:
    with suppress(InputError), opened(path, 2**62) as file:
        return file.readline(2000).decode("utf-8-sig", "replace")
    return ""
