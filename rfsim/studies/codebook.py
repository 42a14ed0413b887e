"""A codebook: a sweep of one design over many beam directions."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rfsim.analysis.crosscheck import CrossCheck, checked
from rfsim.design.variants import variants
from rfsim.errors import InputError
from rfsim.files.text import FilePath
from rfsim.geometry.directions import Angles, given_angles
from rfsim.models.base import Model
from rfsim.studies.beams import BeamStudy
from rfsim.studies.sweep import Sweep, SweepPoint
from rfsim.targets.beam import Beam


@dataclass(frozen=True, eq=False)
class Entry:
    """One beam of a codebook. They are numbered from 1."""

    number: int
    point: SweepPoint
    beam: BeamStudy

    @property
    def aim(self) -> tuple[float, float]:
        return self.point.design.target.aim_deg

    @property
    def passed(self) -> bool:
        return self.point.result.settled


class Codebook(Sweep):
    NOUN = "beam"

    def __init__(
        self,
        source: FilePath | Model,
        directions: Mapping[str, ArrayLike | None],
        overrides: Mapping[str, object] | None,
    ) -> None:
        """`directions` has what was given for each of the four angles' keys."""
        self.angles, *_ = given_angles(**directions)
        values = {
            f"target.{key}": _angles(self.angles, directions[key], which)
            for which, key in reversed(list(enumerate(self.angles.keys)))
            if directions[key] is not None
        }
        target = None if isinstance(source, str | os.PathLike) else Beam
        # The design's own direction gives way, also if it has the other pair of angles.
        unused = {f"target.{key}": None for key in directions if key not in self.angles.keys}
        changes = {**({} if target else {"target.kind": "beam"} | unused), **(overrides or {})}
        super().__init__(variants(source, target), values, changes)

    @cached_property
    def entries(self) -> dict[int, Entry]:
        points = self.points.items()
        return {n: Entry(n, point, BeamStudy(point.design, point.result.settings)) for n, point in points}

    @cached_property
    def check(self) -> CrossCheck:
        first = next(iter(self.points.values()))
        model = first.design.model
        return checked(
            first.design.target.aimed(model.at(model.frequencies[model.middle])), first.result.settings
        )

    @property
    def passed(self) -> bool:
        return (
            self.check.passed and not self.interruption and all(one.passed for one in self.entries.values())
        )

    def warn_of_grating_lobes(self) -> None:
        designs = [point.design for point in self.points.values()]
        model = designs[0].model
        beams = [design.target.beams[0] for design in designs if design.target.beams is not None]
        model.require_radiation().check_beams(np.array(beams), model.frequencies, "a beam")


def _angles(angles: Angles, given: Any, which: int) -> list[float]:
    listed = angles.checked(given, which).ravel().tolist()
    if len(set(listed)) < len(listed):
        raise InputError(f"{angles.keys[which]} holds an angle twice")
    return listed
