import numpy as np
import pytest

import rfsim

from support import assert_close, measured_states, network, random_stack


def test_a_plan_is_seeded_and_the_cells_can_take_it():
    model = random_stack(cells=[rfsim.Shifter(bits=2), rfsim.Measured(measured_states())])[0]
    model = model.with_ties({1: [0, 0, 1, 1]}).with_fixed({(2, 1): 5})
    rows = rfsim.plan(model, 30, seed=3)
    assert (rows[:5] == rfsim.plan(model, 5, seed=3)).all() and (rows != rfsim.plan(model, 30)).any()
    assert all((model.banks.checked(row) == row).all() for row in rows)
    assert len(np.unique(rows[:, :2])) == 4 and (rows[:, 2] == 5).all()
    with pytest.raises(rfsim.InputError, match="count"):
        rfsim.plan(model, 0)


def test_the_faults_have_the_sizes_that_are_asked_for():
    through = network(np.roll(np.eye(200), 100, axis=0), [1e9])
    model, zeros = rfsim.Stack([through, through], 100), np.zeros(100)
    bench = rfsim.SimulatedBench(model, phase_deg=20, loss_db=2, loss_spread_db=0.5, noise_db=30)
    h = bench.truth.transfer(zeros)[0]
    loss = -20 * np.log10(abs(h.diagonal()))
    assert [np.angle(h.diagonal(), deg=True).std(), loss.mean(), loss.std()] == pytest.approx(
        [20, 2, 0.5], rel=0.2
    )
    first, second = (bench(zeros).s[0, 100:, :100] - h for _ in range(2))
    assert np.sum(abs(first) ** 2) / np.sum(abs(h) ** 2) == pytest.approx(1e-3, rel=0.05)
    assert abs(np.vdot(first, second)) < 0.05 * np.vdot(first, first).real
    leaky = rfsim.SimulatedBench(model, phase_deg=20, loss_db=2, loss_spread_db=0.5, leakage_db=20)
    assert np.sum(abs(leaky.truth.transfer(zeros) - h) ** 2) / np.sum(abs(h) ** 2) == pytest.approx(
        0.01, rel=0.05
    )


def test_stuck_cells_ignore_their_settings_and_cables_only_turn_phases():
    model, settings, _ = random_stack()
    plain, faulty = (rfsim.SimulatedBench(model, stuck=2, cables=cables, seed=4) for cables in (False, True))
    h, moved = faulty.truth.transfer(settings), settings.copy()
    moved[[(layer - 1) * 4 + element - 1 for layer, element in faulty.stuck]] += 1
    assert_close(faulty.truth.transfer(moved), h)
    assert_close(abs(plain.truth.transfer(settings)), abs(h))
    assert abs(plain.truth.transfer(settings) - h).max() > 0.1 * abs(h).max()
