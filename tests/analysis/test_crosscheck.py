import numpy as np
import pytest

import rfsim
from rfsim.analysis import crosscheck as module
from rfsim.models.cores import chain
from rfsim.solvers import waves

from support import CELLS, fullwave, network, random_network, random_stack


def test_fullwave_data():
    stack = fullwave(3)
    check = rfsim.crosscheck(stack, np.random.default_rng(0).uniform(0, 7, stack.size))
    assert check.solvers == ("waves", "banded Z", "connect")
    assert check.difference < 1e-10 and len(check.frequencies) == 3


@pytest.mark.parametrize("seed", range(30))
def test_random_stacks(seed):
    sizes = tuple(np.random.default_rng(seed).integers(1, 6, 3 + seed % 4).tolist())
    stack, settings, _ = random_stack(seed, sizes)
    assert rfsim.crosscheck(stack, settings).difference < 1e-10
    assert rfsim.crosscheck(stack, settings, cascade="blocks").difference < 1e-10


@pytest.mark.parametrize("coupling", ["full", "unilateral", "ideal"])
@pytest.mark.parametrize("name", CELLS)
def test_every_cell_and_coupling(name, coupling):
    stack, settings, _ = random_stack(cells=CELLS[name], coupling=coupling)
    assert rfsim.crosscheck(stack, settings).difference < 1e-10


@pytest.mark.parametrize("offset", [0, 1e-15, 1e-9, 1e-5, 1.9e-3, 2.1e-3])
def test_phases_at_and_near_zero_and_pi(offset):
    stack, _, _ = random_stack()
    assert rfsim.crosscheck(stack, np.pi * (np.arange(10) % 2) + offset).difference < 1e-10


def test_a_channel_without_a_z_matrix():
    line = network(np.roll(np.eye(6), 3, axis=1))
    stack = rfsim.Stack([line, random_network(np.random.default_rng(0), 6), line], 3)
    assert rfsim.crosscheck(stack, np.arange(6.0)).difference < 1e-10


def test_a_very_weak_transfer_is_judged_by_itself():
    stack, settings, _ = random_stack(sizes=(2, *[4] * 8, 3), cells=rfsim.Shifter(loss_db=15))
    assert abs(stack.transfer(settings)).max() < 1e-8
    assert rfsim.crosscheck(stack, settings).difference < 1e-10


def nudged(matrix):
    matrix = matrix.copy()
    matrix[-1, 0] *= 1 + 1e-6
    return matrix


@pytest.mark.parametrize("solver", ["waves", "banded Z", "connect"])
@pytest.mark.parametrize("loss_db", [0, 100])
def test_corrupting_one_solvers_input_fails_the_check(solver, loss_db, monkeypatch):
    banded, connect, prepared = chain.solve_banded, module.by_connect, waves.prepared
    if solver == "waves":
        monkeypatch.setattr(waves, "prepared", lambda s, name: prepared(s._replace(s21=nudged(s.s21)), name))
    elif solver == "banded Z":
        monkeypatch.setattr(chain, "solve_banded", lambda c, *rest: banded([nudged(c[0]), *c[1:]], *rest))
    else:
        monkeypatch.setattr(module, "by_connect", lambda parts, n: connect([nudged(next(parts)), *parts], n))
    stack, settings, _ = random_stack(cells=rfsim.Shifter(loss_db=loss_db))
    check = rfsim.crosscheck(stack, settings)
    assert not check.passed and check.difference > 1e-8
    assert solver in check.worst_pair and "FAILED" in str(check)
    assert all(
        (differences.max() < 1e-10) == (solver not in pair) for pair, differences in check.pairs.items()
    )


def test_a_solver_that_gives_nan_fails_the_check(monkeypatch):
    monkeypatch.setattr(module, "by_connect", lambda parts, n: np.full((5, 5), np.nan))
    assert not rfsim.crosscheck(*random_stack()[:2]).passed


@pytest.mark.parametrize("cell", ["ideal", "own"])
def test_large_faces_use_the_block_cascade(cell):
    stack, settings, _ = random_stack(sizes=(2, 101, 2), cells=CELLS[cell])
    check = rfsim.crosscheck(stack, settings)
    assert check.solvers[2] == "block cascade" and check.difference < 1e-10


def test_a_transfer_that_cancels_is_no_false_alarm():
    divider = np.array([[0, 1, 1], [1, 0, 0], [1, 0, 0]]) * 0.7
    stack = rfsim.Stack([network(divider), network(divider[::-1, ::-1])], 1)
    assert abs(stack.transfer([0.3, 0.3 + np.pi])).max() < 1e-15
    assert rfsim.crosscheck(stack, [0.3, 0.3 + np.pi]).difference < 1e-10


@pytest.mark.parametrize("coupling", ["full", "unilateral", "ideal"])
@pytest.mark.parametrize("sources", [None, rfsim.Face((2, 2))])
def test_deep_lossy_dipole_stacks(coupling, sources):
    faces = [rfsim.Face((2, 2)), *[rfsim.Face((6, 2), pitch=(0.25, 0.6), distance=2)] * 9]
    channels = rfsim.dipole_channels(faces, faces[0], sources=sources, frequency="28 GHz")
    stack = rfsim.Stack(channels, 4, coupling=coupling, cells=rfsim.Shifter(loss_db=10, return_loss_db=6))
    assert rfsim.crosscheck(stack, np.arange(stack.size)).difference < 1e-10


def test_connect_takes_part_at_the_tuned_frequency_alone(monkeypatch):
    stack, settings, _ = random_stack()
    assert module.checked(stack, settings, tuned=1.1e9).solvers[2:] == ("connect", "block cascade")
    connect = module.by_connect
    monkeypatch.setattr(module, "by_connect", lambda parts, n: connect([nudged(next(parts)), *parts], n))
    check = module.checked(stack, settings, tuned=1.1e9)
    assert not check.passed and "connect" in check.worst_pair and check.worst_frequency == 1.1e9
    assert check.pairs["waves", "cascade"][0] < 1e-10
