"""Masks, free phases, rates and a user's loss, against their definitions."""

import numpy as np
import pytest
from scipy.optimize import minimize

import rfsim

from support import CELLS, assert_close, differences, measured_states, noise, random_stack

SIZES = (3, 4, 6, 3)
THETA = noise(np.random.default_rng(9), 3, 3) * [[1, 0, 1], [1, 1, 1], [0, 0, 0]]
MASK = np.array([[1, 5, 0], [2, 1, 0.5], [1, 0, 3]])


def quartic(h):
    return (abs(h - 0.01) ** 4).sum(), 4 * abs(h - 0.01) ** 2 * (h - 0.01)


FITS = {
    f"{match}{', mask' * (mask is not None)}{', scale' * (scale is not None)}": rfsim.Target(
        THETA, mask=mask, match=match, scale=scale
    )
    for match in ("complex", "output_phase", "magnitude")
    for mask, scale in ((None, None), (MASK, None), (MASK, 3 + 4j))
}
OTHERS = {
    "capacity": rfsim.Capacity(40),
    "capacity, tuned": rfsim.Capacity(35, powers="tuned"),
    "capacity, two streams": rfsim.Capacity(40, excitations=THETA.T[:, :2]),
    "sum rate": rfsim.SumRate(40),
    "sum rate, tuned": rfsim.SumRate(25, powers="tuned"),
    "loss": rfsim.Loss(quartic),
}


@pytest.mark.parametrize("name", FITS | OTHERS)
def test_derivatives_match_finite_differences(name):
    target = (FITS | OTHERS)[name]
    stack, settings, _ = random_stack(sizes=SIZES, cells=CELLS["own"])
    error, gradient = rfsim.value_and_gradient(stack, target, settings, weights=[1, 3])
    expected = differences(lambda x: rfsim.evaluate(stack, target, x, weights=[1, 3]).error, settings)
    assert_close(gradient, expected, 1e-5)
    if name in FITS:
        residual, jacobian = rfsim.residual_and_jacobian(stack, target, settings, weights=[1, 3])
        expected = differences(
            lambda x: rfsim.residual_and_jacobian(stack, target, x, weights=[1, 3])[0], settings
        )
        assert_close(jacobian, expected, 1e-6)
        assert residual @ residual == pytest.approx(error)


@pytest.mark.parametrize(
    ("match", "phases"), [("complex", (1, 1)), ("output_phase", (3, 1)), ("magnitude", (3, 3))]
)
def test_a_fit_is_the_least_over_what_it_leaves_free(match, phases):
    stack, settings, _ = random_stack(sizes=SIZES, f=[1e9])
    h = stack.transfer(settings)[0]

    def error(x):
        turned = x[0] * np.exp(1j * x[1:]).reshape(phases) * h / abs(h).max()
        return (MASK * abs(turned - THETA) ** 2).sum() / (MASK * abs(THETA) ** 2).sum()

    least = min(minimize(error, np.full(1 + np.prod(phases), start)).fun for start in (1.0, 2.0, 4.0))
    target = rfsim.Target(THETA, mask=MASK, match=match)
    found = rfsim.evaluate(stack, target, settings)
    assert found.error == pytest.approx(least, rel=1e-6)
    assert (MASK * abs(found.achieved[0] - THETA) ** 2).sum() / (
        MASK * abs(THETA) ** 2
    ).sum() == pytest.approx(least, rel=1e-6)
    result = rfsim.optimize(random_stack(sizes=(3, 14, 14, 3), f=[1e9])[0], target, tolerance=1e-12)
    assert result.converged and result.stages == ("lm",)


def capacity(h, powers):
    return np.linalg.slogdet(np.eye(len(h)) + (h * powers) @ h.conj().T)[1] / np.log(2)


def sum_rate(h, powers):
    heard = abs(h) ** 2 * powers
    return sum(np.log2(1 + heard[k, k] / (1 + heard[k].sum() - heard[k, k])) for k in range(len(h)))


@pytest.mark.parametrize(
    ("kind", "rate", "sizes"), [(rfsim.Capacity, capacity, (3, 4, 2)), (rfsim.SumRate, sum_rate, SIZES)]
)
def test_rates_follow_their_definitions(kind, rate, sizes):
    stack, settings, _ = random_stack(sizes=sizes)
    transfers = stack.transfer(settings)
    for snr_db in (-20, 30, 90):
        found = rfsim.evaluate(stack, kind(snr_db), settings, weights=[1, 3])
        rates = [rate(h, 10 ** (snr_db / 10) / 3) for h in transfers]
        assert found.rate == pytest.approx(np.average(rates, weights=[1, 3]))
        assert found.streams["rate"].sum(axis=1) == pytest.approx(rates)
    tuned = rfsim.evaluate(stack, kind(20, powers="tuned"), settings)
    shares = tuned.streams["power"][0]
    assert shares.sum() == pytest.approx(1) and tuned.scores[0] == pytest.approx(
        rate(transfers[0], 100 * shares)
    )
    rivals = np.random.default_rng(0).dirichlet([0.5] * 3, 300)
    assert tuned.scores[0] >= max(rate(transfers[0], 100 * rival) for rival in rivals)


@pytest.mark.parametrize("kind", [rfsim.Capacity, rfsim.SumRate])
def test_tuned_powers_are_no_worse_and_a_faint_link_is_tuned_too(kind):
    stack = random_stack(sizes=(3, 8, 8, 3), f=[1e9])[0]
    equal, tuned = (rfsim.optimize(stack, kind(40, powers=p), max_iterations=60) for p in ("equal", "tuned"))
    assert tuned.rate >= equal.rate > 1.5 * equal.scores[0]
    faint = rfsim.optimize(stack, kind(-150), max_iterations=60)
    assert 0 < 2 * faint.scores[0] < faint.rate < 1e-12


@pytest.mark.parametrize("name", ["magnitude, mask", "capacity, tuned", "sum rate", "loss"])
@pytest.mark.parametrize("cell", [rfsim.Shifter(bits=2), rfsim.Measured(measured_states(6))])
def test_discrete_cells_a_band_noise_and_builds(name, cell):
    target = (FITS | OTHERS)[name]
    stack, settings, _ = random_stack(sizes=(3, 3, 3), cells=cell)
    result = rfsim.optimize(
        stack, target, max_iterations=2, phase_noise_deg=(name != "capacity, tuned" and 1.0) or 0.0
    )
    assert result.score == pytest.approx(rfsim.evaluate(stack, target, result.settings).score)
    assert result.error < rfsim.evaluate(stack, target, settings).error
    builds = rfsim.monte_carlo(stack, target, result.settings, phase_deg=10, draws=10)
    again = rfsim.monte_carlo(stack, target, result.settings, phase_deg=10, draws=10, limit=builds.score(75))
    assert again.yield_fraction == 0.7


def test_the_yield_of_received_power_takes_decibels():
    stack, settings, _ = random_stack()
    options = {"phase_deg": 10, "draws": 20}
    gains = rfsim.monte_carlo(stack, rfsim.ReceivedPower(), settings, **options).gains_db
    for limit in (least := np.percentile(gains, 25), 1 - 10 ** (least / 10)):
        assert (
            rfsim.monte_carlo(stack, rfsim.ReceivedPower(), settings, limit=limit, **options).yield_fraction
            == 0.75
        )


@pytest.mark.parametrize("method", ["lm", "lbfgs", "descent"])
def test_a_loss_reaches_the_matrix_that_it_asks_for(method):
    stack, settings, _ = random_stack(sizes=(1, 6, 6, 2), f=[1e9])
    wanted = stack.transfer(settings)[0]
    loss = rfsim.Loss(lambda h: ((abs(h - wanted) ** 2).sum(), 2 * (h - wanted)))
    result = rfsim.optimize(
        stack, loss, method=method, max_iterations=300, starts=2, workers=1 + (method == "lm")
    )
    assert_close(stack.transfer(result.settings)[0], wanted, 1e-4)
    assert rfsim.optimize(stack, loss, initial=settings).score < 1e-25


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda h: (quartic(h)[0], quartic(h)[1].conj()), "finite differences.*; conjugate it"),
        (lambda h: (quartic(h)[0], quartic(h)[1].conj() / 2), "conjugate and double it"),
        (lambda h: (quartic(h)[0], quartic(h)[1].T), "finite differences"),
        (lambda h: (quartic(h)[0], 0 * h), "finite differences"),
        (lambda h: (quartic(h)[0], quartic(h)[1] * 1.01), "finite differences"),
        (lambda h: quartic(h)[0], "must return two things"),
        (lambda h: (np.nan, h), "value: entry 1 is NaN"),
    ],
)
def test_a_wrong_loss_is_caught_before_tuning(function, cause):
    with pytest.raises(rfsim.InputError, match=cause):
        rfsim.optimize(random_stack(sizes=SIZES)[0], rfsim.Loss(function), progress=pytest.fail)


def test_refusals():
    stack = random_stack()[0]
    with pytest.raises(rfsim.InputError, match="2 streams and 3 outputs"):
        rfsim.optimize(stack, rfsim.SumRate(30))
    with pytest.raises(rfsim.InputError, match="maximize_gain"):
        rfsim.optimize(stack, rfsim.Capacity(30), maximize_gain=True)
    with pytest.raises(rfsim.InputError, match="leaves only zeros"):
        rfsim.Target(np.eye(2), mask=1 - np.eye(2))
    face = rfsim.Face((2, 1))
    with pytest.warns(rfsim.InputWarning, match="a rate means nothing"):
        rfsim.evaluate(
            rfsim.Stack(rfsim.dipole_channels([face], face, frequency=1e9), 2), rfsim.Capacity(30), [0, 0]
        )
