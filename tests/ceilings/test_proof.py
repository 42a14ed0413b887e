"""No setting passes a ceiling. The judge is a plain dense solve of every setting, or of many."""

from itertools import product

import numpy as np
import pytest
import skrf

import rfsim

from ceilings.kinds_of_cell import CONTINUOUS, DISCRETE, KINDS
from ceilings.small_models import all_settings, best_db, cells_for, lossy, structure
from support import Dipping, network, noise, random_channels

pytestmark = pytest.mark.filterwarnings("ignore:.* is not passive; a wave can grow")


def ceiling_db(model, target=None):
    return rfsim.ceiling(model, target or rfsim.ReceivedPower()).score


@pytest.mark.parametrize("kind", DISCRETE)
def test_no_states_pass_it(kind):
    cell = DISCRETE[kind]
    for seed, (count, ends) in enumerate([(1, 1), (cells_for(cell, 2**10), 1), (cells_for(cell, 2**8), 2)]):
        s = lossy(seed, 2 * ends + count * cell.ports)
        model = structure(s, cell, ends, ends)
        assert 0 <= ceiling_db(model) - best_db(s, model, all_settings(model)) < 6


def test_none_of_65536_settings_passes_it():
    s = lossy(3, 18)
    model = structure(s, rfsim.Reflector(bits=1, loss_db=0.2))
    best = max(best_db(s, model, some) for some in np.split(all_settings(model), 16))
    assert 0 <= ceiling_db(model) - best < 2


@pytest.mark.parametrize("kind", CONTINUOUS)
def test_no_continuous_setting_passes_it(kind):
    cell, rng = CONTINUOUS[kind], np.random.default_rng(0)
    for seed, (count, outputs) in enumerate([(1, 1), (3, 2)]):
        s = lossy(seed, 1 + outputs + count * cell.ports)
        model = structure(s, cell, outputs=outputs)
        tuned = rfsim.optimize(model, rfsim.ReceivedPower(), max_iterations=40).settings
        settings = np.array([tuned, *(model.banks.random(rng) for _ in range(60))])
        assert 0 <= ceiling_db(model) - best_db(s, model, settings) < 4


@pytest.mark.parametrize("kind", ["reflector", "lossy reflector", "long arc", "shifter"])
def test_it_is_tight_for_a_few_continuous_cells(kind):
    model = structure(lossy(1, 2 + 3 * KINDS[kind].ports), KINDS[kind])
    assert ceiling_db(model) - rfsim.optimize(model, rfsim.ReceivedPower(), starts=3).score < 0.02


@pytest.mark.parametrize("coupled", [True, False])
def test_fixed_and_tied_cells(coupled):
    s = lossy(4, 10)
    s[2:, 2:] *= coupled
    free = structure(s, DISCRETE["measured reflections"])
    fixed = free.with_fixed({(1, k): k % 5 for k in (1, 2, 4, 7)})
    tied = fixed.with_ties({1: [0, 0, 1, 1, 2, 2, 3, 2]})
    best = best_db(s, tied, all_settings(tied))
    assert best <= ceiling_db(tied) <= ceiling_db(fixed) + 1e-9 < ceiling_db(free) - 0.5
    assert coupled or ceiling_db(tied) - best < 1e-7
    stuck = free.with_fixed({(1, k): 2 for k in range(1, 9)})
    assert ceiling_db(stuck) == pytest.approx(best_db(s, stuck, np.zeros((1, 8))), abs=1e-7)


@pytest.mark.parametrize("coupling", ["full", "unilateral", "ideal"])
def test_a_stack_with_leakage_weights_excitations_and_a_filter(coupling):
    rng = np.random.default_rng(5)
    channels, leakage = random_channels(rng, (2, 2, 3, 3), mixed=True), network(0.02 * noise(rng, 5, 5))
    cells = [DISCRETE["two measured states"], rfsim.Shifter(bits=1, loss_db=1, return_loss_db=10)]
    stack = rfsim.Stack(channels, 2, cells=cells, coupling=coupling, leakage=leakage)
    drive = noise(rng, 2, 3)
    target = rfsim.ReceivedPower(excitations=lambda f: drive ** round(f / 1e9, 1), filter=noise(rng, 2, 3))
    every = product(*(bank.cell.states for bank in stack.banks for _ in range(bank.size)))
    best = max(rfsim.evaluate(stack, target, settings, weights=[1, 3]).score for settings in every)
    assert 0 <= rfsim.ceiling(stack, target, weights=[1, 3]).score - best < 4


@pytest.mark.parametrize("mismatched", [False, True])
@pytest.mark.parametrize("kind", DISCRETE)
def test_without_coupling_it_is_the_best_of_the_states(kind, mismatched):
    cell = DISCRETE[kind]
    count = cells_for(cell, 2**10)
    s = lossy(6, 2 + count * cell.ports)
    s[2:, 2:] *= np.kron(np.eye(count), np.ones((cell.ports,) * 2)) * mismatched
    model = structure(s, cell)
    assert 0 <= ceiling_db(model) - best_db(s, model, all_settings(model)) < 1e-7


def test_without_coupling_free_phases_add_their_magnitudes():
    s = lossy(7, 202)
    s[2:, 2:] = 0
    expected = abs(s[1, 0]) + 10 ** (-2 / 20) * abs(s[1, 2:] * s[2:, 0]).sum()
    assert ceiling_db(structure(s, rfsim.Reflector(loss_db=2))) == pytest.approx(
        20 * np.log10(expected), abs=1e-7
    )
    connected = abs(s[1, 0]) + np.linalg.norm(s[1, 2:]) * np.linalg.norm(s[2:, 0])
    model = structure(s, rfsim.Connected(200, tree=True))
    assert ceiling_db(model) == pytest.approx(20 * np.log10(connected), abs=1e-7)


@pytest.mark.parametrize("weakness", [1e-3, 1e-12])
def test_a_weak_link_only_shifts_it(weakness):
    s = lossy(8, 12)
    weak = s.copy()
    weak[1] *= weakness
    weak[:, 0] *= weakness
    shift = ceiling_db(structure(weak, rfsim.Reflector())) - ceiling_db(structure(s, rfsim.Reflector()))
    assert shift == pytest.approx(40 * np.log10(weakness), abs=2e-3)


class Amplifier(rfsim.Cell):
    states = np.array([0.0, 2.0, 4.0])

    def __init__(self, gain):
        self._gain = gain

    def scattering(self, values, frequency):
        return np.exp(1j * values)[:, :, None] * np.array([[0.05, 0.01], [self._gain, 0.05]])


@pytest.mark.parametrize("gain", [1.2, 2, 4, 10, 100])
def test_with_gain_it_is_a_proof_or_is_declined(gain):
    s = lossy(9, 12)
    model = structure(s, Amplifier(gain))
    if gain <= 2:
        assert ceiling_db(model) >= best_db(s, model, all_settings(model))
        return
    try:
        found = ceiling_db(model)
    except rfsim.InputError as error:
        assert "cells that have gain" in str(error)
    else:
        assert found >= best_db(s, model, all_settings(model))


def test_an_active_network_that_can_oscillate_has_none():
    s = lossy(9, 8)
    s[2:, 2:] *= 1.3 / abs(np.linalg.eigvals(s[2:, 2:])).max()
    with pytest.raises(rfsim.InputError, match="resonance without loss could not be ruled out"):
        ceiling_db(structure(s, rfsim.Reflector()))


def test_other_targets_and_unknown_cells_get_a_sentence():
    class Squared(rfsim.ReceivedPower):
        def fit(self, y):
            return super().fit(y * y)

    model = structure(lossy(0, 8), rfsim.Reflector(), 2, 2)
    for target in (np.eye(2), rfsim.Capacity(snr_db=10)):
        with pytest.raises(rfsim.InputError, match="only received power and the gain of a beam"):
            rfsim.ceiling(model, target)
    with pytest.raises(rfsim.InputError, match="Squared is no plain power"):
        rfsim.ceiling(model, Squared())
    with pytest.raises(rfsim.InputError, match=r"layer 1 has no ceiling.*Dipping"):
        ceiling_db(structure(lossy(0, 6), Dipping()))


def test_a_large_model_is_refused_before_any_work(monkeypatch):
    monkeypatch.setattr("rfsim.ceilings.proof.links", None)
    s = np.full((1502, 1502), 1e-4)
    whole = skrf.Network(f=[1], f_unit="GHz", s=[s], z0=50)
    model = rfsim.Structure(whole, sources=1, probes=2, loads=rfsim.loads.diagonal("3-1502"))
    with pytest.raises(
        rfsim.InputError, match=r"1,500 coupled ports would take about \d+ minutes; pass wait"
    ):
        ceiling_db(model)
    ends = rfsim.Face((1, 1), distance=4)
    wide = rfsim.dipole_channels([rfsim.Face((48, 48))] * 3, ends, sources=ends, frequency="28 GHz")
    with pytest.raises(rfsim.InputError, match=r"too large for a ceiling.*GiB"):
        rfsim.ceiling(rfsim.Stack(wide, 1), rfsim.ReceivedPower(), wait=True)
