import sys
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

from rfsim.channels.dipoles import dipole_channels, dipole_network
from rfsim.errors import InputError, InputWarning
from rfsim.geometry.face import Face
from rfsim.provenance import Provenance

FIRST, SECOND = Face((2, 2)), Face((3, 2), (0.4, 0.6), 0.7)
SOURCES, PROBES = Face((1, 2), distance=1.3), Face((3, 1), distance=2.1)
DIFFRACTION = "rayleigh-sommerfeld"


def channels(layers=(FIRST, SECOND), probes=PROBES, **options):
    return dipole_channels(layers, probes, **{"frequency": "28 GHz", **options})


def pair(near, far, distance, **options):
    positions = np.vstack([near.positions(), far.positions(distance)])
    return dipole_network(positions, frequency="28 GHz", **options)


def test_two_way_channels_join_each_face_to_the_next_at_its_distance():
    networks = channels(sources=SOURCES)
    assert [network.name for network in networks] == ["feed", "gap 1", "probes"]
    for network, faces in zip(
        networks, [(SOURCES, FIRST, 1.3), (FIRST, SECOND, 0.7), (SECOND, PROBES, 2.1)], strict=True
    ):
        assert_allclose(network.s, pair(*faces).s, atol=1e-13)
        assert not Provenance.read(network.comments).relative_gain


def test_one_way_ends_have_the_papers_z_matrices_and_exact_zeros():
    feed, _, probes = channels(z0=75)
    face, eye = dipole_network(FIRST.positions(), frequency="28 GHz").z[0], np.eye(4)
    assert_allclose(feed.z[0], np.block([[75 * eye, 0 * eye], [eye, face]]), atol=1e-10)
    z = pair(SECOND, PROBES, 2.1).z[0]
    z[:6, 6:], z[6:, 6:] = 0, 75 * np.eye(3)
    assert_allclose(probes.z[0], z, atol=1e-10)
    assert not feed.s[:, :4].any()
    assert not probes.s[:, :, 6:].any()
    assert Provenance.read(feed.comments).relative_gain


def test_equal_gaps_are_one_object_and_others_are_not():
    wider = Face((3, 2), (0.4, 0.6), 0.9)
    _, first, second, third, fourth, _ = channels([FIRST, SECOND, SECOND, wider, SECOND])
    assert second is fourth
    assert len({id(first), id(second), id(third)}) == 3
    assert abs(second.s - third.s).max() > 0.01


@pytest.mark.parametrize("model", ["emf", DIFFRACTION])
def test_another_frequency_sees_the_same_hardware(model):
    def larger(face):
        return Face(face.shape, tuple(1.1 * step for step in face.pitch), 1.1 * face.distance)

    swept = channels(sources=SOURCES, model=model, frequencies=["30.8 GHz", 28e9, "28 GHz"])
    scaled = channels(
        [Face(FIRST.shape, larger(FIRST).pitch), larger(SECOND)],
        larger(PROBES),
        sources=larger(SOURCES),
        model=model,
        length=0.46 * 1.1,
        radius=0.002 * 1.1,
    )
    for sweep, single in zip(swept, scaled, strict=True):
        assert sweep.f.tolist() == [28e9, 30.8e9]
        assert_allclose(sweep.s[1], single.s[0], atol=1e-11)


def test_diffraction_is_the_normal_derivative_of_a_spherical_wave():
    feed, gap, _ = channels(model=DIFFRACTION)

    def green(x):
        r = np.linalg.norm(SECOND.positions(x)[:, None] - FIRST.positions(), axis=-1)
        return np.exp(-2j * np.pi * r) / (4 * np.pi * r)

    kernel = -2 * (green(0.7 + 1e-6) - green(0.7 - 1e-6)) / 2e-6
    assert_allclose(gap.s[0, 4:, :4], 0.5 * 0.75 * kernel, rtol=1e-7)
    assert_allclose(channels(model=DIFFRACTION, area=0.1)[1].s[0, 4:, :4], 0.1 * kernel, rtol=1e-7)
    assert np.count_nonzero(gap.s) == 6 * 4
    assert (feed.s[0] == np.eye(8, k=-4)).all()
    assert Provenance.read(feed.comments).relative_gain


def test_diffraction_delays_a_plane_wave_by_the_distance():
    wide = Face((25, 25), (0.4, 0.4))
    probes = channels([wide], Face((1, 1), distance=0.75), model=DIFFRACTION)[1]
    taper = np.exp(-((np.linalg.norm(wide.positions(), axis=1) / 3.5) ** 4))
    assert probes.s[0, -1, :-1] @ taper == pytest.approx(np.exp(-2j * np.pi * 0.75), abs=0.01)


def test_an_unused_distance_is_reported():
    with pytest.warns(InputWarning, match="distance of 3 λ is not used"):
        channels([Face((2, 2), distance=3), SECOND], sources=SOURCES)


@pytest.mark.parametrize("model", ["emf", "nec"])
@pytest.mark.parametrize(
    ("layer", "place"),
    [
        (Face((2, 2), (0.5, 0.4)), "dipoles 5 and 7"),
        (Face((2, 2), (0.5, 0.46)), "dipoles 5 and 7"),
        (Face((2, 2), (0.003, 0.75)), "dipoles 5 and 6"),
        (Face((2, 2), distance=0.004), "dipoles 1 and 5"),
    ],
)
def test_wires_that_touch_are_refused(model, layer, place):
    with pytest.raises(InputError, match=f"gap 1: {place} .* touch or overlap"):
        channels([FIRST, layer], model=model)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"layers": []}, "one or more"),
        ({"layers": FIRST}, "list"),
        ({"layers": [(4, 2)]}, "layer 1 must be a Face"),
        ({"probes": None}, "probes must be a Face"),
        ({"sources": (4, 2)}, "sources must be a Face"),
        ({"model": "mom"}, "one of 'emf'"),
        ({"frequency": 0}, "frequency"),
        ({"frequencies": "28 GHz"}, "list"),
        ({"frequencies": []}, "list"),
        ({"frequencies": [27.8, 28.2]}, "in Hz"),
        ({"length": -1}, "length"),
        ({"radius": 0}, "radius"),
        ({"z0": 0}, "z0"),
        ({"area": 0.2}, "area belongs"),
        ({"model": DIFFRACTION, "area": 0}, "area"),
        ({"model": "nec", "segments": 10}, "odd"),
        ({"model": "nec", "segments": 3}, "at most 0.1"),
        ({"model": "nec", "segments": 5, "frequencies": ["40 GHz"]}, "at most 0.1"),
        ({"model": "nec", "segments": 117}, "radii"),
        ({"model": "nec", "segments": 501, "radius": 1e-5}, "at least 0.001"),
        ({"model": "nec", "radius": 0.02}, "round"),
        ({"model": "nec", "layers": [Face((2, 2), (0.006, 0.75))]}, "from touching"),
    ],
)
def test_bad_arguments_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        channels(**options)


@pytest.mark.parametrize(
    ("positions", "options", "cause"),
    [
        ([0, 0, 0], {}, "a row"),
        (np.empty((0, 3)), {}, "a row"),
        ([[0, 0, np.inf]], {}, "infinite"),
        ([[0, 0, 1e9]], {}, "limit"),
        (np.zeros((9000, 3)), {}, "limit"),
        ([[1, 2, 3], [1, 2, 3]], {}, "overlap"),
        ([[0, 0, 0]], {"model": DIFFRACTION}, "one of"),
    ],
)
def test_bad_arrangements_are_refused(positions, options, cause):
    with pytest.raises(InputError, match=cause):
        dipole_network(positions, frequency="28 GHz", **options)


@pytest.mark.parametrize(
    "options",
    [
        {"layers": [Face((80, 80))] * 2},
        {"layers": [Face((32, 32))] * 2, "frequencies": np.linspace(27e9, 29e9, 301)},
        {"layers": [Face((16, 16))] * 2, "frequencies": np.linspace(27e9, 29e9, 2001)},
        {"layers": [FIRST] + [Face((500, 500))] * 9},
        {"layers": [FIRST, Face((100, 100)), Face((100, 100), (0.6, 0.75))]},
        {"layers": [Face((32, 32))] * 2, "model": "nec"},
        {"layers": [FIRST] * 1001},
        {"frequencies": range(10**10, 10**11)},
    ],
)
def test_oversized_geometry_is_refused_before_memory_is_taken(options):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="limit"):
            channels(**options)
        assert tracemalloc.get_traced_memory()[1] < 2e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("model", ["nec", "hybrid"])
def test_without_pynec_the_refusal_says_how_to_install_it(monkeypatch, model):
    monkeypatch.setitem(sys.modules, "PyNEC", None)
    with pytest.raises(InputError, match=r"pip install PyNEC"):
        channels(model=model)


def test_a_long_sweep_equals_its_points_one_by_one():
    grid, positions = np.linspace(20e9, 36e9, 5000), [[0, 0, 0], [0.3, 0.1, 0.2], [0, 0, 0.8]]
    sweep = dipole_network(positions, frequency="28 GHz", frequencies=grid)
    for point in (0, 1820, 4999):
        alone = dipole_network(positions, frequency="28 GHz", frequencies=[grid[point]])
        np.testing.assert_allclose(sweep.s[point], alone.s[0], rtol=1e-12)
