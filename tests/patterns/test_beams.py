"""Beams from imported patterns, against NEC-2 with the tuned loads in place and a published result."""

import json
import runpy

import numpy as np
import pytest

import rfsim

from far_fields import ETA, HZ, ShortDipoles, write_ffd, write_ffs, write_set
from support import DATA, ROOT, assert_close, command, network, random_network

CST = ROOT.parent / "shared" / "public" / "patterns" / "cst_ffs_11port"
NEC_SENSES = {"rhcp": 1, "lhcp": 2}


@pytest.fixture(scope="module")
def wires(tmp_path_factory):
    """The antenna in NEC-2, and a structure on its patterns in each format. It is off the origin."""
    pytest.importorskip("PyNEC")
    antenna = runpy.run_path(str(ROOT / "tools" / "leaning_wires.py"))["LeaningWires"](centre=(1.5, -0.7))
    s, volts = antenna.embedded(6)
    fields, folder, models = volts * np.sqrt(2 * np.pi / ETA), tmp_path_factory.mktemp("wires"), {}
    for write, upper_half in ((write_ffd, {"theta": (0, 90)}), (write_ffs, {"top": 90})):
        patterns = rfsim.read_patterns(write_set(folder, fields, 2.4e9, write, **upper_half))
        loads = rfsim.loads.diagonal("2-7")
        models[write.__name__[-3:]] = rfsim.Structure(
            network(s, [2.4e9]), sources=1, loads=loads, patterns=patterns
        )
    return antenna, models


@pytest.mark.parametrize("kind", ["ffd", "ffs"])
@pytest.mark.parametrize(
    ("polarization", "theta", "phi"),
    [("x", 20.7, 58.3), ("y", 2.5, 200), ("theta", 87.1, 357), ("rhcp", 33, 127), ("lhcp", 44.4, 301.7)],
)
def test_nec_with_the_tuned_loads_in_place(polarization, theta, phi, kind, wires):
    antenna, models = wires
    result = rfsim.optimize(
        models[kind], rfsim.Beam(theta_deg=theta, phi_deg=phi, polarization=polarization), starts=3
    )
    _, volts, senses = antenna.solve(
        0, [50, *(50j / np.tan(result.settings / 2))], (theta, 0, 1), (phi, 0, 1)
    )
    cos, sin = np.cos(np.radians(phi)), np.sin(np.radians(phi))
    weights = {"x": (cos, -sin), "y": (sin, cos), "theta": (1, 0), "rhcp": (1, 1j), "lhcp": (1, -1j)}[
        polarization
    ]
    # 1 V behind 50 Ω sends in 2.5 mW.
    gain = 2 * np.pi * abs(volts[0, 0] @ weights / np.linalg.norm(weights)) ** 2 / (ETA * 0.0025)
    assert result.score == pytest.approx(10 * np.log10(gain), abs=0.005)
    assert senses[0] == NEC_SENSES.get(polarization, senses[0])


@pytest.mark.skipif(not CST.is_dir(), reason="the public far-field files are absent")
def test_the_published_gain_of_a_loaded_slot_antenna():
    """Salmi, Capek, Jelinek, Lehtovuori and Viikari found 8.493 dBi, with a bound of 8.509 dBi."""
    antenna, loads = rfsim.read_network(CST / "MWS-run-0001.s11p"), rfsim.loads.diagonal("2-11")
    model = rfsim.Structure(
        antenna, sources=1, loads=loads, patterns=rfsim.read_patterns(CST / "farfield_*.ffs")
    )
    result = rfsim.optimize(model, rfsim.Beam(theta_deg=20, phi_deg=0, polarization="y"), starts=8)
    assert result.score == pytest.approx(8.493, abs=0.02)


def dipoles(folder, part=np.s_[:], sources=1, **ranges):
    antenna = ShortDipoles(5)
    files = write_set(folder, antenna.sampled(6)[:, part], **ranges)
    return antenna, rfsim.Structure(
        antenna.network(),
        sources=sources,
        loads=rfsim.loads.diagonal("3-5"),
        termination="matched",
        patterns=files,
    )


def test_the_written_field_is_that_of_the_loaded_antenna(tmp_path):
    (antenna, model), phases = dipoles(tmp_path, sources="1-2"), np.array([0.5, 2, 4])
    found = rfsim.pattern(model, phases, polarization="x")
    true = antenna.sampled(5, loads=np.r_[50, 50, 50j / np.tan(phases / 2)])[1]
    for write, options in ((write_ffd, {}), (write_ffs, {"watts": 1})):
        ours, theirs = (tmp_path / f"{name}.{write.__name__[-3:]}" for name in ("ours", "theirs"))
        rfsim.write_pattern(found, ours, input=2, step_deg=5)
        write(theirs, {HZ: true}, **options)
        tables = [np.loadtxt(path.read_text().strip().splitlines()[-37 * 73 :]) for path in (ours, theirs)]
        assert tables[0] == pytest.approx(tables[1], abs=2e-4)
        assert_close(rfsim.read_patterns(ours).fields(5, 10)[0], true[1, 2], 1e-4)
    stated = rfsim.read_patterns(ours).origins[0].radiated
    assert stated == pytest.approx(found.radiated[1], rel=1e-4)
    for options, cause in [({}, "2 inputs, and a file holds one"), ({"input": 3}, "from 1 to 2")]:
        with pytest.raises(rfsim.InputError, match=cause):
            rfsim.write_pattern(found, ours, **options)
    with pytest.raises(rfsim.InputError, match=r"must end in \.ffd"):
        rfsim.write_pattern(found, tmp_path / "a.txt", input=1)


@pytest.mark.parametrize("standoff", [None, 0.25])
def test_a_surface_is_written_with_its_gain_and_its_power(standoff, tmp_path):
    horn, face = rfsim.Horn("0.1 m", 10), rfsim.Face((6, 5), (0.5, 0.6))
    surface = rfsim.Surface(
        rfsim.dipole_channels([face], sources=[horn], frequency="10 GHz", standoff=standoff)
    )
    found = rfsim.pattern(surface, np.arange(30.0))
    rfsim.write_pattern(found, tmp_path / "a.ffd")
    read = rfsim.read_patterns(tmp_path / "a.ffd")
    gain = (abs(read.fields(90 - 11.3, 23.7)) ** 2).sum()
    assert 10 * np.log10(gain) == pytest.approx(found.at(23.7, 11.3)[0], abs=1e-3)
    assert read.radiated[0] == pytest.approx(found.radiated, rel=1e-3)


def test_half_a_sphere_is_tuned_and_written_only_there(tmp_path):
    _, model = dipoles(tmp_path, np.s_[:16], theta=(0, 90))
    for beam in (rfsim.Beam(theta_deg=91, phi_deg=0), rfsim.Beam(theta_deg=10, phi_deg=0, nulls=[[120, 0]])):
        with pytest.raises(rfsim.InputError, match="covers θ = 0° to 90° and every φ, which leaves out"):
            rfsim.optimize(model, beam)
    found = rfsim.pattern(model, rfsim.optimize(model, rfsim.Beam(theta_deg=10, phi_deg=0)))
    rfsim.write_pattern(found, tmp_path / "half.ffs")
    assert (
        np.isnan(found.directivity_dbi)
        and rfsim.read_patterns(tmp_path / "half.ffs").grid.theta_deg[-1] == 90
    )


def test_init_writes_a_design_that_runs(tmp_path, no_plots):
    files = sorted((DATA / "antenna").glob("*.ffd"), reverse=True)
    assert command("init", tmp_path, DATA / "antenna" / "antenna.s7p", *files).exit_code == 0
    assert 'port_*.ffd"' in (tmp_path / "design.toml").read_text(encoding="utf-8")
    assert command("run", tmp_path / "design.toml", "--out", tmp_path / "out").exit_code == 0
    summary, target = (
        json.loads((tmp_path / "out" / "summary.json").read_text()),
        rfsim.load_design(tmp_path / "design.toml").spec.target,
    )
    assert not summary["warnings"] and len(summary["checksums"]) == 9
    options = ["--settings", tmp_path / "out" / "settings.csv", "--out", tmp_path / "parts"]
    assert command("export", tmp_path / "design.toml", *options).exit_code == 0
    for name in ("out/far_field.ffd", "out/far_field.ffs", "parts/far_field.ffs"):
        gain = (abs(rfsim.read_patterns(tmp_path / name).fields(target.theta_deg, target.phi_deg)) ** 2).sum()
        assert 10 * np.log10(gain) == pytest.approx(summary["gain_dbi"], abs=1e-3)


@pytest.mark.filterwarnings("ignore:.*not reciprocal")
def test_init_with_the_channels_of_a_stack(tmp_path):
    antenna, rng = ShortDipoles(4), np.random.default_rng(0)
    parts = {
        "feed.s5p": random_network(rng, 5, [HZ]),
        "gap.s7p": random_network(rng, 7, [HZ]),
        "array.s4p": antenna.network(),
    }
    for name, part in parts.items():
        rfsim.write_touchstone(part, tmp_path / name)
    files = [*(tmp_path / name for name in parts), write_set(tmp_path, antenna.sampled())]
    assert command("init", tmp_path / "d", *files).exit_code == 0
    model = rfsim.load_design(tmp_path / "d" / "design.toml").model
    assert (model.inputs, model.layer_sizes, model.outputs) == (2, (3, 4), 0)
    assert "give the antenna's network too" in command("init", tmp_path / "e", files[-1]).output
