"""Benches that drift and are bumped. All hardware here is plain NumPy."""

import json
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

import rfsim

from plain import Cables, Layers, Room, gaussian
from support import command, network

CELL = rfsim.Reflector(bits=1)
SURFACE = '[black_box]\nelements = 16\n[cells]\nbits = 1\n[target]\nkind = "power"\nfrequency = "2.45 GHz"\n'


@pytest.fixture(scope="module")
def stack():
    ends = rfsim.Face((2, 2))
    channels = rfsim.dipole_channels(
        [rfsim.Face((4, 4))] * 3, ends, sources=ends, frequency="28 GHz", standoff=0.15
    )
    return rfsim.Stack(channels, 4)


def on_stack(stack, count, **faults):
    bench = Cables(Layers([channel.s[0] for channel in stack.channels], 4), count, **faults)
    rows = rfsim.plan(stack, count)
    return bench, rows, np.array([bench.h(bench.sweep(row)) for row in rows])


def in_room(count, seed=1, repeats=True, coupling=0.9, **faults):
    box = rfsim.BlackBox(8, cell=CELL, frequency="2 GHz")
    bench = Cables(Room(8, seed=seed, coupling=coupling), count, **faults)
    rows = rfsim.plan(box, count, seed=seed, repeats=repeats)
    return box, bench, rows, np.array([bench.sweep(row) for row in rows])


def test_a_plan_repeats_its_first_row_and_keeps_the_others():
    box = rfsim.BlackBox(40, cell=CELL, frequency="2 GHz")
    rows, plain = rfsim.plan(box, 35), rfsim.plan(box, 35, repeats=False)
    assert np.flatnonzero((rows != plain).any(axis=1)).tolist() == [10, 20, 30]
    assert (rows[::10] == rows[0]).all()
    assert len(np.unique(rfsim.plan(box), axis=0)) == len(rfsim.plan(box, repeats=False))


@pytest.mark.parametrize("repeats", [True, False])
def test_a_black_box_is_learned_through_drift_and_a_bump(repeats):
    box, bench, rows, s = in_room(100, repeats=repeats, degrees=30, db=0.5, bump=47, port=0)
    found = rfsim.calibrate(box, rows, [network(one[None], [2e9]) for one in s])
    assert found.verdict == "good" and found.drift.steps == (47,) and found.drift.smooth
    assert bench.model_error_db(found.model, rfsim.plan(box, 50, seed=9)) < -42
    # The reflections tell the input's cable from the output's.
    true = np.array([bench.factors(k) / bench.factors(99) for k in range(100)])
    assert abs(np.hstack([found.drift.inputs[0], found.drift.outputs[0]]) - true).max() < 0.02


@pytest.mark.filterwarnings("ignore:left out")
def test_a_drifting_gain_is_found_from_magnitudes():
    box, bench, rows, s = in_room(100, coupling=0.02, db=3)
    found = rfsim.calibrate(box, rows, abs(s[:, 1, 0]), magnitudes=True)
    assert found.drift.smooth and not found.drift.steps and not found.drift.outputs.imag.any()
    assert bench.model_error_db(found.model, rfsim.plan(box, 50, seed=9), magnitudes=True) < -35


@pytest.mark.parametrize(("bump", "degrees"), [(27, 40), (15, 180)])
def test_a_stack_is_tuned_for_the_bench_as_it_is_after_a_bump(stack, bump, degrees):
    bench, rows, measured = on_stack(stack, 32, bump=bump, bump_deg=degrees, noise_db=60)
    found, theta = rfsim.calibrate(stack, rows, measured), rfsim.dft([2, 2])
    assert found.verdict == "good" and found.drift.steps == (bump,) and not found.drift.smooth
    jumps = np.hstack([found.drift.inputs[0, 0], found.drift.outputs[0, 0]])
    assert np.allclose(jumps, np.exp(-1j * np.radians(degrees) * (np.arange(8) == 7)), atol=0.01)
    h = bench.h(bench.now(rfsim.optimize(found.model, theta).settings))
    assert 1 - abs(np.vdot(h, theta)) ** 2 / np.vdot(h, h).real / np.vdot(theta, theta).real < 1e-3


def test_a_change_at_the_end_that_cannot_be_fitted_is_never_good(stack):
    _, rows, measured = on_stack(stack, 32, bump=31)
    with pytest.warns(rfsim.InputWarning):
        assert "as if a cable had moved" in rfsim.calibrate(stack, rows, measured).problem
    # A cell that comes loose is no factor on a port.
    bench, rows, measured = on_stack(stack, 40)
    bench.hardware.errors[[5, 21, 22]] *= -1
    measured[-3:] = [bench.h(bench.sweep(row)) for row in rows[-3:]]
    with pytest.warns(rfsim.InputWarning):
        found = rfsim.calibrate(stack, rows, measured)
    assert found.verdict == "failed" and "last 3 measurements, from measurement 38" in found.problem


def test_several_steps_and_a_long_pause(stack):
    bench, rows, measured = on_stack(stack, 48, degrees=5)
    k = np.arange(48)
    measured[:, 3] *= np.exp(0.35j * (((k >= 15) & (k < 27)) | (k >= 42)))[:, None]
    bench.bump, bench.jump = 0, 0.35j
    found = rfsim.calibrate(stack, rows, measured, time=k + 5e4 * (k >= 27))
    assert found.drift.steps == (15, 27, 42) and bench.model_error_db(found.model, rows) < -42


def test_a_time_overrules_the_order_of_the_rows(stack):
    bench, rows, measured = on_stack(stack, 24, bump=12)
    order = np.random.default_rng(0).permutation(24)
    time = [datetime(2030, 1, 1) + timedelta(seconds=3 * int(k)) for k in order]
    found = rfsim.calibrate(stack, rows[order], measured[order], time=time)
    assert order[list(found.drift.steps)].tolist() == [12] and 23 in order[list(found.held_out)]
    assert bench.model_error_db(found.model, rows) < -45
    with pytest.raises(rfsim.InputError, match="24 measurements and 2 times"):
        rfsim.calibrate(stack, rows, measured, time=[1, 2])


@pytest.mark.filterwarnings("ignore::rfsim.InputWarning")
def test_no_drift_is_claimed_of_a_steady_bench_even_if_the_model_is_poor_or_the_settings_are_sorted():
    for seed in range(2):
        box, _, rows, s = in_room(120, seed)
        order = np.lexsort(rows.T) if seed % 2 else np.arange(120)
        assert rfsim.calibrate(box, rows[order], s[order, 1, 0]).drift is None


@pytest.mark.filterwarnings("ignore::rfsim.InputWarning")
def test_drift_does_not_let_shuffled_files_pass():
    for seed in range(2):
        box, bench, rows, s = in_room(100, seed, degrees=90, bump=50)
        # A strong direct path, whose drift is most of what changes.
        h = s[:, 1, 0] + [3 * bench.factors(k).prod() for k in range(100)]
        assert rfsim.calibrate(box, np.random.default_rng(seed).permutation(rows), h).verdict == "failed"


@pytest.mark.parametrize("name", ["spread.npz", "adjacent.npz", "reversed.npz", "dated.csv"])
def test_drift_is_named_drawn_and_kept_out_of_the_noise_floor(name, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    if name != "spread.npz":
        request.getfixturevalue("no_plots")
    rng, k = np.random.default_rng(0), np.arange(200)
    paths, codes = 1e-3 * np.exp(2j * np.pi * rng.random(16)), rng.integers(0, 2, (200, 16))
    if name == "adjacent.npz":
        codes[1:30:2] = codes[0:30:2]
    else:
        codes[::10] = codes[0]
    steady = 0.008 + (1 - 2 * codes) @ paths
    h = steady * np.exp(1j * np.radians(25 * k / 200 + 10 * (k >= 123))) + 1e-5 * gaussian(rng, 200)
    if name == "dated.csv":
        lines = [
            f"2030-01-01 10:{i // 60:02}:{i % 60:02},{','.join(map(str, codes[i]))},{h[i].real},{h[i].imag}"
            for i in k[::-1]
        ]
        header = f"Time,{','.join(f'cell{n + 1}' for n in range(16))},S21 (re),S21 (im)"
        Path(name).write_text("\n".join([header, *lines]))
    elif name == "reversed.npz":
        np.savez(name, settings=np.pi * codes[::-1], H=h[::-1], time=5.0 * k[::-1])
    else:
        np.savez(name, settings=np.pi * codes, H=h)
    Path("d.toml").write_text(SURFACE)
    said = command("calibrate", "d.toml", "--measurements", name, "--out", "cal")
    summary = json.loads(Path("cal/summary.json").read_text())
    step = {"dated.csv": "line 78", "reversed.npz": "measurement 77"}.get(name, "measurement 124")
    assert summary["drift"] and summary["steps"] == [step] and not summary["warnings"]
    assert f"just before {step}, most by +10." in said.output and "up to 2" in said.output
    noise = 1e-10 / np.mean(abs(steady) ** 2)
    assert 0.4 < summary["noise_floor"] / noise < 2 and summary["mismatch_after"] < 4 * noise
    assert "Drift of the bench" in Path("cal/report.html").read_text("utf-8")
