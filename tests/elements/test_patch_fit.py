"""The fit of a patch: judged on files that it did not see, and through the commands."""

import json
import warnings

import numpy as np
import pytest

import rfsim
from rfsim import Face, InputError, InputWarning
from rfsim.channels.boards import patch_model
from rfsim.elements.patches import fit
from rfsim.elements.patches.patch import Patch, PatchFit
from rfsim.elements.patches.ports import probe_impedances

from support import DATA, PATCH, PATCH_FIT, ROOT, assert_close, command, network, noise

EXAMPLE, SMALL = ROOT / "examples" / "patches.toml", Face((2, 2))
SHIPPED = {"file": DATA / "patches" / "gap_3x3_17mm.s18p", "shape": (3, 3), "spacing": "17 mm"}


def gap(face=SMALL, **options):
    return rfsim.patch_channels([face], face, sources=face, **({"spacing": "17 mm"} | PATCH | options))[0]


def s21_errors(s, truth):
    half = s.shape[-1] // 2
    wrong, whole = (np.linalg.norm(one[..., half:, :half], axis=(-2, -1)) for one in (s - truth, truth))
    return wrong / whole


@pytest.mark.parametrize(
    ("sample", "truth", "within"),
    [
        (PATCH_FIT, DATA / "patches" / "gap_8x6_17mm.s96p", 0.08),
        (PATCH_FIT, ROOT.parent / "shared" / "patches" / "gap_8x6_36mm.s96p", 0.05),
        (
            {"file": DATA / "patches" / "board_3x3.s9p", "shape": (3, 3)},
            DATA / "patches" / "gap_8x6_17mm.s96p",
            0.09,
        ),
    ],
)
def test_a_small_run_predicts_the_large_gaps(sample, truth, within):
    if not truth.exists():
        pytest.skip("this openEMS run is not part of the project")
    wanted = rfsim.read_touchstone(truth)[::2]
    with warnings.catch_warnings(action="error"):
        found = gap(Face((8, 6)), spacing=truth.stem[-4:], fit=sample, frequencies=wanted.f)
    assert s21_errors(found.s, wanted.s).max() <= within
    assert rfsim.check_network(found).passed and "Patch fit: within" in found.comments


def test_a_noisy_measurement_of_a_thin_board_behind_long_lines_is_fitted_between_its_points():
    board = {"thickness": "0.254 mm", "permittivity": 2.2, "loss_tangent": 0.001}
    drawn = {
        "width": "4.2 mm",
        "length": "3.5 mm",
        "feed": "0.6 mm",
        "substrate": board,
        "pitch": ("6 mm", "5.5 mm"),
    }
    drawing = patch_model(28e9, fit=None, **drawn).drawing

    def truth(shape, spacing_mm, scale):
        correction = PatchFit(1.05, 1.04, 0.9, 40 * scale, 1.1, 0.3, 0.08)
        patch, faces = Patch(drawing, correction, scale), [Face(shape, drawn["pitch"]).at(28e9)] * 2
        z = probe_impedances(lambda y, z: patch.tables(spacing_mm * 28 / 299.792458, y, z), faces)
        return correction.two_port.scattering(z, 75)

    scales = np.array([0.99, 1.0, 1.02])
    s = np.array([truth((3, 2), 8, scale) for scale in scales]) + 1e-3 * noise(
        np.random.default_rng(0), 3, 12, 12
    )
    sample = {"file": network(s, 28e9 * scales, 75), "shape": (3, 2), "spacing": "8 mm"}
    found = gap(
        Face((4, 4)), frequency=28e9, frequencies=[28.28e9], spacing="13 mm", fit=sample, z0=75, **drawn
    )
    assert s21_errors(found.s[0], truth((4, 4), 13, 1.01)) < 0.02


def test_ports_in_another_order_are_named_and_can_be_picked():
    file = rfsim.read_touchstone(PATCH_FIT["file"])
    order = np.arange(18).reshape(2, 3, 3).swapaxes(1, 2).ravel()
    sample = PATCH_FIT | {"file": network(file.s[:, order[:, None], order], file.f)}
    picks = {"near": [1, 4, 7, 2, 5, 8, 3, 6, 9], "far": [10, 13, 16, 11, 14, 17, 12, 15, 18]}
    with pytest.warns(InputWarning, match="another order: z runs fastest") as caught:
        assert "Patch fit: POOR" in gap(fit=sample).comments
    assert str(caught[0].message).endswith(f"near = {picks['near']} and far = {picks['far']}")
    assert_close(gap(fit=sample | picks).s, gap(fit=PATCH_FIT).s, 1e-6)


def test_a_poor_fit_a_sparse_file_and_no_fit_get_a_warning():
    with pytest.warns(InputWarning, match=r"differs from gap_3x3_36mm.* by \d\d"):
        gap(fit=PATCH_FIT | {"spacing": "41 mm"})
    with pytest.warns(InputWarning, match="8 % apart"):
        gap(fit=PATCH_FIT | {"file": rfsim.read_touchstone(PATCH_FIT["file"])[::16]})
    with pytest.warns(InputWarning, match="not fitted"):
        assert "Patch fit: none" in gap().comments


@pytest.mark.parametrize(("spacing", "seems"), [("35 mm", "small"), ("38 mm", "large")])
def test_a_wrong_spacing_is_noticed_although_the_file_fits_to_ten_percent(spacing, seems):
    with pytest.warns(InputWarning, match=rf"{spacing} seems too {seems}.* in place of \d\.\d %"):
        comments = gap(fit=PATCH_FIT | {"spacing": spacing}).comments
    assert "Patch fit: POOR" in comments and f"cannot confirm that file's spacing of {spacing}" in comments


def test_the_phase_that_a_hidden_error_of_spacing_costs_is_stated():
    right, wrong = gap(fit=PATCH_FIT), gap(fit=PATCH_FIT | {"spacing": "37 mm"})
    half = right.nports // 2
    turn = np.angle(np.vdot(right.s[:, half:, :half], wrong.s[:, half:, :half]), deg=True)
    stated = float(wrong.comments.split("every gap by about ")[1].split("°")[0])
    assert turn == pytest.approx(stated, rel=0.15)


def test_a_design_runs_as_python_does_and_says_how_well_the_fit_held(tmp_path, no_plots):
    assert command("init", tmp_path, "--patches").exit_code == 0
    assert (tmp_path / "gap_3x3_17mm.s18p").read_bytes() == SHIPPED["file"].read_bytes()
    design, quick = tmp_path / "design.toml", "--set=optimize.maximize_gain=false"
    done = command("run", design, "--out", tmp_path / "out", quick)
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert done.exit_code == 0 and summary["converged"] and not summary["warnings"]
    facts = summary["geometry"]
    assert 0.01 < facts["fit"]["error"] < 0.03 and facts["faces"][2]["spacing_mm"] == 17
    assert "Patch fit" in done.output and "Patch fit" in (tmp_path / "out" / "report.html").read_text("utf-8")
    assert command("channels", design, "--out", tmp_path / "channels").exit_code == 0
    assert_close(
        rfsim.read_touchstone(tmp_path / "channels" / "gap.s40p").s, gap(Face((5, 4)), fit=SHIPPED).s
    )


def test_a_sweep_of_the_spacing_fits_once(tmp_path, no_plots):
    fit.fitted.cache_clear()
    words = "--over", "patches.spacing=17 mm,21 mm", "--set=optimize.maximize_gain=false", "--workers=1"
    assert command("sweep", EXAMPLE, *words, "--out", tmp_path).exit_code == 0
    assert fit.fitted.cache_info().misses == 1


def test_a_sweep_cannot_change_the_fitted_boards_unnoticed():
    pitch = {"patches.pitch": ["16 mm", "16 mm"]}
    with pytest.raises(InputError, match="give fit its own pitch"):
        rfsim.load_design(EXAMPLE, pitch)
    design = rfsim.load_design(EXAMPLE, pitch | {"patches.fit.pitch": ["15 mm", "15 mm"]})
    assert design.geometry["fit"]["error"] < 0.05 and design.geometry["faces"][1]["pitch_mm"] == [16, 16]
    with pytest.warns(InputWarning, match="does not show that change"):
        rfsim.load_design(EXAMPLE, {"patches.length": "6.2 mm"})
