"""The first guess, the search between solves, and the routes that wide faces take."""

import numpy as np
import pytest

import rfsim
from rfsim.constraints.return_loss import ReturnLossFloor
from rfsim.tuning import clock, objective
from rfsim.tuning.discrete.linear_search import LinearSearch
from rfsim.tuning.discrete.relaxation import Relaxation
from rfsim.tuning.objective import Objective
from rfsim.tuning.trace import Trace

from support import CELLS, measured_states, network, noise, random_stack, small_dipoles

THETA = rfsim.dft([2, 2])


def surface(count, bits, mismatch=0.0):
    """Elements that reflect `mismatch` but do not couple, with a direct path; and its S matrix."""
    rng, s = np.random.default_rng(bits), np.zeros((count + 2,) * 2, complex)
    s[2:, 0], s[1, 2:], s[1, 0] = 0.01 * noise(rng, count), 0.01 * noise(rng, count), 1e-3j
    s[2:, 2:] = mismatch * np.eye(count)
    loads = rfsim.loads.diagonal(f"3-{count + 2}", rfsim.Reflector(bits=bits))
    return rfsim.Structure(network(s), sources=1, probes=2, loads=loads), s


def test_the_pull_on_the_cells_is_the_slope_of_the_value():
    stack, settings, _ = random_stack(sizes=(2, 4, 3, 3), cells=CELLS["own"])
    rng = np.random.default_rng(0)
    target = rfsim.Target(noise(rng, 2, 4), excitations=noise(rng, 2, 4), filter=noise(rng, 2, 3))
    drift = [np.exp(0.2 * noise(rng, *bank.ports.shape)) for bank in stack.banks]
    whole = Objective.of(stack, target).under([ReturnLossFloor(40)]).but(reward=0.3).built(drift)
    point, direction, slope = whole.at(settings), rng.normal(size=stack.size), 0
    for frequency, layers in point.cell_pulls():
        above, below = (stack.banks.matrices(settings + h * direction, frequency) for h in (1e-6, -1e-6))
        for pulls, a, b in zip(layers, above, below, strict=True):
            slope += (pulls * (a - b)).sum().real
    above, below = (whole.at(settings + h * direction).value for h in (1e-6, -1e-6))
    assert point.penalty and slope == pytest.approx(above - below, rel=1e-6)


@pytest.mark.parametrize("bits", [1, 2, 3])
def test_without_coupling_the_power_is_the_best_over_all_common_phases(bits):
    model, s = surface(60, bits, 0.3 - 0.2j)
    states = np.exp(2j * np.pi * np.arange(2**bits) / 2**bits)
    paths = (s[1, 2:] * s[2:, 0])[:, None] * states / (1 - s[2, 2] * states)
    turned = paths * np.exp(2j * np.pi * np.arange(2000) / 2000)[:, None, None]
    best = abs(s[1, 0] + paths[np.arange(60), turned.real.argmax(axis=2)].sum(axis=1)).max()
    result = rfsim.optimize(model, rfsim.ReceivedPower())
    assert result.converged and result.score == pytest.approx(20 * np.log10(best), abs=0.02)
    assert "lbfgs" not in result.stages


def test_the_linear_model_finds_the_elements_own_mismatch():
    model = surface(30, 2, 0.3 - 0.2j)[0].at(1e9)
    whole = Objective.of(model, rfsim.ReceivedPower())
    settings = model.nearest(np.random.default_rng(0).uniform(0, 7, 30))
    search = LinearSearch(whole.at(settings), Relaxation(model.banks, whole.centre), Trace(0))
    places, values, _, (h,), (changes,) = search._moves()
    for place, value, change in zip(places, values, changes, strict=True):
        expected = model.transfer(np.where(np.arange(30) == place, value, settings))[0]
        assert h + change == pytest.approx(expected, rel=1e-9)


@pytest.fixture
def all_are_wide(monkeypatch):
    monkeypatch.setattr(objective, "FEW_SOLVES_FROM", 1)


def layers(cells, **options):
    face, ends = rfsim.Face((8, 6)), rfsim.Face((2, 1))
    channels = rfsim.dipole_channels([face] * 3, ends, sources=ends, frequency="28 GHz", **options)
    return rfsim.Stack(channels, 2, cells=cells)


WIDE = {
    "two bits": lambda: layers(rfsim.Shifter(bits=2)),
    "eight bits": lambda: layers(rfsim.Shifter(bits=8)),
    "measured": lambda: layers(rfsim.Measured(measured_states(f=np.array([28e9])))),
    "mixed": lambda: layers([rfsim.Shifter(bits=2), rfsim.Shifter(), rfsim.Shifter(bits=1)]),
    "wired": lambda: (
        layers(rfsim.Shifter(bits=3))
        .with_ties({1: np.arange(48) // 2})
        .with_fixed({(1, 20): np.pi, (2, 21): 0.0})
    ),
    "band": lambda: layers(rfsim.Shifter(bits=3), frequencies=["28 GHz", "28.01 GHz"]),
}


@pytest.mark.parametrize("name", WIDE)
def test_wide_faces_meet_a_fit_with_gain_in_few_steps(name, all_are_wide):
    stack, theta, events = WIDE[name](), rfsim.dft([2, 1]), []
    result = rfsim.optimize(stack, theta, tolerance=1e-3, progress=events.append)
    assert result.converged and rfsim.evaluate(stack, theta, result.settings).error <= 1e-3
    assert "annealing" not in result.stages and len(events) < 200
    rng = np.random.default_rng(0)
    by_chance = [rfsim.evaluate(stack, theta, stack.nearest(stack.banks.random(rng))) for _ in range(5)]
    assert result.gain_db > np.median([one.gain_db for one in by_chance]) + 5


def test_the_most_gain_of_wide_faces_is_near_that_of_an_anneal(monkeypatch):
    theta, options = rfsim.dft([2, 1]), {"maximize_gain": True, "tolerance": 1e-3}
    annealed = rfsim.optimize(layers(rfsim.Shifter()), theta, max_iterations=300, **options)
    monkeypatch.setattr(objective, "FEW_SOLVES_FROM", 1)
    for bits, cost_db in ((None, 1.5), (3, 3)):
        result = rfsim.optimize(layers(rfsim.Shifter(bits=bits)), theta, **options)
        assert result.converged and result.gain_db > annealed.gain_db - cost_db and len(result.tradeoff)


@pytest.mark.parametrize("bits", [None, 2])
def test_a_rate_on_wide_faces_is_a_maximum(bits, all_are_wide):
    result = rfsim.optimize(layers(rfsim.Shifter(bits=bits)), rfsim.SumRate(45), starts=2)
    assert all(start.converged and start.rate > 3 * start.scores[0] for start in result.starts)


def test_the_starts_of_a_sum_rate_differ_and_their_histories_are_rates():
    result = rfsim.optimize(small_dipoles(), rfsim.SumRate(45), starts=4)
    assert len({round(start.rate, 2) for start in result.starts}) >= 3
    # The second start is guided by a fit, whose errors have no place among its rates.
    assert (np.diff(result.starts[1].scores) >= -1e-9).all()
    assert ["annealing" in start.stages for start in result.starts] == [True, True, False, True]


def test_the_share_done_rises_to_one():
    events = []
    stack = small_dipoles(cells=rfsim.Shifter(bits=1))
    rfsim.optimize(stack, rfsim.ReceivedPower(), starts=2, progress=events.append)
    done = [event.done for event in events]
    assert done == sorted(done) and len(set(done)) > 100
    assert [event.done for event in events if event.finished] == [0.5, 1]
    assert events[0].seconds_left is None and events[-2].seconds_left > events[-1].seconds_left == 0


def test_the_time_left_counts_workers_and_leaves_out_stored_starts(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(clock.time, "monotonic", lambda: now[0])
    ended, timer = rfsim.Progress(0, 1, 0.1, "done", True), clock.Clock(tasks=6, stored=2, at_once=2)
    assert [timer.stamped(ended).seconds_left for _ in range(2)] == [None, None]
    now[0] = 100
    event = timer.stamped(ended)
    assert (event.done, event.seconds_left) == (3 / 8, 200) and clock.time_left(event) == "; about 3 min left"


@pytest.mark.parametrize("azimuth", [-30, 30])
def test_a_one_bit_beam_without_coupling_is_the_best_of_all_settings(azimuth):
    horn = rfsim.Horn("0.4 m", gain_dbi=15, elevation_deg=-25)
    face = rfsim.Face((16, 16), pitch=("25 mm", "25 mm"))
    far = rfsim.Horn("50 m", gain_dbi=15, azimuth_deg=azimuth)
    channels = rfsim.floquet_channels([face], [far], sources=[horn], frequency="5.8 GHz", reflecting=True)
    model = rfsim.Surface(channels, cells=rfsim.Reflector(bits=1))
    # H is linear in the cells' signs, so the best signs follow some common phase.
    flat = model.transfer(np.zeros(256)).item()
    paths = np.array([(flat - model.transfer(flip).item()) / 2 for flip in np.pi * np.eye(256)])
    signs = np.sign((np.exp(1j * np.linspace(0, np.pi, 4000))[:, None] * paths).real)
    best = 20 * np.log10(abs(signs @ paths).max())
    for seed in range(5):
        assert rfsim.optimize(model, rfsim.ReceivedPower(), seed=seed).score == pytest.approx(best, abs=0.005)


def test_the_bar_does_not_end_on_the_score_of_the_last_start(capsys):
    rfsim.optimize(surface(8, 1)[0], rfsim.ReceivedPower(), starts=2, progress=True)
    lines = capsys.readouterr().err.split("\r")
    assert any("1/2 starts; done, received_db" in line for line in lines)
    assert lines[-1].strip() == "[############] 2/2 starts; done"
