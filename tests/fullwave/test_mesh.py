"""The mesh and the symmetry of the simulated boards."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

from rfsim.fullwave.boards import Board, Boards
from rfsim.fullwave.mesh import MESHES, mesh_of, overhang

FACE = Board((3, 2), (15.0, 15.0))
BOARDS = Boards(10.2e9, 10.0, 6.0, -2.0, 0.6, 1.524, 3.55, 0.0027, (FACE, FACE), 17.0)


@pytest.mark.parametrize(("far", "runs"), [(FACE, 4), (Board((4, 1), (12.0, 9.0)), 6)])
def test_the_driven_ports_and_their_mirror_images_are_all_the_ports(far, runs):
    boards = replace(BOARDS, faces=(FACE, far))
    places = np.array([(17 * side, y, z - 2) for side, y, z in boards.patches()])
    distances = np.linalg.norm(places[:, None] - places, axis=-1)
    for mirror in boards.mirrors():
        assert distances[np.ix_(mirror, mirror)] == pytest.approx(distances)
        assert places[mirror, 2] == pytest.approx(places[:, 2])
    assert len(boards.driven()) == runs
    assert {mirror[port] for mirror in boards.mirrors() for port in boards.driven()} == set(
        range(boards.ports)
    )


def test_any_boards_get_a_symmetric_mesh_that_is_smooth_and_has_their_probes_on_lines():
    random = np.random.default_rng(0)
    for _ in range(30):
        width, length = random.uniform(4, 12, 2)
        face = Board(
            tuple(random.integers(1, 5, 2)), tuple(random.uniform(0.4, 9, 2) + np.array([width, length]))
        )
        sizes = width, length, length * random.uniform(-0.45, 0.45), 0.3, random.uniform(0.2, 2)
        boards = Boards(1e10, *sizes, random.uniform(1, 10), 0.0, (face, face), random.uniform(6, 40))
        mesh = mesh_of(boards, MESHES[random.choice(list(MESHES))], 1e10)
        assert mesh.y == pytest.approx(-mesh.y[::-1], abs=1e-7)
        assert mesh.x == pytest.approx(boards.spacing - mesh.x[::-1], abs=1e-7)
        assert mesh.x[mesh.layers] == pytest.approx(boards.thickness) and mesh.misplaced < 1e-9
        for lines in (mesh.x, mesh.y, mesh.z):
            cells = np.diff(lines)
            assert cells.min() > 0 and abs(np.diff(np.log(cells))).max() < np.log(2.8)


def test_boards_whose_edges_nearly_meet_keep_their_time_step_and_own_up_to_the_error():
    usual = mesh_of(BOARDS, MESHES["normal"], 10.2e9)
    mesh = mesh_of(replace(BOARDS, faces=(FACE, Board((3, 2), (15.06, 15.0)))), MESHES["normal"], 10.2e9)
    assert mesh.time_step > 0.9 * usual.time_step
    assert mesh.misplaced == pytest.approx(0.03 / 10, rel=0.2)


@pytest.mark.parametrize("cells", [8, 16])
def test_a_strip_whose_last_lines_are_inset_has_the_capacitance_of_the_drawn_strip(cells):
    """Laplace's equation on the mesh, for a strip midway between two plates, against Cohn's exact result."""
    from scipy.special import ellipk

    along, across, rows, columns = 2 / cells, 1 / 8, 15, 5 * cells + 1

    def second_difference(count, step):
        return sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (count, count)) / step**2

    laplace = sparse.kronsum(second_difference(columns, along), second_difference(rows, across), "csr")
    strip = np.zeros((rows, columns), bool)
    strip[rows // 2, 2 * cells : 3 * cells + 1] = True
    volts, free = 1.0 * strip.ravel(), ~strip.ravel()
    volts[free] = spsolve(laplace[free][:, free].tocsc(), -(laplace @ volts)[free])
    k = np.tanh(np.pi * (2 + 2 * overhang(along, across)) / 4)
    assert volts @ laplace @ volts * along * across == pytest.approx(
        4 * ellipk(k**2) / ellipk(1 - k**2), rel=3e-3
    )
