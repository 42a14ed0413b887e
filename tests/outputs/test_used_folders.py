"""A command in a folder that was used before loses nothing, and no part passes for a whole."""

import csv
import json
import shutil
from contextlib import nullcontext
from pathlib import Path

import pytest

import rfsim

from support import ROOT, command

pytestmark = pytest.mark.usefixtures("no_plots", "designs")
FAULTS = ROOT / "tests" / "faults"
LINES = {
    "run": "run design.toml",
    "codebook": "codebook design.toml --azimuth=0,20,40",
    "sweep": "sweep design.toml --over target.azimuth_deg=0,20,40",
    "calibrate": "calibrate box/design.toml --measurements box/meas.csv",
    "plan": "plan box/design.toml --count 3",
    "trim": "trim link.toml --settings link/0001.csv --measured link/0001.s2p",
}
LINK = """
[dipoles]
frequency = "28 GHz"
sources = { shape = [1, 1] }
layers = [{ shape = [2, 1] }]
probes = { shape = [1, 1] }
[target]
kind = "power"
"""


@pytest.fixture
def designs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(
        "rfsim.outputs.sweep_folder.save_figure", lambda figure, path: path.write_text(str(figure))
    )
    monkeypatch.setattr(
        "rfsim.outputs.sweep_folder.sweep_figure", lambda points, title: f"{len(points)} {title}"
    )
    text = (FAULTS / "edited_file_lost_in_copied_folder" / "design.toml").read_text()
    Path("design.toml").write_text(text.replace("[8, 8]", "[3, 3]"))
    shutil.copytree(FAULTS / "run_deletes_calibration", "box")
    Path("link.toml").write_text(LINK)
    run("plan link.toml --count 1 --out link")
    run("bench link.toml --settings link")


def run(line):
    done = command(*line.split())
    return done.exit_code, " ".join(done.output.split())


def contents(folder):
    paths = (path for path in Path(folder).rglob("*") if path.is_file() and "checkpoint" not in path.parts)
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def copy_without_hidden_files(folder):
    shutil.copytree(folder, "copy", ignore=shutil.ignore_patterns(".*"))


def add_a_note(path):
    Path(path).write_bytes(edited := Path(path).read_bytes() + b"\n# checked on the bench\n")
    return edited


@pytest.mark.parametrize(
    ("name", "file", "change"),
    [
        ("run", "settings.csv", "--set cells.bits=2"),
        ("codebook", "settings/beam-1.csv", "--set cells.bits=2"),
        ("sweep", "settings/point-1.csv", "--set cells.bits=2"),
        ("calibrate", "design.toml", "--set optimize.seed=2"),
        ("plan", "0002.csv", "--seed 2"),
        ("trim", "best.csv", "--set optimize.seed=2"),
    ],
)
def test_a_copy_without_the_record_still_shows_an_edit(name, file, change):
    assert run(f"{LINES[name]} --out out")[0] == 0
    copy_without_hidden_files("out")
    add_a_note(f"copy/{file}")
    before = contents("copy")
    status, said = run(f"{LINES[name]} {change} --out copy")
    assert status == 2 and "is left as it is" in said and contents("copy") == before
    shutil.copy(f"out/{file}", f"copy/{file}")
    status, said = run(f"{LINES[name]} {change} --out copy")
    assert status == 0 and "kept" not in said and contents("copy") != before


def test_a_copy_keeps_an_edited_summary_and_an_edited_beam_that_is_no_longer_needed():
    run(f"{LINES['codebook']} --out out")
    copy_without_hidden_files("out")
    summary = Path("copy/summary.json")
    summary.write_text(summary.read_text().replace('"format": 1,', '"format": 1, "board": 3,'))
    assert "summary.json has been changed" in run("codebook design.toml --azimuth=5 --out copy")[1]
    shutil.copy("out/summary.json", summary)
    edited = add_a_note("copy/settings/beam-3.csv")
    assert run("codebook design.toml --azimuth=5 --out copy")[0] == 0
    assert contents("copy/settings").keys() == {"beam-1.csv", "beam-3.csv"}
    assert contents("copy/settings")["beam-3.csv"] == edited


def test_a_folder_without_any_checksums_is_kept_once(tmp_path):
    stored = ROOT / "tests" / "released" / "format-1"
    shutil.copytree(stored / "power", "old")
    add_a_note("old/settings.csv")
    before, words = contents("old"), ("run", stored / "power.toml", "--out", "old", "--resume")
    assert "kept-1" in command(*words).stderr and contents("old/kept-1") == before
    assert "kept" not in command(*words).stderr and contents("old/kept-1") == before


def test_channels_and_sweeps_without_any_checksums_are_kept():
    run("channels link.toml --out out")
    run(f"{LINES['sweep']} --out out")
    Path("out/sweep.json").unlink()
    copy_without_hidden_files("out")
    notes = {name: add_a_note(f"copy/{name}") for name in ("feed.s3p", "settings/point-3.csv")}
    shutil.copytree("copy", "twin")
    assert run("channels link.toml --out copy")[0] == 0
    assert contents("copy/kept-1") == {"feed.s3p": notes["feed.s3p"]}
    assert run("sweep design.toml --over cells.bits=2 --out twin")[0] == 0
    assert contents("twin/kept-1")["settings/point-3.csv"] == notes["settings/point-3.csv"]


@pytest.mark.parametrize("first", ["run", "codebook", "calibrate", "trim"])
def test_no_command_replaces_the_outputs_of_another(first):
    run(f"{LINES[first]} --out out")
    # A summary of the last release does not name its command.
    for named in (True, False):
        if not named:
            summary = Path("out/summary.json")
            summary.write_text(summary.read_text().replace(f'"command": "{first}",', ""))
        before = contents("out")
        for second in {"run", "codebook", "calibrate", "trim"} - {first}:
            status, said = run(f"{LINES[second]} --out out")
            assert status == 2 and f"another command, rfsim {first}" in said and contents("out") == before


def test_a_sweep_and_a_run_share_a_folder():
    run("run design.toml --out out")
    tuned = contents("out")
    assert run(f"{LINES['sweep']} --out out")[0] == run("run design.toml --out out")[0] == 0
    assert contents("out").keys() >= tuned.keys() | {"sweep.csv", "settings/point-3.csv"}


def interrupted(line, after):
    """Run a command, with Ctrl-C in the first step that follows `after` finished starts."""
    finished = []

    def progress(event):
        if event.finished:
            finished.append(event)
        elif len(finished) == after and event.iteration:
            raise KeyboardInterrupt

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("rfsim.cli.console.progress_bar", lambda _: nullcontext(progress))
        return run(line)


@pytest.mark.parametrize(
    ("name", "summary", "shown"),
    [("codebook", "summary.json", "report.html"), ("sweep", "sweep.json", "sweep.png")],
)
def test_an_interrupted_book_or_sweep_says_so_in_every_file(name, summary, shown):
    status, said = interrupted(f"{LINES[name]} --out out", 1)
    stored, words = json.loads(Path("out", summary).read_text()), "Interrupted after 1 of 3"
    assert (
        status == 130
        and words.lower() in said.replace(":", "")
        and words in Path("out", shown).read_text("utf-8")
    )
    assert stored["interrupted"] and not stored.get("passed") and words in stored["warnings"][0]
    assert (stored["finished"], stored["planned"]) == (1, 3)
    assert 'class="passed"' not in Path("out", shown).read_text("utf-8")
    rows = list(csv.DictReader(Path("out", f"{name}.csv").read_text("utf-8").splitlines()))
    assert [row["interrupted"] for row in rows] == ["0", "1", "1"]
    assert [float(row.get("azimuth_deg") or row["target.azimuth_deg"]) for row in rows] == [0, 20, 40]
    assert "after 2 of 3" in interrupted(f"{LINES[name]} --out out --resume", 2)[1]
    assert json.loads(Path("out", summary).read_text())["finished"] == 2


@pytest.mark.parametrize(("name", "after"), [("codebook", 0), ("codebook", 2), ("sweep", 1), ("run", 0)])
def test_resume_finishes_an_interrupted_command_in_a_used_folder(name, after):
    line, table = f"{LINES[name]} --set cells.bits=2", "settings.csv" if name == "run" else f"{name}.csv"
    run(f"{LINES[name]} --out out")
    whole = contents("out")
    status, said = interrupted(f"{line} --out out", after)
    assert status == 130 and (name == "run" or ("stays as it was" in said and contents("out") == whole))
    assert "from other inputs" in run(f"{LINES[name]} --set cells.bits=3 --out out --resume")[1]
    assert run(f"{line} --out out --resume")[0] == run(f"{line} --out fresh")[0] == 0
    assert contents("out")[table] == contents("fresh")[table] != whole[table]


def test_python_gets_ctrl_c_and_keeps_its_whole_codebook():
    def stop(event):
        if event.finished:
            raise KeyboardInterrupt

    rfsim.codebook("design.toml", [0, 20], out="out")
    whole = contents("out")
    with pytest.raises(KeyboardInterrupt, match="after 1 of 2 beams"):
        rfsim.codebook("design.toml", [5, 25], out="out", progress=stop)
    assert contents("out") == whole


def test_a_stored_sweep_of_format_1_vouches_for_its_files():
    shutil.copytree(Path(__file__).with_name("sweep-format-1"), "stored")
    old, edited = (
        json.loads(Path("stored/bits/sweep.json").read_text()),
        add_a_note("stored/bits/settings/point-2.csv"),
    )
    status, said = run("sweep stored/design.toml --over cells.bits=3 --out stored/bits")
    assert status == 0 and "kept" not in said and contents("stored/bits")["settings/point-2.csv"] == edited
    assert old.keys() <= json.loads(Path("stored/bits/sweep.json").read_text()).keys()
