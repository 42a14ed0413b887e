"""From the bench to good settings. The hardware is plain NumPy, unless a test is about the rehearsal."""

import json
import os
import shutil
import subprocess
import sys
import threading
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import rfsim
from rfsim.bench.data.store import Store, read_index

from mock_analyser import MockAnalyser
from plain import Cables, Layers, Room
from support import command, error_of, network, random_channels

BOX = rfsim.BlackBox(8, cell=rfsim.Reflector(bits=2), frequency="2 GHz")
DESIGN = '[black_box]\nelements = 8\n[cells]\nbits = 2\n[target]\nkind = "power"\nfrequency = "2 GHz"\n'
MEASURE = ("measure", "d.toml", "--bench", "mine.py", "--out", "run", "--count", 80)


class Bench:
    """`fault` takes the list of all settings so far, and gives those that a sweep really sees."""

    def __init__(self, hardware=None, fault=lambda asked: asked[-1], form=None, **cables):
        self.cables, self.fault, self.asked = Cables(hardware or Room(8), 100, **cables), fault, []
        self.form = form or (lambda s: network(s[None], [2e9]))

    def program(self, state):
        self.asked.append(state.settings)
        self.state = state

    def measure(self):
        return self.form(self.cables.sweep(self.fault(self.asked)))


def best_power_db(room):
    """By trying every setting of two bits."""
    gammas = 1j ** np.indices([4] * 8).reshape(8, -1).T
    s, loops = room.s, np.eye(8) / gammas[:, None] - room.s[2:, 2:]
    return 20 * np.log10(abs(s[1, 0] + np.linalg.solve(loops, s[2:, :1])[..., 0] @ s[1, 2:]).max())


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("d.toml").write_text(DESIGN)


def timed(monkeypatch, intervals):
    """Let the sweeps be so many seconds apart."""
    clock = iter(np.cumsum(intervals).tolist())
    monkeypatch.setattr("rfsim.bench.data.store.time", SimpleNamespace(time=lambda: next(clock)))


@pytest.mark.filterwarnings("ignore:left out")
def test_a_stack_on_a_drifting_bench_is_left_at_settings_whose_figure_was_measured(monkeypatch):
    # These cables drift by the sweep.
    timed(monkeypatch, np.ones(100))
    channels = random_channels(np.random.default_rng(0), (2, 8, 10, 3), f=[2e9])
    stack, theta, told = rfsim.Stack(channels, 2), np.array([[1, 0], [1j, 1], [0, -1]]), []
    bench = Bench(Layers([one.s[0] for one in channels], 2), degrees=30, bump=25, noise_db=60)
    result = rfsim.measure(stack, theta, bench, count=40, progress=lambda *event: told.append(event))
    assert result.calibration.drift.steps == (25,) and len(bench.asked) == 40 + len(result.measurements)
    assert [np.array_equal(row, bench.asked[0]) for row in bench.asked[:4]] == [True, False, True, True]
    assert np.array_equal(bench.asked[-1], result.settings) and bench.state.codes is bench.state.word is None
    true = error_of(bench.cables.h(bench.cables.now(result.settings)), theta)
    assert true < 2e-4 and result.error == pytest.approx(true, abs=3e-5)
    assert ("measuring", 39, 40) in told and told[-1][0] == "trimming"


def test_a_rehearsal_on_a_busy_machine_finds_no_false_step(monkeypatch):
    timed(monkeypatch, 10 ** np.random.default_rng(0).uniform(-2, 2, 200))
    bench = rfsim.SimulatedBench(BOX, drift_deg=30)
    with pytest.warns(rfsim.InputWarning, match="simulated measurements"):
        found = rfsim.measure(BOX, rfsim.ReceivedPower(), bench, count=80, steps=0).calibration
    assert found.drift.smooth and not found.drift.steps and not found.left_out


@pytest.mark.parametrize(
    "form", [None, lambda s: s[1, 0], lambda s: abs(s[1, 0])], ids=["S", "H", "magnitude"]
)
@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (lambda asked: np.zeros(8), "controller seems dead"),
        (lambda asked: asked[-2] if asked[1:] else asked[0], "one step behind"),
        (lambda asked: asked[-2] if asked[1:] else np.zeros(8), "one step behind"),
    ],
)
def test_the_first_test_names_the_fault(fault, cause, form):
    for seed in range(3):
        bench = Bench(Room(8, seed=seed), fault, form)
        with pytest.raises(rfsim.BenchError, match=cause):
            rfsim.measure(BOX, rfsim.ReceivedPower(), bench, seed=seed)


def test_stale_data_is_named_at_the_start_and_later_and_is_not_kept(tmp_path):
    for frozen, stored in ((1, 0), (20, 20)):
        bench, sweeps = Bench(), []
        bench.form = lambda s, sweeps=sweeps, frozen=frozen: sweeps.append(s[1, 0]) or sweeps[:frozen][-1]
        with pytest.raises(rfsim.BenchError, match="data is stale"):
            rfsim.measure(BOX, rfsim.ReceivedPower(), bench, out=tmp_path)
        assert len(Store(BOX, tmp_path / "measurements").records) == stored
    assert len(read_index(tmp_path / "rejected-1")) == 4


@pytest.mark.parametrize(("stop", "at"), [(KeyboardInterrupt, 3), (OSError, 81)])
def test_a_run_that_is_stopped_loses_only_that_sweep(tmp_path, stop, at):
    def fault(asked):
        if len(asked) == at:
            raise stop
        return asked[-1]

    bench, power = Bench(fault=fault), rfsim.ReceivedPower()
    with pytest.raises(stop):
        rfsim.measure(BOX, power, bench, count=80, out=tmp_path)
    with pytest.raises(rfsim.InputError, match="resume=True"):
        rfsim.measure(BOX, power, bench, count=80, out=tmp_path)
    # As a kill may leave it: a line of the index and the settings, and then half a line.
    with open(tmp_path / "measurements/index.jsonl", "a") as index:
        index.write(f'{{"file": "{at:04}.s2p", "time": 1.0, "purpose": "plan"}}\n{{"file": "00')
    (tmp_path / f"measurements/{at:04}.csv").write_text("layer,ele")
    result = rfsim.measure(BOX, power, bench, count=80, out=tmp_path, resume=True)
    planned = np.insert(rfsim.plan(BOX, 78), [2, 2], bench.asked[0], axis=0)
    assert np.allclose(np.delete(bench.asked, at - 1, axis=0)[:80], planned)
    assert len(bench.asked) == 81 + len(result.measurements)
    assert result.score == pytest.approx(best_power_db(bench.cables.hardware), abs=0.1)
    assert bench.state.word == f"0x{int(''.join(f'{code:02b}' for code in bench.state.codes), 2):04X}"
    assert np.allclose(bench.state.codes * np.pi / 2, result.settings)


def test_what_cannot_work_is_refused_before_the_first_sweep(tmp_path):
    bench, power = Bench(), rfsim.ReceivedPower()
    (tmp_path / "measurements").mkdir()
    (tmp_path / "measurements/0001.s2p").write_text("mine")
    for target, options, cause in [
        (np.eye(2), {}, "2"),
        (power, {"count": 3}, "count"),
        (power, {"starts": 0}, "starts"),
        (power, {"out": tmp_path}, "did not measure"),
        (power, {"resume": True}, "needs out"),
    ]:
        with pytest.raises(rfsim.InputError, match=cause):
            rfsim.measure(BOX, target, bench, **options)
    assert not bench.asked


def test_the_template_rehearses_and_calibrate_reads_what_it_stored(folder, no_plots):
    assert "rfsim measure" in command("init", "room", "--black-box", "--bench").output
    os.chdir("room")
    keys = ("--set", "black_box.shape=[3,2]")
    Path("design.toml").write_text(Path("design.toml").read_text().replace("[4, 4]", "[3, 2]"))
    options = "--out", "run", "--count", 70, "--plots", "pdf"
    ran = command("measure", "design.toml", "--bench", "my_bench.py", *options)
    assert all(any(Path(place, "plots").glob("*.pdf")) for place in ("run", "run/calibrated"))
    summary = json.loads(Path("run/summary.json").read_text())
    assert ran.exit_code == 0 and summary["simulated"] and "as simulated" in ran.output
    assert "just before 0020.s2p" in ran.output and "Drift of the bench" in Path("run/report.html").read_text(
        "utf-8"
    )
    last, model = Path("run/measurements", summary["measured_in"]), rfsim.load_design("design.toml").model
    assert summary["gain_db"] == pytest.approx(rfsim.read_touchstone(last).s_db[0, 1, 0])
    assert np.allclose(
        *(rfsim.read_settings(model, path) for path in ("run/settings.csv", last.with_suffix(".csv")))
    )
    again = command("calibrate", "design.toml", "--measurements", "run/measurements", "--out", "again", *keys)
    assert again.exit_code == 0 and "index" not in again.output
    ours, theirs = (
        json.loads(Path(name, "summary.json").read_text()) for name in ("run/calibrated", "again")
    )
    assert ours["mismatch_after"] == pytest.approx(theirs["mismatch_after"]) and theirs["steps"] == [
        "0020.s2p"
    ]
    assert command("init", ".", "--bench").exit_code == 2


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("import os\nimport no_such_driver\n", "mine.py: line 2: ModuleNotFoundError"),
        ("def program(state)\n    pass\n", "mine.py: line 1: SyntaxError"),
        ("def program(state): pass\n", "must define the function measure()"),
        ("def program(): pass\ndef measure(): pass\n", "mine.py: program(state): TypeError"),
        ("def program(state): pass\ndef measure(): pass\n", "measure() gave None"),
        (
            "def program(state): pass\ndef measure(): return [1j, 2j]\n",
            "as measure() gave it, has shape (2,)",
        ),
        (
            "import json\ndef program(state): pass\ndef measure():\n    return json.loads('')\n",
            "mine.py: line 4: JSONDecodeError: Expecting value: line 1 column 1 (char 0)\n"
            "    return json.loads('')",
        ),
    ],
)
def test_an_error_in_the_users_file_is_shown_with_its_line(folder, text, said):
    Path("mine.py").write_text(text)
    ran = command(*MEASURE)
    assert ran.exit_code == 2 and said in ran.output and "Traceback" not in ran.output


def test_a_failed_calibration_stops_the_run_with_its_cause(folder, no_plots):
    Path("mine.py").write_text(
        "import numpy as np\nrng, asked = np.random.default_rng(0), []\n"
        "def program(state): asked.append(state.word)\n"
        "def measure():\n    return np.exp(1j * int(asked[-1], 16) ** 2 / 7) + 1e-4 * rng.normal()\n"
    )
    ran = command(*MEASURE)
    summary = json.loads(Path("run/summary.json").read_text())
    assert ran.exit_code == 1 and "do not follow the settings" in ran.output and not summary["passed"]
    assert len(read_index(Path("run/measurements"))) == 80 and not Path("run/settings.csv").exists()


@pytest.mark.filterwarnings("ignore:.*connecting again")
def test_the_whole_loop_through_a_driver_survives_a_kill_a_timeout_and_a_dropped_connection(folder, no_plots):
    pytest.importorskip("pyvisa", reason="it needs the extra visa")
    cables, reached = Cables(Room(8, reciprocal=False), 100, degrees=20), threading.Event()

    def sweep():
        if mock.triggers == 30:
            process.kill()
            reached.set()
        codes = np.array(Path("controller.txt").read_text().split(), int)
        return np.tile(cables.sweep(codes * np.pi / 2), (3, 1, 1))

    with MockAnalyser("PNA", sweep, [1.9e9, 2e9, 2.1e9], {45: "late", 60: "drop"}) as mock:
        Path("mine.py").write_text(
            "import pathlib, rfsim\n"
            f"measure = rfsim.Analyser({mock.address!r}, 'PNA', timeout=1)\n"
            "def program(state):\n"
            "    pathlib.Path('controller.txt').write_text(' '.join(map(str, state.codes)))\n"
        )
        code = "from rfsim.cli.main import main; main()"
        process = subprocess.Popen(
            [sys.executable, "-c", code, *map(str, MEASURE)], stderr=subprocess.DEVNULL
        )
        assert process.wait(120) != 0 and reached.is_set()
        assert len(read_index(Path("run/measurements"))) == 29
        ran = command(*MEASURE, "--resume")
    summary = json.loads(Path("run/summary.json").read_text())
    assert ran.exit_code == 0 and summary["verdict"] == "good" and "connecting again" in ran.output
    assert mock.triggers >= len(read_index(Path("run/measurements"))) + 3
    assert summary["gain_db"] == pytest.approx(best_power_db(cables.hardware), abs=0.15)
    left_at = np.array(Path("controller.txt").read_text().split(), int) * np.pi / 2
    assert np.allclose(rfsim.read_settings(BOX, "run/settings.csv"), left_at)
    assert "Keysight,N5227B" in rfsim.read_touchstone("run/measurements/0001.s2p").comments


def test_a_store_of_format_1_opens_whole_and_goes_on(folder, no_plots):
    shutil.copytree(Path(__file__).with_name("store-format-1"), ".", dirs_exist_ok=True)
    before = {path: path.read_bytes() for path in Path("run/measurements").glob("0*")}
    records = Store(rfsim.load_design("design.toml").model, Path("run/measurements")).records
    assert [one.purpose for one in records] == ["check"] * 4 + ["plan"] * 8 + ["trim"]
    assert np.diff([one.measurement.time for one in records]).min() > 0
    ran = command(
        "measure", "design.toml", "--bench", "my_bench.py", "--out", "run", "--count", 12, "--resume"
    )
    assert ran.exit_code == 0 and len(read_index(Path("run/measurements"))) == 14
    assert all(path.read_bytes() == content for path, content in before.items())
