"""Every example, tool and benchmark runs. `make examples` runs this file, and `make test` runs the rest."""

import json
import re
from importlib.util import find_spec

import pytest

import rfsim

from support import DATA, ROOT, assert_close, command, python

EXAMPLES, TOOLS = ROOT / "examples", ROOT / "tools"
TESTED_APART = ("nec_channels", "gain", "fullwave")
needs_nec = pytest.mark.skipif(find_spec("PyNEC") is None, reason="needs the nec extra")


@pytest.mark.parametrize(
    "name", sorted(p.stem for p in EXAMPLES.glob("*.toml") if p.stem not in TESTED_APART)
)
def test_designs_meet_their_tolerance(name, tmp_path, no_plots):
    if name == "close_screens":
        pytest.importorskip("PyNEC")
    assert command("run", EXAMPLES / f"{name}.toml", "--out", tmp_path).exit_code == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["converged"] and summary["crosscheck"] < 1e-10 and not summary["warnings"]
    assert summary["gain_db"] >= {"screened": -7.5, "close_screens": -3.0}.get(name, -200)


@needs_nec
def test_the_nec_files_can_be_regenerated(tmp_path):
    command("channels", EXAMPLES / "nec_channels.toml", "--out", tmp_path, "--set", "dipoles.frequencies=[]")
    for name in ("feed.s72p", "gap.s128p", "probes.s72p"):
        assert_close(
            rfsim.read_touchstone(tmp_path / name).s[0], rfsim.read_touchstone(DATA / name).s[1], 1e-2
        )


@needs_nec
def test_the_antenna_files_can_be_regenerated(tmp_path):
    python(TOOLS / "leaning_wires.py", "--out", tmp_path)
    made, stored = (
        (
            rfsim.read_touchstone(folder / "antenna.s7p").s,
            rfsim.read_patterns(folder / "*.ffd").fields(33, 44),
        )
        for folder in (tmp_path, DATA / "antenna")
    )
    for new, old in zip(made, stored, strict=True):
        assert_close(new, old, 1e-4)


def test_the_synthetic_files_can_be_regenerated(tmp_path):
    python(TOOLS / "make_data.py", "--out", tmp_path)
    made = list(tmp_path.rglob("*.s*p"))
    assert len(made) == 28
    for name in ("reflecting_cell.csv", "transmitting_cell.csv"):
        assert (tmp_path / name).read_text() == (DATA / name).read_text()
    for path in made:
        stored = rfsim.read_touchstone(DATA / path.relative_to(tmp_path))
        assert_close(rfsim.read_touchstone(path).s, stored.s, 1e-9)
        assert "SYNTHETIC" in stored.comments and rfsim.check_network(stored).passed


def test_scripts(tmp_path):
    assert "cross-check passed" in python(EXAMPLES / "script.py", tmp_path)
    assert rfsim.read_touchstone(tmp_path / "sim.s16p").nports == 16
    assert "cross-check passed" in python(EXAMPLES / "own_cell.py")


def test_the_bench_script_does_better_than_random_settings():
    printed = python(EXAMPLES / "bench.py")
    random, tuned = map(float, re.findall(r"(\S+) dB", printed))
    assert "is good" in printed and tuned > random + 3


def test_the_notebook_runs_and_the_gallery_is_drawn(tmp_path):
    names = ["loaded_antenna.ipynb", "ris.toml"]
    printed = python(TOOLS / "gallery_figures.py", "--out", tmp_path, *names)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["loaded_antenna.png", "ris.png"]
    gain = r"realised gain is ([\d.]+) dBi"
    stored = re.search(gain, (EXAMPLES / names[0]).read_text(encoding="utf-8"))
    assert float(re.search(gain, printed)[1]) == pytest.approx(float(stored[1]), abs=0.02)


@pytest.mark.skipif(find_spec("torch") is None, reason="needs the torch extra")
def test_the_classifier_learns():
    before, after = map(int, re.findall(r"(\d+)%", python(EXAMPLES / "classifier.py")))
    assert after >= 95 > before


def test_tuning_and_link_figures():
    assert python(TOOLS / "tuning_figures.py", "--quick").count("error") == 12
    assert python(TOOLS / "link_figures.py", "--quick").count("sum rate") == 6


def test_drift_figures():
    assert python(TOOLS / "drift_figures.py", "--quick").count("steps off by [[0]]") == 2


@needs_nec
def test_validation_figures(tmp_path):
    python(TOOLS / "validation.py", "--quick", "--out", tmp_path)
    assert len(list(tmp_path.glob("*.png"))) == 2


def test_the_papers_figures(tmp_path):
    options = ["--out", tmp_path, "--starts", "1", "--iterations", "2"]
    python(TOOLS / "paper" / "figures.py", *options)
    assert len(list(tmp_path.glob("paper-*.png"))) == 8
    assert python(TOOLS / "paper" / "compare.py", *options, "--cases", "dft1:3")
    assert float(python(TOOLS / "paper" / "appendix_a.py", "--quick").split()[-2]) < 1e-10


def test_the_benchmarks_run_and_their_peers_agree():
    printed = python("-m", "benchmarks", "--quick", cwd=ROOT)
    assert "connect" in printed and "DISAGREES" not in printed
    assert re.search(r"today +clock .* steps, exit status 0", printed)


def test_a_peer_that_disagrees_fails_the_benchmark():
    script = """if True:
        import sys
        from benchmarks import __main__, peers
        peers.PEERS = (peers.Peer("dense Z", "dense_z.dense"),)
        peers.AGREEMENT = 1e-20
        sys.argv[1:] = ["--quick", "--only", "peers"]
        print(__main__.main())
    """
    assert python("-c", script, cwd=ROOT).split()[-2:] == ["DISAGREES", "1"]


def test_the_benchmarks_need_nothing_that_windows_lacks():
    script = """if True:
        import multiprocessing, os, sys
        import rfsim
        sys.modules["resource"] = None
        vars(os).pop("sysconf", None)
        multiprocessing.get_all_start_methods = lambda: ["spawn"]
        from benchmarks import large, machine, measure, rows
        print(machine.description(1)[0], rows.size(measure.largest_resident("RUSAGE_SELF")))
        print(type(measure.fresh_process()._mp_context).__name__)
    """
    assert python("-c", script, cwd=ROOT).split()[-2:] == ["unknown", "SpawnContext"]
