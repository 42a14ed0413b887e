"""`Surface` and `Beam`: solvers, derivatives, limits, wiring, calibration and bad input."""

import tracemalloc

import numpy as np
import pytest

import rfsim
from rfsim import Beam, Face, Horn, InputError, InputWarning, Reflector, Surface
from rfsim.models.cores import fft_blocks, floquet
from rfsim.models.port_map import PortMap
from rfsim.tuning.objective import Objective

from support import assert_close, differences, network, noise

F, PITCH = "10 GHz", ("14 mm", "13 mm")
HORNS = [Horn("0.2 m", 12, azimuth_deg=-20), Horn("0.25 m", 10, azimuth_deg=15, elevation_deg=20)]
PROBES = [Horn("2 m", 15, azimuth_deg=angle) for angle in (-40, 5, 30)]


def lossy_cell(ports=2, z0=50.0):
    """Non-reciprocal and mismatched, so that a transpose shows."""
    s = noise(np.random.default_rng(1), ports, ports)
    s *= 0.9 / np.linalg.norm(s, 2)
    states = [
        network(np.array([s * np.exp(0.8j * k)] * 2), f=np.array([1e10, 11e9]), z0=z0) for k in range(4)
    ]
    return rfsim.Measured(states, controls=range(4), interpolate=True)


def reflector(shape=(8, 6), probes=None, sources=HORNS[:1], cells=None, **options):
    face = Face(shape, PITCH)
    channels = rfsim.floquet_channels(
        [face], probes, sources=sources, reflecting=True, frequency=F, **options
    )
    return Surface(channels, cells=cells)


def layers(probes=None, cells=None):
    faces = [Face((5, 4), PITCH), Face((6, 3), PITCH, "12 mm"), Face((4, 4), ("12 mm", "12 mm"), "20 mm")]
    return Surface(
        rfsim.floquet_channels(faces, probes, sources=HORNS, frequency=F), cells=cells or lossy_cell()
    )


def dipoles(reflecting, probes=None):
    faces = [Face((4, 3), (0.5, 0.55))] * (1 if reflecting else 2)
    return Surface(
        rfsim.dipole_channels(faces, probes, sources=HORNS, reflecting=reflecting, standoff=0.15, frequency=F)
    )


MODELS = {
    "reflector": lambda probes=None: reflector((4, 3), probes, HORNS, lossy_cell(1)),
    "layers": layers,
    "reflecting dipoles": lambda probes=None: dipoles(True, probes),
    "transmitting dipoles": lambda probes=None: dipoles(False, probes),
}


def some_settings(model):
    return np.random.default_rng(0).uniform(0.1, 2.9, model.size)


@pytest.mark.parametrize("kind", MODELS)
def test_solvers_agree_and_the_score_is_the_patterns_gain(kind):
    model, beam = MODELS[kind](PROBES), Beam([30, -10], [5, 0])
    settings = some_settings(model)
    assert rfsim.crosscheck(model, settings).passed and rfsim.crosscheck(beam.aimed(model), settings).passed
    gains = rfsim.pattern(model, settings).at([30, -10], [5, 0]).diagonal()
    assert rfsim.evaluate(model, beam, settings).score == pytest.approx(gains.mean())


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize("limits", [{}, {"nulls": [(0, 20)], "sidelobe_db": -12}])
def test_the_gradient_is_that_of_finite_differences(kind, limits):
    model = MODELS[kind]()
    beam = Beam([30, -10], excitations=[[1, 0.5j], [0.3, -1]], **limits)
    objective, settings = Objective.of(model, beam).under([]), some_settings(model)
    point = objective.at(settings)
    assert bool(point.penalty) == bool(limits)
    assert point.score == pytest.approx(rfsim.evaluate(model, beam, settings).score)
    assert_close(point.gradient(), differences(lambda x: objective.at(x).value, settings), 1e-5)


def test_wide_layers_by_fft_agree_with_their_matrices_and_a_fault_shows(monkeypatch):
    settings = some_settings(layers())
    by_matrices = layers(PROBES).network(settings).s
    monkeypatch.setattr(floquet, "PASSAGES_FROM", 1)
    monkeypatch.setattr(floquet, "CHECKED_UP_TO", 1)
    monkeypatch.setattr(fft_blocks, "SMALL_FACE", 1)
    assert_close(layers(PROBES).network(settings).s, by_matrices, 1e-9)

    def residual():
        return rfsim.crosscheck(layers(PROBES), settings).difference

    assert residual() < 1e-10
    monkeypatch.setattr(fft_blocks, "Kernel", lambda values, made=fft_blocks.Kernel: made(1.001 * values))
    assert residual() > 1e-5


def test_states_count_at_their_own_impedance_also_in_exported_channels():
    at_50, at_377 = (layers(PROBES, lossy_cell(z0=z0)) for z0 in (50.0, 377.0))
    settings = some_settings(at_50)
    assert_close(at_377.transfer(settings), at_50.transfer(settings))
    stack = rfsim.Stack(at_50.networks(), 2, cells=lossy_cell(z0=377.0))
    assert_close(stack.transfer(settings), at_50.transfer(settings))


def test_a_surface_without_coupling_forms_no_matrix_of_its_cells():
    tracemalloc.start()
    model = reflector((48, 48), sources=[Horn("0.7 m", 14)], cells=Reflector(bits=1))
    result = rfsim.optimize(model, Beam(25, -10))
    found = rfsim.pattern(model, result.settings)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * model.size**2
    assert (found.peak_azimuth_deg, found.peak_elevation_deg) == pytest.approx((25, -10), abs=0.2)


def test_nulls_and_a_ceiling_hold_on_a_fine_grid():
    model = reflector((12, 10))
    free = rfsim.pattern(model, rfsim.optimize(model, Beam(20)).settings)
    result = rfsim.optimize(model, Beam(20, nulls=[-15], null_db=-35, sidelobe_db=-19))
    found = rfsim.pattern(model, result.settings)
    assert result.holds_limits and found.at(-15)[0] <= result.score - 35 and free.sidelobe_db > -18
    away = np.hypot(found.azimuth_deg - 20, found.elevation_deg[:, None]) > 17
    assert found.gain_dbi[0, away].max() <= result.score - 19


def test_a_ceiling_that_cannot_hold_is_not_called_converged():
    result = rfsim.optimize(reflector((6, 1), cells=Reflector(bits=1)), Beam(20, sidelobe_db=-30))
    assert not result.converged and not result.holds_limits


def test_tied_and_fixed_cells_over_a_band_and_under_errors():
    model = reflector(cells=Reflector(bits=2), frequencies=["9.5 GHz", "10.5 GHz"])
    model = model.with_ties({1: np.arange(48) % 8}).with_fixed({(1, 3): np.pi})
    result = rfsim.optimize(model, Beam(25))
    gains = [rfsim.pattern(model, result.settings, frequency=f).at(25)[0] for f in model.frequencies]
    assert result.score == pytest.approx(10 * np.log10(np.mean(10 ** (np.array(gains) / 10))))
    # Random phase errors cost e^(−σ²), as Ruze found.
    builds = rfsim.monte_carlo(model, Beam(25), result.settings, phase_deg=30, draws=100)
    assert result.score - builds.score(50) == pytest.approx(4.343 * np.radians(30) ** 2, abs=0.25)


def test_a_wide_pitch_gets_a_warning():
    channels = rfsim.floquet_channels(
        [Face((8, 8), ("0.75 lambda", "0.5 lambda"))],
        sources=[Horn("0.3 m", 10)],
        reflecting=True,
        frequency=F,
    )
    with pytest.warns(InputWarning, match="grating lobes: the beam at azimuth 40°.*azimuth -43.7°"):
        rfsim.evaluate(Surface(channels), Beam(40), np.zeros(64))


@pytest.mark.filterwarnings("ignore::rfsim.InputWarning")
@pytest.mark.parametrize(
    "make", [lambda: reflector((4, 4), PROBES), lambda: dipoles(True, PROBES), lambda: dipoles(False, PROBES)]
)
def test_a_calibrated_surface_predicts_directions_that_no_probe_saw(make):
    model, angles = make(), np.arange(-60, 61, 15)
    bench = rfsim.SimulatedBench(model, phase_deg=35, noise_db=70)
    plan = rfsim.plan(model, 48)
    calibrated = rfsim.calibrate(model, plan, [bench(row) for row in plan]).model
    settings = rfsim.optimize(calibrated, Beam(-20, 25)).settings
    drawn, found, true = (
        abs(rfsim.pattern(one, settings).fields(angles, 25)) for one in (model, calibrated, bench.truth)
    )
    assert np.linalg.norm(found - true) < 0.03 * np.linalg.norm(true) < np.linalg.norm(drawn - true) / 3
    assert rfsim.crosscheck(Beam(10).aimed(calibrated), settings).passed


@pytest.mark.parametrize("reflecting", [True, False])
def test_factors_on_the_ports_give_the_pattern_of_cells_with_those_factors(reflecting):
    model = dipoles(reflecting, PROBES)
    networks = PortMap(model)
    turns, factors = np.random.default_rng(2).uniform(-1, 1, 12), np.ones(networks.size, complex)
    factors[: networks.ends] = np.exp(1j * np.arange(1, 6))
    factors[networks.faces[-1]] = np.exp(1j * turns / (2 if reflecting else 1))
    corrected = networks.rebuilt(
        networks.scaled([n.s for n in networks.networks], factors), networks.leakage, model.provenance
    )
    settings = some_settings(model)
    shifted = settings + np.r_[np.zeros(model.size - 12), turns]
    assert_close(
        rfsim.pattern(corrected, settings).at([-30, 20], 15),
        rfsim.pattern(model, shifted).at([-30, 20], 15),
        1e-8,
    )
    assert rfsim.evaluate(corrected, Beam(20), settings).score == pytest.approx(
        rfsim.evaluate(model, Beam(20), shifted).score
    )


def test_a_calibration_that_changed_the_probes_paths_says_why_it_has_no_far_field():
    model = reflector((4, 4), PROBES)
    whole = PortMap(model)
    s = whole.networks[0].s * (1 + 0.3 * noise(np.random.default_rng(0), 20, 20))
    with pytest.raises(InputError, match="no far field: the calibration changed the probes' paths"):
        rfsim.pattern(whole.rebuilt([s], whole.leakage, model.provenance), np.zeros(16))


@pytest.mark.parametrize(
    ("action", "cause"),
    [
        (lambda: Horn(0.5, 15), "needs a unit"),
        (lambda: Horn("0.5 m", 15, azimuth_deg=120), "azimuth_deg"),
        (lambda: rfsim.optimize(reflector(), Beam(90)), "plane of the face"),
        (lambda: Beam(10, sidelobe_db=20), "must be negative"),
        (lambda: Beam(10, nulls=[10]), "both a beam and a null"),
        (lambda: reflector(sources=None), "sources are missing"),
        (lambda: reflector(cells=rfsim.Shifter()), "one-port cells"),
        (lambda: rfsim.floquet_channels([Face((2, 2))], sources=HORNS, frequency=F), "pitch is missing"),
        (lambda: rfsim.optimize(reflector(), Beam([10, 20])), "2 beams for 1 input"),
        (lambda: rfsim.optimize(reflector(), rfsim.ReceivedPower()), "must be a beam"),
        (lambda: rfsim.optimize(layers(Face((2, 2), distance="20 mm")), Beam(0)), "no far field"),
        (lambda: rfsim.pattern(reflector(), np.zeros(48), azimuth_deg=[100]), "from -90 to 90"),
        (lambda: rfsim.pattern(reflector(), np.zeros(48), frequency="11 GHz"), "leaves out 11 GHz"),
        (lambda: rfsim.SimulatedBench(reflector()), "Add the measuring horn"),
    ],
)
def test_bad_input_is_refused(action, cause):
    with pytest.raises(InputError, match=cause):
        action()
