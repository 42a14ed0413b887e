from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from rfsim import paper
from rfsim.errors import InputError

UNEQUAL = (2, 4, 3)


@pytest.mark.parametrize(
    ("algorithm", "arguments"),
    [
        (paper.algorithm_1, (UNEQUAL, "full", "full")),
        (paper.algorithm_2, (UNEQUAL, "full", "full")),
        (paper.algorithm_3, (UNEQUAL, "full", "lossy")),
        (paper.algorithm_3, (UNEQUAL, "full", "shifter")),
        (partial(paper.algorithm_2, recursion=paper.appendix_a), ((3, 3), "full", "full")),
        (partial(paper.algorithm_3, recursion=paper.appendix_a), ((3, 3), "full", "lossy")),
        (partial(paper.algorithm_2, recursion=paper.appendix_b), (UNEQUAL, "unilateral", "full")),
        (partial(paper.algorithm_3, recursion=paper.appendix_b), (UNEQUAL, "unilateral", "lossy")),
    ],
)
def test_terms_match_the_dense_solve_and_finite_differences(case, miss, algorithm, arguments):
    stack = case(*arguments)
    terms = algorithm(stack.system(), stack.wanted)
    assert miss(terms.h, stack.h(stack.settings)) < 1e-10
    assert (
        miss(terms.d, stack.differences(lambda eta: (stack.wanted.conj() * stack.h(eta)).sum(axis=0))) < 1e-7
    )
    assert miss(terms.f, stack.differences(lambda eta: (abs(stack.h(eta)) ** 2).sum(axis=0))) < 1e-7
    for fit_beta in (False, True):
        terms = algorithm(stack.system(), stack.wanted, fit_beta=fit_beta)
        assert miss(terms.error, stack.error(stack.settings, fit_beta)) < 1e-10
        assert miss(terms.gradient, stack.differences(partial(stack.error, fit_beta=fit_beta))) < 1e-7


def test_algorithm_1_takes_a_structure_where_everything_couples(case, miss):
    stack = case(UNEQUAL)
    stack.unloaded = replace(
        stack.unloaded,
        z_ee=stack.random(18, 18),
        z_et=stack.random(18, 2),
        z_re=stack.random(3, 18),
        faces=(18,),
    )
    assert (
        miss(paper.algorithm_1(stack.system(), stack.wanted).gradient, stack.differences(stack.error)) < 1e-6
    )


@pytest.mark.parametrize("sizes", [(3,), (2, 4), UNEQUAL, (2, 4, 3, 2)])
def test_ideal_cascade_and_back_propagation(case, miss, sizes):
    stack = case(sizes, "ideal", "shifter")
    assert miss(paper.ideal_cascade(stack.system()), stack.t(2 * len(sizes), 1)) < 1e-12
    for fit_beta in (False, True):
        error, gradient = paper.back_propagation(stack.system(), stack.wanted, fit_beta=fit_beta)
        assert miss(error, stack.error(stack.settings, fit_beta)) < 1e-12
        assert miss(gradient, stack.differences(partial(stack.error, fit_beta=fit_beta))) < 1e-7


@pytest.mark.parametrize(
    ("coupling", "cells", "cause"),
    [
        ("full", "shifter", "W12 = 0"),
        ("unilateral", "shifter", "W11 = W22"),
        ("ideal", "lossy", "lossless, matched"),
    ],
)
def test_ideal_cascade_refuses_what_is_not_ideal(case, coupling, cells, cause):
    with pytest.raises(InputError, match=cause):
        paper.ideal_cascade(case(UNEQUAL, coupling, cells).system())


def test_algorithm_3_refuses_beyond_diagonal_layers(case):
    stack = case(UNEQUAL, cells="full")
    with pytest.raises(InputError, match="two-port cells"):
        paper.algorithm_3(stack.system(), stack.wanted)


def test_a_setting_across_layers_is_refused(case):
    stack = case(UNEQUAL)
    system = replace(stack.system(), tangents=((np.array([0, 5]), np.eye(2)),))
    with pytest.raises(InputError, match="more than one layer"):
        paper.algorithm_2(system, stack.wanted)


def test_a_transposed_target_is_refused(case):
    stack = case(UNEQUAL)
    with pytest.raises(InputError, match=r"\(3, 2\), not \(2, 3\)"):
        paper.algorithm_1(stack.system(), stack.wanted.T)


@pytest.mark.parametrize("algorithm", [paper.algorithm_1, paper.algorithm_2, paper.algorithm_3])
def test_near_a_phase_of_pi_the_gradient_is_right_or_refused(case, miss, algorithm):
    stack = case(UNEQUAL, "ideal", "shifter")
    stack.settings[3] = np.pi - 1.1e-5
    _, gradient = paper.back_propagation(stack.system(), stack.wanted)
    assert miss(algorithm(stack.system(), stack.wanted).gradient, gradient) < 1e-5
    stack.settings[3] = np.pi - 1e-7
    with pytest.raises(InputError, match="setting 4 is so close"):
        algorithm(stack.system(), stack.wanted)


def test_a_system_without_derivatives_is_refused(case):
    stack = case(UNEQUAL)
    with pytest.raises(InputError, match="no derivatives"):
        paper.algorithm_1(replace(stack.system(), tangents=()), stack.wanted)
