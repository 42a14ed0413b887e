"""The patch model against closed forms, a textbook, another integration, and openEMS."""

import re

import numpy as np
import pytest
from scipy.optimize import brentq

import rfsim
from rfsim import Face, InputError, InputWarning
from rfsim.channels import chain
from rfsim.channels.boards import patch_model
from rfsim.channels.radiators import AntennaRadiator
from rfsim.elements.base import between_faces
from rfsim.elements.patches import currents, green, patch
from rfsim.elements.patches.element import Patches
from rfsim.elements.patches.patch import Drawing, Patch, PatchFit
from rfsim.geometry.face_pair import FacePair
from rfsim.models.cores import fft as fft_core, fft_blocks, fft_check
from rfsim.radiation.far_field import FarField

from support import CELLS, PATCH, PATCH_FIT, assert_close, noise

unfitted = pytest.mark.filterwarnings("ignore:the patches are not fitted")
DRAWING = Drawing(0.38, 0.24, -0.07, 0.05, 3.55 * (1 - 0.003j))
ZERO, SMALL = np.zeros(1), Face((2, 2))


def channels(layers=(SMALL,), probes=SMALL, **options):
    return rfsim.patch_channels(
        list(layers), probes, **({"sources": SMALL, "spacing": "17 mm"} | PATCH | options)
    )


def wavenumber(values, z):
    """Of one cylindrical wave, over that of free space."""
    return -np.polyfit(2 * np.pi * z, np.unwrap(np.angle(values)), 1)[0]


def test_an_air_guide_has_the_wavenumbers_of_parallel_plates():
    z, height = np.arange(20, 24, 0.25), 0.8
    tables = Patch(DRAWING._replace(permittivity=1 + 0j), PatchFit(), 1.0).tables(height, ZERO, z)
    own, across = tables[:, :, 0, 1, 1]
    assert wavenumber(own - across, z) != pytest.approx(wavenumber(own + across, z), abs=0.1)
    assert wavenumber(own + across, z) == pytest.approx(np.sqrt(1 - (0.5 / height) ** 2), rel=2e-4)
    probes = tables[:, :, 0, 0, 0]
    assert wavenumber(probes[0] - probes[1], z) == pytest.approx(1, rel=2e-4)


def test_a_loaded_guide_has_the_wavenumber_of_transverse_resonance():
    z, height, h = np.arange(20, 24, 0.25), 0.3, 2 * np.pi * DRAWING.thickness

    def resonance(k):
        inside, air = np.sqrt(3.55 - k**2), np.sqrt(k**2 - 1)
        return inside * np.tan(inside * h) / 3.55 - air * np.tanh(air * (np.pi * height - h))

    across = Patch(DRAWING._replace(permittivity=3.55 + 0j), PatchFit(), 1.0).tables(height, ZERO, z)[1]
    assert wavenumber(across[:, 0, 1, 1], z) == pytest.approx(brentq(resonance, 1, 1.8), rel=2e-4)


@pytest.mark.parametrize(
    ("sizes", "permittivity", "loss", "ghz", "ohms"),
    [
        ((10, 6, -2, 0.6, 1.524), 3.55, 0.0027, 10.734, 90.3 + 57.7j),
        ((6.4, 4.2, -0.7, 0.3, 0.9), 10, 0.002, 9.793, 56.7 + 31.1j),
        ((15.8, 12.2, -2.4, 1.0, 0.517), 4.3, 0.02, 5.727, 35.8 + 7.6j),
    ],
)
def test_a_patch_resonates_from_its_drawing_as_it_does_in_openems(sizes, permittivity, loss, ghz, ohms):
    """The peak of the resistance on the fine mesh, from tools/fullwave_figures.py."""
    width, length, feed, probe, thickness = (f"{size} mm" for size in sizes)
    board = {"thickness": thickness, "permittivity": permittivity, "loss_tangent": loss}
    element = patch_model(1e9 * ghz, width, length, feed, board, None, None, probe)
    scales = np.array([0.99, 1, 1.01])
    z = element.impedances(FacePair("one", "feed", None, Face((1, 1))), scales)[:, 0, 0]
    # Near a resonance, 1/R is a parabola.
    parabola = np.polyfit(scales, 1 / z.real, 2)
    peak = -parabola[1] / (2 * parabola[0])
    assert peak == pytest.approx(1, abs=0.006)
    assert 1 / np.polyval(parabola, peak) == pytest.approx(ohms.real, rel=0.06)
    assert np.interp(peak, scales, z.imag) == pytest.approx(ohms.imag, abs=4)


def test_a_thinner_probe_adds_the_inductance_of_a_coaxial_line_unless_the_patch_is_fitted():
    def ohms(diameter, fit=None):
        sizes = [PATCH[key] for key in ("width", "length", "feed", "substrate", "pitch")]
        element = patch_model(10.2e9, *sizes, fit, diameter)
        return element.impedances(FacePair("one", "feed", None, Face((1, 1))), np.ones(1)).item()

    henries = 2e-7 * 1.524e-3 * np.log(2)
    assert ohms("0.1 mm") - ohms("0.2 mm") == pytest.approx(2j * np.pi * 10.2e9 * henries, rel=0.03)
    assert ohms("0.1 mm", PATCH_FIT) == ohms(None, PATCH_FIT)


def test_the_coupling_is_that_of_a_plain_integral_over_all_plane_waves():
    """Across a lossy gap the spectrum is smooth and decays, so a grid on the real axes is enough."""
    drawing, spacing, y, z = DRAWING._replace(thickness=0.1, permittivity=3 - 2j), 0.7, -0.4, -0.7
    k, dk = green.nodes(np.r_[np.linspace(0, 2, 41), 3:8], 6)
    angle = np.linspace(0, 2 * np.pi, 96, endpoint=False)
    radii, angles = np.repeat(k, len(angle)), np.tile(angle, len(k))
    outline = currents.Outline(*(2 * np.pi * np.array(drawing[:3])))
    sending = outline.transforms(radii, angles, drawing.permittivity)
    receiving = outline.transforms(radii, angles, np.conj(drawing.permittivity)).conj()
    ohms = drawing.substrate(1).impedances(radii, 2 * np.pi * (spacing - 0.2))[1]
    phases = np.exp(-2j * np.pi * radii * (y * np.cos(angles) + z * np.sin(angles)))
    weights = ohms * phases * np.repeat(k * dk, len(angle)) / (2 * np.pi * len(angle))
    table = Patch(drawing, PatchFit(), 1.0).tables(spacing, np.array([y]), np.array([z]))
    assert_close(table[1, 0, 0], np.einsum("pk,pka,pkb->ab", weights, receiving, sending), 1e-4)


@pytest.mark.parametrize(("thickness", "loss"), [(0.05, 0), (0.05, 0.003), (0.16, 0)])
def test_the_power_into_an_open_board_is_all_accounted_for(thickness, loss):
    """The thick board guides a TE wave too."""
    element = Patches(DRAWING._replace(thickness=thickness, permittivity=3.55 * (1 - 1j * loss)))
    face, waves = (
        AntennaRadiator(element, Face((3, 2), (0.5, 0.6)), 1.0, 50),
        noise(np.random.default_rng(0), 6, 2),
    )
    leaving, flowing = face.driven(waves, None)
    radiated, (guided, heat) = FarField(face, flowing, None).radiated(), face.losses(flowing)
    accepted = (abs(waves) ** 2 - abs(leaving) ** 2).sum(axis=0)
    assert radiated + guided + heat == pytest.approx(accepted, rel=3e-3 if loss else 1e-4)
    assert (guided > 0.02 * accepted).all() and (heat > 0.01 * accepted).all() == bool(loss)


def test_a_board_reflects_as_a_shorted_line():
    n, h = np.sqrt(DRAWING.permittivity), 2 * np.pi * DRAWING.thickness
    cos, inside = 0.6, np.sqrt(n**2 - 0.64)
    lines = 1j * np.tan(inside * h) * np.array([cos / inside, inside / n**2 / cos])
    assert_close(
        Patches(DRAWING).board_reflection(np.array([[0.6, 0, 0.8]]), 1.0)[0], (lines - 1) / (lines + 1)
    )


@pytest.mark.parametrize("far", [Face((3, 2), (0.5, 0.6), 0.6), Face((4, 1), (0.45, 0.5), 0.7)])
def test_boards_are_passive_reciprocal_and_the_same_without_their_symmetry(far):
    element = Patches(DRAWING._replace(permittivity=3.55 + 0j))
    pair = FacePair("gap", "gap", Face((3, 2), (0.5, 0.6)), far)
    s = element.scattering(pair, np.ones(1), 50)[0]
    assert_close(s, s.T, 1e-12)
    assert np.linalg.norm(s, 2) <= 1

    def block(to, of):
        return between_faces(
            lambda y, z: element.coupling(pair, to != of, y, z, 1), pair.faces[to], pair.faces[of]
        )

    z = np.block([[block(to, of) for of in (0, 1)] for to in (0, 1)])
    ports = np.r_[:6, 42 : 42 + far.size]
    at_probes = np.linalg.inv(np.linalg.inv(z)[np.ix_(ports, ports)])
    assert_close(s, element.two_port(1).scattering(at_probes, 50))


def test_an_integral_that_does_not_converge_is_an_error(monkeypatch):
    for module, name in ((currents, "TOLERANCE"), (green, "TOLERANCE_OHMS")):
        patch._integrals.cache_clear()
        monkeypatch.setattr(module, name, 0.0)
        with pytest.raises(InputError, match="did not converge"):
            Patch(DRAWING, PatchFit(), 0.987).tables(None, ZERO, ZERO)


@unfitted
def test_a_cut_off_is_refused_and_its_neighbourhood_gets_a_warning():
    """At a cut-off, the shorted substrate and half the air resonate."""
    k, n = 2 * np.pi * 10.2 / 299.792458, np.sqrt(3.55)
    air = brentq(lambda air: np.tan(n * k * 1.524) / n + np.tan(k * air / 2), 20, 29)
    assert air + 3.048 == pytest.approx(29.1, abs=0.05)
    with pytest.raises(InputError, match=r"which is a cut-off of the guide between them, at 10.2 GHz"):
        channels(spacing=f"{air + 3.048:.8f} mm")
    with pytest.warns(InputWarning, match="so the band crosses a cut-off"):
        channels(spacing="14.4 mm", frequencies=["9.5 GHz", "11 GHz"])
    with pytest.warns(InputWarning, match="within 0.02 λ of a cut-off") as caught:
        channels(spacing="29 mm")
    advice = re.search(r'Use spacing = "(.*)"', str(caught[0].message))[1]
    with pytest.warns(InputWarning) as caught:
        channels(spacing=advice)
    assert ["not fitted" in str(one.message) for one in caught] == [True]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"width": 10}, "width needs a unit"),
        ({"layers": [Face((2, 2), (0.5, 0.5))]}, "layer 1: each entry of pitch needs a unit"),
        ({"probes": Face((2, 2), distance="9 mm")}, "probes: a printed board has no distance"),
        ({"layers": [Face((2, 2), board=(4, 4))]}, "board belongs to the sources"),
        ({"sources": None, "probes": Face((2, 2), board=(4, 4))}, "board needs sources"),
        ({"probes": Face((2, 2), board=(80, 80))}, "probes: board: 6,404 ports"),
        ({"spacing": None}, "feed: spacing is missing"),
        ({"pitch": None}, "pitch is missing"),
        ({"spacing": "3 mm"}, "leaves no air"),
        ({"spacing": "17 m"}, "the limit is 100 λ"),
        ({"pitch": ("10 mm", "15 mm")}, "touch or overlap"),
        ({"feed": "4 mm"}, "off a patch"),
        ({"probe_diameter": 0.6}, "probe_diameter needs a unit"),
        ({"probe_diameter": "2.5 mm"}, "room for 2 mm"),
        ({"probe_diameter": "3 mm", "feed": "1 mm"}, "probe_diameter is 3 mm, or 0.192 wavelengths"),
        ({"feed": "0 mm"}, "excites no resonance"),
        ({"substrate": {"thickness": "15 mm", "permittivity": 3.55}}, "substrate.thickness is 15 mm"),
        ({"substrate": {"thickness": "1 mm", "eps": 3.55}}, "unknown key 'eps'"),
        ({"fit": "gap.s18p"}, "fit must be a dict"),
        ({"fit": PATCH_FIT | {"spacing": None}}, "give spacing for two boards"),
        ({"fit": PATCH_FIT | {"near": "1-9"}}, "near, far and spacing"),
        ({"fit": PATCH_FIT | {"near": "1-8", "far": "10-18"}}, "near: it picks 8 ports"),
        ({"fit": PATCH_FIT | {"shape": (9, 1)}}, "at least"),
        ({"fit": PATCH_FIT, "frequencies": ["11 GHz"]}, "not known at 11 GHz"),
    ],
)
def test_bad_boards_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        channels(**options)


@pytest.mark.parametrize(("sources", "cell"), [(Face((2, 1)), "mismatched"), (None, "ideal")])
def test_the_fft_solver_agrees_with_the_matrices(sources, cell, monkeypatch):
    monkeypatch.setattr(chain, "WIDE_FROM", 1)
    monkeypatch.setattr(fft_blocks, "SMALL_FACE", 5)
    monkeypatch.setattr(fft_core, "WIDE_BOARD", 1)
    monkeypatch.setattr(
        fft_core, "_Backed", lambda by_fft, *_: by_fft.func(by_fft.args[0], fft_core.MOST_STEPS)
    )
    layers = [Face((3, 2)), Face((3, 2)), Face((4, 3), spacing="21 mm")]
    networks = channels(layers, Face((2, 1), ("20 mm", "15 mm")), sources=sources, fit=PATCH_FIT)
    fft = rfsim.Stack(networks, 2 if sources else 6, cells=CELLS[cell])
    dense = rfsim.Stack(fft.channels, fft.inputs, cells=CELLS[cell])
    assert fft.geometries and not dense.geometries
    settings = fft.banks.random(np.random.default_rng(0))
    assert_close(fft.network(settings).s, dense.network(settings).s, 1e-8)
    assert rfsim.crosscheck(fft, settings).passed
    # The check must notice wrong currents on the patches, too.
    right = fft_check.further_currents
    monkeypatch.setattr(fft_check, "further_currents", lambda *given: [1.001 * u for u in right(*given)])
    assert not rfsim.crosscheck(fft, settings).passed


def test_ports_in_the_middle_of_a_board_are_those_of_the_whole_board(monkeypatch):
    monkeypatch.setattr(chain, "WIDE_FROM", 1)
    monkeypatch.setattr(fft_core, "WIDE_BOARD", 1)
    middle, board = Face((2, 1), board=(4, 3)), Face((4, 3))
    stack = rfsim.Stack(channels(sources=middle, probes=middle, fit=PATCH_FIT), 2)
    feed, probes = channels(sources=board, probes=board, fit=PATCH_FIT)
    assert not stack.geometries
    assert_close(stack.channels[0].s, feed.subnetwork([5, 6, 12, 13, 14, 15]).s)
    assert_close(stack.channels[1].s, probes.subnetwork([0, 1, 2, 3, 9, 10]).s)
    with pytest.raises(InputError, match="cannot be the middle"):
        Face((2, 2), board=(4, 3))


def test_boards_of_32_by_32_are_solved_without_matrices():
    networks = channels([Face((32, 32))] * 2, fit=PATCH_FIT)
    assert rfsim.Stack(networks, 4).geometries and not any("_s" in vars(network) for network in networks)
