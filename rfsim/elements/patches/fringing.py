"""The patch from its drawing alone: the correction with which seven currents act as the resolved patch does.

Smooth currents store too little charge at the edges, so their patch must be a little larger than the drawn
one. At each frequency, the width and the length are those at which it scatters a plane wave of either
polarisation as the patch of `edges` does. A transformer then gives it the same far field for a current in
the probe, and a series reactance the same reactance. Nothing here is fitted to measurements.
"""

from functools import lru_cache

import numpy as np

from rfsim.arrays import Floats
from rfsim.elements.patches.currents import MIRRORED
from rfsim.elements.patches.edges import Response, resolved
from rfsim.elements.patches.patch import REFERENCE_OHMS, Drawing, Patch, PatchFit

_MOST_ADDED = 0.6
"""To a side, in thicknesses of the substrate. More would make up for a missing mode, not for fringing."""


def usual_probe(drawing: Drawing) -> float:
    """The diameter that is taken where none is given."""
    return min(drawing.width, drawing.length) / 10


@lru_cache(maxsize=1024)
def as_drawn(drawing: Drawing, probe_diameter: float, scale: float) -> PatchFit:
    """The correction at `scale` times the design frequency. Lengths are in design wavelengths."""
    from scipy.optimize import least_squares

    drawn = Patch(drawing, PatchFit(), scale)
    wanted = resolved(drawn.open_board, drawn.outline, np.pi * scale * probe_diameter)

    def enlarged(added: Floats) -> PatchFit:
        return PatchFit(*(1 + added * drawing.thickness / np.array(drawing[:2])).tolist())

    def residual(added: Floats) -> Floats:
        # The inverse of a moment is nearly linear in the size, even across a sharp resonance.
        found = _response(Patch(drawing, enlarged(added), scale))
        return (np.array([wanted.along_y / found.along_y, wanted.along_z / found.along_z]) - 1).view(float)

    sizes = enlarged(least_squares(residual, [0.2, 0.2], bounds=(0, _MOST_ADDED), diff_step=1e-5).x)
    found = _response(Patch(drawing, sizes, scale))
    turns = abs(wanted.driven / found.driven)
    return sizes._replace(turns=turns, reactance=(wanted.ohms / turns**2 - found.ohms).imag / REFERENCE_OHMS)


def _response(patch: Patch) -> Response:
    zero, even = np.zeros(1), MIRRORED > 0
    z = patch.tables(None, zero, zero)[0, 0, 0]
    along_y, along_z = patch.outline.transforms(zero, zero, patch.drawing.permittivity)[:, 0].real
    return Response.of(z[np.ix_(even, even)], along_z[even][1:], z[np.ix_(~even, ~even)], along_y[~even])
