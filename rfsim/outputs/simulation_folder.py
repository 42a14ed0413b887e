"""The folder that `rfsim simulate` writes. openEMS works in its subfolder openems/, which is kept."""

from pathlib import Path

import skrf

from rfsim.design.corrected import write_fitted_design
from rfsim.errors import InputError
from rfsim.files.atomic import write_text
from rfsim.fullwave.program import MODEL_FILE, clear_records
from rfsim.fullwave.simulation import Simulation, Solved
from rfsim.networks.touchstone.writer import write_touchstone
from rfsim.outputs.bundle import Bundle
from rfsim.outputs.folder import publishing
from rfsim.outputs.ownership import Ownership
from rfsim.studies.simulation import Request

DESIGN, WORK = "design.toml", "openems"


def simulation_files(request: Request, folder: Path, fitted: bool) -> Bundle[skrf.Network]:
    """The Touchstone file and, if the design is to be `fitted` to it, that design."""

    def write_design(_: skrf.Network, path: Path) -> None:
        heading = f"{request.design.name}, with its patch fitted to a run of rfsim simulate."
        write_fitted_design(request.design, request.fit, path.parent, heading)

    files = {request.file_name: write_touchstone} | ({DESIGN: write_design} if fitted else {})
    return Bundle("simulate", request.design, folder, files)


def write_models(simulation: Simulation, resume: bool) -> None:
    """Give each run its model. Records stay only with `resume`, and only beside the model that made them."""
    folder, model = simulation.folder, simulation.model
    pattern, ownership = f"port_*/{MODEL_FILE}", Ownership(folder)
    with publishing(folder, (), pattern) as draft:
        for port in model.boards.driven():
            path = simulation.port_folder(port) / MODEL_FILE
            new = draft / path.relative_to(folder)
            new.parent.mkdir()
            write_text(new, model.xml(port))
            ownership.check(path, new)
            if not path.exists():
                if any(path.parent.glob("*")):
                    raise InputError(f"{path.parent} holds files, but no model of rfsim's. Move them")
            elif resume and path.read_bytes() != new.read_bytes():
                raise InputError(
                    f"{folder} holds the runs of other boards, another band or another mesh. Leave out "
                    "--resume to start again, or choose another folder"
                )
        for path in () if resume else list(folder.glob(pattern)):
            if ownership.owns(path) or (draft / path.relative_to(folder)).exists():
                clear_records(path.parent)


def described(request: Request, solved: Solved) -> skrf.Network:
    """The result, named as its file, with comments that say what it is."""
    boards, checks, network = request.model.boards, solved.checks, solved.network.copy()
    pitches = dict.fromkeys("{:g} by {:g} mm".format(*face.pitch) for face in boards.faces)
    network.name = request.file_name
    network.comments = "\n".join(
        [
            f"Computed with openEMS by rfsim simulate, on the mesh '{request.mesh}'.",
            f"{request.description.replace('×', 'x')}, at a pitch of {' and '.join(pitches)}.",
            f"Patches of width {boards.width:g} mm, length {boards.length:g} mm and feed {boards.feed:g} mm, "
            f"with probes {boards.probe_diameter:g} mm across.",
            f"Infinite substrates {boards.thickness:g} mm thick, of permittivity {boards.permittivity:g} and "
            f"loss tangent {boards.loss_tangent:g}. The metal is lossless.",
            "The ports go board by board, from the lowest y and z, with y running fastest.",
            f"The matrices were within {checks['asymmetry']:.1e} of reciprocal, and were made so.",
        ]
    )
    return network
