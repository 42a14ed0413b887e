"""The FFT solver against the matrices of the same geometry."""

import json
import pickle
from contextlib import nullcontext

import numpy as np
import pytest
import skrf
from threadpoolctl import threadpool_limits

import rfsim
from rfsim import Face, InputError
from rfsim.channels import chain
from rfsim.models.cores import fft as fft_core, fft_blocks
from rfsim.solvers import krylov, linalg, toeplitz
from rfsim.tuning.discrete import quantise
from rfsim.tuning.job import Job
from rfsim.tuning.objective import Objective
from rfsim.tuning.options import TuningOptions

from support import CELLS, PATCH, PATCH_FIT, assert_close, command, noise, random_network

UNLIKE = [Face((6, 6)), Face((6, 6)), Face((7, 5)), Face((4, 3), (0.6, 0.7))]
SOURCES, PROBES = Face((2, 1)), Face((3, 1), (0.7, 0.8))
HUGE = Face((70, 60))
DESIGN = """
[dipoles]
frequency = "28 GHz"
sources = { shape = [2, 1] }
layers = [{ shape = [70, 60], repeat = 2 }]
probes = { shape = [2, 1] }
[target]
kind = "dft"
shape = [2, 1]
"""


@pytest.fixture
def by_fft(monkeypatch):
    """Whatever the size, and with no matrices to fall back on."""
    monkeypatch.setattr(chain, "WIDE_FROM", 1)
    monkeypatch.setattr(fft_core, "_pays", lambda *_: True)
    monkeypatch.setattr(
        fft_core, "_Backed", lambda by_fft, *_: by_fft.func(by_fft.args[0], fft_core.MOST_STEPS)
    )


def channels(layers=UNLIKE, sources=SOURCES, **options):
    return rfsim.dipole_channels(layers, PROBES, sources=sources, frequency="28 GHz", **options)


def plain(networks):
    made = {key: skrf.Network.copy(network) for key, network in {id(n): n for n in networks}.items()}
    return [made[id(network)] for network in networks]


def both(networks, inputs=2, **options):
    stacks = rfsim.Stack(networks, inputs, **options), rfsim.Stack(plain(networks), inputs, **options)
    assert stacks[0].geometries and not stacks[1].geometries
    return stacks


def random(stack):
    return stack.nearest(stack.banks.random(np.random.default_rng(0)))


@pytest.mark.parametrize("sources", [SOURCES, None])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"standoff": 0.15},
        {"coupling": "unilateral"},
        {"coupling": "ideal"},
        {"model": "hybrid", "standoff": 0.15},
        {"model": "rayleigh-sommerfeld"},
        {"length": 0.2},
    ],
    ids=str,
)
def test_every_wave_agrees_with_the_matrices(by_fft, options, sources):
    if options.get("model") == "hybrid":
        pytest.importorskip("PyNEC")
    layers = UNLIKE if sources else UNLIKE[:0:-1]
    networks = channels(layers, sources, z0=60, **{k: v for k, v in options.items() if k != "coupling"})
    stacks = both(networks, (sources or layers[0]).size, coupling=options.get("coupling", "full"), z0=60)
    rng = np.random.default_rng(0)
    cells = [0.25 * noise(rng, face.size, 2, 2) for face in layers]
    found, wanted = (stack.solve(cells, 0) for stack in stacks)
    assert_close(found.transfer, wanted.transfer, 1e-9)
    assert_close(found.whole(), wanted.whole(), 1e-9)
    for name in ("incident", "response", "echo"):
        for a, b in zip(getattr(found, name)(), getattr(wanted, name)(), strict=True):
            assert_close(a, b, 1e-9)
    assert rfsim.crosscheck(stacks[0], random(stacks[0])).difference < 2e-10


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("sources", [SOURCES, None])
def test_each_own_reflection_agrees_with_the_matrices(by_fft, sources, exact, monkeypatch):
    if exact:
        monkeypatch.setattr("rfsim.analysis.power.roughly", nullcontext)
    layers = UNLIKE if sources else UNLIKE[:0:-1]
    stacks = both(channels(layers, sources), (sources or layers[0]).size)
    budgets = (rfsim.power_budget(stack, random(stack)) for stack in stacks)
    found, wanted = (np.array([row.own_reflection for row in rows]) for rows in budgets)
    assert wanted[2] > 0.01
    assert_close(found, wanted, 1e-8 if exact else 1e-4)


@pytest.mark.parametrize("standoff", [None, 0.15])
def test_faces_of_24_by_24(by_fft, standoff):
    stacks = both(channels([Face((24, 24))] * 2, standoff=standoff))
    assert_close(*(stack.transfer(random(stack)) for stack in stacks), 1e-8)


@pytest.mark.parametrize("cell", ["mesh", "own"])
def test_gradients_over_a_band_with_leakage_match_finite_differences(by_fft, cell):
    rng, band = np.random.default_rng(1), [27.5e9, 28e9]
    leakage = random_network(rng, 5, band)
    leakage.s *= 1e-3
    stack, _ = both(channels(UNLIKE[:2], frequencies=band), cells=CELLS[cell], leakage=leakage)
    settings, theta, step = random(stack), noise(rng, 3, 2), 1e-5 * rng.normal(size=stack.size)
    above, below = (rfsim.evaluate(stack, theta, settings + d).error for d in (step, -step))
    slope = rfsim.value_and_gradient(stack, theta, settings)[1] @ step
    assert slope == pytest.approx((above - below) / 2, rel=1e-5)
    assert rfsim.crosscheck(stack, settings).passed


def test_a_very_weak_transfer_keeps_its_digits(by_fft):
    stacks = both(channels(UNLIKE[:1] * 6), cells=rfsim.Shifter(loss_db=50))
    found, wanted = (stack.transfer(random(stack)) for stack in stacks)
    assert abs(wanted).max() < 1e-16
    assert_close(found, wanted, 1e-9)


@pytest.mark.parametrize("tolerance", [1e-4, 1e-14])
def test_rough_steps_end_in_an_exact_result(by_fft, tolerance):
    stack, dense = both(channels(UNLIKE[:2]))
    theta = noise(np.random.default_rng(0), 3, 2)
    result = rfsim.optimize(stack, theta, tolerance=tolerance)
    assert result.converged
    exact = rfsim.evaluate(dense, theta, result.settings).error
    assert np.sqrt(result.error) == pytest.approx(np.sqrt(exact), abs=1e-10)
    assert np.array_equal(rfsim.optimize(stack, theta, tolerance=tolerance).settings, result.settings)


def test_a_stall_is_an_error_unless_matrices_can_take_over(monkeypatch):
    monkeypatch.setattr(krylov, "BASIS", 1)
    monkeypatch.setattr(fft_core, "PATIENCE", 2)
    monkeypatch.setattr(chain, "WIDE_FROM", 1)
    monkeypatch.setattr(fft_core, "_pays", lambda *_: True)
    stack, dense = both(channels())
    assert_close(stack.transfer(random(stack)), dense.transfer(random(stack)), 1e-12)
    monkeypatch.setattr(fft_core, "holdable", lambda _: False)
    monkeypatch.setattr(krylov._System, "_swept", lambda self, waves, _: waves.conj())
    with pytest.raises(InputError, match=r"at 28 GHz: .* did not converge"):
        stack.transfer(random(stack))


@pytest.mark.parametrize("fault", ["kernel", "transform", "transfer", "response", "nan"])
def test_a_corrupted_solver_fails_the_sampled_check(by_fft, monkeypatch, fault):
    owner, name, spoil = {
        "kernel": (fft_blocks, "distinct", lambda found: (found[0] * (1 + 1e-6), found[1])),
        "transform": (toeplitz, "_restored", lambda waves: waves * (1 + 1e-6)),
        "transfer": (krylov._System, "leaving", lambda b: [*b[:-1], b[-1] * (1 + 1e-6)]),
        "response": (krylov.KrylovSolution, "_adjoint", lambda b: [own * (1 + 1e-6) for own in b]),
        "nan": (krylov._System, "leaving", lambda b: [*b[:-1], b[-1] * np.nan]),
    }[fault]
    right = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given: spoil(right(*given)))
    stack = rfsim.Stack(channels([Face((10, 8))] * 3), 2, cells=rfsim.Shifter(loss_db=30))
    check = rfsim.crosscheck(stack, random(stack))
    assert not check.passed and "FAILED" in str(check) and "sample" in str(check)


@pytest.mark.parametrize("edit", ["in place", "assigned", "z0", "copy", "flipped"])
def test_an_edited_channel_is_not_solved_from_its_geometry(by_fft, edit):
    feed, gap, probes = channels([Face((6, 6)), Face((9, 4))])
    before = rfsim.Stack([feed, gap, probes], 2)
    if edit == "copy":
        gap = gap.copy()
    if edit in ("in place", "copy"):
        gap.s[0, 40, 3] += 0.01
    elif edit == "assigned":
        gap.s = np.roll(np.eye(72), 36, 1)[None]
    elif edit == "z0":
        gap.z0[:, 5] = 70
    else:
        gap.flip()
    stack, dense = (rfsim.Stack(own, 2) for own in ([feed, gap, probes], plain([feed, gap, probes])))
    settings = random(stack)
    assert_close(stack.transfer(settings), dense.transfer(settings))
    assert abs(before.transfer(settings) / stack.transfer(settings) - 1).max() > 1e-5


def test_a_wide_channel_is_a_network_like_any_other(monkeypatch):
    wanted = channels(frequencies=[27e9, 28e9])[1]
    monkeypatch.setattr(chain, "WIDE_FROM", 1)

    def gap():
        return channels(frequencies=[27e9, 28e9])[1]

    assert isinstance(gap(), skrf.Network) and str(gap()) == str(wanted) and len(gap()) == 2
    assert gap() == wanted == gap().copy() and pickle.loads(pickle.dumps(gap())) == wanted
    assert gap().s21 == wanted.s21 and gap()["28ghz"] == wanted["28ghz"]
    assert_close(gap().z, wanted.z)


def test_other_couplings_and_frequencies_of_a_stack(by_fft):
    stack, dense = both(channels(UNLIKE[:2], frequencies=[27.99e9, 28e9, 28.01e9]))
    settings = random(stack)
    for change in (lambda s: s.at(28.01e9), lambda s: s.with_coupling("unilateral").at(28e9)):
        assert change(stack).geometries
        assert_close(change(stack).transfer(settings), change(dense).transfer(settings), 1e-9)
        assert_close(change(stack).channels[1].s, change(dense).channels[1].s)
    with pytest.warns(rfsim.InputWarning, match="interpolating"):
        assert_close(*(own.at(28.005e9).transfer(settings) for own in (stack, dense)))
    assert rfsim.crosscheck(stack, settings, cascade="blocks").difference < 1e-9


def test_what_needs_a_matrix_is_refused_by_name_and_size():
    networks = channels([HUGE] * 2)
    stack = rfsim.Stack(networks, 2)
    settings = random(stack)
    for ask in (
        lambda: networks[1].s,
        lambda: stack.channels,
        lambda: stack.layer(1, settings),
        lambda: stack.at("28.1 GHz"),
        lambda: rfsim.crosscheck(stack, settings, cascade="blocks"),
        lambda: rfsim.Stack(networks, 2, z0=75),
        lambda: rfsim.Stack(networks, 3),
    ):
        with pytest.raises(InputError, match=r"(gap 1|layer 1|feed).* (8,400|4,202) ports"):
            ask()
    with pytest.raises(InputError, match="Z_EE has 16,800 ports"):
        stack.impedances(settings)
    with pytest.raises(InputError, match=r"GiB; without sources"):
        channels([Face((144, 144))] * 2, None)
    assert len(pickle.dumps(stack)) < 1e6


def test_wide_faces_that_touch_are_refused():
    with pytest.raises(InputError, match="touch"):
        channels([Face((70, 60), (0.5, 0.4))])
    with pytest.raises(InputError, match=r"gap 1: .* touch"):
        channels([Face((71, 61)), Face((3, 1), (0.3, 0.75), 0.003)])


def test_few_bits_without_the_local_search(by_fft, monkeypatch):
    monkeypatch.setattr(quantise, "SHARES_PAST", 0)
    monkeypatch.setattr("rfsim.models.cores.fft.SURROUNDED_UP_TO", 0)
    networks, theta = channels([Face((8, 5))]), noise(np.random.default_rng(0), 3, 2)
    smooth = rfsim.optimize(rfsim.Stack(networks, 2), theta)
    stack = rfsim.Stack(networks, 2, cells=rfsim.Shifter(bits=4))
    result = rfsim.optimize(stack, theta, initial=stack.nearest(smooth.settings), max_iterations=3)
    assert result.error < 0.3 * rfsim.evaluate(stack, theta, stack.nearest(smooth.settings)).error
    with pytest.raises(InputError, match="faces of 40 elements"):
        stack.surroundings(stack.banks.matrices(result.settings, 28e9), 0, range(1))


def test_a_design_past_the_limits_of_a_network(tmp_path):
    (design := tmp_path / "d.toml").write_text(DESIGN)
    for words in (["run", "--layers"], ["channels"]):
        refused = command(*words, design, "--out", tmp_path / "refused")
        assert refused.exit_code == 2 and "8,400 ports" in refused.output
    assert not (tmp_path / "refused").exists()
    design.write_text(DESIGN + "[monte_carlo]\ndraws = 2\nphase_deg = 2")
    done = command("run", design, "--out", tmp_path / "out")
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert done.exit_code == 0 and summary["error"] < 1e-4
    assert "sampled residual" in summary["crosscheck_detail"]["solvers"][1]
    assert rfsim.read_touchstone(tmp_path / "out" / "sim.s4p").is_reciprocal(1e-9)


def test_neither_threads_nor_a_rough_solve_change_the_result(by_fft, monkeypatch):
    monkeypatch.setattr(krylov, "BATCH", 1)
    monkeypatch.setattr(linalg, "THREADED_FROM", 0)
    found = []
    for threads, rough_first in ((1, False), (2, False), (2, True)):
        stack = rfsim.Stack(channels([Face((10, 8))] * 3), 2)
        with threadpool_limits(threads):
            if rough_first:
                with krylov.roughly():
                    rough = stack.transfer(random(stack))
            found.append(stack.transfer(random(stack)))
    assert_close(np.array(found), np.array([found[0]] * 3), 1e-13)
    assert 1e-10 < abs(rough - found[0]).max() / abs(found[0]).max() < 1e-3


def test_a_long_search_on_patch_boards_makes_the_matrices_and_a_fit_does_not():
    faces, end = [Face((32, 32), spacing="17 mm")] * 3, Face((2, 2), spacing="17 mm")
    stack = rfsim.Stack(rfsim.patch_channels(faces, end, sources=end, fit=PATCH_FIT, **PATCH), 4)
    plain = Objective.of(stack, rfsim.dft((2, 2)))
    jobs = (Job(plain, TuningOptions(maximize_gain=most), 1) for most in (False, True))
    assert [job.model.core(0).method for job in jobs] == ["FFT", "waves"]


def test_a_checkpoint_of_wide_faces_knows_its_geometry(by_fft, tmp_path):
    def tuned(distance, resume):
        stack = rfsim.Stack(
            channels([Face((10, 8), distance=distance)] * 2, Face((2, 1), distance=distance)), 2
        )
        return rfsim.optimize(
            stack, rfsim.ReceivedPower(), max_iterations=1, checkpoint=tmp_path, resume=resume
        )

    assert np.array_equal(tuned(1.0, False).settings, tuned(1.0, True).settings)
    with pytest.raises(InputError, match="the faces changed"):
        tuned(1.0001, True)
