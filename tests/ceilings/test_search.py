"""The default search for power and beams, against trying everything and against many starts."""

import numpy as np
import pytest

import rfsim

from ceilings.kinds_of_cell import CONTINUOUS, DISCRETE
from ceilings.small_models import all_settings, best_db, cells_for, floquet, lossy, structure
from support import ROOT

pytestmark = pytest.mark.filterwarnings("ignore:the cell of layer 1 is not passive")
POWER = rfsim.ReceivedPower()
ANTENNA = ROOT.parent / "shared" / "public" / "patterns" / "cst_ffs_11port"
needs_antenna = pytest.mark.skipif(not ANTENNA.is_dir(), reason="the public CST antenna is absent")


def uncoupled(cell, count, mismatched=False):
    s = lossy(6, 2 + count * cell.ports)
    s[2:, 2:] *= np.kron(np.eye(count), np.ones((cell.ports,) * 2)) * mismatched
    return s, structure(s, cell)


@pytest.mark.parametrize("kind", DISCRETE)
def test_without_coupling_it_finds_the_best_states(kind):
    s, model = uncoupled(DISCRETE[kind], cells_for(DISCRETE[kind], 2**10), mismatched=True)
    result = rfsim.optimize(model, POWER)
    assert result.score == pytest.approx(best_db(s, model, all_settings(model)), abs=1e-9)
    assert result.converged and result.optimum_in_words == "the best possible"


@pytest.mark.parametrize("kind", [kind for kind in CONTINUOUS if kind != "lossy mesh"])
def test_without_coupling_continuous_cells_meet_the_ceiling(kind):
    cell = CONTINUOUS[kind]
    s, model = uncoupled(cell, 5, mismatched=cell.ports == 1)
    if kind == "mesh":
        # Waves that come from both sides would need a mesh that is not reciprocal.
        s[4::4, 0] = s[5::4, 0] = 0
        model = structure(s, cell)
    result = rfsim.optimize(model, POWER)
    assert 0 <= result.ceiling.score - result.score < 1e-3 and result.is_best_possible


@pytest.mark.parametrize("kind", ["one bit", "measured reflections", "varactor", "long arc"])
def test_a_large_surface_gets_its_best_beam(kind):
    result = rfsim.optimize(floquet(64, (DISCRETE | CONTINUOUS)[kind]), rfsim.Beam(25, 10))
    assert result.is_best_possible and not result.ceiling.loose and result.score <= result.ceiling.score


def test_one_wide_layer_of_the_ideal_model_gets_its_best_states():
    end = rfsim.Face((1, 1), distance=4)
    channels = rfsim.dipole_channels([rfsim.Face((40, 40))], end, sources=end, frequency="28 GHz")
    stack = rfsim.Stack(channels, 1, cells=rfsim.Shifter(bits=2), coupling="ideal")
    assert rfsim.optimize(stack, POWER).is_best_possible


def test_a_return_loss_that_the_best_states_keep_costs_nothing():
    model, beam = floquet(24, rfsim.Reflector(bits=1)), rfsim.Beam(25)
    assert rfsim.optimize(model, beam, return_loss_db=3).is_best_possible


def test_columns_on_one_line_get_their_best_beam():
    tied, beam = floquet(7, rfsim.Reflector(bits=1)).with_ties({1: np.tile(np.arange(7), 7)}), rfsim.Beam(25)
    best = max(rfsim.evaluate(tied, beam, settings).score for settings in all_settings(tied))
    result = rfsim.optimize(tied, beam)
    assert result.score == pytest.approx(best, abs=1e-9) and result.is_best_possible


def test_settings_that_are_already_the_best_stay():
    model, beam = floquet(8, rfsim.Reflector()), rfsim.Beam(25)
    given = rfsim.optimize(model, beam).settings + 1
    change = rfsim.optimize(model, beam, initial=given).settings - given
    assert abs(np.angle(np.exp(1j * change))).max() < 1e-3


def test_the_option_does_not_change_the_settings():
    model = structure(lossy(2, 14), rfsim.Reflector())
    plain, asked, without = (rfsim.optimize(model, POWER, ceiling=one) for one in (None, True, False))
    assert plain.ceiling == asked.ceiling == rfsim.ceiling(model, POWER) and without.ceiling is None
    assert plain.settings.tolist() == asked.settings.tolist() == without.settings.tolist()
    with pytest.raises(rfsim.InputError, match="ceiling must be True, False or None"):
        rfsim.optimize(model, POWER, ceiling="no")


def test_it_stops_at_the_ceiling():
    result = rfsim.optimize(structure(lossy(1, 3), rfsim.Reflector()), POWER)
    assert result.is_best_possible and "more descents" not in result.stages


def test_coupled_states_end_near_the_best_of_all():
    for seed in range(4):
        s = lossy(seed, 14)
        s[1, 0] = 0
        model = structure(s, rfsim.Reflector(bits=1))
        assert rfsim.optimize(model, POWER).score == pytest.approx(best_db(s, model, all_settings(model)))


def test_every_kind_of_far_field_stays_below_its_ceiling():
    horns = [rfsim.Horn("8 lambda", 12, azimuth_deg=angle) for angle in (-20, 15)]
    face, common = rfsim.Face((3, 1)), {"frequency": "28 GHz", "standoff": "0.2 lambda"}
    board = rfsim.dipole_channels([face], None, sources=horns, reflecting=True, **common)
    layers = rfsim.dipole_channels([rfsim.Face((2, 1), distance=0.85)] * 2, None, sources=horns[:1], **common)
    for model, beam in (
        (rfsim.Surface(board, cells=rfsim.Reflector(bits=2)), rfsim.Beam([30, -5], 10)),
        (rfsim.Surface(layers, cells=rfsim.Shifter(bits=1)), rfsim.Beam(20, 25, polarization="rhcp")),
    ):
        best = max(rfsim.evaluate(model, beam, settings).score for settings in all_settings(model))
        assert 0 <= rfsim.ceiling(model, beam).score - best < 3


def antenna():
    network = rfsim.read_touchstone(ANTENNA / "MWS-run-0001.s11p")
    patterns = rfsim.read_patterns(ANTENNA / "farfield_source_*.ffs")
    return rfsim.Structure(network, sources=1, loads=rfsim.loads.diagonal("2-11"), patterns=patterns)


@needs_antenna
def test_the_published_antenna():
    """Salmi and others give 8.493 dBi, and a bound of 8.509. The rest are the best of 200 plain descents."""
    model = antenna()
    found = rfsim.ceiling(model, rfsim.Beam(theta_deg=20, phi_deg=0, polarization="y"))
    assert found.score == pytest.approx(8.509, abs=0.02)
    # At most one random start in 50 reaches the last three.
    for theta, best in ((20, 8.493), (0, 8.620), (50, 7.435), (60, 6.939)):
        result = rfsim.optimize(model, rfsim.Beam(theta_deg=theta, phi_deg=0, polarization="y"))
        assert best - 0.03 <= result.score <= result.ceiling.score
