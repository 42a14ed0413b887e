"""No command changes a user's own file, a measurement, or the settings that it was made with."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import rfsim

from support import ROOT, command

pytestmark = pytest.mark.usefixtures("no_plots")
RELEASED = ROOT / "tests" / "released"


def run(line):
    return command(*line.split())


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def assert_refused(line, folder, words):
    before = contents(folder)
    done = run(line)
    assert done.exit_code == 2 and words in " ".join(done.output.split())
    assert contents(folder) == before


def test_a_plan_leaves_a_log_with_a_name_like_its_own(case):
    case("plan_deletes_other_csv")
    log = Path("lab/2024.csv").read_bytes()
    assert run("plan d.toml --count 3 --out lab").exit_code == 0
    assert run("plan d.toml --count 2 --out lab").exit_code == 0
    assert Path("lab/2024.csv").read_bytes() == log and not Path("lab/0003.csv").exists()


@pytest.mark.parametrize("name", ["0001_meas.s4p", "1.s4p", "vna/0001.s4p"])
def test_a_plan_leaves_measured_settings(case, name):
    case("plan_unpairs_measurements")
    Path("lab/0002_meas.s4p").unlink()
    Path("lab/vna").mkdir()
    Path("lab/0001_meas.s4p").rename(Path("lab", name))
    assert_refused("plan d.toml --count 2 --seed 1 --out lab", "lab", "has been measured")


def test_a_plan_gives_no_settings_to_measurements_that_have_lost_theirs(case):
    case("plan_unpairs_measurements")
    assert_refused("plan d.toml --count 2 --seed 1 --out bare", "bare", "cannot know which settings")


def test_a_rehearsal_leaves_measured_settings(case):
    case("bench_replaces_measured_settings")
    run("plan d.toml --count 2 --seed 1 --out other")
    assert_refused("bench d.toml --settings other --out lab", "lab", "not a simulated measurement")


def test_a_calibration_leaves_another_design(case):
    case("calibrate_replaces_a_design")
    run("plan d.toml --out plan")
    run("bench d.toml --settings plan")
    assert_refused(
        "calibrate d.toml --measurements plan --out .", ".", "design.toml was not written by rfsim"
    )


@pytest.mark.parametrize(("design", "carried"), [("d.toml", "thru.s2p"), ("one.toml", "*.csv")])
@pytest.mark.filterwarnings("ignore:.*does not give every entry")
def test_a_corrected_design_carries_every_file_of_its_states(case, design, carried):
    case("calibrate_loses_reference")
    run(f"plan {design} --out plan")
    run(f"bench {design} --settings plan")
    assert run(f"calibrate {design} --measurements plan --out cal").exit_code == 0
    for folder in ("states", "table"):
        shutil.rmtree(folder)
    with pytest.warns(rfsim.InputWarning, match="simulated"):
        assert rfsim.load_design("cal/design.toml").model.provenance.calibration == "good"
    assert list(Path("cal/inputs").rglob(carried))


def test_a_fit_is_rescued_if_a_file_comes_in_its_way(case, monkeypatch):
    from rfsim.outputs import bench_folders

    case("calibrate_replaces_a_design")
    run("plan d.toml --out plan")
    run("bench d.toml --settings plan")

    def report(*_):
        Path("cal/design.toml").write_text("mine")
        return ""

    monkeypatch.setattr(bench_folders, "calibration_html", report)
    done = run("calibrate d.toml --measurements plan --out cal")
    assert (
        done.exit_code == 2 and "rescued-1" in done.output and Path("cal/design.toml").read_text() == "mine"
    )
    assert run("run cal/rescued-1/design.toml --out tuned").exit_code == 0


def test_a_trim_keeps_a_repeat(case):
    case("trim_forgets_a_repeat")
    for name in ("first", "second", "second"):
        assert run(f"trim d.toml --settings 0001.csv --measured {name}.s4p --out trim").exit_code == 0
    stored = json.loads(Path("trim/trims.json").read_text())["measurements"]
    for one, name in zip(stored, ("first", "second"), strict=True):
        assert np.allclose(one["real"], rfsim.read_touchstone(f"{name}.s4p").s[:, 2:, :2].real)


def test_released_folders_can_be_written_into_again(tmp_path, monkeypatch):
    shutil.copytree(RELEASED / "bench-format-1", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    assert run("calibrate design.toml --measurements plan --out failed").exit_code == 0
    assert json.loads(Path("failed/summary.json").read_text())["passed"]
    for path in Path("plan").iterdir():
        if path.suffix != ".csv":
            path.unlink()
    assert run("plan design.toml --count 2 --seed 5 --out plan").exit_code == 0
    assert sorted(path.name for path in Path("plan").glob("*.csv")) == ["0001.csv", "0002.csv"]


@pytest.mark.parametrize("seed", range(3))
def test_commands_in_any_order_change_nothing_of_the_users(case, seed):
    case("calibrate_replaces_a_design")
    rng, folders, precious = np.random.default_rng(seed), ["a", "b", "c", "d"], {}
    model = rfsim.load_design("d.toml").model
    hardware = rfsim.SimulatedBench(model).truth
    names = ["2024.csv", "0003.csv", "design.toml", "report.html", "notes.txt", "best.csv", "history.csv"]
    names += ["settings.csv", "summary.json", "trims.json", "fixed.csv", "channels/feed.s14p"]

    def keep(path):
        precious[path] = path.read_bytes()

    def leave_a_file(folder):
        if not (path := Path(folder, rng.choice(names))).exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text("date,note\n1,mine\n")
            keep(path)

    def measure(folder):
        for settings in list(Path(folder).glob("*.csv"))[:14]:
            path = settings.with_suffix(rng.choice([".s4p", ".npy"]))
            if settings.read_text().startswith("layer") and not {settings, path} & set(precious):
                network = hardware.network(rfsim.read_settings(model, settings))
                network.comments = ""
                if path.suffix == ".npy":
                    np.save(path, network.s[:, 2:, :2])
                else:
                    rfsim.write_touchstone(network, path)
                # A trim moves on from its own settings, and keeps what was measured in trims.json.
                keep(path)
                if not Path(folder, "trims.json").exists():
                    keep(settings)

    done = set()
    run("plan d.toml --out a")
    for _ in range(45):
        here, there = rng.choice(folders, 2)
        lines = [
            f"plan d.toml --count {rng.choice([2, 14])} --seed {rng.integers(2)} --out {there}",
            f"bench d.toml --settings {here} --out {there}",
            f"bench d.toml --settings {here}/0001.csv --out {there}/{rng.choice(['0002', 'now'])}.s4p",
            f"calibrate d.toml --measurements {here} --out {there}",
            f"trim d.toml --settings {here}/0001.csv --measured {here}/0001.s4p --out {there}",
            f"evaluate d.toml --settings {here}/0002.csv --out {there}",
        ]
        if (choice := rng.integers(len(lines) + 2)) >= len(lines):
            (leave_a_file if choice == len(lines) else measure)(here)
        else:
            done.add(run(lines[choice]).exit_code)
        assert all(path.read_bytes() == content for path, content in precious.items())
    assert {0, 2} <= done and any(path.suffix in (".s4p", ".npy") for path in precious)
