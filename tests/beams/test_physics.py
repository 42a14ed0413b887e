"""Far fields and links against textbooks, physical optics, NEC-2, the conservation of power and hardware."""

import runpy
from dataclasses import replace

import numpy as np
import pytest

import rfsim
from rfsim import Beam, Face, Horn, Reflector, Surface
from rfsim.elements.propagator import propagator
from rfsim.elements.wires import nec
from rfsim.geometry.directions import unit_vectors

from support import ROOT, assert_close

F = "10 GHz"
HALF = ("0.5 lambda", "0.5 lambda")
FAR = 1e5


def reflecting(shape, horn, probes=None, cells=None, pitch=HALF):
    channels = rfsim.floquet_channels(
        [Face(shape, pitch)], probes, sources=[horn], reflecting=True, frequency=F
    )
    return Surface(channels, cells=cells)


def intercepted_db(area, distance=FAR, gain_dbi=10, azimuth_deg=0):
    return gain_dbi + 10 * np.log10(area * np.cos(np.radians(azimuth_deg)) / (4 * np.pi * distance**2))


def test_a_uniform_aperture_has_the_textbook_gain_beamwidth_and_sidelobe():
    surface = reflecting((40, 24), Horn(f"{FAR} lambda", 10))
    found = rfsim.pattern(surface, np.zeros(surface.size))
    assert found.peak_gain_dbi - intercepted_db(240) == pytest.approx(
        10 * np.log10(4 * np.pi * 240), abs=0.01
    )
    assert found.beamwidth_deg == pytest.approx(np.degrees(0.886 / 20), rel=0.005)
    assert found.elevation_beamwidth_deg == pytest.approx(np.degrees(0.886 / 12), rel=0.005)
    assert found.sidelobe_db == pytest.approx(-13.26, abs=0.05)
    assert found.gain_dbi.max() == pytest.approx(found.peak_gain_dbi)


@pytest.mark.parametrize(("bits", "loss_db"), [(1, 3.92), (2, 0.91)])
def test_few_bits_cost_the_textbook_loss(bits, loss_db):
    horn, beam = Horn("12 lambda", 12, azimuth_deg=-20), Beam(27, 11)
    ideal = rfsim.optimize(reflecting((32, 32), horn), beam)
    coarse = reflecting((32, 32), horn, cells=Reflector(bits=bits))
    # The textbook's figure is the mean over the common phase, which the ideal design leaves free.
    turned = (coarse.nearest(ideal.settings + turn) for turn in np.arange(8) * np.pi / 2 ** (bits + 2))
    rounded = np.mean([rfsim.evaluate(coarse, beam, settings).score for settings in turned])
    assert ideal.score - rounded == pytest.approx(loss_db, abs=0.15)


def test_a_link_through_a_uniform_surface_is_that_of_physical_optics():
    # Far from a small plate, the radar equation holds, with σ = 4π(A·cos θ)²/λ².
    source, probe = Horn("2000 lambda", 15, azimuth_deg=-25), Horn("3000 lambda", 20, azimuth_deg=25)
    surface = reflecting((16, 12), source, [probe])
    section = 4 * np.pi * (48 * np.cos(np.radians(25))) ** 2
    radar = 10**3.5 * section / ((4 * np.pi) ** 3 * 2000**2 * 3000**2)
    assert abs(surface.transfer(np.zeros(surface.size)).item()) ** 2 == pytest.approx(radar, rel=0.002)
    # Close to a large one, the probe sees the source's image.
    source, probe = Horn("10 lambda", 15, azimuth_deg=-15), Horn("14 lambda", 15, azimuth_deg=15)
    surface = reflecting((96, 96), source, [probe])
    friis = 10**3 / (4 * np.pi * 24) ** 2
    assert abs(surface.transfer(np.zeros(surface.size)).item()) ** 2 == pytest.approx(friis, rel=0.02)


def test_the_propagator_is_the_mean_over_the_brillouin_zone():
    y, z, pitch, count = np.array([0, 0.4, -1.2]), np.array([0, 0.6]), (0.4, 0.6), 1500
    ky, kz = (np.pi / step * ((np.arange(count) + 0.5) * 2 / count - 1) for step in pitch)
    wave = np.exp(-0.7 * np.sqrt(ky**2 + kz[:, None] ** 2 - 4 * np.pi**2 + 0j))
    mean = np.exp(1j * np.outer(z, kz)) @ wave @ np.exp(1j * np.outer(ky, y)) / count**2
    assert abs(propagator(y, z, 0.7, pitch, pitch) - mean).max() < 1e-4


def test_a_floquet_gap_is_passive_and_reciprocal():
    layers = [Face((7, 5), ("12 mm", "14 mm")), Face((4, 6), ("15 mm", "10 mm"), "3 mm")]
    (s,) = rfsim.floquet_channels(layers, sources=[Horn("0.3 m", 10)], frequency=F)[1].s
    assert_close(s, s.T)
    assert 0.9 < np.linalg.norm(s, 2) <= 1 + 1e-9


def nec_gains(face, standoff, waves, azimuths, elevations):
    """NEC-2's realised gain in dBi, with a source of 50 Ω on each dipole. Its (x, y, z) are our (y, z, x)."""
    context = nec._context(face.positions(), 0.46, 0.002, 11, 299.8, standoff)
    for tag in range(1, face.size + 1):
        context.ld_card(4, tag, 6, 6, 50.0, 0.0, 0.0)
    for tag, volts in enumerate(2 * np.sqrt(50) * waves, 1):
        context.ex_card(0, tag, 6, 0, volts.real, volts.imag, 0.0, 0.0, 0.0, 0.0)
    gains = []
    for number, (az, el) in enumerate(np.radians(np.column_stack([azimuths, elevations]))):
        theta, phi = np.arccos(np.cos(el) * np.cos(az)), np.arctan2(np.sin(el), np.cos(el) * np.sin(az))
        context.rp_card(0, 1, 1, 0, 0, 0, 0, np.degrees(theta), np.degrees(phi), 0.0, 0.0, 0.0, 0.0)
        gains.append(context.get_radiation_pattern(number).get_gain().item())
    # NEC's gain is against all that the sources deliver, of which their resistances take a part.
    currents = context.get_structure_currents(0).get_current()[5::11]
    delivered = (2 * np.sqrt(50) * waves * currents.conj()).real.sum()
    return np.array(gains) + 10 * np.log10(delivered / (abs(waves) ** 2).sum())


def differences_from_nec(model, face, standoff, seed):
    """In dB, wherever the pattern of a steered, unevenly driven array is within 10 dB of its peak."""
    channels = rfsim.dipole_channels(
        [face], sources=Face((1, 1)), standoff=standoff, model=model, frequency=F
    )
    surface, rng = Surface(channels), np.random.default_rng(seed)
    waves = rng.uniform(0.5, 1, face.size) * np.exp(2j * np.pi * face.positions() @ rng.uniform(-0.5, 0.5, 3))
    azimuths, elevations = (
        axis.ravel() for axis in np.meshgrid(np.arange(-80, 81, 10), np.arange(-70, 71, 10))
    )
    field = surface.radiation.far_field(waves[:, None] / np.linalg.norm(waves), np.zeros((1, 1)), 1e10)
    ours = rfsim.Pattern(1e10, azimuths, elevations, field).at(azimuths, elevations)[0]
    theirs = nec_gains(face, standoff, waves, azimuths, elevations)
    return abs(ours - theirs)[theirs > theirs.max() - 10]


@pytest.mark.parametrize("model", ["hybrid", "emf"])
def test_dipoles_before_a_screen_radiate_as_in_nec(model):
    pytest.importorskip("PyNEC")
    differences = differences_from_nec(model, Face((4, 3), (0.5, 0.6)), 0.2, 0)
    assert len(differences) > 20 and differences.max() < 0.5


@pytest.mark.parametrize("standoff", [0.15, None])
def test_a_face_of_dipoles_radiates_what_it_does_not_reflect(standoff):
    faces = [Face((5, 3), (0.45, 0.6)), Face((6, 4), (0.5, 0.55))]
    surface = Surface(rfsim.dipole_channels(faces, sources=Face((2, 1)), standoff=standoff, frequency=F))
    power = surface.open_face_power(np.random.default_rng(0).uniform(0, 6, surface.size))
    assert power.reflected > 0.05 * power.incident and abs(power.unaccounted) < 1e-6


def test_a_lossless_surface_of_dipoles_reflects_as_a_metal_plate():
    horn = Horn(f"{FAR} lambda", 10, azimuth_deg=-20)
    face = Face((24, 24), HALF)
    surface = Surface(
        rfsim.dipole_channels([face], sources=[horn], reflecting=True, standoff=0.2, frequency=F)
    )
    plate = intercepted_db(144, azimuth_deg=20) + 10 * np.log10(4 * np.pi * 144 * np.cos(np.radians(20)))
    found = [
        rfsim.pattern(surface, np.full(576, phase)).fields(20, 0)[0, 0] for phase in np.arange(8) * np.pi / 4
    ]
    assert abs(20 * np.log10(np.abs(found)) - plate).max() < 0.5
    assert np.ptp(np.unwrap(np.angle(found))) > 4


def test_a_horn_lights_lossy_dipoles_and_the_power_adds_up():
    horn, face = Horn("8 lambda", 17, azimuth_deg=-15), Face((20, 20), HALF)
    channels = rfsim.dipole_channels([face], sources=[horn], reflecting=True, standoff=0.2, frequency=F)
    surface = Surface(channels, cells=Reflector(loss_db=2))
    power = surface.open_face_power(np.random.default_rng(0).uniform(0, 6.3, 400))
    assert power.dissipated > 0.2 * power.incident and abs(power.unaccounted) < 0.02


def lit_from_the_side(kind, shape, cells=None):
    options = {"sources": [Horn(f"{FAR} lambda", 10, azimuth_deg=-25, elevation_deg=15)], "frequency": F}
    if kind == "dipoles":
        channels = rfsim.dipole_channels([Face(shape, HALF)], reflecting=True, standoff=0.25, **options)
    else:
        patch = {"width": "10 mm", "length": "7 mm", "feed": "-2 mm", "pitch": HALF}
        substrate = {"thickness": "1.5 mm", "permittivity": 3.5, "loss_tangent": 0}
        channels = rfsim.patch_channels(
            [Face(shape)], reflecting=True, substrate=substrate, **patch, **options
        )
    return Surface(channels, cells=cells)


@pytest.mark.filterwarnings("ignore:the patches are not fitted")
@pytest.mark.parametrize("kind", ["dipoles", "patches"])
def test_evenly_lit_elements_give_off_what_they_take_from_the_boards_reflection(kind):
    """This is the optical theorem. It counts the whole infinite board, so the edges leave no remainder."""
    surface = lit_from_the_side(kind, (6, 5), Reflector(loss_db=2))
    settings = np.random.default_rng(0).uniform(0, 6.3, surface.size)
    power, mirror = surface.open_face_power(settings), unit_vectors([25], [-15])
    whole = surface.far_field(surface.banks.matrices(settings, 1e10), 0)
    elements = replace(whole, board=None)
    board = whole.along(mirror) - elements.along(mirror)
    taken = -2 * np.vdot(board, elements.along(mirror)).real / (4 * np.pi * 7.5 * mirror[0, 0])
    given_off = elements.radiated().item() + power.dissipated + power.surface_wave
    assert taken > power.incident / 2 and given_off / taken == pytest.approx(1, abs=0.002)


def test_settings_steer_nec_s_own_dipoles_on_a_finite_board():
    pytest.importorskip("PyNEC")
    surface = lit_from_the_side("dipoles", (5, 4))
    settings = rfsim.optimize(surface, Beam(-10, 25)).settings
    figures = runpy.run_path(ROOT / "tools" / "beam_figures.py")
    field = figures["nec_on_a_board"]((5, 4), settings, -25, 15)
    found, peak = rfsim.pattern(surface, settings), field.argmax()
    assert figures["AZIMUTHS"].flat[peak] == pytest.approx(found.peak_azimuth_deg, abs=4)
    assert figures["ELEVATIONS"].flat[peak] == pytest.approx(found.peak_elevation_deg, abs=4)
    assert (found.peak_azimuth_deg, found.peak_elevation_deg) == pytest.approx((-10, 25), abs=5)


@pytest.mark.parametrize("kind", ["floquet", "dipoles", "transmitting dipoles"])
def test_a_distant_probe_receives_the_pattern(kind):
    probe, source = (
        Horn("30000 lambda", 12, azimuth_deg=33),
        Horn("5 lambda", 10, azimuth_deg=-20, elevation_deg=10),
    )
    options = {"sources": [source], "reflecting": kind != "transmitting dipoles", "frequency": F}
    make = rfsim.floquet_channels if kind == "floquet" else rfsim.dipole_channels
    options |= {} if kind == "floquet" else {"standoff": 0.2}
    surface = Surface(make([Face((8, 6), HALF)], [probe], **options))
    settings = rfsim.optimize(surface, Beam(33)).settings
    friis = rfsim.pattern(surface, settings).fields(33, 0)[0, 0] * 10**0.6 / (4 * np.pi * 30000)
    assert surface.transfer(settings).item() == pytest.approx(friis, rel=0.02)


def test_built_hardware_has_its_lobes_where_its_drawing_says():
    if not (folder := ROOT.parent / "shared" / "public" / "openris").is_dir():
        pytest.skip("OpenRIS's measurements are not ours to ship")
    azimuths, measured, predicted = runpy.run_path(ROOT / "tools" / "openris.py")["compared"](folder)
    assert (abs(azimuths[measured.argmax(1)] - azimuths[predicted.argmax(1)]) <= 3).sum() >= 9
