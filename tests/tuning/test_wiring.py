"""Fixed cells, tied cells, real shifters inside groups, leakage and the floor on return loss."""

import itertools

import numpy as np
import pytest

import rfsim
from rfsim.constraints.return_loss import ReturnLossFloor
from rfsim.tuning.objective import Objective

from support import (
    CELLS,
    assert_close,
    differences,
    joined,
    measured_states,
    network,
    noise,
    random_channels,
    random_stack,
    small_dipoles,
)

TIES = {1: [0, 1, 1, 0], 2: [7, 7, 7, 3, 5, 5]}


def wired(cell, **options):
    """A stack with two fixed settings, one on a shared line where the cells can be tied."""
    stack, settings, theta = random_stack(cells=cell, **options)
    fixed = {(1, 2): settings[1], (2, 3): settings[-1]}
    model = (stack.with_ties(TIES) if len(cell.parts) == 1 else stack).with_fixed(fixed)
    return stack, model, fixed, theta


@pytest.mark.parametrize("cell", [*CELLS.values(), rfsim.Mesh(2, loss_db=0.7)], ids=[*CELLS, "lossy mesh"])
def test_derivatives_match_finite_differences(cell):
    _, model, _, theta = wired(cell)
    settings = model.banks.random(np.random.default_rng(1))
    _, gradient = rfsim.value_and_gradient(model, theta, settings)
    assert_close(gradient, differences(lambda x: rfsim.evaluate(model, theta, x).error, settings), 1e-6)
    _, jacobian = rfsim.residual_and_jacobian(model, theta, settings)
    assert_close(
        jacobian, differences(lambda x: rfsim.residual_and_jacobian(model, theta, x)[0], settings), 1e-6
    )


def test_a_wired_stack_is_the_plain_one_at_the_cells_own_settings():
    stack, model, fixed, _ = wired(CELLS["mismatched"])
    a, b, c, d, e = lines = np.arange(1.0, 6)
    own = [a, fixed[1, 2], b, a, e, e, fixed[2, 3], c, d, d]
    assert_close(model.network(lines).s, stack.network(own).s)
    assert_close(model.layer(2, lines).s, stack.layer(2, own).s)
    assert rfsim.crosscheck(model, lines).passed


@pytest.mark.parametrize("target", [None, rfsim.ReceivedPower()])
@pytest.mark.parametrize("cell", [rfsim.Shifter(bits=1, loss_db=1), rfsim.Measured(measured_states(3, 240))])
def test_the_search_over_tied_states_finds_the_best_of_all(cell, target):
    _, model, _, theta = wired(cell)
    target = theta if target is None else target
    best = min(rfsim.evaluate(model, target, x).error for x in itertools.product(cell.states, repeat=5))
    assert rfsim.optimize(model, target, starts=3, max_iterations=20).error == pytest.approx(best)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "lbfgs"},
        {"method": "descent"},
        {"maximize_gain": True, "tolerance": 0.3},
        {"phase_noise_deg": 1},
    ],
)
@pytest.mark.parametrize("cell", [CELLS["interpolated"], rfsim.Mesh(2, bits=3, loss_db=0.2)])
def test_tuning_leaves_fixed_cells_as_given(cell, options):
    stack, settings, theta = random_stack(cells=cell, f=[1e9])
    model = stack.with_fixed({(1, 2): settings[1], (2, 1): settings[0]})
    result = rfsim.optimize(model, theta, max_iterations=5, **options)
    assert result.settings[[1, model.banks.spans[1].start]] == pytest.approx(settings[[1, 0]])
    assert rfsim.evaluate(stack, theta, result.settings).error == pytest.approx(result.error)
    assert result.error < result.history[0]


def test_groups_of_few_bits_beat_rounding():
    theta = rfsim.dft([2, 2])
    smooth = rfsim.optimize(small_dipoles(2, cells=rfsim.Mesh(2, loss_db=0.3)), theta)
    stack = small_dipoles(2, cells=rfsim.Mesh(2, bits=3, loss_db=0.3))
    rounded = rfsim.evaluate(stack, theta, stack.nearest(smooth.settings)).error
    assert rfsim.optimize(stack, theta, max_iterations=50).error < rounded / 5


def test_a_lossy_group_by_hand():
    a, b, c, d = 10 ** (-1 / 20) * np.exp(1j * np.arange(1.0, 5))
    hybrid = np.array([[1, 1j], [1j, 1]]) / np.sqrt(2)
    through = np.diag([c, d]) @ hybrid @ np.diag([b, 1]) @ hybrid @ np.diag([a, 1])
    assert_close(rfsim.Mesh(2, loss_db=1).network(np.arange(1.0, 5), 1e9).s[0, 2:, :2], through)


def test_cells_on_one_line_go_wrong_one_by_one():
    stack, _, theta = random_stack()
    tied = stack.with_ties({1: [0] * 4, 2: [0] * 6})
    options = {"phase_deg": 5, "stuck": 0.2, "loss_db": 0.3, "draws": 10}
    plain = rfsim.monte_carlo(stack, theta, [1.0] * 4 + [2.0] * 6, **options)
    assert_close(rfsim.monte_carlo(tied, theta, [1.0, 2.0], **options).errors, plain.errors)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda s: s.with_fixed({(3, 1): 0}), "layer must be a whole number, from 1 to 2"),
        (lambda s: s.with_fixed({(2, 5): 0.1}), "layer 2: element 5: .* not one of the cell's states"),
        (lambda s: s.with_ties({1: [0, 1]}), "layer 1: it has 4 cells, but 2"),
    ],
)
def test_bad_wiring(call, cause):
    with pytest.raises(rfsim.InputError, match=cause):
        call(random_stack(cells=rfsim.Shifter(bits=2))[0])


def test_leakage_adds_to_the_whole_and_is_tuned_with():
    leakage = network(0.02 * noise(np.random.default_rng(5), 2, 5, 5))
    plain, settings, theta = random_stack()
    stack = random_stack(leakage=leakage)[0]
    for pick in (lambda m: m, lambda m: m.with_coupling("unilateral")):
        assert_close(pick(stack).network(settings).s, pick(plain).network(settings).s + leakage.s)
    assert_close(stack.at(1.1e9).transfer(settings), stack.transfer(settings)[1:])
    assert rfsim.crosscheck(stack, settings).passed and len(stack.channels) == 3
    _, gradient = rfsim.value_and_gradient(stack, theta, settings)
    assert_close(gradient, differences(lambda x: rfsim.evaluate(stack, theta, x).error, settings), 1e-6)


@pytest.mark.parametrize("whole", [False, True])
def test_the_floors_derivatives_match_finite_differences(whole):
    rng = np.random.default_rng(0)
    channels, cell = random_channels(rng), CELLS["mismatched"]
    model = rfsim.Stack(channels, 2, cells=cell)
    if whole:
        network, probes, faces = joined(channels, 2)
        model = rfsim.Structure(network, sources="1-2", probes=probes, loads=rfsim.loads.sim(faces, cell))
    objective = Objective.of(model.with_ties(TIES), noise(rng, 3, 2)).under([ReturnLossFloor(16.5, 3.0)])
    point = objective.at(settings := rng.uniform(0, 6, 5))
    assert point.penalty > 0 and not point.holds
    assert_close(point.gradient(), differences(lambda x: objective.at(x).value, settings), 1e-6)
    parts = [solved.linearised() for solved in point.solved()]
    assert_close(sum(2 * rows @ residual for residual, rows in parts), point.gradient())


@pytest.mark.parametrize(
    ("bits", "target", "options"),
    [
        (None, None, {}),
        (None, None, {"method": "lbfgs"}),
        (None, None, {"maximize_gain": True, "max_iterations": 60}),
        (5, None, {"tolerance": 1e-2, "max_iterations": 60}),
        (None, rfsim.ReceivedPower(), {"max_iterations": 100}),
    ],
)
def test_the_floor_holds_with_the_tolerance(bits, target, options):
    channels = random_channels(np.random.default_rng(3), (2, 12, 12, 2), f=[1e9])
    stack = rfsim.Stack(channels, 2, cells=rfsim.Shifter(bits=bits))
    target = rfsim.dft([2, 1]) if target is None else target

    def worst(result):
        return stack.network(result.settings).s_db[0].diagonal()[:2].max()

    floor = 2 - worst(rfsim.optimize(stack, target, **options))
    result = rfsim.optimize(stack, target, return_loss_db=floor, **options)
    assert worst(result) <= -floor and result.holds_floor
    assert result.converged or not isinstance(target, np.ndarray)


def test_a_floor_that_cannot_hold_is_not_converged():
    channels = random_channels(np.random.default_rng(3), (2, 12, 2), f=[1e9])
    channels[0].s[:, 0, 0] = 0.95
    stack = rfsim.Stack(channels, 2)
    with pytest.warns(rfsim.InputWarning, match="a fixed network is not passive"):
        result = rfsim.optimize(stack, rfsim.dft([2, 1]), return_loss_db=20, max_iterations=30)
    assert not result.converged and not result.holds_floor
