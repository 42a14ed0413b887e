"""A design file, loaded: the model, the target and the options, ready to run."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rfsim.app.build import band_points, build_model, input_face
from rfsim.app.design_file import read_design_file
from rfsim.app.schema import DesignFile, MatrixFile, TargetTable
from rfsim.app.sources import Sources
from rfsim.arrays import Complex
from rfsim.channels.geometry import Face
from rfsim.channels.plane_wave import plane_wave
from rfsim.errors import InputError, naming
from rfsim.files.text import FilePath
from rfsim.models.base import Model
from rfsim.models.structure import Structure
from rfsim.networks.frequency import format_band
from rfsim.tuning.job import Job, Options
from rfsim.tuning.objective import Objective
from rfsim.tuning.targets import Observer, ReceivedPower, Target, dft


@dataclass(frozen=True, eq=False)
class Design:
    model: Model
    """At the target's frequencies."""
    wideband: Model
    """At every frequency that the data shares."""
    target: Observer
    weights: list[float] | None
    path: Path
    spec: DesignFile
    overrides: Mapping[str, object]
    sources: Sources
    uncut: Structure | None
    """The structure at the target's frequencies, if it can be cut down to a stack."""
    face: Face | None
    """The inputs' geometry, if it is known."""
    shapes: list[list[int]] | None

    def job(self) -> Job:
        table = self.spec.optimize
        with naming(f"{self.path}: optimize"):
            options = Options(**table.model_dump(exclude={"starts", "workers"}))
            return Job(Objective.of(self.model, self.target, self.weights), options, table.starts)


def load_design(path: FilePath, overrides: Mapping[str, object] | None = None) -> Design:
    """The design in a TOML file. `overrides` maps dotted keys, such as "cells.bits", to other values."""
    return Loader(path).load(overrides or {})


class Loader:
    """Loads variants of one design file, reading each file and building each model only once."""

    def __init__(self, path: FilePath) -> None:
        self.path = Path(path)
        self._sources = Sources(self.path.parent)
        self._models: dict[str, tuple[Model, Model, Structure | None]] = {}

    def load(self, overrides: Mapping[str, object]) -> Design:
        spec = read_design_file(self.path, overrides)
        with naming(self.path):
            if (table := spec.target) is None:
                raise InputError("[target] is missing")
            key = repr(
                (
                    spec.stack,
                    spec.dipoles,
                    spec.structure,
                    spec.cells,
                    table.frequency,
                    table.band,
                    table.points,
                )
            )
            if key not in self._models:
                self._models[key] = self._built(spec, table)
            model, wideband, uncut = self._models[key]
            face = _input_face(spec, model)
            with naming("target"):
                target = self._target(table, face, model)
                Objective.of(model, target, table.weights)
            shapes = _shapes(spec, model)
        return Design(
            model,
            wideband,
            target,
            table.weights,
            self.path,
            spec,
            overrides,
            self._sources,
            uncut,
            face,
            shapes,
        )

    def _built(self, spec: DesignFile, table: TargetTable) -> tuple[Model, Model, Structure | None]:
        wideband = build_model(spec, self._sources)
        grid = wideband.frequencies
        with naming("target.frequency" if table.band is None else "target.band"):
            if (points := band_points(spec)) is not None:
                wanted = points.tolist()
            elif table.band is not None:
                wanted = [*table.band, *grid[(grid > table.band[0]) & (grid < table.band[1])]]
            elif table.frequency is not None:
                wanted = [table.frequency]
            elif spec.dipoles is not None or len(grid) == 1:
                wanted = [spec.dipoles.frequency if spec.dipoles else grid[0]]
            else:
                raise InputError(
                    f"the data holds {len(grid)} points, {format_band(grid[0], grid[-1])}; "
                    "give a frequency or a band"
                )
            # The export then holds the very points that were tuned.
            wideband = wideband.at([*grid, *wanted])
        model = wideband.at(wanted)
        if not isinstance(model, Structure) or not isinstance(wideband, Structure) or spec.structure is None:
            return model, wideband, None
        if not spec.structure.cut:
            return (
                model,
                wideband,
                model if all(load.kind == "sim" for load in spec.structure.loads) else None,
            )
        with naming("structure.cut"):
            if model.coupling != "full":
                raise InputError(
                    f'a cut stack is solved exactly, so coupling = "{model.coupling}" does not apply'
                )
            cut = wideband.to_stack()
        return cut.at(wanted), cut, model

    def _target(self, table: TargetTable, face: Face | None, model: Model) -> Observer:
        maps: dict[str, Complex] = {}
        for key, entry in table.given("excitations", "filter").items():
            with naming(key):
                maps[key] = self._sources.matrix(entry)
        if (waves := table.plane_waves) is not None:
            with naming("plane_waves"):
                if face is None:
                    raise InputError("they need the inputs' geometry: add [input_face]")
                maps["excitations"] = plane_wave(face, np.radians(waves.theta_deg), np.radians(waves.phi_deg))
        if table.kind == "power":
            return ReceivedPower(**maps)
        scale = complex(*table.scale) if isinstance(table.scale, list) else table.scale
        theta = (
            None
            if table.file is None
            else self._sources.matrix(MatrixFile(**table.given("file", "variable")))
        )
        with naming(table.file or "shape"):
            target = Target(dft(table.shape or ()) if theta is None else theta, scale=scale, **maps)
            target.check(model.outputs, model.inputs)
        return target


def _input_face(spec: DesignFile, model: Model) -> Face | None:
    if spec.dipoles is not None:
        return input_face(spec.dipoles)
    if spec.input_face is None:
        return None
    with naming("input_face"):
        face = Face(**spec.input_face.given())
        if face.size != model.inputs:
            raise InputError(f"it has {face.size} elements, but the model has {model.inputs} inputs")
    return face


def _shapes(spec: DesignFile, model: Model) -> list[list[int]] | None:
    """[ny, nz] of each layer, for the phase maps."""
    if spec.dipoles is not None:
        return [table.shape for table in spec.dipoles.layers for _ in range(table.repeat)]
    shapes = (spec.structure or spec.stack).shapes
    if shapes is not None:
        shapes = shapes * len(model.layer_sizes) if len(shapes) == 1 else shapes
        if (sizes := [ny * nz for ny, nz in shapes]) != list(model.layer_sizes):
            raise InputError(
                f"shapes: they hold {sizes} elements, but the layers have {list(model.layer_sizes)}"
            )
    return shapes
