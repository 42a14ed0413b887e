"""The commented designs that `rfsim init` writes."""

import math
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import skrf

from rfsim.analysis.drawing import squarest
from rfsim.channels.dipoles import dipole_network
from rfsim.design.toml_text import toml_value
from rfsim.errors import InputError, warn
from rfsim.geometry.face import Face
from rfsim.models.stack import Stack
from rfsim.networks.formats.reader import read_network
from rfsim.networks.frequency import format_band, format_frequency

SCHEMA = "design.schema.json"
RIS_FILE = "ris.s34p"
PATCH_FILE = Path(__file__).with_name("gap_3x3_17mm.s18p")
"""What `rfsim simulate` gives for the patches in `PATCHES`."""
# A fit has settings to spare, and so can choose its gain, with this many for each real number of the target.
SPARE = 1.5

CELLS = """\
[cells]                    # ideal, continuous phase shifters unless you say otherwise
# loss_db = 1.0
# bits = 6
# states = "shifter/*.s2p" # instead: one measured file for each state
"""
REFLECTORS = CELLS.replace("phase shifters", "reflectors").replace("s2p", "s1p")
_MOST_GAIN = """\
[optimize]
tolerance = 1e-4           # the error to reach
maximize_gain = true       # and the most gain that still meets it
# return_loss_db = 15      # the minimum for every input
"""

SCREENED = f"""\
#:schema ./{SCHEMA}
# Three layers between conducting screens that compute a 2x2 DFT.
# Run it with: rfsim run design.toml --out out

[dipoles]                  # lengths are in wavelengths at this frequency
frequency = "28 GHz"
standoff = 0.15            # from each face to the screen behind it
# model = "hybrid"         # close to full wave; needs PyNEC
sources = {{ shape = [2, 2], distance = 1.0 }}
layers = [{{ shape = [6, 4], pitch = [0.5, 0.75], distance = 1.0, repeat = 3 }}]
probes = {{ shape = [2, 2], distance = 1.0 }}

{CELLS}
[target]
kind = "dft"               # or "matrix", "power", "capacity" or "sum_rate"
shape = [2, 2]
# band = ["27.9 GHz", "28.1 GHz"]

{_MOST_GAIN}"""

PATCHES = f"""\
#:schema ./{SCHEMA}
# Three layers of printed patches that compute a 2x2 DFT.
# Run it with: rfsim run design.toml --out out

[patches]
frequency = "10.2 GHz"
width = "10 mm"            # along y
length = "6 mm"            # along z, the resonant side
feed = "-2 mm"             # the probe's place along z, from the patch's centre
probe_diameter = "0.6 mm"
pitch = ["15 mm", "15 mm"]
substrate = {{ thickness = "1.524 mm", permittivity = 3.55, loss_tangent = 0.0027 }}
spacing = "17 mm"          # between a gap's two ground planes
# An openEMS run of two small boards of this very patch. Any other patch needs a run of its own:
#   rfsim simulate design.toml --out fitted
# For another solver's file, give its spacing exactly: the fit can hide an error of a millimetre.
fit = {{ file = "{PATCH_FILE.name}", shape = [3, 3], spacing = "17 mm" }}
sources = {{ shape = [2, 2] }}
layers = [{{ shape = [5, 4], repeat = 3 }}]
probes = {{ shape = [2, 2] }}

{CELLS}
[target]
kind = "dft"               # or "matrix", "power", "capacity" or "sum_rate"
shape = [2, 2]
# band = ["10.19 GHz", "10.21 GHz"]

{_MOST_GAIN}"""

RIS = f"""\
#:schema ./{SCHEMA}
# A reconfigurable surface that links a source to a probe which it hardly reaches by itself.
# Run it with: rfsim run design.toml --out out

[structure]
file = "{RIS_FILE}"          # synthetic: put your own simulation or measurement here
sources = "source*"        # ports go by name, number or range, such as "3-34"
probes = "probe*"
loads = [{{ kind = "diagonal", ports = "element*" }}]  # or "connected", beyond-diagonal
shapes = [[8, 4]]

{REFLECTORS}
[target]
kind = "power"             # the most received power
"""

BLACK_BOX = f"""\
#:schema ./{SCHEMA}
# A surface that has no model, which rfsim learns from your measurements.
# Plan them with: rfsim plan design.toml --out plan

[black_box]
shape = [4, 4]             # the cells across and up; or only their number: elements = 16
# inputs = 2               # the antennas that transmit and that receive, if more than one
# outputs = 2

[cells]
bits = 1                   # two states for each cell

[target]
kind = "power"             # the largest |S21|
frequency = "2.45 GHz"
"""


def ris_network() -> skrf.Network:
    """Dipoles do not radiate along their axis, so this source and probe lie in each other's null."""
    surface = Face((8, 4))
    network = dipole_network(np.vstack([[-3, 0, -3], [-3, 0, 3], surface.positions()]), frequency="28 GHz")
    network.port_names = ["source 1", "probe 1", *(f"element {k + 1}" for k in range(surface.size))]
    network.comments = f"SYNTHETIC: a source, a probe in its null, and an 8x4 surface.\n{network.comments}"
    return network


def from_files(paths: Sequence[Path], folder: Path, inputs: int | None, layers: int | None) -> str:
    """A design in `folder` for the feed, any gaps and the probes at `paths`."""
    if len(paths) < 2:
        raise InputError("a stack needs two or more files, in order: the feed, any gaps, the probes")
    read = {path: read_network(path) for path in paths}
    inputs = _inputs([read[path] for path in paths]) if inputs is None else inputs
    stack = Stack([read[path] for path in paths], inputs)
    sizes, paths = stack.layer_sizes, list(paths)
    repeatable = len(paths) == 3 and sizes[0] == sizes[1]
    if layers is None and repeatable:
        layers = max(2, math.ceil(SPARE * 2 * stack.inputs * stack.outputs / sizes[0]))
    if layers not in (None, len(sizes)):
        if not repeatable or not 1 <= (layers or 0) <= 1000:
            raise InputError(
                "--layers, from 1 to 1000, repeats one gap between equal faces: give three files"
            )
        paths[1:2] = paths[1:2] * ((layers or 1) - 1)
    listed = "".join(f"    {toml_value(seen_from(folder, path))},\n" for path in paths)
    counts = ", ".join(map(str, [sizes[0]] * (len(paths) - 1) if repeatable else sizes))
    if stack.inputs == stack.outputs > 1:
        aim, search = (
            f'kind = "dft"\nshape = {list(squarest(stack.inputs))}  # [ny, nz] of the inputs',
            _MOST_GAIN,
        )
    else:
        aim, search = (
            'kind = "capacity"\nsnr_db = 60  # all the inputs\' power over the noise at an output',
            "",
        )
    middle, band = format_frequency(stack.frequencies[stack.middle]), format_band(*stack.frequencies[[0, -1]])
    return (
        f"""\
#:schema ./{SCHEMA}
# {stack.inputs} inputs, layers of {counts} elements, and {stack.outputs} outputs.
# Run it with: rfsim run design.toml --out out

[stack]
channels = [               # each lists its source-side ports first; a layer lies between each two
{listed}]
inputs = {stack.inputs}

{CELLS}
[target]
{aim}
frequency = "{middle}"  # the files cover {band}

{search}""".rstrip()
        + "\n"
    )


def _inputs(networks: Sequence[skrf.Network]) -> int:
    """Port counts alone leave one number open, which a gap between equal faces settles."""
    feed, gap = networks[:2]
    if len(networks) < 3 or gap.nports % 2 or not (inputs := feed.nports - gap.nports // 2) > 0:
        raise InputError(
            f"{feed.name}: say with --inputs how many of its {feed.nports} ports face the sources"
        )
    warn(
        f"{gap.name} is taken to have equal faces, so {feed.name} has {inputs} inputs; if not, give --inputs"
    )
    return inputs


def seen_from(folder: Path, path: Path) -> str:
    """Relative where the two can be moved together, and else absolute."""
    folder, path = folder.resolve(), path.resolve()
    return Path(os.path.relpath(path, folder) if path.is_relative_to(folder.parent) else path).as_posix()
