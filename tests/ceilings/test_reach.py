"""Each cell's S matrices lie in the set that it declares."""

import numpy as np
import pytest
from scipy.optimize import minimize

import rfsim
from rfsim.cells.outline import convex_hull, enclosing_circle
from rfsim.cells.reach import RELATIONS_WITHIN

from ceilings.kinds_of_cell import CONTINUOUS, KINDS
from support import GRID, Dipping, noise


@pytest.mark.parametrize("kind", KINDS)
def test_every_setting_obeys_the_relations(kind):
    rng, cell = np.random.default_rng(0), KINDS[kind]
    s = cell.scattering(cell.nearest(cell.random(rng, 400)), GRID[1])
    forms, equal, _ = cell.reach(GRID[1]).relations
    waves = np.concatenate([s, np.broadcast_to(np.eye(cell.ports), s.shape)], axis=1)[:, None]
    values = np.linalg.eigvalsh(waves.conj().swapaxes(2, 3) @ forms @ waves)
    assert values.max() <= RELATIONS_WITHIN
    assert values[:, equal].min(initial=0) >= -RELATIONS_WITHIN


@pytest.mark.parametrize("kind", [kind for kind, cell in CONTINUOUS.items() if len(cell.parts) == 1])
def test_a_curve_bends_no_more_than_it_says(kind):
    cell = CONTINUOUS[kind]
    settings, step = np.linspace(*(cell.limits or (0, 2 * np.pi)), 5000, retstep=True)
    s = cell.scattering(settings[:, None], GRID[1])
    found = [np.linalg.norm(np.diff(s, n, axis=0), axis=(1, 2)).max() / step**n for n in range(3)]
    assert (found <= np.array(cell.bends(GRID[1])) * (1 + 1e-6)).all()
    assert cell.reach(GRID[1]).margin < 1e-4


def test_a_subclass_does_not_inherit_what_its_parent_knows():
    class Amplifying(rfsim.Reflector):
        def scattering(self, values, frequency):
            return 2 * super().scattering(values, frequency)

    assert Amplifying().reach(1e9) is None and Dipping().reach(1e9) is None
    assert Amplifying(bits=2).reach(1e9).gain == pytest.approx(2)


@pytest.mark.parametrize("count", [1, 2, 3, 40])
def test_the_circle_is_the_smallest(count):
    points = noise(np.random.default_rng(count), count)
    least = minimize(lambda c: abs(points - complex(*c)).max(), [0, 0], method="Nelder-Mead", tol=1e-10).fun
    centre, radius = enclosing_circle(points)
    assert abs(points - centre).max() <= radius <= least + 1e-9


def test_the_hull_takes_points_on_a_line_and_repeats():
    assert convex_hull(np.array([1, 3, 2, 3], complex)).tolist() == [0, 1]
    assert convex_hull(np.array([1j, 1j])).tolist() == [0]
    assert convex_hull(np.array([0, 1j, 2, -1j, 1, -2])).tolist() == [5, 3, 2, 1]
