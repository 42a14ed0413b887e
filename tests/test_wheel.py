"""The package works when it is installed away from the checkout."""

import os
import shutil

from support import ROOT, python

ONLY_FOR_TESTS = {"board_3x3.s9p", "gap_3x3_36mm.s18p", "gap_8x6_17mm.s96p"}


def files(root, *folders):
    paths = (path for folder in folders for path in (root / folder).rglob("*.*"))
    return {path.relative_to(root) for path in paths if path.suffix != ".pyc"}


def test_a_wheel_holds_the_examples_and_the_manual_and_runs_away_from_the_checkout(tmp_path):
    source, site, work = tmp_path / "source", tmp_path / "site", tmp_path / "work"
    for name in ("rfsim", "docs", "examples", "touchstone"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    python("-c", "from setuptools import build_meta; build_meta.build_wheel('dist')", cwd=source)
    shutil.unpack_archive(next(source.glob("dist/*.whl")), site, "zip")
    # As `pip install --target` lays it out.
    shutil.move(next(site.glob("*.data/data/share")), site)
    shutil.rmtree(source)
    work.mkdir()
    options = {"cwd": work, "env": os.environ | {"PYTHONPATH": str(site)}}
    assert python("-c", "import rfsim; print(rfsim.__file__)", **options).startswith(str(site))
    python("-m", "rfsim", "init", ".", "--examples", **options)
    assert files(work, "examples") == files(ROOT, "examples")
    assert {path.name for path in files(ROOT, "touchstone") - files(work, "touchstone")} <= ONLY_FOR_TESTS
    assert {path.parts[1] for path in files(ROOT, "docs") - files(site / "share/doc/rfsim", "docs")} <= {
        "assets"
    }
    assert "passed" in python("-m", "rfsim", "run", "examples/ris.toml", "--out", "out", **options)
