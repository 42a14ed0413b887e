"""A horn from a pattern file, against the cos^q horn and against fields built from vectors."""

import json

import numpy as np
import pytest

import rfsim

from far_fields import rows, sphere, sphere_axes, write_ffd
from support import ROOT, assert_close, command

HZ, GAIN = 10e9, 10**1.3
LENS = ROOT.parent / "shared" / "public" / "patterns" / "grasp_cut" / "horn_lens.cut"
PLACES = np.column_stack([np.zeros(50), np.random.default_rng(0).uniform(-5, 5, (50, 2))])


def cosine(theta, phi=0):
    return np.sqrt(GAIN * np.maximum(np.cos(np.radians(theta)), 0) ** (GAIN / 2 - 1)) + 0j * phi


def write_horn(path, co_polar=cosine, field_deg=0, cross=0.0):
    theta, phi = np.meshgrid(*sphere(3), indexing="ij")
    turn, co = np.radians(phi - field_deg), co_polar(theta, phi)
    along, across = np.stack([np.cos(turn), -np.sin(turn)], -1), np.stack([np.sin(turn), np.cos(turn)], -1)
    return write_ffd(path, {HZ: co[..., None] * (along + cross * across)})


def write_cuts(path, cuts=(0, 45, 90), co_polar=cosine, top=180):
    theta = np.arange(top + 1.0)
    blocks = (
        f"Field data in cuts\n0 1 {top + 1} {phi} 3 1 2\n" + rows(co_polar(theta, phi), 0j * theta)
        for phi in cuts
    )
    path.write_text("".join(blocks))
    return path


@pytest.mark.parametrize(
    "write", [write_cuts, lambda path: write_horn(path.with_suffix(".ffd"), field_deg=70)]
)
@pytest.mark.parametrize("reflecting", [False, True])
def test_a_file_of_the_cosine_horn_gives_the_same_network(write, reflecting, tmp_path):
    def network(**beam):
        horn, face = (
            rfsim.Horn("0.2 m", **beam, azimuth_deg=-20, elevation_deg=10),
            rfsim.Face((5, 4), (0.5, 0.5)),
        )
        return rfsim.dipole_channels(
            [face], sources=[horn], reflecting=reflecting, frequency=HZ, standoff=0.25
        )[0].s

    assert_close(network(pattern=write(tmp_path / "horn.cut"))[0, 0], network(gain_dbi=13)[0, 0], 1e-6)


@pytest.mark.parametrize("field_deg", [0, 90])
def test_a_lopsided_horn_is_turned_and_not_mirrored(field_deg, tmp_path):
    def lopsided(theta, phi):
        x, y, z = np.moveaxis(sphere_axes(theta, phi)[0], -1, 0)
        return cosine(theta) * (1 + 0.3 * x + 0.2j * y) * np.exp(3j * z)

    horn = rfsim.Horn("0.3 m", pattern=write_horn(tmp_path / "a.ffd", lopsided, field_deg), azimuth_deg=25)
    forwards, up = -horn.direction, np.array([0.0, 0, 1])
    x, y = (up, np.cross(forwards, up)) if field_deg == 0 else (np.cross(up, forwards), up)
    rays = PLACES - 0.3 * HZ / 299792458 * horn.direction
    lengths = np.linalg.norm(rays, axis=1)
    angles = np.degrees([np.arccos(rays @ forwards / lengths), np.arctan2(rays @ y, rays @ x)])
    expected = lopsided(*angles) * np.exp(-2j * np.pi * lengths) / (4 * np.pi * lengths)
    assert_close(horn.arrival(PLACES, HZ).strengths, expected, 1e-5)


def test_the_two_principal_planes_are_enough_for_a_round_horn(tmp_path):
    def elliptic(theta, phi):
        return cosine(theta) * (1 + 0.4 * np.sin(np.radians(theta)) ** 2 * np.cos(np.radians(2 * phi)))

    whole = rfsim.Horn("0.3 m", pattern=write_horn(tmp_path / "a.ffd", elliptic))
    with pytest.warns(rfsim.InputWarning, match="too far apart"):
        planes = rfsim.Horn("0.3 m", pattern=write_cuts(tmp_path / "a.cut", (0, 90), elliptic))
    assert_close(planes.arrival(PLACES, HZ).strengths, whole.arrival(PLACES, HZ).strengths, 1e-5)
    assert whole.defining_numbers(HZ) != rfsim.Horn(
        "0.3 m", pattern=write_horn(tmp_path / "b.ffd")
    ).defining_numbers(HZ)


@pytest.mark.filterwarnings("ignore::rfsim.InputWarning")
@pytest.mark.parametrize(
    ("write", "hz", "cause"),
    [
        (lambda p: write_horn(p, cross=-1j), HZ, "axial ratio on the axis is 0.0 dB"),
        (lambda p: write_horn(p, lambda t, f: cosine(180 - t, f)), HZ, r"along the file's \+z.*θ = 180°"),
        (write_horn, 1.1 * HZ, "covers 10 GHz, which leaves out 11 GHz"),
        (lambda p: write_cuts(p, top=15), HZ, "covers θ = 0° to 15° and every φ, which leaves out"),
        (lambda p: write_cuts(p, (0,)), HZ, "A horn needs every φ"),
        (lambda p: write_cuts(p, (0, 90, 0, 90)), HZ, "2 sets of fields, but no frequency"),
    ],
)
def test_what_is_no_horn(write, hz, cause, tmp_path):
    with pytest.raises(rfsim.InputError, match=cause):
        rfsim.Horn("0.3 m", pattern=write(tmp_path / "a.ffd")).arrival(PLACES, hz)


def test_a_wrong_power_and_much_cross_polar_field_are_warned_of(tmp_path):
    with pytest.warns(rfsim.InputWarning, match="radiates 200 % of the 1 W"):
        rfsim.Horn("0.3 m", pattern=write_horn(tmp_path / "a.ffd", lambda *a: 2**0.5 * cosine(*a)))
    with pytest.warns(rfsim.InputWarning, match="8 % of the horn's forward power is cross-polar"):
        rfsim.Horn("0.3 m", pattern=write_horn(tmp_path / "a.ffd", lambda *a: 0.9 * cosine(*a), cross=0.3j))
    with pytest.raises(rfsim.InputError, match="either gain_dbi or a pattern"):
        rfsim.Horn("0.3 m", 13, pattern=tmp_path / "a.ffd")


@pytest.mark.skipif(not LENS.is_file(), reason="the public far-field files are absent")
def test_the_public_lens_horn():
    horn = rfsim.Horn("2 m", pattern=rfsim.read_patterns(LENS, frequencies=np.arange(80e9, 115e9, 5e9)))
    assert horn.facts(80e9)["gain_dbi"] == pytest.approx(27.38, abs=0.01)


DESIGN = """
[floquet]
frequency = "10 GHz"
reflecting = true
sources = {{ distance = "0.2 m", {} }}
layers = [{{ shape = [8, 8], pitch = ["15 mm", "15 mm"] }}]
[target]
kind = "beam"
azimuth_deg = 20
"""


def test_a_design_with_a_horn_from_a_file(tmp_path, no_plots):
    write_cuts(tmp_path / "horn.cut")
    summaries = []
    for number, beam in enumerate(["gain_dbi = 13", 'pattern = "horn.cut"']):
        (tmp_path / "d.toml").write_text(DESIGN.format(beam))
        done = command("run", tmp_path / "d.toml", "--out", tmp_path / str(number))
        summaries.append(json.loads((tmp_path / str(number) / "summary.json").read_text()))
    assert summaries[1]["gain_dbi"] == pytest.approx(summaries[0]["gain_dbi"], abs=1e-4)
    assert "horn.cut" in done.output and "horn.cut" in summaries[1]["checksums"]
