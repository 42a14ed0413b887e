"""The outline of some points in the complex plane."""

from itertools import combinations

import numpy as np

from rfsim.arrays import Complex, Indices


def convex_hull(points: Complex) -> Indices:
    """The indices of the hull's corners, anticlockwise. Unlike Qhull, this takes points on one line."""
    order, listed = np.unique(points, return_index=True)[1].tolist(), points.tolist()
    corners: list[int] = []
    for half in (order, order[::-1]):
        chain: list[int] = []
        for index in half:
            while len(chain) > 1:
                last = listed[chain[-1]]
                if ((last - listed[chain[-2]]).conjugate() * (listed[index] - last)).imag > 0:
                    break
                chain.pop()
            chain.append(index)
        corners += chain[:-1]
    return np.array(corners or order)


def enclosing_circle(points: Complex) -> tuple[complex, float]:
    """The centre and radius of the smallest circle that holds `points`.

    The radius is measured from the centre that was found, so the circle holds them whatever the rounding.
    """
    rim, centre = points[:1], complex(points[0])
    for _ in range(100):
        distances = abs(points - centre)
        if distances.max() <= abs(rim - centre).max() * (1 + 1e-12):
            break
        rim = np.append(rim, points[distances.argmax()])
        centres = [(a + b) / 2 for a, b in combinations(rim, 2)]
        for a, b, c in combinations(rim, 3):
            if area := ((b - a).conjugate() * (c - a)).imag:
                centres.append(a + (abs(b - a) ** 2 * (c - a) - abs(c - a) ** 2 * (b - a)) / (2j * area))
        centre = complex(min(centres, key=lambda one: abs(rim - one).max()))
        rim = rim[abs(rim - centre) >= abs(rim - centre).max() * (1 - 1e-9)][-4:]
    return centre, float(abs(points - centre).max())
