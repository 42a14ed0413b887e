"""The paper's algorithms against the wave solver, on the systems that a Stack gives."""

from functools import partial

import numpy as np
import pytest

import rfsim
from rfsim import paper
from rfsim.networks.convert import make_network


def random_stack(sizes, coupling):
    """Lossy, non-reciprocal channels from 2 inputs to 3 outputs, with the paper's matched, one-way ends."""
    rng, sides = np.random.default_rng(3), [2, *sizes, 3]
    matrices = []
    for ports in np.add(sides[:-1], sides[1:]):
        s = rng.normal(size=(ports, ports)) + 1j * rng.normal(size=(ports, ports))
        matrices.append(0.8 * s / np.linalg.norm(s, 2))
    matrices[0][:2], matrices[-1][:, -3:] = 0, 0
    stack = rfsim.Stack([make_network([28e9], s[None]) for s in matrices], inputs=2, coupling=coupling)
    target = rng.normal(size=(3, 2)) + 1j * rng.normal(size=(3, 2))
    return stack, rng.uniform(-np.pi, np.pi, stack.size), target


@pytest.mark.parametrize(
    ("algorithm", "sizes", "coupling"),
    [
        (paper.algorithm_1, (2, 5, 3), "full"),
        (paper.algorithm_2, (2, 5, 3), "full"),
        (paper.algorithm_3, (2, 5, 3), "full"),
        (partial(paper.algorithm_3, recursion=paper.appendix_a), (3, 3, 3), "full"),
        (partial(paper.algorithm_3, recursion=paper.appendix_b), (2, 5, 3), "unilateral"),
    ],
)
def test_algorithms_give_the_transfer_error_and_gradient(miss, algorithm, sizes, coupling):
    stack, settings, target = random_stack(sizes, coupling)
    system, scale = stack.impedances(settings), np.linalg.norm(target) ** 2
    assert miss(-algorithm(system, target).h / (2 * system.z0), stack.transfer(settings)[0]) < 1e-10
    terms = algorithm(system, target, fit_beta=True)
    error, gradient = rfsim.value_and_gradient(stack, target, settings)
    assert miss(terms.error / scale, error) < 1e-10
    assert miss(terms.gradient / scale, gradient) < 1e-9


@pytest.mark.parametrize("sizes", [(2, 5), (2, 5, 3)])
def test_the_ideal_cascade_gives_the_transfer_error_and_gradient(miss, sizes):
    stack, settings, target = random_stack(sizes, "ideal")
    system, scale = stack.impedances(settings), np.linalg.norm(target) ** 2
    h = system.z_re[:, -sizes[-1] :] @ paper.ideal_cascade(system) @ system.z_et[: sizes[0]]
    assert miss(-h / (2 * system.z0), stack.transfer(settings)[0]) < 1e-10
    expected = rfsim.value_and_gradient(stack, target, settings)
    for result, reference in zip(
        paper.back_propagation(system, target, fit_beta=True), expected, strict=True
    ):
        assert miss(result / scale, reference) < 1e-10


def dipole_system(face, layers):
    channels = rfsim.dipole_channels([face] * layers, rfsim.Face((4, 2)), frequency="28 GHz")
    stack = rfsim.Stack(channels, inputs=face.size)
    return stack.impedances(np.random.default_rng(0).uniform(0, 2 * np.pi, stack.size))


def test_appendix_a_knows_its_own_error_and_refuses_dense_distant_faces(miss):
    assert paper.appendix_a(dipole_system(rfsim.Face((16, 2)), 4)).error < 1e-9

    system = dipole_system(rfsim.Face((16, 2), (1 / 3, 0.75), 2), 3)
    with pytest.raises(rfsim.InputError, match="Appendix A has a relative error"):
        paper.appendix_a(system)
    dense = np.linalg.inv(system.z_ee + system.z_e).reshape(6, 32, 6, 32)
    strips = paper.appendix_a(system, tolerance=np.inf)
    rows = [miss(strips.row[r + 1], dense[5, :, r]) for r in range(6)]
    columns = [miss(strips.column[r + 1], dense[r, :, 0]) for r in range(6)]
    assert strips.error == pytest.approx(max(rows + columns), rel=0.01)
    assert miss(paper.block_elimination(system).transfer, dense[5, :, 0]) < 1e-11


@pytest.mark.parametrize(("pitch", "distance", "condition"), [(1 / 2, 1, 33), (1 / 3, 2, 6.9e6)])
def test_the_condition_number_of_w21_between_the_papers_faces(pitch, distance, condition):
    z_ee = dipole_system(rfsim.Face((32, 4), (pitch, 0.75), distance), 2).z_ee
    assert np.linalg.cond(z_ee[256:384, 128:256]) == pytest.approx(condition, rel=0.02)
