"""A design file, loaded: the model, the target and the options, ready to run."""

from collections import ChainMap
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import cast

import numpy as np

from rfsim.arrays import Floats
from rfsim.bench.black_box import BlackBox
from rfsim.cells.banks import require_model
from rfsim.design.aim import aperture_of, build_target
from rfsim.design.build import build_hardware
from rfsim.design.fixtures import read_fixtures
from rfsim.design.geometry import band_points
from rfsim.design.problem import Problem, check_limit
from rfsim.design.reading import read_design_file
from rfsim.design.schema.document import DesignFile
from rfsim.design.schema.target import TargetTable
from rfsim.design.sources import Sources
from rfsim.design.wiring import layer_shapes, wired
from rfsim.errors import InputError, naming, warn
from rfsim.files.text import FilePath, checksum
from rfsim.models.base import Model
from rfsim.models.structure import Structure
from rfsim.networks.fixtures import Fixtures
from rfsim.networks.frequency import format_band
from rfsim.tuning.job import Job
from rfsim.tuning.objective import Objective


@dataclass(frozen=True, eq=False, kw_only=True)
class Design(Problem):
    """What `load_design` gives: a `model` and a `target`, with all else that the file describes."""

    path: Path
    spec: DesignFile
    sources: Sources
    fixtures: Fixtures | None = None
    """The two-ports of [fixtures], to give to `calibrate`, `trim` or `measure`."""

    def cell_keys(self, layer: int) -> dict[str, object]:
        return self.spec.cells.layer.get(str(layer + 1), self.spec.cells).given()

    def job(self, initial: Floats | None = None) -> Job:
        with naming(self.path):
            require_model(self.model)
        with naming(f"{self.path}: optimize"):
            return super().job(initial)


def load_design(path: FilePath, overrides: Mapping[str, object] | None = None) -> Design:
    """Read the design file at `path`. `overrides` maps dotted keys, such as "cells.bits", to other values.

    The `Design` has its `model` at the target's frequencies, the `wideband` model at every frequency of the
    data, the `target`, its `weights`, and the `face` of the inputs if the file gives it. For a
    [black_box], both models are a `BlackBox`.

        design = rfsim.load_design("design.toml", {"cells.bits": 4})
        result = rfsim.optimize(design.model, design.target, weights=design.weights)
    """
    return Loader(path).load(overrides or {})


class Loader:
    """Loads variants of one design file, reading each file and building each model only once."""

    def __init__(self, path: FilePath) -> None:
        self.path = Path(path)
        self._sources = Sources(self.path.parent)
        self._models: dict[str, tuple[Model, Model, Structure | None]] = {}

    def load(self, overrides: Mapping[str, object]) -> Design:
        spec, digest = read_design_file(self.path, overrides), checksum(self.path)
        self._sources.paths.add(self.path.resolve())
        with naming(self.path):
            if (table := spec.target) is None:
                raise InputError("[target] is missing")
            if (geometry := spec.geometry) is not None:
                geometry.check_overrides(overrides)
            points = table.frequency, table.band, table.points
            key = repr((spec.stack, spec.geometry, spec.structure, spec.black_box, spec.cells, points))
            if key not in self._models:
                self._models[key] = self._built(spec, table)
            hardware, wideband, uncut = self._models[key]
            # The rest of a black box's design is checked against the structure that it will become.
            model = hardware.blank() if isinstance(hardware, BlackBox) else hardware
            aperture = aperture_of(spec, model)
            with naming("target"):
                target = build_target(table, aperture, model, self._sources)
                Objective.of(model, target, table.weights)
            check_limit(spec.monte_carlo, target)
            shapes, fixtures = layer_shapes(spec, model), None
            if spec.fixtures is not None:
                with naming("fixtures"):
                    fixtures = read_fixtures(spec.fixtures.inputs, spec.fixtures.outputs, self._sources)
                    fixtures.at(model.frequencies, model.z0, model.inputs, model.outputs)
            facts = None
            if geometry is not None:
                facts = geometry.facts(self._sources.network, wideband.frequencies)
                facts |= geometry.horn_facts(self._sources.patterns)
            options = spec.optimize.options()
            options.warn_if_idle(model, target)
        design = Design(
            name=self.path.name,
            model=hardware,
            wideband=wideband,
            target=target,
            weights=table.weights,
            options=options,
            starts=spec.optimize.starts,
            workers=spec.optimize.workers,
            monte_carlo=spec.monte_carlo,
            uncut=uncut,
            aperture=aperture,
            shapes=shapes,
            geometry=facts,
            files=self._sources.paths,
            checksums=ChainMap(self._sources.checksums, {self.path.name: digest}),
            overrides=overrides,
            path=self.path,
            spec=spec,
            sources=self._sources,
            fixtures=fixtures,
        )
        for caution in design.cautions:
            warn(f"{self.path}: {caution}")
        return design

    def _built(self, spec: DesignFile, table: TargetTable) -> tuple[Model, Model, Structure | None]:
        # Whatever would solve a black box refuses it, by `require_model`.
        wideband = wired(cast(Model, build_hardware(spec, self._sources)), spec, self._sources)
        grid = wideband.frequencies
        with naming("target.frequency" if table.band is None else "target.band"):
            if (points := band_points(spec)) is not None:
                wanted = points.tolist()
            elif table.band is not None:
                wanted = sorted([*table.band, *grid[(grid > table.band[0]) & (grid < table.band[1])]])
            elif table.frequency is not None:
                wanted = [table.frequency]
            elif spec.geometry is not None or len(grid) == 1:
                wanted = [spec.geometry.frequency if spec.geometry else grid[0]]
            else:
                raise InputError(
                    f"the data holds {len(grid)} points, {format_band(grid[0], grid[-1])}; "
                    "give a frequency or a band"
                )
            # The export then holds the very points that were tuned.
            wideband = wideband.at(np.union1d(grid, wanted))
        model = wideband.at(wanted)
        if spec.structure is None:
            return model, wideband, None
        whole = cast(Structure, model)
        if not spec.structure.cut:
            return (
                model,
                wideband,
                whole
                if spec.patterns is None and all(load.kind == "sim" for load in spec.structure.loads)
                else None,
            )
        with naming("structure.cut"):
            if model.coupling != "full":
                raise InputError(
                    f'a cut stack is solved exactly, so coupling = "{model.coupling}" does not apply'
                )
            cut = cast(Structure, wideband).to_stack()
        return cut.at(wanted), cut, whole
