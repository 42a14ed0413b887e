"""Monte Carlo builds, the power budget and beam scans."""

import numpy as np
import pytest
import skrf

import rfsim
from rfsim import loads

from support import CELLS, assert_close, network, random_network, random_stack, small_dipoles

THETA = rfsim.dft([2, 2])


def line_stack(size, **options):
    line = network(np.roll(np.eye(2 * size), size, axis=1), [1e9])
    return rfsim.Stack([line, line], size, **options)


def test_phase_error_has_its_closed_form_mean():
    builds = rfsim.monte_carlo(line_stack(20), np.eye(20), np.zeros(20), phase_deg=10, draws=600, limit=0.03)
    assert builds.errors.mean() == pytest.approx((1 - np.exp(-(np.radians(10) ** 2))) * 19 / 20, rel=0.04)
    assert builds.yield_fraction == np.mean(builds.errors <= 0.03) and 0.3 < builds.yield_fraction < 0.9
    assert builds.percentile(5) < builds.median < builds.percentile(95)


def test_loss_spread_is_in_decibels_and_never_amplifies():
    lossy = rfsim.monte_carlo(
        line_stack(1, cells=rfsim.Shifter(loss_db=5)), [[1]], [0], loss_db=0.5, draws=800
    )
    assert lossy.gains_db.mean() == pytest.approx(-5, abs=0.06)
    assert lossy.gains_db.std() == pytest.approx(0.5, rel=0.08)
    assert rfsim.monte_carlo(line_stack(1), [[1]], [0], loss_db=0.5, draws=50).gains_db.max() < 1e-12


def test_stuck_cells_take_a_random_state():
    stack = line_stack(1, cells=rfsim.Shifter(bits=1))
    builds = rfsim.monte_carlo(stack, rfsim.Target([[1]], scale=1), [0], stuck=0.4, draws=1000)
    assert set(builds.errors.round(9)) == {0, 4}
    assert np.mean(builds.errors > 1) == pytest.approx(0.2, abs=0.04)


def test_draws_depend_on_the_seed_alone():
    stack, settings, theta = random_stack()
    options = {"phase_deg": 3, "loss_db": 0.2, "stuck": 0.05}
    first = rfsim.monte_carlo(stack, theta, settings, draws=60, **options).errors
    assert_close(rfsim.monte_carlo(stack, theta, settings, draws=80, workers=2, **options).errors[:60], first)
    assert not np.allclose(
        rfsim.monte_carlo(stack, theta, settings, draws=60, seed=1, **options).errors, first
    )


def test_sensitivity_is_what_one_degree_adds():
    stack = small_dipoles(cells=rfsim.Shifter(return_loss_db=10))
    settings = rfsim.optimize(stack, THETA, tolerance=1e-16).settings
    ranked = rfsim.monte_carlo(stack, THETA, settings, draws=1).sensitivities
    added = [rfsim.evaluate(stack, THETA, settings + step).error for step in np.radians(1) * np.eye(72)]
    for layer, element, value in ranked:
        assert value == pytest.approx(added[24 * (layer - 1) + element - 1], rel=0.03)
    assert ranked[0].error_per_deg2 == pytest.approx(max(added), rel=0.03)


def test_sensitivity_of_received_power():
    stack, target = line_stack(5), rfsim.ReceivedPower(excitations=np.ones(5), filter=np.arange(1, 6) / 10)
    best = rfsim.evaluate(stack, target, np.zeros(5)).error
    for _, element, value in rfsim.monte_carlo(stack, target, np.zeros(5), draws=1).sensitivities:
        moved = rfsim.evaluate(stack, target, np.radians(np.arange(1, 6) == element, dtype=float)).error
        assert value == pytest.approx(moved - best, rel=1e-3)


def test_the_budget_of_a_matched_lossy_line():
    rows = rfsim.power_budget(line_stack(3, cells=rfsim.Shifter(loss_db=3, return_loss_db=10)), np.ones(3))
    assert [row.part for row in rows] == ["feed", "layer 1", "probes", "whole"]
    assert rows[1][1:] == pytest.approx((1, 0.1, 0.9 - 10**-0.3, 10**-0.3))


def test_the_budget_equals_the_waves_of_a_circuit():
    rng, f = np.random.default_rng(0), [1e9]
    feed, probes = random_network(rng, 2, f, name="feed"), random_network(rng, 2, f, name="probes")
    cell = CELLS["own"].network(1.0, f)
    rows = rfsim.power_budget(rfsim.Stack([feed, probes], 1, cells=CELLS["own"]), [1.0])
    behind = skrf.network.cascade(cell, probes).s[0, 0, 0]
    arriving = abs(feed.s[0, 1, 0] / (1 - feed.s[0, 1, 1] * behind)) ** 2
    assert rows[1][1:3] == pytest.approx((arriving, arriving * abs(behind) ** 2))
    whole = abs((feed**cell**probes).s[0]) ** 2
    assert (rows[-1].reflected, rows[-1].passed) == pytest.approx((whole[0, 0], whole[1, 0]))
    assert sum(row.lost for row in rows[:-1]) == pytest.approx(rows[-1].lost)


def test_a_lossless_load_loses_nothing():
    model = rfsim.Structure(
        random_network(np.random.default_rng(0), 6), sources=1, probes=2, loads=loads.connected("3-6")
    )
    load, whole = rfsim.power_budget(model, np.linspace(0, 2, 10))
    assert load.reflected == pytest.approx(load.incident) and load.incident > 0 and whole.lost > 0


def test_a_dft_sends_each_angle_to_its_own_probe():
    stack, face = small_dipoles(), rfsim.Face((2, 2))
    settings = rfsim.optimize(stack, THETA, tolerance=1e-10).settings
    beam = np.arcsin(2 / 3)
    response = abs(
        rfsim.probe_response(stack, settings, face, [0, np.pi / 2, 0, np.pi / 2], [0, 0, beam, beam])
    )[0]
    assert_close(response / response.max(), np.eye(4), 1e-4)


def test_leakage_passes_none_of_the_parts():
    plain, settings, _ = random_stack()
    leakage = random_network(np.random.default_rng(1), 5)
    leakage.s *= 0.3
    leaky = rfsim.Stack(plain.channels, 2, leakage=leakage)
    *parts, whole = rfsim.power_budget(leaky, settings)
    assert_close([row[1:] for row in parts], [row[1:] for row in rfsim.power_budget(plain, settings)[:-1]])
    assert whole.passed == pytest.approx((abs(leaky.transfer(settings)) ** 2).sum() / 4)
    assert min(row.lost for row in parts) > -1e-12


def test_the_budget_says_where_each_reflection_arises():
    """Against scikit-rf's cascade of lossy, non-reciprocal channels of unequal sizes."""
    stack, settings, _ = random_stack(f=[1e9])
    rows = {row.part: row for row in rfsim.power_budget(stack, settings)}
    assert rows["layer 1"].reflected > 0.01 * rows["layer 1"].incident
    assert rows["layer 1"].own_reflection == rows["layer 2"].own_reflection == 0
    feed, gap, _ = (channel.s[0] for channel in stack.channels)
    assert rows["feed"].own_reflection == pytest.approx(np.linalg.norm(feed[:2, :2]) ** 2 / 2)
    before = skrf.network.connect(stack.channels[0], 2, stack.layer(1, settings), 0, num=4).s[0]
    arriving = np.linalg.solve(np.eye(4) - before[2:, 2:] @ gap[:4, :4], before[2:, :2])
    share = (np.linalg.norm(gap[:4, :4] @ arriving) / np.linalg.norm(arriving)) ** 2
    assert rows["gap 1"].own_reflection == pytest.approx(share)
    mismatched = rfsim.Stack(stack.channels, 2, cells=rfsim.Shifter(loss_db=1, return_loss_db=10))
    assert rfsim.power_budget(mismatched, settings)[3].own_reflection == pytest.approx(0.1)
