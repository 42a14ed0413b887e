"""Inputs that tuning or its outputs can get wrong. Each folder's expected.txt has the right answer."""

import csv
import json

import numpy as np
import pytest

import rfsim
from rfsim.analysis import crosscheck
from rfsim.outputs.reports import study as report
from rfsim.targets.base import Goal, Metric, Scored

from support import ROOT, command, network, noise, random_stack

FAULTS = ROOT / "tests" / "faults"
pytestmark = pytest.mark.usefixtures("no_plots")


def run(design, out, *options):
    done = command("run", FAULTS / design, "--out", out, *options)
    return done, json.loads((out / "summary.json").read_text())


def test_a_weak_link_reads_as_its_gain(tmp_path):
    options = "--set", "monte_carlo.phase_deg=20", "--set", "monte_carlo.draws=50"
    done, summary = run("weak_link/d.toml", tmp_path, *options)
    assert summary["received_db"] == pytest.approx(-165.31, abs=0.01)
    assert "-165.31 dB (a local optimum)" in done.stdout
    builds = summary["monte_carlo"]
    assert builds["received_db_percentiles"] == pytest.approx(builds["gain_db_percentiles"])
    assert f"95 % of the draws reach {builds['gain_db_percentiles']['5']:.2f} dB" in done.stdout


def test_the_strongest_start_of_a_weak_link_wins_also_in_a_sweep_and_on_resuming(tmp_path):
    for resume in (False, True):
        values = {"optimize.starts": [4], "optimize.max_iterations": [0]}
        (point,) = rfsim.sweep(FAULTS / "weak_link" / "starts.toml", values, out=tmp_path, resume=resume)
        gains = [start.gain_db for start in point.result.starts]
        assert point.result.score == pytest.approx(max(gains), abs=1e-9) and max(gains) > min(gains)
        assert -200 < point.result.scores[0] <= point.result.score
    with open(tmp_path / "sweep.csv") as file:
        assert [float(row["received_db"]) for row in csv.DictReader(file)] == pytest.approx(gains)


def test_the_tolerance_that_states_leave_is_spent_on_gain(tmp_path):
    _, summary = run("bits_gain/d.toml", tmp_path)
    assert summary["gain_db"] >= -33.0 and summary["error"] <= 0.1


@pytest.mark.filterwarnings("ignore::rfsim.InputWarning")
@pytest.mark.parametrize("seed", range(3))
def test_interpolated_states_do_as_well_as_the_states_alone(seed):
    scores = []
    for interpolate in (True, False):
        design = rfsim.load_design(FAULTS / "interp_ris" / "d.toml", {"cells.interpolate": interpolate})
        scores.append(rfsim.optimize(design.model, design.target, seed=seed).score)
    assert scores[0] >= scores[1] - 1e-9 and scores[0] >= -11.965


def test_a_limited_range_does_as_well_as_some_of_its_values():
    ris = rfsim.read_touchstone(FAULTS / "interp_ris" / "big.s14p")
    scores = []
    for bits in (None, 4):
        load = rfsim.loads.diagonal("5-12", rfsim.Reflector(range_deg=(0, 250), bits=bits))
        model = rfsim.Structure(ris, sources="1-2", probes="3-4", loads=load, termination="open").at("28 GHz")
        scores.append(rfsim.optimize(model, rfsim.ReceivedPower()).score)
    assert scores[0] >= scores[1]


def test_the_expected_error_is_that_of_independent_builds(tmp_path):
    done, summary = run("expected_error/d.toml", tmp_path, "--set", "monte_carlo=none")
    design = rfsim.load_design(FAULTS / "expected_error" / "d.toml")
    settings = rfsim.read_settings(design.model, tmp_path / "settings.csv")
    builds = rfsim.monte_carlo(design.model, design.target, settings, phase_deg=3, draws=1500)
    assert summary["expected_error"] == pytest.approx(builds.errors.mean(), rel=0.05)
    assert 0 < summary["expected_uncertainty"] < 0.02 * summary["expected_error"] and " ± " in done.stdout


def test_the_percentile_table_pairs_the_worse_error_with_the_worse_gain(project, monkeypatch):
    tables = {}
    monkeypatch.setattr(report, "table", lambda header, rows: tables.update({header: list(rows)}) or "")
    project.call("run", "--set", "monte_carlo.phase_deg=5", "--set", "monte_carlo.draws=50")
    _, errors, gains = np.array(tables["Draws at least this good (%)", "Error", "Gain (dB)"], float).T
    assert (np.diff(errors) > 0).all() and (np.diff(gains) <= 0).all() and gains[0] > gains[-1]


def test_a_reflection_of_zero_does_not_fail_the_cross_check(tmp_path):
    done, summary = run("false_crosscheck/d.toml", tmp_path)
    assert done.exit_code == 0 and summary["received_db"] == pytest.approx(-135.92, abs=0.01)


@pytest.mark.parametrize("weak", [1e-2, 1e-5, 1e-9])
@pytest.mark.parametrize("entry", [(0, 0), (1, 0), (2, 0), (3, 3)])
def test_a_weak_link_passes_the_cross_check_unless_a_solver_is_wrong(weak, entry, monkeypatch):
    s = 0.1 * noise(np.random.default_rng(0), 9, 9)
    s[:4] *= weak
    s[:, :4] *= weak
    ris = rfsim.Structure(network(s), sources="1-2", probes="3-4", loads=rfsim.loads.diagonal("5-9"))
    assert rfsim.crosscheck(ris, np.arange(5.0)).passed
    connect = crosscheck.by_connect

    def wrong(parts, ends):
        whole = connect(parts, ends)
        whole[entry] += 1e-12 if entry[0] == entry[1] else 1e-4 * whole[entry]
        return whole

    monkeypatch.setattr(crosscheck, "by_connect", wrong)
    assert not rfsim.crosscheck(ris, np.arange(5.0)).passed


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"scale": 1e300}, "scale"), ({"excitations": 1e200 * np.eye(2)}, "excitations and filter")],
)
def test_numbers_too_large_to_compute_with_are_named(options, cause):
    stack, _, theta = random_stack()
    with pytest.raises(rfsim.InputError, match=cause):
        rfsim.optimize(stack, rfsim.Target(theta, **options))


class RealPart(Goal):
    reading = Metric("Real part", "real", "V", sign=-1)

    def fit(self, y):
        return Scored(y[0, 0].real, np.eye(1, y.size).reshape(y.shape) + 0j)


@pytest.mark.parametrize("bits", [None, 3])
def test_a_new_target_needs_only_its_own_class(bits):
    stack, settings, _ = random_stack(cells=rfsim.Shifter(bits=bits))
    result = rfsim.optimize(stack, RealPart(), starts=2)
    assert result.score == pytest.approx(stack.transfer(result.settings)[:, 0, 0].real.mean())
    assert result.score == max(start.score for start in result.starts)
    builds = rfsim.monte_carlo(stack, RealPart(), result.settings, phase_deg=20, draws=20)
    assert rfsim.evaluate(stack, RealPart(), settings).score < builds.score(90) < builds.score(10)
