"""Lengths with units, and geometries that end in a fading link."""

import warnings

import numpy as np
import pytest

import rfsim
from rfsim import Face, InputError, InputWarning
from rfsim.geometry.lengths import SPEED_OF_LIGHT, wavelengths

TEN_MM = SPEED_OF_LIGHT / 0.01
DESIGN = """
[dipoles]
frequency = "28 GHz"
sources = { shape = [2, 1], distance = "12 mm" }
layers = [{ shape = [3, 2], pitch = ["5 mm", "0.8 cm"], distance = "15 mm", repeat = 2 }]
probes = { shape = [2, 1] }
[target]
kind = "capacity"
snr_db = 100
"""


@pytest.fixture
def load(tmp_path):
    def loaded(overrides=None, text=DESIGN):
        (tmp_path / "d.toml").write_text(text)
        return rfsim.load_design(tmp_path / "d.toml", overrides)

    return loaded


@pytest.mark.parametrize(
    "text", ["25.4 mm", "2.54cm", "0.0254 m", "25400 µm", "1000 mil", "1 in", "2.54 lambda", "2,54 λ", 2.54]
)
def test_every_unit_gives_the_same_length(text):
    assert wavelengths(text, TEN_MM, "it") == pytest.approx(2.54, rel=1e-14)


@pytest.mark.parametrize(
    "text", ["15", "mm", "15 GHz", "-1 mm", "0 mm", "1,500 mm", "nan mm", "1e99 m", True]
)
def test_what_is_no_length_is_refused(text):
    with pytest.raises(InputError, match="pitch"):
        wavelengths(text, TEN_MM, "pitch")


def test_millimetres_give_the_channels_of_the_same_wavelengths():
    def channels(pitch, distance, **lengths):
        face = Face((3, 2), pitch, distance)
        return rfsim.dipole_channels([face] * 2, face, sources=face, frequency=TEN_MM, **lengths)

    physical = channels(("5 mm", "8 mm"), "9.5 mm", length="4.7 mm", radius="30 um", standoff="1.5 mm")
    bare = channels((0.5, 0.8), 0.95, length=0.47, radius=0.003, standoff=0.15)
    for one, other in zip(physical, bare, strict=True):
        np.testing.assert_allclose(one.s, other.s, atol=1e-10)


def test_a_bare_number_that_looks_like_millimetres_gets_a_warning(load):
    with pytest.warns(InputWarning, match='15 wavelengths, or 161 mm.*"15 mm"'):
        load({"dipoles.layers.1.distance": 15})
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        load({"dipoles.layers.1.distance": "15 lambda"})


def test_a_design_knows_its_physical_size(load):
    sources, first, second, _ = load().geometry["faces"]
    assert (sources["distance_mm"], first["distance_mm"], second["distance_mm"]) == (12, None, 15)
    assert second["size_mm"] == [15, 16] and second["pitch_mm"] == [5, 8]


@pytest.mark.parametrize("layers", [1, 3])
def test_a_geometry_can_end_in_a_fading_link(load, layers):
    link = {"rayleigh": {"far": 3, "gain_db": -80, "seed": 4}}
    model = load({"dipoles.probes": link, "dipoles.layers.1.repeat": layers}).model
    assert (model.inputs, model.layer_sizes, model.outputs) == (2, (6,) * layers, 3)
    face = Face((3, 2), ("5 mm", "8 mm")).at("28 GHz")
    np.testing.assert_allclose(model.channels[-1].s[0, 6:, :6], rfsim.rayleigh(face, 3, gain_db=-80, seed=4))


def test_a_geometry_can_start_with_a_fading_link(load):
    link = {"rayleigh": {"near": 5, "gain_db": -80}}
    assert load({"dipoles.sources": link}).model.inputs == 5
    with pytest.raises(InputError, match=r"probes.rayleigh: give far and no other side"):
        load({"dipoles.probes": link})


LINKS = """
[stack]
channels = [
  { rayleigh = { near = 2, far = 4, gain_db = -60 } },
  { rayleigh = { near = 4, far = 4, gain_db = -60 }, repeat = 2 },
  { rayleigh = { near = 4, far = 2, gain_db = -60 } },
]
[target]
kind = "power"
frequency = "28 GHz"
"""


@pytest.mark.parametrize("repeat", [0, 1, 3])
def test_a_channel_repeats(load, repeat):
    assert load({"stack.channels.2.repeat": repeat}, LINKS).model.layer_sizes == (4,) * (repeat + 1)


def test_sizes_are_refused_before_anything_is_computed(load, monkeypatch):
    monkeypatch.setattr(np.linalg, "eigh", None)
    with pytest.raises(InputError, match="8,400 ports"):
        load({"stack.channels.2.rayleigh": {"near": 4200, "far": {"shape": [70, 60]}, "gain_db": -60}}, LINKS)
    with pytest.raises(InputError, match="cells × frequencies"):
        band = {"target.band": ["27 GHz", "29 GHz"], "target.points": 20_000}
        load({"dipoles.layers.1.shape": [64, 64]} | band)
