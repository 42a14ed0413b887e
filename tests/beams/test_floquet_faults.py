"""Floquet cells conserve power, say what decides a circuit's phases, and keep few matrices."""

import tracemalloc

import numpy as np
import pytest
import skrf

import rfsim
from rfsim import Beam, Face, Horn, Surface

from support import PATCH, assert_close, command

pytestmark = pytest.mark.filterwarnings("ignore:.*(grating lobe|near field|not fitted)")
F = "28 GHz"


def square(side, pitch, horn, probes=None, **options):
    face = Face((side, side), (f"{pitch} lambda",) * 2)
    return rfsim.floquet_channels([face], probes, sources=[horn], frequency=F, **options)


@pytest.mark.parametrize("reflecting", [True, False])
@pytest.mark.parametrize("pitch", [0.4, 0.55, 0.7, 1.0, 1.2])
def test_a_lossless_face_radiates_no_more_than_reaches_it(pitch, reflecting):
    """The last two horns light their faces so unevenly that the centre of a cell is no sample of it."""
    for side, distance, gain_dbi in ((8, 8, 14), (2, 16, 20), (3, 1, 22)):
        horn = Horn(f"{distance * pitch} lambda", gain_dbi)
        probe = Horn(f"{distance * pitch} lambda", gain_dbi, azimuth_deg=45)
        surface = Surface(square(side, pitch, horn, [probe], reflecting=reflecting))
        steps = (np.arange(200) + 0.5) / 200 - 0.5
        ranges = np.hypot(distance, side * np.hypot(*np.meshgrid(steps, steps)))
        gain = 10 ** (gain_dbi / 10)
        reaching = side**2 * np.mean(gain * (distance / ranges) ** (gain / 2) / (4 * np.pi * ranges**2))
        tuned = [rfsim.optimize(surface, aim, ceiling=False).settings for aim in (Beam(0), Beam(45))]
        for settings in (*tuned, *rfsim.plan(surface, 2)):
            radiated = surface.open_face_power(settings).radiated
            assert radiated <= 1.01 * reaching and abs(surface.transfer(settings).item()) ** 2 <= reaching


def test_a_grating_lobe_takes_its_share_of_the_gain():
    """At 0.7 λ, a beam at 45° has a lobe at −46°. The same surface of dipoles gives 27.9 dBi."""
    horn = Horn("140 mm", 14)
    coarse, fine = (
        rfsim.optimize(Surface(square(*size, horn, reflecting=True)), Beam(45), ceiling=False).score
        for size in ((20, 0.7), (28, 0.5))
    )
    assert fine == pytest.approx(31.2, abs=0.05) and coarse == pytest.approx(27.9, abs=0.5)


@pytest.mark.parametrize("z0", [50, 377])
def test_a_circuit_on_floquet_cells_sees_z0_and_says_so(z0):
    diode = rfsim.Circuit([{"r": "4 ohm", "l": "0.4 nH"}, {"r": "2 ohm", "c": "300 fF"}])
    with pytest.warns(rfsim.InputWarning, match="z0 decides a circuit's phases"):
        surface = Surface(square(2, 0.5, Horn("0.4 m", 12), reflecting=True, z0=z0), cells=diode)
    ohms = 4 + 2j * np.pi * 28e9 * 0.4e-9
    assert_close(surface.layer(1, np.zeros(4)).s[0], np.eye(4) * (ohms - z0) / (ohms + z0))


def test_wide_layers_keep_no_whole_matrices_after_their_check():
    faces, horn = [Face((20, 10), ("5 mm", "5 mm"), "5 mm")] * 2, Horn("0.2 m", 10)
    surface = Surface(rfsim.floquet_channels(faces, [horn], sources=[horn], frequency=F))
    cells = surface.banks.matrices(np.zeros(surface.size), 28e9)
    surface.scene.closed(surface.scene.gaps[0], 28e9)
    tracemalloc.start()
    surface.core(0).by_impedances(cells)
    kept = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert kept < 16 * 200**2


def test_channels_writes_the_feed_the_gaps_and_the_face_of_a_design_without_probes(tmp_path):
    (tmp_path / "design.toml").write_text(
        '[patches]\nfrequency = "10.2 GHz"\nwidth = "10 mm"\nlength = "6 mm"\nfeed = "-2 mm"\n'
        'pitch = ["15 mm", "15 mm"]\nspacing = "17 mm"\nlayers = [{ shape = [2, 2], repeat = 3 }]\n'
        'substrate = { thickness = "1.524 mm", permittivity = 3.55, loss_tangent = 0.0027 }\n'
        'sources = [{ distance = "120 mm", gain_dbi = 14 }]\n[target]\nkind = "beam"\nazimuth_deg = 20\n'
    )
    done = command("channels", tmp_path / "design.toml", "--out", tmp_path / "out")
    assert done.exit_code == 0 and "no far field" in done.output
    feed, gap, _, last = rfsim.patch_channels(
        [Face((2, 2))] * 3, [Horn("1 m", 10)], sources=[Horn("120 mm", 14)], spacing="17 mm", **PATCH
    )
    found = {path.name: skrf.Network(str(path)).s for path in (tmp_path / "out").glob("*.s*p")}
    assert_close(found.pop("feed.s5p"), feed.s, 1e-8)
    assert_close(found.pop("face.s4p"), last.s[:, :4, :4], 1e-8)
    assert found
    for s in found.values():
        assert_close(s, gap.s, 1e-8)


@pytest.mark.parametrize("reflecting", [True, False])
def test_a_surface_is_the_same_as_matrices(reflecting):
    surface = Surface(square(2, 0.5, Horn("0.2 m", 10), [Horn("1 m", 10)], reflecting=reflecting))
    plain, settings = surface.as_matrices(), np.arange(4.0)
    assert isinstance(plain, rfsim.Structure if reflecting else rfsim.Stack)
    assert_close(plain.network(settings).s, surface.network(settings).s)
