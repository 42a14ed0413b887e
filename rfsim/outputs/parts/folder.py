"""`export_parts`, and the folder that it writes."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import partial
from importlib.resources import files as package_files
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from rfsim.analysis.pattern import pattern
from rfsim.arrays import Floats
from rfsim.bench.data.settings_file import read_settings, write_settings
from rfsim.cells.banks import require_model
from rfsim.channels.assembly import Assembly
from rfsim.channels.lazy_network import check_holdable
from rfsim.constraints.loop_gain import Feedback, warn_of_oscillation
from rfsim.design.loader import Design
from rfsim.errors import InputError, recording, warn
from rfsim.files.atomic import write_text
from rfsim.files.tables import write_table
from rfsim.files.text import FilePath
from rfsim.models.base import Model
from rfsim.networks.touchstone.writer import write_touchstone
from rfsim.outputs.bundle import Bundle
from rfsim.outputs.far_field import far_field_files, fitting_step
from rfsim.outputs.folder import claimed
from rfsim.outputs.ownership import SUMMARY
from rfsim.outputs.parts.boards import boards_of, write_board
from rfsim.outputs.parts.elements import write_elements
from rfsim.outputs.parts.netlist import CONNECTION_COLUMNS, Netlist
from rfsim.tuning.result import Result

NETWORK_BYTES = 1e9
FAR_FIELD_ROWS = 2**21
Writers = dict[str, Callable[[Floats, Path], object]]
_WITHOUT = "--no-networks (in Python, networks=False) writes elements.csv and any boards without them"


@dataclass
class _FromPython:
    model: Model
    files: set[Path] = field(default_factory=set)
    checksums: Mapping[str, str] = field(default_factory=dict)
    overrides: Mapping[str, object] = field(default_factory=dict)


def export_parts(
    model: Model | Design,
    settings: Result | ArrayLike,
    folder: FilePath,
    *,
    shapes: Sequence[Sequence[int]] | None = None,
    networks: bool | None = None,
) -> dict[str, Any]:
    """Write the parts of a tuned model into `folder`, as `rfsim export` does, and give the summary.

    The folder gets each channel and layer as a Touchstone file, connections.csv, elements.csv, a script that
    joins the parts in scikit-rf, and for printed patches a DXF drawing of each board. A model that has a far
    field also gets that, as .ffd and .ffs files.

    `model` may also be a design from `load_design`, whose networks then cover every frequency of its data.
    `settings` may be a `Result`. `shapes` are the (ny, nz) of each layer, if the model does not know them.
    With `networks=False`, no network is written, which suits a model of any size. Networks of more than 1 GB
    are refused unless it is True.

        rfsim.export_parts(stack, rfsim.optimize(stack, theta), "parts")
    """
    with recording() as warnings, claimed(Path(folder)):
        return write_parts(model, settings, Path(folder), warnings, shapes, networks)


def write_parts(
    source: Model | Design,
    settings: Result | ArrayLike | Path,
    folder: Path,
    warnings: Sequence[str],
    shapes: Sequence[Sequence[int]] | None,
    networks: bool | None,
) -> dict[str, Any]:
    """As `export_parts`, into a folder that is claimed. `settings` may be their file."""
    origin = source if isinstance(source, Design) else _FromPython(source)
    require_model(model := origin.model)
    shapes = model.banks.shaped(shapes)
    if isinstance(source, Design):
        wideband, assembly, shapes = source.wideband, _assembly(source), shapes or source.shapes
    else:
        wideband, assembly, shapes = model, model.assembly, shapes or model.shapes
        for caution in model.provenance.cautions(needs_port_phases=False):
            warn(caution)
    layout = None if assembly is None else assembly.layout
    if layout is not None:
        drawn = [list(face.shape) for face in layout.layers]
        if shapes not in (None, drawn):
            raise InputError(f"shapes are {shapes}, but the model's geometry has {drawn}")
        shapes = drawn
    read = [settings.resolve()] if isinstance(settings, Path) else []
    values = model.banks.checked(
        read_settings(model, settings, shapes=shapes) if isinstance(settings, Path) else settings
    )
    if model.provenance.learned:
        warn("a learned network only predicts the transfer: its inner ports are not those of the hardware")

    netlist, with_networks = Netlist(wideband), networks is None or bool(networks)
    files = _networks(netlist, forced=bool(networks)) if with_networks else {}
    files |= _far_fields(model) if with_networks and not model.without_far_field else {}
    files["elements.csv"] = partial(
        write_elements, netlist, model, shapes=shapes, layout=layout, with_files=with_networks
    )
    if (folder / "settings.csv").resolve() not in read:
        files["settings.csv"] = partial(write_settings, model, shapes=shapes)
    boards = boards_of(assembly) if assembly else []
    if assembly is not None and assembly.patch is not None:
        draw = partial(write_board, layout=assembly.layout, element=assembly.patch, z0=model.z0)
        files |= {one.file: partial(lambda board, _, path: draw(board, path=path), one) for one in boards}

    bundle = Bundle("export", origin, folder, files, read, "settings.csv")
    bundle.check()
    loop_gain = max(Feedback(model).gains(model.banks, values).values(), default=None)
    warn_of_oscillation(loop_gain)
    content = {
        "z0": model.z0,
        "coupling": model.coupling,
        "frequencies_hz": wideband.frequencies,
        "loop_gain": loop_gain,
        "provenance": asdict(model.provenance),
        "boards": [
            {
                "file": board.file,
                "seen_from": "patches",
                "y_runs": "right" if board.forward else "left",
                "faces": board.facing and f"boards/{board.facing}.dxf",
            }
            for board in boards
        ],
    }
    bundle.write(values, content, warnings)
    return json.loads((folder / SUMMARY).read_bytes())


def _assembly(design: Design) -> Assembly | None:
    """From the file, since a model that ends in a fading link does not know its faces."""
    if (table := design.spec.geometry) is None:
        return None
    return Assembly.of(table.element(design.sources.network), table.layout(), table.reflecting)


def _far_fields(model: Model) -> Writers:
    step = fitting_step(model.require_radiation().aperture(model.frequencies)[0])
    if step is None or model.inputs * 180 * 360 / step**2 > FAR_FIELD_ROWS:
        warn("the far field is left out, since its files would be very large; rfsim.write_pattern writes it")
        return {}
    return far_field_files(model.inputs, partial(pattern, model))


def _networks(netlist: Netlist, forced: bool) -> Writers:
    model = netlist.model
    try:
        model.check_matrices("an export of the networks")
        for number, bank in enumerate(model.banks, 1):
            check_holdable(f"layer {number}", bank.ports.size, len(model.frequencies))
    except InputError as error:
        raise InputError(f"{error}. {_WITHOUT}") from None
    if netlist.text_bytes > NETWORK_BYTES and not forced:
        raise InputError(
            f"the networks would take about {netlist.text_bytes / 1e9:,.1f} GB. {_WITHOUT}, and --networks "
            "writes them all the same"
        )

    def touchstone(make: Callable[[Floats], Any], settings: Floats, path: Path) -> None:
        write_touchstone(make(settings), path)

    made: dict[str, Callable[[Floats], Any]] = {f"sim.s{model.inputs + model.outputs}p": model.network}
    for index, name in enumerate(netlist.channel_files):
        made[name] = partial(lambda index, _: netlist.channel(index), index)
    made |= {name: partial(netlist.layer, index) for index, name in enumerate(netlist.layer_files)}
    if netlist.leakage_file:
        made[netlist.leakage_file] = lambda _: netlist.leakage()
    script = package_files(__package__).joinpath("rebuild.py").read_text("utf-8")
    files: Writers = {name: partial(touchstone, make) for name, make in made.items()}
    files["connections.csv"] = lambda _, path: write_table(path, CONNECTION_COLUMNS, netlist.connections())
    files["rebuild.py"] = lambda _, path: write_text(path, script)
    return files
