from dataclasses import replace

import numpy as np
import pytest

from rfsim import paper
from rfsim.errors import InputError


@pytest.mark.parametrize(
    ("recursion", "sizes", "coupling"),
    [
        (paper.block_elimination, (2, 5, 3, 4), "full"),
        (paper.block_elimination, (3,), "full"),
        (paper.appendix_a, (3, 3, 3), "full"),
        (paper.appendix_a, (3,), "full"),
        (paper.appendix_b, (2, 5, 3, 4), "unilateral"),
        (paper.appendix_b, (3,), "unilateral"),
    ],
)
@pytest.mark.parametrize("cells", ["shifter", "lossy", "full"])
def test_blocks_equal_the_dense_inverse(case, miss, recursion, sizes, coupling, cells):
    stack, last = case(sizes, coupling, cells), 2 * len(sizes)
    strips = recursion(stack.system())
    assert miss(strips.transfer, stack.t(last, 1)) < 1e-10
    for q in range(1, len(sizes) + 1):
        assert miss(strips.r(q), np.hstack([stack.t(last, 2 * q - 1), stack.t(last, 2 * q)])) < 1e-10
        assert miss(strips.s(q), np.vstack([stack.t(2 * q - 1, 1), stack.t(2 * q, 1)])) < 1e-10


def test_appendix_a_refuses_unequal_layers(case):
    with pytest.raises(InputError, match="not square between layers of 2, 5 cells"):
        paper.appendix_a(case((2, 5)).system())


def test_appendix_a_refuses_a_gap_that_passes_nothing(case):
    system = case((2, 2)).system()
    z_ee = system.z_ee.copy()
    z_ee[4:6, 2:4] = 0
    system = replace(system, z_ee=z_ee)
    with pytest.raises(InputError, match="singular block"):
        paper.appendix_a(system)
    assert not paper.block_elimination(system).transfer.any()


def test_appendix_b_refuses_backward_coupling(case):
    with pytest.raises(InputError, match="gap 1 couples backwards"):
        paper.appendix_b(case((2, 3)).system())


@pytest.mark.parametrize(
    ("block", "entry", "cause"),
    [
        ("z_ee", (0, 2), "different channels"),
        ("z_e", (2, 4), "different layers"),
        ("z_et", (3, 0), "sources reach"),
        ("z_re", (0, 0), "probes see"),
    ],
)
def test_coupling_outside_a_stack_is_refused_not_dropped(case, block, entry, cause):
    system = case((2, 3)).system()
    matrix = getattr(system, block).copy()
    matrix[entry] = 1e-3
    with pytest.raises(InputError, match=cause):
        paper.block_elimination(replace(system, **{block: matrix}))


def test_other_arguments_are_refused(case):
    system = case((2, 3)).system()
    with pytest.raises(InputError, match="not a stack"):
        paper.block_elimination(replace(system, faces=(10,)))
    with pytest.raises(InputError, match=r"stack\.impedances"):
        paper.block_elimination(system.z_ee)
    with pytest.raises(InputError, match="tolerance"):
        paper.block_elimination(system, tolerance=np.nan)
    with pytest.raises(InputError, match="from 1 to 2"):
        paper.block_elimination(system).r(0)
