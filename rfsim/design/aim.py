"""The target that a design file describes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rfsim.design.schema.document import DesignFile
from rfsim.design.schema.target import BEAM_KEYS, MatrixFile, TargetTable
from rfsim.design.sources import Sources
from rfsim.errors import InputError, naming, warn
from rfsim.geometry.face import Face
from rfsim.geometry.plane_wave import plane_wave
from rfsim.models.base import Model
from rfsim.targets.base import Goal
from rfsim.targets.beam import Beam
from rfsim.targets.capacity import Capacity
from rfsim.targets.matrix import Target, dft
from rfsim.targets.power import ReceivedPower
from rfsim.targets.sum_rate import SumRate

_WITHOUT_MATRIX: dict[str, Callable[..., Goal]] = {
    "beam": Beam,
    "power": ReceivedPower,
    "capacity": Capacity,
    "sum_rate": SumRate,
}


@dataclass(frozen=True)
class Aperture:
    """The inputs' face, with its pitch in wavelengths at `frequency`."""

    face: Face
    frequency: float

    def at(self, frequency: float) -> Face:
        """The same hardware in the wavelengths of another frequency."""
        y, z = (max(1e-6, step * frequency / self.frequency) for step in self.face.pitch)
        return replace(self.face, pitch=(y, z))


def aperture_of(spec: DesignFile, model: Model) -> Aperture | None:
    if spec.geometry is not None:
        inputs = spec.geometry.layout().input_face
        return None if inputs is None else Aperture(inputs, spec.geometry.frequency)
    if (table := spec.input_face) is None:
        return None
    with naming("input_face"):
        face = Face(**table.given("shape", "pitch"))
        if face.size != model.inputs:
            raise InputError(f"it has {face.size} elements, but the model has {model.inputs} inputs")
        if not (frequency := table.frequency or model.frequencies[[0, -1]].mean()):
            raise InputError("give the frequency at which its pitch is in wavelengths")
        return Aperture(face.at(float(frequency)), float(frequency))


def build_target(table: TargetTable, aperture: Aperture | None, model: Model, sources: Sources) -> Goal:
    maps: dict[str, Any] = {}
    for key, entry in table.given("excitations", "filter", "mask").items():
        with naming(key):
            maps[key] = sources.matrix(entry)
    if (waves := table.plane_waves) is not None:
        with naming("plane_waves"):
            if aperture is None:
                raise InputError("they need the inputs' geometry: add [input_face]")
            angles = np.radians(waves.theta_deg), np.radians(waves.phi_deg)
            maps["excitations"] = lambda frequency: plane_wave(aperture.at(frequency), *angles)
            maps["excitations"](aperture.frequency)
    if table.kind in _WITHOUT_MATRIX:
        keys = table.given("snr_db", "powers", *BEAM_KEYS)
        if isinstance(table.pattern_mask, str):
            with naming("pattern_mask"):
                sources.note(path := sources.find(table.pattern_mask))
            keys["pattern_mask"] = path
        elif table.pattern_mask is not None:
            keys["pattern_mask"] = [region.model_dump(exclude_none=True) for region in table.pattern_mask]
        return _WITHOUT_MATRIX[table.kind](**maps, **keys)
    scale = complex(*table.scale) if isinstance(table.scale, list) else table.scale
    if table.file is not None:
        theta = sources.matrix(MatrixFile(**table.given("file", "variable")))
    else:
        with naming("shape"):
            theta = dft(table.shape or ())
    with naming(table.file or "shape"):
        target = Target(theta, scale=scale, match=table.match, **maps)
        target.at(model.frequencies[0]).check(target.aimed(model).outputs, model.inputs)
    if table.shape and aperture and not set(maps) - {"mask"} and tuple(table.shape) != aperture.face.shape:
        warn(f"target.shape is {table.shape}, but the inputs' face is {list(aperture.face.shape)}")
    return target
