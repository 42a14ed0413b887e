import runpy
import sys

import numpy as np
import pytest

from support import ROOT

SCRIPT = str(ROOT / "examples" / "choose_geometry.py")


def test_the_sweep_tunes_each_geometry_and_draws_it(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [SCRIPT, "--quick", "--model", "emf", "--out", str(tmp_path)])
    runpy.run_path(SCRIPT, run_name="__main__")
    close, apart = np.array([row.split("|")[1:-1] for row in capsys.readouterr().out.splitlines()[2:]], float)
    assert max(close[-1], apart[-1]) <= 1e-4
    assert apart[2] < close[2] < 0
    assert (tmp_path / "choose-geometry.png").exists()


def test_bandwidth_of_a_lopsided_parabola():
    example = runpy.run_path(SCRIPT)
    detunings = np.union1d(-example["DETUNINGS"], example["DETUNINGS"])
    errors = 1e-2 * (detunings / np.where(detunings < 0, 0.0015, 0.003)) ** 2
    assert example["bandwidth"](errors) == pytest.approx(0.45)
