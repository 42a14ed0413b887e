"""The design that `rfsim init` writes for an antenna's network and the far fields of its ports."""

import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from rfsim.design.templates import CELLS, REFLECTORS, SCHEMA, seen_from
from rfsim.design.toml_text import toml_value
from rfsim.errors import InputError, plural, warn
from rfsim.geometry.directions import spherical_deg
from rfsim.models import loads
from rfsim.models.base import Model
from rfsim.models.stack import Stack
from rfsim.models.structure import Structure
from rfsim.networks.formats.reader import read_network
from rfsim.networks.frequency import format_band, format_frequency
from rfsim.patterns.reader import find_files, in_port_order, read_patterns


def from_patterns(
    networks: Sequence[Path], far_fields: Sequence[Path], folder: Path, inputs: int | None
) -> str:
    """A design in `folder`. One network is a loaded antenna, and several are a stack with an array last."""
    if not networks:
        raise InputError("give the antenna's network too, as in: rfsim init DIR antenna.s11p farfield_*.ffs")
    read, files = [read_network(path) for path in networks], in_port_order(find_files(far_fields)[0])
    patterns, named = read_patterns(files), _named(files, folder)
    if patterns.frequencies is None and not patterns.monitors and len(patterns.sampled) == 1:
        middle = format_frequency(read[-1].f[len(read[-1].f) // 2])
        warn(f"{patterns.name} states no frequency, so the design says {middle}; change it there if need be")
        with warnings.catch_warnings(action="ignore"):
            patterns = read_patterns(files, frequencies=middle)
        named = f'{{ files = {named}, frequencies = "{middle}" }}'
    paths, ports = [toml_value(seen_from(folder, path)) for path in networks], read[-1].nports
    model: Model
    if len(read) == 1:
        if not 1 <= (inputs := 1 if inputs is None else inputs) < ports:
            raise InputError(
                f"{networks[0].name} has {plural(ports, 'port')}, which leaves none to tune or none to drive"
            )
        driven, tuned = (str(a) if a == b else f"{a}-{b}" for a, b in ((1, inputs), (inputs + 1, ports)))
        model = Structure(read[0], sources=driven, loads=loads.diagonal(tuned), patterns=patterns)
        about, cells = f"An antenna that is driven at port {driven} and tuned at {tuned}", REFLECTORS
        table = (
            f"[structure]\nfile = {paths[0]}\n"
            f"{f'sources = {toml_value(1 if inputs == 1 else driven)}':<26} # the ports that are driven\n"
            f'loads = [{{ kind = "diagonal", ports = "{tuned}" }}]\npatterns = {named}'
        )
    else:
        if inputs is None:
            inputs = ports
            for network in reversed(read[:-1]):
                inputs = network.nports - inputs
        model = Stack(read, max(inputs, 1), patterns=patterns)
        about, cells = f"A stack of {plural(len(read) - 1, 'layer')} that ends in an array", CELLS
        listed = "".join(f"    {path},\n" for path in paths[:-1])
        listed += f"    {{ file = {paths[-1]}, patterns = {named} }},\n"
        table = f"[stack]\nchannels = [\n{listed}]\ninputs = {inputs}"
    theta, phi = (round(angle.item(), 6) % 360 for angle in spherical_deg(model.require_radiation().ahead))
    own = patterns.frequencies if patterns.frequencies is not None else model.frequencies
    hz = model.frequencies[
        abs(model.frequencies - own[abs(own - model.frequencies[model.middle]).argmin()]).argmin()
    ]
    return f"""\
#:schema ./{SCHEMA}
# {about}, with a beam from its own patterns.
# Run it with: rfsim run design.toml --out out

{table}

{cells}
[target]
kind = "beam"              # the patterns cover {patterns.grid}
{f"theta_deg = {theta:.9g}":<26} # from the +z of the patterns' files
{f"phi_deg = {phi:.9g}":<26} # from +x towards +y
# polarization = "y"       # or "x", "theta", "phi", "rhcp" or "lhcp"; by default, the whole field
{f'frequency = "{format_frequency(hz)}"':<26} # the files cover {format_band(*model.frequencies[[0, -1]])}

[optimize]
starts = 8                 # strongly coupled loads have many local optima
"""


def _named(files: Sequence[Path], folder: Path) -> str:
    """A wildcard if it gives just these files in this order, and else their list."""
    names = [seen_from(folder, file) for file in files]
    pieces = [re.split(r"(\d+)", name) for name in names]
    if len({len(one) for one in pieces}) == 1:
        wildcard = "".join(alike[0] if len(set(alike)) == 1 else "*" for alike in zip(*pieces, strict=True))
        with suppress(InputError):
            found = find_files(wildcard, folder.resolve())[0]
            if [path.resolve() for path in found] == [file.resolve() for file in files]:
                return toml_value(wildcard)
    return toml_value(names)
