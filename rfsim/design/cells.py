"""The cells that [cells] describes."""

from rfsim.cells.base import Cell
from rfsim.cells.circuit import Circuit
from rfsim.cells.mesh import Mesh
from rfsim.cells.shifter import Reflector, Shifter
from rfsim.cells.states.reader import states_from
from rfsim.design.schema.cells import CellTable
from rfsim.design.schema.document import DesignFile
from rfsim.design.sources import Sources
from rfsim.errors import InputError, naming


def cell_tables(spec: DesignFile, layers: int) -> list[tuple[str, CellTable]]:
    """The key and the table that describe each layer."""
    tables: list[tuple[str, CellTable]] = [("cells", spec.cells)] * layers
    for key, table in spec.cells.layer.items():
        if not key.isdecimal() or not 1 <= int(key) <= layers:
            raise InputError(f"cells.layer.{key}: the layers are numbered 1 to {layers}")
        tables[int(key) - 1] = (f"cells.layer.{key}", table)
    return tables


def build_cells(spec: DesignFile, kinds: list[str], sources: Sources) -> list[Cell | None]:
    """A cell for each layer, whose `kinds` are those of loads; None where the file sets none."""
    tables = cell_tables(spec, len(kinds))
    own = [kind in ("connected", "star") for kind in kinds]
    tables = [
        (key, CellTable() if fixed and key == "cells" else table)
        for (key, table), fixed in zip(tables, own, strict=True)
    ]
    if set(spec.cells.given()) - {"layer", "fixed", "correction"} and not any(
        table is spec.cells for _, table in tables
    ):
        raise InputError(
            "cells: it applies to no layer; each has its own table, or a load with its own cells"
        )
    made: dict[tuple[str, str], Cell | None] = {}
    for (key, table), kind in zip(tables, kinds, strict=True):
        with naming(key):
            if (key, kind) not in made:
                made[key, kind] = _cell(table, kind, sources)
    return [made[key, kind] for (key, _), kind in zip(tables, kinds, strict=True)]


def _cell(table: CellTable, kind: str, sources: Sources) -> Cell | None:
    keys = {
        key: value
        for key, value in table.given().items()
        if key not in ("layer", "fixed", "correction", "tie")
    }
    if not keys:
        return None
    if kind not in ("sim", "diagonal"):
        raise InputError(f'a load of kind "{kind}" has its own lossless cells')
    if kind == "diagonal" and (idle := table.given("group", "return_loss_db")):
        raise InputError(f"{next(iter(idle))} does not apply to the one-ports of a diagonal load")
    if table.group is not None:
        return Mesh(keys.pop("group"), **keys)
    if table.circuit is not None:
        if kind != "diagonal":
            raise InputError(
                "a circuit is a one-port load, but the cells of a layer are two-ports; give states"
            )
        return Circuit([state.given() for state in keys.pop("circuit")], **keys)
    if (states := keys.pop("states", None)) is None:
        return Shifter(**keys) if kind == "sim" else Reflector(**keys)
    files = sources.portable(states) if isinstance(states, str) else states
    cell, paths = states_from(files, sources.folder, sources.find, kind == "diagonal", **keys)
    for path in paths:
        sources.note(path)
    return cell
