"""A trim on a bench that changes. The hardware is plain NumPy."""

import json
from pathlib import Path

import numpy as np
import pytest

import rfsim
from rfsim.bench.data.store import read_index

from plain import Cables, Layers
from support import command, error_of, network, random_channels

THETA = rfsim.dft([2, 1])
CHANNELS = random_channels(np.random.default_rng(0), (2, 8, 10, 2), f=[2e9])
STACK = rfsim.Stack(CHANNELS, 2)
pytestmark = pytest.mark.filterwarnings("ignore:the model is far from")


def bench_of(**faults):
    return Cables(Layers([one.s[0] for one in CHANNELS], 2, phase_deg=3), 100, noise_db=70, **faults)


@pytest.mark.parametrize(("bump", "steps"), [(1, 1), (2, 2), (2, 8), (3, 3)])
def test_the_figure_is_that_of_the_bench_as_it_now_is(bump, steps):
    bench, first = bench_of(bump=bump, bump_deg=90 if bump == 1 else 40), rfsim.optimize(STACK, THETA)
    with pytest.warns(rfsim.InputWarning, match="the bench has changed"):
        result = rfsim.trim(STACK, THETA, first, lambda x: bench.h(bench.sweep(x)), steps=steps)
    assert result.changes == (bump + 1,) and result.best > bump
    assert result.error == pytest.approx(
        error_of(bench.h(bench.now(result.settings)), THETA), rel=0.05, abs=1e-6
    )
    assert steps < 8 or result.error < result.history[bump + 1] / 10


def test_one_bad_sweep_is_no_change_and_an_interrupted_trim_shows_no_contradicted_figure():
    bench, first = bench_of(), rfsim.optimize(STACK, THETA)

    def glitch(settings, stop=False):
        h = bench.h(bench.sweep(settings))
        if stop and bench.sweeps == 4:
            raise KeyboardInterrupt
        return h * [[1], [1j if bench.sweeps == 3 else 1]]

    result = rfsim.trim(STACK, THETA, first, glitch, steps=5)
    assert not result.changes and result.error < result.history[1] * 1.5
    assert np.array_equal(result.measurements[3].settings, result.measurements[1].settings)
    bench.sweeps = 0
    with pytest.raises(rfsim.Interrupted) as stopped:
        rfsim.trim(STACK, THETA, first, lambda x: glitch(x, True))
    assert stopped.value.result.best == 2 and stopped.value.result.error > 0.1


def test_the_command_asks_for_the_best_settings_again(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    bench, names = bench_of(bump=2), ["feed.s10p", "gap.s18p", "probes.s12p"]
    for name, one in zip(names, CHANNELS, strict=True):
        rfsim.write_touchstone(one, name)
    Path("d.toml").write_text(
        f'[stack]\nchannels = {json.dumps(names)}\ninputs = 2\n[target]\nkind = "dft"\nshape = [2, 1]\n'
    )
    rfsim.write_settings(STACK, rfsim.optimize(STACK, THETA), path := "first.csv")
    said, asked = [], []
    for _ in range(4):
        asked.append(rfsim.read_settings(STACK, path))
        rfsim.write_touchstone(network(bench.sweep(asked[-1])[None], [2e9]), "now.s4p")
        said.append(
            command("trim", "d.toml", "--settings", path, "--measured", "now.s4p", "--out", "trim").output
        )
        path, summary = "trim/settings.csv", json.loads(Path("trim/summary.json").read_text())
        true = error_of(bench.h(bench.now(rfsim.read_settings(STACK, "trim/best.csv"))), THETA)
        assert summary["error"] == pytest.approx(true, rel=0.1)
    assert "may have changed" in said[2] and "the bench has changed" in said[3] and summary["changes"] == [4]
    assert np.allclose(asked[3], asked[1]) and len(read_index(Path("trim/measurements"))) == 4
