"""All that decides one channel's S matrix."""

from dataclasses import dataclass, replace

from rfsim.arrays import Complex, Floats, Indices
from rfsim.elements.base import Element
from rfsim.errors import naming
from rfsim.geometry.face_pair import FacePair


@dataclass(frozen=True, eq=False)
class ChannelSpec:
    """Everything that decides one channel: its faces, their kind of element, the frequencies and Z0."""

    pair: FacePair
    scales: Floats
    """The frequencies, divided by the design frequency."""
    element: Element
    z0: float

    def at(self, points: Indices) -> "ChannelSpec":
        """The same channel at some of its frequencies."""
        return replace(self, scales=self.scales[points])

    def coupling(self, across: bool, y: Floats, z: Floats, point: int) -> Complex:
        """`Element.coupling` for these faces, at the frequency with the index `point`."""
        return self.element.coupling(self.pair, across, y, z, self.scales[point])

    def scattering(self) -> Complex:
        """S, shaped (points, ports, ports)."""
        with naming(self.pair.name):
            return self.element.scattering(self.pair, self.scales, self.z0)
