"""The lines that a section yields: a figure, and the target that it is held to."""

import math
from dataclasses import dataclass
from typing import NamedTuple


class Goal(NamedTuple):
    wanted: str
    met: bool


def at_least(value: float, bound: float, unit: str = "×") -> Goal:
    return Goal(f"≥ {bound:g}{unit}", value >= bound)


def at_most(value: float, bound: float, unit: str = "×") -> Goal:
    return Goal(f"≤ {bound:g}{unit}", value <= bound)


@dataclass(frozen=True)
class Row:
    """A row without a figure is a note."""

    label: str
    figure: str = ""
    goal: Goal | None = None
    disagrees: bool = False
    """Whether a peer's answer is not rfsim's."""

    def text(self, judged: bool) -> str:
        line = f"{self.label:<46} {self.figure}".rstrip()
        if judged and self.goal:
            line += f"  [target {self.goal.wanted}: {'met' if self.goal.met else 'MISSED'}]"
        return line + "  DISAGREES" * self.disagrees


def duration(seconds: float) -> str:
    return f"{seconds * 1e3:.1f} ms" if seconds < 1 else f"{seconds:.2f} s"


def size(count: float) -> str:
    if math.isnan(count):
        return "unknown"
    return f"{count / 2**20:.{1 if count < 10 * 2**20 else 0}f} MiB"
