"""Faults that arose where tuning meets another feature."""

import json

import numpy as np
import pytest

import rfsim
from rfsim.models.port_map import on_networks
from rfsim.models.stack import Stack
from rfsim.solvers.blocks import NoSurroundings
from rfsim.tuning.discrete import single_changes

from support import random_stack

PITCH = ("24 mm", "24 mm")


def test_a_beam_with_a_null_keeps_the_excitations_of_each_frequency():
    def drive(hz):
        return np.array([1, np.exp(-2j * np.pi * hz * 2e-9)])

    horns = [rfsim.Horn("0.3 m", 12, azimuth_deg=a) for a in (-25, 25)]
    band = {"frequency": "5.8 GHz", "frequencies": ["5.7 GHz", "5.9 GHz"]}
    channels = rfsim.floquet_channels([rfsim.Face((12, 12), PITCH)], sources=horns, reflecting=True, **band)
    surface = rfsim.Surface(channels)
    result = rfsim.optimize(surface, rfsim.Beam(10, excitations=drive, nulls=[-30]), max_iterations=300)
    assert result.converged
    for hz in surface.frequencies:
        found = rfsim.pattern(surface, result, frequency=hz, excitations=drive(hz))
        beam, null = found.at([10, -30])[0]
        assert 19.5 < beam < 22 and null < beam - 30


def trimmed(model, truth, target, start, seed):
    bench = rfsim.SimulatedBench(truth, phase_deg=20, loss_db=0, noise_db=None, seed=seed)
    return rfsim.trim(model, target, start, bench, steps=4)


@pytest.mark.filterwarnings("ignore::rfsim.InputWarning")
@pytest.mark.parametrize("seed", [1, 3])
def test_floquet_cells_are_trimmed_as_the_same_network_is(seed):
    probes = [rfsim.Horn("2 m", 12, azimuth_deg=a) for a in (30, -45)]
    options = {"sources": [rfsim.Horn("0.4 m", 12, azimuth_deg=-20)], "frequency": "5.8 GHz"}
    channels = rfsim.floquet_channels([rfsim.Face((8, 8), PITCH)], probes, reflecting=True, **options)
    surface, target = rfsim.Surface(channels, cells=rfsim.Reflector(bits=1)), np.array([[1.0], [0.0]])
    start = rfsim.optimize(surface, target, max_iterations=60)
    own, plain = (
        trimmed(m, surface, target, start, seed) for m in (surface, on_networks(surface, surface.networks()))
    )
    assert own.scores == pytest.approx(plain.scores, rel=1e-6) and own.score < own.scores[0] / 4


def test_states_are_still_searched_where_the_coupling_is_too_large_to_hold(monkeypatch):
    def too_large(*_):
        raise NoSurroundings("too large")

    stack, _, theta = random_stack(sizes=(1, 40, 2), f=[1e9], cells=rfsim.Shifter(bits=2))
    start = rfsim.optimize(stack, theta, max_iterations=60)
    monkeypatch.setattr(Stack, "surroundings", too_large)
    found = trimmed(stack, stack, theta, start, 0)
    assert found.score < found.scores[0] / 2


def test_an_option_that_cannot_act_is_named_in_python_too():
    channels = rfsim.dipole_channels([rfsim.Face((2, 2))], rfsim.Face((2, 1)), frequency="28 GHz")
    ideal, power = rfsim.Stack(channels, 4), rfsim.ReceivedPower()
    with pytest.warns(rfsim.InputWarning, match="return_loss_db has no effect: an ideal feed"):
        result = rfsim.optimize(ideal, power, return_loss_db=40)
    with pytest.warns(rfsim.InputWarning) as told:
        rfsim.trim(ideal, power, result, ideal.network, steps=0, return_loss_db=40)
    assert "return_loss_db has no effect: an ideal feed" in str(told[0].message)
    with pytest.warns(rfsim.InputWarning, match="tolerance has no effect"):
        rfsim.optimize(ideal, power, tolerance=0.1)


def test_a_search_that_settled_succeeds_without_a_proof(project, no_plots, monkeypatch):
    monkeypatch.setattr(single_changes, "MOST_WORK", 0)
    project.write("", ('kind = "matrix"\nfile = "theta.npy"', 'kind = "power"'))
    done = project.call("run")
    assert done.exit_code == 0 and "are too large to" in done.output and "max_iterations" not in done.output
    report = (project.out / "report.html").read_text(encoding="utf-8")
    assert 'class="failed"' not in report and "fell short" not in report
    assert json.loads((project.out / "summary.json").read_text())["unchecked"]
    assert project.call("run", "--set", "optimize.max_iterations=2").exit_code == 1


@pytest.mark.parametrize(("limit", "share"), [(-60, 1), (-1, 0), (0.5, 0), (1 - 1e-9, 1), (1, 0), (20, 0)])
def test_a_limit_on_received_power_is_in_decibels_unless_it_could_be_an_error(limit, share):
    stack, settings, _ = random_stack()
    builds = rfsim.monte_carlo(stack, rfsim.ReceivedPower(), settings, phase_deg=5, draws=5, limit=limit)
    assert builds.yield_fraction == share
