"""The check of wide Floquet layers, which are solved by FFT: a sample of the gaps' equations.

What arrives at a sampled port is summed term by term over the face before it, so no transform and no
iteration takes part.
"""

from collections.abc import Sequence

import numpy as np

from rfsim.arrays import Complex
from rfsim.channels.scene import Scene
from rfsim.elements.base import distinct
from rfsim.models.cores.base import Residual
from rfsim.models.cores.fft_check import sample_of
from rfsim.solvers.blocks import Solution, by_face


def floquet_residuals(
    scene: Scene, hz: float, cells: Sequence[Complex], solution: Solution
) -> list[Residual]:
    """As `Core.residuals`. S12 and S22 come from the transposed stack."""
    scale, transposed = hz / scene.layout.hz, [s.swapaxes(1, 2) for s in cells]
    rows = {}
    for pair in set(scene.gaps):
        for backwards, (source, target) in enumerate((pair.faces, pair.faces[::-1])):
            offsets = target.positions()[sample_of(target), None] - source.positions()
            (y, along_y), (z, along_z) = distinct(offsets[..., 1]), distinct(offsets[..., 2])
            rows[pair, backwards] = scene.element.coupling(pair, True, y, z, scale)[along_z, along_y, 0, 0]

    def largest(layers: Sequence[Complex], arriving: Sequence[Complex], first: int) -> Residual:
        into = [by_face(waves) for waves in arriving]
        out = [by_face(s @ waves) for s, waves in zip(layers, arriving, strict=True)]
        found = []
        for q, pair in enumerate(scene.gaps):
            size = np.maximum(abs(np.vstack([out[q][1], out[q + 1][0]])).max(axis=0), np.finfo(float).tiny)
            for backwards, (sent, received) in enumerate(
                ((out[q][1], into[q + 1][0]), (out[q + 1][0], into[q][1]))
            ):
                ports = sample_of(pair.faces[1 - backwards])
                wrong = np.nan_to_num(abs(received[ports] - rows[pair, backwards] @ sent) / size, nan=np.inf)
                row, column = np.unravel_index(wrong.argmax(), wrong.shape)
                port = ports[row] + 1 + (0 if backwards else pair.split)
                found.append(Residual(float(wrong.max()), q + 2, int(port), first + int(column)))
        return max(found)

    return [
        largest(cells, solution.incident(), 1),
        largest(transposed, solution.echo(), 1),
        largest(transposed, solution.response(), scene.inputs + 1),
    ]
