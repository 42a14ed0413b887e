import numpy as np
import pytest

import rfsim
from rfsim.tuning import objective as objective_module
from rfsim.tuning.draws import with_phase_noise
from rfsim.tuning.objective import Objective

from support import CELLS, assert_close, differences, error_of, noise, random_stack

RNG = np.random.default_rng(5)
B, A, X = noise(RNG, 2, 5), noise(RNG, 4, 3), noise(RNG, 4, 5)
TARGETS = {
    "matrix": noise(RNG, 3, 2),
    "pairs and filter": rfsim.Target(X, excitations=B, filter=A),
    "fixed scale": rfsim.Target(X, excitations=B, filter=A, scale=2 - 1j),
    "power": rfsim.ReceivedPower(excitations=B, filter=A),
    "varying pairs": rfsim.Target(X, excitations=lambda f: B + f / 1e9, filter=A),
    "varying power": rfsim.ReceivedPower(excitations=lambda f: B + f / 1e9),
}


def check_derivatives(stack, target, settings, **options):
    error, gradient = rfsim.value_and_gradient(stack, target, settings, **options)
    assert error == pytest.approx(rfsim.evaluate(stack, target, settings, **options).error)
    assert_close(
        gradient, differences(lambda x: rfsim.evaluate(stack, target, x, **options).error, settings), 1e-6
    )
    if not isinstance(target, rfsim.ReceivedPower):
        residual, jacobian = rfsim.residual_and_jacobian(stack, target, settings, **options)
        assert residual @ residual == pytest.approx(error)
        expected = differences(
            lambda x: rfsim.residual_and_jacobian(stack, target, x, **options)[0], settings
        )
        assert_close(jacobian, expected, 1e-6)


@pytest.mark.parametrize("coupling", ["full", "unilateral", "ideal"])
@pytest.mark.parametrize("cell", CELLS)
def test_every_cell_and_coupling(cell, coupling):
    stack, settings, theta = random_stack(cells=CELLS[cell], coupling=coupling)
    check_derivatives(stack, theta, settings)


@pytest.mark.parametrize("target", TARGETS)
def test_every_target_over_a_weighted_band(target):
    stack, settings, _ = random_stack(cells=[CELLS["mesh"], CELLS["own"]])
    check_derivatives(stack, TARGETS[target], settings, weights=[1, 3])


def test_the_reward_and_the_noise_draws():
    stack, settings, theta = random_stack(cells=[CELLS["mesh"], CELLS["mismatched"]])
    objective = with_phase_noise(Objective.of(stack, theta), 10, 0).but(reward=0.3)
    assert_close(
        objective.at(settings).gradient(), differences(lambda x: objective.at(x).value, settings), 1e-6
    )


def test_solving_again_in_place_of_keeping_factors(monkeypatch):
    stack, settings, theta = random_stack()
    expected = rfsim.value_and_gradient(stack, theta, settings)[1]
    monkeypatch.setattr(objective_module, "FACTOR_BYTES", 0)
    objective = Objective.of(stack, theta)
    assert not objective.keeps_solutions
    assert_close(objective.at(settings).gradient(), expected)


def test_errors_and_gain_are_as_defined():
    stack, settings, theta = random_stack()
    h = stack.transfer(settings)
    errors = [error_of(one, theta) for one in h]
    found = rfsim.evaluate(stack, theta, settings)
    assert found.errors == pytest.approx(errors) and found.error == pytest.approx(np.mean(errors))
    assert found.gain_db == pytest.approx(10 * np.log10(np.sum(abs(h) ** 2) / 2 / 2))
    assert rfsim.evaluate(stack, theta, settings, weights=[0, 2]).error == pytest.approx(errors[1])
    assert rfsim.evaluate(stack, 1e-200 * theta, settings).error == pytest.approx(found.error)
    y = A @ h[0] @ B
    expected = {
        "pairs and filter": error_of(y, X),
        "fixed scale": np.sum(abs((2 - 1j) * y - X) ** 2) / np.sum(abs(X) ** 2),
        "power": 1 - np.sum(abs(y) ** 2) / np.sum(abs(B) ** 2),
    }
    for name, error in expected.items():
        assert rfsim.evaluate(stack.at(1e9), TARGETS[name], settings).error == pytest.approx(error)


def test_the_dft_runs_along_y_fastest():
    image = noise(np.random.default_rng(0), 2, 4)
    assert_close(rfsim.dft([4, 2]) @ image.ravel(), np.fft.fft2(image).ravel())


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: np.ones((2, 3)), "shape 2 × 3, but must be 3 × 2"),
        (lambda: np.zeros((3, 2)), "all zero"),
        (lambda: np.full((3, 2), np.nan), "NaN"),
        (lambda: np.ones((2, 3, 2)), "must be a matrix"),
        (lambda: "dft", "numbers"),
        (lambda: rfsim.Target(X, excitations=B.T), "excitations has 5 rows"),
        (lambda: rfsim.ReceivedPower(filter=B), "filter has 5 columns"),
        (lambda: rfsim.Target(X, scale=0), "scale"),
        (lambda: rfsim.dft([4]), "shape"),
    ],
)
def test_bad_targets_are_refused(make, cause):
    stack, settings, _ = random_stack()
    with pytest.raises(rfsim.InputError, match=cause):
        rfsim.value_and_gradient(stack, make(), settings)
