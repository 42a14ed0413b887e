"""The fixtures that a design file or a command names."""

import glob
from collections.abc import Sequence

import skrf

from rfsim.design.sources import Sources
from rfsim.errors import InputError, naming
from rfsim.files.text import natural
from rfsim.networks.fixtures import Fixtures
from rfsim.networks.formats.reader import read_network

Names = str | Sequence[str] | None


def read_fixtures(inputs: Names, outputs: Names, sources: Sources) -> Fixtures:
    """Each name is a file, or a pattern whose files are taken in the order of the numbers in their names."""
    with naming("inputs"):
        first = _two_ports(inputs, sources)
    with naming("outputs"):
        second = _two_ports(outputs, sources)
    return Fixtures(first, second)


def _two_ports(names: Names, sources: Sources) -> list[skrf.Network]:
    paths = []
    for name in [names] if isinstance(names, str) else names or ():
        if "*" not in name and "?" not in name:
            paths.append(sources.find(name))
        elif found := glob.glob(sources.portable(name).replace("[", "[[]"), root_dir=sources.folder):
            paths += [sources.folder / one for one in sorted(found, key=natural)]
        else:
            raise InputError(f"{name}: no file has such a name")
    networks = [read_network(path) for path in paths]
    for path in paths:
        sources.note(path)
    return networks
