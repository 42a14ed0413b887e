"""Known two-ports between the analyser and the hardware. scikit-rf's `connect` puts them there."""

import json
from pathlib import Path

import numpy as np
import pytest
import skrf

import rfsim

from plain import Cables, Layers, gaussian
from support import command, error_of, network, random_channels

GRID = [1.9e9, 2e9]


def switch_paths(count, mismatch=0.15, f=GRID):
    """Lossy, mismatched and not reciprocal."""
    rng = np.random.default_rng(3)
    through = rng.uniform(0.5, 0.9, (count, len(f), 2, 2)) * np.exp(
        2j * np.pi * rng.random((count, len(f), 2, 2))
    )
    return [
        network(s, f) for s in np.where(np.eye(2), mismatch * gaussian(rng, count, len(f), 2, 2), through)
    ]


def behind(paths, inner):
    """`inner` with each path's port 2 on one of its ports. For a two-port, scikit-rf keeps the order."""
    for port, path in enumerate(paths):
        inner = skrf.network.connect(inner, port, path, 1)
    return inner


def test_fixtures_are_removed_from_an_n_port_by_python_and_by_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    inner, paths = network(0.2 * gaussian(np.random.default_rng(0), 2, 5, 5), GRID), switch_paths(5)
    outer = behind(paths, inner)
    assert np.allclose(rfsim.Fixtures(paths[:2], paths[2:]).removed_from(outer).s, inner.s)
    some = rfsim.Fixtures(outputs=[None, *paths[3:]]).removed_from(outer)
    assert np.allclose(some.s, behind(paths[:3], inner).s)
    for name, one in zip(["in1", "in2", "out2", "out9", "out10"], paths, strict=True):
        rfsim.write_touchstone(one, f"{name}.s2p")
    rfsim.write_touchstone(outer, "outer.s5p")
    fixtures = ["--input-fixture", "in1.s2p", "--input-fixture", "in2.s2p"]
    assert (
        command("convert", "outer.s5p", "bare.s5p", *fixtures, "--output-fixture", "out*.s2p").exit_code == 0
    )
    assert np.allclose(rfsim.read_touchstone("bare.s5p").s, inner.s)
    said = command("convert", "outer.s5p", "x.s5p", *fixtures, "--output-fixture", "out2.s2p").output
    assert "1 two-port for 3 outputs" in said


def test_fixtures_that_cannot_be_removed_are_refused():
    (path,), outer = switch_paths(1), network(0.2 * gaussian(np.random.default_rng(0), 2, 2, 2), GRID)
    for fixture, cause in [
        (network(path.s * [[1, 0], [1, 1]], GRID), "lacks S21 or S12"),
        (network(path.s, [3e9, 4e9]), "input 1"),
        (network(np.ones((2, 3, 3)), GRID), "a fixture has 2"),
    ]:
        with pytest.raises(rfsim.InputError, match=cause):
            rfsim.Fixtures([fixture]).removed_from(outer)


@pytest.fixture
def rig():
    channels = random_channels(np.random.default_rng(0), (2, 8, 10, 2), f=GRID[1:])
    return channels, Cables(Layers([one.s[0] for one in channels], 2), 100, noise_db=70)


@pytest.mark.parametrize("form", ["H", "magnitudes"])
def test_without_the_whole_matrix_only_the_paths_are_removed(rig, form):
    (channels, bench), paths = rig, switch_paths(4, 0.0, GRID[1:])
    stack = rfsim.Stack(channels, 2)
    rows = rfsim.plan(stack, 100 if form == "magnitudes" else 32)
    h = np.array([behind(paths, network(bench.sweep(row)[None], GRID[1:])).s[:, 2:, :2] for row in rows])
    options = {"magnitudes": form == "magnitudes", "fixtures": rfsim.Fixtures(paths[:2], paths[2:])}
    found = rfsim.calibrate(stack, rows, h if form == "H" else abs(h), **options)
    assert bench.model_error_db(found.model, rows, form == "magnitudes") < -55
    with pytest.warns(rfsim.InputWarning, match="fixtures' mismatch"):
        rfsim.trim(
            stack,
            np.eye(2),
            rows[0],
            lambda _: h[0],
            steps=0,
            fixtures=rfsim.Fixtures(switch_paths(2, f=GRID[1:])),
        )


@pytest.mark.filterwarnings("ignore:.*passive")
def test_a_design_is_calibrated_and_trimmed_at_its_own_ports(rig, tmp_path, monkeypatch, no_plots):
    monkeypatch.chdir(tmp_path)
    (channels, bench), paths = rig, switch_paths(4, f=GRID[1:])
    Path("switch").mkdir()
    names = [
        "feed.s10p",
        "gap.s18p",
        "probes.s12p",
        *(f"switch/{name}.s2p" for name in ("in1", "in2", "out1", "out2")),
    ]
    for name, one in zip(names, channels + paths, strict=True):
        rfsim.write_touchstone(one, name)
    design = (
        f'[stack]\nchannels = {json.dumps(names[:3])}\ninputs = 2\n[target]\nkind = "dft"\nshape = [2, 1]\n'
    )
    Path("without.toml").write_text(design)
    Path("with.toml").write_text(
        f'{design}[fixtures]\ninputs = {json.dumps(names[3:5])}\noutputs = "switch/out*.s2p"\n'
    )

    def swept(settings):
        return behind(paths, network(bench.sweep(settings)[None], GRID[1:]))

    rows, errors, theta = rfsim.plan(rfsim.Stack(channels, 2), 48), {}, rfsim.dft([2, 1])
    np.savez("log", settings=rows, S=[swept(row).s for row in rows])
    for name in ("without", "with"):
        said = command("calibrate", f"{name}.toml", "--measurements", "log.npz", "--out", name).output
        summary = json.loads(Path(name, "summary.json").read_text())
        assert summary["reference_planes"] in said and ("port 2 of each" in said) == (name == "with")
        assert ("Cables in the model" in said) == bool(summary["cables"]) == (name == "without")
        model = rfsim.load_design(f"{name}/design.toml").model
        tuned = rfsim.optimize(model, theta)
        errors[name] = error_of(bench.h(bench.now(tuned.settings)), theta)
    assert errors["with"] < 2e-4 and errors["without"] > 0.1
    rfsim.write_settings(model, tuned, "tuned.csv")
    rfsim.write_touchstone(swept(tuned.settings), "now.s4p")
    Path("switch").rename("gone")
    command("trim", "with/design.toml", "--settings", "tuned.csv", "--measured", "now.s4p", "--out", "trim")
    assert json.loads(Path("trim/summary.json").read_text())["error"] == pytest.approx(
        errors["with"], abs=1e-5
    )
