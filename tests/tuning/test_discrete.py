import itertools

import numpy as np
import pytest

import rfsim
from rfsim.tuning.discrete import local_search, low_rank
from rfsim.tuning.objective import Objective

from support import (
    CELLS,
    assert_close,
    error_of,
    fullwave,
    joined,
    measured_states,
    noise,
    random_stack,
    small_dipoles,
)

THETA = rfsim.dft([2, 2])


@pytest.mark.parametrize(("bits", "limit"), [(6, 3e-4), (4, 6e-3), (3, 4e-2)])
def test_few_bits_on_the_fullwave_data(bits, limit):
    stack, theta = fullwave(4, cells=rfsim.Shifter(bits=bits)).at("28 GHz"), rfsim.dft([4, 2])
    result = rfsim.optimize(stack, theta)
    states = result.settings * 2**bits / (2 * np.pi)
    assert states == pytest.approx(states.round(), abs=1e-9)
    assert result.error == pytest.approx(error_of(fullwave(4).transfer(result.settings)[1], theta))
    assert result.error <= limit


@pytest.mark.parametrize("general", [False, True])
@pytest.mark.parametrize("layers", [range(3), range(1), range(1, 2), range(1, 3)])
def test_low_rank_updates_equal_whole_solves(layers, general):
    model, settings, _ = random_stack(sizes=(2, 4, 3, 5, 3), cells=CELLS["own"])
    if general:
        whole, probes, faces = joined(model.channels, 2)
        model = rfsim.Structure(
            whole, sources="1-2", probes=probes, loads=rfsim.loads.sim(faces, CELLS["own"])
        )
    rng = np.random.default_rng(0)
    target = rfsim.Target(noise(rng, 2, 4), excitations=noise(rng, 2, 4), filter=noise(rng, 2, 3))
    objective = Objective.of(model, target)
    count = sum(model.layer_sizes[q] for q in layers)
    window = low_rank.Window(objective, settings, objective.cases[1], layers, np.arange(count)[:, None])
    for _ in range(40):
        cell, value = rng.integers(count), rng.uniform(0, 7)
        matrix = CELLS["own"].scattering(np.array([[value]]), 1.1e9)
        settings[model.banks.spans[layers[0]].start + cell] = value
        expected = model.transfer(settings)[1]
        assert_close(window.outcomes(np.array([cell]), matrix)[0], expected)
        window.change(cell, matrix[0])
        assert_close(window.h, expected)


@pytest.mark.parametrize("power", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_the_search_comes_close_to_an_exhaustive_one(seed, power):
    stack, _, theta = random_stack(seed, (2, 5, 4, 2), cells=rfsim.Shifter(bits=1))
    target = rfsim.ReceivedPower() if power else theta
    every = sorted(rfsim.evaluate(stack, target, s).error for s in itertools.product([0, np.pi], repeat=9))
    # A sign on a whole layer changes nothing, so the 512 designs come in fours.
    assert rfsim.optimize(stack, target, starts=2).error <= every[7] + 1e-12


@pytest.mark.parametrize("entries", [2**21, 1])
def test_far_better_than_rounding_with_any_window(entries, monkeypatch):
    monkeypatch.setattr(local_search, "WINDOW_ENTRIES", entries)
    stack = small_dipoles(cells=rfsim.Shifter(bits=3))
    rounded = stack.nearest(rfsim.optimize(small_dipoles(), THETA).settings)
    assert rfsim.optimize(stack, THETA).error < rfsim.evaluate(stack, THETA, rounded).error / 10


def test_cells_may_differ_by_layer():
    states = measured_states(f=np.array([28e9]))
    stack = small_dipoles(
        cells=[rfsim.Measured(states[::-1]), rfsim.Shifter(), rfsim.Shifter(bits=2, range_deg=(0, 240))]
    )
    result = rfsim.optimize(stack, THETA, tolerance=1e-3)
    assert result.error < 5e-3 and rfsim.crosscheck(stack, result.settings).passed
    assert set(result.settings[:24]) <= set(range(12))
    assert set(np.degrees(result.settings[48:]).round(9)) <= {0, 80, 160, 240}
    assert rfsim.optimize(stack, THETA, initial=result.settings, max_iterations=1).error <= result.error
    with pytest.raises(rfsim.InputError, match="no derivative"):
        rfsim.value_and_gradient(stack, THETA, result.settings)
