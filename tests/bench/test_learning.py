"""Hardware with no model. The truth is a formula in NumPy, which shares no code with rfsim."""

import json
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest

import rfsim
from rfsim.tuning.draws import port_factors

from support import ROOT, assert_close, command, network, noise

ONE_BIT, TWO_BITS = rfsim.Reflector(bits=1), rfsim.Reflector(bits=2)
UNEVEN = np.array([0.9j, 0.7 * np.exp(4j)])
PUBLIC = ROOT.parent / "shared" / "public"


class Room:
    """Random, lossy surroundings whose last ports end in cells with the true `states`."""

    def __init__(self, inputs, outputs, cells, states=UNEVEN, cell=ONE_BIT, reciprocal=True, paths=1, seed=0):
        self.rng = rng = np.random.default_rng(seed)
        self.inputs, self.ends, self.cells, self.paths = inputs, inputs + outputs, cells, paths
        s = noise(rng, *[self.ends + cells * paths] * 2)
        s = s + s.T if reciprocal else s
        self.s, self.states, self.cell = 0.9 * s / np.linalg.norm(s, 2), np.array(states), cell

    def whole(self, codes):
        s, ends = self.s, self.ends
        loop = np.diag(1 / np.repeat(self.states[codes], self.paths)) - s[ends:, ends:]
        return s[:ends, :ends] + s[:ends, ends:] @ np.linalg.solve(loop, s[ends:, :ends])

    def h(self, s):
        return s[..., self.inputs :, : self.inputs]

    def session(self, count):
        """Codes, and S with noise 50 dB below H."""
        codes = self.rng.integers(len(self.states), size=(count, self.cells))
        s = np.array([self.whole(row) for row in codes])
        return codes, s + 10**-2.5 * np.sqrt(np.mean(abs(self.h(s)) ** 2) / 2) * noise(self.rng, *s.shape)

    def learned(self, codes, measured, **options):
        return rfsim.learn(
            self.cell.states[codes],
            measured,
            cell=self.cell,
            frequency="1 GHz",
            inputs=self.inputs,
            **options,
        )

    def error_db(self, model, seen=np.asarray):
        """On fresh settings, against the truth without noise."""
        codes = self.rng.integers(len(self.states), size=(20, self.cells))
        ours = seen([model.transfer(self.cell.states[row])[0] for row in codes])
        true = seen([self.h(self.whole(row)) for row in codes])
        return 10 * np.log10(np.sum(abs(ours - true) ** 2) / np.sum(abs(true) ** 2))


def networks(s):
    return [network(one, [1e9]) for one in s]


def test_one_link_is_learned_with_its_reflections():
    room = Room(1, 1, 12)
    codes, s = room.session(150)
    found = room.learned(codes, networks(s))
    assert found.verdict == "good" and found.rung == "full coupling" and room.error_db(found.model) < -48
    ours = found.model.network(ONE_BIT.states[codes[0]]).s[0]
    assert_close(ours, room.whole(codes[0]), 5e-3)
    every = (np.arange(2**12)[:, None] >> np.arange(12)) % 2
    best = max(abs(room.whole(row)[1, 0]) for row in every)
    tuned = rfsim.optimize(found.model, rfsim.ReceivedPower()).settings
    assert abs(room.whole((tuned > 1).astype(int))[1, 0]) > 0.99 * best


def test_hardware_that_is_not_reciprocal_from_h_with_entries_missing():
    room = Room(3, 2, 8, reciprocal=False)
    codes, s = room.session(100)
    h = room.h(s).copy()
    h[::3, 0, 1] = np.nan
    found = room.learned(codes, h)
    assert found.rung == "full coupling, not reciprocal" and room.error_db(found.model) < -48
    assert found.model.provenance.reflections_unknown
    assert not found.model.network(np.zeros(8)).s[:, :3].any()


def test_states_that_are_nothing_like_the_nominal_ones():
    room = Room(2, 1, 8, [0.9, -0.3 + 0.5j, 0.8 * np.exp(4j), 0.05], TWO_BITS)
    codes, s = room.session(120)
    found = room.learned(codes, networks(s))
    assert room.error_db(found.model) < -48
    tuned = rfsim.optimize(found.model, rfsim.ReceivedPower()).settings
    power = np.sum(abs(room.h(room.whole(TWO_BITS.closest(tuned, TWO_BITS.states)))) ** 2)
    assert power >= (abs(room.h(s)) ** 2).sum(axis=(1, 2)).max() * 0.99


def test_coupling_by_offset_needs_fewer_measurements():
    room, (z, y) = Room(2, 2, 30), np.divmod(np.arange(30), 6)
    apart = np.hypot(y[:, None] - y, 1.3 * (z[:, None] - z)) + np.eye(30)
    room.s[4:, 4:] = 0.12 * np.exp(-2.5j * apart) / apart**1.5
    codes, s = room.session(110)
    found = room.learned(codes, room.h(s), shape=(6, 5))
    assert found.rung == "coupling by offset" and room.error_db(found.model) < -45


def test_it_is_no_worse_than_least_squares_where_a_cell_has_several_paths():
    room = Room(2, 3, 6, paths=3)
    room.s[5:, 5:] = 0
    codes, s = room.session(48)
    found, x = room.learned(codes, room.h(s)), np.column_stack([np.ones(48), codes])
    held = np.isin(np.arange(48), found.held_out)
    missed = x[held] @ np.linalg.lstsq(x[~held], room.h(s[~held]).reshape(-1, 6))[0] - room.h(
        s[held]
    ).reshape(-1, 6)
    assert found.mismatch_after <= 1.01 * np.sum(abs(missed) ** 2) / np.sum(abs(room.h(s[held])) ** 2)
    assert found.model.size == 6 and room.error_db(found.model) < -50


def test_magnitudes_give_the_singular_values_of_h():
    room = Room(2, 3, 8)
    room.s[5:, 5:] = 0
    codes, s = room.session(110)
    found = room.learned(codes, room.h(s), magnitudes=True)
    assert found.model.provenance.phases_unknown and room.error_db(found.model, np.abs) < -48
    assert room.error_db(found.model, lambda h: np.linalg.svd(h, compute_uv=False)) < -45


@pytest.mark.parametrize("seed", range(20))
def test_shuffled_files_fail(seed):
    room = Room(1, 1, 8, seed=seed)
    room.s[1, 0] += seed % 3
    codes, s = room.session(120)
    with pytest.warns(rfsim.InputWarning, match="paired with the wrong settings"):
        found = room.learned(room.rng.permutation(codes), room.h(s))
    assert found.verdict == "failed" and found.unexplained > 0.4


def test_what_was_never_measured_is_told():
    room = Room(2, 2, 4, TWO_BITS.network(0, 1e9).s[0, 0, 0] * 1j ** np.arange(4), TWO_BITS)
    codes = room.rng.integers(3, size=(40, 4)) * [1, 1, 0, 1]
    h = room.h(np.array([room.whole(row) for row in codes]))
    h[:, 1, 0] = np.nan
    with pytest.warns(rfsim.InputWarning) as told:
        room.learned(codes, h)
    for words in (
        "from element 3, never changed",
        "code 3 is never measured",
        "input 1 to output 2 is never",
    ):
        assert any(words in str(warning.message) for warning in told)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"settings": np.eye(4)}, "look like codes"),
        ({"settings": np.zeros(4)}, "a row for each measurement"),
        ({"cell": rfsim.Shifter(bits=1)}, "only one-port cells"),
        ({"cell": "1 bit"}, "must be a one-port cell"),
        ({"measured": networks(np.ones((4, 4, 4)))}, "say how many are inputs"),
        ({"measured": networks(np.ones((4, 1, 1)))}, "give S11 as a number"),
        ({"measured": np.ones((4, 3))}, "give inputs=1 or inputs=3"),
        ({"measured": 3}, "must be a list"),
        ({"shape": (3, 2)}, "shapes must be"),
    ],
)
def test_bad_input_is_refused(change, cause):
    given = {"settings": np.pi * np.eye(4), "measured": np.ones(4) * 1j, "cell": ONE_BIT, "frequency": 1e9}
    with pytest.raises(rfsim.InputError, match=cause):
        rfsim.learn(**given | change)


def run(line):
    done = command(*line.split())
    return done.exit_code, " ".join(done.output.split())


def test_a_learned_design_over_a_band_is_an_ordinary_one(tmp_path, monkeypatch, no_plots):
    monkeypatch.chdir(tmp_path)
    box = "[black_box]\nshape = [3, 2]\ninputs = 2\noutputs = 2\n[cells]\nbits = 1\n"
    box += "[monte_carlo]\ndraws = 5\nphase_deg = 2\n"
    Path("d.toml").write_text(box + '[target]\nkind = "power"\nband = ["1 GHz", "1.1 GHz"]\npoints = 2\n')
    for line in ("run d.toml", "sweep d.toml --over cells.bits=1,2"):
        status, said = run(f"{line} --out no")
        assert status == 2 and "rfsim plan" in said and not Path("no").exists()
    _, said = run("plan d.toml --out plan")
    assert all(level in said for level in ("no coupling", "coupling by offset", "full coupling"))
    rooms = [Room(2, 2, 6, paths=2, seed=seed) for seed in (1, 2)]
    for room in rooms:
        room.s[4:, 4:] = 0
    for file in Path("plan").glob("*.csv"):
        codes = np.genfromtxt(file, delimiter=",", names=True)["code"].astype(int)
        network([room.whole(codes) for room in rooms]).write_touchstone(file.with_suffix(".s4p"))
    assert run("calibrate d.toml --measurements plan --out cal")[0] == 0
    assert "[structure]" in Path("cal/design.toml").read_text()
    assert json.loads(Path("cal/summary.json").read_text())["verdict"] == "good"

    Path("face.csv").write_text("0,1,1\n0,0,1\n")
    status, said = run("evaluate cal/design.toml --settings face.csv --out one")
    true = np.array([room.whole(np.array([0, 1, 1, 0, 0, 1])) for room in rooms])
    assert status == 0 and "warning" not in said
    assert_close(rfsim.read_touchstone(next(Path("one").glob("*.s4p"))).s[:, 2:, :2], true[:, 2:, :2], 1e-4)
    assert run("run cal/design.toml --out tuned")[0] == 0
    assert json.loads(Path("tuned/summary.json").read_text())["monte_carlo"]["draws"] == 5
    network(true).write_touchstone("now.s4p")
    assert run("trim cal/design.toml --settings face.csv --measured now.s4p --out trim")[0] == 0
    status, said = run("run cal/design.toml --set cells.bits=2 --out more")
    assert status == 2 and "learned with 2 states" in said


def test_states_of_format_1_are_read(tmp_path):
    shutil.copytree(Path(__file__).with_name("states-format-1"), tmp_path, dirs_exist_ok=True)
    model = rfsim.load_design(tmp_path / "design.toml").model
    # One cell between two ports, with S21 = 0.25·Γ. At 180°, the file adds a factor of 0.5·j.
    assert_close(np.ravel([model.transfer([phase]) for phase in (0, np.pi)]), [0.25, -0.125j], 1e-9)
    with pytest.raises(rfsim.InputError, match="calibrated with other cells"):
        rfsim.load_design(tmp_path / "design.toml", {"cells.loss_db": 1})
    with pytest.warns(rfsim.InputWarning, match="interpolated"):
        rfsim.load_design(tmp_path / "design.toml", {"cells.bits": 2})
    for text, cause in (('{"format": 2}', "its format is 2"), ('{"format": 1, "cells": [{}]}', "damaged")):
        (tmp_path / "states.json").write_text(text)
        with pytest.raises(rfsim.InputError, match=cause):
            rfsim.load_design(tmp_path / "design.toml")


@pytest.mark.skipif(not (PUBLIC / "rfmath").is_dir(), reason="the public RFMath measurements are absent")
@pytest.mark.filterwarnings("ignore:left out")
def test_built_hardware_is_learned():
    tool = runpy.run_path(ROOT / "tools" / "built_hardware.py")
    given, kept = tool["rfmath_split"](PUBLIC, 1)
    found = rfsim.learn(*given, cell=tool["Gain"](), frequency="45 MHz")
    assert found.verdict == "usable" and tool["db"](tool["sums"](found.model, *kept)) < -15


def test_a_black_box_is_planned_rehearsed_and_learned_but_never_solved(tmp_path):
    box = rfsim.BlackBox(shape=(3, 2), cell=rfsim.Reflector(bits=1), frequency="2 GHz")
    assert not isinstance(box, rfsim.Model)
    assert repr(box) == "<BlackBox: 6 cells, 1 input, 1 output, 2 GHz>"
    rows, bench = rfsim.plan(box, 100), rfsim.SimulatedBench(box)
    found = rfsim.calibrate(box, rows, [bench(row) for row in rows])
    assert found.verdict == "good"
    assert "coupling by offset" in [level.name for level in found.rungs]
    rfsim.write_settings(box, rows[0], tmp_path / "one.csv")
    assert np.allclose(rfsim.read_settings(found.model, tmp_path / "one.csv"), rows[0])
    for use in (rfsim.optimize, rfsim.crosscheck, lambda *given: rfsim.evaluate(*given, rows[0])):
        with pytest.raises(rfsim.InputError, match="no model until it is learned"):
            use(box, rfsim.ReceivedPower())
    with pytest.raises(rfsim.InputError, match=r"of \[5\] elements"):
        rfsim.BlackBox(5, shape=(3, 2), cell=rfsim.Reflector(), frequency="2 GHz")


def test_a_cell_of_several_paths_is_one_element_with_one_error():
    rng, cell, power = np.random.default_rng(0), rfsim.Reflector(bits=1), rfsim.ReceivedPower()
    paths = 0.05 * (rng.normal(size=(6, 2, 2)) + 1j * rng.normal(size=(6, 2, 2)))
    rows = rng.choice(cell.states, (60, 6))
    model = rfsim.learn(rows, np.tensordot(np.exp(1j * rows), paths, 1), cell=cell, frequency="2 GHz").model
    assert model.banks[0].elements == 12
    builds = rfsim.monte_carlo(model, power, rows[0], phase_deg=20, draws=5)
    assert sorted(row.element for row in builds.sensitivities) == [1, 2, 3, 4, 5, 6]
    # However the cells are wrong, H stays a sum of the six matrices, each with a factor of size 1.
    bench = rfsim.SimulatedBench(model, loss_db=0, loss_spread_db=0, noise_db=None)
    flipped = bench.truth.transfer(np.pi * np.eye(6)[0]) - bench.truth.transfer(np.zeros(6))
    ratios = flipped[0] / (-2 * paths[0])
    assert np.allclose(ratios, ratios[0, 0] / abs(ratios[0, 0]), atol=1e-4)
    drift = port_factors(model.banks[0], np.arange(6.0))
    assert np.allclose(drift, np.exp(0.5j * np.arange(6))[:, None])
    rfsim.optimize(model, power, phase_noise_deg=5)
    rfsim.plots.stack(model, rows[0], shapes=[(3, 2)])
