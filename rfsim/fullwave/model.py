"""The XML file that openEMS reads: the boards on their mesh, with one port driven.

Each probe is one mesh line across the substrate, with `PORT_OHMS` spread along it. The ground planes are
the walls of the model, and the substrates run into the absorber, so the boards are in effect infinite.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from xml.etree import ElementTree

import numpy as np

from rfsim.arrays import Floats
from rfsim.fullwave.boards import LIGHT_MM_PER_S, Boards
from rfsim.fullwave.mesh import ABSORBER_CELLS, Mesh, nearest

PORT_OHMS = 50.0
FARADS_PER_MM = 8.8541878128e-15
SOURCE_VOLTS, SOURCE_AMPERES = "source_v", "source_i"
"""The files of the voltage and the current of one cell of the driven probe."""

_LONGEST_PERIODS = 600
_LAST_ENERGY = "1e-12"
"""Where openEMS stops by itself, as a share of the peak. rfsim stops a run that it watches once the ports
have settled, and for a patch of wide band that can be after the energy has fallen to 10⁻⁸."""

Point = Sequence[float]


def voltage_file(port: int) -> str:
    """The name of the record of `port`, which counts from 0."""
    return f"port_{port + 1}_v"


@dataclass(frozen=True, eq=False)
class Model:
    boards: Boards
    mesh: Mesh
    f_hz: Floats

    @property
    def pulse(self) -> tuple[float, float]:
        """The centre of the Gaussian pulse's spectrum, and the distance to where it is 20 dB down, in Hz."""
        centre = float(self.f_hz[0] + self.f_hz[-1]) / 2
        return centre, max(0.2 * centre, 0.7 * float(np.ptp(self.f_hz)))

    @property
    def pulse_seconds(self) -> float:
        return 9 / (np.pi * self.pulse[1])

    @property
    def echo_seconds(self) -> float:
        """The time that a wave takes to the far board and back, or from corner to corner if that is more."""
        corners = np.linalg.norm(np.ptp(np.array(self.boards.patches())[:, 1:], axis=0))
        return max(2 * (self.boards.spacing or 0), float(corners)) / LIGHT_MM_PER_S

    @property
    def longest_seconds(self) -> float:
        return _LONGEST_PERIODS / self.boards.hz + 20 * self.echo_seconds

    def xml(self, driven: int) -> str:
        """The model in which the port `driven`, from 0, has the pulse."""
        boards, mesh = self.boards, self.mesh
        root, (centre, reach) = ElementTree.Element("openEMS"), self.pulse
        steps = int(self.longest_seconds / mesh.time_step)
        fdtd = _add(root, "FDTD", NumberOfTimesteps=steps, endCriteria=_LAST_ENERGY, f_max=centre + reach)
        _add(fdtd, "Excitation", Type=0, f0=centre, fc=reach)
        absorber = f"PML_{ABSORBER_CELLS}"
        sides = dict.fromkeys(("ymin", "ymax", "zmin", "zmax"), absorber)
        _add(fdtd, "BoundaryCond", xmin="PEC", xmax=absorber if boards.spacing is None else "PEC", **sides)
        structure = _add(root, "ContinuousStructure", CoordSystem=0)
        self._draw(_add(structure, "Properties"), driven)
        grid = _add(structure, "RectilinearGrid", DeltaUnit=1e-3, CoordSystem=0)
        for name, lines in (("XLines", mesh.x), ("YLines", mesh.y), ("ZLines", mesh.z)):
            _add(grid, name).text = ",".join(map(_text, lines))
        ElementTree.indent(root)
        return f'<?xml version="1.0" encoding="UTF-8"?>\n{ElementTree.tostring(root, "unicode")}\n'

    def _draw(self, parts: ElementTree.Element, driven: int) -> None:
        boards, mesh = self.boards, self.mesh
        # For each board, its lines from the ground plane to the patches.
        heights = mesh.x[: mesh.layers + 1], mesh.x[::-1][: mesh.layers + 1]
        substrate = _add(parts, "Material", Name="substrate")
        siemens_per_m = 2e3 * np.pi * boards.hz * FARADS_PER_MM * boards.permittivity * boards.loss_tangent
        _add(substrate, "Property", Epsilon=boards.permittivity, Kappa=siemens_per_m)
        for x in heights[: len(boards.faces)]:
            _box(substrate, (x[0], mesh.y[0], mesh.z[0]), (x[-1], mesh.y[-1], mesh.z[-1]), 0)
        metal = _add(parts, "Metal", Name="patches")
        half_y, half_z = boards.width / 2 - mesh.insets[0], boards.length / 2 - mesh.insets[1]
        for port, (side, y, z) in enumerate(boards.patches()):
            x, upwards = heights[side], 1 - 2 * side
            corners = [(x[-1], *self._on_lines(y + sign * half_y, z + sign * half_z)) for sign in (-1, 1)]
            _box(metal, corners[0], corners[1], 10)
            at = self._on_lines(y, z + boards.feed)
            low, high = sorted([(x[0], *at), (x[-1], *at)])
            _box(
                _add(parts, "LumpedElement", Name=f"port_{port + 1}", Direction=0, Caps=1, R=PORT_OHMS),
                low,
                high,
            )
            _box(_add(parts, "ProbeBox", Name=voltage_file(port), Type=0, Weight=-upwards), low, high)
            if port == driven:
                _box(_add(parts, "Excitation", Name="pulse", Type=0, Excite=f"{-upwards},0,0"), low, high)
                low, high = sorted([(x[1], *at), (x[2], *at)])
                middle = ((x[1] + x[2]) / 2, *at)
                _box(_add(parts, "ProbeBox", Name=SOURCE_VOLTS, Type=0, Weight=-upwards), low, high)
                current = _add(parts, "ProbeBox", Name=SOURCE_AMPERES, Type=1, Weight=upwards, NormDir=0)
                _box(current, middle, middle)

    def _on_lines(self, y: float, z: float) -> tuple[float, float]:
        return self.mesh.y[nearest(self.mesh.y, y)], self.mesh.z[nearest(self.mesh.z, z)]


def _text(value: object) -> str:
    """Rounded, so that the same boards give the same file on every computer."""
    return f"{round(value, 9) + 0.0:.10g}" if isinstance(value, float) else str(value)


def _add(parent: ElementTree.Element, tag: str, **attributes: object) -> ElementTree.Element:
    return ElementTree.SubElement(parent, tag, {name: _text(value) for name, value in attributes.items()})


def _box(part: ElementTree.Element, start: Point, stop: Point, priority: int = 5) -> None:
    shapes = part.find("Primitives")
    box = _add(_add(part, "Primitives") if shapes is None else shapes, "Box", Priority=priority)
    for tag, (x, y, z) in (("P1", start), ("P2", stop)):
        _add(box, tag, X=x, Y=y, Z=z)
