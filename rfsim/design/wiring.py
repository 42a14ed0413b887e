"""Where a design's cells sit, which share a line, which are fixed, and how their states are corrected."""

import numpy as np

from rfsim.arrays import Floats, finite_array
from rfsim.bench.data.settings_file import read_cells
from rfsim.design.cells import cell_tables
from rfsim.design.schema.document import DesignFile
from rfsim.design.schema.target import MatrixFile
from rfsim.design.sources import Sources
from rfsim.design.state_file import with_states
from rfsim.errors import InputError, naming
from rfsim.models.base import Model


def wired(model: Model, spec: DesignFile, sources: Sources) -> Model:
    if spec.cells.correction is not None:
        with naming("cells.correction"):
            model = with_states(model, path := sources.find(spec.cells.correction))
            sources.note(path)
    shapes = layer_shapes(spec, model)
    for q, (key, table) in enumerate(cell_tables(spec, len(model.banks))):
        if table.tie is not None:
            with naming(f"{key}.tie"):
                lines = _lines(table.tie, model.banks[q].count, shapes[q] if shapes else None, sources)
                model = model.with_ties({q + 1: lines})
    if spec.cells.fixed is not None:
        with naming("cells.fixed"):
            cells = read_cells(model, path := sources.find(spec.cells.fixed))
            sources.note(path)
            with naming(path):
                model = model.with_fixed(cells)
    return model


def _lines(tie: str, cells: int, shape: list[int] | None, sources: Sources) -> Floats:
    """A label for each cell: its row, its column, or its entry in a map of nz rows and ny columns."""
    if (word := tie.strip().lower()) in ("rows", "columns"):
        if shape is None:
            raise InputError(f"{word} need the layer's shape: give shapes = [[ny, nz]] beside the files")
        return np.indices(shape[::-1], float)[0 if word == "rows" else 1]
    if not sources.find(tie).exists():
        raise InputError(f'it must be "rows", "columns" or the file of a map, but there is no file {tie!r}')
    labels = sources.matrix(MatrixFile(file=tie), cells)
    with naming(tie):
        if shape is not None and min(labels.shape) > 1 and list(labels.shape) != shape[::-1]:
            raise InputError(
                f"the map has {labels.shape[0]} rows of {labels.shape[1]}, but the face has {shape[1]} "
                f"(along z) of {shape[0]} (along y)"
            )
        return finite_array(np.real_if_close(labels), "the map", float)


def layer_shapes(spec: DesignFile, model: Model) -> list[list[int]] | None:
    """[ny, nz] of each layer, if the design gives it."""
    if spec.geometry is not None:
        return [table.shape for table in spec.geometry.layers for _ in range(table.repeat)]
    shapes = (spec.black_box or spec.structure or spec.stack).shapes
    if shapes is not None:
        shapes = shapes * len(model.layer_sizes) if len(shapes) == 1 else shapes
        if (sizes := [ny * nz for ny, nz in shapes]) != [bank.places for bank in model.banks]:
            raise InputError(
                f"shapes: they hold {sizes} elements, but the layers have {list(model.layer_sizes)}"
            )
    return shapes
