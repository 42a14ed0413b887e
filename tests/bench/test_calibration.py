import numpy as np
import pytest

import rfsim
from rfsim.bench.calibration.fit.error_terms import Correction, Unknowns
from rfsim.bench.calibration.fit.state_curves import CellData
from rfsim.models.port_map import PortMap

from support import (
    CELLS,
    GRID,
    assert_close,
    differences,
    measured_states,
    network,
    noise,
    random_network,
    random_stack,
)

NOISE = 1e-5


def structure(loads):
    whole = random_network(np.random.default_rng(0), 12, f=GRID[:1])
    return rfsim.Structure(whole, sources="11-12", probes="1-2", loads=loads)


@pytest.mark.parametrize(
    ("model", "shapes"),
    [
        (random_stack(sizes=(2, 2, 4, 3), cells=[CELLS["own"], CELLS["mesh"]])[0], [(2, 1), (2, 2)]),
        (structure(rfsim.loads.star("3-6", "7-10")), [(2, 2)]),
        (structure(rfsim.loads.diagonal("3-10", rfsim.Reflector(bits=2))), [(4, 2)]),
    ],
    ids=["stack", "star", "reflectors"],
)
def test_the_slopes_are_those_of_finite_differences(model, shapes):
    rng, unknowns = np.random.default_rng(0), Unknowns(PortMap(model), shapes)
    at = Correction.none(unknowns, 0).but(values=0.1 * noise(rng, len(unknowns.levels)), scale=2j, level=0.3)
    cells = CellData.of(model.banks, rfsim.plan(model, 2), model.frequencies[0])
    _, waves = at.solved(cells)
    expected = differences(lambda values: at.but(values=values).transfers(cells), at.values)
    assert_close(np.moveaxis(at.slopes(waves, cells, list(unknowns.levels)), 0, -1), expected, 1e-7)
    (left, right), changes = at.at_parts(waves), [noise(rng, *s.shape) for s in at.parts]

    def moved(x):
        return at.but(parts=[s + x[0] * d for s, d in zip(at.parts, changes, strict=True)]).transfers(cells)

    pairs = zip(unknowns.port_map.ports, changes, strict=True)
    slope = sum(left[:, ports].swapaxes(1, 2) @ change @ right[:, ports] for ports, change in pairs)
    assert_close(slope, differences(moved, np.zeros(1))[..., 0], 1e-7)


def test_cells_are_found_over_a_band(hardware):
    rig = hardware(f=GRID)
    settings, measured = rig.session()
    found = rfsim.calibrate(rig.model, settings, measured)
    assert found.passed and found.rung == "cells" and not found.stuck and not found.left_out
    assert rig.mismatch(found.model) < NOISE and found.verdict == "good" and "good" in repr(found)
    for factors, logs in zip(found.factors, rig.logs, strict=True):
        ratios = factors / np.exp(logs)
        assert_close(ratios, np.broadcast_to(ratios[:, :1], ratios.shape), 0.02)
    held = list(found.held_out)
    for model, reported in ((rig.model, found.mismatch_before), (found.model, found.mismatch_after)):
        missed = np.array([model.transfer(row) for row in settings[held]]) - measured[held]
        assert reported == pytest.approx(np.sum(abs(missed) ** 2) / np.sum(abs(measured[held]) ** 2))
    # What is held out has no say in the model.
    measured[held] *= 1.003
    again = rfsim.calibrate(rig.model, settings, measured)
    assert_close(again.model.transfer(settings[0]), found.model.transfer(settings[0]), 1e-12)
    assert again.mismatch_after != found.mismatch_after


def test_a_common_two_port_cables_and_leakage(hardware):
    rig = hardware()
    faced = [
        c.s[0] @ np.linalg.inv(np.eye(c.nports) - 0.15j * c.s[0]) - 0.1 * np.eye(c.nports)
        for c in rig.channels
    ]
    cables = np.exp(2j * np.pi * rig.rng.random(5)) * rig.rng.uniform(0.5, 1, 5)
    faced[0][:, :3] *= cables[:3]
    faced[-1][-2:] *= cables[3:, None]
    leakage = network(0.002 * noise(rig.rng, 5, 5), rig.f)
    rig.truth = rfsim.Stack([network(s, rig.f) for s in faced], 3, leakage=leakage)
    found = rfsim.calibrate(rig.model, *rig.session(32))
    assert {"cables", "two-port", "leakage"} <= {rung.name for rung in found.rungs if rung.taken}
    assert rig.mismatch(found.model) < NOISE


@pytest.mark.parametrize("reciprocal", [True, False])
def test_every_entry(hardware, reciprocal):
    rig = hardware(sizes=(3, 4, 5, 3))
    given, true = ([n.s[0] for n in own] for own in (rig.channels, rig.true))
    true = [s + 0.015 * noise(rig.rng, *s.shape) for s in true]
    rig.model, rig.truth = (
        rfsim.Stack([network((s + s.T) / 2 if reciprocal else s, rig.f) for s in own], 3)
        for own in (given, true)
    )
    found = rfsim.calibrate(rig.model, *rig.session(80))
    assert found.rung == "every entry" and rig.mismatch(found.model) < 3 * NOISE
    assert min(rung.mismatch for rung in found.rungs[:-1]) > 100 * NOISE
    assert all(rfsim.check_network(n).reciprocal == reciprocal for n in found.model.channels)


@pytest.mark.parametrize(
    "cell",
    [rfsim.Shifter(bits=1), rfsim.Measured(measured_states()), CELLS["mesh"]],
    ids=["1 bit", "states", "mesh"],
)
def test_a_stuck_cell_is_named_and_held(hardware, cell):
    rig = hardware(cells=cell)
    rig.truth = rig.truth.with_fixed({(2, 3): 1.0 if cell.states is None else cell.states[1]})
    found = rfsim.calibrate(rig.model, *rig.session(40))
    assert found.stuck == ((2, 3),) and rig.mismatch(found.model) < 10 * NOISE
    assert np.flatnonzero(~np.isnan(found.model.banks[1].held)).tolist() == [2]


def test_a_dead_cell_among_tied_and_fixed_ones(hardware):
    rig = hardware()
    rig.true[1].s[:, 7, :] = rig.true[1].s[:, :, 7] = 0
    rig.model, rig.truth = (
        m.with_ties({1: [0, 0, 1, 1, 2, 2]}).with_fixed({(2, 8): 1.0})
        for m in (rig.model, rfsim.Stack(rig.true, 3))
    )
    found = rfsim.calibrate(rig.model, *rig.session(32))
    assert found.stuck == ((2, 2),) and found.model.size == 11 and rig.mismatch(found.model) < NOISE


def test_a_structure_whose_direct_path_hides_shuffled_files():
    whole = random_network(np.random.default_rng(0), 12, f=GRID[:1])
    whole.s[:, 2:] *= 0.05
    model = rfsim.Structure(whole, sources="11-12", probes="1-2", loads=rfsim.loads.diagonal("3-10"))
    bench, settings = rfsim.SimulatedBench(model, cables=True, noise_db=80), rfsim.plan(model, 32)
    measured = [bench(row) for row in settings]
    found = rfsim.calibrate(model, settings, measured)
    assert found.passed and isinstance(found.model, rfsim.Structure) and found.mismatch_after < 1e-7
    with pytest.warns(rfsim.InputWarning, match="paired with the wrong settings"):
        assert rfsim.calibrate(model, settings, measured[::-1]).mismatch_after < 0.02


def test_magnitudes_with_some_missing(hardware):
    rig = hardware()
    settings, measured = rig.session(64)
    measured[::3, :, 0, 1] = np.nan
    with pytest.warns(rfsim.InputWarning, match="no phase"):
        found = rfsim.calibrate(rig.model, settings, abs(measured))
    ratios = np.array([found.model.transfer(row) / rig.truth.transfer(row) for row in settings[:9]])
    assert found.magnitudes and np.median(abs(ratios / ratios[0] - 1)) < 0.01


@pytest.mark.parametrize("bad", [0, 3, 7], ids=["fitted", "picking", "held out"])
def test_one_bad_measurement_is_named_and_left_out(hardware, bad):
    rig = hardware()
    settings, measured = rig.session()
    measured[bad] = measured[12] * (1 if bad else 50)
    with pytest.warns(rfsim.InputWarning, match=f"left out.*measurement {bad + 1}$"):
        found = rfsim.calibrate(rig.model, settings, measured)
    assert found.passed and found.left_out == (bad,) and rig.mismatch(found.model) < NOISE


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda h: h[:1], "too few"),
        (lambda h: h[:2], "too few"),
        (lambda h: np.roll(h, 1, axis=0), "paired with the wrong settings"),
        (lambda h: h[[1, 0, *range(2, 24)]], "measurement 1 fits those of measurement 2"),
        (lambda h: h[:, :, [1, 0, 2]], "output 1 behaves as 2"),
        (lambda h: h[..., [2, 1, 0]], "input 1 behaves as 3"),
        (lambda h: h.swapaxes(2, 3), "inputs and outputs seem swapped"),
        (lambda h: h.conj(), "opposite sign"),
    ],
)
def test_it_does_not_flatter(hardware, spoil, cause):
    rig = hardware(sizes=(3, 6, 8, 3))
    settings, measured = rig.session()
    measured = spoil(measured)
    with pytest.warns(rfsim.InputWarning) as told:
        found = rfsim.calibrate(rig.model, settings[: len(measured)], measured)
    assert not found.passed and cause in found.problem and cause in str(told[-1].message)
    assert "FAILED" in repr(found) and "FAILED: " in found._repr_html_() and not found.stuck


def test_repeats_are_not_taken_for_unseen_measurements(hardware):
    rig = hardware(sizes=(2, 10, 12, 2))
    settings = np.tile(rfsim.plan(rig.model, 5), (7, 1))
    measured = [rig.measure(row) for row in settings]
    found = rfsim.calibrate(rig.model, settings, measured)
    assert found.cross_validated and min(found.mismatch_after, rig.mismatch(found.model)) > 100 * NOISE
    assert found.noise_floor == pytest.approx(3e-3**2, rel=0.3)
    three = np.flatnonzero(np.arange(35) % 5 < 3)
    with pytest.warns(rfsim.InputWarning, match="too few measurements: there are 3 with different settings"):
        assert not rfsim.calibrate(rig.model, settings[three], np.array(measured)[three]).passed


def test_gain_on_the_bench_is_shared_out_or_told(hardware):
    rig = hardware()
    settings, measured = rig.session()
    assert all(
        rfsim.check_network(n).passive
        for n in rfsim.calibrate(rig.model, settings, 1.4 * measured).model.channels
    )
    with pytest.warns(rfsim.InputWarning, match="not passive"):
        assert rfsim.calibrate(rig.model, settings, 30 * measured).mismatch_after < 3 * NOISE


def test_bad_input_is_refused(hardware):
    rig = hardware()
    settings, measured = rig.session(2)
    reverse = np.triu(np.ones((5, 5)), 3)
    for given, cause in [
        (measured[:1], "2 sets of settings and 1 measurements"),
        (measured.swapaxes(2, 3), r"measurement 1 has shape \(1, 3, 2\)"),
        (measured * [[[[1]]], [[[0]]]], "measurement 2 holds no transmission"),
        ([network(np.eye(4))] * 2, "4 ports, but needs 5"),
        ([network(reverse)] * 2, "only the reverse transmission"),
        ([network(1j * reverse.T, [2e9])] * 2, "does not extrapolate"),
    ]:
        with pytest.raises(rfsim.InputError, match=cause):
            rfsim.calibrate(rig.model, settings, given)
