"""Shaped beams: each is judged by an array factor that the test sums itself."""

import json

import numpy as np
import pytest

import rfsim
from rfsim import Beam, Face, Horn, InputError, Reflector, Surface
from rfsim.tuning.objective import Objective

from support import assert_close, command, differences

F, HALF = "10 GHz", ("0.5 lambda", "0.5 lambda")
FLAT = [
    {"azimuth_deg": [-18, 18], "elevation_deg": 0, "min_db": 0, "max_db": 1.5},
    {"azimuth_deg": [30, 89], "elevation_deg": 0, "max_db": -15},
    {"azimuth_deg": [-89, -30], "elevation_deg": 0, "max_db": -15},
]


def surface(shape=(20, 20), cells=None):
    horns = [Horn("12 lambda", 13)]
    return Surface(
        rfsim.floquet_channels([Face(shape, HALF)], sources=horns, reflecting=True, frequency=F), cells=cells
    )


def summed_dbi(shape, phases, azimuth_deg, elevation_deg):
    y, z = (axis.ravel() for axis in np.meshgrid(*((np.arange(n) - (n - 1) / 2) / 2 for n in shape)))
    r, gain = np.sqrt(144 + y**2 + z**2), 10**1.3
    lit = (
        np.sqrt(gain * np.pi * (12 / r) ** (gain / 2))
        / (4 * np.pi * r)
        * np.exp(1j * (phases - 2 * np.pi * r))
    )
    az, el = (
        np.ravel(angle) for angle in np.broadcast_arrays(np.radians(azimuth_deg), np.radians(elevation_deg))
    )
    factor = np.exp(2j * np.pi * (np.outer(np.cos(el) * np.sin(az), y) + np.outer(np.sin(el), z))) @ lit
    return 10 * np.log10(np.pi * np.cos(el) * np.cos(az) * abs(factor) ** 2)


@pytest.mark.parametrize(("cells", "least"), [(None, 19.3), (Reflector(bits=2), 18.0)])
def test_a_flat_top_holds_between_the_tuned_directions(cells, least):
    result = rfsim.optimize(surface(cells=cells), Beam(pattern_mask=FLAT))
    assert result.converged and result.holds_limits and result.score > least
    angles = np.linspace(-89, 89, 3561)
    levels = summed_dbi((20, 20), result.settings, angles, 0) - result.score
    top = levels[abs(angles) <= 18]
    assert result.gain_db - result.score == pytest.approx(top.mean(), abs=0.1)
    assert 0 <= top.min() < 0.15 and top.max() <= 1.5 and levels[abs(angles) >= 30].max() <= -15


def test_a_beam_fills_an_area_without_a_null():
    mask = [{"theta_deg": [75, 100], "phi_deg": [-20, 20], "min_db": 0, "max_db": 3}]
    result = rfsim.optimize(surface((10, 10)), Beam(pattern_mask=mask))
    levels = summed_dbi(
        (10, 10), result.settings, np.linspace(-20, 20, 81), np.linspace(-10, 15, 51)[:, None]
    )
    assert result.holds_limits and result.score <= levels.min() and levels.max() <= result.score + 3
    # No antenna passes 4π over the beam's solid angle, times the 21 % that falls on this face.
    assert 9.4 - 5 < result.score < 9.4


def test_a_cosecant_squared_beam_from_a_table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    angles = np.arange(8, 41, 2)
    curve = 20 * np.log10(np.sin(np.radians(8)) / np.sin(np.radians(angles)))
    rows = [
        f"{angle};{level:.3f};{level + 2:.3f}".replace(".", ",")
        for angle, level in zip(angles, curve, strict=True)
    ]
    (tmp_path / "csc.csv").write_text("\n".join(["Elevation (deg);Min (dB);Max (dB)", "-89:-6;;-18", *rows]))
    (tmp_path / "d.toml").write_text(
        '[floquet]\nfrequency = "10 GHz"\nreflecting = true\n'
        'sources = [{ distance = "12 lambda", gain_dbi = 13 }]\n'
        'layers = [{ shape = [6, 20], pitch = ["0.5 lambda", "0.5 lambda"] }]\n'
        '[target]\nkind = "beam"\npattern_mask = "csc.csv"\n'
    )
    done = command("run", "d.toml", "--out", "out")
    summary = json.loads((tmp_path / "out/summary.json").read_text(encoding="utf-8"))
    assert done.exit_code == 0 and summary["limits"][0]["holds"] and "csc.csv" in summary["checksums"]
    assert "must keep out of the shaded" in (tmp_path / "out/report.html").read_text(encoding="utf-8")
    settings, fine = rfsim.read_settings(surface((6, 20)), "out/settings.csv"), np.linspace(8, 40, 641)
    above = summed_dbi((6, 20), settings, 0, fine) - summary["gain_dbi"] - np.interp(fine, angles, curve)
    assert above.min() > -1e-3 and above.max() < 2.001
    # The pencil beam of untuned cells is far outside it.
    rfsim.write_settings(surface((6, 20)), np.zeros(120), "flat.csv")
    done = command("evaluate", "d.toml", "--settings", "flat.csv", "--out", "flat")
    assert "MISSES" in done.output


def test_a_mask_that_cannot_hold_is_not_called_converged():
    mask = [{"azimuth_deg": [-5, 5], "min_db": 0, "max_db": 1}, {"azimuth_deg": [7, 80], "max_db": -40}]
    result = rfsim.optimize(surface((6, 1)), Beam(pattern_mask=mask), max_iterations=200)
    assert not result.holds_limits and not result.converged


@pytest.mark.parametrize("polarization", ["total", "theta"])
def test_every_stages_gradient_is_that_of_finite_differences(polarization):
    horns = [Horn("4 lambda", 10), Horn("5 lambda", 9, azimuth_deg=20)]
    channels = rfsim.dipole_channels(
        [Face((4, 2), HALF)], sources=horns, reflecting=True, standoff=0.2, frequency=F
    )
    beam = Beam(pattern_mask=FLAT[:2], polarization=polarization, excitations=[[1, 0.5j], [0.3, -1]])
    stage, settings = Objective.of(Surface(channels), beam).under([]), np.arange(8.0)
    for _ in range(5):
        expected = differences(lambda x, stage=stage: stage.at(x).value, settings)
        assert_close(stage.at(settings, gradient=True).gradient(), expected, 1e-5)
        stage = stage.lead_in()
    assert stage.lead_in() is stage


@pytest.mark.parametrize(
    ("mask", "cause"),
    [
        ([], "a list of regions"),
        ([FLAT[1]], "no region has a min_db"),
        ([FLAT[0], {"azimuth_deg": [10, 40], "max_db": -10}], "at least 0 dB and at most -10 dB"),
        ([{"azimuth_deg": [18, -18], "min_db": 0}], "region 1: azimuth_deg must be one angle, or a range"),
        ([FLAT[0], {"theta_deg": 40, "max_db": 0}], "region 2: theta_deg is not among"),
        ([{"azimuth_deg": 3}], "min_db or max_db"),
        ([{"azimuth_deg": [0, 120], "min_db": 0}], "behind the face"),
    ],
)
def test_a_bad_mask_is_refused(mask, cause):
    with pytest.raises(InputError, match=cause):
        rfsim.optimize(surface((4, 4)), Beam(pattern_mask=mask))


def test_a_mask_takes_the_place_of_a_direction():
    with pytest.raises(InputError, match="takes the place of a direction"):
        Beam(10, pattern_mask=FLAT)
