"""The package works when it is installed away from the checkout."""

import os
import shutil

from support import ROOT, python


def test_a_wheel_runs_a_design_away_from_the_checkout(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(ROOT / "rfsim", source / "rfsim")
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    python("-c", "from setuptools import build_meta; build_meta.build_wheel('dist')", cwd=source)
    shutil.unpack_archive(next(source.glob("dist/*.whl")), site, "zip")
    options = {"cwd": site, "env": os.environ | {"PYTHONPATH": str(site)}}
    assert python("-c", "import rfsim; print(rfsim.__file__)", **options).startswith(str(site))
    assert "meets" in python(
        "-m", "rfsim", "run", ROOT / "examples" / "geometry.toml", "--out", "out", **options
    )
