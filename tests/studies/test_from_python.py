"""A model from Python gives the sweep, the codebook and the Monte Carlo of the same design in a file."""

import json

import pytest

import rfsim

from support import ROOT, assert_close

pytestmark = pytest.mark.usefixtures("no_plots")
SURFACE = ROOT / "tests" / "faults" / "edited_file_lost_in_copied_folder" / "design.toml"


@pytest.mark.filterwarnings("ignore:.*Not reciprocal")
def test_a_sweep_of_a_function_is_that_of_the_file(project):
    built, search = [], {"optimize.max_iterations": 5, "monte_carlo": {"phase_deg": 2, "draws": 3}}

    def stack(loss_db):
        built.append(loss_db)
        return rfsim.Stack(project.channels, 2, cells=rfsim.Shifter(loss_db=loss_db)).at(1e9)

    values = {"loss_db": [0.5, 2.0], "optimize.seed": range(2)}
    ours = rfsim.sweep(stack, values, target=project.theta, overrides=search, out=project.out)
    theirs = rfsim.sweep(
        project.design, {"cells.loss_db": [0.5, 2.0], "optimize.seed": range(2)}, overrides=search
    )
    assert built == [0.5, 2.0] and ours[3].values == {"loss_db": 2.0, "optimize.seed": 1}
    for one, other in zip(ours, theirs, strict=True):
        assert_close(one.result.settings, other.result.settings, 1e-6)
        assert_close(one.builds.errors, other.builds.errors, 1e-6)
    stored = rfsim.read_settings(ours[3].design.model, project.out / "settings" / "point-4.csv")
    assert_close(stored, ours[3].result.settings, 1e-8)
    assert (project.out / "sweep.pdf").read_bytes().startswith(b"%PDF")


def test_a_sweep_of_a_target_is_a_row_of_single_runs(project):
    stack, weights = rfsim.Stack(project.channels, 2), [1, 3]
    overrides = {"target.weights": weights, "optimize.max_iterations": 5}
    for point in rfsim.sweep(stack, {"target.snr_db": [0, 20]}, target=rfsim.Capacity, overrides=overrides):
        target = rfsim.Capacity(point.values["target.snr_db"])
        assert point.result.rate == pytest.approx(
            rfsim.optimize(stack, target, weights=weights, max_iterations=5).rate
        )


def test_a_codebook_of_a_model_is_that_of_the_file(tmp_path):
    overrides = {"optimize.starts": 2, "target.nulls": [[-30, 0]], "target.null_db": -10}
    for source, out in ((SURFACE, "file"), (rfsim.load_design(SURFACE).model, "model")):
        rfsim.codebook(source, [20], [5], overrides=overrides, out=tmp_path / out)
    assert len({(tmp_path / out / "codebook.csv").read_text() for out in ("file", "model")}) == 1
    assert json.loads((tmp_path / "model" / "summary.json").read_text())["overrides"] == overrides


def test_keys_that_fit_nothing_are_refused(project):
    stack, theta = rfsim.Stack(project.channels, 2), project.theta
    for source, key, target, cause in [
        (stack, "cells.bits", theta, "give a function"),
        (stack, "target.snr_db", rfsim.Capacity(3), "makes the target"),
        (stack, "optimize.sed", theta, "did you mean 'seed'"),
        (stack, "optimize.seed", None, "together with its target"),
        (lambda bits: stack, "layers", theta, "does not fit the keys"),
        (lambda bits: theta, "bits", theta, "expected a Stack"),
        (project.design, "cells.bits", theta, "its own target"),
    ]:
        with pytest.raises(rfsim.InputError, match=cause):
            rfsim.sweep(source, {key: [1]}, target=target)
    with pytest.raises(rfsim.InputError, match="far field"):
        rfsim.codebook(stack, [0])


def test_export_includes_a_monte_carlo(project):
    stack, errors = rfsim.Stack(project.channels, 2).at(1e9), {"phase_deg": 3, "draws": 20, "limit": 0.01}
    result = rfsim.optimize(stack, project.theta)
    summary = rfsim.export(stack, project.theta, result, project.out, monte_carlo=errors)["monte_carlo"]
    direct = rfsim.monte_carlo(stack, project.theta, result, **errors)
    assert summary["error_percentiles"]["50"] == pytest.approx(direct.median)
    assert summary["yield"] == direct.yield_fraction
    assert "20 draws" in (project.out / "report.html").read_text("utf-8")
    with pytest.raises(rfsim.InputError, match="monte_carlo: unknown key 'phase'"):
        rfsim.export(stack, project.theta, result, project.out, monte_carlo={"phase": 3})
