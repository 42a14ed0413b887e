"""A codebook: a sweep of one design over many beam directions."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from rfsim.analysis.crosscheck import CrossCheck, checked
from rfsim.arrays import finite_array
from rfsim.design.variants import variants
from rfsim.errors import InputError
from rfsim.files.text import FilePath
from rfsim.geometry.directions import angles_deg, checked_angle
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
    def azimuth(self) -> float:
        return round(float(angles_deg(self.beam.aims[0])[0]), 9) + 0.0

    @property
    def elevation(self) -> float:
        return round(float(angles_deg(self.beam.aims[0])[1]), 9) + 0.0

    @property
    def passed(self) -> bool:
        return self.point.result.settled


class Codebook(Sweep):
    NOUN = "beam"

    def __init__(
        self,
        source: FilePath | Model,
        azimuth_deg: ArrayLike,
        elevation_deg: ArrayLike | None,
        overrides: Mapping[str, object] | None,
    ) -> None:
        values = {"target.azimuth_deg": _angles(azimuth_deg, "azimuth_deg")}
        if elevation_deg is not None:
            values = {"target.elevation_deg": _angles(elevation_deg, "elevation_deg")} | values
        target = Beam if isinstance(source, Model) else None
        changes = {**({} if target else {"target.kind": "beam"}), **(overrides or {})}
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


def _angles(given: ArrayLike, name: str) -> list[float]:
    angles = [checked_angle(angle, name) for angle in finite_array(given, name, float).ravel().tolist()]
    if len(set(angles)) < len(angles):
        raise InputError(f"{name} holds an angle twice")
    return angles
