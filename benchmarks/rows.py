"""The lines that a section yields, and how their figures are written."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    """A row without a figure is a note."""

    label: str
    figure: str = ""
    disagrees: bool = False
    """Whether a peer's answer is not rfsim's."""

    def text(self) -> str:
        line = f"{self.label:<46} {self.figure}".rstrip()
        return f"{line}  DISAGREES" if self.disagrees else line


def duration(seconds: float) -> str:
    if math.isnan(seconds):
        return "unknown"
    return f"{seconds * 1e3:.1f} ms" if seconds < 1 else f"{seconds:.2f} s"


def size(count: float) -> str:
    if math.isnan(count):
        return "unknown"
    return f"{count / 2**20:.{1 if count < 10 * 2**20 else 0}f} MiB"
